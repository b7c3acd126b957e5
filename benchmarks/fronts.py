"""Measure the share of the reference hypervolume that `guided` and its peers hold. Needs the extra `peers`.

Every constraint is simulated, and every design that a solver evaluates is counted. Optuna's GP sampler needs PyTorch.
"""

import statistics
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import Rows, budget, main, seeds, some
from meter import Meter

import swarmdist as sd

PROBLEMS = some(map(sd.benchmarks.get, sd.benchmarks.names(fronts=True)))
BUDGETS = budget(50), budget(100)
Simulate = Callable[[list[Any]], tuple[list[float], list[float]]]


def _guided(benchmark: Any, simulate: Simulate, seed: int, count: int = BUDGETS[-1], **options: Any) -> None:
    names = [f"f{index}" for index in range(len(benchmark.ideal))]

    def outputs(x: dict[str, Any]) -> dict[str, Any]:
        f, g = simulate(list(x.values()))
        return dict(zip(names, f, strict=True)) | {"g": g}

    problem = sd.Problem(variables=benchmark.variables, simulator=outputs, minimize=names, constraints="g <= 0")
    sd.optimize(problem, count, seed=seed, **{"backend": "inline", **options})


def _nsga2(benchmark: Any, simulate: Simulate, seed: int) -> None:
    """With 20 members, since the default of 100 would never breed."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    variables = benchmark.variables.values()
    low, high = np.transpose([(variable.low, variable.high) for variable in variables])

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, x: Any, out: dict[str, Any]) -> None:
            design = [round(own) if variable.levels else own for own, variable in zip(x, variables, strict=True)]
            out["F"], out["G"] = simulate(design)

    rows = len(benchmark.values(list(high))[1]) or 1
    problem = Wrapped(n_var=len(low), n_obj=len(benchmark.ideal), n_ieq_constr=rows, xl=low, xu=high)
    minimize(problem, NSGA2(pop_size=20), ("n_eval", BUDGETS[-1]), seed=seed)


def _optuna(sampler: str) -> Callable[[Any, Simulate, int], None]:
    def solve(benchmark: Any, simulate: Simulate, seed: int) -> None:
        import optuna

        def objective(trial: Any) -> list[float]:
            ask = {True: trial.suggest_int, False: trial.suggest_float}
            f, g = simulate([ask[v.levels > 0](name, v.low, v.high) for name, v in benchmark.variables.items()])
            trial.set_user_attr("g", g)
            return f

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        own = getattr(optuna.samplers, sampler)(seed=seed, constraints_func=lambda trial: trial.user_attrs["g"])
        optuna.create_study(directions=["minimize"] * len(benchmark.ideal), sampler=own).optimize(
            objective, BUDGETS[-1]
        )

    return solve


def _values(benchmark: Any, x: list[Any]) -> tuple[list[float], list[float]]:
    f, g, _ = benchmark.values(x)
    return f, g or [-1.0]


def _row(name: str, solve: Callable[..., None], count: int, budgets: tuple[int, ...] = BUDGETS) -> list[Any]:
    cells, began, count = [], time.process_time(), seeds(count)
    for benchmark in PROBLEMS:
        meters = [Meter(partial(_values, benchmark), budgets[-1]) for _ in range(count)]
        for seed, meter in enumerate(meters):
            meter.run(partial(solve, benchmark, meter, seed))
        shares = (statistics.median(benchmark.share(meter.feasible(n)) for meter in meters) for n in budgets)
        cells.append(", ".join(f"{share:.3f}" for share in shares))
    return [name, count, *cells, f"{1e3 * (time.process_time() - began) / (count * len(PROBLEMS) * budgets[-1]):.0f}"]


HEADER = ("Solver", "Seeds", *(benchmark.name for benchmark in PROBLEMS), "ms a proposal")


def guided(arguments: Namespace) -> Rows:
    """The median share after 50 and 100 simulations."""
    yield HEADER
    yield _row("`guided`", _guided, 10)


def workers(arguments: Namespace) -> Rows:
    """The median share after 120 simulations, on 16 workers of the virtual clock."""
    yield HEADER
    options = {"backend": "virtual", "workers": 16, "durations": "lognormal:1,0.5"}
    yield _row("`guided`, 16 workers, 120", lambda *own: _guided(*own, count=budget(120), **options), 10, (120,))


def peers(arguments: Namespace) -> Rows:
    """The median share after 50 and 100 simulations."""
    yield HEADER
    yield _row("pymoo's NSGA-II", _nsga2, 10)
    yield _row("Optuna's TPE", _optuna("TPESampler"), 3)


def gaussian_process(arguments: Namespace) -> Rows:
    """The same for the best peer, which is slow."""
    yield HEADER
    yield _row("Optuna's GP sampler", _optuna("GPSampler"), 1)


if __name__ == "__main__":
    main(guided, workers, peers, gaussian_process)
