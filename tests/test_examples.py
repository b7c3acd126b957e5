"""The studies under adapters/ and problems/, briefly and for real."""

import runpy
import shutil
from argparse import Namespace
from pathlib import Path

import pytest
from support import ROOT, cli_json, inline

import swarmdist as sd
from swarmdist.coordinator.setup import Stop

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("path", "budget", "worst"),
    [
        pytest.param("adapters/calculix", 40, 7000, marks=pytest.mark.needs("ccx")),
        pytest.param("adapters/xfoil", 30, 0.016, marks=pytest.mark.needs("xfoil")),
        pytest.param("adapters/calibration", 40, 0.0066, marks=pytest.mark.needs("ngspice")),
        pytest.param("adapters/ngspice-corners", 400, 0.015, marks=[pytest.mark.needs("ngspice"), pytest.mark.quality]),
        ("adapters/dakota", 25, 8.0),
        ("adapters/nomad", 25, 26.6),
        ("problems/pressure-vessel", 25, 6060),
        ("problems/truss-catalogue", 80, 5900),
    ],
)
def test_a_study_finds_a_fair_design(path, budget, worst):
    result = inline(sd.load_study(ROOT / path).problem, budget, target=worst)
    assert (result.stop, result.warnings) == ("target", [])


@pytest.mark.needs("ngspice")
def test_the_amplifier_gives_its_best_known_power_and_a_search_draws_no_warning():
    best = {"r1": 240e3, "r2": 82e3, "rc": 18e3, "re1": 560, "re2": 5100, "cin": 10e-6, "ce": 15e-6}
    result = inline(sd.load_study(ROOT / "adapters/ngspice").problem, 30, warm_start=best)
    assert (result.simulations[0].feasible, result.simulations[0].objective) == (
        True,
        pytest.approx(5.3116e-3, rel=1e-4),
    )
    assert (result.counts.started, result.warnings) == (30, [])


def test_the_papers_experiments_rerun(monkeypatch, capsys):
    monkeypatch.setattr(
        "sys.argv", ["rerun.py", "--only", "mcepso", "speed-reducer", "--runs", "2", "--backend", "inline"]
    )
    runpy.run_path(str(ROOT / "problems/papers/rerun.py"), run_name="__main__")
    rows = capsys.readouterr().out
    assert "| 2996.348165 / 2996.3482 / 0 | 2996.348165 / 2996.348165 /" in rows
    assert "| 2/2 | 13.4, 537.9 |" in rows


def test_a_row_of_the_papers_is_labelled_with_every_setting_that_it_ran_under():
    rerun = runpy.run_path(ROOT / "problems/papers/rerun.py")["Rerun"]
    for change, labels in ((None, ["sf", "sf:speed=1"]), ("leader=move", ["sf:leader=move"])):
        assert rerun(Namespace(only=[], change=change)).readings("sf", "spring", {"spring": "speed=1"}) == labels
    for table in (ROOT / "problems/papers/README.md").read_text().split("\n\n"):
        rows = [tuple(line.split(" | ")[:2]) for line in table.splitlines() if line.startswith("| `")]
        assert len(rows) == len(set(rows))


@pytest.mark.needs("blockMesh", "simpleFoam")
def test_openfoam_improves_on_its_start_and_a_diverged_solve_fails():
    shutil.copytree(ROOT / "adapters/openfoam", "case")
    result = cli_json("run", "case", "--workers", 2, "--seed", 0, "--budget", 12)
    assert (result["counts"]["ok"], result["warnings"]) == (12, [])
    assert result["best"]["objective"] < 0.95 * result["start"]["objective"]
    study = Path("case/study.toml")
    study.write_text(study.read_text().replace("reynolds = 200", "reynolds = -200"))
    assert inline(sd.load_study(study).problem, 1).counts.failed == 1


@pytest.mark.needs("blockMesh", "simpleFoam")
def test_openfoam_goes_on_from_its_checkpoint():
    def stop_at_a_checkpoint(_):
        if Path("run/work/000001/50").exists() or Path("run/work/000001/75").exists():
            raise Stop

    problem = sd.load_study(ROOT / "adapters/openfoam").problem
    inline(problem, 1, run_dir="run", on_progress=stop_at_a_checkpoint)
    newest = max(Path("run/work/000001").glob("[1-9]*"), key=lambda folder: int(folder.name))
    shutil.rmtree(newest)  # it may be half written, and the simulation would then begin anew
    result = inline(problem, 2, run_dir="run", target=1)
    whole = inline(problem, 1).best
    assert (result.best.objective, result.ledger.restarted) == (pytest.approx(whole.objective, rel=1e-4), {2})
    assert len(result.best.outputs["drag"]) < len(whole.outputs["drag"])


@pytest.mark.needs("ccx")
def test_the_shell_study_reads_its_whole_field_and_its_best_known_design_is_on_the_limit():
    best = {
        "top": [18.36, 10.62, 4.32],
        "bottom": [13.36, 9.82, 4.94],
        "left": [3.05, 2, 4],
        "right": [6.88, 4.02, 4.15],
    }
    result = inline(sd.load_study(ROOT / "adapters/calculix-shell").problem, 2, warm_start=best)
    assert (len(result.best.outputs["sxx"]), result.best.objective) == (10_368, pytest.approx(57.4, abs=0.1))
    assert (0 < result.margins[0].margin < 1, result.margins[0].element[:10], result.warnings) == (
        True,
        "von_mises[",
        [],
    )
