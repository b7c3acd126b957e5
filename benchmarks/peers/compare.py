"""Measure the peers on the four classic problems. Install them first: pip install ".[peers]"."""

import sys
from argparse import Namespace
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from common import CLASSICS, Rows, budget, main, seeds, some
from meter import expected_running_time
from running import run

import swarmdist as sd

BUDGET = budget(500)
SEEDS = {"SLSQP": 30, "differential evolution": 30, "COBYQA": 10, "pymoo PSO": 10, "NOMAD": 3, "Optuna TPE": 3}


def _table(constraints: str, gaps: list[float], peers: dict[str, int]) -> Rows:
    yield "Peer", "Seeds", *some(CLASSICS)
    for peer, count in some(peers.items()):
        cells = []
        for problem in some(CLASSICS):
            goals = [(1 + gap) * sd.benchmarks.get(problem).best_value for gap in gaps]
            runs = [
                run(peer, sd.benchmarks.get(problem), constraints, seed, BUDGET, min(goals))
                for seed in range(seeds(count))
            ]
            cells.append("; ".join(expected_running_time(runs, goal) for goal in goals))
        yield peer, count, *cells


def cheap(arguments: Namespace) -> Rows:
    """ERT to 1%, then to 0.01%, with cheap constraints and a budget of 500."""
    return _table("cheap", [0.01, 0.0001], SEEDS)


def simulated(arguments: Namespace) -> Rows:
    """ERT to 1% with simulated constraints and a budget of 500."""
    return _table("simulated", [0.01], SEEDS | {"Egobox": 10})


def egobox(arguments: Namespace) -> Rows:
    """ERT to 1% with cheap constraints. It would take hours to follow it to 0.01%."""
    return _table("cheap", [0.01], {"Egobox": 5})


if __name__ == "__main__":
    main(cheap, simulated, egobox)
