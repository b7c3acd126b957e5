"""Vectors, starts, and fixed and conditional variables, from the statement to the export."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import inline, invoke, write

import swarmdist as sd
from swarmdist.report.export import write_export
from swarmdist.report.page import write_report
from swarmdist.swarm.registry import SUMMARIES

VARIABLES = {
    "skin": sd.Real([1, 1, 2], [9, 9, 2], start=[8, 7, 2]),
    "load": sd.Real(3, 3),
    "ribs": sd.Integer(0, 2, start=1),
    "depth": sd.Real(1, 4, size=2, when="ribs > [0, 1]", start=2),
    "alloy": sd.Categorical(["steel", "brass"], size=2),
}
START = {"skin": [8, 7, 2], "load": 3, "ribs": 1, "depth": [2, 2], "alloy": ["brass", "brass"]}


def panel(x):
    assert isinstance(x["skin"], np.ndarray)
    return {"sag": x["load"] / x["skin"] / (1 + x["depth"][: x["ribs"]].sum())}


def problem(simulator=panel):
    return sd.Problem(
        variables=VARIABLES,
        simulator=simulator,
        define={"price": {"steel": 1, "brass": 2}},
        minimize="sum(skin) + sum(price[alloy]) + 0.1 * ribs * sum(depth) + sum(sag * skin)",
        constraints=["skin[1] <= skin[0]", "sag <= 0.5", lambda x: x["skin"][:2].sum() - 16],
    )


@pytest.mark.parametrize("algorithm", SUMMARIES)
def test_every_algorithm_gives_whole_and_distinct_designs(algorithm):
    result = inline(problem(), 20, algorithm=algorithm)
    designs = [simulation.x for simulation in result.simulations]
    assert (designs[0], result.counts.ok) == (START, 20)
    assert len(set(map(json.dumps, designs))) == 20
    assert all(x["load"] == 3 and x["skin"][2] == 2 and set(x["depth"][x["ribs"] :]) <= {2} for x in designs)


def test_from_the_start_to_the_export_and_back():
    result = inline(problem(), 14, run_dir="run")
    assert result.best.x["alloy"] == ["steel", "steel"]
    assert result.best.objective == pytest.approx(8.57, rel=0.03)
    assert (result.start.id, result.to_dict()["start"]["x"]) == (1, START)
    assert f"the best is {1 - result.best.objective / result.start.objective:.1%} better" in str(result)
    assert "skin[1]" in write_report(Path("run"), None).read_text()
    assert list(result.to_dataframe()["skin[1]"]) == [simulation.x["skin"][1] for simulation in result.simulations]
    assert inline(problem(), 16, run_dir="run").counts.ok == 16
    for name in ("all.csv", "all.json"):
        write_export(Path("run"), Path(name))
        again = inline(problem(), 1, warm_start=name, algorithm="random")
        assert (again.counts.reused, again.start.source is not None, again.warnings) == (16, True, [])


@pytest.mark.parametrize(("algorithm", "thickest", "count"), [("guided", 2, 14), ("random", 3, 39)])
def test_variables_that_play_no_part_make_no_other_design(algorithm, thickest, count):
    stacks = []

    def simulate(x):
        stacks.append(tuple(x["t"][: x["layers"]]))
        return 0.1 * (sum(stacks[-1]) - 4) ** 2 + x["layers"]

    variables = {"t": sd.Integer(1, thickest, size=3, when="layers > [0, 1, 2]"), "layers": sd.Integer(1, 3)}
    result = inline(sd.Problem(variables=variables, simulator=simulate), 60, algorithm=algorithm)
    assert (len(stacks), len(set(stacks)), result.stop) == (count, count, "exhausted")


def test_a_condition_may_rest_on_another():
    variables = {"c": sd.Real(0, 1, when="b"), "b": sd.Binary(when="a"), "a": sd.Binary()}
    result = inline(sd.Problem(variables=variables, simulator=lambda x: -x["c"]), algorithm="grid")
    assert sorted(tuple(s.x.values()) for s in result.simulations) == [
        (0, 0, 0),
        (0, 0, 1),
        (0, 1, 1),
        (0.5, 1, 1),
        (1, 1, 1),
    ]


def test_a_problem_may_have_nothing_but_fixed_variables():
    result = inline(sd.Problem(variables={"a": sd.Real(2, 2)}, simulator=lambda x: x["a"]))
    assert (result.best.x, result.counts.started, result.stop) == ({"a": 2}, 1, "exhausted")


def test_a_deck_holds_each_element_as_it_is_recorded():
    write("deck", "{{ v }}\n{{ v[0]:.1f }}|{{ v[1:]:8.2f }}\n")
    command = sd.Command(
        ["cat", "deck"], templates="deck", outputs={"value": {"regex": r"^(\S+) ", "match": "first"}}, keep="all"
    )
    result = inline(sd.Problem(variables={"v": sd.Real(1, 2, size=3)}, simulator=command), 1, run_dir="run")
    a, b, c = result.best.x["v"]
    assert (a, b, c) == (round(a, 1), round(b, 2), round(c, 2))
    assert (result.folder(result.best) / "deck").read_text() == f"{a} {b} {c}\n{a}|{b:8.2f}{c:8.2f}\n"


@pytest.mark.parametrize(
    ("protocol", "script"), [("nomad", 'cat "$0"'), ("dakota", "awk '/ (v.[01].|n)$/ { print $1 }' $0 > $1")]
)
def test_a_protocol_passes_every_element(protocol, script):
    command = sd.Command(["sh", "-c", script], protocol=protocol, responses=["value", "second", "third"])
    variables = {"v": sd.Real(0, [1, 0], start=[0.25, 0]), "n": sd.Integer(1, 5, start=4)}
    result = inline(sd.Problem(variables=variables, simulator=command), 1)
    assert result.best.outputs == {"value": 0.25, "second": 0, "third": 4}


def test_the_optimizer_begins_at_the_start_unless_it_is_told():
    assert json.dumps(sd.Optimizer(problem(None)).ask(), default=np.ndarray.tolist) == json.dumps(
        inline(problem(), 1).best.x
    )
    optimizer = sd.Optimizer(problem(None))
    optimizer.tell(START, {"sag": [0.1, 0.1, 0.1]})
    x = optimizer.ask()
    optimizer.tell(x, panel(x))
    assert (optimizer.result.counts.reused, optimizer.result.counts.ok) == (1, 1)


def test_a_start_is_no_part_of_the_problem_and_may_not_break_it():
    def stated(start):
        return sd.Problem(
            variables={"a": sd.Real(0, 1, start=start)}, simulator=lambda x: x["a"], constraints=["a <= 0.5"]
        )

    inline(stated(0.2), 2, run_dir="run")
    assert 'The start breaks "a <= 0.5"' in inline(stated(0.9), 3, run_dir="run").warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"low": [0, 1], "high": [1, 2, 3]}, "variables.v.high: there are 3 values for 2"),
        ({"low": [0, 5], "high": 2}, "variables.v[1]: low (5) is above high"),
        ({"low": 0, "high": 1, "size": 2, "start": 4}, "variables.v.start: 4 is not among"),
        ({"low": 0, "high": 1, "size": 0}, "variables.v.size"),
        ({"low": 0, "high": 1, "size": 10**9}, "the limit is 1,000"),
        ({"low": [], "high": 1}, "variables.v.low"),
        ({"low": 0, "high": 1, "when": "m > 1"}, "'m' is no variable"),
        ({"low": 0, "high": 1, "when": "v > 0"}, "circular"),
        ({"low": 0, "high": 1, "size": 3, "when": "n > [1, 2]"}, "2 answers for 3"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(sd.InputError) as refusal:
        sd.Problem(variables={"v": table, "n": sd.Integer(1, 3)})
    assert message in str(refusal.value)


@pytest.mark.slow
def test_a_hundred_thicknesses():
    write("model.py", "def simulate(*, skin):\n    return {'stress': 10 / skin}")
    text = """
        minimize = "sum(skin)"
        constraints = ["stress <= 5"]
        variables.skin = { low = 1, high = 9, size = 100, start = 8 }
        simulator.function = "model.py:simulate"
    """
    checked = invoke("check", write("study.toml", text), "--at", "skin=3", "--at", "skin[1]=4").stdout
    assert "100 variables" in checked
    assert "skin = [3, 4, 3, 3," in checked
    result = inline(sd.load_study("study.toml").problem, 250, target=204)
    assert result.stop == "target"
    assert len(str(result).splitlines()) < 20
