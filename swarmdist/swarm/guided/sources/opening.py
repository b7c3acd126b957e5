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


class Opening(Source):
    """It comes first until a linear model can be fitted, and is the last resort after that."""

    name, opens = "opening", True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._pool: list[Array] = []
        self._sequence: Any = None
        self._unvisited: list[int] | None = None

    def claim(self, best: Point | None) -> float:
        if self._state.opening or best is None or not (best.passes or self._led(best)):
            return np.inf
        return 0.0 if best.passes else 0.5

    def _led(self, best: Point) -> bool:
        """Whether any result points the way. A flag says nothing until some design has met it."""
        archive = self._state.archive
        telling = ~archive.flags | (stack([point.rows for point in archive.results]) <= 0).any(axis=0)
        return len(best.rows) == len(telling) and bool((best.rows[telling] > 0).any())

    def propose(self, best: Point | None) -> Plan | None:
        state = self._state
        if state.context.wants_peer and (control := self._control()) is not None:
            return Plan(control, is_control=True)
        lost = not (best and best.passes) and state.archive.told > min(state.scaling.size, _LOST_AFTER)
        z = self._uniform() if lost else None
        return Plan.at(self.remote(persist=True) if z is None else z)

    def _control(self) -> Array | None:
        """The costliest of some designs. Once a cheap objective has a feasible result, no costlier one is simulated, so
        if thin designs are feasible only because their solves break off, no sound result would ever show it."""
        state, cheap = self._state, self._state.cheap
        state.context.wants_peer = False
        if not cheap.has_objective or state.archive.cutoff is None or state.adopted or len(state.pending) > 1:
            return None
        samples = state.scaling.uniform(latin_hypercube(state.rng, _SAMPLES, state.scaling.size))
        values = cheap.values(samples)
        costs = np.where((values[:, 1:] <= 0).all(axis=1) & (values[:, 0] < UNDEFINED), values[:, 0], -np.inf)
        z = samples[costs.argmax()]
        return z if costs.max() > state.archive.cutoff and state.is_new(z) else None

    def remote(self, persist: bool) -> Array | None:
        """The remotest of a few allowed designs. With `persist`, None means that there seems to be none."""
        state = self._state
        self._pool = [z for z in self._pool if state.cheap.allows(z) and state.is_new(z)]
        if len(self._pool) < _POOL // 2:
            self._sample(_SAMPLES // 2 if persist else _POOL)
        if self._pool:
            places, room = state.scaling.embed(np.array(self._pool)), state.room(np.array(self._pool))
            # The very first is the one nearest their middle.
            scores = room if np.isfinite(room[0]) else -np.linalg.norm(places - places.mean(axis=0), axis=1)
            return self._pool.pop(int(scores.argmax()))
        found = self._enumerate() if persist else None
        # If only a cheap objective stands in the way, the optimum has been reached, and a search would be futile.
        futile = state.cheap.has_objective and state.archive.best is not None
        return self._search() if persist and self._unvisited is None and not futile else found

    def _uniform(self) -> Array | None:
        """The next allowed design of a low-discrepancy sequence. The remotest designs would all be corners.

        Where some designs have worked and most have not, it is the likeliest of a few to work.
        """
        from scipy.stats import qmc  # slow to import, and few runs need it

        state, archive = self._state, self._state.archive
        self._sequence = self._sequence or qmc.Halton(state.scaling.size, rng=state.rng)
        count = _POOL // 2 if 0 < archive.successes < archive.told / 2 else 1
        for draws in (state.scaling.uniform(self._sequence.random(count)) for _ in range(_POOL)):
            if (z := state.new_design(draws[state.modeller.log_chance_to_work(draws).argmax()])) is not None:
                return z
        return None

    def _sample(self, projections: int) -> None:
        state = self._state
        samples = state.scaling.uniform(latin_hypercube(state.rng, _SAMPLES, state.scaling.size))
        for z in samples:
            if len(self._pool) < _POOL and state.cheap.allows(z) and state.is_new(z):
                self._pool.append(z)
        for tried, z in enumerate(samples[:projections]):
            if len(self._pool) >= _POOL // 2 or (self._pool and tried >= _POOL):
                break
            if (projected := state.new_design(z, patience=2)) is not None:
                self._pool.append(projected)

    def _enumerate(self) -> Array | None:
        """In a small discrete space, go through whatever is left."""
        state, levels = self._state, self._state.context.space.levels
        if self._unvisited is None and levels.all() and np.log(levels).sum() <= np.log(_ENUMERABLE):
            self._unvisited = state.rng.permutation(int(levels.prod())).tolist()
        while self._unvisited:
            index = np.array(np.unravel_index(self._unvisited.pop(), levels.astype(int).tolist()))
            z = state.scaling.from_unit((index + 0.5) / levels)
            if state.is_new(z) and state.cheap.allows(z):
                return z
        return None

    def _search(self) -> Array | None:
        """Where slopes lead nowhere, let a plain swarm look for a way in."""
        state = self._state
        swarm = PublishedSwarm(SwarmParameters(name="pso-es"), context := replace(state.context, workers=1))
        for move in range(_SEARCH_MOVES):
            context.progress = move / _SEARCH_MOVES
            proposal = swarm.ask()
            assert proposal is not None
            z = state.scaling.from_unit(proposal.position)
            violation = float(np.maximum(state.cheap.excess(state.cheap.values(z[None])[0]), 0.0).sum())
            if not violation and state.is_new(z):
                return z
            swarm.tell(proposal, Evaluation("rejected", None, [violation or 1.0], violation or 1.0))
        return None
