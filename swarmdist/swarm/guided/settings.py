"""The settings of `guided`. It needs none."""

from typing import Annotated, Literal

from swarmdist.swarm.interface import Algorithm, Context, Settings
from swarmdist.validation import OneOrMany

_Source = Literal["descent", "swarm", "stencil"]
_OfModels = Literal["scales", "quadratic", "smoothing", "terms", "failures", "classes"]
Part = Literal[_Source, _OfModels, "margin", "projection", "metric", "probes", "linear"]


class GuidedSettings(Settings):
    """`without` switches parts off, to measure what each is worth."""

    name: str = "guided"
    generations: bool = False
    without: Annotated[tuple[Part, ...], OneOrMany] = ()

    def build(self, context: Context) -> Algorithm:
        from swarmdist.swarm.guided.guided import Guided  # SciPy is slow to import, and only this needs it

        return Guided(context, self.without, self.generations)
