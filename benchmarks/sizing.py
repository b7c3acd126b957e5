"""Problems of many variables whose limits are all simulated. Each starts from a baseline."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

import swarmdist as sd


class Sizing:
    """`simulate` gives the objective, and the rows that must be at most 0."""

    def __init__(self, low: Any, high: Any, start: Any, simulate: Callable[[Any], tuple[float, Any]]) -> None:
        self.low, self.high, self.start = (np.broadcast_to(own, len(start)) * 1.0 for own in (low, high, start))
        self.simulate = simulate

    @cached_property
    def best(self) -> float:
        """By SLSQP, with as many differences as it wants."""
        units, size = np.where(self.low > 0, self.start, 1.0), self.simulate(self.start)[0]
        found = minimize(
            lambda u: 10 * self.simulate(u * units)[0] / size,
            self.start / units,
            method="SLSQP",
            bounds=np.column_stack([self.low, self.high]) / units[:, None],
            constraints={"type": "ineq", "fun": lambda u: -self.simulate(u * units)[1]},
            options={"maxiter": 500, "ftol": 1e-9},
        )
        return self.simulate(found.x * units)[0]

    def problem(self) -> sd.Problem:
        return sd.Problem(
            variables={"x": sd.Real(self.low, self.high, start=self.start)},
            simulator=lambda x: dict(zip(("value", "g"), self.simulate(x["x"]), strict=True)),
            constraints="g <= 0",
        )


def beam(size: int) -> Sizing:
    """A stepped cantilever (Vanderplaats 1984), with limits on each step's stress and shape, and on the tip."""
    steps, load = size // 2, 50_000
    arms = np.linspace(500, 0, steps + 1)

    def simulate(x: Any) -> tuple[float, Any]:
        width, height = x.reshape(2, steps)
        stress = 6 * load * arms[:-1] / (width * height**2)
        tip = -4 * load / 2e7 * np.diff(arms**3) @ (width * height**3) ** -1
        return 500 * np.mean(width * height), np.r_[stress / 14_000, height / width / 20, tip / 2.5] - 1

    return Sizing(*np.repeat([(1, 5), (10, 100), (5, 60)], steps, axis=1), simulate)


def tower(size: int) -> Sizing:
    """A braced plane tower of five bars a storey, under two winds, with limits on every stress and on the sway."""
    storeys = size // 5
    joints = np.array([(4.0 * (index % 2), 3.0 * (index // 2)) for index in range(2 * storeys + 2)])
    feet, heads = (np.add.outer(2 * np.arange(storeys), own).ravel() for own in ([0, 1, 0, 1, 2], [2, 3, 3, 2, 3]))
    spans = joints[heads] - joints[feet]
    lengths, ends = np.hypot(*spans.T), np.eye(len(joints))[heads] - np.eye(len(joints))[feet]
    stretch = (ends[:, 2:, None] * spans[:, None]).reshape(size, -1) / lengths[:, None]  # per move of a free joint
    forces = np.tile([[25e3, 0], [-40e3, -40e3], [0, -15e3], [-40e3, -40e3]], (storeys, 1))

    def simulate(areas: Any) -> tuple[float, Any]:
        moves = np.linalg.solve(stretch.T * (2e7 * areas / lengths) @ stretch, forces)
        uses = (2e11 / 160e6 * stretch @ moves / lengths[:, None]).ravel()
        return 0.785 * lengths @ areas, np.r_[uses, -uses, np.abs(moves[-2]) * 400 / (3 * storeys)] - 1

    return Sizing(1, 3 * storeys**2, np.full(size, 2.1 * storeys**2), simulate)


def panels(size: int) -> Sizing:
    """A linear mass under half as many random, wavy responses as there are panels. The start breaks many of them."""
    rng, count = np.random.default_rng(size), size // 2
    masses, sound = rng.lognormal(0, 0.8, size), rng.normal(0.3, 0.45, size).clip(0, 1)
    trends = rng.lognormal(-4.2, 1.3, (count, size)) * rng.choice([-1, 1], (count, size), p=[0.55, 0.45])
    waves = rng.normal(0, 2.2, (count, 12, size)) * (rng.random((count, 12, size)) * size < 5)
    heights, phases = rng.lognormal(-4, 0.6, (count, 12)), rng.uniform(0, 2 * np.pi, (count, 12))

    def responses(x: Any) -> Any:
        return trends @ x + np.sum(heights * np.sin(phases + waves @ x), axis=1)

    limits = responses(sound) + rng.exponential(0.02, count)
    return Sizing(0, 1, np.full(size, 0.5), lambda x: (size + masses @ x, responses(x) - limits))


def wing(size: int) -> Sizing:
    """A drag in which all variables interact, under a least lift and a least volume."""
    rng = np.random.default_rng(size)
    modes = np.linalg.qr(rng.standard_normal((size, size)))[0] * np.geomspace(1, 10, size)
    ideal, lifts = rng.uniform(0.3, 0.7, size), rng.standard_normal(size)

    def simulate(x: Any) -> tuple[float, Any]:
        shape = (x - ideal) @ modes
        drag = 1 + np.sum(np.hypot(1, shape + np.roll(shape, 1) ** 2 / 20) - 1)
        return drag, np.array([0.8 - lifts @ np.sin(x - ideal), 0.02 - np.mean(x - ideal)])

    return Sizing(0, 1, np.full(size, 0.5), simulate)
