"""The tasks in flight, and their messages. Taking in a result costs the same however many there are."""

import pickle
import queue
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import ray

from swarmdist.backends.clock import awake
from swarmdist.backends.ray.tasks import Returned, Started
from swarmdist.problem.simulator import Outcome, Task

_FETCH_SECONDS = 10.0  # for a message that has been announced


@dataclass(slots=True, eq=False)
class Flight:
    """One attempt as a Ray task, and what has been heard of it."""

    task: Task
    pool: str
    stream: Any  # of its messages or, for a brief task, the reference to all of them
    done: Future[Any]
    submitted_at: float
    started: Started | None = None
    started_at: float = 0.0
    end: Outcome | Returned | Exception | None = None
    ended_at: float = 0.0
    is_given_up: bool = False  # it has been cancelled, on its own

    @property
    def is_brief(self) -> bool:
        return isinstance(self.stream, ray.ObjectRef)

    def read(self) -> None:
        """Take in the next message, or all those of a brief task. Ray must have said that it is there."""
        try:
            if self.is_brief:
                messages = pickle.loads(self.done.result())
            else:
                messages = [ray.get(next(self.stream), timeout=_FETCH_SECONDS)]
        except (ray.exceptions.RayError, StopIteration) as error:
            messages = [error]
        for message in messages:
            if isinstance(message, Started):
                self.started = message
                self.started_at = awake()
            else:
                self.end = message
                self.ended_at = awake()


class Flights:
    """The attempts in flight, the oldest first."""

    def __init__(self) -> None:
        self._flights: dict[int, Flight] = {}
        # Ray's threads fill this with the attempt and the future of each task that ends.
        self._completed: queue.SimpleQueue[tuple[int, Future[Any]]] = queue.SimpleQueue()

    def __bool__(self) -> bool:
        return bool(self._flights)

    def __iter__(self) -> Iterator[Flight]:
        """Iterate over a copy, so that flights may be removed meanwhile."""
        return iter(list(self._flights.values()))

    def add(self, task: Task, stream: Any, pool: str) -> None:
        reference = stream if isinstance(stream, ray.ObjectRef) else stream.completed()
        done = reference.future()
        self._flights[task.id] = Flight(task, pool, stream, done, awake())
        # A callback that held the flight would close a cycle, and keep its outputs in memory after it has landed.
        done.add_done_callback(lambda future: self._completed.put((task.id, future)))

    def get(self, attempt: int) -> Flight | None:
        return self._flights.get(attempt)

    def remove(self, flight: Flight) -> None:
        """Forget a flight. A late result of it then goes unread."""
        del self._flights[flight.task.id]

    def completed(self, timeout: float) -> Iterator[Flight]:
        """Yield those whose tasks have ended, each with its `end`. Waits up to `timeout` for the first."""
        while True:
            try:
                attempt, done = self._completed.get(timeout=timeout)
            except queue.Empty:
                return
            timeout = 0.0
            flight = self.get(attempt)
            if flight is None or flight.done is not done:  # it was written off, or sent again
                continue
            while flight.end is None:
                flight.read()
            yield flight

    def catch_up(self) -> None:
        """Read what running tasks have said of their start. This looks at every stream, so it is done seldom."""
        unread = {flight.stream: flight for flight in self if flight.end is None and not flight.is_brief}
        while unread:
            ready, _ = ray.wait(list(unread), num_returns=len(unread), timeout=0)
            for stream in ready:
                unread[stream].read()
            unread = {stream: unread[stream] for stream in ready if unread[stream].end is None}  # may have more
