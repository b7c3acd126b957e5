"""Descents from elsewhere, for when the leader has stalled."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local.descent import Descent, Step
from swarmdist.swarm.guided.sources.space_filling import SpaceFilling
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import Point

_RADII = (0.05, 0.4)  # first ones: staying in a new basin against crossing it quickly
_SAME_BASIN = 0.05  # of the box: repeated descents against missed near optima
_REMEMBERED = 50
_DESCENTS_TRIED, _NEIGHBOURS_TRIED, _HOPS_TRIED = 2, 6, 5  # per proposal: success against time
_FRESH_EVERY = 3  # restarts, one of which does not begin at an infeasible design
_NEIGHBOUR_CLEARANCE = 0.3  # of its distance from the leader: nearer a known design, a neighbour tells nothing new
_NEIGHBOUR_DESCENTS = 0.25  # the share of neighbours that get a descent
_WANTED_GAINS = (-2.7, -1)  # decades, relative: what restoring an infeasible design must gain
_RESTORATION_RADIUS = 0.1
_HOP_REALS, _HOP_NEAR = 0.3, 0.7  # the chances that a hop may change reals, and that it keeps to near levels
# A restart is given up below this radius, when it expects this share of its deficit, or after so many steps per
# variable. Giving up soon tries more basins; giving up late finishes the right one.
_FUTILE_RADIUS, _FUTILE_GAIN, _MOST_STEPS = 1e-3, 0.01, 10


@dataclass(slots=True)
class StartingPoint:
    """The design from which a restart is to descend."""

    z: Array
    adjacent: bool = False  # it is one level away from the leader
    local: bool = False  # it belongs to the stencil


class Restarts:
    def __init__(self, state: SearchState, sampler: SpaceFilling) -> None:
        self._state, self._sampler = state, sampler
        self._active: list[Descent] = []
        self._minima: list[Array] = []
        self._adjacent: set[tuple[Point, int, float]] = set()  # the neighbours considered
        self._turn = self._begun = 0

    def propose(self, leader: Point) -> Step | StartingPoint | None:
        self._turn += 1
        if self._turn % 2 and (z := self._neighbour(leader)) is not None:
            return StartingPoint(z, adjacent=True)
        for descent in [descent for descent in self._active if not descent.in_flight][:_DESCENTS_TRIED]:
            step = None if self._is_futile(descent, leader) else descent.propose()
            if step:
                return step
            self._active.remove(descent)
            self._minima = [*self._minima[-_REMEMBERED:], descent.centre.z]
        self._begun += 1
        if (
            self._begun % _FRESH_EVERY
            and (restoration := self._restore_feasibility(leader))
            and (step := restoration.propose())
        ):
            self._active.append(restoration)
            return step
        z = self._basin_hop(leader) if self._begun % 2 else None
        z = self._sampler.next(persist=False) if z is None else z
        return None if z is None else StartingPoint(z)

    def _neighbour(self, leader: Point) -> Array | None:
        """The leader with one discrete variable a level away, or in another category, where nothing like it is known.

        The model is poor across levels once the leader has polished the reals, so these are looked at directly.
        """
        state, scaling = self._state, self._state.scaling
        if not scaling.has_levels or scaling.discrete.all():
            return None
        index, taken = np.rint(scaling.index(leader.z)), state.taken()
        changes = [
            (axis, level)
            for axis in np.flatnonzero(scaling.discrete).tolist()
            for level in (
                range(int(scaling.last[axis]) + 1) if scaling.unordered[axis] else index[axis] + np.array([-1, 1])
            )
            if level != index[axis] and 0 <= level <= scaling.last[axis] and (leader, axis, level) not in self._adjacent
        ]
        for pick in state.rng.permutation(len(changes))[:_NEIGHBOURS_TRIED]:
            axis, level = changes[pick]
            self._adjacent = {key for key in self._adjacent if key[0] is leader} | {(leader, axis, level)}
            changed = np.arange(scaling.size) == axis
            z = state.cheap.project(scaling.at_index(np.where(changed, level, index), leader.z), hold=changed)
            if z is not None:
                gap = np.linalg.norm(scaling.embed(z) - scaling.embed(leader.z))
                if np.linalg.norm(taken - scaling.embed(z), axis=1).min() > _NEIGHBOUR_CLEARANCE * gap and state.is_new(
                    z
                ):
                    return z
        return None

    def _restore_feasibility(self, leader: Point) -> Descent | None:
        """Descend from the least infeasible of the designs whose objective is clearly better than the leader's."""
        state = self._state
        if not leader.feasible:
            return None
        objective_limit = leader.objective - abs(leader.objective) * 10 ** state.rng.uniform(*_WANTED_GAINS)
        points = [point for point in state.archive.points if point.objective < objective_limit and not point.restarted]
        points = [point for point in points if not self._visited(point.z, leader)]
        if not points:
            return None
        point = min(points, key=state.archive.rank)
        point.restarted = True
        return Descent(state, point, _RESTORATION_RADIUS, objective_limit)

    def _basin_hop(self, leader: Point) -> Array | None:
        """The leader with a variable or two changed outright, and the others adjusted until the design is allowed."""
        state, scaling, rng = self._state, self._state.scaling, self._state.rng
        for _ in range(_HOPS_TRIED):
            among = np.flatnonzero(
                scaling.movable & (scaling.discrete | (not scaling.discrete.any() or rng.random() < _HOP_REALS))
            )
            changed = np.isin(np.arange(scaling.size), rng.choice(among, rng.integers(1, 3)) if among.size else [])
            stepped = scaling.at_index(
                scaling.index(leader.z) + rng.choice([-2, -1, -1, 1, 1, 2], scaling.size), leader.z
            )
            near = scaling.discrete & ~scaling.unordered & (rng.random() < _HOP_NEAR)
            z = np.where(changed, np.where(near, stepped, scaling.from_unit(rng.random(scaling.size))), leader.z)
            design = state.cheap.project(z, hold=changed)
            if design is not None and state.is_new(design) and not self._visited(design, leader):
                return design
        return None

    def _visited(self, z: Array, leader: Point) -> bool:
        """Whether a design is in a basin that has been descended: with the same levels, and close in the reals."""
        offsets = np.abs(np.array([leader.z, *self._minima]) - z)
        return bool(np.all(offsets <= np.where(self._state.scaling.discrete, 1e-9, _SAME_BASIN), axis=1).any())

    def _is_futile(self, descent: Descent, leader: Point) -> bool:
        centre = descent.centre
        if self._visited(centre.z, leader) or descent.radius < _FUTILE_RADIUS:
            return True
        if not centre.feasible and descent.idle > len(centre.z) // 2 + 2:
            return True
        behind = centre.objective - leader.objective if centre.feasible and leader.feasible else 0.0
        return descent.expected_gain < _FUTILE_GAIN * behind or descent.steps > _MOST_STEPS * (len(centre.z) + 2)

    def descend_from(self, start: StartingPoint, point: Point) -> None:
        """Begin a descent from a start's result. Few neighbours are worth one."""
        if point.ok and (not start.adjacent or self._state.rng.random() < _NEIGHBOUR_DESCENTS):
            radius = float(np.exp(self._state.rng.uniform(*np.log(_RADII))))
            self._active.append(Descent(self._state, point, radius))

    def promote(self, descent: Descent, former: Descent) -> None:
        """A restart has taken the lead."""
        if descent in self._active:
            self._active.remove(descent)
        if former.converged:
            self._minima.append(former.centre.z)
