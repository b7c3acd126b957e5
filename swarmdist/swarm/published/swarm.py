"""The one loop behind every published swarm."""

from collections import deque

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal
from swarmdist.swarm.published.bounds import BOUNDS
from swarmdist.swarm.published.discrete import DISCRETE
from swarmdist.swarm.published.moves import MOVES, PAPER_ITERATIONS
from swarmdist.swarm.published.population import Population
from swarmdist.swarm.published.ranking import RANKINGS, Finding
from swarmdist.swarm.published.restarts import EvolutionStrategy, Stagnation
from swarmdist.swarm.published.settings import SwarmParameters
from swarmdist.swarm.sampling import latin_hypercube

_SPINS = 100  # asks in a row that start no simulation, after which a particle is added


class PublishedSwarm(Algorithm):
    """Asynchronously, a particle moves again as soon as it is told its result. By generations, all wait for all."""

    def __init__(self, settings: SwarmParameters, context: Context) -> None:
        self._settings = settings
        self._context = context

        # The parts that the recipe picks.
        self._ranking = RANKINGS[settings.ranking](settings)
        self._population = Population(context.space.size, self._ranking, settings.neighbours)
        self._move = MOVES[settings.move](settings, self._population, context.rng)
        self._discrete = DISCRETE[settings.discrete](settings, context.space, self._population, context.rng)
        self._bounds = BOUNDS[settings.bounds]
        self._speed_limits = None if settings.speed is None else self._discrete.speed_limits(settings.speed)
        self._stagnation = Stagnation() if settings.restarts else None
        self._moves_together = settings.generations and settings.leader == "generation"

        self._strategy: EvolutionStrategy | None = None  # it proposes in place of the swarm, while there is one
        self._idle: deque[int] = deque()
        self._flying = 0
        self._flying_at_last_ask = 0
        self._spins = 0  # asks in a row at which as many were flying as at the one before
        self._moved: set[int] = set()  # in this iteration, which ends when all have
        self._iteration = 0
        self._infeasible_progress = 0.0
        self._add(max(settings.particles, context.workers))

    def _starts(self, count: int) -> Array:
        rng = self._context.rng
        size = self._context.space.size
        if self._settings.start == "latin":
            return self._discrete.settle(latin_hypercube(rng, count, size))
        return self._discrete.settle(rng.random((count, size)))

    def _add(self, count: int) -> None:
        """Add idle particles."""
        first = len(self._population)
        self._idle.extend(range(first, first + count))
        self._population.add(self._starts(count))
        speed = self._settings.first_speed
        if speed:
            self._population.v[first:] = self._context.rng.uniform(-speed, speed, (count, self._context.space.size))

    def ask(self) -> Proposal | None:
        if self._strategy is not None and not self._strategy.spent:
            return self._strategy.ask()
        if self._is_spinning() or not self._idle:
            self._replenish()
        if not self._idle:
            return None
        index = self._idle.popleft()
        particle = self._population.particles[index]
        if not particle.placed:
            particle.placed = True
        elif not self._moves_together:
            self._advance(slice(index, index + 1))
        self._flying += 1
        bar = None
        if particle.best is not None and particle.best.evaluation.feasible:
            bar = particle.best.evaluation.objective
        return Proposal(self._population.x[index].copy(), (index, particle), bar)

    def _is_spinning(self) -> bool:
        """Count an ask. Returns whether idle particles keep being answered at once, so a free worker gets nothing."""
        if self._flying == self._flying_at_last_ask:
            self._spins += 1
        else:
            self._spins = 0
            self._flying_at_last_ask = self._flying
        return self._flying > 0 and self._spins % _SPINS == _SPINS - 1

    def _replenish(self) -> None:
        """Find further particles to move."""
        count = len(self._population)
        if not self._settings.generations:
            # Some particles may be waiting for a twin's result, so allow more of them than there are workers.
            if count < 2 * self._context.workers:
                self._add(1)
        elif not self._flying:
            self._idle.extend(range(count))
            if self._moves_together and self._population.particles[0].placed:
                self._advance(slice(0, count))

    def _advance(self, rows: slice) -> None:
        """Move some particles by one step."""
        population = self._population
        settings = self._settings
        if self._move.greedy:
            population.x[rows] = population.p[rows]
        origin = population.x[rows]
        guides = population.guides(rows)
        progress = max(self._context.progress, self._infeasible_progress)
        v = self._move.velocity(rows, origin, guides, progress, self._iteration)
        if self._speed_limits is not None:
            v = np.minimum(np.maximum(v, -self._speed_limits), self._speed_limits)
        x = origin + v
        if settings.gaussian:
            x = self._with_jumps(x, population.p[rows], guides)
        self._discrete.apply(rows, x, v)
        self._bounds(x, v, self._context.rng, settings.rebound)
        population.x[rows] = self._discrete.settle(x)
        population.v[rows] = v

    def _with_jumps(self, x: Array, p: Array, guides: Array) -> Array:
        """`x` with a share of its coordinates drawn from a normal of mean `(p + g) / 2` and deviation `|p - g|`."""
        rng = self._context.rng
        jumps = (p + guides) / 2 + np.abs(p - guides) * rng.standard_normal(x.shape)
        return np.where(rng.random(x.shape) < self._settings.gaussian, jumps, x)

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        if isinstance(proposal.tag[0], EvolutionStrategy):
            self._tell_strategy(proposal, evaluation)
            return
        index, particle = proposal.tag
        population = self._population
        self._flying -= 1
        if not self._settings.generations:
            self._idle.append(index)
        # After a restart the row belongs to a new particle, which must not inherit the old one's result.
        if population.particles[index] is particle and population.offer(index, proposal.position, evaluation):
            self._move.improved(index)
            self._discrete.improved(index)
        self._moved.add(index)
        if len(self._moved) >= len(population.particles):
            self._end_iteration()

    def _tell_strategy(self, proposal: Proposal, evaluation: Evaluation) -> None:
        """The leader takes what the evolution strategy finds. A feasible design ends that search."""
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
        if best is None or best.evaluation.cheap_violation:
            # Rejected moves spend no budget, so schedules would stand still and the swarm would never close in.
            self._infeasible_progress = min(self._iteration / PAPER_ITERATIONS, 1.0)
        else:
            self._infeasible_progress = 0.0
        if self._stagnation is None:
            return
        key = population.keys[population.leader]
        action = self._stagnation.review(key, feasible=best is not None and best.evaluation.feasible)
        if action == "search":
            centre = population.p[population.leader]
            self._strategy = EvolutionStrategy(centre, key, self._context.space, self._context.rng)
        elif action == "restart":
            population.restart(self._starts(len(population)))

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        """The worst particle goes to the result, if that beats its best."""
        population = self._population
        index = population.worst()
        if population.offer(index, position, evaluation):
            population.x[index] = position
            # A leader at rest would never move.
            population.v[index] = 0.05 * self._context.rng.standard_normal(len(position))
            population.particles[index].placed = True
