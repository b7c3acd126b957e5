"""The state of a swarm's particles, and who follows whom."""

from collections.abc import Iterable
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
    last_feasible: float | None = None  # the objective at its last feasible design
    misses: int = 0  # infeasible moves in a row
    stale: int = 0  # moves since its best improved


class Population:
    """Positions `x`, velocities `v` and personal bests `p`, one row per particle."""

    def __init__(self, size: int, ranking: Feasibility, neighbours: int | None) -> None:
        self.x = np.empty((0, size))
        self.v = np.empty((0, size))
        self.p = np.empty((0, size))
        self.particles: list[Particle] = []
        self.keys: list[Key] = []  # the rank of each particle's best
        self.leader = 0
        self._ranking = ranking
        self._neighbours = neighbours

    def __len__(self) -> int:
        return len(self.particles)

    def add(self, starts: Array) -> None:
        """Add a particle at rest at each of `starts`."""
        self.x = np.vstack([self.x, starts])
        self.p = np.vstack([self.p, starts])
        self.v = np.vstack([self.v, np.zeros_like(starts)])
        self.particles += [Particle() for _ in starts]
        self.keys += [WORST] * len(starts)

    def restart(self, starts: Array) -> None:
        """Replace every particle by a new one at rest."""
        self.x[:] = starts
        self.p[:] = starts
        self.v[:] = 0.0
        self.particles = [Particle() for _ in starts]
        self.keys = [WORST] * len(starts)

    def offer(self, index: int, position: Array, evaluation: Evaluation) -> bool:
        """Show a particle a result. Returns whether that became its best."""
        particle = self.particles[index]
        if evaluation.feasible:
            particle.last_feasible = evaluation.objective
            particle.misses = 0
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
        self.p[index] = position
        self.keys[index] = key
        particle.best = finding
        particle.stale = 0
        if self._ranking.drifts:
            self._rekey(self.leader)
        if key < self.keys[self.leader]:
            self.leader = index
        return True

    def _rekey(self, index: int) -> None:
        """Rank a particle's best again. Only the key of an infeasible one can have drifted."""
        best = self.particles[index].best
        if best is not None and best.evaluation.violation:
            self.keys[index] = self._ranking.key(best)

    def elect(self) -> None:
        """Bring every key up to date and pick the leader afresh."""
        if self._ranking.drifts:
            for index in range(len(self)):
                self._rekey(index)
        self.leader = self.best_of(range(len(self)))

    def best_of(self, indices: Iterable[int]) -> int:
        """The particle whose best ranks first among some. The earliest wins a tie."""
        return min(indices, key=self.keys.__getitem__)

    def worst(self) -> int:
        return max(range(len(self)), key=self.keys.__getitem__)

    def order(self) -> list[int]:
        """The particles, best first."""
        return sorted(range(len(self)), key=self.keys.__getitem__)

    def guides(self, rows: slice) -> Array:
        """The best `p` that each of some particles can see: the swarm's, or its ring neighbourhood's."""
        if self._neighbours is None:
            return self.p[self.leader : self.leader + 1]  # as a row: NumPy is quicker where shapes are equal
        count = len(self.particles)
        reach = range(-self._neighbours, self._neighbours + 1)
        bests = []
        for index in range(rows.start, rows.stop):
            bests.append(self.best_of([(index + step) % count for step in reach]))
        return self.p.take(bests, axis=0)
