"""How often a sound simulator draws a warning."""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor

from common import Rows, budget, main, seeds, some

import swarmdist as sd
from swarmdist.benchmarks.catalogue import ALL


def _warnings(run: tuple[str, str, str, int, int]) -> list[str]:
    name, mode, algorithm, workers, seed = run
    logging.disable(logging.WARNING)
    problem = sd.benchmarks.get(name).build(mode)
    return sd.optimize(
        problem, budget(100), algorithm=algorithm, workers=workers, backend="virtual", seed=seed
    ).warnings


def catalogue(_: argparse.Namespace) -> Rows:
    """Runs of 100 simulations on every problem of the catalogue, with its constraints simulated."""
    yield "Algorithm", "Workers", "Runs", "With a warning", "On"
    with ProcessPoolExecutor() as pool:
        for algorithm, workers, count in (("guided", 1, 2), ("guided", 16, 1), ("sobol", 1, 2)):
            runs = [(name, "simulated", algorithm, workers, seed) for name in some(ALL) for seed in range(seeds(count))]
            warned = [run[0] for run, found in zip(runs, pool.map(_warnings, runs), strict=True) if found]
            yield f"`{algorithm}`", workers, len(runs), len(warned), ", ".join(dict.fromkeys(warned))


if __name__ == "__main__":
    main(catalogue)
