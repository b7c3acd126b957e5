"""First designs close to one that is known or given, for a simulator that may work only near it."""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import DRAWS
from swarmdist.swarm.guided.local.trust_region import TrustRegion, resized
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point

_CLOSE_RADIUS = 0.02  # round a design that is thought to be near the optimum
_FIRST_RADIUS = 0.1  # of the box: staying where it works against a model that sees far
_MOST_RADIUS = 0.5  # so that from the middle of the box, either side stays open


class Stencil(Source):
    """Probes, each from the best design so far, until there is a result for each variable."""

    name = "stencil"
    opens = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self.radius = 0.0  # until it has begun
        self._focus: Array | None = None

    def focus(self, z: Array) -> None:
        """Stay close to a design that is thought to be near the optimum."""
        self._focus = z
        self.radius = _CLOSE_RADIUS

    def _centre(self, best: Point | None) -> Array | None:
        """The design to probe round: the user's, or the one that works where most fail. None if it has no work."""
        state = self._state
        if not state.opening:
            return None
        if self._focus is not None:
            return self._focus
        if best and best.passes:
            successes = state.archive.successes
            mostly_failing = state.archive.told - successes > max(2, successes)
            return best.z if self.radius or state.adopted or mostly_failing else None
        if state.awaits_starts:
            return state.scaling.from_unit(state.context.starts[state.adopted])
        return None

    def weight(self, best: Point | None) -> float:
        return 0.0 if self._centre(best) is None else np.inf

    def propose(self, best: Point | None) -> Plan | None:
        centre = self._centre(best)
        if centre is None:
            return None
        if not self.radius:
            self.radius = _FIRST_RADIUS
        if self._state.scaling.size > DRAWS and (z := self._along_an_untried_axis(centre)) is not None:
            return Plan(z)
        return Plan.at(TrustRegion(self._state, centre, self.radius).probe())

    def _along_an_untried_axis(self, centre: Array) -> Array | None:
        """A probe that needs no algebra, whose cost would grow with the cube of the number of variables."""
        state, scaling = self._state, self._state.scaling
        known = np.vstack([centre, *(point.z for point in state.archive.results), state.in_flight()])
        untried = np.flatnonzero((known == centre).all(axis=0) & ~scaling.unordered)
        if not untried.size:
            return None
        axis = state.rng.choice(untried)
        down, up = scaling.neighbours(centre)
        z = centre.copy()
        if centre[axis] < 0.5:
            z[axis] = max(centre[axis] + self.radius, up[axis])
        else:
            z[axis] = min(centre[axis] - self.radius, down[axis])
        return state.new_design(z)

    def tell(self, plan: Plan, point: Point) -> None:
        """Reach further after a probe that passes, and less far after one that does not."""
        radius = resized(self.radius, self.radius, ratio=1.0 if point.passes else 0.0)
        self.radius = min(radius, _MOST_RADIUS if self._focus is None else _CLOSE_RADIUS)
