"""Evaluation of expressions over numbers and arrays."""

import contextlib
import itertools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError, InputError, counted, shorten, suggest
from swarmdist.problem.arithmetic import COMPLEX, FUNCTIONS, OPERATORS, absolute, compare, fold, negate, power
from swarmdist.problem.axes import (
    Array,
    ShapeError,
    describe_shape,
    elements,
    elementwise,
    fitted,
    is_complex,
    join,
    labelled,
    plainest,
    reshaped,
    shape,
    size,
)
from swarmdist.problem.curves import uncovered
from swarmdist.problem.indexing import as_slice, item
from swarmdist.problem.syntax import Node, parse, spell, subscripts, walk

Scope = Mapping[str, Any]
_Compute = Callable[[Scope], Any]

_RISING, _NEAREST_ZERO = ("sqrt", "log", "log10", "log2"), 0.01
CONSTANTS = {"pi": math.pi, "true": 1, "false": 0, "True": 1, "False": 0}


def _misfit(node: Node, values: list[Any]) -> str | None:
    names = [f"'{shorten(spell(child), 40)}'" for child in node.parts]
    interpolates = node.kind == "call" and node.value == "interp"
    if node.kind in ("chain", "compare", "power") or (node.kind == "call" and FUNCTIONS[node.value][1]):
        curve = interpolates or node.value == "trapezoid"
        for (one, name), (two, other) in itertools.combinations(
            list(zip(values, names, strict=True))[interpolates:], 2
        ):
            if not _fit(one, two, curve):
                fix = "Read both from the same table." if curve else "Slice one, or put them on one grid with interp()."
                what = "length" if len(shape(one)) < 2 > len(shape(two)) else "shape"
                counts = describe_shape(shape(one)), describe_shape(shape(two)).rpartition(" ")[0]
                return f"its arrays differ in {what}: {name} has {counts[0]}, and {other} has {counts[1]}. {fix}"
    if interpolates and (outside := (at := elements(values[0]))[uncovered(at, x := elements(values[1]))]).size:
        return (
            f"{names[0]} has {outside[-1]:.6g}, but {names[1]} runs only from {np.min(x):.6g} to "
            f"{np.max(x):.6g}. Check their units, simulate further, or slice the points."
        )
    return None


def _fit(one: Any, other: Any, curve: bool) -> bool:
    try:
        one, other = fitted([one, other])
    except ShapeError:
        return False
    return not curve or shape(one)[-1:] == shape(other)[-1:]


def _listed(node: Node, values: list[Any]) -> Any:
    """Square brackets. Lists of one length inside them make a matrix, and any other arrays are put end to end."""
    flat, shapes = join(values), set(map(shape, values))
    if all(part.kind == "array" for part in node.parts) and len(shapes) == 1:
        flat = reshaped(flat, (len(values), *shapes.pop()))
    return plainest(flat.array if is_complex(flat) else flat.array.astype(float), flat.axes, flat.gaps)


def _is_positive(value: Any) -> bool:
    return not is_complex(value) and bool(np.all(labelled(value).array > 0))


def _near(pieces: Any, extreme: Any) -> Any:
    """With those that are far from their extreme held clear of 0, where a root or a quotient would be undefined."""
    return elementwise(
        lambda own, top: np.where(own / top < _NEAREST_ZERO, _NEAREST_ZERO * top, own), (pieces, extreme)
    )


def _keys(node: Node, values: list[Any]) -> list[Any]:
    return [as_slice(key) if isinstance(key, tuple) else key for key in subscripts(node, values)]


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
            cause = (self.misfit(scope) or "its arrays differ in length.") if isinstance(error, ValueError) else error
            if isinstance(error, TypeError) and any(is_complex(scope.get(name, 0)) for name in self.names):
                cause = COMPLEX
            raise self._refusal(cause) from None

    def _refusal(self, cause: object) -> EvaluationError:
        return EvaluationError(f'cannot compute "{shorten(self.text)}": {cause}')

    def real(self, value: Any) -> Array:
        """A value of its own as real numbers in a row, without the gaps. A batch has a row for each design."""
        if is_complex(value):
            raise self._refusal(COMPLEX)
        if not (found := elements(value)).size:
            raise self._refusal("it rests only on gaps in the data.")
        return found.astype(float, copy=False)

    def misfit(self, scope: Scope) -> str | None:
        """Which of its arrays differ in length, or which lies beyond the curve that it is interpolated on."""
        for node in walk(self.tree):
            with contextlib.suppress(ArithmeticError, ValueError, TypeError, EvaluationError):
                if cause := _misfit(node, [self._computes[id(child)](scope) for child in node.parts]):
                    return cause
        return None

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
        parts = [self._compile(child, not takes_text) for child in node.parts]
        first, last = parts[0], parts[-1]
        match node.kind:
            case "negate":
                return lambda scope: negate(first(scope))
            case "power":
                return lambda scope: power(first(scope), last(scope))
            case "index" if value == (None,):
                return lambda scope: item(first(scope), [last(scope)])
            case "index":
                return lambda scope: item(first(scope), _keys(node, [child(scope) for child in parts[1:]]))
            case "array":
                return lambda scope: _listed(node, [child(scope) for child in parts])
            case "call":
                function = FUNCTIONS[value][0]
                return lambda scope: function(*[child(scope) for child in parts])
            case "compare":
                names, texts = ([p.value for p in node.parts if p.kind == kind] for kind in ("name", "text"))
                self.compared_text += [(name, text) for name in names for text in texts]
                return lambda scope: compare(value, [child(scope) for child in parts])
        if len(parts) == 2:
            combine = OPERATORS[value[0]]
            return lambda scope: combine(first(scope), last(scope))
        return lambda scope: fold(value, [child(scope) for child in parts])

    @staticmethod
    def _check_call(node: Node) -> None:
        if node.value not in FUNCTIONS:
            known = {"ln": "log", "len": "size", "length": "size", "count": "size"}.get(node.value)
            fix = f"Did you mean '{known}'?" if known else suggest(node.value, FUNCTIONS)
            raise InputError(f"unknown function '{shorten(node.value, 40)}'. {fix}")
        wanted = FUNCTIONS[node.value][1]
        if wanted and len(node.parts) not in wanted:
            counts = " or ".join([*map(str, wanted[:-1]), counted(wanted[-1], "argument")])
            raise InputError(
                f"{node.value}() takes {counts}, not {len(node.parts)}. Decimals are written with a point."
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
                absolute(self._computes[id(child)](scope))
                if symbol == "/"
                else self._magnitude(child, scope, defined, hops)
                for symbol, child in zip(("+", *node.value), node.parts, strict=True)
            ]
            return fold(["+" if symbol == "-" else symbol for symbol in node.value], sizes)
        if node.kind == "negate" or (node.kind == "call" and node.value in ("abs", "sum", "mean")):
            sizes = [self._magnitude(child, scope, defined, hops) for child in node.parts]
            return sizes[0] if node.kind == "negate" else FUNCTIONS[node.value][0](*sizes)
        return absolute(self._computes[id(node)](scope))

    def pieces(self, scope: Scope, defined: Mapping[str, "Expression"], upper: bool = True) -> Array:
        """Smooth pieces whose largest (or, if not `upper`, smallest) equals that of the expression.

        `max(abs(s)) - 5` has the pieces `s[i] - 5` and `-s[i] - 5`. A model follows each of them far better than
        the kinked whole.
        """
        value = self(scope)
        with np.errstate(all="ignore"):
            split = self._split(self.tree, scope, defined, upper, 3)
        return self.real(value if split is None else split)

    def _split(self, node: Node, scope: Scope, defined: Mapping[str, "Expression"], upper: bool, hops: int) -> Any:
        """The pieces of `node`, or None if it has no kink to undo. Follows at most `hops` definitions."""

        def whole(child: Node, upper: bool) -> Any:
            split = self._split(child, scope, defined, upper, hops)
            return self._computes[id(child)](scope) if split is None else split

        if node.kind == "name" and node.value in defined and hops:
            inner = defined[node.value]
            return inner._split(inner.tree, scope, defined, upper, hops - 1)
        if node.kind == "negate":
            split = self._split(node.parts[0], scope, defined, not upper, hops)
            return None if split is None else negate(split)
        if node.kind == "call" and node.value == ("max" if upper else "min"):
            return join([whole(child, upper) for child in node.parts])
        if node.kind == "call" and node.value == "abs" and upper:
            inside = self._computes[id(node.parts[0])](scope)
            return None if is_complex(inside) else join([inside, negate(inside)])
        if node.kind == "power" or (node.kind == "call" and node.value in _RISING):
            inside, *exponent = (self._computes[id(child)](scope) for child in node.parts)
            if (
                size(inside) > 1
                or any(not isinstance(own, int | float) for own in exponent)
                or not _is_positive(inside)
            ):
                return None
            split = self._split(node.parts[0], scope, defined, upper != any(own < 0 for own in exponent), hops)
            return (
                None
                if split is None
                else (power if exponent else FUNCTIONS[node.value][0])(_near(split, inside), *exponent)
            )
        if node.kind != "chain":
            return None
        values = [self._computes[id(child)](scope) for child in node.parts]
        arrays = {index for index, value in enumerate(values) if size(value) > 1}
        for index, symbol in enumerate(("+", *node.value)):
            if arrays - {index} or (symbol == "/" and arrays):
                continue
            flipped = symbol == "-"
            if node.value[0] in "*/":
                others = (labelled(other).array for place, other in enumerate(values) if place != index)
                flipped = sum(bool(np.all(other < 0)) for other in others) % 2 != (symbol == "/")
            split = self._split(node.parts[index], scope, defined, upper != flipped, hops)
            if split is not None:
                split = _near(split, values[index]) if symbol == "/" else split
                return fold(node.value, [*values[:index], split, *values[index + 1 :]])
        return None
