"""A costly stage runs only if the cheap one has passed."""

from pathlib import Path

import numpy as np
import pytest
from support import confirming, inline, invoke, write

import swarmdist as sd

BEST = 12.648


def solve(x, always=False):
    t = np.array(x["t"])
    stress = sum(x.get("load", 1) * np.array([4, 3, 2, 1]) / t**2)
    if stress > 2 and not always:
        return {"stress": stress}
    return {"stress": stress, "drag": t @ [1, 1.5, 2, 1.2] + 0.1 * t[0] * t[1], "lift": [t.sum(), t[0]]}


def wing(simulator=solve, tolerance=None, **stated):
    stated = {"minimize": "drag", "constraints": ["stress <= 2"]} | stated
    return sd.Problem(variables={"t": sd.Real(0.5, 4, size=4, tolerance=tolerance)}, simulator=simulator, **stated)


def lacking(result):
    return [each for each in result.simulations if each.status == "ok" and "drag" not in each.outputs]


@pytest.mark.parametrize("workers", [1, 4])
def test_the_stress_of_a_design_that_skips_its_flow_guides_the_search(workers):
    result = confirming(wing(), 40, backend="virtual", workers=workers)
    assert result.best.objective == pytest.approx(BEST, rel=0.01)
    assert (result.counts.failed, result.warnings, result.confirmed) == (0, [], True)
    assert lacking(result)
    assert all(not each.feasible and each.objective is None and each.violation > 0 for each in lacking(result))


def test_such_a_run_is_continued_explained_exported_and_built_on():
    problem = wing(constraints=["stress <= 2", "lift[1] >= 1"])
    assert lacking(confirming(problem, 6, seed=1, run_dir="run"))
    result = confirming(problem, 40, seed=1, run_dir="run")
    assert result.best.objective == pytest.approx(BEST, rel=0.01)
    for command in (["explain"], ["report"], ["export", "--output", "all.csv"], ["predict", "t=2,2,2,2"]):
        done = invoke(command[0], "run", *command[1:])
        assert done.returncode == 0, done.stderr
    for source in ("run", "all.csv"):
        again = inline(problem, 1, warm_start=source)
        assert len(lacking(again)) >= len(lacking(result))
    with pytest.raises(sd.InputError, match="changes the result"):
        inline(wing(constraints=["stress <= 50", "lift[1] >= 1"]), 41, run_dir="run", accept_changes=True)


@pytest.mark.parametrize(
    ("stated", "options"),
    [
        ({"cases": {"light": {"load": 0.8}, "heavy": {"load": 1.0}}, "minimize": "max(drag)"}, {}),
        ({"cases": {"light": {"load": 0.8}, "heavy": {"load": 1.0}}, "minimize": "max(drag)"}, {"all_cases": True}),
        ({"tolerance": "0.1%"}, {}),
        ({"simulator": sd.Function(solve, noisy=True)}, {}),
        ({"simulator": sd.Function(solve, require="drag > 0")}, {}),
        ({"minimize": ["drag", "stress"]}, {}),
        ({}, {"algorithm": "sf"}),
    ],
)
def test_stages_go_with_all_else(stated, options):
    result = confirming(wing(**stated), 70, run_dir="run", **options)
    assert (result.counts.failed, result.warnings, bool(lacking(result))) == (0, [], True)
    assert solve(result.best.x)["stress"] <= 2
    assert min(member.objective for member in result.front) <= BEST * (1.3 if options.get("algorithm") else 1.05)
    assert invoke("report", "run").returncode == 0


@pytest.mark.parametrize(("drag", "status"), [({}, "ok"), ({"drag": None}, "ok"), ({"drag": np.nan}, "failed")])
def test_an_output_that_is_not_finite_is_no_skipped_stage(drag, status):
    assert inline(wing(lambda x: {"stress": 3, **drag}), 1).simulations[0].status == status


def test_an_output_that_never_comes_stops_the_run():
    result = inline(wing(lambda x: {"stress": solve(x)["stress"]}), 200)
    assert (result.stop, result.best, result.counts.failed) == ("failing", None, 12)


STUDY = """
    minimize = "drag"
    constraints = ["skewness <= 0.9"]
    [variables]
    a = { low = 0, high = 2, start = 1.5 }
    [simulator]
    steps = [
        { command = ["sh", "-c", "echo skewness = {{ a }}"], continue_if = "skewness <= LIMIT" },
        ["sh", "-c", "echo {{ a }} >> ../../../solved; sleep 0.1; echo drag = {{ 2 - a }}"],
    ]
    outputs = { skewness = {}, drag = {} }
    """


def test_continue_if_skips_the_later_steps():
    write("study.toml", STUDY.replace("LIMIT", "0.9"))
    shown = invoke("check", "study.toml")
    assert (shown.returncode, "it has no drag: the steps after sh were skipped" in shown.stdout) == (0, True)
    result = inline(sd.load_study("study.toml").problem, 10, run_dir="run")
    assert result.best.objective == pytest.approx(1.1, abs=0.01)
    assert max(map(float, Path("solved").read_text().split())) <= 0.9
    assert (result.simulations[0].outputs, result.counts.ok) == ({"skewness": 1.5}, 10)
    assert "That saved about" in " ".join(str(result).split())


def test_a_skipped_design_that_breaks_no_constraint_has_failed():
    write("study.toml", STUDY.replace("LIMIT", "0.5").replace("1.5", "0.7"))
    failure = inline(sd.load_study("study.toml").problem, 1).simulations[0]
    assert (failure.status, "it does not meet skewness <= 0.5" in failure.cause) == ("failed", True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("skewness <= LIMIT", "skewnes <= 1", "Did you mean 'skewness'"),
        ("skewness <= LIMIT", "a <= 1", "no condition on an output"),
    ],
)
def test_a_condition_that_cannot_work_is_refused(old, new, message):
    write("study.toml", STUDY.replace(old, new))
    done = invoke("check", "study.toml")
    assert (done.returncode, "study.toml:" in done.stderr, message in done.stderr) == (2, True, True)
