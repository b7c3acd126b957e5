"""Opening a run, new or continued: its folder, its settled options, and the record of its start."""

import contextlib
import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import swarmdist
from swarmdist.backends.queue.backend import cancel_jobs
from swarmdist.coordinator.confirmation import UNREPEATABLE
from swarmdist.coordinator.describing import statement_of
from swarmdist.coordinator.history import compatibility, reread, resume
from swarmdist.coordinator.history.given import Given
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.screen import Screen
from swarmdist.coordinator.steering import still_steered
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Simulator
from swarmdist.problem.study_doubts import require_no_doubt
from swarmdist.record import arrays, journal
from swarmdist.record.folder import remove_journal, require_free, require_no_later_work, sole_writer
from swarmdist.record.ledger import Ledger
from swarmdist.record.replay import replay
from swarmdist.record.sealing import sealed, secrets_of
from swarmdist.record.statement import Statement
from swarmdist.record.upgrade import with_stored_tolerances

_EDITED = "the simulator has been edited since"


class Opened(NamedTuple):
    recorder: Recorder
    options: Options
    statement: Statement  # with its secrets, and so not for the journal
    changed: bool  # the problem, in a way that is allowed
    steered: Mapping[str, Any]  # what was set on the live run, and still holds
    size: int | None  # the simulations of a parameter study
    is_confirmable: bool  # it is the kind of run that repeats its answer, unless told not to
    doubts: list[Diagnostic]  # of the earlier results, unless a repeat vouches for them

    @property
    def confirms(self) -> bool:
        return self.is_confirmable and self.options.confirm


class Held(NamedTuple):
    """A run as its folder has it. Without a folder there is no `reader`."""

    ledger: Ledger
    reader: journal.JournalReader | None = None


@contextlib.contextmanager
def holding(folder: Path | None, has_work: bool = False) -> Iterator[Held]:
    """Take and read a run folder. `has_work` says that the simulator will make work folders in it.

    A folder that was made just now goes again if bad input keeps the run from starting.
    """
    if folder is None:
        yield Held(Ledger())
        return
    is_new = not folder.exists()
    require_free(folder, journal.FILE, [arrays.FOLDER, journal.WORK] if has_work else [arrays.FOLDER])
    held = Held(Ledger())
    try:
        with sole_writer(folder, lambda: held.ledger.activity):
            held = Held(*replay(folder / journal.FILE))
            if has_work:
                require_no_later_work(folder, len(held.ledger.simulations))
            yield held
    except InputError:
        if is_new and held.reader and not held.ledger.simulations:
            remove_journal(folder)
        raise


@contextlib.contextmanager
def opened(
    problem: Problem,
    simulator: Simulator | None,
    options: Options,
    given: Given,
    held: Held,
    noisy: bool = False,
    backlog: journal.Backlog | None = None,
    can_repeat: bool = False,
) -> Iterator[Opened]:
    """The run, with its start recorded. Its journal is written until this ends.

    Without a folder, its events go to the `backlog`, if there is one. `can_repeat` says that whoever drives it can
    run a simulation again.
    """
    ledger, reader = held
    parts = compiled(problem)
    is_under_way = ledger.best is not None and not options.accept_changes
    require_no_doubt(parts, simulator, is_under_way)
    if ledger.best or ledger.verdicts.ranking.nearest:
        problem = with_stored_tolerances(problem, ledger.statement)
    statement = statement_of(problem, simulator, noisy)
    recorded = sealed(statement, ledger.statement)
    cases = len(parts.definitions.cases) or 1
    size = _study_size(problem, options, given)
    steered = still_steered(options, ledger.steered)
    options = _with_steering(options.settled(ledger.options, size, cases), steered)
    screen = Screen(problem, options, ledger.tally, len(ledger.simulations), noisy)
    changed = False
    if reader and ledger.has_begun:
        folder = reader.path.parent
        changed = compatibility.check_same_problem(ledger, recorded, screen.evaluator, folder, options.accept_changes)
    with contextlib.closing(journal.Writer(reader)) if reader else contextlib.nullcontext(backlog) as writer:
        recorder = Recorder(screen, ledger, writer, secrets_of(statement))
        recorder.warn(parts.warnings, logged=True)
        if simulator:
            recorder.warn(simulator.warnings())
        recorder.warn(screen.evaluator.warnings())
        doubts = [] if changed else list(compatibility.doubts(ledger, recorded))
        compatibility.correct_older_verdicts(recorder)
        is_confirmable = can_repeat and not screen.noisy and not options.is_parameter_study
        run = Opened(recorder, options, statement, changed, steered, size, is_confirmable, doubts)
        if not run.confirms:
            recorder.warn(doubts)
        _start(run, recorded, reader)
        recorder.judge.recall_passes()
        recorder.warn(_budget_warnings(options, cases))
        yield run


def _with_steering(options: Options, steered: Mapping[str, Any]) -> Options:
    """The options, with what `swarmdist set` has changed. A pause does not outlast its start."""
    if not steered:
        return options
    return options.model_copy(update={name: value for name, (_, value) in steered.items() if value})


def _budget_warnings(options: Options, cases: int) -> Iterator[Diagnostic]:
    has_earlier_results = options.warm_start or options.results
    if options.budget and options.budget < cases and not has_earlier_results:
        text = f"A budget of {options.budget} cannot take one design through {cases} cases."
        yield Diagnostic(Topic.SMALL_BUDGET, text)


def _start(run: Opened, statement: Statement, reader: journal.JournalReader | None) -> None:
    """Record the start, and what an edit of the study means for earlier results. `statement` is the run's, sealed."""
    recorder, ledger = run.recorder, run.recorder.ledger
    former = ledger.statement
    has_results = any(simulation.status == "ok" for simulation in ledger.simulations)
    is_new_simulator = run.changed and reread.is_another_simulator(statement, former)
    if is_new_simulator and reader:
        _end_jobs(recorder, reader.path.parent)
    _record_start(run, statement, is_new_simulator)
    if run.changed and ledger.suspects and not has_results:  # nothing shows that they are this simulator's
        recorder.record("withdrawn", ids=list(ledger.suspects), cause="the study has been edited since")
    if UNREPEATABLE in ledger.verdicts.disputes and not run.confirms:
        recorder.record("disputed", reason=UNREPEATABLE, cause=None)
    if is_new_simulator and ledger.in_doubt:
        recorder.record("withdrawn", ids=sorted(ledger.in_doubt), cause=_EDITED)
    if run.changed:
        compatibility.judge_after_edit(recorder, former)


def _study_size(problem: Problem, options: Options, given: Given) -> int | None:
    """The simulations of a parameter study, if their number is fixed."""
    parts = compiled(problem)
    designs = options.algorithm.design_count(parts.codec.axes.values()) if options.is_parameter_study else None
    if not designs:
        return None
    designs += len(given.designs) + bool(parts.codec.start())
    return int(designs * (len(parts.definitions.cases) or 1))


def _end_jobs(recorder: Recorder, folder: Path) -> None:
    """Cancel the jobs that run a simulator which the study no longer has."""
    cancel_jobs(folder, recorder.ledger)
    for attempt in recorder.ledger.jobs_in_flight():
        recorder.record("ended", id=attempt, seconds=0.0, status="cancelled", cause=_EDITED, log=None, cut_short=True)


def _record_start(run: Opened, statement: Statement, is_new_simulator: bool) -> None:
    """`statement` is the run's, sealed."""
    recorder, ledger, evaluator = run.recorder, run.recorder.ledger, run.recorder.screen.evaluator
    if not ledger.has_begun:
        recorder.record("run", format=journal.FORMAT, problem=statement.to_json())
    resume.close_in_flight(recorder)
    fields: dict[str, Any] = {
        "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "format": journal.FORMAT,
        "swarmdist": swarmdist.__version__,
        "options": run.options.describe(),
    }
    if run.changed:
        fields |= {"problem": statement.to_json(), "after": len(ledger.simulations)}
    if is_new_simulator:
        fields["new_simulator"] = True
    if start := evaluator.codec.start():
        fields["start"] = start
    if evaluator.units or ledger.statement.units:
        fields["units"] = evaluator.units
    labelled = zip(statement.constraints, evaluator.judging.links, strict=True)
    if names := [[text, links[0].label] for text, links in labelled if links[0].label != text]:
        fields["names"] = names
    if run.is_confirmable:
        fields["confirmable"] = True
    if run.steered:
        fields["steered"] = run.steered
    recorder.record("session", **fields)
    recorder.sync()
