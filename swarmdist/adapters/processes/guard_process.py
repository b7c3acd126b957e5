"""The guard process: it runs commands for its owner, and leaves none of their descendants behind.

Run as a script with the standard library alone, so that it starts in milliseconds:

    guard_process.py MARK OWNER_PID [OTHER_PID...]

It detaches, because a dying Ray worker kills its direct children. On Linux it then adopts every orphan below it, so
even a descendant that called `setsid` stays within reach. It reads one JSON request per line:

    {"argv", "cwd", "env", "stdin", "stdout", "stderr", "timeout", "jobs"}
                                     answers {"code", "left"}, {"timed_out"}, {"terminated"} or {"error"}
    {"environment": {...}}           what every command inherits; its "env" is added, where null removes
    {"grace": seconds}               how long a process gets between SIGTERM and SIGKILL; may go with any request
    {"deadline": seconds or null}    kill the owner unless this is lifted in time
    {"sweep": true}                  end the processes that have MARK in their environment; answers {}
    {"release": true}                exit and kill nothing

When its input closes, or one of the given processes dies, it ends all that it guards and exits. If it is one of the
others that dies, it kills the owner too. "left" names what was still running when the command ended. "jobs" is a file
with the ids of the SLURM jobs that a command has submitted: they are cancelled unless it ends by itself.
"""

import contextlib
import ctypes
import json
import math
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
_GAP_SECONDS = 2.0  # between two looks at the clock, beyond which this process was suspended
_SCANCEL_SECONDS = 30.0
_LINUX = sys.platform == "linux"
_STDIN = 0


def _read(pid: int, name: str) -> bytes:
    """Return one of a process's files in /proc, or nothing if it is gone."""
    try:
        return Path(f"/proc/{pid}/{name}").read_bytes()
    except OSError:
        return b""


def _status(pid: int) -> list[bytes]:
    """Return the fields that follow a process's name in its `stat`: first its state, and then its parent."""
    return _read(pid, "stat").rpartition(b")")[2].split()


def _all_pids() -> list[int]:
    if not _LINUX:
        return []
    return [int(entry.name) for entry in os.scandir("/proc") if entry.name.isdigit()]


def _alive(pid: int) -> bool:
    if _LINUX:
        status = _status(pid)
        return bool(status) and status[0] != b"Z"  # a zombie has ended
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def _kill(pid: int, number: int = signal.SIGKILL) -> None:
    with contextlib.suppress(OSError):
        os.kill(pid, number)


def _descendants() -> list[int]:
    """Return the descendants of this process, parents first."""
    children: dict[int, list[int]] = {}
    for pid in _all_pids():
        status = _status(pid)
        if len(status) >= 2:
            children.setdefault(int(status[1]), []).append(pid)
    found = [os.getpid()]
    for ancestor in found:  # the list grows while it is walked
        found += children.get(ancestor, [])
    return found[1:]


def _names_of(pids: list[int]) -> list[str]:
    """Return the distinct names of those processes that are still there."""
    names = [_read(pid, "comm").decode(errors="replace").strip() for pid in pids]
    return [name for name in dict.fromkeys(names) if name]


def _has_children() -> bool:
    """Reap the children that have ended, and return whether any is left."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _outlasts(condition: Callable[[], object], seconds: float) -> bool:
    """Wait while `condition` holds. Returns whether it still does."""
    deadline = time.monotonic() + seconds
    pause = 0.001
    while condition():
        if time.monotonic() >= deadline:
            return True
        pause = min(2 * pause, 0.05)
        time.sleep(pause)
    return False


@contextlib.contextmanager
def _setting(variables: dict[str, str | None]) -> Iterator[None]:
    """Set variables in this process for a while. A child inherits an environment quicker than it is handed one."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    try:
        for name, value in variables.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def _start(request: dict[str, Any]) -> subprocess.Popen[bytes]:
    """Start a command in a session, and so in a process group, of its own."""
    with (
        _setting(request["env"]),
        Path(request["stdin"] or os.devnull).open("rb") as stdin,
        Path(request["stdout"]).open("wb") as stdout,
        Path(request["stderr"]).open("wb") as stderr,
    ):
        return subprocess.Popen(
            request["argv"], cwd=request["cwd"], stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
        )


def _cancel_jobs(request: dict[str, Any]) -> None:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        jobs = Path(request["jobs"]).read_text().split()
        with _setting(request["env"]):
            subprocess.run(["scancel", "--quiet", *jobs], capture_output=True, timeout=_SCANCEL_SECONDS, check=False)


class GuardProcess:
    """The guard's state. It leaves by `sys.exit`, whose way out passes through all the cleaning up."""

    def __init__(self, mark: str, owner: int, others: list[int]) -> None:
        self.mark = mark.encode()
        self.owner = owner
        self.others = others
        self.looked_at = time.monotonic()
        self.suspended = 0.0  # seconds
        self.deadline = math.inf  # at which the owner is killed
        self.grace = 0.0
        self.is_ending_command = False
        self.is_terminated = False  # as all of a job's processes are, when it is pre-empted
        self.received = b""
        # A signal writes to this pipe, and so a child's end wakes `pause`. For that SIGCHLD must have a handler.
        self.wakeup, writable = os.pipe()
        os.set_blocking(writable, False)
        signal.set_wakeup_fd(writable, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, self.on_sigterm)

    def on_sigterm(self, *_: object) -> None:
        self.is_terminated = True
        if not self.is_ending_command:
            sys.exit()

    def now(self) -> float:
        """Return the seconds on a clock that stands still during a suspension. `pause` looks at it all the time."""
        now = time.monotonic()
        if now - self.looked_at > _GAP_SECONDS:
            self.suspended += now - self.looked_at
        self.looked_at = now
        return now - self.suspended

    def pause(self, seconds: float = _POLL_SECONDS) -> None:
        """Wait for input or for a child to end. Exits if there is no one left to guard for."""
        timeout = max(0.0, min(seconds, _POLL_SECONDS))
        ready, _, _ = select.select([_STDIN, self.wakeup], [], [], timeout)
        if self.wakeup in ready:
            os.read(self.wakeup, 4096)
        if _STDIN in ready:
            data = os.read(_STDIN, 1 << 16)
            if not data:
                sys.exit()
            self.received += data
        elif not _alive(self.owner):
            sys.exit()
        elif self.now() > self.deadline or not all(map(_alive, self.others)):
            _kill(self.owner)  # a worker that has lost its node would simulate on for nobody
            sys.exit()

    def serve(self) -> None:
        while True:
            while b"\n" not in self.received:
                self.pause()
            line, _, self.received = self.received.partition(b"\n")
            self.handle(json.loads(line))

    def handle(self, request: dict[str, Any]) -> None:
        if "release" in request:
            os._exit(0)  # without the cleaning up
        self.grace = request.get("grace", self.grace)
        if "environment" in request:
            os.environ.clear()
            os.environ.update(request["environment"])
        elif "deadline" in request:
            self.deadline = self.now() + (request["deadline"] or math.inf)
        elif "argv" in request:
            self.answer_run(request)
        elif "sweep" in request:
            self.sweep()
            print("{}", flush=True)

    def answer_run(self, request: dict[str, Any]) -> None:
        answer: dict[str, Any] = {}
        try:
            answer = self.run(request)
        finally:
            if self.is_terminated:
                answer = {"terminated": True}
            if answer:
                print(json.dumps(answer), flush=True)

    def run(self, request: dict[str, Any]) -> dict[str, Any]:
        """Run a command, end all that it leaves behind, and return the answer."""
        try:
            child = _start(request)
        except (OSError, ValueError) as error:
            return {"error": str(error)}
        deadline = self.now() + (request["timeout"] or math.inf)
        try:
            while child.poll() is None:
                if self.now() > deadline:
                    return {"timed_out": True}
                self.pause(deadline - self.now())
            if child.returncode in (-signal.SIGTERM, 128 + signal.SIGTERM):
                time.sleep(_SETTLE_SECONDS)  # this process may be next
            left = _descendants() if _outlasts(_has_children, _SETTLE_SECONDS) else []
            return {"code": child.returncode, "left": _names_of(left)}
        finally:
            has_ended_by_itself = child.returncode is not None and not self.is_terminated
            self.end_command(child)
            if not has_ended_by_itself:
                _cancel_jobs(request)

    def end_command(self, child: subprocess.Popen[bytes]) -> None:
        """End a command and its descendants: by SIGTERM, and after the grace by SIGKILL.

        SIGTERM is sent once, so that the processes which a wrapper then starts in order to clean up are left in peace.
        """

        def is_running() -> bool:
            return child.poll() is None or _has_children()

        self.is_ending_command = True
        group = -child.pid
        if is_running():
            targets = _descendants() if _LINUX else [group]
            for pid in targets:
                _kill(pid, signal.SIGTERM)
            _outlasts(is_running, self.grace)
        _kill(group)
        child.wait()
        while _has_children():  # killing a child hands its children to this process
            for pid in _descendants():
                _kill(pid)
            time.sleep(0.002)
        self.is_ending_command = False

    def marked(self) -> list[int]:
        """Return the processes that have the mark in their environment."""
        return [pid for pid in _all_pids() if self.mark in _read(pid, "environ").split(b"\0")]

    def kill_marked(self) -> bool:
        """Kill the marked processes, and return whether there were any."""
        marked = self.marked()
        for pid in marked:
            _kill(pid)
        return bool(marked)

    def sweep(self) -> None:
        """End the marked processes: by SIGTERM, and after the grace by SIGKILL."""
        self.deadline = math.inf  # its owner has heeded it, or is gone
        for pid in self.marked():
            _kill(pid, signal.SIGTERM)
        _outlasts(self.marked, self.grace)
        _outlasts(self.kill_marked, 1.0)


def main() -> None:
    is_parent = os.fork() != 0
    if is_parent:
        os._exit(0)
    if _LINUX:
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    mark, owner, *others = sys.argv[1:]
    guard_process = GuardProcess(mark, int(owner), [int(pid) for pid in others])
    try:
        guard_process.serve()
    finally:
        guard_process.sweep()


if __name__ == "__main__":
    main()
