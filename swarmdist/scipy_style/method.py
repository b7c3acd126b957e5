"""SciPy's calling convention, callback and result."""

import contextlib
import inspect
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from swarmdist.coordinator import default_folder
from swarmdist.coordinator.optimize import Interrupted
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.setup import Stop, execute
from swarmdist.errors import InputError
from swarmdist.problem.simulator import FAILURES
from swarmdist.problem.variables import Design
from swarmdist.result import Result
from swarmdist.scipy_style.statement import problem_of, vector

_UNUSED = ("hess", "hessp", "tol")  # SciPy passes these to every method
_FOUND, _NOT_FEASIBLE, _FAILED, _TOLD_TO_STOP = 0, 1, 2, 99  # the last is SciPy's own


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more: Any,
) -> Any:
    """Minimise an expensive function, as `scipy.optimize.minimize` does. It also serves as that one's `method`.

    Args:
        bounds: `Bounds`, or a (low, high) for each variable. All must be finite.
        constraints: SciPy's forms. A `LinearConstraint` is cheap. Others are called once for each design, after `fun`.
        callback: Called after each evaluation with the best so far. It may raise `StopIteration`.
        options: `maxfev`, `integrality`, `disp`, and the arguments of `optimize`. One worker runs in this process.

    Returns:
        SciPy's `OptimizeResult`. It also has our `warnings`, and the `Result` as `run`.
    """
    given = {name: own for name, own in {**(options or {}), **more}.items() if own is not None and name not in _UNUSED}
    problem = problem_of(fun, x0, args, bounds, constraints, given.pop("integrality", 0), given.pop("jac", 0) is True)
    start = dict(zip(problem.variables, np.ravel(x0), strict=True))
    is_shown, watch = given.pop("disp", False), _Watch(callback, given.pop("on_progress", None), start)
    if budgets := [given.pop(name) for name in ("maxfev", "maxiter", "budget") if name in given]:
        given["budget"] = min(budgets)
    is_local = given.get("workers", 1) == 1 and not given.keys() & {"address", "pools"}
    given.setdefault("backend", "inline" if is_local else "ray")
    settled = Options(**given)
    if not callable(callback) and callback is not None:
        raise InputError("expected a function.", ("callback",))
    with _unless_logging_is_set_up():
        result = execute(problem, settled, watch)
    if result.stop == "interrupted":
        raise Interrupted(result)
    with contextlib.suppress(Stop):
        watch.report(result)
    if is_shown:
        print(result)
    return _concluded(result, watch.state(result))


@contextlib.contextmanager
def _unless_logging_is_set_up() -> Iterator[None]:
    """Keep Python from printing our warnings by itself. They are in the result. Where a run is kept is still said."""
    log = logging.getLogger("swarmdist")
    handler = logging.NullHandler() if log.hasHandlers() else logging.StreamHandler()
    handler.addFilter(logging.Filter(default_folder.log.name))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


class _Watch:
    def __init__(self, callback: Any, on_progress: Callable[[Result], None] | None, start: Design) -> None:
        self._callback, self._on_progress, self._start, self._seen = callback, on_progress, start, 0
        self._wants_result = False
        with contextlib.suppress(TypeError, ValueError):  # a built-in may have no signature
            self._wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def __call__(self, result: Result) -> None:
        if self._on_progress:
            self._on_progress(result)
        self.report(result)

    def report(self, result: Result) -> None:
        if self._callback and (state := self.state(result)).nfev > self._seen:
            self._seen, callback = state.nfev, self._callback
            try:
                callback(intermediate_result=state) if self._wants_result else callback(state.x)
            except StopIteration:
                self._callback = None
                raise Stop from None

    def state(self, result: Result) -> Any:
        """The best design, or else the nearest miss."""
        counts, miss = result.counts, result.nearest_miss
        own = result.best or next((own for own in result.simulations if miss and own.x == miss.x), None)
        x = own.x if own else miss.x if miss else self._start
        excesses = [math.inf if m.margin is None else -m.margin for m in miss.margins] if miss else []
        count = counts.started - counts.running - counts.cancelled
        objective = own.objective if own and own.objective is not None else math.nan
        return OptimizeResult(x=vector(x), fun=objective, nfev=count, nit=count, maxcv=max([0.0, *excesses]))


def _concluded(result: Result, state: Any) -> Any:
    status, message = _FOUND, f"{result.message[0].upper()}{result.message[1:]}."
    if result.stop in ("failing", "head_lost", "no_workers"):
        failure = next((own for own in reversed(result.simulations) if own.status in FAILURES), None)
        status, message = _FAILED, message + (f" The last cause: {failure.cause}" if failure else "")
    elif result.stop == "stopped":
        status = _TOLD_TO_STOP
    elif not result.best:
        status, message = _NOT_FEASIBLE, f"No feasible design was found. {message}"
    if result.warnings:
        message += " Read its `warnings`."
    state.update(success=status == _FOUND, status=status, message=message, warnings=result.warnings, run=result)
    return state
