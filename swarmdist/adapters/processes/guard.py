"""The owner's side of the guard process, which `guard_process.py` describes."""

import contextlib
import json
import math
import os
import selectors
import subprocess
import sys
import threading
import time
import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from swarmdist.adapters.processes.forks import in_forked_child
from swarmdist.problem.simulator import Workplace

AVAILABLE = hasattr(os, "fork")
MARK = "SWARMDIST_GUARD"
_POLL_SECONDS = 0.1
_KILL_SECONDS = 5.0  # to wait for a guard, beyond the grace that it gives

# How a program ended. It has one of the keys: code (with left), timed_out, error, cancelled, terminated, lost.
Answer = dict[str, Any]


def _inherited() -> dict[str, str]:
    """Return the environment that a simulator's programs get from this process."""
    return {name: value for name, value in os.environ.items() if name != "RAY_AUTH_TOKEN"}


class Guard:
    """One guard process. It serves one request at a time, and is kept for the next."""

    def __init__(self, workplace: Workplace) -> None:
        self.token = uuid.uuid4().hex
        self._grace = 0.0
        self._environment: dict[Any, Any] | None = None  # as the guard last heard it
        watched = [str(pid) for pid in (os.getpid(), workplace.worker_of) if pid]
        script = Path(__file__).with_name("guard_process.py")
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", script, f"{MARK}={self.token}", *watched],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=script.anchor,
            start_new_session=True,
        )
        self._process.wait()  # only the first half of its double fork
        assert self._process.stdin and self._process.stdout
        self._requests = self._process.stdin
        self._answers = self._process.stdout
        _guards.add(self)

    def _is_readable(self, seconds: float) -> bool:
        """Wait for an answer, or for the guard's exit. Returns whether either has come."""
        with selectors.PollSelector() as selector:  # select() takes no descriptor above 1023
            selector.register(self._answers, selectors.EVENT_READ)
            return bool(selector.select(min(seconds, 1e6)))  # poll() counts milliseconds in 32 bits

    def disown(self) -> None:
        """In a forked child: let go of the pipes, whose closing tells the guard that its owner is done."""
        with Path(os.devnull).open("r+b") as nothing:
            for stream in (self._requests, self._answers):
                if not stream.closed:
                    os.dup2(nothing.fileno(), stream.fileno(), inheritable=False)

    @property
    def alive(self) -> bool:
        """Whether an idle guard is still there. Its pipe becomes readable only when it exits."""
        return not self._answers.closed and not self._is_readable(0)

    def send(self, **request: Any) -> None:
        self._grace = request.get("grace", self._grace)
        with contextlib.suppress(OSError, ValueError):  # a dead guard shows as a missing answer
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()

    def share_environment(self) -> None:
        """Send this process's environment, if it has changed. Decoding it costs a good part of a millisecond."""
        raw = vars(os.environ).get("_data", os.environ)  # as bytes, where Python has them so
        if raw != self._environment:
            self._environment = dict(raw)
            self.send(environment=_inherited())

    def answer(self, gives_up: Callable[[], bool] = lambda: False) -> Answer:
        """Wait for the answer to the last request, asking `gives_up` now and then whether to go on."""
        while not self._is_readable(_POLL_SECONDS):
            if gives_up():
                return {"cancelled": True}
        line = self._answers.readline()
        if not line:
            return {"lost": True}
        return dict(json.loads(line))

    def close(self) -> None:
        """Have the guard end whatever it still guards, and wait until it has."""
        with contextlib.suppress(OSError, ValueError):
            self._requests.close()
            self._is_readable(self._grace + _KILL_SECONDS)
        self._answers.close()


@dataclass(frozen=True, slots=True)
class Invocation:
    """A program to run. Paths are absolute."""

    argv: list[str]
    cwd: str
    env: dict[str, str | None]  # on top of the inherited environment. None removes a variable
    stdin: str | None
    stdout: str
    stderr: str
    timeout: float | None
    grace: float
    jobs: str  # the file in which the wrapper of sbatch notes the jobs that it submits


_idle: list[Guard] = []
_guards: weakref.WeakSet[Guard] = weakref.WeakSet()


def run_guarded(invocation: Invocation, workplace: Workplace, has_failed: Callable[[], bool]) -> Answer:
    """Run a program to its end, or cancel it once it `has_failed` or the run is cancelled."""

    def gives_up() -> bool:
        return workplace.is_cancelled or has_failed()

    if not AVAILABLE:
        return _run_unguarded(invocation, gives_up)
    guard = _take_guard(workplace)
    answer: Answer = {"lost": True}
    try:
        guard.share_environment()
        guard.send(**{name: getattr(invocation, name) for name in Invocation.__slots__})
        answer = guard.answer(gives_up)
        return answer
    finally:
        if answer.keys() & {"lost", "cancelled", "terminated"}:
            guard.close()
        else:
            _idle.append(guard)


def _take_guard(workplace: Workplace) -> Guard:
    """Return an idle guard that is still alive, or else a new one."""
    while True:
        try:
            guard = _idle.pop()
        except IndexError:  # asking first would not do: another thread may take the last one meanwhile
            return Guard(workplace)
        if guard.alive:
            return guard
        guard.close()


def _run_unguarded(invocation: Invocation, gives_up: Callable[[], bool]) -> Answer:
    """Run a program on a system without `fork`. Only the descendants that are still in its tree can be ended."""
    deadline = time.monotonic() + (invocation.timeout or math.inf)
    with contextlib.ExitStack() as stack:
        try:
            child = psutil.Popen(
                invocation.argv,
                cwd=invocation.cwd,
                env={name: text for name, text in (_inherited() | invocation.env).items() if text is not None},
                stdin=stack.enter_context(Path(invocation.stdin or os.devnull).open("rb")),
                stdout=stack.enter_context(Path(invocation.stdout).open("wb")),
                stderr=stack.enter_context(Path(invocation.stderr).open("wb")),
            )
        except OSError as error:
            return {"error": str(error)}
        stack.callback(_end_tree, child, invocation.grace)
        while time.monotonic() < deadline:
            if gives_up():
                return {"cancelled": True}
            with contextlib.suppress(psutil.TimeoutExpired):
                return {"code": int(child.wait(_POLL_SECONDS) or 0)}
        return {"timed_out": True}


def _end_tree(root: psutil.Process, grace: float) -> None:
    """Ask a process and its descendants to end, and kill those that outlast the grace."""
    with contextlib.suppress(psutil.Error):
        tree = [root, *root.children(recursive=True)]
        for process in tree:
            with contextlib.suppress(psutil.Error):
                process.terminate()
        _, survivors = psutil.wait_procs(tree, grace)
        for process in survivors:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(survivors, _KILL_SECONDS)


class Marker:
    """Marks the processes that Python functions start, through the environment, so that a guard can find them."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Start afresh, without a word to the guard. A forked child does so."""
        self._lock = threading.Lock()
        self._guard: Guard | None = None
        self._calls = 0  # that are running
        self._is_sweep_due = False
        self._grace: float | None = None  # as the guard knows it

    def enter(self, workplace: Workplace, grace: float) -> Guard | None:
        """Begin a call, and return the guard that watches over it."""
        with self._lock:
            if self._guard is None and AVAILABLE:
                self._guard = Guard(workplace)
                self._grace = None
            if self._guard is not None:
                if grace != self._grace:
                    self._guard.send(grace=grace)
                    self._grace = grace
                if not self._calls:
                    os.environ[MARK] = self._guard.token
            self._calls += 1
            return self._guard

    def leave(self) -> None:
        """End a call."""
        with self._lock:
            self._calls -= 1
            if not self._calls:
                os.environ.pop(MARK, None)

    def sweep(self) -> None:
        """End every marked process: now or, if calls on other threads have theirs too, at the release."""
        with self._lock:
            if self._calls > 1:
                self._is_sweep_due = True
            elif self._guard is not None:
                self._guard.send(sweep=True)
                self._guard.answer()

    def release(self) -> None:
        """End the guard. It spares the marked processes, unless a call that started some was abandoned."""
        with self._lock:
            guard = self._guard
            self._guard = None
            if guard is not None:
                if not self._calls and not self._is_sweep_due:
                    guard.send(release=True)
                guard.close()
            self._is_sweep_due = False


marker = Marker()


def release_guards() -> None:
    """End this process's guards, once a run no longer needs them."""
    marker.release()
    while _idle:
        _idle.pop().close()


def _disown_guards() -> None:
    for guard in _guards:
        guard.disown()
    _idle.clear()
    marker.reset()


in_forked_child(_disown_guards)
