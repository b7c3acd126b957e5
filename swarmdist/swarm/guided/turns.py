"""Whose turn it is: the sources of proposals share the simulations by what each has lately gained."""

from typing import Literal, get_args

from swarmdist.swarm.guided.local.descent import Descent
from swarmdist.swarm.guided.sources.patches import Rivals
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import Point

Source = Literal["descent", "swarm", "restarts", "mutations"]

_LEAST_SHARE = 0.12  # of the descent and of the swarm: keeps the one that has gained less in play
_LEADER_ALONE = 8  # results per variable before the other sources get turns; most problems are solved by then
_PATCHY_ALONE, _PATCHY_RESTARTS = 3, 0.3  # the same among patches, and the restarts' share: a patch is a local optimum
_PATCHY_SWARM = 0.55  # and the swarm's, since it finds the other patches
_RIVALLED_RESTARTS = 0.1  # once the swarm has rivals to search from
_PATCH_GAIN = 0.003  # of what another patch promises: a descent that gains less a step gets the least share
_STALLED_RESTARTS, _POLISHING_RESTARTS = 0.6, 0.5  # their share: other optima against this one's neighbourhood
_NOISY_STEPS, _NOISY_RESTARTS = 6, 0.85  # under noise: a descent's steps per variable, and the restarts' share after
_RESTART_SIZE = 12  # with more variables, a restart costs too much to pay, and their share falls
_POLISHING_RADIUS, _POLISHING_GAIN = 0.003, 1e-5  # below either, the leader only adds digits
_POLISHING_SWARM = 0.25  # the swarm's least share then
_POLISHING_SIZE = 5  # with more variables a slow descent is likelier in a valley than at its end, and keeps its share
_DESCENT_MEMORY, _OTHER_MEMORY = 0.15, 0.1  # the weight of the latest gain: quick response against steadiness
_TRIAL_MUTATIONS, _MOST_MUTATIONS = 0.5, 3.0  # their share at a stalled leader, and where they gain far the most
_MUTATION_SIZE = 8  # with fewer variables restarts cost little, and also adjust the others to the one that changed
_SWEEPS = 4  # results per variable. Mutations gain seldom, so they are judged over as many


class Turns:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._due: dict[Source, float] = dict.fromkeys(get_args(Source), 0.0)
        self._gains = dict(self._due)  # recent, per simulation
        self._lasting_gains = dict(self._due)  # the same over `_SWEEPS`
        self._idle_mutations = 0  # since the last that took the lead

    def order(self, leader: Descent) -> list[Source]:
        """The sources, most overdue first."""
        shares = {source: own for source, own in self._shares(leader).items() if source not in self._state.without}
        total = sum(shares.values()) or 1.0
        for source, share in shares.items():
            self._due[source] = self._due[source] + share / total if share else 0.0
        order = sorted(shares, key=lambda source: (not shares[source], -self._due[source]))
        if order:
            self._due[order[0]] -= 1
        return order

    def _shares(self, leader: Descent) -> dict[Source, float]:
        state, gains, best = self._state, self._gains, leader.centre
        size, patchy = state.scaling.size, state.builder.patchy
        if state.context._estimates and leader.steps > _NOISY_STEPS * size:  # refinement takes it from here
            return {"descent": 0.0, "swarm": 1 - _NOISY_RESTARTS, "restarts": _NOISY_RESTARTS}
        if leader.converged:
            restarts = _STALLED_RESTARTS * min(1.0, _RESTART_SIZE / size) ** 2
            return {"descent": 0.0, "swarm": 1 - restarts, "restarts": restarts, **self._mutations(best, 1.0)}
        if state.archive.told < (_PATCHY_ALONE if patchy else _LEADER_ALONE) * (size + 2):
            return {"descent": 1.0, "swarm": 0.0, "restarts": 0.0, **self._mutations(best, 0.0)}
        polishing = leader.radius < _POLISHING_RADIUS or (
            best.feasible and gains["descent"] < _POLISHING_GAIN * abs(best.objective)
        )
        stalled = polishing * min(1.0, _POLISHING_SIZE / size) ** 2
        swarm = min(_portion(gains["swarm"], gains["descent"]), 1 - _LEAST_SHARE)
        swarm = max(swarm, _LEAST_SHARE, _POLISHING_SWARM * stalled, _PATCHY_SWARM * patchy)
        restarts = max(_POLISHING_RESTARTS * stalled, _PATCHY_RESTARTS * patchy)
        if gap := Rivals(state, best).gap:
            swarm = 1 - _LEAST_SHARE if gains["descent"] < _PATCH_GAIN * gap else swarm
            restarts = max(_POLISHING_RESTARTS * stalled, _RIVALLED_RESTARTS)
        return {"descent": 1 - swarm, "swarm": swarm, "restarts": restarts, **self._mutations(best, stalled)}

    def _mutations(self, best: Point, stalled: float) -> dict[Source, float]:
        """Their share, if any. Among patches the swarm knows better where to look, and under noise one result cannot
        tell whether a mutation has gained."""
        state, size, gains = self._state, self._state.scaling.size, self._lasting_gains
        if size < _MUTATION_SIZE or not best.feasible or state.builder.patchy or state.context._estimates:
            return {}
        earned = _portion(gains["mutations"], gains["swarm"] + gains["restarts"]) ** 2
        share = max(_MOST_MUTATIONS * earned, _TRIAL_MUTATIONS * stalled)
        fading = 1 + (self._idle_mutations / (_SWEEPS * size)) ** 2
        return {"mutations": share / fading} if share else {}

    def credit(self, source: Source, former: Point | None, point: Point) -> None:
        """Take in a source's result. `former` was the best before it."""
        archive, gain = self._state.archive, 0.0
        if point is archive.best and former is not None:
            if former.feasible:
                gain = former.objective - point.objective
            elif point.feasible:  # gains are in other units from here on
                self._gains, self._lasting_gains = dict.fromkeys(self._due, 0.0), dict.fromkeys(self._due, 0.0)
            else:
                gain = archive.rank(former)[0] - archive.rank(point)[0]
        memory = _DESCENT_MEMORY if source == "descent" else _OTHER_MEMORY
        self._gains[source] += (gain - self._gains[source]) * memory
        self._lasting_gains[source] += (gain - self._lasting_gains[source]) / (_SWEEPS * self._state.scaling.size)
        if source == "mutations":
            self._idle_mutations = 0 if point is archive.best else self._idle_mutations + 1


def _portion(own: float, other: float) -> float:
    return own / (own + other + 1e-300)
