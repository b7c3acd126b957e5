"""Whether an operation rises or falls with one of its parts."""

import math
from collections.abc import Callable

from swarmdist.problem.arithmetic import function_of
from swarmdist.problem.syntax import Node

RISES = 1
FALLS = -1
UNSURE = 0


def monotonic(node: Node, place: int, sign_of: Callable[[int], int], clear_of_zero: bool = False) -> int:
    """`RISES`, `FALLS` or `UNSURE`: what `node` does as its part at `place` rises, and the other parts stay.

    `sign_of` gives the sign of the part at another place, or 0 if that is not known. Quotients and powers turn at 0, so
    they count only if the caller keeps the part `clear_of_zero`: a divisor on one side of it, and a base above it.
    """
    if node.kind == "negate":
        return FALLS
    if node.kind == "call":
        return RISES if function_of(node).rises else UNSURE
    if node.kind == "power":
        return sign_of(1) if clear_of_zero and place == 0 else UNSURE
    if node.kind != "chain":
        return UNSURE
    symbol = node.symbols[place]
    if node.is_sum:
        return FALLS if symbol == "-" else RISES
    if symbol == "/" and not clear_of_zero:
        return UNSURE
    sign = math.prod([sign_of(other) for other in range(len(node.parts)) if other != place])
    return -sign if symbol == "/" else sign
