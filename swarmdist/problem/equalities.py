"""The default tolerance of an equality. It follows the size of the terms, so that their unit does not matter."""

from typing import Any, Literal

import numpy as np

from swarmdist.problem.syntax import Node

EQUALITY_TOLERANCE = 1e-4  # of the size of the terms. It is absolute where they show no size, as in `h == 0`
_FINEST = 1e-9  # of the size

# What the default follows. Stored runs keep the rule that they were made with.
Scaling = Literal["nothing", "small constants", "terms"]


def tolerance_for(size: Any, is_exact: bool) -> Any:
    """The tolerance for a constant side of some size. It is a list for an array of sizes.

    Where the arithmetic `is_exact`, nothing is gained by a wide band, and a sum of whole numbers must come out whole.
    """
    tolerance = EQUALITY_TOLERANCE * size
    if is_exact:
        tolerance = np.maximum(np.minimum(tolerance, EQUALITY_TOLERANCE), _FINEST * size)
    return np.where(size > 0, tolerance, EQUALITY_TOLERANCE).tolist()


def tolerance_tree(excess: Node, is_exact: bool) -> Node | None:
    """The same rule as an expression of the terms in an `excess`. None if it has only one, and so shows no size."""
    if not _has_terms(excess):
        return None
    size = _scaled(0.5, Node("call", "max", (_magnitude(excess),)))  # half of it stands on each side
    tolerance = _scaled(EQUALITY_TOLERANCE, size)
    if not is_exact:
        return tolerance
    capped = Node("call", "min", (tolerance, Node("number", EQUALITY_TOLERANCE)))
    return Node("call", "max", (capped, _scaled(_FINEST, size)))


def _scaled(factor: float, node: Node) -> Node:
    return Node("chain", ("*",), (Node("number", factor), node))


def _terms(node: Node) -> list[Node]:
    """The parts of a node in which something may cancel."""
    if node.kind == "chain":
        parts = [part for symbol, part in zip(node.symbols, node.parts, strict=True) if symbol != "/"]
        return [part for part in parts if part != Node("number", 0)]
    if node.kind == "negate" or node.is_call("abs", "sum", "mean"):
        return list(node.parts)
    return []


def _has_terms(node: Node) -> bool:
    terms = _terms(node)
    return (node.is_sum and len(terms) > 1) or any(map(_has_terms, terms))


def _magnitude(node: Node) -> Node:
    """The size that a node would have if none of its terms cancelled."""
    if not _has_terms(node):
        return Node("call", "abs", (node,))
    if node.kind == "negate":
        return _magnitude(node.parts[0])
    if node.kind == "call":
        return node.with_parts(map(_magnitude, node.parts))
    parts = [
        Node("call", "abs", (part,)) if symbol == "/" else _magnitude(part)
        for symbol, part in zip(node.symbols, node.parts, strict=True)
    ]
    return Node("chain", tuple("+" if symbol == "-" else symbol for symbol in node.value), tuple(parts))
