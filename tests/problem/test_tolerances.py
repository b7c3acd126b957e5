import json
from pathlib import Path

import pytest
from support import bowl, inline, plane

import swarmdist as sd
from swarmdist.problem.evaluator import Evaluator

SIDES = {"w": sd.Real(1, 100), "l": sd.Real(1, 100)}


def plate(x):
    return {"value": 2 * (x["w"] + x["l"]), "cap": 1e-15 * x["w"] * x["l"]}


def capacitor(constraint):
    return sd.Problem(variables=SIDES, simulator=plate, constraints=[constraint])


@pytest.mark.parametrize(
    ("rule", "target", "tolerance"),
    [
        ("a == 2e-12", 2e-12, 2e-16),
        ("-2 * pico == a", -2e-12, 2e-16),
        ("a == 50", 50, 1e-4),
        ("a == 2.4e9", 2.4e9, 2.4),
        ("a == 0", 0, 1e-4),
        ("a == b + 2.5e-4", 2.5e-4, 2.5e-8),
        ("1000 * (a - b - 2.5e-4) == 0", 2.5e-4, 2.5e-8),
        ("a - b == 20000", 20000, 1e-4),
        ("[a, b + 1] == [1e-3, 1]", 1e-3, 1e-7),
    ],
)
def test_the_default_tolerance_follows_the_target(rule, target, tolerance):
    evaluator = Evaluator(plane(constraints=[rule], define={"pico": 1e-12}))
    broken = [
        evaluator.check({"a": target + share * tolerance, "b": 0.0}).violation > 0 for share in (-1.1, -0.9, 0.9, 1.1)
    ]
    assert broken == [True, False, False, True]


def test_an_equality_at_a_tiny_scale():
    result = inline(capacitor("cap == 2e-12"), 25)
    assert (result.best.objective, result.warnings) == (pytest.approx(178.89, rel=1e-4), [])


@pytest.mark.parametrize(
    "constraint",
    [
        "cap == 0",
        sd.Constraint("cap <= 2e-12", tolerance=1e-6),
        sd.Constraint(lambda x: 1e-15 * x["w"] * x["l"] - 2e-12, equality=True),
    ],
)
def test_a_tolerance_that_passes_every_design_draws_a_warning(constraint):
    (warning,) = inline(capacitor(constraint), 8, algorithm="random").warnings
    assert "may rule nothing out" in warning


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("rule", ["gap == wanted", "abs(wanted - gap) == 0", "gap == aim"])
def test_a_simulated_equality_is_met_alike_in_any_unit(rule, unit):
    problem = sd.Problem(
        variables={"shim": sd.Real(0.1, 10)},
        simulator=lambda x: {"gap": x["shim"] * unit, "wanted": 2.5 * unit},
        minimize="shim",
        constraints=[rule],
        define={"aim": 2.5 * unit},
    )
    evaluator = Evaluator(problem)
    designs = [{"shim": 2.5 * (1 + error)} for error in (-1.1e-4, -0.9e-4, 0.9e-4, 1.1e-4)]
    assert [evaluator.assess(x, problem.simulator(x)).violation > 0 for x in designs] == [True, False, False, True]


def test_the_search_meets_an_equality_between_two_outputs():
    problem = plane(
        lambda x: {"value": x["a"], "gap": 1e-4 * (x["a"] + 3), "wanted": 2.5e-4}, constraints=["gap == wanted"]
    )
    assert inline(problem, 15).best.x["a"] == pytest.approx(-0.5, abs=3e-4)


def test_earlier_designs_within_a_band_raise_no_alarm():
    problem = plane(
        constraints=["a + b == 1", sd.Constraint(lambda x: x["a"] - 2 * x["b"], equality=True, tolerance=0.5)]
    )
    assert inline(problem, 2, warm_start=inline(problem, 8)).warnings == []


@pytest.mark.parametrize("rule", ["cap == 2e-12", "cap - 2e-12 == 0", "value == 200"])
def test_a_stored_run_keeps_its_tolerance(rule):
    inline(capacitor(rule), 1, run_dir="run", algorithm="random")
    events = [json.loads(line) for line in Path("run/journal.jsonl").read_text().splitlines()]
    events[0]["problem"]["tolerances"] = {}  # as when the default was absolute
    Path("run/journal.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    result = inline(capacitor(rule), 2, run_dir="run", warm_start={"w": 50, "l": 50.001})
    assert result.simulations[1].feasible == ("cap" in rule)
    assert inline(capacitor(rule), 1, warm_start={"w": 50, "l": 50.001}).simulations[0].feasible == ("cap" not in rule)


@pytest.mark.parametrize(("workers", "callable_rule"), [(1, False), (4, True)])
@pytest.mark.slow
def test_a_cheap_equality_is_aimed_at_itself(workers, callable_rule):
    ideal = [0.4, 0.3, 0.2, 0.1, 0, 0]
    variables = {f"w{i}": sd.Real(0, 1) for i in range(6)}
    rule = (
        sd.Constraint(lambda x: sum(x.values()) - 1, equality=True) if callable_rule else "+".join(variables) + "== 1"
    )
    problem = sd.Problem(
        variables=variables,
        simulator=lambda x: 1 + x["w5"] + sum((a - b) ** 2 for a, b in zip(x.values(), ideal, strict=True)),
        constraints=[rule],
    )
    result = inline(problem, 20 + 10 * workers, backend="virtual", workers=workers, target=1 + 1e-4)
    assert max(abs(sum(s.x.values()) - 1) for s in result.simulations) < 1e-9
    assert (result.best.objective, result.warnings) == (pytest.approx(1, abs=1e-4), [])


@pytest.mark.slow
def test_the_band_still_serves_where_the_equality_itself_cannot_be_met():
    variables = {"a": sd.Stepped(-2, 2, 0.3), "b": sd.Stepped(-2, 2, 0.3)}
    problem = sd.Problem(
        variables=variables, simulator=bowl, constraints=[sd.Constraint("a + b == 0.4", tolerance=0.15)]
    )
    assert inline(problem, 30, target=1).best.x == {"a": 1.0, "b": -0.5}


@pytest.mark.parametrize(
    ("rule", "met"),
    [
        ("a + b <= 0.3", True),
        ("a + b - 0.3 <= 0", True),
        ("spare >= 0", True),
        ("sum([a, b]) / 0.3 - 1 <= 0", True),
        ("[3 * a, b] * 1e21 <= 0.3e21", True),
        (sd.Constraint("a + b == 0.3", tolerance=0), True),
        (lambda x: x["a"] + x["b"] - 0.3, True),
        ("a + b > 0.3", False),
        ("a + b <= 0.29999999999999", False),
        ("1e-20 * a <= 0", False),
        (lambda x: 1e-20 * x["a"], False),
    ],
)
def test_a_design_on_a_limit_is_not_ruled_out_by_rounding(rule, met):
    variables = {"a": sd.Stepped(0.1, 1, 0.1), "b": sd.Stepped(0.1, 1, 0.1)}
    evaluator = Evaluator(sd.Problem(variables=variables, constraints=[rule], define={"spare": "0.3 - a - b"}))
    assert (evaluator.check({"a": 0.1, "b": 0.2}).violation == 0) == met
