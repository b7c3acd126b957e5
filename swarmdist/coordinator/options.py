"""How to run: the arguments of `optimize`, which are also the keys of a study's `[run]`."""

import math
import numbers
import os
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol, Self, runtime_checkable

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from swarmdist.backends.base import DEFAULT_POOL
from swarmdist.backends.pools import Pool, Workers
from swarmdist.backends.virtual import Durations
from swarmdist.coordinator.algorithms import as_settings
from swarmdist.coordinator.min_gain import MinGain
from swarmdist.errors import InputError, shorten
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.variables import Design
from swarmdist.record.view import RunView
from swarmdist.swarm.baselines.settings import RandomSettings
from swarmdist.swarm.guided.settings import GuidedSettings
from swarmdist.swarm.registry import DEFAULT
from swarmdist.swarm.studies import SamplerSettings
from swarmdist.validation import Count, Number, OneOrMany, Positive, Validated, Whole

DEFAULT_BUDGET = 200
_DESIGNS_WITH_CASES = 20  # the default budget pays for at least so many in every case
_LIMITS = ("budget", "moves", "time_limit")


@runtime_checkable
class HasDesigns(Protocol):
    """A bench's result."""

    def best_designs(self, name: str | None, variables: Sequence[str]) -> list[Design]: ...


Origin = str | os.PathLike[str] | RunView | HasDesigns | Mapping[str, Any] | Sequence[float]


def _source(given: Any) -> Any:
    """One source of designs or results, as a result, a path, a dict or a list."""
    if isinstance(given, RunView | HasDesigns):
        return given
    if isinstance(given, str | os.PathLike):
        return Path(given).expanduser()
    if isinstance(given, Mapping):
        return dict(given)
    if hasattr(given, "tolist"):  # an array
        return given.tolist()
    if isinstance(given, list | tuple):
        return list(given)
    raise InputError(
        f"expected a result, a run folder, a CSV or JSON file, or a design, not {shorten(repr(given), 40)}."
    )


def _sources(given: Any) -> list[Any]:
    """A list of sources, from one or several. A DataFrame is its rows, and a list of bare numbers is one design."""
    if hasattr(given, "to_dict") and hasattr(given, "ndim"):  # a DataFrame, or one of its rows
        return list(given.to_dict("records")) if given.ndim == 2 else [given.to_dict()]
    if hasattr(given, "tolist"):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return [given]
    if any(isinstance(item, numbers.Number) for item in given):
        return [list(given)]
    sources = []
    for item in given:
        sources += _sources(item) if hasattr(item, "to_dict") else [item]
    return sources


Origins = Annotated[tuple[Annotated[Any, BeforeValidator(_source)], ...], BeforeValidator(_sources)]


def _distribution(given: Any) -> str:
    """The text of a distribution of durations. A bare number is a constant one."""
    Durations.parse(given)  # it refuses a bad one
    return f"constant:{given}" if isinstance(given, int | float) else str(given)


def _address(given: str) -> str:
    if not given.strip():
        raise InputError("it is empty, as from a variable that is not set. Give HOST:PORT or auto, or leave it out.")
    return given.strip()


Address = Annotated[str, AfterValidator(_address)]
Distribution = Annotated[str, BeforeValidator(_distribution)]


class Options(Validated):
    """The docstring of `optimize` says what each option means."""

    budget: Annotated[Whole, Field(ge=0)] | None = None
    workers: Workers | None = None
    algorithm: Annotated[Any, BeforeValidator(as_settings)] = Field(default=DEFAULT, validate_default=True)
    seed: Annotated[Whole, Field(ge=0)] | None = None
    target: Number | None = None
    thresholds: Annotated[tuple[Number, ...], OneOrMany] = ()
    backend: Literal["ray", "inline", "virtual"] = "ray"
    address: Address | None = None
    run_dir: Annotated[Path, AfterValidator(Path.expanduser)] | None = None
    warm_start: Origins = ()
    results: Origins = ()
    moves: Count | None = None
    time_limit: Positive | None = None
    stagnation: Count | None = None
    min_gain: MinGain | None = None
    screen: bool = True
    pools: Mapping[str, Pool] = {}
    durations: Distribution | None = None
    wait_for_nodes: Annotated[Number, Field(ge=0)] = 30.0
    accept_changes: bool = False
    all_cases: bool = False
    confirm: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.address and self.backend != "ray":
            raise InputError(f"the {self.backend} back end joins no cluster. Drop one of the two.", ("address",))
        if self.durations and self.backend != "virtual":
            raise InputError('only the virtual clock draws durations. Add backend = "virtual".', ("durations",))
        return self

    def settled(self, earlier: Mapping[str, Any], size: int | None = None, cases: int = 1) -> Self:
        """These options with a seed and a limit. A continued run inherits from `earlier` whichever it lacks.

        `size` is the number of simulations in a parameter study.
        """
        update: dict[str, Any] = {}
        if self.seed is None:
            update["seed"] = earlier.get("seed", secrets.randbelow(10**6))
        if all(getattr(self, name) is None for name in _LIMITS):
            inherited = {name: earlier[name] for name in _LIMITS if earlier.get(name)}
            default_budget = size or max(DEFAULT_BUDGET, _DESIGNS_WITH_CASES * cases)
            update |= inherited or {"budget": default_budget}
        return self.model_copy(update=update) if update else self

    @property
    def most_started(self) -> float:
        """The budget, which is infinite if there is none."""
        return math.inf if self.budget is None else self.budget

    @property
    def is_parameter_study(self) -> bool:
        return isinstance(self.algorithm, SamplerSettings)

    def require_suited(self, problem: Problem) -> None:
        """Refuse what cannot work on this problem."""
        parts = compiled(problem)
        if not self.is_parameter_study:
            parts.require_objective()
        if len(parts.objectives) == 1:
            return
        needs_one = f"needs one objective, and the problem has {len(parts.objectives)}"
        if not (isinstance(self.algorithm, GuidedSettings | RandomSettings) or self.is_parameter_study):
            raise InputError(f"{self.algorithm.name} {needs_one}. Use guided, sobol or grid.", ("algorithm",))
        for name in ("target", "thresholds", "min_gain"):
            if getattr(self, name) not in (None, ()):
                advice = "Leave it out; a constraint on an objective narrows the front."
                raise InputError(f"this {needs_one}. {advice}", (name,))

    def sized_pools(self) -> dict[str, Pool]:
        """The pools. `workers` sizes a lone pool; over several it is a cap on their sum."""
        pools = dict(self.pools) or {DEFAULT_POOL: Pool()}
        if self.workers and len(pools) == 1:
            return {name: pool.model_copy(update={"workers": self.workers}) for name, pool in pools.items()}
        return pools

    def queue_pools(self) -> dict[str, Pool]:
        """The pools whose simulations are jobs. The inline back end and the virtual clock submit none."""
        return {name: pool for name, pool in self.sized_pools().items() if pool.queue and self.backend == "ray"}

    def describe(self) -> dict[str, Any]:
        """The options as the journal records them."""
        stated = self.model_dump(mode="json", exclude={"algorithm", "run_dir", "warm_start", "results"})
        return {**stated, "algorithm": self.algorithm.model_dump(mode="json", fallback=repr)}


class CommandOptions(Options):
    """The options of a run that was started from the command line."""

    command: str  # without its budget and its folder, so that the summary can say how to go on


def stated_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's arguments that are options, and have been given."""
    return {name: value for name, value in arguments.items() if name in Options.model_fields and value is not None}
