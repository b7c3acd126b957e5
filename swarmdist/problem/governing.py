"""Which element of an array decides the value of an expression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.problem.arithmetic import function_of
from swarmdist.problem.axes import Shape, bare, shape, size
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.syntax import Node, spell, walk


class Governing:
    """Finds the governing elements at one result, whose values are in `scope`."""

    def __init__(self, scope: Scope, defined: Mapping[str, Expression]) -> None:
        self._scope = scope
        self._defined = defined

    def _value(self, node: Node) -> Any:
        return Expression.of(node)(self._scope)

    def element(self, node: Node, sign: float = 1.0) -> str | None:
        """The element that makes `node` largest, or with a negative `sign` least, as in `stress[1207]`."""
        value = self._value(node)
        if size(value) <= 1:
            return self._within(node)
        signed = sign * np.real(bare(value))
        largest = np.where(np.isnan(signed), -np.inf, signed).argmax()
        index = np.unravel_index(largest, shape(value))
        return f"{self._array_name(node, shape(value))}[{', '.join(map(str, index))}]"

    def _within(self, node: Node) -> str | None:
        """The element that governs the first max() or min() inside a node whose value is one number."""
        if node.kind == "name" and node.value in self._defined:
            return self._within(self._defined[node.value].tree)
        if node.is_call("max", "min"):
            sign = 1.0 if node.value == "max" else -1.0
            extreme_part = max(node.parts, key=lambda part: np.nanmax(sign * bare(self._value(part))))
            return self.element(extreme_part, sign)
        if node.kind == "index":
            return None
        for part in node.parts:
            is_number = part.kind != "text" and size(self._value(part)) == 1
            if is_number and (element := self._within(part)):
                return element
        return None

    def _array_name(self, node: Node, lengths: Shape) -> str:
        """The text of the first array in a node that has this shape, or else of the whole node."""
        for inner in walk(node):
            is_array = inner.kind in ("name", "index") or function_of(inner).resamples
            if is_array and shape(self._value(inner)) == lengths:
                return spell(inner)
        return f"({spell(node)})"
