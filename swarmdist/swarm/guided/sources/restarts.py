"""Descents from elsewhere, for when the leader has stalled."""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import perturbed, reaches, redrawn
from swarmdist.swarm.guided.local.descent import Descent, StepNote
from swarmdist.swarm.guided.local.trust_region import FIRST_RADIUS
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.sources.opening import Opening
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.numerics import ROUNDING

_WEIGHT = 1.5
_INFEASIBLE_EVERY = 3  # restarts
_CLEARANCE = 0.3  # of its distance from the leader: nearer a known design, a hop tells nothing new
_SAME_BASIN = 0.05  # of the box: repeated descents against missed near optima. Also the least first radius
_NEIGHBOUR_DESCENTS = 0.25  # the share of neighbouring levels that get a descent
_HOPS_TRIED = 8  # per proposal: success against time
# A restart is given up below this radius, when it expects this share of its deficit, or after so many steps per
# variable. Giving up soon tries more basins; giving up late finishes the right one.
_FUTILE_RADIUS, _FUTILE_GAIN, _MOST_STEPS = 1e-3, 0.01, 10


class Restarts(Source):
    """They begin in turn at a hop from the leader, at an infeasible design that would beat it, and far from all."""

    name = "restarts"

    def __init__(self, state: SearchState, leader: Leader, opening: Opening) -> None:
        super().__init__(state)
        self._leader, self._opening = leader, opening
        self._active: list[Descent] = []
        self._visited: list[Array] = []  # where descents have begun from a known design, or ended
        self._begun = self._turn = 0

    def weight(self, best: Point) -> float:
        return _WEIGHT * self._state.exploring * best.passes

    def propose(self, best: Point) -> Plan | None:
        """A plan's note is the step of a descent, or else whether one is to begin from its result."""
        state, discrete = self._state, self._state.scaling.discrete
        if not state.exploring:
            return None
        self._turn += 1
        origins = np.tile(best.z, (_HOPS_TRIED, 1))
        # The model is poor across levels once the leader has polished the reals, so they are looked at directly.
        mixed = self._turn % 2 and discrete.any() and not discrete.all()
        if mixed and (z := self._hop(best, np.where(discrete, perturbed(state, origins, 0.0), origins))) is not None:
            return Plan(z, state.rng.random() < _NEIGHBOUR_DESCENTS)
        for descent in [descent for descent in self._active if not descent.in_flight][:2]:
            if not self._is_futile(descent, best) and (plan := descent.propose()):
                return plan
            self._active.remove(descent)
            self._visited.append(descent.best.z)
        self._begun += 1
        if self._begun % _INFEASIBLE_EVERY == 1 and (point := self._promising(best)):
            self._visited.append(point.z)
            if plan := self._begin(point).propose():
                return plan
        z = self._hop(best, redrawn(state, origins, 1.0)) if self._begun % 2 else None
        return Plan.at(self._opening.remote(persist=False) if z is None else z, True)

    def _begin(self, point: Point) -> Descent:
        self._active.append(
            Descent(self._state, point, reaches(self._state.rng, 1, (_SAME_BASIN, FIRST_RADIUS)).item())
        )
        return self._active[-1]

    def _promising(self, best: Point) -> Point | None:
        """The least infeasible of the designs elsewhere whose objective is better than the leader's."""
        results = (point for point in self._state.archive.results if not point.is_training)
        better = (point for point in results if best.feasible and point.objective < best.objective)
        return next((p for p in sorted(better, key=self._state.archive.rank) if not self._is_known(p.z, best)), None)

    def _hop(self, best: Point, changed: Array) -> Array | None:
        """The first of some changed leaders that can be adjusted until it is allowed, and is then like no known one."""
        state, embed = self._state, self._state.scaling.embed
        for z in (state.new_design(draw, hold=draw != best.z) for draw in changed):
            if z is None or self._is_known(z, best):
                continue
            if state.room(z[None])[0] > _CLEARANCE * np.linalg.norm(embed(z) - embed(best.z)):
                return z
        return None

    def _is_known(self, z: Array, best: Point) -> bool:
        """Whether a design is in a basin that has been descended: with the same levels, and close in the reals."""
        offsets = np.abs(np.array([best.z, *self._visited[-len(self._state.archive.points) :]]) - z)
        return bool(np.all(offsets <= np.where(self._state.scaling.discrete, ROUNDING, _SAME_BASIN), axis=1).any())

    def _is_futile(self, descent: Descent, best: Point) -> bool:
        size, placed = self._state.scaling.size, descent.merit < np.inf
        if (placed and self._is_known(descent.centre.z, best)) or descent.radius < _FUTILE_RADIUS:
            return True
        behind = descent.merit - best.objective if placed and best.feasible else 0.0
        lost = not descent.best.feasible and descent.misses > size // 2 + 2
        return lost or descent.gain < _FUTILE_GAIN * behind or descent.steps > _MOST_STEPS * (size + 2)

    def tell(self, plan: Plan, point: Point) -> None:
        leads, former = point is self._state.archive.best, self._leader.descent
        if isinstance(step := plan.note, StepNote):
            step.descent.tell(step, point)
            if leads and former and step.descent in self._active:
                self._active.remove(step.descent)
                self._visited += [former.best.z] if former.converged else []
                self._leader.descent = step.descent
        elif plan.note and point.ok and not leads:
            self._begin(point)
