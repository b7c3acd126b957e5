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
        self._total, self._count = 0.5, 1
        self._drawn: dict[int, float] = {}

    def draw(self, rows: slice) -> Array:
        rng, count = self._rng, rows.stop - rows.start
        noise = np.where(rng.random(count) < 0.5, rng.standard_cauchy(count), rng.standard_normal(count))
        values: Array = np.clip(self._total / self._count + 0.1 * noise, 0.0, 1.0)
        self._drawn.update(enumerate(values.tolist(), rows.start))
        return values

    def reward(self, index: int) -> None:
        if index in self._drawn:
            self._total += self._drawn.pop(index)
            self._count += 1


class Inertia:
    """`v = w v + c1 r1 (p - x) + c2 r2 (g - x)`."""

    greedy = False  # whether a particle stays at its best unless a move improves on it

    def __init__(self, settings: SwarmParameters, population: Population, rng: np.random.Generator) -> None:
        self.settings, self.population, self.rng = settings, population, rng

    def velocity(self, rows: slice, guides: Array, progress: float, iteration: float) -> Array:
        settings, x = self.settings, self.population.x[rows]
        decay = settings.damping ** max(iteration, PAPER_ITERATIONS * progress)
        r1, r2 = self.rng.random((2, *x.shape))
        velocity: Array = (
            decay * self._now(settings.inertia, progress) * self.population.v[rows]
            + self._now(settings.c1, progress) * r1 * (self.exemplars(rows) - x)
            + self._now(settings.c2, progress) * r2 * (guides - x)
        )
        return velocity

    def _now(self, schedule: Schedule, progress: float) -> float:
        if isinstance(schedule, str):
            return 0.5 + self.rng.random() / 2
        return schedule[0] + (schedule[1] - schedule[0]) * progress

    def exemplars(self, rows: slice) -> Array:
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
        population = self.population
        count, size = population.p.shape
        chance = 0.05 + 0.45 * math.expm1(10 * index / (count - 1)) / math.expm1(10)  # equation 9
        draws, firsts, seconds = self.rng.random((3, size)).tolist()
        exemplar: Array = population.p[index].copy()
        for axis in [axis for axis in range(size) if draws[axis] < chance] or [draws.index(min(draws))]:
            rivals = [(index + 1 + int(draw * (count - 1))) % count for draw in (firsts[axis], seconds[axis])]
            exemplar[axis] = population.p[min(rivals, key=population.keys.__getitem__), axis]
        return exemplar

    def improved(self, index: int) -> None:
        self._borrowed.pop(index, None)


class Ranked(Inertia):
    """`v = w v + c1 r (q - x)`, with `q` drawn per coordinate from the bests ranked no worse (Wang et al.)."""

    greedy = True

    def __init__(self, settings: SwarmParameters, population: Population, rng: np.random.Generator) -> None:
        super().__init__(settings, population, rng)
        self._inertia = Adaptive(rng)

    def velocity(self, rows: slice, guides: Array, progress: float, iteration: float) -> Array:
        population, x = self.population, self.population.x[rows]
        order = np.array(population.order())
        ranks = np.argsort(order)[rows, None]
        pick, pull = self.rng.random((2, *x.shape))
        q = population.p[order[(pick * (ranks + 1)).astype(int)], np.arange(x.shape[1])]
        w = self._inertia.draw(rows)[:, None]
        velocity: Array = w * population.v[rows] + self._now(self.settings.c1, progress) * pull * (q - x)
        return velocity

    def improved(self, index: int) -> None:
        self._inertia.reward(index)


MOVES: dict[str, type[Inertia]] = {"inertia": Inertia, "comprehensive": Comprehensive, "ranked": Ranked}
