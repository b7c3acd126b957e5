"""Setting a run up and taking it down: its back end, and what it inherits."""

import contextlib
import functools
import logging
import math
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from swarmdist.backends.base import Backend
from swarmdist.backends.queue import job_files
from swarmdist.coordinator import stops
from swarmdist.coordinator.algorithms import blaming
from swarmdist.coordinator.backend_choice import open_run_backend, require_programs
from swarmdist.coordinator.default_folder import DefaultFolder
from swarmdist.coordinator.describing import simulator_of
from swarmdist.coordinator.doubts import DOUBTFUL
from swarmdist.coordinator.history import reread, resume
from swarmdist.coordinator.history.given import Given
from swarmdist.coordinator.history.shapes import ShapeCheck
from swarmdist.coordinator.history.warm_start import warm_start
from swarmdist.coordinator.loop import Hooks, Loop
from swarmdist.coordinator.opening import Opened, holding, opened
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.signals import is_unhandled, outliving_terminal, raise_interrupt, stopping_on_signals
from swarmdist.coordinator.steering import Steering
from swarmdist.errors import InputError
from swarmdist.problem.problem import Problem
from swarmdist.problem.simulator import Simulator, Workplace
from swarmdist.record import journal
from swarmdist.record.ledger import Ledger
from swarmdist.result import Result

log = logging.getLogger("swarmdist")


class Stop(Exception):
    """Raised from `on_progress`, it ends the run as `swarmdist stop --now` does."""


@contextlib.contextmanager
def snapshot(simulator: Simulator, run_folder: Path | None, ledger: Ledger | None = None) -> Iterator[Simulator]:
    """The simulator with its inputs put aside, in the run's folder if there is one, since nodes may share that.

    What earlier starts have put aside stays for as long as the `ledger` has jobs in a queue.
    """
    if run_folder:
        inputs = run_folder.absolute() / journal.INPUTS
    else:
        inputs = Path(tempfile.gettempdir(), f"swarmdist-inputs-{uuid.uuid4().hex}")

    def remove_if_unused() -> None:
        if ledger and ledger.jobs_in_flight():
            return
        shutil.rmtree(inputs, ignore_errors=True)
        if run_folder:
            shutil.rmtree(run_folder / job_files.FOLDER, ignore_errors=True)

    remove_if_unused()  # a killed run leaves them
    try:
        protected = simulator.snapshot(inputs / uuid.uuid4().hex[:8])
        try:
            yield protected
        finally:
            protected.finished()
            if run_folder and simulator.keep:
                running = {f"{attempt:06d}" for attempt in ledger.jobs_in_flight()} if ledger else ()
                for kept in (run_folder / journal.WORK).glob("[0-9]*"):
                    if kept.name not in running:
                        protected.detach(kept)
    finally:
        remove_if_unused()


@stopping_on_signals(raise_interrupt)
def execute(
    problem: Problem,
    options: Options,
    on_progress: Callable[[Result], None] | None = None,
    inside: tuple[Simulator, Workplace] | None = None,
) -> Result:
    """Run or continue an optimisation. `inside` is for a run that is itself a task: its simulator, and where it is.

    An exception that ends a run has the run's `result`.
    """
    start = _Start(problem, options, on_progress, inside)
    try:
        return start.run()
    except BaseException as error:
        if start.result is not None:
            _attach(start.result, error)
        raise


def _attach(result: Result, error: BaseException) -> None:
    if isinstance(getattr(error, "result", None), Result | None):  # else the name is taken, by the user's own class
        with contextlib.suppress(AttributeError):
            error.result = result  # type: ignore[attr-defined]
    if result.lasting_folder and result.simulations:
        error.add_note(f"swarmdist has kept this run's results in {result.run_dir}.")
    elif result.simulations:
        error.add_note("swarmdist has put this run's results in this exception's `result`.")


def _may_stand_otherwise(run: Opened) -> bool:
    """Whether a look at the results could give other verdicts than the journal has."""
    ledger = run.recorder.ledger
    if run.options.budget == 0 or run.changed or run.recorder.screen.evaluator.declares_failures:
        return True
    return bool(ledger.warnings or ledger.suspects or ledger.verdicts.disputes)


def _has_unvouched_start(ledger: Ledger) -> bool:
    """Whether any result of an earlier start counts, though this start's simulator has not repeated it."""
    sources = ledger.sources
    in_use = {sources.of(simulation.id) for simulation in ledger.simulations if simulation.status == "ok"}
    return any(source.start < sources.current.start and not sources.is_vouched_for(source) for source in in_use)


class _Start:
    """One start of a run, from the checks of its options to the record of its stop."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        on_progress: Callable[[Result], None] | None,
        inside: tuple[Simulator, Workplace] | None,
    ) -> None:
        self._problem, self._options, self._on_progress = problem, options, on_progress
        self._is_task = inside is not None
        self._simulator, self._workplace = inside or (simulator_of(problem), Workplace())
        self._require_sound_options()
        self._given = Given(problem, options)
        self._folder = options.run_dir
        self._default: DefaultFolder | None = None
        self._stack = contextlib.ExitStack()
        self.result: Result | None = None

    def _require_sound_options(self) -> None:
        options = self._options
        has_results = options.warm_start or options.results or (options.run_dir and options.run_dir.exists())
        if options.budget == 0 and not has_results:
            raise InputError(
                "with 0 nothing is simulated, and there is nothing to judge. Give a warm start, or results.",
                ("budget",),
            )
        if not self._is_task and options.budget != 0:
            require_programs(self._simulator, options)
        options.require_suited(self._problem)

    def run(self) -> Result:
        with self._stack, blaming(self._options.algorithm):
            if not self._is_task and self._options.backend != "virtual":
                self._stack.enter_context(outliving_terminal())
            run = self._open()
            recorder = run.recorder
            self.result = Result(recorder.ledger, self._folder, live=True)
            self._announce(run)
            if self._uses_a_queue:
                self._judge_cost(recorder)
            limits = self._limits(recorder)
            try:
                reason = self._search(run, limits, self.result)
            except KeyboardInterrupt:
                reason = "interrupted"
            except Stop:
                reason = "stopped"
            except BaseException as error:
                self._judge_cost(recorder)
                recorder.stop("error", str(error) or type(error).__name__)
                raise
            self._judge_cost(recorder, is_failing=reason in ("failing", DOUBTFUL))
            if _has_unvouched_start(recorder.ledger):
                recorder.warn(run.doubts)
            recorder.stop(reason, limits.message(reason))
            return self.result

    def _open(self) -> Opened:
        stack, makes_folders = self._stack, self._simulator.keep is not None
        is_measurement = self._is_task or (self._options.backend == "virtual" and not makes_folders)
        if self._folder is None and not is_measurement:
            self._default = default = DefaultFolder(self._problem.name, makes_folders)
            self._folder = default.path
            stack.callback(lambda: default.close(self.result))
        held = stack.enter_context(holding(self._folder, has_work=makes_folders))
        if not self._is_task:
            self._simulator = stack.enter_context(snapshot(self._simulator, self._folder, held.ledger))
        simulator = None if self._is_task else self._simulator
        can_repeat = not self._is_task and not self._simulator.is_formula
        opening = opened(self._problem, simulator, self._options, self._given, held, can_repeat=can_repeat)
        return stack.enter_context(opening)

    @functools.cached_property
    def _uses_a_queue(self) -> bool:
        return bool(self._options.queue_pools())

    def _judge_cost(self, recorder: Recorder, is_failing: bool = False) -> None:
        """Have a default folder stay if the run has cost real time, or if the user will want its work folders."""
        if self._default is None:
            return
        if self._simulator.keep == "all" or self._uses_a_queue or (is_failing and self._simulator.keep):
            self._default.keep(recorder)
        if self._options.backend != "virtual":
            self._default.watch(recorder)

    def _announce(self, run: Opened) -> None:
        options, started = run.options, run.recorder.ledger.started
        if run.size and options.budget and options.budget < run.size:
            log.warning(
                "The budget of %d may end this parameter study before its %d simulations.", options.budget, run.size
            )
        if options.run_dir:
            doing = f"Resuming after {started:,} simulations" if started else "Starting"
            log.info("%s with %s and seed %d, in %s", doing, options.algorithm.name, options.seed, options.run_dir)
        for name, (_, value) in run.steered.items():
            flag = f"--{name.replace('_', '-')}"
            log.log(
                logging.INFO if value else logging.WARNING,
                "`swarmdist set` gave this run %s %s, which still holds. To override that, give %s a new value.",
                flag,
                f"{value:.10g}",
                flag,
            )

    def _limits(self, recorder: Recorder) -> stops.Stops:
        has_real_clock = not self._is_task and self._options.backend != "virtual"
        job_seconds = stops.job_seconds_left() if has_real_clock else math.inf
        limits = stops.Stops(recorder.ledger, recorder.screen, job_seconds, restarts=bool(self._simulator.restart))
        if not self._is_task and is_unhandled("SIGUSR1"):
            self._stack.enter_context(stopping_on_signals(limits.take_notice, ["SIGUSR1"]))
        return limits

    def _search(self, run: Opened, limits: stops.Stops, result: Result) -> str:
        """Simulate until there is a reason to stop, and return that."""
        recorder, options, simulator = run.recorder, run.options, self._simulator
        was_in_doubt = DOUBTFUL in recorder.ledger.verdicts.disputes
        if was_in_doubt:
            reread.read_again(recorder, simulator, self._workplace_of(run))
        if reason := recorder.ledger.refusal or limits.at_once(recorder.time):
            return reason
        if reason := self._judge_only(run, limits, was_in_doubt):
            return reason
        backend = self._open_backend(run)
        recorder.screen.begin(min(sum(backend.slots().values()), options.workers or 2**62))
        outages = resume.recall(recorder, simulator)
        resume.reconsider(recorder, simulator)
        shapes = ShapeCheck(recorder, simulator)
        warm_start(recorder, self._given, run.statement, options.accept_changes, shapes)
        resume.reconsider(recorder, simulator)
        steering = Steering(recorder, limits, backend, self._folder, self._options) if self._folder else None

        def on_turn() -> None:
            self._judge_cost(recorder)
            if self._on_progress:
                self._on_progress(result)

        hooks = Hooks(on_turn, shapes.review, functools.partial(resume.refresh_search, recorder, simulator))
        loop = Loop(recorder, backend, options, limits, steering, outages, hooks, run.confirms)
        loop.take_up(resume.jobs_in_flight(recorder))
        self._stack.enter_context(stopping_on_signals(loop.interrupt))
        reason = loop.run()
        shapes.close()
        return reason

    def _workplace_of(self, run: Opened) -> Workplace:
        workplace = replace(self._workplace, run_seed=run.options.seed or 0)
        if self._folder and self._simulator.keep:
            workplace = replace(workplace, work=self._folder.absolute() / journal.WORK)
        return workplace

    def _open_backend(self, run: Opened) -> Backend:
        workplace = self._workplace_of(run)
        opening = open_run_backend(self._simulator, run.options, workplace, self._folder, run.recorder.ledger)
        return self._stack.enter_context(opening)

    def _judge_only(self, run: Opened, limits: stops.Stops, was_in_doubt: bool) -> str | None:
        """If there is nothing to simulate, judge the results as the study is now, and return the reason to stop."""
        recorder = run.recorder
        reason = self._reason_to_start_nothing(run, limits)
        if reason is None or not (was_in_doubt or _may_stand_otherwise(run)):
            return reason
        recorder.screen.begin(workers=1)
        resume.recall(recorder, self._simulator)
        if run.options.budget == 0:
            shapes = ShapeCheck(recorder, self._simulator)
            warm_start(recorder, self._given, run.statement, run.options.accept_changes, shapes)
        resume.reconsider(recorder, self._simulator, final=True)
        recorder.update_verdicts()
        return next(iter(recorder.ledger.verdicts.disputes), reason)

    def _reason_to_start_nothing(self, run: Opened, limits: stops.Stops) -> str | None:
        if run.recorder.ledger.jobs_in_flight() and run.options.budget != 0:
            return None
        reason = limits.no_more()
        if run.confirms and reason != "budget":  # the answer may be stale, and there is room to find out
            return None
        return "target" if limits.has_reached_target else reason
