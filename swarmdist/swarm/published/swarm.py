"""The one loop behind every published swarm."""

from collections import deque

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal
from swarmdist.swarm.published.bounds import BOUNDS
from swarmdist.swarm.published.discrete import DISCRETE
from swarmdist.swarm.published.moves import MOVES, PAPER_ITERATIONS
from swarmdist.swarm.published.population import Particle, Population
from swarmdist.swarm.published.ranking import RANKINGS, WORST, Finding
from swarmdist.swarm.published.restarts import EvolutionStrategy, Stagnation
from swarmdist.swarm.published.settings import SwarmParameters
from swarmdist.swarm.sampling import latin_hypercube

_SPINS = 100


class PublishedSwarm(Algorithm):
    """Asynchronously, a particle moves again as soon as it is told its result. By generations, all wait for all."""

    def __init__(self, settings: SwarmParameters, context: Context) -> None:
        self._settings, self._context, self._rng = settings, context, context.rng
        self._ranking = RANKINGS[settings.ranking](settings)
        self._population = population = Population(context.space.size, self._ranking, settings.neighbours)
        self._move = MOVES[settings.move](settings, population, context.rng)
        self._discrete = DISCRETE[settings.discrete](settings, context.space, population, context.rng)
        self._bounds = BOUNDS[settings.bounds]
        self._limits = None if settings.speed is None else self._discrete.speed_limits(settings.speed)
        self._stagnation = Stagnation() if settings.restarts else None
        self._strategy: EvolutionStrategy | None = None
        self._together = settings.generations and settings.leader == "generation"
        self._idle: deque[int] = deque()
        self._flying = 0
        self._moved: set[int] = set()  # in this iteration, which ends when all have
        self._asked = (0, 0)  # how many were flying at the last ask, and for how many asks that has been so
        self._iteration = 0
        self._infeasible_progress = 0.0
        self._add(max(settings.particles, context.workers))

    def _starts(self, count: int) -> Array:
        size, latin = self._context.space.size, self._settings.start == "latin"
        return self._discrete.settle(
            latin_hypercube(self._rng, count, size) if latin else self._rng.random((count, size))
        )

    def _add(self, count: int) -> None:
        self._idle.extend(range(len(self._population), len(self._population) + count))
        self._population.add(self._starts(count))
        if speed := self._settings.first_speed:
            self._population.v[-count:] = self._rng.uniform(-speed, speed, (count, self._context.space.size))

    def ask(self) -> Proposal | None:
        population = self._population
        if self._strategy is not None and not self._strategy.spent:
            return self._strategy.ask()
        if self._spinning() or not self._idle:
            self._replenish()
        if not self._idle:
            return None
        index = self._idle.popleft()
        particle = population.particles[index]
        if not particle.placed:
            particle.placed = True
        elif not self._together:
            self._advance(slice(index, index + 1))
        self._flying += 1
        best = particle.best
        bar = best.evaluation.objective if best is not None and best.evaluation.feasible else None
        return Proposal(population.x[index].copy(), (index, particle), bar)

    def _spinning(self) -> bool:
        """Whether the idle particles keep being answered at once, so that a free worker gets nothing from them."""
        flying, asks = self._asked
        self._asked = self._flying, asks + 1 if flying == self._flying else 0
        return self._flying > 0 and self._asked[1] % _SPINS == _SPINS - 1

    def _replenish(self) -> None:
        """Find further particles to move."""
        count = len(self._population)
        if not self._settings.generations:
            # Some particles may be waiting for a twin's result, so allow more of them than there are workers.
            if count < 2 * self._context.workers:
                self._add(1)
        elif not self._flying:
            self._idle.extend(range(count))
            if self._together and self._population.particles[0].placed:
                self._advance(slice(0, count))

    def _advance(self, rows: slice) -> None:
        population, rng = self._population, self._rng
        if self._move.greedy:
            population.x[rows] = population.p[rows]
        guides = population.guides(rows)
        v = self._move.velocity(rows, guides, max(self._context.progress, self._infeasible_progress), self._iteration)
        if self._limits is not None:
            v = np.minimum(np.maximum(v, -self._limits), self._limits)
        x = population.x[rows] + v
        if self._settings.gaussian:
            p = population.p[rows]
            jumps = (p + guides) / 2 + np.abs(p - guides) * rng.standard_normal(x.shape)
            x = np.where(rng.random(x.shape) < self._settings.gaussian, jumps, x)
        self._discrete.apply(rows, x, v)
        self._bounds(x, v, rng, self._settings.rebound)
        population.x[rows], population.v[rows] = (
            x if self._settings.discrete == "round" else self._discrete.settle(x),
            v,
        )

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        index, particle = proposal.tag
        if isinstance(index, EvolutionStrategy):
            self._tell_strategy(proposal, evaluation)
            return
        population = self._population
        self._flying -= 1
        if not self._settings.generations:
            self._idle.append(index)
        # After a restart the row belongs to a new particle, which must not inherit the old one's result.
        if population.particles[index] is particle and population.offer(index, proposal.position, evaluation):
            self._move.improved(index)
            self._discrete.improved(index)
        self._moved.add(index)
        if len(self._moved) >= len(population):
            self._end_iteration()

    def _tell_strategy(self, proposal: Proposal, evaluation: Evaluation) -> None:
        strategy, step = proposal.tag
        self._ranking.observe(evaluation)
        strategy.tell(proposal.position, step, self._ranking.key(Finding(evaluation)))
        self._population.offer(self._population.leader, proposal.position, evaluation)
        if evaluation.feasible:
            self._strategy = None

    def _end_iteration(self) -> None:
        population = self._population
        self._moved.clear()
        self._iteration += 1
        self._ranking.iteration = self._iteration + 1
        population.elect()
        best = population.particles[population.leader].best
        feasible = best is not None and best.evaluation.feasible
        if best is None or best.evaluation.cheap_violation:
            # Rejected moves spend no budget, so schedules would stand still and the swarm would never close in.
            self._infeasible_progress = min(self._iteration / PAPER_ITERATIONS, 1.0)
        else:
            self._infeasible_progress = 0.0
        action = self._stagnation and self._stagnation.review(population.keys[population.leader], feasible)
        if action == "search":
            centre, key = population.p[population.leader], population.keys[population.leader]
            self._strategy = EvolutionStrategy(centre, key, self._context.space, self._rng)
        elif action == "restart":
            self._restart()

    def _restart(self) -> None:
        population, count = self._population, len(self._population)
        population.x[:] = population.p[:] = self._starts(count)
        population.v[:] = 0.0
        population.particles[:] = [Particle() for _ in range(count)]
        population.keys[:] = [WORST] * count

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        population = self._population
        index = max(range(len(population)), key=population.keys.__getitem__)
        if population.offer(index, position, evaluation):
            population.x[index] = position
            population.v[index] = 0.05 * self._rng.standard_normal(len(position))  # or the leader would never move
            population.particles[index].placed = True
