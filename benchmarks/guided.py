"""Measure `guided` by itself: on the catalogue, on real and untidy simulators, and with each part switched off."""

import math
import statistics
import time
import tracemalloc
from argparse import Namespace
from pathlib import Path
from typing import Any, get_args

import literature
import untidy
from common import CLASSICS, ROOT, Rows, budget, ert, main, seeds, some, where

import swarmdist as sd
from swarmdist.swarm.guided.settings import Part
from swarmdist.swarm.published.settings import RECIPES

LARGE = ["g02", *(f"cec2013-mixed-f{number:02d}" for number in (1, 6, 11, 21))]
OTHERS = [name for name in sd.benchmarks.names() if name not in CLASSICS + LARGE and not name.startswith("cec2013")]
MODES = ("cheap", "simulated")
# Study, threshold, budget, seeds.
REAL = [("calculix", 1.01 * 5060.85, 120, 5), ("ngspice", 1.1 * 5.3116e-3, 400, 3), ("xfoil", 1.02 * 0.012446, 200, 3)]
TROUBLES = [
    ("swarm", untidy.two_wells),
    ("classes", untidy.sentinel),
    ("classes", untidy.flag_at_optimum),
    ("swarm", untidy.far_patch),
    ("stencil", untidy.working_island),
    ("smoothing", untidy.speckled),
    ("metric", untidy.tilted_trough),
    ("probes", untidy.curved_valley),
    ("linear", untidy.many_limits),
    ("linear", untidy.hundred_sizes),
]


def classics(arguments: Namespace) -> Rows:
    """ERT over 30 seeds with a budget of 500, and the mean number of cheap checks up to the hit."""
    yield "Problem", "Cheap, 1%", "Cheap, 0.01%", "Simulated, 1%", "8 workers, cheap, 1%", "Cheap checks to 1%, 0.01%"
    common: dict[str, Any] = {
        "problems": some(CLASSICS),
        "seeds": seeds(30),
        "budget": budget(500),
        **where(arguments, "classics"),
    }
    cheap = sd.bench(**common, gaps=[0.01, 0.0001]).to_list()
    simulated = sd.bench(**common, gaps=[0.01], constraints="simulated").to_list()
    parallel = sd.bench(**common, gaps=[0.01], workers=8, durations="lognormal:1,0.5").to_list()
    for entries in zip(cheap[::2], cheap[1::2], simulated, parallel, strict=True):
        checks = ", ".join(f"{entry['mean_checked']:,.0f}" for entry in entries[:2])
        yield entries[0]["problem"], *map(ert, entries), checks


def catalogue(arguments: Namespace) -> Rows:
    """ERT to 1% over 10 seeds with a budget of 500."""
    yield "Problem", *MODES
    kept = where(arguments, "catalogue")
    columns = [
        sd.bench(some(OTHERS), "guided", seeds(10), budget(500), gaps=[0.01], constraints=mode, **kept).to_list()
        for mode in MODES
    ]
    for entries in zip(*columns, strict=True):
        yield entries[0]["problem"], *map(ert, entries)


def large(arguments: Namespace) -> Rows:
    """The median over 3 seeds after 2,000 simulations: the objective for g02, and the error for the others."""
    yield "Problem", "`guided`", "Best published swarm"
    entries = sd.bench(LARGE, ["guided", *RECIPES], 3, 2000, **where(arguments, "large")).to_list()
    for name in LARGE:
        bias = 0.0 if name == "g02" else sd.benchmarks.get(name).best_value
        medians = {e["algorithm"]: e["fixed_budget"]["median"] - bias for e in entries if e["problem"] == name}
        own, rival = medians.pop("guided"), min(medians, key=medians.__getitem__)
        yield name, f"{own:.4g}", f"{medians[rival]:.4g} (`{rival}`)"


def real(arguments: Namespace) -> Rows:
    """The studies under adapters/, through the real simulators, on one worker."""
    yield "Study", "Threshold", "Budget", "Hits", "Median simulations to it", "Median objective at the budget"
    for name, threshold, most, count in REAL:
        options = {"thresholds": [threshold], "full_budget": True, **where(arguments, "real")}
        (entry,) = sd.bench(ROOT / "adapters" / name, "guided", count, most, **options).to_list()
        final = f"{entry['fixed_budget']['median']:.6g}"
        yield name, f"{threshold:.6g}", most, f"{entry['hits']}/{count}", entry["median"] or "never", final


def further(arguments: Namespace) -> Rows:
    """ERT to 1% over 10 seeds with a budget of 500, on the problems of literature.py."""
    yield "Problem", *MODES
    for pair in some(zip(*map(literature.problems, MODES), strict=True)):
        cells = []
        for problem, best in pair:
            goal, kept = best + 0.01 * abs(best), where(arguments, "further")
            cells.append(
                ert(sd.bench(problem, "guided", seeds(10), budget(500), thresholds=[goal], **kept).to_list()[0])
            )
        yield pair[0][0].name, *cells


def troubles(arguments: Namespace) -> Rows:
    """Ten seeds on the problems of untidy.py, each run until it is within 1% or its budget is spent."""
    yield "Problem", "Budget", "Feasible", "Within 1%", "Median error", "Median simulations"
    for case in some(untidy.CASES):
        problem, best, start, most = case()
        options: dict[str, Any] = {"backend": "inline", "warm_start": start, "target": 1.01 * best}
        results = [sd.optimize(problem, budget(most), seed=seed, **options) for seed in some(range(10, 20))]
        errors = [result.best.objective / best - 1 if result.best else math.inf for result in results]
        counts = (f"{sum(error <= limit for error in errors)}/10" for limit in (1e9, 0.01))
        spent = statistics.median(result.counts.started for result in results)
        yield case.__name__, most, *counts, f"{statistics.median(errors):.1%}", f"{spent:.0f}"


def ablation(arguments: Namespace) -> Rows:
    """ERT to 1% over 10 seeds with a budget of 200, with one part switched off. A + marks simulated constraints."""
    names = ["pressure-vessel-wide", "g07", "welded-beam+", "g06+", "g12+", "g13+"]
    yield "Without", *names, "cliff"
    cliff, least, *_ = untidy.cliff()
    for part in ("nothing", *(own for own in get_args(Part) if own not in {"terms", *dict(TROUBLES)})):
        algorithm = "guided" if part == "nothing" else f"guided:without={part}"
        common: dict[str, Any] = {"algorithms": algorithm, "seeds": 10, "budget": 200, **where(arguments, "ablation")}
        results = [sd.bench(n.rstrip("+"), gaps=[0.01], constraints=MODES["+" in n], **common) for n in names]
        results.append(sd.bench(cliff, thresholds=[1.01 * least], **common))
        yield part, *(ert(result.to_list()[0]) for result in results)


def remedies(arguments: Namespace) -> Rows:
    """The median error over 5 seeds at the budget, with and without the part that is meant for a trouble."""
    yield "Part", "Problem", "Budget", "With", "Without"
    for part, case in some(TROUBLES):
        problem, best, start, most = case()
        cells = []
        for algorithm in ("guided", f"guided:without={part}"):
            options: dict[str, Any] = {"backend": "inline", "warm_start": start, "algorithm": algorithm}
            found = (sd.optimize(problem, budget(most), seed=seed, **options).best for seed in some(range(10, 15)))
            cells.append(
                f"{100 * statistics.median(own.objective / best - 1 if own else math.inf for own in found):.2g}%"
            )
        yield part, case.__name__, most, *cells


def _drive(name: str, mode: str, count: int) -> tuple[list[float], list[int]]:
    """The seconds of each proposal, and the bytes that the algorithm holds after each 500th result."""
    benchmark = sd.benchmarks.get(name)
    optimizer = sd.Optimizer(benchmark.build(mode), count, seed=0)  # type: ignore[arg-type]
    seconds, sizes = [], []
    for number in range(1, count + 1):
        start = time.perf_counter()
        x = optimizer.ask()
        seconds.append(time.perf_counter() - start)
        assert x is not None
        value, g, h = benchmark.values(list(x.values()))
        optimizer.tell(x, {"value": value, "g": g or -1.0, "h": h or 0.0})
        if number % 500 == 0 and tracemalloc.is_tracing():
            own = tracemalloc.Filter(True, str(Path(sd.__file__).parent / "swarm" / "*"))
            sizes.append(sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces([own]).traces))
    return seconds, sizes


def thinking(arguments: Namespace) -> Rows:
    """The median milliseconds per proposal, over the first 60 and over the 200 up to each count of results."""
    yield "Problem", "Variables", "Constraints", "First 60", "500", "5,000"
    cases = [("welded-beam", "cheap", 5000), ("pressure-vessel", "cheap", 500), ("welded-beam-materials", "cheap", 500)]
    cases += [("truss-10", "cheap", 500), ("g07", "simulated", 5000), ("cec2013-mixed-f11", "cheap", 5000)]
    for name, mode, count in cases:
        seconds = _drive(name, mode, count)[0]
        spans = (seconds[:60], seconds[300:500], seconds[4800:5000])
        medians = (f"{1e3 * statistics.median(span):.1f}" if span else "" for span in spans)
        yield name, len(sd.benchmarks.get(name).variables), mode, *medians


def memory(arguments: Namespace) -> Rows:
    """The kilobytes that the algorithm holds on the spring. The run's own record of results is apart from this."""
    yield "After 500 results", "After 5,000"
    tracemalloc.start()
    sizes = _drive("spring", "simulated", 5000)[1]
    tracemalloc.stop()
    yield sizes[0] // 1000, sizes[-1] // 1000


if __name__ == "__main__":
    main(classics, catalogue, large, real, further, troubles, ablation, remedies, thinking, memory)
