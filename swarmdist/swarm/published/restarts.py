"""The responses of `pso-es` to stagnation (Rosso et al.): an evolution strategy, then a restart."""

import math
from typing import Literal, NamedTuple

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.variables import Variable
from swarmdist.swarm.interface import Proposal, Space
from swarmdist.swarm.published.ranking import WORST, Key

SEARCH_AFTER = 10  # stagnant iterations with an infeasible leader
RESTART_INFEASIBLE_AFTER = SEARCH_AFTER + 15
RESTART_FEASIBLE_AFTER = 50
PARENTS = 50
CHILDREN = 100
GENERATIONS = 50


class Stagnation:
    """Counts the iterations for which the leader has not improved."""

    def __init__(self) -> None:
        self._key = WORST
        self._iterations = 0

    def review(self, key: Key, feasible: bool) -> Literal["search", "restart"] | None:
        """What the leader's key calls for at the end of an iteration, if anything."""
        if key < self._key:
            self._iterations = 0
        else:
            self._iterations += 1
        self._key = key
        patience = RESTART_FEASIBLE_AFTER if feasible else RESTART_INFEASIBLE_AFTER
        if self._iterations >= patience:
            self._key = WORST
            self._iterations = 0
            return "restart"
        if not feasible and self._iterations == SEARCH_AFTER:
            return "search"
        return None


class _Member(NamedTuple):
    key: Key
    position: Array
    step: Array


def _span(variable: Variable) -> float:
    """A variable's range in its own units, in which the paper states steps. A discrete one's unit is a level."""
    if variable.is_continuous and variable.ends:
        low, high = variable.ends
        return high - low
    return variable.levels


class EvolutionStrategy:
    """A self-adaptive (50 + 100) search for a feasible design around a centre, with one step size per variable."""

    def __init__(self, centre: Array, key: Key, space: Space, rng: np.random.Generator) -> None:
        self._rng = rng
        self._unit = 1 / np.array([_span(variable) for variable in space.variables])
        steps = np.abs(rng.standard_normal((PARENTS, space.size))) / math.sqrt(PARENTS)
        self._parents = [_Member(key, centre.copy(), step) for step in steps]
        self._children: list[_Member] = []
        self._asked = 0

    @property
    def spent(self) -> bool:
        return self._asked >= PARENTS + GENERATIONS * CHILDREN

    def ask(self) -> Proposal:
        """A child. At first each parent has one, with its own step. Later a random one does, with a mutated step."""
        is_first_generation = self._asked < PARENTS
        index = self._asked if is_first_generation else int(self._rng.integers(PARENTS))
        parent = self._parents[index]
        self._asked += 1
        change, direction = self._rng.standard_normal((2, len(parent.position)))
        step = parent.step if is_first_generation else np.abs(parent.step + change)
        position = np.clip(parent.position + step * self._unit * direction, 0.0, 1.0)
        return Proposal(position, tag=(self, step))

    def tell(self, position: Array, step: Array, key: Key) -> None:
        """Take in a child. Once a generation is complete, the best of parents and children survive."""
        self._children.append(_Member(key, position, step))
        generation_size = PARENTS if self._asked <= PARENTS else CHILDREN
        if len(self._children) >= generation_size:
            self._parents = sorted(self._parents + self._children, key=lambda member: member.key)[:PARENTS]
            self._children = []
