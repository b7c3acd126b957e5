"""Velocity rules. Each works on a slice of the population: one particle, or a whole generation."""

import math

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.published.population import Population
from swarmdist.swarm.published.settings import Schedule, SwarmParameters

PAPER_ITERATIONS = 500  # the length of run for which `damping` is stated


class Adaptive:
    """A parameter drawn around the running mean of the draws that improved a particle (Wang et al., section 3.3)."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._total = 0.5  # of the rewarded draws, which begin with one of 0.5
        self._count = 1
        self._drawn: dict[int, float] = {}  # each particle's last draw

    def draw(self, rows: slice) -> Array:
        """A value from 0 to 1 for each particle. Its noise is Cauchy or normal, with equal chance."""
        count = rows.stop - rows.start
        is_cauchy = self._rng.random(count) < 0.5
        noise = np.where(is_cauchy, self._rng.standard_cauchy(count), self._rng.standard_normal(count))
        values: Array = (self._total / self._count + 0.1 * noise).clip(0.0, 1.0)
        self._drawn.update(enumerate(values.tolist(), rows.start))
        return values

    def reward(self, index: int) -> None:
        """Add a particle's last draw to the mean."""
        if index in self._drawn:
            self._total += self._drawn.pop(index)
            self._count += 1


class Inertia:
    """`v = w v + c1 r1 (p - x) + c2 r2 (g - x)`."""

    greedy = False  # whether a particle stays at its best unless a move improves on it

    def __init__(self, settings: SwarmParameters, population: Population, rng: np.random.Generator) -> None:
        self.settings = settings
        self.population = population
        self.rng = rng

    def velocity(self, rows: slice, x: Array, guides: Array, progress: float, iteration: float) -> Array:
        """The next velocities of the particles in `rows`, which are at `x`. `progress` runs from 0 to 1."""
        settings = self.settings
        # Any of the next six lines may draw random numbers, so their order decides what a seed gives.
        r1 = self.rng.random(x.shape)
        r2 = self.rng.random(x.shape)
        w = self._scheduled(settings.inertia, progress)
        c1 = self._scheduled(settings.c1, progress)
        p = self.exemplars(rows)
        c2 = self._scheduled(settings.c2, progress)
        decay = settings.damping ** max(iteration, PAPER_ITERATIONS * progress)
        velocity: Array = decay * w * self.population.v[rows] + c1 * r1 * (p - x) + c2 * r2 * (guides - x)
        return velocity

    def _scheduled(self, schedule: Schedule, progress: float) -> float:
        """A coefficient's present value: on the line from its first to its last, or uniform from 0.5 to 1."""
        if isinstance(schedule, str):
            return 0.5 + self.rng.random() / 2
        first, last = schedule
        return first + (last - first) * progress

    def exemplars(self, rows: slice) -> Array:
        """The `p` of the formula for each particle."""
        return self.population.p[rows]

    def improved(self, index: int) -> None:
        """Note that a particle's last move improved its best."""


class Comprehensive(Inertia):
    """A stalled particle borrows coordinates of other particles' bests (Gao & Hailu, algorithm 2).

    The paper writes them over `p`. They are kept apart here, so that `p` stays a design that was evaluated.
    """

    def __init__(self, settings: SwarmParameters, population: Population, rng: np.random.Generator) -> None:
        super().__init__(settings, population, rng)
        self._borrowed: dict[int, Array] = {}

    def exemplars(self, rows: slice) -> Array:
        exemplars = self.population.p[rows].copy()
        for row, index in enumerate(range(rows.start, rows.stop)):
            particle = self.population.particles[index]
            if particle.stale >= self.settings.refresh:
                particle.stale = 0
                self._borrowed[index] = self._borrow(index)
            if index in self._borrowed:
                exemplars[row] = self._borrowed[index]
        return exemplars

    def _borrow(self, index: int) -> Array:
        """A particle's best, with at least one coordinate taken from the better of two other particles."""
        population = self.population
        count, size = population.p.shape
        chance = 0.05 + 0.45 * math.expm1(10 * index / (count - 1)) / math.expm1(10)  # equation 9
        draws, firsts, seconds = self.rng.random((3, size)).tolist()
        axes = [axis for axis in range(size) if draws[axis] < chance]
        if not axes:
            axes = [draws.index(min(draws))]
        exemplar: Array = population.p[index].copy()
        for axis in axes:
            rivals = [(index + 1 + int(draw * (count - 1))) % count for draw in (firsts[axis], seconds[axis])]
            exemplar[axis] = population.p[population.best_of(rivals), axis]
        return exemplar

    def improved(self, index: int) -> None:
        self._borrowed.pop(index, None)


class Ranked(Inertia):
    """`v = w v + c1 r (q - x)`, with `q` drawn per coordinate from the bests ranked no worse (Wang et al.)."""

    greedy = True

    def __init__(self, settings: SwarmParameters, population: Population, rng: np.random.Generator) -> None:
        super().__init__(settings, population, rng)
        self._inertia = Adaptive(rng)

    def velocity(self, rows: slice, x: Array, guides: Array, progress: float, iteration: float) -> Array:
        population = self.population
        order = np.array(population.order())
        ranks = order.argsort()[rows, None]
        teacher_ranks = (self.rng.random(x.shape) * (ranks + 1)).astype(int)
        q = population.p[order[teacher_ranks], np.arange(x.shape[1])]
        r = self.rng.random(x.shape)
        w = self._inertia.draw(rows)[:, None]
        c1 = self._scheduled(self.settings.c1, progress)
        velocity: Array = w * population.v[rows] + c1 * r * (q - x)
        return velocity

    def improved(self, index: int) -> None:
        self._inertia.reward(index)


MOVES: dict[str, type[Inertia]] = {"inertia": Inertia, "comprehensive": Comprehensive, "ranked": Ranked}
