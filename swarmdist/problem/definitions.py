"""Constants and named expressions: the `define` table."""

import contextlib
import copy
import graphlib
import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError, InputError, at, shorten, suggest
from swarmdist.problem.axes import Labelled, elements, labelled, plainest
from swarmdist.problem.designs import as_array
from swarmdist.problem.expression import CONSTANTS, Expression, Scope
from swarmdist.problem.json_values import to_json
from swarmdist.problem.syntax import Node
from swarmdist.problem.variables import Listed, Variable

BY_CASE = "<by case>"  # in place of the value of such a constant
_MOST_NODES, _DEEPEST = 3000, 60


def as_constant(value: Any) -> Any:
    """A number, or an array of any shape."""
    if isinstance(value, numbers.Real) and abs(float(value)) < math.inf:
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    with contextlib.suppress(ValueError):  # its rows differ in length
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(own, numbers.Real) for own in array.flat):
            array = array.astype(float)
        if array.size and array.dtype.kind in "biufc" and np.isfinite(array).all():
            return plainest(array * 1.0)
    hint = " Measurements with gaps or names go under 'data'." * isinstance(value, list | tuple | np.ndarray)
    wanted = "an expression in quotes, a finite number, or a list or table of them"
    raise InputError(f"expected {wanted}, not {shorten(repr(value))}.{hint}")


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (
        isinstance(value, np.ndarray | Labelled) and labelled(value).array.dtype == object
    )


def _described(value: Any, spare: bool) -> Any:
    """A constant as JSON. A gap is null and, with `spare`, so is each empty cell below a column."""
    if isinstance(value, dict):
        return {key: _described(own, spare) for key, own in value.items()}
    if not isinstance(value, Labelled):
        return str(value) if isinstance(value, complex) else to_json(value)
    cells = np.array(value.array, dtype=object)
    if value.gaps is not None:
        cells[value.gaps] = None
        if value.gaps.ndim == 1 and value.gaps[-1]:  # null would pass for a cell below the column
            cells[-1] = "NaN"
    return [*to_json(cells.tolist()), *[None] * value.spare * spare]


class Definitions:
    """Resolves names. Whatever is neither a variable nor defined here is an output of the simulator."""

    def __init__(
        self,
        define: Mapping[str, Any],
        variables: Mapping[str, Variable],
        data: Mapping[str, Any] | None = None,
        cases: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        """Among the `constants`, the first case stands for all."""
        self.variables, self.cases = variables, cases or {}
        self._vectors = [name for name, variable in variables.items() if variable.length]
        self.constants: dict[str, Any] = {k: v for k, v in CONSTANTS.items() if k not in {*variables, *define}}
        parsed: dict[str, Expression] = {}
        for name, value in define.items():
            with at("define", name):
                if name in variables:
                    raise InputError("this is also a variable. Rename one of them.")
                if isinstance(value, str):
                    parsed[name] = Expression(value)
                elif isinstance(value, Mapping):
                    self.constants[name] = {str(key): as_constant(item) for key, item in value.items()}
                else:
                    self.constants[name] = as_constant(value)
        for name, value in (data or {}).items():
            with at("data", name):
                if name in variables or name in define:
                    raise InputError("this is also a variable or a definition. Rename one of them.")
                self.constants[name] = value
        self.data, self.varying = set(data or ()), set(first := next(iter(self.cases.values()), {}))
        self.constants |= first
        graph = {name: sorted(expression.names & parsed.keys()) for name, expression in parsed.items()}
        try:
            self.expressions = {name: parsed[name] for name in graphlib.TopologicalSorter(graph).static_order()}
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(f"{' -> '.join(cycle)} is circular. Break the loop.", ("define", cycle[0])) from None
        self._places = {name: place for place, name in enumerate(self.expressions)}
        self._reach: dict[str, set[str]] = {}
        for name, expression in self.expressions.items():
            self._reach[name] = self.reach(expression.names)
            with at("define", name):
                self.check(expression)

    def reach(self, names: Iterable[str]) -> set[str]:
        """`names` and every name behind them."""
        return {behind for name in names for behind in (name, *self._reach.get(name, ()))}

    def outputs(self, names: Iterable[str]) -> set[str]:
        """The simulator outputs that `names` depend on."""
        return {name for name in self.reach(names) if name not in self.variables and not self.defines(name)}

    def defines(self, name: str) -> bool:
        return name in self.constants or name in self.expressions

    def add(self, name: str, expression: Expression) -> None:
        """A definition that refers only to earlier ones."""
        self.expressions[name], self._reach[name] = expression, self.reach(expression.names)
        self._places[name] = len(self._places)

    def without_cases(self) -> "Definitions":
        """Only those that are the same in every case, in a copy that can be added to."""
        own = copy.copy(self)
        own.cases, own.varying, own._reach, own._places = {}, set(), dict(self._reach), dict(self._places)
        own.constants = {name: value for name, value in self.constants.items() if name not in self.varying}
        varying = [name for name in self.expressions if self.outputs([name]) or self._reach[name] & self.varying]
        own.expressions = {name: value for name, value in self.expressions.items() if name not in varying}
        return own

    def constant(self, expression: Expression) -> Any:
        """The value of an expression that depends on no variable, output or case; None for any other."""
        reach = self.reach(expression.names)
        if all(map(self.defines, reach)) and self.varying.isdisjoint(reach):
            constants = {name: self.constants[name] for name in reach if name in self.constants}
            return expression(self._computed(constants, self.plan(reach)))
        return None

    def plan(self, names: Iterable[str]) -> list[tuple[str, Expression]]:
        """The definitions to compute, in order, before `names` can be used."""
        needed = sorted((name for name in self.reach(names) if name in self.expressions), key=self._places.__getitem__)
        return [(name, self.expressions[name]) for name in needed]

    def inline(self, expression: Expression) -> Node | None:
        """Its tree with every named expression written out, or None if that would be enormous."""
        nodes = itertools.count()

        def written_out(node: Node, depth: int) -> Node:
            if next(nodes) > _MOST_NODES or depth > _DEEPEST:
                raise OverflowError
            if node.kind == "name" and node.value in self.expressions:
                return written_out(self.expressions[node.value].tree, depth + 1)
            return replace(node, parts=tuple(written_out(part, depth + 1) for part in node.parts))

        try:
            return written_out(expression.tree, 0)
        except OverflowError:
            return None

    def describe(self, names: Iterable[str], spare: bool = False) -> dict[str, Any]:
        """The user's definitions behind `names`, as JSON."""
        stated = {**self.constants, **{name: expression.text for name, expression in self.expressions.items()}}
        stated |= dict.fromkeys(self.varying, BY_CASE)
        needed = {name: stated[name] for name in sorted(self.reach(names) & stated.keys())}
        return {name: value for name, value in _described(needed, spare).items() if CONSTANTS.get(name) != value}

    def describe_case(self, case: str) -> dict[str, Any]:
        """Its constants and its own data, as JSON."""
        return dict(_described({name: own for name, own in self.cases[case].items() if name != "case"}, spare=True))

    def scope(self, values: Scope, plan: Iterable[tuple[str, Expression]], case: str | None = None) -> dict[str, Any]:
        """`values`, the constants, and the definitions in `plan`."""
        scope = {**values, **self.constants}
        if case is not None:
            scope |= self.cases.get(case, {})
        for name in self._vectors:
            if name in values:
                array = as_array(list(values[name]))
                scope[name] = array.astype(int) if array.dtype == bool else array
        return self._computed(scope, plan)

    @staticmethod
    def _computed(scope: dict[str, Any], plan: Iterable[tuple[str, Expression]]) -> dict[str, Any]:
        for name, expression in plan:
            value = expression(scope)
            if isinstance(value, int) and abs(value) > 2**53:  # or a chain of squares would grow without bound
                value = float(value) if value.bit_length() < 1024 else math.nan
            scope[name] = value
        return scope

    def check(self, expression: Expression, may_be_text: bool = False) -> None:
        """Refuse arithmetic on text or tables, comparison with a value that never occurs, and undefined constants."""
        for name in sorted(expression.numeric_names if may_be_text else self._numeric(expression)):
            variable = self.variables.get(name)
            if isinstance(variable, Listed) and any(isinstance(option, str) for option in variable.options):
                raise InputError(
                    f"'{name}' is text, so it cannot be computed with. Look a number up in a table, as in "
                    f"density[{name}], or write where({name} == {variable.options[0]!r}, 1, 2)."
                )
            if _is_text(self.constants.get(name)):
                raise InputError(
                    f"'{name}' holds text, such as '{shorten(elements(self.constants[name])[0], 40)}', so it cannot be "
                    "computed with. Read a column of numbers, or compare it with a name in quotes."
                )
            if isinstance(self.constants.get(name), dict):
                raise InputError(f"'{name}' is a table. Pick an entry, as in {name}[variable].")
        for name in sorted(name for name in expression.names if "." in name and not name.endswith(("]", ")", " "))):
            if (head := name.partition(".")[0]) in self.variables or head in self.constants:
                raise InputError(f"'{head}' has no part '{name}'. Only arithmetic is allowed; index with [].")
        for name, text in expression.compared_text:
            variable = self.variables.get(name)
            if variable is not None and variable.elements[0].coordinate(text) is None:
                raise InputError(f"'{name}' is never '{text}'. Compare it with one of its values.")
            if name in self.data and text not in (known := dict.fromkeys(elements(self.constants[name]).tolist())):
                raise InputError(f"'{name}' is never '{text}'. {suggest(text, map(str, known))}")
        try:
            value = self.constant(expression)
        except EvaluationError as error:
            raise InputError(str(error)) from None
        if value is None or (may_be_text and _is_text(value)):
            return
        if isinstance(value, dict) or _is_text(value) or not np.all(np.abs(elements(value)) < 1.7e308):
            fix = expression.misfit(self.scope({}, self.plan(expression.names))) or "Correct it."
            raise InputError(f'"{shorten(expression.text)}" is not a finite number. {fix}')

    @staticmethod
    def _numeric(expression: Expression) -> set[str]:
        return expression.names if expression.tree.kind == "name" else expression.numeric_names
