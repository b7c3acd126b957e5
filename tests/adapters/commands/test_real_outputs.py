"""Recorded output of the real simulators, replayed through the studies under adapters/."""

import tomllib

import pytest
from support import ROOT, SAMPLES, inline

import swarmdist as sd
from swarmdist.reading.reader import Reader


def replay(simulator, sample, code):
    """One simulation, in which a script plays the simulator by printing what it once printed."""
    table = tomllib.loads((ROOT / "adapters" / simulator / "study.toml").read_text())["simulator"]
    script = (
        'cat "$0.stdout.txt" 2>/dev/null; cat "$0.stderr.txt" >&2 2>/dev/null; cat "$0.dat" > job.dat 2>/dev/null; '
    )
    script += f"kill {code} $$" if code < 0 else f"exit {code}"
    kept = {key: table[key] for key in ("outputs", "fail_pattern", "ok_exit_codes") if key in table}
    command = sd.Command(["sh", "-c", script, SAMPLES / simulator / sample, "{{ x }}"], **kept)
    return inline(sd.Problem(variables={"x": sd.Real(0, 1)}, simulator=command, minimize="x"), 1).simulations[0]


GOOD = [
    (
        "ngspice",
        "good",
        0,
        {"power": 5.311638e-3, "vce": 2.409686, "gain_db": 20.06676, "f_low": 18.97657, "thd": 0.495275},
    ),
    ("xfoil", "good", 1, {"alpha": 3.223, "cm": -0.0816, "cd": 0.00829}),
    ("xfoil", "good_with_warnings", 1, {"alpha": 5.276, "cm": -0.0552, "cd": 0.01536}),
    ("calculix", "good", 0, {"uy": [-2.000001, -1.991425, -0.7357715, -1.635771]}),
    ("calculix", "odd_exponents", 0, {"ux": [1.91714e-106, -5.430595e-106, 2.390006e-106, -3.06263e-106]}),
    # Nothing in this one shows that a field of the deck was cut short. Writing at most 19 characters prevents it.
    ("calculix", "failed_silent_truncation", 0, {"uy": [-6.099985, -6.180223, -2.813129, -1.739808]}),
]
FAILED = [
    ("ngspice", "failed_meas", 0, "no line has 'f_low ='"),
    ("ngspice", "failed_singular", 0, "singular matrix"),
    ("xfoil", "failed_not_converged", 1, "VISCAL:  Convergence failed"),
    ("xfoil", "failed_overflow", 1, "VISCAL:  Convergence failed"),
    ("xfoil", "failed_sigfpe", -8, "signal 8"),
    ("calculix", "failed_exit0", 0, "*ERROR reading *EL PRINT"),
    ("calculix", "failed_long_field", 201, "*ERROR reading *SOLID SECTION"),
    ("calculix", "failed_keyword_typo", 0, "*WARNING reading"),
]


@pytest.mark.parametrize(("simulator", "sample", "code", "outputs"), GOOD)
def test_good_output_is_read(simulator, sample, code, outputs):
    read = replay(simulator, sample, code).outputs
    assert {name: read[name] for name in outputs} == outputs


@pytest.mark.parametrize(("simulator", "sample", "code", "cause"), FAILED)
def test_failed_output_is_a_failure(simulator, sample, code, cause):
    simulation = replay(simulator, sample, code)
    assert (simulation.status, simulation.outputs) == ("failed", None)
    assert cause in simulation.cause


def test_the_active_stress_is_seen():
    outputs = replay("calculix", "good", 0).outputs
    axial = [sum(parts) for parts in zip(outputs["sxx"], outputs["syy"], outputs["szz"], strict=True)]
    assert (len(axial), max(axial)) == (80, pytest.approx(24999.98))


def test_columns_that_touch():
    reading = Reader(table="DISP", column=4).read("uy", SAMPLES / "calculix" / "odd_columns.frd")
    assert reading.value.tolist() == [-2.0, -1.99143, -0.735771, -1.63577, 0.0, -5.42101e-20]


def test_no_sample_is_left_out():
    present = {(p.parent.name, p.name.partition(".")[0]) for p in SAMPLES.glob("[cnx]*/*")}
    assert present == {case[:2] for case in GOOD + FAILED} | {("calculix", "odd_columns")}
