"""Problems in which a design takes several simulations, a whole field, or an earlier run's help.

All are one bar of four members. Each member's stress falls with its own size, and a little with its neighbour's.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import linprog

import swarmdist as sd

SIZE, ALLOWED, SHARE = 4, 200.0, 0.3
LOADS = np.random.default_rng(0).uniform(300, 1000, (6, SIZE))  # of each case, on each member
CASES = {"row": list(range(len(LOADS)))}
_FIELD = np.sin(np.linspace(0.1, np.pi / 2, 1500))  # along a member, up to 1


def sections(t: Any) -> Any:
    return t + SHARE * np.roll(t, 1)


def least_mass(rows: Iterable[int], tolerance: float = 0.0) -> float:
    """The true optimum under some cases. The worst corner has every member at its thinnest."""
    needed = LOADS[list(rows)].max(axis=0) / ALLOWED
    matrix = np.column_stack([sections(unit) for unit in np.eye(SIZE)])
    return linprog(np.ones(SIZE), -matrix, -needed, bounds=(0.5 - tolerance, 10)).fun + SIZE * tolerance


def _problem(simulator: Any, tolerance: float | None = None, **stated: Any) -> sd.Problem:
    options = {"tolerance": tolerance} if tolerance else {}
    return sd.Problem(
        variables={"t": sd.Real(0.5, 10, size=SIZE, **options)},
        simulator=simulator,
        **{"minimize": "sum(t)", "constraints": [f"stress <= {ALLOWED}"], **stated},
    )


def plain(tolerance: float | None = None, bias: float = 1.0) -> sd.Problem:
    """Under the first case alone. A `bias` makes it a coarse model."""
    return _problem(lambda x: {"stress": bias * LOADS[0] / sections(x["t"])}, tolerance)


def with_cases(tolerance: float | None = None, noise: float = 0.0, fails_below: float = 0.0) -> sd.Problem:
    """The last case fails where the first member is thinner than `fails_below`."""

    def simulate(t: Any, row: int) -> dict[str, Any]:
        if row == len(LOADS) - 1 and t[0] < fails_below:
            raise ArithmeticError("diverged")
        scatter = np.random.default_rng(sd.current().seed).normal(1, noise, SIZE)
        return {"stress": scatter * LOADS[row] / sections(t)}

    return _problem(sd.Function(simulate, noisy=bool(noise)), tolerance, cases=CASES)


def with_field() -> sd.Problem:
    """6,000 stresses, of which each member's last governs."""
    return _problem(lambda x: {"stress": np.outer(LOADS[0] / sections(x["t"]), _FIELD).ravel()})
