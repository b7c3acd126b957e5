"""Opening the back end that a run's options ask for."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from swarmdist.adapters.processes.guard import release_guards
from swarmdist.backends.base import Backend
from swarmdist.backends.inline import InlineBackend
from swarmdist.backends.pools import Pool
from swarmdist.backends.queue.backend import QueueBackend
from swarmdist.backends.queue.mixed import MixedBackend
from swarmdist.backends.ray import session
from swarmdist.backends.ray.address import intended
from swarmdist.backends.ray.connect import open_ray
from swarmdist.backends.virtual import Durations, VirtualBackend
from swarmdist.coordinator.options import Options
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Simulator, Workplace
from swarmdist.record.ledger import Ledger


@contextlib.contextmanager
def open_backend(simulator: Simulator, options: Options, workplace: Workplace, most: int) -> Iterator[Backend]:
    """The back end of work that has no run folder. At most `most` simulations will be started on it."""
    if options.queue_pools():
        raise InputError("only a run can submit jobs to a queue. Drop 'queue'.", ("pools",))
    with _open_workers(simulator, options, options.sized_pools(), workplace, most) as backend:
        yield backend


@contextlib.contextmanager
def open_run_backend(
    simulator: Simulator, options: Options, workplace: Workplace, folder: Path | None, ledger: Ledger
) -> Iterator[Backend]:
    """The back end of a run. Whatever its pools are now, it follows the jobs that earlier starts have left."""
    most = options.budget - ledger.spent if options.budget else 2**62
    queue_pools = options.queue_pools()
    if folder is None or not (queue_pools or ledger.jobs_in_flight()):
        with open_backend(simulator, options, workplace, max(most, 1)) as backend:
            yield backend
        return
    queue = QueueBackend(simulator, workplace, queue_pools, folder, ledger)
    other_pools = {name: pool for name, pool in options.sized_pools().items() if name not in queue_pools}
    if other_pools:
        with _open_workers(simulator, options, other_pools, workplace, max(most, 1)) as other:
            yield MixedBackend(queue, other)
    else:
        yield queue


@contextlib.contextmanager
def _open_workers(
    simulator: Simulator, options: Options, pools: Mapping[str, Pool], workplace: Workplace, most: int
) -> Iterator[Backend]:
    if options.backend == "ray":
        with open_ray(simulator, workplace, pools, options.address, options.wait_for_nodes, most) as backend:
            yield backend
        return
    try:
        if options.backend == "virtual":
            workers = options.workers or sum(pool.workers or 1 for pool in pools.values())
            yield VirtualBackend(
                simulator, workplace, workers, Durations.parse(options.durations or 1), options.seed or 0
            )
        else:
            yield InlineBackend(simulator, workplace, pools)
    finally:
        release_guards()


def require_programs(simulator: Simulator, options: Options) -> None:
    """Check for the simulator's programs here, unless they need only be on a cluster's nodes."""
    if options.backend != "ray" or not (options.queue_pools() or intended(options.address) or session.is_running()):
        simulator.require_programs()
    if options.backend == "inline" and sum(pool.workers or 1 for pool in options.sized_pools().values()) > 1:
        simulator.require_threads()
