"""What runs on the workers."""

import functools
import os
import pickle
import shutil
import socket
import time
import traceback
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import ray
from threadpoolctl import threadpool_limits

from swarmdist.backends.base import attempt_steps
from swarmdist.backends.ray.bundle import Bundle, get, scratch_folder
from swarmdist.backends.ray.transfer import Chunk, chunks_of
from swarmdist.masking import Secrets
from swarmdist.problem.simulator import THREAD_VARIABLES, Outcome, Simulator, Task, Workplace

_WARM_UP_SECONDS = 120.0

# The bundle that this worker has open, by its token and the threads of a simulation.
_opened: dict[tuple[str, int], tuple[Simulator, Workplace]] = {}


class Started(NamedTuple):
    """Sent as a simulation begins, so that the coordinator can time it and knows which node's death would end it."""

    node: str  # its id
    host: str
    private_work: Path | None  # where its folder is, if not in the run folder
    is_staged: bool  # if not, another follows once it is, and the timeout counts from then


@functools.lru_cache(maxsize=1)  # finding the loaded libraries takes as long as a brief simulation
def _limit_threads(threads: int) -> None:
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    threadpool_limits(threads)  # a BLAS that is already loaded has stopped reading the environment


@functools.cache
def _node() -> tuple[str, str]:
    """Return the id and the host name of this worker's node."""
    return ray.get_runtime_context().get_node_id(), socket.gethostname()


def _prepare(token: str, bundle: list[Any], threads: int) -> tuple[Simulator, Workplace]:
    """Return the run's simulator and workplace. The first call opens the bundle, and loads the simulator."""
    if (token, threads) not in _opened:
        _limit_threads(threads)
        opened: Bundle = get(bundle[0])
        simulator, workplace = opened.open()
        workplace = replace(workplace, cpus=threads, is_confined=True)
        simulator.load(workplace)
        _opened.clear()
        _opened[token, threads] = simulator, workplace
    return _opened[token, threads]


def simulate(token: str, bundle: list[Any], threads: int, work: Path | None, task: Task) -> Iterator[Started | Outcome]:
    """Run one attempt, and yield its messages. The bundle's reference is in a list so that Ray does not fetch it."""
    node, host = _node()
    try:
        simulator, workplace = _prepare(token, bundle, threads)
    except (Exception, SystemExit) as error:
        cause = f"the simulator could not be set up on this node: {type(error).__name__}: {error}"
        failure = Outcome("failed", cause=cause, log=traceback.format_exc(), node=host, node_id=node)
        failure.mask(Secrets())
        yield failure
        return
    reports_staging = bool(simulator.timeout and simulator.keep)  # which may take long, and is no part of the timeout
    private_work = None if workplace.work == work else workplace.work
    yield Started(node, host, private_work, is_staged=not reports_staging)
    for outcome in attempt_steps(simulator, task, workplace):
        if outcome:
            yield outcome
        elif reports_staging:
            yield Started(node, host, private_work, is_staged=True)


def simulate_briefly(order: bytes) -> bytes:
    """Run one attempt of a simulator that keeps no folders, and return all its messages at the end.

    Ray passes plain bytes at half the cost, and is spared tracking the bundle's reference. So a worker that has not
    opened the bundle yet simulates nothing, and returns no message.
    """
    token, threads, task = pickle.loads(order)
    messages = []
    if (token, threads) in _opened:
        messages = list(simulate(token, [], threads, None, task))
    return pickle.dumps(messages)


def warm_up(token: str, bundle: list[Any], threads: int, roll: Path, workers: int) -> None:
    """Load the simulator, then hold this worker until all the others have started too. Each signs in `roll`."""
    try:
        _prepare(token, bundle, threads)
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


def delete_folder(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def clean_node(token: str, spared: Collection[Path] = ()) -> None:
    """Delete what a run has on this node, but for the work folders that are `spared`."""
    scratch = scratch_folder(token)
    if not spared:
        delete_folder(scratch)
        return
    delete_folder(scratch / "files")
    for folder in set((scratch / "work").iterdir()) - set(spared):
        delete_folder(folder)
