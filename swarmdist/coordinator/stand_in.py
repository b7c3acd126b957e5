"""A thread that does the loop's chores while the loop's own thread is inside a simulation."""

import contextlib
import threading
from collections.abc import Callable
from typing import TypeVar

POLL_SECONDS = 0.2

T = TypeVar("T")


class StandIn:
    """The loop holds a lock except within `cover`, so the two threads never touch the run at the same time.

    The thread lives for the length of a `with` block.
    """

    def __init__(self, chore: Callable[[], None]) -> None:
        self._chore = chore
        self._lock = threading.Lock()
        self._done = threading.Event()
        self._error: Exception | None = None  # that the chore has raised

    def __enter__(self) -> None:
        self._lock.acquire()
        threading.Thread(target=self._stand_by, name="swarmdist-steering", daemon=True).start()

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        with contextlib.suppress(RuntimeError):  # a signal struck before `cover` had taken the lock back
            self._lock.release()

    def cover(self, wait: Callable[[], T]) -> T:
        """Call `wait`, and let the chore be done meanwhile. An exception from the chore is raised here."""
        self._lock.release()
        try:
            result = wait()
        finally:
            self._lock.acquire()
        if self._error:
            raise self._error
        return result

    def _stand_by(self) -> None:
        while not self._done.wait(POLL_SECONDS) and not self._error:
            with self._lock:
                if self._done.is_set():
                    return
                try:
                    self._chore()
                except Exception as error:
                    self._error = error
