"""The guard process: it runs commands for its owner, and leaves none of their descendants behind.

Run as a script with the standard library alone, so that it starts in milliseconds:

    warden.py MARK OWNER_PID [OTHER_PID...]

It detaches, because a dying Ray worker kills its direct children. On Linux it then adopts every orphan below it, so
even a descendant that called `setsid` stays within reach. It reads one JSON request per line:

    {"argv", "cwd", "env", "stdin", "stdout", "stderr", "timeout"}   answers {"code"}, {"timed_out"} or {"error"}
    {"deadline": seconds or null}    kill the owner unless this is lifted in time
    {"sweep": true}                  kill the processes that have MARK in their environment; answers {}
    {"release": true}                exit and kill nothing

When its input closes, or one of the given processes dies, it kills all that it guards and exits. If it is one of the
others that dies, it kills the owner too.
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
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_PR_SET_CHILD_SUBREAPER = 36
_POLL_SECONDS = 0.2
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


def _kill(pid: int) -> None:
    with contextlib.suppress(OSError):
        os.kill(pid, signal.SIGKILL)


class Warden:
    def __init__(self, mark: str, watched: list[int]) -> None:
        self.mark, self.watched = mark.encode(), watched
        self.deadline: float | None = None
        self.received = b""
        self.wakeup, writable = os.pipe()
        os.set_blocking(writable, False)
        signal.set_wakeup_fd(writable, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())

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
            if "deadline" in request:
                self.deadline = request["deadline"] and time.monotonic() + request["deadline"]
            else:
                print(json.dumps(self.run(request) if "argv" in request else self.sweep()), flush=True)

    def run(self, request: dict[str, Any]) -> dict[str, Any]:
        try:
            with (
                Path(request["stdin"] or os.devnull).open("rb") as stdin,
                Path(request["stdout"]).open("wb") as stdout,
                Path(request["stderr"]).open("wb") as stderr,
            ):
                child = subprocess.Popen(
                    request["argv"],
                    cwd=request["cwd"],
                    env=request["env"],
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
            return {"code": child.returncode}
        finally:
            _kill(-child.pid)
            child.wait()
            self.kill_adopted()

    @staticmethod
    def kill_adopted() -> None:
        """Killing a child hands its children to this process, so repeat until there are none."""
        own = str(os.getpid()).encode()
        with contextlib.suppress(ChildProcessError):
            while True:
                if os.waitpid(-1, os.WNOHANG)[0] == 0:
                    for pid in _all_pids():
                        if _state_and_parent(pid)[1:] == [own]:
                            _kill(pid)
                    time.sleep(0.002)

    def sweep(self) -> dict[str, Any]:
        for _ in range(100):
            marked = [pid for pid in _all_pids() if self.mark in _read(pid, "environ").split(b"\0")]
            if not marked:
                break
            for pid in marked:
                _kill(pid)
            time.sleep(0.01)
        return {}


def main() -> None:
    if os.fork():
        os._exit(0)
    if _LINUX:
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    warden = Warden(sys.argv[1], [int(pid) for pid in sys.argv[2:]])
    try:
        warden.serve()
    finally:
        warden.sweep()


if __name__ == "__main__":
    main()
