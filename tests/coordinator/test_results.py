"""Earlier results that the user vouches for, and starts in the forms that other tools leave."""

import json

import numpy as np
import pandas
import pytest
from support import inline, write

import swarmdist as sd

ROWS = [(43.0, 78.2), (23.9, 33.3), (28.0, 46.4), (5.0, 78.0)]


def beam(x):
    return {"mass": x["w"] * x["h"], "stress": 6e5 / (x["w"] * x["h"] ** 2)}


PROBLEM = sd.Problem(
    variables={"w": sd.Real(5, 50), "h": sd.Real(10, 100)},
    simulator=beam,
    minimize="mass",
    constraints=["stress <= 20"],
)
RECORDS = [{"w": w, "h": h, **beam({"w": w, "h": h})} for w, h in ROWS]


def table(separator=",", lead=""):
    return "".join(f"{lead}{separator.join(map(str, record.values()))}\n" for record in RECORDS)


FILES = {
    "clean.csv": "w,h,mass,stress\n" + table(),
    "units.csv": "Campaign 3\n\nW;H;Mass;Stress\nmm;mm;kg;N/mm2\n" + table(";").replace(".", ","),
    "headed.csv": "w [mm],h [mm],mass (kg),stress (MPa)\n" + table(),
    "failed.csv": "w,h,mass,stress\n9,20,,\n9,21,189,#N/A\n9,22,FAILED,FAILED\n9,23,nan,nan\n" + table(),
    "status.csv": "status,w,h,mass,stress\ndiverged,9,20,0,0\n" + table(lead="ok,"),
    "dakota.dat": "%eval_id interface     w    h   mass   stress \n" + table("    ", "1   NO_ID  "),
    "records.json": json.dumps([*RECORDS, {"w": 9, "h": 20, "mass": None, "stress": None}]),
    "quoted.json": json.dumps([{key: str(value) for key, value in record.items()} for record in RECORDS]),
    "columns.json": pandas.DataFrame(RECORDS).to_json(double_precision=15),
    "nested.json": json.dumps([{"x": {"w": w, "h": h}, "outputs": beam({"w": w, "h": h})} for w, h in ROWS]),
}
FRAME = pandas.DataFrame([*RECORDS, {"w": 9, "h": 20}])


@pytest.mark.parametrize("source", [*FILES, RECORDS, FRAME, FRAME.to_dict("list")], ids=lambda source: str(source)[:14])
def test_results_cost_nothing_and_are_marked(source):
    source = write(source, FILES[source]) if isinstance(source, str) else source
    result = inline(PROBLEM, 1, results=source, algorithm="sobol", run_dir="run")
    assert (result.counts.reused, result.counts.started, result.warnings) == (4, 1, [])
    assert result.best.outputs == pytest.approx(beam({"w": 5, "h": 78}))
    assert "not simulated here" in str(sd.load("run"))
    assert result.to_dict()["best"]["source"] == result.to_dataframe()["run.source"][3]
    assert inline(PROBLEM, 2, results=source, run_dir="run").counts.reused == 4


def test_they_feed_the_models():
    assert inline(PROBLEM, 3, results=RECORDS).best.objective < 1.01 * 5 * 6e3**0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w,h,mass,stres\n5,78,390,19\n", "nothing is headed 'stress'"),
        ("w,h,mass,stress\n5,78,390,19 MPa\n", "bad.csv:2: stress: '19 MPa' is not a number"),
        ("w,h,mass,stress\n5,78,390,19\n,20,1,1\n", "bad.csv:3: w: the cell is empty"),
        ("5 78 390 19\n", "no headings"),
        ("w h mass stress\n5 78 19\n", "line 2: the row has fewer cells"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(sd.InputError) as refusal:
        inline(PROBLEM, 1, results=write("bad.csv", text))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "text", "warning"),
    [
        ("results", FILES["clean.csv"] + "4,78,1,1\n", "w = 4.0 is not among"),
        ("results", FILES["clean.csv"] + "5,78,1,1\n", "other outputs for the same design"),
        ("results", "w,h,mass,stress\n", "holds no design"),
        ("warm_start", "w,h\n", "holds no design"),
        ("warm_start", FILES["dakota.dat"], "--results"),
    ],
)
def test_warnings(options, text, warning):
    (said,) = inline(PROBLEM, 1, **{options: write("some.csv", text)}).warnings
    assert warning in said


def test_a_warm_start_with_outputs_simulates_its_best_row_first():
    assert inline(PROBLEM, 1, warm_start=write("some.csv", FILES["clean.csv"])).best.objective == 390


def test_a_result_for_a_design_that_the_deck_cannot_hold_is_left_out():
    command = sd.Command(["echo", "value = {{ a:.1f }}"], outputs={"value": {}})
    result = inline(sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=command), 1, results={"a": 0.14, "value": -1})
    assert (result.counts.reused, "cannot hold a = 0.14" in result.warnings[0]) == (0, True)


@pytest.mark.parametrize(
    "start",
    [
        [5, 78],
        np.array([5.0, 78]),
        [[5, 78], [6, 70]],
        "5 78",
        "( 5.0 78 ) # X0\n",
        "5\n78\n6\n70\n",
        "5,78",
        "w,h\nmm,mm\n5,78",
    ],
    ids=str,
)
def test_a_start_may_be_bare_numbers(start):
    start = write("x0.txt", start) if isinstance(start, str) else start
    assert inline(PROBLEM, 1, warm_start=start).best.x == {"w": 5, "h": 78}


def test_too_few_bare_numbers_are_refused():
    with pytest.raises(sd.InputError, match="3 numbers, and a design has 2"):
        inline(PROBLEM, 1, warm_start=[5, 78, 1])
