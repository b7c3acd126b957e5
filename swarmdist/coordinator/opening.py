"""Opening a run, new or continued: its folder, its settled options, and the record of its start."""

import contextlib
import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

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
from swarmdist.record import arrays, journal
from swarmdist.record.folder import remove_journal, require_free, require_no_later_work, sole_writer
from swarmdist.record.ledger import Ledger
from swarmdist.record.replay import replay
from swarmdist.record.sealing import sealed, secrets_of
from swarmdist.record.upgrade import with_stored_tolerances


class Opened(NamedTuple):
    recorder: Recorder
    options: Options
    statement: Statement  # with its secrets, and so not for the journal
    changed: bool  # the problem, in a way that is allowed
    steered: Mapping[str, Any]  # what was set on the live run, and still holds
    size: int | None  # the simulations of a parameter study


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
        with sole_writer(folder, lambda: held.ledger.pulse):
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
) -> Iterator[Opened]:
    """The run, with its start recorded. Its journal is written until this ends.

    Without a folder, its events go to the `backlog`, if there is one.
    """
    (ledger, reader), parts = held, compiled(problem)
    if (ledger.best or ledger.nearest) and not parts.definitions.cases:
        problem = with_stored_tolerances(problem, ledger.problem)
    statement = describe(problem, simulator, noisy)
    recorded = cast(Statement, sealed(statement, ledger.problem))
    size, cases = options.algorithm._size(parts.codec.axes.values()), len(parts.definitions.cases) or 1
    size = size and (size + len(given.designs) + bool(parts.codec.start())) * cases
    steered, options = still_steered(options, ledger.steered), options.settled(ledger.options, size, cases)
    if steered:
        options = options.model_copy(update={name: own for name, (_, own) in steered.items() if own})
    screen, changed = screen_of(problem, options, ledger.tally, len(ledger.simulations), noisy), False
    if reader and ledger.problem:
        folder = reader.path.parent
        changed = resume.check_same_problem(ledger, recorded, screen.evaluator, folder, options.accept_changes)
    with contextlib.closing(journal.Writer(reader)) if reader else contextlib.nullcontext(backlog) as writer:
        recorder = Recorder(screen, ledger, writer, secrets_of(statement))
        recorder.warn(parts.warnings.items(), logged=True)
        recorder.warn([*(simulator.warnings().items() if simulator else ()), *screen.evaluator.warnings()])
        recorder.warn(() if changed or not ledger.problem else resume.doubts(ledger, recorded))
        resume.rejudge(recorder)
        _begin(run := Opened(recorder, options, statement, changed, steered, size), recorded)
        if (options.budget or cases) < cases and not (options.warm_start or options.results):
            recorder.warn(
                [("few simulations", f"A budget of {options.budget} cannot take one design through {cases} cases.")]
            )
        yield run


def _begin(run: Opened, statement: Statement) -> None:
    recorder, now = run.recorder, datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    if not recorder.ledger.problem:
        recorder.record("run", format=journal.FORMAT, problem=statement)
    resume.close_in_flight(recorder)
    edit: dict[str, Any] = {"problem": statement, "after": len(recorder.ledger.simulations)} if run.changed else {}
    if start := recorder.screen.evaluator.codec.start():
        edit["start"] = start
    if (units := recorder.screen.evaluator.units) or "units" in recorder.ledger.problem:
        edit["units"] = units
    labelled = zip(statement["constraints"], recorder.screen.evaluator.judging.links, strict=True)
    if names := [[text, links[0].label] for text, links in labelled if links[0].label != text]:
        edit["names"] = names
    edit |= {"steered": run.steered} if run.steered else {}
    versions = {"format": journal.FORMAT, "swarmdist": swarmdist.__version__}
    recorder.record("session", date=now, **versions, options=run.options.describe(), **edit)
    recorder.sync()
