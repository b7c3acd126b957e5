"""The exact, cheap side of a problem: its values, its slopes, and projection onto the designs that it allows."""

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.interface import Space
from swarmdist.swarm.models import Archive, Scaling
from swarmdist.swarm.models.numerics import ROUNDING, TINY, UNDEFINED, newton_step

_STEP = 1e-7  # of a difference. These functions are exact, so it can be short
_RESOLUTIONS = 4  # steps of a deck's rounding that a difference spans: noise against truncation
_EXACT = 1e-11  # of the box: a design this near an equality is on it
_NEWTON_STEPS = 12  # success against time
_AMBITIONS = (1.0, 0.3, 0.05)  # shares of the violation to remove, where the linearised rows contradict each other
_DEEPENING, _MOST_DEPTH = 10, 0.01  # each step aims so many times deeper inside the rows: closeness against sureness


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
        # The first row of each equality, and of those that real variables can meet.
        self._equalities = self._aimed = np.zeros(0, dtype=int)

    def forget(self) -> None:
        self._memo.clear()

    def values(self, z: Array) -> Array:
        """At each of several designs."""
        if not self.exists:
            return np.zeros((len(z), 1))
        return np.array([self._value(unit) for unit in self._scaling.to_unit(z)]).clip(-UNDEFINED, UNDEFINED)

    def _value(self, unit: Array) -> list[float]:
        key = unit.tobytes()
        if key not in self._memo:
            objective, rows, violation, *_ = assessment = self._space.check(unit)
            if not self._width:
                self._width, self._equalities = (
                    len(rows) + 1,
                    np.array(self._space.equality_rows(unit, assessment), int),
                )
            if len(rows) + 1 != self._width:  # a callable that returns more or fewer numbers than before
                rows = [max(rows, default=0.0)] * (self._width - 1)
            self._memo[key] = [UNDEFINED if violation > UNDEFINED else objective or 0.0, *rows]
        return self._memo[key]

    def excess(self, values: Array) -> Array:
        """The rows, and first of them the amount by which a cheap objective fails to beat the best so far."""
        bar = self._archive.cutoff if self.has_objective else None
        excess = values.copy()
        excess[..., 0] -= UNDEFINED / 2 if bar is None else np.nextafter(bar, -np.inf)
        return excess

    def allows(self, z: Array) -> bool:
        return not self.exists or bool(self.excess(self.values(z[None])).max() <= 0)

    def relaxed(self, z: Array, free: Mask, with_slopes: bool) -> tuple[Array, Array]:
        """The values at a place that may lie between levels, and their slopes along the `free` axes.

        Interpolates on the simplex of Kuhn's triangulation, which takes one check per discrete variable.
        """
        scaling = self._scaling
        stepped = np.flatnonzero(free & scaling.discrete)
        if not self.exists:
            return np.zeros(1), np.zeros((1, scaling.size))
        if stepped.size:
            index = scaling.index(z)
            floor = np.where(free, np.minimum(np.floor(index + ROUNDING), scaling.last - 1), index)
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
        slopes = np.zeros((len(value), scaling.size))
        if with_slopes and stepped.size:
            slopes[:, stepped[order]] = rises.T / widths[order]
        if with_slopes and (reals := np.flatnonzero(free & ~scaling.discrete)).size:
            steps = np.where(z + self._steps > 1, -self._steps, self._steps)
            slopes[:, reals] = (self.values(z + np.diag(steps)[reals]) - at_z).T / steps[reals]
            if self._equalities.size > self._aimed.size:
                sloped = slopes[1 + self._equalities][:, reals].any(axis=1)
                self._aimed = np.union1d(self._aimed, self._equalities[sloped])
        return value, slopes

    def narrowed(self, rows: Array, band: Array) -> Array:
        """The rows, with at most `band` on each side of the equalities that real variables can meet."""
        if not self._aimed.size:
            return rows
        sides, rows = np.array([self._aimed, self._aimed + 1]), rows.copy()
        rows[sides] += np.maximum(-rows[sides].mean(axis=0) - band[self._aimed], 0.0)
        return rows

    def _newton(self, z: Array, free: Mask, depth: float, centring: bool = False) -> Array | None:
        """The place after the shortest step that meets the linearised rows, or as much of each as can be met."""
        value, slopes = self.relaxed(z, free, True)
        if centring:
            value = np.r_[value[:1], self.narrowed(value[1:], _EXACT * np.abs(slopes[1:]).sum(axis=1))]
        excess = self.excess(value)
        for ambition in _AMBITIONS if excess.max() > 0 else ():
            step = newton_step(z[free], np.minimum(excess, ambition * excess), slopes[:, free], min(depth, _MOST_DEPTH))
            if step is not None:
                moved = z.copy()
                moved[free] += step * min(1.0, 0.5 / (np.abs(step).max() + TINY))
                return np.clip(moved, 0.0, 1.0)
        return None

    def centre(self, z: Array) -> Array:
        """An allowed design, moved from within the bands of the equalities onto the equalities themselves."""
        free, moved = ~self._scaling.discrete, z
        for _ in range(_NEWTON_STEPS // 2 if self._project and free.any() and self._equalities.size else 0):
            if (further := self._newton(moved, free, _EXACT, centring=True)) is None:
                break
            moved, z = further, further if self.allows(further) else z
        return z

    def project(self, z: Array, hold: Mask | None = None, patience: int = 1) -> Array | None:
        """A design near `z` that is allowed, by Newton steps of least length, or None. `hold` marks axes to leave."""
        scaling, z = self._scaling, self._scaling.snap(z)
        free = ~scaling.unordered & (True if hold is None else ~hold)
        for iteration in range(patience * _NEWTON_STEPS if self._project and free.any() else 0):
            depth = max(_EXACT * _DEEPENING**iteration, (iteration > 1) * (self._steps.max() - _STEP))
            if self.allows(z) or (moved := self._newton(z, free, depth)) is None:
                break
            rounded, stepped, reals = scaling.snap(moved), free & scaling.discrete, free & ~scaling.discrete
            if stepped.any() and np.array_equal(rounded[stepped], z[stepped]):
                # Rounding undid the discrete part: take the most wanted level once, then leave it to the reals.
                wanted = np.where(stepped, scaling.index(moved) - scaling.index(z), 0.0)
                if iteration % 2 or not reals.any():
                    change = np.sign(wanted) * (np.arange(scaling.size) == np.abs(wanted).argmax())
                    rounded = scaling.at_index(scaling.index(z) + change, rounded)
                free = reals if reals.any() and iteration > 2 else free
            z = rounded
        return z if self.allows(z) else None
