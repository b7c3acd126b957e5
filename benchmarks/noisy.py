"""Measure how good, how feasible and how honestly estimated the design is that `guided` recommends under noise.

Each objective is multiplied by `1 + level * e`, and each noisy limit, as a share of itself, gets `level * e` added.
"""

import statistics
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from common import Rows, budget, main, seeds, some

import swarmdist as sd

SEEDS, BUDGET = seeds(20), budget(300)
_DEPTHS = [1, 1.2, 3, 3.2]
_WIDTHS = [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
_CENTRES = [
    [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
    [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
    [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
    [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
]


class Case(NamedTuple):
    name: str
    variables: Any
    best: float
    objective: Callable[[list[float]], float]
    rows: Callable[[list[float]], Any] = lambda x: np.zeros(0)
    simulated: tuple[int, ...] = ()  # of the rows; the others are cheap


def _branin(x: list[float]) -> float:
    a, b = x
    return (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + (10 - 1.25 / np.pi) * np.cos(a) + 10


def _hartmann(x: list[float]) -> float:
    return -float(np.dot(_DEPTHS, np.exp(-np.sum(np.multiply(_WIDTHS, np.subtract(x, _CENTRES) ** 2), axis=1))))


def _catalogued(name: str, simulated: tuple[int, ...], limits: Any = 1.0) -> Case:
    own = sd.benchmarks.get(name.removesuffix("-limits"))

    def rows(x: list[float]) -> Any:
        return np.nan_to_num(np.array(own.values(x)[1]) / limits, nan=1e3)

    return Case(name, own.variables, own.best_value, lambda x: own.values(x)[0], rows, simulated)


_BEAM_LIMITS = [13600, 30000, 1, 5, 0.125, 0.25, 6000]
CASES = [
    Case("branin", {"a": sd.Real(-5, 10), "b": sd.Real(0, 15)}, 0.397887358, _branin),
    Case("hartmann-6", {f"x{axis}": sd.Real(0, 1) for axis in range(6)}, -3.322368011, _hartmann),
    _catalogued("welded-beam", (), _BEAM_LIMITS),
    _catalogued("spring", (0, 1, 2)),
    _catalogued("welded-beam-limits", (0, 1, 5, 6), _BEAM_LIMITS),
    _catalogued("spring-limits", (0, 1, 2)),
]


def problem(case: Case, level: float, seed: int) -> sd.Problem:
    rng, simulated = np.random.default_rng([seed, 7]), list(case.simulated)

    def simulate(x: dict[str, float]) -> dict[str, Any]:
        values, (own, *others) = list(x.values()), level * rng.standard_normal(1 + len(simulated))
        rows = case.rows(values)[simulated] + np.array(others) * case.name.endswith("-limits")
        return {"value": case.objective(values) * (1 + own), "g": rows if simulated else -1.0}

    def cheap(x: dict[str, float]) -> Any:
        return np.delete(case.rows(list(x.values())), simulated).tolist()

    has_cheap = cheap({name: variable.high for name, variable in case.variables.items()})
    constraints = [cheap] * bool(has_cheap) + ["g <= 0"] * bool(simulated)
    return sd.Problem(variables=case.variables, simulator=sd.Function(simulate, noisy=True), constraints=constraints)


def _rows(level: float) -> Rows:
    yield "Problem", "Noise", "Median true gap", "Truly infeasible", "Median error", "Within two standard errors"
    for case in some(CASES):
        gaps, errors, broken, covered = [], [], 0, 0
        for seed in range(SEEDS):
            best = sd.optimize(problem(case, level, seed), BUDGET, backend="inline", seed=seed).best
            x = list(best.x.values())
            true = case.objective(x)
            gaps.append((true - case.best) / abs(case.best))
            errors.append(abs(best.objective / true - 1))
            broken += bool((case.rows(x) > 0).any())
            covered += abs(best.objective - true) <= 2 * (best.error or 0.0)
        medians = (f"{statistics.median(own):.2%}" for own in (gaps, errors))
        yield case.name, f"{level:.0%}", next(medians), f"{broken}/{SEEDS}", next(medians), f"{covered}/{SEEDS}"


def light(arguments: Namespace) -> Rows:
    """After 300 simulations with 1% noise."""
    return _rows(0.01)


def heavy(arguments: Namespace) -> Rows:
    """After 300 simulations with 5% noise."""
    return _rows(0.05)


if __name__ == "__main__":
    main(light, heavy)
