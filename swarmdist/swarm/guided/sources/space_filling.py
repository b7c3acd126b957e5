"""Designs that meet the cheap constraints and lie far from all that is known, found without simulating."""

from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.models.archive import squared_distances
from swarmdist.swarm.models.classifier import chance_to_work
from swarmdist.swarm.published.settings import SwarmParameters
from swarmdist.swarm.published.swarm import Swarm
from swarmdist.swarm.sampling import latin_hypercube

_POOL = 12  # of which the remotest is taken: spread against time, as are the counts below
_SAMPLES = 120
_SIFTED = 6  # fewer failures against covering the box
_PROJECTIONS = 60
_SEARCH_MOVES = 20_000
_ENUMERABLE = 200_000
_PROJECTION_STEPS, _SEARCH_PARTICLES = 25, 40


class SpaceFilling:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._pool: list[Array] = []
        self._sequence: qmc.Halton | None = None
        self._unvisited: list[int] | None = None

    def next(self, persist: bool = True) -> Array | None:
        """The remotest of a few allowed designs. With `persist`, None means that there seems to be none."""
        state = self._state
        self._pool = [z for z in self._pool if state.cheap.allows(z) and state.is_new(z)]
        if len(self._pool) < _POOL // 2:
            self._sample(_PROJECTIONS if persist else _POOL)
        if not self._pool:
            found = self._enumerate() if persist else None
            # If only a cheap objective stands in the way, the optimum has been reached, and a search would be futile.
            futile = state.cheap.has_objective and state.archive.best is not None
            hard = persist and self._unvisited is None and not futile
            return self._search() if hard else found
        pool, taken = state.scaling.embed(np.array(self._pool)), state.taken()
        if not len(taken):
            return self._pool.pop(int(np.linalg.norm(pool - pool.mean(axis=0), axis=1).argmin()))
        return self._pool.pop(int(squared_distances(pool, taken).min(axis=1).argmax()))

    def uniform(self) -> Array | None:
        """The next allowed design of a low-discrepancy sequence. The remotest designs would all be corners.

        Where some designs have worked and most have not, it is the likeliest of a few to work.
        """
        state, scaling = self._state, self._state.scaling
        sift = state.builder.learn_failures and 0 < state.archive.successes < state.archive.told / 2
        self._sequence = self._sequence or qmc.Halton(scaling.size, rng=state.rng)
        for _ in range(_POOL):
            unit = self._sequence.random(_SIFTED if sift else 1)
            draws = np.where(scaling.discrete, scaling.from_unit(unit), unit)
            z = state.cheap.project(draws[chance_to_work(scaling, state.archive, draws).argmax() if sift else 0])
            if z is not None and state.is_new(z):
                return z
        return None

    def _sample(self, projections: int) -> None:
        state, scaling = self._state, self._state.scaling
        unit = latin_hypercube(state.rng, _SAMPLES, scaling.size)
        samples = np.where(scaling.discrete, scaling.from_unit(unit), unit)
        for z in samples:
            if len(self._pool) < _POOL and state.cheap.allows(z) and state.is_new(z):
                self._pool.append(z)
        for tried, z in enumerate(samples[:projections]):
            if len(self._pool) >= _POOL // 2 or (self._pool and tried >= _POOL):
                break
            projected = state.cheap.project(z, iterations=_PROJECTION_STEPS)
            if projected is not None and state.is_new(projected):
                self._pool.append(projected)

    def _enumerate(self) -> Array | None:
        """In a small discrete space, go through whatever is left."""
        state = self._state
        levels = state.context.space.levels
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
        swarm = Swarm(
            SwarmParameters(name="pso-es", particles=_SEARCH_PARTICLES), context := replace(state.context, workers=1)
        )
        for move in range(_SEARCH_MOVES):
            context.progress = move / _SEARCH_MOVES
            proposal = swarm.ask()
            assert proposal is not None
            z = state.scaling.from_unit(proposal.position)
            excess = state.cheap.excess(state.cheap.values(z[None])[0])
            violation = float(np.maximum(excess, 0.0).sum())
            if not violation and state.is_new(z):
                return z
            swarm.tell(proposal, Evaluation("rejected", None, [violation or 1.0], violation or 1.0))
        return None
