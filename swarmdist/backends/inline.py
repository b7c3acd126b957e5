"""Simulations in this process: on the calling thread with one worker, else on a thread each."""

import queue
import threading
import time
from collections.abc import Mapping
from dataclasses import replace

from swarmdist.backends.base import POLL_SECONDS, Backend, Ended, cancelled, run_attempt
from swarmdist.backends.pools import Pool
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace

_CANCEL_SECONDS = 1.0  # beyond a command's grace; a Python function cannot be ended, and is abandoned
_Inbox = queue.SimpleQueue[Task | None]  # of one worker; None ends it


class SerialBackend(Backend):
    """One simulation at a time, run inside `wait`."""

    def __init__(self, simulator: Simulator, workplace: Workplace, pool: str) -> None:
        super().__init__(simulator, workplace.work)
        self._workplace, self._slots = workplace, {pool: 1}
        self._next: Task | None = None
        self._simulating = False

    def slots(self) -> Mapping[str, int]:
        return self._slots

    def submit(self, task: Task, pool: str) -> None:
        self._next = task

    def wait(self) -> Ended:
        if self._next is None:
            return []
        task = self._next
        self._simulating = True
        try:
            outcome = run_attempt(self.simulator, task, self._workplace)
        finally:
            self._simulating = False
        self._next = None
        return [(task.id, outcome)]

    def interrupt(self) -> None:
        if self._simulating:
            self._simulating = False
            raise KeyboardInterrupt

    def cancel(self) -> Ended:
        pending, self._next = self._next, None
        return [(pending.id, cancelled())] if pending else []


class ThreadBackend(Backend):
    """A thread per worker. Suits commands, and functions that wait or release the interpreter lock."""

    def __init__(self, simulator: Simulator, workplace: Workplace, pools: Mapping[str, Pool]) -> None:
        super().__init__(simulator, workplace.work)
        self._cancelled = threading.Event()
        self._workplaces = {
            name: replace(workplace, cancelled=self._cancelled, cpus=p._threads) for name, p in pools.items()
        }
        self._slots = {name: pool.workers or 1 for name, pool in pools.items()}
        self._ended: queue.SimpleQueue[tuple[int, Outcome]] = queue.SimpleQueue()
        self._running: set[int] = set()
        self._idle: dict[str, list[_Inbox]] = {name: [] for name in pools}
        self._inboxes: list[_Inbox] = []

    def slots(self) -> Mapping[str, int]:
        return self._slots

    def submit(self, task: Task, pool: str) -> None:
        self._running.add(task.id)
        if not self._idle[pool]:
            self._inboxes.append(inbox := _Inbox())
            self._idle[pool].append(inbox)
            threading.Thread(target=self._work, args=(inbox, pool), daemon=True).start()
        self._idle[pool].pop().put(task)

    def _work(self, inbox: _Inbox, pool: str) -> None:
        while task := inbox.get():
            outcome = Outcome("lost", cause="its thread ended without a result")
            try:
                outcome = run_attempt(self.simulator, task, self._workplaces[pool])
                self._idle[pool].append(inbox)
            finally:
                self._ended.put((task.id, outcome))

    def wait(self) -> Ended:
        try:
            ended = [self._ended.get(timeout=POLL_SECONDS)]
        except queue.Empty:
            return []
        ended += [self._ended.get() for _ in range(self._ended.qsize())]
        ended = [(attempt, outcome) for attempt, outcome in ended if attempt in self._running]
        self._running -= {attempt for attempt, _ in ended}
        return ended

    def cancel(self) -> Ended:
        self._cancelled.set()
        for inbox in self._inboxes:
            inbox.put(None)
        ended, deadline = [], time.monotonic() + self.simulator.cancel_seconds + _CANCEL_SECONDS
        while self._running and time.monotonic() < deadline:
            ended += self.wait()
        abandoned, self._running = self._running, set()
        return ended + [(attempt, cancelled()) for attempt in sorted(abandoned)]
