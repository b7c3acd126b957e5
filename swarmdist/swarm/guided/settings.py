"""The settings of `guided`. It needs none."""

from typing import Annotated, Literal

from swarmdist.validation import OneOrMany, Validated

SUMMARY = "Model-guided asynchronous swarm: the fewest simulations"

Part = Literal[
    "descent",
    "swarm",
    "restarts",
    "mutations",
    "scales",
    "quadratic",
    "margin",
    "projection",
    "failures",
    "classes",
    "patches",
    "stencil",
    "metric",
    "probes",
    "smoothing",
    "linear",
    "terms",
]


class GuidedParameters(Validated):
    """`without` switches parts off, to measure what each is worth."""

    name: str = "guided"
    generations: bool = False
    without: Annotated[tuple[Part, ...], OneOrMany] = ()
