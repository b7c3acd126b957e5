"""`Optimizer`: the same search and screen, for a loop that the user owns."""

import time
from collections.abc import Mapping
from typing import Any

from swarmdist.analysis.result import Result
from swarmdist.backends.base import DEFAULT_POOL
from swarmdist.coordinator import stops
from swarmdist.coordinator.case_screen import screen_of
from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.statement import describe
from swarmdist.coordinator.history.warm_start import queue_start
from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.setup import begin
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.axes import bare
from swarmdist.problem.designs import design_key, with_arrays
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Outcome
from swarmdist.problem.variables import Design
from swarmdist.record.ledger import Ledger
from swarmdist.swarm.interface import Settings
from swarmdist.swarm.registry import DEFAULT


class Optimizer:
    """Ask for designs, simulate them your own way, and tell the outputs in any order. The problem needs no simulator.

    Every design that `ask` gives meets the cheap constraints and is new, unless the simulator is `noisy`. With cases
    it also has the name of a `case` and that case's constants, and `tell` needs that name back.
    """

    def __init__(
        self,
        problem: Problem,
        budget: int | None = None,
        *,
        algorithm: str | Settings | Mapping[str, Any] = DEFAULT,
        seed: int | None = None,
        noisy: bool = False,
        all_cases: bool = False,
    ) -> None:
        self._cases = compiled(problem).definitions.cases
        self._options = Options(
            budget=budget, algorithm=algorithm, seed=seed, backend="inline", all_cases=all_cases
        ).settled({}, cases=len(self._cases))
        self._options.require_suited(problem)
        ledger = Ledger()
        self._screen = screen_of(problem, self._options, ledger.tally, 0, noisy=noisy)
        self._recorder = Recorder(self._screen, ledger, None)
        self._origin = time.monotonic()
        self._asked: dict[int, Trial] = {}  # by attempt
        self._recorder.warn(self._screen.evaluator.warnings())
        begin(self._recorder, describe(problem, None, noisy=noisy), self._options)
        self._stops = stops.Stops(ledger, self._screen)
        self._recorder.record("slots", slots={DEFAULT_POOL: 1})
        self._screen.begin(workers=1)
        queue_start(self._recorder)

    @property
    def result(self) -> Result:
        """The run so far."""
        return Result(self._recorder.ledger, None, live=True)

    def ask(self) -> Design | None:
        """The next design. None if a result must come first or, with none outstanding, if the run is over."""
        recorder, screen = self._recorder, self._screen
        screen.context.workers = max(screen.context.workers, len(self._asked) + 1)
        reason = self._stops.no_more()
        trial = None if reason else screen.ask(recorder.ledger.started)
        recorder.time = time.monotonic() - self._origin
        if trial is not None:
            recorder.ledger.stopped = None
            self._asked[recorder.start(trial, DEFAULT_POOL)] = trial
            own = {"case": trial.case, **self._cases[trial.case]} if trial.case else {}
            return {name: bare(value) for name, value in own.items()} | with_arrays(trial.x)
        if not self._asked:
            reason = self._stops.final(reason or screen.halt)
            recorder.stop(reason, self._stops.message(reason))
        return None

    def tell(self, x: Mapping[str, Any], outputs: Any, case: str | None = None) -> None:
        """Give the outputs of a design, as a simulator would return them, or None if its simulation failed.

        A design that was not asked for is taken in too, and costs no budget.
        """
        recorder, screen = self._recorder, self._screen
        if self._cases and (case := case or x.get("case")) not in self._cases:
            raise InputError(f"the design names no case of the problem. {suggest(str(case or ''), self._cases)}")
        design, position = screen.evaluator.codec.place(x)
        outcome = Outcome("failed", cause="it was told as failed") if outputs is None else outcome_of(outputs)
        recorder.time = time.monotonic() - self._origin
        key = (design_key(design), case) if self._cases else design_key(design)
        if attempt := next((attempt for attempt, trial in self._asked.items() if trial.key == key), None):
            trial = self._asked.pop(attempt)
            outcome.seconds = recorder.time - recorder.ledger.simulations[attempt - 1].started_at
            screen.tell(trial, recorder.finish(attempt, trial, outcome), outcome.outputs)
            self._stops.count(outcome)
        else:
            queued = screen.withdraw(design, case)  # the start, if the user has simulated that already
            if not queued and screen.knows_case(design, case) and not screen.noisy:
                raise InputError(f"{shorten(str(design), 200)} has been told already. Tell each design once.")
            trial = queued or screen.admit(design, position, screen.check(design), case)
            admit_result(recorder, trial, outcome, "tell", count_failure=True)
        recorder.estimate(at_once=not self._asked and self._stops.no_more() is not None)
