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
    """One simulation: its `id` and `case`, a `seed` of its own, the `cpus` it may use, and its worker's `model`.

    `restarted` is 1 if its folder has the `restart` files of an earlier attempt, and otherwise 0.
    """

    def __init__(self, task: Task, workplace: Workplace, folder: Path | None, models: Sequence[Any]) -> None:
        """`folder` is the work folder, if it has one. `models` holds what `setup` made, and is empty without one."""
        self.id = task.id
        self.case = task.case
        self.cpus = workplace.cpus
        self.restarted = task.restarted
        self._first_id = task.first_id
        self._workplace = workplace
        self._work_folder = folder
        self._temporary_folder: Path | None = None
        self._models = models

    @property
    def model(self) -> Any:
        """What the simulator's `setup` made for this worker."""
        if not self._models:
            raise AttributeError("there is no model. Give the simulator a `setup`: a function that returns one")
        return self._models[0]

    @property
    def seed(self) -> int:
        return self._workplace.seed(self._first_id)

    @property
    def folder(self) -> Path:
        """A folder that no other attempt has. Unless the function is called inside it, it goes when the call ends."""
        if self._work_folder:
            return self._work_folder
        if self._temporary_folder is None:
            self._temporary_folder = Path(tempfile.mkdtemp(prefix=f"swarmdist-{self.id:06d}-"))
        return self._temporary_folder

    def __repr__(self) -> str:
        return f"<Attempt id={self.id} seed={self.seed} cpus={self.cpus}>"

    def remove_temporary_folder(self) -> None:
        if self._temporary_folder:
            shutil.rmtree(self._temporary_folder, ignore_errors=True)


_current: contextvars.ContextVar[Attempt] = contextvars.ContextVar("attempt")
_running: list[Attempt] = []


def current() -> Attempt:
    """Inside a simulator function: the attempt's `id`, `seed`, `cpus`, `restarted`, own `folder` and `model`."""
    if attempt := _current.get(None):
        return attempt
    # A thread that the function has started has no context. If only one attempt is running, that must be its own.
    attempts = list(_running)
    if len(attempts) == 1:
        return attempts[0]
    if attempts:
        raise RuntimeError(
            "several simulations run in this process: call swarmdist.current() on the function's own thread"
        )
    raise RuntimeError(
        "no simulation is running here: swarmdist.current() works inside a simulator that swarmdist has called"
    )


@contextlib.contextmanager
def running(attempt: Attempt) -> Iterator[None]:
    """Make an attempt the current one."""
    token = _current.set(attempt)
    _running.append(attempt)
    try:
        yield
    finally:
        _running.remove(attempt)
        _current.reset(token)
        attempt.remove_temporary_folder()
