"""Coordinates for measuring and modelling.

The search works in `z`, from 0 to 1 for each variable. For a positive quantity `z` is somewhat logarithmic, since a
step matters in proportion to the value. Models see a variable either linearly or fully logarithmically. A `unit`
position is one of the ask/tell interface, and a share is how far along its range a variable's value lies.
"""

import functools
from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.designs import as_array, flatten
from swarmdist.problem.variables import Design, Variable
from swarmdist.swarm.interface import Space

_STRAIGHT = 1e-9  # the curvature of a linear scale
# Of z, unless the user's own scale is logarithmic. With more variables than this it is their number: steps then follow
# slopes, which hold only while no size changes by a large factor.
_MOST_CURVATURE = 10.0
_CURVATURE_FROM_ZERO = 300.0  # of the logarithm of a range that starts at 0
_CATEGORY_DISTANCE = 0.5  # how little one category says of another, in ranges of a real
# Axes for the categories of one variable, or of all together if that is more: telling categories apart against time.
_CATEGORY_AXES, _ALL_CATEGORY_AXES = 12, 240
_FARTHEST = 10.0  # boxes away, a result says nothing of the box
_LEAST_LOG_CURVATURE = 0.2  # below it a logarithm is too nearly straight to be worth a kernel


class _Warp:
    """A scale from 0 to 1 on each axis: `log(1 + c share) / log(1 + c)`, with the curvature `c`."""

    def __init__(self, curvatures: Array) -> None:
        self.curvatures = curvatures
        self._spans = np.log1p(curvatures)

    def apply(self, shares: Array) -> Array:
        return np.log1p(shares * self.curvatures) / self._spans

    def undo(self, warped: Array) -> Array:
        return np.expm1(warped * self._spans) / self.curvatures


def _catalogue(variable: Variable) -> Array | None:
    """The values of an ordinal variable, if they are numbers that rise or fall throughout."""
    options = variable.options
    is_ordinal = variable.is_ordered and not variable.is_integer
    if not is_ordinal or len(options) < 2 or any(isinstance(option, str) for option in options):
        return None
    values = np.array(options, dtype=float)
    return values if abs(np.sign(np.diff(values)).sum()) == len(values) - 1 else None


class _Catalogues:
    """The levels of all ordinal variables that are numbers, end to end, so that one look-up serves them all."""

    def __init__(self, catalogues: dict[int, Array]) -> None:
        self.axes = np.array(list(catalogues), dtype=int)
        shares = [(values - values[0]) / (values[-1] - values[0]) for values in catalogues.values()]
        lengths = list(map(len, shares))
        self._shares = np.concatenate(shares)
        self._firsts = np.cumsum([0, *lengths[:-1]])
        self._shifts = 2.0 * np.arange(len(shares))  # move each catalogue clear of the last
        self._shifted = self._shares + np.repeat(self._shifts, lengths)
        self._places = np.arange(len(self._shares), dtype=float)

    def levels_at(self, shares: Array) -> Array:
        return np.asarray(np.interp(shares + self._shifts, self._shifted, self._places) - self._firsts)

    def shares_at(self, levels: Array) -> Array:
        return np.asarray(self._shares[levels.astype(int) + self._firsts])


class _Curvatures(NamedTuple):
    """Those of one variable's three scales."""

    log: float = _STRAIGHT
    unit: float = _STRAIGHT
    z: float = _STRAIGHT


def _curvatures(variable: Variable, catalogue: Array | None, size: int) -> _Curvatures:
    if catalogue is not None and catalogue.min() > 0:  # it is usually a geometric series
        curvature = catalogue[-1] / catalogue[0] - 1
        return _Curvatures(log=curvature, z=curvature)
    if variable.ends is None:
        return _Curvatures()
    low, high = variable.ends
    if not 0 <= low < high:
        return _Curvatures()
    if low == 0:
        return _Curvatures(log=_CURVATURE_FROM_ZERO)
    curvature = max(high / low - 1, _STRAIGHT)
    if variable.is_logarithmic:
        return _Curvatures(curvature, curvature, curvature)
    return _Curvatures(log=curvature, z=min(curvature, max(_MOST_CURVATURE, size)))


@functools.lru_cache(maxsize=8)
def _category_places(count: int, widest: int) -> Array:
    """A place for each category, on an axis of its own.

    Too many for that get random directions, which lie nearly as evenly apart.
    """
    places = np.eye(count) if count <= widest else np.random.default_rng(0).standard_normal((count, widest))
    return np.asarray(_CATEGORY_DISTANCE * places / np.linalg.norm(places, axis=1, keepdims=True))


class Scaling:
    """Converts between `z`, unit positions, values, levels and the inputs of models."""

    def __init__(self, space: Space) -> None:
        self.size = space.size
        self.orders = space.orders
        self.in_order = np.zeros(self.size, dtype=bool)  # such an axis is the place of an item, from first to last
        levels = space.levels.copy()
        for axes in self.orders:
            self.in_order[axes] = True
            levels[axes] = len(axes)
        self.discrete = levels > 0
        self.categorical = space.unordered
        self.unordered = self.categorical | self.in_order  # no step leads along these by itself
        self.has_levels = bool(self.discrete.any())
        self.is_mixed = self.has_levels and not self.discrete.all()
        self.last = np.maximum(levels - 1, 0.0)  # the highest level
        self._cells = np.maximum(levels, 1.0)
        self._codec = space.codec
        self._axes = {name: axis for axis, name in enumerate(space.codec.axes)}

        self._low = np.full(self.size, np.nan)  # the value at each end, if it is a number
        self._high = np.full(self.size, np.nan)
        catalogues = {}
        curvatures = []
        for axis, variable in enumerate(space.variables):
            if self.in_order[axis]:
                curvatures.append(_Curvatures())
                continue
            catalogue = _catalogue(variable)
            if catalogue is not None:
                catalogues[axis] = catalogue
            if variable.is_range or catalogue is not None:
                self._low[axis], self._high[axis] = variable.value(0), variable.value(1)
            curvatures.append(_curvatures(variable, catalogue, self.size))
        self._catalogues = _Catalogues(catalogues) if catalogues else None
        self._log = _Warp(np.array([each.log for each in curvatures], dtype=float))
        self._unit = _Warp(np.array([each.unit for each in curvatures], dtype=float))
        self._z = _Warp(np.array([each.z for each in curvatures], dtype=float))
        self._z_is_unit = np.array_equal(self._z.curvatures, self._unit.curvatures)
        self.has_logs = bool(np.any(self._log.curvatures > _LEAST_LOG_CURVATURE))

        categorical = np.flatnonzero(self.categorical).tolist()
        widest = max(_CATEGORY_AXES, _ALL_CATEGORY_AXES // max(len(categorical), 1))
        self._categories = {axis: _category_places(int(space.levels[axis]), widest) for axis in categorical}

    # Values

    def linear(self, z: Array) -> Array:
        """The share of its range at which each variable stands."""
        return self._z.undo(z)

    def numbers(self, z: Array) -> Array:
        """The value of each axis, also between its levels; NaN where the levels are not numbers in order."""
        return np.asarray(self._low + (self._high - self._low) * self.linear(z))

    def values(self, z: Array, name: str, relaxed: bool) -> Array:
        """A stated variable's values, for each design. If `relaxed`, numbers may lie between its levels."""
        variable = self._codec.variables[name]
        if variable.is_permutation:
            return np.asarray(as_array(list(variable.options))[np.argsort(z[:, self._codec.orders[name]], axis=1)])
        axes = [self._axes.get(column, -1) for column in self._codec.layout[name]]  # a fixed element has none
        values = self.numbers(z)[:, axes]
        for place, (axis, element) in enumerate(zip(axes, variable.elements, strict=True)):
            is_fixed = axis < 0
            if is_fixed or (self.discrete[axis] and (not relaxed or np.isnan(values[0, place]))):
                levels = [element.value(unit) for unit in self.to_unit(z)[:, axis].tolist()]
                if any(isinstance(level, str) for level in levels):
                    values = values.astype(object)
                values[:, place] = levels
        return values if variable.length else values[:, 0]

    def place(self, x: Design) -> Array | None:
        """The `z` of a design that may lie between the levels, or beyond the bounds. None if it has no place."""
        values = flatten(x)
        unit = np.zeros(self.size)
        numbers = np.full(self.size, np.nan)
        is_valid = np.zeros(self.size, dtype=bool)
        for axis, (name, variable) in enumerate(self._codec.axes.items()):
            value = values.get(name, "")
            coordinate = variable.coordinate(value)
            if coordinate is not None:
                unit[axis] = coordinate
                is_valid[axis] = True
            elif not isinstance(value, str):
                numbers[axis] = value
        for axes in self.orders:
            unit[axes] = (np.argsort(unit[axes]) + 0.5) / len(axes)
        with np.errstate(all="ignore"):
            shares = (numbers - self._low) / (self._high - self._low)
            z = np.where(is_valid, self.from_unit(unit), self._z.apply(shares))
            has_place = np.isfinite(self.features(z, log=True)).all() and np.abs(z - 0.5).max() < _FARTHEST
        return z if has_place else None

    def within(self, z: Array, reaches: Array) -> tuple[Array, Array]:
        """The lower and upper ends of the box round a design that reaches so far, in each variable's own units."""
        shares = np.nan_to_num(reaches / (self._high - self._low))
        low = np.where(reaches > 0, self._z.apply(self.linear(z) - shares), z)
        high = np.where(reaches > 0, self._z.apply(self.linear(z) + shares), z)
        return low, high

    def steps(self, z: Array, reaches: Array) -> Array:
        """How long such reaches are to a model: for a positive quantity, beside its value."""
        return np.asarray(reaches / np.abs(1 + self.linear(z) * self._log.curvatures))

    # Levels

    def index(self, z: Array) -> Array:
        """The fractional level of each discrete variable."""
        shares = self.linear(z)
        index: Array = shares * self.last
        if self._catalogues:
            axes = self._catalogues.axes
            index[..., axes] = self._catalogues.levels_at(shares[..., axes])
        return index

    def at_index(self, index: Array, z: Array) -> Array:
        """`z` with its discrete variables put at whole levels."""
        index = np.minimum(np.maximum(np.rint(index), 0.0), self.last)
        shares = index / np.maximum(self.last, 1.0)
        if self._catalogues:
            axes = self._catalogues.axes
            shares[..., axes] = self._catalogues.shares_at(index[..., axes])
        return np.where(self.discrete, self._z.apply(shares), z)

    def snap(self, z: Array) -> Array:
        """The nearest design."""
        z = np.minimum(np.maximum(self._ranked(z), 0.0), 1.0)
        return self.at_index(self.index(z), z) if self.has_levels else z

    def _ranked(self, z: Array) -> Array:
        """`z` with the items of each permutation evenly apart, in the order that they have."""
        if self.orders:
            z = z.copy()
        for axes in self.orders:
            z[..., axes] = np.argsort(np.argsort(z[..., axes], axis=-1, kind="stable"), axis=-1) / (len(axes) - 1)
        return z

    def neighbours(self, z: Array, levels: int = 1) -> tuple[Array, Array]:
        """`z` with every discrete variable some levels down, and as many up."""
        index = np.rint(self.index(z))
        return self.at_index(index - levels, z), self.at_index(index + levels, z)

    # Unit positions

    def to_unit(self, z: Array) -> Array:
        unit = np.minimum(self._unit.apply(self.linear(np.maximum(z, 0.0))), 1.0)
        unit = np.where(z >= 1.0, 1.0, unit)
        if not self.has_levels:
            return unit
        return np.where(self.discrete, (np.rint(self.index(z)) + 0.5) / self._cells, unit)

    def from_unit(self, unit: Array) -> Array:
        unit = self._ranked(unit)
        z = np.minimum(self._z.apply(self._unit.undo(unit)), 1.0)
        return self.at_index(np.floor(unit * self._cells), z) if self.has_levels else z

    def uniform(self, draws: Array) -> Array:
        """Uniform draws as designs: even in `z` for reals, and over the levels for the others."""
        return np.where(self.discrete, self.from_unit(draws), draws)

    # The inputs of models

    def embed(self, z: Array) -> Array:
        """Coordinates in which distance means something: all categories of a variable are equally far apart."""
        if not self._categories and not self.orders:
            return z
        levels = np.rint(z * self.last).clip(0, self.last).astype(int)
        categories = [places[levels[..., axis]] for axis, places in self._categories.items()]
        return np.concatenate([z[..., ~self.unordered], z[..., self.in_order], *categories], axis=-1)

    def features(self, z: Array, log: bool) -> Array:
        """A kernel's inputs: with `log` on the fully logarithmic scale, and else on that of the unit box."""
        if log:
            return self.embed(self._log.apply(self.linear(z)))
        if self._z_is_unit:
            return self.embed(z)
        return self.embed(self._unit.apply(self.linear(z)))
