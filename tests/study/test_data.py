"""Measurements in a study."""

import re
from pathlib import Path

import numpy as np
import pandas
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
    result = inline(study(), 15, target=1e-7)
    assert (result.best.x["tau"], result.warnings) == (pytest.approx(1, rel=1e-3), [])
    assert result.explain().curves[0].x == [1, 2, 4]


def test_every_reader_serves():
    write("fit/m.json", '{"points": [{"t": 1}, {"t": 2}, {"t": 4}]}')
    write("fit/m.txt", "scope\n1 0.632\n2 0.865\n4 0.982\n")
    problem = study('{ file = "m.json", json = "points[*].t" }', '{ file = "m.txt", table = "scope", column = 2 }')
    assert inline(problem, 1).problem["data"] == {"measured": [0.632, 0.865, 0.982], "times": [1, 2, 4]}


def test_other_measurements_make_another_problem_of_the_same_simulator():
    write("fit/m.csv", CSV)
    inline(study(), 4, run_dir="run", algorithm="random")
    write("fit/m.csv", CSV.replace("0.865", "0.87"))
    with pytest.raises(sd.InputError, match=r"data\.measured has other values"):
        inline(study(), 8, run_dir="run")
    assert inline(study(), 1, warm_start="run").counts.reused == 4


def test_measurements_that_do_not_match_the_curve():
    write("fit/m.csv", CSV + "7,0.999\n")
    assert "'times' has 7, but 't' runs only from 0 to 5" in inline(study(), 1).simulations[0].cause


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('{ file = "n.csv", csv = "v" }', "Did you mean 'm.csv'"),
        ('{ file = "m.csv", csv = "volts" }', "no column is headed 'volts'"),
        ('{ file = "m.csv", cvs = "v" }', "Did you mean 'csv'"),
        ('{ csv = "v" }', "'file' is missing"),
        ('"m.csv"', "expected a table"),
        ('{ file = "gap.csv", csv = "v" }', "gap.csv: line 3: '0.8 V' is not a number"),
        ('{ file = "m.csv", csv = "v", mising = 0 }', "Did you mean 'missing'"),
        ('{ file = "m.csv", csv = "v", sheet = "May" }', "no workbook"),
    ],
)
def test_refusals_name_the_place(entry, message):
    write("fit/m.csv", CSV)
    write("fit/gap.csv", CSV.replace("0.865", "0.8 V"))
    with pytest.raises(sd.InputError) as refusal:
        study(measured=entry)
    assert str(refusal.value).startswith(f"{Path('fit/study.toml').absolute()}:6: data.measured")
    assert message in str(refusal.value)


T = np.arange(8.0)
DECAY = 10 * np.exp(-0.3 * T)


def decay(data, minimize="sum((y - measured)^2)", outputs=lambda y: {"t": T, "y": y}, **stated):
    variables = {"a": sd.Real(1, 20), "k": sd.Real(0.05, 1)}
    return sd.Problem(
        variables=variables, simulator=lambda a, k: outputs(a * np.exp(-k * T)), data=data, minimize=minimize, **stated
    )


def fitted(problem, **options):
    result = inline(problem, 18, target=1e-7, **options)
    assert result.best.x == pytest.approx({"a": 10, "k": 0.3}, rel=1e-3)
    return result


def with_cell(cell, row=3):
    cells = [cell if place == row else value for place, value in enumerate(DECAY.tolist())]
    return write("m.csv", "t,y\n" + "".join(f"{place},{text}\n" for place, text in enumerate(cells)))


@pytest.mark.parametrize(("cell", "row"), [("", 3), ("NaN", 0), ("-9999.0", 7), ("", 7), ("Ice", 2)])
def test_a_gap_is_left_out_counted_and_no_degree_of_freedom(cell, row):
    problem = decay({"measured": {"file": with_cell(cell, row), "csv": "y", "missing": [-9999, "ice"]}})
    started = fitted(problem, run_dir="run").counts.started
    result = inline(problem, started + 1, run_dir="run", algorithm="random")
    (notice,) = result.notices
    assert ("1 of 8" in notice and f"line {row + 2}" in notice) or "1 empty cell" in notice
    assert result.warnings == []
    assert result.explain().curves[0].measured == np.delete(DECAY, row).tolist()


@pytest.mark.parametrize("code", ["-9999", "-999.9", "9999", "1e30", "-32768"])
def test_an_undeclared_code_is_refused_with_its_line(code):
    entry = {"file": with_cell(code), "csv": "y"}
    with pytest.raises(sd.InputError, match=re.escape(f"line 5 has {float(code):g}")):
        inline(decay({"measured": entry}), 1)
    for key in ("missing", "accept"):
        assert inline(decay({"measured": entry | {key: [float(code)]}}), 1).warnings == []


@pytest.mark.parametrize("values", [[1, 300, 5000, 9999], np.logspace(0, 9, 10), [990, 999, 1020], [-120, -99, 40]])
def test_a_real_value_that_looks_round_draws_none(values):
    assert inline(decay({"measured": DECAY, "other": values}), 1).warnings == []


@pytest.mark.parametrize(
    "measured",
    [
        np.where(T == 2, np.nan, DECAY),
        [None, *DECAY[1:].tolist()],
        np.ma.masked_greater(DECAY, 9),
        pandas.Series([*DECAY[:7], pandas.NA], dtype="Float64"),
    ],
    ids=["nan", "none", "masked", "pandas"],
)
def test_gaps_from_python(measured):
    assert "1 of 8 values is a gap" in fitted(decay({"measured": measured})).notices[0]


def test_gaps_in_json_and_in_a_solvers_table():
    write("m.json", '{"y": [1, null, NaN, -1]}')
    write("m.txt", "scope\n1 1\n2 nan\n3 nan\n4 -1\n")
    for reader in ({"file": "m.json", "json": "y"}, {"file": "m.txt", "table": "scope", "column": 2}):
        problem = decay({"measured": DECAY, "other": reader | {"missing": -1}})
        assert "3 of 4 values are gaps" in inline(problem, 1).notices[0]


def test_a_limit_with_a_gap_holds_for_the_other_elements():
    limits = np.where(T == 0, np.nan, 1.05 * DECAY)
    result = inline(
        decay({"limit": limits}, "-sum(y[1:])", constraints="y <= limit"), 20, target=-0.9995 * limits[1:].sum()
    )
    assert result.best.objective == pytest.approx(-limits[1:].sum(), rel=1e-3)
    assert "only on gaps" in inline(decay({"limit": limits}, "y[0] - limit[0]"), 1).simulations[0].cause


@pytest.mark.parametrize("form", [(8, 1), (2, 4)])
def test_data_and_outputs_keep_their_shapes(form):
    result = fitted(decay({"measured": DECAY.reshape(form)}, outputs=lambda y: {"y": y.reshape(form)}), run_dir="run")
    assert np.shape(sd.load("run").best.outputs["y"]) == np.shape(result.problem["data"]["measured"]) == form
    assert len(result.explain().curves[0].simulated) == 8


def test_a_row_of_a_matrix_is_a_curve():
    fitted(decay({"measured": DECAY}, "sum((y[1] - measured)^2)", lambda y: {"y": [2 * y, y]}))


@pytest.mark.parametrize("misfit", ["sum((y - measured)^2)", "norm(y / measured - 1)", "max(abs(measured - 2 * y))"])
def test_a_curve_of_one_value_is_not_stretched(misfit):
    cause = inline(decay({"measured": DECAY}, misfit, lambda y: {"y": y[-1:]}), 1).simulations[0].cause
    assert "has 1 value, and 'measured' has 8" in cause
    assert inline(decay({"measured": DECAY}, misfit.replace("y", "y[0]"), lambda y: {"y": y[-1:]}), 1).best


@pytest.mark.parametrize("misfit", ["sum(abs(z - measured)^2)", "sum((imag(z) - imag(measured))^2)"])
def test_a_complex_fit(misfit):
    problem = decay({"measured": DECAY * np.exp(1j * T + 1j)}, misfit, lambda y: {"z": y * np.exp(1j * T + 1j)})
    result = fitted(problem, run_dir="run")
    assert sd.load("run").best.outputs == result.best.outputs
    assert result.to_dict()["best"]["outputs"]["z"][0].keys() == {"real", "imag"}
    assert len(result.explain().parameters) == 2
    assert "it is complex" in inline(problem.model_copy(update={"minimize": "sum((z - 1)^2)"}), 1).simulations[0].cause


@pytest.mark.needs("ngspice")
def test_ngspices_complex_columns():
    write("ac.cir", "RC\nV1 in 0 AC 1\nR1 in out {{ r }}\nC1 out 0 1u\n.ac dec 1 100 10k\n.print ac v(out)\n.end\n")

    def run(minimize, **columns):
        outputs = {name: {"table": "v(out)", "column": column} for name, column in columns.items()}
        command = sd.Command(["ngspice", "-b", "ac.cir"], templates="ac.cir", outputs=outputs)
        result = inline(sd.Problem(variables={"r": sd.Real(159.155, 159.155)}, simulator=command, minimize=minimize), 1)
        return round(result.best.objective, 3), len(result.warnings)

    assert run("abs(v[1])", v=3) == run("hypot(re[1], abs(im[1])) + 0 * abs(re[1])", re=3, im=4) == (0.707, 0)
    assert run("v[1]", v=[3]) == (0.5, 0)


@pytest.mark.parametrize("given", ["file", "datetime64", "pandas"])
def test_dates_are_days(given):
    days = np.datetime64("2024-02-26") + T.astype(int)
    file = write("m.csv", "day\n" + "".join(f"{day}\n" for day in days))
    days = {"file": {"file": file}, "datetime64": days, "pandas": pandas.Series(days).dt.tz_localize("UTC")}[given]
    assert inline(decay({"day": days}, "y[0]"), 1).problem["data"]["day"] == (19779 + T).tolist()


@pytest.mark.parametrize(
    "misfit",
    [
        'sum((where(what == "fast", interp(at, t, y), 2 * interp(at, t, y)) - value)^2)',
        'sum((interp(at[what == "fast"], t, y) - value[what == "fast"])^2)',
    ],
)
def test_one_long_table_with_a_column_of_names(misfit):
    rows = "".join(f"{'slow' if n % 2 else 'fast'}\t{n}\t{y * (1 + n % 2)}\n" for n, y in enumerate(DECAY))
    data = {name: {"file": write("m.tsv", f"what\tat\tvalue\n{rows}")} for name in ("what", "at", "value")}
    assert len(fitted(decay(data, misfit)).explain().parameters) == 2
    for wrong, message in ((misfit.replace("fast", "fats"), "Did you mean 'fast'"), ("sum(what * y)", "holds text")):
        with pytest.raises(sd.InputError, match=message):
            decay(data, wrong)


def test_a_point_that_weighs_nothing_is_no_degree_of_freedom():
    data = {"measured": DECAY + np.random.default_rng(0).normal(0, 0.05, 8), "weight": T % 2}
    misfits = "sum((weight * (y - measured))^2)", "sum((y[1::2] - measured[1::2])^2)"
    weighted, sliced = (
        [parameter["error"] for parameter in inline(decay(data, text), 15).explain().parameters] for text in misfits
    )
    assert weighted == pytest.approx(sliced, rel=0.02)


def test_units_are_labels():
    file = write("m.csv", "y (millimetres)\n" + "".join(f"{value}\n" for value in DECAY))
    problem = decay({"measured": {"file": file, "csv": "y"}}, units={"measured": "mm", "a": "mm"})
    result = inline(problem, 1, run_dir="run")
    assert (" mm\n" in str(result), result.warnings) == (True, [])
    assert inline(problem.model_copy(update={"units": {"a": "in"}}), 2, run_dir="run").problem["units"] == {"a": "in"}
