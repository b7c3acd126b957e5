"""The responses of `pso-es` to stagnation (Rosso et al.): an evolution strategy, then a restart."""

import math
from typing import Literal

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.variables import Real
from swarmdist.swarm.interface import Proposal, Space
from swarmdist.swarm.published.ranking import WORST, Key

SEARCH_AFTER = 10  # stagnant iterations with an infeasible leader
RESTART_INFEASIBLE_AFTER = SEARCH_AFTER + 15
RESTART_FEASIBLE_AFTER = 50
PARENTS, CHILDREN, GENERATIONS = 50, 100, 50


class Stagnation:
    """Counts the iterations for which the leader has not improved."""

    def __init__(self) -> None:
        self._key = WORST
        self._iterations = 0

    def review(self, key: Key, feasible: bool) -> Literal["search", "restart"] | None:
        """What is called for, at the end of an iteration."""
        self._iterations = 0 if key < self._key else self._iterations + 1
        self._key = key
        if self._iterations >= (RESTART_FEASIBLE_AFTER if feasible else RESTART_INFEASIBLE_AFTER):
            self._key, self._iterations = WORST, 0
            return "restart"
        return "search" if not feasible and self._iterations == SEARCH_AFTER else None


class EvolutionStrategy:
    """A self-adaptive (50 + 100) search for a feasible design around a centre, with one step size per variable."""

    def __init__(self, centre: Array, key: Key, space: Space, rng: np.random.Generator) -> None:
        self._rng = rng
        # The paper's steps are in the variables' own units; a discrete variable's unit is one level.
        self._unit = 1 / np.array([v.high - v.low if isinstance(v, Real) else v.levels for v in space.variables])
        steps = np.abs(rng.standard_normal((PARENTS, space.size))) / math.sqrt(PARENTS)
        self._population = [(key, centre.copy(), step) for step in steps]
        self._children: list[tuple[Key, Array, Array]] = []
        self._asked = 0

    @property
    def spent(self) -> bool:
        return self._asked >= PARENTS + GENERATIONS * CHILDREN

    def ask(self) -> Proposal:
        first = self._asked < PARENTS
        _, position, step = self._population[self._asked if first else int(self._rng.integers(PARENTS))]
        self._asked += 1
        change, direction = self._rng.standard_normal((2, len(position)))
        step = step if first else np.abs(step + change)
        return Proposal(np.clip(position + step * self._unit * direction, 0.0, 1.0), tag=(self, step))

    def tell(self, position: Array, step: Array, key: Key) -> None:
        self._children.append((key, position, step))
        if len(self._children) >= (PARENTS if self._asked <= PARENTS else CHILDREN):
            self._population = sorted(self._population + self._children, key=lambda member: member[0])[:PARENTS]
            self._children = []
