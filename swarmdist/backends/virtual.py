"""A virtual clock: simulations are computed at once, and end at times drawn from a distribution."""

import heapq
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swarmdist.backends.attempts import run_attempt
from swarmdist.backends.base import DEFAULT_POOL, POLL_SECONDS, Backend, Ended, cancelled
from swarmdist.backends.pools import Pool
from swarmdist.errors import InputError, suggest
from swarmdist.problem.simulator import Checkpoint, Simulator, Task, Workplace
from swarmdist.record.simulation import Simulation

_CHECKPOINT_SECONDS = 900.0  # between the checkpoints that a simulator with `restart` is taken to write


class _Distribution(NamedTuple):
    parameters: tuple[str, ...]  # their names, for messages
    draw: Callable[..., float]  # takes a generator, and their values


_DISTRIBUTIONS = {
    "constant": _Distribution(("SECONDS",), lambda rng, seconds: seconds),
    "uniform": _Distribution(("LOW", "HIGH"), lambda rng, low, high: low + (high - low) * rng.random()),
    "exponential": _Distribution(("MEAN",), lambda rng, mean: rng.exponential(mean)),
    # A log-normal variable has the mean exp(mu + sigma^2 / 2), which is 1 for this mu.
    "lognormal": _Distribution(
        ("MEAN", "SIGMA"), lambda rng, mean, sigma: mean * rng.lognormal(-(sigma**2) / 2, sigma)
    ),
}


@dataclass(frozen=True, slots=True)
class Durations:
    """A distribution of simulation times, written as in `lognormal:60,1`."""

    name: str
    parameters: tuple[float, ...]

    @classmethod
    def parse(cls, given: object) -> "Durations":
        """Return the distribution that a text states. A bare number is a constant time."""
        text = f"constant:{given}" if isinstance(given, int | float) else str(given)
        name, _, rest = text.partition(":")
        if name not in _DISTRIBUTIONS:
            raise InputError(f"unknown distribution '{name}'. {suggest(name, _DISTRIBUTIONS)}")
        wanted = _DISTRIBUTIONS[name].parameters
        try:
            parameters = tuple(map(float, rest.split(",")))
        except ValueError:
            parameters = ()
        if len(parameters) != len(wanted) or not all(0 <= value < math.inf for value in parameters):
            raise InputError(f"cannot read '{given}'. Write {name}:{','.join(wanted)}, with no negative number.")
        return cls(name, parameters)

    def draw(self, seed: int, attempt: int) -> float:
        """Return an attempt's duration. It depends on nothing else, so every algorithm meets the same ones."""
        if self.name == "constant":  # making a generator would take longer than many a simulation
            return self.parameters[0]
        rng = np.random.default_rng([seed, attempt, 1])
        return float(_DISTRIBUTIONS[self.name].draw(rng, *self.parameters))


class _Scheduled(NamedTuple):
    """An attempt in flight. These sort by their end, and then by their id."""

    end: float
    attempt: int
    duration: float
    task: Task


class VirtualBackend(Backend):
    """Repeatable runs on any number of workers. Proposing and dispatch take no time."""

    has_real_clock = False
    blocks = True

    def __init__(
        self, simulator: Simulator, workplace: Workplace, workers: int, durations: Durations, seed: int
    ) -> None:
        super().__init__(simulator, workplace.work)
        self._workplace = workplace
        self._slots = {DEFAULT_POOL: workers}
        self._durations = durations
        self._seed = seed
        self._time = 0.0
        self._agenda: list[_Scheduled] = []  # a heap

    def slots(self) -> Mapping[str, int]:
        return self._slots

    def resize(self, pools: Mapping[str, Pool]) -> None:
        self._slots = {DEFAULT_POOL: sum(pool.workers or 1 for pool in pools.values())}

    def now(self) -> float:
        return self._time

    def submit(self, task: Task, pool: str) -> None:
        duration = self._durations.draw(self._seed, task.first_id)
        if task.checkpoint:
            duration = max(duration - task.checkpoint.seconds, 0.0)
            task = replace(task, checkpoint=None)  # it is computed whole, when it ends
        heapq.heappush(self._agenda, _Scheduled(self._time + duration, task.id, duration, task))

    def checkpoint(self, earlier: Sequence[Simulation]) -> Checkpoint | None:
        saved = 0.0
        for attempt in earlier:
            ran = (attempt.ended_at or attempt.started_at) - attempt.started_at
            saved += ran - ran % _CHECKPOINT_SECONDS
        return Checkpoint(Path(), (), earlier[0].id, saved) if saved else None

    def cancel_one(self, attempt: int) -> None:
        """It is computed in no time, and so is left to end."""

    def wait(self) -> Ended:
        if not self._agenda:
            time.sleep(POLL_SECONDS)
            return []
        first = self._agenda[0]
        self._time = first.end
        outcome = run_attempt(self.simulator, first.task, self._workplace)
        outcome.seconds = first.duration
        heapq.heappop(self._agenda)  # only here, so that `cancel` still finds an attempt that was interrupted
        return [(first.attempt, outcome)]

    def cancel(self) -> Ended:
        ended = [(scheduled.attempt, cancelled()) for scheduled in sorted(self._agenda)]
        self._agenda = []
        return ended
