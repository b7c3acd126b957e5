"""Undoing the kinks of max(), min() and abs(): an expression as the largest, or the least, of smooth pieces."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.problem.arithmetic import fold, function_of, negate, power
from swarmdist.problem.axes import Array, elementwise, is_complex, join, labelled, size
from swarmdist.problem.expression import MOST_HOPS, Expression, Scope
from swarmdist.problem.monotonic import RISES, monotonic
from swarmdist.problem.syntax import Node

_NEAREST_ZERO = 0.01  # of their extreme: how near to 0 the pieces under a root or a quotient may come


def smooth_pieces(expression: Expression, scope: Scope, defined: Mapping[str, Expression], upper: bool = True) -> Array:
    """Smooth pieces whose largest (or, if not `upper`, smallest) equals that of the expression.

    `max(abs(s)) - 5` has the pieces `s[i] - 5` and `-s[i] - 5`. A model follows each of them far better than the
    kinked whole.
    """
    value = expression(scope)
    with np.errstate(all="ignore"):
        pieces = _Splitter(expression, scope, defined, MOST_HOPS).split(expression.tree, upper)
    return expression.real(value if pieces is None else pieces)


class _Splitter:
    """Goes down one expression's tree, through monotonic operations, to a kink. It follows `hops` definitions."""

    def __init__(self, expression: Expression, scope: Scope, defined: Mapping[str, Expression], hops: int) -> None:
        self._expression = expression
        self._scope = scope
        self._defined = defined
        self._hops = hops

    def split(self, node: Node, upper: bool) -> Any:
        """The pieces of `node`, or None if it has no kink to undo."""
        match node.kind:
            case "name" if node.value in self._defined and self._hops:
                definition = self._defined[node.value]
                splitter = _Splitter(definition, self._scope, self._defined, self._hops - 1)
                return splitter.split(definition.tree, upper)
            case "negate":
                pieces = self.split(node.parts[0], not upper)
                return None if pieces is None else negate(pieces)
            case "call":
                return self._split_call(node, upper)
            case "power":
                return self._split_positive(node, upper)
            case "chain":
                return self._split_chain(node, upper)
        return None

    def _value(self, node: Node) -> Any:
        return self._expression.value_at(node, self._scope)

    def _pieces_or_value(self, node: Node, upper: bool) -> Any:
        pieces = self.split(node, upper)
        return self._value(node) if pieces is None else pieces

    def _split_call(self, node: Node, upper: bool) -> Any:
        extreme = "max" if upper else "min"
        if node.value == extreme:
            return join([self._pieces_or_value(part, upper) for part in node.parts])
        if node.value == "abs" and upper:
            inside = self._value(node.parts[0])
            return None if is_complex(inside) else join([inside, negate(inside)])
        function = function_of(node)
        if function.rises and function.needs_positive:
            return self._split_positive(node, upper)
        return None

    def _split_positive(self, node: Node, upper: bool) -> Any:
        """The pieces of a power, a root or a logarithm of one positive number."""
        values = [self._value(part) for part in node.parts]
        inside = values[0]
        if size(inside) > 1 or (node.kind == "power" and not isinstance(values[1], int | float)):
            return None
        if not _is_positive(inside):
            return None
        pieces = self._split_part(node, 0, values, upper)
        if pieces is None:
            return None
        pieces = _clear_of_zero(pieces, inside)
        return power(pieces, values[1]) if node.kind == "power" else function_of(node).compute(pieces)

    def _split_chain(self, node: Node, upper: bool) -> Any:
        """The pieces of a sum or a product: those of its first part that has any, while all others are numbers."""
        values = [self._value(part) for part in node.parts]
        arrays = {place for place, value in enumerate(values) if size(value) > 1}
        for place, symbol in enumerate(node.symbols):
            if arrays - {place} or (symbol == "/" and arrays):
                continue
            pieces = self._split_part(node, place, values, upper)
            if pieces is None:
                continue
            values[place] = _clear_of_zero(pieces, values[place]) if symbol == "/" else pieces
            return fold(node.value, values)
        return None

    def _split_part(self, node: Node, place: int, values: list[Any], upper: bool) -> Any:
        """The pieces of one part, on the side that decides the wanted extreme of `node`. `values` has all its parts."""
        direction = monotonic(node, place, lambda other: _sign(values[other]), clear_of_zero=True)
        return self.split(node.parts[place], upper if direction == RISES else not upper)


def _sign(value: Any) -> int:
    """-1 if a value is negative, for every design of a batch, and else 1."""
    is_negative = value < 0 if isinstance(value, (float, int)) else np.all(labelled(value).array < 0)
    return -1 if is_negative else 1


def _is_positive(value: Any) -> bool:
    return not is_complex(value) and bool(np.all(labelled(value).array > 0))


def _clear_of_zero(pieces: Any, extreme: Any) -> Any:
    """The pieces, with those far from their extreme held clear of 0, where a root or a quotient would be undefined."""

    def held(pieces: Any, extreme: Any) -> Any:
        return np.where(pieces / extreme < _NEAREST_ZERO, _NEAREST_ZERO * extreme, pieces)

    return elementwise(held, (pieces, extreme))
