"""`guided` on simulators that return codes, flags and jumps, or have valleys or many variables."""

import math

import numpy as np
import pytest
from support import bowl, cube, inline, plane, shell

import swarmdist as sd
from swarmdist.swarm.models import Modeller

slow = pytest.mark.slow


def at(problem, value):
    return dict.fromkeys(problem.variables, value)


@pytest.mark.parametrize("workers", [1, 6])
def test_a_simulator_that_works_only_near_the_start(workers):
    problem = cube(8, lambda z: 1 + sum((z - 0.6) ** 2) if all(abs(z - 0.6) < 0.2) else None)
    result = inline(problem, 200, warm_start=at(problem, 0.5), target=1.005, backend="virtual", workers=workers)
    assert result.stop == "target"


def breaking_down(code):
    return lambda x: bowl(x) if x["a"] < 0.8 else code


@pytest.mark.parametrize("code", [1e20, 1e10, 9.999e29, np.finfo(float).max])
def test_an_undeclared_code_is_kept_out_of_the_models_and_named(code):
    result = inline(plane(breaking_down(code)), 80, target=1.045)
    assert result.stop == "target"
    assert f'accept = ["value = {code:g}"]' in result.warnings[0]


def test_a_simulator_that_gives_only_a_code_draws_a_warning():
    assert "looks like a code" in inline(plane(lambda x: 1e20), 5).warnings[0]


def test_a_plateau_that_the_search_leaves_out_is_named():
    result = inline(plane(lambda x: bowl(x) if x["a"] < 0.8 else 5432.1), 30)
    assert "taken as failed, since it has value = 5432.1" in result.warnings[0]


def test_real_values_of_that_size_are_optimised():
    variables = {"doping": sd.Real(1e15, 1e21, log=True), "depth": sd.Real(0, 1)}
    problem = sd.Problem(variables=variables, simulator=lambda x: x["doping"] * (1 - x["depth"]), maximize="value")
    result = inline(problem, 25)
    assert (result.best.objective, result.warnings) == (pytest.approx(1e21), [])


@pytest.mark.parametrize(("code", "declared"), [(-999, -999), (np.float32(1e20), [5, 1e20]), ([0, -999], -999)])
def test_a_declared_value_is_a_failure(code, declared):
    result = inline(plane(sd.Function(breaking_down(code), failure_values=declared)), 15, algorithm="sf")
    assert [s.status == "failed" for s in result.simulations] == [s.x["a"] >= 0.8 for s in result.simulations]
    assert "stands for a failure" in next(s.cause for s in result.simulations if s.cause)


def test_a_value_that_is_declared_later_leaves_the_best():
    simulate = breaking_down(-999)
    first = inline(plane(sd.Function(simulate, accept="value = -999")), 15, algorithm="sf", run_dir="run")
    assert first.best.objective == -999
    declared = plane(sd.Function(simulate, failure_values=-999))
    second = inline(declared, 1, warm_start="run")
    assert second.counts.reused == sum(simulation.objective > 0 for simulation in first.simulations) < 15
    assert second.best.objective >= 1
    assert inline(declared, 15, run_dir="run").best.objective >= 1


@pytest.mark.parametrize("answer", ["1e+20 1e+20", "1 inf"])
def test_a_nomad_blackbox_may_decline_many_designs_before_its_first_result(answer):
    script = f"if [ {{{{ attempt }}}} -le 20 ]; then echo {answer}; else echo 1 -1; fi"
    command = sd.Command(["sh", "-c", script], protocol="nomad", responses=["value", "g"])
    counts = inline(plane(command, constraints=["g <= 0"]), 22).counts
    assert (counts.failed, counts.ok) == (20, 2)
    assert inline(plane(shell("exit 1")), 22).counts.failed == 12


@slow
@pytest.mark.parametrize(
    ("flag", "rule"),
    [(lambda bad, z: not bad, "g >= 1"), (lambda bad, z: 7 * bad, "g == 0"), (lambda bad, z: bad * sum(z), "g <= 0")],
)
def test_an_optimum_on_the_edge_of_a_flag(flag, rule):
    problem = cube(4, lambda z: {"value": 1 + sum((z - 0.8) ** 2), "g": flag(sum(z) > 2, z)}, constraints=[rule])
    assert inline(problem, 100, warm_start=at(problem, 0.2), target=1.36 * 1.01).stop == "target"


def test_it_explores_while_every_design_breaks_a_flag():
    problem = cube(6, lambda z: {"value": sum(z), "g": any(abs(z[:2] - 0.6) > 0.08)}, constraints=["g <= 0"])
    assert inline(problem, 120, target=6).stop == "target"


def test_the_search_for_a_design_that_passes_keeps_to_where_the_simulator_works():
    problem = cube(5, lambda z: {"value": sum(z), "g": 1} if max(z[:2]) < 0.4 else None, constraints=["g <= 0"])
    assert inline(problem, 120).counts.ok > 2 * 0.16 * 120


@slow
def test_a_bowl_with_jumps():
    problem = cube(5, lambda z: 1 + sum((z - 0.3) ** 2) + 0.1 * (math.sin(1e4 * sum(z * z)) > 0.3))
    assert np.median([inline(problem, 80, seed=seed, target=1.005).best.objective for seed in range(3)]) < 1.005


@slow
def test_a_narrow_valley_across_the_axes():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    problem = cube(5, lambda z: np.logspace(0, 5, 5) @ np.expm1(turn @ (z - 0.4)) ** 2)
    assert inline(problem, 300, target=1e-6).stop == "target"


@slow
@pytest.mark.parametrize(("workers", "cheap"), [(1, False), (4, True)])
@pytest.mark.quality
def test_sixty_variables_under_thirty_limits_from_an_infeasible_start(workers, cheap):
    names = [f"x{index}" for index in range(60)]
    problem = cube(
        60,
        lambda z: {"value": sum(z), "g": 1 / (0.2 + z[::2]) + 1 / (0.2 + z[1::2])},
        minimize="+".join(names) if cheap else "value",
        constraints=["g <= 2.5"],
    )
    options = {"backend": "virtual", "workers": workers, "target": 36 * 1.02}
    assert inline(problem, 600, warm_start=at(problem, 0.4), **options).stop == "target"


def test_rows_that_few_variables_act_on_pass_for_flags_only_until_those_have_moved_again(monkeypatch):
    patchy, edge = [], Modeller.edge

    def watched(modeller, centre):
        found = edge(modeller, centre)
        patchy.append(modeller.patchy)
        return found

    monkeypatch.setattr(Modeller, "edge", watched)
    problem = cube(8, lambda z: {"value": sum(z), "g": 0.98 - z}, constraints=["g <= 0"])
    result = inline(problem, 40, warm_start=at(problem, 1), target=8 * 0.98 * 1.001)
    assert (patchy[0], patchy[-1], result.stop) == (True, False, "target")


@slow
def test_many_sizes_whose_optimum_is_at_no_corner():
    """A stepped cantilever under a limit on its tip's deflection."""
    shares = np.diff(np.linspace(0.2, 1, 53) ** 3)
    problem = sd.Problem(
        variables={"depth": sd.Real(0.2, 4, size=52)},
        simulator=lambda x: {"value": x["depth"].sum(), "tip": shares @ x["depth"] ** -3},
        constraints="tip <= 1",
    )
    best = (shares**0.25).sum() ** (4 / 3)
    assert inline(problem, 250, warm_start={"depth": [2.0] * 52}, target=1.01 * best).stop == "target"


@slow
@pytest.mark.parametrize(("low", "high"), [(1e-6, 5), (0.05, 50)])
@pytest.mark.quality
def test_many_sizes_that_may_all_but_vanish(low, high):
    loads = np.linspace(0.1, 2, 60).reshape(20, 3) ** 3
    problem = sd.Problem(
        variables={"size": sd.Real(low, high, size=60)},
        simulator=lambda x: {"value": x["size"].sum(), "g": (loads / x["size"].reshape(20, 3) ** 3).mean(axis=1) - 1},
        constraints="g <= 0",
    )
    best = 3 * ((loads**0.25).mean(axis=1) ** (4 / 3)).sum()
    assert inline(problem, 250, seed=1, warm_start={"size": [0.6 * high] * 60}, target=1.1 * best).stop == "target"


@slow
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_cheap_limit_that_is_flat_on_the_bounds(seed):
    """Once two factors of a product are 0, no slope leads back to it."""
    prices = np.logspace(0, 3, 12)
    problem = sd.Problem(
        variables={"x": sd.Real(0, 1, size=12)},
        simulator=lambda x: prices @ x["x"],
        constraints=[lambda x: 1 - np.prod(x["x"] / 0.02)],
    )
    best = 12 * 0.02 * prices.prod() ** (1 / 12)
    assert inline(problem, 72, seed=seed, target=1.001 * best).stop == "target"
