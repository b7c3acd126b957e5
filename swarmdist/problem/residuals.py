"""Recognising residuals: the differences, under a square, an abs() or a norm(), by which a fit is judged."""

from collections.abc import Iterable, Iterator

from swarmdist.errors import EvaluationError, shorten
from swarmdist.problem.arithmetic import function_of
from swarmdist.problem.axes import shape, size
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.syntax import Node, walk


def is_loss(node: Node) -> bool:
    """Whether a node measures how far its argument is from 0: a power, abs() or norm()."""
    return node.kind == "power" or function_of(node).is_loss


def is_residual(node: Node) -> bool:
    """Whether a node that stands under a loss is a residual: a sum or a difference, but not of elementwise losses."""
    return node.is_sum and not any(is_loss(part) and not function_of(part).reduces for part in node.parts)


def comparisons(tree: Node, definitions: Definitions) -> Iterator[tuple[Node, Node]]:
    """Each simulated part of a tree that is held against a constant array, with that array. The innermost come first.

    A difference compares with any array. A quotient does so only with `data`, since other divisors are scales.
    """
    for chain in walk(tree):
        if chain.kind != "chain" or {"-", "/"}.isdisjoint(chain.value):
            continue
        parts = [Expression.of(part) for part in chain.parts]
        simulated = [part for part in parts if definitions.outputs(part.names)]
        if not simulated:
            continue
        for part in parts:
            is_compared = chain.is_sum or bool(definitions.reach(part.names) & definitions.data)
            if is_compared and size(definitions.constant(part)) > 1:
                yield simulated[0].tree, part.tree


class StretchGuard:
    """Refuses a residual in which a simulated curve of one value would be stretched over many measurements.

    Elsewhere an array of one value serves as a number, since that is how a table of one row is read.
    """

    def __init__(self, definitions: Definitions, expressions: Iterable[Expression]) -> None:
        trees = [tree for tree in map(definitions.inline, expressions) if tree is not None]
        losses = dict.fromkeys(node for tree in trees for node in walk(tree) if is_loss(node))
        pairs = dict.fromkeys(pair for loss in losses for pair in comparisons(loss, definitions))
        self._pairs: list[tuple[Expression, str, int]] = []  # a curve, and the text and length of its measurements
        for curve, constant in pairs:
            measured = Expression.of(constant)
            self._pairs.append((Expression.of(curve), measured.text, size(definitions.constant(measured))))

    def check(self, scope: Scope) -> None:
        for curve, measured, count in self._pairs:
            value = curve(scope)
            if shape(value) and size(value) == 1:
                raise EvaluationError(
                    f"'{shorten(curve.text, 40)}' has 1 value, and '{shorten(measured, 40)}' has {count:,}. Have the "
                    "simulator give the whole curve. If its one value is meant for all, index it with [0]."
                )
