"""The peers, with their own default settings but for those given here.

Each is restarted from a new design for as long as the meter allows.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from meter import Array, Meter
from scipy import optimize

_BACK_OFF = 1e-6  # of a constraint's size at the start: these methods converge on a limit from outside
_POPULATION = 25


def _local(meter: Meter, start: Array, free: Array, method: str) -> Array:
    def whole(part: Array) -> Array:
        u = start.copy()
        u[free] = np.clip(part, 0, 1)
        return u

    size, sizes = abs(meter.objective(start)) or 1.0, np.maximum(np.abs(meter.constraints(start)), 1.0)
    limits = optimize.NonlinearConstraint(lambda part: meter.constraints(whole(part)) / sizes, -np.inf, -_BACK_OFF)
    # Left alone, COBYQA can crawl for thousands of simulations where a restart does better.
    cobyqa = {"initial_tr_radius": 0.25, "maxfev": 20 * (int(free.sum()) + 1)}
    options = cobyqa if method == "COBYQA" else {"ftol": 1e-8}
    bounds = [(0, 1)] * int(free.sum())
    found = optimize.minimize(
        lambda part: meter.objective(whole(part)) / size,
        start[free],
        method=method,
        bounds=bounds,
        constraints=limits,
        options=options,
    )
    return whole(found.x)


def relax_and_round(method: str, meter: Meter) -> None:
    """Solve with discrete variables relaxed, then solve the reals again at each rounding, upward first."""
    relaxed = _local(meter, meter.start(), meter.gaps >= 0, method)
    stepped = meter.gaps > 0
    levels = relaxed[stepped] * meter.gaps[stepped]
    choices = [sorted({np.floor(level + 1e-6), np.ceil(level - 1e-6)}, reverse=True) for level in levels]
    for rounding in itertools.product(*choices) if stepped.any() else ():
        relaxed[stepped] = rounding / meter.gaps[stepped]
        _local(meter, relaxed, ~stepped, method)


def differential_evolution(meter: Meter) -> None:
    """It asks for the objective of feasible designs only."""
    limits = optimize.NonlinearConstraint(lambda u: meter.constraints(meter.snap(u)), -np.inf, 0)
    optimize.differential_evolution(
        lambda u: meter.objective(meter.snap(u)),
        [(0, 1)] * len(meter.gaps),
        constraints=limits,
        init=np.array([meter.start() for _ in range(_POPULATION)]),
        rng=meter.seed,
        tol=0,
        polish=False,
    )


def pymoo_pso(meter: Meter) -> None:
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Metered(ElementwiseProblem):
        def _evaluate(self, u: Array, out: dict[str, object], *args: object, **kwargs: object) -> None:
            f, out["G"] = meter.screened(u)
            out["F"] = 1e30 if f is None else f

    starts = np.array([meter.start() for _ in range(_POPULATION)])
    problem = Metered(n_var=starts.shape[1], n_obj=1, n_ieq_constr=len(meter.constraints(starts[0])), xl=0.0, xu=1.0)
    minimize(problem, PSO(pop_size=_POPULATION, sampling=starts), ("n_gen", 10_000), seed=meter.seed)


def optuna_tpe(meter: Meter) -> None:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        f, g = meter.screened(np.array([trial.suggest_float(str(axis), 0, 1) for axis in range(len(meter.gaps))]))
        trial.set_user_attr("g", g.tolist())
        return 1e30 if f is None else f

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=meter.seed, constraints_func=lambda trial: trial.user_attrs["g"])
    study = optuna.create_study(sampler=sampler)
    for _ in range(10):  # its random start
        study.enqueue_trial({str(axis): u for axis, u in enumerate(meter.start().tolist())})
    study.optimize(objective, n_trials=2 * meter.budget)  # a trial's cost grows with their number
    meter.end()


def nomad(meter: Meter) -> None:
    """Cheap constraints are an extreme barrier, free to run into; simulated ones a progressive one."""
    import PyNomad

    scale = np.where(meter.gaps, meter.gaps, 1.0)

    def blackbox(point: object) -> int:
        f, g = meter.screened(np.array([point.get_coord(axis) for axis in range(len(scale))]) / scale)
        point.setBBO(" ".join(map(str, [1e30 if f is None else f, *g.tolist()])).encode())
        return 1

    start = meter.start()
    outputs = ("EB " if meter.cheap else "PB ") * len(meter.constraints(start))
    kinds = " ".join("I" if gaps else "R" for gaps in meter.gaps)
    parameters = [f"BB_OUTPUT_TYPE OBJ {outputs}", f"BB_INPUT_TYPE ({kinds})", "DISPLAY_DEGREE 0", f"SEED {meter.seed}"]
    first = np.where(meter.gaps, np.rint(start * scale), start)
    PyNomad.optimize(blackbox, first.tolist(), [0.0] * len(scale), scale.tolist(), parameters)


PEERS: dict[str, Callable[[Meter], None]] = {
    "SLSQP": partial(relax_and_round, "SLSQP"),
    "COBYQA": partial(relax_and_round, "COBYQA"),
    "NOMAD": nomad,
    "differential evolution": differential_evolution,
    "pymoo PSO": pymoo_pso,
    "Optuna TPE": optuna_tpe,
}
