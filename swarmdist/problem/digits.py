"""Numbers with the digits that a reader can use."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmdist.problem.wording import NEGLIGIBLE, number, rounded_estimate

_FINEST_PLAIN_ERROR = 1e-7  # a smaller one would need more than 8 decimals
_UNSEEN = 1e-3  # of a figure: a smaller error does not show in three digits


def _is_plain(size: float) -> bool:
    """Whether a number of this size is written without an exponent."""
    return 1e-3 <= size < 1e9


def rounded(value: Any, digits: int = 4) -> str:
    """A number to so many significant digits, though its whole part keeps all that it has."""
    if isinstance(value, complex):
        return f"{value:.{digits}g}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return number(value)
    if not _is_plain(abs(value)):
        return f"{value + 0:.{digits}g}"  # the sum turns -0 into 0
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def plus_minus(value: float, error: float | None) -> str:
    """An estimate to the last digit of its error, which gets two."""
    if not error or not math.isfinite(error):
        return rounded(value)
    if _is_plain(max(abs(value), error)) and error >= _FINEST_PLAIN_ERROR:
        return format(rounded_estimate(value, error), ",.2uf").replace("+/-", " ± ")
    if error >= NEGLIGIBLE * abs(value):
        value = rounded_estimate(value, error).nominal_value
    return f"{value:.8g} ± {error:.2g}"


def estimate(value: float, error: float, sign: str = "", unit: str = "") -> str:
    """A model's figure to at most three digits, and no more than its error leaves. A `sign` of "+" is always shown."""
    if error > abs(value):
        return f"about 0 ± {rounded(error, 1)}{unit}"
    if error <= _UNSEEN * abs(value):
        return f"{value:{sign}.3g}{unit}"
    last_place = math.floor(math.log10(error))
    digits = math.floor(math.log10(abs(value))) - last_place + 1
    text = rounded(round(value, -last_place), digits)
    return f"{sign if value > 0 else ''}{text} ± {rounded(float(f'{error:.1g}'), 1)}{unit}"


def percent(share: float) -> str:
    """A share in per cent, with one decimal if it is below 1,000%."""
    return f"{share:,.1%}" if abs(share) < 10 else f"{share:,.0%}"


def span(values: Sequence[Any], digits: int = 4) -> str:
    """One value, or the range of many: the elements of arrays, the cases. Of complex values it is their sizes."""
    if len(values) == 1 and not np.ndim(values[0]):
        return rounded(np.asarray(values[0]).item(), digits)
    flat = np.concatenate([np.ravel(value) for value in values])
    if flat.dtype.kind in "OU":
        distinct_texts = list(dict.fromkeys(map(str, flat)))
        return number(distinct_texts)
    if np.iscomplexobj(flat):
        return f"sizes {_range(np.abs(flat), digits)}"
    return _range(flat.astype(float), digits)


def _range(values: Any, digits: int) -> str:
    if not values.size:
        return "none"
    low = rounded(float(np.nanmin(values)), digits)
    high = rounded(float(np.nanmax(values)), digits)
    return low if low == high else f"{low} to {high}"
