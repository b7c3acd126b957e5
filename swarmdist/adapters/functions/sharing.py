"""Noticing that calls which run at once, on threads of one process, work on one and the same object."""

import contextlib
import re
import threading
from collections.abc import Callable
from typing import Any

from swarmdist.adapters.functions.walk import REFERRED, Leaves, Route, Walk
from swarmdist.diagnostics import Diagnostic, Topic

_LOOKS = 8  # calls after which the function's objects are looked at: sureness against time
_TALLY = re.compile(r"time|second|elapsed|total|best", re.IGNORECASE)  # names of what a function notes of its calls
_ADVICE = (
    "so a result may be another design's. Give the simulator a `setup` that makes a new one each time, and use "
    "swarmdist.current().model."
)


class SharingWatch:
    """Watches one run's function. A log, a cache or a count only grows, while a model is set to design after design."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._lock = threading.Lock()
        self._looks_left = _LOOKS
        self._leaves: Leaves = {}  # at the last look
        self._models: list[Any] = []

    def after_call(self) -> list[Diagnostic]:
        """Return a warning if the function has overwritten something that it holds or refers to."""
        name = None
        with self._lock, contextlib.suppress(RuntimeError):  # another call has changed the size of a collection
            name = self._look()
        if not name:
            return []
        return [Diagnostic(Topic.SHARED_OBJECT, f"it changed '{name}', which the inline workers share, {_ADVICE}")]

    def _look(self) -> str | None:
        """Return the name of something that has been overwritten since the last look. After one, it looks no more."""
        if not self._looks_left:
            return None
        self._looks_left -= 1
        before = self._leaves
        self._leaves = Walk(self._function, everything=True).leaves
        name = _overwritten(before, self._leaves)
        if name:
            self._looks_left = 0
        return name

    def after_setup(self, model: Any) -> list[Diagnostic]:
        """Return a warning if `setup` has given this very model to another worker."""
        with self._lock:
            is_known = any(other is model for other in self._models)
            self._models.append(model)
        is_immutable = isinstance(model, str | bytes | float | int | None)
        if is_immutable or not is_known:
            return []
        return [Diagnostic(Topic.SHARED_MODEL, f"`setup` gave two workers the same object, {_ADVICE}")]


def _overwritten(before: Leaves, after: Leaves) -> str | None:
    """Return the name of something that has been replaced between two walks, and has not merely grown."""
    for route, leaf in after.items():
        former = before.get(route)
        if former is None or former == leaf:
            continue
        was_resized = leaf.size is not None and leaf.size != former.size
        if not was_resized and not _TALLY.search(route[-1]):
            return _name_of(route)
    return None


def _name_of(route: Route) -> str:
    """Spell the start of a route as the user's code would. A global's begins with the function that refers to it."""
    names = route[2:] if route[0] == REFERRED else route[1:]
    return ".".join(names[:4])
