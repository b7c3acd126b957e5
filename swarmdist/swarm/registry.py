"""The algorithms that can be asked for by name."""

from swarmdist.swarm.baselines.settings import CmaSettings, DeSettings, RandomSettings
from swarmdist.swarm.guided.settings import GuidedSettings
from swarmdist.swarm.interface import Algorithm, Context, Settings
from swarmdist.swarm.published.settings import RECIPES, SwarmParameters
from swarmdist.swarm.published.swarm import PublishedSwarm
from swarmdist.swarm.studies import GridSettings, SobolSettings

DEFAULT = "guided"

LIBRARIES = {"cma": "cma", "de": "pymoo"}  # the optional package that each of these algorithms needs

SUMMARIES = {
    "guided": "Model-guided asynchronous swarm: the fewest simulations",
    **{name: recipe.summary for name, recipe in RECIPES.items()},
    "cma": "Baseline: CMA-ES with restarts, by pycma",
    "de": "Baseline: differential evolution, by pymoo",
    "random": "Baseline: random search",
    "sobol": "Parameter study: an even sample of the box",
    "grid": "Parameter study: every combination of a few levels",
}


class SwarmSettings(SwarmParameters, Settings):
    def build(self, context: Context) -> Algorithm:
        return PublishedSwarm(self, context)


KINDS: dict[str, type[Settings]] = {
    "guided": GuidedSettings,
    **dict.fromkeys(RECIPES, SwarmSettings),
    "cma": CmaSettings,
    "de": DeSettings,
    "random": RandomSettings,
    "sobol": SobolSettings,
    "grid": GridSettings,
}
