"""Coordinates for measuring and modelling.

The search works in `z`, from 0 to 1 for each variable. For a positive quantity `z` is somewhat logarithmic, since a
step matters in proportion to the value. Models see a variable either linearly or fully logarithmically.
"""

import functools

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.designs import flatten
from swarmdist.problem.variables import Design, Discrete, Integer, Listed, Ordinal, Real, Stepped, Variable
from swarmdist.swarm.interface import Space

_STRAIGHT = 1e-9  # the curvature of a linear scale
# Of z, unless the user's own scale is logarithmic. With more variables than this it is their number: steps then follow
# slopes, which hold only while no size changes by a large factor.
_MOST_CURVATURE = 10.0
_CURVATURE_FROM_ZERO = 300.0  # of the logarithm of a range that starts at 0
_CATEGORY_DISTANCE = 0.5  # how little one category says of another, in ranges of a real
_CATEGORY_AXES = 12, 240  # of one variable, or of all together if that is more: telling categories apart against time
_FARTHEST = 10.0  # boxes away, a result says nothing of the box
_LEAST_LOG_CURVATURE = 0.2  # below it a logarithm is too nearly straight to be worth a kernel


def _warp(t: Array, curvature: Array) -> Array:
    return np.log1p(t * curvature) / np.log1p(curvature)


def _unwarp(z: Array, curvature: Array) -> Array:
    return np.expm1(z * np.log1p(curvature)) / curvature


def _numbers(variable: Variable) -> Array | None:
    """The values of an ordinal variable, if they are numbers that rise or fall throughout."""
    if not isinstance(variable, Ordinal) or variable.levels < 2 or any(isinstance(v, str) for v in variable.values):
        return None
    values = np.array(variable.values, dtype=float)
    return values if abs(np.sign(np.diff(values)).sum()) == len(values) - 1 else None


@functools.lru_cache(maxsize=8)
def _codes(count: int, widest: int) -> Array:
    """A place for each category, on an axis of its own. Too many for that get random directions, which lie nearly as
    evenly apart."""
    places = np.eye(count) if count <= widest else np.random.default_rng(0).standard_normal((count, widest))
    return np.asarray(_CATEGORY_DISTANCE * places / np.linalg.norm(places, axis=1, keepdims=True))


class Scaling:
    def __init__(self, space: Space) -> None:
        self.size = space.size
        self.discrete, self.unordered = space.discrete, space.unordered
        self.last = np.maximum(space.levels - 1, 0.0)  # the highest index
        self._cells = np.maximum(space.levels, 1.0)
        self._codec, self._axes = space.codec, {name: axis for axis, name in enumerate(space.codec.axes)}
        numeric = [not isinstance(variable, Listed) or _numbers(variable) is not None for variable in space.variables]
        pairs = list(zip(space.variables, numeric, strict=True))
        self._ends = np.array([[variable.value(end) if own else np.nan for variable, own in pairs] for end in (0, 1)])
        self._tables: dict[int, Array] = {}
        # The curvatures of the fully logarithmic scale, of the unit box itself, and of z.
        self._log, self._own, self._z = (np.full(self.size, _STRAIGHT) for _ in range(3))
        for axis, variable in enumerate(space.variables):
            self._measure(axis, variable)
        # All tables end to end, each moved clear of the last, so that one look-up serves every ordinal variable.
        self._tabled = np.array(list(self._tables), dtype=int)
        self._shifts = 2.0 * np.arange(len(self._tables))
        self._firsts = np.cumsum([0, *map(len, self._tables.values())])[:-1]
        self._shares = np.concatenate([[], *self._tables.values()])
        self._shifted = self._shares + np.repeat(self._shifts, list(map(len, self._tables.values())))
        self._places = np.arange(len(self._shares), dtype=float)
        self._plain = np.array_equal(self._z, self._own)  # `z` is then the linear feature too
        self.has_levels = bool(self.discrete.any())
        self.has_logs = bool(np.any(self._log > _LEAST_LOG_CURVATURE))
        counts = space.levels[self.unordered].astype(int).tolist()
        widest = max(_CATEGORY_AXES[0], _CATEGORY_AXES[1] // max(len(counts), 1))
        self._codes = {
            int(axis): _codes(count, widest) for axis, count in zip(np.flatnonzero(self.unordered), counts, strict=True)
        }

    def _measure(self, axis: int, variable: Variable) -> None:
        if (values := _numbers(variable)) is not None:
            self._tables[axis] = (values - values[0]) / (values[-1] - values[0])
            if values.min() > 0:  # a catalogue is usually a geometric series
                self._log[axis] = self._z[axis] = values[-1] / values[0] - 1
        elif isinstance(variable, Real | Integer | Stepped) and 0 <= variable.low < variable.high:
            curvature = variable.high / variable.low - 1 if variable.low else _CURVATURE_FROM_ZERO
            self._log[axis] = max(curvature, _STRAIGHT)
            if not isinstance(variable, Discrete) and variable.log:
                self._own[axis] = self._z[axis] = self._log[axis]
            elif variable.low:
                self._z[axis] = min(self._log[axis], max(_MOST_CURVATURE, self.size))

    def linear(self, z: Array) -> Array:
        """The share of its range at which each variable stands."""
        return _unwarp(z, self._z)

    def numbers(self, z: Array) -> Array:
        """The value of each axis, also between its levels; NaN where the levels are not numbers in order."""
        return np.asarray(self._ends[0] + (self._ends[1] - self._ends[0]) * self.linear(z))

    def values(self, z: Array, name: str, relaxed: bool) -> Array:
        """A stated variable's values, for each design. If `relaxed`, numbers may lie between its levels."""
        own = [self._axes.get(column, -1) for column in self._codec.layout[name]]
        values = self.numbers(z)[:, own]
        for place, (axis, variable) in enumerate(zip(own, self._codec.variables[name].elements, strict=True)):
            if axis < 0 or (self.discrete[axis] and (not relaxed or np.isnan(values[0, place]))):
                levels = list(map(variable.value, self.to_unit(z)[:, axis].tolist()))
                values = values.astype(object) if str in map(type, levels) else values
                values[:, place] = levels
        return values if self._codec.variables[name].length else values[:, 0]

    def index(self, z: Array) -> Array:
        """The fractional level of each discrete variable."""
        t = self.linear(z)
        index: Array = t * self.last
        if self._tables:
            index[..., self._tabled] = np.interp(t[..., self._tabled] + self._shifts, self._shifted, self._places)
            index[..., self._tabled] -= self._firsts
        return index

    def at_index(self, index: Array, z: Array) -> Array:
        """`z` with its discrete variables put at whole levels."""
        index = np.minimum(np.maximum(np.rint(index), 0.0), self.last)
        t = index / np.maximum(self.last, 1.0)
        if self._tables:
            t[..., self._tabled] = self._shares[index[..., self._tabled].astype(int) + self._firsts]
        return np.where(self.discrete, _warp(t, self._z), z)

    def snap(self, z: Array) -> Array:
        """The nearest design."""
        z = np.minimum(np.maximum(z, 0.0), 1.0)
        return self.at_index(self.index(z), z) if self.has_levels else z

    def to_unit(self, z: Array) -> Array:
        unit = np.where(z >= 1.0, 1.0, np.minimum(_warp(self.linear(np.maximum(z, 0.0)), self._own), 1.0))
        return np.where(self.discrete, (np.rint(self.index(z)) + 0.5) / self._cells, unit) if self.has_levels else unit

    def from_unit(self, unit: Array) -> Array:
        z = np.minimum(_warp(_unwarp(unit, self._own), self._z), 1.0)
        return self.at_index(np.floor(unit * self._cells), z)

    def place(self, x: Design) -> Array | None:
        """Of a design that may lie between the levels, or beyond the bounds. None if it has no place."""
        values, variables = flatten(x), self._codec.axes
        own = [variable.coordinate(values.get(name, "")) for name, variable in variables.items()]
        numbers = np.array([np.nan if isinstance(v := values.get(name, ""), str) else v for name in variables], float)
        with np.errstate(all="ignore"):
            shares = (numbers - self._ends[0]) / (self._ends[1] - self._ends[0])
            z = np.where(
                [u is None for u in own], _warp(shares, self._z), self.from_unit(np.array([u or 0.0 for u in own]))
            )
            return z if np.isfinite(self.features(z, True)).all() and np.abs(z - 0.5).max() < _FARTHEST else None

    def within(self, z: Array, reaches: Array) -> tuple[Array, Array]:
        """The corners of the box round a design that reaches so far, in each variable's own units."""
        shares = np.nan_to_num(reaches / (self._ends[1] - self._ends[0]))
        low, high = (np.where(reaches > 0, _warp(self.linear(z) + own, self._z), z) for own in (-shares, shares))
        return low, high

    def steps(self, z: Array, reaches: Array) -> Array:
        """How long such reaches are to a model: for a positive quantity, beside its value."""
        return np.asarray(reaches / np.abs(1 + self.linear(z) * self._log))

    def uniform(self, draws: Array) -> Array:
        """Uniform draws as designs: even in `z` for reals, and over the levels for the others."""
        return np.where(self.discrete, self.from_unit(draws), draws)

    def neighbours(self, z: Array, levels: int = 1) -> tuple[Array, Array]:
        """`z` with every discrete variable some levels down, and as many up."""
        index = np.rint(self.index(z))
        return self.at_index(index - levels, z), self.at_index(index + levels, z)

    def embed(self, z: Array) -> Array:
        """Coordinates in which distance means something: all categories of a variable are equally far apart."""
        if not self._codes:
            return z
        levels = np.rint(z * self.last).clip(0, self.last).astype(int)
        return np.concatenate(
            [z[..., ~self.unordered], *(own[levels[..., axis]] for axis, own in self._codes.items())], axis=-1
        )

    def features(self, z: Array, log: bool) -> Array:
        if not log and self._plain:
            return self.embed(z)
        return self.embed(_warp(self.linear(z), self._log if log else self._own))
