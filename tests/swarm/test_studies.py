"""Parameter studies."""

import pytest
from support import bowl, cli, inline, invoke, plane, shell, write

import swarmdist as sd


def test_a_grid_has_every_allowed_combination_however_many():
    variables = {"a": sd.Real(1, 100, log=True), "n": sd.Integer(1, 2), "k": sd.Categorical(range(40))}
    result = inline(
        sd.Problem(variables=variables, simulator=len, constraints=["a * n < 150"]), algorithm="grid:levels=3"
    )
    assert (result.stop, result.counts.ok, result.counts.rejected) == ("exhausted", 200, 40)
    assert {round(simulation.x["a"], 9) for simulation in result.simulations} == {1, 10, 100}


@pytest.mark.parametrize("algorithm", ["sobol", "grid:levels=4"])
def test_a_study_goes_on_where_it_stopped(algorithm):
    inline(plane(), 7, algorithm=algorithm, run_dir="run")
    parts, whole = inline(plane(), 16, algorithm=algorithm, run_dir="run"), inline(plane(), 16, algorithm=algorithm)
    assert [s.x for s in parts.simulations] == [s.x for s in whole.simulations]
    assert len({(int(min(s.x["a"], 1.9) + 2), int(min(s.x["b"], 1.9) + 2)) for s in whole.simulations}) == 16


@pytest.mark.parametrize("simulator", [lambda x: {"lift": bowl(x)}, shell("echo lift = $1", outputs={"lift": {}})])
def test_it_needs_no_objective_and_an_optimisation_reuses_it(simulator):
    survey = inline(plane(simulator, constraints=["lift <= 1.5"]), 8, algorithm="sobol", run_dir="survey")
    assert (survey.counts.ok, survey.best, survey.stop) == (8, None, "budget")
    assert f"{sum(s.outputs['lift'] <= 1.5 for s in survey.simulations)} of 8 are feasible" in str(sd.load("survey"))
    assert inline(plane(simulator, minimize="lift"), 1, warm_start="survey").counts.reused == 8
    with pytest.raises(sd.InputError, match="objective"):
        inline(plane(simulator, constraints=["lift <= 1.5"]), 9, run_dir="survey")


@pytest.mark.slow
def test_on_ray_from_the_command_line():
    text = """
        variables.a = { low = 0, high = 1 }
        simulator = { command = ["echo", "lift = {{ a }}"], outputs.lift = {} }
    """
    done = cli("run", write("study.toml", text), "--algorithm", "grid:levels=5", "--workers", 2, "--run-dir", "run")
    assert done.returncode == 0
    assert sorted(sd.load("run").to_dataframe()["lift"]) == [0, 0.25, 0.5, 0.75, 1]
    assert invoke("report", "run").returncode == 0
    assert invoke("check", "study.toml").returncode == 0
