"""The unit of an expression, where it follows from the labels of `[units]`. Nothing is converted or multiplied."""

from collections.abc import Mapping

from swarmdist.problem.arithmetic import function_of
from swarmdist.problem.designs import stem_of
from swarmdist.problem.expression import Expression
from swarmdist.problem.syntax import Node


def unit_of(node: Node, units: Mapping[str, str], defined: Mapping[str, Expression]) -> str:
    """The unit of a tree's value, or an empty text if it is not known."""
    if node.kind == "name":
        if stated := units.get(stem_of(node.value)):  # the stem is the name without its case
            return stated
        return unit_of(defined[node.value].tree, units, defined) if node.value in defined else ""
    known = {unit_of(part, units, defined) for part in _parts_of_same_unit(node)} - {""}
    return known.pop() if len(known) == 1 else ""


def _parts_of_same_unit(node: Node) -> tuple[Node, ...]:
    if node.kind in ("index", "negate"):
        return node.parts[:1]
    if node.kind == "array" or node.is_sum:
        return node.parts
    first = function_of(node).unit_from
    return () if first is None else node.parts[first:]
