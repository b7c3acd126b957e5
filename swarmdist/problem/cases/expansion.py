"""Writing a problem's expressions out over its cases, so that they are ordinary ones in names such as `gain["hot"]`.

A reduction acts within each case if its argument has elements there, and else across the cases. The outermost
reductions of an objective act on both. So the result depends on which outputs are arrays.

A tree is first `marked`, which settles where each reduction acts, and is then written out `at` each case.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from swarmdist.diagnostics import Diagnostic, Topic, distinct
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.arithmetic import function_of
from swarmdist.problem.axes import rank_of, shape
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression
from swarmdist.problem.monotonic import RISES, UNSURE, monotonic
from swarmdist.problem.syntax import Node, spell, walk

_ACROSS = "across"  # a call that marks its one part, a reduction, as acting across the cases


def in_case(name: str, case: str) -> str:
    """The flat name of a value in one case."""
    return f"{name}[{json.dumps(case, ensure_ascii=False)}]"


def _holds_across(node: Node) -> bool:
    """Whether a marked tree has a reduction across the cases anywhere."""
    return any(inner.is_call(_ACROSS) for inner in walk(node))


def _acts_on_curves(node: Node) -> bool:
    return function_of(node).curve_from is not None


def _reduces_all(node: Node) -> bool:
    """Whether a node makes one number of all the elements of its arguments."""
    return node.is_call("size") or (function_of(node).reduces and not _acts_on_curves(node))


def _has_text_key(node: Node) -> bool:
    """Whether a node has the form `a["text"]`, which may pick a case."""
    return node.kind == "index" and node.value == (None,) and node.parts[1].kind == "text"


def _rank_of_constant(value: Any) -> int:
    """The number of axes of a constant. A table has one more than its entries."""
    if isinstance(value, dict):
        return 1 + max(map(_rank_of_constant, value.values()))
    return rank_of(shape(value))


class Expansion:
    """Writes trees out over the cases. Its `definitions` gain each flat name as it is first used."""

    def __init__(self, stated: Definitions, ranks: Mapping[str, int]) -> None:
        """`ranks` has the number of axes of each output that is known to be an array."""
        self.cases = list(stated.cases)
        self.definitions = stated.without_cases()
        self.origins: dict[str, tuple[str, str]] = {}  # of each flat output: its name and its case
        self.warnings: list[Diagnostic] = []
        self._stated = stated
        self._ranks = ranks
        self._hoisted: dict[Node, Node] = {}  # the name that stands for each reduction across the cases

    def varies(self, node: Node) -> bool:
        """Whether a marked tree has a value for each case."""
        if node.kind != "name":
            return not node.is_call(_ACROSS) and any(map(self.varies, node.parts))
        is_flat = node.value in self.origins or self.definitions.defines(node.value)
        return not is_flat and self._stated.differs_by_case(node.value)

    def _is_number_by_case(self, node: Node) -> bool:
        """Whether a marked tree is one number in each case."""
        return self.varies(node) and not self._rank(node)

    def marked(self, node: Node, outermost: bool = False) -> Node:
        """A tree with each pick of a case made, and each reduction across the cases marked.

        A node is `outermost` in an objective if no reduction and no pick stands above it.
        """
        if node.kind == "name" and self._must_be_inlined(node):
            return self.marked(self._stated.expressions[node.value].tree, outermost)
        reduces = _reduces_all(node)
        may_pick = _has_text_key(node)
        are_parts_outermost = outermost and not reduces and not may_pick
        node = node.with_parts([self.marked(part, are_parts_outermost) for part in node.parts])
        if may_pick and self.varies(node.parts[0]):
            return self._picked(node.parts[0], case=node.parts[1].value)
        if reduces and self.varies(node):
            is_of_one_number = len(node.parts) == 1 and not self._rank(node.parts[0])
            if outermost or is_of_one_number:
                return Node("call", _ACROSS, (node,))
        first_curve = function_of(node).curve_from
        if first_curve is not None:
            return node.with_parts([*node.parts[:first_curve], *map(self._as_curve, node.parts[first_curve:])])
        if node.kind in ("chain", "compare"):
            self._warn_of_lists(node)
        return node

    def _must_be_inlined(self, name: Node) -> bool:
        """Whether a name is a definition whose meaning depends on where it stands."""
        if not self.varies(name):
            return False
        nodes = (node for _, expression in self._stated.plan([name.value]) for node in walk(expression.tree))
        return any(node.kind == "text" or _reduces_all(node) or _acts_on_curves(node) for node in nodes)

    def note_spreads(self, objective: Node, sides: Sequence[Node]) -> None:
        """Note a part of an objective that the `sides` of the constraints have too, where it means something else.

        So `max(gain) - min(gain)` is taken over all cases at once in the one, and within each case in the others.
        """
        within_cases = {node for side in sides for node in walk(self.marked(side))}
        for node in self._outermost_parts(objective):
            in_each = self.marked(node)
            reductions = [part for part in walk(self.marked(node, outermost=True)) if part.is_call(_ACROSS)]
            is_spread = len(reductions) > 1 or any(each.parts[0].is_call("std") for each in reductions)
            if in_each in within_cases and self.varies(in_each) and is_spread and not node.is_call("max", "min"):
                name = shorten(spell(node), 50)
                text = (
                    f"'{name}' is taken within each case in a constraint, but across all cases in the objective. Say "
                    f"how its cases combine there, as in max({name})."
                )
                self.warnings = distinct([*self.warnings, Diagnostic(Topic.SPREAD_OVER_CASES, text, spell(node))])
                return

    def _outermost_parts(self, node: Node) -> Iterator[Node]:
        """A tree, and each part of it that no reduction stands above."""
        yield node
        if node.kind == "name" and node.value in self._stated.expressions:
            yield from self._outermost_parts(self._stated.expressions[node.value].tree)
        elif not _reduces_all(node) and not _has_text_key(node):
            for part in node.parts:
                yield from self._outermost_parts(part)

    def _picked(self, node: Node, case: str) -> Node:
        if case not in self._stated.cases:
            raise InputError(f"there is no case '{case}'. {suggest(case, self.cases)}")
        return self.at(node, case)

    def _as_curve(self, node: Node) -> Node:
        """The argument of a function of curves. A number in each case makes a curve over the cases."""
        if not self._is_number_by_case(node):
            return node
        return Node("array", parts=tuple(self.at(node, case) for case in self.cases))

    def _warn_of_lists(self, operation: Node) -> None:
        """Warn if a number in each case meets a constant list that is as long as the cases are many."""
        numbers = list(filter(self._is_number_by_case, operation.parts))
        if not numbers:
            return
        for part in operation.parts:
            if part.kind == "text" or self.varies(part) or _holds_across(part):
                continue
            value = self.definitions.constant(Expression.of(part))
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
        """The number of axes that a tree's value has in one case."""
        if node.kind == "name":
            return self._rank_of_name(node.value)
        if _reduces_all(node) or node.is_call(_ACROSS, "corr"):
            return 0
        ranks = list(map(self._rank, node.parts))
        if node.kind == "index":  # each key takes an axis away, and an array of keys brings its own
            key_count = node.value.count(None)
            return max(ranks[0] - key_count, 0) + max(ranks[1:], default=0)
        if node.is_call("trapezoid"):
            return max(ranks[0] - 1, 0)
        if node.is_call("interp"):
            return max(ranks[0], ranks[-1] - 1)
        if node.kind == "array" and len(node.parts) > 1:
            return max(1, *ranks)
        return max(ranks, default=0)

    def at(self, node: Node, case: str) -> Node:
        """A marked tree in one case, in flat names."""
        if node.is_call(_ACROSS):
            return self._hoist(node)
        if node.parts:
            return node.with_parts([self.at(part, case) for part in node.parts])
        if node.kind == "name" and self.varies(node):
            return Node("name", self._define_flat(node.value, case))
        return node

    def _define_flat(self, name: str, case: str) -> str:
        """Make known what a name means in one case, and return its flat name."""
        flat_name = in_case(name, case)
        if name in self._stated.varying:
            self.definitions.constants[flat_name] = self._stated.cases[case][name]
        elif name not in self._stated.expressions:
            self.origins[flat_name] = name, case
        elif not self.definitions.defines(flat_name):
            stated = self._stated.expressions[name]
            self.definitions.add(flat_name, Expression(stated.text, self.at(stated.tree, case)))
        return flat_name

    def _hoist(self, across: Node) -> Node:
        """A name for a reduction across the cases. As a definition it is computed once, however many refer to it."""
        if across in self._hoisted:
            return self._hoisted[across]
        (call,) = across.parts
        arguments = []
        for part in call.parts:
            cases = self.cases if self.varies(part) else self.cases[:1]
            arguments += [self.at(part, case) for case in cases]
        if call.value == "size":  # which takes one argument
            arguments = [Node("array", parts=tuple(arguments))]
        text = spell(call).replace(f"{_ACROSS}(", "(")
        name = text + " " * len(self._hoisted)  # the spaces keep it unique, and do not show in a message
        self.definitions.add(name, Expression(text, call.with_parts(arguments)))
        self._hoisted[across] = Node("name", name)
        return self._hoisted[across]

    def worst_case(self, node: Node, upper: bool = True) -> Node | None:
        """A tree whose largest value over the cases, or else least, is that of a marked one; None if there is none."""
        extreme = "max" if upper else "min"
        if node.is_call(_ACROSS):
            (call,) = node.parts
            if call.value != extreme:
                return None
            return self.worst_case(call, upper) or call
        holders = [place for place, part in enumerate(node.parts) if _holds_across(part)]
        if not holders:
            return node
        if node.is_call(extreme):
            return node.with_parts([self.worst_case(part, upper) or part for part in node.parts])
        if len(holders) > 1 or self.varies(node):
            return None
        return self._worst_case_through(node, holders[0], upper)

    def _worst_case_through(self, node: Node, place: int, upper: bool) -> Node | None:
        """`worst_case` of an operation in which only the part at `place` reaches across the cases."""
        direction = monotonic(node, place, lambda other: self._sign(node.parts[other]))
        if direction == UNSURE:
            return None
        inner = self.worst_case(node.parts[place], upper if direction == RISES else not upper)
        if inner is None:
            return None
        return node.with_parts([*node.parts[:place], inner, *node.parts[place + 1 :]])

    def _sign(self, node: Node) -> int:
        """The sign of a constant, or 1 for a variable whose range is positive. 0 if it is not sure."""
        if node.kind == "name" and node.value in self._stated.variables:
            ranges = [element.ends for element in self._stated.variables[node.value].elements]
            return 1 if all(ends is not None and ends[0] > 0 for ends in ranges) else 0
        value = self.definitions.constant(Expression.of(node))
        if not isinstance(value, int | float):
            return 0
        if value > 0:
            return 1
        return -1 if value < 0 else 0
