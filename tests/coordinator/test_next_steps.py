"""After the optimum: another simulator, other bounds and steps, tolerances, and questions."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from support import cli_json, cube, inline, invoke, invoke_json, write

import swarmdist as sd
from swarmdist.report.export import write_export
from swarmdist.report.page import write_report

EDGES = np.linspace(1000, 0, 5)
WEIGHTS = (EDGES[:-1] ** 3 - EDGES[1:] ** 3) / 350
BEST = (WEIGHTS**0.25).sum() ** (4 / 3) / 10 ** (1 / 3)  # the least sum of heights at a tip of 10


def fine(x):
    return {"tip": (WEIGHTS / x["h"] ** 3).sum(), "stress": 300 * EDGES[:-1] / x["h"] ** 2}


def coarse(x):
    return {"tip": 0.9 * fine(x)["tip"], "stress": fine(x)["stress"]}


def beam(simulator=fine, constraints=("tip <= 10", "stress <= 100"), **h):
    variables = {"h": {"low": 10, "high": 140, "size": 4, "start": 120} | h}
    return sd.Problem(variables=variables, simulator=simulator, minimize="sum(h)", constraints=list(constraints))


@pytest.fixture(scope="module")
def coarse_run(tmp_path_factory):
    return inline(beam(coarse), 30, run_dir=tmp_path_factory.mktemp("coarse") / "run")


@pytest.fixture(scope="module")
def fine_run(tmp_path_factory):
    return inline(beam(), 30, run_dir=tmp_path_factory.mktemp("fine") / "run")


@pytest.mark.parametrize("source", ["run", "all.csv", "all.json"])
@pytest.mark.parametrize("workers", [1, 3])
def test_a_coarse_model_guides_and_is_never_counted(source, workers, coarse_run):
    if source == "run":
        source = coarse_run.run_dir
    else:
        write_export(coarse_run.run_dir, Path(source))
    options = {"backend": "virtual", "workers": workers, "target": 1.01 * BEST}
    result = inline(beam(), 5 * workers, warm_start=source, **options)
    assert (result.stop, result.counts.reused, result.warnings) == ("target", 0, [])
    assert result.simulations[0].x == coarse_run.best.x
    assert result.best.outputs["tip"] == fine({"h": np.array(result.best.x["h"])})["tip"]


def test_a_coarse_model_that_misleads_is_dropped():
    inline(beam(lambda x: fine({"h": x["h"][::-1]})), 30, run_dir="run")
    result = inline(beam(), 40, warm_start="run", target=1.01 * BEST)
    assert (result.stop, [s.proposer for s in result.simulations].count("transfer")) == ("target", 0)


def test_a_coarse_field_on_another_mesh():
    def on(count, factor):
        shape = np.random.default_rng(count).uniform(0.3, 1, count)
        return lambda x: {"tip": 0.0, "stress": factor * np.outer(fine(x)["stress"], shape / shape.max()).ravel()}

    inline(beam(on(100, 0.8)), 25, run_dir="run")
    assert inline(beam(on(250, 1.0)), 6, warm_start="run", target=1.01 * np.sqrt(3 * EDGES).sum()).stop == "target"


def test_a_coarse_model_of_a_fit_and_of_cases():
    t = np.linspace(0, 4, 30)

    def fit(bias):
        return sd.Problem(
            variables={"a": sd.Real(0.5, 4), "k": sd.Real(0.1, 3)},
            simulator=lambda a, k: {"y": a * np.exp(-(k + bias) * t)},
            data={"m": 2 * np.exp(-t)},
            minimize="sum((y - m)^2)",
        )

    inline(fit(0.1), 25, run_dir="fit")
    assert inline(fit(0.0), 6, warm_start="fit").best.x == pytest.approx({"a": 2, "k": 1}, rel=0.02)

    def loaded(factor):
        problem = beam(lambda h, load: {"tip": factor * load * fine({"h": h})["tip"]}, ["tip <= 10"])
        return problem.model_copy(update={"cases": {"load": [0.5, 0.7, 1.0, 0.8, 0.6]}})

    inline(loaded(0.9), 50, run_dir="cases")
    assert inline(loaded(1.0), 20, warm_start="cases", target=1.01 * BEST).stop == "target"


def least_sum(low=10, taper=14):
    """The optimum of the beam without steps, by SciPy."""

    def room(h):
        return [10 - fine({"h": h})["tip"], taper * h[3] - h[0]]

    return minimize(sum, np.full(4, 80.0), bounds=[(low, 140)] * 4, constraints={"type": "ineq", "fun": room}).fun


@pytest.mark.parametrize(
    ("changed", "limits"),
    [
        ({"step": 1}, {}),
        ({"low": 50}, {"low": 50}),
        ({"constraints": ["tip <= 10", "h[0] <= 1.4 * h[3]"]}, {"taper": 1.4}),
    ],
)
def test_results_outside_the_study_teach_and_cannot_be_the_best(changed, limits, fine_run):
    result = inline(problem := beam(**changed), 4, warm_start=fine_run.run_dir)
    assert 0.999 < result.best.objective / least_sum(**limits) < 1.01
    assert result.warnings == []
    assert inline(problem, 1, warm_start=result.best.x).warnings == []  # it is a design of that study


def test_a_budget_of_0_judges_the_given_results(fine_run):
    result = inline(beam(constraints=["tip <= 8"]), 0, warm_start=fine_run.run_dir, run_dir="judged")
    assert (result.stop, result.counts.started, result.counts.reused) == ("budget", 0, 30)
    assert result.best.objective == min(s.objective for s in fine_run.simulations if s.outputs["tip"] <= 8)
    with pytest.raises(sd.InputError, match="nothing to judge"):
        inline(beam(), 0)


def parts_of(x, reach):
    return [
        np.array(x["h"]) + reach(np.array(x["h"])) * np.array(signs) for signs in itertools.product((-1, 1), repeat=4)
    ]


def coupled(x):
    """Each row is worst at another corner."""
    return fine(x) | {"kink": x["h"][:-1] / x["h"][1:]}


RULES = ["tip <= 10", "kink <= 1.25", "h[0] - h[3] <= 30"]


@pytest.mark.parametrize(
    ("h", "reach", "options"),
    [
        ({"tolerance": 1}, lambda h: 1, {}),
        ({"tolerance": "2%"}, lambda h: 0.02 * h, {"backend": "virtual", "workers": 4}),
        ({"tolerance": [2, 0, 1, "1%"], "low": 55}, lambda h: np.array([2, 0, 1, 0.01 * h[3]]), {}),
        ({"tolerance": 0.4, "step": 1}, lambda h: 0.4, {}),
        ({"tolerance": 1}, lambda h: 1, {"algorithm": "sf:particles=8"}),
    ],
)
def test_a_design_with_tolerances_holds_at_every_corner(h, reach, options):
    result = inline(beam(coupled, RULES, **h), 40, run_dir="run", **options)
    for part in parts_of(result.best.x, reach):
        outputs = coupled({"h": part})
        assert (
            max(
                outputs["tip"] / 10,
                outputs["kink"].max() / 1.25,
                (part[0] - part[3]) / 30,
                h.get("low", 0) / part.min(),
            )
            <= 1 + 1e-9
        )
    assert result.best.objective == sum(result.best.x["h"]) < (1.1 if "algorithm" not in options else 2) * BEST
    assert all(each.corner and each.status == "ok" and not each.feasible for each in result.best.corners)
    assert (result.warnings, result.counts.started, "no proof" in str(result)) == ([], 40, True)
    assert sd.load("run").to_dict() == result.to_dict()


def test_a_run_with_tolerances_continues_and_is_reported():
    problem = beam(coupled, RULES, tolerance=1)
    assert "no design has passed at its corners" in str(inline(problem, 2, run_dir="run"))
    for budget in (9, 20, 21, 22, 45):
        result = inline(problem, budget, run_dir="run")
    assert len({str(s.x) for s in result.simulations}) == 45
    assert (result.best.objective < 1.06 * BEST, result.margins[0].case) == (True, "h----")
    assert [each["share"] for each in result.explain().scatter] == [0, 0, 0]
    assert "h----" in write_report(Path("run"), None).read_text()
    write_export(Path("run"), Path("all.json"))
    assert json.loads(Path("all.json").read_text())["best"]["corners"][0]["corner"]
    with pytest.raises(sd.InputError, match="not harmless"):
        inline(beam(coupled, RULES, tolerance=2), 46, run_dir="run", accept_changes=True)


def test_a_corner_that_fails_never_passes():
    result = inline(beam(lambda x: fine(x) if x["h"][3] > 50 else None, tolerance=2), 50)
    assert any(s.corner and s.status == "failed" for s in result.simulations)
    assert result.best.x["h"][3] - 2 > 50


@pytest.mark.parametrize("all_cases", [False, True])
def test_tolerances_with_cases(all_cases):
    problem = beam(lambda h, load: {"tip": load * fine({"h": h})["tip"]}, ["tip <= 10"], tolerance=1)
    problem = problem.model_copy(update={"cases": {"load": [0.5, 1.0, 0.8]}})
    result = inline(problem, 90, all_cases=all_cases, target=1.009 * BEST + 4)
    assert 9.7 < fine({"h": np.array(result.best.x["h"]) - 1})["tip"] <= 10
    assert (result.margins[0].case, len(result.best.cases)) == ("load=1.0 at h----", 3)


def test_tolerances_with_a_front_a_field_and_an_optimizer():
    front = inline(beam(tolerance=1).model_copy(update={"minimize": ["sum(h)", "tip"]}), 40).front
    assert len(front) > 3
    assert all(fine({"h": np.array(each.x["h"]) - 1})["tip"] <= 10 and each.corners for each in front)
    shape = np.linspace(0.5, 1, 300)
    optimizer = sd.Optimizer(beam(None, ["max(stress) <= 100"], tolerance=1), 30, seed=0)
    while (x := optimizer.ask()) is not None:
        optimizer.tell(x, {"stress": np.outer(fine(x)["stress"], shape)})
    assert 97 < fine({"h": np.array(optimizer.result.best.x["h"]) - 1})["stress"].max() <= 100


@pytest.mark.parametrize(
    ("h", "told"),
    [
        ({"tolerance": -1}, "expected an amount"),
        ({"tolerance": "2 mm"}, "expected an amount"),
        ({"tolerance": 70}, "leaves no room"),
        ({"tolerance": [1, 2]}, "2 values for 4 elements"),
        ({"tolerance": 1, "type": "integer"}, "takes no 'tolerance'"),
        ({"tolerance": 1, "simulator": sd.Function(fine, noisy=True)}, "one noisy result"),
        (
            {"tolerance": 0.01, "simulator": sd.Command(["echo", "{{ h:.1f }} "], outputs={"tip": {}, "stress": {}})},
            "cannot print its tolerance",
        ),
    ],
)
def test_a_tolerance_that_cannot_work_is_refused(h, told):
    with pytest.raises(sd.InputError, match=told):
        beam(**h)


def test_predictions_come_with_their_errors(fine_run):
    result = fine_run
    h = np.array(result.best.x["h"]) * [1.05, 1, 1, 1]
    prediction = result.predict({"h[0]": h[0]})
    assert (prediction.supported, prediction.objective, prediction.margins[0].met) == (
        True,
        pytest.approx(h.sum()),
        True,
    )
    assert abs(prediction.outputs["tip"] - fine({"h": h})["tip"]) <= 2 * prediction.errors["tip"] < 0.2
    assert prediction.outputs["stress"] == pytest.approx(fine({"h": h})["stress"], rel=0.01)
    assert not result.predict({"h": [12, 400, 12, 400]}).supported
    assert "distinct results" in inline(beam(), 3).predict().note
    with pytest.raises(sd.InputError, match=r"no variable 'hh'. Did you mean 'h'"):
        result.predict({"hh": 1})


def test_predictions_with_cases_noise_and_a_new_category():
    problem = beam(lambda h, load: {"tip": load * fine({"h": h})["tip"]}, ["tip <= 10"])
    result = inline(problem.model_copy(update={"cases": {"load": [0.5, 1.0, 0.8]}}), 40)
    h = np.array(result.best.x["h"]) * 1.02
    assert result.predict({"h": h}).outputs["tip"] == pytest.approx(
        fine({"h": h})["tip"] * np.array([0.5, 1, 0.8]), rel=0.01
    )

    def noisy(x):
        return (x["a"] - 1) ** 2 + np.random.default_rng(sd.current().seed).normal(0, 0.05)

    prediction = inline(
        sd.Problem(variables={"a": sd.Real(0, 2)}, simulator=sd.Function(noisy, noisy=True)), 60
    ).predict({"a": 1.2})
    assert abs(prediction.objective - 0.04) < 3 * prediction.errors["value"] < 0.12
    variables = {"a": sd.Real(0, 2, start=1), "c": sd.Categorical(list("abcdefghijklmnop"))}
    result = inline(sd.Problem(variables=variables, simulator=lambda a, c: a * a), 8)
    assert not result.predict({"c": min(set("abcdefghijklmnop") - {s.x["c"] for s in result.simulations})}).supported


def test_slopes_are_signed_and_scatter_counts_the_parts():
    result = inline(beam(constraints=["10 >= tip", "stress <= 1000", "h[3] >= 0.7 * h[0]"]), 30)
    h, explanation = np.array(result.best.x["h"]), result.explain(tolerances={"h": 0.5})
    slopes = {
        of: [each["slope"] for each in group]
        for of, group in itertools.groupby(explanation.slopes, lambda each: each["of"])
    }
    assert slopes.pop("10 >= tip") == pytest.approx(-3 * WEIGHTS / h**4, abs=0.005)
    assert slopes == {"sum(h)": pytest.approx([1] * 4), "h[3] >= 0.7 * h[0]": pytest.approx([-0.7, 0, 0, 1])}
    assert [each["share"] for each in explanation.scatter] == pytest.approx([0.5, 0, 0.5], abs=0.06)
    assert explanation.scatter[0]["worst"] == pytest.approx(10 - fine({"h": h - 0.5})["tip"], rel=0.05)
    assert 'explain(tolerances={"h": "1%"})' in str(result)


STUDY = """
    minimize = "t"
    constraints = ["stress <= 100"]
    define.load = 600
    variables.t = { low = 1, high = 10, start = 9 }
    [simulator]
    command = ["sh", "-c", "echo stress = $0 | tee out.txt", "{{ load / t }}"]
    outputs.stress = {}
"""


@pytest.mark.slow
def test_the_commands():
    study = write("study.toml", STUDY)
    invoke("run", study, "--backend", "inline", "--budget", 12, "--run-dir", "run")
    assert cli_json("predict", "run", "t=7.5")["outputs"]["stress"] == pytest.approx(80, rel=0.01)
    assert invoke_json("explain", "run", "--tolerance", "t=5%")["scatter"][0]["worst"] == pytest.approx(-5.26, rel=0.03)
    assert "--tolerance: there is no variable 'u'" in invoke("explain", "run", "--tolerance", "u=1").stderr
    invoke("check", study, "--at", "run", "--at", "load=300", "--keep", "files")
    assert float(Path("files/out.txt").read_text().split()[-1]) == pytest.approx(50, rel=0.01)
    assert "something is there already" in invoke("check", study, "--keep", "files").stderr
    assert invoke_json("run", study, "--warm-start", "run", "--budget", 0)["best"]["objective"] == pytest.approx(
        6, rel=0.01
    )


def test_one_model_that_runs_off_does_not_blow_up_the_error_of_a_bounded_field():
    weights = np.random.default_rng(0).standard_normal((6, 500))
    problem = cube(6, lambda z: {"value": sum(z), "y": np.tanh(3 * np.asarray(z) @ weights)}, constraints="y <= 20")
    prediction = inline(problem, 11, algorithm="sobol").predict(dict.fromkeys(problem.variables, 0.7))
    assert np.max(prediction.errors["y"]) < 4  # twice the range of the field
