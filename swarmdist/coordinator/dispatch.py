"""The loop's books on its workers: how many slots there are, and which attempts fill them."""

from collections import defaultdict, deque
from collections.abc import Mapping

from swarmdist.backends.base import Backend, Ended, cancelled
from swarmdist.coordinator.jobs import Job, Trial
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.unfinished import Unfinished
from swarmdist.record.journal import Event
from swarmdist.record.simulation import Simulation

_MOST_UNSENT = 16  # starts that share a sync of the journal


class Slots:
    """The slots of each pool. They follow nodes as those come and go, and the number of workers that is wanted."""

    def __init__(self, recorder: Recorder, backend: Backend, options: Options) -> None:
        self.by_pool: dict[str, int] = {}
        self._recorder = recorder
        self._backend = backend
        self._options = options
        self._wanted = options.workers  # as the back end knows them. 0 is a pause, and None is no cap
        self._offered: Mapping[str, int] | None = None  # by the back end, when `by_pool` was worked out
        self._total = 0
        self._served_at = recorder.time  # when there last was a slot, or none was wanted

    def is_outdated(self) -> bool:
        """Whether another number of workers has been set since the last `update`."""
        return bool(self._wanted != self._recorder.ledger.options["workers"])

    def update(self) -> int:
        """Record any change of the slots, and return their total."""
        if self.is_outdated():
            self._resize(self._recorder.ledger.options["workers"])
        offered = self._backend.slots()
        if offered != self._offered:
            self._take_up(offered)
        if self._total or self._wanted == 0:
            self._served_at = self._recorder.time
        return self._total

    def has_waited_too_long(self) -> bool:
        """Whether no node has served any pool for longer than `wait_for_nodes`."""
        return self._recorder.time - self._served_at > self._options.wait_for_nodes

    def _resize(self, wanted: int | None) -> None:
        self._wanted = wanted
        self._offered = None
        pools = self._options.model_copy(update={"workers": wanted}).sized_pools() if wanted else {}
        self._backend.resize(pools)

    def _take_up(self, offered: Mapping[str, int]) -> None:
        """Use the slots that are offered. Any beyond those wanted are taken from the largest pools."""
        slots = dict(offered)
        while self._wanted is not None and sum(slots.values()) > self._wanted:
            largest = max(slots, key=lambda pool: slots[pool])
            slots[largest] -= 1
        self._offered = dict(offered)
        self.by_pool = slots
        self._total = sum(slots.values())
        self._recorder.record("slots", slots=slots)
        self._recorder.screen.context.workers = max(1, self._total)


class Dispatcher:
    """Hands attempts to the back end, each only once its start is safe in the journal."""

    def __init__(self, recorder: Recorder, backend: Backend) -> None:
        self.in_flight: dict[int, Job] = {}  # by attempt, including those that are not sent yet
        self.busy: defaultdict[str, int] = defaultdict(int)  # how many of them each pool has
        self.crowded: set[int] = set()  # the attempts that have run beside another
        self._recorder = recorder
        self._backend = backend
        self._unsent: deque[Job] = deque()
        self._first_attempt = len(recorder.ledger.simulations) + 1
        self._unfinished = Unfinished(recorder.ledger, backend.simulator)

    def start(self, trial: Trial, pool: str, node: str | None, may_wait: bool) -> None:
        """Record an attempt. If it `may_wait`, it is submitted by the next `send`, and shares that sync."""
        fields: Event = {}
        checkpoint = None
        if earlier := self._unfinished.take(trial):
            fields["follows"] = earlier[-1].id
            checkpoint = self._backend.checkpoint(earlier)
        if checkpoint:
            fields["restarted"] = True
        if queue := self._backend.queue_of(pool):
            fields["queue"] = queue
        job = Job(self._recorder.start(trial, pool, **fields), trial, pool, node, checkpoint)
        self.take_up(job)
        self._unsent.append(job)
        if not may_wait or len(self._unsent) >= _MOST_UNSENT:
            self.send()

    def take_up(self, job: Job) -> None:
        """Give a slot to an attempt that the journal has, from this start or from an earlier."""
        if self.in_flight:  # if there are several, they are known to be crowded
            self.crowded |= {job.id, next(iter(self.in_flight))}
        self.in_flight[job.id] = job
        self.busy[job.pool] += 1

    def send(self) -> None:
        """Make the journal durable, and only then submit the attempts that wait."""
        self._recorder.sync()
        while self._unsent:
            job = self._unsent.popleft()
            if job.node:
                self._backend.submit_to(job.node, job.task, job.pool)
            else:
                self._backend.submit(job.task, job.pool)
        self.record_job_ids()

    def record_job_ids(self) -> None:
        for attempt, job_id in self._backend.take_job_ids().items():
            self._recorder.record("queued", id=attempt, job=job_id)
            self._recorder.flush()

    def new_checkpoints(self) -> list[int]:
        """The attempts of this start that wait to be taken up, and have got further than those before them."""
        ledger, backend = self._recorder.ledger, self._backend
        found = []
        for ended in self._unfinished.waiting:
            if ended.id >= self._first_attempt and backend.has_advanced(ledger.attempts_until(ended)):
                found.append(ended.id)
        return sorted(found)

    def note_end(self, ended: Simulation) -> None:
        self._unfinished.note(ended)

    def take_back(self, attempt: int) -> Job:
        """Free the slot of an attempt that has ended, and return its job."""
        job = self.in_flight.pop(attempt)
        self.busy[job.pool] -= 1
        return job

    def cancel(self, may_leave_jobs: bool) -> Ended:
        """End the attempts that have been started, and return their outcomes. Jobs in a queue may be left to run."""
        ended = self._backend.leave() if may_leave_jobs else self._backend.cancel()
        self.record_job_ids()
        return ended + [(job.id, cancelled()) for job in self._unsent]
