"""What the recorder asks of each watcher of results."""

from typing import Protocol

from swarmdist.coordinator.jobs import Trial
from swarmdist.diagnostics import Diagnostic
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.simulation import Simulation


class Watcher(Protocol):
    def note(self, result: Simulation, trial: Trial, outputs: Outputs, provenance: Provenance | None) -> None:
        """Take in a result that serves the problem: a new one, or one from the journal."""

    def warnings(self, final: bool) -> list[Diagnostic]:
        """The warnings that hold now. With `final` no more results will come, so less evidence must do."""

    def lifts(self, warning: Diagnostic) -> bool:
        """Whether an earlier warning no longer holds, unless the final ones repeat it."""


class WideTolerances:
    """Shows the evaluator's watch on tolerances the simulated side. The screen shows it the cheap one."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def note(self, result: Simulation, trial: Trial, outputs: Outputs, provenance: Provenance | None) -> None:
        if self._evaluator.tolerances.open and not trial.case:
            self._evaluator.watch_tolerances(trial.x, trial.cheap, outputs)

    def warnings(self, final: bool) -> list[Diagnostic]:
        tolerances = self._evaluator.tolerances
        return list(tolerances.warnings(final)) if tolerances.open else []

    def lifts(self, warning: Diagnostic) -> bool:
        return False
