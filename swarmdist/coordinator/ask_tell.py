"""`Optimizer`: the same search and screen, for a loop that the user owns."""

import contextlib
import copy
import logging
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import cloudpickle

from swarmdist.backends.base import DEFAULT_POOL
from swarmdist.coordinator import default_folder, stops
from swarmdist.coordinator.describing import simulator_of
from swarmdist.coordinator.history import resume
from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.given import Given
from swarmdist.coordinator.history.shapes import ShapeCheck
from swarmdist.coordinator.history.warm_start import warm_start
from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.opening import holding, opened
from swarmdist.coordinator.options import Options, Origin, stated_options
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.axes import Array, bare
from swarmdist.problem.designs import design_key, with_arrays
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace
from swarmdist.problem.variables import Design
from swarmdist.record import journal
from swarmdist.record.arrays import ArrayStore
from swarmdist.record.intermittent import IntermittentFolder
from swarmdist.record.sealing import mask_event
from swarmdist.record.simulation import arrays_of
from swarmdist.record.statement import Statement
from swarmdist.result import Result
from swarmdist.swarm.interface import Settings
from swarmdist.swarm.registry import DEFAULT

log = logging.getLogger("swarmdist")


class _Caller(Simulator):
    """Stands for the user's loop, which decides for itself what to try again."""

    retries = 0
    in_process = True

    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        return Outcome("failed", cause="only the caller can simulate")

    def describe(self) -> dict[str, Any]:
        return {}


def _stated_simulator(problem: Problem) -> Simulator | None:
    with contextlib.suppress(InputError):  # the caller need not use it
        return simulator_of(problem)
    return None


class Optimizer:
    """Ask for designs, simulate them your own way, and tell the outputs in any order. The problem needs no simulator.

    Every design that `ask` gives meets the cheap constraints and is new, unless the simulator is `noisy`. With cases
    it also has the name of a `case` and that case's constants, and `tell` needs that name back.

    The arguments are as for `optimize`. It can be pickled and copied.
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
        run_dir: str | os.PathLike[str] | None = None,
        warm_start: Origin | Sequence[Origin] | None = None,
        results: Any = None,
        accept_changes: bool = False,
    ) -> None:
        options = Options(**stated_options(locals()), backend="inline")
        options.require_suited(problem)
        given = Given(problem, options)
        self._cases = compiled(problem).definitions.cases
        self._rules = [constraint.rule for constraint in problem.constraints]  # copies share the user's callables
        self._asked: dict[int, Trial] = {}  # by attempt: those that have not been told yet
        self._backlog = None if options.run_dir else journal.Backlog()  # until it gets a folder by default
        self._folder: IntermittentFolder | None = None
        self._waited = 0.0  # seconds for which the caller has been away, simulating
        self._left_at = time.monotonic()
        run_folder = options.run_dir.absolute() if options.run_dir else None
        with (
            holding(run_folder) as held,
            opened(problem, _stated_simulator(problem), options, given, held, noisy, self._backlog) as run,
        ):
            self._options = run.options
            self._recorder = run.recorder
            self._screen = run.recorder.screen
            self._stops = stops.Stops(held.ledger, self._screen)
            self._shapes = ShapeCheck(run.recorder, _Caller())
            self._inherit(given, run.statement)
            if held.reader:
                self._folder = IntermittentFolder(held.reader)
                self._folder.catch_up()
        self._recorder.journal = None  # it is open only within `_recording`
        self._origin = time.monotonic() - self._recorder.time  # the clock at a running time of 0

    def _inherit(self, given: Given, statement: Statement) -> None:
        """Show the algorithm the run's results so far, and those that it was given."""
        recorder = self._recorder
        reused_before = recorder.ledger.reused
        self._screen.begin(workers=1)
        resume.recall(recorder, _Caller())
        warm_start(recorder, given, statement, self._options.accept_changes, self._shapes)
        if recorder.ledger.reused - reused_before > len(given.results) and not statement.simulator:
            text = (
                "Warm start: the problem has no simulator, so nothing shows that the reused results are of the same "
                "one."
            )
            recorder.warn([Diagnostic(Topic.PRIOR_RESULTS, text, "unknown simulator")])
        recorder.record("slots", slots={DEFAULT_POOL: 1})
        resume.reconsider(recorder, _Caller())
        recorder.update_verdicts(at_once=True)
        recorder.sync()

    @property
    def result(self) -> Result:
        """The run so far."""
        return Result(self._recorder.ledger, self._path, live=True)

    def ask(self) -> Design | None:
        """The next design. None if a result must come first or, with none outstanding, if the run is over."""
        self._note_return()
        recorder, screen = self._recorder, self._screen
        screen.context.workers = max(screen.context.workers, len(self._asked) + 1)
        reason = self._stops.no_more()
        trial = None if reason else screen.ask(recorder.ledger.spent)
        with self._recording():
            if trial is not None:
                recorder.ledger.stopped = None
                attempt = recorder.start(trial, DEFAULT_POOL)
                self._asked[attempt] = trial
                return self._constants_of(trial.case) | with_arrays(trial.x)
            if not self._asked:
                resume.reconsider(recorder, _Caller(), final=True)
                reason = self._stops.final(reason or screen.halt)
                self._shapes.close()
                recorder.stop(reason, self._stops.message(reason))
        return None

    def _constants_of(self, case: str | None) -> dict[str, Any]:
        """The name of a case, and its constants."""
        if not case:
            return {}
        constants = {"case": case, **self._cases[case]}
        return {name: bare(value) for name, value in constants.items()}

    def tell(self, x: Mapping[str, Any], outputs: Any, case: str | None = None) -> None:
        """Give the outputs of a design, as a simulator would return them, or None if its simulation failed.

        A design that was not asked for is taken in too, and costs no budget.
        """
        self._note_return()
        case = self._known_case(case or x.get("case")) if self._cases else None
        design, position = self._screen.evaluator.codec.place(x)
        outcome = Outcome("failed", cause="it was told as failed") if outputs is None else outcome_of(outputs)
        with self._recording():
            attempt = self._attempt_at(design, case)
            if attempt is None:
                self._take_unasked(design, position, case, outcome)
            else:
                self._finish(attempt, outcome)
            is_over = not self._asked and self._stops.no_more() is not None
            self._recorder.update_verdicts(at_once=is_over)
            resume.reconsider(self._recorder, _Caller(), final=is_over)

    def _known_case(self, case: str | None) -> str | None:
        if case not in self._cases:
            raise InputError(f"the design names no case of the problem. {suggest(str(case or ''), self._cases)}")
        return case

    def _attempt_at(self, design: Design, case: str | None) -> int | None:
        """The oldest outstanding attempt at a design in a case."""
        key = design_key(design)
        for attempt, trial in self._asked.items():
            if trial.case == case and design_key(trial.x) == key:
                return attempt
        return None

    def _finish(self, attempt: int, outcome: Outcome) -> None:
        recorder = self._recorder
        trial = self._asked.pop(attempt)
        outcome.seconds = recorder.time - recorder.ledger.simulations[attempt - 1].started_at
        found = recorder.finish(attempt, trial, outcome)
        self._screen.tell(trial, found, outcome.outputs)
        self._stops.count(outcome)
        if found is not None:
            self._shapes.review()

    def _take_unasked(self, design: Design, position: Array, case: str | None, outcome: Outcome) -> None:
        screen = self._screen
        trial = screen.take_from_queue(design, case)  # the start, if the user has simulated that already
        if trial is None:
            if screen.knows(design, case) and not screen.noisy:
                raise InputError(f"{shorten(str(design), 200)} has been told already. Tell each design once.")
            trial = screen.admit(design, position, screen.check(design), case)
        admit_result(self._recorder, trial, outcome, "tell", count_failure=True)

    # The folder

    @property
    def _path(self) -> Path | None:
        return self._folder.path if self._folder else None

    def _note_return(self) -> None:
        """Count the time since the last call, if the caller had a design to simulate meanwhile."""
        if self._asked:
            self._waited += time.monotonic() - self._left_at
        self._left_at = time.monotonic()

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        """Bring the recorder's time up to date, and lend it the journal for the length of a block."""
        recorder = self._recorder
        recorder.time = time.monotonic() - self._origin
        if self._backlog and self._waited >= default_folder.COSTLY_SECONDS:
            self._keep_journal(self._backlog)
        writing = self._folder.writing() if self._folder else contextlib.nullcontext(self._backlog)
        with writing as writer:
            if self._folder and writer is None:
                self._give_up_folder()
            recorder.journal = writer
            try:
                yield
            finally:
                recorder.journal = None
                self._left_at = time.monotonic()

    def _give_up_folder(self) -> None:
        text = (
            f"{self._path} has been changed by another run or copy, so this Optimizer goes on without it. To keep its "
            "results, give its `result` to a new one as `results`."
        )
        if self._options.run_dir:
            self._recorder.warn([Diagnostic(Topic.FOLDER, text)])
        else:
            log.warning("%s", text)
        self._folder = None
        self._recorder.ledger.arrays = ArrayStore(None)

    def _keep_journal(self, backlog: journal.Backlog) -> None:
        """Give a run that has become costly a folder, and write its events so far there."""
        ledger = self._recorder.ledger
        folder = default_folder.make_folder(ledger.statement.name)
        reader = journal.JournalReader(folder / journal.FILE)
        store = ArrayStore(folder)
        with contextlib.closing(journal.Writer(reader)) as writer:
            for event in backlog:
                if "arrays" in event:  # they move from the temporary store to the folder's
                    simulation = ledger.simulations[event["id"] - 1]
                    event |= store.as_fields(simulation.id, arrays_of(simulation))
                    mask_event(event, self._recorder.secrets)
                writer.append(event)
            writer.sync()
        ledger.arrays = store
        self._backlog = None
        self._folder = IntermittentFolder(reader)
        self._folder.catch_up()
        default_folder.announce(folder)

    # Copies

    def __getstate__(self) -> bytes:
        """Pickle by cloudpickle, since a problem often holds a lambda.

        The options come first, since a user's algorithm among them brings the module that the rest refers to.
        """
        return bytes(cloudpickle.dumps((self._options, vars(self))))

    def __setstate__(self, state: bytes) -> None:
        _, attributes = cloudpickle.loads(state)
        self._take_over(attributes)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        memo[id(self)] = twin
        shared = {id(rule): rule for rule in self._rules}  # `deepcopy` takes what is in its memo as copied already
        twin._take_over(copy.deepcopy(vars(self), memo | shared))
        return twin

    def __copy__(self) -> Self:
        return self.__deepcopy__({})

    def _take_over(self, attributes: dict[str, Any]) -> None:
        """Become a copy. Its running time goes on from now."""
        vars(self).update(attributes)
        self._left_at = time.monotonic()
        self._origin = self._left_at - self._recorder.time
        self._recorder.ledger.arrays = ArrayStore(self._path)
