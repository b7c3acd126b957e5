"""The event loop. It refills each slot as it frees: there is no generation barrier."""

import contextlib
import math
import threading
from collections import Counter, deque
from collections.abc import Callable

from swarmdist.backends import disk
from swarmdist.backends.base import Backend, Ended, cancelled
from swarmdist.coordinator.faults.bad_nodes import BadNodes
from swarmdist.coordinator.faults.outages import Outages
from swarmdist.coordinator.faults.retries import may_retry
from swarmdist.coordinator.jobs import Job, Trial
from swarmdist.coordinator.kept_folders import KeptFolders
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.pacing import Pacing
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.signals import interrupt_main_thread
from swarmdist.coordinator.steering import Steering
from swarmdist.coordinator.stops import Stops
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Outcome

_MOST_UNSENT = 16  # starts that share a sync of the journal


class Loop:
    def __init__(
        self,
        recorder: Recorder,
        backend: Backend,
        options: Options,
        stops: Stops,
        steering: Steering | None,
        outages: Outages,
        on_turn: Callable[[], None] | None,
        on_result: Callable[[], None],
    ) -> None:
        self._on_result = on_result
        self._recorder, self._backend, self._options, self._on_turn = recorder, backend, options, on_turn
        self._stops, self._steering, self._thread = stops, steering, threading.current_thread()
        self._pace, self._bad_nodes, self._outages = Pacing(), BadNodes(backend), outages
        self._origin = backend.now() - recorder.time
        self._flying: dict[int, Job] = {}
        self._unsent: deque[Job] = deque()
        self._busy: Counter[str] = Counter()
        self._retries: deque[Trial] = deque()
        self._folders = KeptFolders(backend, recorder.ledger)
        self._disk_faults: dict[str | None, tuple[str, int]] = {}  # by node: the last, and the last attempt by then
        self._offered: object = None
        self._wanted = options.workers  # as the back end knows them
        self._slots: dict[str, int] = {}
        self._served_at = recorder.time
        self._interrupted = False
        self._halt: str | None = None

    def interrupt(self) -> None:
        """Stop as soon as possible. Safe in a signal handler."""
        self._interrupted = self._recorder.ledger.is_stopping != "now"
        self._backend.interrupt()

    def run(self) -> str:
        """Run until there is a reason to stop, and return it."""
        try:
            return self._run_and_settle()
        finally:
            self._backend.gather_folders()
            self._recorder.held_folders = self._backend.held
            self._recorder.warn(self._backend.warnings)

    def _run_and_settle(self) -> str:
        self._recorder.warn(self._backend.warnings)
        self._recorder.update_verdicts()
        for member in self._folders.lacking():
            self._recorder.screen.queue_design(member.x)
        try:
            with self._steering.attended(self._stand_in) if self._steering else contextlib.nullcontext():
                reason = self._turn_until_done()
        except KeyboardInterrupt:
            self._interrupted = True
            reason = "stopped" if self._recorder.ledger.is_stopping == "now" else "interrupted"
        finally:
            for attempt, outcome in [*self._backend.cancel(), *((job.id, cancelled()) for job in self._unsent)]:
                if attempt in self._flying:
                    self._finish(attempt, outcome)
            self._recorder.excused += self._bad_nodes.unjudged()
            self._settle()
        if self._halt:
            raise InputError(self._halt)
        if reason != "target":  # that is met by the estimate that stands
            self._recorder.update_verdicts(at_once=True)
        self._folders.close()
        self._settle()
        return self._stops.final(reason)

    def _turn_until_done(self) -> str:
        while not (reason := self._urgent()):
            reason = self._refill()
            self._send()
            self._settle()
            if self._take_verdicts(idle=bool(reason) and not self._flying) and not self._flying:
                continue
            if reason and not self._flying and not self._urgent():
                break
            if self._on_turn:
                self._on_turn()
            if not self._urgent():
                for attempt, outcome in self._wait():
                    self._finish(attempt, outcome)
                self._recorder.warn(self._backend.warnings)
                self._recorder.flush()  # the next start syncs
                if self._halt:
                    raise InputError(self._halt)
            self._attend()
        return reason

    def _wait(self) -> Ended:
        with self._steering.away() if self._steering else contextlib.nullcontext():
            return self._backend.wait()

    def _attend(self) -> None:
        if self._steering:
            self._tick()
            self._steering.attend()

    def _stand_in(self) -> None:
        """On another thread, while this one simulates. Only a signal can cut that short."""
        was_stopping = self._recorder.ledger.is_stopping == "now"
        self._attend()
        if self._recorder.ledger.is_stopping == "now" and not was_stopping and self._thread is threading.main_thread():
            interrupt_main_thread()

    def _settle(self) -> None:
        """Make the results so far durable, and only then let go of their folders."""
        self._recorder.sync()
        self._folders.settle()

    def _tick(self) -> float:
        self._recorder.time = round(self._backend.now() - self._origin, 6)
        return self._recorder.time

    def _urgent(self) -> str | None:
        if self._interrupted or self._backend.head_lost:
            return "interrupted" if self._interrupted else "head_lost"
        return self._stops.at_once(self._tick())

    def _refill(self) -> str | None:
        """Start a simulation in every free slot. Returns why one stays free."""
        recorder = self._recorder
        workers = self._count_slots()
        if workers or self._wanted == 0:
            self._served_at = recorder.time
        elif recorder.time - self._served_at > self._options.wait_for_nodes:
            return "no_workers"
        is_late = False
        for pool, slots in self._slots.items():
            while self._busy[pool] < slots and len(self._flying) < workers:
                if reason := self._stops.no_more():
                    return reason
                if (room := self._stops.room(recorder.time, pool)) < 1:
                    is_late = True
                    break
                recorder.screen.budget, recorder.screen.room = self._stops.budget, room * workers
                trial = self._retries.popleft() if self._retries else self._ask(workers)
                if trial is None:
                    return recorder.screen.halt
                self._start(trial, pool)
                if workers > 1:
                    self._attend()
                    if self._urgent() or self._wanted != recorder.ledger.options["workers"]:
                        return None
        return "time_limit" if is_late else None if workers else self._stops.no_more()

    def _start(self, trial: Trial, pool: str) -> None:
        # A node that was set aside is tried in the turn of another, so that caps on workers hold.
        node, pool = (None if trial.tried_elsewhere else self._bad_nodes.due()) or (None, pool)
        job = Job(self._recorder.start(trial, pool), trial, pool, node)
        self._flying[job.id] = job
        self._busy[pool] += 1
        self._unsent.append(job)
        if not self._pace.quick or len(self._unsent) >= _MOST_UNSENT:
            self._send()

    def _send(self) -> None:
        """Make the starts so far durable, and only then submit them."""
        self._recorder.sync()
        while self._unsent:
            job = self._unsent.popleft()
            if job.node:
                self._backend.submit_to(job.node, job.task, job.pool)
            else:
                self._backend.submit(job.task, job.pool)

    def _count_slots(self) -> int:
        """Follow nodes as they come and go, and the workers that are wanted."""
        if (wanted := self._recorder.ledger.options["workers"]) != self._wanted:
            self._wanted, self._offered = wanted, None
            self._backend.resize(self._options.model_copy(update={"workers": wanted}).sized_pools() if wanted else {})
        offered = self._backend.slots()
        if offered != self._offered:
            self._offered, self._slots = dict(offered), dict(offered)
            while sum(self._slots.values()) > (math.inf if wanted is None else wanted):
                self._slots[max(self._slots, key=self._slots.__getitem__)] -= 1
            self._recorder.record("slots", slots=self._slots)
            self._recorder.screen.context.workers = max(1, sum(self._slots.values()))
        return sum(self._slots.values())

    def _ask(self, workers: int) -> Trial | None:
        recorder, before = self._recorder, self._recorder.time
        recorder.screen.context.hurry = self._pace.hurry(workers)
        trial = recorder.screen.ask(recorder.ledger.started, self._urgent)
        self._pace.proposed(self._tick() - before, workers - len(self._flying))
        return trial

    def _finish(self, attempt: int, outcome: Outcome) -> None:
        recorder, job = self._recorder, self._flying.pop(attempt)
        trial = job.trial
        self._busy[job.pool] -= 1
        if self._interrupted and outcome.status in ("failed", "lost"):
            outcome = cancelled()  # the signal that stopped this run may well have killed the simulator too
        self._halt = self._halt or outcome.halt
        self._tick()
        if outcome.disk_fault:
            self._disk_faults[outcome.node_id] = outcome.disk_fault, len(recorder.ledger.simulations)
        fault, last_touched = self._disk_faults.get(outcome.node_id, ("", 0))
        if attempt <= last_touched and outcome.status != "cancelled":
            self._void(job, disk.spoilt(fault, outcome))
            return
        found = recorder.finish(attempt, trial, outcome)
        self._pace.simulated(outcome.seconds)
        if not outcome.is_folder_foreign:
            self._folders.note(recorder.ledger.simulations[attempt - 1])
        if outcome.status == "cancelled" or outcome.is_cut_short:
            return
        self._bad_nodes.note(job, outcome)
        self._take_verdicts()
        if found is not None:
            self._stops.count(outcome)
            recorder.screen.tell(trial, found, outcome.outputs)
            self._outages.note(trial, None)
            self._on_result()
            recorder.update_verdicts()

    def _void(self, job: Job, outcome: Outcome) -> None:
        """Lose an attempt that ran while its disk failed. Its design is tried on another node, or in the next start."""
        work = self._backend.work
        shared = work and disk.fault_of(work.parent)
        self._backend.settle(job.id, "delete")  # the journal may need the room
        self._recorder.excused.append(job.id)
        self._recorder.finish(job.id, job.trial, outcome)
        if not self._halt and (shared or not self._bad_nodes.condemn(job, outcome)):
            where = f"node {outcome.node}" if outcome.node and not shared else work.parent if work else "the disk"
            self._halt = (
                f"{where}: simulation {job.id} could not write its files ({outcome.disk_fault}). No result that this "
                "may have touched was kept. Make room, then run the same command again to continue."
            )

    def _take_verdicts(self, idle: bool | None = None) -> bool:
        """Act on the failures that have been put down to a design or to a node. Returns whether there were any."""
        nodes, recorder = self._bad_nodes, self._recorder
        if idle is not None:
            nodes.settle(idle)
        if not (nodes.confirmed or nodes.retries or nodes.excused):
            return False
        recorder.excused += nodes.excused
        recorder.warn(nodes.notices)
        self._retries.extendleft(reversed(nodes.retries))
        for own in (nodes.excused, nodes.notices, nodes.retries):
            own.clear()
        while nodes.confirmed:
            failure = nodes.confirmed.popleft()
            trial, outcome = failure.job.trial, failure.outcome
            self._stops.count(outcome)
            if may_retry(self._backend.simulator, outcome.status, trial.attempts):
                self._retries.append(trial)
            else:
                recorder.screen.tell(trial, None)
                if not outcome.declined:
                    self._outages.note(trial, outcome.cause or "")
        return True
