"""Simulations as Ray tasks. Ray's own retries are off, so every attempt is one that the journal knows of."""

import collections
import contextlib
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray.autoscaler.sdk import request_resources

from swarmdist.backends.base import POLL_SECONDS, Backend, Ended, cancelled, timed_out
from swarmdist.backends.pools import Layout, Node, Pool, explain_unserved, lay_out
from swarmdist.backends.ray import tasks
from swarmdist.backends.ray.bundle import Bundle
from swarmdist.backends.ray.folders import FolderFetcher, last_line, on_node
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Outcome, Simulator, Site, Status, attempt_folder
from swarmdist.problem.variables import Design

_SURVEY_SECONDS = 1.0
_OVERDUE_SECONDS = 15.0  # past the timeout, which the worker enforces itself if it can
_QUEUED_SECONDS = 60.0
_CANCEL_SECONDS = 2.0


@dataclass(slots=True)
class _Task:
    attempt: int
    submitted: float
    begun: tasks.Started | None = None
    begun_at: float = 0.0


class RayBackend(Backend):
    """Needs a running Ray. Never waits on Ray without a limit, since Ray does not notice every death."""

    def __init__(
        self,
        simulator: Simulator,
        site: Site,
        pools: Mapping[str, Pool],
        remote: bool,
        environment: dict[str, str | None],
    ) -> None:
        super().__init__(simulator, site.work)
        self._pools, self._remote = pools, remote
        self._bundle = Bundle.pack(simulator, site, remote, environment)
        self._bundle_reference = [ray.put(self._bundle)]
        self._flights: dict[Any, _Task] = {}  # by the task's stream of messages
        self._private: dict[int, tasks.Started] = {}  # ended attempts whose folders are still on their nodes
        self._fetcher = FolderFetcher()
        self._nodes: dict[str, Node] = {}
        self._used_nodes: set[str] = set()
        self._layout = Layout(dict.fromkeys(pools, 0), 1.0)
        self._tasks: dict[str, Any] = {}
        self._surveyed = self._last_death = 0.0
        self._survey()
        if remote:
            self._request([pool for pool in pools.values() for _ in range(pool.workers or 1)])

    def slots(self) -> Mapping[str, int]:
        return self._layout.slots

    def unserved(self) -> list[str]:
        """Why each pool without a slot has none."""
        nodes = list(self._nodes.values())
        return [explain_unserved(name, pool, nodes) for name, pool in self._pools.items() if not self.slots()[name]]

    @staticmethod
    def _request(slots: list[Pool]) -> None:
        """Show the autoscaler the work that is held back for want of nodes."""
        request_resources(
            bundles=[pool._needs() for pool in slots], bundle_label_selectors=[dict(pool.labels) for pool in slots]
        )

    def _options(self, pool: Pool) -> dict[str, Any]:
        return {
            "num_cpus": pool.cpus or (self._layout.share if pool.workers else 1),
            "num_gpus": pool.gpus,
            "memory": pool.memory and int(pool.memory),
            "resources": dict(pool.resources),
            "label_selector": dict(pool.labels) or None,
            "max_retries": 0,
            "max_calls": 0,
        }

    def _survey(self) -> None:
        self._surveyed = self.now()
        nodes = {n["NodeID"]: Node(n["Resources"], n.get("Labels", {})) for n in ray.nodes() if n["Alive"]}
        if nodes == self._nodes:
            return
        if self._nodes.keys() - nodes.keys():
            self._last_death = self.now()
        self._nodes, self._layout = nodes, lay_out(self._pools, list(nodes.values()))
        try:
            self._tasks = {name: ray.remote(**self._options(p))(tasks.simulate) for name, p in self._pools.items()}
        except ValueError as error:
            raise InputError(f"Ray refuses these needs: {error}", ("pools",)) from None
        if self._remote or any(self.slots().values()):
            for reason in self.unserved():
                self._say(f"The {reason}. It gets work if such a node joins.")

    def _say(self, message: str) -> None:
        self.warnings[message] = message

    def warm_up(self, roll: Path, most: int) -> None:
        """Start the worker processes of an embedded Ray now, so that their start is not taken for idle time."""
        seats = [pool for name, pool in self._pools.items() for _ in range(self.slots()[name])][:most]
        roll.mkdir()
        starting = [
            ray.remote(**self._options(pool))(tasks.warm_up).remote(
                self._bundle.token, self._bundle_reference, pool._threads, roll, len(seats)
            )
            for pool in seats
        ]
        deadline = self.now() + _QUEUED_SECONDS
        while starting and self.now() < deadline:
            starting = ray.wait(starting, num_returns=len(starting), timeout=POLL_SECONDS)[1]

    def submit(self, attempt: int, x: Design, pool: str) -> None:
        threads = self._pools[pool]._threads
        stream = self._tasks[pool].remote(self._bundle.token, self._bundle_reference, threads, self.work, attempt, x)
        self._flights[stream] = _Task(attempt, self.now())

    def wait(self) -> Ended:
        ended = self._collect(0.01 if self._fetcher else POLL_SECONDS)
        self._fetcher.poll()
        if self.now() - self._surveyed > _SURVEY_SECONDS:
            self._survey()
            ended += self._write_off()
        return ended

    def _collect(self, timeout: float) -> Ended:
        if not self._flights:
            time.sleep(timeout)
        ended = []
        while self._flights and (ready := ray.wait(list(self._flights), timeout=timeout)[0]):
            timeout = 0.0
            if outcome := self._receive(ready[0]):
                ended.append(self._land(ready[0], outcome))
        return ended

    def _receive(self, stream: Any) -> Outcome | None:
        flight = self._flights[stream]
        try:
            message = ray.get(next(stream), timeout=_QUEUED_SECONDS)
        except (ray.exceptions.RayError, StopIteration) as error:
            return self._fault(flight, error)
        if isinstance(message, Outcome):
            return message
        flight.begun, flight.begun_at = message, self.now()
        self._used_nodes.add(message.node)
        return None

    def _fault(self, flight: _Task, error: Exception) -> Outcome:
        errors = ray.exceptions
        if self._overrun(flight) > 0:  # the worker was killed for ignoring its timeout
            return timed_out(self.simulator.timeout)
        if isinstance(error, errors.OutOfMemoryError):
            return Outcome("lost", cause="its node ran out of memory; give the pool a 'memory' need")
        if isinstance(error, errors.NodeDiedError):
            return Outcome("lost", cause="its node died")
        if isinstance(error, errors.WorkerCrashedError):
            return Outcome("lost", cause="its worker process crashed or was killed")
        status: Status = "failed" if isinstance(error, errors.RayTaskError) else "lost"
        return Outcome(status, cause=f"Ray reported {type(error).__name__}: {last_line(error)}", log=str(error))

    def _overrun(self, flight: _Task) -> float:
        timeout = self.simulator.timeout
        return self.now() - flight.begun_at - timeout if timeout and flight.begun and flight.begun.staged else 0.0

    def _write_off(self) -> Ended:
        """End the attempts that Ray would wait on for ever. With their streams dropped, a late result goes unread."""
        ended = []
        for stream, flight in list(self._flights.items()):
            queued = self.now() - flight.submitted if flight.begun is None else 0.0
            if flight.begun and flight.begun.node not in self._nodes:
                outcome = Outcome("lost", cause="its node died or was cut off")
            elif self._overrun(flight) > _OVERDUE_SECONDS + self.simulator.grace:
                outcome = timed_out(self.simulator.timeout)
            elif queued > _QUEUED_SECONDS and flight.submitted < self._last_death:
                outcome = Outcome("lost", cause="it never began, and a node that it may have been sent to died")
            else:
                if queued > _QUEUED_SECONDS:
                    self._say("Simulations are waiting in Ray's queue. Is another job using the cluster?")
                continue
            ray.cancel(stream, force=True)
            ended.append(self._land(stream, outcome))
        return ended

    def _land(self, stream: Any, outcome: Outcome) -> tuple[int, Outcome]:
        flight = self._flights.pop(stream)
        if flight.begun and flight.begun.private_work:
            self._private[flight.attempt] = flight.begun
        return flight.attempt, outcome

    def cancel(self) -> Ended:
        ended = self._collect(0.0)
        begun = {task.attempt: task.begun for task in self._flights.values() if task.begun}
        for stream in self._flights:
            ray.cancel(stream, force=True)  # a gentler cancel does nothing where SIGINT is ignored, as under nohup
        deadline = self.now() + _CANCEL_SECONDS
        while self._flights and self.now() < deadline:
            ended += [(n, o if o.status == "ok" else cancelled()) for n, o in self._collect(POLL_SECONDS)]
        self._await_clean_up(begun)
        return ended + [self._land(stream, cancelled()) for stream in list(self._flights)]

    def _await_clean_up(self, attempts: Mapping[int, tasks.Started]) -> None:
        """The guards of killed workers give their commands a grace, and a wrapper needs its folder meanwhile."""
        seconds, folders = self.simulator.cancel_seconds, collections.defaultdict(list)
        for attempt, started in attempts.items():
            if seconds and self.work and started.node in self._nodes:
                folders[started.node].append(attempt_folder(started.private_work or self.work, attempt))
        if not self._remote:
            tasks.await_exit([folder for own in folders.values() for folder in own], seconds)
        elif chores := [on_node(node, tasks.await_exit, own, seconds) for node, own in folders.items()]:
            ray.wait(chores, num_returns=len(chores), timeout=seconds + _CANCEL_SECONDS)

    def settle(self, attempt: int, keep: bool) -> None:
        super().settle(attempt, keep)
        if self.work is None:
            return
        target, begun = attempt_folder(self.work, attempt), self._private.pop(attempt, None)
        self._fetcher.unwanted(target)
        if begun and begun.private_work and begun.node in self._nodes:
            source = attempt_folder(begun.private_work, attempt)
            if keep:
                self._fetcher.fetch(begun.node, source, target)
            else:
                on_node(begun.node, tasks.delete_folder, source)

    def close(self) -> None:
        for stream in self._flights:
            ray.cancel(stream, force=True)
        while self._fetcher:
            self._fetcher.poll(POLL_SECONDS)
        if self._bundle.marker:
            with contextlib.suppress(OSError):
                self._bundle.marker.unlink()
        if self._remote:
            self._request([])
            chores = [on_node(node, tasks.clean_node, self._bundle.token) for node in self._used_nodes & {*self._nodes}]
            if chores:
                ray.wait(chores, num_returns=len(chores), timeout=10)
        else:
            tasks.clean_node(self._bundle.token)
