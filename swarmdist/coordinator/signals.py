"""Turning Ctrl-C and SIGTERM into a clean stop."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from types import FrameType


def raise_interrupt() -> None:
    raise KeyboardInterrupt


def is_unhandled(name: str) -> bool:
    """Whether the system has this signal, and nobody has set a handler for it."""
    return hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL


def interrupt_main_thread() -> None:
    """Send the main thread a SIGTERM, which ends even a sleep. Windows cannot, so its simulation ends first."""
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[], None], names: Iterable[str] = ("SIGINT", "SIGTERM")) -> Iterator[None]:
    """Call `stop` on any of these signals that the system has. Only the main thread can, so others do nothing."""

    def handle(number: int, frame: FrameType | None) -> None:
        stop()

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
            for number in numbers:
                former = signal.signal(number, handle)  # None if it was not set from Python
                stack.callback(signal.signal, number, former or signal.SIG_DFL)
        yield
