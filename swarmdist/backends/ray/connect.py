"""Opening the Ray back end: on the caller's Ray, on a cluster, or on an embedded Ray."""

import contextlib
import math
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from swarmdist.backends.base import Backend
from swarmdist.backends.pools import ClusterNode, Pool, explain_unserved, lay_out
from swarmdist.backends.ray import session
from swarmdist.backends.ray.address import intended
from swarmdist.errors import InputError, at
from swarmdist.problem.simulator import Simulator, Workplace


def cores() -> int:
    """The cores that this process may use."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *(max(1, math.floor(quota)) for quota in _quotas(Path("/")))])


def _quotas(root: Path) -> Iterator[float]:
    """The cores that this process's control group allows, and each above it, in either version of cgroups."""
    try:
        groups = [line.split(":", 2)[1:] for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for controllers, place in groups:
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        for group in (Path(place), *Path(place).parents) if not controllers or "cpu" in controllers.split(",") else ():
            folder = root / "sys/fs/cgroup" / controllers / group.relative_to(group.anchor)
            with contextlib.suppress(OSError, ValueError):  # no such group here, or "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                yield from [quota / period] * (quota > 0)


def _on_this_machine(pools: Mapping[str, Pool]) -> dict[str, Pool]:
    """The pools with their workers counted out. Workers may outnumber the cores, but one simulation must fit."""
    machine = ClusterNode({"CPU": cores()}, {})
    cores_only = {name: Pool(cpus=pool.cpus) for name, pool in pools.items()}
    shares = lay_out(cores_only, [machine]).slots
    for name, pool in pools.items():
        if (pool.cpus or 1) > cores():
            raise InputError(f"{explain_unserved(name, pool, [machine])}. Lower 'cpus', or join a cluster.")
    return {
        name: pool.model_copy(update={"workers": pool.workers or shares[name] or 1, "cpus": pool.cpus or 1})
        for name, pool in pools.items()
    }


@contextlib.contextmanager
def open_ray(
    simulator: Simulator,
    workplace: Workplace,
    pools: Mapping[str, Pool],
    address: str | None,
    patience: float,
    most: int,
) -> Iterator[Backend]:
    """The back end, once it has a slot. Waits `patience` seconds for one on a cluster; `most` bounds those needed."""
    with contextlib.ExitStack() as stack:
        scratch = None
        environment: dict[str, str | None] = {"RAY_AUTH_TOKEN": None}
        if session.is_running():
            pass
        elif address := intended(address):
            with at("address"):
                stack.enter_context(session.joined(address))
        else:
            pools = _on_this_machine(pools)
            seats = [pool for pool in pools.values() for _ in range(min(pool.workers or 1, most))]
            environment |= {name: os.environ.get(name) for name in ("HOME", "PYTHONUSERBASE")}
            cpus = math.ceil(sum(pool.cpus or 1 for pool in seats))
            scratch = stack.enter_context(session.embedded(cpus, any(pool.gpus for pool in seats), len(seats)))

        from swarmdist.backends.ray.backend import RayBackend

        backend = RayBackend(simulator, workplace, pools, scratch is None, environment)
        stack.callback(backend.close)
        deadline = time.monotonic() + (0 if scratch else patience)
        while not any(backend.slots().values()) and not backend.head_lost:
            if time.monotonic() >= deadline:
                fix = "join a cluster" if scratch else "raise 'wait_for_nodes' if such nodes are on their way"
                raise InputError(f"{'; '.join(backend.unserved())}. Change the pool, or {fix}.")
            backend.wait()
        if scratch:
            backend.warm_up(scratch / "roll", most)
        yield backend
