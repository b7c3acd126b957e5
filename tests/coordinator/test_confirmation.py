"""One repeat vouches for each source of results. One that differs is followed up."""

import itertools
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from support import adds_up, confirming, invoke, write

import swarmdist as sd

T = {"t": sd.Real(1, 10)}
NEAR_OPTIMUM = 6.005


def lightest(simulator, **stated):
    return sd.Problem(variables=T, simulator=simulator, minimize="t", constraints=["stress <= 100"], **stated)


def bar(x):
    """It reads its load from where no fingerprint sees it."""
    return {"stress": x.get("share", 1.0) * float(os.getenv("LOAD", "600")) / x["t"]}


def scattering(share):
    def simulate(*, t):
        return {"stress": 600 / t * (1 + share * np.random.default_rng(sd.current().seed).normal())}

    return simulate


def repeats(result):
    return [s for s in result.simulations if s.proposer == "confirm"]


def test_the_last_of_the_budget_repeats_the_best_design():
    result = confirming(lightest(bar), 8, run_dir="run")
    (repeat,) = repeats(result)
    assert (repeat.id, repeat.x, repeat.status, result.counts.started) == (8, result.best.x, "ok", 8)
    assert (result.confirmed, result.warnings, result.notices) == (True, [], [])
    assert result.best.id < repeat.id
    assert sd.load("run").to_dict() == result.to_dict()


def test_a_target_is_crossed_by_the_first_result():
    plain = confirming(lightest(bar), 30, target=NEAR_OPTIMUM, confirm=False)
    confirmed = confirming(lightest(bar), 30, target=NEAR_OPTIMUM)
    assert (confirmed.stop, confirmed.counts.started) == ("target", plain.counts.started + 1)
    assert confirmed.crossing(NEAR_OPTIMUM).started == plain.crossing(NEAR_OPTIMUM).started
    assert "is unconfirmed" in str(plain)
    assert "is unconfirmed" not in str(confirmed)


@pytest.mark.parametrize("limit", [{"budget": 32}, {"budget": 200, "target": 6.05}, {"budget": 200, "stagnation": 12}])
def test_with_many_workers_a_repeat_adds_no_round(limit):
    options = {"backend": "virtual", "workers": 8, "algorithm": "random", "warm_start": {"t": 9}, **limit}
    result = confirming(lightest(bar), **options)
    (repeat,) = repeats(result)
    assert result.confirmed
    assert repeat.started_at <= max(s.started_at for s in result.simulations if s is not repeat)


def test_a_run_without_room_says_so():
    result = confirming(lightest(bar), 1, warm_start={"t": 8})
    assert (result.best.x["t"], result.confirmed) == (8, False)
    assert "is unconfirmed" in str(result)


def test_the_catalogue_and_parameter_studies_make_no_repeats():
    for result in (confirming(sd.benchmarks.get("spring").problem, 6), confirming(lightest(bar), 8, algorithm="sobol")):
        assert (repeats(result), result.confirmed) == ([], None)


def test_the_flag_turns_it_off():
    study = 'minimize = "y"\nvariables.t = { low = 1, high = 2 }\n[simulator]\ncommand = ["echo", "y = {{ t }}"]\n'
    write("study.toml", study + "outputs = { y = {} }")
    done = invoke("run", "study.toml", "--backend", "inline", "--budget", "3", "--run-dir", "run", "--no-confirm")
    assert (done.returncode, repeats(sd.load("run"))) == (0, [])
    assert "is unconfirmed" in done.stdout


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("cases", [{}, {"cases": {"share": [0.5, 1.0]}}])
@pytest.mark.parametrize("way", ["run_dir", "warm_start"])
def test_results_that_the_simulator_no_longer_gives_are_withdrawn(way, cases, workers, monkeypatch):
    options = {"backend": "virtual", "workers": workers}
    monkeypatch.setenv("LOAD", "300")
    first = confirming(lightest(bar, **cases), 40, run_dir="first", target=3.1, **options)
    spent = len(first.simulations) if way == "run_dir" else 0
    monkeypatch.setenv("LOAD", "600")
    result = confirming(lightest(bar, **cases), 120, target=6.1, **{way: "first"}, **options)
    assert (result.stop, result.confirmed) == ("target", True)
    assert result.best.x["t"] >= 5.999
    first_new = next(s for s in result.simulations[spent:] if s.pool)
    assert (first_new.proposer, first_new.x) == ("confirm", first.best.x)
    assert "withdrawn" in result.warnings[0]
    assert adds_up(result.counts)


@pytest.mark.parametrize("way", ["run_dir", "warm_start"])
def test_an_unchanged_simulator_pays_one_simulation_at_the_start(way):
    first = confirming(lightest(bar), 6, run_dir="first", confirm=False, algorithm="random")
    result = confirming(lightest(bar), 12, **{way: "first"}, algorithm="random")
    (repeat,) = repeats(result)
    assert (repeat.id, repeat.x, result.warnings, result.confirmed) == (7, first.best.x, [], True)


def test_a_stale_source_is_withdrawn_though_the_budget_allows_only_one_repeat(monkeypatch):
    monkeypatch.setenv("LOAD", "300")
    confirming(lightest(bar), 6, run_dir="run")
    monkeypatch.setenv("LOAD", "600")
    assert confirming(lightest(bar), 7, run_dir="run").best is None


def test_a_table_in_other_units_is_withdrawn_and_stays_so():
    table = write("old.csv", "t,stress\n2,43.5\n4,21.8\n8,10.9\n")
    result = confirming(lightest(bar), 25, results=table, run_dir="run", target=NEAR_OPTIMUM)
    assert (result.best.x["t"], result.counts.reused) == (pytest.approx(6, rel=1e-3), 0)
    again = confirming(lightest(bar), 0, results=table, run_dir="run")
    assert (again.best.id, again.counts.reused) == (result.best.id, 0)


@pytest.mark.parametrize("digits", [2, 4])
def test_a_true_table_is_used_to_its_digits(digits):
    rows = [{"t": t, "stress": float(f"{600 / t:.{digits}g}")} for t in (2.3, 4.7, 6.35, 8.1)]
    result = confirming(lightest(bar), 1, results=rows)
    assert (result.best.x["t"], result.warnings) == (6.35, [])
    assert result.best.outputs["stress"] == pytest.approx(600 / 6.35, rel=1e-3)
    assert result.counts.reused >= 3


def test_a_row_that_only_rounding_makes_feasible_is_not_recommended():
    rows = [{"t": 5.999, "stress": 100.0}, {"t": 7.0, "stress": 85.71}]
    assert confirming(lightest(bar), 2, results=rows).best.x["t"] == 7


@pytest.mark.parametrize("workers", [1, 4])
def test_undeclared_noise_leaves_no_answer_until_it_is_declared(workers):
    simulate = scattering(0.1)
    options = {"run_dir": "run", "backend": "virtual", "workers": workers}
    result = confirming(lightest(sd.Function(simulate)), 20, **options)
    assert (result.best, result.stop, result.counts.failed) == (None, "unrepeatable", 0)
    assert "noisy" in result.warnings[0]
    assert confirming(lightest(sd.Function(simulate)), 30, **options).best is None
    declared = confirming(lightest(sd.Function(simulate, noisy=True)), 45, **options)
    assert declared.best.x["t"] > 6


def test_a_difference_in_the_last_digits_is_a_notice():
    result = confirming(lightest(scattering(1e-6)), 10)
    assert (result.confirmed, result.warnings, len(result.notices)) == (True, [], 1)


def test_scatter_far_from_a_limit_and_round_off_at_an_optimum_of_zero_do_not_count():
    def simulate(*, t):
        first, second = np.random.default_rng(sd.current().seed).normal(size=2)
        return {"misfit": (t - 3) ** 2 + 1e-12 * abs(first), "stress": 1 + 0.01 * second}

    problem = sd.Problem(variables=T, simulator=simulate, minimize="misfit", constraints=["stress <= 100"])
    assert confirming(problem, 14).confirmed


def test_a_repeat_that_fails_is_tried_again():
    seen = []

    def simulate(*, t):
        seen.append(t)
        if seen.count(t) == 2:
            raise RuntimeError("no licence")
        return {"stress": 600 / t}

    result = confirming(lightest(simulate), 30, target=NEAR_OPTIMUM)
    assert [s.status for s in repeats(result)] == ["failed", "ok"]
    assert (result.stop, result.confirmed) == ("target", True)


def test_calls_that_share_a_file_go_on_one_at_a_time():
    both_have_written = threading.Barrier(2)
    calls = itertools.count()

    def simulate(*, t):
        Path("deck.txt").write_text(f"{t}\n")
        if next(calls) < 2:
            both_have_written.wait(60)
        return {"stress": 600 / float(Path("deck.txt").read_text().split()[0])}

    result = confirming(lightest(simulate), 30, workers=2, target=NEAR_OPTIMUM)
    assert [s.status for s in result.simulations[:2]] == ["withdrawn"] * 2
    assert all(s.outputs["stress"] == 600 / s.x["t"] for s in result.simulations if s.status == "ok")
    assert result.best.x["t"] == pytest.approx(6, rel=1e-3)


def test_a_disturbance_that_nothing_else_shows_is_found_by_repeats_alone():
    def simulate(*, t):  # the first round's calls get in each other's way
        return {"stress": (300 if sd.current().id <= 4 else 600) / t}

    starts = [{"t": t} for t in (3.5, 4, 5, 8)]
    result = confirming(lightest(simulate), 40, backend="virtual", workers=4, warm_start=starts, target=6.1)
    assert 5.999 <= result.best.x["t"] <= 6.1
    assert "disturb each other" in result.warnings[0]
