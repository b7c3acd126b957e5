"""Further problems from the literature. They were used in tuning.

Each function gives the objective, then the constraints that must be at most 0. The best values are the literature's.
"""

from collections.abc import Callable, Iterator
from math import cos, pi, sin, sqrt

import swarmdist as sd

Values = list[float]


def cantilever(*x: float) -> Values:
    """Five hollow square sections (Svanberg 1987)."""
    return [0.0624 * sum(x), sum(load / side**3 for load, side in zip((61, 37, 19, 7, 1), x, strict=True)) - 1]


def i_beam(h: float, b: float, web: float, flange: float) -> Values:
    """The stiffest I-beam of limited area and stress (Gold & Krishnamurty 1997)."""
    inner = h - 2 * flange
    inertia = web * inner**3 / 12 + b * flange**3 / 6 + 2 * b * flange * ((h - flange) / 2) ** 2
    stress = 180000 * h / (web * inner**3 + 2 * b * flange * (4 * flange**2 + 3 * h * inner))
    stress += 15000 * b / (inner * web**3 + 2 * flange * b**3)
    return [5000 / inertia, 2 * b * flange + web * inner - 300, stress - 6]


def bulkhead(b: float, h: float, length: float, t: float) -> Values:
    """A tanker's corrugated bulkhead (Kvalie 1967)."""
    width = b + sqrt(abs(length**2 - h**2))
    return [
        5.885 * t * (b + length) / width,
        8.94 * width - t * h * (0.4 * b + length / 6),
        2.2 * (8.94 * width) ** (4 / 3) - t * h**2 * (0.2 * b + length / 12),
        0.0156 * b + 0.15 - t,
        0.0156 * length + 0.15 - t,
        1.05 - t,
        h - length,
    ]


def concrete_beam(steel: float, b: int, h: float) -> Values:
    """A reinforced concrete beam with stock bars (Amir & Hasegawa 1989)."""
    return [29.4 * steel + 0.6 * b * h, b / h - 4, 180 + 7.375 * steel**2 / h - steel * b]


def stepped_beam(*x: float) -> Values:
    """A cantilever of five rectangular steps (Thanedar & Vanderplaats 1995), with every size real."""
    steps = list(zip(x[::2], x[1::2], (500, 400, 300, 200, 100), (61, 37, 19, 7, 1), strict=True))
    tip = 50000 * 100**3 / (3 * 2e7) * sum(12 * weight / (b * h**3) for b, h, _, weight in steps)
    limits = [limit for b, h, arm, _ in steps for limit in (6 * 50000 * arm / (b * h**2) - 14000, h - 20 * b)]
    return [100 * sum(b * h for b, h, _, _ in steps), tip - 2.7, *limits]


def g24(x1: float, x2: float) -> Values:
    """Two separate feasible regions (Liang et al. 2006)."""
    first = -2 * x1**4 + 8 * x1**3 - 8 * x1**2 + x2 - 2
    return [-x1 - x2, first, -4 * x1**4 + 32 * x1**3 - 88 * x1**2 + 96 * x1 + x2 - 36]


def sine_toy(x1: float, x2: float) -> Values:
    """A wavy constraint with three local optima (Gramacy et al. 2016)."""
    return [x1 + x2, 1.5 - x1 - 2 * x2 - 0.5 * sin(2 * pi * (x1**2 - 2 * x2)), x1**2 + x2**2 - 1.5]


def branin(x1: float, x2: float) -> Values:
    """Three global minima (Branin 1972)."""
    return [(x2 - 5.1 * x1**2 / (4 * pi**2) + 5 * x1 / pi - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(x1) + 10]


def shekel(*x: float) -> Values:
    """Five narrow wells in a plain (Shekel 1971)."""
    wells = {(4, 4, 4, 4): 0.1, (1, 1, 1, 1): 0.2, (8, 8, 8, 8): 0.2, (6, 6, 6, 6): 0.4, (3, 7, 3, 7): 0.4}
    return [-sum(1 / (c + sum((a - b) ** 2 for a, b in zip(x, well, strict=True))) for well, c in wells.items())]


R = sd.Real
BARS = sd.Ordinal([6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4])
UNSEEN: dict[Callable[..., Values], tuple[list[object], float]] = {
    cantilever: ([R(0.01, 100)] * 5, 1.339956),
    i_beam: ([R(10, 80), R(10, 50), R(0.9, 5), R(0.9, 5)], 0.0130741),
    bulkhead: ([R(0, 100)] * 3 + [R(0, 5)], 6.842958),
    concrete_beam: ([BARS, sd.Integer(28, 40), R(5, 10)], 359.208),
    stepped_beam: ([R(1, 5), R(30, 65)] * 5, 63108.75),
    g24: ([R(0, 3), R(0, 4)], -5.508013),
    sine_toy: ([R(0, 1)] * 2, 0.599788),
    branin: ([R(-5, 10), R(0, 15)], 0.397887),
    shekel: ([R(0, 10)] * 4, -10.1532),
}


def problems(constraints: str) -> Iterator[tuple[sd.Problem, float]]:
    """Each problem, with "cheap" or "simulated" constraints, and its best value."""
    for function, (variables, best) in UNSEEN.items():

        def simulate(x: dict[str, float], function: Callable[..., Values] = function) -> dict[str, object]:
            value, *limits = function(*x.values())
            return {"value": value, "g": limits or -1.0}

        rule = "g <= 0" if constraints == "simulated" else lambda x, simulate=simulate: simulate(x)["g"]
        named = {f"x{index}": variable for index, variable in enumerate(variables)}
        yield sd.Problem(name=function.__name__, variables=named, simulator=simulate, constraints=(rule,)), best
