"""Ranking rules: each turns what a particle found into a key, and the smaller key is the better."""

import math
from dataclasses import dataclass

from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.published.settings import SwarmParameters

Key = tuple[float, ...]
WORST: Key = (math.inf,)


@dataclass(slots=True)
class Finding:
    """An evaluation, with the history of the particle that made it."""

    evaluation: Evaluation
    last_feasible: float | None = None  # the objective at its last feasible design
    misses: int = 0  # infeasible moves in a row


def _broken(evaluation: Evaluation) -> list[float]:
    """The violations, one per broken row. Being out of bounds counts as one."""
    return [row for row in (*evaluation.cheap, *evaluation.simulated) if row > 0] or [evaluation.violation]


class Feasibility:
    """Feasible before infeasible; feasible by objective; infeasible by total violation.

    A design that breaks a cheap constraint is ranked by its cheap constraints alone, after those that only break
    simulated ones. So the ranking is the same whether or not such a design is simulated.
    """

    drifts = False  # whether a key can change after it is made

    def __init__(self, settings: SwarmParameters) -> None:
        self.settings = settings
        self.iteration = 1

    def observe(self, evaluation: Evaluation) -> None:
        """Learn from an evaluation before it is ranked."""

    def key(self, finding: Finding) -> Key:
        evaluation = finding.evaluation
        if evaluation.cheap_violation:
            return (2, *self.distance(evaluation, cheap=True)) if evaluation.cheap else (3, evaluation.violation)
        if evaluation.status != "ok" or evaluation.objective is None:
            return WORST
        if evaluation.simulated_violation:
            return (1, *self.distance(evaluation, cheap=False))
        return (0, evaluation.objective)

    def distance(self, evaluation: Evaluation, cheap: bool) -> Key:
        return (evaluation.cheap_violation if cheap else evaluation.simulated_violation,)


class Count(Feasibility):
    """Infeasible designs by the number of constraints broken, then by violation."""

    def distance(self, evaluation: Evaluation, cheap: bool) -> Key:
        rows = evaluation.cheap if cheap else evaluation.simulated
        return (len([row for row in rows if row > 0]), *super().distance(evaluation, cheap))


class Largest(Feasibility):
    """Infeasible designs by their largest violation."""

    def distance(self, evaluation: Evaluation, cheap: bool) -> Key:
        return (max(evaluation.cheap if cheap else evaluation.simulated),)


class Normalised(Feasibility):
    """Each violation is divided by the largest seen for its constraint."""

    drifts = True

    def __init__(self, settings: SwarmParameters) -> None:
        super().__init__(settings)
        self._largest: dict[bool, dict[int, float]] = {True: {}, False: {}}

    def observe(self, evaluation: Evaluation) -> None:
        if evaluation.violation:
            for largest, rows in zip(self._largest.values(), (evaluation.cheap, evaluation.simulated), strict=True):
                for index, row in enumerate(rows):
                    if row > 0 and largest.get(index, 0.0) < row < math.inf:
                        largest[index] = row

    def distance(self, evaluation: Evaluation, cheap: bool) -> Key:
        rows, largest = evaluation.cheap if cheap else evaluation.simulated, self._largest[cheap]
        return (sum([row / largest.get(index, 1.0) for index, row in enumerate(rows) if row > 0]),)


class StandIn(Feasibility):
    """The objective plus a penalty that grows while the particle stays infeasible.

    An infeasible design takes the particle's last feasible objective in place of its own. Before there is one, the
    paper asks the user for a `reference` magnitude; without one it is larger than any objective. A stand-in only
    steers: it is never recorded.
    """

    def key(self, finding: Finding) -> Key:
        evaluation = finding.evaluation
        if not evaluation.violation:
            return super().key(finding)
        base = self.base(finding)
        if base is not None:
            return (0, base + self.penalty(finding))
        return (1 if evaluation.cheap or not evaluation.cheap_violation else 2, self.penalty(finding))

    def base(self, finding: Finding) -> float | None:
        return self.settings.reference if finding.last_feasible is None else finding.last_feasible

    def penalty(self, finding: Finding) -> float:
        return (1 + self.settings.growth * finding.misses) * finding.evaluation.violation


class StaticPenalty(StandIn):
    """`f + w1 * (number broken) + w2 * violation`, with the stand-in where the screen withheld `f`."""

    def base(self, finding: Finding) -> float | None:
        objective = finding.evaluation.objective
        return finding.last_feasible if objective is None else objective

    def penalty(self, finding: Finding) -> float:
        evaluation, settings = finding.evaluation, self.settings
        each = settings.penalty_each and settings.penalty_each * len(_broken(evaluation))
        return each + settings.penalty * evaluation.violation


class DynamicPenalty(StaticPenalty):
    """`f + sqrt(k) * sum(t * q^e)` over the violations `q` at iteration `k`."""

    drifts = True

    def penalty(self, finding: Finding) -> float:
        return math.sqrt(self.iteration) * sum(
            q * (10 if q <= 0.001 else 20 if q <= 0.1 else 100 if q <= 1 else 300 * q)
            for q in _broken(finding.evaluation)
        )


RANKINGS: dict[str, type[Feasibility]] = {
    "feasibility": Feasibility,
    "count": Count,
    "normalised": Normalised,
    "largest": Largest,
    "stand-in": StandIn,
    "static-penalty": StaticPenalty,
    "dynamic-penalty": DynamicPenalty,
}
