"""A problem as the other layers use it: parsed, checked, and bound to its simulator."""

import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from swarmdist.diagnostics import Diagnostic
from swarmdist.errors import InputError, Place, at, nearest, suggest
from swarmdist.problem.arithmetic import COMPLEX_PARTS
from swarmdist.problem.cases.everywhere import Judging, over_cases
from swarmdist.problem.cases.mistakes import doubts_of
from swarmdist.problem.cases.stated import CASE, Cases, data_by_case, read_cases
from swarmdist.problem.codec import Codec
from swarmdist.problem.constraints import CallableConstraint, Comparison, Constraint, compile_constraint
from swarmdist.problem.corners import NOISY_CORNERS, Corners
from swarmdist.problem.data import read_data
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.objectives import parse_objectives
from swarmdist.problem.requirements import Requirements
from swarmdist.problem.simulator import Adapter, Simulator
from swarmdist.problem.syntax import walk
from swarmdist.problem.variables import Variable

log = logging.getLogger("swarmdist")


class CompiledProblem:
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
        self.units, self._constraints = dict(units), constraints
        self.warnings: list[Diagnostic] = []  # those of reading its study file join them
        by_case = self._read_cases(cases, variables, define, data)
        self.data, said = read_data({name: data[name] for name in data if name not in self.case_data}, units)
        self.warnings += said
        self.definitions = definitions = Definitions(define, variables, self.data, by_case)
        self._defined = [*define, *data, *definitions.varying]
        given = parse_objectives(objectives)
        self.states_objective = bool(given)
        self.objectives = given or parse_objectives({"minimize": "0" if by_case else "value"})
        for expression, place, _ in self.objectives:
            with at(*place):
                definitions.check(expression)
        self.links: list[list[Comparison | CallableConstraint]] = []  # of each constraint, as it is stated
        for index, constraint in enumerate(constraints):
            with at("constraints", index):
                self.links.append(compile_constraint(constraint, index, definitions))
        self._over_cases: dict[str, Judging] = {}
        self.over_cases({})
        with at("simulator"):  # None for a bare callable
            self.simulator: Simulator | None = simulator.bind(definitions) if isinstance(simulator, Adapter) else None
            declared = (simulator.failure_values, simulator.require) if self.simulator else ()
            self.requirements = Requirements(definitions, *declared)
        self.noisy = isinstance(simulator, Adapter) and simulator.noisy
        self.codec = Codec(definitions, self.simulator.formats() if self.simulator else {})
        self.corners = Corners(self.codec)
        if self.corners and self.noisy:
            raise InputError(NOISY_CORNERS, ("simulator", "noisy"))
        for place, used in self._uses():
            for name in sorted(definitions.outputs(used - define.keys())):
                with at(*place):
                    self._check_output(name)
        for index, condition in enumerate(self.requirements.conditions):
            for name in sorted(definitions.outputs(condition.names)):
                with at("simulator", "require", index):
                    self._check_output(name)
        for name in sorted(definitions.outputs(units)):
            with at("units", name):
                self._check_output(name)
        if self.simulator:
            stated = (name for place, used in self._uses() if place[0] != "define" for name in used)
            self.simulator.needed = frozenset(definitions.outputs(stated))
            self.simulator.complex_outputs = self._complex_outputs()

        self._in_files = re.findall(r"\{\{\s*(\w+)", str([data[name] for name in self.case_data]))
        if self.simulator:
            self.doubt_cases(self.simulator)

    def doubt_cases(self, simulator: Simulator) -> None:
        if self.definitions.cases:
            named = self.definitions.reach(name for _, used in self._uses() for name in used)
            required = (name for own in self.requirements.conditions for name in own.names)
            for warning in doubts_of(
                self.definitions, simulator, {*named, *required, *self._in_files, *self.case_data}
            ):
                if warning not in self.warnings:
                    self.warnings.append(warning)
                    log.warning("%s", warning.text)

    def _read_cases(
        self, cases: Any, variables: Collection[str], define: Collection[str], data: Mapping[str, Any]
    ) -> dict[str, dict[str, Any]]:
        """Each has its constants, its own data and, unless the user has another use for that word, its name."""
        stated: Cases = {}
        if cases is not None:
            with at("cases"):
                stated, self.warnings = read_cases(cases, {"a variable": variables, "a definition": [*define, *data]})
            for warning in self.warnings:
                log.warning("%s", warning.text)
        own, said = data_by_case(data, stated, self.units)
        self.warnings += said
        self.case_data = list(next(iter(own.values()), ()))
        is_free = CASE not in {*variables, *define, *data}
        return {
            case: ({CASE: case} if is_free else {}) | constants | own.get(case, {})
            for case, constants in stated.items()
        }

    def over_cases(self, ranks: Mapping[str, int]) -> Judging:
        """Given the number of axes of each output that is known to be an array."""
        if not self.definitions.cases:
            return Judging(self.definitions, self.objectives, self.links)
        if (key := repr(sorted((name, rank) for name, rank in ranks.items() if rank))) not in self._over_cases:
            self._over_cases[key] = over_cases(self.definitions, self.objectives, self._constraints, ranks)
        return self._over_cases[key]

    @property
    def expressions(self) -> list[Expression]:
        """The objectives, and the excess of each comparison."""
        links = (link for own in self.links for link in own if isinstance(link, Comparison))
        return [*(own.expression for own in self.objectives), *(link.excess for link in links)]

    def _complex_outputs(self) -> frozenset[str]:
        """Those that the problem takes the size, the angle or a part of."""
        nodes = (node for own in (*self.expressions, *self.definitions.expressions.values()) for node in walk(own.tree))
        parts = (node for node in nodes if node.kind == "call" and node.value in COMPLEX_PARTS)
        return frozenset(
            self.definitions.outputs(own.value for node in parts for own in walk(node) if own.kind == "name")
        )

    @property
    def has_objective(self) -> bool:
        """Whether one is stated, or the simulator may have the default output. A parameter study needs none."""
        if self.definitions.cases:
            return self.states_objective
        outputs = self.simulator and self.simulator.outputs
        return self.states_objective or not outputs or "value" in outputs or "value" in self._defined

    def require_objective(self) -> None:
        if not self.has_objective:
            outputs = suggest("", (self.simulator and self.simulator.outputs) or ())
            how = ', such as "max(value)" over the cases' * bool(self.definitions.cases)
            raise InputError(f"no objective is given. Add minimize or maximize{how}, or use sobol or grid. {outputs}")

    def _uses(self) -> Iterator[tuple[Place, set[str]]]:
        for name, expression in self.definitions.expressions.items():
            yield ("define", name), expression.names
        if self.has_objective:
            yield from ((place, expression.names) for expression, place, _ in self.objectives)
        for index, links in enumerate(self.links):
            for link in links:
                if isinstance(link, Comparison):
                    yield ("constraints", index), link.names

    def _check_output(self, name: str) -> None:
        if self.simulator is None:
            return
        outputs = self.simulator.outputs
        known = [*self.definitions.variables, *self._defined, *(outputs or ())]
        if outputs is None:
            # Only a name that is nowhere in the function's source, and a slip away from one that is, is refused.
            words = self.simulator.vocabulary()
            if words is None or name.rpartition(".")[2] in words or name == "value" or name[-1].isdigit():
                return
            alike = [word for word in (*known, *sorted(words)) if abs(len(word) - len(name)) <= 1 and word[-1] != "_"]
            if match := nearest(name, alike, cutoff=0.8):
                raise InputError(
                    f"unknown name '{name}'. Did you mean '{match}'? If it is an output of the function, list the "
                    "function's 'outputs'."
                )
        elif name not in outputs:
            raise InputError(f"unknown name '{name}'. {suggest(name, known)}")
