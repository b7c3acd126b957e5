"""The best design's margins, case by case."""

from swarmdist.analysis.restated import restated
from swarmdist.errors import EvaluationError
from swarmdist.problem.case_evaluator import CaseEvaluator
from swarmdist.record.designs import members_of
from swarmdist.record.simulation import arrays_of
from swarmdist.record.view import RunView


def margins_by_case(run: RunView) -> dict[str, dict[str, float]]:
    """By constraint, for those that hold in each case."""
    if not run.best or "cases" not in run.problem:
        return {}
    evaluator = CaseEvaluator(restated(run.problem)[0])
    evaluator.learn_shapes(arrays_of(members_of(run.best)[0]))
    try:
        return evaluator.case_margins(run.best.x, arrays_of(run.best))
    except EvaluationError:  # its arrays are lost
        return {}
