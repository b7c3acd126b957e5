"""A problem as the other layers use it: parsed, checked, and bound to its simulator."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from swarmdist.errors import InputError, Place, at, nearest, suggest
from swarmdist.problem.arithmetic import COMPLEX_PARTS
from swarmdist.problem.codec import Codec
from swarmdist.problem.constraints import CallableConstraint, Comparison, Constraint, compile_constraint
from swarmdist.problem.data import read_data
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.objectives import parse_objectives
from swarmdist.problem.requirements import Requirements
from swarmdist.problem.simulator import Adapter, Simulator
from swarmdist.problem.syntax import walk
from swarmdist.problem.variables import Variable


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
    ) -> None:
        self.units = dict(units)
        self.data, self.warnings = read_data(data, units)  # those of reading its study file join them
        self.definitions = definitions = Definitions(define, variables, self.data)
        self._defined = [*define, *data]
        given = parse_objectives(objectives)
        self.states_objective = bool(given)
        self.objectives = given or parse_objectives({"minimize": "value"})
        for expression, place in self.objectives:
            with at(*place):
                definitions.check(expression)
        self.links: list[list[Comparison | CallableConstraint]] = []  # of each constraint
        for index, constraint in enumerate(constraints):
            with at("constraints", index):
                self.links.append(compile_constraint(constraint, index, definitions))
        with at("simulator"):  # None for a bare callable
            self.simulator: Simulator | None = simulator.bind(definitions) if isinstance(simulator, Adapter) else None
            declared = (simulator.failure_values, simulator.require) if self.simulator else ()
            self.requirements = Requirements(definitions, *declared)
        self.noisy = isinstance(simulator, Adapter) and simulator.noisy
        self.codec = Codec(definitions, self.simulator.formats() if self.simulator else {})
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
        outputs = self.simulator and self.simulator.outputs
        return self.states_objective or not outputs or "value" in outputs or "value" in self._defined

    def require_objective(self) -> None:
        if not self.has_objective:
            outputs = suggest("", (self.simulator and self.simulator.outputs) or ())
            raise InputError(f"no objective is given. Add minimize or maximize, or use sobol or grid. {outputs}")

    def _uses(self) -> Iterator[tuple[Place, set[str]]]:
        for name, expression in self.definitions.expressions.items():
            yield ("define", name), expression.names
        if self.has_objective:
            yield from ((place, expression.names) for expression, place in self.objectives)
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
