"""The ways in which people and instruments write that there is no value."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

_WORD = re.compile(
    r"[-–—?.*]*|[-+]?(?:nan|inf(?:inity)?)|n[./]?[ad]\.?|<na>|nat|none|null|missing|no data"
    r"|err(?:or)?|fail(?:ed)?|diverged"
    r"|#[\w/]+[!?]|#n/?[avd]|#{2,}",  # the errors of spreadsheets
    re.IGNORECASE,
)
# Three like digits or more, the ends of 16 and 32 bits, a logger's overflow, and huge round numbers.
_CODE = re.compile(r"-?(?:99\.9+|[6-9]99+(?:\.9+)?|([78])\1{2,}|3276[78]|65535|2\.14748e\+09)|-99")
_HUGE_CODE = re.compile(r"-?(?:1|9\.9+\d*|1\.79769|3\.40282)e\+\d+")
_LEAST_CODE, _SURELY_HUGE = 99, 1e9
APART, _HUGE_APART = 5, 100  # spreads of the other values; and times more for a power of ten, which may be real


def is_gap(cell: str) -> bool:
    return bool(_WORD.fullmatch(cell))


def declared(values: NDArray[np.float64], codes: Collection[float]) -> NDArray[np.bool_]:
    """Which values are one of some codes. Single precision may have rounded them."""
    found = np.zeros(values.shape, dtype=bool)
    with np.errstate(over="ignore"):
        for code in codes:
            found |= (values == code) | (values == np.float32(code))
    return found


def looks_made_up(value: float) -> bool:
    return abs(value) >= _LEAST_CODE and bool(_CODE.fullmatch(text := f"{value:g}") or _HUGE_CODE.fullmatch(text))


def likely_codes(values: NDArray[np.float64]) -> list[float]:
    """Those of some finite values that look made up, such as -9999, and stand far from all the others."""
    distinct = np.unique(values)
    ends = dict.fromkeys([*distinct[:3].tolist(), *distinct[-3:].tolist()])
    made_up = list(filter(looks_made_up, ends))
    others = distinct[~np.isin(distinct, made_up)]
    if not others.size:
        return [own for own in made_up if own < 0 or own >= _SURELY_HUGE]
    found = []
    for own in sorted(made_up, key=abs):
        reach = APART * max(np.ptp(others), np.abs(others).max() / len(others))
        if _HUGE_CODE.fullmatch(f"{own:g}"):
            reach *= _HUGE_APART
        if np.abs(others - own).min() > reach or (own < 0 <= others.min() and len(others) > 2):
            found.append(own)
        else:
            others = np.append(others, own)
    return found
