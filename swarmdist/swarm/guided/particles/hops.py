"""The moves of the swarm that lead to another basin, or to other levels. Each is judged after a short descent."""

from typing import NamedTuple

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.guided.candidates import distinct, reaches
from swarmdist.swarm.guided.local.descent import Descent, StepNote
from swarmdist.swarm.guided.local.subproblem import Subproblem
from swarmdist.swarm.guided.local.trust_region import FIRST_RADIUS, TrustRegion
from swarmdist.swarm.guided.particles import moves
from swarmdist.swarm.guided.particles.flock import Flock, Particle
from swarmdist.swarm.guided.particles.screening import allowed_moves, best_move
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.sources.opening import Opening
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.numerics import ROUNDING

_RARELY = 0.15  # the share of hops that keep the levels, and of those that go far from all
_REACH_DECAY = 0.8  # after a hop that has found another basin
_LEAST_JUMP = 0.7  # of its reach: the models would else pick a hop that falls straight back
_SAME_BASIN = 0.05  # of the box: repeated descents against missed near optima
_CHOICES = 6  # of levels, for which the model solves for the reals: a good choice against time
# A descent is given up below this radius, when it expects this share of its deficit, or after so many steps per
# variable. Giving up soon tries more basins; giving up late finishes the right one.
_FUTILE_RADIUS, _FUTILE_GAIN, _MOST_STEPS = 1e-3, 0.05, 6


class _Hop(NamedTuple):
    particle: Particle
    holds_levels: bool  # in its descent, so that the reals can follow them


class Hops(Source):
    name = "swarm"

    def __init__(self, state: SearchState, leader: Leader, opening: Opening) -> None:
        super().__init__(state)
        self._leader = leader
        self._opening = opening
        self._flock = Flock(state)
        self._reach = FIRST_RADIUS / 2  # it grows while hops fall back into known basins
        self._visited: list[Array] = []  # where descents have ended, or have begun from a known design

    def weight(self, best: Point) -> float:
        """Among levels alone, a descent finds no more than steps do, unless it has limits to follow."""
        state = self._state
        if not best.passes or (state.scaling.discrete.all() and not len(best.rows)):
            return 0.0
        return 2 * state.exploring

    def propose(self, best: Point) -> Plan | None:
        if not self.weight(best):
            return None
        for particle in self._flock.particles:
            if plan := self._descend(particle, best):
                return plan
        particle = self._flock.free_particle(best, most_in_flight=1)
        for _ in range(moves.TRIES):
            if plan := self._hop(particle, best):
                return plan
        return None

    # Hops

    def _hop(self, particle: Particle, best: Point) -> Plan | None:
        state, rng = self._state, self._state.rng
        holds_levels = state.scaling.is_mixed and rng.random() > _RARELY
        z = self._other_levels(particle.at, best) if holds_levels else None
        if z is None:
            holds_levels = False
            if rng.random() < 2 * _RARELY and (point := self._promising(best)):
                self._visited.append(point.z)
                self._begin(particle, point, holds_levels)
                return self._descend(particle, best)
            z = self._other_basin(particle.at, best)
        if z is None:
            return None
        particle.in_flight += 1
        return Plan(z, _Hop(particle, holds_levels))

    def _other_basin(self, origin: Point, best: Point) -> Array | None:
        state = self._state
        reach = self._reach * state.rng.lognormal(0, 0.5)
        if reach > 0.5 or state.rng.random() < _RARELY:
            return self._opening.remote(persist=False)
        draws = allowed_moves(state, origin, moves.changes(state, origin.z, moves.few(state.rng), reach))
        is_far_enough = np.abs(draws - origin.z).max(axis=1) > _LEAST_JUMP * reach
        draws = draws[is_far_enough & ~self._are_known(draws, best)]
        return best_move(state, origin, draws, _LEAST_JUMP * reach, optimism=2 * state.rng.random())

    def _other_levels(self, origin: Point, best: Point) -> Array | None:
        """The best by the model of some nearby levels that have had no descent, with the reals that suit them."""
        state = self._state
        discrete = state.scaling.discrete
        draws = distinct(moves.changes(state, origin.z, moves.few(state.rng), reach=0.0, among=discrete))
        descents = [particle.descent.best.z for particle in self._flock.particles if particle.descent]
        tried = np.vstack([best.z, *self._visited, *descents, state.in_flight()])
        is_tried = (np.abs(draws[:, None, discrete] - tried[:, discrete]) < ROUNDING).all(axis=2).any(axis=1)
        choices = state.rng.permutation(draws[~is_tried])[:_CHOICES]
        if not len(choices):
            return None

        region = TrustRegion(state, origin.z, reaches(state.rng, 1, (_SAME_BASIN, 0.5)).item())
        subproblem = Subproblem(state, state.fit(origin, FIRST_RADIUS), region)
        solutions = [
            subproblem.solve(z, np.where(discrete, z, region.low), np.where(discrete, z, region.high), roughly=True)
            for z in choices
        ]
        for solution in sorted(solutions, key=lambda solution: solution.merit):
            z = state.new_design(solution.z, hold=discrete)
            if z is not None:
                return z
            self._visited.append(solution.z)
        return None

    def _promising(self, best: Point) -> Point | None:
        """The least infeasible of the designs elsewhere whose objective is better than the leader's."""
        archive = self._state.archive
        better = [point for point in archive.results if point.objective < best.objective and not point.is_training]
        if not (best.feasible and better):
            return None
        are_known = self._are_known(np.array([point.z for point in better]), best)
        elsewhere = [point for point, is_known in zip(better, are_known, strict=True) if not is_known]
        return min(elsewhere, key=archive.rank, default=None)

    def _are_known(self, z: Array, best: Point, width: float = _SAME_BASIN) -> Mask:
        """Which designs are in a basin that has been descended: with the same levels, and close in the reals."""
        widths = np.where(self._state.scaling.discrete, ROUNDING, width)
        are_known = np.zeros(len(z), dtype=bool)
        for visited in (best.z, *self._visited):
            are_known |= (np.abs(z - visited) <= widths).all(axis=1)
        return are_known

    # Descents

    def _begin(self, particle: Particle, point: Point, holds_levels: bool) -> None:
        distance = float(np.sqrt(np.mean((point.z - particle.at.z) ** 2)))
        radius = FIRST_RADIUS / 2 if holds_levels else FIRST_RADIUS * distance
        particle.descent = Descent(self._state, point, radius)
        particle.descent.holds_levels = holds_levels

    def _descend(self, particle: Particle, best: Point) -> Plan | None:
        """The next plan of a particle's descent. If that is at its end, the particle's move is judged."""
        descent = particle.descent
        if descent is None or descent.in_flight:
            return None
        if not self._is_futile(descent, best) and (plan := descent.propose()):
            return plan
        particle.descent = None
        if not descent.holds_levels:
            self._adapt_reach(descent, best)
        self._visited.append(descent.best.z)
        self._flock.judge(particle, descent.best)
        return None

    def _adapt_reach(self, descent: Descent, best: Point) -> None:
        has_fallen_back = self._are_known(descent.best.z[None], best, max(_SAME_BASIN, descent.radius))[0]
        if has_fallen_back:
            self._reach = min(2 * self._reach, 1.0)
        else:
            self._reach = max(_REACH_DECAY * self._reach, 2 * _SAME_BASIN)

    def _is_futile(self, descent: Descent, best: Point) -> bool:
        """Whether a descent has entered a known basin, or can no longer catch the leader."""
        scaling = self._state.scaling
        size = int((~scaling.discrete).sum()) if descent.holds_levels else scaling.size
        if descent.radius < _FUTILE_RADIUS or descent.steps > _MOST_STEPS * (size + 2):
            return True
        if descent.merit == np.inf:  # it has yet to find a way to feasible designs
            return descent.creeping > size / 2 + 2
        if self._are_known(descent.centre.z[None], best, max(_SAME_BASIN, descent.radius / 4))[0]:
            return True
        if descent.is_speeding_up or not best.feasible:
            return False
        return descent.gain < _FUTILE_GAIN * (descent.merit - best.objective)

    def tell(self, plan: Plan, point: Point) -> None:
        leads = point is self._state.archive.best
        if isinstance(plan.note, StepNote):
            plan.note.descent.tell(plan.note, point)
            if leads:
                self._hand_over(plan.note.descent)
            return
        hop: _Hop = plan.note
        hop.particle.in_flight -= 1
        if point.ok and not leads:
            self._begin(hop.particle, point, hop.holds_levels)
            return
        self._visited.append(hop.particle.at.z if leads else point.z)
        self._flock.judge(hop.particle, point)

    def _hand_over(self, descent: Descent) -> None:
        """A descent that has found the best design becomes the leader's."""
        former = self._leader.descent
        for particle in self._flock.particles:
            if former and particle.descent is descent:
                if former.converged or descent.holds_levels:
                    self._visited.append(former.best.z)
                particle.descent = None
                descent.holds_levels = False
                self._leader.descent = descent
                self._flock.judge(particle, descent.best)
