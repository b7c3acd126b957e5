"""The owner's side of the guard process, which `guard_process.py` describes."""

import contextlib
import json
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


def _inherited() -> dict[str, str]:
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
        self._requests, self._answers = self._process.stdin, self._process.stdout
        _guards.add(self)

    def _speaks(self, seconds: float) -> bool:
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
        return not self._answers.closed and not self._speaks(0)

    def send(self, **request: Any) -> None:
        self._grace = request.get("grace", self._grace)
        with contextlib.suppress(OSError, ValueError):  # a dead guard shows as a missing answer
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()

    def share_environment(self) -> None:
        """Send it only if it has changed: decoding and sending it costs a good part of a millisecond."""
        raw = vars(os.environ).get("_data", os.environ)
        if raw != self._environment:
            self._environment = dict(raw)
            self.send(environment=_inherited())

    def answer(self, gives_up: Callable[[], bool] = bool) -> dict[str, Any]:
        while not self._speaks(_POLL_SECONDS):
            if gives_up():
                return {"cancelled": True}
        return dict(json.loads(self._answers.readline() or '{"lost": true}'))

    def close(self) -> None:
        """Have the guard end whatever it still guards, and wait until it has."""
        with contextlib.suppress(OSError, ValueError):
            self._requests.close()
            self._speaks(self._grace + _KILL_SECONDS)
        self._answers.close()


@dataclass(frozen=True, slots=True)
class Invocation:
    """A program to run. Paths are absolute."""

    argv: list[str]
    cwd: str
    env: dict[str, str]  # on top of the inherited environment
    stdin: str | None
    stdout: str
    stderr: str
    timeout: float | None
    grace: float


_idle: list[Guard] = []
_guards: weakref.WeakSet[Guard] = weakref.WeakSet()


def run_guarded(invocation: Invocation, workplace: Workplace, has_failed: Callable[[], bool] = bool) -> dict[str, Any]:
    """Run a program to its end, or cancel it once it `has_failed`.

    The answer has one of: code (and left), timed_out, error, cancelled, lost.
    """
    if not AVAILABLE:
        return run_unguarded(invocation, workplace, has_failed)
    try:
        guard = _idle.pop()
    except IndexError:
        guard = Guard(workplace)
    if not guard.alive:
        guard.close()
        return run_guarded(invocation, workplace, has_failed)
    answer: dict[str, Any] = {"lost": True}
    try:
        guard.share_environment()
        guard.send(**{name: getattr(invocation, name) for name in Invocation.__slots__})
        answer = guard.answer(lambda: workplace.is_cancelled or has_failed())
        return answer
    finally:
        if "lost" in answer or "cancelled" in answer:
            guard.close()
        else:
            _idle.append(guard)


def run_unguarded(
    invocation: Invocation, workplace: Workplace, has_failed: Callable[[], bool] = bool
) -> dict[str, Any]:
    """The best that a system without `fork` allows: kill the descendants that are still in the tree."""
    deadline = time.monotonic() + (invocation.timeout or float("inf"))
    with contextlib.ExitStack() as stack:
        try:
            child = psutil.Popen(
                invocation.argv,
                cwd=invocation.cwd,
                env=_inherited() | invocation.env,
                stdin=stack.enter_context(Path(invocation.stdin or os.devnull).open("rb")),
                stdout=stack.enter_context(Path(invocation.stdout).open("wb")),
                stderr=stack.enter_context(Path(invocation.stderr).open("wb")),
            )
        except OSError as error:
            return {"error": str(error)}
        stack.callback(_end_tree, child, invocation.grace)
        while time.monotonic() < deadline:
            if workplace.is_cancelled or has_failed():
                return {"cancelled": True}
            with contextlib.suppress(psutil.TimeoutExpired):
                return {"code": int(child.wait(_POLL_SECONDS) or 0)}
        return {"timed_out": True}


def _end_tree(root: psutil.Process, grace: float) -> None:
    with contextlib.suppress(psutil.Error):
        tree = [root, *root.children(recursive=True)]
        for end, seconds in ((psutil.Process.terminate, grace), (psutil.Process.kill, _KILL_SECONDS)):
            for process in tree:
                with contextlib.suppress(psutil.Error):
                    end(process)
            tree = psutil.wait_procs(tree, seconds)[1]


class Marker:
    """Marks the processes that Python functions start, through the environment, so that a guard can find them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._guard: Guard | None = None
        self._calls = 0
        self._sweep_due = False
        self._grace: float | None = None  # as the guard knows it

    def enter(self, workplace: Workplace, grace: float) -> Guard | None:
        """Begin a call."""
        with self._lock:
            if self._guard is None and AVAILABLE:
                self._guard, self._grace = Guard(workplace), None
            if self._guard is not None and grace != self._grace:
                self._guard.send(grace=grace)
                self._grace = grace
            if self._guard is not None and not self._calls:
                os.environ[MARK] = self._guard.token
            self._calls += 1
            return self._guard

    def leave(self) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                os.environ.pop(MARK, None)

    def sweep(self) -> None:
        """End every marked process: now or, if calls on other threads have theirs too, at the release."""
        with self._lock:
            self._sweep_due |= self._calls > 1
            if self._guard is not None and self._calls <= 1:
                self._guard.send(sweep=True)
                self._guard.answer()

    def release(self) -> None:
        with self._lock:
            guard, self._guard = self._guard, None
            if guard is not None:
                if not self._calls and not self._sweep_due:  # else a call was abandoned, and what it started must go
                    guard.send(release=True)
                guard.close()
            self._sweep_due = False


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
    Marker.__init__(marker)


in_forked_child(_disown_guards)
