"""CMA-ES by pycma, with restarts that double the population (Auger & Hansen, 2005)."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.baselines.standing import standing
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal

with warnings.catch_warnings(action="ignore"):  # that it could not plot
    import cma

_LEAST_STEP = 0.2  # of a discrete variable's cell, so that it never freezes
_RANKED = {"tolfun": 0, "tolfunhist": 0, "tolstagnation": 0}  # it sees only ranks, which never improve
_SILENT = {"verbose": -9, "verb_log": 0, "verb_disp": 0, "signals_filename": ""}
_MOST_RESTARTS = 6  # that double the population


@dataclass(eq=False)
class _Generation:
    strategy: Any
    samples: list[Array]
    updates: int  # of the distribution, when these were drawn
    asked: int = 0
    standings: dict[int, tuple[float, float]] = field(default_factory=dict)


class CmaEs(Algorithm):
    """While a generation waits for its slowest result, free workers begin the next from the same distribution."""

    linear_algebra = True

    def __init__(self, context: Context, step: float, population: int | None) -> None:
        self._context, self._step, self._population = context, step, population
        self._size = max(context.space.size, 2)  # pycma needs two
        self._known: tuple[tuple[float, float], Array] | None = None  # the best that was adopted
        self._strategy: Any = None
        self._open: _Generation | None = None
        self._restarts = 0

    def _normal(self, *shape: int) -> Array:
        return self._context.rng.standard_normal(shape)

    def _start(self) -> Any:
        context, space = self._context, self._context.space
        mean, least = context.rng.random(self._size), np.zeros(self._size)
        given = [self._known[1]] if self._known else context.starts
        if given and not self._restarts:
            mean[: space.size] = given[0]
        least[: space.size] = np.minimum(space.discrete * _LEAST_STEP / np.maximum(space.levels, 1), self._step)
        population = self._population or max(4 + int(3 * math.log(self._size)), context.workers)
        options = {
            "popsize": population * 2 ** min(self._restarts, _MOST_RESTARTS),
            "bounds": [0, 1],
            "minstd": least,
            "randn": self._normal,
            "seed": math.nan,  # which leaves NumPy's global generator alone
            "CMA_mirrors": 0,  # they need the generations in turn
        }
        self._restarts += 1
        return cma.CMAEvolutionStrategy(mean, self._step, options | _RANKED | _SILENT)

    def ask(self) -> Proposal:
        if self._open is None or self._open.asked == len(self._open.samples):
            with warnings.catch_warnings(action="ignore"):
                self._strategy = self._strategy or self._start()
                self._open = _Generation(self._strategy, self._strategy.ask(), self._strategy.countiter)
        generation, index = self._open, self._open.asked
        generation.asked += 1
        return Proposal(generation.samples[index][: self._context.space.size].copy(), (generation, index))

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        generation, index = proposal.tag
        generation.standings[index] = standing(evaluation)
        if len(generation.standings) < len(generation.samples) or generation.strategy is not self._strategy:
            return
        order = sorted(set(generation.standings.values()))
        ranks = [float(order.index(generation.standings[own])) for own in range(len(generation.samples))]
        with warnings.catch_warnings(action="ignore"):
            if is_late := generation.updates < self._strategy.countiter:
                self._strategy.ask()  # pycma takes one update for each draw
            self._strategy.tell(generation.samples, ranks, check_points=is_late)  # which shortens unlikely steps
            if self._strategy.stop():
                self._strategy = self._open = None

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        if self._known is None or standing(evaluation) < self._known[0]:
            self._known = standing(evaluation), position
