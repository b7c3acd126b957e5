"""`current`: what a Python function may know of the attempt that it is running."""

import contextlib
import contextvars
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from swarmdist.problem.simulator import Task, Workplace


class Attempt:
    """One simulation: its `id` and `case`, a `seed` of its own, the `cpus` it may use, and its worker's `model`."""

    def __init__(self, task: Task, workplace: Workplace, folder: Path | None, made: Sequence[Any]) -> None:
        self.id, self.case, self.cpus = task.id, task.case, workplace.cpus
        self._workplace, self._folder, self._made = workplace, folder, made

    @property
    def model(self) -> Any:
        """What the simulator's `setup` made for this worker."""
        if not self._made:
            raise AttributeError("there is no model. Give the simulator a `setup`: a function that returns one")
        return self._made[0]

    @property
    def seed(self) -> int:
        return self._workplace.seed(self.id)

    @property
    def folder(self) -> Path:
        """A folder that no other attempt has. Unless the function is called inside it, it goes when the call ends."""
        self._folder = self._folder or Path(tempfile.mkdtemp(prefix=f"swarmdist-{self.id:06d}-"))
        return self._folder

    def __repr__(self) -> str:
        return f"<Attempt id={self.id} seed={self.seed} cpus={self.cpus}>"


_current: contextvars.ContextVar[Attempt] = contextvars.ContextVar("attempt")
_running: list[Attempt] = []


def current() -> Attempt:
    """Inside a simulator function: the attempt's `id`, `seed`, `cpus`, own `folder` and `model`."""
    running = list(_running)
    if attempt := _current.get(running[0] if len(running) == 1 else None):  # a thread of the function's has no context
        return attempt
    raise RuntimeError(
        "several simulations run in this process: call swarmdist.current() on the function's own thread"
        if running
        else "no simulation is running here: swarmdist.current() works inside a simulator that swarmdist has called"
    )


@contextlib.contextmanager
def running(task: Task, workplace: Workplace, folder: Path | None, made: Sequence[Any]) -> Iterator[None]:
    """Make an attempt the current one."""
    attempt = Attempt(task, workplace, folder, made)
    token = _current.set(attempt)
    _running.append(attempt)
    try:
        yield
    finally:
        _running.remove(attempt)
        _current.reset(token)
        if folder is None and attempt._folder:
            shutil.rmtree(attempt._folder, ignore_errors=True)
