"""`bench`: evaluations-to-threshold over problems, algorithms and seeds."""

import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

from swarmdist.coordinator.backend_choice import require_programs
from swarmdist.coordinator.describing import simulator_of
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.setup import snapshot
from swarmdist.experiments.dispatch import Job, run_all
from swarmdist.experiments.plan import BenchPlan, Request
from swarmdist.experiments.result import BenchResult
from swarmdist.experiments.runner import Runner
from swarmdist.experiments.store import BenchStore, open_store
from swarmdist.experiments.trace import Traces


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
    arguments = dict(locals())
    request = Request(**{name: arguments[name] for name in Request.model_fields if arguments[name] is not None})
    plan = BenchPlan(request)
    where = Options(backend=request.backend, address=request.address)
    with contextlib.ExitStack() as stack:
        simulators = {}
        for name, problem in plan.problems.items():
            simulators[name] = stack.enter_context(snapshot(simulator_of(problem), None))
        require_programs(Runner(plan.problems, simulators, cells={}), where)
        stack.callback(plan.note_drift)

        folder = None if out is None else Path(out).expanduser()
        store = stack.enter_context(open_store(folder, plan)) if folder else None
        # Only now are the keys of the cells final: the folder may know them by older ones.
        cells = {cell.key: (cell.problem, options) for cell, options in plan.options.items()}
        traces = _complete(plan, Runner(plan.problems, simulators, cells), where, store, on_progress)

        result = BenchResult(plan.layout, traces, folder, store.warnings if store else ())
        if store:
            store.write_results(result)
        return result


def _complete(
    plan: BenchPlan,
    runner: Runner,
    where: Options,
    store: BenchStore | None,
    on_progress: Callable[[int, int], None] | None,
) -> Traces:
    """Make the runs that the store lacks, and keep each as it ends. Returns them with those that it had."""
    traces = dict(store.traces) if store else {}
    jobs = _outstanding(plan, traces)
    total = len({cell.key for cell in plan.options}) * plan.layout.seeds
    done = total - len(jobs)
    if on_progress:
        on_progress(done, total)
    with contextlib.closing(run_all(jobs, runner, where)) as finished:
        for job, trace in finished:
            traces[job.cell.key, job.seed] = trace
            if store:
                store.add_trace(job.cell.key, job.seed, trace)
            done += 1
            if on_progress:
                on_progress(done, total)
    return traces


def _outstanding(plan: BenchPlan, traces: Traces) -> list[Job]:
    """The runs still to do, seed by seed, so that an unfinished bench covers every cell alike."""
    maximize = {subject.name: subject.maximize for subject in plan.layout.subjects}
    jobs = {}  # cells with the same key share their runs
    for seed in range(plan.layout.seeds):
        for cell, options in plan.options.items():
            trace = traces.get((cell.key, seed))
            if trace is None or not trace.serves(options.target, maximize[cell.problem]):
                jobs[cell.key, seed] = Job(cell, seed)
    return list(jobs.values())
