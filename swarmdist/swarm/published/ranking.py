"""Ranking rules: each turns what a particle found into a key, and the smaller key is the better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from swarmdist.swarm.interface import Evaluation
from swarmdist.swarm.published.settings import SwarmParameters

Key = tuple[float, ...]
WORST: Key = (math.inf,)

# The first element of a key is its tier.
_BY_OBJECTIVE = 0
_BREAKS_SIMULATED = 1
_BREAKS_CHEAP = 2
_OUT_OF_BOUNDS = 3


@dataclass(slots=True)
class Finding:
    """An evaluation, with the history of the particle that made it."""

    evaluation: Evaluation
    last_feasible: float | None = None  # the objective at its last feasible design
    misses: int = 0  # infeasible moves in a row


def _broken(evaluation: Evaluation) -> list[float]:
    """The violations, one per broken row. Being out of bounds counts as one."""
    violations = [row for row in (*evaluation.cheap, *evaluation.simulated) if row > 0]
    return violations or [evaluation.violation]


def _rows(evaluation: Evaluation, cheap: bool) -> Sequence[float]:
    return evaluation.cheap if cheap else evaluation.simulated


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
            if not evaluation.cheap:
                return (_OUT_OF_BOUNDS, evaluation.violation)
            return (_BREAKS_CHEAP, *self.distance(evaluation, cheap=True))
        if evaluation.status != "ok" or evaluation.objective is None:
            return WORST
        if evaluation.simulated_violation:
            return (_BREAKS_SIMULATED, *self.distance(evaluation, cheap=False))
        return (_BY_OBJECTIVE, evaluation.objective)

    def distance(self, evaluation: Evaluation, cheap: bool) -> Key:
        """How far a design is from meeting its cheap constraints, or else its simulated ones."""
        return (evaluation.cheap_violation if cheap else evaluation.simulated_violation,)


class Count(Feasibility):
    """Infeasible designs by the number of constraints broken, then by violation."""

    def distance(self, evaluation: Evaluation, cheap: bool) -> Key:
        broken = [row for row in _rows(evaluation, cheap) if row > 0]
        return (len(broken), *super().distance(evaluation, cheap))


class Largest(Feasibility):
    """Infeasible designs by their largest violation."""

    def distance(self, evaluation: Evaluation, cheap: bool) -> Key:
        return (max(_rows(evaluation, cheap)),)


class Normalised(Feasibility):
    """Each violation is divided by the largest seen for its constraint."""

    drifts = True

    def __init__(self, settings: SwarmParameters) -> None:
        super().__init__(settings)
        self._largest: dict[bool, dict[int, float]] = {True: {}, False: {}}  # by whether it is cheap, and by row

    def observe(self, evaluation: Evaluation) -> None:
        if not evaluation.violation:
            return
        for cheap, largest in self._largest.items():
            for index, row in enumerate(_rows(evaluation, cheap)):
                if row > 0 and largest.get(index, 0.0) < row < math.inf:
                    largest[index] = row

    def distance(self, evaluation: Evaluation, cheap: bool) -> Key:
        largest = self._largest[cheap]
        shares = [row / largest.get(index, 1.0) for index, row in enumerate(_rows(evaluation, cheap)) if row > 0]
        return (sum(shares),)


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
            return (_BY_OBJECTIVE, base + self.penalty(finding))
        # With no objective to add it to, the penalty ranks alone, in two tiers: inside the box, and outside.
        if evaluation.cheap_violation and not evaluation.cheap:
            return (2, self.penalty(finding))
        return (1, self.penalty(finding))

    def base(self, finding: Finding) -> float | None:
        """The objective to which the penalty is added, if there is any."""
        return self.settings.reference if finding.last_feasible is None else finding.last_feasible

    def penalty(self, finding: Finding) -> float:
        return (1 + self.settings.growth * finding.misses) * finding.evaluation.violation


class StaticPenalty(StandIn):
    """`f + w1 * (number broken) + w2 * violation`, with the stand-in where the screen withheld `f`."""

    def base(self, finding: Finding) -> float | None:
        objective = finding.evaluation.objective
        return finding.last_feasible if objective is None else objective

    def penalty(self, finding: Finding) -> float:
        penalty = self.settings.penalty * finding.evaluation.violation
        if self.settings.penalty_each:
            penalty += self.settings.penalty_each * len(_broken(finding.evaluation))
        return penalty


class DynamicPenalty(StaticPenalty):
    """`f + sqrt(k) * sum(t * q^e)` over the violations `q` at iteration `k`."""

    drifts = True

    def penalty(self, finding: Finding) -> float:
        return math.sqrt(self.iteration) * sum(map(_staged_penalty, _broken(finding.evaluation)))


def _staged_penalty(q: float) -> float:
    """`t * q^e`: the factor `t` rises with the violation in stages, and above 1 the exponent `e` is 2."""
    if q <= 0.001:
        return q * 10
    if q <= 0.1:
        return q * 20
    if q <= 1:
        return q * 100
    return q * (300 * q)


RANKINGS: dict[str, type[Feasibility]] = {
    "feasibility": Feasibility,
    "count": Count,
    "normalised": Normalised,
    "largest": Largest,
    "stand-in": StandIn,
    "static-penalty": StaticPenalty,
    "dynamic-penalty": DynamicPenalty,
}
