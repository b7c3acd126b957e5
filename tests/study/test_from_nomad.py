"""`init --from`."""

import shutil
import tomllib

import pytest
from support import ROOT, cli, inline, invoke, invoke_json, write

import swarmdist as sd
from swarmdist.study.from_nomad import as_study

BASE = {"DIMENSION": "3", "BB_EXE": "bb.exe", "BB_OUTPUT_TYPE": "OBJ", "LOWER_BOUND": "* -1", "UPPER_BOUND": "* 4"}


def converted(extra="", **changed):
    text = "".join(f"{key} {value}\n" for key, value in (BASE | changed).items() if value) + extra
    study, notes = as_study(write("param.txt", text))
    return tomllib.loads(study), notes


@pytest.mark.parametrize(
    "spelling",
    [
        "( 0 0 -2.5 )",
        "(0 0 -2.5) # low",
        "0-1 0\nlower_bound 2 -2.5",
        "* 0\nLOWER_BOUND 2 -25e-1",
        "[0 0\n -2.5]",
        "low.txt",
    ],
)
def test_bounds(spelling):
    write("low.txt", "0\n0 -2.5\n")
    assert [table["low"] for table in converted(LOWER_BOUND=spelling)[0]["variables"].values()] == [0, 0, -2.5]


def test_types_granularity_and_fixed_variables():
    extra = "BB_INPUT_TYPE (R I B R I R)\nGRANULARITY (0.3 0 0 - 2 0)\nX0 (0.6 1 1 2.5 2 9)\nFIXED_VARIABLE 3\n"
    study, notes = converted(extra, DIMENSION="6")
    assert list(study["variables"].values()) == [
        {"low": -0.9, "high": 3.9, "step": 0.3, "start": 0.6},
        {"low": -1, "high": 4, "type": "integer", "start": 1},
        {"low": 0, "high": 1, "type": "integer", "start": 1},
        {"low": 2.5, "high": 2.5},
        {"values": [0, 2, 4], "start": 2},
        {"low": -1, "high": 4},
    ]
    assert notes == ["X0: x5 cannot be 9"]


@pytest.mark.parametrize(
    "starts",
    ["X0 (3 0 0)\nX0 (-1 1 1)", "X0 * 0\nX0 0 3\nX0 1 * 1\nX0 1 0 -1", "X0 0 (3 0 0)\nX0 1 (-1 1 1)", "x0 'my x0.txt'"],
)
def test_starting_points(starts):
    write("my x0.txt", "3 0 0\n-1 1 1\n")
    study, _ = converted(starts)
    assert [table["start"] for table in study["variables"].values()] == [3, 0, 0]
    assert study["run"]["warm_start"] == [[-1, 1, 1]]


def test_outputs_the_command_the_budget_and_what_is_left():
    extra = "MAX_BB_EVAL 80\nDISPLAY_DEGREE 2\n"
    study, notes = converted(extra, BB_OUTPUT_TYPE="pb OBJ - EB CNT_EVAL", BB_EXE="'$mpirun $-np $4 bb.exe'")
    assert study["simulator"]["command"] == ["mpirun", "-np", "4", "bb.exe"]
    assert study["simulator"]["responses"] == ["c1", "f", "-", "c2", "-"]
    assert (study["constraints"], study["run"]) == (["c1 <= 0", "c2 <= 0"], {"budget": 80})
    assert ["CNT_EVAL" in notes[0], notes[1]] == [True, "line 7: DISPLAY_DEGREE 2"]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"LOWER_BOUND": "( 1 2 )"}, "param.txt:4: LOWER_BOUND: there are 2 values"),
        ({"LOWER_BOUND": "3 0"}, "from 0 to 2"),
        ({"LOWER_BOUND": "* 0,5"}, "'0,5' is not a number"),
        ({"LOWER_BOUND": "* 5"}, "x0: low (5) is above high"),
        ({"DIMENSION": ""}, "there is no DIMENSION"),
        ({"BB_INPUT_TYPE": "(R C R)"}, "x1 has the type 'C'"),
        ({"FIXED_VARIABLE": "0-1"}, "X0 gives none"),
        ({"X0": "none.txt"}, "there is no file"),
    ],
)
def test_refusals(changed, message):
    with pytest.raises(sd.InputError) as refusal:
        converted(**changed)
    assert message in str(refusal.value)


def test_an_open_bound_gets_a_range_round_the_start_and_a_note():
    study, (note,) = converted("X0 (0 3 -0.5)", UPPER_BOUND="( 1 - inf )", LOWER_BOUND="0-1 -1")
    assert [(table["low"], table["high"]) for table in study["variables"].values()] == [(-1, 1), (-1, 33), (-10.5, 9.5)]
    assert "x1 from -1 to 33, x2 from -10.5 to 9.5" in note


@pytest.mark.parametrize(("types", "responses"), [("OBJ-R PB-R EB", ["f", "c1", "c2"]), ("", ["f"])])
def test_a_star_without_a_space_revealing_outputs_and_no_output_types(types, responses):
    study, _ = converted("BB_INPUT_TYPE *I", BB_OUTPUT_TYPE=types)
    assert (study["variables"]["x2"]["type"], study["simulator"]["responses"]) == ("integer", responses)


def test_an_integer_with_a_granularity_reaches_the_blackbox_as_an_integer():
    variables = converted("BB_INPUT_TYPE * I\nGRANULARITY * 5", UPPER_BOUND="* 5000")[0]["variables"]
    command = sd.Command(["sh", "-c", 'read a b c < "$0"; echo $((a + b + c))'], protocol="nomad", responses="value")
    assert inline(sd.Problem(variables=variables, simulator=command), 2).counts.ok == 2


@pytest.mark.slow
def test_from_the_file_to_a_run():
    shutil.copytree(ROOT / "adapters/nomad", "case", ignore=shutil.ignore_patterns("study.toml"))
    assert "line 9: DISPLAY_DEGREE" in cli("init", "--from", "case/param.txt").stdout
    result = invoke_json("run", "case/study.toml", "--backend", "inline", "--seed", 0, "--target", 26.6)
    assert (result["best"]["objective"] < 26.6, result["start"]["id"], result["warnings"]) == (True, 1, [])
    assert "exists, and nothing was written" in invoke("init", "--from", "case/param.txt").stderr
