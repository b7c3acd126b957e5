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

from swarmdist.backends.base import (
    POLL_SECONDS,
    WAITING_FOR_SEAT,
    Backend,
    Ended,
    Fate,
    cancelled,
    cut_short,
    halted,
    orphaned,
    timed_out,
)
from swarmdist.backends.last_lines import MOST_WATCHED, last_lines
from swarmdist.backends.pools import ClusterNode, Pool, explain_unserved
from swarmdist.backends.ray import session, tasks
from swarmdist.backends.ray.bundle import Bundle, put
from swarmdist.backends.ray.checkpoint_copies import CheckpointCopies
from swarmdist.backends.ray.demand import Demand
from swarmdist.backends.ray.flights import Flight, Flights
from swarmdist.backends.ray.folders import PrivateFolders, RunningLines, last_line, on_node
from swarmdist.backends.ray.node_watch import NodeWatch
from swarmdist.backends.ray.placement import Placement
from swarmdist.backends.ray.remotes import announce
from swarmdist.backends.ray.remotes import remote as as_remote
from swarmdist.backends.ray.transfer import chunks_of
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Outcome, Simulator, Status, Task, Workplace, attempt_folder
from swarmdist.record.heartbeat import Sign

_SURVEY_SECONDS = 1.0  # between two looks at the nodes
_OVERDUE_SECONDS = 15.0  # past the timeout, which the worker enforces itself if it can
_QUEUED_SECONDS = 60.0  # a task that has not started by then has waited suspiciously long
_CANCEL_SECONDS = 2.0
_CLEAN_SECONDS = 10.0  # to wait for the nodes to delete the run's files
_KNOWN_SECONDS = 3.0  # after which a node that has just joined is sure to have been surveyed
_INQUEST_SECONDS = 2.5  # after a worker's death on a cluster, in which its node may follow
_FETCHING_POLL_SECONDS = 0.01  # while a folder is on its way, which gets one chunk in each `wait`
# After so many results in a row that were this short, a task is brief: it no longer announces its start.
_BRIEF_STREAK = 32
_BRIEF_SECONDS = 0.5


class RayBackend(Backend):
    """Runs attempts on a Ray that is running. It never waits on Ray without a limit: Ray misses some deaths."""

    def __init__(
        self,
        simulator: Simulator,
        workplace: Workplace,
        pools: Mapping[str, Pool],
        remote: bool,
        environment: dict[str, str | None],
    ) -> None:
        """It is `remote` unless the Ray is an embedded one. `environment` is set in each worker."""
        super().__init__(simulator, workplace.work)
        self._remote = remote
        self._bundle = Bundle.pack(simulator, workplace, remote, environment)
        self._shipment = tasks.Shipment(put(self._bundle, self._bundle.token, remote))
        self._flights = Flights()
        self._brief_streak = 0
        self._private_folders = PrivateFolders(self._is_reachable, on_arrival=super().settle)
        self._lines = RunningLines()
        self._checkpoints = CheckpointCopies(simulator.restart, self.work)
        self._scratches = {pool.scratch for pool in pools.values() if pool.scratch}
        self._watch = NodeWatch()
        self._nodes: dict[str, ClusterNode] = {}  # at the last survey
        self._surveyed_at = 0.0
        self._last_death_at = 0.0
        self._stalled_at = -math.inf  # when the head was last seen not to answer
        self._used_nodes: set[str] = set()
        self._placement = Placement(pools, remote, simulator.in_process)
        self._demand = Demand(self._placement.options) if remote else None
        self._wants_workers = True

        announce([tasks.simulate, tasks.simulate_briefly])
        announce([tasks.simulate], max_calls=1)
        if remote or self._scratches:
            announce(
                [
                    tasks.send_folder,
                    tasks.send_checkpoint,
                    tasks.delete_folder,
                    tasks.await_exit,
                    tasks.clean_node,
                    last_lines,
                ]
            )
        self._survey()
        self._only_node = next(iter(self._nodes), "")  # of an embedded Ray

    # Nodes and slots

    def slots(self) -> Mapping[str, int]:
        return self._placement.slots

    def unserved(self) -> list[str]:
        """Return why each pool without a slot has none."""
        nodes = list(self._nodes.values())
        pools = self._placement.pools
        return [explain_unserved(name, pool, nodes) for name, pool in pools.items() if not self.slots()[name]]

    def resize(self, pools: Mapping[str, Pool]) -> None:
        if pools:
            self._placement.resize(pools)
        self._wants_workers = bool(pools)
        self._lay_out()

    def nodes(self) -> Collection[str]:
        return self._placement.serving

    def avoid(self, nodes: Collection[str]) -> None:
        if frozenset(nodes) != self._placement.avoided:
            self._placement.avoided = frozenset(nodes)
            self._lay_out()

    def _survey(self) -> None:
        """Follow the nodes that have joined or died."""
        self._surveyed_at = self.now()
        nodes = self._watch.nodes
        self._check_head()
        if nodes == self._nodes:
            return
        if self._nodes.keys() - nodes.keys():
            self._last_death_at = self.now()
        self._nodes = nodes
        self._lay_out()
        is_refused = not self._remote and not any(self.slots().values())  # `open_ray` then raises an error instead
        if not is_refused and not self._placement.avoided:
            for reason in self.unserved():
                self._warn(f"The {reason}. It gets work if such a node joins.")

    def _check_head(self, knock: bool = False) -> bool:
        """Update `is_stalled` and `head_lost`, and return the latter. With `knock`, the head's port is tried."""
        if self.head_lost:
            return True
        self.is_stalled = self._watch.head_is_stalled(knock)
        if self.is_stalled:
            self._stalled_at = self.now()
            if self._watch.head_is_lost(may_return=self._remote):
                self._abandon_head()
        return self.head_lost

    def _abandon_head(self) -> None:
        self.head_lost = True
        session.abandon()

    def _check_head_at_stop(self) -> bool:
        """As `_check_head`. A run that is ending does not wait for a head that is down."""
        if not self._check_head(knock=True) and self.is_stalled:
            self._abandon_head()
        return self.head_lost

    def _is_reachable(self, node: str) -> bool:
        return node in self._nodes and not self.head_lost

    def _lay_out(self) -> None:
        """Fit the pools onto the nodes, and show the autoscaler what is lacking."""
        try:
            self._placement.update(self._nodes)
            if self._demand and not self.head_lost:
                wanted = self._placement.pools if self._wants_workers else {}
                self._demand.show(wanted, self._nodes)
        except ValueError as error:
            raise InputError(f"Ray refuses these needs: {error}", ("pools",)) from None

    def _warn(self, message: str) -> None:
        warning = Diagnostic(Topic.CLUSTER, message, message)
        if warning not in self.warnings:
            self.warnings.append(warning)

    # Starting attempts

    def warm_up(self, roll: Path, most: int) -> None:
        """Start up to `most` worker processes of an embedded Ray now, so that their start is not taken for idle time.

        `roll` is a new folder in which they sign in.
        """
        pool_of_each_worker = []
        for name, pool in self._placement.pools.items():
            pool_of_each_worker += [pool] * self.slots()[name]
        del pool_of_each_worker[most:]
        count = len(pool_of_each_worker)
        roll.mkdir()
        starting = []
        for pool in pool_of_each_worker:
            options = self._placement.options(pool) | {"max_calls": 0}
            warm_up = as_remote(tasks.warm_up, **options)
            starting.append(warm_up.remote(self._bundle.token, self._shipment, _needs(pool), roll, count))
        deadline = self.now() + _QUEUED_SECONDS
        while starting and self.now() < deadline:
            _, starting = ray.wait(starting, num_returns=len(starting), timeout=POLL_SECONDS)

    def submit(self, task: Task, pool: str) -> None:
        if self._may_be_brief(pool):
            order = pickle.dumps((self._bundle.token, _needs(self._placement.pools[pool]), task))
            self._flights.add(task, self._placement.brief_tasks[pool].remote(order), pool)
        else:
            self._send(self._placement.tasks[pool], task, pool)

    def _may_be_brief(self, pool: str) -> bool:
        """Return whether the next task can do without announcing its start, and without the bundle."""
        simulator = self.simulator
        if simulator.timeout or simulator.keep or simulator.busy_pattern or self._placement.pools[pool].gpus:
            return False
        return self._brief_streak >= _BRIEF_STREAK

    def submit_to(self, node: str, task: Task, pool: str) -> None:
        self._send(self._placement.task_on(node, pool), task, pool)

    def _send(self, ray_task: Any, task: Task, pool: str, checkpoint: list[Any] | None = None) -> None:
        needs = _needs(self._placement.pools[pool])
        shipment = self._shipment._replace(checkpoint=checkpoint)
        self._flights.add(task, ray_task.remote(self._bundle.token, shipment, needs, self.work, task), pool)

    def _send_again(self, flight: Flight, returned: tasks.Returned) -> Outcome | None:
        """Send an attempt with all that a worker has lacked. Returns its outcome instead, if that cannot be done."""
        token = self._bundle.token
        if returned.lacks_files and self._bundle.unpacked:
            if path := self._bundle.edited_file():
                message = f"{path} changed during the run. Restore it, and run the same command again."
                return halted(f"{path.name} changed during the run", message)
            self._bundle = self._bundle.with_all_files(self._remote)
            self._shipment = tasks.Shipment(put(self._bundle, token, self._remote))
        chunks = None
        if returned.lacks_checkpoint and (checkpoint := flight.task.checkpoint):
            members = [(checkpoint.folder / name, name) for name in checkpoint.names]
            try:
                chunks = [put(chunk, token, self._remote) for chunk in chunks_of(members, follow_links=True)]
            except OSError as error:
                return cut_short(f"its checkpoint could not be read ({error.strerror})")
        self._send(self._placement.tasks[flight.pool], flight.task, flight.pool, chunks)
        return None

    # Following attempts

    def _running(self, most: int | None = None) -> dict[int, tasks.Started]:
        """Return the oldest attempts that have started on nodes that still live."""
        oldest = itertools.islice(self._flights, most)
        return {each.task.id: each.started for each in oldest if each.started and each.started.node in self._nodes}

    def signs(self) -> dict[int, Sign]:
        running = self._running(MOST_WATCHED)
        if self.work and self.simulator.keep and not self.is_stalled:
            self._lines.renew(running, self.work)
        return {
            attempt: Sign(started.host, WAITING_FOR_SEAT if started.is_waiting else self._lines.latest.of(attempt))
            for attempt, started in running.items()
        }

    def wait(self) -> Ended:
        is_fetching = self._private_folders.is_busy or self._checkpoints.is_busy
        ended = self._collect(_FETCHING_POLL_SECONDS if is_fetching else POLL_SECONDS)
        if not self.is_stalled:
            self._private_folders.poll()
            self._checkpoints.poll()
        if self.now() - self._surveyed_at > _SURVEY_SECONDS:
            self._survey()
            if not self.is_stalled:
                ended += self._write_off()
                self._checkpoints.follow(self._running())
        return ended

    def _collect(self, timeout: float, stopping: bool = False) -> Ended:
        """Return the attempts whose tasks have ended."""
        ended = []
        for flight in self._flights.completed(timeout):
            if stopping and not isinstance(flight.end, Outcome):
                ended.append(self._land(flight, self._outcome_at_stop(flight)))
            elif outcome := self._outcome(flight):
                ended.append(self._land(flight, outcome))
        return ended

    def _outcome(self, flight: Flight) -> Outcome | None:
        """Return the outcome of a task that has ended. None if it was sent again, or if that cannot be told yet."""
        end = flight.end
        if isinstance(end, Outcome):
            return end
        if flight.is_given_up:
            return cancelled()
        if isinstance(end, tasks.Returned):
            return self._send_again(flight, end)
        assert end
        if self._check_head(knock=True):
            return orphaned()
        if self.is_stalled:
            return None
        return self._outcome_of_error(flight, end)

    def _outcome_of_error(self, flight: Flight, error: Exception) -> Outcome | None:
        if isinstance(error, ray.exceptions.OutOfMemoryError):
            return Outcome("lost", cause="its node ran out of memory; give the pool a 'memory' need")
        if isinstance(error, ray.exceptions.NodeDiedError) or self._has_lost_its_node(flight):
            return cut_short("its node died")
        if 0 < self._overrun(flight, flight.ended_at) < _OVERDUE_SECONDS:  # its worker was killed for ignoring that
            return timed_out(self.simulator.timeout)
        if isinstance(error, ray.exceptions.WorkerCrashedError):
            if self._remote and self._surveyed_at < flight.ended_at + _INQUEST_SECONDS:
                return None
            return Outcome("lost", cause="its worker process crashed or was killed")
        status: Status = "failed" if isinstance(error, ray.exceptions.RayTaskError) else "lost"
        return Outcome(status, cause=f"Ray reported {type(error).__name__}: {last_line(error)}", log=str(error))

    def _overrun(self, flight: Flight, at: float) -> float:
        """Return the seconds since an attempt's timeout: negative before it, and 0 if its clock is not running."""
        timeout = self.simulator.timeout
        if not timeout or flight.started is None or not flight.started.is_timed:
            return 0.0
        return at - flight.started_at - timeout

    def _write_off(self) -> Ended:
        """End the attempts that Ray would wait on for ever, and those whose end was not clear at first."""
        ended = []
        self._flights.catch_up()
        for flight in self._flights:
            if flight.end is not None:
                outcome = self._outcome(flight)
            elif outcome := self._loss(flight):
                ray.cancel(flight.stream, force=True)
            elif self._has_queued_long(flight) and not flight.is_brief:
                self._warn("Simulations are waiting in Ray's queue. Is another job using the cluster?")
            if outcome:
                ended.append(self._land(flight, outcome))
        return ended

    def _loss(self, flight: Flight) -> Outcome | None:
        """Return the outcome of an attempt that Ray still counts as running, if no result will come of it."""
        if self._has_lost_its_node(flight):
            return cut_short("its node died or was cut off")
        patience = _OVERDUE_SECONDS + self.simulator.grace
        if min(self._overrun(flight, self.now()), self.now() - self._stalled_at) > patience:
            return Outcome("lost", cause="its node fell silent")  # a live one would have reported the timeout
        has_nowhere_to_run = flight.started is None and not self.slots()[flight.pool]
        if (has_nowhere_to_run or self._has_queued_long(flight)) and flight.submitted_at < self._last_death_at:
            return cut_short("it was never heard of, and a node that it may have been sent to died")
        return None

    def _has_lost_its_node(self, flight: Flight) -> bool:
        if flight.started is None or flight.started.node in self._nodes:
            return False
        return flight.started_at < self._surveyed_at - _KNOWN_SECONDS or flight.started_at < self._last_death_at

    def _has_queued_long(self, flight: Flight) -> bool:
        return flight.started is None and self.now() - flight.submitted_at > _QUEUED_SECONDS

    def _land(self, flight: Flight, outcome: Outcome) -> tuple[int, Outcome]:
        """Take an attempt out of flight. Returns its id, and its outcome with the node filled in."""
        self._flights.remove(flight)
        if not self.head_lost:
            self._checkpoints.forget(flight.task.id)
        if outcome.status == "ok" and outcome.seconds < _BRIEF_SECONDS:
            self._brief_streak += 1
        else:
            self._brief_streak = 0
        if started := flight.started:
            self._used_nodes.add(started.node)
            outcome.node = started.host
            outcome.node_id = started.node
            if started.private_work and self.work:
                self._private_folders.add(flight.task.id, started, self.work)
        return flight.task.id, outcome

    # Stopping

    def cancel(self) -> Ended:
        ended = self._collect(0.0, stopping=True)
        if not self._check_head_at_stop():
            self._flights.catch_up()
            self._kill_flights()
        running = {flight.task.id: flight.started for flight in self._flights if flight.started}
        deadline = self.now() + _CANCEL_SECONDS
        while self._flights and self.now() < deadline and not self.head_lost:
            for attempt, outcome in self._collect(POLL_SECONDS, stopping=True):
                ended.append((attempt, outcome if outcome.status == "ok" else cancelled()))
        self._await_clean_up(running)
        for flight in self._flights:
            ended.append(self._land(flight, self._outcome_at_stop(flight)))
        return ended

    def cancel_one(self, attempt: int) -> None:
        if flight := self._flights.get(attempt):
            flight.is_given_up = True
            ray.cancel(flight.stream, force=True)

    def _kill_flights(self) -> None:
        for flight in self._flights:
            ray.cancel(flight.stream, force=True)  # a gentler one does nothing where SIGINT is ignored, as under nohup

    def _outcome_at_stop(self, flight: Flight) -> Outcome:
        if isinstance(flight.end, Outcome) and flight.end.status == "ok":
            return flight.end
        return orphaned() if self.head_lost else cancelled()

    def _await_clean_up(self, attempts: Mapping[int, tasks.Started]) -> None:
        """Wait for the commands of killed workers. Their guards give them a grace, and a wrapper needs its folder."""
        seconds = self.simulator.cancel_seconds
        if not seconds or not self.work:
            return
        folders_by_node = collections.defaultdict(list)
        for attempt, started in attempts.items():
            if started.node in self._nodes:
                folders_by_node[started.node].append(attempt_folder(started.private_work or self.work, attempt))
        if not self._remote:
            for folders in folders_by_node.values():  # there is one node
                tasks.await_exit(folders, seconds)
        elif not self.head_lost:
            chores = [on_node(node, tasks.await_exit, folders, seconds) for node, folders in folders_by_node.items()]
            _await_all(chores, seconds + _CANCEL_SECONDS)

    def settle(self, attempt: int, fate: Fate) -> None:
        if not self._private_folders.settle(attempt, fate):
            super().settle(attempt, fate)

    def gather_folders(self) -> None:
        while self._private_folders.is_busy and not self._check_head():
            self._private_folders.poll(POLL_SECONDS)
        self._private_folders.give_up("the head node was lost")
        self.warnings += self._private_folders.warnings()

    def close(self) -> None:
        if self._bundle.marker:
            with contextlib.suppress(OSError):
                self._bundle.marker.unlink()
        try:
            if not self._check_head_at_stop():
                self._leave_nodes()
        finally:
            self._watch.close()
            if not self._remote:
                tasks.clean_node(self._bundle.token, self._scratches, self._private_folders.left_on(self._only_node))

    def _leave_nodes(self) -> None:
        """End all tasks, withdraw the demand, and delete the run's files on a cluster's nodes."""
        self._kill_flights()
        self._checkpoints.follow({})
        self._private_folders.give_up("the run was interrupted")
        if self._demand is None:
            return
        self._demand.show({}, self._nodes)
        chores = [
            on_node(node, tasks.clean_node, self._bundle.token, self._scratches, self._private_folders.left_on(node))
            for node in self._used_nodes & self._nodes.keys()
        ]
        _await_all(chores, _CLEAN_SECONDS)


def _needs(pool: Pool) -> tasks.Needs:
    return tasks.Needs(pool.threads, pool.scratch)


def _await_all(chores: list[Any], seconds: float) -> None:
    if chores:
        ray.wait(chores, num_returns=len(chores), timeout=seconds)
