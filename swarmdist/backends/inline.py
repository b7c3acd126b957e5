"""Simulations in this process: on the calling thread, or on a thread each."""

import queue
import socket
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace

from swarmdist.backends.attempts import Phase, run_attempt
from swarmdist.backends.base import POLL_SECONDS, WAITING_FOR_SEAT, Backend, Ended, cancelled
from swarmdist.backends.last_lines import MOST_WATCHED, LastLines, last_lines
from swarmdist.backends.pools import Pool
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace
from swarmdist.record.heartbeat import Sign

_CANCEL_SECONDS = 1.0  # beyond a command's grace; a Python function cannot be ended, and is abandoned
_HOST = socket.gethostname()


@dataclass(slots=True)
class _Attempt:
    task: Task
    workplace: Workplace
    is_waiting: bool = False  # for a licence seat
    is_given_up: bool = False

    def run(self, simulator: Simulator) -> Outcome:
        return run_attempt(simulator, self.task, self.workplace, self._enter)

    def _enter(self, phase: Phase) -> None:
        self.is_waiting = phase.is_waiting

    def give_up(self) -> None:
        self.is_given_up = True
        if self.workplace.cancelled:
            self.workplace.cancelled.set()


_Inbox = queue.SimpleQueue[_Attempt | None]  # of one worker; None ends it


class InlineBackend(Backend):
    """A thread per worker. That suits commands, and functions that wait or release the interpreter lock.

    A lone worker calls a function inside `wait` instead, where signals reach it.
    """

    def __init__(self, simulator: Simulator, workplace: Workplace, pools: Mapping[str, Pool]) -> None:
        super().__init__(simulator, workplace.work)
        self._workplace = workplace
        self._ended: queue.SimpleQueue[tuple[int, Outcome]] = queue.SimpleQueue()
        self._running: dict[int, _Attempt] = {}
        self._lines = LastLines()
        self._inboxes: list[_Inbox] = []
        self._idle: dict[str, list[_Inbox]] = {name: [] for name in pools}
        self._next: _Attempt | None = None  # for `wait` to run
        self._is_simulating = False  # inside `wait`
        self._slots: dict[str, int] = {}
        self._workplaces: dict[str, Workplace] = {}  # by pool
        self.blocks = simulator.in_process or not simulator.keep
        self.resize(pools)

    def slots(self) -> Mapping[str, int]:
        return self._slots

    def resize(self, pools: Mapping[str, Pool]) -> None:
        if not pools:
            return
        self._slots = {name: pool.workers or 1 for name, pool in pools.items()}
        has_several = sum(self._slots.values()) > 1
        if has_several:
            self.blocks = False
        self._workplaces = {
            name: replace(
                self._workplace,
                cpus=pool.threads,
                is_confined=has_several or pool.cpus is not None,
                scratch=pool.scratch,
            )
            for name, pool in pools.items()
        }

    def require_room(self, workers: int) -> None:
        if workers > 1:
            self.simulator.require_threads()

    def signs(self) -> dict[int, Sign]:
        oldest = sorted(self._running.copy().items())[:MOST_WATCHED]
        if self.work and self.simulator.keep:
            self._lines.note(last_lines(self.work, self._lines.due([number for number, _ in oldest])))
        return {
            number: Sign(_HOST, WAITING_FOR_SEAT if attempt.is_waiting else self._lines.of(number))
            for number, attempt in oldest
        }

    def interrupt(self) -> None:
        if self._is_simulating:
            self._is_simulating = False
            raise KeyboardInterrupt

    def submit(self, task: Task, pool: str) -> None:
        if self.blocks:
            self._running[task.id] = self._next = _Attempt(task, self._workplaces[pool])
            return
        attempt = _Attempt(task, replace(self._workplaces[pool], cancelled=threading.Event()))
        self._running[task.id] = attempt
        inbox = self._idle[pool].pop() if self._idle[pool] else self._start_worker(pool)
        inbox.put(attempt)

    def _start_worker(self, pool: str) -> _Inbox:
        inbox = _Inbox()
        self._inboxes.append(inbox)
        threading.Thread(target=self._work, args=(inbox, pool), daemon=True).start()
        return inbox

    def _work(self, inbox: _Inbox, pool: str) -> None:
        """Be one worker, on a thread of its own."""
        while attempt := inbox.get():
            outcome = Outcome("lost", cause="its thread ended without a result")
            try:
                outcome = attempt.run(self.simulator)
                self._idle[pool].append(inbox)
            finally:
                self._ended.put((attempt.task.id, outcome))

    def wait(self) -> Ended:
        if self._next:
            return self._simulate_here(self._next)
        try:
            arrived = [self._ended.get(timeout=POLL_SECONDS)]
        except queue.Empty:
            return []
        for _ in range(self._ended.qsize()):
            arrived.append(self._ended.get())
        return [(number, outcome) for number, outcome in arrived if self._running.pop(number, None)]  # not abandoned

    def _simulate_here(self, attempt: _Attempt) -> Ended:
        self._is_simulating = True
        try:
            outcome = cancelled() if attempt.is_given_up else attempt.run(self.simulator)
        except KeyboardInterrupt:
            if not attempt.is_given_up:
                raise
            outcome = cancelled()
        finally:
            self._is_simulating = False
        self._next = None
        self._running = {}
        return [(attempt.task.id, outcome)]

    def cancel_one(self, attempt: int) -> None:
        running = self._running.get(attempt)
        if running is None:  # it has ended just now
            return
        running.give_up()
        if self.simulator.in_process and running is not self._next:
            self._ended.put((attempt, cancelled()))

    def cancel(self) -> Ended:
        for attempt in self._running.values():
            attempt.give_up()
        for inbox in self._inboxes:
            inbox.put(None)
        ended: Ended = []
        deadline = self.now() + self.simulator.cancel_seconds + _CANCEL_SECONDS
        while self._running and not self._next and self.now() < deadline:
            ended += self.wait()
        ended += [(attempt, cancelled()) for attempt in sorted(self._running)]
        self._running = {}
        self._next = None
        return ended
