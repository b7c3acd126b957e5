"""Jobs with many optima or many choices. No start is given. All were used in tuning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import swarmdist as sd


class Job(NamedTuple):
    problem: sd.Problem
    best: float  # the best known value

    def gap(self, objective: float) -> float:
        return abs(objective / self.best - 1)


def flow_shop() -> Job:
    """The order of 20 jobs on 10 machines: ta011 of Taillard (1993), from his generator."""
    state = 587_595_453
    draws = []
    for _ in range(200):
        state = 16_807 * state % (2**31 - 1)
        draws.append(1 + 99 * state // (2**31 - 1))
    minutes = np.reshape(draws, (10, 20)).T.tolist()  # of each job, on each machine

    def makespan(x: Any) -> float:
        free_at = [0] * 10
        for job in x["order"]:
            done = 0
            for machine, duration in enumerate(minutes[job]):
                done = free_at[machine] = max(done, free_at[machine]) + duration
        return free_at[-1]

    return Job(sd.Problem(variables={"order": sd.Permutation(20)}, simulator=makespan), 1582)


def thinned_array() -> Job:
    """Which of 49 pairs of antennas to feed, for the lowest side lobe in dB (Haupt 1994). The outer pair is fed."""
    fields = np.cos(np.pi * np.linspace(0, 1, 801)[:, None] * (np.arange(50) + 0.5))

    def side_lobe(x: Any) -> float:
        pattern = np.abs(fields @ np.append(x["is_fed"], 1.0)) + 1e-9
        first_null = np.argmax(pattern[1:] > pattern[:-1])
        return 20 * np.log10(pattern[first_null:].max() / pattern[0])

    return Job(sd.Problem(variables={"is_fed": sd.Binary(size=49)}, simulator=side_lobe), -21.3076)


def coating() -> Job:
    """Eight layers of five materials on glass, for the least mean reflectance in per cent from 400 to 1,000 nm."""
    indices = {"MgF2": 1.38, "SiO2": 1.46, "Al2O3": 1.63, "Ta2O5": 2.10, "TiO2": 2.35}
    wavelengths = np.linspace(400, 1000, 31)

    def reflectance(x: Any) -> float:
        admittance = 1.52  # of the glass
        for material, thickness in zip(x["material"], x["thickness"], strict=True):
            index = indices[material]
            turn = 1j * np.tan(2 * np.pi * index * thickness / wavelengths)
            admittance = index * (admittance + index * turn) / (index + admittance * turn)
        return 100 * np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2)

    variables = {"thickness": sd.Real(5, 200, size=8), "material": sd.Categorical(list(indices), size=8)}
    return Job(sd.Problem(variables=variables, simulator=reflectance), 0.37239)


def routes() -> Job:
    """Five ways to make a product, of which each takes feed only if it is built. The data are made up."""

    def simulate(x: Any) -> dict[str, Any]:
        built, feed = x["built"], x["feed"]
        return {
            "cost": built @ [3.0, 4.4, 2.6, 5.1, 4.2] + feed @ [1.0, 0.8, 1.5, 0.7, 0.9],
            "made": np.log1p(feed / [1.5, 3.0, 0.8, 5.0, 2.0]) @ [3.1, 4.6, 2.2, 6.0, 3.8],
            "overflow": feed - 10 * built,
            "waste": feed @ [0.9, 0.5, 0.2, 0.8, 0.1],
        }

    problem = sd.Problem(
        variables={"built": sd.Integer(0, 1, size=5), "feed": sd.Real(0, 10, size=5)},
        simulator=simulate,
        minimize="cost",
        constraints=["made >= 9", "overflow <= 0", "waste <= 5.2"],
    )
    return Job(problem, 16.060758)


def tariffs() -> Job:
    """400 t from ten suppliers, who charge extra for a lorry that is partly full. The data are made up."""
    suppliers = np.arange(10)
    lorries = 17 + 5 * (7 * suppliers % 10)
    prices = 2 + 0.07 * (3 * suppliers % 10)

    def cost(x: Any) -> float:
        amount = x["amount"]
        filled = amount / lorries % 1
        return np.sum(prices * amount + 0.004 * amount**2 + 0.9 * lorries * np.sqrt(filled) * (1 - filled))

    variables = {"amount": sd.Real(0, 100, size=10)}
    return Job(sd.Problem(variables=variables, simulator=cost, constraints=["sum(amount) == 400"]), 971.98832)


JOBS: dict[str, Callable[[], Job]] = {job.__name__: job for job in (flow_shop, thinned_array, coating, routes, tariffs)}
