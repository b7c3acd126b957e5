"""A virtual clock: simulations are computed at once, and end at times drawn from a distribution."""

import heapq
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from swarmdist.backends.base import DEFAULT_POOL, POLL_SECONDS, Backend, Ended, cancelled, run_attempt
from swarmdist.backends.pools import Pool
from swarmdist.errors import InputError, suggest
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace

# Name -> (its parameters, a draw).
_DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], Callable[..., float]]] = {
    "constant": (("SECONDS",), lambda rng, seconds: seconds),
    "uniform": (("LOW", "HIGH"), lambda rng, low, high: low + (high - low) * rng.random()),
    "exponential": (("MEAN",), lambda rng, mean: rng.exponential(mean)),
    "lognormal": (("MEAN", "SIGMA"), lambda rng, mean, sigma: mean * rng.lognormal(-(sigma**2) / 2, sigma)),
}


@dataclass(frozen=True, slots=True)
class Durations:
    """A distribution of simulation times, written as in `lognormal:60,1`."""

    name: str
    parameters: tuple[float, ...]

    @classmethod
    def parse(cls, given: object) -> "Durations":
        name, _, rest = (f"constant:{given}" if isinstance(given, int | float) else str(given)).partition(":")
        if name not in _DISTRIBUTIONS:
            raise InputError(f"unknown distribution '{name}'. {suggest(name, _DISTRIBUTIONS)}")
        wanted = _DISTRIBUTIONS[name][0]
        try:
            parameters = tuple(map(float, rest.split(",")))
        except ValueError:
            parameters = ()
        if len(parameters) != len(wanted) or not all(0 <= value < math.inf for value in parameters):
            raise InputError(f"cannot read '{given}'. Write {name}:{','.join(wanted)}, with no negative number.")
        return cls(name, parameters)

    def draw(self, seed: int, attempt: int) -> float:
        """The duration of an attempt. It depends on nothing else, so every algorithm meets the same ones."""
        if self.name == "constant":
            return self.parameters[0]
        return float(_DISTRIBUTIONS[self.name][1](np.random.default_rng([seed, attempt, 1]), *self.parameters))


class VirtualBackend(Backend):
    """Repeatable runs on any number of workers. Proposing and dispatch take no time."""

    blocks = True

    def __init__(
        self, simulator: Simulator, workplace: Workplace, workers: int, durations: Durations, seed: int
    ) -> None:
        super().__init__(simulator, workplace.work)
        self._workplace, self._slots, self._durations, self._seed = workplace, {DEFAULT_POOL: workers}, durations, seed
        self._time = 0.0
        self._agenda: list[tuple[float, int, float, Task]] = []  # (end, attempt, duration, task)

    def slots(self) -> Mapping[str, int]:
        return self._slots

    def resize(self, pools: Mapping[str, Pool]) -> None:
        self._slots = {DEFAULT_POOL: sum(pool.workers or 1 for pool in pools.values())}

    def now(self) -> float:
        return self._time

    def submit(self, task: Task, pool: str) -> None:
        duration = self._durations.draw(self._seed, task.id)
        heapq.heappush(self._agenda, (self._time + duration, task.id, duration, task))

    def wait(self) -> Ended:
        if not self._agenda:
            time.sleep(POLL_SECONDS)
            return []
        self._time, attempt, duration, task = self._agenda[0]
        outcome: Outcome = run_attempt(self.simulator, task, self._workplace)
        outcome.seconds = duration
        heapq.heappop(self._agenda)
        return [(attempt, outcome)]

    def cancel(self) -> Ended:
        agenda, self._agenda = self._agenda, []
        return [(attempt, cancelled()) for _, attempt, _, _ in sorted(agenda)]
