"""The parts that may be made of a design, whose variables have tolerances. A corner has each at one of its ends."""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import flatten, stem_of
from swarmdist.problem.variables import Design, Variable

Signs = Mapping[str, int]  # by column: -1 or 1
NOISY_CORNERS = (
    "one noisy result cannot show that a corner passes, so no variable may have a tolerance. Drop those, and let the "
    "simulator draw the part's sizes."
)
_MISPRINTED = 0.1  # of a tolerance: by so much a deck may round a part
_CELLS = 8  # of a tolerance. Designs in one cell share their worst corners: exactness against time
_CELLS_KEPT = 64  # the worst corners of so many are remembered


class Corners:
    """Makes the corners of designs. It is false if no variable has a tolerance."""

    def __init__(self, codec: Codec) -> None:
        self.codec = codec
        self.columns = {name: variable for name, variable in codec.stated.items() if variable.has_tolerance}
        for name in self.columns:
            self._check_printable(name)

    def __bool__(self) -> bool:
        return bool(self.columns)

    def _check_printable(self, name: str) -> None:
        for coordinate in (0.0, 0.5, 1.0):
            value = float(self.codec.columns[name].value(coordinate))
            reach = self.columns[name].reach(value)
            printed_reach = self.codec.written(name, value + reach) - self.codec.written(name, value)
            if abs(printed_reach - reach) > _MISPRINTED * reach:
                cause = "its placeholder's format cannot print its tolerance. Print more digits."
                raise InputError(cause, ("variables", stem_of(name)))

    def part(self, x: Design, signs: Signs) -> Design:
        """The corner of a design, as the deck prints it. An inactive variable stays as it is."""
        values = flatten(x)
        inactive = self.codec.inactive(x) if self.codec.conditions else []
        for name, sign in signs.items():
            if name not in inactive:
                values[name] = self.codec.written(name, _moved(self.columns[name], values[name], sign))
        return self.codec.gathered(values)

    def label(self, x: Design, part: Design) -> str:
        """The name of a corner of `x`, such as `t- w+ skin+-+`."""
        nominal = flatten(x)
        made = flatten(part)
        words = []
        for stem in dict.fromkeys(map(stem_of, self.columns)):
            marks = [_mark(made[column] - nominal[column]) for column in self.codec.layout[stem]]
            words.append(stem + "".join(marks))
        return " ".join(words)


def _moved(variable: Variable, value: float, sign: int) -> float:
    """A value at one end of its tolerance, though within the variable's bounds."""
    assert variable.ends is not None
    low, high = variable.ends
    moved = float(f"{value + sign * variable.reach(value):.15g}")
    return min(max(moved, low), high)


def _mark(deviation: float) -> str:
    if deviation == 0:
        return "="
    return "+" if deviation > 0 else "-"


class CheapCorners:
    """Finds the corners at which some cheap rows are worst."""

    def __init__(self, corners: Corners, names: Collection[str], rows: Callable[[Design], Sequence[float]]) -> None:
        """`names` are the variables that the rows may depend on."""
        self._corners = corners
        self._rows = rows
        self.columns = [column for column in corners.columns if stem_of(column) in names]
        self._start_cache()

    def _start_cache(self) -> None:
        self._cached_worst_signs = functools.lru_cache(maxsize=_CELLS_KEPT)(self._worst_signs)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cached_worst_signs": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_cache()

    def parts(self, x: Design) -> list[Design]:
        """The corners of a design, among which each row has its worst."""
        values = flatten(x)
        for name in self.columns:
            values[name] = _cell_centre(self._corners.columns[name], values[name])
        return [self._corners.part(x, signs) for signs in self._cached_worst_signs(tuple(values.items()))]

    def _worst_signs(self, values: tuple[tuple[str, Any], ...]) -> list[Signs]:
        """The worst corners of the design with these columns, found by moving one column at a time."""
        x = self._corners.codec.gathered(dict(values))
        rows_at_ends = [self._rows(self._corners.part(x, {name: sign})) for name in self.columns for sign in (-1, 1)]
        if len(set(map(len, rows_at_ends))) > 1:  # rows cannot be matched up, so only the largest counts
            rows_at_ends = [[max(rows, default=0.0)] for rows in rows_at_ends]
        table = np.nan_to_num(np.array(rows_at_ends), nan=np.inf)
        lowered, raised = table[::2], table[1::2]
        directions = (raised > lowered).astype(int) - (raised < lowered).astype(int)  # by column, and by cheap row
        patterns = _merged(np.unique(directions, axis=1).T)
        return [
            {name: sign for name, sign in zip(self.columns, pattern.tolist(), strict=True) if sign}
            for pattern in patterns
        ]


def _cell_centre(variable: Variable, value: float) -> float:
    """A value on a grid that is finer than its tolerance. The grid changes only at powers of 2."""
    _, exponent = math.frexp(value)
    next_power_of_two = 2.0**exponent if value else 0.0
    cell = variable.reach(next_power_of_two) / _CELLS
    return round(value / cell) * cell if cell else value


def _merged(patterns: Any) -> list[Any]:
    """Rows of signs, in which 0 means either. Those that do not contradict each other become one."""
    merged: list[Any] = []
    for signs in patterns:
        for earlier in merged:
            if (earlier * signs >= 0).all():
                earlier[signs != 0] = signs[signs != 0]
                break
        else:
            merged.append(signs.copy())
    return merged
