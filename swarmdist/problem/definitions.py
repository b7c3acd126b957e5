"""Constants and named expressions: the `define` table."""

import contextlib
import graphlib
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError, InputError, Place, at, shorten, suggest
from swarmdist.problem.axes import Labelled, elements, labelled, plainest
from swarmdist.problem.designs import as_array
from swarmdist.problem.expression import CONSTANTS, Expression, Scope
from swarmdist.problem.json_values import to_json
from swarmdist.problem.numbered import Numbered
from swarmdist.problem.syntax import Node
from swarmdist.problem.variables import Variable

Plan = list[tuple[str, Expression]]  # definitions, in the order in which they can be computed

BY_CASE = "<by case>"  # in place of the value of such a constant
_MOST_NODES = 3000  # of a tree with its definitions written out
_DEEPEST = 60  # levels of such a tree
_LARGEST = 1.7e308  # of a constant


def as_constant(value: Any) -> Any:
    """A stated value as a finite number, or an array of any shape."""
    if isinstance(value, numbers.Real) and abs(float(value)) < math.inf:
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    with contextlib.suppress(ValueError):  # its rows differ in length
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(element, numbers.Real) for element in array.flat):
            array = array.astype(float)
        if array.size and array.dtype.kind in "biufc" and np.isfinite(array).all():
            return plainest(array * 1.0)
    cause = (
        f"expected an expression in quotes, a finite number, or a list or table of them, not {shorten(repr(value))}."
    )
    if isinstance(value, list | tuple | np.ndarray):
        cause += " Measurements with gaps or names go under 'data'."
    raise InputError(cause)


def _is_text(value: Any) -> bool:
    if isinstance(value, np.ndarray | Labelled):
        return bool(labelled(value).array.dtype == object)
    return isinstance(value, str)


def _described(value: Any, spare: bool) -> Any:
    """A constant as JSON. A gap is null and, with `spare`, so is each empty cell below a column."""
    if isinstance(value, dict):
        return {key: _described(entry, spare) for key, entry in value.items()}
    if isinstance(value, complex | Numbered):
        return str(value)
    if not isinstance(value, Labelled):
        return to_json(value)
    cells = np.array(value.array, dtype=object)
    if value.gaps is not None:
        cells[value.gaps] = None
        if value.gaps.ndim == 1 and value.gaps[-1]:  # null would pass for a cell below the column
            cells[-1] = "NaN"
    empty_cells = [None] * value.spare if spare else []
    return [*to_json(cells.tolist()), *empty_cells]


def in_dependency_order(needs: Mapping[str, Iterable[str]], place_of: Callable[[str], Place]) -> list[str]:
    """The names of `needs`, each after those that it needs. A loop is refused, at the place of a name in it."""
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(f"{' -> '.join(cycle)} is circular. Break the loop.", place_of(cycle[0])) from None


class Definitions:
    """Resolves names. Whatever is neither a variable nor defined here is an output of the simulator."""

    def __init__(
        self,
        define: Mapping[str, Any],
        variables: Mapping[str, Variable],
        data: Mapping[str, Any] | None = None,
        cases: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self.variables = variables
        self.cases = cases or {}  # the constants of each
        self.data = set(data or ())  # the names of the constants that are measurements
        self.constants: dict[str, Any] = {
            name: value for name, value in CONSTANTS.items() if name not in variables and name not in define
        }
        self.expressions: dict[str, Expression] = {}  # each after those that it names
        self._vectors = [name for name, variable in variables.items() if variable.length]
        self._places: dict[str, int] = {}  # of each among the `expressions`
        self._reach: dict[str, set[str]] = {}  # of each of them: all the names behind it

        parsed = self._take_definitions(define)
        self._take_data(data or {}, define)
        first_case = next(iter(self.cases.values()), {})
        self.varying = set(first_case)  # the names of the constants that differ by case
        self.constants |= first_case  # which stands for all cases there
        needs = {name: sorted(expression.names & parsed.keys()) for name, expression in parsed.items()}
        for name in in_dependency_order(needs, lambda name: ("define", name)):
            self.add(name, parsed[name])
            with at("define", name):
                self.check(parsed[name])

    def _take_definitions(self, define: Mapping[str, Any]) -> dict[str, Expression]:
        """Add the constants of `define`, and return its expressions."""
        parsed = {}
        for name, value in define.items():
            with at("define", name):
                if name in self.variables:
                    raise InputError("this is also a variable. Rename one of them.")
                if isinstance(value, str):
                    parsed[name] = Expression(value)
                elif isinstance(value, Mapping):
                    self.constants[name] = {str(key): as_constant(entry) for key, entry in value.items()}
                else:
                    self.constants[name] = as_constant(value)
        return parsed

    def _take_data(self, data: Mapping[str, Any], define: Mapping[str, Any]) -> None:
        for name, value in data.items():
            if name in self.variables or name in define:
                raise InputError("this is also a variable or a definition. Rename one of them.", ("data", name))
            self.constants[name] = value

    def reach(self, names: Iterable[str]) -> set[str]:
        """`names` and every name behind them."""
        return {behind for name in names for behind in (name, *self._reach.get(name, ()))}

    def outputs(self, names: Iterable[str]) -> set[str]:
        """The simulator outputs that `names` depend on."""
        return {name for name in self.reach(names) if name not in self.variables and not self.defines(name)}

    def defines(self, name: str) -> bool:
        return name in self.constants or name in self.expressions

    def differs_by_case(self, name: str) -> bool:
        """Whether a name rests on an output, or on a constant of the cases."""
        return bool(self.outputs([name]) or self.reach([name]) & self.varying)

    def add(self, name: str, expression: Expression) -> None:
        """Add a definition that refers only to earlier ones."""
        self._reach[name] = self.reach(expression.names)
        self._places[name] = len(self._places)
        self.expressions[name] = expression

    def without_cases(self) -> "Definitions":
        """The definitions that are the same in every case, in a copy that can be added to."""
        common = Definitions({}, self.variables)
        common.data = self.data
        common.constants = {name: value for name, value in self.constants.items() if name not in self.varying}
        for name, expression in self.expressions.items():
            if not self.differs_by_case(name):
                common.add(name, expression)
        return common

    def constant(self, expression: Expression) -> Any:
        """The value of an expression that depends on no variable, output or case; None for any other."""
        reach = self.reach(expression.names)
        if not all(map(self.defines, reach)) or reach & self.varying:
            return None
        constants = {name: self.constants[name] for name in reach if name in self.constants}
        return expression(_computed(constants, self.plan(reach)))

    def plan(self, names: Iterable[str]) -> Plan:
        """The definitions to compute, in order, before `names` can be used."""
        needed = [name for name in self.reach(names) if name in self.expressions]
        needed.sort(key=lambda name: self._places[name])
        return [(name, self.expressions[name]) for name in needed]

    def inline(self, expression: Expression) -> Node | None:
        """An expression's tree with every named expression written out, or None if that would be enormous."""
        nodes = itertools.count()

        def written_out(node: Node, depth: int) -> Node:
            if next(nodes) > _MOST_NODES or depth > _DEEPEST:
                raise OverflowError
            if node.kind == "name" and node.value in self.expressions:
                return written_out(self.expressions[node.value].tree, depth + 1)
            return node.with_parts([written_out(part, depth + 1) for part in node.parts])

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
        """The constants and the data of one case, as JSON."""
        return {name: _described(value, spare=True) for name, value in self.cases[case].items() if name != "case"}

    def scope(self, values: Scope, plan: Iterable[tuple[str, Expression]], case: str | None = None) -> dict[str, Any]:
        """`values`, the constants, and the definitions in `plan`."""
        scope = {**values, **self.constants}
        if case is not None:
            scope |= self.cases.get(case, {})
        for name in self._vectors:
            if name in values:
                array = as_array(list(values[name]))
                scope[name] = array.astype(int) if array.dtype == bool else array
        return _computed(scope, plan)

    def check(self, expression: Expression, may_be_text: bool = False) -> None:
        """Refuse arithmetic on text or tables, comparison with a value that never occurs, and undefined constants."""
        is_bare_name = expression.tree.kind == "name"
        numeric = expression.names if is_bare_name and not may_be_text else expression.numeric_names
        for name in sorted(numeric):
            self._check_numeric(name)
        for name in sorted(expression.names):
            self._check_dotted(name)
        for name, text in expression.compared_text:
            self._check_occurs(name, text)
        self._check_finite(expression, may_be_text)

    def _check_numeric(self, name: str) -> None:
        options = self.variables[name].options if name in self.variables else ()
        if any(isinstance(option, str) for option in options):
            raise InputError(
                f"'{name}' is text, so it cannot be computed with. Look a number up in a table, as in "
                f"density[{name}], or write where({name} == {options[0]!r}, 1, 2)."
            )
        value = self.constants.get(name)
        if _is_text(value):
            raise InputError(
                f"'{name}' holds text, such as '{shorten(elements(value)[0], 40)}', so it cannot be "
                "computed with. Read a column of numbers, or compare it with a name in quotes."
            )
        if isinstance(value, dict):
            raise InputError(f"'{name}' is a table. Pick an entry, as in {name}[variable].")

    def _check_dotted(self, name: str) -> None:
        """Refuse a name such as `x.real`. Only an output has parts."""
        is_made_for_cases = name.endswith(("]", ")", " "))  # such as `gain["1.8V"]`, where a dot is no part
        head, dot, _ = name.partition(".")
        if dot and not is_made_for_cases and (head in self.variables or head in self.constants):
            raise InputError(f"'{head}' has no part '{name}'. Only arithmetic is allowed; index with [].")

    def _check_occurs(self, name: str, text: str) -> None:
        if name in self.variables and self.variables[name].elements[0].coordinate(text) is None:
            raise InputError(f"'{name}' is never '{text}'. Compare it with one of its values.")
        if name in self.data:
            known = dict.fromkeys(elements(self.constants[name]).tolist())
            if text not in known:
                raise InputError(f"'{name}' is never '{text}'. {suggest(text, map(str, known))}")

    def _check_finite(self, expression: Expression, may_be_text: bool) -> None:
        try:
            value = self.constant(expression)
        except EvaluationError as error:
            raise InputError(str(error)) from None
        if value is None or (may_be_text and _is_text(value)):
            return
        if isinstance(value, dict) or _is_text(value) or not np.all(np.abs(elements(value)) < _LARGEST):
            fix = expression.mismatch(self.scope({}, self.plan(expression.names))) or "Correct it."
            raise InputError(f'"{shorten(expression.text)}" is not a finite number. {fix}')


def _computed(scope: dict[str, Any], plan: Iterable[tuple[str, Expression]]) -> dict[str, Any]:
    """`scope`, once the value of each definition in `plan` has been added to it."""
    for name, expression in plan:
        value = expression(scope)
        if isinstance(value, int) and abs(value) > 2**53:  # or a chain of squares would grow without bound
            value = float(value) if value.bit_length() < 1024 else math.nan
        scope[name] = value
    return scope
