"""What a gradient method does with a cluster: SLSQP, with the finite differences of each design run side by side."""

import contextlib
from functools import cache
from typing import Any

import numpy as np
from meter import Spent
from scipy.optimize import minimize
from sizing import Sizing

_STEP, _BACK_OFF = 1e-6, 1e-6  # of a difference; and from each limit, on which SLSQP converges from outside


class _Cluster:
    """Runs a batch of designs, and waits for all of it. Durations are log-normal, with a mean of 1 and sigma 0.5."""

    def __init__(self, sizing: Sizing, workers: int, seed: int, patience: float) -> None:
        self._sizing, self._free, self._patience = sizing, np.zeros(workers), patience
        self.rng, self.arrival = np.random.default_rng(seed), np.inf

    def run(self, designs: Any) -> Any:
        results = np.array([np.append(*self._sizing.simulate(x)) for x in designs])
        self._free[:] = self._free.max()
        for result in results:
            self._free[worker := self._free.argmin()] += self.rng.lognormal(-0.125, 0.5)
            if result[0] <= 1.01 * self._sizing.best and result[1:].max() <= 0:
                self.arrival = min(self.arrival, self._free[worker])
        if self.arrival < np.inf or self._free.max() > self._patience:
            raise Spent
        return results


def time_to_goal(sizing: Sizing, workers: int, seed: int, patience: float) -> float:
    """To within 1% of the best, or infinity. Where the workers have room, each trial design brings its differences."""
    cluster, units = _Cluster(sizing, workers, seed, patience), np.where(sizing.low > 0, sizing.start, 1.0)
    low, high, known = sizing.low / units, sizing.high / units, {}

    @cache
    def slopes(u: tuple[float, ...]) -> Any:
        steps = np.where(u > (low + high) / 2, -_STEP, _STEP)
        results = cluster.run(np.vstack([u + np.diag(steps), *[u] * (u not in known)]) * units)
        return (results[: len(u)] - known.setdefault(u, results[-1])).T / steps

    def values(u: tuple[float, ...]) -> Any:
        if workers > len(u):
            slopes(u)
        return known[u] if u in known else known.setdefault(u, cluster.run([u * units])[0])

    u, weight = sizing.start / units, 10 / sizing.simulate(sizing.start)[0]
    limits = {"fun": lambda u: -values(tuple(u))[1:] - _BACK_OFF, "jac": lambda u: -slopes(tuple(u))[1:]}
    with contextlib.suppress(Spent):
        while True:
            minimize(
                lambda u: weight * values(tuple(u))[0],
                u,
                jac=lambda u: weight * slopes(tuple(u))[0],
                method="SLSQP",
                bounds=np.column_stack([low, high]),
                constraints={"type": "ineq", **limits},
                options={"maxiter": 1000, "ftol": 1e-10},
            )
            u = cluster.rng.uniform(low, high)
    return cluster.arrival
