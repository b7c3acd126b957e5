"""The settings of the baselines. Their libraries are imported only when one is built."""

from typing import Annotated, Literal

from pydantic import Field

from swarmdist.swarm.baselines.random_search import RandomSearch
from swarmdist.swarm.interface import Algorithm, Context, Settings
from swarmdist.validation import Positive, Whole

Size = Annotated[Whole, Field(ge=5, le=100_000)]
Share = Annotated[Positive, Field(le=1)]

# The default population of differential evolution.
_MEMBERS_PER_VARIABLE = 5
_FEWEST_MEMBERS = 20
_MOST_MEMBERS = 100


class CmaSettings(Settings):
    """CMA-ES by pycma, with restarts that double the population.

    Args:
        step: The first deviation, as a share of each range.
        population: Without it pycma's own, or the number of workers.
    """

    step: Share = 0.3  # the first deviation, as a share of each range
    population: Size | None = None

    def build(self, context: Context) -> Algorithm:
        from swarmdist.swarm.baselines.cma_es import CmaEs

        return CmaEs(context, self.step, self.population)


class DeSettings(Settings):
    """Differential evolution by pymoo.

    Args:
        population: Without it 5 per variable, from 20 to 100, or the number of workers.
        variant: "best", "rand" or "target-to-best".
        weight: Of the difference.
        crossover: The chance for each variable.
    """

    population: Size | None = None
    variant: Literal["rand", "best", "target-to-best"] = "best"
    weight: Annotated[Positive, Field(le=2)] = 0.7
    crossover: Share = 0.9

    def build(self, context: Context) -> Algorithm:
        from swarmdist.swarm.baselines.differential_evolution import DifferentialEvolution

        by_size = min(_MEMBERS_PER_VARIABLE * context.space.size, _MOST_MEMBERS)
        population = self.population or max(by_size, _FEWEST_MEMBERS, context.workers)
        return DifferentialEvolution(context, population, self.variant, self.weight, self.crossover)


class RandomSettings(Settings):
    def build(self, context: Context) -> Algorithm:
        return RandomSearch(context)
