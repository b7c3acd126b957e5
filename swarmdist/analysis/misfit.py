"""Recognising a fit: an objective that measures how far simulated values lie from given ones."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmdist.problem.arithmetic import REDUCTIONS, absolute, fold
from swarmdist.problem.arithmetic import power as raised
from swarmdist.problem.axes import Array, elements, size
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import stem_of
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.syntax import Node, spell, walk

_ONE = Node("number", 1)
_Part = tuple[Node, Node, int]  # a residual, its weight, and the power to which it is raised


def value_of(node: Node, scope: Scope) -> Any:
    return Expression(spell(node), node)(scope)


class Misfit:
    """`parts` is empty if the objective is no sum of squared, or of absolute, residuals."""

    def __init__(self, objective: Expression, sign: float, definitions: Definitions, scope: Scope) -> None:
        self._definitions, self._scope = definitions, scope
        tree = definitions.inline(objective)
        tree = tree and (tree if sign > 0 else Node("negate", parts=(tree,)))
        try:
            self.parts = list(self._parts(self._monotone(tree), _ONE)) if tree else []
        except LookupError:
            self.parts = []
        powers = {power for _, _, power in self.parts}
        self.power = powers.pop() if len(powers) == 1 else 0  # 0 for a maximum, or a mixture

    def _constant(self, node: Node) -> Any:
        return self._definitions.constant(Expression(spell(node), node))

    def _monotone(self, node: Node, sign: float = 1.0) -> Node:
        """What the objective rises with, beneath any root, logarithm, offset or scale."""
        if node.kind == "negate":
            return self._monotone(node.parts[0], -sign)
        if node.kind == "chain" and len(own := self._varying(node)) == 1 and own[0][0] != "/":
            symbol, inner = own[0]
            others = [self._constant(part) for part in node.parts if part is not inner]
            if all(isinstance(other, float | int) for other in others):
                turn = np.sign(math.prod(others)) if node.value[0] in "*/" else -1.0 if symbol == "-" else 1.0
                return self._monotone(inner, sign * turn)
        is_root = node.kind == "power" and self._constant(node.parts[1]) == 0.5
        if is_root or (node.kind == "call" and node.value in ("sqrt", "log", "log10")):
            return self._monotone(node.parts[0], sign)
        if sign < 0:
            raise LookupError
        return Node("power", parts=(node, Node("number", 2))) if (node.kind, node.value) == ("call", "norm") else node

    def _varying(self, chain: Node) -> list[tuple[str, Node]]:
        pairs = zip(("+", *chain.value), chain.parts, strict=True)
        return [(symbol, part) for symbol, part in pairs if self._constant(part) is None]

    def _parts(self, node: Node, weight: Node, power: int = 1) -> Iterator[_Part]:
        call = node.value if node.kind == "call" else None
        if node.kind == "power" and self._constant(node.parts[1]) == 2:
            base = node.parts[0]
            yield from (
                (part, weight, 2 * power)
                for part in (base.parts if base.kind == "call" and base.value in ("norm", "abs") else [base])
            )
        elif call in ("abs", "norm"):
            yield from ((part, weight, power * (call == "abs")) for part in node.parts)
        elif call in ("sum", "mean", "max", "trapezoid"):
            parts = node.parts[: 1 if call == "trapezoid" else None]
            count = sum(elements(value_of(part, self._scope)).size for part in parts) if call == "mean" else 1
            for part in parts:
                own = Node("chain", ("/",), (weight, Node("number", count)))
                yield from self._parts(part, own, power * (call not in ("max", "trapezoid")))
        elif node.kind == "chain" and node.value[0] in "+-" and all(s == "+" for s, _ in self._varying(node)):
            for _, part in self._varying(node):
                yield from self._parts(part, weight, power)
        elif node.kind == "chain" and node.value[0] in "*/" and all(s != "/" for s, _ in self._varying(node)):
            inner, *others = (part for _, part in self._varying(node))
            factors = (_ONE if part == inner else part for part in node.parts)
            weight = Node("chain", ("*", *node.value), (weight, *factors))
            if others not in ([], [inner]):
                raise LookupError
            yield from [(inner, weight, 2 * power)] if others else self._parts(inner, weight, power)
        else:
            raise LookupError

    def is_score(self) -> bool:
        """Whether a residual is a statistic of all the measurements, or each is only the distance of one from 1."""
        singles = [part for part, _, _ in self.parts if size(value_of(part, self._scope)) == 1]
        reduced = (node for part in singles for node in walk(part) if node.kind == "call" and node.value in REDUCTIONS)
        if any(size(self._constant(own)) > 1 for node in reduced for own in walk(node) if own.kind == "name"):
            return True
        leaves = (own for part in singles for own in walk(part) if own.kind in ("name", "number"))
        constants = {str(value) for own in leaves if (value := self._constant(own)) is not None}
        return len(singles) == len(self.parts) and bool(constants) and constants <= {"1", "1.0"}

    def residuals(self, scope: Scope) -> Array:
        """Weighted so that the objective rises with the sum of their powers. A complex one is two."""
        found = []
        for part, weight, power in self.parts:
            factor = raised(absolute(value_of(weight, scope)), 1 / (power or 1))
            own = elements(fold("*", [value_of(part, scope), factor]))
            found.append(own.astype(complex if np.iscomplexobj(own) else float).view(float))
        return np.concatenate(found)

    def pairs(self) -> Iterator[tuple[Node, Node]]:
        """In each residual, the simulated array and the constant one that it is held against."""
        for residual, _, _ in self.parts:
            for node in walk(residual):
                if node.kind == "chain" and len(own := self._varying(node)) == 1 and len(node.parts) == 2:
                    measured = node.parts[node.parts[0] is own[0][1]]
                    if node.value[0] in "-/" and size(self._constant(measured)) > 1:
                        yield own[0][1], measured
                        break

    def operands(self) -> set[str]:
        """The names that the residuals and their weights are computed from, without those that only pick points."""

        def names(node: Node) -> Iterator[str]:
            yield from [stem_of(node.value)] if node.kind == "name" else ()
            for part in () if node.kind == "compare" else node.parts[: 1 if node.kind == "index" else None]:
                yield from names(part)

        return {name for residual, weight, _ in self.parts for node in (residual, weight) for name in names(node)}
