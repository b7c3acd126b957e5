"""A run that has jobs in a queue, and other pools beside them."""

from collections.abc import Collection, Mapping, Sequence

from swarmdist.backends.base import Backend, Ended, Fate
from swarmdist.backends.pools import Pool
from swarmdist.backends.queue.backend import QueueBackend
from swarmdist.problem.simulator import Checkpoint, Task
from swarmdist.record.heartbeat import Sign
from swarmdist.record.simulation import Simulation


class MixedBackend(Backend):
    """Each attempt goes to the back end of its pool. Work folders and the clock are the other's matter."""

    def __init__(self, queue: QueueBackend, other: Backend) -> None:
        super().__init__(other.simulator, other.work)
        self._queue = queue
        self._other = other
        self.has_real_clock = other.has_real_clock
        self.blocks = other.blocks
        self.held = other.held
        self.warnings = queue.warnings = other.warnings

    def slots(self) -> Mapping[str, int]:
        return {**self._other.slots(), **self._queue.slots()}

    def resize(self, pools: Mapping[str, Pool]) -> None:
        self._queue.resize({name: pool for name, pool in pools.items() if self.queue_of(name)})
        self._other.resize({name: pool for name, pool in pools.items() if not self.queue_of(name)})

    def require_room(self, workers: int) -> None:
        self._other.require_room(workers)

    def queue_of(self, pool: str) -> str | None:
        return self._queue.queue_of(pool)

    def take_job_ids(self) -> dict[int, str]:
        return self._queue.take_job_ids()

    def checkpoint(self, earlier: Sequence[Simulation]) -> Checkpoint | None:
        return self._other.checkpoint(earlier)

    def submit(self, task: Task, pool: str) -> None:
        backend = self._queue if self.queue_of(pool) else self._other
        backend.submit(task, pool)

    def submit_to(self, node: str, task: Task, pool: str) -> None:
        self._other.submit_to(node, task, pool)

    def nodes(self) -> Collection[str]:
        return self._other.nodes()

    def avoid(self, nodes: Collection[str]) -> None:
        self._other.avoid(nodes)

    def now(self) -> float:
        return self._other.now()

    def signs(self) -> dict[int, Sign]:
        return self._queue.signs() | self._other.signs()

    def wait(self) -> Ended:
        ended = self._queue.collect() or self._other.wait()
        self.head_lost = self._other.head_lost
        self.is_stalled = self._other.is_stalled
        return ended

    def cancel_one(self, attempt: int) -> None:
        self._queue.cancel_one(attempt)
        self._other.cancel_one(attempt)

    def cancel(self) -> Ended:
        return self._other.cancel() + self._queue.cancel()

    def leave(self) -> Ended:
        return self._other.leave() + self._queue.leave()

    def interrupt(self) -> None:
        self._other.interrupt()

    def settle(self, attempt: int, fate: Fate) -> None:
        self._other.settle(attempt, fate)

    def gather_folders(self) -> None:
        self._other.gather_folders()
