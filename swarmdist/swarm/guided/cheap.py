"""The exact, cheap side of a problem: its values, its slopes, and projection onto the designs that it allows."""

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.expression import Array, Mask
from swarmdist.swarm.guided.archive import Archive
from swarmdist.swarm.guided.chart import Chart
from swarmdist.swarm.guided.leastdistance import shortest
from swarmdist.swarm.interface import Space

_UNDEFINED = 1e30
_STEP = 1e-7
_EXACT = 1e-11  # of the box: a design this near an equality is on it


class Cheap:
    """Values are vectors: the cheap objective (0 if there is none), then the rows of the cheap constraints.

    Only real designs are ever checked. Between the levels of discrete variables, values are interpolated.
    """

    def __init__(self, space: Space, chart: Chart, archive: Archive, project: bool) -> None:
        self._space, self._chart, self._archive, self._project = space, chart, archive, project
        self.exists = space.constrained or space.cheap_objective
        self.has_objective = space.cheap_objective
        self._steps = np.maximum(4 * space.resolution, _STEP)
        self._memo: dict[bytes, list[float]] = {}
        self._width = 0
        self._equalities: NDArray[np.intp] | None = None  # the first row of each
        self._aimed = np.zeros(0, dtype=int)  # of those that real variables can meet

    def forget(self) -> None:
        self._memo.clear()

    def values(self, z: Array) -> Array:
        """At each of several designs."""
        if not self.exists:
            return np.zeros((len(z), 1))
        values = np.array([self._value(unit) for unit in self._chart.to_unit(z)])
        return np.asarray(np.minimum(np.maximum(values, -_UNDEFINED), _UNDEFINED))

    def _value(self, unit: Array) -> list[float]:
        key = unit.tobytes()
        if key not in self._memo:
            objective, rows, violation, _ = verdict = self._space.check(unit)
            if self._equalities is None:
                self._equalities = np.array(self._space._equalities(unit, verdict), dtype=int) + 1
            self._width = self._width or len(rows) + 1
            if len(rows) + 1 != self._width:  # a callable that returns more or fewer numbers than before
                rows = [max(rows, default=0.0)] * (self._width - 1)
            self._memo[key] = [_UNDEFINED if violation > _UNDEFINED else objective or 0.0, *rows]
        return self._memo[key]

    def excess(self, values: Array) -> Array:
        """The rows, and first of them the amount by which a cheap objective fails to beat the best so far."""
        bar = self._archive.bar if self.has_objective else None
        excess = values.copy()
        excess[..., 0] -= _UNDEFINED / 2 if bar is None else np.nextafter(bar, -np.inf)
        return excess

    def allows(self, z: Array) -> bool:
        return not self.exists or bool(self.excess(self.values(z[None])).max() <= 0)

    def relaxed(self, z: Array, free: Mask, with_slopes: bool) -> tuple[Array, Array]:
        """The values at a place that may lie between levels, and their slopes along the `free` axes.

        Interpolates on the simplex of Kuhn's triangulation, which takes one check per discrete variable.
        """
        chart = self._chart
        stepped = np.flatnonzero(free & chart.discrete)
        slopes = np.zeros((1, chart.size))
        if not self.exists:
            return np.zeros(1), slopes
        if stepped.size:
            index = chart.index(z)
            floor = np.where(free, np.minimum(np.floor(index + 1e-9), chart.last - 1), index)
            low, high = chart.at_index(np.array([floor, floor + 1]), z)
            widths = (high - low)[stepped]
            shares = (z - low)[stepped] / widths
            order = np.argsort(-shares, kind="stable")
            turn = np.full(chart.size, chart.size)  # at which corner each axis rises
            turn[stepped[order]] = np.arange(stepped.size)
            corners = np.where(turn < np.arange(stepped.size + 1)[:, None], high, low)
            at_corners = self.values(corners)
            rises = at_corners[1:] - at_corners[:-1]
            value = at_corners[0] + shares[order] @ rises
            nearest = np.count_nonzero(shares > 0.5)
            z, at_z = corners[nearest], at_corners[nearest]
        else:
            value = at_z = self.values(z[None])[0]
        if with_slopes:
            slopes = np.zeros((len(value), chart.size))
            if stepped.size:
                slopes[:, stepped[order]] = rises.T / widths[order]
            if (reals := np.flatnonzero(free & ~chart.discrete)).size:
                steps = np.where(z + self._steps > 1, -self._steps, self._steps)
                slopes[:, reals] = (self.values(z + np.diag(steps)[reals]) - at_z).T / steps[reals]
                if self._equalities is not None and self._equalities.size > self._aimed.size:
                    self._aimed = np.union1d(
                        self._aimed, self._equalities[slopes[self._equalities][:, reals].any(axis=1)]
                    )
        return value, slopes

    def narrowed(self, value: Array, band: Array) -> Array:
        """`value` with at most `band` on each side of the equalities that real variables can meet."""
        if not self._aimed.size:
            return value
        sides, value = np.array([self._aimed, self._aimed + 1]), value.copy()
        value[sides] += np.maximum(-value[sides].mean(axis=0) - band[self._aimed], 0.0)
        return value

    def centre(self, z: Array) -> Array:
        """An allowed design, moved from within the bands of the equalities onto the equalities themselves."""
        if self._equalities is None or not self._equalities.size or not self._project:
            return z
        free, best, moved = ~self._chart.discrete, z, z
        for iteration in range(6 if free.any() else 0):
            value, slopes = self.relaxed(moved, free, True)
            excess = self.excess(self.narrowed(value, _EXACT * np.abs(slopes).sum(axis=1)))
            step = (
                _least_step(excess, slopes[:, free], moved[free], 1e-13 * 10**iteration) if excess.max() > 0 else None
            )
            if step is None:
                break
            moved = moved.copy()
            moved[free] = np.clip(moved[free] + step, 0.0, 1.0)
            best = moved if self.allows(moved) else best
        return best

    def project(self, z: Array, hold: Mask | None = None, iterations: int = 12) -> Array | None:
        """A design near `z` that is allowed, by Newton steps of least length, or None. `hold` marks axes to leave."""
        chart = self._chart
        z = chart.snap(z)
        if self.allows(z):
            return z
        free = chart.movable & ~chart.unordered & (True if hold is None else ~hold)
        for iteration in range(iterations if self._project else 0):
            if not free.any():
                break
            value, slopes = self.relaxed(z, free, True)
            depth = max(1e-11 * 10**iteration, 0.0 if iteration < 2 else self._steps.max() - _STEP)
            step = _least_step(self.excess(value), slopes[:, free], z[free], min(depth, 0.01))
            if step is None:
                return None
            moved = z.copy()
            moved[free] += step * min(1.0, 0.5 / (np.abs(step).max() + 1e-300))
            rounded = chart.snap(moved)
            stepped = free & chart.discrete
            if stepped.any() and np.array_equal(rounded[stepped], z[stepped]):
                # Rounding undid the discrete part: take the most wanted level once, then leave it to the reals.
                wanted = np.where(stepped, chart.index(np.clip(moved, 0, 1)) - chart.index(z), 0.0)
                axis = np.abs(wanted).argmax()
                if iteration % 2 or not (free & ~stepped).any():
                    rounded = chart.at_index(
                        chart.index(z) + np.sign(wanted) * (np.arange(chart.size) == axis), rounded
                    )
                if (free & ~stepped).any() and iteration > 2:
                    free = free & ~stepped
            z = rounded
            if self.allows(z):
                return z
        return None


def _least_step(excess: Array, slopes: Array, z: Array, depth: float) -> Array | None:
    """The shortest step that meets the linearised rows with `depth` to spare and stays in the box."""
    norms = np.linalg.norm(slopes, axis=1)
    if excess.max() >= _UNDEFINED / 4 or not np.any((norms > 0) & (excess > 0)):
        return None
    near = (norms > 0) & (excess > -2 * norms)
    normals, distances = slopes[near] / norms[near, None], excess[near] / norms[near]
    # Between the two sides of an equality there is little to spare: aim no deeper than the middle.
    room = np.where(normals @ normals.T < -1 + 1e-6, -(distances[:, None] + distances), np.inf).min(axis=1)
    distances = distances + np.minimum(np.maximum(depth, 0.02 * distances), np.maximum(room, 0.0) / 2.01)
    box, unit = np.eye(len(z)), float(distances.max())
    for ambition in (1.0, 0.3, 0.05):  # where the linearised rows contradict each other, get part of the way
        wanted = np.where(distances > 0, ambition * distances, distances)
        step = shortest(np.vstack([-normals, box, -box]), np.r_[wanted, -z, z - 1] / unit)
        if step is not None:
            return unit * step
    return None
