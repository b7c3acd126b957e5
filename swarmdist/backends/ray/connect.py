"""Opening the Ray back end: on the caller's Ray, on a cluster, or on an embedded Ray."""

import contextlib
import math
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from swarmdist.backends.base import Backend
from swarmdist.backends.pools import ClusterNode, Pool, explain_unserved, lay_out
from swarmdist.backends.ray import session
from swarmdist.backends.ray.address import intended
from swarmdist.errors import InputError, at
from swarmdist.problem.simulator import Simulator, Workplace

if TYPE_CHECKING:
    from swarmdist.backends.ray.backend import RayBackend


def cores() -> int:
    """Return the number of cores that this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for quota in _quotas(Path("/")):
        count = min(count, max(1, math.floor(quota)))
    return count


def _quotas(root: Path) -> Iterator[float]:
    """Yield the cores that this process's control group allows, and each above it, in either version of cgroups."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, place = line.split(":", 2)
        if not controllers:  # version 2
            files = ["cpu.max"]
        elif "cpu" in controllers.split(","):
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        for group in (Path(place), *Path(place).parents):
            folder = root / "sys/fs/cgroup" / controllers / group.relative_to(group.anchor)
            if quota := _read_quota(folder, files):
                yield quota


def _read_quota(folder: Path, files: list[str]) -> float | None:
    """Return the cores that one group allows, or None for no limit. Its files hold a quota and a period."""
    try:
        text = " ".join((folder / name).read_text() for name in files)
        quota, period = map(int, text.split())
    except (OSError, ValueError):  # no such group here, or "max"
        return None
    return quota / period if quota > 0 else None


def _on_this_machine(pools: Mapping[str, Pool]) -> dict[str, Pool]:
    """Return the pools with `workers` and `cpus` filled in. Workers may outnumber the cores, but one must fit."""
    available = cores()
    machine = ClusterNode({"CPU": available}, {})
    cores_only = {name: Pool(cpus=pool.cpus) for name, pool in pools.items()}
    slots = lay_out(cores_only, [machine]).slots
    filled = {}
    for name, pool in pools.items():
        cpus = pool.cpus or 1
        if cpus > available:
            raise InputError(f"{explain_unserved(name, pool, [machine])}. Lower 'cpus', or join a cluster.")
        filled[name] = pool.model_copy(update={"workers": pool.workers or slots[name] or 1, "cpus": cpus})
    return filled


def _embedded_for(pools: Mapping[str, Pool], most: int) -> contextlib.AbstractContextManager[Path]:
    """Return an embedded Ray that is large enough for all the pools' workers, up to `most` of each."""
    pool_of_each_worker = []
    for pool in pools.values():
        pool_of_each_worker += [pool] * min(pool.workers or 1, most)
    cpus = math.ceil(sum(pool.cpus or 1 for pool in pool_of_each_worker))
    needs_gpus = any(pool.gpus for pool in pool_of_each_worker)
    return session.embedded(cpus, needs_gpus, len(pool_of_each_worker))


def _await_slot(backend: "RayBackend", patience: float, fix: str) -> None:
    """Wait until some pool has a slot. After `patience` seconds, raise `InputError` with `fix` as the advice."""
    deadline = time.monotonic() + patience
    while not any(backend.slots().values()) and not backend.head_lost:
        if time.monotonic() >= deadline:
            raise InputError(f"{'; '.join(backend.unserved())}. Change the pool, or {fix}.")
        backend.wait()


@contextlib.contextmanager
def open_ray(
    simulator: Simulator,
    workplace: Workplace,
    pools: Mapping[str, Pool],
    address: str | None,
    patience: float,
    most: int,
) -> Iterator[Backend]:
    """Yield the back end, once it has a slot.

    On a cluster it waits `patience` seconds for one. `most` is the most simulations that the run could start.
    """
    with contextlib.ExitStack() as stack:
        scratch = None  # only an embedded Ray has one
        worker_environment: dict[str, str | None] = {"RAY_AUTH_TOKEN": None}
        if session.is_running():
            pass  # the caller's Ray is used as it is
        elif address := intended(address):
            with at("address"):
                stack.enter_context(session.joined(address))
        else:
            pools = _on_this_machine(pools)
            for name in ("HOME", "PYTHONUSERBASE"):  # an embedded Ray has others, and simulators need the user's
                worker_environment[name] = os.environ.get(name)
            scratch = stack.enter_context(_embedded_for(pools, most))

        from swarmdist.backends.ray.backend import RayBackend  # it imports Ray, which `session` must do first

        backend = RayBackend(simulator, workplace, pools, remote=scratch is None, environment=worker_environment)
        stack.callback(backend.close)
        if scratch:
            _await_slot(backend, 0, "join a cluster")
            backend.warm_up(scratch / "roll", most)
        else:
            _await_slot(backend, patience, "raise 'wait_for_nodes' if such nodes are on their way")
        yield backend
