"""Measurements in a study."""

from pathlib import Path

import pytest
from support import inline, write

import swarmdist as sd

MODEL = """
    import math
    def simulate(x):
        t = [i / 20 for i in range(101)]
        return {"t": t, "v": [1 - math.exp(-each / x["tau"]) for each in t]}
"""
CSV = "time,v\n1,0.632\n2,0.865\n4,0.982\n"


def study(times='{ file = "m.csv", csv = "time" }', measured='{ file = "m.csv", csv = "v" }'):
    write("fit/model.py", MODEL)
    text = f"""
        minimize = "sum((interp(times, t, v) - measured)^2)"
        variables.tau = {{ low = 0.1, high = 10, log = true }}
        simulator.function = "model.py:simulate"
        [data]
        times = {times}
        measured = {measured}
    """
    return sd.load_study(write("fit/study.toml", text)).problem


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CSV, "utf-8"),
        ("Bench 3\r\nTime;V;note\r\ns;V;\r\n1;0,632;\r\n2;0,865;\r\n4;0,982;\r\n;;café\r\n", "cp1252"),
        (CSV.replace(",", "\t"), "utf-16"),
    ],
)
def test_a_fit_to_a_file(text, encoding):
    write("fit/m.csv", "").write_bytes(text.encode(encoding))
    result = inline(study(), 15)
    assert (result.best.x["tau"], result.warnings) == (pytest.approx(1, rel=1e-3), [])
    assert result.explain().curves[0].x == [1, 2, 4]


def test_every_reader_serves():
    write("fit/m.json", '{"points": [{"t": 1}, {"t": 2}, {"t": 4}]}')
    write("fit/m.txt", "scope\n1 0.632\n2 0.865\n4 0.982\n")
    problem = study('{ file = "m.json", json = "points[*].t" }', '{ file = "m.txt", table = "scope", column = 2 }')
    assert inline(problem, 1).problem["data"] == {"measured": [0.632, 0.865, 0.982], "times": [1, 2, 4]}


def test_other_measurements_make_another_problem_of_the_same_simulator():
    write("fit/m.csv", CSV)
    inline(study(), 4, run_dir="run")
    write("fit/m.csv", CSV.replace("0.865", "0.87"))
    with pytest.raises(sd.InputError, match=r"data\.measured has other values"):
        inline(study(), 8, run_dir="run")
    assert inline(study(), 1, warm_start="run").counts.reused == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CSV + "7,0.999\n", "'times' has 7, but 't' runs only from 0 to 5"),
        (CSV + "4.5,\n", "'interp(times, t, v)' has 4 values, and 'measured' has 3"),
    ],
)
def test_measurements_that_do_not_match_the_curve(text, cause):
    write("fit/m.csv", text)
    assert cause in inline(study(), 1).simulations[0].cause


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('{ file = "n.csv", csv = "v" }', "Did you mean 'm.csv'"),
        ('{ file = "m.csv", csv = "volts" }', "no column is headed 'volts'"),
        ('{ file = "m.csv", cvs = "v" }', "Did you mean 'csv'"),
        ('{ csv = "v" }', "'file' is missing"),
        ('"m.csv"', "expected a table"),
        ('{ file = "gap.csv", csv = "v" }', "gap.csv: line 3"),
    ],
)
def test_refusals_name_the_place(entry, message):
    write("fit/m.csv", CSV)
    write("fit/gap.csv", CSV.replace("0.865", ""))
    with pytest.raises(sd.InputError) as refusal:
        study(measured=entry)
    assert str(refusal.value).startswith(f"{Path('fit/study.toml').absolute()}:6: data.measured")
    assert message in str(refusal.value)
