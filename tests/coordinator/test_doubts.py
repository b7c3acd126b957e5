"""A doubt stops the run, and stopping costs nothing."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import adds_up, confirming, inline, invoke, plane, shell, write

import swarmdist as sd

LOADS = 'print "s = " 600 / t; print "s = " 450 / t; print "s = " 200 / t'
DOSE = 'd = 600 / t; if (d > 150) print "s =", d / 1000, "GPa"; else print "s =", d, "MPa"'
NEAR_OPTIMUM = 6.01


def sizing(text, reader=(), variable=None, limit="max(s) <= 100", simulator=(), **stated):
    """The least `t` is 6. Each call leaves a line in the file `calls`."""
    program = f'BEGIN {{ {text}; print t, "{{{{ case }}}}" >> "{Path("calls").absolute()}" }}'
    if "cases" not in stated:
        program = program.replace("{{ case }}", "")
    options = {"outputs": {"s": dict(reader)}} | dict(simulator)
    command = sd.Command(["awk", "-v", "t={{ t }}", program], **options)
    variables = {"t": variable or sd.Real(1, 10)}
    return sd.Problem(variables=variables, simulator=command, minimize="t", constraints=[limit], **stated)


def assert_none_twice():
    calls = Path("calls").read_text().splitlines()
    assert len(calls) == len(set(calls))


@pytest.mark.parametrize(
    ("options", "stated"),
    [
        ({}, {}),
        ({"workers": 3}, {"simulator": {"keep": "none"}}),
        ({}, {"cases": {"a": {}, "b": {}}}),
        ({"algorithm": "sf"}, {}),
    ],
)
def test_a_run_stops_on_a_doubt_and_goes_on_from_the_same_simulations(options, stated):
    stopped = inline(sizing(LOADS, **stated), 40, run_dir="run", **options)
    assert (stopped.stop, stopped.best, stopped.counts.started) == ("doubtful", None, options.get("workers", 1))
    assert all(part in stopped.warnings[0] for part in ("line 1 ('s = ", "line 3", 'match = "last"'))

    again = inline(sizing(LOADS, **stated), 40, run_dir="run", **options)
    assert (again.stop, again.counts.started) == ("doubtful", stopped.counts.started)

    result = inline(sizing(LOADS, {"match": "all"}, **stated), 40, run_dir="run", target=6.6, **options)
    assert (result.stop, result.warnings, result.counts.failed) == ("target", [], 0)
    assert result.best.x["t"] >= 5.9999
    assert len(result.simulations[0].outputs["s"]) == 3
    assert adds_up(result.counts)
    assert sd.load("run").to_dict() == result.to_dict()
    assert_none_twice()


@pytest.mark.parametrize("units", [{}, {"s": "MPa"}])
def test_a_unit_that_changes_stops_the_run_at_the_first_result_that_has_it(units):
    problem = sizing(DOSE, units=units)
    inline(problem, 1, run_dir="run", warm_start={"t": 8})
    stopped = inline(problem, 20, run_dir="run", warm_start=[{"t": 9}, {"t": 2}])
    assert (stopped.stop, stopped.best, stopped.counts.started) == ("doubtful", None, 3)
    assert "factors = { GPa = 1000 }" in stopped.warnings[0]
    result = confirming(sizing(DOSE, {"factors": {"GPa": 1000}}, units=units), 20, run_dir="run", target=NEAR_OPTIMUM)
    assert (result.best.x["t"], result.warnings) == (pytest.approx(6, rel=2e-3), [])
    assert [s.outputs["s"] for s in result.simulations[:3]] == pytest.approx([75, 66.6667, 300])


def test_earlier_results_go_if_the_mended_reader_reads_them_otherwise():
    inline(sizing(DOSE), 20, run_dir="run", warm_start=[{"t": 2}, {"t": 3}, {"t": 8}])
    result = inline(sizing(DOSE, {"factors": {"GPa": 1000}}), 20, run_dir="run", target=NEAR_OPTIMUM)
    assert result.best.x["t"] == pytest.approx(6, rel=2e-3)
    assert all(
        s.outputs["s"] == pytest.approx(600 / s.x["t"], rel=1e-5) for s in result.simulations if s.status == "ok"
    )


def test_a_doubt_at_a_corner_is_read_again():
    text = 'print "s =", 600 / t; if (t < 8.05) print "s =", 200 / t'
    variable = sd.Real(8, 10, tolerance=0.1)
    assert inline(sizing(text, variable=variable), 20, run_dir="run").simulations[-1].corner
    result = inline(sizing(text, {"match": "first"}, variable=variable), 20, run_dir="run", target=8.11)
    assert (bool(result.best.corners), result.counts.failed) == (True, 0)
    assert_none_twice()


def test_a_spoilt_reader_costs_no_simulation_and_an_edited_solver_is_run_anew():
    inline(sizing(LOADS), 9, run_dir="run")
    spoilt = inline(sizing(LOADS, {"key": "sigma"}), 9, run_dir="run")
    assert (spoilt.stop, spoilt.counts.started, "no line has 'sigma ='" in spoilt.warnings[0]) == ("doubtful", 1, True)
    edited = inline(sizing('print "s =", 600 / t'), 9, run_dir="run")
    assert (edited.stop, edited.simulations[0].status) == ("budget", "withdrawn")


def test_a_spent_budget_and_a_lost_folder_do_not_stand_in_the_way():
    inline(sizing(LOADS), 2, run_dir="run", workers=2, warm_start=[{"t": 7}, {"t": 8}])
    shutil.rmtree("run/work/000001")
    assert inline(sizing(LOADS, {"match": "first"}), 2, run_dir="run").best.x == {"t": 8}


@pytest.mark.parametrize(
    "text",
    [
        'print "s =", 600 / t; print "s =", 600.01 / t',
        'for (i = 0; i < 6; i++) print "s =", 600 / t * (1 + 0.1^i)',
    ],
)
def test_readings_that_agree_or_settle_go_on_unasked(text):
    result = inline(sizing(text), 4)
    assert (result.stop, result.warnings) == ("budget", [])


def test_a_row_in_doubt_that_decides_nothing_lets_the_run_go_on():
    text = 'print "S\\npost", 600 / t + 1e-3, "\\nsun lounge 0.5"'
    assert inline(sizing(text, {"table": "S", "column": 2}), 3).stop == "budget"
    assert inline(sizing(text, {"table": "S", "column": 2}, limit="min(s) <= 100"), 3).stop == "doubtful"


def test_a_solve_that_says_it_diverged_need_not_settle():
    text = f'if (t < 4) {{ {LOADS}; print "It diverged" }} else print "s =", 600 / t'
    result = inline(sizing(text), 3, warm_start=[{"t": 2}, {"t": 7}])
    assert (result.stop, result.simulations[0].status) == ("budget", "failed")


def test_columns_that_other_outputs_read_are_no_doubt():
    text = 'print "ID S ID S\\n1", 600 / t, 2, 100 / t'
    outputs = {"s": {"table": "ID", "column": 2}, "r": {"table": "ID", "column": 4}}
    assert inline(sizing(text, simulator={"outputs": outputs}), 2).stop == "budget"
    assert inline(sizing(text, outputs["s"]), 2).stop == "budget"  # the other record is the milder
    assert inline(sizing(text, outputs["r"]), 2).stop == "doubtful"


@pytest.mark.parametrize("source", ["first", "all.csv", "all.json"])
def test_an_unused_output_carries_its_doubt_into_every_export(source):
    outputs = {"outputs": {"s": {}, "r": {}}}
    text = f'{LOADS}; print "r =", t'
    first = inline(sizing(text, limit="r >= 2", simulator=outputs), 3, run_dir="first")
    assert (first.warnings, len(first.notices), first.best.doubts) == ([], 1, ["s"])
    for file in ("all.csv", "all.json"):
        invoke("export", "first", "-o", file)
    assert inline(sizing(text, limit="r >= 3", simulator=outputs), 0, warm_start=source).counts.reused == 3
    assert inline(sizing(text, simulator=outputs), 0, warm_start=source).best is None


def test_check_marks_what_it_read_and_fails():
    write("out", "S\n1 600\n\nS\n1 200\n")
    study = """
        minimize = "max(s)"
        variables.t = { low = 1, high = 2 }
        [simulator]
        command = "cat out"
        env.T = "{{ t }}"
        outputs.s = { table = "S", column = 2 }
        """
    done = invoke("check", write("study.toml", study))
    assert (done.returncode, "5 >  1 [200]" in done.stdout, "several tables" in done.stdout) == (1, True, True)
    assert invoke("check", write("study.toml", study.replace("column", 'match = "all", column'))).returncode == 0


def tilted(minimize, **options):
    def simulate(tilt, level):
        return {"gain": level + tilt * np.array([0, 0.5, 1])}

    return sd.Problem(
        variables={"tilt": sd.Real(0.2, 2, start=0.5)},
        simulator=sd.Function(simulate, **options),
        define={"ripple": "max(gain) - min(gain)", "peak": "max(gain)"},
        minimize=minimize,
        constraints=["ripple <= 1", "peak <= 30"],
        cases={"cold": {"level": 20}, "hot": {"level": 17}},
    )


def test_a_spread_that_means_two_things_stops_the_run():
    assert "as in max(ripple)" in inline(tilted("ripple"), 6, run_dir="run").warnings[0]
    result = inline(tilted("max(ripple)"), 2, run_dir="run")
    assert (result.best.objective, result.counts.ok) == (0.5, 2)
    assert inline(tilted("peak"), 2).best.objective == 20.5
    assert inline(tilted("ripple", accept=["spread ripple"]), 2).best.objective == 3.5


def test_a_list_as_long_as_the_cases_and_an_output_that_a_variable_hides_stop_the_run():
    cases = {"light": {"p": 1}, "heavy": {"p": 2}}
    listed = plane(lambda a, b, p: {"g": a * p}, minimize="b", constraints=["g <= [1, 2]"], cases=cases)
    assert "make it a constant of the cases" in inline(listed, 4).warnings[0]
    hidden = inline(plane(lambda x: {"a": 7.0, "value": x["b"]}, constraints=["a <= 5"]), 4)
    assert (hidden.stop, "output 'a' is ignored" in hidden.warnings[0]) == ("doubtful", True)


def deck(text, simulator=(), variables=(), **stated):
    options = {"outputs": {"y": {}}} | dict(simulator)
    variables = {"t": sd.Real(1, 10), "b": sd.Real(1, 10)} | dict(variables)
    return sd.Problem(variables=variables, simulator=sd.Command(["echo", f"y = {text}"], **options), **stated)


@pytest.mark.parametrize(
    ("text", "stated", "told", "entry"),
    [
        ("{{ t }}", {"minimize": "t * b + y"}, "'b' is in no deck", "unused b"),
        ("{{ t }}", {"maximize": "y / sqrt(b)"}, "runs to its bound", "unused b"),
        ("{{ t }}", {"minimize": "y"}, "has no effect", "unused b"),
        ("{{ t + b[0] }}", {"minimize": "y", "variables": {"b": sd.Real(1, 2, size=2)}}, r"'b\[1\]'", "unused b"),
        ("{{ t + b }}", {"minimize": "max(y)", "cases": {"load": [1, 2]}}, "'load' never reaches", "unused load"),
        ("{{ t * b / 1e4:.2f }}", {"minimize": "y"}, "writes", "format t * b / 1e4:.2f"),
        ("{{ t + b }}", {"minimize": "y", "define": {"y": "2 * t"}}, "hides the output", "shadowed y"),
    ],
)
def test_a_doubt_in_the_study_is_refused_before_any_simulation(text, stated, told, entry):
    with pytest.raises(sd.InputError, match=told) as refusal:
        inline(deck(text, **stated), 2, run_dir="run")
    assert (f'accept = ["{entry}"]' in str(refusal.value), Path("run").exists()) == (True, False)
    assert inline(deck(text, {"accept": [entry]}, **stated), 2).counts.ok == 2


@pytest.mark.parametrize(
    "stated",
    [
        {"minimize": "y + b", "constraints": ["b >= t / 2"]},
        {"minimize": "(b * y - 12)^2"},
        {"minimize": "y * b + 3 / b"},
        {"minimize": ["y * b", "y / b"]},
        {"minimize": "y", "variables": {"b": sd.Real(3, 3)}},
        {"minimize": "b", "constraints": ["y <= allowed * b"], "cases": {"allowed": [9, 8]}},
    ],
)
def test_an_input_that_the_simulator_never_gets_may_be_sound(stated):
    assert inline(deck("{{ t }}", **stated), 2).counts.ok == 2


def test_a_name_with_leading_zeros_reaches_the_simulator_as_it_was_typed():
    cases = write("cases.csv", "case,record\nnear,007\nfar,120\n")
    outputs = {"value": {}, "length": {}}
    script = "echo value = {{ record + 1 }}; n={{ record }}; echo length = ${#n}; : {{ record:04d }}"
    result = inline(plane(shell(script, outputs=outputs), minimize="max(value)", cases=cases), 2, run_dir="run")
    assert result.best.cases["near"] == {"value": 8, "length": 3}
    assert sd.load("run").problem["cases"]["near"] == {"record": "007"}
    problem = plane(
        lambda a, b, record: {"007": 1, "120": 2}[record], minimize='max(where(record == "007", 5, value))', cases=cases
    )
    assert inline(problem, 2).best.objective == 5


DAYS = np.arange(1.0, 13)
OBSERVED = [np.nan] * 4 + [2.0] * 8


def flow(data, **stated):
    stated = {"minimize": "sum((q - observed)^2)"} | stated
    simulator = lambda *, k: {"q": np.full(12, k)}  # noqa: E731
    return sd.Problem(variables={"k": sd.Real(0.5, 4, start=2)}, simulator=simulator, data=data, **stated)


@pytest.mark.parametrize("rule", ["sum(q) / sum(observed) <= 1.02", "mean(q) <= 1.02 * mean(observed)"])
def test_gaps_on_one_side_are_refused(rule):
    with pytest.raises(sd.InputError, match=r"\(q \+ 0 \* observed\)"):
        inline(flow({"observed": OBSERVED}, constraints=[rule]), 1)


@pytest.mark.parametrize(
    "rule",
    [
        "sum(q + 0 * observed) / sum(observed) <= 1.02",
        "sum(q[4:]) <= 1.02 * sum(observed[4:])",
        "sum(q[:]) <= 2 * sum(observed)",
        "max(q) <= max(observed)",
        "sum((q - observed)^2) <= sum(observed^2)",
    ],
)
def test_gaps_that_are_meant_are_no_warning(rule):
    result = inline(flow({"observed": OBSERVED}, constraints=[rule]), 1)
    assert (result.best.objective, result.warnings) == (0, [])


def test_a_code_is_known_by_recurring_far_from_the_other_values():
    rain = np.where(np.isin(DAYS, (3, 8)), -999.75, 2 + DAYS / 1e3)
    with pytest.raises(sd.InputError, match=r'"missing": \[-999.75\]'):
        inline(flow({"observed": rain}), 1)
    assert inline(flow({"observed": {"values": rain, "missing": [-999.75]}}), 1).best.objective < 1e-3
    assert inline(flow({"observed": np.where(DAYS % 6, 0.0, 500)}), 1).warnings == []  # two doses


@pytest.mark.parametrize(
    ("table", "told", "key"),
    [
        ("observed [m]\n" + "0.002\n" * 12, "factors = { m = 1000 }", {"factors": {"m": 1000}}),
        ("t,observed\n" + "".join(f"{t},2\n" for t in range(12)) + ",24\n", "last row", {"skip": "^ 24"}),
        ("t,observed\n1,2\n2,2\n3,2\n" * 4, "repeated header", {"accept": ["repeated header"]}),
    ],
)
def test_a_doubt_in_the_data_is_refused_until_a_key_settles_it(table, told, key):
    entry = {"file": write("m.csv", table)}
    with pytest.raises(sd.InputError, match=told):
        inline(flow({"observed": entry}, units={"observed": "mm"}), 1)
    assert inline(flow({"observed": entry | key}, units={"observed": "mm"}), 1).best.objective == 0


def test_names_that_differ_only_in_letter_case_are_refused():
    with pytest.raises(sd.InputError, match="'north', and element 1 has 'North'"):
        inline(flow({"gauge": ["north", "North"]}, minimize='sum(where(gauge == "north", k, 0))'), 1)


def test_a_heading_that_is_spelt_as_a_variable_is_that_variable():
    variables = {"d": sd.Real(1, 20), "D": sd.Real(1, 20)}
    problem = sd.Problem(variables=variables, simulator=lambda x: 1.0)
    assert inline(problem, 1, warm_start=write("a.csv", "D,d\n15,4\n")).best.x == {"d": 4, "D": 15}
    with pytest.raises(sd.InputError, match="'D'"):
        inline(problem, 1, warm_start=write("a.csv", "d\n4\n"))
