"""What runs on the workers."""

import contextlib
import functools
import os
import pickle
import shutil
import socket
import tempfile
import time
import traceback
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import ray
from threadpoolctl import threadpool_limits

from swarmdist.backends import checkpoints
from swarmdist.backends.attempts import Phase, attempt_steps
from swarmdist.backends.ray.bundle import Bundle, NotShippedError, get, scratch_folder
from swarmdist.backends.ray.session import set_environment
from swarmdist.backends.ray.transfer import Chunk, chunks_of, unpack
from swarmdist.backends.scratch import scratch_root
from swarmdist.backends.slurm import allocation
from swarmdist.masking import Secrets
from swarmdist.problem.simulator import THREAD_VARIABLES, Outcome, Simulator, Task, Workplace

_WARM_UP_SECONDS = 120.0


class Needs(NamedTuple):
    """What a worker must know of its pool."""

    threads: int
    scratch: str | None


class Shipment(NamedTuple):
    """References to what a task may have to fetch. They are in here so that Ray does not fetch them unasked."""

    bundle: Any
    checkpoint: list[Any] | None = None  # its chunks, once a node has turned out not to see it


class Started(NamedTuple):
    """Sent as a simulation begins, so that the coordinator can time it and knows which node's death would end it."""

    node: str  # its id
    host: str
    private_work: Path | None  # where its folder is, if not in the run folder
    is_timed: bool  # if not, another follows once it is, and the timeout counts from then
    is_waiting: bool = False  # for a licence seat


class Returned(NamedTuple):
    """Sent in place of all else, by a worker that lacks something. The attempt has not been touched."""

    lacks_files: bool = False
    lacks_checkpoint: bool = False


Message = Started | Returned | Outcome

# The bundle that this worker has open, by its token and the needs of a simulation.
_opened: dict[tuple[str, Needs], tuple[Simulator, Workplace]] = {}


@functools.lru_cache(maxsize=1)  # finding the loaded libraries takes as long as a brief simulation
def _limit_threads(threads: int) -> None:
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    threadpool_limits(threads)  # a BLAS that is already loaded has stopped reading the environment


@functools.cache
def _node() -> tuple[str, str]:
    """Return the id and the host name of this worker's node."""
    return ray.get_runtime_context().get_node_id(), socket.gethostname()


def _prepare(token: str, bundle: Any, needs: Needs) -> tuple[Simulator, Workplace]:
    """Return the run's simulator and workplace. The first call opens the bundle, and loads the simulator."""
    if (token, needs) not in _opened:
        _limit_threads(needs.threads)
        disk = scratch_root(needs.scratch) if needs.scratch else None
        if allocation.shares_node(is_confined=True):  # before a module of the user's can start MPI
            set_environment(allocation.one_node(needs.threads))
        opened: Bundle = get(bundle)
        simulator, workplace = opened.open(disk)
        workplace = replace(workplace, cpus=needs.threads, is_confined=True)
        simulator.load(workplace)
        _opened.clear()
        _opened[token, needs] = simulator, workplace
    return _opened[token, needs]


def simulate(token: str, shipment: Shipment, needs: Needs, work: Path | None, task: Task) -> Iterator[Message]:
    """Run one attempt, and yield its messages."""
    node, host = _node()
    try:
        simulator, workplace = _prepare(token, shipment.bundle, needs)
    except NotShippedError:
        yield Returned(lacks_files=True)
        return
    except (Exception, SystemExit) as error:
        cause = f"the simulator could not be set up on this node: {type(error).__name__}: {error}"
        failure = Outcome("failed", cause=cause, log=traceback.format_exc(), node=host, node_id=node)
        failure.mask(Secrets())
        yield failure
        return
    if task.checkpoint and not shipment.checkpoint and not task.checkpoint.folder.is_dir():
        yield Returned(lacks_checkpoint=True)
        return
    # Staging may take long, and so may the wait for a seat. Neither is part of the timeout.
    reports_phases = bool(simulator.busy_pattern or (simulator.timeout and simulator.keep))
    private_work = None if workplace.work == work else workplace.work
    yield Started(node, host, private_work, is_timed=not reports_phases)
    with _with_checkpoint_here(task, shipment, workplace) as ready:
        for step in attempt_steps(simulator, ready, workplace):
            if not isinstance(step, Phase):
                yield step
            elif reports_phases:
                yield Started(node, host, private_work, not step.is_waiting, step.is_waiting)


@contextlib.contextmanager
def _with_checkpoint_here(task: Task, shipment: Shipment, workplace: Workplace) -> Iterator[Task]:
    """Yield a task whose checkpoint this node can read."""
    if not (task.checkpoint and shipment.checkpoint and workplace.work):
        yield task
        return
    with tempfile.TemporaryDirectory(dir=workplace.work.parent) as folder:
        for chunk in shipment.checkpoint:
            unpack(get(chunk), Path(folder))
        yield replace(task, checkpoint=task.checkpoint._replace(folder=Path(folder)))


def simulate_briefly(order: bytes) -> bytes:
    """Run one attempt of a simulator that keeps no folders, and return all its messages at the end.

    Ray passes plain bytes at half the cost, and is spared tracking the bundle's reference. So a worker that has not
    opened the bundle yet returns the task.
    """
    token, needs, task = pickle.loads(order)
    if (token, needs) not in _opened:
        return pickle.dumps([Returned()])
    return pickle.dumps(list(simulate(token, Shipment(None), needs, None, task)))


def warm_up(token: str, shipment: Shipment, needs: Needs, roll: Path, workers: int) -> None:
    """Load the simulator, then hold this worker until all the others have started too. Each signs in `roll`."""
    try:
        _prepare(token, shipment.bundle, needs)
    finally:
        (roll / str(os.getpid())).touch()
    deadline = time.monotonic() + _WARM_UP_SECONDS
    while len(list(roll.iterdir())) < workers and time.monotonic() < deadline:
        time.sleep(0.05)


def await_exit(folders: list[Path], seconds: float) -> None:
    """Wait for the commands that were started in these folders."""
    if not folders:
        return
    places = {str(folder) for folder in folders}
    running = []
    for process in psutil.process_iter(["environ"]):
        environment = process.info["environ"] or {}
        if environment.get("PWD") in places:
            running.append(process)
    psutil.wait_procs(running, seconds)


def send_folder(folder: Path) -> Iterator[Chunk]:
    """Yield the contents of an attempt's folder. Links to inputs on this node would lead nowhere, and are left out."""
    members = [
        (path, str(path.relative_to(folder)))
        for path in folder.rglob("*")
        if not path.is_symlink() or not path.readlink().is_absolute()
    ]
    yield from chunks_of(members, follow_links=False)


def send_checkpoint(
    folder: Path, patterns: Sequence[str], known: checkpoints.Stamps
) -> Iterator[Chunk | checkpoints.Stamps]:
    """Yield the contents of a running attempt's checkpoint, if that is new. Its stamps follow, if it came whole."""
    stamps = checkpoints.finished_since(known, folder, patterns)
    yield from chunks_of([(folder / name, name) for name in stamps], follow_links=True)
    if stamps and checkpoints.stamps_of(folder, patterns) == stamps:
        yield stamps


def delete_folder(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def clean_node(token: str, scratches: Collection[str], spared: Collection[Path] = ()) -> None:
    """Delete what a run has on this node, and on its pools' `scratches`, but for the work folders that are `spared`."""
    folders = {scratch_folder(token)}
    for stated in scratches:
        folders.add(scratch_folder(token, Path(os.path.expandvars(stated)).expanduser()))
    for folder in folders:
        if not any(path.is_relative_to(folder) for path in spared):
            delete_folder(folder)
            continue
        for part in {folder / "files", *(folder / "work").iterdir()} - set(spared):
            delete_folder(part)
