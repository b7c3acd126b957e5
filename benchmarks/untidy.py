"""Small problems with the troubles of real blackboxes. Each gives (problem, best value, start or None, budget)."""

from collections.abc import Callable
from typing import Any

import numpy as np

import swarmdist as sd

Case = tuple[sd.Problem, float, dict[str, Any] | None, int]


def _case(
    size: int, simulate: Callable[..., Any], best: float, start: float | None, budget: int, limited: bool
) -> Case:
    variables = {f"x{index}": sd.Real(0, 1) for index in range(size)}
    problem = sd.Problem(
        variables=variables,
        simulator=lambda x: simulate(np.fromiter(x.values(), float)),
        constraints=["g <= 0"] * limited,
    )
    return problem, best, None if start is None else dict.fromkeys(variables, start), budget


def _bowl(z: Any, centre: Any) -> float:
    return 1 + float(np.sum((z - centre) ** 2))


def working_island() -> Case:
    """The simulator works in 0.2% of the box, and the user knows one design there."""
    return _case(12, lambda z: _bowl(z, 0.4) if np.all(abs(z - 0.4) <= 0.3) else None, 1.0, 0.55, 200, False)


def sentinel() -> Case:
    """Just beyond the optimum, every output is an undeclared 1e20."""

    def simulate(z: Any) -> dict[str, float]:
        return {"value": _bowl(z, 0.7), "g": sum(z[4:]) - 2} if sum(z[:4]) <= 2 else {"value": 1e20, "g": 1e20}

    return _case(8, simulate, 1.32, 0.2, 100, True)


def cliff() -> Case:
    """A bowl whose lowest part the simulator cannot compute."""
    return _case(4, lambda z: _bowl(3 * z, 1) if sum(z) >= 11 / 6 else None, 1.5625, None, 200, False)


def flag_at_optimum() -> Case:
    """The optimum lies on the edge of a pass/fail output."""
    return _case(8, lambda z: {"value": _bowl(z, np.linspace(0.6, 1, 8)), "g": sum(z) > 4}, 1.72, 0.2, 100, True)


def violated_flag() -> Case:
    """A pass/fail output passes in 1.6% of the box, and nothing points the way there."""
    return _case(8, lambda z: {"value": _bowl(z, 0.25), "g": any(abs(z[:3] - 0.7) > 0.125)}, 1.316875, None, 200, True)


def rare_flags() -> Case:
    """Four flags, which pass together in 0.16% of the box."""
    return _case(6, lambda z: {"value": sum(z), "g": abs(z[:4] - 0.7) > 0.1}, 2.4, None, 150, True)


def far_patch() -> Case:
    """A flag passes round the start, and in a small, better patch that the objective does not point to."""

    def simulate(z: Any) -> dict[str, Any] | None:
        passes = z[0] < 0.5 or (z[0] > 0.8 and 0.15 < z[1] < 0.35 and z[2] > 0.6)
        value = 1 + (1 - z[0]) ** 2 + 0.05 * float(np.sum((z[1:] - np.linspace(0.8, 0.3, 7)) ** 2))
        return {"value": value, "g": not passes} if z[3] + z[4] < 1.5 else None

    return _case(8, simulate, 1.010125, 0.3, 200, True)


def speckled() -> Case:
    """A bowl that jumps up by 0.15 in a third of the box, on a pattern far finer than any step."""

    def simulate(z: Any) -> float:
        jumps = 331 * np.sqrt(np.arange(2, 10)) @ z % 1 > 2 / 3
        return float(1 + np.linspace(0.3, 3, 8) @ (z - np.linspace(0.9, 0.1, 8)) ** 2 + 0.15 * jumps)

    return _case(8, simulate, 1.0, 0.5, 100, False)


def two_wells() -> Case:
    """Styblinski and Tang's, scaled: each of 12 variables has a better and a worse well."""

    def simulate(z: Any) -> float:
        x = 10 * z - 5
        return 1 + float(np.mean((x**4 - 16 * x**2 + 5 * x) / 2 / 39.1661657 + 1))

    return _case(12, simulate, 1.0, None, 400, False)


def curved_valley() -> Case:
    """Rosenbrock's, whose floor bends through every variable."""

    def simulate(z: Any) -> float:
        x = 4 * z - 2
        return 1 + float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))

    return _case(6, simulate, 1.0, 0.5, 300, False)


def tilted_trough() -> Case:
    """A bowl whose curvatures differ a millionfold, along no variable, and which is not quadratic."""
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0] * np.logspace(0, 3, 6)
    return _case(6, lambda z: 1 + float(np.sum(((z - 0.3) @ turn) ** 2) ** 0.75), 1.0, 0.8, 300, False)


def hundred_sizes() -> Case:
    """A width and a height for each of 50 steps of a cantilever, with limits on each step's stress and shape."""
    moments = np.linspace(1, 0.02, 50)

    def simulate(x: dict[str, Any]) -> dict[str, Any]:
        b, h = x["width"], x["height"]
        return {"value": b @ h, "g": np.r_[moments / (b * h**2), h / (8 * b)] - 1}

    variables = {"width": sd.Real(0.05, 1, size=50), "height": sd.Real(0.2, 4, size=50)}
    problem = sd.Problem(variables=variables, simulator=simulate, constraints="g <= 0")
    return problem, np.sum((8 * moments) ** (2 / 3)) / 8, {"width": [0.5] * 50, "height": [2.5] * 50}, 300


def many_limits() -> Case:
    """Sixty variables in pairs, with a limit on each pair. The start breaks them all."""

    def simulate(x: dict[str, Any]) -> dict[str, Any]:
        return {"value": x["z"].sum(), "g": (1 / (0.2 + x["z"])).reshape(-1, 2).sum(axis=1) - 2.5}

    problem = sd.Problem(variables={"z": sd.Real(0, 1, size=60)}, simulator=simulate, constraints="g <= 0")
    return problem, 36.0, {"z": [0.4] * 60}, 200


CASES = [working_island, sentinel, flag_at_optimum, violated_flag, speckled]
