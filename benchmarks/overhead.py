"""Measure what swarmdist itself costs, each time beside a reference in the same run. Use a quiet machine."""

import os
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import psutil
from common import Rows, budget, main, some

import swarmdist as sd
from swarmdist.backends.ray.session import embedded

WORKERS = 16
BEAM = sd.benchmarks.get("welded-beam")


def _timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def _bare_ray(count: int, seconds: float) -> None:
    """Keep every worker busy with plain sleeping tasks."""
    import ray

    sleep = ray.remote(max_retries=0)(lambda: time.sleep(seconds))
    pending = [sleep.remote() for _ in range(WORKERS)]
    for _ in range(count - WORKERS):
        pending = [*ray.wait(pending)[1], sleep.remote()]
    ray.get(pending)


def _run(algorithm: str, delay: str | float, budget: int) -> sd.Result:
    with tempfile.TemporaryDirectory() as folder:
        problem = BEAM.build("simulated", delay)
        return sd.optimize(problem, budget, workers=WORKERS, algorithm=algorithm, seed=0, run_dir=folder)


def dispatch(arguments: Namespace) -> Rows:
    """16 sleeping workers on a warm Ray, with the journal on. Throughputs are medians of 5 alternating runs."""
    yield "Measure", "swarmdist", "Reference", "Ratio"
    with embedded(WORKERS, gpus=False, workers=WORKERS):
        _run("sf", 2.0, 6 * WORKERS)
        before = psutil.cpu_times()
        pairs = [(1600 / _run("sf", 0.1, 1600).seconds, 1600 / _timed(lambda: _bare_ray(1600, 0.1))) for _ in range(5)]
        own, bare = (statistics.median(side) for side in zip(*pairs, strict=True))
        yield "`sf`, 0.1 s simulations per second", f"{own:.1f}", f"{bare:.1f} (bare Ray)", f"{own / bare:.1%}"
        delay = "lognormal:1,1"
        results = {algorithm: _run(algorithm, delay, 500) for algorithm in ("sf", "guided")}
        after = psutil.cpu_times()
    for algorithm, result in results.items():
        yield f"`{algorithm}`, workers busy on log-normal 1 s simulations", f"{result.utilization:.1%}", "", ""
    # A benchmark's delays and the virtual clock's durations under seed 0 are the same draws.
    options = {"workers": WORKERS, "algorithm": "sf", "seed": 0, "backend": "virtual", "durations": delay}
    predicted, real = sd.optimize(BEAM.build("simulated"), 500, **options).seconds, results["sf"].seconds
    yield "Seconds for 500 of those", f"{predicted:.1f} (virtual clock)", f"{real:.1f} (Ray)", f"{predicted / real:.1%}"
    stolen = (after.steal - before.steal) / (sum(after) - sum(before))
    yield "Processor time that a virtual machine's host took meanwhile", f"{stolen:.1%}", "", ""


def _coordinators_time(flying: int) -> float:
    """Processor seconds per result, from when `flying` tasks have been submitted until the last is."""
    marks = []

    def mark(result: sd.Result) -> None:
        if flying <= result.counts.started < flying + 1500:
            marks.append((time.thread_time(), result.counts.ok))

    # The slots are counted from the pool, not from the nodes: 1,024 processes do not fit here, so most tasks queue.
    with mock.patch("swarmdist.backends.ray.backend.RayBackend.slots", lambda _: {"default": flying}):
        options = {"algorithm": sd.configure("sf", particles=2048), "seed": 0, "on_progress": mark}
        sd.optimize(BEAM.build("simulated", 0.1), flying + 1500, **options)
    return (marks[-1][0] - marks[0][0]) / (marks[-1][1] - marks[0][1])


def flights(arguments: Namespace) -> Rows:
    """Milliseconds of the coordinator's own thread per result, by the tasks in flight. Sixteen of them run at once."""
    counts = (16, 64, 256, 1024)
    yield "In flight", *(f"{count:,}" for count in counts)
    with embedded(WORKERS, gpus=False, workers=WORKERS):
        _run("sf", 2.0, 2 * WORKERS)
        yield "Milliseconds", *(f"{1e3 * _coordinators_time(count):.2f}" for count in counts)


_FIELD = """
import numpy as np


def simulate(x):
    return {"stress": np.random.default_rng(0).random(100_000) / (x["a"] * x["b"])}
"""
_FIELD_STUDY = """
minimize = "a + b"
constraints = ["stress <= 1"]
variables = { a = { low = 0.1, high = 4 }, b = { low = 0.1, high = 4 } }
simulator.function = "field.py:simulate"
"""


def outputs(arguments: Namespace) -> Rows:
    """Peak megabytes of the command's own process, with 1,000 simulations of 100,000 values each."""
    run = ["run", "study.toml", "--run-dir", "run", "--workers", "1", "--budget"]
    commands = {"`run`": [*run, "1000"], "Continuing": [*run, "1010"]}
    commands |= {f"`{name}`": [name, "run"] for name in ("status", "report")}
    yield *commands, "On disk"
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "field.py").write_text(_FIELD)
        Path(folder, "study.toml").write_text(_FIELD_STUDY)
        for words in commands.values():
            process = subprocess.Popen(["swarmdist", *words], cwd=folder, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            assert not status
            peaks.append(usage.ru_maxrss // 1000)
        yield *peaks, sum(path.stat().st_size for path in Path(folder).rglob("*")) // 10**6


def command(arguments: Namespace) -> Rows:
    """Milliseconds per simulation of `cat` on a one-line template: medians of 7 alternating runs of 300 each."""
    yield "`Command`", "Bare `subprocess.run`", "Added"
    with tempfile.TemporaryDirectory() as folder:
        deck = Path(folder, "deck")
        deck.write_text("value = {{ x + y }}\n")
        simulator = sd.Command(["cat", "deck"], templates="deck", outputs={"value": {}}, directory=folder)
        problem = sd.Problem(variables={"x": sd.Real(0, 1), "y": sd.Real(0, 1)}, simulator=simulator)
        pairs = []
        for turn in range(7):
            result = sd.optimize(
                problem, 300, algorithm="sf", backend="inline", seed=0, run_dir=Path(folder, str(turn))
            )
            calls = (_timed(lambda: subprocess.run(["cat", deck], capture_output=True)) for _ in range(300))
            pairs.append((result.seconds / result.counts.started, statistics.mean(calls)))
    own, bare = (1e3 * statistics.median(side) for side in zip(*pairs, strict=True))
    yield f"{own:.1f}", f"{bare:.1f}", f"{own - bare:.1f}"


def inline(arguments: Namespace) -> Rows:
    """Seconds for 30,000 moves of 50 particles on the welded beam: the median of 3 alternating runs."""
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Beam(ElementwiseProblem):
        def _evaluate(self, x: list[float], out: dict[str, object], *args: object, **kwargs: object) -> None:
            out["F"], out["G"], _ = BEAM.values(x)

    low, high = zip(*((variable.low, variable.high) for variable in BEAM.variables.values()), strict=True)
    beam = Beam(n_var=4, n_obj=1, n_ieq_constr=7, xl=list(low), xu=list(high))
    pairs = [
        (
            _timed(lambda: sd.optimize(BEAM.problem, moves=30_000, algorithm="sf", backend="inline", seed=0)),
            _timed(lambda: minimize(beam, PSO(pop_size=50), ("n_eval", 30_000), seed=0)),
        )
        for _ in range(3)
    ]
    own, theirs = (statistics.median(side) for side in zip(*pairs, strict=True))
    yield "`sf`", "pymoo's PSO", "Ratio"
    yield f"{own:.2f}", f"{theirs:.2f}", f"{own / theirs:.2f}"


def journal(arguments: Namespace) -> Rows:
    """Opening a journal of welded-beam results, each with its seven constraint values, and writing its report."""
    yield "Results", "File, MB", "Seconds to open", "Peak memory, MB", "Seconds for the report"
    for count in some(map(budget, (25_000, 50_000, 100_000))):
        with tempfile.TemporaryDirectory() as folder:
            algorithm = sd.configure("sf", particles=count)  # random designs: the quickest way to that many results
            options = {"backend": "virtual", "workers": 16, "durations": "lognormal:60,1", "seed": 0}
            sd.optimize(BEAM.build("simulated"), count, algorithm=algorithm, run_dir=folder, **options)
            seconds = _timed(lambda: sd.load(folder))
            tracemalloc.start()
            sd.load(folder)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            report = _timed(lambda: subprocess.run(["swarmdist", "report", folder], capture_output=True, check=True))
            size = Path(folder, "journal.jsonl").stat().st_size
            yield f"{count:,}", f"{size / 1e6:.0f}", f"{seconds:.2f}", f"{peak / 1e6:.0f}", f"{report:.1f}"


if __name__ == "__main__":
    main(dispatch, flights, outputs, command, inline, journal)
