"""Rules for discrete variables. Each overwrites the discrete coordinates of a move, in place."""

from collections import deque

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.interface import Space
from swarmdist.swarm.published.moves import Adaptive
from swarmdist.swarm.published.population import Population
from swarmdist.swarm.published.settings import SwarmParameters

BINARY_SPEED = 4.0  # the limit for a binary, in the paper's units


class Rounding:
    """The particle flies as if the variable were real, and the cell that it lands in is the value."""

    def __init__(
        self, settings: SwarmParameters, space: Space, population: Population, rng: np.random.Generator
    ) -> None:
        self.settings = settings
        self.space = space
        self.population = population
        self.rng = rng
        self.axes = np.flatnonzero(space.discrete)
        self.levels = space.levels[self.axes]

    def speed_limits(self, speed: float) -> Array:
        """The largest speed along each axis."""
        return np.full(self.space.size, speed)

    def settle(self, positions: Array) -> Array:
        """Positions as this rule keeps them: here as they are, and under the others at the centres of their cells."""
        return positions

    def apply(self, rows: slice, x: Array, v: Array) -> None:
        """Change `x`, which the move `v` has just reached."""

    def improved(self, index: int) -> None:
        """Note that a particle's last move improved its best."""


class Stepping(Rounding):
    """One level along the velocity; a binary is 1 with probability `sigmoid(v)` (Gao & Hailu, algorithm 1)."""

    def speed_limits(self, speed: float) -> Array:
        # A binary's two cells are half a unit apart, so its speed in the paper's units is twice ours.
        return np.where(self.space.levels == 2, BINARY_SPEED / 2, speed)

    def settle(self, positions: Array) -> Array:
        return self.space.snap(positions)

    def apply(self, rows: slice, x: Array, v: Array) -> None:
        if not self.axes.size:
            return
        speed = v[:, self.axes]
        level = np.floor(self.population.x[rows, self.axes] * self.levels)
        stepped = (level + 0.5 + np.sign(speed)) / self.levels
        chance_of_one = (1 + np.tanh(speed)) / 2  # sigmoid(2 v)
        flipped = np.where(self.rng.random(speed.shape) < chance_of_one, 0.75, 0.25)  # the centres of the two cells
        x[:, self.axes] = np.where(self.levels == 2, flipped, stepped)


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
        self._retention = Adaptive(rng)  # the `a` of the formula
        self._halves: deque[Array] = deque(maxlen=self._MEMORY)  # each iteration's better half, newest first
        self._moves_left = 0  # in this iteration
        self._older = np.zeros((0, self._MEMORY))  # per particle: the weight of all that is older than each term

    def settle(self, positions: Array) -> Array:
        return self.space.snap(positions)

    def apply(self, rows: slice, x: Array, v: Array) -> None:
        if not self.axes.size:
            return
        self._note_better_half(len(x))
        older = self._updated_weights(rows)
        x[:, self.axes] = self._varied(self._draw(older))

    def _note_better_half(self, moves: int) -> None:
        """Record the discrete coordinates of the better half of the bests, as this iteration's `share` term."""
        population = self.population
        if self._moves_left > 0:  # the same iteration still: its term is brought up to date
            self._halves.popleft()
        else:
            self._moves_left += len(population)
        self._moves_left -= moves
        better_half = population.order()[: len(population) // 2]
        self._halves.appendleft(population.p[better_half][:, self.axes])

    def _updated_weights(self, rows: slice) -> Array:
        """Age the tables of some particles by one term, each with a fresh `a`. Returns their rows of `_older`."""
        newcomers = len(self.population) - len(self._older)
        if newcomers:
            self._older = np.vstack([self._older, np.ones((newcomers, self._MEMORY))])
        shifted = np.hstack([np.ones((rows.stop - rows.start, 1)), self._older[rows, :-1]])
        older: Array = self._retention.draw(rows)[:, None] * shifted
        self._older[rows] = older
        return older

    def _draw(self, older: Array) -> Array:
        """A value for each particle and axis: a term is picked by its weight, and then a member of that term's half."""
        shape = (len(older), self.axes.size)
        term_draws = self.rng.random(shape)
        member_draws = self.rng.random(shape)
        ages = (older[:, None, :-1] > term_draws[:, :, None]).sum(axis=2)
        values = member_draws.copy()  # older than every half: the uniform table of the start
        for age in np.unique(ages[ages < len(self._halves)]).tolist():
            half = self._halves[age]
            row, axis = np.nonzero(ages == age)
            member = (member_draws[row, axis] * len(half)).astype(int)
            values[row, axis] = half[member, axis]
        return values

    def _varied(self, values: Array) -> Array:
        """The values, with now and then any level or a nearby one. The paper lacks this, and never regains a value."""
        mutation = self.settings.mutation
        creep = self.settings.creep
        if not mutation and not creep:
            return values
        chance = self.rng.random(values.shape)
        anywhere = self.rng.random(values.shape)
        steps = self.rng.standard_cauchy(values.shape)
        whole_steps = np.sign(steps) * np.ceil(np.abs(steps))
        nearby = np.clip(values + whole_steps / self.levels, 0.0, 1.0)
        nearby = np.where(self.space.unordered[self.axes], anywhere, nearby)
        crept = np.where(chance > 1 - creep, nearby, values)
        return np.where(chance < mutation, anywhere, crept)

    def improved(self, index: int) -> None:
        self._retention.reward(index)


DISCRETE: dict[str, type[Rounding]] = {"round": Rounding, "step": Stepping, "table": Tables}
