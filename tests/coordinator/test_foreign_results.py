"""Tables from other tools, rows that are no results of this problem, and runs of a study that has since changed."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import inline, shell, write

import swarmdist as sd
from swarmdist.report.export import write_export


def taken(result):
    return [(*s.x.values(), s.objective) for s in result.simulations if s.source and s.status == "ok"]


def each_form(folder):
    exports = [Path(f"{folder}.csv"), Path(f"{folder}.json")]
    for export in exports:
        write_export(Path(folder), export)
    return [folder, *exports]


TRIALS = pandas.DataFrame(
    {
        "number": range(5),
        "value": [1.36, 0.2, 1.04, None, None],
        "params_a": [0.9, 0.7, 0.5, 0.1, None],
        "user_attrs_g": -1.0,
        "state": ["COMPLETE", "PRUNED", "COMPLETE", "FAIL", "RUNNING"],
    }
)


@pytest.mark.parametrize("objective", ["value", "loss"])
@pytest.mark.parametrize("source", ["frame", "trials.csv", "trials.xlsx", "renamed"])
def test_of_optunas_trials_only_the_finished_count(source, objective):
    TRIALS.to_csv("trials.csv")
    TRIALS.to_excel("trials.xlsx")
    source = {"frame": TRIALS, "renamed": TRIALS.rename(columns={"params_a": "a"})}.get(source, source)
    stated = {"minimize": objective, "constraints": "g <= 0"}
    problem = sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=lambda x: {objective: 2, "g": -1}, **stated)
    result = inline(problem, 1, results=source)
    assert (taken(result), result.warnings) == ([(0.9, 1.36), (0.5, 1.04)], [])
    assert [s.x["a"] for s in result.simulations if s.status == "failed"] == [0.1]


THIRDS = sd.Problem(
    variables={"a": sd.Real(0, 2 / 3), "b": sd.Real(1 / 3, 1)},
    simulator=sd.Function(lambda a, b: {"f": 9, "g": -1}, outputs=["g", "f"]),
    minimize="f",
    constraints="g <= 0",
)


@pytest.mark.parametrize(
    "text",
    [
        "%eval_id interface a b g f\n1 NO_ID 0.5 0.5 -1 2\n2 NO_ID {a} {b} -1 1.5\n",
        "%  b  a  f  g\n0.5 0.5 2 -1\n{b} {a} 1.5 -1\n",
        "0.5 0.5 -1 2\n{a} {b} -1 1.5\n",
        "1 0.5 0.5 -1 2\n2 {a} {b} -1 1.5\n",
        "1 fem 0.5 0.5 -1 2\n2 fem {a} {b} -1 1.5\n",
        "0.5 0.5 -1 2\n0.1 0.9 inf inf\n0.2 0.9\n{a} {b} -1 1.5\n",
    ],
)
@pytest.mark.parametrize("digits", [6, 10])
def test_dakotas_layouts_and_nomads_history_with_bounds_as_they_are_printed(text, digits):
    path = write("old.dat", text.format(a=f"{2 / 3:.{digits}g}", b=f"{1 / 3:.{digits}g}"))
    result = inline(THIRDS, 1, results=path)
    assert (taken(result), result.warnings) == ([(0.5, 0.5, 2), (2 / 3, 1 / 3, 1.5)], [])
    assert [list(s.x.values()) for s in inline(THIRDS, 2, warm_start=path).simulations] == [[2 / 3, 1 / 3], [0.5, 0.5]]


def test_lines_of_another_width_are_not_cut_into_designs():
    with pytest.raises(sd.InputError, match="line 1 has 6 numbers, and a design has 2"):
        inline(THIRDS, 1, warm_start=write("old.dat", "0.5 0.5 0.5 0.5 0.5 0.5\n" * 2))


def test_dakotas_variables_come_in_its_own_order():
    variables = {"n": sd.Integer(1, 9), "a": sd.Real(0, 1)}
    command = sd.Command(["sh", "-c", 'echo 9 > "$1"'], protocol="dakota", responses="value")
    result = inline(sd.Problem(variables=variables, simulator=command), 1, results=write("old.dat", "0.5 3 7\n"))
    assert taken(result) == [(3, 0.5, 7)]


@pytest.mark.parametrize(
    "cell",
    ["[1. 2.5]", '"[1, 2.5]"', '"(1.0, 2.5)"', "1;2.5", "1 2.5", '"array([1. ,\n 2.5])"', '"[np.float64(1.0), 2.5]"'],
)
def test_a_vector_in_one_cell(cell):
    variables = {"z": sd.Real(0, 5, size=2), "b": sd.Real(0, 1)}
    problem = sd.Problem(variables=variables, simulator=lambda z, b: {"u": z + 9}, minimize="u[1]")
    assert taken(inline(problem, 1, results=write("old.csv", f"z,b,u\n{cell},0.5,{cell}\n"))) == [([1, 2.5], 0.5, 2.5)]


def members(outputs=lambda stress: stress, limit="max(stress) <= 200", **stated):
    def simulate(area, load):
        return {"stress": outputs(load * np.arange(1, 13) / 12 / area)}

    stated |= {"define": {"load": 1100, "most": 200}, "minimize": "area", "constraints": limit}
    return sd.Problem(variables={"area": sd.Real(1, 10)}, simulator=simulate, **stated)


def test_elements_go_by_their_index():
    row = {f"stress[{index}]": 10 * index for index in sorted(range(12), key=str)}
    result = inline(members(), 1, results={"area": 5} | row)
    assert result.simulations[0].outputs["stress"] == list(range(0, 120, 10))
    with pytest.raises(sd.InputError, match=r"nothing is headed 'stress\[0\]'"):
        inline(members(), 1, results={"area": 5, "stress[1]": 1, "stress[2]": 2})


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("stress", [[50, 100, 150], 150])
def test_a_row_whose_array_is_of_another_length_is_withdrawn(stress, workers):
    rows = [{"area": 2, "stress": stress}, {"area": 8, "stress": [137.5] * 12}]
    options = {"results": rows, "run_dir": "run", "backend": "virtual", "workers": workers}
    for budget in (8, 10):
        result = inline(members(), budget, **options)
        assert (result.best.objective, taken(result)) == (pytest.approx(5.5, rel=1e-3), [(8, 8)])
        assert (result.counts.reused, "the simulator's has 12" in result.warnings[0]) == (1, True)
        assert sd.load("run").to_dict() == result.to_dict()
        assert result.improvements[0].objective == 8
    assert [s.status for s in result.simulations].count("withdrawn") == 1


def test_a_run_that_ends_before_any_simulation_says_that_the_arrays_are_unchecked():
    result = inline(members(), 5, results={"area": 2, "stress": [50, 100]}, target=3)
    assert (result.counts.started, "may be only a part" in result.warnings[0]) == (0, True)


def test_a_run_that_stored_its_matrices_flat_is_judged_anew_when_it_continues():
    problem, path = members(lambda stress: stress.reshape(2, 6), "max(stress[1]) <= 200"), Path("run/journal.jsonl")
    inline(problem, 6, run_dir="run", algorithm="grid:levels=6")
    events = list(map(json.loads, path.read_text().splitlines()))
    for event in (event for event in events if "outputs" in event):
        flat = event["outputs"]["stress"] = np.ravel(event["outputs"]["stress"]).tolist()
        event["violation"] = max(flat[1] - 200, 0)
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    assert sd.load("run").best.objective == 1
    result = inline(problem, 7, run_dir="run", algorithm="sobol")
    assert "judged anew" in result.warnings[0]
    assert (result.best.objective > 5.5, result.margins[0].met, len({s.x["area"] for s in result.simulations})) == (
        True,
        True,
        7,
    )


@pytest.mark.parametrize(
    "outputs", [lambda s: s.reshape(3, 4), lambda s: s * (0.6 + 0.8j), lambda s: np.outer(s, [1j] * 400)]
)
def test_shapes_and_complex_values_come_back_from_every_export(outputs):
    problem = members(outputs, "abs(stress) <= 200")
    first = inline(problem, 3, run_dir="first", algorithm="random")
    for source in each_form("first"):
        again = inline(problem, 1, warm_start=source)
        assert ([s.outputs for s in again.simulations[:3]], again.warnings) == (
            [s.outputs for s in first.simulations],
            [],
        )


PEAK = members(max, "stress <= most")


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("Min,2,1100,200,137.5\nMean,7,1100,200,160\n", "line 5 ('Min 2"),
        ("4,2,1100,200,-9999\n", "old.csv:5 has stress = -9999"),
        ("4,2,300,200,150\n", "old.csv:5: its 'load' is 300"),
    ],
)
def test_a_row_that_is_no_result_of_this_problem_is_not_trusted(rows, warning):
    text = "run,area,Load [N],most,stress\n1,8,1100,250,137.5\n2,6,1100.0,250,183.3\n3,4,1.1e3,250,275\n"
    result = inline(PEAK, 1, results=write("old.csv", text + rows))
    assert [area for area, _ in taken(result)] == [8, 6, 4]
    assert warning in result.warnings[0]


def test_the_results_of_a_run_under_another_load_are_not_trusted():
    inline(PEAK.model_copy(update={"define": {"load": 300, "most": 200}}), 4, run_dir="first", algorithm="random")
    result = inline(PEAK, 1, results="first")
    assert (taken(result), "its 'load' is 300" in result.warnings[0]) == ([], True)


def test_failed_rows_stay_failed_also_in_the_runs_that_follow():
    command = shell("[ $1 -ge 5 ] && echo value = $1", retries=1)
    problem = sd.Problem(variables={"a": sd.Integer(1, 8), "b": sd.Integer(0, 0)}, simulator=command)
    inline(problem, 30, run_dir="first")
    for number, source in enumerate(each_form("first")):
        for options in ({"results": source}, {}):
            counts = inline(problem, 30, run_dir=f"next{number}", **options).counts
            assert (counts.reused, counts.started) == (4, 0)
    assert inline(problem, 30, results="next0").counts.started == 0


def bowl(x):
    return (x["a"] - 0.3) ** 2 + (x.get("b", 0.5) - 0.6) ** 2 + (x.get("c", 0.5) - 0.2) ** 2


@pytest.fixture(scope="module")
def bowl_run(tmp_path_factory):
    """A run on `a` and `b`, in each form."""
    folder = tmp_path_factory.mktemp("bowl") / "first"
    inline(sd.Problem(variables={"a": sd.Real(0, 1), "b": sd.Real(0, 1)}, simulator=bowl), 12, run_dir=folder)
    return each_form(folder)


@pytest.mark.parametrize("option", ["warm_start", "results"])
@pytest.mark.parametrize(
    ("change", "best"), [({"c": sd.Real(0, 1, start=0.5)}, 0.09), ({"b": sd.Real(0.5, 0.5)}, 0.1), ({"b": None}, 0.1)]
)
def test_after_a_variable_is_added_fixed_or_removed_the_best_designs_are_simulated_again(
    bowl_run, option, change, best
):
    variables = {"a": sd.Real(0, 1), "b": sd.Real(0, 1)}
    changed = sd.Problem(variables={name: kind for name, kind in (variables | change).items() if kind}, simulator=bowl)
    tells_variables_from_outputs = option == "warm_start" or all(change.values())  # a CSV file does not
    for source in bowl_run[:: 1 if tells_variables_from_outputs else 2]:
        result = inline(changed, 2, **{option: source})
        assert result.best.objective == pytest.approx(best, abs=1e-3)
        assert all(s.objective == bowl(s.x) for s in result.simulations)


def test_a_constant_that_becomes_a_variable_keeps_its_results():
    inline(PEAK, 4, run_dir="first", algorithm="random")
    freed = {"variables": {"area": sd.Real(1, 10), "load": sd.Real(1000, 2000)}, "define": {"most": 200}}
    assert [load for _, load, _ in taken(inline(PEAK.model_copy(update=freed), 1, results="first"))] == [1100] * 4


@pytest.mark.parametrize("option", ["warm_start", "results"])
def test_after_a_condition_is_added_no_design_gets_the_outputs_of_another(option):
    def problem(**when):
        variables = {"ribs": sd.Integer(0, 1), "depth": sd.Integer(1, 4, **when)}
        return sd.Problem(variables=variables, simulator=lambda ribs, depth: 10 / (1 + ribs + depth) + 3 * ribs)

    frame = inline(problem(), 8, run_dir="first").to_dataframe()
    for source in [*each_form("first"), *[frame[["ribs", "depth", "value"]]] * (option == "results")]:
        result = inline(problem(when="ribs == 1"), 8, **{option: source})
        assert sorted(s.objective for s in result.simulations) == pytest.approx([14 / 3, 5, 5, 5.5, 19 / 3])
        assert result.counts.started == 0


def test_the_results_of_a_longer_vector_are_not_those_of_a_shorter():
    def problem(size):
        return sd.Problem(variables={"z": sd.Real(0, 1, size=size)}, simulator=lambda x: sum(x["z"] - 0.7))

    inline(problem(3), 6, run_dir="first", algorithm="random")
    for source in each_form("first"):
        assert inline(problem(2), 2, warm_start=source).counts.reused == 0
