"""Measure what more workers buy, on the virtual clock."""

import logging
import multiprocessing
from argparse import Namespace
from dataclasses import replace
from functools import cache
from typing import Any

import differences
import net
import net_cases
import numpy as np
import sizing
from common import BRIEF, ROOT, Rows, budget, main, seeds, some, where
from threadpoolctl import threadpool_limits

import swarmdist as sd

DURATIONS = "lognormal:1,1"
PLOT = ROOT / "docs" / "workers.svg"
_ROUNDS = 20  # of simulations by every worker, that a budget allows at least


@cache
def _cases() -> dict[str, net_cases.Case]:
    alone = {case.name: replace(case, goals=(0.01,)) for case in net_cases.cases() if case.workers == 1}
    chosen = {name: alone[name] for name in ("welded-beam+", "pressure-vessel+", "beam-60", "branin~5%")}
    return chosen | {"dtlz2-10": net_cases.fronted("dtlz2-10", 0.5)}


def _time(name: str, count: int, seed: int) -> float:
    logging.disable(logging.WARNING)
    case = _cases()[name]
    rounds = _ROUNDS // 2 if case.lasting else _ROUNDS  # a noisy run spends all of its budget
    case = replace(case, workers=count, budget=budget(max(2 * case.budget, rounds * count)))
    with threadpool_limits(1):
        return float(np.exp(net.costs(case, net.record(case, seed))[1]))


def _plot(counts: list[int], lines: dict[str, Any]) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "workers"}
    figure, axes = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
    for label, times in lines.items():
        low, middle, high = np.quantile(times, [0, 0.5, 1], axis=1)
        axes.loglog(counts, middle, "o-", label=label)
        axes.fill_between(counts, low, high, alpha=0.2)
    axes.set(xlabel="Workers", ylabel="Time to 1%, in simulation times", title="A beam of 60 sizes")
    for axis, ticks in ((axes.xaxis, counts), (axes.yaxis, [10, 30, 100, 300, 1000])):
        axis.set_ticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.legend(frameon=False)
    figure.savefig(PLOT, metadata={"Date": None, "Creator": None})


def _table(names: list[str], counts: list[int], draw: bool = False) -> Rows:
    count, beam = seeds(5), sizing.beam(60)
    jobs = [(name, own, seed) for name in names for own in counts for seed in range(count)]
    with multiprocessing.get_context("fork").Pool() as pool:
        times = dict(zip(names, np.reshape(pool.starmap(_time, jobs, 1), (-1, len(counts), count)), strict=True))
    peer = [[differences.time_to_goal(beam, own, seed, budget(5000)) for seed in range(count)] for own in counts]
    columns = times | {"beam-60, parallel differences": np.array(peer)}
    yield "Workers", *columns
    for row, own in enumerate(counts):
        yield own, *(f"{np.median(t[row]):.3g} ({min(t[row]):.3g} to {max(t[row]):.3g})" for t in columns.values())
    if draw:
        _plot(counts, {"SLSQP with parallel differences": peer, "swarmdist": times["beam-60"]})


def speed_up(arguments: Namespace) -> Rows:
    """The median time to the goal over 5 seeds, and its range. Durations are log-normal, of mean 1 and sigma 0.5.
    It also draws docs/workers.svg, with the extra `peers`."""
    return _table(some(["welded-beam+", "pressure-vessel+", "beam-60"]), some([1, 4, 16, 64]), draw=not BRIEF)


def doubling(arguments: Namespace) -> Rows:
    """The same at every doubling up to 256 workers, and also under noise and for a front. It takes hours."""
    return _table(some(_cases()), some(2**power for power in range(9)))


def barrier(arguments: Namespace) -> Rows:
    """Simulations per unit of time on 32 workers, with log-normal durations of mean 1 and sigma 1. 5 seeds."""
    yield "Algorithm", "Asynchronous", "By generations", "Ratio"
    for algorithm, count in (("sf", 3200), ("guided", 960)):
        options = {"constraints": "simulated", "workers": 32, "durations": DURATIONS, **where(arguments, "barrier")}
        pair = sd.bench(
            "welded-beam", [algorithm, f"{algorithm}:generations=true"], seeds(5), budget(count), **options
        ).to_list()
        free, barred = (entry["throughput"] for entry in pair)
        yield f"`{algorithm}`", f"{free:.1f}", f"{barred:.1f}", f"{free / barred:.1f}"


def workers(arguments: Namespace) -> Rows:
    """Expected time, and in brackets simulations, to come within 1% on truss-10 with simulated constraints. The same
    durations; 5 seeds; a budget of 40,000."""
    algorithms = ["guided", "sf", "sf:generations=true"]
    yield "Workers", *(f"`{algorithm}`" for algorithm in algorithms)
    for count in some((1, 4, 16, 64, 256, 1024)):
        options = {"constraints": "simulated", "workers": count, "durations": DURATIONS, **where(arguments, "workers")}
        entries = sd.bench("truss-10", algorithms, seeds(5), budget(40_000), gaps=[0.01], **options).to_list()
        cells = (f"{e['ert_seconds']:,.1f} ({e['ert']:,.0f})" if e["hits"] else "never" for e in entries)
        yield f"{count:,}", *cells


if __name__ == "__main__":
    main(speed_up, doubling, barrier, workers)
