"""Particles, and the rule by which they take a move or stay: that of simulated annealing."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.local.descent import Descent
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point

_HEAT = 0.15  # the first temperature, as a share of the usual setback. It falls to 0 with the budget
_SETBACKS = 50  # the latest, of which the median is the usual one
_PATIENCE = 4  # moves per variable without a new best of its own, after which a particle returns to the leader


@dataclass(eq=False)
class Particle:
    at: Point
    best: Point
    velocity: Array
    descent: Descent | None = None  # from its latest move, which is judged by where this ends
    in_flight: int = 0  # moves
    moves_since_best: int = 0


class Flock:
    """The particles that make one kind of move. There are as many as the workers need."""

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self.particles: list[Particle] = []
        self._setbacks: deque[float] = deque(maxlen=_SETBACKS)
        self._leader: Point | None = None  # as last seen

    def free_particle(self, best: Point, most_in_flight: int) -> Particle:
        """The first that can make another move, or else a new one at the best design."""
        self._follow(best)
        free = (each for each in self.particles if each.in_flight < most_in_flight and each.descent is None)
        particle = next(free, None)
        if particle is None:
            particle = Particle(best, best, np.zeros_like(best.z))
            self.particles.append(particle)
        if particle.moves_since_best > _PATIENCE * (len(best.z) + 2):
            particle.at = particle.best = best
            particle.moves_since_best = 0
        return particle

    def _follow(self, best: Point) -> None:
        """Those whose best was the former leader get the new one. They go there, unless it has gained too little."""
        former = self._leader
        self._leader = best
        if former is None or former is best:
            return
        is_far_ahead = not former.feasible or best.objective < former.objective - self._temperature()
        for particle in self.particles:
            if particle.best is not former:
                continue
            particle.best = best
            if is_far_ahead or particle.at is former:
                particle.at = best
                particle.moves_since_best = 0

    def _temperature(self) -> float:
        if not self._setbacks:
            return 0.0
        return _HEAT * float(np.median(self._setbacks)) * max(1 - self._state.progress, 0.0)

    def judge(self, particle: Particle, point: Point) -> None:
        """Let a particle go to the result of its move, or stay."""
        rank = self._state.archive.rank
        particle.moves_since_best += 1
        is_taken = rank(point) < rank(particle.at)
        if not is_taken and point.feasible and particle.at.feasible:
            setback = point.objective - particle.at.objective
            is_taken = setback <= self._temperature() * self._state.rng.exponential()
            if setback:
                self._setbacks.append(setback)
        if is_taken:
            particle.velocity = point.z - particle.at.z
            particle.at = point
        if rank(point) < rank(particle.best):
            particle.best = point
            particle.moves_since_best = 0
