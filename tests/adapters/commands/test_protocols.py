import json
import shutil
import subprocess
from pathlib import Path

import pytest
from support import ROOT, SAMPLES, inline

import swarmdist as sd

# Stated out of Dakota's order, in which they must come out.
VARIABLES = {
    "gauge": sd.Ordinal([0.2, 0.3]),
    "alloy": sd.Categorical(["brass", "steel"]),
    "ribs": sd.Integer(1, 9),
    "width": sd.Real(0.1, 0.5),
}
POINT = {"gauge": 0.2, "alloy": "brass", "ribs": 4, "width": 0.25}


def drive(script, protocol="dakota", variables=VARIABLES, **options):
    command = sd.Command(["sh", "-c", script, "driver"], protocol=protocol, responses=["mass", "stress"], **options)
    problem = sd.Problem(variables=variables, simulator=command, minimize="mass + stress")
    result = inline(problem, 1, algorithm="random", warm_start=POINT)
    return result.simulations[0], result.folder(result.simulations[0])


@pytest.mark.parametrize("format", ["standard", "aprepro", "json"])
def test_parameter_files_are_dakotas_own_to_the_byte(format):
    _, folder = drive('echo 1 2 > "$2"', dakota={"format": format})
    assert (folder / "params.in").read_bytes() == (SAMPLES / "dakota" / f"params.{format}").read_bytes()


@pytest.mark.parametrize(
    "results",
    [
        "12.75 mass\n-3.1e-02 stress\n",
        "1.275D+01 -0.031",
        "12.75 f1 -0.031 f2 [ 1 2 ] [[ 1 2 3 4 ]]",
        json.dumps({"functions": {"stress": -0.031, "mass": 12.75}}),
    ],
)
def test_dakota_results(results):
    simulation, _ = drive(
        'printf %s "$TEXT" > "$DAKOTA_RESULTS_FILE"; exit 1', env={"TEXT": results.replace("}}", "} }")}
    )
    assert simulation.outputs == {"mass": 12.75, "stress": -0.031}


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ('echo " FAILED: mesh" > "$2"', "FAILED: mesh"),
        ('echo \'{"fail": "true"}\' > "$2"', "reported 'fail'"),
        ('echo 1 mass > "$2"', "expected 2 values, and found 1"),
        ('echo 1 nan > "$2"', "not finite"),
        ('echo 1 2 > "$2"; exit 255', "code 255"),
        ("true", "did not write results.out"),
    ],
)
def test_dakota_failures(script, cause):
    assert cause in drive(script)[0].cause


def test_dakota_file_names_can_be_fixed_and_placed():
    options = {"parameters_file": "p", "results_file": "r", "verbatim": True, "labeled": True}
    assert drive("test $# = 0 -a -s {PARAMETERS} && echo 1 mass 2 stress > {RESULTS}", dakota=options)[0].status == "ok"
    assert "expected the labels" in drive("echo 1 stress 2 mass > r", dakota=options)[0].cause


@pytest.mark.needs("dakota")
@pytest.mark.slow
def test_one_driver_gives_the_same_under_dakota_and_swarmdist():
    folder = Path(shutil.copytree(ROOT / "adapters" / "dakota", "case"))
    subprocess.run(["dakota", "dakota.in"], cwd=folder, check=True, capture_output=True, timeout=120)
    result = inline(sd.load_study(folder).problem.model_copy(update={"constraints": []}), 1, warm_start=POINT)
    work = result.folder(result.simulations[0])
    for name in ("params.in", "results.out"):
        assert (work / name).read_text() == next(folder.glob(f"{name}*")).read_text()


NUMERIC = {name: VARIABLES[name] for name in ("gauge", "ribs", "width")}


@pytest.mark.parametrize("redirect", ["", '> "$1.output"; echo chatter'])
def test_nomad(redirect):
    simulation, folder = drive(f"echo 12.75 -0.031 {redirect}", "nomad", NUMERIC)
    assert simulation.outputs == {"mass": 12.75, "stress": -0.031}
    assert (folder / "x.txt").read_text() == "0.2 4 0.25\n"


@pytest.mark.parametrize("script", ["echo starting; echo 1 2", "echo 1 2; exit 1", "echo 1 inf", "echo 1 -", "true"])
def test_nomad_failures(script):
    assert drive(script, "nomad", NUMERIC)[0].status == "failed"


def test_nomad_takes_no_text():
    with pytest.raises(sd.InputError, match="'alloy' is text"):
        drive("true", "nomad")


def test_labels_in_another_order_are_a_doubt():
    assert "its value is labelled 'stress'" in drive('echo 1 stress 2 mass > "$2"')[0].cause


@pytest.mark.parametrize("key", ["links", "files"])
def test_a_protocols_files_and_the_logs_never_reach_the_originals(key):
    names = ["params.in", "results.out", "stdout.log", "stderr.log"]
    for name in names:
        Path(name).write_text("by hand")
    assert drive('echo noise; echo 1 2 > "$2"', **{key: names})[0].outputs == {"mass": 1, "stress": 2}
    assert [Path(name).read_text() for name in names] == ["by hand"] * 4
