"""First designs close to one that is known or given, for a simulator that may work only near it."""

import numpy as np

from swarmdist.problem.axes import Array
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
        return Plan.at(TrustRegion(self._state, centre, self.radius).probe())

    def tell(self, plan: Plan, point: Point) -> None:
        """Reach further after a probe that passes, and less far after one that does not."""
        radius = resized(self.radius, self.radius, ratio=1.0 if point.passes else 0.0)
        self.radius = min(radius, _MOST_RADIUS if self._focus is None else _CLOSE_RADIUS)
