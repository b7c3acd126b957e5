"""A result whose solve went wrong is a failure, unless the study accepts its sign. One that only looks odd counts."""

import re
import tomllib

import numpy as np
import pytest
from support import adds_up, confirming, invoke, write

import swarmdist as sd
from swarmdist.failure_signs import tells_of_failure, unresolved_troubles

T = {"t": sd.Real(1, 10)}
NEAR_OPTIMUM = 6.005  # a target. A design that a failure flatters would meet it too, and fail the test


def lightest(simulator, limit="max(stress) <= 100"):
    return sd.Problem(variables=T, simulator=simulator, minimize="t", constraints=[limit])


def script(text, outputs, **options):
    """Awk, with `t` and with `short` for the designs whose solves break off."""
    program = ["awk", "-v", "t={{ t }}", f"BEGIN {{ short = t < 4; {text} }}"]
    return sd.Command(program, outputs=outputs, **options)


def accepted(result):
    """The entries that a run's warnings give."""
    lines = [re.search(r"add (accept = .*) to the simulator", warning)[1] for warning in result.warnings]
    return [entry for line in lines for entry in tomllib.loads(line)["accept"]]


def suspects(result):
    return [s for s in result.simulations if s.status == "failed" and s.outputs]


def assert_true_optimum(result):
    assert result.best.x["t"] == pytest.approx(6, rel=1e-3)
    assert {s.id for s in suspects(result)} == {s.id for s in result.simulations if s.x["t"] < 4} != set()
    assert not any(s.feasible or s.objective for s in suspects(result))
    assert adds_up(result.counts)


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
def test_the_search_goes_on_to_the_true_optimum_and_accept_restores_the_suspects(fault, seed):
    def simulate(x):
        return BROKEN[fault](x["t"], x["t"] < 4)

    options = {"seed": seed, "run_dir": "run", "warm_start": {"t": 2}}
    result = confirming(lightest(sd.Function(simulate)), 30, target=NEAR_OPTIMUM, **options)
    assert_true_optimum(result)
    assert sd.load("run").to_dict() == result.to_dict()

    spent = result.counts.started
    restored = confirming(lightest(sd.Function(simulate, accept=accepted(result))), spent, **options)
    assert restored.best.x["t"] <= 2
    assert (restored.counts.started, restored.counts.failed, restored.warnings) == (spent, 0, [])
    assert restored.margins[0].met
    assert sd.load("run").to_dict() == restored.to_dict()


CASES = 'print "s =", 100 / t > "case1.out"; if (!short) print "s =", 600 / t > "case2.out"'
LAST = {"stress": {"key": "s", "match": "last"}}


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
def test_a_command_is_held_to_the_same(text, outputs, told):
    result = confirming(lightest(script(text, outputs)), 25, target=NEAR_OPTIMUM, run_dir="run", warm_start={"t": 2})
    assert_true_optimum(result)
    assert told in result.warnings[0]
    assert result.folder(suspects(result)[0]).is_dir()
    spent = result.counts.started
    assert confirming(lightest(script(text, outputs)), spent, run_dir="run").best.id == result.best.id
    assert confirming(lightest(script(text, outputs, accept=accepted(result))), spent, run_dir="run").best.x["t"] <= 2


def test_a_log_whose_steps_stop_early():
    steps = 'for (i = 1; i <= (short ? 2 : 20); i++) print "s =", 30 * i / t'
    result = confirming(lightest(script(steps, LAST)), 25, target=NEAR_OPTIMUM)
    assert_true_optimum(result)
    assert "printed 'stress' 2 times, where others did 20" in result.warnings[0]


@pytest.mark.parametrize(
    "log",
    [
        "Segmentation fault (core dumped)\nconverged",
        "solve.sh: 4: post: not found",
        "solve.sh: line 4: post: command not found",
        "solve.sh: line 4: 1234 Killed   solver",
        "Traceback (most recent call last):\nKeyError: 3",
        "forrtl: severe (174): SIGSEGV",
        " *ERROR: solution diverged\n Job finished",
        " *ERROR in e_c3d: nonpositive jacobian",
        "Error: 3 elements are inverted",
        "--> FOAM FATAL ERROR:",
        "[error] no licence",
        "step 1 converged\nstep 2 did not converge\nResults written successfully",
    ],
)
def test_logs_that_need_no_peer(log):
    assert any(map(tells_of_failure, unresolved_troubles(log.splitlines())))


@pytest.mark.parametrize(
    "log",
    [
        "0 errors, 2 warnings",
        "Errors: 0",
        "Error: none",
        "error = 1.2e-5",
        "ERROR: 3.1e-07",
        "Relative error: 0.01",
        "Error estimate 1e-3",
        "ERROR SUMMARY: 0 errors",
        "Failure criterion: Tsai-Wu",
        "Number of diverged steps: 0",
        "no convergence\ncutback\nconvergence",
        "*ERROR: increment diverged, cutting back\nIncrement converged",
        "trapFpe: Floating point exception trapping enabled (FOAM_SIGFPE).",
        "File initial.dat not found, so the defaults are used",
    ],
)
def test_logs_that_only_look_bad(log):
    assert not any(map(tells_of_failure, unresolved_troubles(log.splitlines())))


def test_words_that_the_fail_pattern_names_are_left_to_it():
    log = 'print "INNER: Convergence failed"; print "s =", 600 / t'
    assert confirming(lightest(script(log, LAST, fail_pattern="OUTER: Convergence failed")), 2).counts.ok == 2
    assert confirming(lightest(script(log, LAST, fail_pattern="no licence")), 2).counts.ok == 0


def test_an_error_in_every_log_leaves_no_best_and_stops_early():
    study = """
        minimize = "y"
        variables.t = { low = 1, high = 2 }
        [simulator]
        command = ["printf", '*ERROR: solution diverged\\ny = {{ t }}\\n']
        outputs = { y = {} }
    """
    done = invoke("run", write("study.toml", study), "--backend", "inline", "--algorithm", "random", "--run-dir", "run")
    result = sd.load("run")
    assert (done.returncode, result.best, result.stop, result.counts.started) == (1, None, "failing", 12)
    assert 'accept = ["log: *ERROR: solution diverged"]' in done.stdout


@pytest.mark.parametrize(
    ("goal", "wrong"),
    [("minimize", -999), ("maximize", 9999), ("minimize", -1), ("minimize", 0), ("maximize", 1000), ("minimize", None)],
)
def test_a_value_that_flatters_the_objective(goal, wrong):
    def simulate(x):
        return (-3e5 * x["a"] if wrong is None else wrong) if x["a"] > 0.7 else 0.02 + (x["a"] - 0.4) ** 2

    problem = sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=simulate, **{goal: "value"})
    for seed in range(3):
        result = confirming(problem, 20, seed=seed)
        assert result.best.x["a"] <= 0.7
        assert all(s.x["a"] > 0.7 for s in suspects(result))


def test_minimize_never_succeeds_on_a_code():
    found = sd.minimize(lambda x: -999.0 if x[0] > 4 else 0.02 + (x[0] - 3) ** 2, [4.5], bounds=[(0, 5)], maxfev=15)
    assert (found.success, found.fun) == (True, pytest.approx(0.02, rel=1e-3))
    assert not sd.minimize(lambda x: -999.0, [4.5], bounds=[(0, 5)], maxfev=5).success


def test_it_is_said_as_soon_as_it_is_seen(caplog):
    said = []
    problem = lightest(lambda x: BROKEN["a word"](x["t"], x["t"] < 4))
    confirming(problem, 10, on_progress=lambda result: said.append(bool(caplog.records)))
    assert said.index(True) <= 2


def test_a_member_of_a_front_is_compared_too():
    problem = sd.Problem(
        variables=T, simulator=lambda x: BROKEN["a curve cut short"](x["t"], x["t"] < 4), minimize=["t", "max(stress)"]
    )
    assert min(member.x["t"] for member in confirming(problem, 12).front) >= 4


@pytest.mark.parametrize("all_cases", [False, True])
def test_a_case_that_only_later_results_show_up_takes_its_design_out(all_cases):
    def simulate(t, load):
        return {"stress": load * ramp(t, 100)[: 5 if t < 4 else 100]}

    stated = {"variables": T, "cases": {"load": [0.5, 1.0]}, "minimize": "t", "constraints": ["stress <= 100"]}
    options = {"warm_start": {"t": 2}, "all_cases": all_cases, "run_dir": "run"}
    result = confirming(sd.Problem(simulator=sd.Function(simulate), **stated), 50, target=NEAR_OPTIMUM, **options)
    assert result.best.x["t"] == pytest.approx(6, rel=1e-3)
    lenient = sd.Problem(simulator=sd.Function(simulate, accept=accepted(result)), **stated)
    assert confirming(lenient, result.counts.started, **options).best.x["t"] <= 2


def test_a_suspect_at_a_corner_fails_its_design():
    def simulate(*, t):
        return {"stress": 600 / t, "status": "diverged" if t < 7 else "converged"}

    variables = {"t": sd.Real(1, 10, tolerance=0.2)}
    problem = sd.Problem(variables=variables, simulator=simulate, minimize="t", constraints=["stress <= 100"])
    assert confirming(problem, 30).best.x["t"] >= 7.2


def test_what_the_search_drops_is_a_failure():
    results = [{"t": t, "value": 3.7e12 if t == 9 else t} for t in (2, 3, 5, 7, 9)]
    result = confirming(sd.Problem(variables=T, simulator=lambda x: x["t"]), 2, results=results)
    assert [s.x["t"] for s in suspects(result)] == [9]
    assert "has value = 3.7e+12, far from the others" in result.warnings[0]


SOUND = {
    "a mesh that changes": lambda x: {"stress": ramp(x["t"], int(200 * x["t"]))},
    "an element for each rib": lambda x: {"stress": ramp(x["t"], x["ribs"] + 1)},
    "a word that is an input": lambda x: {"stress": 600 / x["t"], "alloy_used": x["alloy"]},
    "a count of iterations": lambda x: {"stress": 600 / x["t"], "iterations": int(60 / x["t"])},
    "a message with numbers": lambda x: {
        "stress": 600 / x["t"],
        "message": f"Converged in {x['t']:.0f} steps, 0 errors",
    },
    "a word that names a regime": lambda x: {"stress": 600 / x["t"], "flow": "stalled" if x["t"] < 7 else "attached"},
    "a mode of failure": lambda x: {"stress": 600 / x["t"], "mode": "fibre failure" if x["t"] < 7 else "normal"},
    "a regime as a status": lambda x: {"stress": 600 / x["t"], "status": "yielding" if x["t"] < 7 else "linear"},
    "a mesh of another length": lambda x: {"stress": ramp(x["t"], 40 if x["t"] < 7 else 100)},
    "a null in every pattern": lambda x: {"stress": [600 / x["t"], -999.99, 5.0]},
    "a code that nothing uses": lambda x: {"stress": 600 / x["t"], "frequency": -999 if x["t"] < 7 else x["t"]},
    "an excess that is clipped": lambda x: {"stress": 100 + max(600 / x["t"] - 100, 0)},
}


@pytest.mark.parametrize("kind", SOUND)
def test_what_may_rightly_vary_draws_no_warning(kind):
    variables = T | {"ribs": sd.Integer(1, 6), "alloy": sd.Categorical(["steel", "brass"])}
    stated = {"minimize": "t + ribs / 10", "constraints": ["max(stress) <= 100"]}
    for seed in range(2):
        result = confirming(sd.Problem(variables=variables, simulator=SOUND[kind], **stated), 30, seed=seed, target=6.2)
        assert (result.stop, result.warnings) == ("target", [])


def test_a_code_in_an_element_that_nothing_reads():
    def simulate(*, t):
        return {"gain": [11 - (t - 3) ** 2, -999.99 if t < 5 else 1.0]}

    result = confirming(sd.Problem(variables=T, simulator=simulate, maximize="gain[0]"), 12)
    assert (result.best.objective, result.warnings) == (pytest.approx(11, rel=1e-4), [])


def test_a_true_optimum_that_looks_like_a_code():
    problem = sd.Problem(
        variables={"n": sd.Integer(1, 30)}, simulator=lambda *, n: 999 - 3 * abs(n - 20), maximize="value"
    )
    result = confirming(problem, 20, warm_start={"n": 20})
    assert (result.best.objective, result.warnings) == (999, [])


def test_a_margin_is_not_odd_beside_the_round_off_of_designs_on_the_limit():
    optimizer = sd.Optimizer(lightest(None, "g <= 0"), 50, seed=0)
    excesses = [-0.35, -0.3, -0.2, -0.1, 2e-9, 4e-9, 1e-9, 8e-9, 3e-9, 5e-9, 6e-9, -3e-5]
    for index, excess in enumerate(excesses):
        optimizer.tell({"t": 9 - index / 2}, {"g": excess})
        assert optimizer.result.warnings == []
    assert optimizer.result.best.outputs["g"] == -3e-5


def test_rows_of_unlike_scales_in_one_array_draw_no_warning_even_for_a_while(caplog):
    problem = sd.benchmarks.get("pressure-vessel").build("simulated")
    assert [confirming(problem, 9, seed=seed).warnings for seed in range(6)] == [[]] * 6
    assert caplog.messages == []


def test_a_requirement_that_is_added_later_judges_the_results_anew():
    def simulate(x):
        return {"stress": x["t"] if x["t"] < 4 else 600 / x["t"], "steps": 2.5 if x["t"] < 4 else 9.5}

    assert confirming(lightest(sd.Function(simulate)), 6, run_dir="run", warm_start={"t": 2}).best.x["t"] < 4
    result = confirming(lightest(sd.Function(simulate, require="steps > 9")), 30, run_dir="run", target=NEAR_OPTIMUM)
    assert (result.best.x["t"], result.warnings) == (pytest.approx(6, rel=1e-3), [])
    assert "does not meet steps > 9" in result.simulations[0].cause


def test_accept_does_not_bring_back_the_suspects_of_another_simulator():
    confirming(lightest(script('print "It diverged"; print "s =", t', LAST)), 3, run_dir="run")
    mended = script('print "It diverged"; print "s =", 600 / t', LAST, accept="log: It diverged")
    assert confirming(lightest(mended), 25, run_dir="run", target=NEAR_OPTIMUM).best.x["t"] == pytest.approx(
        6, rel=1e-3
    )


def test_a_simulator_that_does_not_answer_its_inputs_is_stopped_and_quoted():
    deaf = 'print "*WARNING unknown card:"; print "*CLAOD"; print "s = 0"'
    result = confirming(lightest(script(deaf, LAST)), 100, run_dir="run")
    assert (result.best, result.front, result.stop) == (None, [], "unanswered")
    assert result.counts.started < 20
    assert "unknown card: *CLAOD" in result.warnings[0]
    assert not any(s.feasible for s in sd.load("run").simulations)
    lenient = lightest(script(deaf, LAST, accept=accepted(result)))
    assert confirming(lenient, result.counts.started, run_dir="run").best.x["t"] == 1


def test_a_limit_that_never_binds_and_one_constant_output_are_sound():
    stated = {"minimize": "t", "constraints": ["stress <= 1000", "gap <= 1"]}
    result = confirming(sd.Problem(variables=T, simulator=lambda *, t: {"stress": 600 / t, "gap": 0.0}, **stated), 20)
    assert (result.best.x["t"], result.warnings, result.confirmed) == (1, [], True)


def test_a_run_does_not_stall_before_it_has_seen_the_far_side():
    result = confirming(lightest(lambda *, t: {"stress": 60 / t}), 20, warm_start={"t": 1})
    assert (result.stop, result.best.x["t"]) == ("stalled", 1)
    assert max(s.x["t"] for s in result.simulations) == 10


def test_gaps_are_one_notice_and_crowd_out_no_warning():
    for number in range(52):
        write(f"c{number}.csv", "allowed,n\n100,1\n,2\n100,3\n")
    problem = sd.Problem(
        variables=T,
        cases={f"c{number}": {"load": 600.0 - number} for number in range(52)},
        data={"allowed": {"file": "{{ case }}.csv"}},
        simulator=lambda t, load: {"stress": -999.0 if t < 3 else load / t},
        minimize="t",
        constraints=["stress <= min(allowed)"],
    )
    result = confirming(problem, 2, warm_start={"t": 2})
    assert [text.endswith("And 51 more like this.") for text in result.notices] == [True]
    assert "stress = -999" in result.warnings[0]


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
