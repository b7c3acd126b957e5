"""Measure what more workers buy, on the virtual clock."""

from argparse import Namespace

from common import Rows, budget, main, seeds, some, where

import swarmdist as sd

DURATIONS = "lognormal:1,1"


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
    main(barrier, workers)
