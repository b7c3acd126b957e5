"""The peers, with their own default settings but for those given here.

Each is restarted from a new design for as long as the meter allows.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize
from unit_box import Array, UnitBox

_BACK_OFF = 1e-6  # of a constraint's size at the start: these methods converge on a limit from outside
_POPULATION = 25
_EGOBOX_SIMULATIONS, _EGOBOX_BACK_OFF = 100, 1e-4  # its models err by more than a gradient method's


def _local(box: UnitBox, start: Array, free: Array, method: str) -> Array:
    def whole(part: Array) -> Array:
        u = start.copy()
        u[free] = np.clip(part, 0, 1)
        return u

    size, sizes = abs(box.objective(start)) or 1.0, np.maximum(np.abs(box.constraints(start)), 1.0)
    limits = optimize.NonlinearConstraint(lambda part: box.constraints(whole(part)) / sizes, -np.inf, -_BACK_OFF)
    # Left alone, COBYQA can crawl for thousands of simulations where a restart does better.
    cobyqa = {"initial_tr_radius": 0.25, "maxfev": 20 * (int(free.sum()) + 1)}
    options = cobyqa if method == "COBYQA" else {"ftol": 1e-8}
    bounds = [(0, 1)] * int(free.sum())
    found = optimize.minimize(
        lambda part: box.objective(whole(part)) / size,
        start[free],
        method=method,
        bounds=bounds,
        constraints=limits if len(sizes) else (),
        options=options,
    )
    return whole(found.x)


def relax_and_round(method: str, box: UnitBox) -> None:
    """Solve with discrete variables relaxed, then solve the reals again at each rounding, upward first."""
    relaxed = _local(box, box.start(), box.gaps >= 0, method)
    stepped = box.gaps > 0
    levels = relaxed[stepped] * box.gaps[stepped]
    choices = [sorted({np.floor(level + 1e-6), np.ceil(level - 1e-6)}, reverse=True) for level in levels]
    for rounding in itertools.product(*choices) if stepped.any() else ():
        relaxed[stepped] = rounding / box.gaps[stepped]
        _local(box, relaxed, ~stepped, method)


def differential_evolution(box: UnitBox) -> None:
    """It asks for the objective of feasible designs only."""
    limits = optimize.NonlinearConstraint(lambda u: box.constraints(box.snap(u)), -np.inf, 0)
    optimize.differential_evolution(
        lambda u: box.objective(box.snap(u)),
        [(0, 1)] * len(box.gaps),
        constraints=limits,
        init=np.array([box.start() for _ in range(_POPULATION)]),
        rng=box.seed,
        tol=0,
        polish=False,
    )


def pymoo_pso(box: UnitBox) -> None:
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Metered(ElementwiseProblem):
        def _evaluate(self, u: Array, out: dict[str, object], *args: object, **kwargs: object) -> None:
            f, out["G"] = box.screened(u)
            out["F"] = 1e30 if f is None else f

    starts = np.array([box.start() for _ in range(_POPULATION)])
    problem = Metered(n_var=starts.shape[1], n_obj=1, n_ieq_constr=len(box.constraints(starts[0])), xl=0.0, xu=1.0)
    minimize(problem, PSO(pop_size=_POPULATION, sampling=starts), ("n_gen", 10_000), seed=box.seed)


def optuna_tpe(box: UnitBox) -> None:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        f, g = box.screened(np.array([trial.suggest_float(str(axis), 0, 1) for axis in range(len(box.gaps))]))
        trial.set_user_attr("g", g.tolist())
        return 1e30 if f is None else f

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=box.seed, constraints_func=lambda trial: trial.user_attrs["g"])
    study = optuna.create_study(sampler=sampler)
    for _ in range(10):  # its random start
        study.enqueue_trial({str(axis): u for axis, u in enumerate(box.start().tolist())})
    study.optimize(objective, n_trials=2 * box.meter.budget)  # a trial's cost grows with their number
    box.meter.end()


def nomad(box: UnitBox) -> None:
    """Cheap constraints are an extreme barrier, free to run into; simulated ones a progressive one."""
    import PyNomad

    scale = np.where(box.gaps, box.gaps, 1.0)

    def blackbox(point: object) -> int:
        f, g = box.screened(np.array([point.get_coord(axis) for axis in range(len(scale))]) / scale)
        point.setBBO(" ".join(map(str, [1e30 if f is None else f, *g.tolist()])).encode())
        return 1

    start = box.start()
    outputs = ("EB " if box.cheap else "PB ") * len(box.constraints(start))
    kinds = " ".join("I" if gaps else "R" for gaps in box.gaps)
    parameters = [f"BB_OUTPUT_TYPE OBJ {outputs}", f"BB_INPUT_TYPE ({kinds})", "DISPLAY_DEGREE 0", f"SEED {box.seed}"]
    first = np.where(box.gaps, np.rint(start * scale), start)
    PyNomad.optimize(blackbox, first.tolist(), [0.0] * len(scale), scale.tolist(), parameters)


def egobox(box: UnitBox) -> None:
    """Bayesian optimisation from one more design than there are variables. Rows are scaled by their typical sizes."""
    import egobox as egx

    sizes = box.typical_rows() + _BACK_OFF

    def rows(u: Array) -> Array:
        return box.constraints(u) / sizes + _EGOBOX_BACK_OFF

    def simulate(designs: Array) -> Array:
        return np.array([[box.objective(u), *(() if box.cheap else rows(u))] for u in box.snap(designs.clip(0, 1))])

    cheap = [lambda u, _, row=row: float(rows(box.snap(u))[row]) for row in range(len(sizes) * box.cheap)]
    limits = [egx.CstrSpec.leq(0.0, tol=_BACK_OFF)] * (len(sizes) - len(cheap))
    seed = box.seed + len(box.meter.values)  # another for each restart
    solver = egx.Egor([[0.0, 1.0]] * len(box.gaps), cstr_specs=limits or None, n_doe=len(box.gaps) + 1, seed=seed)
    solver.minimize(simulate, cheap, max_iters=_EGOBOX_SIMULATIONS - len(box.meter.values))
    if len(box.meter.values) >= _EGOBOX_SIMULATIONS:  # a proposal's cost grows with their number
        box.meter.end()


PEERS: dict[str, Callable[[UnitBox], None]] = {
    "SLSQP": partial(relax_and_round, "SLSQP"),
    "COBYQA": partial(relax_and_round, "COBYQA"),
    "Egobox": egobox,
    "NOMAD": nomad,
    "differential evolution": differential_evolution,
    "pymoo PSO": pymoo_pso,
    "Optuna TPE": optuna_tpe,
}
