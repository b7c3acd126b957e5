"""Parameter studies: designs that are fixed beforehand, whatever their results."""

import math
from collections import deque
from collections.abc import Collection
from typing import Annotated

import numpy as np
from pydantic import Field

from swarmdist.problem.axes import Array
from swarmdist.problem.variables import Categorical, Variable
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal, Settings, Space
from swarmdist.validation import Whole

_BATCH = 64


class Sampler(Algorithm):
    is_finished = False  # it has proposed all that it ever will

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        """It learns nothing."""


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
    def __init__(self, space: Space, axes: list[list[float]]) -> None:
        self._space, self._axes, self._visited = space, axes, 0

    def ask(self) -> Proposal | None:
        while self._visited < math.prod(map(len, self._axes)):
            position, rest = np.empty(len(self._axes)), self._visited
            self._visited += 1
            for axis, coordinates in reversed(list(enumerate(self._axes))):
                rest, level = divmod(rest, len(coordinates))
                position[axis] = coordinates[level]
            if not self._space.is_known(position):
                return Proposal(position)
        self.is_finished = True
        return None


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
    """Every combination of `levels` values of each variable, from bound to bound, and of all categories."""

    levels: Annotated[Whole, Field(ge=2, le=10**6)] = 3

    def _coordinates(self, variable: Variable) -> list[float]:
        if not variable.levels:
            return [step / (self.levels - 1) for step in range(self.levels)]
        count = variable.levels if isinstance(variable, Categorical) else min(self.levels, variable.levels)
        return [(level + 0.5) / variable.levels for level in np.linspace(0, variable.levels - 1, count).round()]

    def design_count(self, axes: Collection[Variable]) -> int | None:
        return math.prod(len(self._coordinates(variable)) for variable in axes)

    def build(self, context: Context) -> Algorithm:
        return Grid(context.space, list(map(self._coordinates, context.space.variables)))
