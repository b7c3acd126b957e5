"""Descents from elsewhere, for when the leader has stalled."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import Point
from swarmdist.swarm.guided.descent import Descent, Step
from swarmdist.swarm.guided.knowledge import Knowledge
from swarmdist.swarm.guided.starts import Starts

_RADII = (0.05, 0.4)
_SAME_BASIN = 0.05
_REMEMBERED = 50


@dataclass(slots=True)
class Seed:
    """The design from which a restart is to descend."""

    z: Array
    adjacent: bool = False  # it is one level away from the leader


class Restarts:
    def __init__(self, knowledge: Knowledge, starts: Starts) -> None:
        self._knowledge, self._starts = knowledge, starts
        self._active: list[Descent] = []
        self._minima: list[Array] = []
        self._adjacent: set[tuple[Point, int, float]] = set()  # the neighbours considered
        self._turn = self._seeds = 0

    def propose(self, leader: Point) -> Step | Seed | None:
        self._turn += 1
        if self._turn % 2 and (z := self._neighbour(leader)) is not None:
            return Seed(z, adjacent=True)
        for descent in [descent for descent in self._active if not descent.flying][:2]:
            step = None if self._hopeless(descent, leader) else descent.propose()
            if step:
                return step
            self._active.remove(descent)
            self._minima = [*self._minima[-_REMEMBERED:], descent.centre.z]
        self._seeds += 1
        if self._seeds % 3 and (mender := self._from_near_miss(leader)) and (step := mender.propose()):
            self._active.append(mender)
            return step
        z = self._hop(leader) if self._seeds % 2 else None
        z = self._starts.next(persist=False) if z is None else z
        return None if z is None else Seed(z)

    def _neighbour(self, leader: Point) -> Array | None:
        """The leader with one discrete variable a level away, or in another category, where nothing like it is known.

        The model is poor across levels once the leader has polished the reals, so these are looked at directly.
        """
        knowledge, chart = self._knowledge, self._knowledge.chart
        if not chart.has_levels or chart.discrete.all():
            return None
        index, taken = np.rint(chart.index(leader.z)), knowledge.taken()
        changes = [
            (axis, level)
            for axis in np.flatnonzero(chart.discrete).tolist()
            for level in (
                range(int(chart.last[axis]) + 1) if chart.unordered[axis] else index[axis] + np.array([-1, 1])
            )
            if level != index[axis] and 0 <= level <= chart.last[axis] and (leader, axis, level) not in self._adjacent
        ]
        for pick in knowledge.rng.permutation(len(changes))[:6]:
            axis, level = changes[pick]
            self._adjacent = {key for key in self._adjacent if key[0] is leader} | {(leader, axis, level)}
            changed = np.arange(chart.size) == axis
            z = knowledge.cheap.project(chart.at_index(np.where(changed, level, index), leader.z), hold=changed)
            if z is not None:
                gap = np.linalg.norm(chart.embed(z) - chart.embed(leader.z))
                if np.linalg.norm(taken - chart.embed(z), axis=1).min() > 0.3 * gap and knowledge.is_new(z):
                    return z
        return None

    def _from_near_miss(self, leader: Point) -> Descent | None:
        """Mend the least infeasible of the designs whose objective is clearly better than the leader's."""
        knowledge = self._knowledge
        if not leader.feasible:
            return None
        ceiling = leader.objective - abs(leader.objective) * 10 ** knowledge.rng.uniform(-2.7, -1)
        points = [point for point in knowledge.archive.points if point.objective < ceiling and not point.mended]
        points = [point for point in points if not self._visited(point.z, leader)]
        if not points:
            return None
        point = min(points, key=knowledge.archive.rank)
        point.mended = True
        return Descent(knowledge, point, 0.1, ceiling)

    def _hop(self, leader: Point) -> Array | None:
        """The leader with a variable or two changed outright, and the others adjusted until the design is allowed."""
        knowledge, chart, rng = self._knowledge, self._knowledge.chart, self._knowledge.rng
        for _ in range(5):
            among = np.flatnonzero(chart.movable & (chart.discrete | (not chart.discrete.any() or rng.random() < 0.3)))
            changed = np.isin(np.arange(chart.size), rng.choice(among, rng.integers(1, 3)) if among.size else [])
            stepped = chart.at_index(chart.index(leader.z) + rng.choice([-2, -1, -1, 1, 1, 2], chart.size), leader.z)
            near = chart.discrete & ~chart.unordered & (rng.random() < 0.7)
            z = np.where(changed, np.where(near, stepped, chart.from_unit(rng.random(chart.size))), leader.z)
            design = knowledge.cheap.project(z, hold=changed)
            if design is not None and knowledge.is_new(design) and not self._visited(design, leader):
                return design
        return None

    def _visited(self, z: Array, leader: Point) -> bool:
        """Whether a design is in a basin that has been descended: with the same levels, and close in the reals."""
        offsets = np.abs(np.array([leader.z, *self._minima]) - z)
        return bool(np.all(offsets <= np.where(self._knowledge.chart.discrete, 1e-9, _SAME_BASIN), axis=1).any())

    def _hopeless(self, descent: Descent, leader: Point) -> bool:
        centre = descent.centre
        if self._visited(centre.z, leader) or descent.radius < 1e-3:
            return True
        if not centre.feasible and descent.idle > len(centre.z) // 2 + 2:
            return True
        behind = centre.objective - leader.objective if centre.feasible and leader.feasible else 0.0
        return descent.expected_gain < 0.01 * behind or descent.steps > 10 * (len(centre.z) + 2)

    def plant(self, seed: Seed, point: Point) -> None:
        """Begin a descent from a seed's result. Few neighbours are worth one."""
        if point.ok and (not seed.adjacent or self._knowledge.rng.random() < 0.25):
            radius = float(np.exp(self._knowledge.rng.uniform(*np.log(_RADII))))
            self._active.append(Descent(self._knowledge, point, radius))

    def promote(self, descent: Descent, former: Descent) -> None:
        """A restart has taken the lead."""
        if descent in self._active:
            self._active.remove(descent)
        if former.converged:
            self._minima.append(former.centre.z)
