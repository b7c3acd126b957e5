"""The one loop behind every published swarm."""

from collections import deque

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal
from swarmdist.swarm.published.bounds import BOUNDS
from swarmdist.swarm.published.discrete import DISCRETE
from swarmdist.swarm.published.flock import Flock, Particle
from swarmdist.swarm.published.moves import MOVES, PAPER_ITERATIONS
from swarmdist.swarm.published.ranking import RANKINGS, WORST, Finding
from swarmdist.swarm.published.restarts import EvolutionStrategy, Stagnation
from swarmdist.swarm.published.settings import SwarmSettings
from swarmdist.swarm.sampling import latin_hypercube

_SPINS = 100


class Swarm(Algorithm):
    """Asynchronously, a particle moves again as soon as it is told its result. By generations, all wait for all."""

    def __init__(self, settings: SwarmSettings, context: Context) -> None:
        self._settings, self._context, self._rng = settings, context, context.rng
        self._ranking = RANKINGS[settings.ranking](settings)
        self._flock = flock = Flock(context.space.size, self._ranking, settings.neighbours)
        self._move = MOVES[settings.move](settings, flock, context.rng)
        self._discrete = DISCRETE[settings.discrete](context.space, flock, context.rng)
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
        self._idle.extend(range(len(self._flock), len(self._flock) + count))
        self._flock.add(self._starts(count))

    def ask(self) -> Proposal | None:
        flock = self._flock
        if self._strategy is not None and not self._strategy.spent:
            return self._strategy.ask()
        if self._spinning() or not self._idle:
            self._replenish()
        if not self._idle:
            return None
        index = self._idle.popleft()
        particle = flock.particles[index]
        if not particle.placed:
            particle.placed = True
        elif not self._together:
            self._advance(slice(index, index + 1))
        self._flying += 1
        best = particle.best
        bar = best.evaluation.objective if best is not None and best.evaluation.feasible else None
        return Proposal(flock.x[index].copy(), (index, particle), bar)

    def _spinning(self) -> bool:
        """Whether the idle particles keep being answered at once, so that a free worker gets nothing from them."""
        flying, asks = self._asked
        self._asked = self._flying, asks + 1 if flying == self._flying else 0
        return self._flying > 0 and self._asked[1] % _SPINS == _SPINS - 1

    def _replenish(self) -> None:
        """Find further particles to move."""
        count = len(self._flock)
        if not self._settings.generations:
            # Some particles may be waiting for a twin's result, so allow more of them than there are workers.
            if count < 2 * self._context.workers:
                self._add(1)
        elif not self._flying:
            self._idle.extend(range(count))
            if self._together and self._flock.particles[0].placed:
                self._advance(slice(0, count))

    def _advance(self, rows: slice) -> None:
        flock, rng = self._flock, self._rng
        if self._move.greedy:
            flock.x[rows] = flock.p[rows]
        guides = flock.guides(rows)
        v = self._move.velocity(rows, guides, max(self._context.progress, self._infeasible_progress), self._iteration)
        if self._limits is not None:
            v = np.minimum(np.maximum(v, -self._limits), self._limits)
        x = flock.x[rows] + v
        if self._settings.gaussian:
            p = flock.p[rows]
            jumps = (p + guides) / 2 + np.abs(p - guides) * rng.standard_normal(x.shape)
            x = np.where(rng.random(x.shape) < self._settings.gaussian, jumps, x)
        self._discrete.apply(rows, x, v)
        self._bounds(x, v, rng)
        flock.x[rows], flock.v[rows] = x if self._settings.discrete == "round" else self._discrete.settle(x), v

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        index, particle = proposal.tag
        if isinstance(index, EvolutionStrategy):
            self._tell_strategy(proposal, evaluation)
            return
        flock = self._flock
        self._flying -= 1
        if not self._settings.generations:
            self._idle.append(index)
        # After a restart the row belongs to a new particle, which must not inherit the old one's result.
        if flock.particles[index] is particle and flock.offer(index, proposal.position, evaluation):
            self._move.improved(index)
            self._discrete.improved(index)
        self._moved.add(index)
        if len(self._moved) >= len(flock):
            self._end_iteration()

    def _tell_strategy(self, proposal: Proposal, evaluation: Evaluation) -> None:
        strategy, step = proposal.tag
        self._ranking.observe(evaluation)
        strategy.tell(proposal.position, step, self._ranking.key(Finding(evaluation)))
        self._flock.offer(self._flock.leader, proposal.position, evaluation)
        if evaluation.feasible:
            self._strategy = None

    def _end_iteration(self) -> None:
        flock = self._flock
        self._moved.clear()
        self._iteration += 1
        self._ranking.iteration = self._iteration + 1
        flock.elect()
        best = flock.particles[flock.leader].best
        feasible = best is not None and best.evaluation.feasible
        if best is None or best.evaluation.cheap_violation:
            # Rejected moves spend no budget, so schedules would stand still and the swarm would never close in.
            self._infeasible_progress = min(self._iteration / PAPER_ITERATIONS, 1.0)
        else:
            self._infeasible_progress = 0.0
        action = self._stagnation and self._stagnation.review(flock.keys[flock.leader], feasible)
        if action == "search":
            centre, key = flock.p[flock.leader], flock.keys[flock.leader]
            self._strategy = EvolutionStrategy(centre, key, self._context.space, self._rng)
        elif action == "restart":
            self._restart()

    def _restart(self) -> None:
        flock, count = self._flock, len(self._flock)
        flock.x[:] = flock.p[:] = self._starts(count)
        flock.v[:] = 0.0
        flock.particles[:] = [Particle() for _ in range(count)]
        flock.keys[:] = [WORST] * count

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        flock = self._flock
        index = max(range(len(flock)), key=flock.keys.__getitem__)
        if flock.offer(index, position, evaluation):
            flock.x[index] = position
            flock.v[index] = 0.05 * self._rng.standard_normal(len(position))  # or the leader would never move
            flock.particles[index].placed = True
