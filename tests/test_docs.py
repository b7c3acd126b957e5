"""The examples in the README and the manual."""

import contextlib
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support import ROOT, cli_json, invoke, write

import swarmdist as sd
from swarmdist.adapters.commands.command import Command
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.stops import MESSAGES
from swarmdist.swarm.registry import SwarmSettings

PAGES = [ROOT / "README.md", *ROOT.glob("C*.md"), *ROOT.glob("[abcp]*/**/README.md"), *ROOT.glob("docs/**/*.md")]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text())


def script_of(page):
    return write("example.py", "\n".join(blocks(page, "python")))


def run_python(page):
    """What a page's Python prints. It runs in this process, so it must not start Ray."""
    with contextlib.redirect_stdout(io.StringIO()) as stdout:
        runpy.run_path(str(script_of(page)), run_name="__main__")
    assert "Warning" not in stdout.getvalue()
    return stdout.getvalue()


@pytest.mark.slow
def test_the_readmes_commands():
    install, tests, _ = (block.splitlines() for block in blocks("README.md", "sh"))
    result = cli_json(*install[-1].split()[1:])
    assert result["best"]["objective"] == pytest.approx(1.724852, rel=0.01)
    assert result["warnings"] == []
    assert tests[-1] in (ROOT / ".ci/run").read_text().splitlines()


@pytest.mark.slow
def test_the_readmes_python():
    command = [sys.executable, script_of("README.md")]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=240).stdout
    assert "Warning" not in printed
    mass = re.search(r"Best +mass = (\S+)", printed)[1]
    assert float(printed.split()[-1]) == pytest.approx(2, abs=1e-3)  # SciPy's convention
    assert float(mass) == pytest.approx(3e4 / 49, rel=0.03)


@pytest.mark.needs("ngspice")
@pytest.mark.slow
def test_the_readmes_study():
    write("divider.cir", *blocks("README.md", "spice"))
    write("study.toml", *blocks("README.md", "toml"))
    for line in blocks("README.md", "sh")[2].splitlines():
        run_swarmdist(line, targets=())
    result = sd.load("runs/divider")
    assert (result.warnings, Path("runs/divider/report.html").exists()) == ([], True)
    assert result.best.x == pytest.approx({"r1": 4489.8, "r2": 4489.8}, rel=0.01)


@pytest.mark.slow
def test_the_python_page():
    assert "budget of 30 simulations is spent" in run_python("docs/python.md")


@pytest.mark.slow
def test_the_page_on_other_tools():
    assert float(run_python("docs/other-tools.md").split()[-1]) == pytest.approx(3e4 / 12e4 ** (1 / 3), rel=0.01)


@pytest.mark.slow
def test_the_page_on_comparing_algorithms():
    assert "climber:step=0.2" in run_python("docs/bench.md")


@pytest.mark.slow
def test_the_page_on_fronts():
    assert run_python("docs/fronts.md").count("'stiffness'") > 20


def run_in_shell(line):
    """What a line prints. This process follows it into another folder."""
    done = subprocess.run(["sh", "-ec", f"{line} && pwd"], capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    *printed, folder = done.stdout.splitlines(keepends=True)
    os.chdir(folder.rstrip("\n"))
    return "".join(printed)


def run_swarmdist(line, targets):
    """What a line that starts with `swarmdist` prints. It may go on with `||` and a line for the shell."""
    command, _, on_failure = line.partition(" || ")
    _, *arguments = shlex.split(command)
    if arguments[0] == "run":
        arguments += ["--backend", "inline", "--seed", 0]
        run_dir = arguments[arguments.index("--run-dir") + 1]
        if run_dir in targets:
            arguments += ["--target", targets[run_dir]]
    done = invoke(*arguments)
    if done.returncode == 0:
        return done.stdout
    assert on_failure, done.stderr
    return done.stdout + run_in_shell(on_failure)


def run_commands(page, targets=()):
    """What a page's commands print, beside a copy of the studies.

    Runs are inline and seeded. One whose folder is in `targets` stops once it has reached that value.
    """
    shutil.copytree(ROOT / "adapters", "adapters")
    printed = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        printed += run_swarmdist(line, targets) if line.startswith("swarmdist ") else run_in_shell(line)
    return printed


@pytest.mark.needs("ccx")
@pytest.mark.slow
def test_the_tutorial(tmp_path):
    write("truss/study.toml", *blocks("docs/tutorial.md", "toml"))
    printed = run_commands("docs/tutorial.md")
    result = sd.load(tmp_path / "truss/runs/first")
    assert (result.counts.ok, result.best.objective < 5400, result.warnings) == (120, True, [])
    assert "It is still improving" in printed
    assert "It noticed." in printed and "The constraints" in (result.run_dir / "report.html").read_text()
    rows = re.findall(r"(?m)^ +\d +\S+ +(\S+) +\S+E\S+$", printed)  # of plain ccx
    assert list(map(float, rows)) == result.best.outputs["uy"]


@pytest.mark.needs("ccx")
@pytest.mark.slow
@pytest.mark.quality
def test_the_steps_after_the_optimum(tmp_path):
    assert "Predicted" in run_commands("docs/next-steps.md", targets={"runs/stock": 61, "runs/made": 61})
    fine, stock, made = (sd.load(tmp_path / "jib/runs" / name) for name in ("fine", "stock", "made"))
    assert max(result.best.objective for result in (fine, stock, made)) < 61
    assert (bool(made.best.corners), fine.warnings + stock.warnings + made.warnings) == (True, [])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_toml_is_valid(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists()
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
        assert not anchor or anchor in (re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings)
    assert all(map(tomllib.loads, blocks(page, "toml")))


def test_no_page_is_left_out_of_the_readme_or_holds_a_blank():
    readme = (ROOT / "README.md").read_text()
    manual = [page.relative_to(ROOT) for folder in ("docs", "docs/reference") for page in ROOT.glob(f"{folder}/*.md")]
    assert [page for page in manual if f"({page})" not in readme] == []
    assert [page.name for page in PAGES if re.search(r"(?m)^[A-Z_]{4,}$|@@", page.read_text())] == []


def test_the_reference_is_current():
    for path, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert path.read_text() == text, "run python docs/generate.py"


def test_help_is_grouped_and_cuts_no_sentence_off():
    overview, of_run = invoke("--help").stdout, invoke("run", "--help").stdout
    assert ("..." in overview.replace("[ARGS]...", ""), "Steer a live run:" in overview) == (False, True)
    assert ("When to stop:" in of_run, "{STUDY}" in of_run, "<str>" in of_run) == (True, False, False)


def test_the_public_surface_is_documented():
    manual = "\n".join(map(Path.read_text, PAGES))
    names = [*sd.__all__, *Options.model_fields, *Command.model_fields, *SwarmSettings.model_fields, *MESSAGES]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []
    assert all(getattr(sd, name) for name in sd.__all__)
