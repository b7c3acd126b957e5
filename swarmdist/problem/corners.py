"""The parts that may be made of a design, whose variables have tolerances. A corner has each at one of its ends."""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import flatten, stem_of
from swarmdist.problem.variables import Design, Toleranced

Signs = Mapping[str, int]  # by column: -1 or 1
NOISY_CORNERS = (
    "one noisy result cannot show that a corner passes, so no variable may have a tolerance. Drop those, and let the "
    "simulator draw the part's sizes."
)
_MISPRINTED = 0.1  # of a tolerance: by so much a deck may round a part
_CELLS = 8  # of a tolerance. Designs in one cell share their worst corners: exactness against time


class Corners:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self.columns = {
            name: own for name, own in codec.stated.items() if isinstance(own, Toleranced) and own.has_tolerance
        }
        for name, variable in self.columns.items():
            for value in (float(codec.columns[name].value(end)) for end in (0.0, 0.5, 1.0)):
                reach = variable.reach(value)
                if abs(codec.written(name, value + reach) - codec.written(name, value) - reach) > _MISPRINTED * reach:
                    place = "variables", stem_of(name)
                    raise InputError("its placeholder's format cannot print its tolerance. Print more digits.", place)

    def __bool__(self) -> bool:
        return bool(self.columns)

    def part(self, x: Design, signs: Signs) -> Design:
        """As the deck prints it. A variable that plays no part stays at rest."""
        values, resting = flatten(x), self._codec.resting(x) if self._codec.conditions else ()
        for name in (name for name in signs if name not in resting):
            variable, value = self.columns[name], values[name]
            moved = float(f"{value + signs[name] * variable.reach(value):.15g}")
            values[name] = self._codec.written(name, min(max(moved, variable.low), variable.high))
        return self._codec.gathered(values)

    def label(self, x: Design, part: Design) -> str:
        """Such as `t- w+ skin+-+`."""
        own, other = flatten(x), flatten(part)
        stems = dict.fromkeys(stem_of(name) for name in self.columns)
        marks = ("".join("=+-"[int(np.sign(other[c] - own[c]))] for c in self._codec.layout[stem]) for stem in stems)
        return " ".join(map(str.__add__, stems, marks))


class CheapCorners:
    """Finds the corners at which some cheap rows are worst."""

    def __init__(self, corners: Corners, names: Collection[str], rows: Callable[[Design], Sequence[float]]) -> None:
        """`names` are the variables that the rows may depend on."""
        self._corners, self._rows = corners, rows
        self.columns = [column for column in corners.columns if stem_of(column) in names]
        self._patterns = functools.lru_cache(maxsize=64)(self._find)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_patterns": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _patterns=functools.lru_cache(maxsize=64)(self._find))

    def parts(self, x: Design) -> list[Design]:
        values = flatten(x)
        for name in self.columns:
            variable, value = self._corners.columns[name], values[name]
            if cell := variable.reach(2.0 ** math.frexp(value)[1] * bool(value)) / _CELLS:
                values[name] = round(value / cell) * cell
        return [self._corners.part(x, signs) for signs in self._patterns(tuple(values.items()))]

    def _find(self, values: tuple[tuple[str, Any], ...]) -> list[Signs]:
        """Rows whose worst corners do not contradict each other share one."""
        x = self._corners._codec.gathered(dict(values))
        ends = [self._rows(self._corners.part(x, {name: sign})) for name in self.columns for sign in (-1, 1)]
        if len(set(map(len, ends))) > 1:
            ends = [[max(own, default=0.0)] for own in ends]
        table = np.nan_to_num(np.array(ends), nan=np.inf)
        patterns: list[Any] = []
        for signs in np.unique((table[1::2] > table[::2]) * 1 - (table[1::2] < table[::2]), axis=1).T:
            if (shared := next((own for own in patterns if (own * signs >= 0).all()), None)) is not None:
                shared[signs != 0] = signs[signs != 0]
            else:
                patterns.append(signs.copy())
        return [{name: sign for name, sign in zip(self.columns, own.tolist(), strict=True) if sign} for own in patterns]
