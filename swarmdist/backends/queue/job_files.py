"""The files by which a run and its jobs speak. They are in the run folder, which the nodes must see.

An attempt has a `.task`, which the run writes, and the job's `.log`. Its job adds a mark that names its phase and its
node, and last its `.outcome`. If the job's own process fails instead, an `.exit` has its code.
"""

import contextlib
import os
import pickle
import shlex
import shutil
import sys
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from swarmdist.backends import main_module
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace

FOLDER = ".swarmdist-queue"
RUNNING, WAITING = "running", "waiting"

# The shell stays, to tell the crash of a Python function from the loss of the whole job.
_SCRIPT = """#!/bin/sh
cd {folder} || exit
{python} -P -m swarmdist.backends.queue.job {attempt} &
runner=$!
trap 'kill $runner; wait $runner; exit 143' INT TERM USR2
wait $runner || echo $? >{attempt:06d}.exit
"""


class Shipped(NamedTuple):
    """A simulator, as all jobs of one start get it."""

    pickled: Path
    root: Path | None  # has its modules as they were at the start
    import_roots: tuple[Path, ...]
    current_folder: Path


class Order(NamedTuple):
    """All that one job needs."""

    simulator: Shipped
    task: Task
    workplace: Workplace


@dataclass(slots=True)
class Traces:
    """What a job has written so far."""

    node: str | None = None  # once it has begun
    is_waiting: bool = False  # for a licence seat
    has_outcome: bool = False
    has_crashed: bool = False


class JobFiles:
    """Only their owner may read them, since a simulator may hold passwords."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, attempt: int, kind: str) -> Path:
        return self.folder / f"{attempt:06d}.{kind}"

    # The run's side

    def ship(self, simulator: Simulator) -> Shipped:
        self.folder.mkdir(mode=0o700, exist_ok=True)
        place = self.folder / f"simulator-{uuid.uuid4().hex[:8]}"
        place.mkdir()
        (place / "pickle").write_bytes(main_module.dumps(simulator))
        needed = simulator.dependencies()
        if not needed.modules:
            return Shipped(place / "pickle", None, needed.import_roots, Path.cwd())
        copies = Workplace(root=place / "files")
        for path in needed.files:
            copy = copies.locate(path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path in needed.modules:
                shutil.copy2(path, copy)
            elif path.is_dir():
                copy.mkdir(exist_ok=True)
            else:
                copy.symlink_to(path)
        return Shipped(place / "pickle", copies.root, needed.import_roots, Path.cwd())

    def post(self, order: Order) -> str:
        """Write an order, and return the script of its job."""
        attempt = order.task.id
        self.path(attempt, "task").write_bytes(pickle.dumps(order))
        return _SCRIPT.format(folder=shlex.quote(str(self.folder)), python=shlex.quote(sys.executable), attempt=attempt)

    def survey(self) -> dict[int, Traces]:
        """Return what every job has written, from one listing of the folder."""
        found: dict[int, Traces] = {}
        for name in os.listdir(self.folder) if self.folder.is_dir() else ():  # noqa: PTH208 (only names are wanted)
            number, _, rest = name.partition(".")
            kind, _, node = rest.partition(".")
            if not number.isdecimal():
                continue
            traces = found.setdefault(int(number), Traces())
            traces.has_outcome |= rest == "outcome"
            traces.has_crashed |= rest == "exit"
            if kind in (RUNNING, WAITING):
                traces.node = node
                traces.is_waiting = kind == WAITING
        return found

    def refresh(self) -> None:
        """Have this machine drop what it has cached of the folder, as NFS does only when it writes there itself."""
        with contextlib.suppress(OSError):
            (self.folder / "look").touch()
            (self.folder / "look").unlink()

    def outcome(self, attempt: int) -> Outcome:
        outcome: Outcome = pickle.loads(self.path(attempt, "outcome").read_bytes())
        return outcome

    def remove(self, attempt: int, node: str | None) -> None:
        for kind in ("task", "log", "outcome", "exit", f"{RUNNING}.{node}", f"{WAITING}.{node}"):
            self.path(attempt, kind).unlink(missing_ok=True)

    # The job's side

    def take(self, attempt: int) -> Order:
        order: Order = pickle.loads(self.path(attempt, "task").read_bytes())
        return order._replace(workplace=replace(order.workplace, root=order.simulator.root))

    def report(self, attempt: int, outcome: Outcome) -> None:
        draft = self.path(attempt, "draft")
        with draft.open("wb") as stream:
            pickle.dump(outcome, stream)
            stream.flush()
            os.fsync(stream.fileno())
        draft.rename(self.path(attempt, "outcome"))
