"""`Optimizer`: the same search and screen, for a loop that the user owns."""

import contextlib
import copy
import logging
import os
import time
from collections.abc import Iterator, Mapping, Sequence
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
from swarmdist.coordinator.options import Options, Origin
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.axes import bare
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

_UNKNOWN = "Warm start: the problem has no simulator, so nothing shows that the reused results are of the same one."

log = logging.getLogger("swarmdist")


class _Caller(Simulator):
    """Stands for the user's loop, which decides for itself what to try again."""

    retries, in_process = 0, True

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
        stated = {name: own for name, own in locals().items() if name in Options.model_fields and own is not None}
        options = Options(**stated, backend="inline")
        options.require_suited(problem)
        self._cases, given = compiled(problem).definitions.cases, Given(problem, options)
        self._asked: dict[int, Trial] = {}  # by attempt
        self._rules = [own.rule for own in problem.constraints]  # copies share the user's callables
        self._backlog = None if options.run_dir else journal.Backlog()  # until it gets a folder by default
        self._waited = 0.0  # seconds for which the caller has been away, simulating
        self._left_at = time.monotonic()
        with (
            holding(options.run_dir and options.run_dir.absolute()) as held,
            opened(problem, _stated_simulator(problem), options, given, held, noisy, self._backlog) as run,
        ):
            self._options, self._recorder, self._screen = run.options, run.recorder, run.recorder.screen
            self._inherit(given, run.statement)
            self._folder = IntermittentFolder(held.reader) if held.reader else None
            if self._folder:
                self._folder.catch_up()
        self._recorder.journal, self._origin = None, time.monotonic() - self._recorder.time

    def _inherit(self, given: Given, statement: Statement) -> None:
        recorder, reused = self._recorder, self._recorder.ledger.reused
        self._stops, self._shapes = stops.Stops(recorder.ledger, self._screen), ShapeCheck(recorder, _Caller())
        self._screen.begin(workers=1)
        resume.recall(recorder, _Caller())
        warm_start(recorder, given, statement, self._options.accept_changes, self._shapes)
        if recorder.ledger.reused - reused > len(given.results) and not statement.simulator:
            recorder.warn([Diagnostic(Topic.PRIOR_RESULTS, _UNKNOWN, "unknown simulator")])
        recorder.record("slots", slots={DEFAULT_POOL: 1})
        recorder.update_verdicts(at_once=True)
        recorder.sync()

    def __getstate__(self) -> bytes:
        """By cloudpickle, since a problem often holds a lambda. The settings come first: they may bring a module."""
        return bytes(cloudpickle.dumps((self._options, vars(self))))

    def __setstate__(self, state: bytes) -> None:
        self._take_over(cloudpickle.loads(state)[1])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        own = memo[id(self)] = object.__new__(type(self))
        own._take_over(copy.deepcopy(vars(self), memo | {id(rule): rule for rule in self._rules}))
        return own

    def __copy__(self) -> Self:
        return self.__deepcopy__({})

    def _take_over(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._left_at = time.monotonic()
        self._origin = self._left_at - self._recorder.time
        self._recorder.ledger.arrays = ArrayStore(self._folder.path if self._folder else None)

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        recorder = self._recorder
        if self._backlog and self._waited >= default_folder.COSTLY_SECONDS:
            self._keep_journal(self._backlog)
        with self._folder.writing() if self._folder else contextlib.nullcontext(self._backlog) as recorder.journal:
            if self._folder and recorder.journal is None:
                text = (
                    f"{self._folder.path} has been changed by another run or copy, so this Optimizer goes on without "
                    "it. To keep its results, give its `result` to a new one as `results`."
                )
                if self._options.run_dir:
                    recorder.warn([Diagnostic(Topic.FOLDER, text)])
                else:
                    log.warning("%s", text)
                self._folder, recorder.ledger.arrays = None, ArrayStore(None)
            try:
                yield
            finally:
                recorder.journal = None
                self._left_at = time.monotonic()

    def _note_return(self) -> None:
        """Count the time since the last call, if the caller had a design to simulate meanwhile."""
        if self._asked:
            self._waited += time.monotonic() - self._left_at
        self._left_at = time.monotonic()

    def _keep_journal(self, backlog: journal.Backlog) -> None:
        """Give a run that has become costly a folder, and write its events so far there."""
        ledger = self._recorder.ledger
        folder = default_folder.make_folder(ledger.statement.name)
        reader, store = journal.JournalReader(folder / journal.FILE), ArrayStore(folder)
        with contextlib.closing(journal.Writer(reader)) as writer:
            for event in backlog:
                if "arrays" in event:
                    event |= store.as_fields(event["id"], arrays_of(ledger.simulations[event["id"] - 1]))
                    mask_event(event, self._recorder.secrets)
                writer.append(event)
            writer.sync()
        self._folder, self._backlog, ledger.arrays = IntermittentFolder(reader), None, store
        self._folder.catch_up()
        default_folder.announce(folder)

    @property
    def result(self) -> Result:
        """The run so far."""
        return Result(self._recorder.ledger, self._folder.path if self._folder else None, live=True)

    def ask(self) -> Design | None:
        """The next design. None if a result must come first or, with none outstanding, if the run is over."""
        self._note_return()
        recorder, screen = self._recorder, self._screen
        screen.context.workers = max(screen.context.workers, len(self._asked) + 1)
        reason = self._stops.no_more()
        trial = None if reason else screen.ask(recorder.ledger.started)
        recorder.time = time.monotonic() - self._origin
        with self._recording():
            if trial is not None:
                recorder.ledger.stopped = None
                self._asked[recorder.start(trial, DEFAULT_POOL)] = trial
                own = {"case": trial.case, **self._cases[trial.case]} if trial.case else {}
                return {name: bare(value) for name, value in own.items()} | with_arrays(trial.x)
            if not self._asked:
                reason = self._stops.final(reason or screen.halt)
                self._shapes.close()
                recorder.stop(reason, self._stops.message(reason))
        return None

    def tell(self, x: Mapping[str, Any], outputs: Any, case: str | None = None) -> None:
        """Give the outputs of a design, as a simulator would return them, or None if its simulation failed.

        A design that was not asked for is taken in too, and costs no budget.
        """
        self._note_return()
        recorder, screen = self._recorder, self._screen
        if self._cases and (case := case or x.get("case")) not in self._cases:
            raise InputError(f"the design names no case of the problem. {suggest(str(case or ''), self._cases)}")
        design, position = screen.evaluator.codec.place(x)
        outcome = Outcome("failed", cause="it was told as failed") if outputs is None else outcome_of(outputs)
        recorder.time = time.monotonic() - self._origin
        case = case if self._cases else None
        key = design_key(design), case
        with self._recording():
            if attempt := next(
                (attempt for attempt, trial in self._asked.items() if (design_key(trial.x), trial.case) == key), None
            ):
                trial = self._asked.pop(attempt)
                outcome.seconds = recorder.time - recorder.ledger.simulations[attempt - 1].started_at
                screen.tell(trial, assessment := recorder.finish(attempt, trial, outcome), outcome.outputs)
                self._stops.count(outcome)
                if assessment is not None:
                    self._shapes.review()
            else:
                queued = screen.take_from_queue(design, case)  # the start, if the user has simulated that already
                if not queued and screen.knows(design, case) and not screen.noisy:
                    raise InputError(f"{shorten(str(design), 200)} has been told already. Tell each design once.")
                trial = queued or screen.admit(design, position, screen.check(design), case)
                admit_result(recorder, trial, outcome, "tell", count_failure=True)
            recorder.update_verdicts(at_once=not self._asked and self._stops.no_more() is not None)
