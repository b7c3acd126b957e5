"""Pin-jointed trusses. Units: in, kip, ksi; weight in lb."""

from collections.abc import Iterator, Mapping, Sequence
from math import sqrt

import numpy as np

from swarmdist.benchmarks.definition import Benchmark
from swarmdist.problem.variables import Real

_YOUNG = 10_000.0
_DENSITY = 0.1


def _limit_names(bars: Sequence[str], free_shape: tuple[int, ...], load_cases: int) -> tuple[str, ...]:
    """The name of each of a truss's `limits`. `free_shape` has the numbers of its free nodes and of their axes."""
    names = [f"stress in bar {bar}" for bar in bars]
    names += [f"{'xyz'[axis]} displacement of node {node + 1}" for node, axis in np.ndindex(free_shape)]
    if load_cases == 1:
        return tuple(names)
    return tuple(f"{name}, load {case + 1}" for case in range(load_cases) for name in names)


class Truss:
    """Linear analysis by the direct stiffness method. Nodes are numbered from 1, the free ones first."""

    def __init__(
        self,
        free: Sequence[Sequence[float]],
        pinned: Sequence[Sequence[float]],
        groups: Sequence[str],
        loads: Sequence[Mapping[int, Sequence[float]]],
        limits: tuple[float, float],
        compression: Sequence[float] | None = None,
    ) -> None:
        """A group is bars that share an area, written as "1-4 2-3". `limits` are on stress and displacement."""
        nodes = np.array([*free, *pinned], dtype=float)
        bars = []
        for group, text in enumerate(groups):
            for bar in text.split():
                first, second = bar.split("-")
                bars.append((group, int(first), int(second)))
        self._group, start, end = np.array(bars).T
        spans = nodes[end - 1] - nodes[start - 1]
        self._length = np.linalg.norm(spans, axis=1)
        stretch = np.zeros((len(bars), *nodes.shape))
        stretch[range(len(bars)), end - 1] = spans / self._length[:, None]
        stretch[range(len(bars)), start - 1] = -spans / self._length[:, None]
        self._stretch = stretch[:, : len(free)].reshape(len(bars), -1)  # elongation per displacement
        unloaded = [0.0] * nodes.shape[1]
        forces = [[case.get(node, unloaded) for node in range(1, len(free) + 1)] for case in loads]
        self._loads = np.array(forces).reshape(len(loads), -1).T  # a column for each load case
        self._tension, self._displacement = limits
        self._compression = np.array(compression or [limits[0]] * len(groups))[self._group, None]
        self.limit_names = _limit_names(
            [f"{first}-{second}" for _, first, second in bars], nodes[: len(free)].shape, len(loads)
        )

    def weight(self, *areas: float) -> float:
        return float(_DENSITY * np.array(areas)[self._group] @ self._length)

    def limits(self, *areas: float) -> list[float]:
        """For each load case: every stress and then every displacement, as a share of its limit, less 1."""
        stiffness = _YOUNG * np.array(areas)[self._group] / self._length
        moves = np.linalg.solve(self._stretch.T @ (stiffness[:, None] * self._stretch), self._loads)
        stress = _YOUNG * (self._stretch @ moves) / self._length[:, None]
        usage = np.maximum(stress / self._tension, -stress / self._compression)
        shares = np.vstack([usage, np.abs(moves) / self._displacement])
        rows: list[float] = (shares.T.ravel() - 1).tolist()
        return rows


def _three_bar_limits(a: float, b: float) -> list[float]:
    q = sqrt(2) * a**2 + 2 * a * b
    return [2 * (sqrt(2) * a + b) / q - 2, 2 * b / q - 2, 2 / (a + sqrt(2) * b) - 2]


def _tower(compression: Sequence[float] | None) -> Truss:
    """The tower of 25 bars. `compression` gives each group a limit of its own, against buckling."""
    corners = ((-1, 1), (1, 1), (1, -1), (-1, -1))
    return Truss(
        free=[(-37.5, 0, 200), (37.5, 0, 200), *((37.5 * x, 37.5 * y, 100) for x, y in corners)],
        pinned=[(100 * x, 100 * y, 0) for x, y in corners],
        groups=[
            "1-2",
            "1-4 2-3 1-5 2-6",
            "2-5 2-4 1-3 1-6",
            "3-6 4-5",
            "3-4 5-6",
            "3-10 6-7 4-9 5-8",
            "3-8 4-7 6-9 5-10",
            "3-7 4-8 5-9 6-10",
        ],
        loads=[{1: (0, 20, -5), 2: (0, -20, -5)}, {1: (1, 10, -5), 2: (0, 10, -5), 3: (0.5, 0, 0), 6: (0.5, 0, 0)}],
        limits=(40, 0.35),
        compression=compression,
    )


def _sized(name: str, credit: str, truss: Truss, area: Real, value: float, x: str) -> Benchmark:
    """The benchmark of sizing a truss. `value` is the least known weight, and `x` lists the areas that have it."""
    best = tuple(map(float, x.split()))
    variables = {f"a{number}": area for number in range(1, len(best) + 1)}
    return Benchmark(name, credit, variables, value, best, truss.weight, truss.limits, limit_names=truss.limit_names)


def entries() -> Iterator[Benchmark]:
    yield Benchmark(
        "three-bar-truss",
        "Nowacki 1974; Ray & Saini 2001",
        {"a": Real(0, 1), "b": Real(0, 1)},
        263.8958434,
        (0.7886751345957, 0.40824829046137),
        lambda a, b: 100 * (2 * sqrt(2) * a + b),
        _three_bar_limits,
        limit_names=("stress in bar 1", "stress in bar 2", "stress in bar 3"),
    )
    cantilever = Truss(
        free=[(720, 360), (720, 0), (360, 360), (360, 0)],
        pinned=[(0, 360), (0, 0)],
        groups=["3-5", "1-3", "4-6", "2-4", "3-4", "1-2", "4-5", "3-6", "2-3", "1-4"],
        loads=[{2: (0, -100), 4: (0, -100)}],
        limits=(25, 2),
    )
    yield _sized(
        "truss-10",
        "Venkayya 1971; Schmit & Farshi 1974",
        cantilever,
        Real(0.1, 35),
        5060.85366,
        "30.521806713789 0.1 23.199887898466 15.222907127831 0.1 0.55135559434874 7.4572002988257 21.036427855054 "
        "21.528441733045 0.1",
    )
    yield _sized(
        "truss-25",
        "Schmit & Farshi 1974; limits of Rosso et al.",
        _tower(None),
        Real(0.01, 3.4),
        545.0363982,
        "0.01 2.0426761785009 3.0025839106288 0.01 0.01 0.68340821313053 1.6231163049876 2.6718274056322",
    )
    yield _sized(
        "truss-25-buckling",
        "Schmit & Farshi 1974",
        _tower((35.092, 11.590, 17.305, 35.092, 35.092, 6.759, 6.959, 11.082)),
        Real(0.01, 3.4),
        545.1627102,
        "0.01 1.9870425366621 2.9934812989334 0.01 0.01 0.68396194072463 1.6768911428984 2.6621404602973",
    )
