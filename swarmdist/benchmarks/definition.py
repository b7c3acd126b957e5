"""A benchmark, and the analytic simulator that stands in for a real one."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import moocore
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
from swarmdist.problem.simulator import Adapter, Outcome, Simulator, Task, Workplace
from swarmdist.problem.variables import Design, Variable
from swarmdist.record.front import REFERENCE, scaled
from swarmdist.validation import Number

Mode = Literal["cheap", "simulated"]
Rows = Callable[..., list[float]]


class Entry(ABC):
    """What the catalogue's problems share. They are minimised, and feasible where every `g <= 0` and `|h| <= 1e-4`."""

    name: str
    variables: Mapping[str, Variable]
    _g: Rows | None
    _h: Rows | None

    @property
    @abstractmethod
    def _objectives(self) -> list[str]:
        """The names of their outputs."""

    @abstractmethod
    def _objective_values(self, x: Sequence[Any]) -> list[float]: ...

    @abstractmethod
    def _defined_at(self) -> Sequence[Any]:
        """A design at which every formula is defined."""

    def _values(self, x: Sequence[Any]) -> tuple[list[float], list[float], list[float]]:
        if len(x) != len(self.variables):
            raise InputError(f"{self.name} has {len(self.variables)} variables, not {len(x)}. Give one value for each.")
        x = [value.item() if isinstance(value, np.generic) else value for value in x]
        try:
            f = self._objective_values(x)
        except ArithmeticError:
            f = [math.nan] * len(self._objectives)
        return f, self._rows(self._g, x), self._rows(self._h, x)

    def _rows(self, formula: Rows | None, x: Sequence[Any]) -> list[float]:
        if formula is None:
            return []
        try:
            return list(map(float, formula(*x)))
        except (ArithmeticError, np.linalg.LinAlgError):
            return [math.nan] * len(formula(*self._defined_at()))

    @cached_property
    def problem(self) -> Problem:
        """The problem with cheap constraints and a simulated objective."""
        return self.build()

    def build(self, constraints: Mode = "cheap", delay: str | float | None = None, noise: float = 0.0) -> Problem:
        """The problem with its constraints counted either way. Each simulation sleeps for `delay`: seconds, or a
        distribution such as "lognormal:1,0.5". `noise` is the deviation of each objective, as a share of it."""
        if constraints not in ("cheap", "simulated"):
            raise InputError(f"expected 'cheap' or 'simulated', not {constraints!r}.", ("constraints",))
        formulas = [(name, formula) for name, formula in (("g", self._g), ("h", self._h)) if formula]
        rules = tuple(
            Constraint(_ByName(formula), name=name, equality=name == "h")
            if constraints == "cheap"
            else Constraint(f"{name} {'==' if name == 'h' else '<='} 0")
            for name, formula in formulas
        )
        simulator = Analytic(benchmark=self, rows=constraints == "simulated", delay=delay, noise=noise, noisy=noise > 0)
        several = self._objectives if self._objectives[1:] else None
        return Problem(
            name=self.name, variables=self.variables, simulator=simulator, constraints=rules, minimize=several
        )


@dataclass(frozen=True)
class Benchmark(Entry):
    """A problem with one objective. `best_value` and `best_x` are the best known, not proved optimal."""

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
        (f,), g, h = self._values(x)
        return f, g, h

    @property
    def _objectives(self) -> list[str]:
        return ["value"]

    def _objective_values(self, x: Sequence[Any]) -> list[float]:
        return [float(self._f(*x))]

    def _defined_at(self) -> Sequence[Any]:
        return self.best_x


@dataclass(frozen=True)
class FrontBenchmark(Entry):
    """A problem with the objectives `f1`, `f2`, ... Its reference front spans from `ideal` to `nadir`."""

    name: str
    credit: str
    variables: Mapping[str, Variable]
    ideal: tuple[float, ...]
    nadir: tuple[float, ...]
    hypervolume: float  # of that front, scaled from 0 to 1
    _f: Rows
    _g: Rows | None = None
    _h: Rows | None = None

    def values(self, x: Sequence[Any]) -> tuple[list[float], list[float], list[float]]:
        """`(f, g, h)` at values given in variable order."""
        return self._values(x)

    def share(self, objectives: Sequence[Sequence[float]]) -> float:
        """Of the reference hypervolume, that feasible designs with these objectives hold."""
        unit = scaled(np.reshape(objectives, (-1, len(self.ideal))), np.array([self.ideal, self.nadir]))
        unit = unit[(unit < REFERENCE).all(axis=1)]
        return (
            float(moocore.hypervolume(unit, ref=[REFERENCE] * len(self.ideal))) / self.hypervolume if len(unit) else 0.0
        )

    @property
    def _objectives(self) -> list[str]:
        return [f"f{number}" for number in range(1, len(self.ideal) + 1)]

    def _objective_values(self, x: Sequence[Any]) -> list[float]:
        return list(map(float, self._f(*x)))

    def _defined_at(self) -> Sequence[Any]:
        return [variable.value(0.5) for variable in self.variables.values()]


@dataclass(frozen=True, slots=True)
class _ByName:
    formula: Rows
    fingerprint = "catalogue"  # in place of a digest of this code, which a later release may rewrite

    def __call__(self, x: Design) -> list[float]:
        return self.formula(*x.values())


class Analytic(Adapter):
    """A benchmark's formulas as the simulator. It gives the objectives and, with `rows`, the arrays `g` and `h`."""

    benchmark: Annotated[Any, Field(repr=False)]
    rows: bool = True
    delay: str | float | None = None
    noise: Annotated[Number, Field(ge=0)] = 0.0

    def bind(self, definitions: Definitions) -> Simulator:
        return _AnalyticSimulator(self, definitions)


class _AnalyticSimulator(Simulator):
    def __init__(self, settings: Analytic, definitions: Definitions) -> None:
        self.timeout, self.retries = settings.timeout, settings.retries
        benchmark: Entry = settings.benchmark
        self._benchmark, self._noise = benchmark, settings.noise
        self._names = list(benchmark.variables)
        own = list(columns(definitions.variables))
        if own != list(definitions.variables) and len(own) == len(self._names):  # a vector stands for them in order
            self._names = own
        elif set(self._names) != set(own):
            raise InputError(
                f"{benchmark.name} takes the variables {', '.join(self._names)}. Use those, or state none."
            )
        rows = [name for name, formula in (("g", benchmark._g), ("h", benchmark._h)) if formula and settings.rows]
        self.outputs = [*benchmark._objectives, *rows]
        self._rows = rows
        with at("delay"):
            self._delay = Durations.parse(settings.delay) if settings.delay else None

    def describe(self) -> dict[str, Any]:
        return {"benchmark": self._benchmark.name} | ({"noise": self._noise} if self._noise else {})

    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        if self._delay:
            seconds = self._delay.draw(0, task.id)
            if workplace.cancelled is None:
                time.sleep(min(seconds, self.timeout or math.inf))
            elif workplace.cancelled.wait(min(seconds, self.timeout or math.inf)):
                return cancelled()
            if seconds > (self.timeout or math.inf):
                return timed_out(self.timeout)
        flat = flatten(task.x)
        values = [flat[name] for name in self._names]
        try:
            f, g, h = (
                self._benchmark._values(values) if self._rows else (self._benchmark._objective_values(values), [], [])
            )
        except ArithmeticError as error:
            return Outcome("failed", cause=f"the objective is undefined: {error}")
        if self._noise:
            f = (f * np.random.default_rng(workplace.seed(task.id)).normal(1, self._noise, len(f))).tolist()
        objectives = dict(zip(self._benchmark._objectives, f, strict=True))
        return outcome_of(objectives | {name: g if name == "g" else h for name in self._rows})
