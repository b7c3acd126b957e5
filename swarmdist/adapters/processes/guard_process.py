"""The guard process: it runs commands for its owner, and leaves none of their descendants behind.

Run as a script with the standard library alone, so that it starts in milliseconds:

    guard_process.py MARK OWNER_PID [OTHER_PID...]

It detaches, because a dying Ray worker kills its direct children. On Linux it then adopts every orphan below it, so
even a descendant that called `setsid` stays within reach. It reads one JSON request per line:

    {"argv", "cwd", "env", "stdin", "stdout", "stderr", "timeout"}
                                     answers {"code", "left"}, {"timed_out"} or {"error"}
    {"environment": {...}}           what every command inherits; its "env" is added
    {"grace": seconds}               how long a process gets between SIGTERM and SIGKILL; may go with any request
    {"deadline": seconds or null}    kill the owner unless this is lifted in time
    {"sweep": true}                  end the processes that have MARK in their environment; answers {}
    {"release": true}                exit and kill nothing

When its input closes, or one of the given processes dies, it ends all that it guards and exits. If it is one of the
others that dies, it kills the owner too. "left" names what was still running when the command ended.
"""

import contextlib
import ctypes
import json
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_PR_SET_CHILD_SUBREAPER = 36
_POLL_SECONDS = 0.2
_SETTLE_SECONDS = 0.3  # for helpers that end by themselves just after their command, such as `tee`
_LINUX = sys.platform == "linux"


def _read(pid: int, name: str) -> bytes:
    try:
        return Path(f"/proc/{pid}/{name}").read_bytes()
    except OSError:
        return b""


def _state_and_parent(pid: int) -> list[bytes]:
    return _read(pid, "stat").rpartition(b")")[2].split()[:2]


def _all_pids() -> Iterator[int]:
    return (int(entry.name) for entry in os.scandir("/proc") if entry.name.isdigit()) if _LINUX else iter(())


def _alive(pid: int) -> bool:
    if _LINUX:
        return _state_and_parent(pid)[:1] not in ([], [b"Z"])
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def _kill(pid: int, number: int = signal.SIGKILL) -> None:
    with contextlib.suppress(OSError):
        os.kill(pid, number)


def _descendants() -> list[int]:
    """Of this process, parents first."""
    parents = {pid: int(status[1]) for pid in _all_pids() if len(status := _state_and_parent(pid)) == 2}
    found = [os.getpid()]
    for ancestor in found:
        found += [pid for pid, parent in parents.items() if parent == ancestor]
    return found[1:]


def _has_children() -> bool:
    """Reaps those that have ended."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _outlasts(condition: Callable[[], object], seconds: float) -> bool:
    """Wait while `condition` holds. Returns whether it still does."""
    deadline, pause = time.monotonic() + seconds, 0.001
    while condition():
        if time.monotonic() >= deadline:
            return True
        time.sleep(pause := min(2 * pause, 0.05))
    return False


@contextlib.contextmanager
def _setting(variables: dict[str, str]) -> Iterator[None]:
    """Inheriting an environment is quicker than being handed one."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    try:
        os.environ.update(variables)
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


class GuardProcess:
    def __init__(self, mark: str, watched: list[int]) -> None:
        self.mark, self.watched = mark.encode(), watched
        self.deadline: float | None = None
        self.grace = 0.0
        self.ending = False
        self.received = b""
        self.wakeup, writable = os.pipe()
        os.set_blocking(writable, False)
        signal.set_wakeup_fd(writable, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: self.ending or sys.exit())

    def pause(self, seconds: float = _POLL_SECONDS) -> None:
        """Wait for input or for a child to end. Exits if there is no one left to guard for."""
        ready = select.select([0, self.wakeup], [], [], max(0.0, min(seconds, _POLL_SECONDS)))[0]
        if self.wakeup in ready:
            os.read(self.wakeup, 4096)
        if 0 in ready:
            self.received += os.read(0, 1 << 16) or sys.exit()
        elif not _alive(self.watched[0]):
            sys.exit()
        elif time.monotonic() > (self.deadline or float("inf")) or not all(map(_alive, self.watched[1:])):
            _kill(self.watched[0])  # a worker that has lost its node would simulate on for nobody
            sys.exit()

    def serve(self) -> None:
        while True:
            while b"\n" not in self.received:
                self.pause()
            line, _, self.received = self.received.partition(b"\n")
            request = json.loads(line)
            if "release" in request:
                os._exit(0)
            self.grace = request.get("grace", self.grace)
            if "environment" in request:
                os.environ.clear()
                os.environ.update(request["environment"])
            elif "deadline" in request:
                self.deadline = request["deadline"] and time.monotonic() + request["deadline"]
            elif "argv" in request or "sweep" in request:
                print(json.dumps(self.run(request) if "argv" in request else self.sweep()), flush=True)

    def run(self, request: dict[str, Any]) -> dict[str, Any]:
        try:
            with (
                _setting(request["env"]),
                Path(request["stdin"] or os.devnull).open("rb") as stdin,
                Path(request["stdout"]).open("wb") as stdout,
                Path(request["stderr"]).open("wb") as stderr,
            ):
                child = subprocess.Popen(
                    request["argv"],
                    cwd=request["cwd"],
                    stdin=stdin,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
        except (OSError, ValueError) as error:
            return {"error": str(error)}
        deadline = time.monotonic() + (request["timeout"] or float("inf"))
        try:
            while child.poll() is None:
                if time.monotonic() > deadline:
                    return {"timed_out": True}
                self.pause(deadline - time.monotonic())
            left = _descendants() if _outlasts(_has_children, _SETTLE_SECONDS) else []
            names = (_read(pid, "comm").decode(errors="replace").strip() for pid in left)
            return {"code": child.returncode, "left": list(dict.fromkeys(filter(None, names)))}
        finally:
            self.end_command(child)

    def end_command(self, child: subprocess.Popen[bytes]) -> None:
        """Signal each process once, so that those which a wrapper starts in order to clean up are left in peace."""
        self.ending = True
        if child.poll() is None or _has_children():
            for pid in _descendants() if _LINUX else [-child.pid]:
                _kill(pid, signal.SIGTERM)
            _outlasts(lambda: child.poll() is None or _has_children(), self.grace)
        _kill(-child.pid)
        child.wait()
        while _has_children():  # killing a child hands its children to this process
            for pid in _descendants():
                _kill(pid)
            time.sleep(0.002)
        self.ending = False

    def marked(self) -> list[int]:
        return [pid for pid in _all_pids() if self.mark in _read(pid, "environ").split(b"\0")]

    def kill_marked(self) -> bool:
        for pid in (marked := self.marked()):
            _kill(pid)
        return bool(marked)

    def sweep(self) -> dict[str, Any]:
        self.deadline = None  # its owner has heeded it, or is gone
        for pid in self.marked():
            _kill(pid, signal.SIGTERM)
        _outlasts(self.marked, self.grace)
        _outlasts(self.kill_marked, 1.0)
        return {}


def main() -> None:
    if os.fork():
        os._exit(0)
    if _LINUX:
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    guard_process = GuardProcess(sys.argv[1], [int(pid) for pid in sys.argv[2:]])
    try:
        guard_process.serve()
    finally:
        guard_process.sweep()


if __name__ == "__main__":
    main()
