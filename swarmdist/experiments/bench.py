"""`bench`: evaluations-to-threshold over problems, algorithms and seeds."""

import contextlib
import itertools
import logging
import os
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from swarmdist.backends.base import DEFAULT_POOL
from swarmdist.coordinator.describing import simulator_of
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.setup import open_backend, require_programs, snapshot
from swarmdist.coordinator.signals import raise_interrupt, stopping_on_signals
from swarmdist.errors import InputError
from swarmdist.experiments import ioh
from swarmdist.experiments.origins import doubts, release
from swarmdist.experiments.plan import BenchPlan, Cell, Request
from swarmdist.experiments.result import BenchResult
from swarmdist.experiments.results import FILE, TABLES, Traces, read_journal, require_own_tables, write_tables
from swarmdist.experiments.runner import Runner
from swarmdist.experiments.trace import Trace
from swarmdist.problem.simulator import Task, Workplace
from swarmdist.record import journal
from swarmdist.record.folder import require_free, sole_writer

_FORMAT = 1
_MOST_LOSSES = 3  # of one run, to dying workers or nodes

log = logging.getLogger("swarmdist")


def bench(
    problems: Any,
    algorithms: Any = None,
    seeds: int | None = None,
    budget: int | None = None,
    *,
    gaps: Sequence[float] | None = None,
    thresholds: Sequence[float] | None = None,
    constraints: Literal["cheap", "simulated"] = "cheap",
    workers: int | Sequence[int] = 1,
    durations: str | float | None = None,
    generations: bool = False,
    moves: int | None = None,
    screen: bool = True,
    full_budget: bool = False,
    noise: float = 0.0,
    backend: Literal["ray", "inline"] = "ray",
    address: str | None = None,
    out: str | os.PathLike[str] | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> BenchResult:
    """Run every problem under every algorithm with seeds 0, 1, ..., each run whole inside one task.

    Args:
        problems: Benchmark names, study files or `Problem`s.
        algorithms: Names, such as "cma" or "my.py:Settings", or settings. Default: "guided".
        seeds: Runs of each. Default: 10.
        budget: The most simulations of one run. 200 if neither it nor `moves` is given.
        gaps: Thresholds relative to a problem's best known value: 0.01 is `best + 0.01 * |best|`. With
            several objectives it is 0.99 of the reference hypervolume.
        thresholds: Thresholds as objective values, or as shares of the reference hypervolume.
        constraints: Whether a benchmark's constraints are cheap or simulated.
        workers: Simulations in flight in each run, on a virtual clock. Several numbers compare them.
        durations: The distribution of simulation times on that clock, such as "lognormal:60,1".
        generations: Have every algorithm wait for a whole generation.
        moves: The most proposals of one run.
        screen: As for `optimize`.
        full_budget: Go on after the last threshold, for the fixed-budget test. Implied if none is given.
        noise: The deviation of a benchmark's objective, as a share of it. Runs are judged by true values.
        backend: Where the runs go: "ray", or "inline" for this process.
        address: A Ray cluster to spread them over.
        out: A folder that keeps each finished run, and gets the tables. Runs already in it are not repeated.
        on_progress: Called with the number of runs finished and the total.
    """
    request = Request(**{k: v for k, v in locals().items() if k in Request.model_fields and v is not None})
    plan, where = BenchPlan(request), Options(backend=request.backend, address=request.address)
    folder = None if out is None else Path(out).expanduser()
    with contextlib.ExitStack() as stack:
        simulators = {name: stack.enter_context(snapshot(simulator_of(p), None)) for name, p in plan.problems.items()}
        require_programs(Runner(plan.problems, simulators, {}), where)
        traces: Traces = {}
        writer, warnings = None, []
        stack.callback(plan.note_drift)
        if folder:
            require_free(folder, FILE, [*TABLES, ioh.FOLDER])
            stack.enter_context(sole_writer(folder))
            stored = read_journal(folder)
            require_own_tables(folder)
            ioh.require_free_places(folder, plan.layout, stored.layouts)
            traces = stored.traces
            plan.keep_stored_keys({key for key, _ in traces}, stored.layouts)
            for text in (warnings := list(doubts(plan.layout, stored, folder))):
                log.warning("%s", text)
            writer = stack.enter_context(contextlib.closing(journal.Writer(stored.reader)))
            writer.append({"event": "plan", "format": _FORMAT, "layout": asdict(plan.layout)})
            writer.sync()
        runner = Runner(plan.problems, simulators, {cell.key: (cell.problem, o) for cell, o in plan.options.items()})
        jobs = _outstanding(plan, traces)
        total = len({cell.key for cell in plan.options}) * request.seeds
        progress = on_progress or (lambda done, total: None)
        progress(total - len(jobs), total)
        finished = stack.enter_context(contextlib.closing(_run_all(jobs, runner, where)))
        for done, (cell, seed, trace) in enumerate(finished, total - len(jobs) + 1):
            traces[cell.key, seed] = trace
            if writer:
                event = {"event": "trace", "key": cell.key, "seed": seed, "trace": trace.to_json()}
                writer.append(event | {"swarmdist": release()})
                writer.sync()
            progress(done, total)
        result = BenchResult(plan.layout, traces, folder, warnings)
        if folder:
            write_tables(result, folder)
            ioh.write_ioh(result, folder, stored.layouts)
        return result


def _outstanding(plan: BenchPlan, traces: Traces) -> list[tuple[Cell, int]]:
    """The runs still to do, seed by seed, so that an unfinished bench covers every cell alike."""
    maximize = {subject.name: subject.maximize for subject in plan.layout.subjects}
    jobs = {}
    for seed in range(plan.layout.seeds):
        for cell, options in plan.options.items():
            trace = traces.get((cell.key, seed))
            if trace is None or not trace.serves(options.target, maximize[cell.problem]):
                jobs[cell.key, seed] = cell, seed
    return list(jobs.values())


def _run_all(jobs: list[tuple[Cell, int]], runner: Runner, where: Options) -> Generator[tuple[Cell, int, Trace]]:
    if not jobs:
        return
    waiting = deque(jobs)
    running: dict[int, tuple[Cell, int]] = {}
    losses: Counter[tuple[Cell, int]] = Counter()
    warned: set[object] = set()
    attempts = itertools.count(1)
    with open_backend(runner, where, Workplace(), len(jobs)) as backend, stopping_on_signals(raise_interrupt):
        while waiting or running:
            if backend.head_lost:
                raise InputError("the cluster's head node was lost. With --out, the same command continues on another.")
            while waiting and len(running) < backend.slots()[DEFAULT_POOL]:
                attempt = next(attempts)
                cell, seed = running[attempt] = waiting.popleft()
                backend.submit(Task(attempt, {"key": cell.key, "seed": seed}), DEFAULT_POOL)
            for warning in backend.warnings:
                if warning not in warned:
                    warned.add(warning)
                    log.warning("%s", warning.text)
            for attempt, outcome in backend.wait():
                cell, seed = job = running.pop(attempt)
                losses[job] += 1
                if outcome.outputs is not None:
                    if outcome.log and cell.problem not in warned:
                        warned.add(cell.problem)
                        log.warning("A run of %s counts as a miss:\n%s", cell.problem, outcome.log)
                    for warning in outcome.warnings if where.backend == "ray" else ():
                        if (cell.problem, warning.key) not in warned:  # a run in this process has said it itself
                            warned.add((cell.problem, warning.key))
                            log.warning("%s: %s", cell.problem, warning.text)
                    yield cell, seed, Trace.from_json(outcome.outputs)
                elif outcome.status == "lost" and losses[job] < _MOST_LOSSES:
                    waiting.appendleft(job)
                else:
                    cause = "\n".join(filter(None, (outcome.cause, outcome.log)))
                    raise InputError(f"{cell.algorithm} on {cell.problem} with seed {seed} could not be run: {cause}")
