"""How often a sound simulator draws a warning."""

import argparse
import logging
import logging.handlers
from concurrent.futures import ProcessPoolExecutor

from common import Rows, budget, main, seeds, some

import swarmdist as sd
from swarmdist.benchmarks.catalogue import ALL


def _warnings(run: tuple[str, str, str, int, int]) -> list[str]:
    name, mode, algorithm, workers, seed = run
    heard = logging.handlers.BufferingHandler(10**6)  # a warning that is lifted later has alarmed the user too
    logging.getLogger("swarmdist").handlers = [heard]
    problem = sd.benchmarks.get(name).build(mode)
    sd.optimize(problem, budget(60), algorithm=algorithm, workers=workers, backend="virtual", seed=seed)
    return [record.getMessage() for record in heard.buffer]


def catalogue(_: argparse.Namespace) -> Rows:
    """Runs of 60 simulations on every problem of the catalogue, with its constraints simulated."""
    yield "Algorithm", "Workers", "Runs", "With a warning", "On"
    with ProcessPoolExecutor() as pool:
        for algorithm, workers, count in (("guided", 1, 1), ("guided", 16, 1), ("sobol", 1, 4)):
            runs = [(name, "simulated", algorithm, workers, seed) for name in some(ALL) for seed in range(seeds(count))]
            warned = [run[0] for run, found in zip(runs, pool.map(_warnings, runs), strict=True) if found]
            yield f"`{algorithm}`", workers, len(runs), len(warned), ", ".join(dict.fromkeys(warned))


if __name__ == "__main__":
    main(catalogue)
