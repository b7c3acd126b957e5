"""The settings of the published swarms, and the recipe behind each name."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, model_validator

from swarmdist.errors import InputError
from swarmdist.validation import Count, Number, Positive, Validated, Whole


def _schedule(given: Any) -> tuple[float, float] | Literal["random"]:
    """A coefficient's first and last value, from one number or a pair of them."""
    if given == "random":
        return "random"
    ends = list(given) if isinstance(given, list | tuple) else [given, given]
    if len(ends) != 2 or not all(type(end) in (int, float) and 0 <= end <= 10 for end in ends):
        raise InputError(f'expected a number from 0 to 10, a [first, last] pair or "random", not {given!r}.')
    return float(ends[0]), float(ends[1])


Schedule = Annotated[tuple[float, float] | Literal["random"], BeforeValidator(_schedule)]
Share = Annotated[Number, Field(ge=0, le=1)]


class Recipe(NamedTuple):
    summary: str
    settings: Mapping[str, Any]


_JAN = {"particles": 50, "inertia": 1, "damping": 0.99, "leader": "move", "rebound": 0.01}
_ROSSO = {"particles": 100, "start": "latin", "neighbours": 6, "speed": 0.5, "inertia": 0.4, "bounds": "reflect"}

RECIPES = {
    "sf": Recipe("Superiority of feasibility (Jan et al. 2021)", _JAN),
    "vch": Recipe("Fewest constraints broken (Jan et al. 2021)", {**_JAN, "ranking": "count"}),
    "clpso": Recipe(
        "Comprehensive learning, mixed variables (Gao & Hailu 2010)",
        {"particles": 30, "move": "comprehensive", "speed": 0.25, "bounds": "redraw", "discrete": "step"},
    ),
    "sicpso": Recipe(
        "Constriction with Gaussian jumps (Tomassetti & Cagnina 2013)",
        # 0.8 * (v + 1.8 r1 (p - x) + 1.8 r2 (g - x)), multiplied out
        {"inertia": 0.8, "c1": 1.44, "c2": 1.44, "gaussian": 0.075, "ranking": "normalised", "bounds": "wrap"},
    ),
    "mcepso": Recipe(
        "Stand-in fitness, so as to evaluate little (Tomassetti & Cagnina 2013)",
        {"c2": (1, 2), "ranking": "stand-in", "bounds": "fly"},
    ),
    "psomv": Recipe(
        "Adaptive, with probability tables for discrete variables (Wang, Zhang & Zhou 2021), plus mutation",
        {
            "particles": 100,
            "move": "ranked",
            "discrete": "table",
            "ranking": "static-penalty",
            "penalty": 1,
            "mutation": 0.01,
            "creep": 0.05,
        },
    ),
    "pso-es": Recipe(
        "Ring swarm with an evolution strategy and restarts (Rosso et al.)",
        {**_ROSSO, "ranking": "largest", "restarts": True},
    ),
    "penalty-static": Recipe("Static penalty (baseline of Rosso et al.)", {**_ROSSO, "ranking": "static-penalty"}),
    "penalty-dynamic": Recipe("Growing penalty (baseline of Rosso et al.)", {**_ROSSO, "ranking": "dynamic-penalty"}),
}

# A setting that only some parts read -> (the setting that picks the part, the picks that read it).
_READ_BY = {
    **dict.fromkeys(("inertia", "damping", "c2", "neighbours", "gaussian"), ("move", ("inertia", "comprehensive"))),
    "refresh": ("move", ("comprehensive",)),
    "penalty": ("ranking", ("static-penalty",)),
    "penalty_each": ("ranking", ("static-penalty",)),
    "growth": ("ranking", ("stand-in",)),
    "reference": ("ranking", ("stand-in",)),
    "rebound": ("bounds", ("clip", "wrap")),
    **dict.fromkeys(("mutation", "creep"), ("discrete", ("table",))),
}


class SwarmParameters(Validated):
    """A published particle swarm. Its name picks a recipe, which overrides these defaults, and any key overrides that.

    Args:
        particles: At least 3. The swarm grows if workers would otherwise idle.
        generations: Make every particle wait for all the others.
        leader: By generations: whether the swarm's best is updated after each "move" or each "generation".
        start: "uniform" or "latin".
        neighbours: Of a ring, on each side. Without it every particle sees the whole swarm.
        move: "inertia", "comprehensive" or "ranked".
        inertia: A number, `[first, last]` for a linear schedule, or "random", from 0.5 to 1.
        damping: A factor on the inertia per iteration. A run shorter than 500 iterations is damped as far as one of
            500.
        c1: The pull of a particle's own best, in the forms of `inertia`.
        c2: That of the swarm's best.
        speed: The longest move, as a share of the range.
        first_speed: The most of a random first velocity.
        gaussian: The chance per coordinate of a jump that is drawn round the two bests.
        refresh: For "comprehensive": the moves without improvement before new exemplars.
        bounds: "clip", "reflect", "redraw", "wrap" or "fly".
        rebound: With "clip" or "wrap": the share of the velocity that is reversed at a bound. -1 keeps it.
        discrete: "round", "step" or "table".
        mutation: With "table": the chance per variable of any level.
        creep: That of a level near the one drawn.
        ranking: "feasibility", "count", "normalised", "largest", "stand-in", "static-penalty" or "dynamic-penalty".
        penalty: For "static-penalty": on the violation.
        penalty_each: And for each broken constraint.
        growth: For "stand-in": by how much its penalty grows with each infeasible move.
        reference: And its magnitude. Keep it well above the optimum.
        restarts: The evolution strategy and the restarts of `pso-es`.
    """

    name: str
    particles: Annotated[Whole, Field(ge=3, le=100_000)] = 20
    generations: bool = False
    leader: Literal["move", "generation"] = "generation"
    start: Literal["uniform", "latin"] = "uniform"
    neighbours: Count | None = None

    move: Literal["inertia", "comprehensive", "ranked"] = "inertia"
    inertia: Schedule = (0.9, 0.4)
    damping: Annotated[Positive, Field(le=1)] = 1.0
    c1: Schedule = (2.0, 2.0)
    c2: Schedule = (2.0, 2.0)
    speed: Positive | None = None
    first_speed: Annotated[Number, Field(ge=0)] = 0.0
    gaussian: Share = 0.0
    refresh: Count = 7

    bounds: Literal["clip", "reflect", "redraw", "wrap", "fly"] = "clip"
    rebound: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    discrete: Literal["round", "step", "table"] = "round"
    mutation: Share = 0.0
    creep: Share = 0.0

    ranking: Literal[
        "feasibility", "count", "normalised", "largest", "stand-in", "static-penalty", "dynamic-penalty"
    ] = "feasibility"
    penalty: Positive = 10_000.0
    penalty_each: Annotated[Number, Field(ge=0)] = 0.0
    growth: Annotated[Number, Field(ge=0)] = 0.1
    reference: Number | None = None

    restarts: bool = False

    @model_validator(mode="before")
    @classmethod
    def _follow_recipe(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The recipe under the given settings. One that no chosen part reads is dropped, or refused if given."""
        recipe = RECIPES[given["name"]].settings
        merged = {**recipe, **given}
        for key, (chooser, picks) in _READ_BY.items():
            if merged.get(chooser, cls.model_fields[chooser].default) in picks:
                continue
            if key in given:
                raise InputError(f"{given['name']} does not use it: it needs {chooser} = '{picks[0]}'.", (key,))
            merged.pop(key, None)
        return merged
