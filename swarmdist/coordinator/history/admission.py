"""The one way in for a result that no attempt of this start gave."""

from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.recorder import Recorder
from swarmdist.problem.simulator import Outcome


def admit_result(
    recorder: Recorder, trial: Trial, outcome: Outcome, source: str | None = None, count_failure: bool = False
) -> bool:
    """Judge an earlier result by this problem, and show it to the watchers and the algorithm.

    One from another `source` is journalled as reused; without a source it is `trial.result`, from this run's journal.
    Returns whether it serves. If not, the algorithm is told of a failure, and `outcome` says why.
    """
    had_failed, assessment = outcome.outputs is None, recorder.screen.assess(trial, outcome)
    if source is not None and (assessment or count_failure or had_failed or outcome.declined):
        recorder.reuse(trial, outcome, assessment, source, counted=bool(assessment or count_failure))
    elif assessment and trial.result and outcome.outputs is not None:
        recorder.watch(trial.result, trial, outcome.outputs)
    recorder.screen.tell(trial, assessment, outcome.outputs)
    return assessment is not None
