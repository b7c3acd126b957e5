"""Evaluation of expressions over numbers and arrays. A tree is compiled once, to a closure for each of its nodes."""

import contextlib
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, Self

from swarmdist.errors import EvaluationError, InputError, counted, shorten, suggest
from swarmdist.problem.arithmetic import COMPLEX, FUNCTIONS, OPERATORS, compare, negate, power
from swarmdist.problem.axes import Array, elements, is_complex, join, plainest, reshaped, shape
from swarmdist.problem.indexing import as_slice, item
from swarmdist.problem.mismatch import describe_mismatch
from swarmdist.problem.syntax import Node, parse, spell, subscripts, walk

Scope = Mapping[str, Any]
_Compute = Callable[[Scope], Any]

CONSTANTS = {"pi": math.pi, "true": 1, "false": 0, "True": 1, "False": 0}
MOST_HOPS = 3  # definitions within definitions that an analysis follows, since it does so at every evaluation
_OTHER_NAMES = {"ln": "log", "len": "size", "length": "size", "count": "size"}  # that users try for our functions


class Expression:
    """Parsed arithmetic. Undefined arithmetic, such as a division by zero, gives NaN."""

    def __init__(self, text: str, tree: Node | None = None) -> None:
        """If a `tree` is given, `text` only serves in messages."""
        self.text = text
        self.tree = tree or parse(text)
        self.names: set[str] = set()
        self.numeric_names: set[str] = set()  # those that must not be text
        self.compared_text: list[tuple[str, str]] = []  # (name, the text that it is compared with)
        self._computes: dict[int, _Compute] = {}  # by the id of each node
        self._compute = self._compile(self.tree, is_numeric=self.tree.kind != "name")

    @classmethod
    def of(cls, tree: Node) -> Self:
        """The expression of a tree that has no text of its own, such as a part of another."""
        return cls(spell(tree), tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.text, self.tree)

    def __call__(self, scope: Scope) -> Any:
        try:
            return self._compute(scope)
        except OverflowError:
            return math.nan
        except ValueError:
            raise self._refusal(self.mismatch(scope) or "its arrays differ in length.") from None
        except TypeError as error:
            has_complex = any(is_complex(scope.get(name, 0)) for name in self.names)
            raise self._refusal(COMPLEX if has_complex else error) from None
        except EvaluationError as error:
            raise self._refusal(error) from None

    def _refusal(self, cause: object) -> EvaluationError:
        return EvaluationError(f'cannot compute "{shorten(self.text)}": {cause}')

    def value_at(self, node: Node, scope: Scope) -> Any:
        """The value of one node of its own tree. Errors pass as they are raised."""
        return self._computes[id(node)](scope)

    def real(self, value: Any) -> Array:
        """A value that it gave, as real numbers in a row, without the gaps. A batch has a row for each design."""
        if is_complex(value):
            raise self._refusal(COMPLEX)
        numbers = elements(value)
        if not numbers.size:
            raise self._refusal("it rests only on gaps in the data.")
        return numbers.astype(float, copy=False)

    def mismatch(self, scope: Scope) -> str | None:
        """A sentence on the first arrays in it that differ in length, or lie beyond a curve that is interpolated."""
        for node in walk(self.tree):
            with contextlib.suppress(ArithmeticError, ValueError, TypeError, EvaluationError):
                values = [self.value_at(part, scope) for part in node.parts]
                if cause := describe_mismatch(node, values):
                    return cause
        return None

    def _compile(self, node: Node, is_numeric: bool) -> _Compute:
        """The closure of a node. Where it `is_numeric`, its value must not be text."""
        if node.kind in ("number", "text", "name"):
            compute = self._compile_leaf(node, is_numeric)
        else:
            if node.kind == "call":
                _check_call(node)
            tests_equality = node.kind == "compare" and set(node.value) <= {"==", "!="}
            takes_text = node.kind == "index" or tests_equality
            parts = [self._compile(part, is_numeric=not takes_text) for part in node.parts]
            compute = _operation(node, parts)
            if node.kind == "compare":
                self._note_compared_text(node)
        self._computes[id(node)] = compute
        return compute

    def _compile_leaf(self, node: Node, is_numeric: bool) -> _Compute:
        value = node.value
        if node.kind == "name":
            self.names.add(value)
            if is_numeric:
                self.numeric_names.add(value)
            return operator.itemgetter(value)
        if node.kind == "text" and is_numeric:
            raise InputError(f'"{shorten(self.text)}" is not arithmetic: text can only be compared, or index a table.')
        return lambda scope: value

    def _note_compared_text(self, comparison: Node) -> None:
        names = [part.value for part in comparison.parts if part.kind == "name"]
        texts = [part.value for part in comparison.parts if part.kind == "text"]
        self.compared_text += [(name, text) for name in names for text in texts]


def _check_call(node: Node) -> None:
    name = node.value
    if name not in FUNCTIONS:
        fix = f"Did you mean '{_OTHER_NAMES[name]}'?" if name in _OTHER_NAMES else suggest(name, FUNCTIONS)
        raise InputError(f"unknown function '{shorten(name, 40)}'. {fix}")
    arity = FUNCTIONS[name].arity
    if arity and len(node.parts) not in arity:
        counts = " or ".join([*map(str, arity[:-1]), counted(arity[-1], "argument")])
        raise InputError(f"{name}() takes {counts}, not {len(node.parts)}. Decimals are written with a point.")


def _operation(node: Node, parts: list[_Compute]) -> _Compute:
    """The closure of a node, from those of its parts. The commonest forms have short cuts."""
    first, last = parts[0], parts[-1]
    match node.kind:
        case "negate":
            return lambda scope: negate(first(scope))
        case "power":
            return lambda scope: power(first(scope), last(scope))
        case "index" if node.value == (None,):
            return lambda scope: item(first(scope), [last(scope)])
        case "index":
            return lambda scope: item(first(scope), _keys(node, [part(scope) for part in parts[1:]]))
        case "array":
            return lambda scope: _array(node, [part(scope) for part in parts])
        case "call":
            return _call(FUNCTIONS[node.value].compute, parts)
        case "compare":
            return lambda scope: compare(node.value, [part(scope) for part in parts])
    return _chain(node.value, parts)


def _call(function: Callable[..., Any], arguments: list[_Compute]) -> _Compute:
    if len(arguments) == 1:
        (argument,) = arguments
        return lambda scope: function(argument(scope))
    return lambda scope: function(*[argument(scope) for argument in arguments])


def _chain(symbols: tuple[str, ...], parts: list[_Compute]) -> _Compute:
    first = parts[0]
    steps = [(OPERATORS[symbol], part) for symbol, part in zip(symbols, parts[1:], strict=True)]
    if len(steps) == 1:
        combine, second = steps[0]
        return lambda scope: combine(first(scope), second(scope))

    def compute(scope: Scope) -> Any:
        total = first(scope)
        for combine, part in steps:
            total = combine(total, part(scope))
        return total

    return compute


def _keys(index: Node, values: list[Any]) -> list[Any]:
    return [as_slice(key) if isinstance(key, tuple) else key for key in subscripts(index, values)]


def _array(node: Node, values: list[Any]) -> Any:
    """The value of square brackets. Lists of one length inside them make a matrix; any other arrays go end to end."""
    joined = join(values)
    shapes = set(map(shape, values))
    if len(shapes) == 1 and all(part.kind == "array" for part in node.parts):
        joined = reshaped(joined, (len(values), *shapes.pop()))
    array = joined.array if is_complex(joined) else joined.array.astype(float)
    return plainest(array, joined.is_batch, joined.gaps)
