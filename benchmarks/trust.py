"""Whether the errors that swarmdist states are honest, and whether it knows when it has converged."""

import argparse
import itertools
import logging
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import Rows, budget, main, seeds, some
from rugged_jobs import JOBS
from scipy.optimize import minimize
from scipy.signal import lfilter

import swarmdist as sd
from swarmdist.problem.problem import compiled

logging.getLogger("swarmdist").setLevel(logging.ERROR)
Array = Any
KINDS = ("slopes", "moves of 1%", "effects", "prices", "predictions", "parameters")
SAME_BASIN = 0.2  # of a range. A gain further away is one in another basin, of which the claim says nothing
EXACT = 1e-9  # of a true value: so much is rounding


class Figure(NamedTuple):
    kind: str
    is_covered: bool | None  # None if it is withheld


def judged(kind: str, value: float | None, error: float | None, truth: float) -> Figure:
    if value is None or error is None:
        return Figure(kind, None)
    return Figure(kind, abs(value - truth) <= 2 * error + EXACT * abs(truth))


class Sizing:
    """A random mass to minimise, under two stresses. Each is a sum of powers of the sizes, with a ripple."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([seed, 44])
        self.size = int(rng.integers(2, 7))
        self._weights = rng.uniform(0.3, 2, (3, self.size))
        self._powers = rng.uniform(0.7, 2, (3, self.size)) * [[1], [-1], [-1]]
        self._waves = rng.normal(0, 0.4, (3, self.size))

    def values(self, x: Array) -> Array:
        """The mass, and the two stresses. All are near 1 where every size is 2."""
        sums = (self._weights * (np.asarray(x) / 2) ** self._powers).sum(axis=1) / self._weights.sum(axis=1)
        return sums * (1 + 0.1 * np.sin(self._waves @ x))


class Form(NamedTuple):
    """One way to state a sizing."""

    outputs: Callable[[Array], dict[str, Any]]  # from its values
    objective: str
    true_objective: Callable[[Array], float]
    limit: str | None = None
    per_variable: int = 12  # simulations


def _worst(values: Array) -> float:
    return max(values)


def _mass(values: Array) -> float:
    return values[0]


def _in_parts(values: Array) -> dict[str, Any]:
    return {"mass": values[0], "stress": values[1:]}


FORMS = {
    "Smooth": Form(_in_parts, "mass", _mass, "stress <= 1"),
    "Few results": Form(_in_parts, "mass", _mass, "stress <= 1", per_variable=3),
    "A kink in the study": Form(lambda values: {"use": values}, "max(use)", _worst),
    "A kink in the simulator": Form(lambda v: {"mass": v[0], "stress": max(v[1:])}, "mass", _mass, "stress <= 1"),
}
LOW, HIGH = 1.0, 5.0


def _moved(x: Array, axis: int, by: float) -> Array:
    return x + by * (np.arange(len(x)) == axis)


def _slopes(explanation: Any, quantities: dict[str, Callable[[Array], float]], x: Array) -> Iterator[Figure]:
    """A slope at a kink is printed as such, and has no true value. Its two moves do."""
    records = {(record["of"], record["variable"]): record for record in explanation.slopes}
    for label, truth in quantities.items():
        for axis in range(len(x)):
            record = defaultdict(lambda: None, records.get((label, f"x[{axis}]"), {}))
            up, down = ((truth(_moved(x, axis, step)) - truth(x)) / step for step in (1e-6, -1e-6))
            if abs(up - down) < 1e-3 * abs(up):
                yield judged("slopes", record["slope"], record["error"], (up + down) / 2)
            for key, move in (("raised", 0.01 * x[axis]), ("lowered", -0.01 * x[axis])):
                if LOW <= x[axis] + move <= HIGH:
                    change = truth(_moved(x, axis, move)) - truth(x)
                    yield judged("moves of 1%", record[key], record[f"{key}_error"], change)


def _effects(explanation: Any, objective: Callable[[Array], float], x: Array) -> Iterator[Figure]:
    records = {record["variable"]: record for record in explanation.effects}
    step = 0.1 * (HIGH - LOW)
    for axis in range(len(x)):
        moves = [move for move in (step, -step) if LOW <= x[axis] + move <= HIGH]
        truth = np.mean([abs(objective(_moved(x, axis, move)) - objective(x)) for move in moves])
        record = records.get(f"x[{axis}]", {})
        yield judged("effects", record.get("effect"), record.get("error"), truth)


def _price(explanation: Any, sizing: Sizing, x: Array) -> Figure:
    def least_mass(limit: float) -> float:
        rule = {"type": "ineq", "fun": lambda x: limit - sizing.values(x)[1:]}
        bounds = [(LOW, HIGH)] * len(x)
        return minimize(lambda x: sizing.values(x)[0], x, bounds=bounds, constraints=rule, tol=1e-13).fun

    record = explanation.prices[0] if explanation.prices else {}
    return judged("prices", record.get("price"), record.get("error"), (least_mass(1.0001) - least_mass(0.9999)) / 2e-4)


def _predictions(result: sd.Result, objective: Callable[[Array], float], x: Array) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    for step in (0.003, 0.02, 0.08, 0.3):
        there = np.clip(x + step * (HIGH - LOW) * rng.standard_normal(len(x)), LOW, HIGH)
        found = result.predict({"x": there})
        error = next(iter(found.objective_errors.values())) if found.supported else None
        yield judged("predictions", found.objective, error, objective(there))


def _of_a_sizing(name: str, seed: int) -> list[Figure]:
    form, sizing = FORMS[name], Sizing(seed)
    problem = sd.Problem(
        variables={"x": sd.Real(LOW, HIGH, size=sizing.size)},
        simulator=lambda x: form.outputs(sizing.values(x["x"])),
        minimize=form.objective,
        constraints=[form.limit] if form.limit else [],
    )
    result = sd.optimize(problem, form.per_variable * (sizing.size + 1), backend="inline", seed=seed)
    if result.best is None:
        return []
    x = np.array(result.best.x["x"])
    quantities = {form.objective: lambda x: form.true_objective(sizing.values(x))}
    is_held = form.limit and result.margins[0].active
    if is_held:
        quantities[form.limit] = lambda x: max(sizing.values(x)[1:])
    explanation = result.explain()
    figures = [*_slopes(explanation, quantities, x), *_effects(explanation, quantities[form.objective], x)]
    if is_held:
        figures.append(_price(explanation, sizing, x))
    return [*figures, *_predictions(result, quantities[form.objective], x)]


NOISES = {"A fit": 0.0, "A fit, correlation 0.6": 0.6, "A fit, correlation 0.9": 0.9}


def _of_a_fit(name: str, seed: int) -> list[Figure]:
    """A decay of three parameters at 300 times. Each value of the noise is correlated with the last."""
    times, correlation = np.linspace(0, 10, 300), NOISES[name]
    truth = {"size": 3.0, "rate": 0.5, "rest": 1.0}

    def curve(p: dict[str, float]) -> Array:
        return p["size"] * np.exp(-p["rate"] * times) + p["rest"]

    noise = lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(0, 0.02, 400))[100:]
    problem = sd.Problem(
        variables={name: sd.Real(value / 3, value * 3) for name, value in truth.items()},
        simulator=lambda p: {"y": curve(p)},
        define={"measured": (curve(truth) + noise).tolist()},
        minimize="sum((y - measured)^2)",
    )
    parameters = sd.optimize(problem, 30, backend="inline", seed=seed).explain().parameters
    return [judged("parameters", each["value"], each["error"], truth[each["variable"]]) for each in parameters]


def _figures(name: str, seed: int) -> list[Figure]:
    return _of_a_fit(name, seed) if name in NOISES else _of_a_sizing(name, seed)


def _coverage(figures: list[Figure], kind: str) -> str:
    verdicts = [figure.is_covered for figure in figures if figure.kind == kind]
    given = [verdict for verdict in verdicts if verdict is not None]
    if not verdicts:
        return ""
    covered = f"{np.mean(given):.0%}" if given else "-"
    return f"{covered} ({1 - len(given) / len(verdicts):.0%})"


def errors(_: argparse.Namespace) -> Rows:
    """The share of true values within two stated errors, and in brackets the share of figures withheld. 30 seeds."""
    yield "Problem", *(kind.capitalize() for kind in KINDS)
    every = []
    with ProcessPoolExecutor() as pool:
        for name in some([*FORMS, *NOISES]):
            runs = pool.map(_figures, [name] * seeds(30), range(seeds(30)))
            figures = [figure for run in runs for figure in run]
            every += figures
            yield name, *(_coverage(figures, kind) for kind in KINDS)
    yield "All", *(_coverage(every, kind) for kind in KINDS)


def _verdicts(name: str, seed: int) -> list[tuple[bool | None, bool]]:
    """At a few budgets: what a run says, and whether resuming it to twice that gains under 1% in its basin."""
    if name in JOBS:
        problem = JOBS[name]().problem
    else:
        problem = sd.benchmarks.get(name).build("cheap" if seed % 2 else "simulated")
    codec = compiled(problem).codec
    first = budget(3 * (len(codec.axes) + 2))
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"backend": "inline", "seed": seed, "run_dir": Path(folder, "run")}
        results = (sd.optimize(problem, first * times, **options) for times in (1, 2, 4, 8))
        said = [(result.converged, result.best) for result in results]
    verdicts = []
    for (converged, before), (_, after) in itertools.pairwise(said):
        if before and after:
            gain = abs(after.objective - before.objective) / abs(after.objective)
            distance = np.abs(codec.place(after.x)[1] - codec.place(before.x)[1]).max()
            if gain < 0.01 or distance < SAME_BASIN:
                verdicts.append((converged, gain < 0.01))
    return verdicts


def convergence(_: argparse.Namespace) -> Rows:
    """Runs that say they have converged after 3, 6 or 12 times (variables + 2) simulations. 2 and 10 seeds."""
    yield "Problems", "Said converged", "Of those, truly", "Truly converged", "Of those, said so"
    entries = map(sd.benchmarks.get, sd.benchmarks.names())
    catalogue = [each.name for each in entries if hasattr(each, "best_value") and len(each.variables) <= 10]
    rugged = ["coating", "routes", "tariffs"]
    with ProcessPoolExecutor() as pool:
        for label, names, count in (("The catalogue", catalogue, 2), ("Rugged jobs", rugged, 10)):
            runs = [pool.submit(_verdicts, name, seed) for name in some(names) for seed in range(seeds(count))]
            verdicts = [verdict for run in runs for verdict in run.result()]
            claims = [is_true for said, is_true in verdicts if said]
            truths = [bool(said) for said, is_true in verdicts if is_true]
            yield label, len(claims), sum(claims), len(truths), sum(truths)


if __name__ == "__main__":
    main(errors, convergence)
