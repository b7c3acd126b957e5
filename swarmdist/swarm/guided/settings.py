"""The settings of `guided`. It needs none."""

from typing import Annotated, Literal

from swarmdist.swarm.interface import Algorithm, Context, Settings
from swarmdist.validation import OneOrMany

_Source = Literal["descent", "swarm", "stencil"]
_OfModels = Literal["scales", "quadratic", "smoothing", "terms", "failures", "classes"]
Part = Literal[_Source, _OfModels, "margin", "projection", "metric", "probes", "linear"]


class GuidedSettings(Settings):
    """The default: a trust-region descent and a particle swarm, both on surrogates. It needs no settings.

    Args:
        generations: Wait for all workers before each round of proposals.
        without: Sources or parts to switch off, to measure what each is worth.
    """

    name: str = "guided"
    generations: bool = False
    without: Annotated[tuple[Part, ...], OneOrMany] = ()

    def build(self, context: Context) -> Algorithm:
        from swarmdist.swarm.guided.guided import Guided  # SciPy is slow to import, and only this needs it

        return Guided(context, self.without, self.generations)
