"""SciPy's calling convention, callback and result."""

import contextlib
import inspect
import logging
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from swarmdist.coordinator import default_folder
from swarmdist.coordinator.optimize import Interrupted
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.setup import Stop, execute
from swarmdist.errors import InputError, nearest
from swarmdist.problem.simulator import FAILURES
from swarmdist.problem.variables import Design
from swarmdist.record.simulation import Simulation
from swarmdist.result import Result
from swarmdist.scipy_style.statement import problem_of, vector

_UNUSED = ("hess", "hessp", "tol")  # SciPy passes these to every method
_BUDGETS = ("maxfev", "maxfun", "maxiter", "budget")  # the least of those that are given holds

# The `status` of a result.
_FOUND = 0
_NOT_FEASIBLE = 1
_FAILED = 2
_TOLD_TO_STOP = 99  # as in SciPy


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
            Those of SciPy's own methods, such as `ftol`, are ignored with a warning.

    Returns:
        SciPy's `OptimizeResult`. It also has our `warnings`, and the `Result` as `run`.
    """
    stated = {**(options or {}), **more}
    given = {name: value for name, value in stated.items() if value is not None and name not in _UNUSED}
    integrality = given.pop("integrality", 0)
    has_gradient = given.pop("jac", None) is True
    is_shown = given.pop("disp", False)
    on_progress = given.pop("on_progress", None)

    problem = problem_of(fun, x0, args, bounds, constraints, integrality, has_gradient)
    start = dict(zip(problem.variables, np.ravel(x0), strict=True))
    watch = _Watch(callback, on_progress, start)
    run_options = _run_options(given)
    if callback is not None and not callable(callback):
        raise InputError("expected a function.", ("callback",))
    with _unless_logging_is_set_up():
        result = execute(problem, run_options, watch)
    if result.stop == "interrupted":
        raise Interrupted(result)
    with contextlib.suppress(Stop):
        watch.report(result)
    if is_shown:
        print(result)
    return _concluded(result, _state(result, start))


def _run_options(given: dict[str, Any]) -> Options:
    """Our options for SciPy's. Unless more is asked for, one worker runs in this process."""
    options = {name: value for name, value in given.items() if name not in _BUDGETS}
    # A near miss of one of ours is left in, and is refused as misspelt.
    foreign = [name for name in options if not nearest(name, [*Options.model_fields, *_BUDGETS], cutoff=0.8)]
    if foreign:
        warnings.warn(f"Unknown solver options: {', '.join(foreign)}", OptimizeWarning, stacklevel=3)
        options = {name: value for name, value in options.items() if name not in foreign}
    budgets = [given[name] for name in _BUDGETS if name in given]
    if budgets:
        options["budget"] = min(budgets)
    is_local = given.get("workers", 1) == 1 and "address" not in given and "pools" not in given
    options.setdefault("backend", "inline" if is_local else "ray")
    return Options(**options)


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
    """Follows a run for our `on_progress` and for SciPy's `callback`."""

    def __init__(self, callback: Any, on_progress: Callable[[Result], None] | None, start: Design) -> None:
        self._callback = callback
        self._on_progress = on_progress
        self._start = start
        self._reported = 0  # evaluations, when the callback was last called
        self._wants_result = False
        with contextlib.suppress(TypeError, ValueError):  # a built-in may have no signature
            self._wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def __call__(self, result: Result) -> None:
        if self._on_progress:
            self._on_progress(result)
        self.report(result)

    def report(self, result: Result) -> None:
        """Call the callback if an evaluation has ended since the last time. Its `StopIteration` stops the run."""
        if not self._callback:
            return
        state = _state(result, self._start)
        if state.nfev <= self._reported:
            return
        self._reported = state.nfev
        try:
            if self._wants_result:
                self._callback(intermediate_result=state)
            else:
                self._callback(state.x)
        except StopIteration:
            self._callback = None
            raise Stop from None


def _state(result: Result, start: Design) -> Any:
    """SciPy's result so far: of the best design, or else of the nearest miss, or else of the start."""
    miss = result.nearest_miss
    x = start
    excesses = []
    simulation = result.best
    if miss:
        x = miss.x
        excesses = [math.inf if margin.margin is None else -margin.margin for margin in miss.margins]
        simulation = simulation or _simulation_of(miss.x, result)
    objective = math.nan
    if simulation:
        x = simulation.x
        if simulation.objective is not None:
            objective = simulation.objective
    counts = result.counts
    finished = counts.started - counts.running - counts.cancelled
    return OptimizeResult(x=vector(x), fun=objective, nfev=finished, nit=finished, maxcv=max([0.0, *excesses]))


def _simulation_of(x: Design, result: Result) -> Simulation | None:
    for simulation in result.results:
        if simulation.x == x:
            return simulation
    return None


def _concluded(result: Result, state: Any) -> Any:
    """`state`, with the fields that only a finished run has."""
    status = _FOUND
    message = f"{result.message[0].upper()}{result.message[1:]}."
    if result.stop in ("failing", "head_lost", "no_workers"):
        status = _FAILED
        causes = [simulation.cause for simulation in result.simulations if simulation.status in FAILURES]
        if causes:
            message += f" The last cause: {causes[-1]}"
    elif result.ledger.verdicts.disputes:
        status = _FAILED
    elif result.stop == "stopped":
        status = _TOLD_TO_STOP
    elif not result.best:
        status = _NOT_FEASIBLE
        message = f"No feasible design was found. {message}"
    if result.warnings:
        message += " Read its `warnings`."
    state.update(success=status == _FOUND, status=status, message=message, warnings=result.warnings, run=result)
    return state
