"""The problem model: the one place where a user's statement is checked and normalised."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from swarmdist.errors import InputError, Place, at, nearest, suggest
from swarmdist.problem.codec import Codec
from swarmdist.problem.constraints import Callback, Comparison, Constraint, compile_constraint
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.model import Model, OneOrMany
from swarmdist.problem.simulator import Adapter, Simulator, Warnings
from swarmdist.problem.syntax import NAME
from swarmdist.problem.variables import Variable, as_variable

MAX_VARIABLES = 1000


def _as_constraint(given: Any) -> Constraint:
    if isinstance(given, Constraint):
        return given
    return Constraint(**given) if isinstance(given, Mapping) else Constraint(given)


def _as_variables(given: Any) -> dict[str, Variable]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("expected at least one variable, such as x = { low = 0, high = 1 }.")
    if len(given) > MAX_VARIABLES:
        raise InputError(f"there are {len(given):,}, and the limit is {MAX_VARIABLES:,}. Use fewer.")
    variables = {}
    for name, variable in given.items():
        with at(name):
            variables[name] = as_variable(variable)
    return variables


class Problem(Model):
    """What to optimise.

    An objective or constraint that names only variables is cheap and is computed locally. One that names an output
    of the simulator is simulated.
    """

    # Validated by hand, so that pydantic never tries to instantiate the base classes.
    variables: Annotated[Mapping[str, Any], BeforeValidator(_as_variables)]
    simulator: Any = None
    minimize: str | None = None
    maximize: str | None = None
    constraints: Annotated[Sequence[Annotated[Any, BeforeValidator(_as_constraint)]], OneOrMany] = ()
    define: Mapping[str, Any] = {}
    name: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.minimize is not None and self.maximize is not None:
            raise InputError("both 'minimize' and 'maximize' are given. Keep one.", ("maximize",))
        if not (self.simulator is None or isinstance(self.simulator, Adapter) or callable(self.simulator)):
            raise InputError("expected a function, or an adapter such as Command or Function.", ("simulator",))
        for table, names in (("variables", self.variables), ("define", self.define)):
            for name in names:
                if not isinstance(name, str) or not NAME.fullmatch(name):
                    raise InputError("a name is letters, digits and '_', with no digit first.", (table, name))
        uses, _ = list(self._uses()), self._codec  # the codec binds the simulator, which has places of its own
        for place, used in uses:
            for name in sorted(self._definitions.outputs(used - self.define.keys())):
                with at(*place):
                    self._check_output(name)
        if self._bound:
            stated = (name for place, used in uses if place[0] != "define" for name in used)
            self._bound.needed = frozenset(self._definitions.outputs(stated))
        return self

    def _uses(self) -> Iterator[tuple[Place, set[str]]]:
        for name, expression in self._definitions.expressions.items():
            yield ("define", name), expression.names
        yield (self._sense,), self._objective.names
        for index, links in enumerate(self._links):
            for link in links:
                if isinstance(link, Comparison):
                    yield ("constraints", index), link.names

    def _check_output(self, name: str) -> None:
        if self._bound is None:
            return
        outputs = self._bound.outputs
        known = [*self.variables, *self.define, *(outputs or ())]
        if outputs is None:
            # Only a name that is nowhere in the function's source, and a slip away from one that is, is refused.
            words = self._bound.vocabulary()
            if words is None or name in words or name == "value" or name[-1].isdigit():
                return
            alike = [word for word in (*known, *sorted(words)) if abs(len(word) - len(name)) <= 1 and word[-1] != "_"]
            if match := nearest(name, alike, cutoff=0.8):
                raise InputError(
                    f"unknown name '{name}'. Did you mean '{match}'? If it is an output of the function, list the "
                    "function's 'outputs'."
                )
        elif name not in outputs:
            if name == "value" and self.minimize is None and self.maximize is None:
                raise InputError(f"no objective is given. Add minimize or maximize. {suggest('', outputs)}")
            raise InputError(f"unknown name '{name}'. {suggest(name, known)}")

    @property
    def _sense(self) -> str:
        return "minimize" if self.maximize is None else "maximize"

    @cached_property
    def _definitions(self) -> Definitions:
        return Definitions(self.define, self.variables)

    @cached_property
    def _objective(self) -> Expression:
        with at(self._sense):
            text = getattr(self, self._sense)
            objective = Expression("value" if text is None else text)
            if objective.tree.kind == "compare":
                raise InputError("the objective is a comparison. Move it to 'constraints'.")
            self._definitions.check(objective)
        return objective

    @cached_property
    def _links(self) -> list[list[Comparison | Callback]]:
        links = []
        for index, constraint in enumerate(self.constraints):
            with at("constraints", index):
                links.append(compile_constraint(constraint, index, self._definitions))
        return links

    @cached_property
    def _bound(self) -> Simulator | None:
        """The simulator, bound to this problem; None for a bare callable."""
        if not isinstance(self.simulator, Adapter):
            return None
        definitions = self._definitions
        with at("simulator"):
            return self.simulator.bind(definitions)

    @cached_property
    def _warnings(self) -> Warnings:
        """What reading its study file left in doubt."""
        return {}

    @cached_property
    def _codec(self) -> Codec:
        return Codec(self.variables, self._bound.formats() if self._bound else {})
