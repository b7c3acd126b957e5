"""Measure the peers on the four classic problems. Install them first: pip install ".[peers]"."""

import multiprocessing
import os
import sys
import warnings
from argparse import Namespace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

sys.path.append(str(Path(__file__).parents[1]))

from common import CLASSICS, Rows, budget, main, seeds, some
from meter import expected_running_time
from solvers import PEERS
from unit_box import UnitBox

import swarmdist as sd

BUDGET = budget(500)
SEEDS = {"SLSQP": 30, "differential evolution": 30, "COBYQA": 10, "pymoo PSO": 10, "NOMAD": 3, "Optuna TPE": 3}


def _solve(peer: str, problem: str, constraints: str, seed: int, target: float, answer: Connection) -> None:
    def end() -> NoReturn:
        answer.send(box.meter.values)
        os._exit(0)  # the one way to stop every peer, since NOMAD swallows exceptions

    warnings.simplefilter("ignore")
    box = UnitBox(problem, constraints, seed, BUDGET, target)
    box.meter.end = end
    while True:
        PEERS[peer](box)


def run(peer: str, problem: str, constraints: str, seed: int, target: float) -> list[float | None]:
    reader, writer = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_solve, args=(peer, problem, constraints, seed, target, writer))
    process.start()
    writer.close()
    values: list[float | None] = reader.recv()
    process.join()
    return values


def _table(constraints: str, gaps: list[float], peers: dict[str, int]) -> Rows:
    yield "Peer", "Seeds", *some(CLASSICS)
    for peer, count in some(peers.items()):
        cells = []
        for problem in some(CLASSICS):
            goals = [(1 + gap) * sd.benchmarks.get(problem).best_value for gap in gaps]
            runs = [run(peer, problem, constraints, seed, min(goals)) for seed in range(seeds(count))]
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
