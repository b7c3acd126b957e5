"""A problem from SciPy's forms of an objective, bounds and constraints."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from swarmdist.adapters.functions.function import Function
from swarmdist.errors import InputError, at, shorten
from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.constraints import Constraint
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.variables import Design, Integer, Real, Variable

OBJECTIVE = "fun"
_WHY_BOUNDS = (
    "The search models the function over a box, and takes the size of its steps from that box. Give each variable a "
    "finite (low, high), as wide as is plausible."
)


@dataclass(frozen=True)
class _Invocation:
    """A function of the user's, with its further arguments."""

    function: Callable[..., Any]
    args: tuple[Any, ...]


# A stored run knows its simulator by the text of `__call__` and of `vector`, by the names of this class and of
# `_Invocation`, and by their attributes. Any edit to those, even to a comment, keeps such a run from being continued.
class _Simulation:
    """The objective and then each constraint function, once each for a design."""

    def __init__(self, objective: _Invocation, has_gradient: bool) -> None:
        self.calls = [objective]
        self.has_gradient = has_gradient
        self.picks: dict[str, tuple[int, Any]] = {}  # for each output: its call, and which of that one's values

    def __call__(self, x: Design) -> dict[str, Any]:
        point = vector(x)
        given = [call.function(point.copy(), *call.args) for call in self.calls]
        given[0] = given[0][0] if self.has_gradient else given[0]
        if np.size(given[0]) != 1:
            raise ValueError(f"fun must return one number, not {np.size(given[0])}")
        values = list(map(np.ravel, given))
        outputs = {OBJECTIVE: values[0][0]}
        for name, (call, chosen) in self.picks.items():
            if chosen is not None and len(values[call]) != len(chosen):
                raise ValueError(f"a constraint gave {len(values[call])} values, and has {len(chosen)} bounds")
            own = values[call] if chosen is None else values[call][chosen]
            outputs[name] = own[0] if len(own) == 1 else own
        return outputs

    def place_of(self, call: _Invocation) -> int:
        """The index of a call. It is added unless the same function is called with the very same arguments."""
        for place, known in enumerate(self.calls):
            if known.function == call.function and list(map(id, known.args)) == list(map(id, call.args)):
                return place
        self.calls.append(call)
        return len(self.calls) - 1


def vector(x: Design) -> Array:
    return np.array(list(x.values()), dtype=float)


def _box(bounds: Any, size: int) -> tuple[Array, Array]:
    """The lower and the upper bound of each variable."""
    if bounds is None:
        raise InputError(f"they are needed. {_WHY_BOUNDS}")
    try:
        ends = (bounds.lb, bounds.ub) if isinstance(bounds, optimize.Bounds) else zip(*bounds, strict=True)
        low, high = (np.broadcast_to(np.array(end, dtype=float), size) for end in ends)
    except (TypeError, ValueError):
        raise InputError(f"expected Bounds, or a (low, high) for each of the {size} values of x0.") from None
    unbounded = np.flatnonzero(~np.isfinite(low) | ~np.isfinite(high))
    if unbounded.size:
        raise InputError(f"x[{unbounded[0]}] lacks one. {_WHY_BOUNDS}")
    return low, high


def _start(x0: Any) -> Array:
    try:
        start = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError):
        start = np.empty(0)
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise InputError(f"expected a flat list of finite numbers, not {shorten(repr(x0), 40)}.", ("x0",))
    return start


def _variable(low: float, high: float, start: float, is_whole: bool) -> Variable:
    """A variable whose start is moved inside its bounds."""
    if not is_whole:
        return Real(low, high, start=min(max(start, low), high))
    first = math.ceil(low)
    last = math.floor(high)
    return Integer(first, last, start=min(max(round(start), first), last))


def _variables(x0: Any, bounds: Any, integrality: Any) -> dict[str, Variable]:
    start = _start(x0)
    with at("bounds"):
        lows, highs = _box(bounds, start.size)
    if np.size(integrality) not in (1, start.size):
        raise InputError(f"expected a flag for each of the {start.size} values of x0.", ("integrality",))
    variables = {}
    for index, is_whole in enumerate(np.broadcast_to(np.ravel(integrality), start.size)):
        with at("bounds", index):
            variables[f"x{index}"] = _variable(float(lows[index]), float(highs[index]), float(start[index]), is_whole)
    return variables


class _Side(NamedTuple):
    """The limits of one kind on a constraint's values: its equalities, its lower limits or its upper ones."""

    name: str
    symbol: str
    limits: Array
    chosen: Mask | None  # the values that the limits hold for; None if one limit holds for all


def _sides(lb: Any, ub: Any) -> Iterator[_Side]:
    """The sides of `lb <= values <= ub` that have a finite limit."""
    low, high = np.broadcast_arrays(np.ravel(np.array(lb, dtype=float)), np.ravel(np.array(ub, dtype=float)))
    if not (low <= high).all():
        raise InputError("a lower bound is above its upper bound, or is no number. Correct it.")
    for name, symbol, limits, applies in (
        ("equal", "==", low, low == high),
        ("low", ">=", low, low < high),
        ("high", "<=", high, low < high),
    ):
        chosen = applies & np.isfinite(limits)
        if chosen.any():
            yield _Side(name, symbol, limits[chosen], chosen if len(chosen) > 1 else None)


def _linear(given: Any, names: Sequence[str]) -> Iterator[str]:
    """A `LinearConstraint` as expressions, one for each side of each row."""
    matrix = np.atleast_2d(given.A.toarray() if sparse.issparse(given.A) else np.asarray(given.A, dtype=float))
    if matrix.shape[1] != len(names):
        raise InputError(f"its matrix has {matrix.shape[1]} columns, and x0 has {len(names)} values. Correct one.")
    lows, highs, _ = np.broadcast_arrays(given.lb, given.ub, matrix[:, 0])
    for row, low, high in zip(matrix.tolist(), lows, highs, strict=True):
        terms = [f"{factor!r} * {name}" for factor, name in zip(row, names, strict=True) if factor]
        total = " + ".join(terms) if terms else f"0 * {names[0]}"
        for side in _sides(low, high):
            yield f"{total} {side.symbol} {float(side.limits[0])!r}"


def _nonlinear(given: Any) -> tuple[_Invocation, Any, Any]:
    """The function of a `NonlinearConstraint` or of a dict, with its lower and upper limits."""
    if isinstance(given, optimize.NonlinearConstraint):
        return _Invocation(given.fun, ()), given.lb, given.ub
    kind = str(given.get("type")).lower() if isinstance(given, Mapping) else None
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise InputError(
            'expected a LinearConstraint, a NonlinearConstraint, or a dict such as {"type": "ineq", "fun": f}.'
        )
    call = _Invocation(given["fun"], tuple(given.get("args", ())))
    upper = 0.0 if kind == "eq" else math.inf
    return call, 0.0, upper


@dataclass(frozen=True)
class _KeptFeasible:
    """A constraint with `keep_feasible`. It is cheap, so that `fun` is never called where it is broken."""

    call: _Invocation
    sides: tuple[_Side, ...]

    def __call__(self, x: Design) -> Array:
        values = np.ravel(self.call.function(vector(x), *self.call.args))
        excesses = []
        for side in self.sides:
            chosen = values if side.chosen is None else values[side.chosen]
            excesses.append(chosen - side.limits if side.symbol == "<=" else side.limits - chosen)
        return np.concatenate(excesses)


def _listed(constraints: Any) -> Any:
    """The constraints as a sequence. SciPy also takes one by itself."""
    if isinstance(constraints, Mapping) or hasattr(constraints, "lb") or callable(constraints):
        return [constraints]
    return constraints or ()


def _add_nonlinear(given: Any, stem: str, simulation: _Simulation, definitions: dict[str, Any]) -> list[Constraint]:
    """Give the simulation an output for each side of a constraint, and return the rules on those outputs.

    Limits that differ from value to value are added to `definitions`.
    """
    call, low, high = _nonlinear(given)
    rules = []
    low, high, is_kept = np.broadcast_arrays(low, high, getattr(given, "keep_feasible", False))
    is_kept = is_kept & (low < high)  # as in SciPy, it means nothing for an equality
    if is_kept.any():
        kept = _KeptFeasible(call, tuple(_sides(np.where(is_kept, low, -np.inf), np.where(is_kept, high, np.inf))))
        rules.append(Constraint(kept, name=stem, tolerance=0))
        low, high = np.where(is_kept, -np.inf, low), np.where(is_kept, np.inf, high)
    for side in _sides(low, high):
        output = stem if side.chosen is None else f"{stem}_{side.name}"
        simulation.picks[output] = (simulation.place_of(call), side.chosen)
        if len(set(side.limits)) > 1:
            limit = f"{output}_bound"
            definitions[limit] = side.limits.tolist()
        else:
            limit = repr(float(side.limits[0]))
        rules.append(Constraint(f"{output} {side.symbol} {limit}"))
    return rules


def problem_of(
    fun: Any, x0: Any, args: Any, bounds: Any, constraints: Any, integrality: Any, has_gradient: bool
) -> Problem:
    """The problem that the arguments of SciPy's `minimize` state. Its variables are x0, x1, ..."""
    if not callable(fun):
        raise InputError(f"expected a function, not {shorten(repr(fun), 40)}.", ("fun",))
    variables = _variables(x0, bounds, integrality)
    simulation = _Simulation(_Invocation(fun, args if isinstance(args, tuple) else (args,)), has_gradient)
    rules: list[Constraint] = []
    definitions: dict[str, Any] = {}
    for index, given in enumerate(_listed(constraints)):
        with at("constraints", index):
            if isinstance(given, optimize.LinearConstraint):
                rules += map(Constraint, _linear(given, list(variables)))
            else:
                rules += _add_nonlinear(given, f"constraint{index}", simulation, definitions)
    common: dict[str, Any] = {
        "simulator": Function(simulation),
        "minimize": OBJECTIVE,
        "constraints": rules,
        "define": definitions,
    }
    problem = Problem(variables=variables, **common)
    start = compiled(problem).codec.start() or {}
    if not Evaluator(problem).check(start).violation:
        return problem
    # A start that breaks a linear constraint is usual in SciPy, and no mistake.
    unstarted = {name: variable.model_copy(update={"start": None}) for name, variable in variables.items()}
    return Problem(variables=unstarted, **common)
