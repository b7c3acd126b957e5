"""A benchmark as the peers see it. It is counted as swarmdist's ledger counts, or more kindly.

- A design is charged once, however often it is asked for, and only if a simulated value of it is needed.
- With cheap constraints, checking them is free, and a peer begins from the same feasible designs as `guided`.
- A gradient method may simulate between the levels of a discrete variable, though only a real design can hit.
"""

from typing import Any

import numpy as np
from meter import Meter
from numpy.typing import NDArray

import swarmdist as sd

Array = NDArray[np.float64]
_MOST_CHECKS = 300_000


class UnitBox:
    """Peers work in the unit box, in which the levels of a discrete variable are evenly spread from 0 to 1."""

    def __init__(self, benchmark: Any, constraints: str, seed: int, budget: int, goal: float | None) -> None:
        self._benchmark = benchmark
        self.seed, self.cheap, self.meter = seed, constraints == "cheap", Meter(self._simulate, budget, goal)
        variables = benchmark.variables.values()
        self.gaps = np.array([max(variable.levels - 1, 0) for variable in variables])  # 0 for a real
        self._low, self._high = (np.array([float(v.value(end)) for v in variables]) for end in (0.0, 1.0))
        self._checked: set[bytes] = set()
        self._starts = sd.Optimizer(benchmark.build(constraints), 10**6, seed=seed)  # type: ignore[arg-type]

    def start(self) -> Array:
        """A new starting design, for free."""
        x = self._starts.ask()
        assert x is not None
        return (np.array(list(x.values()), dtype=float) - self._low) / (self._high - self._low)

    def snap(self, u: Array) -> Array:
        return np.where(self.gaps, np.rint(u * self.gaps) / np.maximum(self.gaps, 1), u)

    def _values(self, u: Array) -> tuple[float, Array]:
        f, g, _ = self._benchmark.values(self._low + np.clip(u, 0, 1) * (self._high - self._low))
        return f, np.nan_to_num(g, nan=1e30)

    def typical_rows(self) -> Array:
        """The median size of each over the box, for free, as if the user had scaled them."""
        draws = np.random.default_rng(0).random((99, len(self.gaps)))
        return np.median([np.abs(self._values(u)[1]) for u in draws], axis=0)

    def constraints(self, u: Array) -> Array:
        if not self.cheap:
            self.objective(u)
        self._checked.add(u.tobytes())
        if len(self._checked) > _MOST_CHECKS:
            self.meter.end()
        return self._values(u)[1]

    def _simulate(self, u: Array) -> tuple[float, Array]:
        f, g = self._values(u)
        is_design = np.allclose(self.snap(u), u, rtol=0, atol=1e-12) and u.min() >= 0 and u.max() <= 1
        return f, np.append(g, not is_design)

    def objective(self, u: Array) -> float:
        return float(self.meter(u)[0])

    def screened(self, u: Array) -> tuple[float | None, Array]:
        """For a peer that ranks infeasible designs by violation alone, and so needs no objective for them."""
        g = self.constraints(u := self.snap(u))
        return self.objective(u) if (g <= 0).all() or not self.cheap else None, g
