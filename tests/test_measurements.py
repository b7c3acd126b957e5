"""One brief run of each script under benchmarks/, so that none falls behind the package."""

import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.slow


def printed(script, *arguments):
    done = subprocess.run([sys.executable, ROOT / "benchmarks" / script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("command", "row"),
    [
        ("guided.py classics held_out troubles remedies", "| two_wells |"),
        ("alarms.py", "| `sobol` |"),
        ("fields.py cost", "| 100,000 |"),
        ("cases.py cost", "| 10 |"),
        ("predictions.py", "| Any |"),
        ("fits.py", "| 1,000 |"),
        ("fronts.py workers", "| `guided`, 16 workers"),
        ("noisy.py light", "| branin | 1% |"),
        ("scaling.py speed_up barrier workers", "| `sf` |"),
        ("overhead.py journal", "| 10 |"),
        ("peers/compare.py cheap simulated", "| SLSQP |"),
    ],
)
def test_a_script_prints_its_table(command, row):
    assert row in printed(*command.split(), "--brief", "--backend", "inline")


def test_the_script_for_coco():
    assert printed("coco.py", "bbob", "guided", "1", "--brief").startswith("bbob guided 0.")


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="it reads commits")
def test_the_net_finds_no_difference_between_a_commit_and_itself():
    row = printed("net.py", "HEAD", "HEAD", "--only", "spring", "--scale", "0.1").splitlines()[2].split(" | ")
    assert (row[0], row[3], row[6]) == ("| spring", "none", "1.00 (1.00 to 1.00)")
