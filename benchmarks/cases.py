"""Cases: picking those that govern against simulating them all, and what their number costs."""

import argparse
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import BRIEF, ROOT, Rows, main, seeds, some

import swarmdist as sd

CORNERS, CORNERS_BEST = ROOT / "adapters" / "ngspice-corners", 9.68e-3


def _to_one_percent(all_cases: bool, seed: int) -> float:
    problem, limits = sd.load_study(CORNERS).problem, {"target": 1.01 * CORNERS_BEST, "all_cases": all_cases}
    result = sd.optimize(problem, 27 if BRIEF else 8000, backend="inline", seed=seed, **limits)
    return result.counts.started if result.stop == "target" else np.inf


def corners(_: argparse.Namespace) -> Rows:
    """Simulations to 1% on adapters/ngspice-corners, over 5 seeds."""
    yield "Cases of a design", "Median", "Range"
    with ProcessPoolExecutor() as pool:
        for all_cases, label in enumerate(("Those that may govern", "`all_cases`")):
            spent = list(pool.map(_to_one_percent, [bool(all_cases)] * seeds(5), range(seeds(5))))
            yield label, f"{statistics.median(spent):g}", f"{min(spent):g} to {max(spent):g}"


def _cost(count: int) -> tuple[int, float, float]:
    """Twelve members, each with a load that differs from case to case."""
    loads = np.random.default_rng(0).uniform(200, 1000, (count, 12))
    problem = sd.Problem(
        variables={"t": sd.Real(1, 30, size=12, start=20)},
        minimize="sum(t)",
        constraints=["stress <= 200"],
        cases={"row": list(range(count))},
    )
    optimizer, seconds = sd.Optimizer(problem, count + 1 if BRIEF else 2 * count + 300, seed=0), []
    while (start := time.process_time(), x := optimizer.ask())[1]:
        t = np.array(x["t"])
        optimizer.tell(x, {"stress": loads[x["row"]] / (t + 0.3 * np.roll(t, 1))})
        seconds.append(time.process_time() - start)
    return len(seconds), 1000 * statistics.mean(seconds), 1000 * max(seconds)


def cost(_: argparse.Namespace) -> Rows:
    """The time of a proposal and of taking in its result. 12 variables, and 12 stresses in each case."""
    yield "Cases", "Simulations", "Mean milliseconds", "Longest"
    for count in some([10, 100, 1000]):
        yield f"{count:,}", *(f"{own:,.0f}" for own in _cost(count))


if __name__ == "__main__":
    main(corners, cost)
