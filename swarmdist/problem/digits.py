"""Numbers with the digits that a reader can use."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmdist.problem.wording import number

_PLAIN = 1e-3, 1e9  # the sizes that are written without an exponent


def rounded(value: Any, digits: int = 4) -> str:
    """To so many significant digits, though a whole part keeps all of its own."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return f"{value:.{digits}g}" if isinstance(value, complex) else number(value)
    if not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value + 0:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def plus_minus(value: float, error: float | None) -> str:
    """An estimate to the last digit of its error, which gets two."""
    if not error or not math.isfinite(error):
        return rounded(value)
    places = 1 - math.floor(math.log10(error))
    if not _PLAIN[0] <= max(abs(value), error) < _PLAIN[1] or places > 8:
        digits = min(max(math.floor(math.log10(abs(value) or error)) + places + 1, 1), 8)
        return f"{value:.{digits}g} ± {error:.2g}"
    return " ± ".join(f"{round(own, places) + 0:,.{max(places, 0)}f}" for own in (value, error))


def percent(share: float) -> str:
    return f"{share:,.{int(abs(share) < 10)}%}"


def span(values: Sequence[Any], digits: int = 4) -> str:
    """One value, or the range of many: the elements of arrays, the cases. Of complex values it is their sizes."""
    if len(values) == 1 and not np.ndim(values[0]):
        return rounded(np.asarray(values[0]).item(), digits)
    flat = np.concatenate([np.ravel(own) for own in values])
    if flat.dtype.kind in "OU":
        return number(list(dict.fromkeys(map(str, flat))))
    sizes = np.abs(flat) if np.iscomplexobj(flat) else flat.astype(float)
    ends = (rounded(float(end(sizes)), digits) for end in (np.nanmin, np.nanmax)) if sizes.size else ["none"]
    return "sizes " * np.iscomplexobj(flat) + " to ".join(dict.fromkeys(ends))
