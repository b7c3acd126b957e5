"""The search for a better patch, where flags part the designs that pass into several.

A flag has no slope to follow, and its model believes in whatever the results happen to share. So this spreads over the
designs that promise a better objective, and favours the values of each variable that have been tried least there.
"""

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import DRAWS, pick, redrawn
from swarmdist.swarm.guided.local.trust_region import FIRST_RADIUS
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.models import Point

_WEIGHT = 3.0  # per variable: a patch is a local optimum, so the leader's gains say little of what is to be had
_SPARSITY, _WIDENING = 0.3, 1.3  # of the draws, and of their range, which puts some of them on the bounds
_LEAST_CHANCE = 0.05  # of meeting the rows, whatever the model says
_BANDWIDTH = 0.12  # of a variable's range, for counting the values that have been tried


class Patches(Source):
    name = "swarm"

    def _barred(self, best: Point) -> list[Point]:
        """The designs that would lead but for some flags, the best first."""
        state = self._state
        results = state.archive.results if state.modeller.patchy and best.feasible else []
        return sorted((p for p in results if not p.passes and p.objective < best.objective), key=lambda p: p.objective)

    def weight(self, best: Point) -> float:
        return self._state.exploring * _WEIGHT * self._state.scaling.size * bool(self._barred(best))

    def propose(self, best: Point) -> Plan | None:
        state, scaling, rng = self._state, self._state.scaling, self._state.rng
        if not (barred := self._barred(best)):
            return None
        broken = {point: int((point.rows > 0).sum()) for point in barred[: len(barred) // 2 + 1]}
        fewest = min(broken.values())
        rivals = [point for point, count in broken.items() if count == fewest]
        model = state.fit(rivals[rng.integers(len(rivals))], FIRST_RADIUS)
        gain = model.centre.objective - (best.objective + rivals[len(rivals) // 2].objective) / 2
        tried = scaling.embed(np.vstack([*(point.z for point in barred), state.in_flight()]))

        def score(z: Array) -> Array:
            prediction = model.predict(z, with_errors=True)
            passes = np.logaddexp(prediction.log_chances().sum(axis=1), np.log(_LEAST_CHANCE))
            crowds = np.log1p(np.exp(-0.5 * ((scaling.embed(z)[:, None] - tried) / _BANDWIDTH) ** 2).sum(axis=1))
            works = 2 * state.modeller.log_chance_to_work(z)  # a failure teaches nothing of the flags
            return np.asarray(passes + works - crowds.mean(axis=1) + prediction.log_chance_to_gain(gain))

        origins = np.array([point.z for point in rivals])[rng.integers(len(rivals), size=2 * DRAWS)]
        draws = redrawn(state, origins, _SPARSITY)
        draws = np.where((draws != origins) & ~scaling.unordered, 0.5 + (draws - 0.5) * _WIDENING, draws)
        return Plan.at(pick(state, draws, score, _BANDWIDTH / 2))
