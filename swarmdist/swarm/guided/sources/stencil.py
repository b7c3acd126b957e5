"""First designs close to one that is known or given, for a simulator that may work only near it."""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.local.trust_region import TrustRegion, resized
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.models import Point

_CLOSE_RADIUS = 0.02
_FIRST_RADIUS = 0.1  # of the box: staying where it works against a model that sees far


class Stencil(Source):
    """Probes, each from the best design so far, until there is a result for each variable."""

    name, opens = "stencil", True
    radius = 0.0  # until it has begun

    _focus: Array | None = None

    def focus(self, z: Array) -> None:
        """Stay close to a design that is thought to be near the optimum."""
        self._focus, self.radius = z, _CLOSE_RADIUS

    def _centre(self, best: Point | None) -> Array | None:
        """The user's design, or the one design that works where most fail."""
        state, archive, starts = self._state, self._state.archive, self._state.context.starts
        if not state.opening:
            return None
        if self._focus is not None:
            return self._focus
        if best and best.passes:
            mostly_failing = archive.told - archive.successes > max(2, archive.successes)
            return best.z if self.radius or state.adopted or mostly_failing else None
        return state.scaling.from_unit(starts[state.adopted]) if state.adopted < len(starts) else None

    def claim(self, best: Point | None) -> float:
        return 0.0 if self._centre(best) is None else np.inf

    def propose(self, best: Point | None) -> Plan | None:
        if (centre := self._centre(best)) is None:
            return None
        self.radius = self.radius or _FIRST_RADIUS
        return Plan.at(TrustRegion(self._state, centre, self.radius).probe())

    def tell(self, plan: Plan, point: Point) -> None:
        """From the middle of the box, either side stays open."""
        self.radius = min(
            resized(self.radius, self.radius, point.passes), 0.5 if self._focus is None else _CLOSE_RADIUS
        )
