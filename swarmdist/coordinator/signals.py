"""Turning Ctrl-C and SIGTERM into a clean stop."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType


def raise_interrupt() -> None:
    raise KeyboardInterrupt


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on SIGINT or SIGTERM."""

    def handle(number: int, frame: FrameType | None) -> None:
        stop()

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, handle) or signal.SIG_DFL)
        yield
