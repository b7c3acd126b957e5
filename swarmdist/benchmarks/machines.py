"""Machine elements: welded beams, pressure vessels, a speed reducer and two springs."""

from collections.abc import Iterator
from functools import partial
from math import pi, sqrt

from swarmdist.benchmarks.definition import Benchmark
from swarmdist.problem.variables import Binary, Categorical, Integer, Ordinal, Real, Stepped, Variable

_LOAD = 6000
_OVERHANG = 14
_ROOT2 = sqrt(2)

# Strength, Young's modulus, shear modulus, and the costs of weld and bar: steel, cast iron, aluminium, brass.
_MATERIALS = {
    1: (30000, 30e6, 12e6, 0.1047, 0.0481),
    2: (8000, 14e6, 6e6, 0.0489, 0.0224),
    3: (5000, 10e6, 4e6, 0.5235, 0.2405),
    4: (8000, 16e6, 6e6, 0.5584, 0.2566),
}

# The names of each problem's limits, in their order.
_BEAM = ("shear stress", "bending stress", "weld within bar", "cost", "least weld", "deflection", "buckling")
_VESSEL = ("shell thickness", "cap thickness", "volume", "length")
_REDUCER = (
    "tooth bending",
    "tooth contact",
    "shaft 1 deflection",
    "shaft 2 deflection",
    "shaft 1 stress",
    "shaft 2 stress",
    "pinion diameter",
    "least face width",
    "greatest face width",
    "shaft 1 length",
    "shaft 2 length",
)
_SPRING = ("deflection", "shear stress", "surge frequency", "outer diameter")
_COIL = (
    "shear stress",
    "free length",
    "wire diameter",
    "coil diameter",
    "spring index",
    "preload deflection",
    "working deflection",
)


def _beam_cost(w: float, l: float, t: float, b: float) -> float:
    return 1.10471 * w**2 * l + 0.04811 * t * b * (14 + l)


def _beam_limits(
    w: float,
    l: float,
    t: float,
    b: float,
    variant: str = "",
    material: tuple[float, float, float, float] = (13600, 30000, 30e6, 12e6),
) -> list[float]:
    """The limits on shear, stress, geometry, cost, deflection and buckling.

    `w` and `l` are the weld's size and length, and `t` and `b` the bar's depth and width. The variants differ in the
    weld's polar moment, and the classic one also in the buckling load.
    """
    shear_limit, stress_limit, young, rigidity = material
    q = ((w + t) / 2) ** 2
    radius = sqrt(l**2 / 4 + q)
    moment = 2 * _ROOT2 * w * l * (l**2 / (4 if variant == "quarter" else 12) + q)
    stiffness = young
    if variant == "classic":
        moment /= 2
        stiffness = sqrt(young * rigidity)
    elif variant == "four sides":
        moment = 2 * _ROOT2 * w * (w + l + t) ** 3 / 12
    direct = _LOAD / (_ROOT2 * w * l)
    twist = _LOAD * (_OVERHANG + l / 2) * radius / moment
    buckling = (
        4.013 * stiffness * t * b**3 / (6 * _OVERHANG**2) * (1 - t / (2 * _OVERHANG) * sqrt(young / (4 * rigidity)))
    )
    return [
        sqrt(direct**2 + direct * twist * l / radius + twist**2) - shear_limit,
        6 * _LOAD * _OVERHANG / (b * t**2) - stress_limit,
        w - b,
        0.10471 * w**2 + 0.04811 * t * b * (14 + l) - 5,
        0.125 - w,
        4 * _LOAD * _OVERHANG**3 / (young * t**3 * b) - 0.25,
        _LOAD - buckling,
    ]


def _material_cost(w: float, l: float, t: float, b: float, m: int, j: bool) -> float:
    """`m` is the material, and `j` whether the joint is welded on four sides."""
    weld, bar = _MATERIALS[m][3:]
    return (1 + weld) * w**2 * l + bar * t * b * (14 + l)


def _material_limits(w: float, l: float, t: float, b: float, m: int, j: bool) -> list[float]:
    strength, young, rigidity = _MATERIALS[m][:3]
    variant = "four sides" if j else ""
    return _beam_limits(w, l, t, b, variant, material=(0.577 * strength, strength, young, rigidity))


def _welded_beams() -> Iterator[Benchmark]:
    box: dict[str, Variable] = {"w": Real(0.1, 2), "l": Real(0.1, 10), "t": Real(0.1, 10), "b": Real(0.1, 2)}
    for name, credit, value, x in (
        (
            "",
            "Ragsdell & Phillips 1976; this form Rao 1996, Coello 2000",
            1.724852309,
            (0.20572963978607, 3.4704886656285, 9.036623910358, 0.20572963978609),
        ),
        (
            "classic",
            "Ragsdell & Phillips 1976; Deb 2000; Ray & Liew 2003",
            2.38095658,
            (0.24436897580172, 6.2175197151749, 8.2914713904869, 0.24436897580173),
        ),
        (
            "quarter",
            "version 3 of Jan et al. 2021, reconstructed",
            1.695247165,
            (0.20572963978607, 3.2531200407445, 9.036623910358, 0.20572963978609),
        ),
    ):
        limits = partial(_beam_limits, variant=name) if name else _beam_limits
        yield Benchmark(f"welded-beam-{name}".rstrip("-"), credit, box, value, x, _beam_cost, limits, limit_names=_BEAM)
    yield Benchmark(
        "welded-beam-discrete",
        "Dimopoulos 2007",
        box | {"w": Stepped(0.104, 1.9955, 0.0065), "l": Stepped(0.104, 9.997, 0.0065)},
        1.731187403,
        (0.2015, 3.562, 9.041406898758, 0.20570578834134),
        _beam_cost,
        _beam_limits,
        limit_names=_BEAM,
    )
    plate = Stepped(0.125, 2, 0.0625)
    yield Benchmark(
        "welded-beam-materials",
        "Deb & Goyal 1996; this form Gao & Hailu 2010",
        box | {"w": plate, "t": Stepped(0.125, 10, 0.0625), "b": plate, "m": Categorical([1, 2, 3, 4]), "j": Binary()},
        1.580892845,
        (0.25, 1.1411907570922, 8.25, 0.25, 1, True),
        _material_cost,
        _material_limits,
        limit_names=_BEAM,
    )


def _vessel_cost(s: float, c: float, r: float, length: float, misprinted: bool = False) -> float:
    """`s` and `c` are the thicknesses of the shell and of its caps, and `r` is the inner radius."""
    last = 19.84 * c**2 * length if misprinted else 19.84 * s**2 * r
    return 0.6224 * s * r * length + 1.7781 * c * r**2 + 3.1661 * s**2 * length + last


def _vessel_limits(s: float, c: float, r: float, length: float) -> list[float]:
    return [0.0193 * r - s, 0.00954 * r - c, 1296000 - pi * r**2 * length - 4 / 3 * pi * r**3, length - 240]


def _pressure_vessels() -> Iterator[Benchmark]:
    stock = Stepped(0.0625, 6.1875, 0.0625)
    wide = Stepped(0, 100, 0.0625)
    free = Real(0.0625, 6.1875)
    origin = "Sandgren 1990; Kannan & Kramer 1994"
    usual = (0.8125, 0.4375, 42.098445595854, 176.63659584246)
    jan = "of Jan et al. 2021, reconstructed"
    for name, credit, plate, longest, value, x in (
        ("", origin, stock, 200, 6059.714335, usual),
        ("-long", "Dimopoulos 2007", stock, 240, 5850.38306, (0.75, 0.375, 38.860103626942, 221.36547135604)),
        ("-wide", "Liao et al. 2014, case D", wide, 200, 6059.714335, usual),
        ("-continuous", origin, free, 200, 5885.332774, (0.77816864137513, 0.38464916262791, 40.319618724099, 200.0)),
        (
            "-continuous-long",
            f"probably version 1 {jan}",
            free,
            240,
            5804.376217,
            (0.72759092935366, 0.35964857336963, 37.699011883608, 240.0),
        ),
        (
            "-alt-cost",
            f"version 2 {jan}",
            free,
            200,
            5345.114861,
            (1.2588469894406, 0.62224871913282, 65.225232613502, 10.0),
        ),
    ):
        box = {"s": plate, "c": plate, "R": Real(10, 200), "L": Real(10, longest)}
        cost = partial(_vessel_cost, misprinted=name == "-alt-cost")
        yield Benchmark(f"pressure-vessel{name}", credit, box, value, x, cost, _vessel_limits, limit_names=_VESSEL)


def _reducer_weight(b: float, m: float, z: int, l1: float, l2: float, d1: float, d2: float) -> float:
    gears = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) - 1.508 * b * (d1**2 + d2**2)
    return gears + 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)


def _reducer_limits(b: float, m: float, z: int, l1: float, l2: float, d1: float, d2: float) -> list[float]:
    return [
        27 / (b * m**2 * z) - 1,
        397.5 / (b * m**2 * z**2) - 1,
        1.93 * l1**3 / (m * z * d1**4) - 1,
        1.93 * l2**3 / (m * z * d2**4) - 1,
        sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3) - 1,
        sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3) - 1,
        m * z / 40 - 1,
        5 * m / b - 1,
        b / (12 * m) - 1,
        (1.5 * d1 + 1.9) / l1 - 1,
        (1.1 * d2 + 1.9) / l2 - 1,
    ]


def _spring_limits(d: float, coil: float, n: float) -> list[float]:
    return [
        1 - coil**3 * n / (71785 * d**4),
        (4 * coil**2 - d * coil) / (12566 * d**3 * (coil - d)) + 1 / (5108 * d**2) - 1,
        1 - 140.45 * d / (coil**2 * n),
        (coil + d) / 1.5 - 1,
    ]


def _coil_limits(n: int, coil: float, d: float) -> list[float]:
    index = coil / d
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    rate = 11.5e6 * d**4 / (8 * n * coil**3)
    return [
        8 * 1000 * wahl * coil / (pi * d**3) - 189000,
        1000 / rate + 1.05 * (n + 2) * d - 14,
        0.2 - d,
        coil - 3,
        3 - index,
        300 / rate - 6,
        1.25 - 700 / rate,
    ]


_WIRES = """0.0090 0.0095 0.0104 0.0118 0.0128 0.0132 0.0140 0.0150 0.0162 0.0173 0.0180 0.0200 0.0230 0.0250
0.0280 0.0320 0.0350 0.0410 0.0470 0.0540 0.0630 0.0720 0.0800 0.0920 0.1050 0.1200 0.1350 0.1480
0.1620 0.1770 0.1920 0.2070 0.2250 0.2440 0.2630 0.2830 0.3070 0.3310 0.3620 0.3940 0.4375 0.5000"""


def entries() -> Iterator[Benchmark]:
    yield from _welded_beams()
    yield from _pressure_vessels()
    yield Benchmark(
        "speed-reducer",
        "Golinski 1973",
        {
            "b": Real(2.6, 3.6),
            "m": Real(0.7, 0.8),
            "z": Integer(17, 28),
            "l1": Real(7.3, 8.3),
            "l2": Real(7.8, 8.3),
            "d1": Real(2.9, 3.9),
            "d2": Real(5, 5.5),
        },
        2996.348165,
        (3.5000000000001, 0.7, 17, 7.3, 7.8, 3.3502146660965, 5.286683229758),
        _reducer_weight,
        _reducer_limits,
        limit_names=_REDUCER,
    )
    yield Benchmark(
        "spring",
        "Belegundu 1982; Arora 1989",
        {"d": Real(0.05, 2), "D": Real(0.25, 1.3), "N": Real(2, 15)},
        0.01266523279,
        (0.051689061087256, 0.35671773990751, 11.288965745279),
        lambda d, coil, n: (n + 2) * coil * d**2,
        _spring_limits,
        limit_names=_SPRING,
    )
    yield Benchmark(
        "coil-spring",
        "Sandgren 1990; Lampinen & Zelinka 1999",
        {"N": Integer(1, 70), "D": Real(0.6, 3), "d": Ordinal([float(wire) for wire in _WIRES.split()])},
        2.658559166,
        (9, 1.2230410099639, 0.283),
        lambda n, coil, d: pi**2 * coil * d**2 * (n + 2) / 4,
        _coil_limits,
        limit_names=_COIL,
    )
