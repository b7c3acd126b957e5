"""Opening a run, new or continued: its folder, its settled options, and the record of its start."""

import contextlib
import datetime
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import swarmdist
from swarmdist.coordinator.case_screen import screen_of
from swarmdist.coordinator.history import resume
from swarmdist.coordinator.history.statement import Statement, describe
from swarmdist.coordinator.history.warm_start import Given
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.steering import still_steered
from swarmdist.errors import InputError
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Simulator
from swarmdist.record import journal
from swarmdist.record.ledger import Ledger
from swarmdist.record.replay import replay
from swarmdist.record.upgrade import with_stored_tolerances


class Opened(NamedTuple):
    recorder: Recorder
    options: Options
    statement: Statement
    changed: bool  # the problem, in a way that is allowed
    steered: Mapping[str, Any]  # what was set on the live run, and still holds
    size: int | None  # the simulations of a parameter study


@contextlib.contextmanager
def holding(folder: Path | None) -> Iterator[tuple[Ledger, journal.JournalReader | None]]:
    """Lock and read a run folder. One made just now goes again if bad input keeps the run from starting."""
    if folder is None:
        yield Ledger(), None
        return
    new = not folder.exists()
    lock = journal.lock_folder(folder)
    try:
        ledger, reader = replay(folder / journal.FILE)
        try:
            yield ledger, reader
        except InputError:
            if new and not ledger.simulations:
                shutil.rmtree(folder, ignore_errors=True)
            raise
    finally:
        lock.release()


@contextlib.contextmanager
def opened(
    problem: Problem,
    simulator: Simulator | None,
    options: Options,
    given: Given,
    held: tuple[Ledger, journal.JournalReader | None],
    noisy: bool = False,
) -> Iterator[Opened]:
    """The run, with its start recorded. Its journal is written until this ends."""
    (ledger, reader), parts = held, compiled(problem)
    if (ledger.best or ledger.nearest) and not parts.definitions.cases:
        problem = with_stored_tolerances(problem, ledger.problem)
    statement = describe(problem, simulator, noisy)
    size, cases = options.algorithm._size(parts.codec.axes.values()), len(parts.definitions.cases) or 1
    size = size and (size + len(given.designs) + bool(parts.codec.start())) * cases
    steered, options = still_steered(options, ledger.steered), options.settled(ledger.options, size, cases)
    if steered:
        options = options.model_copy(update={name: own for name, (_, own) in steered.items() if own})
    screen, changed = screen_of(problem, options, ledger.tally, len(ledger.simulations), noisy), False
    if reader and ledger.problem:
        folder = reader.path.parent
        changed = resume.check_same_problem(ledger, statement, screen.evaluator, folder, options.accept_changes)
    with contextlib.closing(journal.Writer(reader)) if reader else contextlib.nullcontext() as writer:
        recorder = Recorder(screen, ledger, writer)
        recorder.warn(parts.warnings.items(), logged=True)
        recorder.warn([*(simulator.warnings().items() if simulator else ()), *screen.evaluator.warnings()])
        recorder.warn(() if changed or not ledger.problem else resume.doubts(ledger, statement))
        _begin(run := Opened(recorder, options, statement, changed, steered, size))
        if (options.budget or cases) < cases and not (options.warm_start or options.results):
            recorder.warn(
                [("few simulations", f"A budget of {options.budget} cannot take one design through {cases} cases.")]
            )
        yield run


def _begin(run: Opened) -> None:
    recorder, now = run.recorder, datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    if not recorder.ledger.problem:
        recorder.record("run", format=journal.FORMAT, problem=run.statement)
    resume.close_in_flight(recorder)
    edit: dict[str, Any] = {"problem": run.statement, "after": len(recorder.ledger.simulations)} if run.changed else {}
    if start := recorder.screen.evaluator.codec.start():
        edit["start"] = start
    if (units := recorder.screen.evaluator.units) or "units" in recorder.ledger.problem:
        edit["units"] = units
    labelled = zip(run.statement["constraints"], recorder.screen.evaluator.judging.links, strict=True)
    if names := [[text, links[0].label] for text, links in labelled if links[0].label != text]:
        edit["names"] = names
    edit |= {"steered": run.steered} if run.steered else {}
    versions = {"format": journal.FORMAT, "swarmdist": swarmdist.__version__}
    recorder.record("session", date=now, **versions, options=run.options.describe(), **edit)
    recorder.sync()
