"""Simulations as Ray tasks. Ray's own retries are off, so every attempt is one that the journal knows of."""

import collections
import contextlib
import itertools
import math
import pickle
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import ray

from swarmdist.backends.base import POLL_SECONDS, Backend, Ended, Fate, cancelled, orphaned, timed_out
from swarmdist.backends.last_lines import MOST_WATCHED, last_lines
from swarmdist.backends.pools import Allocation, ClusterNode, Pool, explain_unserved, lay_out
from swarmdist.backends.ray import session, tasks
from swarmdist.backends.ray.bundle import Bundle, put
from swarmdist.backends.ray.demand import Demand
from swarmdist.backends.ray.flights import Flight, Flights
from swarmdist.backends.ray.folders import FolderFetcher, RemoteFolder, RemoteLines, last_line, on_node
from swarmdist.backends.ray.node_watch import NodeWatch
from swarmdist.backends.ray.remotes import NODE_LABEL, announce
from swarmdist.backends.ray.remotes import remote as as_remote
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Outcome, Simulator, Status, Task, Workplace, attempt_folder
from swarmdist.record.heartbeat import Sign

_SURVEY_SECONDS = 1.0
_OVERDUE_SECONDS = 15.0  # past the timeout, which the worker enforces itself if it can
_QUEUED_SECONDS = 60.0
_CANCEL_SECONDS = 2.0
_KNOWN_SECONDS = 3.0  # after which a node that has just joined is sure to have been surveyed
_BRIEF_STREAK, _BRIEF_SECONDS = 32, 0.5  # after so many such short results, a task no longer announces its start


class RayBackend(Backend):
    """Needs a running Ray. Never waits on Ray without a limit, since Ray does not notice every death."""

    def __init__(
        self,
        simulator: Simulator,
        workplace: Workplace,
        pools: Mapping[str, Pool],
        remote: bool,
        environment: dict[str, str | None],
    ) -> None:
        super().__init__(simulator, workplace.work)
        self._pools, self._remote = pools, remote
        self._bundle = Bundle.pack(simulator, workplace, remote, environment)
        self._bundle_reference = [put(self._bundle, self._bundle.token, remote)]
        self._flights, self._watch = Flights(), NodeWatch()
        self._avoided: frozenset[str] = frozenset()
        self._serving: list[str] = []
        self._private: dict[int, tasks.Started] = {}  # ended attempts whose folders are still on their nodes
        self._fetcher = FolderFetcher(on_arrival=super().settle)
        self._nodes: dict[str, ClusterNode] = {}
        self._used_nodes: set[str] = set()
        self._layout = Allocation(dict.fromkeys(pools, 0), 1.0)
        self._tasks: dict[tuple[str, bool], Any] = {}  # by pool, and whether brief
        self._brief_streak = 0
        self._surveyed = self._last_death = 0.0
        self._demand, self._is_wanted = Demand(self._options) if remote else None, True
        self._lines = RemoteLines()
        announce([tasks.simulate, tasks.simulate_briefly])
        announce([tasks.simulate], max_calls=1)
        announce([tasks.send_folder, tasks.delete_folder, tasks.await_exit, tasks.clean_node, last_lines] * remote)
        self._survey()

    def slots(self) -> Mapping[str, int]:
        return self._layout.slots

    def unserved(self) -> list[str]:
        """Why each pool without a slot has none."""
        nodes = list(self._nodes.values())
        return [explain_unserved(name, pool, nodes) for name, pool in self._pools.items() if not self.slots()[name]]

    def resize(self, pools: Mapping[str, Pool]) -> None:
        own = self._pools.items()
        self._pools = (
            {name: pool.model_copy(update={"workers": pools[name].workers or pool.workers}) for name, pool in own}
            if pools
            else self._pools
        )
        self._is_wanted = bool(pools)
        self._lay_out()

    def signs(self) -> dict[int, Sign]:
        begun = {own.attempt: own.begun for own in itertools.islice(self._flights, MOST_WATCHED) if own.begun}
        lines = {}
        if self.work and self.simulator.keep and not self.head_lost:
            lines = last_lines(self.work, [attempt for attempt, own in begun.items() if not own.private_work])
            lines |= self._lines.latest({n: own for n, own in begun.items() if own.node in self._nodes})
        return {attempt: Sign(own.host, lines.get(attempt)) for attempt, own in begun.items()}

    def _options(self, pool: Pool, node: str | None = None) -> dict[str, Any]:
        where = node or (self._avoided and f"!in({','.join(sorted(self._avoided))})")
        return {
            "num_cpus": (pool.cpus or (self._layout.share if pool.workers else 1)) * self._remote,
            "num_gpus": pool.gpus,
            "memory": pool.memory and int(pool.memory),
            "resources": dict(pool.resources),
            "label_selector": ({NODE_LABEL: where} if where else {}) | dict(pool.labels) or None,
            "max_calls": int(bool(pool.gpus) and self.simulator.in_process),  # CUDA keeps the device that it first saw
        }

    def nodes(self) -> Collection[str]:
        return self._serving

    def avoid(self, nodes: Collection[str]) -> None:
        if frozenset(nodes) != self._avoided:
            self._avoided = frozenset(nodes)
            self._lay_out()

    def _survey(self) -> None:
        self._surveyed, nodes = self.now(), self._watch.nodes
        self._check_head()
        if nodes == self._nodes:
            return
        if self._nodes.keys() - nodes.keys():
            self._last_death = self.now()
        self._nodes = nodes
        self._serving = [name for name, node in nodes.items() if any(pool.fits(node) for pool in self._pools.values())]
        self._lay_out()
        if self._remote or any(self.slots().values()):
            for reason in self.unserved() if not self._avoided else ():
                self._say(f"The {reason}. It gets work if such a node joins.")

    def _check_head(self, knock: bool = False) -> bool:
        if not self.head_lost and self._watch.head_is_lost(knock):
            self.head_lost = True
            session.abandon()
        return self.head_lost

    def _lay_out(self) -> None:
        nodes = [node for name, node in self._nodes.items() if name not in self._avoided]
        if not self._remote:  # an embedded Ray's cores were fixed at its start, so only the pools' workers count
            nodes = [ClusterNode({**node.resources, "CPU": math.inf}, node.labels) for node in nodes]
        self._layout = lay_out(self._pools, nodes)
        try:
            self._tasks = {
                (name, brief): as_remote(task, **self._options(pool), enable_task_events=not brief)
                for name, pool in self._pools.items()
                for brief, task in ((False, tasks.simulate), (True, tasks.simulate_briefly))
            }
            if self._demand and not self.head_lost:
                self._demand.show(self._pools if self._is_wanted else {}, self._nodes)
        except ValueError as error:
            raise InputError(f"Ray refuses these needs: {error}", ("pools",)) from None

    def _say(self, message: str) -> None:
        warning = Diagnostic(Topic.CLUSTER, message, message)
        if warning not in self.warnings:
            self.warnings.append(warning)

    def warm_up(self, roll: Path, most: int) -> None:
        """Start the worker processes of an embedded Ray now, so that their start is not taken for idle time."""
        seats = [pool for name, pool in self._pools.items() for _ in range(self.slots()[name])][:most]
        roll.mkdir()
        starting = [
            as_remote(tasks.warm_up, **self._options(pool) | {"max_calls": 0}).remote(
                self._bundle.token, self._bundle_reference, pool.threads, roll, len(seats)
            )
            for pool in seats
        ]
        deadline = self.now() + _QUEUED_SECONDS
        while starting and self.now() < deadline:
            starting = ray.wait(starting, num_returns=len(starting), timeout=POLL_SECONDS)[1]

    def submit(self, task: Task, pool: str) -> None:
        simulator, needs = self.simulator, self._pools[pool]
        if self._brief_streak < _BRIEF_STREAK or simulator.timeout or simulator.keep or needs.gpus:
            self._send(self._tasks[pool, False], task, pool)
        else:
            order = pickle.dumps((self._bundle.token, needs.threads, task))
            self._flights.add(task, self._tasks[pool, True].remote(order), pool)

    def submit_to(self, node: str, task: Task, pool: str) -> None:
        self._send(as_remote(tasks.simulate, **self._options(self._pools[pool], node)), task, pool)

    def _send(self, remote: Any, task: Task, pool: str) -> None:
        threads = self._pools[pool].threads
        stream = remote.remote(self._bundle.token, self._bundle_reference, threads, self.work, task)
        self._flights.add(task, stream, pool)

    def wait(self) -> Ended:
        ended = self._collect(0.01 if self._fetcher else POLL_SECONDS)
        self._fetcher.poll()
        if self.now() - self._surveyed > _SURVEY_SECONDS:
            self._survey()
            ended += [] if self.head_lost else self._write_off()
        return ended

    def _collect(self, timeout: float, stopping: bool = False) -> Ended:
        ended = []
        for flight in self._flights.completed(timeout):
            if not flight.returned:
                ended.append(self._land(flight, self._outcome(flight)))
            elif stopping:
                ended.append(self._land(flight, cancelled()))
            else:
                self._send(self._tasks[flight.pool, False], flight.task, flight.pool)
        return ended

    def _outcome(self, flight: Flight) -> Outcome:
        errors, end = ray.exceptions, flight.end
        if isinstance(end, Outcome):
            return end
        assert end
        if self._check_head(knock=True):
            return orphaned()
        if isinstance(end, errors.OutOfMemoryError):
            return Outcome("lost", cause="its node ran out of memory; give the pool a 'memory' need")
        if isinstance(end, errors.NodeDiedError):
            return Outcome("lost", cause="its node died")
        if 0 < self._overrun(flight) < _OVERDUE_SECONDS:  # the worker was killed for ignoring its timeout
            return timed_out(self.simulator.timeout)
        if isinstance(end, errors.WorkerCrashedError):
            return Outcome("lost", cause="its worker process crashed or was killed")
        status: Status = "failed" if isinstance(end, errors.RayTaskError) else "lost"
        return Outcome(status, cause=f"Ray reported {type(end).__name__}: {last_line(end)}", log=str(end))

    def _overrun(self, flight: Flight) -> float:
        timeout = self.simulator.timeout
        return self.now() - flight.begun_at - timeout if timeout and flight.begun and flight.begun.staged else 0.0

    def _write_off(self) -> Ended:
        """End the attempts that Ray would wait on for ever."""
        ended = []
        self._flights.catch_up()
        for flight in self._flights:
            queued = self.now() - flight.submitted if flight.begun is None else 0.0
            if flight.end:
                outcome = self._outcome(flight)
            elif (
                flight.begun
                and flight.begun.node not in self._nodes
                and flight.begun_at < self._surveyed - _KNOWN_SECONDS
            ):
                outcome = Outcome("lost", cause="its node died or was cut off")
            elif self._overrun(flight) > _OVERDUE_SECONDS + self.simulator.grace:  # a live node would have said so
                outcome = Outcome("lost", cause="its node fell silent")
            elif queued > _QUEUED_SECONDS and flight.submitted < self._last_death:
                outcome = Outcome("lost", cause="it was never heard of, and a node that it may have been sent to died")
            else:
                if queued > _QUEUED_SECONDS and not flight.brief:
                    self._say("Simulations are waiting in Ray's queue. Is another job using the cluster?")
                continue
            if not flight.end:
                ray.cancel(flight.stream, force=True)
            ended.append(self._land(flight, outcome))
        return ended

    def _land(self, flight: Flight, outcome: Outcome) -> tuple[int, Outcome]:
        self._flights.remove(flight)
        self._brief_streak = (
            self._brief_streak + 1 if outcome.status == "ok" and outcome.seconds < _BRIEF_SECONDS else 0
        )
        if begun := flight.begun:
            self._used_nodes.add(begun.node)
            outcome.node, outcome.node_id = begun.host, begun.node
            if begun.private_work:
                self._private[flight.attempt] = begun
        return flight.attempt, outcome

    def cancel(self) -> Ended:
        ended = self._collect(0.0, stopping=True)
        if not self._check_head(knock=True):
            self._flights.catch_up()
            for flight in self._flights:  # a gentler cancel does nothing where SIGINT is ignored, as under nohup
                ray.cancel(flight.stream, force=True)
        begun = {flight.attempt: flight.begun for flight in self._flights if flight.begun}
        deadline = self.now() + _CANCEL_SECONDS
        while self._flights and self.now() < deadline and not self.head_lost:
            ended += [(n, o if o.status == "ok" else cancelled()) for n, o in self._collect(POLL_SECONDS, True)]
        self._await_clean_up(begun)
        for flight in self._flights:
            finished = flight.end if isinstance(flight.end, Outcome) and flight.end.status == "ok" else None
            ended.append(self._land(flight, finished or (orphaned() if self.head_lost else cancelled())))
        return ended

    def _await_clean_up(self, attempts: Mapping[int, tasks.Started]) -> None:
        """The guards of killed workers give their commands a grace, and a wrapper needs its folder meanwhile."""
        seconds, folders = self.simulator.cancel_seconds, collections.defaultdict(list)
        for attempt, started in attempts.items():
            if seconds and self.work and started.node in self._nodes:
                folders[started.node].append(attempt_folder(started.private_work or self.work, attempt))
        if not self._remote:
            tasks.await_exit([folder for own in folders.values() for folder in own], seconds)
        elif not self.head_lost and (
            chores := [on_node(node, tasks.await_exit, own, seconds) for node, own in folders.items()]
        ):
            ray.wait(chores, num_returns=len(chores), timeout=seconds + _CANCEL_SECONDS)

    def settle(self, attempt: int, fate: Fate) -> None:
        begun = self._private.pop(attempt, None)
        if begun and begun.private_work and self.work:
            source, target = attempt_folder(begun.private_work, attempt), attempt_folder(self.work, attempt)
            self._settle_remote(attempt, RemoteFolder(begun.node, begun.host, source, target, fate))
        elif fate == "delete" and (unfetched := self._fetcher.drop(attempt)):
            self._delete_remote(unfetched)
        else:
            super().settle(attempt, fate)

    def _settle_remote(self, attempt: int, folder: RemoteFolder) -> None:
        if folder.fate == "delete":
            self._delete_remote(folder)
            return
        if not self._is_reachable(folder.node):
            folder.failure = "its node cannot be reached"
        self._fetcher.fetch(attempt, folder)

    def _delete_remote(self, folder: RemoteFolder) -> None:
        if self._is_reachable(folder.node):
            on_node(folder.node, tasks.delete_folder, folder.source)

    def _is_reachable(self, node: str) -> bool:
        return node in self._nodes and not self.head_lost

    def gather_folders(self) -> None:
        while self._fetcher and not self._check_head():
            self._fetcher.poll(POLL_SECONDS)
        self._fetcher.give_up("the head node was lost")
        self.warnings += self._fetcher.warnings()

    def close(self) -> None:
        if self._bundle.marker:
            with contextlib.suppress(OSError):
                self._bundle.marker.unlink()
        try:
            if not self._check_head(knock=True):
                self._tidy()
        finally:
            self._watch.close()
            if not self._remote:
                tasks.clean_node(self._bundle.token)

    def _tidy(self) -> None:
        for flight in self._flights:
            ray.cancel(flight.stream, force=True)
        self._fetcher.give_up("the run was interrupted")
        if self._demand and not self.head_lost:
            self._demand.show({}, self._nodes)
            chores = [
                on_node(node, tasks.clean_node, self._bundle.token, self._left_on(node))
                for node in self._used_nodes & {*self._nodes}
            ]
            if chores:
                ray.wait(chores, num_returns=len(chores), timeout=10)

    def _left_on(self, node: str) -> list[Path]:
        """The work folders whose only copy is on a node: those not fetched, and those that were never settled."""
        unfetched = [folder.source for folder in self._fetcher.folders.values() if folder.node == node]
        unsettled = [
            attempt_folder(begun.private_work, attempt)
            for attempt, begun in self._private.items()
            if begun.node == node and begun.private_work
        ]
        return unfetched + unsettled
