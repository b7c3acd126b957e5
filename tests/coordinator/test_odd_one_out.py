"""A result that wins because its solve went wrong is named, with the key that makes it a failure."""

import re
import tomllib

import numpy as np
import pytest
from support import inline, invoke, write

import swarmdist as sd

T = {"t": sd.Real(1, 10)}
NEAR_OPTIMUM = 6.005  # a target. A design that a failure flatters would meet it too, and fail the test


def lightest(simulator, limit="max(stress) <= 100"):
    return sd.Problem(variables=T, simulator=simulator, minimize="t", constraints=[limit])


def script(text, outputs, **options):
    """Awk, with `t` and with `short` for the designs whose solves break off."""
    program = ["awk", "-v", "t={{ t }}", f"BEGIN {{ short = t < 4; {text} }}"]
    return sd.Command(program, outputs=outputs, **options)


def advice(result):
    (warning,) = result.warnings
    return tomllib.loads(re.search(r"add (\w+ = .*) to the simulator", warning)[1])


def ramp(t, steps, share=1.0):
    return 600 / t * np.linspace(0, share, steps)


BROKEN = {
    "a curve cut short": lambda t, short: {"stress": ramp(t, 100)[: 5 if short else 100]},
    "a curve of its own steps": lambda t, short: {
        "time": np.linspace(0, 0.1 if short else 2, int(40 + 7 * t)),
        "stress": ramp(t, 9, 0.05 if short else 1),
    },
    "a word": lambda t, short: {"stress": 9 if short else 600 / t, "status": "diverged" if short else "converged"},
    "a foreign word": lambda t, short: {"stress": t if short else 600 / t, "s": {"e": "Abbruch" if short else "OK"}},
    "a boolean": lambda t, short: {"stress": t if short else 600 / t, "converged": not short},
    "an exit code": lambda t, short: {"stress": t if short else 600 / t, "status": 3 * short},
    "a residual of NaN": lambda t, short: {
        "stress": [t if short else 600 / t],
        "residual": np.nan if short else t / 1e9,
    },
    "a code": lambda t, short: {"stress": -999 if short else 600 / t},
    "a code in one element": lambda t, short: {"stress": [100 / t, -9999 if short else 600 / t]},
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("fault", BROKEN)
def test_the_advice_for_a_function_leads_to_the_true_optimum(fault, seed):
    def simulate(x):
        return BROKEN[fault](x["t"], x["t"] < 4)

    fooled = inline(lightest(simulate), 20, seed=seed)
    assert fooled.best.x["t"] < 4
    heeded = inline(lightest(sd.Function(simulate, **advice(fooled))), 30, seed=seed, target=NEAR_OPTIMUM)
    assert (heeded.best.x["t"], heeded.warnings) == (pytest.approx(6, rel=1e-3), [])


CASES = 'print "s =", 100 / t > "case1.out"; if (!short) print "s =", 600 / t > "case2.out"'
LAST = {"stress": {"key": "s"}}


@pytest.mark.parametrize(
    ("text", "outputs", "told"),
    [
        (CASES, {"stress": {"file": "case*.out", "key": "s", "match": "all"}}, "wrote no case2.out"),
        (CASES, {"stress": {"file": "case*.out", "key": "s", "each_file": True}}, "wrote no case2.out"),
        ('print "s = 0"; print "s =", short ? t : 600 / t; if (short) print "It diverged"', LAST, "'It diverged'"),
        (
            'print "s =", short ? t : 600 / t; print "status =", short ? "stopped" : "normal"',
            LAST | {"status": {}},
            'status = "stopped", where others have "normal"',
        ),
    ],
)
def test_the_advice_for_a_command_does_too(text, outputs, told):
    fooled = inline(lightest(script(text, outputs)), 12)
    assert told in fooled.warnings[0]
    heeded = inline(lightest(script(text, outputs, **advice(fooled))), 25, target=NEAR_OPTIMUM)
    assert (heeded.best.x["t"], heeded.warnings) == (pytest.approx(6, rel=1e-3), [])


def test_a_log_whose_steps_stop_early():
    steps = 'for (i = 1; i <= (short ? 2 : 20); i++) print "s =", 30 * i / t'
    assert "printed 'stress' 2 times, where others did 20" in inline(lightest(script(steps, LAST)), 8).warnings[0]


@pytest.mark.parametrize(
    ("goal", "wrong"),
    [("minimize", -999), ("maximize", 9999), ("minimize", -1), ("minimize", 0), ("maximize", 1000), ("minimize", None)],
)
def test_a_value_that_flatters_the_objective(goal, wrong):
    def simulate(x):
        return (-3e5 * x["a"] if wrong is None else wrong) if x["a"] > 0.7 else 0.02 + (x["a"] - 0.4) ** 2

    stated = {"variables": {"a": sd.Real(0, 1)}, goal: "value"}
    fooled = inline(sd.Problem(simulator=simulate, **stated), 20)
    assert inline(sd.Problem(simulator=sd.Function(simulate, **advice(fooled)), **stated), 20).best.x["a"] <= 0.7


def test_it_is_said_as_soon_as_it_is_seen(caplog):
    said = []
    problem = lightest(lambda x: BROKEN["a word"](x["t"], x["t"] < 4))
    inline(problem, 10, on_progress=lambda result: said.append(bool(caplog.records)))
    assert said.index(True) <= 2


def test_a_member_of_a_front_is_compared_too():
    problem = sd.Problem(
        variables=T, simulator=lambda x: BROKEN["a curve cut short"](x["t"], x["t"] < 4), minimize=["t", "max(stress)"]
    )
    assert inline(problem, 12).warnings[0].startswith("A design on the front")


def test_what_the_search_drops_is_named():
    results = [{"t": t, "value": 3.7e12 if t == 9 else t} for t in (2, 3, 5, 7, 9)]
    result = inline(sd.Problem(variables=T, simulator=lambda x: x["t"]), 2, results=results)
    assert "3.7e+12, so far from the others that the search leaves it out" in result.warnings[0]


SOUND = {
    "a mesh that changes": lambda x: {"stress": ramp(x["t"], int(200 * x["t"]))},
    "an element for each rib": lambda x: {"stress": ramp(x["t"], x["ribs"] + 1)},
    "a word that is an input": lambda x: {"stress": 600 / x["t"], "alloy_used": x["alloy"]},
    "a count of iterations": lambda x: {"stress": 600 / x["t"], "iterations": int(60 / x["t"])},
    "a message with numbers": lambda x: {
        "stress": 600 / x["t"],
        "message": f"Converged in {x['t']:.0f} steps, 0 errors",
    },
    "trouble far from the best": lambda x: {"stress": 600 / x["t"], "status": "diverged" if x["t"] < 3 else "ok"},
    "an excess that is clipped": lambda x: {"stress": 100 + max(600 / x["t"] - 100, 0)},
}


@pytest.mark.parametrize("kind", SOUND)
def test_what_may_rightly_vary_draws_no_warning(kind):
    variables = T | {"ribs": sd.Integer(1, 6), "alloy": sd.Categorical(["steel", "brass"])}
    stated = {"minimize": "t + ribs / 10", "constraints": ["max(stress) <= 100"]}
    for seed in range(2):
        assert inline(sd.Problem(variables=variables, simulator=SOUND[kind], **stated), 25, seed=seed).warnings == []


def test_a_margin_is_not_odd_beside_the_round_off_of_designs_on_the_limit():
    optimizer = sd.Optimizer(lightest(None, "g <= 0"), 50, seed=0)
    excesses = [-0.35, -0.3, -0.2, -0.1, 2e-9, 4e-9, 1e-9, 8e-9, 3e-9, 5e-9, 6e-9, -3e-5]
    for index, excess in enumerate(excesses):
        optimizer.tell({"t": 9 - index / 2}, {"g": excess})
        assert optimizer.result.warnings == []
    assert optimizer.result.best.outputs["g"] == -3e-5


def test_rows_of_unlike_scales_in_one_array_draw_no_warning_even_for_a_while(caplog):
    problem = sd.benchmarks.get("pressure-vessel").build("simulated")
    assert [inline(problem, 9, seed=seed).warnings for seed in range(6)] == [[]] * 6
    assert caplog.messages == []


def test_a_warning_goes_when_a_sound_design_has_won():
    def simulate(x):
        return {"value": abs(x["t"] - 8), "status": "diverged" if x["t"] < 4 else "ok"}

    problem = sd.Problem(variables=T, simulator=simulate)
    assert inline(problem, 1, warm_start={"t": 2}, run_dir="run").warnings
    assert inline(problem, 15, run_dir="run").warnings == sd.load("run").warnings == []


def test_a_requirement_that_is_added_later_keeps_its_failures_out():
    def simulate(x):
        return BROKEN["a word"](x["t"], x["t"] < 4)

    inline(lightest(sd.Function(simulate)), 6, run_dir="run")
    heeded = lightest(sd.Function(simulate, require='status != "diverged"'))
    with pytest.raises(sd.InputError, match=r"does not meet status .* 'diverged'.*--warm-start"):
        inline(heeded, 20, run_dir="run")
    result = inline(heeded, 20, warm_start="run", target=NEAR_OPTIMUM)
    assert (result.best.x["t"], result.warnings) == (pytest.approx(6, rel=1e-3), [])


@pytest.mark.parametrize(
    ("condition", "told"),
    [("t > 2", "no condition on an output"), ("stres > 0", "'stress'"), ("len(stress) == 3", "'size'")],
)
def test_a_bad_requirement_is_refused(condition, told):
    with pytest.raises(sd.InputError, match=f"require.*{told}"):
        lightest(script("", LAST, require=condition))


@pytest.mark.slow
def test_check_shows_a_word_and_a_requirement_that_is_not_met():
    study = """
        minimize = "y"
        variables.t = { low = 1, high = 2 }
        [simulator]
        command = ["printf", 'y = 1\\nstatus = diverged\\n']
        outputs = { y = {}, status = {} }
        require = ['status == "converged"']
    """
    shown = invoke("check", write("study.toml", study)).stdout
    assert "status = diverged" in shown
    assert 'failed: it does not meet status == "converged"' in shown
