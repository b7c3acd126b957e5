"""Simulations in this process: on the calling thread, or on a thread each."""

import queue
import socket
import threading
import time
from collections.abc import Mapping
from dataclasses import replace

from swarmdist.backends.base import POLL_SECONDS, Backend, Ended, cancelled, run_attempt
from swarmdist.backends.last_lines import MOST_WATCHED, last_lines
from swarmdist.backends.pools import Pool
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace
from swarmdist.record.heartbeat import Sign

_CANCEL_SECONDS = 1.0  # beyond a command's grace; a Python function cannot be ended, and is abandoned
_HOST = socket.gethostname()
_Inbox = queue.SimpleQueue[Task | None]  # of one worker; None ends it


class InlineBackend(Backend):
    """A thread per worker. That suits commands, and functions that wait or release the interpreter lock.

    A lone worker calls a function inside `wait` instead, where signals reach it.
    """

    def __init__(self, simulator: Simulator, workplace: Workplace, pools: Mapping[str, Pool]) -> None:
        super().__init__(simulator, workplace.work)
        self._workplace = workplace
        self._cancelled = threading.Event()
        self._ended: queue.SimpleQueue[tuple[int, Outcome]] = queue.SimpleQueue()
        self._running: set[int] = set()
        self._inboxes: list[_Inbox] = []
        self._idle: dict[str, list[_Inbox]] = {name: [] for name in pools}
        self._next: tuple[Task, str] | None = None  # the task and its pool, for `wait` to run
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
        cancel_event = None if self.blocks else self._cancelled
        self._workplaces = {
            name: replace(
                self._workplace,
                cancelled=cancel_event,
                cpus=pool.threads,
                is_confined=has_several or pool.cpus is not None,
            )
            for name, pool in pools.items()
        }

    def require_room(self, workers: int) -> None:
        if workers > 1:
            self.simulator.require_threads()

    def signs(self) -> dict[int, Sign]:
        attempts = sorted(self._running)[:MOST_WATCHED]
        lines = last_lines(self.work, attempts) if self.work and self.simulator.keep else {}
        return {attempt: Sign(_HOST, lines.get(attempt)) for attempt in attempts}

    def interrupt(self) -> None:
        if self._is_simulating:
            self._is_simulating = False
            raise KeyboardInterrupt

    def submit(self, task: Task, pool: str) -> None:
        self._running.add(task.id)
        if self.blocks:
            self._next = (task, pool)
            return
        inbox = self._idle[pool].pop() if self._idle[pool] else self._start_worker(pool)
        inbox.put(task)

    def _start_worker(self, pool: str) -> _Inbox:
        inbox = _Inbox()
        self._inboxes.append(inbox)
        threading.Thread(target=self._work, args=(inbox, pool), daemon=True).start()
        return inbox

    def _work(self, inbox: _Inbox, pool: str) -> None:
        """Be one worker, on a thread of its own."""
        while task := inbox.get():
            outcome = Outcome("lost", cause="its thread ended without a result")
            try:
                outcome = run_attempt(self.simulator, task, self._workplaces[pool])
                self._idle[pool].append(inbox)
            finally:
                self._ended.put((task.id, outcome))

    def wait(self) -> Ended:
        if self._next:
            return self._simulate_here(*self._next)
        try:
            arrived = [self._ended.get(timeout=POLL_SECONDS)]
        except queue.Empty:
            return []
        for _ in range(self._ended.qsize()):
            arrived.append(self._ended.get())
        ended = [(attempt, outcome) for attempt, outcome in arrived if attempt in self._running]  # not abandoned
        self._running -= {attempt for attempt, _ in ended}
        return ended

    def _simulate_here(self, task: Task, pool: str) -> Ended:
        self._is_simulating = True
        try:
            outcome = run_attempt(self.simulator, task, self._workplaces[pool])
        finally:
            self._is_simulating = False
        self._next = None
        self._running = set()
        return [(task.id, outcome)]

    def cancel(self) -> Ended:
        self._cancelled.set()
        for inbox in self._inboxes:
            inbox.put(None)
        ended: Ended = []
        deadline = time.monotonic() + self.simulator.cancel_seconds + _CANCEL_SECONDS
        while self._running and not self._next and time.monotonic() < deadline:
            ended += self.wait()
        ended += [(attempt, cancelled()) for attempt in sorted(self._running)]
        self._running = set()
        self._next = None
        return ended
