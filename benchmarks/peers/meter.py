"""The meter through which every peer reaches a benchmark. It counts as swarmdist's ledger does, or more kindly.

- A design is charged once, however often it is asked for, and only if a simulated value of it is needed.
- With cheap constraints, checking them is free, and a peer begins from the same feasible designs as `guided`.
- A gradient method may simulate between the levels of a discrete variable, though only a real design can hit.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import swarmdist as sd
from swarmdist.experiments.trace import Trace
from swarmdist.record.simulation import Improvement

Array = NDArray[np.float64]
_MOST_CHECKS = 300_000


class Meter:
    """Peers work in the unit box, in which the levels of a discrete variable are evenly spread from 0 to 1."""

    def __init__(
        self, name: str, constraints: str, seed: int, budget: int, target: float, finish: Callable[[Trace], None]
    ) -> None:
        """`finish` gets the trace when the target is reached or the budget is spent, and must not return."""
        self._benchmark = benchmark = sd.benchmarks.get(name)
        self.seed, self.budget, self.cheap = seed, budget, constraints == "cheap"
        self._target, self._finish = target, finish
        variables = benchmark.variables.values()
        self.gaps = np.array([max(variable.levels - 1, 0) for variable in variables])  # 0 for a real
        self._low, self._high = (np.array([float(v.value(end)) for v in variables]) for end in (0.0, 1.0))
        self._simulated: set[bytes] = set()
        self._checked: set[bytes] = set()
        self._improvements: list[Improvement] = []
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

    def constraints(self, u: Array) -> Array:
        if not self.cheap:
            self.objective(u)
        self._checked.add(u.tobytes())
        if len(self._checked) > _MOST_CHECKS:
            self.end()
        return self._values(u)[1]

    def objective(self, u: Array) -> float:
        f, g = self._values(u)
        if u.tobytes() not in self._simulated:
            self._simulated.add(u.tobytes())
            count = len(self._simulated)
            is_design = np.allclose(self.snap(u), u, rtol=0, atol=1e-12) and u.min() >= 0 and u.max() <= 1
            if is_design and g.max() <= 0 and (not self._improvements or f < self._improvements[-1].objective):
                self._improvements.append(Improvement(f, count, count, len(self._checked), count, float(count)))
            if count >= self.budget or (self._improvements and self._improvements[-1].objective <= self._target):
                self.end()
        return f

    def screened(self, u: Array) -> tuple[float | None, Array]:
        """For a peer that ranks infeasible designs by violation alone, and so needs no objective for them."""
        g = self.constraints(u := self.snap(u))
        return self.objective(u) if g.max() <= 0 or not self.cheap else None, g

    def end(self) -> None:
        counts = {"started": len(self._simulated), "checked": len(self._checked), "moves": len(self._simulated)}
        self._finish(Trace("budget", counts, float(counts["started"]), self._improvements, []))
