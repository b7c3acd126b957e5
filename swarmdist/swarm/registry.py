"""The algorithms that can be asked for by name."""

import json
from collections.abc import Mapping
from typing import Any

from swarmdist.errors import InputError, suggest
from swarmdist.swarm.guided.settings import GuidedSettings
from swarmdist.swarm.interface import Algorithm, Context, Settings
from swarmdist.swarm.published.settings import RECIPES, SwarmParameters
from swarmdist.swarm.published.swarm import Swarm
from swarmdist.swarm.studies import GridSettings, SobolSettings

DEFAULT = "guided"

SUMMARIES = {
    "guided": "Model-guided asynchronous swarm: the fewest simulations",
    **{name: recipe.summary for name, recipe in RECIPES.items()},
    "sobol": "Parameter study: an even sample of the box",
    "grid": "Parameter study: every combination of a few levels",
}


class SwarmSettings(SwarmParameters, Settings):
    def build(self, context: Context) -> Algorithm:
        return Swarm(self, context)


def configure(name: str, **settings: Any) -> Settings:
    """The settings of a named algorithm, with any changes: `configure("sf", particles=30)`."""
    if name not in SUMMARIES:
        raise InputError(f"unknown algorithm '{name}'. {suggest(name, SUMMARIES)}")
    kinds: dict[str, type[Settings]] = {"guided": GuidedSettings, "sobol": SobolSettings, "grid": GridSettings}
    return kinds.get(name, SwarmSettings)(name=name, **settings)


def _change(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key, json.loads(value)
    except ValueError:
        return key, value


def as_settings(given: Any) -> Settings:
    """Settings from a name such as "sf" or "sf:particles=30", from a table with a name, or from themselves."""
    if isinstance(given, Settings):
        return given
    if isinstance(given, str):
        name, *changes = given.split(":")
        return configure(name, **dict(map(_change, changes)))
    if isinstance(given, Mapping):
        table = dict(given)
        return configure(str(table.pop("name", DEFAULT)), **table)
    raise InputError(f"expected an algorithm's name or its settings, not {given!r}.")
