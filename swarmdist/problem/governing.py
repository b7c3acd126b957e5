"""Which element of an array decides the value of an expression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.problem.axes import bare, shape, size
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.syntax import Node, spell, walk


class Governing:
    """At one result."""

    def __init__(self, scope: Scope, defined: Mapping[str, Expression]) -> None:
        self._scope, self._defined = scope, defined

    def _value(self, node: Node) -> Any:
        return Expression(spell(node), node)(self._scope)

    def element(self, node: Node, sign: float = 1.0) -> str | None:
        """The one that makes `node` largest, or with a negative `sign` least, as in `stress[1207]`."""
        if size(value := self._value(node)) > 1:
            values = sign * np.real(bare(value))
            index = np.unravel_index(np.where(np.isnan(values), -np.inf, values).argmax(), shape(value))
            return f"{self._name(node, shape(value))}[{', '.join(map(str, index))}]"
        return self._within(node)

    def _within(self, node: Node) -> str | None:
        if node.kind == "name" and node.value in self._defined:
            return self._within(self._defined[node.value].tree)
        if node.kind == "call" and node.value in ("max", "min"):
            sign = 1.0 if node.value == "max" else -1.0
            return self.element(max(node.parts, key=lambda part: np.nanmax(sign * bare(self._value(part)))), sign)
        numbers = (part for part in node.parts if node.kind != "index" and part.kind != "text")
        parts = (part for part in numbers if size(self._value(part)) == 1)
        return next(filter(None, map(self._within, parts)), None)

    def _name(self, node: Node, own: tuple[int, ...]) -> str:
        """That of the first array in it that has its elements."""
        named = (each for each in walk(node) if each.kind in ("name", "index") or each.value in ("diff", "interp"))
        return next((spell(each) for each in named if shape(self._value(each)) == own), f"({spell(node)})")
