"""Telling the excess of a constraint from the rounding of its terms, so that a design on a limit meets it."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.problem.arithmetic import absolute, fold, function_of
from swarmdist.problem.axes import elements
from swarmdist.problem.designs import flatten
from swarmdist.problem.expression import MOST_HOPS, Expression, Scope
from swarmdist.problem.rows import Rows, as_rows
from swarmdist.problem.syntax import Node
from swarmdist.problem.variables import Design

_ROUNDING = 4 * sys.float_info.epsilon  # of the magnitude of a comparison's terms


def without_rounding(
    rows: Rows, excess: Expression, scope: Scope, defined: Mapping[str, Expression], rows_per_element: int
) -> Rows:
    """The rows of an `excess`, with 0 for those that differ from it only by the rounding of their terms."""
    try:
        with np.errstate(all="ignore"):
            magnitude = _magnitude(excess, excess.tree, scope, defined, MOST_HOPS)
    except OverflowError:
        return rows
    if isinstance(magnitude, int):  # whole numbers are exact
        return rows
    if isinstance(magnitude, float) and isinstance(rows, list):
        return [0.0 if abs(row) <= _ROUNDING * magnitude < math.inf else row for row in rows]
    magnitudes = elements(magnitude)
    if len(rows) % magnitudes.size:  # its rows are not its elements
        return rows
    if magnitudes.size > 1:
        magnitudes = np.resize(np.repeat(magnitudes, rows_per_element), len(rows))
    errors = _ROUNDING * magnitudes
    return as_rows(np.where((np.abs(rows) <= errors) & (errors < math.inf), 0.0, rows))


def _magnitude(expression: Expression, node: Node, scope: Scope, defined: Mapping[str, Expression], hops: int) -> Any:
    """The size that a node would have if none of its terms cancelled, which bounds its rounding error."""
    if node.kind == "name" and node.value in defined and hops:
        definition = defined[node.value]
        return _magnitude(definition, definition.tree, scope, defined, hops - 1)
    if node.kind == "negate":
        return _magnitude(expression, node.parts[0], scope, defined, hops)
    if node.kind == "chain":
        sizes = []
        for symbol, part in zip(node.symbols, node.parts, strict=True):
            if symbol == "/":  # a larger divisor would make the bound smaller
                sizes.append(absolute(expression.value_at(part, scope)))
            else:
                sizes.append(_magnitude(expression, part, scope, defined, hops))
        return fold(["+" if symbol == "-" else symbol for symbol in node.value], sizes)
    if node.kind == "call" and function_of(node).adds_up_terms:
        sizes = [_magnitude(expression, part, scope, defined, hops) for part in node.parts]
        return function_of(node).compute(*sizes)
    return absolute(expression.value_at(node, scope))


def is_residue(value: float, x: Design) -> bool:
    """Whether a callable's value is what rounding leaves of terms that cancel: tiny, and of three bits at most."""
    if not 0 < abs(value) < 1e-9:
        return False
    mantissa, _ = math.frexp(value)
    if not (mantissa * 8).is_integer():
        return False
    design_size = sum(abs(number) for number in flatten(x).values() if not isinstance(number, str))
    return abs(value) <= _ROUNDING * max(1.0, design_size)
