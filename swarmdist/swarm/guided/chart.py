"""Coordinates for measuring and modelling.

The search works in `z`, from 0 to 1 for each variable. For a positive quantity `z` is somewhat logarithmic, since a
step matters in proportion to the value. Models see a variable either linearly or fully logarithmically.
"""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.problem.variables import Discrete, Integer, Ordinal, Real, Stepped, Variable
from swarmdist.swarm.interface import Space

_STRAIGHT = 1e-9
_MOST_BEND = 10.0  # of z, unless the user's own scale is logarithmic
_BEND_FROM_ZERO = 300.0  # of the logarithm of a range that starts at 0
_CATEGORY_DISTANCE = 0.5


def _bend(t: Array, bend: Array) -> Array:
    return np.log1p(t * bend) / np.log1p(bend)


def _unbend(z: Array, bend: Array) -> Array:
    return np.expm1(z * np.log1p(bend)) / bend


def _numbers(variable: Variable) -> Array | None:
    """The values of an ordinal variable, if they are numbers that rise or fall throughout."""
    if not isinstance(variable, Ordinal) or variable.levels < 2 or any(isinstance(v, str) for v in variable.values):
        return None
    values = np.array(variable.values, dtype=float)
    return values if abs(np.sign(np.diff(values)).sum()) == len(values) - 1 else None


class Chart:
    def __init__(self, space: Space) -> None:
        self.size = space.size
        self.discrete, self.unordered = space.discrete, space.unordered
        self.last = np.maximum(space.levels - 1, 0.0)  # the highest index
        self.movable = space.levels != 1
        self._cells = np.maximum(space.levels, 1.0)
        self._gaps = np.maximum(self.last, 1.0)
        self._tables: dict[int, Array] = {}
        self._log = np.full(self.size, _STRAIGHT)
        self._own = np.full(self.size, _STRAIGHT)  # the bend of the unit box itself
        self._z = np.full(self.size, _STRAIGHT)
        for axis, variable in enumerate(space.variables):
            self._measure(axis, variable)
        self.has_logs = bool(np.any(self._log > 0.2))
        self._categories = np.flatnonzero(self.unordered).tolist()

    def _measure(self, axis: int, variable: Variable) -> None:
        if (values := _numbers(variable)) is not None:
            self._tables[axis] = (values - values[0]) / (values[-1] - values[0])
            if values.min() > 0:  # a catalogue is usually a geometric series
                self._log[axis] = self._z[axis] = values[-1] / values[0] - 1
        elif isinstance(variable, Real | Integer | Stepped) and 0 <= variable.low < variable.high:
            bend = variable.high / variable.low - 1 if variable.low else _BEND_FROM_ZERO
            self._log[axis] = max(bend, _STRAIGHT)
            if not isinstance(variable, Discrete) and variable.log:
                self._own[axis] = self._z[axis] = self._log[axis]
            elif variable.low:
                self._z[axis] = min(self._log[axis], _MOST_BEND)

    def linear(self, z: Array) -> Array:
        """The share of its range at which each variable stands."""
        return _unbend(z, self._z)

    def from_linear(self, t: Array) -> Array:
        return _bend(np.clip(t, 0.0, 1.0), self._z)

    def index(self, z: Array) -> Array:
        """The fractional level of each discrete variable."""
        t = self.linear(z)
        index = t * self.last
        for axis, table in self._tables.items():
            index[..., axis] = np.interp(t[..., axis], table, np.arange(len(table)))
        return index

    def at_index(self, index: Array, z: Array) -> Array:
        """`z` with its discrete variables put at whole levels."""
        index = np.minimum(np.maximum(np.rint(index), 0.0), self.last)
        t = index / self._gaps
        for axis, table in self._tables.items():
            t[..., axis] = table[index[..., axis].astype(int)]
        return np.where(self.discrete, _bend(t, self._z), z)

    def snap(self, z: Array) -> Array:
        """The nearest design."""
        z = np.minimum(np.maximum(z, 0.0), 1.0)
        return self.at_index(self.index(z), z) if self.discrete.any() else z

    def to_unit(self, z: Array) -> Array:
        unit = np.where(z >= 1.0, 1.0, np.minimum(_bend(self.linear(np.maximum(z, 0.0)), self._own), 1.0))
        return np.where(self.discrete, (np.rint(self.index(z)) + 0.5) / self._cells, unit)

    def from_unit(self, unit: Array) -> Array:
        z = np.minimum(_bend(_unbend(unit, self._own), self._z), 1.0)
        return self.at_index(np.floor(unit * self._cells), z)

    def neighbours(self, z: Array, levels: int = 1) -> tuple[Array, Array]:
        """`z` with every discrete variable some levels down, and as many up."""
        index = np.rint(self.index(z))
        return self.at_index(index - levels, z), self.at_index(index + levels, z)

    def embed(self, z: Array) -> Array:
        """Coordinates in which distance means something: all categories of a variable are equally far apart."""
        if not self._categories:
            return z
        hot = [
            np.rint(z[..., axis, None] * self.last[axis]) == np.arange(self.last[axis] + 1) for axis in self._categories
        ]
        return np.concatenate([z[..., ~self.unordered], _CATEGORY_DISTANCE * np.concatenate(hot, axis=-1)], axis=-1)

    def features(self, z: Array, log: bool) -> Array:
        t = self.linear(z)
        return self.embed(_bend(t, self._log if log else self._own))
