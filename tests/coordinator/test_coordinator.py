import itertools
import json
import math
from pathlib import Path

import pytest
from support import adds_up, bowl, inline, plane

import swarmdist as sd
from swarmdist.backends.virtual import VirtualBackend

both = pytest.mark.parametrize("algorithm", ["guided", "sf"])


@both
def test_the_counts_are_those_of_the_simulator_and_of_the_constraint(algorithm):
    simulated, checked = [], []
    problem = plane(
        lambda x: simulated.append(x) or bowl(x), constraints=[lambda x: checked.append(x) or x["a"] - x["b"]]
    )
    result = inline(problem, 40, algorithm=algorithm)
    assert len(simulated) == result.counts.started == 40
    assert len(checked) == result.counts.checked
    assert all(x["a"] <= x["b"] for x in simulated)
    assert result.best.objective == min(map(bowl, simulated))
    assert json.loads(json.dumps(result.to_dict()))["best"]["x"] == result.best.x


def test_maximising():
    result = inline(plane(lambda x: {"gain": -bowl(x)}, maximize="gain"), 50, target=-1.001, thresholds=[-1.5, 0])
    assert result.stop == "target"
    assert result.best.objective >= -1.001
    assert [crossing.finished is not None for crossing in result.thresholds] == [True, False]


@pytest.mark.parametrize(
    ("options", "stop", "started"),
    [
        ({}, "budget", 200),
        ({"moves": 30}, "moves", 30),
        ({"time_limit": 10.5, "backend": "virtual"}, "time_limit", 10),  # an eleventh would not finish
        ({"stagnation": 7}, "stagnation", 8),
        ({"target": 5}, "target", 1),
    ],
)
def test_stops(options, stop, started):
    flat = sd.Function(lambda x: 1.0, accept="constant outputs")
    result = inline(plane(flat), algorithm="sf:particles=200", **options)
    assert (result.stop, result.counts.started) == (stop, started)


@both
def test_a_small_space_is_used_up(algorithm):
    variables = {"n": sd.Integer(1, 4), "on": sd.Binary()}
    problem = sd.Problem(variables=variables, simulator=lambda x: x["n"] - x["on"], constraints=["n >= 2"])
    result = inline(problem, 100, algorithm=algorithm, workers=3)
    assert (result.stop, result.counts.started, result.best.x) == ("exhausted", 6, {"n": 2, "on": True})


@both
@pytest.mark.slow
def test_the_blocking_cheap_constraint_is_named(algorithm, monkeypatch):
    monkeypatch.setattr("swarmdist.coordinator.screen.STALL_MOVES", 3000)
    result = inline(plane(constraints=["b <= 1", "a >= 3"]), algorithm=algorithm, run_dir="run")
    assert (result.stop, result.best, result.counts.started) == ("infeasible", None, 0)
    miss = sd.load("run").nearest_miss
    assert (miss.blocking, miss.x["a"]) == ("a >= 3", pytest.approx(2, abs=0.01))
    assert "Blocked by    a >= 3" in str(result)


@pytest.mark.slow
def test_an_infeasible_result_is_never_the_best():
    result = inline(plane(constraints=["a <= 5", "value <= 0.5"]), 30)
    assert result.best is None
    assert result.to_dict()["best"] is None
    assert result.nearest_miss.blocking == "value <= 0.5"
    assert bowl(result.nearest_miss.x) == min(simulation.objective for simulation in result.simulations)


@pytest.mark.parametrize("budgets", [[30], [6, 30]])
@pytest.mark.slow
def test_active_constraints(budgets):
    for budget in budgets:
        result = inline(plane(constraints=["a <= 0.5", "b <= 1", lambda x: [-x["b"], -9.0]]), budget, run_dir="run")
    assert [margin.constraint for margin in result.margins if margin.active] == ["a <= 0.5", "constraints[2] #1"]


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (math.nan, "not finite"),
        ({"value": [1.0, math.inf]}, "not finite"),
        ({"value": "1.0"}, "not a number"),
        (None, "not a number"),
        ({"valeu": 1.0}, "no output 'value'. Did you mean 'valeu'"),
        ([1.0, 2.0], "the objective is 2 numbers"),
    ],
)
def test_a_bad_output_is_a_failure_and_the_run_goes_on(returned, cause):
    result = inline(plane(lambda x: returned if x["a"] < 0 else bowl(x)), 30, algorithm="sf")
    failures = [simulation for simulation in result.simulations if simulation.x["a"] < 0]
    assert len(failures) == result.counts.failed > 0
    assert all(cause in failure.cause and failure.objective is None for failure in failures)
    assert result.stop == "budget"


def test_a_simulator_that_never_works_stops_the_run_early():
    def broken(x):
        return {}["typo"]

    result = inline(plane(broken), 500)
    assert (result.stop, result.counts.failed) == ("failing", 12)
    assert 'return {}["typo"]' in str(result)


def test_a_simulator_that_stops_working_stops_the_run():
    calls = itertools.count()
    result = inline(plane(lambda x: bowl(x) if next(calls) < 5 else None), 500, algorithm="sf")
    assert (result.stop, result.counts.started) == ("failing", 55)


def test_retries_are_counted_against_the_budget():
    calls = itertools.count(1)
    flaky = sd.Function(lambda x: bowl(x) if next(calls) % 3 == 0 else None, retries=2)
    result = inline(plane(flaky), 10, algorithm="sf")
    assert (result.counts.started, result.counts.ok, result.counts.failed) == (10, 3, 7)
    assert [len(list(group)) for _, group in itertools.groupby(s.x for s in result.simulations)] == [3, 3, 3, 1]


def test_the_target_cancels_what_is_in_flight():
    result = inline(plane(), 500, algorithm="sf", target=1.5, backend="virtual", workers=6, durations="uniform:1,2")
    assert result.counts.cancelled == 5
    assert adds_up(result.counts)


def test_an_interruption_keeps_the_result_and_resubmits():
    calls = []

    def simulate(x):
        calls.append(x)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.raises(sd.Interrupted) as stop:
        inline(plane(simulate), 6, run_dir="run")
    assert (stop.value.result.counts.ok, stop.value.result.counts.cancelled) == (3, 1)
    assert inline(plane(simulate), run_dir="run").counts.started == len(calls) == 7  # the one cut short was free
    assert calls[4] == calls[3]


def test_starts_share_a_sync_of_the_journal_and_none_is_submitted_before_it(monkeypatch):
    synced, submitted = [], {}
    journal, submit = Path("run/journal.jsonl"), VirtualBackend.submit
    monkeypatch.setattr("os.fsync", lambda _: synced.append(journal.read_text().count('"event":"started"')))

    def noting(self, task, *rest):
        submitted[task.id] = synced[-1]
        submit(self, task, *rest)

    monkeypatch.setattr(VirtualBackend, "submit", noting)
    inline(plane(), 23, backend="virtual", workers=20, algorithm="sf", run_dir="run")
    assert list(submitted.values()) == [16] * 16 + [20] * 4 + [21, 22, 23]


def test_a_start_that_was_never_submitted_ends_with_the_run():
    checks = itertools.count()
    problem = plane(constraints=[lambda x: -1 if next(checks) < 3 else x["misspelt"]])
    with pytest.raises(sd.InputError):
        inline(problem, 10, backend="virtual", workers=8, algorithm="sf", run_dir="run")
    assert [simulation.status for simulation in sd.load("run").simulations] == ["cancelled"] * 3
