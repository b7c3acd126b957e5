"""Rules for discrete variables. Each overwrites the discrete coordinates of a move, in place."""

from collections import deque

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.interface import Space
from swarmdist.swarm.published.moves import Adaptive
from swarmdist.swarm.published.population import Population
from swarmdist.swarm.published.settings import SwarmParameters

BINARY_SPEED = 4.0


class Rounding:
    """The particle flies as if the variable were real, and the cell that it lands in is the value."""

    def __init__(
        self, settings: SwarmParameters, space: Space, population: Population, rng: np.random.Generator
    ) -> None:
        self.settings, self.space, self.population, self.rng = settings, space, population, rng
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
        stepped = (np.floor(self.population.x[rows, axes] * levels) + 0.5 + np.sign(speed)) / levels
        flipped = np.where(self.rng.random(speed.shape) < (1 + np.tanh(speed)) / 2, 0.75, 0.25)  # sigmoid(2 v)
        x[:, axes] = np.where(levels == 2, flipped, stepped)


class Tables(Rounding):
    """Each value is drawn from a table, `P = a P + (1 - a) share`, where `share` is its frequency among the better
    half of the personal bests (Wang et al., section 3.2).

    Every particle has its own table, so that the `a` that it drew can be credited. A table is held as the weights
    of the last few `share` terms, which shrink geometrically, so its cost does not depend on the number of levels.
    """

    _MEMORY = 24  # terms kept; the weight of older ones goes to the oldest kept

    def __init__(
        self, settings: SwarmParameters, space: Space, population: Population, rng: np.random.Generator
    ) -> None:
        super().__init__(settings, space, population, rng)
        self._memory = Adaptive(rng)
        self._halves: deque[Array] = deque(maxlen=self._MEMORY)  # one per iteration, newest first
        self._moves = 0
        self._older = np.zeros((0, self._MEMORY))  # per particle: the weight of all that is older than each term

    def settle(self, starts: Array) -> Array:
        return self.space.snap(starts)

    def apply(self, rows: slice, x: Array, v: Array) -> None:
        if not self.axes.size:
            return
        population, halves = self.population, self._halves
        if self._moves > 0:  # the same iteration still: its term is brought up to date
            halves.popleft()
        else:
            self._moves += len(population)
        self._moves -= len(x)
        halves.appendleft(population.p[population.order()[: len(population) // 2]][:, self.axes])
        self._older = np.vstack([self._older, np.ones((len(population) - len(self._older), self._MEMORY))])
        older = self._memory.draw(rows)[:, None] * np.hstack([np.ones((len(x), 1)), self._older[rows, :-1]])
        self._older[rows] = older
        term, pick = self.rng.random((2, len(x), self.axes.size))
        ages = (older[:, None, :-1] > term[:, :, None]).sum(axis=2)
        values = pick.copy()  # older than every half: the uniform table of the start
        for age in np.unique(ages[ages < len(halves)]).tolist():
            row, axis = np.nonzero(ages == age)
            values[row, axis] = halves[age][(pick[row, axis] * len(halves[age])).astype(int), axis]
        x[:, self.axes] = self._varied(values)

    def _varied(self, values: Array) -> Array:
        """Not in the paper, whose tables never regain a value: now and then any level is drawn, or a nearby one."""
        mutation, creep = self.settings.mutation, self.settings.creep
        if not mutation and not creep:
            return values
        chance, anywhere = self.rng.random((2, *values.shape))
        steps = self.rng.standard_cauchy(values.shape)
        nearby = np.clip(values + np.sign(steps) * np.ceil(np.abs(steps)) / self.levels, 0.0, 1.0)
        nearby = np.where(self.space.unordered[self.axes], anywhere, nearby)
        return np.where(chance < mutation, anywhere, np.where(chance > 1 - creep, nearby, values))

    def improved(self, index: int) -> None:
        self._memory.reward(index)


DISCRETE: dict[str, type[Rounding]] = {"round": Rounding, "step": Stepping, "table": Tables}
