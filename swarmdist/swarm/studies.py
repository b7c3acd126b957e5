"""Parameter studies: designs that are fixed beforehand, whatever their results."""

import math
from collections import deque
from collections.abc import Collection
from typing import Annotated

import numpy as np
from pydantic import Field

from swarmdist.problem.axes import Array
from swarmdist.problem.variables import Variable
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal, Settings, Space
from swarmdist.validation import Whole

_BATCH = 64  # Sobol points drawn at a time


class Sampler(Algorithm):
    """An algorithm whose designs do not depend on any result."""

    is_finished = False  # it has proposed all that it ever will

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        """A sampler ignores results."""


class Sobol(Sampler):
    def __init__(self, context: Context) -> None:
        from scipy.stats import qmc  # slow to import

        self._sequence = qmc.Sobol(context.space.size, rng=np.random.default_rng(context.run_seed))
        self._drawn: deque[Array] = deque()

    def ask(self) -> Proposal:
        if not self._drawn:
            self._drawn.extend(self._sequence.random(_BATCH))
        return Proposal(self._drawn.popleft())


class Grid(Sampler):
    """Every combination of the coordinates that `axes` lists, with the last axis changing fastest."""

    def __init__(self, space: Space, axes: list[list[float]]) -> None:
        self._space = space
        self._axes = axes
        self._count = math.prod(map(len, axes))
        self._visited = 0

    def ask(self) -> Proposal | None:
        while self._visited < self._count:
            position = self._position(self._visited)
            self._visited += 1
            if not self._space.is_known(position):
                return Proposal(position)
        self.is_finished = True
        return None

    def _position(self, number: int) -> Array:
        """The combination with this number, whose digits in a mixed radix are the levels of the axes."""
        position = np.empty(len(self._axes))
        for axis in reversed(range(len(self._axes))):
            coordinates = self._axes[axis]
            number, level = divmod(number, len(coordinates))
            position[axis] = coordinates[level]
        return position


class SamplerSettings(Settings):
    """The settings of a parameter study, which heeds no objective."""

    def design_count(self, axes: Collection[Variable]) -> int | None:
        """How many designs it will propose, if that is fixed."""
        return None


class SobolSettings(SamplerSettings):
    """A scrambled Sobol sequence. A run that is continued goes on along the same one."""

    def build(self, context: Context) -> Algorithm:
        return Sobol(context)


class GridSettings(SamplerSettings):
    """Every combination of some values of each variable, from bound to bound, and of all categories.

    Args:
        levels: The values of each.
    """

    levels: Annotated[Whole, Field(ge=2, le=10**6)] = 3

    def _coordinates(self, variable: Variable) -> list[float]:
        """Where the grid lies along one variable's axis of the unit box."""
        if variable.is_continuous:
            return [step / (self.levels - 1) for step in range(self.levels)]
        count = min(self.levels, variable.levels) if variable.is_ordered else variable.levels
        chosen = np.linspace(0, variable.levels - 1, count).round()
        return [(level + 0.5) / variable.levels for level in chosen]

    def design_count(self, axes: Collection[Variable]) -> int | None:
        return math.prod(len(self._coordinates(variable)) for variable in axes)

    def build(self, context: Context) -> Algorithm:
        return Grid(context.space, list(map(self._coordinates, context.space.variables)))
