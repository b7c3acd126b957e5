"""The tasks in flight, and their messages. Taking in a result costs the same however many there are."""

import contextlib
import pickle
import queue
import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import ray

from swarmdist.backends.ray.tasks import Started
from swarmdist.problem.simulator import Outcome, Task

_FETCH_SECONDS = 10.0  # for a message that has been announced


@dataclass(slots=True, eq=False)
class Flight:
    attempt: int
    stream: Any  # or, for a brief task, the reference to all its messages
    done: Future[Any]
    submitted: float
    task: Task
    pool: str
    begun: Started | None = None
    begun_at: float = 0.0
    end: Outcome | Exception | None = None
    returned: bool = False  # untouched, by a worker that is not ready for a brief task

    @property
    def brief(self) -> bool:
        return isinstance(self.stream, ray.ObjectRef)

    def read(self) -> None:
        """Take in the next message, which has been announced."""
        try:
            got = pickle.loads(self.done.result()) if self.brief else ray.get(next(self.stream), timeout=_FETCH_SECONDS)
        except (ray.exceptions.RayError, StopIteration) as error:
            got = error
        self.returned = got == []
        for message in got if isinstance(got, list) else [got]:
            if isinstance(message, Outcome | Exception):
                self.end = message
            else:
                self.begun, self.begun_at = message, time.monotonic()


class Flights:
    def __init__(self) -> None:
        self._flights: dict[int, Flight] = {}
        self._completed: queue.SimpleQueue[int] = queue.SimpleQueue()

    def __bool__(self) -> bool:
        return bool(self._flights)

    def __iter__(self) -> Iterator[Flight]:
        return iter(list(self._flights.values()))

    def add(self, task: Task, stream: Any, pool: str) -> None:
        done = (stream if isinstance(stream, ray.ObjectRef) else stream.completed()).future()
        self._flights[task.id] = Flight(task.id, stream, done, time.monotonic(), task, pool)
        done.add_done_callback(lambda _: self._completed.put(task.id))

    def remove(self, flight: Flight) -> None:
        """A late result then goes unread."""
        del self._flights[flight.attempt]

    def completed(self, timeout: float) -> Iterator[Flight]:
        """Those whose tasks have ended, each with its `end` or `returned`. Waits up to `timeout` for the first."""
        with contextlib.suppress(queue.Empty):
            while True:
                flight, timeout = self._flights.get(self._completed.get(timeout=timeout)), 0.0
                while flight and flight.end is None and not flight.returned:
                    flight.read()
                yield from [flight] if flight else ()

    def catch_up(self) -> None:
        """Read what running tasks have said of their start. This looks at every stream, so it is done seldom."""
        waiting = {flight.stream: flight for flight in self if flight.end is None and not flight.brief}
        while waiting and (ready := ray.wait(list(waiting), num_returns=len(waiting), timeout=0)[0]):
            for stream in ready:
                waiting[stream].read()
            waiting = {stream: waiting[stream] for stream in ready if waiting[stream].end is None}
