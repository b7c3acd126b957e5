"""What `guided` must cope with. The budgets are generous; benchmarks/guided.py has the figures."""

import math
import zlib

import numpy as np
import pytest
from support import bowl, inline, plane, scattered
from threadpoolctl import threadpool_info, threadpool_limits

import swarmdist as sd
from swarmdist.coordinator.pacing import Pacing
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import CAPACITY


def box(size, low, high):
    return {f"x{i}": sd.Real(low, high) for i in range(size)}


def vector(x):
    return np.array(list(x.values()), dtype=float)


def jitter(x):
    """From -1 to 1: repeatable, yet without any pattern."""
    return zlib.crc32(repr(x).encode()) / 2**31 - 1


def reaches(problem, best, budget, gap=0.01, **options):
    results = [inline(problem, budget, seed=seed, target=best + gap * abs(best), **options) for seed in range(2)]
    return all(result.stop == "target" for result in results)


@pytest.mark.parametrize(
    ("name", "constraints", "gap", "budget"),
    [
        ("welded-beam", "cheap", 1e-4, 25),
        ("pressure-vessel", "cheap", 1e-4, 35),
        ("speed-reducer", "cheap", 1e-4, 30),
        ("spring", "cheap", 1e-4, 40),
        ("welded-beam", "simulated", 0.01, 60),
        ("pressure-vessel", "simulated", 0.01, 70),
        ("spring", "simulated", 0.01, 90),
        ("g06", "cheap", 0.01, 30),  # a thin feasible set
        ("g13", "cheap", 0.01, 200),  # equalities, and local optima
        ("g11", "simulated", 0.01, 60),  # a simulated equality
        ("g08", "cheap", 0.01, 300),
        ("welded-beam-materials", "cheap", 0.01, 200),  # a category and a binary
    ],
)
@pytest.mark.slow
@pytest.mark.quality
def test_benchmarks(name, constraints, gap, budget):
    benchmark = sd.benchmarks.get(name)
    assert reaches(benchmark.build(constraints), benchmark.best_value, budget, gap)


@pytest.mark.slow
def test_eight_in_flight():
    vessel = sd.benchmarks.get("pressure-vessel")
    assert reaches(vessel.problem, vessel.best_value, 70, backend="virtual", workers=8, durations="lognormal:1,0.5")


@pytest.mark.slow
def test_four_digits_and_noise():
    spring = sd.benchmarks.get("spring")

    def simulate(x):
        f, g, _ = spring.values(list(x.values()))
        return {"value": float(f"{f * (1 + 1e-3 * jitter(x)):.4g}"), "ratio": [float(f"{row + 1:.4g}") for row in g]}

    problem = sd.Problem(variables=spring.variables, simulator=simulate, constraints=["max(ratio) <= 1"])
    assert reaches(problem, spring.best_value, 120)


@pytest.mark.slow
def test_an_optimum_on_the_edge_of_a_failing_region():
    problem = sd.Problem(
        variables=box(4, -1, 2), simulator=lambda x: 1 + vector(x) @ vector(x) if sum(x.values()) > 1.5 else None
    )
    assert reaches(problem, 1 + 1.5**2 / 4, 150)


def test_an_objective_that_is_a_maximum():
    t = np.linspace(0, 1, 21)
    fit = lambda x: {"error": np.exp(2 * t) - np.polyval(vector(x), t)}  # noqa: E731
    assert reaches(sd.Problem(variables=box(3, -6, 6), simulator=fit, minimize="max(abs(error))"), 0.1226, 30)


@pytest.mark.slow
def test_a_cheap_objective_never_pays_for_a_design_that_cannot_improve():
    truss = sd.benchmarks.get("truss-10")
    weight = "36 * (a1 + a2 + a3 + a4 + a5 + a6) + 36 * sqrt(2) * (a7 + a8 + a9 + a10)"
    result = inline(
        truss.build("simulated").model_copy(update={"minimize": weight}), 100, target=1.001 * truss.best_value
    )
    best = math.inf
    for simulation in result.simulations:
        assert simulation.objective < best
        best = simulation.objective if simulation.feasible else best
    assert best < 1.01 * truss.best_value


def test_arrays_that_change_length():
    problem = plane(lambda x: {"value": x["a"], "s": [-x["a"]] + [0.0] * (1 + (x["b"] > 0))}, constraints=["s <= 1"])
    assert reaches(problem, -1, 40)


@pytest.mark.slow
def test_a_constraint_without_a_slope():
    inside = lambda x: 0.0 if abs(x["a"] - 1) + abs(x["b"]) < 0.15 else 1.0  # noqa: E731
    assert inline(plane(constraints=[inside]), 10).counts.ok == 10


@pytest.mark.slow
def test_an_equality_of_integers():
    variables = {f"n{i}": sd.Integer(0, 40) for i in range(6)}
    spread = lambda x: 1 + float(np.sum((vector(x) - np.arange(6) - 10) ** 2))  # noqa: E731
    assert reaches(
        sd.Problem(variables=variables, simulator=spread, constraints=[" + ".join(variables) + " == 81"]), 7, 100
    )


@pytest.mark.parametrize("value", [0.0, 1e300])
@pytest.mark.slow
def test_a_flat_objective(value):
    flat = sd.Function(lambda x: value, accept=["constant outputs", "value = 1e+300"])
    assert inline(plane(flat), 40).counts.ok == 40


def test_what_it_remembers_is_bounded():
    optimizer = sd.Optimizer(plane(None), seed=0)
    for a, b in np.random.default_rng(0).uniform(-2, 2, (3 * CAPACITY, 2)).tolist():
        optimizer.tell({"a": a, "b": b}, 1 + a**2 + b**2)
    assert len(optimizer._screen.search.algorithm._state.archive.points) <= CAPACITY
    assert np.abs(vector(optimizer.ask())).max() < 0.01


def test_blas_is_held_to_one_thread_while_it_thinks():
    threads = set()

    def spy(x):
        threads.update(pool["num_threads"] for pool in threadpool_info())
        return -1.0

    sd.Optimizer(plane(constraints=[spy]), 1).ask()
    assert threads == {1}


def test_blas_is_held_to_one_thread_while_it_learns(monkeypatch):
    threads, optimizer = set(), sd.Optimizer(plane(None), seed=0)
    monkeypatch.setattr(
        optimizer._screen.search.algorithm,
        "tell",
        lambda *_: threads.update(p["num_threads"] for p in threadpool_info()),
    )
    x = optimizer.ask()
    with threadpool_limits(2):
        optimizer.tell(x, bowl(x))
    assert threads == {1}


@pytest.mark.parametrize(("workers", "seconds", "hurried"), [(16, 60.0, 0), (16, 0.1, 7), (1, 0.001, 0), (2, 0.001, 0)])
def test_it_hurries_only_when_workers_would_wait(workers, seconds, hurried):
    pace = Pacing()
    pace.simulated(seconds)
    pace.proposed(0.02, waiting=2)
    assert sum(pace.hurry(workers) for _ in range(8)) == hurried


@pytest.mark.parametrize("hurry", [False, True])
def test_hurried_proposals_use_the_last_models(hurry, monkeypatch):
    optimizer, fitted, fit = sd.Optimizer(plane(None), seed=0), [], SearchState.fit
    for a, b in scattered(6, 2):
        optimizer.tell({"a": a, "b": b}, bowl({"a": a, "b": b}))
    flying = [optimizer.ask() for _ in range(12)]
    optimizer._screen.search.algorithm._state.model_round(optimizer._screen.search.algorithm._state.archive.best)
    for x in flying[1:4]:  # the first, a step of the descent, stays in flight
        optimizer.tell(x, bowl(x))
    optimizer._screen.context.hurry = hurry
    monkeypatch.setattr(SearchState, "fit", lambda *arguments: (fitted.append(arguments), fit(*arguments))[1])
    assert all(optimizer.ask() for _ in range(3))
    assert bool(fitted) != hurry
