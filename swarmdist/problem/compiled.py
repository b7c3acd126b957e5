"""A problem as the other layers use it: parsed, checked, and bound to its simulator."""

import copy
import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from swarmdist.diagnostics import Diagnostic, Remarks, StudyDoubt
from swarmdist.errors import InputError, Place, at, suggest
from swarmdist.problem.arithmetic import function_of
from swarmdist.problem.cases.everywhere import over_cases
from swarmdist.problem.cases.mistakes import check_cases
from swarmdist.problem.cases.stated import CASE, Cases, data_by_case, read_cases
from swarmdist.problem.codec import Codec
from swarmdist.problem.constraints import Comparison, Constraint, Link, compile_constraint
from swarmdist.problem.corners import NOISY_CORNERS, Corners
from swarmdist.problem.data import read_data
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.judging import Judging
from swarmdist.problem.objectives import parse_objectives
from swarmdist.problem.requirements import Requirements
from swarmdist.problem.simulator import Adapter, Simulator
from swarmdist.problem.syntax import names_in, walk
from swarmdist.problem.variables import Variable

log = logging.getLogger("swarmdist")


class CompiledProblem:
    """The parts of a problem. Making one refuses every mistake that can be seen before a simulation."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        define: Mapping[str, Any],
        data: Mapping[str, Any],
        objectives: Mapping[str, Any],
        constraints: Sequence[Constraint],
        simulator: Any,
        units: Mapping[str, str],
        cases: Any = None,
    ) -> None:
        self.units = dict(units)
        self.warnings: list[Diagnostic] = []  # those of reading its study file join them
        self.doubts: list[StudyDoubt] = []  # of its data and its cases

        self.case_data: list[str] = []  # the names of the data that each case reads for itself
        case_constants = self._read_cases(cases, variables, define, data)
        self._named_in_case_data = re.findall(r"\{\{\s*(\w+)", str([data[name] for name in self.case_data]))
        common_data = {name: entry for name, entry in data.items() if name not in self.case_data}
        self.data, remarks = read_data(common_data, units)
        self._take(remarks)
        self.definitions = Definitions(define, variables, self.data, case_constants)
        self._defined = [*define, *data, *self.definitions.varying]

        stated_objectives = parse_objectives(objectives)
        self.states_objective = bool(stated_objectives)
        default_objective = "0" if case_constants else "value"
        self.objectives = stated_objectives or parse_objectives({"minimize": default_objective})
        for objective in self.objectives:
            with at(*objective.place):
                self.definitions.check(objective.expression)
        self._compile_constraints(constraints)

        self.simulator: Simulator | None = None  # None for a bare callable
        self.requirements = Requirements(self.definitions)
        self.accepted: tuple[str, ...] = ()  # signs of trouble that are sound in this study
        self.noisy = False
        if isinstance(simulator, Adapter):
            with at("simulator"):
                self.simulator = simulator.bind(self.definitions)
                self.requirements = Requirements(self.definitions, simulator.failure_values, simulator.require)
            self.accepted = simulator.accept
            self.noisy = simulator.noisy
        self.codec = Codec(self.definitions, self.simulator.formats() if self.simulator else {})
        self.corners = Corners(self.codec)
        if self.corners and self.noisy:
            raise InputError(NOISY_CORNERS, ("simulator", "noisy"))
        if self.simulator:
            self._check_outputs(self.simulator.outputs, define)
            self.simulator.units = self.units
            self.simulator.needed = self._needed_outputs()
            self.simulator.complex_outputs = self._complex_outputs()
            self.check_cases(self.simulator)

    def _compile_constraints(self, constraints: Sequence[Constraint]) -> None:
        self._constraints = constraints
        self.links: list[list[Link]] = []  # of each constraint, as it is stated
        for index, constraint in enumerate(constraints):
            with at("constraints", index):
                self.links.append(compile_constraint(constraint, index, self.definitions))
        self._over_cases: dict[frozenset[tuple[str, int]], Judging] = {}  # by the ranks of the outputs that are arrays
        self.over_cases({})  # a mistake in combining the cases shows now

    def with_constraints(self, constraints: Sequence[Constraint]) -> "CompiledProblem":
        """A copy in which the same constraints have other options."""
        parts = copy.copy(self)
        parts._compile_constraints(constraints)
        return parts

    def _read_cases(
        self, cases: Any, variables: Collection[str], define: Collection[str], data: Mapping[str, Any]
    ) -> Cases:
        """The constants of each case, with its own data and, unless the user has another use for `case`, its name."""
        stated: Cases = {}
        if cases is not None:
            with at("cases"):
                stated, remarks = read_cases(cases, {"a variable": variables, "a definition": [*define, *data]})
            self._take(remarks)
        case_data, remarks = data_by_case(data, stated, self.units)
        self._take(remarks)
        self.case_data = list(next(iter(case_data.values()), {}))
        is_name_free = CASE not in {*variables, *define, *data}
        complete = {}
        for case, constants in stated.items():
            name = {CASE: case} if is_name_free else {}
            complete[case] = name | constants | case_data.get(case, {})
        return complete

    def _take(self, remarks: Remarks) -> None:
        """Keep what the reading of a file has left to say. Notices are said later, once they can be merged."""
        for remark in remarks:
            if isinstance(remark, StudyDoubt):
                self.doubts.append(remark)
            elif remark.is_notice:
                self.warnings.append(remark)
            else:
                self._warn(remark)

    def _warn(self, warning: Diagnostic) -> None:
        self.warnings.append(warning)
        log.warning("%s", warning.text)

    def check_cases(self, simulator: Simulator) -> None:
        """Refuse two cases that are the same to this simulator, and warn of their constants that nothing uses."""
        if not self.definitions.cases:
            return
        for warning in check_cases(self.definitions, simulator, self.judged_names()):
            if warning not in self.warnings:
                self._warn(warning)

    def judged_names(self) -> set[str]:
        """The names behind the objectives, the constraints, the conditions on results, and the files of data."""
        names = {name for _, names in self._judged_uses() for name in names}
        names.update(name for condition in self.requirements.conditions for name in condition.names)
        return self.definitions.reach(names) | {*self._named_in_case_data}

    def over_cases(self, ranks: Mapping[str, int]) -> Judging:
        """What a design is judged by, given the number of axes of each output that is known to be an array."""
        if not self.definitions.cases:
            return Judging(self.definitions, self.objectives, self.links)
        key = frozenset((name, rank) for name, rank in ranks.items() if rank)
        if key not in self._over_cases:
            self._over_cases[key] = over_cases(self.definitions, self.objectives, self._constraints, ranks)
        return self._over_cases[key]

    @property
    def expressions(self) -> list[Expression]:
        """The objectives, and the excess of each comparison."""
        excesses = [link.excess for links in self.links for link in links if isinstance(link, Comparison)]
        return [objective.expression for objective in self.objectives] + excesses

    @property
    def _listed_outputs(self) -> Collection[str]:
        """The simulator's outputs, as far as they are known before a run."""
        if self.simulator is None or self.simulator.outputs is None:
            return ()
        return self.simulator.outputs

    @property
    def has_objective(self) -> bool:
        """Whether one is stated, or the simulator may have the default output. A parameter study needs none."""
        if self.states_objective:
            return True
        if self.definitions.cases:
            return False
        return not self._listed_outputs or "value" in self._listed_outputs or "value" in self._defined

    def require_objective(self) -> None:
        if self.has_objective:
            return
        example = ', such as "max(value)" over the cases' if self.definitions.cases else ""
        outputs = suggest("", self._listed_outputs)
        raise InputError(f"no objective is given. Add minimize or maximize{example}, or use sobol or grid. {outputs}")

    def _uses(self) -> Iterator[tuple[Place, set[str]]]:
        """The place and the names of each definition, objective and comparison."""
        for name, expression in self.definitions.expressions.items():
            yield ("define", name), expression.names
        yield from self._judged_uses()

    def _judged_uses(self) -> Iterator[tuple[Place, set[str]]]:
        """The place and the names of each objective and comparison."""
        if self.has_objective:
            for objective in self.objectives:
                yield objective.place, objective.expression.names
        for index, links in enumerate(self.links):
            for link in links:
                if isinstance(link, Comparison):
                    yield ("constraints", index), link.names

    def _check_outputs(self, outputs: Collection[str] | None, define: Collection[str]) -> None:
        """Refuse a name that is neither defined nor among the `outputs`, if those are known."""
        if outputs is None:
            return
        uses = [(place, names.difference(define)) for place, names in self._uses()]  # a definition has its own place
        for index, condition in enumerate(self.requirements.conditions):
            uses.append((("simulator", "require", index), condition.names))
        uses += [(("units", name), {name}) for name in sorted(self.definitions.outputs(self.units))]
        for place, names in uses:
            for name in sorted(self.definitions.outputs(names)):
                if name not in outputs:
                    known = [*self.definitions.variables, *self._defined, *outputs]
                    raise InputError(f"unknown name '{name}'. {suggest(name, known)}", place)

    def _needed_outputs(self) -> frozenset[str]:
        return frozenset(self.definitions.outputs(name for _, names in self._judged_uses() for name in names))

    def _complex_outputs(self) -> frozenset[str]:
        """The outputs that the problem takes the size, the angle or a part of."""
        names = []
        for expression in (*self.expressions, *self.definitions.expressions.values()):
            for node in walk(expression.tree):
                if function_of(node).takes_complex_part:
                    names += names_in(node)
        return frozenset(self.definitions.outputs(names))
