"""The state of a swarm's particles, and who follows whom."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.published.ranking import WORST, Feasibility, Finding, Key


@dataclass(slots=True)
class Particle:
    """A particle's history. Its vectors are rows of the population's arrays."""

    best: Finding | None = None
    placed: bool = False  # False until its start has been proposed
    last_feasible: float | None = None
    misses: int = 0
    stale: int = 0  # moves since its best improved


class Population:
    """Positions `x`, velocities `v` and personal bests `p`, one row per particle."""

    def __init__(self, size: int, ranking: Feasibility, neighbours: int | None) -> None:
        self.x, self.v, self.p = (np.empty((0, size)) for _ in range(3))
        self.particles: list[Particle] = []
        self.keys: list[Key] = []
        self.leader = 0
        self._ranking = ranking
        self._neighbours = neighbours

    def __len__(self) -> int:
        return len(self.particles)

    def add(self, starts: Array) -> None:
        self.x, self.p = np.vstack([self.x, starts]), np.vstack([self.p, starts])
        self.v = np.vstack([self.v, np.zeros_like(starts)])
        self.particles += [Particle() for _ in starts]
        self.keys += [WORST] * len(starts)

    def offer(self, index: int, position: Array, evaluation: Evaluation) -> bool:
        """Show a particle a result. Returns whether that became its best."""
        particle = self.particles[index]
        if evaluation.feasible:
            particle.last_feasible, particle.misses = evaluation.objective, 0
        else:
            particle.misses += 1
        finding = Finding(evaluation, particle.last_feasible, particle.misses)
        self._ranking.observe(evaluation)
        key = self._ranking.key(finding)
        if self._ranking.drifts:
            self._rekey(index)
        if not key < self.keys[index]:
            particle.stale += 1
            return False
        self.p[index], self.keys[index], particle.best, particle.stale = position, key, finding, 0
        if self._ranking.drifts:
            self._rekey(self.leader)
        if key < self.keys[self.leader]:
            self.leader = index
        return True

    def _rekey(self, index: int) -> None:
        best = self.particles[index].best
        if best is not None and best.evaluation.violation:
            self.keys[index] = self._ranking.key(best)

    def elect(self) -> None:
        """Bring every key up to date and pick the leader afresh."""
        if self._ranking.drifts:
            for index in range(len(self)):
                self._rekey(index)
        self.leader = min(range(len(self)), key=self.keys.__getitem__)

    def order(self) -> list[int]:
        """The particles, best first."""
        return sorted(range(len(self)), key=self.keys.__getitem__)

    def guides(self, rows: slice) -> Array:
        """The best `p` that each of some particles can see: the swarm's, or its ring neighbourhood's."""
        if self._neighbours is None:
            leader: Array = self.p[self.leader]
            return leader
        count, reach, key = len(self), range(-self._neighbours, self._neighbours + 1), self.keys.__getitem__
        return self.p[[min([(i + step) % count for step in reach], key=key) for i in range(rows.start, rows.stop)]]
