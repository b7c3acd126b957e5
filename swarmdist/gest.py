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
_NUMBER_KINDS = "iuf"  # NumPy's letters for integers and floats
_SCALAR_KINDS = "iufbUSO"  # and for booleans, text and objects as well

log = logging.getLogger("swarmdist")


def _number_kind(name: str, given: Any) -> str:
    """NumPy's letter for the `dtype` that is asked for. Only scalars can be served."""
    if getattr(given, "dtype", None) is None:
        return "f"
    allowed = _NUMBER_KINDS if type(given) is standard.ContinuousVariable else _SCALAR_KINDS
    with contextlib.suppress(TypeError):
        dtype = np.dtype(given.dtype)
        if dtype.kind in allowed:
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


def _limits(constraint: Any) -> list[tuple[str, float]]:
    """The symbol and the limit of each side of a constraint."""
    if isinstance(constraint, standard.BoundsConstraint):
        return [(">=", constraint.range[0]), ("<=", constraint.range[1])]
    if isinstance(constraint, standard.LessThanConstraint):
        return [("<", constraint.value)]
    return [(">", constraint.value)]


def _rules(name: str, constraint: Any) -> list[str]:
    """A constraint on the output `name`, as expressions. An infinite limit that any value meets is left out."""
    rules = []
    for symbol, limit in _limits(constraint):
        always_met = math.inf if symbol in ("<", "<=") else -math.inf
        if limit == always_met:
            continue
        if not math.isfinite(limit):
            raise ValueError(f"no value can meet the constraint {constraint!r}")
        rules.append(f"{name} {symbol} {float(limit)!r}")
    return rules


def _problem(vocs: Any) -> Problem:
    """The problem of a VOCS, with the variables x0, x1, ... The outputs y0, y1, ... are its objectives, and then the
    subjects of its constraints."""
    variables = {f"x{index}": _variable(name, given) for index, (name, given) in enumerate(vocs.variables.items())}
    minimize = []
    maximize = []
    for index, objective in enumerate(vocs.objectives.values()):
        if isinstance(objective, standard.MaximizeObjective):
            maximize.append(f"y{index}")
        else:
            minimize.append(f"y{index}")
    constraints = []
    for index, constraint in enumerate(vocs.constraints.values(), len(vocs.objectives)):
        constraints += _rules(f"y{index}", constraint)
    return Problem(variables=variables, minimize=minimize, maximize=maximize, constraints=constraints)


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
        # The standard allows any text as a name, so the problem has aliases. These give the user's name for each.
        self._variables = {f"x{index}": name for index, name in enumerate(vocs.variables)}
        self._outputs = {f"y{index}": name for index, name in enumerate([*vocs.objectives, *vocs.constraints])}
        self._optimizer = Optimizer(_problem(vocs), budget or _NO_LIMIT, algorithm=algorithm, seed=seed, noisy=noisy)
        self._ready: list[dict[str, Any]] = []  # designs left over from a request that could not be met in full
        self._suggested: dict[int, dict[str, Any]] = {}  # by `_id`
        self._warned_of: set[str] = set()  # constraints that a result has lacked

    def _validate_vocs(self, vocs: Any) -> None:
        directions = (standard.MinimizeObjective, standard.MaximizeObjective)
        are_directed = all(type(objective) in directions for objective in vocs.objectives.values())
        if not are_directed or not 0 < len(vocs.objectives) <= MOST_OBJECTIVES:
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
        designs = self._ready[:count]
        del self._ready[:count]
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        points = []
        for x in designs:
            number = len(self._suggested)
            self._suggested[number] = x
            values = {self._variables[alias]: value for alias, value in x.items()}
            points.append({**values, **constants, "_id": number})
        return points

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take in results, in any order. One without an `_id`, or with None, may come from elsewhere."""
        for result in results:
            if result.get("_id") is not None and result["_id"] not in self._suggested:
                raise ValueError(f"no point was suggested with _id {result['_id']!r}")
        for result in results:
            self._warn_of_missing_constraints(result)
            if result.get("_id") is None:
                x = {alias: result.get(name) for alias, name in self._variables.items()}
            else:
                x = self._suggested[result["_id"]]
            outputs = {alias: result.get(name) for alias, name in self._outputs.items()}
            # Frameworks hand over whatever data they hold, with repeats and with points from wider bounds.
            with contextlib.suppress(InputError):
                self._optimizer.tell(x, outputs)

    def _warn_of_missing_constraints(self, result: Mapping[str, Any]) -> None:
        if not self.vocs.objectives.keys() <= result.keys():  # a plain failure, which lacks everything
            return
        for name in sorted(self.vocs.constraints.keys() - result.keys() - self._warned_of):
            self._warned_of.add(name)
            log.warning(
                "A result has no '%s', so it counts as failed. Optimas passes a constraint on only if it is among the "
                "observables of the VOCS too.",
                name,
            )
