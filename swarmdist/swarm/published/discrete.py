"""Rules for discrete variables. Each overwrites the discrete coordinates of a move, in place."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.interface import Space
from swarmdist.swarm.published.flock import Flock
from swarmdist.swarm.published.moves import Adaptive

BINARY_SPEED = 4.0


class Rounding:
    """The particle flies as if the variable were real, and the cell that it lands in is the value."""

    def __init__(self, space: Space, flock: Flock, rng: np.random.Generator) -> None:
        self.space, self.flock, self.rng = space, flock, rng
        self.axes = np.flatnonzero(space.discrete)
        self.levels = space.levels[self.axes]

    def speed_limits(self, speed: float) -> Array:
        return np.full(self.space.size, speed)

    def settle(self, starts: Array) -> Array:
        """Starting positions as this rule wants them."""
        return starts

    def apply(self, rows: slice, x: Array, v: Array) -> None:
        """Change `x`, which the move `v` has just reached."""

    def improved(self, index: int) -> None:
        """Note that a particle's last move improved its best."""


class Stepping(Rounding):
    """One level along the velocity; a binary is 1 with probability `sigmoid(v)` (Gao & Hailu, algorithm 1)."""

    def speed_limits(self, speed: float) -> Array:
        # A binary's two cells are half a unit apart, so its speed in the paper's units is twice ours.
        return np.where(self.space.levels == 2, BINARY_SPEED / 2, speed)

    def settle(self, starts: Array) -> Array:
        return self.space.snap(starts)

    def apply(self, rows: slice, x: Array, v: Array) -> None:
        if not self.axes.size:
            return
        axes, levels = self.axes, self.levels
        speed = v[:, axes]
        stepped = (np.floor(self.flock.x[rows, axes] * levels) + 0.5 + np.sign(speed)) / levels
        flipped = np.where(self.rng.random(speed.shape) < (1 + np.tanh(speed)) / 2, 0.75, 0.25)  # sigmoid(2 v)
        x[:, axes] = np.where(levels == 2, flipped, stepped)


class Tables(Rounding):
    """Each value is drawn from a table, `P = a P + (1 - a) share`, where `share` is its frequency among the better
    half of the personal bests (Wang et al., section 3.2).

    Every particle has its own table, so that the `a` that it drew can be credited. A table is held as its last few
    `share` terms, whose weights shrink geometrically, so that its cost does not depend on the number of levels.
    """

    _MEMORY = 64  # terms kept; the weight of older ones goes to the oldest kept

    def __init__(self, space: Space, flock: Flock, rng: np.random.Generator) -> None:
        super().__init__(space, flock, rng)
        self._memory = Adaptive(rng)
        self._halves: dict[int, list[Array]] = {}  # per particle, newest first
        self._kept: dict[int, Array] = {}  # per particle: the weight left to all terms older than each half

    def settle(self, starts: Array) -> Array:
        return self.space.snap(starts)

    def apply(self, rows: slice, x: Array, v: Array) -> None:
        if not self.axes.size:
            return
        flock, size = self.flock, self.axes.size
        half = flock.p[flock.order()[: len(flock) // 2]][:, self.axes]
        for row, (index, a) in enumerate(enumerate(self._memory.draw(rows).tolist(), rows.start)):
            halves = self._halves[index] = [half, *self._halves.get(index, [])[: self._MEMORY - 1]]
            kept = self._kept[index] = a * np.append(1.0, self._kept.get(index, ())[: self._MEMORY - 1])
            term, pick = self.rng.random((2, size))
            ages = np.searchsorted(-kept, -term).tolist()
            if len(halves) == self._MEMORY:
                ages = [min(age, self._MEMORY - 1) for age in ages]
            x[row, self.axes] = [
                halves[age][int(draw * len(halves[age])), axis] if age < len(halves) else draw  # the first is uniform
                for axis, (age, draw) in enumerate(zip(ages, pick.tolist(), strict=True))
            ]

    def improved(self, index: int) -> None:
        self._memory.reward(index)


DISCRETE: dict[str, type[Rounding]] = {"round": Rounding, "step": Stepping, "table": Tables}
