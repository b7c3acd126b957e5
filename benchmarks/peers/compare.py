"""Measure the peers on the four classic problems. Install them first: pip install ".[peers]"."""

import multiprocessing
import os
import sys
import warnings
from argparse import Namespace
from multiprocessing.connection import Connection
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from common import CLASSICS, Rows, ert, main
from meter import Meter
from solvers import PEERS

import swarmdist as sd
from swarmdist.experiments.plan import gap_threshold
from swarmdist.experiments.statistics import fixed_threshold
from swarmdist.experiments.trace import Trace

BUDGET = 500
SEEDS = {"SLSQP": 30, "differential evolution": 30, "COBYQA": 10, "pymoo PSO": 10, "NOMAD": 3, "Optuna TPE": 3}


def _solve(peer: str, problem: str, constraints: str, seed: int, target: float, answer: Connection) -> None:
    def finish(trace: Trace) -> None:
        answer.send(trace)
        os._exit(0)  # the one way to stop every peer, since NOMAD swallows exceptions

    warnings.simplefilter("ignore")
    meter = Meter(problem, constraints, seed, BUDGET, target, finish)
    while True:
        PEERS[peer](meter)


def run(peer: str, problem: str, constraints: str, seed: int, target: float) -> Trace:
    reader, writer = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_solve, args=(peer, problem, constraints, seed, target, writer))
    process.start()
    writer.close()
    trace: Trace = reader.recv()
    process.join()
    return trace


def _table(constraints: str, gaps: list[float]) -> Rows:
    yield "Peer", "Seeds", *CLASSICS
    for peer, seeds in SEEDS.items():
        cells = []
        for problem in CLASSICS:
            goals = [gap_threshold(sd.benchmarks.get(problem).best_value, gap) for gap in gaps]
            traces = [run(peer, problem, constraints, seed, min(goals)) for seed in range(seeds)]
            cells.append("; ".join(ert({"runs": seeds, **fixed_threshold(traces, goal, False)}) for goal in goals))
        yield peer, seeds, *cells


def cheap(arguments: Namespace) -> Rows:
    """ERT to 1%, then to 0.01%, with cheap constraints and a budget of 500."""
    return _table("cheap", [0.01, 0.0001])


def simulated(arguments: Namespace) -> Rows:
    """ERT to 1% with simulated constraints and a budget of 500."""
    return _table("simulated", [0.01])


if __name__ == "__main__":
    main(cheap, simulated)
