"""Designs that meet the cheap constraints and lie far from all that is known, found without simulating."""

from dataclasses import replace
from typing import Any

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.numerics import UNDEFINED, stack
from swarmdist.swarm.published.settings import SwarmParameters
from swarmdist.swarm.published.swarm import PublishedSwarm
from swarmdist.swarm.sampling import latin_hypercube

_POOL, _SAMPLES = 12, 120  # allowed designs, of which the remotest is taken; and those tried: spread against time
_LOST_AFTER = 5  # results without a lead, after which uniform designs replace remote ones
_SEARCH_MOVES, _ENUMERABLE = 20_000, 200_000  # persistence against time, where allowed designs are rare
_FLAGGED_WEIGHT = 0.5  # while the best design breaks a flag


class Opening(Source):
    """The opening comes first until a linear model can be fitted, and is the last resort after that."""

    name = "opening"
    opens = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._pool: list[Array] = []
        self._halton: Any = None
        self._unvisited: list[int] | None = None  # the designs of a small discrete space, by number

    def weight(self, best: Point | None) -> float:
        if self._state.opening or best is None:
            return np.inf
        if best.passes:
            return 0.0
        return _FLAGGED_WEIGHT if self._has_lead(best) else np.inf

    def _has_lead(self, best: Point) -> bool:
        """Whether any result points the way. A flag says nothing until some design has met it."""
        archive = self._state.archive
        ever_met = (stack([point.rows for point in archive.results]) <= 0).any(axis=0)
        telling = ~archive.flags | ever_met
        return len(best.rows) == len(telling) and bool((best.rows[telling] > 0).any())

    def propose(self, best: Point | None) -> Plan | None:
        state = self._state
        if state.context.wants_peer:
            state.context.wants_peer = False
            control = self._control()
            if control is not None:
                return Plan(control, is_control=True)
        has_passed = best is not None and best.passes
        if not has_passed and state.archive.told > min(state.scaling.size, _LOST_AFTER):
            z = self._uniform()
            if z is not None:
                return Plan(z)
        return Plan.at(self.remote(persist=True))

    def _samples(self) -> Array:
        state = self._state
        return state.scaling.uniform(latin_hypercube(state.rng, _SAMPLES, state.scaling.size))

    def _control(self) -> Array | None:
        """The costliest of some allowed designs, as a control on a first result that is feasible.

        Once a cheap objective has a feasible result, no costlier one is simulated. So if thin designs are feasible only
        because their solves break off, no sound result would ever show it.
        """
        state = self._state
        cutoff = state.archive.cutoff
        if not state.cheap.has_objective or cutoff is None or state.adopted or len(state.pending) > 1:
            return None
        samples = self._samples()
        values = state.cheap.values(samples)
        allowed = (values[:, 1:] <= 0).all(axis=1) & (values[:, 0] < UNDEFINED)
        costs = np.where(allowed, values[:, 0], -np.inf)
        z = samples[costs.argmax()]
        return z if costs.max() > cutoff and state.is_new(z) else None

    def remote(self, persist: bool) -> Array | None:
        """The remotest of a few allowed designs. With `persist`, None means that there seems to be none."""
        state = self._state
        self._pool = [z for z in self._pool if state.cheap.allows(z) and state.is_new(z)]
        if len(self._pool) < _POOL // 2:
            self._fill_pool(projections=_SAMPLES // 2 if persist else _POOL)
        if self._pool:
            return self._pool.pop(self._remotest())
        if not persist:
            return None
        if self._is_enumerable():
            return self._enumerate()
        if state.cheap.has_objective and state.archive.best:  # only that stands in the way: this is the optimum
            return None
        return self._search()

    def _remotest(self) -> int:
        """The place in the pool of the design furthest from all others. The very first is that nearest their middle."""
        pool = np.array(self._pool)
        room = self._state.room(pool)
        if np.isfinite(room[0]):
            return int(room.argmax())
        places = self._state.scaling.embed(pool)
        return int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmin())

    def _uniform(self) -> Array | None:
        """The next allowed design of a low-discrepancy sequence. The remotest designs would all be corners.

        Where some designs have worked and most have not, it is the likeliest of a few to work.
        """
        from scipy.stats import qmc  # slow to import, and few runs need it

        state = self._state
        if self._halton is None:
            self._halton = qmc.Halton(state.scaling.size, rng=state.rng)
        count = _POOL // 2 if 0 < state.archive.successes < state.archive.told / 2 else 1
        for _ in range(_POOL):
            draws = state.scaling.uniform(self._halton.random(count))
            z = state.new_design(draws[state.modeller.log_chance_to_work(draws).argmax()])
            if z is not None:
                return z
        return None

    def _fill_pool(self, projections: int) -> None:
        """Add samples that are allowed and then, if those are few, the projections of some."""
        state = self._state
        samples = self._samples()
        for z in samples[state.cheap.may_allow(samples)]:
            if len(self._pool) < _POOL and state.cheap.allows(z) and state.is_new(z):
                self._pool.append(z)
        for tried, z in enumerate(samples[:projections]):
            if len(self._pool) >= _POOL // 2 or (self._pool and tried >= _POOL):
                break
            projected = state.new_design(z, patience=2)
            if projected is not None:
                self._pool.append(projected)

    def _is_enumerable(self) -> bool:
        levels = self._state.context.space.levels
        return bool(levels.all() and np.log(levels).sum() <= np.log(_ENUMERABLE))

    def _enumerate(self) -> Array | None:
        """The next allowed design of those that are left in a small discrete space."""
        state = self._state
        levels = state.context.space.levels
        if self._unvisited is None:
            self._unvisited = state.rng.permutation(int(levels.prod())).tolist()
        while self._unvisited:
            index = np.array(np.unravel_index(self._unvisited.pop(), levels.astype(int).tolist()))
            z = state.scaling.from_unit((index + 0.5) / levels)
            if state.is_new(z) and state.cheap.allows(z):
                return z
        return None

    def _search(self) -> Array | None:
        """An allowed design by a plain swarm, for where slopes lead nowhere."""
        state = self._state
        context = replace(state.context, workers=1)
        swarm = PublishedSwarm(SwarmParameters(name="pso-es"), context)
        for move in range(_SEARCH_MOVES):
            context.progress = move / _SEARCH_MOVES
            proposal = swarm.ask()
            assert proposal is not None
            z = state.scaling.from_unit(proposal.position)
            excess = state.cheap.excess(state.cheap.values(z[None])[0])
            violation = float(np.maximum(excess, 0.0).sum())
            if not violation:
                if state.is_new(z):
                    return z
                violation = 1.0  # so that the swarm leaves a known design
            swarm.tell(proposal, Evaluation("rejected", None, [violation], violation))
        return None
