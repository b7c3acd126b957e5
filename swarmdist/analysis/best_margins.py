"""The margins of the best design, as the summary, the report, `predict`, `explain` and `result.margins` give them."""

import functools
from dataclasses import replace

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.evaluator import Margin
from swarmdist.record.view import RunView


def best_margins(run: RunView) -> list[Margin]:
    """The margins that the run has recorded, or a model's estimate where that is less.

    Under tolerances, only the corners that might break a limit are simulated. A limit that has room may be worst at
    another.
    """
    recorded = run.recorded_margins
    if run.best is None or not run.statement.has_tolerances or not any(margin.simulated for margin in recorded):
        return recorded
    simulated = [margin.constraint for margin in recorded if margin.simulated]
    estimated = _estimated(run, run.best.id, len(run.best.corners), tuple(simulated))
    return [_the_lesser(margin, estimated) for margin in recorded]


@functools.lru_cache(maxsize=1)
@np.errstate(all="ignore")
def _estimated(run: RunView, *_state: object) -> dict[str, Margin] | None:
    """By constraint. None if the results support no estimate. `_state` tells when they must be made anew."""
    from swarmdist.analysis.design_models import DesignModels, evaluator_of  # only this needs SciPy
    from swarmdist.analysis.neighbourhood import UnsupportedError

    assert run.best is not None
    try:
        margins = DesignModels(run, evaluator_of(run), run.best.x).margins()
    except (UnsupportedError, EvaluationError, np.linalg.LinAlgError):
        return None
    return {margin.constraint: margin for margin in margins}


def _the_lesser(recorded: Margin, estimated: dict[str, Margin] | None) -> Margin:
    if not recorded.simulated or recorded.active:
        return recorded
    if estimated is None:
        return replace(recorded, case=f"{recorded.case or 'the design'}, which may not be its worst corner")
    estimate = estimated.get(recorded.constraint, recorded)
    is_elsewhere = estimate.case != recorded.case and estimate.room < recorded.room
    return replace(estimate, active=False) if is_elsewhere else recorded
