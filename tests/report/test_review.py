"""What the report and the summary say of the design: its limits, its fit, its front, and where it comes from."""

import hashlib
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import SAMPLES, inline, plane, write

import swarmdist as sd
from swarmdist.analysis.review import Review
from swarmdist.problem.digits import plus_minus, rounded


def page_of(result):
    """The words of a result's report, with single spaces, and its charts."""
    page = result.report("page.html").read_text().partition("</main>")[0]  # megabytes of script follow
    charts = list(map(json.loads, re.findall(r"figures\.push\((.*?)\);</script>", page)))
    body = re.sub(r"(?s)<(script|style)>.*?</\1>", "", page)
    without_inline_tags = re.sub(r"</?(code|b|span)\b[^>]*>", "", body)
    text = html.unescape(re.sub(r"<[^>]+>", " ", without_inline_tags))
    return " ".join(text.split()), charts


def at(x, simulator, **stated):
    """A run of one design."""
    variables = {name: sd.Real(-100, 100, start=value) for name, value in x.items()}
    return inline(sd.Problem(variables=variables, simulator=simulator, **{"minimize": "a", **stated}), 1)


@pytest.mark.parametrize(
    ("rule", "value", "bound", "use"),
    [
        ("max(abs(s)) <= 200", 150, 200, 0.75),
        ("200 >= s", 100, 200, 0.5),
        ("s <= [400, 125, 90]", 100, 125, 0.8),
        ("gain >= 6", 8, 6, 0.75),
        ("7.9 <= gain <= 9", 8, 7.9, 0.9875),
        ("moment >= -0.1", -0.08, -0.1, 0.8),
        ("moment <= -0.04", -0.08, -0.04, 0.5),
        ("moment <= 1", -0.08, 1, None),
        ("moment <= 0", -0.08, 0, None),
        ("gain == 8", 8, 8, None),
        ("a <= 4 * b", 2, 12, 1 / 6),
        ("gain <= 4", 8, 4, 2),
    ],
)
def test_a_limit_has_its_value_its_bound_and_its_use(rule, value, bound, use):
    outputs = {"s": [-150, 100, 20], "gain": 8, "moment": -0.08}
    result = at({"a": 2, "b": 3}, lambda x: outputs, constraints=[lambda x: [-1, -2], rule])
    standing = Review(result).limits()[2].standing
    assert (standing.value, standing.bound, standing.use) == pytest.approx((value, bound, use))
    assert use is None or (f"{use:.1%}" in page_of(result)[0] and f"{use:.1%}" in str(result))


def beam(**stated):
    variables = {"t": sd.Real(1, 20, start=12, **stated.pop("t", {})), "w": sd.Real(2, 9, start=5)}
    stated = {"constraints": [sd.Constraint("stress <= 200", name="yield")], **stated}
    return sd.Problem(
        variables=variables,
        simulator=lambda x: {"sxx": np.array([400, 1000]) * x.get("load", 1) / x["t"], "szz": 1e-9, "seconds": 3.0},
        minimize="mass",
        define={"mass": "100 * t + 10 * w", "stress": "sxx + szz"},
        units={"t": "mm", "mass": "kg", "stress": "MPa"},
        **stated,
    )


def test_the_answer_leads_in_units_beside_the_baseline():
    result = inline(beam(), 14)
    text, charts = page_of(result)
    parts = [
        "mass = 520 kg, 58.4% less than the baseline, at 1,250 kg",
        "t 12 5 mm",
        "stress 33.33 to 83.33 80 to 200 MPa",
        "yield stress <= 200 200 ≤ 200 MPa 100.0% 41.7% stress[1] active",
        "Raise the limit of yield by 1%, to 202 MPa, and the objective falls by about 5 kg",
        "Lower the bound of w by 1%, to 1.98, and the objective falls by about 0.2 kg",
        "of the parts would break yield, at worst by 2 MPa",
        "t +0.96% -0.99%",
        "How the search went",
    ]
    assert [part for part in parts if part not in text] == [], text
    assert [text.index(part) for part in parts] == sorted(text.index(part) for part in parts)
    assert ("seconds 3 3" in text, "szz 1e" in text) == (True, False)
    assert (len(charts), "Workers" in text, "against time" in text, "proposals went" in text) == (2, *[False] * 3)
    labels = [line.split("  ")[0] for line in str(result).splitlines() if line[0] != " "]
    assert labels[:8] == ["Best", "Baseline", "Design", "Outputs", "Unconfirmed", "Active", "Tolerances", "Search"]


def test_the_case_that_governs_and_the_use_in_each():
    text, _ = page_of(inline(beam(cases={"taxi": {"load": 0.5}, "gust": {"load": 2}}), 20))
    assert ("stress[1] in gust" in text, "taxi 25.0% gust 100.0%" in text) == (True, True)


def test_under_a_tolerance_a_limit_is_that_of_the_worst_part():
    result = inline(beam(t={"tolerance": 0.5}), 20)
    assert Review(result).limits()[0].standing.value == pytest.approx(1000 / (result.best.x["t"] - 0.5))
    assert "no proof for every part" in page_of(result)[0]


def test_no_assurance_on_tolerances_while_a_limit_has_no_figure():
    text, _ = page_of(inline(plane(constraints=["a + b <= 9", lambda x: x["a"] - 0.5]), 12))
    assert ("do not show how often parts would break" in text, "no limit would then be broken" in text) == (True, False)


STRESS, SAG = sd.Constraint("s <= 50", name="stress"), sd.Constraint("u <= 9", name="sag", tolerance=0.1)


@pytest.mark.parametrize("later", [[SAG, STRESS], [SAG, "t <= 11", STRESS], [STRESS], ["s<=50", SAG]])
@pytest.mark.parametrize("first", [2, 8])
def test_each_limit_keeps_its_own_figures_when_a_run_goes_on_with_others(first, later):
    for constraints, budget in (([STRESS, SAG], first), (later, 9)):
        stated = {"variables": {"t": sd.Real(1, 10)}, "minimize": "t", "constraints": constraints}
        problem = sd.Problem(simulator=lambda x: {"s": 100 / x["t"], "u": 3 / x["t"]}, **stated)
        result = inline(problem, budget, run_dir="run", accept_changes=True)
    bounds = {limit.margin.constraint: limit.standing.bound for limit in Review(result).limits() if limit.standing}
    assert 50 in bounds.values()
    assert bounds.items() <= {"stress": 50, "s<=50": 50, "sag": 9, "t <= 11": 11}.items()
    assert "100.0%" in page_of(result)[0]


def test_where_it_comes_from():
    deck = write("deck.in", "value = {{ a + b }}")
    command = sd.Command(
        steps=[["cat", "deck.in"], ["head", "-n 1", "deck.in"]], templates="deck.in", outputs={"value": {}}
    )
    text, _ = page_of(inline(plane(command), 2))
    assert (
        f"Solver cat deck.in head '-n 1' deck.in Fingerprints {hashlib.sha256(deck.read_bytes()).hexdigest()[:16]}"
        in text
    )
    assert re.search(r"Run \d+ \w+ 20\d\d, \d\d:\d\d UTC, by swarmdist", text)


TIMES = np.linspace(0, 3, 20)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def test_a_fit_leads_with_its_rms_error_and_has_scipys_correlation():
    measured = decay(TIMES, 2, 1.2) + np.random.default_rng(0).normal(0, 0.03, 20)
    problem = sd.Problem(
        variables={"height": sd.Real(0.5, 5), "rate": sd.Real(0.1, 4)},
        simulator=lambda height, rate: {"y": decay(TIMES, height, rate)},
        minimize="sum((y - measured)^2)",
        data={"measured": measured, "time": TIMES},
        units={"y": "V", "time": "s"},
    )
    result = inline(problem, 25)
    best, covariance = curve_fit(decay, TIMES, measured)
    rms = np.sqrt(np.mean((decay(TIMES, *best) - measured) ** 2))
    (pair,) = result.explain().correlations
    assert pair["correlation"] == pytest.approx(covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance))), abs=0.02)
    text, (chart, *_) = page_of(result)
    assert f"RMS error of y = {rms:.3g} V" in text[:250] and f"y: {rms:.3g} V" in str(result)
    assert [chart["layout"][axis]["title"]["text"] for axis in ("xaxis", "yaxis")] == ["time [s]", "y [V]"]
    assert chart["data"][2]["y"] == pytest.approx(decay(TIMES, *best) - measured, abs=1e-3)


TWO = np.column_stack([decay(TIMES, 1, 1), decay(TIMES, 5, 2)])


@pytest.mark.parametrize(
    ("values", "data", "cut", "axis", "lines"),
    [
        (TWO.ravel(), {}, "", "index", 0),
        (TWO.ravel(), {"time": TIMES.repeat(2)}, "", "time", 2),
        (TWO.T.ravel(), {"time": np.tile(TIMES, 2)}, "", "time", 2),
        (TWO.ravel(), {"sensor": ["top", "foot"] * 20}, "", "index", 2),
        (TWO, {"time": TIMES}, "", "time", 2),
        (TWO.T, {}, "", "index", 2),
        (TWO[:, 0], {"noise": np.cos(9 * TIMES), "time": TIMES}, "[5:]", "time", 1),
        (TWO[:, 0], {"time": TIMES}, "[time > 1]", "time", 1),
    ],
)
def test_curves_are_drawn_apart_along_the_axis_in_the_data(values, data, cut, axis, lines):
    stated = {"minimize": f"sum((y{cut} - measured{cut})^2)", "data": {"measured": values, **data}}
    chart = page_of(at({"a": 1.1}, lambda x: {"y": x["a"] * values}, **stated))[1][0]
    drawn = [np.diff(trace["y"]) for trace in chart["data"] if trace["mode"] == "lines"]
    assert (chart["layout"]["xaxis"]["title"]["text"], [(steps < 0).all() for steps in drawn]) == (axis, [True] * lines)


def test_a_weight_is_not_taken_for_the_axis():
    stated = {"minimize": "sum(((y - m) / sigma)^2)", "data": {"m": TWO[:, 0], "sigma": 1 + TIMES}}
    assert Review(at({"a": 1}, lambda x: {"y": TWO[:, 1]}, **stated)).curves()[0].x_name == "index"


def test_an_objective_with_a_product_of_constants_for_a_floor_is_summarised():
    result = at({"a": 3}, lambda x: {"y": x["a"]}, minimize="max(abs(y - 1), floor / 2)", define={"floor": 0.1})
    assert "max(abs(y - 1), floor / 2) = 2" in str(result)
    assert result.explain().parameters == []


def test_a_front_is_a_table_too():
    result = inline(plane(minimize=["value", "a"], units={"a": "mm"}), 14)
    text, _ = page_of(result)
    assert "Simulation value a [mm]" in text
    assert all(f" {member.id} {' '.join(map(rounded, member.objectives.values()))} " in text for member in result.front)


@pytest.mark.parametrize("sample", ["run-format-1", "run-format-2", "run-format-3"])
def test_a_stored_run_has_a_report(sample):
    result = sd.load(shutil.copytree(SAMPLES / sample, "run"))
    assert rounded(next(iter(result.best.objectives.values())))[:3] in page_of(result)[0]
    assert result.report() == Path("run/report.html")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (5086.3205, None, "5,086"),
        (24934.4, None, "24,934"),
        (0.0065591841, None, "0.006559"),
        (2.5e-7, None, "2.5e-07"),
        (-0.0, None, "0"),
        (2165.1305, 243.0, "2,170 ± 240"),
        (0.010051079, 3.9e-5, "0.010051 ± 0.000039"),
        (1.23456e-9, 2.1e-11, "1.235e-09 ± 2.1e-11"),
    ],
)
def test_digits(value, error, text):
    assert plus_minus(value, error) == text


def test_each_array_under_one_maximum_is_drawn_against_the_limit():
    outputs = {"ux": [1, -2, 0.5], "uy": [0, 3, -4, 1]}
    result = at({"a": 3}, lambda x: outputs, minimize="a", constraints=["max(abs(ux), max(abs(uy))) <= 5"])
    charts = page_of(result)[1][:2]
    drawn = [[trace["y"] for trace in chart["data"]] for chart in charts]
    assert drawn == [[[1, 2, 0.5], [5] * 3], [[0, 3, 4, 1], [5] * 4]]
    assert charts[0]["layout"]["xaxis"]["dtick"] == 1
