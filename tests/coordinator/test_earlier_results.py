"""Which earlier designs a run begins from, which rows it trusts, and what it still owes when it continues."""

import json
import logging
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import inline

import swarmdist as sd
from swarmdist.report.export import write_export

LOADS = {"light": {"load": 0.5}, "heavy": {"load": 1.0}}


def forms_of(folder):
    for suffix in ("csv", "json"):
        write_export(Path(folder), Path(f"{folder}.{suffix}"))
    return [folder, f"{folder}.csv", f"{folder}.json"]


def plate(simulator=lambda x: {"stress": 600 * x.get("load", 1) / x["t"]}, **stated):
    stated = {"variables": {"t": sd.Real(1, 10)}, "minimize": "t", "constraints": ["stress <= 100"]} | stated
    return sd.Problem(simulator=simulator, **stated)


def corrected(x):
    return {"stress": 606 * x.get("load", 1) / x["t"], "freq": 9 * x["t"]}


def simulated(result):
    return list(dict.fromkeys(s.x["t"] for s in result.simulations if not s.source))


# Warm starts


@pytest.mark.parametrize("cases", [None, LOADS])
def test_a_front_is_begun_from_its_ends_and_along_it(cases):
    stated = {"minimize": ["t", "max(stress)"], "constraints": [], "cases": cases}
    inline(plate(**stated), algorithm="grid:levels=10", run_dir="first")
    for source in forms_of("first"):
        result = inline(plate(corrected, **stated), 4 * len(cases or "1"), warm_start=source, algorithm="random")
        assert simulated(result) == pytest.approx([1, 10, 3, 6])


@pytest.mark.parametrize("cases", [None, LOADS])
def test_a_new_limit_on_a_new_output_begins_from_the_earlier_best(cases, caplog):
    caplog.set_level(logging.INFO, "swarmdist")
    inline(plate(cases=cases, constraints=["stress <= 110"]), algorithm="grid:levels=10", run_dir="first")
    stricter = plate(corrected, cases=cases, constraints=["stress <= 110", "freq >= 20"])
    for source in forms_of("first"):
        caplog.clear()
        assert simulated(inline(stricter, 2, warm_start=source))[0] == pytest.approx(6)
        assert "is of another simulator" in caplog.text
        assert "lacks the output 'freq'" in caplog.text
        assert ("simulator.source was edited" in caplog.text) == (source != "first.csv")


def test_what_cannot_be_judged_goes_by_the_earlier_run():
    inline(plate(constraints=["stress <= 110"]), algorithm="grid:levels=10", run_dir="first")
    renamed = plate(corrected, minimize="freq", constraints=["freq >= 50"])
    assert simulated(inline(renamed, 3, warm_start="first")) == pytest.approx([6, 7, 8])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"variables": {"t": sd.Real(20, 30)}}, "outside this study's bounds"),
        ({"variables": {"t": sd.Real(1, 10), "w": sd.Real(0, 1)}}, "'w' is a new variable"),
        ({"minimize": "t + log(-stress)"}, "the objective or a limit is undefined"),
        ({"cases": LOADS}, "cases was added"),
    ],
)
def test_a_warm_start_says_why_it_reuses_nothing(change, reason, caplog):
    caplog.set_level(logging.INFO, "swarmdist")
    first = inline(plate(), 3, algorithm="random")
    inline(plate(**change), 0, warm_start=first, algorithm="random")
    assert reason in caplog.text


# Statuses and codes


def line(**stated):
    return sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=lambda *, a: {"f": 5 + a}, **{"minimize": "f"} | stated)


def rows_with(sound, odd, heading="status"):
    rows = [{"a": a, "f": 5 + a, heading: sound} for a in (0.1, 0.2, 0.3)]
    return [*rows, {"a": 0.9, "f": 4.9, heading: odd}]


def in_each_form(rows):
    frame = pandas.DataFrame(rows)
    frame.to_csv("old.csv", index=False)
    frame.to_json("old.json")
    nested = [{"x": {"a": row["a"]}, "outputs": {"f": row["f"]}} | dict(list(row.items())[2:]) for row in rows]
    inner = [{"x": {"a": row["a"]}, "outputs": dict(list(row.items())[1:])} for row in rows]
    return [rows, frame, frame.to_dict("list"), "old.csv", "old.json", nested, inner]


@pytest.mark.parametrize(
    ("sound", "odd"),
    [
        ("converged", "singular matrix"),
        ("ok", "nicht ok"),
        ("ok", None),
        (None, "Abbruch"),
        ("收敛", "发散"),
        (0, 3),
        (True, False),
        ("0 errors", "2 errors"),
        ("laminar", "kaputt"),
    ],
)
def test_a_row_with_another_status_does_not_win(sound, odd):
    for source in in_each_form(rows_with(sound, odd)):
        result = inline(line(), 0, results=source, algorithm="random")
        assert (result.counts.reused, result.best.objective) == (3, 5.1)


@pytest.mark.parametrize("heading", ["State", "solver_status", "Ergebnis"])
def test_nor_does_it_under_another_heading_or_on_a_front(heading):
    result = inline(line(minimize=["f", "-a"]), 0, results=rows_with("converged", "?!", heading), algorithm="random")
    assert [member.x["a"] for member in result.front] == [0.1, 0.2, 0.3]


def test_nor_does_it_in_an_export():
    inline(line(), 3, algorithm="random", run_dir="first")
    _, table, document = map(Path, forms_of("first"))
    table.write_text(table.read_text().replace(",ok,", ",kaputt,", 1))
    document.write_text(document.read_text().replace('"status": "ok"', '"status": "kaputt"', 1))
    for source in (table, document):
        for option in ("warm_start", "results"):
            assert inline(line(), 0, algorithm="random", **{option: source}).counts.reused == 2


@pytest.mark.parametrize(
    ("usual", "other", "reused"),
    [("laminar", "turbulent", 5), ("converged in 7 steps", "Converged in 12 steps", 5), ("flüssig", "fest", 4)],
)
def test_a_regime_fails_no_row(usual, other, reused):
    words = {0.1: other, 0.2: usual, 0.3: usual, 0.4: usual, 0.5: other}
    result = inline(line(), 1, results=[{"a": a, "f": 5 + a, "status": words[a]} for a in words], algorithm="random")
    assert {s.status for s in result.simulations} == {"ok"}
    assert (result.counts.reused, 0.1 in [s.x["a"] for s in result.simulations]) == (reused, True)


@pytest.mark.parametrize("cases", [None, {"only": {"load": 1.0}}])
@pytest.mark.parametrize(
    ("limit", "sides", "reused"),
    [
        ("gain[2] <= 0", [-999.99, -20, -21, -22], 4),
        ("gain <= 20", [-999.99] * 4, 4),
        ("gain[1] <= 0", [-999.99, -20, -21, -22], 3),
        ("max(gain) <= 20", [-999.99, -20, -21, -22], 3),
    ],
)
def test_a_code_counts_only_where_it_is_read_and_varies(limit, sides, reused, cases):
    rows = [{"t": t, "gain": [10 + t, side, -t], "case": "only"} for t, side in enumerate(sides, 1)]
    problem = plate(lambda x: {"gain": [1, 2, 3]}, constraints=[limit], cases=cases)
    assert inline(problem, 0, results=rows, algorithm="random").counts.reused == reused


def test_a_table_of_nothing_but_a_code_has_failed():
    assert inline(line(), 0, results=[{"a": a, "f": -9999.0} for a in (0.1, 0.2)], algorithm="random").best is None


# Continuing


@pytest.mark.parametrize("origin", ["added", "start", "warm_start"])
def test_a_design_of_the_users_gets_the_cases_that_a_kill_kept_from_it(origin):
    variables = {"t": sd.Real(1, 10, start=2.0 if origin == "start" else None)}
    problem = plate(variables=variables, cases=LOADS | {"mean": {"load": 0.7}})
    inline(problem, 3, run_dir="run", warm_start=[] if origin == "start" else {"t": 2.0})
    path = Path("run/journal.jsonl")
    events = list(map(json.loads, path.read_text().splitlines()))
    events = events[: [event["event"] for event in events].index("started") + 1]
    if origin == "added":
        events.append({"n": len(events) + 1, "event": "steered", "t": 1, "order": "1", "added": [{"t": 2.0}]})
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    for budget in (4, 6):
        result = inline(problem, budget, run_dir="run")
        assert [s.case for s in result.simulations if s.x["t"] == 2] == ["light", "light", "heavy", "mean"]


def field(x):
    return {"stress": 600 * x.get("load", 1) / x["t"] * np.linspace(0.2, 1, 4100)}


FIELDS = {
    "plain": {},
    "cases": {"cases": LOADS},
    "front": {"minimize": ["t", "max(stress)"]},
    "front with cases": {"minimize": ["t", "max(stress)"], "cases": LOADS},
    "tolerances": {"variables": {"t": sd.Real(1, 10, tolerance=0.1)}},
}


@pytest.mark.parametrize("kind", FIELDS)
def test_a_new_simulation_takes_the_place_of_a_best_one_that_has_lost_its_arrays(kind):
    problem = plate(field, **FIELDS[kind])
    first = inline(problem, 12, run_dir="run")
    lost, x, margins = first.best.id, first.best.x, first.margins
    Path(f"run/arrays/{lost:06d}.npz").unlink()
    damaged = inline(problem, 12, run_dir="run")
    assert (damaged.best.id, damaged.report().exists()) == (lost, True)
    assert "stress" in damaged.predict().outputs or "No figures" in damaged.predict().note

    result = inline(problem, 13, run_dir="run")
    assert (result.best.id, result.best.x, result.simulations[lost - 1].status) == (13, x, "withdrawn")
    assert [margin.margin for margin in result.margins] == [margin.margin for margin in margins]
    assert [member.x for member in result.front] == [member.x for member in first.front]
    assert sd.load("run").to_dict() == result.to_dict()
    assert "arrays of the best" not in str(result.explain().notes)


def test_a_warm_start_simulates_a_best_design_that_has_lost_its_arrays():
    best = inline(plate(field), algorithm="grid:levels=4", run_dir="run").best
    Path(f"run/arrays/{best.id:06d}.npz").unlink()
    assert simulated(inline(plate(field), 1, warm_start="run")) == [best.x["t"]]


@pytest.mark.parametrize("kind", ["cases", "front", "tolerances"])
def test_a_run_without_any_of_its_arrays_is_shown_and_continues(kind):
    problem = plate(field, **FIELDS[kind])
    x = inline(problem, 10, run_dir="run").best.x
    shutil.rmtree("run/arrays")
    damaged = sd.load("run")
    assert damaged.report().exists()
    assert "missing or damaged" in damaged.predict().note
    result = inline(problem, 20, run_dir="run")
    assert any(s.x == x and s.id > 10 for s in result.simulations)
    assert "stress" in result.best.outputs
