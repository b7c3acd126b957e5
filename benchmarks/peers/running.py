"""One run of a peer, in a process of its own."""

import multiprocessing
import os
import warnings
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from solvers import PEERS
from unit_box import UnitBox


def _solve(peer: str, box: UnitBox, answer: Connection) -> None:
    def end() -> NoReturn:
        answer.send(box.meter.values)
        os._exit(0)  # the one way to stop every peer, since NOMAD swallows exceptions

    warnings.simplefilter("ignore")
    box.meter.end = end
    while True:
        PEERS[peer](box)


def run(peer: str, benchmark: Any, constraints: str, seed: int, budget: int, goal: float | None) -> list[float | None]:
    """The objective of each design that the peer has simulated, or None where that is infeasible."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    box = UnitBox(benchmark, constraints, seed, budget, goal)
    process = context.Process(target=_solve, args=(peer, box, writer))
    process.start()
    writer.close()
    values: list[float | None] = reader.recv()
    process.join()
    return values
