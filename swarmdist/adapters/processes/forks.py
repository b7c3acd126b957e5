"""Letting a simulator fork. Its children must not inherit the signal handlers or the pipes of the run."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

_DEFAULTS: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}

_calls: list[dict[signal.Signals, Any]] = []  # the handlers that each running call found
_forking = threading.local()  # `mask` is this thread's signal mask from before its fork, or None if it was not changed


@contextlib.contextmanager
def forking_cleanly() -> Iterator[None]:
    """Give a process that is forked meanwhile the default handlers. `multiprocessing` relies on SIGTERM to end it."""
    found = {number: signal.getsignal(number) for number in _DEFAULTS}
    _calls.append(found)
    try:
        yield
    finally:
        _calls.remove(found)


def in_forked_child(action: Callable[[], None]) -> None:
    """Have `action` called in the child after every fork, where the system has forks."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def _hold_signals() -> None:
    """Block the signals for a fork: one that reached the child before its handlers were reset would be dropped."""
    _forking.mask = None
    if _calls:
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _DEFAULTS)


def _release_signals() -> None:
    if _forking.mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _reset_handlers() -> None:
    """In the child, drop the run's handlers. One that the function itself has installed stays."""
    for number, default in _DEFAULTS.items():
        handler = signal.getsignal(number)
        is_the_runs = any(found[number] is handler for found in _calls)
        if is_the_runs and handler != signal.SIG_IGN:
            signal.signal(number, default)
    _release_signals()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold_signals, after_in_parent=_release_signals, after_in_child=_reset_handlers)
