"""A problem from SciPy's forms of an objective, bounds and constraints."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

from swarmdist.adapters.functions.function import Function
from swarmdist.errors import InputError, at, shorten
from swarmdist.problem.axes import Array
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


class _Simulation:
    """The objective and then each constraint function, once each for a design."""

    def __init__(self, objective: _Invocation, has_gradient: bool) -> None:
        self.calls, self.has_gradient = [objective], has_gradient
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
        for place, known in enumerate(self.calls):
            if known.function == call.function and list(map(id, known.args)) == list(map(id, call.args)):
                return place
        self.calls.append(call)
        return len(self.calls) - 1


def vector(x: Design) -> Array:
    return np.array(list(x.values()), dtype=float)


def _box(bounds: Any, size: int) -> tuple[Array, Array]:
    if bounds is None:
        raise InputError(f"they are needed. {_WHY_BOUNDS}")
    try:
        ends = (bounds.lb, bounds.ub) if isinstance(bounds, optimize.Bounds) else zip(*bounds, strict=True)
        low, high = (np.broadcast_to(np.array(own, dtype=float), size) for own in ends)
    except (TypeError, ValueError):
        raise InputError(f"expected Bounds, or a (low, high) for each of the {size} values of x0.") from None
    if (unbounded := np.flatnonzero(~np.isfinite(low) | ~np.isfinite(high))).size:
        raise InputError(f"x[{unbounded[0]}] lacks one. {_WHY_BOUNDS}")
    return low, high


def _variables(x0: Any, bounds: Any, integrality: Any) -> dict[str, Variable]:
    try:
        start = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError):
        start = np.empty(0)
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise InputError(f"expected a flat list of finite numbers, not {shorten(repr(x0), 40)}.", ("x0",))
    with at("bounds"):
        lows, highs = _box(bounds, start.size)
    if np.size(integrality) not in (1, start.size):
        raise InputError(f"expected a flag for each of the {start.size} values of x0.", ("integrality",))
    variables: dict[str, Variable] = {}
    for index, is_whole in enumerate(np.broadcast_to(np.ravel(integrality), start.size)):
        low, high, value = float(lows[index]), float(highs[index]), float(start[index])
        if is_whole:
            low, high, value = math.ceil(low), math.floor(high), round(value)
        with at("bounds", index):
            kind: Any = Integer if is_whole else Real
            variables[f"x{index}"] = kind(low, high, start=min(max(value, low), high))
    return variables


def _sides(lb: Any, ub: Any) -> Iterator[tuple[str, str, Array, Any]]:
    """A name, a symbol, the limits and the values that they hold for, of each kind of limit that there is."""
    low, high = np.broadcast_arrays(*(np.ravel(np.array(own, dtype=float)) for own in (lb, ub)))
    if not (low <= high).all():
        raise InputError("a lower bound is above its upper bound, or is no number. Correct it.")
    for name, symbol, limits, chosen in (
        ("equal", "==", low, low == high),
        ("low", ">=", low, low < high),
        ("high", "<=", high, low < high),
    ):
        if (chosen := chosen & np.isfinite(limits)).any():
            yield name, symbol, limits[chosen], chosen if len(chosen) > 1 else None


def _linear(given: Any, names: Sequence[str]) -> Iterator[str]:
    matrix = np.atleast_2d(given.A.toarray() if sparse.issparse(given.A) else np.asarray(given.A, dtype=float))
    if matrix.shape[1] != len(names):
        raise InputError(f"its matrix has {matrix.shape[1]} columns, and x0 has {len(names)} values. Correct one.")
    for row, low, high in zip(matrix.tolist(), *np.broadcast_arrays(given.lb, given.ub, matrix[:, 0])[:2], strict=True):
        terms = " + ".join(f"{factor!r} * {name}" for factor, name in zip(row, names, strict=True) if factor)
        for _, symbol, limit, _ in _sides(low, high):
            yield f"{terms or f'0 * {names[0]}'} {symbol} {float(limit[0])!r}"


def _nonlinear(given: Any) -> tuple[_Invocation, Any, Any]:
    if isinstance(given, optimize.NonlinearConstraint):
        return _Invocation(given.fun, ()), given.lb, given.ub
    kind = str(given.get("type")).lower() if isinstance(given, Mapping) else None
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise InputError(
            'expected a LinearConstraint, a NonlinearConstraint, or a dict such as {"type": "ineq", "fun": f}.'
        )
    return _Invocation(given["fun"], tuple(given.get("args", ()))), 0.0, 0.0 if kind == "eq" else math.inf


def problem_of(
    fun: Any, x0: Any, args: Any, bounds: Any, constraints: Any, integrality: Any, has_gradient: bool
) -> Problem:
    if not callable(fun):
        raise InputError(f"expected a function, not {shorten(repr(fun), 40)}.", ("fun",))
    variables = _variables(x0, bounds, integrality)
    simulation = _Simulation(_Invocation(fun, args if isinstance(args, tuple) else (args,)), has_gradient)
    rules: list[Constraint] = []
    limits: dict[str, Any] = {}
    listed = [constraints] if isinstance(constraints, Mapping) or hasattr(constraints, "lb") else constraints or ()
    for index, given in enumerate([listed] if callable(listed) else listed):
        with at("constraints", index):
            if isinstance(given, optimize.LinearConstraint):
                rules += map(Constraint, _linear(given, list(variables)))
                continue
            call, low, high = _nonlinear(given)
            for side, symbol, limit, chosen in _sides(low, high):
                name = f"constraint{index}" + f"_{side}" * (chosen is not None)
                simulation.picks[name] = simulation.place_of(call), chosen
                if len(set(limit)) > 1:
                    limits[f"{name}_bound"] = limit.tolist()
                stated = f"{name}_bound" if len(set(limit)) > 1 else repr(float(limit[0]))
                rules.append(Constraint(f"{name} {symbol} {stated}"))
    common: dict[str, Any] = {
        "simulator": Function(simulation),
        "minimize": OBJECTIVE,
        "constraints": rules,
        "define": limits,
    }
    problem = Problem(variables=variables, **common)
    if Evaluator(problem).check(compiled(problem).codec.start() or {}).violation:  # usual in SciPy, and no mistake
        unstarted = {name: own.model_copy(update={"start": None}) for name, own in variables.items()}
        return Problem(variables=unstarted, **common)
    return problem
