"""Noticing that calls which run at once, on threads of one process, work on one and the same object."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

from swarmdist.adapters.functions.fingerprint import overwritten, snapshot
from swarmdist.diagnostics import Diagnostic, Topic

_LOOKS = 8  # calls after which the function's objects are looked at: sureness against time
_ADVICE = (
    "so a result may be another design's. Give the simulator a `setup` that makes a new one each time, and use "
    "swarmdist.current().model."
)


class Sharing:
    """Of one run. A log, a cache or a count only grows, while a model is set to one design after another."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._lock, self._looks = function, threading.Lock(), 0
        self._before: Any = None
        self._models: list[Any] = []

    def after_call(self) -> list[Diagnostic]:
        with self._lock, contextlib.suppress(RuntimeError):  # another call has changed the size of a collection
            if self._looks < _LOOKS:
                self._looks += 1
                before, self._before = self._before, snapshot(self._function)
                if before and (name := overwritten(before, self._before)):
                    self._looks = _LOOKS
                    return [
                        Diagnostic(
                            Topic.SHARED_OBJECT, f"it changed '{name}', which the inline workers share, {_ADVICE}"
                        )
                    ]
        return []

    def after_setup(self, model: Any) -> list[Diagnostic]:
        with self._lock:
            is_known = not isinstance(model, str | bytes | float | int | None) and any(
                own is model for own in self._models
            )
            self._models.append(model)
        return (
            [Diagnostic(Topic.SHARED_MODEL, f"`setup` gave two workers the same object, {_ADVICE}")] if is_known else []
        )
