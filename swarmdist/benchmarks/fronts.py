"""Problems with several objectives. Each reference front is the best that is known."""

from collections.abc import Iterator
from math import cos, hypot, pi, sin, sqrt

from swarmdist.benchmarks.definition import FrontBenchmark
from swarmdist.problem.variables import Integer, Real, Variable

_SIDE = 0.192, 0.345  # the two materials of the car's side, fixed as in Jain and Deb's form
_CHEST = ("upper", "middle", "lower")


def _reals(*bounds: tuple[float, float]) -> dict[str, Variable]:
    return {f"x{number}": Real(*ends) for number, ends in enumerate(bounds, 1)}


def _beam(w: float, l: float, t: float, b: float) -> list[float]:
    """Cost and deflection."""
    return [1.10471 * w**2 * l + 0.04811 * t * b * (14 + l), 2.1952 / (b * t**3)]


def _beam_limits(w: float, l: float, t: float, b: float) -> list[float]:
    radius = hypot(l, w + t) / 2
    throat = sqrt(2) * w * l
    direct = 6000 / throat
    twist = 6000 * (14 + l / 2) * radius / (throat * (l**2 / 12 + (w + t) ** 2 / 4))
    shear = sqrt(direct**2 + twist**2 + direct * twist * l / radius)
    buckling = 64746.022 * (1 - 0.0282346 * t) * t * b**3
    return [shear / 13600 - 1, 16.8 / (b * t**2) - 1, (w - b) / 4.875, 1 - buckling / 6000]


def _brake(inner: float, outer: float, force: float, faces: int) -> list[float]:
    """Mass and stopping time."""
    area = outer**2 - inner**2
    moment = outer**3 - inner**3
    return [4.9e-5 * area * (faces - 1), 9.82e6 * area / (force * faces * moment)]


def _brake_limits(inner: float, outer: float, force: float, faces: int) -> list[float]:
    area = outer**2 - inner**2
    moment = outer**3 - inner**3
    heat = 2.22e-3 * force * moment / area**2
    torque = 2.66e-2 * force * faces * moment / area
    return [20 + inner - outer, force / (3.14 * area) - 0.4, heat - 1, 900 - torque]


def _car_responses(a: float, b: float, c: float, d: float, e: float, f: float, g: float) -> list[float]:
    """The abdomen's load, three viscous criteria, three deflections of ribs, the pubic force, and two velocities."""
    soft, hard = _SIDE
    return [
        1.16 - 0.3717 * b * d - 0.0092928 * c,
        0.261 - a * (0.0159 * b + 0.188 * hard) - 0.019 * b * g + 0.0144 * c * e + 0.08045 * soft * f,
        0.214
        + e * (0.00817 - 0.00364 * f)
        - a * (0.131 * hard + 0.0704 * soft)
        + b * (0.03099 * f - 0.018 * (g + b))
        + c * (0.0208 * hard + 0.121 * soft),
        0.74 + b * (0.227 * b - 0.61) - 0.031296 * c - 0.166 * soft * g,
        28.98 + 3.818 * c - 4.2 * a * b + 6.63 * soft * f - 7.77 * hard * g,
        33.86 + 2.95 * c - 5.057 * a * b + hard * (22 * soft - 11 * b - 9.98 * g),
        46.36 - 9.9 * b - 12.9 * hard * a,
        4.72 - 0.5 * d - 0.19 * b * c,
        10.58 - b * (0.674 * a + 1.95 * hard),
        16.45 - 0.489 * c * g - 0.843 * e * f,
    ]


def _car(*x: float) -> list[float]:
    """Weight, the pubic force, and the mean velocity of the pillar and the door."""
    *_, force, pillar, door = _car_responses(*x)
    factors = (4.9, 6.67, 6.98, 4.01, 1.78, 1e-5, 2.73)
    weight = 1.98 + sum(factor * value for factor, value in zip(factors, x, strict=True))
    return [weight, force, (pillar + door) / 2]


def _car_limits(*x: float) -> list[float]:
    limits = (1, 0.32, 0.32, 0.32, 32, 32, 32, 4, 9.9, 15.7)
    return [response / limit - 1 for response, limit in zip(_car_responses(*x), limits, strict=True)]


def _osy(*x: float) -> list[float]:
    squares = [(value - centre) ** 2 for value, centre in zip(x[1:5], (2, 1, 4, 1), strict=True)]
    away = 25 * (x[0] - 2) ** 2 + sum(squares)
    return [-away, sum(value**2 for value in x)]


def _osy_limits(a: float, b: float, c: float, d: float, e: float, f: float) -> list[float]:
    plane = [1 - (a + b) / 2, (a + b) / 6 - 1, (b - a) / 2 - 1, (a - 3 * b) / 2 - 1]
    return [*plane, ((c - 3) ** 2 + d) / 4 - 1, 1 - ((e - 3) ** 2 + f) / 4]


def _zdt3(first: float, *others: float) -> list[float]:
    distance = 1 + 9 * sum(others) / len(others)
    return [first, distance - sqrt(first * distance) - first * sin(10 * pi * first)]


def _dtlz2(*x: float) -> list[float]:
    """Three objectives, on an eighth of the unit sphere."""
    radius = 1 + sum((value - 0.5) ** 2 for value in x[2:])
    up = x[0] * pi / 2
    around = x[1] * pi / 2
    return [radius * cos(up) * cos(around), radius * cos(up) * sin(around), radius * sin(up)]


def entries() -> Iterator[FrontBenchmark]:
    yield FrontBenchmark(
        "welded-beam-front",
        "Deb & Sundar 2006",
        {"w": Real(0.125, 5), "l": Real(0.1, 10), "t": Real(0.1, 10), "b": Real(0.125, 5)},
        (2.38096, 0.00043904),  # ideal
        (36.4209, 0.0157592),  # nadir
        1.143166,  # hypervolume
        _beam,
        _beam_limits,
        limit_names=("shear stress", "bending stress", "weld within bar", "buckling"),
    )
    yield FrontBenchmark(
        "disc-brake",
        "Osyczka & Kundu 1995; Tanabe & Ishibuchi 2020",
        {"inner": Real(55, 80), "outer": Real(75, 110), "force": Real(1000, 3000), "faces": Integer(11, 20)},
        (1.274, 1.13907),  # ideal
        (5.3067, 3.02817),  # nadir
        1.01198,  # hypervolume
        _brake,
        _brake_limits,
        limit_names=("ring width", "pressure", "temperature", "torque"),
    )
    yield FrontBenchmark(
        "car-side",
        "Jain & Deb 2014",
        _reals((0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)),
        (23.5857, 3.58525, 10.6106),  # ideal
        (42.768, 4.0, 12.5209),  # nadir
        0.86888,  # hypervolume
        _car,
        _car_limits,
        limit_names=(
            "abdomen load",
            *(f"{place} viscous criterion" for place in _CHEST),
            *(f"{place} rib deflection" for place in _CHEST),
            "pubic force",
            "pillar velocity",
            "door velocity",
        ),
    )
    yield FrontBenchmark(
        "osy",
        "Osyczka & Kundu 1995",
        _reals((0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)),
        (-274, 4),  # ideal
        (-42.018, 76),  # nadir
        0.968626,  # hypervolume
        _osy,
        _osy_limits,
    )
    unit_box = _reals(*[(0, 1)] * 10)
    yield FrontBenchmark(
        "zdt3-10",
        "Zitzler, Deb & Thiele 2000",
        unit_box,
        (0, -0.773369),  # ideal
        (0.851833, 0.999863),  # nadir
        0.72739,  # hypervolume
        _zdt3,
    )
    yield FrontBenchmark(
        "dtlz2-10",
        "Deb et al. 2002",
        unit_box,
        (0, 0, 0),  # ideal
        (1, 1, 1),  # nadir
        1.1**3 - pi / 6,  # hypervolume
        _dtlz2,
    )
