"""Conversion between positions in the unit box and the designs that a simulator receives."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from swarmdist.errors import InputError, shorten
from swarmdist.problem.axes import Array
from swarmdist.problem.conditions import Conditions
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import column_names, columns, flatten, stem_of
from swarmdist.problem.formats import Format
from swarmdist.problem.variables import Design, Ordinal, Value, Variable

_TABULATED_LEVELS = 4096

_Decoder = Callable[[float], Value]  # from a coordinate to its value


def _as_written(value: float, formats: Collection[Format]) -> float:
    """The value that every format writes exactly. Rounding by one may undo that by another, so repeat."""
    for _ in formats:
        before = value
        for each in formats:
            value = each.rounded(value)
        if value == before:
            break
    return value


def _check_printable(name: str, values: list[Value], formats: Collection[Format]) -> None:
    for value in values:
        if not isinstance(value, str) and abs(_as_written(value, formats) - value) > 1e-11 * abs(value):
            cause = f"its placeholder's format cannot print {value}. Print more digits."
            raise InputError(cause, ("variables", stem_of(name)))


class _Rounded:
    """A continuous variable as a deck prints it: rounded, yet inside its bounds."""

    def __init__(self, name: str, variable: Variable, formats: Collection[Format]) -> None:
        assert variable.ends is not None
        self._variable = variable
        self._bounds = variable.ends
        self._formats = sorted(formats)
        self.low = self._printable_near(0.0)
        self.high = self._printable_near(1.0)
        if not self._bounds[0] <= self.low < self.high <= self._bounds[1]:
            cause = f"the format '{self._formats[-1].spec}' leaves fewer than two values in range. Print more digits."
            raise InputError(cause, ("variables", stem_of(name)))

    def _printable_near(self, end: float) -> float:
        """The first rounded value within the bounds, going inwards in growing steps from the coordinate 0 or 1."""
        for step in (0.0, *np.geomspace(1e-16, 1.0, 160).tolist()):
            exact = float(self._variable.value(abs(end - step)))
            value = _as_written(exact, self._formats)
            if self._bounds[0] <= value <= self._bounds[1]:
                break
        return value

    def resolution(self) -> float:
        """Twice the least change of coordinate that changes the value at both ends."""
        steps: list[float] = np.geomspace(1e-13, 1.0, 53).tolist()
        for step in steps:
            if self.value(step) != self.low and self.value(1 - step) != self.high:
                return 2 * step
        return 2.0

    def round(self, value: Any) -> float:
        return min(max(_as_written(value, self._formats), self.low), self.high)

    def value(self, coordinate: float) -> float:
        return self.round(self._variable.value(coordinate))


def _from_table(table: list[Value], levels: int, coordinate: float) -> Value:
    return table[int(coordinate * levels)]


def _discrete_decoder(name: str, variable: Variable, formats: Collection[Format]) -> _Decoder:
    """A look-up in a table of the variable's values, unless they are very many."""
    levels = variable.levels
    table = [variable.value((index + 0.5) / levels) for index in range(min(levels, _TABULATED_LEVELS))]
    _check_printable(name, table, formats)
    if len(table) < levels:
        return variable.value
    return partial(_from_table, [*table, table[-1]], levels)  # the last again, for the coordinate 1


class Codec:
    """Rounds as the deck does, so that what is checked and recorded is what is simulated.

    The `axes` of the box are the columns, but for those that can take only one value. They are narrowed by their
    tolerances. A permutation's axes are not its columns, but the places of its items: `orders` has those axes.
    """

    def __init__(self, definitions: Definitions, formats: Mapping[str, Collection[Format]]) -> None:
        """`formats` are by column."""
        self.variables = definitions.variables
        self.layout = {name: column_names(name, variable.length) for name, variable in self.variables.items()}
        self.stated = columns(self.variables)
        self.columns = {name: variable.narrowed() for name, variable in self.stated.items()}
        self.conditions = Conditions(definitions)
        self._formats = formats
        self._rounded: dict[str, _Rounded] = {}
        self._fixed: dict[str, Value] = {}
        self._decoders: list[tuple[str, _Decoder]] = []  # of each axis, with its name
        for name, variable in self.columns.items():
            self._add_column(name, variable, formats.get(name, ()))
        self.axes = {name: self.columns[name] for name, _ in self._decoders}
        if not self.axes:  # a box needs an axis, if only of one level
            name, value = self._fixed.popitem()
            self.axes[name] = Ordinal([value])
            self._decoders.append((name, self.axes[name].value))
        numbers = {name: axis for axis, name in enumerate(self.axes)}
        permutations = [name for name, variable in self.variables.items() if variable.is_permutation]
        self.orders = {name: [numbers[column] for column in self.layout[name]] for name in permutations}
        self._axes_are_design = list(self.axes) == list(self.variables) and not self.conditions
        self._inactive_values = {
            name: self._exact(name, variable.value(0.0) if variable.start is None else variable.start)
            for name, variable in self.columns.items()
            if variable.when is not None
        }
        self.design([0.5] * len(self.axes))  # a condition that cannot be computed shows now

    def _add_column(self, name: str, variable: Variable, formats: Collection[Format]) -> None:
        first = variable.value(0.0)
        if first == variable.value(1.0):
            _check_printable(name, [first], formats)
            self._fixed[name] = first
        elif not variable.is_continuous:
            self._decoders.append((name, _discrete_decoder(name, variable, formats)))
        elif formats:
            self._rounded[name] = _Rounded(name, variable, formats)
            self._decoders.append((name, self._rounded[name].value))
        else:
            self._decoders.append((name, variable.value))

    def design(self, coordinates: list[float]) -> Design:
        """The design at a position in the unit box."""
        values = {name: decode(u) for (name, decode), u in zip(self._decoders, coordinates, strict=True)}
        if self._axes_are_design:
            return values
        for name, axes in self.orders.items():
            items = self.variables[name].options
            order = sorted(range(len(axes)), key=[coordinates[axis] for axis in axes].__getitem__)
            values.update(zip(self.layout[name], [items[item] for item in order], strict=True))
        x, _ = self._assemble(self._fixed | values)
        return x

    def _by_variable(self, value_of: Callable[[str], Any]) -> Design:
        """A design, given the value of each column."""
        return {
            name: list(map(value_of, names)) if self.variables[name].length else value_of(name)
            for name, names in self.layout.items()
        }

    def _assemble(self, values: Mapping[str, Any]) -> tuple[Design, list[str]]:
        """The design of some columns' values, and the columns that are inactive in it and have been reset."""
        x = self._by_variable(values.__getitem__)
        inactive = []
        for name, index in self.conditions.unmet(x):
            column = self.layout[name][index]
            inactive.append(column)
            if column == name:
                x[name] = self._inactive_values[column]
            else:
                x[name][index] = self._inactive_values[column]
        return x, inactive

    def written(self, column: str, value: float) -> float:
        """A value as the deck prints it for this column."""
        return _as_written(value, sorted(self._formats.get(column, ())))

    def gathered(self, given: Mapping[str, Any]) -> Design:
        """Some values by name or by column as a design, whether or not the variables can take them."""
        values = self._fixed | flatten(given)
        return self._by_variable(values.get)

    def inactive(self, x: Design) -> list[str]:
        """The columns that are inactive in a design, since their conditions are false."""
        _, inactive = self._assemble(flatten(x))
        return inactive

    def start(self) -> Design | None:
        """The baseline, if any variable has a `start`. The other variables are at their middle."""
        starts = {name: variable.start for name, variable in self.columns.items() if variable.start is not None}
        if not starts:
            return None
        middle = {name: decode(0.5) for name, decode in self._decoders}
        for name in self.orders:
            middle.update(zip(self.layout[name], self.variables[name].options, strict=True))
        x, _ = self.place(middle | starts)
        return x

    def resolution(self) -> Array:
        """For each axis, the least change of coordinate that is sure to survive rounding."""
        return np.array([self._rounded[name].resolution() if name in self._rounded else 0.0 for name in self.axes])

    def _exact(self, name: str, value: Any) -> Value:
        """A given value as a design would hold it."""
        variable = self.columns[name]
        coordinate = variable.coordinate(value) if isinstance(value, str | int | float | np.generic) else None
        if coordinate is None:
            raise InputError(f"{name} = {value!r} is not among the values that it may take.")
        if name in self._rounded:
            return self._rounded[name].round(float(value))
        return float(value) if variable.is_continuous else variable.value(coordinate)

    def place(self, given: Mapping[str, Any]) -> tuple[Design, Array]:
        """The design nearest to given values, and its position. Refuses values that the variables cannot take.

        They may be given by name or by column. Those that are fixed or inactive may be left out.
        """
        stated = self._by_column(given)
        values = {}
        faults = {}  # of conditional columns. They count only if the column turns out to be active
        for name in self.columns:
            try:
                if name not in stated:
                    raise InputError(f"the design has no value for '{name}'. Add it.")
                values[name] = self._exact(name, stated[name])
            except InputError as error:
                if name not in self._inactive_values:
                    raise
                values[name] = self._inactive_values[name]
                faults[name] = error
        x, inactive = self._assemble(values)
        for name, fault in faults.items():
            if name not in inactive:
                raise fault
        stated |= {name: self._inactive_values[name] for name in inactive}
        position = np.array([variable.coordinate(stated[name]) for name, variable in self.axes.items()])
        for name, axes in self.orders.items():
            if len(set(x[name])) < len(axes):
                raise InputError(f"{name} = {shorten(str(x[name]), 60)} is no order, since an item is there twice.")
            position[axes] = (np.argsort(position[axes]) + 0.5) / len(axes)
        return x, position

    def _by_column(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The fixed values and the given ones. One value may stand for a whole vector."""
        stated = self._fixed | flatten({name: value for name, value in given.items() if value is not None})
        for name, variable in self.variables.items():
            if variable.length and name in stated:
                stated |= dict.fromkeys(self.layout[name], stated[name])
            beyond_end = f"{name}[{variable.length or 0}]"
            if beyond_end in stated:
                raise InputError(
                    f"the design has a value for '{beyond_end}', and there is no such variable. Remove it."
                )
        return stated
