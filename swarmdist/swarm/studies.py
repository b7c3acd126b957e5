"""Parameter studies: designs that are fixed beforehand, whatever their results."""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from swarmdist.problem.expression import Array
from swarmdist.problem.variables import Categorical, Variable
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal, Settings
from swarmdist.validation import Whole

_BATCH = 64


class Sampler(Algorithm):
    def __init__(self, positions: Iterator[Array]) -> None:
        self._positions = positions

    def ask(self) -> Proposal | None:
        position = next(self._positions, None)
        self._finished = position is None
        return None if position is None else Proposal(position)

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        """It learns nothing."""


class SobolSettings(Settings):
    """A scrambled Sobol sequence. A run that is continued goes on along the same one."""

    _samples: ClassVar[bool] = True

    def build(self, context: Context) -> Algorithm:
        from scipy.stats import qmc  # slow to import

        sequence = qmc.Sobol(context.space.size, rng=np.random.default_rng(context._seed))
        return Sampler(position for _ in itertools.count() for position in sequence.random(_BATCH))


class GridSettings(Settings):
    """Every combination of `levels` values of each variable, from bound to bound, and of all categories."""

    levels: Annotated[Whole, Field(ge=2, le=10**6)] = 3
    _samples: ClassVar[bool] = True

    def _coordinates(self, variable: Variable) -> list[float]:
        if not variable.levels:
            return [step / (self.levels - 1) for step in range(self.levels)]
        count = variable.levels if isinstance(variable, Categorical) else min(self.levels, variable.levels)
        return [(level + 0.5) / variable.levels for level in np.linspace(0, variable.levels - 1, count).round()]

    def _size(self, axes: Collection[Variable]) -> int | None:
        return math.prod(len(self._coordinates(variable)) for variable in axes)

    def build(self, context: Context) -> Algorithm:
        positions = map(np.array, itertools.product(*map(self._coordinates, context.space.variables)))
        return Sampler(position for position in positions if not context.space.is_known(position))
