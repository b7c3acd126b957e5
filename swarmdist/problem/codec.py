"""Conversion between positions in the unit box and the designs that a simulator receives."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.axes import Array
from swarmdist.problem.conditions import Conditions
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import column_names, columns, flatten, stem_of
from swarmdist.problem.formats import Format
from swarmdist.problem.variables import Design, Discrete, Ordinal, Real, Toleranced, Value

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
                ("variables", stem_of(name)),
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
    """Rounds as the deck does, so that what is checked and recorded is what is simulated.

    The `axes` of the box are the columns, but for those that can take only one value. They are narrowed by their
    tolerances.
    """

    def __init__(self, definitions: Definitions, formats: Mapping[str, Collection[Format]]) -> None:
        """`formats` are by column."""
        self.variables = variables = definitions.variables
        self.stated, self._formats = columns(variables), formats
        self.columns = {
            name: own.narrowed() if isinstance(own, Toleranced) else own for name, own in self.stated.items()
        }
        self.conditions = Conditions(definitions)
        self._rounded: dict[str, _Rounded] = {}
        self._fixed: dict[str, Value] = {}
        self._decoders: list[tuple[str, Callable[[float], Value]]] = []
        for name, variable in self.columns.items():
            decode: Callable[[float], Value] = variable.value
            if variable.value(0.0) == variable.value(1.0):
                _check_printable(name, [variable.value(0.0)], formats.get(name, ()))
                self._fixed[name] = variable.value(0.0)
                continue
            if isinstance(variable, Real) and formats.get(name):
                self._rounded[name] = _Rounded(name, variable, formats[name])
                decode = self._rounded[name].value
            elif isinstance(variable, Discrete):
                table = [variable.level(index) for index in range(min(variable.levels, _TABULATED_LEVELS))]
                _check_printable(name, table, formats.get(name, ()))
                if len(table) == variable.levels:
                    decode = partial(_from_table, [*table, table[-1]], variable.levels)
            self._decoders.append((name, decode))
        self.axes = {name: self.columns[name] for name, _ in self._decoders}
        if not self.axes:  # a box needs an axis, if only of one level
            name, value = self._fixed.popitem()
            self.axes[name] = Ordinal([value])
            self._decoders.append((name, self.axes[name].value))
        self.layout = {name: column_names(name, variable.length) for name, variable in variables.items()}
        self._plain = list(self.axes) == list(variables) and not self.conditions
        self._resting = {
            name: self._exact(name, variable.value(0.0) if variable.start is None else variable.start)
            for name, variable in self.columns.items()
            if variable.when is not None
        }
        self.design([0.5] * len(self.axes))  # a condition that cannot be computed shows now

    def design(self, coordinates: list[float]) -> Design:
        """The design at a position in the unit box."""
        values = {name: decode(u) for (name, decode), u in zip(self._decoders, coordinates, strict=True)}
        return values if self._plain else self._assemble(self._fixed | values)[0]

    def _assemble(self, values: Mapping[str, Any]) -> tuple[Design, list[str]]:
        """The design of some columns' values, and the columns that their conditions put to rest."""
        x: Design = {
            name: [values[column] for column in own] if self.variables[name].length else values[name]
            for name, own in self.layout.items()
        }
        resting = []
        for name, index in self.conditions.unmet(x):
            resting.append(column := self.layout[name][index])
            if column == name:
                x[name] = self._resting[column]
            else:
                x[name][index] = self._resting[column]
        return x, resting

    def written(self, column: str, value: float) -> float:
        return _as_written(value, sorted(self._formats.get(column, ())))

    def gathered(self, given: Mapping[str, Any]) -> Design:
        """Some values by name or by column as a design, whether or not the variables can take them."""
        values = self._fixed | flatten(given)
        return {
            name: [values.get(column) for column in own] if self.variables[name].length else values.get(name)
            for name, own in self.layout.items()
        }

    def resting(self, x: Design) -> list[str]:
        """The columns that play no part in a design."""
        return self._assemble(flatten(x))[1]

    def start(self) -> Design | None:
        """The design in service, if any variable has a `start`."""
        starts = {name: variable.start for name, variable in self.columns.items() if variable.start is not None}
        return self.place({name: decode(0.5) for name, decode in self._decoders} | starts)[0] if starts else None

    def resolution(self) -> Array:
        """For each axis, the least change of coordinate that is sure to survive rounding."""
        return np.array([self._rounded[name].resolution() if name in self._rounded else 0.0 for name in self.axes])

    def _exact(self, name: str, value: Any) -> Value:
        variable = self.columns[name]
        coordinate = variable.coordinate(value) if isinstance(value, str | int | float | np.generic) else None
        if coordinate is None:
            raise InputError(f"{name} = {value!r} is not among the values that it may take.")
        if isinstance(variable, Real):
            return self._rounded[name].round(float(value)) if name in self._rounded else float(value)
        return variable.value(coordinate)

    def place(self, given: Mapping[str, Any]) -> tuple[Design, Array]:
        """The design nearest to given values, and its position. Refuses values that the variables cannot take.

        They may be given by name or by column. Those that are fixed or play no part may be left out.
        """
        stated = self._fixed | flatten({name: value for name, value in given.items() if value is not None})
        for name, own in self.layout.items():
            if own != [name] and name in stated:  # one value for a whole vector
                stated |= dict.fromkeys(own, stated[name])
            if (extra := f"{name}[{self.variables[name].length or 0}]") in stated:
                raise InputError(f"the design has a value for '{extra}', and there is no such variable. Remove it.")
        values, faults = {}, {}
        for name in self.columns:
            try:
                if name not in stated:
                    raise InputError(f"the design has no value for '{name}'. Add it.")
                values[name] = self._exact(name, stated[name])
            except InputError as error:
                if name not in self._resting:
                    raise
                values[name], faults[name] = self._resting[name], error
        x, resting = self._assemble(values)
        for name in faults.keys() - resting:
            raise faults[name]
        stated |= {name: self._resting[name] for name in resting}
        return x, np.array([variable.coordinate(stated[name]) for name, variable in self.axes.items()])


def _check_printable(name: str, values: list[Value], formats: Collection[Format]) -> None:
    for value in values:
        if not isinstance(value, str) and abs(_as_written(value, formats) - value) > 1e-11 * abs(value):
            raise InputError(
                f"its placeholder's format cannot print {value}. Print more digits.",
                ("variables", stem_of(name)),
            )
