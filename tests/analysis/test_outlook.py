"""What a result says of its search: whether it has converged, what else it found, and how to go on."""

import shlex

import numpy as np
import pytest
from support import bowl, cube, inline, invoke, invoke_json, plane

import swarmdist as sd
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import Outcome

OPTIMA = np.array([(3, 2), (-2.805, 3.131), (3.584, -1.848), (-3.779, -3.283)])


def four_optima(x):
    return 10 + (x["a"] ** 2 + x["b"] - 11) ** 2 + (x["a"] + x["b"] ** 2 - 7) ** 2


def test_other_optima_are_named_once_each():
    problem = sd.Problem(variables={"a": sd.Real(-5, 5), "b": sd.Real(-5, 5)}, simulator=four_optima)
    result = inline(problem, 120, run_dir="run")
    designs = np.array([list(found.x.values()) for found in (result.best, *result.alternatives)])
    distances = np.linalg.norm(designs[:, None] - OPTIMA, axis=2)
    assert len(set(distances.argmin(axis=1))) == len(designs) >= 3
    assert distances.min(axis=1).max() < 0.1
    assert f"It has tried {len(designs) - 1} other basins" in str(result)
    assert f"(simulation {result.alternatives[0].id})" in str(result)
    assert "Alternatives" in result.report().read_text()
    assert [found["id"] for found in result.to_dict()["alternatives"]] == [found.id for found in result.alternatives]


@pytest.mark.parametrize(
    "problem", [plane(), sd.benchmarks.get("welded-beam").build("simulated")], ids=["bowl", "beam"]
)
def test_one_optimum_has_no_alternatives(problem):
    assert inline(problem, 60).alternatives == []


def test_each_choice_of_levels_has_one_alternative():
    costs = {"steel": 1, "alloy": 2, "wood": 3}
    variables = {"material": sd.Categorical(list(costs)), "t": sd.Real(0, 1)}
    result = inline(sd.Problem(variables=variables, simulator=lambda x: costs[x["material"]] + (x["t"] - 0.4) ** 2), 30)
    assert [found.x["material"] for found in result.alternatives] == ["alloy", "wood"]


def test_a_run_is_still_improving_and_then_has_converged():
    problem = sd.benchmarks.get("welded-beam").build("simulated")
    early = inline(problem, 13, run_dir="run")
    assert (early.converged, "still improving" in str(early)) == (False, True)
    late = inline(problem, 45, run_dir="run")
    assert (late.converged, "It has converged" in late.report().read_text()) == (True, True)
    assert late.best.objective == pytest.approx(1.724852, rel=1e-3)


def test_a_search_that_follows_no_slopes_cannot_tell():
    assert inline(plane(lambda x: max(bowl(x), 3)), 60, algorithm="random").converged is None


def test_the_command_to_go_on_does():
    first = invoke("run", "spring", "--budget=6", "--backend", "inline", "--run-dir", "a run").stdout
    command = next(line for line in first.splitlines() if line.startswith("To go on")).split("swarmdist", 1)[1]
    assert invoke_json(*shlex.split(command))["counts"]["started"] == 12
    assert "--run-dir &#39;a run&#39; --budget 24" in sd.load("a run").report().read_text()


def test_a_long_stretch_without_a_feasible_design_is_said():
    problem = plane(lambda x: {"value": bowl(x), "g": x["a"]}, constraints="g <= 0")
    designs = [{"a": -1, "b": 0}, *({"a": 1 + step / 30, "b": 0} for step in range(25))]
    result = inline(problem, 26, warm_start=designs, algorithm="random", confirm=False)
    assert "None of the last 25 simulations gave a feasible design." in str(result)


def quartic(z):
    return 5 + np.sum((z - 0.3) ** 4)


@pytest.mark.parametrize("min_gain", ["0.01%", 5e-4, "5e-4"])
def test_a_smaller_gain_does_not_reset_stagnation(min_gain):
    result = inline(cube(3, quartic), 200, stagnation=10, min_gain=min_gain, confirm=False)
    objectives = np.minimum.accumulate([simulation.objective for simulation in result.simulations])
    assert result.stop == "stagnation"
    assert objectives[-11] - objectives[-1] < 5e-4 < objectives[-12] - objectives[-2]


def test_min_gain_alone_stops_a_run_that_has_converged():
    result = inline(cube(3, quartic), 200, min_gain="0.01%")
    assert (result.stop, result.converged) == ("stagnation", True)
    assert result.best.objective == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize("min_gain", [0, "-1%", "some", True, float("nan")])
def test_a_bad_min_gain_is_refused(min_gain):
    with pytest.raises(sd.InputError, match="min_gain"):
        inline(plane(), 5, min_gain=min_gain)


def with_timeouts(monkeypatch, times_out):
    """A run on a bowl whose lowest point is at 0.8, and whose simulations time out at once where they are to."""

    def attempt(self, task, workplace):
        z = np.array(list(task.x.values()))
        if times_out(z):
            return Outcome("timed_out", cause="no result after 1 s")
        return outcome_of({"value": 1 + np.sum((z - 0.8) ** 2)})

    monkeypatch.setattr("swarmdist.adapters.functions.function.FunctionSimulator.simulate", attempt)
    return inline(cube(2, sum), 45)


@pytest.mark.parametrize("times_out", [lambda z: z[0] > 0.6, lambda z: z[0] * z[1] > 0.4], ids=["straight", "curved"])
def test_a_best_design_that_the_timeout_decides_is_warned_of(monkeypatch, times_out):
    assert "the timeout may decide this design" in with_timeouts(monkeypatch, times_out).warnings[0]


@pytest.mark.parametrize("times_out", [lambda z: z[0] < 0.4, lambda z: z[0] * 1e9 % 1 < 0.25], ids=["far", "random"])
def test_other_timeouts_are_not(monkeypatch, times_out):
    result = with_timeouts(monkeypatch, times_out)
    assert (result.counts.timed_out > 0, result.warnings) == (True, [])
