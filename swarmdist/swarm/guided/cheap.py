"""The exact, cheap side of a problem: its values, its slopes, and projection onto the designs that it allows."""

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array, Mask, batch
from swarmdist.swarm.interface import Space
from swarmdist.swarm.models import Archive, Scaling
from swarmdist.swarm.models.numerics import ROUNDING, TINY, UNDEFINED, newton_step

_STEP = 1e-7  # of a difference. These functions are exact, so it can be short
_RESOLUTIONS = 4  # steps of a deck's rounding that a difference spans: noise against truncation
_LEAST_BATCH = 6  # designs. Fewer are checked as quickly one by one
_EXACT = 1e-11  # of the box: a design this near an equality is on it
_NEWTON_STEPS = 12  # success against time
_LONGEST_STEP = 0.5  # of the box, along any axis
_AMBITIONS = (1.0, 0.3, 0.05)  # shares of the violation to remove, where the linearised rows contradict each other
_DEEPENING, _MOST_DEPTH = 10, 0.01  # each step aims so many times deeper inside the rows: closeness against sureness


class CheapFunctions:
    """The cheap side as one vector: the cheap objective (0 if there is none), then the rows of the cheap constraints.

    Only real designs are ever checked. Between the levels of discrete variables, values are interpolated.
    """

    def __init__(self, space: Space, scaling: Scaling, archive: Archive, may_project: bool) -> None:
        self._space = space
        self._scaling = scaling
        self._archive = archive
        self._may_project = may_project
        self.exists = space.constrained or space.cheap_objective
        self.has_objective = space.cheap_objective
        self._steps = np.maximum(_RESOLUTIONS * space.resolution, _STEP)
        self._memo: dict[bytes, list[float]] = {}  # the values, by unit position
        self._screened: dict[bytes, Array] = {}  # and by `z`, of the designs that `allows` has been asked about
        self._batched = (
            space.evaluator.cheap_checks.batch_variables if self.exists and not space.codec.conditions else None
        )
        self._row_count: int | None = None  # as at the first check
        self._equalities = np.zeros(0, dtype=int)  # the first row of each. Its other side is the next
        self._real_equalities = np.zeros(0, dtype=int)  # those that real variables can meet

    @property
    def has_equalities(self) -> bool:
        return bool(self._equalities.size)

    def forget(self) -> None:
        """Drop the values that are remembered."""
        self._memo.clear()
        self._screened.clear()

    def values(self, z: Array) -> Array:
        """The values at each of several designs."""
        if not self.exists:
            return np.zeros((len(z), 1))
        return np.array([self._value(unit) for unit in self._scaling.to_unit(z)]).clip(-UNDEFINED, UNDEFINED)

    def estimates(self, z: Array, origin: Array) -> Array:
        """The values at many designs, in one batch where that can be done. They then ignore a deck's rounding.

        They are measured from the design `origin`, whose own values are exact.
        """
        batched = self.in_batch(z, origin)
        return self.values(z) if batched is None else batched

    def in_batch(self, z: Array, origin: Array) -> Array | None:
        """Those `estimates`, or None if each design would have to be checked by itself."""
        if self._batched is None or len(z) < _LEAST_BATCH:
            return None
        at_origin = self.values(origin[None])[0]
        designs = np.vstack([origin, z])
        variables = {name: batch(self._numbers(designs, name, is_key)) for name, is_key in self._batched.items()}
        excesses = self._space.excesses(variables, len(designs))
        if excesses is None or excesses.shape[1] != len(at_origin):
            self._batched = None
            return None
        if not np.isfinite(excesses[0]).all() or np.abs(at_origin).max() >= UNDEFINED:
            return None
        changes = np.nan_to_num(excesses[1:] - excesses[0], nan=UNDEFINED)
        return np.asarray((at_origin + changes).clip(-UNDEFINED, UNDEFINED))

    def _numbers(self, z: Array, name: str, is_key: bool) -> Array:
        is_whole = self._space.codec.variables[name].is_integer
        numbers = self._scaling.values(z, name, relaxed=not is_key)
        return np.rint(numbers) if is_whole and not is_key else numbers

    def _value(self, unit: Array) -> list[float]:
        key = unit.tobytes()
        if key in self._memo:
            return self._memo[key]
        assessment = self._space.check(unit)
        rows = assessment.rows
        if self._row_count is None:
            self._row_count = len(rows)
            self._equalities = np.array(self._space.equality_rows(unit, assessment), dtype=int)
        if len(rows) != self._row_count:  # a callable that returns more or fewer numbers than before
            rows = [max(rows, default=0.0)] * self._row_count
        objective = assessment.objective or 0.0
        if assessment.violation > UNDEFINED:
            objective = UNDEFINED
        self._memo[key] = [objective, *rows]
        return self._memo[key]

    def excess(self, values: Array) -> Array:
        """The values, with the objective turned into a row: the amount by which it fails to beat the best so far."""
        bar = self._archive.cutoff if self.has_objective else None
        excess = values.copy()
        excess[..., 0] -= UNDEFINED / 2 if bar is None else np.nextafter(bar, -np.inf)
        return excess

    def allows(self, z: Array) -> bool:
        """Whether a design meets the cheap constraints, and beats the best so far in a cheap objective."""
        if not self.exists:
            return True
        key = z.tobytes()
        if key not in self._screened:  # a candidate search asks about its best designs in every round
            self._screened[key] = self.values(z[None])[0]
        return bool(self.excess(self._screened[key]).max() <= 0)

    def may_allow(self, z: Array) -> Mask:
        """Which of some designs are worth asking `allows` about: all, unless they can be checked in one batch."""
        values = self.in_batch(z, z[0])
        if values is None:
            return np.ones(len(z), dtype=bool)
        return np.asarray(self.excess(values).max(axis=1) <= 0)

    def relaxed(self, z: Array, free: Mask, with_slopes: bool) -> tuple[Array, Array]:
        """The values at a place that may lie between levels along the `free` axes, and their slopes along those."""
        scaling = self._scaling
        if not self.exists:
            return np.zeros(1), np.zeros((1, scaling.size))
        if scaling.has_levels and (free & scaling.discrete).any():
            values, slopes, z, at_z = self._interpolated(z, free)
        else:
            values = at_z = self.values(z[None])[0]
            slopes = np.zeros((len(values), scaling.size))
        if with_slopes:
            reals = np.flatnonzero(free & ~scaling.discrete)
            if reals.size:
                slopes[:, reals] = self._real_slopes(z, at_z, reals)
        return values, slopes

    def _interpolated(self, z: Array, free: Mask) -> tuple[Array, Array, Array, Array]:
        """The values between levels, their slopes along the discrete axes, the nearest design, and its values.

        It interpolates on the simplex of Kuhn's triangulation, which takes one check per discrete variable. Its corners
        begin with all at the level below, and raise one at a time, first that which is nearest the level above.
        """
        scaling = self._scaling
        stepped = np.flatnonzero(free & scaling.discrete)
        index = scaling.index(z)
        floor = np.where(free, np.minimum(np.floor(index + ROUNDING), scaling.last - 1), index)
        low, high = scaling.at_index(np.array([floor, floor + 1]), z)
        widths = (high - low)[stepped]
        shares = (z - low)[stepped] / widths
        order = np.argsort(-shares, kind="stable")
        turns = np.full(scaling.size, scaling.size)  # after which corner each axis rises
        turns[stepped[order]] = np.arange(stepped.size)
        corners = np.where(turns < np.arange(stepped.size + 1)[:, None], high, low)

        nearest = np.count_nonzero(shares > 0.5)
        at_corners = self.estimates(corners, corners[nearest])
        rises = at_corners[1:] - at_corners[:-1]
        values = at_corners[0] + shares[order] @ rises
        slopes = np.zeros((len(values), scaling.size))
        slopes[:, stepped[order]] = rises.T / widths[order]
        return values, slopes, corners[nearest], at_corners[nearest]

    def _real_slopes(self, z: Array, at_z: Array, reals: NDArray[np.intp]) -> Array:
        """The slopes along some real axes. They also show which equalities those can meet."""
        steps = np.where(z + self._steps > 1, -self._steps, self._steps)
        slopes: Array = (self.estimates(z + np.diag(steps)[reals], z) - at_z).T / steps[reals]
        if self._equalities.size > self._real_equalities.size:
            sloped = slopes[1 + self._equalities].any(axis=1)
            self._real_equalities = np.union1d(self._real_equalities, self._equalities[sloped])
        return slopes

    def narrowed(self, rows: Array, band: Array) -> Array:
        """The rows, with at most `band` on each side of the equalities that real variables can meet."""
        firsts = self._real_equalities
        if not firsts.size:
            return rows
        sides = np.array([firsts, firsts + 1])
        rows = rows.copy()
        rows[sides] += np.maximum(-rows[sides].mean(axis=0) - band[firsts], 0.0)
        return rows

    def paid_for(self, moves: Array, origin: Array, rng: np.random.Generator) -> Array:
        """Moves from an allowed design, back on the linearised equalities. One other real pays for each of those."""
        reals = ~self._scaling.discrete
        if not (self._may_project and self._equalities.size and reals.any()):
            return moves
        slopes = self.relaxed(origin, ~self._scaling.unordered, with_slopes=True)[1][1 + self._equalities]
        can_pay = (moves == origin) & reals & slopes.any(axis=0)
        lots = np.where(can_pay, rng.random(moves.shape), np.inf)
        pays = can_pay & (lots.argsort(axis=1).argsort(axis=1) < len(slopes))
        debts = (moves - origin) @ slopes.T
        return np.asarray(moves - (np.linalg.pinv(slopes * pays[:, None]) @ debts[..., None])[..., 0])

    def _newton(self, z: Array, free: Mask, depth: float, centring: bool = False) -> Array | None:
        """The place after the shortest step that meets the linearised rows, or as much of each as can be met."""
        values, slopes = self.relaxed(z, free, with_slopes=True)
        if centring:
            rows = self.narrowed(values[1:], _EXACT * np.abs(slopes[1:]).sum(axis=1))
            values = np.concatenate([values[:1], rows])
        excess = self.excess(values)
        if not excess.max() > 0:
            return None
        for ambition in _AMBITIONS:
            step = newton_step(z[free], np.minimum(excess, ambition * excess), slopes[:, free], min(depth, _MOST_DEPTH))
            if step is not None:
                moved = z.copy()
                moved[free] += step * min(1.0, _LONGEST_STEP / (np.abs(step).max() + TINY))
                return moved.clip(0.0, 1.0)
        return None

    def centre(self, z: Array) -> Array:
        """An allowed design, moved from within the bands of the equalities onto the equalities themselves."""
        reals = ~self._scaling.discrete
        if not (self._may_project and self._equalities.size and reals.any()):
            return z
        allowed = z
        for _ in range(_NEWTON_STEPS // 2):
            moved = self._newton(z, reals, _EXACT, centring=True)
            if moved is None:
                break
            z = moved
            if self.allows(z):
                allowed = z
        return allowed

    def project(self, z: Array, hold: Mask | None = None, patience: int = 1) -> Array | None:
        """A design near `z` that is allowed, by Newton steps of least length, or None. `hold` marks axes to leave."""
        z = self._scaling.snap(z)
        free = ~self._scaling.unordered
        if hold is not None:
            free &= ~hold
        if self._may_project and free.any():
            z = self._approach(z, free, patience * _NEWTON_STEPS)
        return z if self.allows(z) else None

    def _approach(self, z: Array, free: Mask, iterations: int) -> Array:
        """The design at which Newton steps end, because it is allowed or because they can do no more."""
        scaling = self._scaling
        for iteration in range(iterations):
            if self.allows(z):
                break
            depth = _EXACT * _DEEPENING**iteration
            if iteration > 1:  # a deck's rounding may be what undoes the steps
                depth = max(depth, self._steps.max() - _STEP)
            moved = self._newton(z, free, depth)
            if moved is None:
                break
            rounded = scaling.snap(moved)
            stepped = free & scaling.discrete
            reals = free & ~scaling.discrete
            if stepped.any() and np.array_equal(rounded[stepped], z[stepped]):
                # Rounding undid the discrete part: take the most wanted level once, then leave it to the reals.
                if iteration % 2 or not reals.any():
                    wanted = np.where(stepped, scaling.index(moved) - scaling.index(z), 0.0)
                    axis = np.abs(wanted).argmax()
                    index = scaling.index(z)
                    index[axis] += np.sign(wanted[axis])
                    rounded = scaling.at_index(index, rounded)
                if reals.any() and iteration > 2:
                    free = reals
            z = rounded
        return z
