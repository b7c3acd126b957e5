"""Evaluation of expressions over numbers and arrays."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.syntax import Node, parse

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Scope = Mapping[str, Any]
_Compute = Callable[[Scope], Any]

CONSTANTS = {"pi": math.pi}


class EvaluationError(Exception):
    """The values do not fit the expression: an index out of range, or arrays of unequal length."""


def _either(scalar: Callable[..., Any], array: Callable[..., Any]) -> Callable[..., Any]:
    """A function that takes the quick `math` route for plain numbers, and gives NaN where it is undefined."""

    def apply(*arguments: Any) -> Any:
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                with np.errstate(all="ignore"):
                    return array(*arguments)
        try:
            return scalar(*arguments)
        except (ArithmeticError, ValueError):
            return math.nan

    return apply


def _flat(values: Sequence[Any]) -> Array:
    return np.concatenate([np.ravel(value) for value in values])


def _over_all(reduce: Callable[[Array], Any]) -> Callable[..., Any]:
    def apply(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return reduce(_flat(arguments)).item()

    return apply


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no) if isinstance(condition, np.ndarray) else yes if condition else no


def _power(base: Any, exponent: Any) -> Any:
    value = math.pow(base, exponent)  # in floating point, so that 9^9^9 overflows at once
    whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 and abs(value) < 2**53
    return int(value) if whole else value


def _item(container: Any, key: Any) -> Any:
    if isinstance(container, Mapping):
        label = key if isinstance(key, str) else f"{key:.12g}"
        if label not in container:
            raise EvaluationError(f"the table has no entry '{label}'. {suggest(label, container)}")
        return container[label]
    size = np.size(container)
    if isinstance(key, str | np.ndarray) or not -size <= key < size or key != int(key):
        raise EvaluationError(f"index {key} is not a whole number from 0 to {size - 1}.")
    return np.ravel(container)[int(key)].item()


_ELEMENTWISE = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh floor ceil radians degrees"
# Name -> (function, number of arguments or None for any).
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (_either(getattr(math, name), getattr(np, name)), 1) for name in _ELEMENTWISE.split()},
    **{name: (_over_all(getattr(np, name)), None) for name in ("min", "max", "sum", "mean")},
    "prod": (_over_all(lambda values: np.prod(values, dtype=float)), None),
    "norm": (_over_all(np.linalg.norm), None),
    "abs": (abs, 1),
    "round": (_either(round, np.round), 1),
    "atan2": (_either(math.atan2, np.atan2), 2),
    "hypot": (_either(math.hypot, np.hypot), 2),
    "where": (_where, 3),
}
_POWER = _either(_power, np.float_power)
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _either(operator.truediv, operator.truediv),
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def _fold(operators: Sequence[str], values: Sequence[Any]) -> Any:
    total = values[0]
    for symbol, value in zip(operators, values[1:], strict=True):
        total = _OPERATORS[symbol](total, value)
    return total


def _compare(operators: Sequence[str], values: Sequence[Any]) -> Any:
    holds = 1
    for symbol, left, right in zip(operators, values, values[1:], strict=False):
        holds = holds * _OPERATORS[symbol](left, right)
    return holds


class Expression:
    """Parsed arithmetic. Undefined arithmetic, such as a division by zero, gives NaN."""

    def __init__(self, text: str, tree: Node | None = None) -> None:
        self.text = text
        self.tree = tree or parse(text)
        self.names: set[str] = set()
        self.numeric_names: set[str] = set()  # those that must not be text
        self.compared_text: list[tuple[str, str]] = []  # (name, the text that it is compared with)
        self._computes: dict[int, _Compute] = {}
        self._compute = self._compile(self.tree, numeric=self.tree.kind != "name")

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.text, self.tree)

    def __call__(self, scope: Scope) -> Any:
        try:
            return self._compute(scope)
        except OverflowError:
            return math.nan
        except (ValueError, TypeError, EvaluationError) as error:
            cause = "its arrays differ in length." if isinstance(error, ValueError) else error
            raise EvaluationError(f'cannot compute "{shorten(self.text)}": {cause}') from None

    def _compile(self, node: Node, numeric: bool = True) -> _Compute:
        compute = self._computes[id(node)] = self._build(node, numeric)
        return compute

    def _build(self, node: Node, numeric: bool) -> _Compute:
        value = node.value
        if node.kind == "text" and numeric:
            raise InputError(f'"{shorten(self.text)}" is not arithmetic: text can only be compared, or index a table.')
        if node.kind in ("number", "text"):
            return lambda scope: value
        if node.kind == "name":
            self.names.add(value)
            if numeric:
                self.numeric_names.add(value)
            return operator.itemgetter(value)
        if node.kind == "call":
            self._check_call(node)
        takes_text = node.kind == "index" or (node.kind == "compare" and set(value) <= {"==", "!="})
        parts = [self._compile(part, not takes_text) for part in node.parts]
        first, last = parts[0], parts[-1]
        match node.kind:
            case "negate":
                return lambda scope: -first(scope)
            case "power":
                return lambda scope: _POWER(first(scope), last(scope))
            case "index":
                return lambda scope: _item(first(scope), last(scope))
            case "array":
                return lambda scope: _flat([part(scope) for part in parts]).astype(float)
            case "call":
                function = FUNCTIONS[value][0]
                return lambda scope: function(*[part(scope) for part in parts])
            case "compare":
                names, texts = ([p.value for p in node.parts if p.kind == kind] for kind in ("name", "text"))
                self.compared_text += [(name, text) for name in names for text in texts]
                return lambda scope: _compare(value, [part(scope) for part in parts])
        if len(parts) == 2:
            combine = _OPERATORS[value[0]]
            return lambda scope: combine(first(scope), last(scope))
        return lambda scope: _fold(value, [part(scope) for part in parts])

    @staticmethod
    def _check_call(node: Node) -> None:
        if node.value not in FUNCTIONS:
            fix = "Did you mean 'log'?" if node.value == "ln" else suggest(node.value, FUNCTIONS)
            raise InputError(f"unknown function '{shorten(node.value, 40)}'. {fix}")
        wanted = FUNCTIONS[node.value][1]
        if wanted not in (None, len(node.parts)):
            raise InputError(
                f"{node.value}() takes {wanted} argument(s), not {len(node.parts)}. Decimals are written with a point."
            )

    def magnitude(self, scope: Scope, defined: Mapping[str, "Expression"]) -> Any:
        """The size that the value would have if none of its terms cancelled, which bounds its rounding error."""
        with np.errstate(all="ignore"):
            return self._magnitude(self.tree, scope, defined, 3)

    def _magnitude(self, node: Node, scope: Scope, defined: Mapping[str, "Expression"], hops: int) -> Any:
        if node.kind == "name" and node.value in defined and hops:
            inner = defined[node.value]
            return inner._magnitude(inner.tree, scope, defined, hops - 1)
        if node.kind == "chain":
            sizes = [
                abs(self._computes[id(part)](scope)) if symbol == "/" else self._magnitude(part, scope, defined, hops)
                for symbol, part in zip(("+", *node.value), node.parts, strict=True)
            ]
            return _fold(["+" if symbol == "-" else symbol for symbol in node.value], sizes)
        if node.kind == "negate" or (node.kind == "call" and node.value in ("abs", "sum", "mean")):
            sizes = [self._magnitude(part, scope, defined, hops) for part in node.parts]
            return sizes[0] if node.kind == "negate" else FUNCTIONS[node.value][0](*sizes)
        return abs(self._computes[id(node)](scope))

    def pieces(self, scope: Scope, defined: Mapping[str, "Expression"], upper: bool = True) -> Array:
        """Smooth pieces whose largest (or, if not `upper`, smallest) equals that of the expression.

        `max(abs(s)) - 5` has the pieces `s[i] - 5` and `-s[i] - 5`. A model follows each of them far better than
        the kinked whole.
        """
        value = self(scope)
        with np.errstate(all="ignore"):
            split = self._split(self.tree, scope, defined, upper, 3)
        return np.ravel(value if split is None else split).astype(float)

    def _split(
        self, node: Node, scope: Scope, defined: Mapping[str, "Expression"], upper: bool, hops: int
    ) -> Array | None:
        """The pieces of `node`, or None if it has no kink to undo. Follows at most `hops` definitions."""

        def whole(part: Node, upper: bool) -> Array:
            split = self._split(part, scope, defined, upper, hops)
            return np.ravel(self._computes[id(part)](scope)) if split is None else split

        if node.kind == "name" and node.value in defined and hops:
            inner = defined[node.value]
            return inner._split(inner.tree, scope, defined, upper, hops - 1)
        if node.kind == "negate":
            split = self._split(node.parts[0], scope, defined, not upper, hops)
            return None if split is None else -split
        if node.kind == "call" and node.value == ("max" if upper else "min"):
            return _flat([whole(part, upper) for part in node.parts])
        if node.kind == "call" and node.value == "abs" and upper:
            inside = self._computes[id(node.parts[0])](scope)
            return _flat([inside, -inside])
        if node.kind != "chain":
            return None
        values = [self._computes[id(part)](scope) for part in node.parts]
        arrays = {index for index, value in enumerate(values) if isinstance(value, np.ndarray)}
        for index, symbol in enumerate(("+", *node.value)):
            if symbol == "/" or arrays - {index}:
                continue
            flipped = symbol == "-"
            if node.value[0] in "*/":
                flipped = sum(other < 0 for place, other in enumerate(values) if place != index) % 2 == 1
            split = self._split(node.parts[index], scope, defined, upper != flipped, hops)
            if split is not None:
                return np.asarray(_fold(node.value, [*values[:index], split, *values[index + 1 :]]))
        return None
