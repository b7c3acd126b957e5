"""Whether a doubt about a result's outputs could change the objective or a constraint."""

import math
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.rows import largest
from swarmdist.problem.simulator import Outcome, OutputDoubt, Outputs
from swarmdist.problem.variables import Design

AGREEMENT = 1e-3  # of a limit or an objective: figures that differ by less agree


def deciding_doubt(evaluator: Evaluator, x: Design, outcome: Outcome, case: str | None) -> OutputDoubt | None:
    """The first doubt of an outcome whose other reading could give its design other figures."""
    outputs = outcome.outputs
    if outputs is None:
        return None
    used = {*evaluator.needed, *evaluator.required_outputs}
    doubts = [doubt for doubt in outcome.doubts if doubt.output in used]
    is_in_doubt = {doubt.output for doubt in doubts}
    if not doubts:
        return None
    is_ruled_out = bool(evaluator.lacks(outputs, case) and evaluator.known_violation(x, outputs, case))
    if (outcome.faults or {}).keys() & used and not is_ruled_out:  # it has failed, however the rest is read
        return None
    if is_in_doubt.isdisjoint(evaluator.required_outputs) and evaluator.failure(x, outputs, case):
        return None
    for doubt in doubts:
        if not doubt.others:
            return doubt
        if not all(agree(evaluator, x, outputs, outputs | {doubt.output: other}, case) for other in doubt.others):
            return doubt
    return None


def agree(evaluator: Evaluator, x: Design, outputs: Outputs, others: Outputs, case: str | None) -> bool:
    """Whether two readings give a design the same figures. Others that do not even fit the problem are no rival."""
    if bool(evaluator.failure(x, outputs, case)) != bool(evaluator.failure(x, others, case)):
        return False
    figures, rivals = (_figures(evaluator, x, each) for each in (outputs, others))
    if rivals is None and figures is not None:
        return True
    if figures is None or rivals is None:
        return all(np.array_equal(outputs.get(name, ""), others.get(name, "")) for name in evaluator.needed)
    return all(
        math.isclose(value, rival, rel_tol=0, abs_tol=AGREEMENT * scale)
        for (value, scale), (rival, _) in zip(figures, rivals, strict=True)
    )


def _figures(evaluator: Evaluator, x: Design, outputs: Outputs) -> list[tuple[float, float]] | None:
    """Each objective and the worst row of each limit, with its scale, if every case had these outputs."""
    try:
        whole = evaluator.flat(dict.fromkeys(evaluator.cases or [""], outputs))
        assessment = evaluator.assess(x, whole)
        scope = evaluator.scope(x, whole)
        objectives: Any = assessment.objectives or [assessment.objective or 0.0]
        figures = [(value, abs(value)) for value in objectives]
        for link in evaluator.judging.simulated:
            worst = largest(link.rows(scope))
            figures.append((worst, link.magnitude(scope) or abs(worst)))
    except EvaluationError:
        return None
    return figures
