"""The small interface that every back end has."""

import contextlib
import hashlib
import shutil
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Literal

from swarmdist.backends import checkpoints
from swarmdist.backends.clock import awake
from swarmdist.backends.pools import Pool
from swarmdist.diagnostics import Diagnostic
from swarmdist.problem.simulator import Checkpoint, Outcome, Simulator, Task, attempt_folder, stamp
from swarmdist.record.heartbeat import Sign
from swarmdist.record.simulation import Simulation

POLL_SECONDS = 0.2
DEFAULT_POOL = "default"
WAITING_FOR_SEAT = "waiting for a licence seat"  # in place of the last line of such an attempt

Ended = list[tuple[int, Outcome]]  # each attempt's id, and how it ended
Fate = Literal["keep", "hold", "delete"]  # of a work folder. One that is held is kept for now


class Backend(ABC):
    """Runs attempts, and reports each one exactly once, through `wait` or `cancel`."""

    has_real_clock = True
    blocks = False  # it may simulate inside `wait`

    def __init__(self, simulator: Simulator, work: Path | None) -> None:
        self.simulator = simulator
        self.work = work
        self.warnings: list[Diagnostic] = []  # for the run to take
        self.held: dict[int, str] = {}  # by attempt: the listing of each folder that is kept for now, as a digest
        self.head_lost = False  # nothing more can be started, or learnt of what is in flight
        self.is_stalled = False  # nothing should be started just now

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
    def cancel_one(self, attempt: int) -> None:
        """Begin to end one attempt in flight. `wait` reports it."""

    def leave(self) -> Ended:
        """As `cancel`, but attempts that can outlive this process run on, and are not reported."""
        return self.cancel()

    def queue_of(self, pool: str) -> str | None:
        """Return the scheduler whose jobs a pool's attempts are, if they are."""
        return None

    def take_job_ids(self) -> dict[int, str]:
        """Return the id of each attempt's job, as far as they have become known since the last call."""
        return {}

    def checkpoint(self, earlier: Sequence[Simulation]) -> Checkpoint | None:
        """Return the latest checkpoint of some attempts at one simulation, which are given the oldest first."""
        assert self.work
        for attempt in reversed(earlier):
            if found := checkpoints.left_by(self.simulator, self.work, attempt.id):
                return Checkpoint(*found, first=earlier[0].id)
        return None

    def has_advanced(self, attempts: Sequence[Simulation]) -> bool:
        """Return whether the last of some attempts at one simulation has left a checkpoint that it was not given."""
        after, before = self.checkpoint(attempts), self.checkpoint(attempts[:-1])
        return after is not None and (before is None or _stamps(after) != _stamps(before))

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
        return awake()

    def settle(self, attempt: int, fate: Fate) -> None:
        """Deal with the folder of an attempt that has ended.

        One that is held may be deleted later, unless someone has worked in it meanwhile.
        """
        if self.work is None:
            return
        folder = attempt_folder(self.work, attempt)
        if self.simulator.restart and (fate == "delete" or folder.exists()):
            checkpoints.remove_copy(self.work, attempt)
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


def _stamps(checkpoint: Checkpoint) -> checkpoints.Stamps:
    return {name: stamp(checkpoint.folder / name) for name in checkpoint.names}


def _listing_digest(folder: Path) -> str:
    """Return a digest that changes when anything in a folder is written, added or removed."""
    entries = []
    with contextlib.suppress(OSError):
        for path in sorted(folder.rglob("*")):
            state = None if path.is_symlink() else stamp(path)
            entries.append((str(path.relative_to(folder)), state))
    return hashlib.sha256(ascii(entries).encode()).hexdigest()[:12]


def timed_out(timeout: float | None, program: str | None = None) -> Outcome:
    """Return the outcome of an attempt that ran out of time. `program` is the step that was running."""
    cause = f"no result after {timeout:g} s"
    if program:
        cause += f", in {program}"
    return Outcome("timed_out", cause=cause, seconds=timeout or 0.0)


def cut_short(cause: str) -> Outcome:
    """Return the outcome of an attempt whose node, job or cluster has ended under it."""
    return Outcome("lost", cause=cause, is_cut_short=True)


def orphaned() -> Outcome:
    """Return the outcome of an attempt that was in flight when the cluster's head was lost."""
    return cut_short("the head node was lost while it ran")


def halted(cause: str, message: str) -> Outcome:
    """Return the outcome of an attempt that says nothing of its design, and ends the run with a message."""
    return Outcome("cancelled", cause=cause, halt=message, is_cut_short=True)


def cancelled() -> Outcome:
    """Return the outcome of an attempt that the run did not wait for."""
    return Outcome("cancelled", cause="the run stopped first", is_cut_short=True)
