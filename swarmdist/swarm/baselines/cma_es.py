"""CMA-ES by pycma, with restarts that double the population (Auger & Hansen, 2005)."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.baselines.standing import Standing, standing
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
    standings: dict[int, Standing] = field(default_factory=dict)  # by sample, of those that have been told

    def ranks(self) -> list[float]:
        """The rank of each sample, from 0. Equal standings share one."""
        order = sorted(set(self.standings.values()))
        return [float(order.index(self.standings[index])) for index in range(len(self.samples))]


class CmaEs(Algorithm):
    """While a generation waits for its slowest result, free workers begin the next from the same distribution."""

    linear_algebra = True

    def __init__(self, context: Context, step: float, population: int | None) -> None:
        self._context = context
        self._step = step
        self._population = population
        self._size = max(context.space.size, 2)  # pycma needs two
        self._best_adopted: tuple[Standing, Array] | None = None
        self._strategy: Any = None
        self._generation: _Generation | None = None  # the one that is being handed out
        self._restarts = 0

    def _normal(self, *shape: int) -> Array:
        return self._context.rng.standard_normal(shape)

    def _first_mean(self) -> Array:
        """The best adopted result or else the user's start. Without either, and at each restart, a random place."""
        mean = self._context.rng.random(self._size)
        given = [self._best_adopted[1]] if self._best_adopted else self._context.starts
        if given and not self._restarts:
            mean[: self._context.space.size] = given[0]
        return mean

    def _least_steps(self) -> Array:
        """The floor of the deviation along each axis, which is 0 for a real."""
        space = self._context.space
        least = np.zeros(self._size)
        floors = np.where(space.discrete, _LEAST_STEP / np.maximum(space.levels, 1), 0.0)
        least[: space.size] = np.minimum(floors, self._step)
        return least

    def _new_strategy(self) -> Any:
        mean = self._first_mean()
        population = self._population or max(4 + int(3 * math.log(self._size)), self._context.workers)
        options = {
            "popsize": population * 2 ** min(self._restarts, _MOST_RESTARTS),
            "bounds": [0, 1],
            "minstd": self._least_steps(),
            "randn": self._normal,
            "seed": math.nan,  # which leaves NumPy's global generator alone
            "CMA_mirrors": 0,  # they need the generations in turn
        }
        self._restarts += 1
        return cma.CMAEvolutionStrategy(mean, self._step, options | _RANKED | _SILENT)

    def _new_generation(self) -> _Generation:
        with warnings.catch_warnings(action="ignore"):
            if self._strategy is None:
                self._strategy = self._new_strategy()
            return _Generation(self._strategy, self._strategy.ask(), self._strategy.countiter)

    def ask(self) -> Proposal:
        if self._generation is None or self._generation.asked == len(self._generation.samples):
            self._generation = self._new_generation()
        generation = self._generation
        index = generation.asked
        generation.asked += 1
        return Proposal(generation.samples[index][: self._context.space.size].copy(), (generation, index))

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        generation, index = proposal.tag
        generation.standings[index] = standing(evaluation)
        is_complete = len(generation.standings) == len(generation.samples)
        if is_complete and generation.strategy is self._strategy:  # and so not from before a restart
            self._update(generation)

    def _update(self, generation: _Generation) -> None:
        """Update the distribution from a complete generation, and drop the strategy if it has converged."""
        is_late = generation.updates < self._strategy.countiter
        with warnings.catch_warnings(action="ignore"):
            if is_late:
                self._strategy.ask()  # pycma takes one update for each draw
            # `check_points` shortens the steps that the present distribution would hardly have drawn.
            self._strategy.tell(generation.samples, generation.ranks(), check_points=is_late)
            if self._strategy.stop():
                self._strategy = None
                self._generation = None

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        if self._best_adopted is None or standing(evaluation) < self._best_adopted[0]:
            self._best_adopted = standing(evaluation), position
