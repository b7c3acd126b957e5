"""A control: one design on the far side of the box, for results that have been compared with nothing else."""

import numpy as np

from swarmdist.coordinator.screen import Screen
from swarmdist.errors import InputError
from swarmdist.problem.axes import Array
from swarmdist.record.ledger import Ledger

CONTROL = "control"  # its proposer
_SAMPLES = 200
_MOST_RESULTS = 200  # a run with more has looked about enough


def queue_control(screen: Screen, ledger: Ledger, only_beyond: bool) -> bool:
    """Queue the allowed design that is furthest from all that have been tried. Returns whether there is one.

    With `only_beyond`, it must be further from them than they are from each other.
    """
    if not 0 < len(ledger.simulations) <= _MOST_RESULTS:
        return False
    tried = _positions(screen, ledger)
    if not len(tried):
        return False
    evaluator, space = screen.evaluator, screen.context.space
    inside = np.random.default_rng(screen.context.run_seed).random((_SAMPLES, space.size))
    samples = space.snap(np.concatenate([inside.round(), inside]))
    distances = _distances(samples, tried).min(axis=1)
    least = _distances(tried, tried).max() if only_beyond else 0.0
    for index in np.argsort(-distances, kind="stable"):
        if distances[index] <= least:
            break
        x = evaluator.codec.design(samples[index].tolist())
        cheap = screen.check(x)
        if not cheap.violation and not screen.knows(x):
            for case in ledger.statement.cases or [None]:
                trial = screen.admit(x, samples[index], cheap, case)
                trial.proposer = CONTROL
                screen.queue(trial)
            return True
    return False


def _positions(screen: Screen, ledger: Ledger) -> Array:
    positions = []
    for simulation in ledger.simulations:
        try:
            positions.append(screen.evaluator.codec.place(simulation.x)[1])
        except InputError:  # a corner may lie outside the bounds
            continue
    return np.array(positions)


def _distances(some: Array, others: Array) -> Array:
    return np.array([np.linalg.norm(others - position, axis=1) for position in some])
