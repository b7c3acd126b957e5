"""`guided` for several objectives. It opens, and seeks its first feasible design, as it does for one."""

from collections.abc import Iterator

import moocore
import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.guided import Guided, Plan
from swarmdist.swarm.guided.response import ResponseModel
from swarmdist.swarm.guided.settings import GuidedParameters
from swarmdist.swarm.guided.sources.draws import log_uniform, perturbed
from swarmdist.swarm.guided.sources.front import FrontSwarm
from swarmdist.swarm.guided.sources.restarts import StartingPoint
from swarmdist.swarm.guided.turns import Source
from swarmdist.swarm.interface import Context, Evaluation, Proposal
from swarmdist.swarm.models.archive import Point, squared_distances
from swarmdist.swarm.models.sites import along_front
from swarmdist.swarm.models.surrogate import Evidence

_ATTEMPTS = 2
_NEAR_REACHES, _NEAR_DRAWS = (0.02, 0.4), 40  # of the designs tried when the models see nothing to gain


class GuidedFront(Guided):
    def __init__(self, settings: GuidedParameters, context: Context) -> None:
        super().__init__(settings, context)
        self._swarm = FrontSwarm(self._state)
        self._flying: dict[int, Array] = {}
        self._model: ResponseModel | None = None

    def ask(self) -> Proposal | None:
        if proposal := super().ask():
            self._flying[id(proposal)] = proposal.tag[1].z
        return proposal

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        self._swarm.tell(self._flying.pop(id(proposal)), evaluation._objectives)
        super().tell(proposal, evaluation)

    def _search(self, best: Point) -> Iterator[tuple[Source | None, Plan | None]]:
        if not best.feasible:
            yield from super()._search(best)
            return
        model, known, values = self._knowledge()
        for _ in range(_ATTEMPTS):
            if (z := self._swarm.propose(model, known, values, self._flying.values())) is not None:
                yield None, StartingPoint(z)
        if (z := self._near(known)) is not None:
            yield None, StartingPoint(z)
        yield None, self._start(persist=True)

    def _knowledge(self) -> tuple[ResponseModel, Array, Array]:
        """A model, and the designs and objectives of the front."""
        state, archive = self._state, self._state.archive
        feasible = [point for point in archive.points if point.feasible]
        values = np.array([point.objectives for point in feasible])
        unbeaten = moocore.is_nondominated(values)
        known = np.array([point.z for point in feasible])[unbeaten]
        if not self._model or archive.told - self._model.told > state.context.workers * state.context.hurry:
            points = [point for point in archive.points if point.ok]
            chosen, weights = along_front(state.scaling, np.array([point.z for point in points]), known)
            self._model = ResponseModel(state.builder, [points[index] for index in chosen], Evidence(weights))
        return self._model, known, values[unbeaten]

    def _near(self, known: Array) -> Array | None:
        """A new design beside the front, as far from the others as a few draws give."""
        state, rng = self._state, self._state.rng
        origins, reach = known[rng.integers(len(known), size=_NEAR_DRAWS)], log_uniform(rng, _NEAR_REACHES, 1)
        draws = state.scaling.snap(perturbed(state.scaling, rng, origins, reach, 1.0))
        room = squared_distances(state.scaling.embed(draws), state.taken()).min(axis=1)
        projected = map(state.cheap.project, draws[np.argsort(-room)])
        return next((z for z in projected if z is not None and state.is_new(z)), None)
