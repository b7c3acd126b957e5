"""Simulating the worst corners of a promising design's tolerances. Only then can it be recommended."""

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.designs import design_key
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.checks import is_due, unbeaten
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.numerics import TINY
from swarmdist.swarm.models.row_model import Worst
from swarmdist.swarm.models.spread import LEAST_RESERVE, Spread

_ACTIVE = 0.25  # of a row's rise: so near its limit, its corner is simulated
_ALIKE = 0.02  # of that rise: a corner that falls short of the worst by less stands in for it
_NEAR = 0.2  # of the box, within which a failure is
_MOST_RESERVE = 0.5


def _wanted(worst: Worst, had: list[Array]) -> list[Array]:
    """The signs of the corners that the active rows still need, the likeliest to fail first. Rows share corners."""
    rises, slack = worst.rises + TINY, np.maximum(-worst.values - worst.errors, 0.0)
    allowed, nearness = _ALIKE * rises + slack / 2, (worst.values + 2 * worst.errors) / rises

    def served(signs: Array) -> Mask:
        return np.asarray(np.abs(worst.effects).sum(axis=0) - signs @ worst.effects <= allowed)

    lacking = nearness >= min(-_ACTIVE, nearness.max(initial=-np.inf))
    for signs in had:
        lacking &= ~served(signs)
    found = []
    while lacking.any():
        members, pull = list[int](), np.zeros(len(worst.effects))
        for row in sorted(np.flatnonzero(lacking).tolist(), key=lambda row: -nearness[row]):
            joint = pull + worst.effects[:, row] / allowed[row]
            if not members or served(np.where(joint > 0, 1.0, -1.0))[[*members, row]].all():
                members, pull = [*members, row], joint
        found.append(np.where(pull > 0, 1.0, -1.0))
        lacking[members] = False
    return found


class CornerChecks(Source):
    name = "corners"

    def __init__(self, state: SearchState, spread: Spread, leader: Leader | None) -> None:
        super().__init__(state)
        self._spread, self._leader = spread, leader
        self.point: Point | None = None  # whose corners are being simulated
        self._flying: list[Array] = []
        self._lost: set[Point] = set()
        self._checked_at = 0  # results, by the last check or else by its first turn

    @property
    def place(self) -> Array | None:
        return self.point.z if self.point else None

    def _lacks(self, point: Point) -> tuple[Worst, list[Array]]:
        spread = self._spread
        assert spread.model
        worst = spread.model.worst(point.z, *spread.box(point.z))
        had = [signs for _, signs in spread.parts(point)] + self._flying * (point is self.point)
        known = [spread.part(point, own) for own in had]
        wanted = [own for own in self._towards_failure(point) if spread.part(point, own) not in known]
        wanted += _wanted(worst, had + wanted)
        return worst, wanted if wanted or had else [-np.ones(len(point.z))]

    def _towards_failure(self, point: Point) -> list[Array]:
        """Failures and flags have no slope, so the corner that faces the nearest is tried."""
        archive, nominal = self._state.archive, self._spread.nominal
        failed = [own.z for own in archive.points if not own.passes and (own.ok or own not in nominal)]
        offsets = sorted((z - point.z for z in failed), key=lambda own: float(own @ own))
        return [np.where(own > 0, 1.0, -1.0) for own in offsets[:1] if np.abs(own).max() < _NEAR]

    def _candidate(self) -> Point | None:
        """The best design that should beat all that are checked. With cases, it has passed them all."""
        state, spread = self._state, self._spread
        points = state.casework.verified if state.casework else state.archive.points
        hopeful = [own for own in points if own.feasible and own in spread.designs and own not in self._lost]
        checked = [own for own in hopeful if spread.is_checked(own)]
        return unbeaten(checked, [own for own in hopeful if own not in checked]) if spread.model else None

    def claim(self, best: Point) -> float:
        state, self._checked_at = self._state, self._checked_at or self._state.archive.told
        if self.point:
            return np.inf
        if state.casework and self._spread.model:
            state.casework.further = len(self._lacks(best)[1]) * state.casework.step
        if not (point := self._candidate()):
            return 0.0
        checked = [own for own in state.archive.points if self._spread.is_checked(own)]
        descent, idle = self._leader.descent if self._leader else None, state.archive.told - self._checked_at
        cost = len(self._lacks(point)[1])
        due = state.casework or (
            cost <= state.context.simulations_left and is_due(state, descent, point, checked, cost, idle)
        )
        return np.inf if due else 0.0

    def propose(self, best: Point) -> Plan | None:
        """A plan's note is the design that it is a corner of, and its signs."""
        state, spread = self._state, self._spread
        if not self.point and (self.claim(best) or not state.pending):
            self.point = self._candidate()
        if not (point := self.point):
            return None
        spread.refresh(point.z)
        for signs in self._lacks(point)[1] if point not in self._lost else ():
            part, (low, high) = spread.part(point, signs), spread.box(point.z)
            self._flying.append(signs)
            return Plan(np.where(signs > 0, high, low), (point, signs), repeats=part, corner_of=spread.designs[point])
        self.conclude()
        return None

    def tell(self, plan: Plan, point: Point) -> None:
        design, signs = plan.note
        self._flying = [own for own in self._flying if own is not signs]
        if not point.ok:
            self._lost.add(design)
            self._state.archive.withdraw(design)
        self.conclude()

    def conclude(self, candidate: bool = False) -> None:
        """End a check that has nothing more to simulate. With `candidate`, begin one if that costs nothing."""
        state, spread = self._state, self._spread
        if not (point := self.point or (self._candidate() if candidate else None)):
            return
        spread.refresh(point.z)
        (worst, lacking), parts = self._lacks(point), [own for own, _ in spread.parts(point)]
        if not all(own.ok and spread.nominal[own].rows.max() <= 0 for own in parts) or (
            not lacking and not self._flying and worst.values.max(initial=0.0) > 0
        ):
            if point not in self._lost:
                spread.reserve = min(2 * spread.reserve, _MOST_RESERVE)
            self._lost.add(point)
        if self._flying or (lacking and point not in self._lost):
            return
        self.point, self._checked_at = None, state.archive.told
        if point in self._lost:
            point.cheap_violation, point.feasible = TINY, False
        else:
            spread.reserve = max(spread.reserve / 2, LEAST_RESERVE)
            state.context.checked_corners[design_key(spread.designs[point])] = [spread.designs[own] for own in parts]
        spread.renew()
