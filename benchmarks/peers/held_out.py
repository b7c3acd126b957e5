"""`guided` beside its peers, on problems that have played no part in tuning. Install them: pip install ".[peers]".

A run has solved a problem once a feasible design has come 99% of the way from a first value to the best (More and Wild
2009). The first value is the median of all runs' first feasible ones, and the best is the least that any run has found.
"""

import functools
import json
import logging
import math
import os
import statistics
import sys
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).parents[1]))
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")  # the runs share the cores

import numpy as np
from common import BRIEF, Rows, budget, main, seeds, some
from held_out_problems import KINDS
from meter import first_hit
from running import run

import swarmdist as sd

BUDGET = budget(100)
TOLERANCE = 0.01
SOLVERS = ["guided", "SLSQP", "COBYQA", "NOMAD", "Optuna TPE", "pymoo PSO", "Egobox"][: 2 if BRIEF else None]
SEEDS = {solver: seeds(1 if solver == "Egobox" else 5) for solver in SOLVERS}  # a run of Egobox takes minutes
Hits = dict[str, dict[str, list[float]]]  # by problem and solver: the simulations that each run took, or infinity


@functools.cache
def _problems() -> dict[str, tuple[str, Any]]:
    """Each problem by name, with its kind."""
    kinds = ["Mixed"] if BRIEF else KINDS  # those need no other package
    return {benchmark.name: (kind, benchmark) for kind in kinds for benchmark in some(KINDS[kind]())}


def _values(solver: str, name: str, seed: int, out: Path | None) -> list[float | None]:
    path = out and out / f"{solver} {name} {seed}.json"
    if path and path.exists():
        return json.loads(path.read_text())
    _, benchmark = _problems()[name]
    if solver == "guided":
        logging.disable(logging.WARNING)
        result = sd.optimize(benchmark.build("simulated"), BUDGET, backend="inline", seed=seed)
        values = [simulation.objective if simulation.feasible else None for simulation in result.simulations]
    else:
        values = run(solver, benchmark, "simulated", seed, BUDGET, None)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    return values


def _goal(runs: list[list[float | None]]) -> float:
    feasible = [[value for value in values if value is not None and math.isfinite(value)] for values in runs]
    first = statistics.median(values[0] for values in feasible if values)
    best = min(min(values) for values in feasible if values)
    return best + TOLERANCE * (first - best)


@functools.cache
def _hits(out: Path | None) -> Hits:
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        futures = {
            (name, solver): [pool.submit(_values, solver, name, seed, out) for seed in range(SEEDS[solver])]
            for solver in SOLVERS
            for name in _problems()
        }
    hits: Hits = {}
    for name in _problems():
        runs = {solver: [future.result() for future in futures[name, solver]] for solver in SOLVERS}
        goal = _goal([values for of_solver in runs.values() for values in of_solver])
        hits[name] = {solver: [first_hit(values, goal) or math.inf for values in runs[solver]] for solver in SOLVERS}
    return hits


def _share(hits: Hits, solver: str, within: int, kind: str | None = None) -> float:
    names = [name for name, (its_kind, _) in _problems().items() if kind in (None, its_kind)]
    return float(np.mean([np.less_equal(hits[name][solver], within) for name in names]))


def shares(arguments: Namespace) -> Rows:
    """The share of runs that have solved their problem within 25, 50 and 100 simulations, and by kind within 100."""
    hits = _hits(arguments.out)
    kinds = list(dict.fromkeys(kind for kind, _ in _problems().values()))
    yield "Solver", "Seeds", "Within 25", "50", "100", *kinds
    for solver in sorted(SOLVERS, key=lambda solver: -_share(hits, solver, BUDGET)):
        overall = [_share(hits, solver, within) for within in (25, 50, 100)]
        by_kind = [_share(hits, solver, BUDGET, kind) for kind in kinds]
        yield solver, SEEDS[solver], *(f"{share:.0%}" for share in overall + by_kind)


def problems(arguments: Namespace) -> Rows:
    """The median simulations to solve each problem. A dash means that most runs did not."""
    yield "Problem", "Variables", *SOLVERS
    for name, by_solver in _hits(arguments.out).items():
        medians = [statistics.median(by_solver[solver]) for solver in SOLVERS]
        yield name, len(_problems()[name][1].variables), *("-" if hit == math.inf else f"{hit:g}" for hit in medians)


def profile(arguments: Namespace) -> Rows:
    """Draws the data profile into profile.svg."""
    import matplotlib.pyplot as plt

    hits = _hits(arguments.out)
    counts = range(BUDGET + 1)
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "profile"})
    figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
    for solver in SOLVERS:
        solved = [100 * _share(hits, solver, count) for count in counts]
        name = "swarmdist" if solver == "guided" else solver
        axes.step(counts, solved, where="post", label=name, linewidth=2.6 if solver == "guided" else 1.3)
    axes.set(xlabel="Simulations", ylabel="Runs that have solved their problem, %", xlim=(0, BUDGET), ylim=(0, 100))
    axes.grid(color="0.92")
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig("profile.svg", metadata={"Date": None})
    yield ("File",)
    yield ("profile.svg",)


if __name__ == "__main__":
    main(shares, problems, profile)
