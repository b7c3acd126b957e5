"""Writing a problem's expressions out over its cases, so that they are ordinary ones in names such as `gain["hot"]`.

A reduction acts within each case if its argument has elements there, and else across the cases. The outermost
reductions of an objective act on both. So the result depends on which outputs are arrays.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from swarmdist.diagnostics import Diagnostic, Topic, distinct
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.arithmetic import REDUCTIONS
from swarmdist.problem.axes import rank_of, shape
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.syntax import Node, spell, walk

_ACROSS = "across"  # a call that marks its one part, a reduction, as acting across the cases
_CURVES = {"diff": 0, "trapezoid": 0, "interp": 1}  # the first of their arguments that is a curve
_OVER_ALL = (*(name for name in REDUCTIONS if name not in _CURVES), "size")
_RISING = ("sqrt", "log", "log10", "log2", "exp")


def in_case(name: str, case: str) -> str:
    return f"{name}[{json.dumps(case, ensure_ascii=False)}]"


def _is_across(node: Node) -> bool:
    return node.kind == "call" and node.value == _ACROSS


def _rank_of_constant(value: Any) -> int:
    """A table has one axis more than its entries."""
    if isinstance(value, dict):
        return 1 + max(map(_rank_of_constant, value.values()))
    return rank_of(shape(value))


class Expansion:
    """`definitions` gains each flat name as it is first used."""

    def __init__(self, stated: Definitions, ranks: Mapping[str, int]) -> None:
        """`ranks` has the number of axes of each output that is known to be an array."""
        self._stated, self._ranks, self.cases = stated, ranks, list(stated.cases)
        self.definitions = stated.without_cases()
        self.origins: dict[str, tuple[str, str]] = {}  # of each flat output: its name and its case
        self.warnings: list[Diagnostic] = []
        self._hoisted: dict[Node, Node] = {}

    def varies(self, node: Node) -> bool:
        """Whether a marked tree has a value for each case."""
        if node.kind == "name":
            stated = self._stated
            return (
                node.value not in self.origins
                and bool(stated.outputs([node.value]) or stated.reach([node.value]) & stated.varying)
                and not self.definitions.defines(node.value)
            )
        return not _is_across(node) and any(map(self.varies, node.parts))

    def marked(self, node: Node, outermost: bool = False) -> Node:
        """With each pick of a case made, and each reduction across them marked. It is `outermost` in an objective."""
        if node.kind == "name" and self._has_structure(node):
            return self.marked(self._stated.expressions[node.value].tree, outermost)
        reduces = node.kind == "call" and node.value in _OVER_ALL
        picks = node.kind == "index" and node.value == (None,) and node.parts[1].kind == "text"
        parts = tuple(self.marked(part, outermost and not (reduces or picks)) for part in node.parts)
        node = replace(node, parts=parts)
        if picks and self.varies(parts[0]):
            if (case := parts[1].value) not in self._stated.cases:
                raise InputError(f"there is no case '{case}'. {suggest(case, self.cases)}")
            return self.at(parts[0], case)
        if reduces and self.varies(node) and (outermost or not (parts[1:] or self._rank(parts[0]))):
            return Node("call", _ACROSS, (node,))
        if node.kind == "call" and node.value in _CURVES:
            return replace(
                node,
                parts=tuple(
                    self._as_curve(part) if place >= _CURVES[node.value] else part for place, part in enumerate(parts)
                ),
            )
        self._doubt_lists(node)
        return node

    def _has_structure(self, name: Node) -> bool:
        """Whether it is a definition whose meaning depends on where it stands."""
        trees = (expression.tree for _, expression in self._stated.plan([name.value]))
        own = (each for tree in trees for each in walk(tree))
        return self.varies(name) and any(
            n.kind == "text" or (n.kind == "call" and n.value in (*_OVER_ALL, *_CURVES)) for n in own
        )

    def _as_curve(self, part: Node) -> Node:
        is_over_cases = self.varies(part) and not self._rank(part)
        return Node("array", parts=tuple(self.at(part, case) for case in self.cases)) if is_over_cases else part

    def _doubt_lists(self, node: Node) -> None:
        numbers = [part for part in node.parts if self.varies(part) and not self._rank(part)]
        for part in node.parts if numbers and node.kind in ("chain", "compare") else ():
            if part.kind == "text" or self.varies(part) or any(map(_is_across, walk(part))):
                continue
            value = self.definitions.constant(Expression(spell(part), part))
            if len(self.cases) > 1 and shape(value) == (len(self.cases),):
                text = (
                    f"'{shorten(spell(part), 40)}' has as many values as there are cases. In every case, "
                    f"'{shorten(spell(numbers[0]), 40)}' is combined with all of those values. If you mean one value "
                    "for each case, make it a constant of the cases."
                )
                self.warnings = distinct([*self.warnings, Diagnostic(Topic.LIST_OVER_CASES, text, spell(part))])

    def _rank_of_name(self, flat_name: str) -> int:
        name = self.origins[flat_name][0] if flat_name in self.origins else flat_name
        stated = self._stated
        if name in stated.varying:
            return max(_rank_of_constant(constants[name]) for constants in stated.cases.values())
        for known in (stated, self.definitions):
            if name in known.expressions:
                return self._rank(known.expressions[name].tree)
            if name in known.constants:
                return _rank_of_constant(known.constants[name])
        if name in stated.variables:
            return rank_of((stated.variables[name].length or 1,))
        return self._ranks.get(name, 0)

    def _rank(self, node: Node) -> int:
        """The number of axes that its value has in one case."""
        if node.kind == "name":
            return self._rank_of_name(node.value)
        ranks = list(map(self._rank, node.parts))
        if node.kind == "index":
            return max(ranks[0] - node.value.count(None), 0) + max(ranks[1:], default=0)
        if node.kind == "call" and node.value in (*_OVER_ALL, _ACROSS, "trapezoid", "interp"):
            return {"trapezoid": max(ranks[0] - 1, 0), "interp": max(ranks[0], ranks[-1] - 1)}.get(node.value, 0)
        return max(ranks, default=0) or int(node.kind == "array" and len(node.parts) > 1)

    def at(self, node: Node, case: str) -> Node:
        """A marked tree in one case."""
        if _is_across(node):
            return self._hoist(node)
        if node.kind != "name":
            return replace(node, parts=tuple(self.at(part, case) for part in node.parts)) if node.parts else node
        if not self.varies(node):
            return node
        name, flat, stated = node.value, in_case(node.value, case), self._stated
        if name in stated.varying:
            self.definitions.constants[flat] = stated.cases[case][name]
        elif name not in stated.expressions:
            self.origins[flat] = name, case
        elif not self.definitions.defines(flat):
            self.definitions.add(
                flat, Expression(stated.expressions[name].text, self.at(stated.expressions[name].tree, case))
            )
        return Node("name", flat)

    def _hoist(self, across: Node) -> Node:
        """As a definition, so that it is computed once however many cases refer to it."""
        if across not in self._hoisted:
            (call,) = across.parts
            parts = [
                self.at(part, case) for part in call.parts for case in self.cases[: None if self.varies(part) else 1]
            ]
            whole = (
                Node("call", "size", (Node("array", parts=tuple(parts)),))
                if call.value == "size"
                else replace(call, parts=tuple(parts))
            )
            name = f"{spell(call)}{' ' * len(self._hoisted)}".replace(f"{_ACROSS}(", "(")
            self.definitions.add(name, Expression(name.strip(), whole))
            self._hoisted[across] = Node("name", name)
        return self._hoisted[across]

    def worst_case(self, node: Node, upper: bool = True) -> Node | None:
        """A tree whose largest value over the cases, or else least, is that of a marked one; None if there is none."""
        holders = [place for place, part in enumerate(node.parts) if any(map(_is_across, walk(part)))]
        if _is_across(node):
            own = node.parts[0]
            return (self.worst_case(own, upper) or own) if own.value == ("max" if upper else "min") else None
        if not holders:
            return node
        if node.kind == "call" and node.value == ("max" if upper else "min"):
            return replace(node, parts=tuple(self.worst_case(part, upper) or part for part in node.parts))
        place, *others = holders
        if others or self.varies(node) or (direction := self._direction(node, place)) is None:
            return None
        inner = self.worst_case(node.parts[place], upper == direction)
        return inner and replace(node, parts=(*node.parts[:place], inner, *node.parts[place + 1 :]))

    def _direction(self, node: Node, place: int) -> bool | None:
        """Whether a node rises with one of its parts, if that is sure."""
        if node.kind == "negate" or (node.kind == "call" and node.value in _RISING):
            return node.kind != "negate"
        if node.kind != "chain":
            return None
        symbol = ("+", *node.value)[place]
        if node.value[0] in "+-":
            return symbol == "+"
        signs = [self._sign(part) for other, part in enumerate(node.parts) if other != place]
        return None if symbol == "/" or not all(signs) else bool(np.prod(signs) > 0)

    def _sign(self, node: Node) -> float:
        """0 if it is not sure."""
        if variable := self._stated.variables.get(node.value) if node.kind == "name" else None:
            return float(all(getattr(own, "low", 0) > 0 for own in variable.elements))
        value = self.definitions.constant(Expression(spell(node), node))
        return float(np.sign(value)) if isinstance(value, int | float) else 0.0
