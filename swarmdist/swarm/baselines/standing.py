"""How the baselines rank designs."""

import math

from swarmdist.swarm.interface import Evaluation

Standing = tuple[float, float]  # a violation and an objective: the smaller pair is the better

_UNSIMULATED = 1000.0  # more than the logarithm of any float


def standing(evaluation: Evaluation) -> Standing:
    """The rank of an evaluation under Deb's feasibility rules.

    A design that breaks only simulated limits beats one that breaks a cheap limit, which beats a failure.
    """
    if evaluation.status == "failed" or not math.isfinite(evaluation.violation):
        return 2 * _UNSIMULATED, 0.0
    violation = math.log1p(evaluation.violation)
    if evaluation.cheap_violation:
        violation += _UNSIMULATED
    return violation, evaluation.objective or 0.0
