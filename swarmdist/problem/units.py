"""The unit of an expression, where it follows from the labels of `[units]`. Nothing is converted or multiplied."""

from collections.abc import Mapping

from swarmdist.problem.designs import stem_of
from swarmdist.problem.expression import Expression
from swarmdist.problem.syntax import Node

_KEEPING = ("abs", "max", "min", "mean", "sum", "norm", "hypot", "diff", "real", "imag", "round", "floor", "ceil")


def unit_of(node: Node, units: Mapping[str, str], defined: Mapping[str, Expression]) -> str:
    """Empty if it is not known."""
    if node.kind == "name":
        stem = stem_of(node.value)  # without its case
        return units.get(stem) or (unit_of(defined[node.value].tree, units, defined) if node.value in defined else "")
    if node.kind in ("index", "negate"):
        parts = node.parts[:1]
    elif node.kind == "call" and node.value in ("interp", "where"):
        parts = node.parts[2 if node.value == "interp" else 1 :]
    elif node.kind == "array" or (node.kind == "chain" and node.value[0] in "+-"):
        parts = node.parts
    else:
        parts = node.parts if node.kind == "call" and node.value in _KEEPING else ()
    found = {unit_of(part, units, defined) for part in parts} - {""}
    return found.pop() if len(found) == 1 else ""
