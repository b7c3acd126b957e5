"""The swarm: its moves, and the basins and levels that it finds."""

import runpy

import numpy as np
import pytest
from support import ROOT, cube, inline

import swarmdist as sd

JOBS = runpy.run_path(str(ROOT / "benchmarks/rugged_jobs.py"))["JOBS"]


def changes_by_the_swarm(result, name):
    """For each of its designs, how many values differ from those of the nearest earlier design."""
    designs = np.array([simulation.x[name] for simulation in result.simulations])
    return [
        (np.abs(designs[:index] - designs[index]) > 1e-6).sum(axis=1).min()
        for index, simulation in enumerate(result.simulations)
        if simulation.proposer == "swarm"
    ]


def test_under_a_fixed_sum_one_other_variable_pays():
    result = inline(JOBS["tariffs"]().problem, 40, algorithm="guided:without=descent")
    assert all(sum(simulation.x["amount"]) == pytest.approx(400, abs=0.05) for simulation in result.simulations)
    assert np.quantile(changes_by_the_swarm(result, "amount"), 0.25) == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_is_met_only_on_a_bound_asks_for_no_margin(seed):
    def simulate(z):
        return {"value": 1 + z.sum(), "made": np.log1p(3 * z).sum(), "unbuilt": z[2:]}

    problem = cube(5, simulate, constraints=["made >= 1.5", "unbuilt <= 0"])
    best = 1 + 2 * np.expm1(0.75) / 3
    assert inline(problem, 30, seed=seed, target=1.01 * best).stop == "target"


def test_other_levels_get_a_descent_before_they_are_judged():
    def simulate(x):
        """Each level is best at other reals, and is worse than the last at that one's."""
        return 5 - x["level"] + 60 * ((x["a"] - 0.3 * x["level"]) ** 2 + (x["b"] - 1 + 0.3 * x["level"]) ** 2)

    variables = {"level": sd.Integer(0, 3, start=0), "a": sd.Real(0, 1, start=0), "b": sd.Real(0, 1, start=1)}
    assert inline(sd.Problem(variables=variables, simulator=simulate), 90, target=2.02).stop == "target"


def test_a_descent_that_creeps_along_a_broken_limit_gives_way():
    def simulate(z):
        """Towards the origin the violation falls ever more slowly, and never ends."""
        return {"value": z.sum(), "g": min(1 + (z**4).sum(), 30 * ((z - 0.85) ** 2).sum() - 0.3)}

    result = inline(cube(2, simulate, constraints="g <= 0"), 70, warm_start={"x0": 0.3, "x1": 0.3}, target=2)
    assert result.best


def test_among_very_many_variables_the_first_designs_change_one_each():
    problem = sd.Problem(variables={"t": sd.Real(1, 9, size=300, start=5)}, simulator=lambda x: x["t"].sum())
    designs = np.array([simulation.x["t"] for simulation in inline(problem, 6, confirm=False).simulations])
    assert (np.abs(np.diff(designs, axis=0)) > 1e-9).sum(axis=1).max() <= 2
    assert (np.ptp(designs, axis=0) > 1e-9).sum() == 5


@pytest.mark.quality
@pytest.mark.parametrize(
    ("name", "bar"),
    [
        pytest.param("flow_shop", 0.053, marks=pytest.mark.xfail(reason="the median is 5.5%")),
        pytest.param("thinned_array", 0.065, marks=pytest.mark.xfail(reason="the median is 7.6%")),
        ("routes", 0.01),
    ],
)
def test_the_median_gap_on_a_rugged_job(name, bar):
    job = JOBS[name]()
    assert np.median([job.gap(inline(job.problem, 300, seed=seed).best.objective) for seed in range(5)]) < bar
