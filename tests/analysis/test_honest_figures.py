"""A figure comes with an honest error, or it is withheld. benchmarks/trust.py measures that over many problems."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from support import inline, invoke, write

import swarmdist as sd
from swarmdist.problem.digits import estimate

# Margins


def two_limits(x):
    return {"stress": 900 / (x["a"] * x["b"]), "temp": 50 + 100 * (x["a"] - x["b"]) * x["scale"]}


@pytest.mark.parametrize("cases", [None, {"scale": [0.5, 1.0]}], ids=["plain", "cases"])
def test_every_margin_is_that_of_its_own_worst_corner(cases):
    problem = sd.Problem(
        variables={name: sd.Real(1, 5, tolerance=0.1) for name in "ab"},
        simulator=lambda x: two_limits({"scale": 1.0} | dict(x)),
        minimize="a + b",
        constraints=["stress <= 100", "temp <= 100"],
        cases=cases,
    )
    result = inline(problem, 30, run_dir="run")
    a, b = result.best.x.values()
    truth = [100 - 900 / ((a - 0.1) * (b - 0.1)), 50 - 100 * (a - b + 0.2)]
    assert [margin.margin for margin in result.margins] == pytest.approx(truth, abs=0.05)
    assert result.predict().margins == result.margins
    assert [entry["worst"] for entry in result.explain().scatter] == [margin.margin for margin in result.margins]
    assert [entry["margin"] for entry in result.to_dict()["margins"]] == pytest.approx(truth, abs=0.05)
    assert "a+ b-" in str(result)
    assert "± 0.1" in result.report().read_text()

    stress, _ = result.predict({"a": 3.02, "b": 3.02}).margins
    assert stress.margin == pytest.approx(100 - 900 / 2.92**2, abs=0.1)


PLATE = """
    minimize = "t"
    constraints = ["stress <= 100"]
    [variables]
    t = { low = 1, high = 9, %s }
    [simulator]
    command = ["awk", "BEGIN { print \\"stress =\\", 400 / {{ t }}, \\"seed\\", {{ seed }} }"]
    outputs = { stress = {} }
    %s
    """


@pytest.mark.parametrize(
    ("variable", "simulator", "verdict"),
    [
        ("start = 8", "", "the design is feasible"),
        ("tolerance = 0.5", "", "Its worst part may not, since the tolerance of t was not simulated"),
        ("start = 8", "noisy = true", "this one noisy result meets every limit"),
    ],
)
def test_check_claims_no_more_than_its_one_simulation_shows(variable, simulator, verdict):
    printed = invoke("check", write("study.toml", PLATE % (variable, simulator)), "--at", "t=4.2").stdout
    assert verdict in printed
    assert ("is feasible" in printed) == ("is feasible" in verdict)


def test_check_repeats_a_simulation_by_the_seed_in_the_export():
    study = PLATE % ("start = 8", "noisy = true")
    write("study.toml", study.replace("400 / {{ t }}", "{{ seed }} + 0 * {{ t }}"))
    for budget, seed in ((2, 1), (4, 2)):  # each start has a seed of its own
        invoke("run", "study.toml", "--backend", "inline", "--run-dir", "run", "--budget", budget, "--seed", seed)
    invoke("export", "run", "-o", "all.csv")
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    assert [float(row["stress"]) for row in rows] == [int(row["run.seed"]) for row in rows]
    assert len(rows) == 4
    assert "stress = 1234\n" in invoke("check", "study.toml", "--at", "seed=1234").stdout
    assert "whole number" in invoke("check", "study.toml", "--at", "seed=1.5").stderr


def test_the_nearest_limits_are_listed_first():
    limits = [*(f"t <= {100 + step}" for step in range(9)), "freq >= 55"]
    problem = sd.Problem(
        variables={"t": sd.Ordinal([4, 8, 10])},
        simulator=lambda x: {"freq": 6.93 * x["t"]},
        minimize="t",
        constraints=limits,
    )
    summary = str(inline(problem, 5))
    assert re.search(r"With room +freq >= 55", summary)
    assert "Active" not in summary


def test_the_catalogues_limits_have_names():
    summary = str(inline(sd.benchmarks.get("welded-beam").problem, 12))
    assert "shear stress" in summary.partition("Active")[2].partition("With room")[0]
    for benchmark in map(sd.benchmarks.get, sd.benchmarks.names()):
        if benchmark.limit_names:
            middle = [variable.value(0.5) for variable in benchmark.variables.values()]
            assert len(set(benchmark.limit_names)) == len(benchmark.values(middle)[1]), benchmark.name


# Slopes and effects


@pytest.mark.parametrize("length", [sd.Real(0.8, 1.2), sd.Stepped(0.8, 1.2, 0.005)], ids=["real", "stepped"])
def test_a_move_changes_the_whole_minimum_whichever_element_takes_over(length):
    def gains(x):
        return {"gain": [10 + 10 * (x["length"] - 1) + x["gap"], 10.01 - 40 * (x["length"] - 1) + x["gap"]]}

    problem = sd.Problem(variables={"length": length, "gap": sd.Real(0, 1)}, simulator=gains, maximize="min(gain)")
    result = inline(problem, 20, run_dir="run")
    slope = next(entry for entry in result.explain().slopes if entry["variable"] == "length")
    assert (slope["raised"], slope["lowered"]) == pytest.approx((-0.395, -0.1), abs=0.011)
    assert "length at a kink" in str(result.explain())
    assert "lowered: -0.9" in result.report().read_text()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0141, 0.034, "about 0 ± 0.03"),
        (-464.2, 31, "-460 ± 30"),
        (0.11549, 0.00082, "+0.1155 ± 0.0008"),
        (36.0001, 1e-9, "+36"),
        (0.0, 0.0, "+0"),
    ],
)
def test_a_figure_has_no_more_digits_than_its_error_leaves(value, error, text):
    assert estimate(value, error, "+") == text


def test_few_results_rank_no_effect_wrongly_and_support_no_prediction():
    def wavy(x):
        return 10 * (x["a"] - 0.3) ** 2 + np.sin(6 * x["b"]) + x["c"]

    result = inline(sd.Problem(variables={name: sd.Real(0, 1) for name in "abc"}, simulator=wavy), 9, seed=0)
    explanation, x = result.explain(), result.best.x
    for entry in explanation.effects:
        moved = [x[entry["variable"]] + step for step in (-0.1, 0.1)]
        truth = np.mean([abs(wavy(x | {entry["variable"]: to}) - wavy(x)) for to in moved if 0 <= to <= 1])
        assert abs(entry["effect"] - truth) <= 2 * entry["error"]
    assert any("large, size unknown" in note for note in explanation.notes)
    assert not result.predict({"a": x["a"] + 0.2}).supported


# Fits


@pytest.mark.parametrize("correlation", [0.0, 0.8, 0.95])
def test_a_fits_errors_allow_for_correlated_noise(correlation):
    times = np.linspace(0, 10, 200)
    misses = []
    for seed in range(5):
        noise = lfilter([0.1], [1, -correlation], np.random.default_rng(seed).normal(size=200))
        problem = sd.Problem(
            variables={"slope": sd.Real(0, 5), "offset": sd.Real(-5, 5)},
            simulator=lambda slope, offset: {"y": slope * times + offset},
            data={"measured": 2 * times + 1 + noise},
            minimize="sum((y - measured)^2)",
        )
        slope = inline(problem, 14, seed=seed).explain().parameters[0]
        if slope["error"]:
            misses.append(abs(slope["value"] - 2) / slope["error"])
    assert len(misses) >= 4
    assert 0.5 < max(misses) < 2.5


# The report's arrays


def test_the_report_draws_an_array_against_its_limit_and_the_baseline():
    frequency = np.array([10.0, 20, 30, 40])
    problem = sd.Problem(
        variables={"size": sd.Real(1, 9, start=8)},
        simulator=lambda x: {"frequency": frequency, "gain": x["size"] * 40 / frequency},
        minimize="size",
        constraints=["min(gain) >= 3"],
    )
    result = inline(problem, 8, run_dir="run")
    figures = map(json.loads, re.findall(r"figures\.push\((.*)\);", result.report().read_text()))
    figure = next(figure for figure in figures if figure["layout"]["yaxis"].get("title", {}).get("text") == "gain")
    drawn = {trace["name"]: trace["y"] for trace in figure["data"]}
    assert drawn["recommended"] == pytest.approx([12, 6, 4, 3], rel=1e-3)
    assert (drawn["baseline"][0], drawn["limit"]) == (32, [3] * 4)
    assert figure["data"][0]["x"] == frequency.tolist()
