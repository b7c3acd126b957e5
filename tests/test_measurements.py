"""One brief run of each script under benchmarks/, so that none falls behind the package."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, background, write

pytestmark = pytest.mark.slow

SCRIPTS = ROOT / "benchmarks"
ROWS = {
    "guided.py classics further troubles remedies": "| two_wells |",
    "alarms.py": "| `sobol` |",
    "fields.py cost": "| 100,000 |",
    "cases.py cost": "| 10 |",
    "trust.py": "| The catalogue |",
    "rugged.py": "| flow_shop |",
    "peers/held_out.py shares problems": "| process synthesis 1 |",
    "fits.py": "| 1,000 |",
    "fronts.py workers": "| `guided`, 16 workers",
    "noisy.py light": "| branin | 1% |",
    "scaling.py speed_up barrier workers": "| `sf` |",
    "overhead.py journal": "| 10 |",
    "peers/compare.py cheap simulated": "| SLSQP |",
}
# Imports are most of a brief run. So one process makes them, and forks for each script.
FORKING = """
    import contextlib, json, multiprocessing, os, runpy, sys
    import scipy.optimize, scipy.stats, swarmdist.experiments.bench, swarmdist.swarm.guided.guided

    def run(arguments, output):
        sys.argv = arguments
        sys.path[0] = os.path.dirname(arguments[0])
        with open(output, "w") as stream, contextlib.redirect_stdout(stream):
            runpy.run_path(arguments[0], run_name="__main__")

    for number, arguments in enumerate(json.loads(sys.argv[1])):
        process = multiprocessing.get_context("fork").Process(target=run, args=(arguments, f"{number}.txt"))
        process.start()
        process.join()
        print(process.exitcode)
"""


def printed(script, *arguments):
    command = [sys.executable, SCRIPTS / script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_each_script_prints_its_table():
    commands = []
    for text in ROWS:
        script, *sections = text.split()
        commands.append([str(SCRIPTS / script), *sections, "--brief", "--backend", "inline"])
    launcher = [sys.executable, write("forking.py", FORKING), json.dumps(commands)]
    with background(launcher, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        exit_codes, errors = process.communicate(timeout=280)
    assert exit_codes.split() == ["0"] * len(ROWS), errors
    for number, (text, row) in enumerate(ROWS.items()):
        assert row in Path(f"{number}.txt").read_text(), text


def test_the_script_for_coco():
    assert printed("coco.py", "bbob", "guided", "1", "--brief").startswith("bbob guided 0.")


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="it reads commits")
def test_the_net_finds_no_difference_between_a_commit_and_itself():
    row = printed("net.py", "HEAD", "HEAD", "--only", "spring", "--scale", "0.1").splitlines()[2].split(" | ")
    assert (row[0], row[3], row[6]) == ("| spring", "none", "1.00 (1.00 to 1.00)")
