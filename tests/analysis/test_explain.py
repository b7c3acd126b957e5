"""Explanations, against analytic multipliers and exact Jacobians."""

import json

import numpy as np
import pytest
from support import SAMPLES, cli_json, inline, invoke, plane

import swarmdist as sd
from swarmdist.report.page import write_report


def outputs(x):
    """On `a + b = s` the least value is `3 + (3 - s)^2 / 2`."""
    value = 3 + (x["a"] - 1.5) ** 2 + (x["b"] - 1.5) ** 2
    return {"f": value, "gain": -value, "s": x["a"] + x["b"], "each": [x["a"], x["b"]], "e": np.exp(x["a"] + x["b"])}


def prices(result):
    return {entry["constraint"]: entry["price"] for entry in result.explain().to_dict()["prices"]}


@pytest.mark.parametrize(
    ("rule", "price"),
    [
        ("a + b <= 1", -2),
        ("s <= 1", -2),
        ("1 >= s", -2),
        ("-s >= -1", 2),
        ("0 <= s <= 1", -2),
        ("3.5 <= s <= 9", 0.5),
        ("s == 1", -2),
        ("3.5 == s", 0.5),
        ("a <= 1 - b", -2),
        ("max(abs(each)) <= 0.5", -4),
        ("e <= 2", -(3 - np.log(2)) / 2),
        (lambda x: 2 * (x["a"] + x["b"] - 1), -1),
    ],
)
def test_a_price_is_the_lagrange_multiplier(rule, price):
    constraints = [sd.Constraint(rule, name="limit"), "a - b <= 3"]
    inline(plane(outputs, constraints=constraints, minimize="f"), 14, run_dir="least")
    assert prices(sd.load("least")) == {"limit": pytest.approx(price, rel=0.05)}

    inline(plane(outputs, constraints=constraints, maximize="gain"), 1, run_dir="most", warm_start="least")
    assert prices(sd.load("most")) == {"limit": pytest.approx(-price, rel=0.05)}


def test_the_prices_of_a_cheap_objective_and_of_a_bound():
    problem = sd.Problem(
        variables={"w": sd.Real(5, 50), "h": sd.Real(10, 70)},
        simulator=lambda x: {"stress": 6e5 / (x["w"] * x["h"] ** 2)},
        minimize="w * h",
        constraints=["stress <= 20"],
    )
    explanation = inline(problem, 14).explain()  # the least area is 6e5 / (stress * h)
    (price,), (bound,) = explanation.prices, explanation.bounds
    assert (price["constraint"], price["price"]) == ("stress <= 20", pytest.approx(-6e5 / 70 / 400, rel=0.02))
    assert (bound["variable"], bound["price"]) == ("h", pytest.approx(-3e4 / 70**2, rel=0.02))
    assert abs(price["price"] + 6e5 / 70 / 400) <= 2 * price["error"] < 0.1


@pytest.mark.parametrize("rules", [["a + b == 1"], ["s <= 1", "2 * s <= 2"]], ids=["never left", "twice stated"])
def test_a_price_that_the_results_cannot_show_is_not_given(rules):
    explanation = inline(plane(outputs, minimize="f", constraints=rules), 14).explain()
    assert explanation.prices == []
    assert any(note.startswith("No shadow prices") for note in explanation.notes)


@pytest.mark.parametrize("budget", [1, 3])
def test_too_few_results_give_no_figure(budget):
    explanation = inline(plane(outputs, minimize="f", constraints=["a <= 0"]), budget).explain()
    assert (explanation.effects, explanation.prices) == ([], [])
    assert "No effects: it takes more than 4 distinct results" in str(explanation)


def test_nothing_feasible_is_said():
    assert "no feasible design" in str(inline(plane(outputs, minimize="f", constraints=["f <= 0"]), 5).explain())


def test_effects_rank_the_variables():
    variables = {name: sd.Real(0, 1) for name in ("weak", "idle", "strong")} | {"n": sd.Integer(1, 5)}
    problem = sd.Problem(
        variables=variables, simulator=lambda x: 50 * (x["strong"] - 0.5) ** 2 + x["weak"] + x["n"] / 4
    )
    effects = {entry["variable"]: entry["effect"] for entry in inline(problem, 35).explain().effects}
    assert list(effects) == ["strong", "n", "weak", "idle"]
    assert list(effects.values()) == pytest.approx([0.5, 0.25, 0.1, 0], abs=0.02)


T = np.linspace(0, 4, 50)
SIGMA = 0.01 * (1 + T)
MEASURED = 2 * np.exp(-0.7 * T) + 0.3 + np.random.default_rng(0).normal(0, SIGMA)


def fitted(curve, names, objective="sum((y - m)^2)", budget=20, **options):
    problem = sd.Problem(
        variables={name: sd.Real(0.05, 5, log=name == "k") for name in names},
        simulator=lambda x: {"y": curve(**x)},
        data={"m": MEASURED, "sigma": SIGMA},
        minimize=objective,
    )
    return inline(problem, budget, **options)


def decay(a, k, c):
    return a * np.exp(-k * T) + c


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """A converged least-squares fit, with its folder."""
    return fitted(decay, "akc", run_dir=tmp_path_factory.mktemp("fit") / "run")


@pytest.mark.parametrize(
    ("objective", "weights"),
    [
        ("sum((y - m)^2)", 1),
        ("100 * norm(m - y)", 1),
        ("sqrt(mean((y - m) * (y - m)))", 1),
        ("sum(((y - m) / sigma)^2)", 1 / SIGMA),
        ("0.5 * sum((y - m)^2 / sigma^2)", 1 / SIGMA),
        ("sum((y[:20] - m[:20])^2) + 4 * sum((y[20:] - m[20:])^2)", np.repeat([1, 2], [20, 30])),
    ],
)
def test_standard_errors_are_those_of_the_exact_jacobian(objective, weights):
    result = fitted(decay, "akc", objective)
    a, k, c = result.best.x.values()
    jacobian = (weights * np.array([np.exp(-k * T), -a * T * np.exp(-k * T), 1 + 0 * T])).T
    variance = np.sum((weights * (decay(a, k, c) - MEASURED)) ** 2) / (len(T) - 3)
    exact = np.sqrt(variance * np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    explanation = result.explain()
    assert [entry["error"] for entry in explanation.parameters] == pytest.approx(exact, rel=0.05)
    assert [value for curve in explanation.curves for value in curve.measured] == MEASURED.tolist()
    assert explanation.confounded == []


def test_parameters_that_the_data_cannot_tell_apart_are_named(fit):
    """Both by a product, and by having no effect. The results are a cloud round the best fit."""
    a, k, c = fit.best.x.values()
    best = np.array([a / 2, 2, k, c, 1])
    cloud = [best, *(best * np.random.default_rng(0).uniform(0.98, 1.02, (60, 5)))]
    names = [*"abkc", "idle"]
    starts = [dict(zip(names, design, strict=True)) for design in cloud]
    explanation = fitted(lambda a, b, k, c, idle: decay(a * b, k, c), names, budget=61, warm_start=starts).explain()
    assert explanation.confounded == [["a", "b"], ["idle"]]
    assert [entry["variable"] for entry in explanation.parameters if entry["error"]] == ["k", "c"]
    assert "cannot tell a, b apart" in str(explanation)


def test_an_unfinished_fit_has_no_errors():
    explanation = fitted(decay, "akc", budget=6).explain()
    assert [entry["error"] for entry in explanation.parameters] == [None] * 3
    assert explanation.confounded == []


def test_the_report_draws_the_fit(fit):
    page = write_report(fit.run_dir, None).read_text()
    assert "± standard error" in page
    assert json.dumps(MEASURED.tolist()) in page


@pytest.mark.slow
def test_the_command(fit):
    assert cli_json("explain", fit.run_dir) == fit.explain().to_dict()
    assert "±" in invoke("explain", fit.run_dir).stdout


def test_a_released_run_is_explained():
    (journal,) = SAMPLES.glob("run-format-1/journal.jsonl")
    explanation = sd.load(journal).explain()
    assert {entry["variable"] for entry in explanation.effects} == set(sd.load(journal).best.x)


def test_constraints_may_have_numbers_and_hashes_in_their_names():
    def simulate(x):
        return {"value": -x["a"] - 2 * x["b"], "u": x["a"], "v": x["b"]}

    def spare(x):
        return [x["a"] - 9, x["b"] - 9]

    for names in (["bolt #1", "bolt #2"], ["#1 bolt", "spare #3"]):
        limits = [sd.Constraint("u <= 1", name=names[0]), spare, sd.Constraint("v <= 1", name=names[1])]
        explanation = inline(plane(simulate, constraints=limits), 10).explain()
        assert {entry["constraint"]: entry["price"] for entry in explanation.prices} == pytest.approx(
            dict(zip(names, [-1, -2], strict=True)), rel=0.02
        )
        assert explanation.bounds == []


def test_a_fit_that_is_many_errors_from_its_least_misfit_is_called_unfinished():
    t = np.linspace(0, 5, 1000)
    measured = 2 * np.exp(-1.2 * t) + np.random.default_rng(1).normal(0, 0.2, 1000)
    variables = {"a": sd.Real(1, 3), "k": sd.Real(0.5, 2)}
    stated = {"data": {"measured": measured}, "minimize": "sum((y - measured)^2)"}
    problem = sd.Problem(variables=variables, simulator=lambda a, k: {"y": a * np.exp(-k * t)}, **stated)
    designs = [{"a": 2 + 0.02 * i, "k": 1.4 + 0.02 * j} for i in range(4) for j in range(4)]
    assert "has not converged" in inline(problem, 16, warm_start=designs).explain().notes[0]
    assert all(entry["error"] for entry in inline(problem, 14).explain().parameters)


def explained(objective, low, high, budget):
    variables = {name: sd.Real(a, b) for name, a, b in zip("akc", low, high, strict=True)}
    problem = sd.Problem(
        variables=variables, simulator=lambda x: {"y": decay(**x)}, data={"m": MEASURED}, minimize=objective
    )
    return inline(problem, budget, seed=1).explain()


def test_the_errors_do_not_depend_on_how_wide_the_bounds_are():
    narrow = explained("sum((y - m)^2)", [1, 0.3, 0], [3, 1, 1], budget=20).parameters
    wide = explained("sum((y - m)^2)", [0, 0, -100], [1000, 100, 100], budget=60).parameters
    assert all(entry["error"] for entry in narrow)
    assert [entry["error"] for entry in wide] == pytest.approx([entry["error"] for entry in narrow], rel=0.05)


@pytest.mark.parametrize(
    "score",
    [
        "(y[0] / m[0] - 1)^2 + (norm(y) / norm(m) - 1)^2 + (mean(y) / mean(m) - 1)^2 + (max(y) - max(m))^2",
        "sum((y - m)^2) + 9 * (sum(y) - sum(m))^2",
    ],
)
def test_a_score_has_no_standard_errors(score):
    explanation = explained(score, [1, 0.3, 0], [3, 1, 1], budget=15)
    assert [entry["error"] for entry in explanation.parameters] == [None] * 3
    assert "is a score of the whole curve" in explanation.notes[0]


def test_a_model_that_does_not_suit_the_data_is_noted():
    assert "No standard errors: the residuals have a trend" in str(
        fitted(lambda a, k: a - k * T, "ak", budget=14).explain()
    )


def test_a_large_effect_comes_first_with_its_error():
    variables = {"a": sd.Integer(1, 10), "b": sd.Real(0, 1), "c": sd.Real(0, 1)}
    problem = sd.Problem(
        variables=variables, simulator=lambda a, b, c: 50 * abs(a - 7) + (b - 0.4) ** 2 + (c - 0.6) ** 2
    )
    effect = inline(problem, 40).explain().effects[0]
    assert (effect["variable"], effect["effect"]) == ("a", pytest.approx(50, abs=2 * effect["error"]))
