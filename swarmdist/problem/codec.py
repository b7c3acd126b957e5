"""Conversion between positions in the unit box and the designs that a simulator receives."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.expression import Array
from swarmdist.problem.formats import Format
from swarmdist.problem.variables import Design, Discrete, Real, Value, Variable

_TABULATED_LEVELS = 4096


def _as_written(value: float, formats: Collection[Format]) -> float:
    """The value that every format writes exactly. Rounding by one may undo that by another, so repeat."""
    for _ in formats:
        before = value
        for each in formats:
            value = each.rounded(value)
        if value == before:
            break
    return value


class _Rounded:
    """A real variable as a deck prints it: rounded, yet inside its bounds."""

    def __init__(self, name: str, variable: Real, formats: Collection[Format]) -> None:
        self.variable, self.formats = variable, sorted(formats)
        self.low, self.high = self._inward(0.0), self._inward(1.0)
        if not variable.low <= self.low < self.high <= variable.high:
            raise InputError(
                f"the format '{self.formats[-1].spec}' leaves fewer than two values in range. Print more digits.",
                ("variables", name),
            )

    def _inward(self, end: float) -> float:
        for step in (0.0, *np.geomspace(1e-16, 1.0, 160).tolist()):
            value = _as_written(self.variable.value(abs(end - step)), self.formats)
            if self.variable.low <= value <= self.variable.high:
                break
        return value

    def resolution(self) -> float:
        steps: list[float] = np.geomspace(1e-13, 1.0, 53).tolist()
        return 2 * next((s for s in steps if self.value(s) != self.low and self.value(1 - s) != self.high), 1.0)

    def round(self, value: float) -> float:
        return min(max(_as_written(value, self.formats), self.low), self.high)

    def value(self, coordinate: float) -> float:
        return self.round(self.variable.value(coordinate))


def _from_table(table: list[Value], levels: int, coordinate: float) -> Value:
    return table[int(coordinate * levels)]


class Codec:
    """Rounds as the deck does, so that what is checked and recorded is what is simulated."""

    def __init__(self, variables: Mapping[str, Variable], formats: Mapping[str, Collection[Format]]) -> None:
        self.variables = variables
        self._rounded: dict[str, _Rounded] = {}
        self._decoders: list[tuple[str, Callable[[float], Value]]] = []
        for name, variable in variables.items():
            decode: Callable[[float], Value] = variable.value
            if isinstance(variable, Real) and formats.get(name):
                self._rounded[name] = _Rounded(name, variable, formats[name])
                decode = self._rounded[name].value
            elif isinstance(variable, Discrete):
                table = [variable.level(index) for index in range(min(variable.levels, _TABULATED_LEVELS))]
                _check_printable(name, table, formats.get(name, ()))
                if len(table) == variable.levels:
                    decode = partial(_from_table, [*table, table[-1]], variable.levels)
            self._decoders.append((name, decode))

    def design(self, coordinates: list[float]) -> Design:
        """The design at a position in the unit box."""
        return {name: decode(u) for (name, decode), u in zip(self._decoders, coordinates, strict=True)}

    def resolution(self) -> Array:
        """For each variable, the least change of coordinate that is sure to survive rounding."""
        return np.array([self._rounded[name].resolution() if name in self._rounded else 0.0 for name in self.variables])

    def place(self, given: Mapping[str, Any]) -> tuple[Design, Array]:
        """The design nearest to given values, and its position. Refuses values that the variables cannot take."""
        x: Design = {}
        position = []
        for name, variable in self.variables.items():
            if name not in given:
                raise InputError(f"the design has no value for '{name}'. Add it.")
            value = given[name]
            coordinate = variable.coordinate(value) if isinstance(value, str | int | float | np.generic) else None
            if coordinate is None:
                raise InputError(f"{name} = {value!r} is not among the values that it may take.")
            if isinstance(variable, Real):
                x[name] = self._rounded[name].round(float(value)) if name in self._rounded else float(value)
            else:
                x[name] = variable.value(coordinate)
            position.append(coordinate)
        return x, np.array(position)


def _check_printable(name: str, values: list[Value], formats: Collection[Format]) -> None:
    for value in values:
        if not isinstance(value, str) and abs(_as_written(value, formats) - value) > 1e-11 * abs(value):
            raise InputError(f"its placeholder's format cannot print {value}. Print more digits.", ("variables", name))
