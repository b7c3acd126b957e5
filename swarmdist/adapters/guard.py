"""The owner's side of the guard process, which `warden.py` describes."""

import contextlib
import json
import os
import select
import subprocess
import sys
import threading
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from swarmdist.problem.simulator import Site

AVAILABLE = hasattr(os, "fork")
MARK = "SWARMDIST_GUARD"
_POLL_SECONDS = 0.1


class Guard:
    """One guard process. It serves one request at a time, and is kept for the next."""

    def __init__(self, site: Site) -> None:
        self.token = uuid.uuid4().hex
        watched = [str(pid) for pid in (os.getpid(), site.worker_of) if pid]
        script = Path(__file__).with_name("warden.py")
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

    @property
    def alive(self) -> bool:
        return not self._answers.closed and not select.select([self._answers], [], [], 0)[0]

    def send(self, **request: Any) -> None:
        with contextlib.suppress(OSError, ValueError):  # a dead guard shows as a missing answer
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()

    def answer(self, cancelled: threading.Event | None = None) -> dict[str, Any]:
        while not select.select([self._answers], [], [], _POLL_SECONDS)[0]:
            if cancelled is not None and cancelled.is_set():
                return {"cancelled": True}
        return dict(json.loads(self._answers.readline() or '{"lost": true}'))

    def close(self) -> None:
        """Have the guard kill whatever it still guards, and wait until it has."""
        with contextlib.suppress(OSError, ValueError):
            self._requests.close()
            select.select([self._answers], [], [], 5.0)
        self._answers.close()


@dataclass(frozen=True, slots=True)
class Invocation:
    """A program to run. Paths are absolute."""

    argv: list[str]
    cwd: str
    env: dict[str, str]
    stdin: str | None
    stdout: str
    stderr: str
    timeout: float | None


_idle: list[Guard] = []


def run_guarded(invocation: Invocation, site: Site) -> dict[str, Any]:
    """Run a program to its end. The answer has one of: code, timed_out, error, cancelled, lost."""
    if not AVAILABLE:
        return run_unguarded(invocation, site)
    try:
        guard = _idle.pop()
    except IndexError:
        guard = Guard(site)
    if not guard.alive:
        guard.close()
        return run_guarded(invocation, site)
    answer: dict[str, Any] = {"lost": True}
    try:
        guard.send(**{name: getattr(invocation, name) for name in Invocation.__slots__})
        answer = guard.answer(site.cancelled)
        return answer
    finally:
        if "lost" in answer or "cancelled" in answer:
            guard.close()
        else:
            _idle.append(guard)


def run_unguarded(invocation: Invocation, site: Site) -> dict[str, Any]:
    """The best that a system without `fork` allows: kill the descendants that are still in the tree."""
    deadline = time.monotonic() + (invocation.timeout or float("inf"))
    with contextlib.ExitStack() as stack:
        try:
            child = psutil.Popen(
                invocation.argv,
                cwd=invocation.cwd,
                env=invocation.env,
                stdin=stack.enter_context(Path(invocation.stdin or os.devnull).open("rb")),
                stdout=stack.enter_context(Path(invocation.stdout).open("wb")),
                stderr=stack.enter_context(Path(invocation.stderr).open("wb")),
            )
        except OSError as error:
            return {"error": str(error)}
        stack.callback(_kill_tree, child)
        while time.monotonic() < deadline:
            if site.cancelled is not None and site.cancelled.is_set():
                return {"cancelled": True}
            with contextlib.suppress(psutil.TimeoutExpired):
                return {"code": int(child.wait(_POLL_SECONDS) or 0)}
        return {"timed_out": True}


def _kill_tree(root: psutil.Process) -> None:
    with contextlib.suppress(psutil.Error):
        for process in [*root.children(recursive=True), root]:
            with contextlib.suppress(psutil.Error):
                process.kill()
        root.wait(5)


class Marker:
    """Marks the processes that Python functions start, through the environment, so that a guard can find them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._guard: Guard | None = None
        self._calls = 0
        self._sweep_due = False

    def enter(self, site: Site) -> Guard | None:
        """Begin a call."""
        with self._lock:
            if self._guard is None and AVAILABLE:
                self._guard = Guard(site)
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
        """Kill every marked process: now or, if calls on other threads have theirs too, at the release."""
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
