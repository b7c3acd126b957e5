"""A benchmark, and the analytic simulator that stands in for a real one."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from swarmdist.backends.base import cancelled, timed_out
from swarmdist.backends.virtual import Durations
from swarmdist.errors import InputError, at
from swarmdist.problem.constraints import Constraint
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import columns, flatten
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.problem import Problem
from swarmdist.problem.simulator import Adapter, Outcome, Simulator, Site
from swarmdist.problem.variables import Design, Variable

Mode = Literal["cheap", "simulated"]
Rows = Callable[..., list[float]]


@dataclass(frozen=True)
class Benchmark:
    """A minimisation, feasible where every `g <= 0` and every `|h| <= 1e-4`.

    `best_value` and `best_x` are the best known, not proved optimal.
    """

    name: str
    credit: str
    variables: Mapping[str, Variable]
    best_value: float
    best_x: tuple[Any, ...]
    _f: Callable[..., float]
    _g: Rows | None = None
    _h: Rows | None = None

    def values(self, x: Sequence[Any]) -> tuple[float, list[float], list[float]]:
        """`(f, g, h)` at values given in variable order. A formula that is undefined there gives NaN."""
        if len(x) != len(self.variables):
            raise InputError(f"{self.name} has {len(self.variables)} variables, not {len(x)}. Give one value for each.")
        x = [value.item() if isinstance(value, np.generic) else value for value in x]
        try:
            f = float(self._f(*x))
        except ArithmeticError:
            f = math.nan
        return f, self._rows(self._g, x), self._rows(self._h, x)

    def _rows(self, formula: Rows | None, x: Sequence[Any]) -> list[float]:
        if formula is None:
            return []
        try:
            return list(map(float, formula(*x)))
        except (ArithmeticError, np.linalg.LinAlgError):
            return [math.nan] * len(formula(*self.best_x))

    @cached_property
    def problem(self) -> Problem:
        """The problem with cheap constraints and a simulated objective."""
        return self.build()

    def build(self, constraints: Mode = "cheap", delay: str | float | None = None) -> Problem:
        """The problem with its constraints counted either way. Each simulation sleeps for `delay`: seconds, or a
        distribution such as "lognormal:1,0.5"."""
        if constraints not in ("cheap", "simulated"):
            raise InputError(f"expected 'cheap' or 'simulated', not {constraints!r}.", ("constraints",))
        formulas = [(name, formula) for name, formula in (("g", self._g), ("h", self._h)) if formula]
        rules = [
            Constraint(_ByName(formula), name=name, equality=name == "h")
            if constraints == "cheap"
            else Constraint(f"{name} {'==' if name == 'h' else '<='} 0")
            for name, formula in formulas
        ]
        simulator = Analytic(benchmark=self, rows=constraints == "simulated", delay=delay)
        return Problem(name=self.name, variables=self.variables, simulator=simulator, constraints=tuple(rules))


@dataclass(frozen=True, slots=True)
class _ByName:
    formula: Rows
    fingerprint = "catalogue"  # in place of a digest of this code, which a later release may rewrite

    def __call__(self, x: Design) -> list[float]:
        return self.formula(*x.values())


class Analytic(Adapter):
    """A benchmark's formulas as the simulator. Its outputs are `value` and, with `rows`, the arrays `g` and `h`."""

    benchmark: Annotated[Any, Field(repr=False)]
    rows: bool = True
    delay: str | float | None = None

    def bind(self, definitions: Definitions) -> Simulator:
        return _AnalyticSimulator(self, definitions)


class _AnalyticSimulator(Simulator):
    def __init__(self, settings: Analytic, definitions: Definitions) -> None:
        self.timeout, self.retries = settings.timeout, settings.retries
        benchmark: Benchmark = settings.benchmark
        self._benchmark = benchmark
        self._names = list(benchmark.variables)
        own = list(columns(definitions.variables))
        if own != list(definitions.variables) and len(own) == len(self._names):  # a vector stands for them in order
            self._names = own
        elif set(self._names) != set(own):
            raise InputError(
                f"{benchmark.name} takes the variables {', '.join(self._names)}. Use those, or state none."
            )
        rows = [name for name, formula in (("g", benchmark._g), ("h", benchmark._h)) if formula and settings.rows]
        self.outputs = ["value", *rows]
        self._rows = rows
        with at("delay"):
            self._delay = Durations.parse(settings.delay) if settings.delay else None

    def describe(self) -> dict[str, Any]:
        return {"benchmark": self._benchmark.name}

    def simulate(self, x: Design, attempt: int, site: Site) -> Outcome:
        if self._delay:
            seconds = self._delay.draw(0, attempt)
            if site.cancelled is None:
                time.sleep(min(seconds, self.timeout or math.inf))
            elif site.cancelled.wait(min(seconds, self.timeout or math.inf)):
                return cancelled()
            if seconds > (self.timeout or math.inf):
                return timed_out(self.timeout)
        flat = flatten(x)
        values = [flat[name] for name in self._names]
        if self._rows:
            f, g, h = self._benchmark.values(values)
            return outcome_of({"value": f, **{name: g if name == "g" else h for name in self._rows}})
        try:
            return outcome_of({"value": self._benchmark._f(*values)})
        except ArithmeticError as error:
            return Outcome("failed", cause=f"the objective is undefined: {error}")
