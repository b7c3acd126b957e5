"""Handing the runs of a bench to a back end, and collecting their traces."""

import itertools
import logging
from collections import Counter, deque
from collections.abc import Generator, Iterator
from typing import NamedTuple

from swarmdist.backends.base import DEFAULT_POOL, Backend
from swarmdist.coordinator.backend_choice import open_backend
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.signals import raise_interrupt, stopping_on_signals
from swarmdist.diagnostics import Diagnostic
from swarmdist.errors import InputError
from swarmdist.experiments.layout import Cell
from swarmdist.experiments.runner import Runner
from swarmdist.experiments.trace import Trace
from swarmdist.problem.simulator import Outcome, Task, Workplace

_MOST_LOSSES = 3  # of one run, to dying workers or nodes

log = logging.getLogger("swarmdist")


class Job(NamedTuple):
    """One run to be made."""

    cell: Cell
    seed: int


def run_all(jobs: list[Job], runner: Runner, where: Options) -> Generator[tuple[Job, Trace]]:
    """Run jobs on the back end that `where` names, and yield each with its trace as it ends."""
    if not jobs:
        return
    with open_backend(runner, where, Workplace(), len(jobs)) as backend, stopping_on_signals(raise_interrupt):
        yield from _Dispatcher(jobs, backend, is_remote=where.backend == "ray").run()


class _Dispatcher:
    """Keeps a back end's slots filled, repeats a run that is lost, and says each warning once."""

    def __init__(self, jobs: list[Job], backend: Backend, is_remote: bool) -> None:
        self._backend = backend
        self._is_remote = is_remote
        self._waiting = deque(jobs)
        self._running: dict[int, Job] = {}  # by attempt
        self._attempts = itertools.count(1)
        self._losses: Counter[Job] = Counter()
        self._backend_warnings: set[Diagnostic] = set()
        self._run_warnings: set[tuple[str, str]] = set()  # the problem and the warning's key
        self._failing_problems: set[str] = set()

    def run(self) -> Iterator[tuple[Job, Trace]]:
        while self._waiting or self._running:
            if self._backend.head_lost:
                raise InputError("the cluster's head node was lost. With --out, the same command resumes on another.")
            self._fill_slots()
            self._say_backend_warnings()
            for attempt, outcome in self._backend.wait():
                job = self._running.pop(attempt)
                if outcome.outputs is None:
                    self._retry_or_raise(job, outcome)
                else:
                    self._say_run_warnings(job.cell.problem, outcome)
                    yield job, Trace.from_json(outcome.outputs)

    def _fill_slots(self) -> None:
        while self._waiting and len(self._running) < self._backend.slots()[DEFAULT_POOL]:
            attempt = next(self._attempts)
            job = self._waiting.popleft()
            self._running[attempt] = job
            self._backend.submit(Task(attempt, {"key": job.cell.key, "seed": job.seed}), DEFAULT_POOL)

    def _retry_or_raise(self, job: Job, outcome: Outcome) -> None:
        self._losses[job] += 1
        if outcome.status == "lost" and self._losses[job] < _MOST_LOSSES:
            self._waiting.appendleft(job)
            return
        cause = "\n".join(text for text in (outcome.cause, outcome.log) if text)
        raise InputError(f"{job.cell.algorithm} on {job.cell.problem} with seed {job.seed} could not be run: {cause}")

    def _say_backend_warnings(self) -> None:
        for warning in self._backend.warnings:
            if warning not in self._backend_warnings:
                self._backend_warnings.add(warning)
                log.warning("%s", warning.text)

    def _say_run_warnings(self, problem: str, outcome: Outcome) -> None:
        if outcome.log and problem not in self._failing_problems:
            self._failing_problems.add(problem)
            log.warning("A run of %s counts as a miss:\n%s", problem, outcome.log)
        if not self._is_remote:  # a run in this process has said its warnings itself
            return
        for warning in outcome.warnings:
            if (problem, warning.key) not in self._run_warnings:
                self._run_warnings.add((problem, warning.key))
                log.warning("%s: %s", problem, warning.text)
