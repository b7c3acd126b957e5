"""The moves of the swarm that are judged at once: a flight by the velocity rule, or a change of a few variables."""

from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import reaches
from swarmdist.swarm.guided.local.trust_region import FIRST_RADIUS
from swarmdist.swarm.guided.particles import moves
from swarmdist.swarm.guided.particles.flock import Flock, Particle
from swarmdist.swarm.guided.particles.screening import allowed_moves, best_move
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point

_FLYING = 0.08  # the share of flights
_ANYWHERE = 0.35  # that of changes to anywhere in a variable's range
_WEIGHT = 3  # it is halved by as many rounds in vain per variable
_REACHES = 0.01, 0.5  # of the other changes
_FLAGGED_REACH = 0.15  # the least while the leader breaks a flag, which a short move leaves broken
_CLEARANCE = 0.2  # of the reach, from every known design: exploring against refining
_MOST_IN_FLIGHT = 16  # for one particle: its moves build on each other less, but the swarm stays together


class _Step(NamedTuple):
    particle: Particle
    origin: Point
    reach: float | None


class Steps(Source):
    name = "swarm"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._flock = Flock(state)
        self._in_vain = 0.0  # rounds of steps since one took the lead
        self._good_reach: float | None = None  # of the last step that gained

    def weight(self, best: Point) -> float:
        state = self._state
        if state.exploring and state.context.hurry:
            return np.inf
        if state.scaling.discrete.all() or not best.passes:
            return 2 * state.exploring
        if state.context.space.grey_box.equalities:  # which only a descent can meet
            return 0.0
        return _WEIGHT * state.exploring / (1 + self._in_vain / (_WEIGHT * state.scaling.size))

    def propose(self, best: Point) -> Plan | None:
        state = self._state
        particle = self._flock.free_particle(best, _MOST_IN_FLIGHT)
        origin = particle.at
        for least_changes in range(1, moves.TRIES + 1):  # among levels, all the nearest designs may be known
            draws, reach = self._draws(particle, best, least_changes)
            clearance = _CLEARANCE * (reach or FIRST_RADIUS)
            optimism = state.rng.uniform(0, 2)
            z = best_move(state, origin, allowed_moves(state, origin, draws), clearance, optimism)
            if z is not None:
                particle.in_flight += 1
                return Plan(z, _Step(particle, origin, reach))
        particle.moves_since_best += state.scaling.size
        return None

    def _draws(self, particle: Particle, best: Point, least_changes: int) -> tuple[Array, float | None]:
        """Moves of one kind, and their reach if they have one."""
        state, rng = self._state, self._state.rng
        z = particle.at.z
        if rng.random() < _FLYING:
            attractor = particle.best
            if attractor is best:  # it would have nowhere to fly
                attractor = state.archive.results[rng.integers(len(state.archive.results))]
            draws = moves.flights(state, z, particle.velocity, attractor.z, best.z)
            return draws, float(np.abs(draws - z).mean())

        if rng.random() < _ANYWHERE:
            return moves.changes(state, z, max(moves.few(rng, 1 - _ANYWHERE), least_changes)), None
        reach = self._reach(best)
        reals = ~state.scaling.discrete
        if rng.random() < reals.mean() / 2:
            count = int(np.ceil(reals.sum() ** rng.random()))
            return moves.changes(state, z, count, reach, among=reals), reach
        return moves.changes(state, z, max(moves.few(rng), least_changes), reach), reach

    def _reach(self, best: Point) -> float:
        rng = self._state.rng
        if self._good_reach and rng.random() < 0.5:
            reach = self._good_reach * rng.lognormal(0, 0.5)
        else:
            reach = reaches(rng, 1, _REACHES).item()
        return float(reach if best.passes else max(reach, _FLAGGED_REACH))

    def tell(self, plan: Plan, point: Point) -> None:
        step: _Step = plan.note
        rank = self._state.archive.rank
        step.particle.in_flight -= 1
        self._in_vain += 1 / self._state.context.workers
        if point is self._state.archive.best:
            self._in_vain = 0.0
        if step.reach and rank(point) < rank(step.origin):
            self._good_reach = step.reach
        self._flock.judge(step.particle, point)
