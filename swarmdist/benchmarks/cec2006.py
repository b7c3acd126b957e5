"""g01 to g13 of the CEC2006 constrained suite, and Himmelblau's problem, which is its g04."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import cos, exp, pi, prod, sin, sqrt

from swarmdist.benchmarks.definition import Benchmark, Rows
from swarmdist.problem.variables import Real

_CREDIT = "Michalewicz & Schoenauer 1996; Runarsson & Yao 2000; Liang et al. 2006"


def _entry(
    name: str,
    bounds: Sequence[tuple[float, float]],
    value: float,
    x: str,
    f: Callable[..., float],
    g: Rows | None = None,
    h: Rows | None = None,
    credit: str = _CREDIT,
) -> Benchmark:
    """A benchmark of the reals x1, x2, ... `value` is the best known, and `x` lists the design that has it."""
    variables = {f"x{number}": Real(*ends) for number, ends in enumerate(bounds, 1)}
    return Benchmark(name, credit, variables, value, tuple(map(float, x.split())), f, g, h)


def _himmelblau_cost(x1: float, x2: float, x3: float, x4: float, x5: float) -> float:
    return 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141


def _himmelblau_limits(x1: float, x2: float, x3: float, x4: float, x5: float, k: float = 0.0006262) -> list[float]:
    u = 85.334407 + 0.0056858 * x2 * x5 + k * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def _himmelblau(name: str, credit: str) -> Benchmark:
    bounds = [(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)]
    if name.endswith("v2"):
        value = -31025.56024
        x = "78 33 27.070997105177 45 44.969242550105"
        limits = partial(_himmelblau_limits, k=0.00026)
    else:
        value = -30665.53867
        x = "78 33 29.995256025682 45 36.775812905788"
        limits = partial(_himmelblau_limits)
    return _entry(name, bounds, value, x, _himmelblau_cost, limits, credit=credit)


def _g01_limits(*x: float) -> list[float]:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
    return [
        2 * x1 + 2 * x2 + x10 + x11 - 10,
        2 * x1 + 2 * x3 + x10 + x12 - 10,
        2 * x2 + 2 * x3 + x11 + x12 - 10,
        x10 - 8 * x1,
        x11 - 8 * x2,
        x12 - 8 * x3,
        x10 - 2 * x4 - x5,
        x11 - 2 * x6 - x7,
        x12 - 2 * x8 - x9,
    ]


def _g02(*x: float) -> float:
    squares = [cos(value) ** 2 for value in x]
    bumps = sum([square * square for square in squares]) - 2 * prod(squares)
    return -abs(bumps) / sqrt(sum([i * value * value for i, value in enumerate(x, 1)]))


def _g05_balance(x1: float, x2: float, x3: float, x4: float) -> list[float]:
    return [
        1000 * (sin(-x3 - 0.25) + sin(-x4 - 0.25)) + 894.8 - x1,
        1000 * (sin(x3 - 0.25) + sin(x3 - x4 - 0.25)) + 894.8 - x2,
        1000 * (sin(x4 - 0.25) + sin(x4 - x3 - 0.25)) + 1294.8,
    ]


def _g07(*x: float) -> float:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    first = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2
    return first + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45


def _g07_limits(*x: float) -> list[float]:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    return [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]


def _g09(x1: float, x2: float, x3: float, x4: float, x5: float, x6: float, x7: float) -> float:
    first = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    return first + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7


def _g09_limits(x1: float, x2: float, x3: float, x4: float, x5: float, x6: float, x7: float) -> list[float]:
    return [
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]


def _g10_limits(*x: float) -> list[float]:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    return [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        x1 * (100 - x6) + 833.33252 * x4 - 83333.333,
        x2 * (x4 - x7) + 1250 * (x5 - x4),
        x3 * (x5 - x8) - 2500 * x5 + 1250000,
    ]


def entries() -> Iterator[Benchmark]:
    yield _himmelblau("himmelblau", "Himmelblau 1972")
    yield _himmelblau("himmelblau-v2", "Himmelblau 1972; version 2 of Jan et al. 2021")
    yield _entry(
        "g01",
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
        -15.0,
        "1 1 1 1 1 1 1 1 1 3 3 3 1",
        lambda *x: 5 * sum([value - value**2 for value in x[:4]]) - sum(x[4:]),
        _g01_limits,
    )
    yield _entry(
        "g02",
        [(0, 10)] * 20,
        -0.8036191041,
        "3.1624606422665 3.1283314494319 3.0947921546185 3.0614506181194 3.0279291913622 2.9938260884097 "
        "2.9586687395984 2.9218422812321 0.49482511420157 0.48835710774093 0.48231642455564 0.47664474679379 "
        "0.47129550638587 0.46623099119717 0.46142004806769 0.45683664510093 0.45245876623349 0.44826761966252 "
        "0.44424700710333 0.44038285753833",
        _g02,
        lambda *x: [0.75 - prod(x), sum(x) - 150],
    )
    yield _entry(
        "g03",
        [(0, 1)] * 10,
        -1.0,
        "0.31622776601684 " * 10,
        lambda *x: -100000 * prod(x),
        h=lambda *x: [sum([value**2 for value in x]) - 1],
    )
    yield _himmelblau("g04", _CREDIT)
    yield _entry(
        "g05",
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        5126.49811,
        "679.94532004716 1026.0671324011 0.11887636435337 -0.39623355326953",
        lambda x1, x2, x3, x4: 3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3,
        lambda x1, x2, x3, x4: [x3 - x4 - 0.55, x4 - x3 - 0.55],
        _g05_balance,
    )
    yield _entry(
        "g06",
        [(13, 100), (0, 100)],
        -6961.813876,
        "14.095000000005 0.84296078922575",
        lambda x1, x2: (x1 - 10) ** 3 + (x2 - 20) ** 3,
        lambda x1, x2: [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81],
    )
    yield _entry(
        "g07",
        [(-10, 10)] * 10,
        24.30620907,
        "2.1719963679945 2.3636829779053 8.7739257317614 5.095984450739 0.99065466623624 1.4305737467539 "
        "1.3216442039954 9.8287258056089 8.2800916271779 8.3759265738725",
        _g07,
        _g07_limits,
    )
    yield _entry(
        "g08",
        [(0, 10)] * 2,
        -0.09582504142,
        "1.2279713526075 4.2453733661227",
        lambda x1, x2: -(sin(2 * pi * x1) ** 3) * sin(2 * pi * x2) / (x1**3 * (x1 + x2)),
        lambda x1, x2: [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2],
    )
    yield _entry(
        "g09",
        [(-10, 10)] * 7,
        680.6300574,
        "2.3304994400622 1.9513723618724 -0.47754081306916 4.3657262361891 -0.62448703273864 1.038131016101 "
        "1.5942266910827",
        _g09,
        _g09_limits,
    )
    yield _entry(
        "g10",
        [(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5,
        7049.248021,
        "579.30670246173 1359.9706527964 5109.9706652724 182.01770108749 295.60117338916 217.9822989125 "
        "286.41652769832 395.60117338914",
        lambda *x: sum(x[:3]),
        _g10_limits,
    )
    yield _entry(
        "g11",
        [(-1, 1)] * 2,
        0.75,
        "0.70710678118655 0.5",
        lambda x1, x2: x1**2 + (x2 - 1) ** 2,
        h=lambda x1, x2: [x2 - x1**2],
    )
    yield _entry(
        "g12",
        [(0, 10)] * 3,
        -1.0,
        "5 5 5",
        lambda *x: sum([(value - 5) ** 2 for value in x]) / 100 - 1,
        lambda *x: [sum([(value - min(max(round(value), 1), 9)) ** 2 for value in x]) - 0.0625],
    )
    yield _entry(
        "g13",
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        0.05394984777,
        "-1.7171435703855 1.5957096901733 1.8272457529437 -0.76364307826778 -0.76364307810246",
        lambda *x: exp(prod(x)),
        h=lambda *x: [sum([value**2 for value in x]) - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1],
    )
