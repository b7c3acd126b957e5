"""Simulations as jobs. Those outlive this process, and a later start takes them up."""

import contextlib
import hashlib
import math
import pickle
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from swarmdist.backends import checkpoints
from swarmdist.backends.base import (
    POLL_SECONDS,
    WAITING_FOR_SEAT,
    Backend,
    Ended,
    cancelled,
    cut_short,
    halted,
    timed_out,
)
from swarmdist.backends.clock import Looks
from swarmdist.backends.last_lines import MOST_WATCHED, LastLines, last_lines
from swarmdist.backends.pools import Pool
from swarmdist.backends.queue import job_files
from swarmdist.backends.queue.job_files import JobFiles, Order, Traces
from swarmdist.backends.queue.schedulers import SCHEDULERS, Scheduler, SchedulerError
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Outcome, Simulator, Task, Workplace
from swarmdist.reading.text import tail
from swarmdist.record.heartbeat import Sign
from swarmdist.record.ledger import Ledger

_SPARE_MINUTES = 10  # that a job gets beyond the timeout, for staging and for reading the outputs
_LEAST_POLL_SECONDS = 2.0  # between two requests to the scheduler
_MOST_POLL_SECONDS = 60.0
_MISSES = 2  # polls in a row that do not list a job, after which it is gone
_CANCEL_SECONDS = 15.0  # to wait for cancelled jobs to leave the queue, beyond the grace
_KILLED = 137  # the shell's exit code for SIGKILL
# What srun prints when its step is ended under it.
_STEP_ENDED = re.compile(r"CANCELLED AT .* DUE TO (PREEMPTION|NODE FAILURE|JOB REQUEUE|TIME LIMIT)")


def name_prefix(folder: Path, ledger: Ledger) -> str:
    """How the names of a run's jobs begin. With the attempt they fit the 15 characters that PBS allows."""
    return "sd" + hashlib.sha256(f"{folder.resolve()} {ledger.sessions[0]['date']}".encode()).hexdigest()[:6]


@dataclass(slots=True)
class _Job:
    attempt: int
    queue: str
    id: str | None = None
    unsent: tuple[str, Pool] | None = None  # its script and its pool, until the scheduler has taken it
    refusal: str | None = None  # why that has not yet
    traces: Traces = field(default_factory=Traces)
    misses: int = 0
    is_cancelled: bool = False


class QueueBackend(Backend):
    """One listing of the job files, and one request to the scheduler, serve all jobs."""

    def __init__(
        self, simulator: Simulator, workplace: Workplace, pools: Mapping[str, Pool], folder: Path, ledger: Ledger
    ) -> None:
        """It takes up the jobs that the `ledger` of the run in `folder` has in flight."""
        super().__init__(simulator, workplace.work)
        self._workplace = workplace
        self._pools = dict(pools)
        self._files = JobFiles(folder.absolute() / job_files.FOLDER)
        self._prefix = name_prefix(folder, ledger)
        self._jobs = {attempt: _Job(attempt, *job) for attempt, job in ledger.jobs_in_flight().items()}
        queues = {pool.queue or "" for pool in pools.values()} | {job.queue for job in self._jobs.values()}
        self._schedulers: dict[str, Scheduler] = {queue: SCHEDULERS[queue]() for queue in queues}
        self._require_sound_pools()
        self._shipped = self._files.ship(simulator) if pools else None
        self._new_ids: dict[int, str] = {}
        self._proven: list[Pool] = []  # the pools of which the scheduler has taken a job
        self._ended: Ended = []  # that are yet to be reported
        self._reported: list[_Job] = []  # whose files go once the journal has their outcomes
        self._lines = LastLines()
        self._polled_at = -math.inf
        self._hasten()

    def _require_sound_pools(self) -> None:
        for name, pool in self._pools.items():
            scheduler = self._schedulers[pool.queue or ""]
            if not pool.workers:
                raise InputError("say how many jobs may wait or run at once, as in workers = 20.", ("pools", name))
            if not scheduler.is_installed:
                raise InputError(
                    f"there is no {scheduler.program} on the PATH. Run on a login node, or try the study on this "
                    "machine with --backend inline.",
                    ("pools", name, "queue"),
                )

    def _hasten(self) -> None:
        """Something has happened, so more may soon."""
        self._surveys = Looks(share=0.05, most_seconds=10.0)
        self._polls = Looks(share=0.25, most_seconds=_MOST_POLL_SECONDS)

    def slots(self) -> Mapping[str, int]:
        return {name: pool.workers or 0 for name, pool in self._pools.items()}

    def resize(self, pools: Mapping[str, Pool]) -> None:
        self._pools |= pools

    def queue_of(self, pool: str) -> str | None:
        return self._pools[pool].queue if pool in self._pools else None

    # Starting attempts

    def submit(self, task: Task, pool: str) -> None:
        needs = self._pools[pool]
        assert needs.queue and self._shipped
        cpus = needs.nodes * needs.threads
        workplace = replace(self._workplace, cpus=cpus, job_nodes=needs.nodes, scratch=needs.scratch)
        script = self._files.post(Order(self._shipped, task, workplace))
        self._jobs[task.id] = job = _Job(task.id, needs.queue, unsent=(script, needs))
        if any(other.refusal for other in self._jobs.values()):
            job.refusal = "it has refused another job"
        else:
            self._send(job)
        self._hasten()

    def _send(self, job: _Job) -> None:
        """Offer a job to its scheduler. Once that has taken one like it, a refusal is taken to be for a while."""
        assert job.unsent
        script, pool = job.unsent
        scheduler = self._schedulers[job.queue]
        log = self._files.path(job.attempt, "log")
        try:
            self._note_id(job, scheduler.submit(script, pool, self._name(job), log, self._minutes()))
        except SchedulerError as error:
            job.refusal = str(error)
            if pool not in self._proven and not any(other.id for other in self._jobs.values()):
                message = (
                    f"{scheduler.program} refused the job: {error}. Mend the pool, and run the same command again."
                )
                self._end(job, halted("its job was refused", message))

    def _note_id(self, job: _Job, job_id: str) -> None:
        if job.unsent and job.unsent[1] not in self._proven:
            self._proven.append(job.unsent[1])
        job.id = self._new_ids[job.attempt] = job_id
        job.unsent = job.refusal = None

    def _name(self, job: _Job) -> str:
        return f"{self._prefix}{job.attempt:07d}"

    def _minutes(self) -> int | None:
        """The time limit of a job. Without one, that of its queue holds."""
        simulator = self.simulator
        if simulator.timeout is None:
            return None
        return math.ceil((simulator.timeout + simulator.grace) / 60) + _SPARE_MINUTES

    def take_job_ids(self) -> dict[int, str]:
        new_ids, self._new_ids = self._new_ids, {}
        return new_ids

    # Following attempts

    def signs(self) -> dict[int, Sign]:
        oldest = list(self._jobs.values())[:MOST_WATCHED]
        if self.work and self.simulator.keep:
            self._lines.note(last_lines(self.work, self._lines.due([job.attempt for job in oldest if job.traces.node])))
        return {job.attempt: Sign(job.traces.node, self._state_of(job)) for job in oldest}

    def _state_of(self, job: _Job) -> str | None:
        if job.refusal:
            return f"waiting for the scheduler: {job.refusal}"
        if job.traces.node is None:
            return f"waiting in the queue, as job {job.id}"
        return WAITING_FOR_SEAT if job.traces.is_waiting else self._lines.of(job.attempt)

    def wait(self) -> Ended:
        ended = self.collect()
        if not ended:
            time.sleep(POLL_SECONDS)
        return ended

    def collect(self) -> Ended:
        """Return the attempts that have ended, without waiting for any."""
        while self._reported:
            job = self._reported.pop()
            self._files.remove(job.attempt, job.traces.node)
        return self._look()

    def _look(self) -> Ended:
        is_polling = self._jobs and self.now() - self._polled_at >= _LEAST_POLL_SECONDS and self._polls.is_due()
        if is_polling:
            self._poll()
        if self._jobs and (self._surveys.is_due() or is_polling):
            self._survey()
        ended, self._ended = self._ended, []
        return ended

    def _poll(self) -> None:
        """Ask which jobs are still there. A scheduler that does not answer says nothing of any."""
        self._polled_at = self.now()
        for queue, scheduler in self._schedulers.items():
            try:
                listed = scheduler.jobs(self._prefix) if scheduler.is_installed else {}
            except SchedulerError as error:
                text = f"The scheduler could not be asked for its jobs ({error}). They are left to run."
                self._warn(Diagnostic(Topic.CLUSTER, text, f"{queue} poll"))
                continue
            self._follow([job for job in self._jobs.values() if job.queue == queue], listed)

    def _follow(self, jobs: list[_Job], listed: Mapping[str, str]) -> None:
        is_taking_jobs = True
        for job in jobs:
            job_id = listed.get(self._name(job))
            if job_id:
                job.misses = 0
                if job.id is None:  # it was taken, though no answer came
                    self._note_id(job, job_id)
            elif not job.unsent or job.is_cancelled or job.traces.node:
                job.misses += 1
            elif is_taking_jobs:
                self._send(job)
                is_taking_jobs = job.refusal is None
        self._cancel(job for job in jobs if job.is_cancelled and not job.misses)
        if any(job.misses for job in jobs):
            self._files.refresh()
            self._hasten()

    def _warn(self, warning: Diagnostic) -> None:
        if all(said.key != warning.key for said in self.warnings):
            self.warnings.append(warning)

    def _survey(self) -> None:
        written = self._files.survey()
        for job in list(self._jobs.values()):
            job.traces = written.get(job.attempt, job.traces)
            is_gone = job.misses >= _MISSES or (job.misses and job.is_cancelled)
            if outcome := self._outcome(job, bool(is_gone)):
                self._end(job, outcome)

    def _outcome(self, job: _Job, is_gone: bool) -> Outcome | None:
        """Return how an attempt has ended. Why a job was cut short is known only once it has left the queue."""
        outcome = self._reported_by(job) if job.traces.has_outcome else None
        if outcome and not outcome.is_cut_short and not _STEP_ENDED.search(outcome.log or ""):
            return outcome
        if outcome and outcome.halt:
            return outcome
        if not is_gone:
            return None
        if job.is_cancelled:
            return cancelled()
        log = tail(self._files.path(job.attempt, "log"), 60)
        if self._schedulers[job.queue].time_limit.search(log) and not self._may_end_next_time(job):
            return Outcome("timed_out", cause="its job reached the time limit of its queue", log=log)
        if job.traces.has_crashed and outcome is None:
            return self._crash(job, log)
        if job.traces.node is None and log:
            return Outcome("failed", cause=f"its job could not begin: {log.splitlines()[-1]}", log=log)
        return cut_short("its job was ended by the scheduler, or lost its node")

    def _reported_by(self, job: _Job) -> Outcome:
        try:
            return self._files.outcome(job.attempt)
        except (pickle.UnpicklingError, AttributeError, ImportError, EOFError):
            return cut_short("its job ran another version of swarmdist")

    def _may_end_next_time(self, job: _Job) -> bool:
        """Whether a job that ran out of time has a checkpoint, or may have spent its time in waiting for a seat."""
        if job.traces.is_waiting or (self.simulator.busy_pattern and self.simulator.timeout):
            return True
        return bool(self.work and checkpoints.left_by(self.simulator, self.work, job.attempt))

    def _crash(self, job: _Job, log: str) -> Outcome:
        exit_file = self._files.path(job.attempt, "exit")
        code = exit_file.read_text().strip()
        if job.traces.node is None:
            cause = "its job could not start swarmdist. The nodes must have it where this machine has"
            return Outcome("failed", cause=cause, log=log)
        began_at = self._files.path(job.attempt, f"{job_files.RUNNING}.{job.traces.node}")
        with contextlib.suppress(OSError):
            seconds = exit_file.stat().st_mtime - began_at.stat().st_mtime
            if code == str(_KILLED) and seconds > (self.simulator.timeout or math.inf):  # by its guard
                return timed_out(self.simulator.timeout)
        return Outcome("lost", cause=f"its job's process crashed or was killed (exit code {code})", log=log or None)

    def _end(self, job: _Job, outcome: Outcome) -> None:
        del self._jobs[job.attempt]
        outcome.node = job.traces.node
        self._ended.append((job.attempt, outcome))
        self._reported.append(job)

    # Stopping

    def _cancel(self, jobs: Iterable[_Job]) -> None:
        """A command that fails is given again after the next poll, for the jobs that this still lists."""
        ids_by_queue: dict[str, list[str]] = {}
        for job in jobs:
            job.is_cancelled = True
            if job.id:
                ids_by_queue.setdefault(job.queue, []).append(job.id)
        for queue, ids in ids_by_queue.items():
            with contextlib.suppress(SchedulerError):
                self._schedulers[queue].cancel(ids)

    def cancel_one(self, attempt: int) -> None:
        if attempt in self._jobs:
            self._cancel([self._jobs[attempt]])
            self._hasten()

    def cancel(self) -> Ended:
        """A job that has not left the queue in time stays in flight, so that the journal never loses sight of one."""
        self._cancel(self._jobs.values())
        ended = self._look()
        deadline = self.now() + self.simulator.grace + _CANCEL_SECONDS
        while self._jobs and self.now() < deadline:
            time.sleep(POLL_SECONDS)
            self._hasten()
            ended += self._look()
        return ended

    def leave(self) -> Ended:
        self._survey()
        ended, self._ended = self._ended, []
        return ended


def cancel_jobs(folder: Path, ledger: Ledger) -> int:
    """Cancel the jobs of a run that is not live, and return how many were still in the queue."""
    count = 0
    for queue in {job.queue for job in ledger.jobs_in_flight().values()}:
        scheduler = SCHEDULERS[queue]()
        try:
            if ids := list(scheduler.jobs(name_prefix(folder, ledger)).values()):
                scheduler.cancel(ids)
        except SchedulerError as error:
            raise InputError(
                f"{folder}: its jobs could not be cancelled: {error}. Try again, on a login node."
            ) from None
        count += len(ids)
    return count
