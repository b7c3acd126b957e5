"""`min_gain`: the least improvement that matters to the user. It is an amount, or a share such as "0.01%"."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from swarmdist.errors import InputError, shorten
from swarmdist.record.simulation import Improvement


def _parsed(given: Any) -> tuple[float, bool]:
    """Its size, and whether that is a share."""
    text = str(given).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise InputError(f'expected an amount such as 0.5, or a share such as "0.01%", not {shorten(repr(given), 40)}.')
    return (size / 100, True) if text.endswith("%") else (size, False)


def _checked(given: Any) -> float | str:
    size, is_share = _parsed(given)
    return str(given).strip() if is_share else size


MinGain = Annotated[float | str, BeforeValidator(_checked)]


def last_gain(improvements: Sequence[Improvement], min_gain: float | str | None) -> Improvement:
    """The improvement since which all later ones together have gained less than `min_gain`."""
    since = latest = improvements[-1]
    if min_gain is None:
        return latest
    size, is_share = _parsed(min_gain)
    amount = size * abs(latest.objective) if is_share else size
    for step in reversed(improvements):
        if abs(step.objective - latest.objective) >= amount:
            break
        since = step
    return since
