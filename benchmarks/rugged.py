"""What the swarm is worth, on jobs with many optima or many choices."""

import logging
import statistics
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from common import Rows, budget, main, seeds, some
from rugged_jobs import JOBS

import swarmdist as sd

ALGORITHMS = ("guided", "guided:without=swarm", "sf")


def _gap(name: str, algorithm: str, seed: int) -> float:
    logging.disable(logging.WARNING)
    job = JOBS[name]()
    best = sd.optimize(job.problem, budget(300), algorithm=algorithm, backend="inline", seed=seed).best
    return job.gap(best.objective) if best else float("inf")


def gaps(_: Namespace) -> Rows:
    """The median gap to the best known value after 300 simulations, over 5 seeds."""
    yield "Job", *(f"`{algorithm}`" for algorithm in ALGORITHMS)
    with ProcessPoolExecutor() as pool:
        for name in some(JOBS):
            runs = [pool.map(partial(_gap, name, algorithm), range(seeds(5))) for algorithm in ALGORITHMS]
            medians = map(statistics.median, runs)
            yield name, *("none feasible" if gap == float("inf") else f"{gap:.1%}" for gap in medians)


if __name__ == "__main__":
    main(gaps)
