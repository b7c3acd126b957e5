"""The small interface that every back end has."""

import contextlib
import hashlib
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Literal

from swarmdist.backends import disk
from swarmdist.backends.pools import Pool
from swarmdist.diagnostics import Diagnostic
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace, attempt_folder, stamp
from swarmdist.record.heartbeat import Sign

POLL_SECONDS = 0.2
DEFAULT_POOL = "default"

Ended = list[tuple[int, Outcome]]  # each attempt's id, and how it ended
Fate = Literal["keep", "hold", "delete"]  # of a work folder. One that is held is kept for now


class Backend(ABC):
    """Runs attempts, and reports each one exactly once, through `wait` or `cancel`."""

    blocks = False  # it may simulate inside `wait`

    def __init__(self, simulator: Simulator, work: Path | None) -> None:
        self.simulator = simulator
        self.work = work
        self.warnings: list[Diagnostic] = []  # for the run to take
        self.held: dict[int, str] = {}  # by attempt: the listing of each folder that is kept for now, as a digest
        self.head_lost = False  # nothing more can be started, or learnt of what is in flight

    @abstractmethod
    def slots(self) -> Mapping[str, int]:
        """Return how many simulations each pool can hold just now."""

    @abstractmethod
    def submit(self, task: Task, pool: str) -> None:
        """Start an attempt."""

    @abstractmethod
    def wait(self) -> Ended:
        """Return the attempts that have ended. Blocks briefly if there are none."""

    @abstractmethod
    def cancel(self) -> Ended:
        """End every attempt in flight. One that had already finished keeps its result."""

    @abstractmethod
    def resize(self, pools: Mapping[str, Pool]) -> None:
        """Follow another number of workers. With no pools, none is wanted for now. Nothing in flight is ended."""

    def require_room(self, workers: int) -> None:  # noqa: B027 (optional)
        """Raise `InputError` if it could not have so many workers."""

    def signs(self) -> dict[int, Sign]:
        """Return the node and the last printed line of the oldest attempts in flight. It never waits."""
        return {}

    def nodes(self) -> Collection[str]:
        """Return the ids of the nodes that can serve a pool, where work can be steered between them."""
        return ()

    def avoid(self, nodes: Collection[str]) -> None:  # noqa: B027 (optional)
        """Give no work to these nodes, and count no slots on them."""

    def submit_to(self, node: str, task: Task, pool: str) -> None:
        """Start an attempt on one node, even if it is avoided."""
        self.submit(task, pool)

    def now(self) -> float:
        """Return the seconds on this back end's clock."""
        return time.monotonic()

    def settle(self, attempt: int, fate: Fate) -> None:
        """Deal with the folder of an attempt that has ended.

        One that is held may be deleted later, unless someone has worked in it meanwhile.
        """
        if self.work is None:
            return
        folder = attempt_folder(self.work, attempt)
        if fate == "hold":
            self.held[attempt] = _listing_digest(folder)
        elif fate == "delete":
            listing = self.held.pop(attempt, None)
            if listing is None or listing == _listing_digest(folder):
                shutil.rmtree(folder, ignore_errors=True)

    def gather_folders(self) -> None:  # noqa: B027 (optional)
        """Wait until the folders that stay are in `work`. `warnings` then name any that could not be brought."""

    def interrupt(self) -> None:  # noqa: B027 (optional)
        """Called from a signal handler, so that a `wait` that is running a simulation can give it up."""

    def close(self) -> None:  # noqa: B027 (optional)
        """Release everything."""


def _listing_digest(folder: Path) -> str:
    """Return a digest that changes when anything in a folder is written, added or removed."""
    entries = []
    with contextlib.suppress(OSError):
        for path in sorted(folder.rglob("*")):
            state = None if path.is_symlink() else stamp(path)
            entries.append((str(path.relative_to(folder)), state))
    return hashlib.sha256(ascii(entries).encode()).hexdigest()[:12]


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


def attempt_steps(simulator: Simulator, task: Task, workplace: Workplace) -> Iterator[Outcome | None]:
    """Stage, simulate and time one design. Yields None once it is staged, and last its outcome."""
    start = time.perf_counter()
    try:
        outcome = simulator.stage(task, workplace)
        if outcome is None:
            yield None
            outcome = simulator.simulate(task, workplace)
    except OSError as error:
        outcome = _unusable_folder(error, workplace, task)
    if outcome.status != "cancelled" and (simulator.keep or outcome.cause):
        work = workplace.work if simulator.keep else None
        outcome = disk.checked(outcome, work)
    outcome.seconds = time.perf_counter() - start
    if outcome.has_text:
        outcome.mask(simulator.secrets())
    yield outcome


def run_attempt(simulator: Simulator, task: Task, workplace: Workplace) -> Outcome:
    """Run one design from start to end, on whichever machine this is, and return its outcome."""
    *_, outcome = attempt_steps(simulator, task, workplace)
    assert outcome
    return outcome


def timed_out(timeout: float | None, program: str | None = None) -> Outcome:
    """Return the outcome of an attempt that ran out of time. `program` is the step that was running."""
    cause = f"no result after {timeout:g} s"
    if program:
        cause += f", in {program}"
    return Outcome("timed_out", cause=cause, seconds=timeout or 0.0)


def orphaned() -> Outcome:
    """Return the outcome of an attempt that was in flight when the cluster's head was lost."""
    return Outcome("lost", cause="the head node was lost while it ran", is_cut_short=True)


def halted(cause: str, message: str) -> Outcome:
    """Return the outcome of an attempt that says nothing of its design, and ends the run with a message."""
    return Outcome("cancelled", cause=cause, halt=message)


def cancelled() -> Outcome:
    """Return the outcome of an attempt that the run did not wait for."""
    return Outcome("cancelled", cause="the run stopped first")
