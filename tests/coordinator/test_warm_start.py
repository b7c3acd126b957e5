import csv
import functools
from pathlib import Path

import numpy as np
import pytest
from support import bowl, inline, invoke, plane

import swarmdist as sd
from swarmdist.report.export import write_export

VARIABLES = {"σ": sd.Real(0, 2000), "id": sd.Integer(1, 9), "alloy": sd.Categorical(["=1+1", "Maß"]), "on": sd.Binary()}


def simulate(x, load=1.0):
    if x["id"] == 2:
        raise ValueError("=HYPERLINK(1)")
    return {"mass": x["σ"] + x["id"] + x["on"], "stress": [load * 1e3 / (1 + x["σ"]), -1.5], "status": 0.0}


PROBLEM = sd.Problem(variables=VARIABLES, simulator=simulate, minimize="mass", constraints=["max(stress) <= 5"])


@pytest.mark.parametrize("source", ["first", "first.csv", "first.json"])
@pytest.mark.slow
def test_outputs_are_reused_under_new_bounds_limits_and_objective(source):
    first = inline(PROBLEM, 40, algorithm="sf", run_dir="first")
    if source != "first":
        write_export(Path("first"), Path(source))
    changes = {"variables": VARIABLES | {"σ": sd.Real(0, 1500)}, "constraints": ["stress <= 2"], "minimize": "2 * mass"}
    second = inline(PROBLEM.model_copy(update=changes), 3, warm_start=source, run_dir="second")
    usable = [(s.x, s.outputs) for s in first.simulations if s.status == "ok" and s.x["σ"] <= 1500]
    assert [(s.x, s.outputs) for s in second.simulations[:-3]] == usable
    assert (second.counts.reused, second.counts.started) == (len(usable), 3)
    assert second.best.objective <= min(2 * outputs["mass"] for _, outputs in usable if max(outputs["stress"]) <= 2)
    again = inline(PROBLEM.model_copy(update=changes), 4, warm_start=source, run_dir="second")
    assert again.counts.reused == len(usable)


@pytest.mark.slow
def test_another_simulators_best_designs_are_simulated_afresh():
    first = inline(
        PROBLEM.model_copy(update={"simulator": functools.partial(simulate, load=1)}),
        40,
        algorithm="sf",
        run_dir="first",
    )
    second = inline(
        PROBLEM.model_copy(update={"simulator": functools.partial(simulate, load=2)}), 1, warm_start="first"
    )
    assert (second.counts.reused, second.simulations[0].x) == (0, first.best.x)


def test_starting_designs_come_first_and_pass_the_screen(caplog):
    good = {"σ": 300.0, "id": 3, "alloy": "Maß", "on": True}
    problem = PROBLEM.model_copy(update={"constraints": ["id <= 5"]})
    result = inline(problem, 5, warm_start=[good | {"id": 8}, good | {"σ": -1}, good])
    assert result.simulations[0].x == good
    assert "2 of 3 designs left out" in caplog.text


CLEAN = "σ,id,alloy,on\n1234.5,3,Maß,true\n0.25,4,=1+1,0\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", "\t").encode(),
        ("My designs,,,\n\n" + CLEAN.replace("\n", "\n,,,\n\n")).encode(),
        'note, ON , Alloy ,ID,Σ\n"a, b",TRUE, maß ,3.0,"1234,5"\n,FALSE,\'=1+1,4,2.5E-01'.encode(),
    ],
)
def test_a_csv_as_people_save_it(data):
    Path("my désigns.csv").write_bytes(data)
    designs = [list(s.x.values()) for s in inline(PROBLEM, 2, warm_start="my désigns.csv").simulations]
    assert designs == [[1234.5, 3, "Maß", True], [0.25, 4, "=1+1", False]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("σ,id,aloy,on\n1,3,Maß,1", "no column is headed 'alloy'. Did you mean 'aloy'?"),
        ("σ,id,alloy,on\n1,5,3,Maß,1", "line 2: the row has more cells"),
        ('σ,id,alloy,on\n"1,234",3,Maß,1', "start.csv:2: σ: '1,234' could be thousands or decimals"),
        ("σ;id;alloy;on\n1.234;3;Maß;1\n0,5;3;Maß;1", "could be thousands or decimals"),
        ("σ,id,alloy,on\n\n1,,Maß,1", "start.csv:3: id: the cell is empty"),
    ],
)
def test_an_unclear_csv_is_refused(text, message):
    Path("start.csv").write_text(text, encoding="utf-8")
    with pytest.raises(sd.InputError) as refusal:
        inline(PROBLEM, 2, warm_start="start.csv")
    assert message in str(refusal.value)


@pytest.mark.slow
def test_text_stays_text_in_a_spreadsheet():
    result = inline(PROBLEM, 40, algorithm="sf", run_dir="run")
    assert invoke("export", "run", "-o", "out.csv").returncode == 0
    with Path("out.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert {row["alloy"] for row in rows} == {"'=1+1", "Maß"}
    assert {row["stress[1]"] for row in rows} == {"-1.5", ""}
    assert [int(row["run.id"]) for row in rows] == list(range(1, 41))
    frame = result.to_dataframe()
    assert list(frame.columns) == list(rows[0])
    assert frame[frame.feasible].objective.min() == result.best.objective


@pytest.mark.slow
def test_an_export_with_very_long_rows_and_text_is_reused():
    field = np.random.default_rng(0).random(70_000)
    problem = plane(lambda x: {"value": bowl(x), "field": field * x["a"], "note": "=fine, é"})
    first = inline(problem, 3, run_dir="first")
    write_export(Path("first"), Path("first.csv"))
    second = inline(problem, 1, warm_start="first.csv")
    assert [(s.x, s.outputs) for s in second.simulations[:-1]] == [(s.x, s.outputs) for s in first.simulations]
