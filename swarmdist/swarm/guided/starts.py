"""Designs that meet the cheap constraints and lie far from all that is known, found without simulating."""

from dataclasses import replace

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import squared_distances
from swarmdist.swarm.guided.knowledge import Knowledge
from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.published.settings import SwarmSettings
from swarmdist.swarm.sampling import latin_hypercube

_POOL = 12
_SAMPLES = 120
_PROJECTIONS = 60
_SEARCH_MOVES = 20_000
_ENUMERABLE = 200_000


class Starts:
    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge = knowledge
        self._pool: list[Array] = []
        self._unvisited: list[int] | None = None

    def next(self, persist: bool = True) -> Array | None:
        """The remotest of a few allowed designs. With `persist`, None means that there seems to be none."""
        knowledge = self._knowledge
        self._pool = [z for z in self._pool if knowledge.cheap.allows(z) and knowledge.is_new(z)]
        if len(self._pool) < _POOL // 2:
            self._sample(_PROJECTIONS if persist else _POOL)
        if not self._pool:
            found = self._enumerate() if persist else None
            # If only a cheap objective stands in the way, the optimum has been reached, and a search would be futile.
            futile = knowledge.cheap.has_objective and knowledge.archive.best is not None
            hard = persist and self._unvisited is None and not futile
            return self._search() if hard else found
        pool, taken = knowledge.chart.embed(np.array(self._pool)), knowledge.taken()
        if not len(taken):
            return self._pool.pop(int(np.linalg.norm(pool - pool.mean(axis=0), axis=1).argmin()))
        return self._pool.pop(int(squared_distances(pool, taken).min(axis=1).argmax()))

    def _sample(self, projections: int) -> None:
        knowledge, chart = self._knowledge, self._knowledge.chart
        unit = latin_hypercube(knowledge.rng, _SAMPLES, chart.size)
        samples = np.where(chart.discrete, chart.from_unit(unit), unit)
        for z in samples:
            if len(self._pool) < _POOL and knowledge.cheap.allows(z) and knowledge.is_new(z):
                self._pool.append(z)
        for tried, z in enumerate(samples[:projections]):
            if len(self._pool) >= _POOL // 2 or (self._pool and tried >= _POOL):
                break
            projected = knowledge.cheap.project(z, iterations=25)
            if projected is not None and knowledge.is_new(projected):
                self._pool.append(projected)

    def _enumerate(self) -> Array | None:
        """In a small discrete space, go through whatever is left."""
        knowledge = self._knowledge
        levels = knowledge.context.space.levels
        if self._unvisited is None and levels.all() and np.log(levels).sum() <= np.log(_ENUMERABLE):
            self._unvisited = knowledge.rng.permutation(int(levels.prod())).tolist()
        while self._unvisited:
            index = np.array(np.unravel_index(self._unvisited.pop(), levels.astype(int).tolist()))
            z = knowledge.chart.from_unit((index + 0.5) / levels)
            if knowledge.is_new(z) and knowledge.cheap.allows(z):
                return z
        return None

    def _search(self) -> Array | None:
        """Where slopes lead nowhere, let a plain swarm look for a way in."""
        knowledge = self._knowledge
        swarm = SwarmSettings(name="pso-es", particles=40).build(context := replace(knowledge.context, workers=1))
        for move in range(_SEARCH_MOVES):
            context.progress = move / _SEARCH_MOVES
            proposal = swarm.ask()
            assert proposal is not None
            z = knowledge.chart.from_unit(proposal.position)
            excess = knowledge.cheap.excess(knowledge.cheap.values(z[None])[0])
            violation = float(np.maximum(excess, 0.0).sum())
            if not violation and knowledge.is_new(z):
                return z
            swarm.tell(proposal, Evaluation("rejected", None, [violation or 1.0], violation or 1.0))
        return None
