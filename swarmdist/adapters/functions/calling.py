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

_CLONE_FS = 0x200


class Overtime(BaseException):
    """Raised inside a function at its timeout. Not an `Exception`, so that the function's own handlers let it by."""


def call(function: Callable[[], Any], timeout: float | None, folder: Path | None, on_thread: bool) -> Any:
    """`on_thread` says that other calls may be running in this process."""
    main = threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer")
    if (timeout and not main) or (folder and on_thread):
        return _call_on_thread(function, timeout, folder, on_thread)
    with contextlib.chdir(folder) if folder else contextlib.nullcontext():
        return _call_with_alarm(function, timeout) if timeout else function()


def _call_with_alarm(function: Callable[[], Any], timeout: float) -> Any:
    rang = False

    def ring(number: int, frame: FrameType | None) -> None:
        nonlocal rang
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
    """Give this thread, and the threads and processes that it starts, a current folder of their own."""
    return sys.platform == "linux" and not ctypes.CDLL(None).unshare(_CLONE_FS)


@functools.cache
def threads_can_have_folders() -> bool:
    answers: list[bool] = []
    probe = threading.Thread(target=lambda: answers.append(_detach_folder()))
    probe.start()
    probe.join()
    return answers[0]


def _call_on_thread(function: Callable[[], Any], timeout: float | None, folder: Path | None, shared: bool) -> Any:
    """A thread cannot be killed, so an overdue call is abandoned."""
    returned: list[Any] = []
    raised: list[BaseException] = []
    own_folder = folder and (shared or threads_can_have_folders())

    def run() -> None:
        try:
            if folder and own_folder:
                if not _detach_folder():
                    raise OSError("this system cannot give a thread a current folder of its own")
                os.chdir(folder)
            returned.append(function())
        except BaseException as error:
            raised.append(error)

    with contextlib.chdir(folder) if folder and not own_folder else contextlib.nullcontext():
        thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
        thread.start()
        thread.join(timeout)
    if returned:
        return returned[0]
    raise raised[0] if raised else Overtime
