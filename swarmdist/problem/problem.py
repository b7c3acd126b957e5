"""The problem model: the one place where a user's statement is checked and normalised."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from swarmdist.errors import InputError, at, shorten
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.constraints import Constraint
from swarmdist.problem.simulator import Adapter
from swarmdist.problem.syntax import NAME
from swarmdist.problem.variables import MAX_VARIABLES, Variable, as_variable
from swarmdist.validation import Number, OneOrMany, Validated


def _as_constraint(given: Any) -> Constraint:
    if isinstance(given, Constraint):
        return given
    if isinstance(given, Mapping):
        return Constraint(**given)
    return Constraint(given)


def _as_variables(given: Any) -> dict[str, Variable]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("expected at least one variable, such as x = { low = 0, high = 1 }.")
    variables = {}
    for name, variable in given.items():
        with at(name):
            variables[name] = as_variable(variable)
    count = sum(len(variable.elements) for variable in variables.values())
    if count > MAX_VARIABLES:
        raise InputError(f"there are {count:,}, and the limit is {MAX_VARIABLES:,}. Use fewer.")
    return variables


def _as_objectives(given: Any) -> str | tuple[str, ...] | None:
    if given is None or isinstance(given, str):
        return given
    if not isinstance(given, list | tuple) or not all(isinstance(text, str) for text in given):
        raise InputError(f"expected an expression in quotes, or a list of them, not {shorten(repr(given), 40)}.")
    return tuple(given) or None


def _check_name(name: Any, table: str) -> None:
    if isinstance(name, str) and NAME.fullmatch(name):
        return
    cause = "a name is letters, digits and '_', with no digit first."
    if "[" in str(name):
        cause += " For a vector, give one variable a 'size'."
    raise InputError(cause, (table, name))


Objectives = Annotated[str | Sequence[str] | None, BeforeValidator(_as_objectives)]


class Problem(Validated):
    """What to optimise.

    An objective or a constraint that names only variables is cheap, and is computed locally. One that names an output
    is simulated.

    Args:
        variables: What may change, by name.
        simulator: What to run: a function, a `Function` or a `Command`.
        minimize: An expression, or a list of them for a Pareto front. Without an objective, the output `value` is
            minimised.
        maximize: The same, for what is to be large.
        constraints: Comparisons such as "r2 <= r1". One of an array holds for every element.
        define: Constants and named expressions.
        data: Constants from files, such as measurements.
        name: For reports and folders. Without it, that of the study's file or folder.
        units: Labels for variables, outputs, definitions and data. Nothing is converted.
        cases: Load combinations or experiments, each with its constants. A design must meet the constraints in all.
        best_known: The best value that is known, for `bench`. No algorithm sees it.
    """

    # Validated by hand, so that pydantic never tries to instantiate the base classes.
    variables: Annotated[Mapping[str, Any], BeforeValidator(_as_variables)]
    simulator: Any = None
    minimize: Objectives = None
    maximize: Objectives = None
    constraints: Annotated[Sequence[Annotated[Any, BeforeValidator(_as_constraint)]], OneOrMany] = ()
    define: Mapping[str, Any] = {}
    data: Mapping[str, Any] = {}
    name: str | None = None
    units: Mapping[str, str] = {}
    cases: Any = None
    best_known: Number | None = None  # only `bench` reads it

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.simulator is None or isinstance(self.simulator, Adapter) or callable(self.simulator)):
            raise InputError("expected a function, or an adapter such as Command or Function.", ("simulator",))
        for table, names in (("variables", self.variables), ("define", self.define), ("data", self.data)):
            for name in names:
                _check_name(name, table)
        compiled(self)
        return self

    @cached_property
    def _compiled(self) -> CompiledProblem:
        return CompiledProblem(
            variables=self.variables,
            define=self.define,
            data=self.data,
            objectives={"minimize": self.minimize, "maximize": self.maximize},
            constraints=self.constraints,
            simulator=self.simulator,
            units=self.units,
            cases=self.cases,
        )


def compiled(problem: Problem) -> CompiledProblem:
    """The parsed and checked form of a problem, which is no part of its public face."""
    return problem._compiled


def with_compiled(problem: Problem, parts: CompiledProblem) -> Problem:
    """A copy of a problem that is judged by other parts."""
    twin = copy.copy(problem)
    vars(twin)["_compiled"] = parts
    return twin
