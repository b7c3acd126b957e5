"""Whose turn it is: the sources share the simulations by their weights, and by what each has lately gained."""

from collections.abc import Sequence

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.numerics import TINY

_FLOOR = 0.02  # of its weight, that a source keeps while the others make all the gains
_MEMORY = 0.15  # how much a source's latest gain counts: quick response against steadiness
_FADING = 0.95  # of all gains with each result, so that one lucky find does not hold the turns for long
_NEGLIGIBLE = 1e-3  # of the objective: much smaller gains only add digits, and earn no turns


class Schedule:
    def __init__(self, state: SearchState, sources: Sequence[Source]) -> None:
        self._archive = state.archive
        self._sources = list(sources)
        self._owed = np.zeros(len(sources))  # turns
        self._gains = np.zeros(len(sources))  # running means

    def order(self, best: Point | None) -> list[Source]:
        """The sources in the order in which they are asked in this turn. Without a result, only those that need none.

        First come those of infinite weight, then those that share the turns, the most overdue first. The last resorts
        follow, and of these the ones that open come last.
        """
        if best is None:
            return [source for source in self._sources if source.opens]
        weights = np.array([source.weight(best) for source in self._sources])
        if np.isfinite(weights).all():
            self._owed = np.where(weights > 0, self._owed + self._shares(weights, best), 0.0)

        urgent = np.flatnonzero(weights == np.inf).tolist()
        sharing = np.flatnonzero(np.isfinite(weights) & (weights > 0)).tolist()
        sharing.sort(key=lambda index: -self._owed[index])
        if sharing and not urgent:
            self._owed[sharing[0]] -= 1
        weighted = [self._sources[index] for index in urgent + sharing]
        resorts = [source for source in self._sources if source.has_spare_work or source not in weighted]
        return weighted + sorted(resorts, key=lambda source: source.opens)

    def _shares(self, weights: Array, best: Point) -> Array:
        """Each source's share of a turn."""
        at_stake = abs(best.objective) if best.feasible else self._archive.rank(best).violation
        total = self._gains.sum() + _NEGLIGIBLE * at_stake + TINY
        shares = weights * (_FLOOR + self._gains / total)
        return np.asarray(shares / (shares.sum() + TINY))

    def credit(self, source: Source, plan: Plan, former: Point | None, point: Point) -> None:
        """Take in a source's result. `former` was the best before it.

        A gain that may be luck promises no more, and is none: under noise, by a blind draw, or on a broken flag.
        """
        archive = self._archive
        gain = 0.0
        if point is archive.best and former and former.passes and not (archive.noisy or source.opens):
            if former.feasible:
                gain = former.objective - point.objective
            elif point.feasible:  # gains are in other units from here on
                self._gains[:] = 0.0
            else:
                gain = max(archive.rank(former).violation - archive.rank(point).violation, 0.0)
        index = self._sources.index(source)
        self._gains *= _FADING
        self._gains[index] += _MEMORY * (max(gain, plan.promise) - self._gains[index])
