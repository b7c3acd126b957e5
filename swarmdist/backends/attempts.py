"""One attempt from start to end, on whichever machine this is."""

import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from swarmdist.backends import checkpoints, disk
from swarmdist.backends.base import cancelled, halted
from swarmdist.backends.clock import awake
from swarmdist.backends.scratch import ScratchError, on_scratch
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace

# The pauses between two requests for a licence seat.
_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 120.0
_GROWTH = 1.5
_jitter = random.SystemRandom()  # so that refused attempts do not all ask at once. A function may seed the global one


class Phase(NamedTuple):
    """An attempt is staged and runs, or else waits for a licence seat. Only the time that it runs is timed."""

    is_waiting: bool


def attempt_steps(simulator: Simulator, task: Task, workplace: Workplace) -> Iterator[Phase | Outcome]:
    """Stage, simulate and time one design. Yields each phase that it enters, and last its outcome."""
    began_at = awake()
    waited = 0.0
    try:
        outcome = _stage(simulator, task, workplace)
        if outcome is None:
            yield Phase(is_waiting=False)
            outcome = simulator.simulate(task, workplace)
        pause = _FIRST_PAUSE_SECONDS
        while outcome.try_again:
            yield Phase(is_waiting=True)
            waited += _pause(pause * _jitter.uniform(0.8, 1.0), workplace)
            pause = min(pause * _GROWTH, _LONGEST_PAUSE_SECONDS)
            yield Phase(is_waiting=False)
            outcome = cancelled() if workplace.is_cancelled else outcome.try_again()
    except OSError as error:
        outcome = _unusable_folder(error, workplace, task)
    if not outcome.is_cut_short and (simulator.keep or outcome.cause):
        work = workplace.work if simulator.keep else None
        outcome = disk.checked(outcome, work)
    outcome.seconds = max(awake() - began_at - waited, 0.0)
    if task.checkpoint and outcome.provenance:
        outcome.provenance.matches = {}  # its logs hold only a part of the simulation, so these say nothing
    if outcome.has_text:
        outcome.mask(simulator.secrets())
    yield outcome


def run_attempt(
    simulator: Simulator, task: Task, workplace: Workplace, on_phase: Callable[[Phase], None] | None = None
) -> Outcome:
    """Run one design from start to end, and return its outcome."""
    if workplace.scratch and simulator.keep:
        return _run_on_scratch(simulator, task, workplace, on_phase)
    for step in attempt_steps(simulator, task, workplace):
        if on_phase and isinstance(step, Phase):
            on_phase(step)
    assert isinstance(step, Outcome)
    return step


def _run_on_scratch(
    simulator: Simulator, task: Task, workplace: Workplace, on_phase: Callable[[Phase], None] | None
) -> Outcome:
    outcome = None
    try:
        with on_scratch(simulator, task.id, workplace) as local:
            outcome = run_attempt(simulator, task, local, on_phase)
    except OSError as error:
        if outcome is None:
            cause = str(error) if isinstance(error, ScratchError) else f"its scratch cannot be used: {error}"
            return Outcome("failed", cause=cause)
        outcome.warnings.append(Diagnostic(Topic.FOLDER, f"{error}.", str(task.id)))
    return outcome


def _stage(simulator: Simulator, task: Task, workplace: Workplace) -> Outcome | None:
    outcome = simulator.stage(task, workplace)
    if outcome is None and task.checkpoint:
        checkpoints.copy(task.checkpoint.names, task.checkpoint.folder, workplace.folder(task.id))
    return outcome


def _pause(seconds: float, workplace: Workplace) -> float:
    """Wait, unless the attempt is cancelled. Returns for how long."""
    began_at = awake()
    if workplace.cancelled:
        workplace.cancelled.wait(seconds)
    else:
        time.sleep(seconds)
    return awake() - began_at


def _unusable_folder(error: OSError, workplace: Workplace, task: Task) -> Outcome:
    """Return the outcome of an attempt that met an error of the file system."""
    if isinstance(error, FileExistsError) and Path(error.filename) == workplace.folder(task.id).absolute():
        message = (
            f"{error.filename}: exists, and this run did not make it. Move it away, and run the same command again."
        )
        outcome = halted("its work folder was taken", message)
        outcome.is_folder_foreign = True
        return outcome
    return Outcome("failed", cause=f"the work folder could not be used: {error}")
