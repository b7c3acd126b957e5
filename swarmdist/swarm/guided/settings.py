"""The settings of `guided`. It needs none."""

from typing import Annotated, Literal

from swarmdist.problem.model import OneOrMany
from swarmdist.swarm.interface import Algorithm, Context, Settings

SUMMARY = "Model-guided asynchronous swarm: the fewest simulations"

Part = Literal["descent", "swarm", "restarts", "scales", "quadratic", "margin", "projection", "failures"]


class GuidedSettings(Settings):
    """`without` switches parts off, to measure what each is worth."""

    name: str = "guided"
    generations: bool = False
    without: Annotated[tuple[Part, ...], OneOrMany] = ()

    def build(self, context: Context) -> Algorithm:
        from swarmdist.swarm.guided.guided import Guided

        return Guided(self, context)
