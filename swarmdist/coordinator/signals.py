"""Turning Ctrl-C and SIGTERM into a clean stop, and a closed terminal into nothing at all."""

import contextlib
import os
import select
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from types import FrameType


def raise_interrupt() -> None:
    raise KeyboardInterrupt


def is_unhandled(name: str) -> bool:
    """Whether the system has this signal, and nobody has set a handler for it."""
    return hasattr(signal, name) and signal.getsignal(getattr(signal, name)) in (signal.SIG_DFL, signal.SIG_IGN)


@contextlib.contextmanager
def outliving_terminal() -> Iterator[None]:
    """Ignore SIGHUP, as do the processes that start meanwhile. Output to a terminal that has gone is thrown away."""
    if not is_unhandled("SIGHUP") or threading.current_thread() is not threading.main_thread():
        yield
        return
    end_of_watch, ends_watch = os.pipe()
    watch = threading.Thread(target=_silence_on_hangup, args=(end_of_watch,), name="swarmdist-terminal", daemon=True)
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    watch.start()
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, before)
        os.write(ends_watch, b"!")
        watch.join()
        os.close(ends_watch)
        os.close(end_of_watch)


def _silence_on_hangup(end_of_watch: int) -> None:
    """Wait until no one reads standard output or standard error any more. Writing there would then be an error."""
    poll = select.poll()
    poll.register(end_of_watch, select.POLLIN)
    for output in (1, 2):
        poll.register(output, 0)  # a hangup is reported whatever is asked for
    while True:
        for descriptor, _ in poll.poll():
            if descriptor == end_of_watch:
                return
            poll.unregister(descriptor)
            nothing = os.open(os.devnull, os.O_WRONLY)
            if nothing != descriptor:
                os.dup2(nothing, descriptor)
                os.close(nothing)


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
