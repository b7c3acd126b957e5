"""Measure calibration: `guided` beside least-squares solvers, on curves with 1% noise. Needs the extra `peers`."""

import statistics
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import Rows, budget, main, seeds, some
from meter import Meter, expected_running_time
from scipy.optimize import least_squares

import swarmdist as sd


class Fit(NamedTuple):
    curve: Callable[[Any], Any]
    parameters: list[tuple[float, float, float]]  # low, true, high
    log: bool = False


def _heads(conductivities: Any) -> Any:
    """Along a strip of 24 cells with fixed ends, while a well pumps at one of three nodes."""
    incidence = np.eye(24, 23) - np.eye(24, 23, -1)
    stiffness = incidence.T * np.repeat(conductivities, 2) @ incidence
    return np.linalg.inv(stiffness)[:, 4::7].ravel()


_TIME, _STRAIN, _PLACE = np.linspace(0, 30, 40), np.linspace(0.001, 0.3, 40), np.linspace(0, 10, 60)[:, None]
_PEAKS = [(2, (1, 2.6, 3.5), 0.7), (3.5, (4, 4.8, 6), 1.1), (1.2, (6.5, 7.6, 9), 0.9)]
FITS = {
    "decay": Fit(
        lambda p: np.exp(-np.outer(_TIME, p[1::2])) @ p[:4:2] + p[4],
        [(0.1, 3, 10), (0.3, 0.9, 5), (0.1, 1.5, 10), (0.01, 0.08, 0.3), (0, 0.3, 2)],
    ),
    "hardening": Fit(
        lambda p: p[0] - p[1] * np.expm1(-p[2] * _STRAIN) + p[3] * _STRAIN ** p[4],
        [(100, 240, 500), (20, 130, 400), (5, 35, 100), (50, 420, 1000), (0.2, 0.7, 1)],
    ),
    "peaks": Fit(
        lambda p: np.exp(-(((_PLACE - p[1::3]) / p[2::3]) ** 2)) @ p[::3],
        [each for height, place, width in _PEAKS for each in ((0.3, height, 6), place, (0.3, width, 2))],
    ),
    "aquifer": Fit(_heads, [(0.05, k, 50) for k in (1, 3, 0.5, 8, 2, 0.3, 1.5, 6, 0.8, 2.5, 0.4, 4)], log=True),
}


class Trial:
    """One run, until the misfit is within 10% of the least or 40 simulations per parameter are spent."""

    def __init__(self, fit: Fit, seed: int) -> None:
        self.curve, self.rng = fit.curve, np.random.default_rng(seed)
        self.variables = {f"p{i}": sd.Real(low, high, log=fit.log) for i, (low, _, high) in enumerate(fit.parameters)}
        low, true, high = np.transpose(fit.parameters)
        exact = fit.curve(true)
        self.measured = exact + np.random.default_rng(1).normal(0, 0.01 * exact.std(), len(exact))
        best = least_squares(lambda p: fit.curve(p) - self.measured, true, bounds=(low, high), x_scale=true)
        self.least = best.fun @ best.fun
        self.goal = 1.1 * self.least
        self.meter = Meter(self._misfit, budget(40 * len(true)), self.goal)

    def start(self) -> Any:
        return self.rng.random(len(self.variables))

    def design(self, position: Any) -> dict[str, float]:
        return {
            name: kind.value(u) for (name, kind), u in zip(self.variables.items(), position.clip(0, 1), strict=True)
        }

    def _misfit(self, values: Any) -> tuple[float, list[float], Any]:
        y = self.curve(np.array(values))
        return np.sum((y - self.measured) ** 2), [], y

    def simulate(self, x: dict[str, float]) -> dict[str, Any]:
        return {"y": self.meter(list(x.values()))[2]}

    def residuals(self, position: Any) -> Any:
        return (self.simulate(self.design(position))["y"] - self.measured) / self.measured.std()

    def problem(self, metered: bool = False) -> sd.Problem:
        simulate = self.simulate if metered else lambda x: {"y": self.curve(np.array([*x.values()]))}
        stated = {"data": {"measured": self.measured}, "minimize": "sum((y - measured)^2)"}
        return sd.Problem(variables=self.variables, simulator=simulate, **stated)


def _guided(trial: Trial, algorithm: str = "guided") -> None:
    start, seed = trial.design(trial.start()), int(trial.rng.integers(10**6))
    options = {"warm_start": start, "seed": seed, "algorithm": algorithm, "target": trial.goal}
    sd.optimize(trial.problem(metered=True), trial.meter.budget, backend="inline", **options)


def _scipy(trial: Trial) -> None:
    while True:
        least_squares(trial.residuals, trial.start(), bounds=(0, 1), ftol=1e-3)


def _dfols(trial: Trial) -> None:
    import dfols

    box = tuple(np.full(len(trial.variables), end) for end in (0.0, 1.0))
    while True:
        dfols.solve(trial.residuals, trial.start(), bounds=box, rhobeg=0.1, rhoend=1e-4)


def fits(arguments: Namespace) -> Rows:
    """ERT over 10 seeds. Every solver has the same random starts, and the peers are restarted."""
    yield "Solver", *some(FITS)
    solvers = {"`guided`": _guided, "Without `terms`": lambda trial: _guided(trial, "guided:without=terms")}
    for name, solve in some((solvers | {"SciPy's `least_squares`": _scipy, "DFO-LS": _dfols}).items()):
        cells = []
        for fit in some(FITS.values()):
            trials = [Trial(fit, seed) for seed in range(seeds(10))]
            runs = [trial.meter.run(partial(solve, trial)).values for trial in trials]
            cells.append(expected_running_time(runs, trials[0].goal))
        yield name, *cells


def thinking(arguments: Namespace) -> Rows:
    """Milliseconds per proposal over 200 simulations, on the aquifer's 12 parameters with its curve resampled."""
    yield "Residuals", "Median", "Mean"
    for count in some((1000, 100_000)):
        places = np.linspace(0, 68, count)
        fit = FITS["aquifer"]._replace(curve=lambda p, places=places: np.interp(places, range(69), _heads(p)))
        optimizer, seconds = sd.Optimizer(Trial(fit, 0).problem(), 200, seed=0), []
        for _ in range(budget(200)):
            began, x = time.perf_counter(), optimizer.ask()
            seconds.append(time.perf_counter() - began)
            optimizer.tell(x, {"y": fit.curve(np.fromiter(x.values(), float))})
        yield f"{count:,}", *(f"{1e3 * average(seconds):.0f}" for average in (statistics.median, statistics.mean))


if __name__ == "__main__":
    main(fits, thinking)
