"""The exact, cheap side of a problem: its values, its slopes, and projection onto the designs that it allows."""

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.expression import Array, Mask
from swarmdist.swarm.interface import Space
from swarmdist.swarm.models.archive import Archive
from swarmdist.swarm.models.least_distance import shortest
from swarmdist.swarm.models.scaling import Scaling

_UNDEFINED = 1e30
_STEP = 1e-7
_EXACT = 1e-11  # of the box: a design this near an equality is on it
_RESOLUTIONS = 4  # steps of a deck's rounding that a difference spans: noise against truncation
_FIRST_DEPTH, _MOST_DEPTH = (
    1e-11,
    0.01,
)  # aimed at inside a row, tenfold more at each iteration: closeness against sureness
_OVERSHOOT = 0.02  # of a row's distance, against its curvature
_LONGEST_NEWTON_STEP = 0.5  # of the box: speed against trust in the linearisation
_NEAR_ROW = 2  # ranges of a variable: rows further off are left out of a step
_AMBITIONS = (1.0, 0.3, 0.05)  # shares of the violation to remove, where the linearised rows contradict each other
_CENTRING_STEPS, _CENTRING_DEPTH = 6, 1e-13


class CheapFunctions:
    """Values are vectors: the cheap objective (0 if there is none), then the rows of the cheap constraints.

    Only real designs are ever checked. Between the levels of discrete variables, values are interpolated.
    """

    def __init__(self, space: Space, scaling: Scaling, archive: Archive, project: bool) -> None:
        self._space, self._scaling, self._archive, self._project = space, scaling, archive, project
        self.exists = space.constrained or space.cheap_objective
        self.has_objective = space.cheap_objective
        self._steps = np.maximum(_RESOLUTIONS * space.resolution, _STEP)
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
        values = np.array([self._value(unit) for unit in self._scaling.to_unit(z)])
        return np.asarray(np.minimum(np.maximum(values, -_UNDEFINED), _UNDEFINED))

    def _value(self, unit: Array) -> list[float]:
        key = unit.tobytes()
        if key not in self._memo:
            objective, rows, violation, *_ = assessment = self._space.check(unit)
            if self._equalities is None:
                self._equalities = np.array(self._space._equalities(unit, assessment), dtype=int) + 1
            self._width = self._width or len(rows) + 1
            if len(rows) + 1 != self._width:  # a callable that returns more or fewer numbers than before
                rows = [max(rows, default=0.0)] * (self._width - 1)
            self._memo[key] = [_UNDEFINED if violation > _UNDEFINED else objective or 0.0, *rows]
        return self._memo[key]

    def excess(self, values: Array) -> Array:
        """The rows, and first of them the amount by which a cheap objective fails to beat the best so far."""
        bar = self._archive.cutoff if self.has_objective else None
        excess = values.copy()
        excess[..., 0] -= _UNDEFINED / 2 if bar is None else np.nextafter(bar, -np.inf)
        return excess

    def allows(self, z: Array) -> bool:
        return not self.exists or bool(self.excess(self.values(z[None])).max() <= 0)

    def relaxed(self, z: Array, free: Mask, with_slopes: bool) -> tuple[Array, Array]:
        """The values at a place that may lie between levels, and their slopes along the `free` axes.

        Interpolates on the simplex of Kuhn's triangulation, which takes one check per discrete variable.
        """
        scaling = self._scaling
        stepped = np.flatnonzero(free & scaling.discrete)
        slopes = np.zeros((1, scaling.size))
        if not self.exists:
            return np.zeros(1), slopes
        if stepped.size:
            index = scaling.index(z)
            floor = np.where(free, np.minimum(np.floor(index + 1e-9), scaling.last - 1), index)
            low, high = scaling.at_index(np.array([floor, floor + 1]), z)
            widths = (high - low)[stepped]
            shares = (z - low)[stepped] / widths
            order = np.argsort(-shares, kind="stable")
            turn = np.full(scaling.size, scaling.size)  # at which corner each axis rises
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
            slopes = np.zeros((len(value), scaling.size))
            if stepped.size:
                slopes[:, stepped[order]] = rises.T / widths[order]
            if (reals := np.flatnonzero(free & ~scaling.discrete)).size:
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
        free, best, moved = ~self._scaling.discrete, z, z
        for iteration in range(_CENTRING_STEPS if free.any() else 0):
            value, slopes = self.relaxed(moved, free, True)
            excess = self.excess(self.narrowed(value, _EXACT * np.abs(slopes).sum(axis=1)))
            step = (
                _least_step(excess, slopes[:, free], moved[free], _CENTRING_DEPTH * 10**iteration)
                if excess.max() > 0
                else None
            )
            if step is None:
                break
            moved = moved.copy()
            moved[free] = np.clip(moved[free] + step, 0.0, 1.0)
            best = moved if self.allows(moved) else best
        return best

    def project(self, z: Array, hold: Mask | None = None, iterations: int = 12) -> Array | None:
        """A design near `z` that is allowed, by Newton steps of least length, or None. `hold` marks axes to leave."""
        scaling = self._scaling
        z = scaling.snap(z)
        if self.allows(z):
            return z
        free = scaling.movable & ~scaling.unordered & (True if hold is None else ~hold)
        for iteration in range(iterations if self._project else 0):
            if not free.any():
                break
            value, slopes = self.relaxed(z, free, True)
            depth = max(_FIRST_DEPTH * 10**iteration, 0.0 if iteration < 2 else self._steps.max() - _STEP)
            step = _least_step(self.excess(value), slopes[:, free], z[free], min(depth, _MOST_DEPTH))
            if step is None:
                return None
            moved = z.copy()
            moved[free] += step * min(1.0, _LONGEST_NEWTON_STEP / (np.abs(step).max() + 1e-300))
            rounded = scaling.snap(moved)
            stepped = free & scaling.discrete
            if stepped.any() and np.array_equal(rounded[stepped], z[stepped]):
                # Rounding undid the discrete part: take the most wanted level once, then leave it to the reals.
                wanted = np.where(stepped, scaling.index(np.clip(moved, 0, 1)) - scaling.index(z), 0.0)
                axis = np.abs(wanted).argmax()
                if iteration % 2 or not (free & ~stepped).any():
                    rounded = scaling.at_index(
                        scaling.index(z) + np.sign(wanted) * (np.arange(scaling.size) == axis), rounded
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
    near = (norms > 0) & (excess > -_NEAR_ROW * norms)
    normals, distances = slopes[near] / norms[near, None], excess[near] / norms[near]
    # Between the two sides of an equality there is little to spare: aim no deeper than the middle.
    room = np.where(normals @ normals.T < -1 + 1e-6, -(distances[:, None] + distances), np.inf).min(axis=1)
    distances = distances + np.minimum(np.maximum(depth, _OVERSHOOT * distances), np.maximum(room, 0.0) / 2.01)
    box, unit = np.eye(len(z)), float(distances.max())
    for ambition in _AMBITIONS:
        wanted = np.where(distances > 0, ambition * distances, distances)
        step = shortest(np.vstack([-normals, box, -box]), np.r_[wanted, -z, z - 1] / unit)
        if step is not None:
            return unit * step
    return None
