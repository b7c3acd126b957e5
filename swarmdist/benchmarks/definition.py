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

EQUALITY_TOLERANCE = 1e-4


class Entry(ABC):
    """What the catalogue's problems share. They are minimised, and feasible where every `g <= 0` and `|h| <= 1e-4`."""

    name: str
    variables: Mapping[str, Variable]
    _g: Rows | None
    _h: Rows | None
    accept: tuple[str, ...] = ()  # as in a study: what only looks like trouble in this problem
    limit_names: tuple[str, ...] = ()  # of the rows of `g`

    @property
    @abstractmethod
    def objective_names(self) -> list[str]:
        """The outputs that are its objectives."""

    @abstractmethod
    def objective_values(self, x: Sequence[Any]) -> list[float]:
        """The objectives at values given in variable order. Raises `ArithmeticError` where they are undefined."""

    @abstractmethod
    def _defined_at(self) -> Sequence[Any]:
        """A design at which every formula is defined."""

    @property
    def constraint_formulas(self) -> dict[str, Rows]:
        """The formulas `g` of its inequalities and `h` of its equalities, as far as it has them."""
        formulas = {"g": self._g, "h": self._h}
        return {name: formula for name, formula in formulas.items() if formula}

    def evaluate(self, x: Sequence[Any]) -> tuple[list[float], list[float], list[float]]:
        """The lists `f`, `g` and `h` at values given in variable order. A formula that is undefined gives NaN."""
        if len(x) != len(self.variables):
            raise InputError(f"{self.name} has {len(self.variables)} variables, not {len(x)}. Give one value for each.")
        x = [value.item() if isinstance(value, np.generic) else value for value in x]
        try:
            f = self.objective_values(x)
        except ArithmeticError:
            f = [math.nan] * len(self.objective_names)
        return f, self._rows(self._g, x), self._rows(self._h, x)

    def _rows(self, formula: Rows | None, x: Sequence[Any]) -> list[float]:
        if formula is None:
            return []
        try:
            return list(map(float, formula(*x)))
        except (ArithmeticError, np.linalg.LinAlgError):
            return [math.nan] * len(formula(*self._defined_at()))

    def _labels(self, name: str) -> tuple[str, ...]:
        """The names of the rows of `g` or `h`. Those without a meaning are numbered as in their papers."""
        if name == "g" and self.limit_names:
            return self.limit_names
        count = len(self.constraint_formulas[name](*self._defined_at()))
        return tuple(f"{name}{number}" for number in range(1, count + 1))

    @cached_property
    def problem(self) -> Problem:
        """The problem with cheap constraints and a simulated objective."""
        return self.build()

    def build(self, constraints: Mode = "cheap", delay: str | float | None = None, noise: float = 0.0) -> Problem:
        """The problem with its constraints counted either way. Each simulation sleeps for `delay`: seconds, or a
        distribution such as "lognormal:1,0.5". `noise` is the deviation of each objective, as a share of it."""
        if constraints not in ("cheap", "simulated"):
            raise InputError(f"expected 'cheap' or 'simulated', not {constraints!r}.", ("constraints",))
        rules = []
        for name, formula in self.constraint_formulas.items():
            if constraints == "cheap":
                rules.append(Constraint(_ByName(formula, self._labels(name)), name=name, equality=name == "h"))
            else:
                rules.append(Constraint("h == 0" if name == "h" else "g <= 0"))
        simulator = Analytic(
            benchmark=self,
            rows=constraints == "simulated",
            delay=delay,
            noise=noise,
            noisy=noise > 0,
            accept=self.accept,
        )
        minimize = self.objective_names if len(self.objective_names) > 1 else None  # a lone `value` needs no naming
        return Problem(
            name=self.name, variables=self.variables, simulator=simulator, constraints=tuple(rules), minimize=minimize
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
    accept: tuple[str, ...] = ()
    limit_names: tuple[str, ...] = ()

    def values(self, x: Sequence[Any]) -> tuple[float, list[float], list[float]]:
        """`(f, g, h)` at values given in variable order. A formula that is undefined there gives NaN."""
        (f,), g, h = self.evaluate(x)
        return f, g, h

    @property
    def objective_names(self) -> list[str]:
        return ["value"]

    def objective_values(self, x: Sequence[Any]) -> list[float]:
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
    limit_names: tuple[str, ...] = ()

    def values(self, x: Sequence[Any]) -> tuple[list[float], list[float], list[float]]:
        """`(f, g, h)` at values given in variable order."""
        return self.evaluate(x)

    def share(self, objectives: Sequence[Sequence[float]]) -> float:
        """The share of the reference hypervolume that feasible designs with these objectives hold."""
        unit = scaled(np.reshape(objectives, (-1, len(self.ideal))), np.array([self.ideal, self.nadir]))
        unit = unit[(unit < REFERENCE).all(axis=1)]
        if not len(unit):
            return 0.0
        return float(moocore.hypervolume(unit, ref=[REFERENCE] * len(self.ideal))) / self.hypervolume

    @property
    def objective_names(self) -> list[str]:
        return [f"f{number}" for number in range(1, len(self.ideal) + 1)]

    def objective_values(self, x: Sequence[Any]) -> list[float]:
        return list(map(float, self._f(*x)))

    def _defined_at(self) -> Sequence[Any]:
        return [variable.value(0.5) for variable in self.variables.values()]


@dataclass(frozen=True, slots=True)
class _ByName:
    """A formula of the values in their order, as a constraint on a design."""

    formula: Rows
    labels: tuple[str, ...]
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


def _columns_for(benchmark: Entry, definitions: Definitions) -> list[str]:
    """The columns of a study's design that stand for a benchmark's variables, in the order of those."""
    expected = list(benchmark.variables)
    stated = list(columns(definitions.variables))
    has_vectors = stated != list(definitions.variables)
    if has_vectors and len(stated) == len(expected):  # then they go by position, and not by name
        return stated
    if set(stated) != set(expected):
        raise InputError(f"{benchmark.name} takes the variables {', '.join(expected)}. Use those, or state none.")
    return expected


class _AnalyticSimulator(Simulator):
    is_formula = True

    def __init__(self, settings: Analytic, definitions: Definitions) -> None:
        self.timeout = settings.timeout
        self.retries = settings.retries
        self._benchmark: Entry = settings.benchmark
        self._noise = settings.noise
        self._columns = _columns_for(self._benchmark, definitions)
        self._objectives = self._benchmark.objective_names
        self._constraints = list(self._benchmark.constraint_formulas) if settings.rows else []
        self.outputs = [*self._objectives, *self._constraints]
        with at("delay"):
            self._delay = Durations.parse(settings.delay) if settings.delay else None

    def describe(self) -> dict[str, Any]:
        described: dict[str, Any] = {"benchmark": self._benchmark.name}
        if self._noise:
            described["noise"] = self._noise
        return described

    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        if self._delay:
            cut_short = self._wait(self._delay.draw(0, task.id), workplace)
            if cut_short:
                return cut_short
        flat = flatten(task.x)
        values = [flat[column] for column in self._columns]
        rows = {}
        try:
            if self._constraints:
                f, g, h = self._benchmark.evaluate(values)
                rows = {name: g if name == "g" else h for name in self._constraints}
            else:
                f = self._benchmark.objective_values(values)
        except ArithmeticError as error:
            return Outcome("failed", cause=f"the objective is undefined: {error}")
        if self._noise:
            factors = np.random.default_rng(workplace.seed(task.id)).normal(1, self._noise, len(f))
            f = (f * factors).tolist()
        return outcome_of(dict(zip(self._objectives, f, strict=True)) | rows)

    def _wait(self, seconds: float, workplace: Workplace) -> Outcome | None:
        """Let the delay pass. Returns the outcome of a simulation that is cancelled or times out meanwhile."""
        limit = self.timeout or math.inf
        if workplace.cancelled is None:
            time.sleep(min(seconds, limit))
        elif workplace.cancelled.wait(min(seconds, limit)):
            return cancelled()
        if seconds > limit:
            return timed_out(self.timeout)
        return None
