"""What the recorder asks of each watcher of results."""

from collections.abc import Iterator
from typing import Protocol

from swarmdist.coordinator.jobs import Trial
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs


class Watcher(Protocol):
    def note(self, simulation: int, trial: Trial, outputs: Outputs) -> None:
        """Take in a result that serves the problem: a new one, or one from the journal."""

    def warnings(self, final: bool) -> Iterator[tuple[str, str]]:
        """Topics and texts. With `final` no more results will come, so less evidence must do."""


class WideTolerances:
    """Shows the evaluator's watch on tolerances the simulated side. The screen shows it the cheap one."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def note(self, simulation: int, trial: Trial, outputs: Outputs) -> None:
        if self._evaluator.tolerances.open:
            self._evaluator.watch_tolerances(trial.x, trial.cheap, outputs)

    def warnings(self, final: bool) -> Iterator[tuple[str, str]]:
        return self._evaluator.tolerances.warnings(final)
