"""A warning reaches every place where the owner of a run looks."""

from pathlib import Path

import pytest
from support import inline, invoke, invoke_json, plane, shell, write

import swarmdist as sd

STUDY = """
    minimize = "CD"
    constraints = ["stress <= 250"]
    [variables]
    a = { low = 0, high = 1 }
    [simulator]
    command = ["printf", "CD = 0.01\\nCL/CD = 80\\nstress = 310\\n<b>mass is 250\\n"]
    outputs = { CD = {}, stress = {}, mass = {} }
    accept = ["constant outputs"]
    """


@pytest.mark.slow
def test_a_warning_is_said_once_journalled_and_repeated():
    write("study.toml", STUDY)
    checked = invoke("check", "study.toml").stdout
    assert all(part in checked for part in ("CD = 0.01", "broken by 60", "Warnings\n  output 'mass'"))
    for budget in (3, 5):
        done = invoke("run", "study.toml", "--backend", "inline", "--budget", budget, "--run-dir", "run")
        assert (done.returncode, done.stderr.count("warning: "), done.stdout.count("\nWarning ")) == (1, 1, 1)
    (warning,) = invoke_json("status", "run")["warnings"]
    assert warning.startswith("Simulation 1: output 'mass' in stdout.log: no line has")
    invoke("report", "run")
    assert "&lt;b&gt;mass is 250" in Path("run/report.html").read_text()


def test_a_warning_follows_the_results_into_a_warm_start():
    problem = plane(shell("echo value = $1", outputs={"value": {}, "mass": {}}))
    (warning,) = inline(problem, 2, run_dir="first").warnings
    assert (
        inline(problem, 1, warm_start="first").warnings[0] == f"Reused results come from first, which warned: {warning}"
    )


def test_a_key_that_is_found_under_another_label_than_before_is_a_failure():
    script = 'echo allowable value = 250; case $1 in -*) ;; *) echo "value = 310";; esac'
    result = inline(plane(shell(script)), 2, warm_start=[{"a": 1, "b": 0}, {"a": -1, "b": 0}])
    assert [s.status for s in result.simulations] == ["ok", "failed"]
    assert "had 'value' under the label 'allowable value'" in result.warnings[0]


@pytest.mark.needs("ngspice")
@pytest.mark.slow
def test_a_table_that_ngspice_prints_over_pages_is_read_whole():
    parts = "V1 in 0 pulse(0 1 0 1u 1u 1 2)\nR1 in mid {{ r }}\nL1 mid out 10m\nC1 out 0 1u"
    write("rlc.cir", f"RLC\n{parts}\n.tran 20u 10m\n.print tran v(out)\n.end\n")
    outputs = {"v": {"table": "v(out)", "column": 3}, "t": {"table": "Transient Analysis", "column": 2}}
    command = sd.Command("ngspice -b rlc.cir", templates="rlc.cir", outputs=outputs)
    problem = sd.Problem(
        variables={"r": sd.Real(10, 300)}, simulator=command, minimize="r", constraints="max(v) <= 1.1"
    )
    result = inline(problem, 15)
    assert (result.best.objective, result.warnings) == (pytest.approx(118.59, abs=0.01), [])
    assert len(result.best.outputs["v"]) == len(result.best.outputs["t"]) == 523
