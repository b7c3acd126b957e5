"""Nineteen published problems that have played no part in tuning. Change no default for them.

They were chosen by this rule, before any solver was run on them. Every constraint is simulated, and no start is given.

- Smooth: every third problem of Hock and Schittkowski (1981), in the order of their numbers, among those that have 3 to
  10 variables, finite bounds, an inequality and no equality. Those used in tuning are left out first.
- Mixed: the seven process designs that Costa and Oliveira (2001) collect, in their forms without equalities. The sixth
  is left out, since it is Himmelblau's problem of the catalogue.
- Rugged: the hybrid and the composition functions of CEC 2022, F6 to F12, in 10 variables.
"""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import swarmdist as sd
from swarmdist.benchmarks.definition import Benchmark

USED_IN_TUNING = (34, 36, 83, 104, 106)  # of those Hock and Schittkowski problems


def _benchmark(name: str, variables: Sequence[Any], f: Callable[..., float], g: Any = None) -> Benchmark:
    """Its best value is not used: the profile goes by the best that any solver finds."""
    middle = tuple(variable.value(0.5) for variable in variables)
    named = {f"x{number}": variable for number, variable in enumerate(variables, 1)}
    return Benchmark(name, "", named, math.nan, middle, f, g)


def smooth() -> Iterator[Benchmark]:
    from optiprofiler.problem_libs import s2mpj

    with Path(s2mpj.__file__).with_name("probinfo_python.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if re.fullmatch(r"HS\d+", row["problem_name"])]
    numbers = [
        int(row["problem_name"][2:])
        for row in rows
        if 3 <= int(row["dim"]) <= 10
        and int(row["mb"]) == 2 * int(row["dim"])
        and int(row["m_ub"])
        and not int(row["m_eq"])
    ]
    for number in sorted(set(numbers) - set(USED_IN_TUNING))[::3]:
        yield _from_cutest(f"HS{number}", s2mpj.s2mpj_load(f"HS{number}"))


def _from_cutest(name: str, problem: Any) -> Benchmark:
    def limits(*x: float) -> list[float]:
        return [*(problem.aub @ x - problem.bub), *problem.cub(np.array(x))]

    variables = [sd.Real(low, high) for low, high in zip(problem.xl.tolist(), problem.xu.tolist(), strict=True)]
    return _benchmark(name, variables, lambda *x: problem.fun(np.array(x)), limits)


def _reactor_cost(v1: float, v2: float, y: float) -> float:
    yields = max(0.9 * (1 - math.exp(-0.5 * v1)), 1e-6), max(0.8 * (1 - math.exp(-0.4 * v2)), 1e-6)
    return 7.5 * y + 5.5 * (1 - y) + 7 * v1 + 6 * v2 + 50 * y / yields[0] + 50 * (1 - y) / yields[1]


def _reactor_limits(v1: float, v2: float, y: float) -> list[float]:
    yields = 0.9 * (1 - math.exp(-0.5 * v1)), 0.8 * (1 - math.exp(-0.4 * v2))
    return [yields[0] - 2 * y, yields[1] - 2 * (1 - y), v1 - 10 * y, v2 - 10 * (1 - y)]


def _synthesis_cost(*values: float) -> float:
    return float(np.sum((np.array(values[:6]) - (1, 2, 3, 1, 2, 1)) ** 2)) - math.log(values[6] + 1)


def _synthesis_limits(x1: float, x2: float, x3: float, y1: float, y2: float, y3: float, y4: float) -> list[float]:
    return [
        y1 + y2 + y3 + x1 + x2 + x3 - 5,
        y3**2 + x1**2 + x2**2 + x3**2 - 5.5,
        y1 + x1 - 1.2,
        y2 + x2 - 1.8,
        y3 + x3 - 2.5,
        y4 + x1 - 1.2,
        y2**2 + x2**2 - 1.64,
        y3**2 + x3**2 - 4.25,
        y2**2 + x3**2 - 4.64,
    ]


def _plant_cost(*values: float) -> float:
    return float(250 * np.array(values[:3]) @ np.array(values[3:6]) ** 0.6)


def _plant_limits(*values: float) -> list[float]:
    """The units and the volumes of three stages, and the batches and the cycle times of two products."""
    units, volumes, batches, cycles = np.split(np.array(values), (3, 6, 8))
    volumes_needed = np.array([[2, 3, 4], [4, 6, 3]]) * batches[:, None]
    hours_needed = np.array([[8, 20, 8], [16, 4, 4]])
    horizon = np.dot((40_000, 20_000), cycles / batches) - 6000
    return [horizon, *(volumes_needed - volumes).ravel(), *(hours_needed - np.outer(cycles, units)).ravel()]


def mixed() -> Iterator[Benchmark]:
    switch = sd.Integer(0, 1)
    yield _benchmark(
        "process synthesis 1",  # Kocis and Grossmann 1988. The optimum is 2
        [sd.Real(0, 1.6), switch],
        lambda x, y: 2 * x + y,
        lambda x, y: [1.25 - x**2 - y, x + y - 1.6],
    )
    yield _benchmark(
        "process synthesis 2",  # Kocis and Grossmann 1987; 2.124
        [sd.Real(0.5, 1.4), switch],
        lambda x, y: 2 * x - y - math.log(x / 2),
        lambda x, y: [y - x - math.log(x / 2)],
    )
    yield _benchmark(
        "flow sheet",  # Floudas 1995; 1.07654
        [sd.Real(0.2, 1), sd.Real(-2.22554, -1), switch],
        lambda a, b, y: 5 * (a - 0.5) ** 2 - 0.7 * y + 0.8,
        lambda a, b, y: [-math.exp(a - 0.2) - b, b + 1.1 * y + 1, a - 1.2 * y - 0.2],
    )
    # Kocis and Grossmann 1989; 99.24
    yield _benchmark("two reactors", [sd.Real(0, 10), sd.Real(0, 10), switch], _reactor_cost, _reactor_limits)
    # Yuan et al. 1988; 4.5796
    flows = [sd.Real(0, 1.2), sd.Real(0, 1.8), sd.Real(0, 2.5)]
    yield _benchmark("process synthesis 3", [*flows, *[switch] * 4], _synthesis_cost, _synthesis_limits)
    # Grossmann and Sargent 1979; 38,500
    products = [sd.Real(400 / 9, 625), sd.Real(160 / 9, 1250 / 3), sd.Real(20 / 3, 20), sd.Real(16 / 3, 16)]
    stages = [*[sd.Integer(1, 3)] * 3, *[sd.Real(250, 2500)] * 3]
    yield _benchmark("batch plant", [*stages, *products], _plant_cost, _plant_limits)


def rugged() -> Iterator[Benchmark]:
    import ioh

    for number in range(6, 13):
        function = ioh.get_problem(1000 + number, 1, 10, ioh.ProblemClass.CEC2022)
        yield _benchmark(f"CEC 2022 F{number}", [sd.Real(-100, 100)] * 10, lambda *x, f=function: f(list(x)))


KINDS = {"Smooth": smooth, "Mixed": mixed, "Rugged": rugged}
