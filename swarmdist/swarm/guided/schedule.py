"""Whose turn it is: the sources share the simulations by their claims, and by what each has lately gained."""

from collections.abc import Sequence

import numpy as np

from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.numerics import TINY

_FLOOR = 0.02  # of its claim, that a source keeps while the others make all the gains
_MEMORY = 0.15  # the weight of a source's latest gain: quick response against steadiness
_FADING = 0.95  # of all gains with each result, so that one lucky find does not hold the turns for long
_NEGLIGIBLE = 1e-3  # of the objective: much smaller gains only add digits, and earn no turns


class Schedule:
    def __init__(self, state: SearchState, sources: Sequence[Source]) -> None:
        self._archive, self._sources = state.archive, list(sources)
        self._due, self._gains = np.zeros((2, len(sources)))

    def order(self, best: Point | None) -> list[Source]:
        """All sources, the most overdue first. Without a result, only those that need none."""
        if best is None:
            return [source for source in self._sources if source.opens]
        claims = np.array([source.claim(best) for source in self._sources])
        at_stake = abs(best.objective) if best.feasible else self._archive.rank(best).violation
        total = self._gains.sum() + _NEGLIGIBLE * at_stake + TINY
        shares, sharing = claims * (_FLOOR + self._gains / total), np.isfinite(claims) & (claims > 0)
        if np.isfinite(claims).all():
            self._due = np.where(sharing, self._due + shares / (shares.sum() + TINY), 0.0)
        resorts = [source.opens and not claim for source, claim in zip(self._sources, claims, strict=True)]
        order = np.lexsort(np.array([-np.where(sharing, self._due, claims), claims == 0, resorts]))
        self._due[order[0]] -= sharing[order[0]]
        return [self._sources[index] for index in order]

    def credit(self, source: Source, plan: Plan, former: Point | None, point: Point) -> None:
        """Take in a source's result. `former` was the best before it.

        A gain that may be luck promises no more, and is none: under noise, by a blind draw, or on a broken flag.
        """
        archive, gain, own = self._archive, 0.0, self._sources.index(source)
        if point is archive.best and former and former.passes and not (archive.noisy or source.opens):
            if former.feasible:
                gain = former.objective - point.objective
            elif point.feasible:  # gains are in other units from here on
                self._gains[:] = 0.0
            else:
                gain = max(archive.rank(former).violation - archive.rank(point).violation, 0.0)
        self._gains *= _FADING
        self._gains[own] += _MEMORY * (max(gain, plan.promise) - self._gains[own])
