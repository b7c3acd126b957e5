"""Calling a Python function within a time limit, and inside a folder of its own."""

import contextlib
import contextvars
import ctypes
import functools
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

from swarmdist.backends.clock import awake

_SLACK_SECONDS = 0.01
_CLONE_FS = 0x200  # Linux's flag for the current folder, among what `unshare` can take apart


class Overtime(BaseException):
    """Raised inside a function at its timeout. Not an `Exception`, so that the function's own handlers let it by."""


def call(function: Callable[[], Any], timeout: float | None, folder: Path | None, among_threads: bool) -> Any:
    """Return what `function` does when it is called inside `folder`. Raises `Overtime` at the timeout.

    `among_threads` says that other calls may be running in this process.
    """
    can_use_alarm = threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer")
    if (timeout and not can_use_alarm) or (folder and among_threads):
        return _call_on_thread(function, timeout, folder, among_threads)
    with _inside(folder):
        if timeout:
            return _call_with_alarm(function, timeout)
        return function()


def _inside(folder: Path | None) -> contextlib.AbstractContextManager[None]:
    """Make a folder, if there is one, the current one of the whole process."""
    return contextlib.chdir(folder) if folder else contextlib.nullcontext()


def _call_with_alarm(function: Callable[[], Any], timeout: float) -> Any:
    rang = False
    deadline = awake() + timeout

    def ring(number: int, frame: FrameType | None) -> None:
        nonlocal rang
        left = deadline - awake()
        if left > _SLACK_SECONDS:  # the process has been suspended
            signal.setitimer(signal.ITIMER_REAL, left)
            return
        rang = True
        raise Overtime

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, timeout)
    try:
        returned = function()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    if rang:  # what a function returns after swallowing the interruption cannot be trusted
        raise Overtime
    return returned


def _detach_folder() -> bool:
    """Give this thread, and all that it starts, a current folder of their own. Returns whether that worked."""
    if sys.platform != "linux":
        return False
    status: int = ctypes.CDLL(None).unshare(_CLONE_FS)
    return status == 0


@functools.cache
def threads_can_have_folders() -> bool:
    """Return whether this system can give a thread a current folder of its own."""
    answers: list[bool] = []
    probe = threading.Thread(target=lambda: answers.append(_detach_folder()))
    probe.start()
    probe.join()
    return answers[0]


def _join(thread: threading.Thread, timeout: float | None) -> None:
    """Wait for a thread. Time in suspension does not count."""
    if timeout is None:
        thread.join()
        return
    deadline = awake() + timeout
    while thread.is_alive() and awake() < deadline:
        thread.join(deadline - awake())


def _call_on_thread(
    function: Callable[[], Any], timeout: float | None, folder: Path | None, among_threads: bool
) -> Any:
    """Call a function on a new thread. A thread cannot be killed, so an overdue call is abandoned."""
    returned: list[Any] = []
    raised: list[BaseException] = []
    thread_folder = None
    process_folder = None
    if folder and (among_threads or threads_can_have_folders()):
        thread_folder = folder
    else:
        process_folder = folder

    def run() -> None:
        try:
            if thread_folder:
                if not _detach_folder():
                    raise OSError("this system cannot give a thread a current folder of its own")
                os.chdir(thread_folder)
            returned.append(function())
        except BaseException as error:
            raised.append(error)

    with _inside(process_folder):
        thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
        thread.start()
        _join(thread, timeout)
    if returned:
        return returned[0]
    if raised:
        raise raised[0]
    raise Overtime
