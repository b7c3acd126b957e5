"""Letting a simulator fork. Its children must not inherit the signal handlers or the pipes of the run."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

_DEFAULTS: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}

_calls: list[dict[signal.Signals, Any]] = []  # the handlers that each running call found
_held = threading.local()


@contextlib.contextmanager
def forking_cleanly() -> Iterator[None]:
    """A process that is forked meanwhile ends on SIGTERM, which `multiprocessing` relies on."""
    found = {number: signal.getsignal(number) for number in _DEFAULTS}
    _calls.append(found)
    try:
        yield
    finally:
        _calls.remove(found)


def in_forked_child(action: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def _hold_signals() -> None:
    """A signal that reached the child before its handlers were reset would be dropped."""
    _held.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _DEFAULTS) if _calls else None


def _release_signals() -> None:
    if _held.mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _held.mask)


def _reset_handlers() -> None:
    for number, default in _DEFAULTS.items():
        handler = signal.getsignal(number)
        if handler != signal.SIG_IGN and any(found[number] is handler for found in _calls):
            signal.signal(number, default)
    _release_signals()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold_signals, after_in_parent=_release_signals, after_in_child=_reset_handlers)
