"""Our swarms as a generator of the gest-api standard, for Xopt, Optimas and libEnsemble."""

import contextlib
import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.coordinator.ask_tell import Optimizer
from swarmdist.errors import InputError
from swarmdist.problem.objectives import MOST_OBJECTIVES
from swarmdist.problem.problem import Problem
from swarmdist.problem.variables import Categorical, Integer, Ordinal, Real, Variable
from swarmdist.swarm.interface import Settings
from swarmdist.swarm.registry import DEFAULT

try:
    from gest_api import vocs as standard
    from gest_api.generator import Generator
except ImportError:
    raise ImportError("swarmdist.gest needs gest-api. Install swarmdist with its 'gest' extra.") from None

__all__ = ["SwarmGenerator"]

_NO_LIMIT = 10**9

log = logging.getLogger("swarmdist")


def _number_kind(name: str, given: Any) -> str:
    """NumPy's letter for the `dtype` that is asked for. Only scalars can be served."""
    if getattr(given, "dtype", None) is None:
        return "f"
    with contextlib.suppress(TypeError):
        dtype = np.dtype(given.dtype)
        if dtype.kind in ("iuf" if type(given) is standard.ContinuousVariable else "iufbUSO"):
            return str(dtype.kind)
    raise ValueError(f"variable '{name}' has the dtype {given.dtype!r}; only single numbers work. State each by itself")


def _variable(name: str, given: Any) -> Variable:
    kind = _number_kind(name, given)
    if type(given) is standard.ContinuousVariable:
        low, high = given.domain
        return Integer(math.ceil(low), math.floor(high)) if kind in ("i", "u") else Real(low, high)
    if not isinstance(given, standard.DiscreteVariable):
        raise ValueError(f"variable '{name}' is a {type(given).__name__}; only continuous and discrete ones work")
    # The standard's values are a set, so they are sorted for a repeatable run.
    if all(isinstance(value, int | float) for value in given.values):
        return Ordinal(sorted(given.values))
    return Categorical(sorted(given.values, key=str))


def _rules(name: str, given: Any) -> list[str]:
    """A limit at infinity, on the side where it holds for any value, is left out."""
    if isinstance(given, standard.BoundsConstraint):
        limits = [(">=", given.range[0]), ("<=", given.range[1])]
    else:
        limits = [("<" if isinstance(given, standard.LessThanConstraint) else ">", given.value)]
    limits = [(symbol, float(at)) for symbol, at in limits if at != (math.inf if "<" in symbol else -math.inf)]
    if not all(math.isfinite(at) for _, at in limits):
        raise ValueError(f"no value can meet the constraint {given!r}")
    return [f"{name} {symbol} {at!r}" for symbol, at in limits]


class SwarmGenerator(Generator):  # type: ignore[misc]
    """Suggests designs for an optimum or a front. A result with a missing or non-finite value counts as a failure.

    `budget` is the most points to suggest. The published swarms time their schedules by it; `guided` needs none.
    """

    returns_id = True

    def __init__(
        self,
        vocs: Any,
        algorithm: str | Settings | Mapping[str, Any] = DEFAULT,
        seed: int | None = None,
        budget: int | None = None,
        noisy: bool = False,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        # The standard allows any text as a name, so the problem gets names of its own.
        self._variables = {f"x{i}": name for i, name in enumerate(vocs.variables)}
        self._outputs = {f"y{i}": name for i, name in enumerate([*vocs.objectives, *vocs.constraints])}
        maximize = [isinstance(objective, standard.MaximizeObjective) for objective in vocs.objectives.values()]
        problem = Problem(
            variables={own: _variable(name, vocs.variables[name]) for own, name in self._variables.items()},
            minimize=[f"y{i}" for i, wanted in enumerate(maximize) if not wanted],
            maximize=[f"y{i}" for i, wanted in enumerate(maximize) if wanted],
            constraints=[
                rule
                for i, given in enumerate(vocs.constraints.values(), len(maximize))
                for rule in _rules(f"y{i}", given)
            ],
        )
        self._optimizer = Optimizer(problem, budget or _NO_LIMIT, algorithm=algorithm, seed=seed, noisy=noisy)
        self._ready: list[dict[str, Any]] = []
        self._suggested: dict[int, dict[str, Any]] = {}
        self._lacked: set[str] = set()

    def _validate_vocs(self, vocs: Any) -> None:
        kinds = [type(objective) for objective in vocs.objectives.values()]
        if not 0 < len(kinds) <= MOST_OBJECTIVES or {*kinds} - {standard.MinimizeObjective, standard.MaximizeObjective}:
            raise ValueError(f"swarmdist needs 1 to {MOST_OBJECTIVES} objectives, each to minimise or to maximise")
        for name, given in vocs.variables.items():
            _variable(name, given)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly `num_points` new designs; by default one."""
        count = 1 if num_points is None else num_points
        while len(self._ready) < count:
            x = self._optimizer.ask()
            if x is None:
                raise ValueError(f"only {len(self._ready)} new points can be suggested now, not {count}")
            self._ready.append(x)
        designs, self._ready = self._ready[:count], self._ready[count:]
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        points = []
        for x in designs:
            self._suggested[number := len(self._suggested)] = x
            points.append({**{self._variables[own]: value for own, value in x.items()}, **constants, "_id": number})
        return points

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take in results, in any order. One without an `_id`, or with None, may come from elsewhere."""
        for result in results:
            if result.get("_id") is not None and result["_id"] not in self._suggested:
                raise ValueError(f"no point was suggested with _id {result['_id']!r}")
        for result in results:
            self._doubt_constraints(result)
            x = self._suggested.get(result.get("_id", -1)) or {own: result.get(n) for own, n in self._variables.items()}
            # Frameworks hand over whatever data they hold, with repeats and with points from wider bounds.
            with contextlib.suppress(InputError):
                self._optimizer.tell(x, {own: result.get(name) for own, name in self._outputs.items()})

    def _doubt_constraints(self, result: Mapping[str, Any]) -> None:
        lacking = self.vocs.constraints.keys() - result.keys() - self._lacked
        for name in sorted(lacking) if self.vocs.objectives.keys() <= result.keys() else ():
            self._lacked.add(name)
            log.warning(
                "A result has no '%s', so it counts as failed. Optimas passes a constraint on only if it is among the "
                "observables of the VOCS too.",
                name,
            )
