"""Threshold counts and statistics, against cases worked out by hand."""

import numpy as np
import pytest
from support import inline

import swarmdist as sd
from swarmdist.backends.virtual import Durations
from swarmdist.experiments.plan import gap_threshold
from swarmdist.experiments.statistics import fixed_budget, fixed_threshold
from swarmdist.experiments.trace import Trace
from swarmdist.record.simulation import Improvement


class Scripted(sd.Settings):
    """Proposes the given values of n, from 0 to 9, in order."""

    name: str = "scripted"
    values: tuple[int, ...]

    def build(self, context):
        values = iter(self.values)

        class Script(sd.Algorithm):
            def ask(self):
                return next((sd.Proposal(np.array([(n + 0.5) / 10])) for n in values), None)

            def tell(self, proposal, evaluation):
                pass

        return Script()


@pytest.mark.parametrize("sign", [1, -1])
def test_crossings_with_retries_cached_designs_and_results_out_of_order(monkeypatch, sign):
    """Two workers. n = 8 is rejected, the second 3 is cached, and 5 fails once.

    attempt   n   runs      objective
    1         9   0 to 10   -9
    2         3   0 to 1    -3
    3         5   1 to 2    fails
    4         5   2 to 3    -5
    5         1   3 to 12   -1
    """
    monkeypatch.setattr(Durations, "draw", lambda self, seed, attempt: [10, 1, 1, 1, 9][attempt - 1])
    failures = [5]

    def simulate(x):
        return failures.remove(x["n"]) if x["n"] in failures else -sign * x["n"]

    sense = {"minimize" if sign > 0 else "maximize": "value"}
    simulator, rule = sd.Function(simulate, retries=1), "abs(n - 8) >= 1"
    problem = sd.Problem(variables={"n": sd.Integer(0, 9)}, simulator=simulator, constraints=[rule], **sense)
    options = {"backend": "virtual", "workers": 2, "thresholds": [-sign * n for n in (3, 4, 9, 10)]}
    result = inline(problem, algorithm=Scripted(values=(9, 3, 8, 3, 5, 1)), **options)
    crossings = [(c.finished, c.started, c.checked, c.seconds) for c in result.thresholds]
    assert crossings == [(1, 2, 2, 1), (3, 4, 4, 3), (4, 5, 5, 10), (None, None, None, None)]
    counts = result.counts
    assert (counts.rejected, counts.cached, counts.started, counts.ok, counts.failed) == (1, 1, 5, 4, 1)
    assert result.utilization == 1


def test_utilization_counts_the_wait_at_a_barrier(monkeypatch):
    monkeypatch.setattr(Durations, "draw", lambda self, seed, attempt: [1, 1, 4, 2, 2, 2][attempt - 1])
    options = {"backend": "virtual", "workers": 3, "algorithm": "sf:particles=3:generations=true:c1=3:c2=3"}
    problem = sd.Problem(variables={"a": sd.Real(0, 1), "b": sd.Real(0, 1)}, simulator=lambda x: 1.0)
    assert inline(problem, 4, **options).utilization == pytest.approx((1 + 1 + 4 + 2) / (8 + 3 + 3))


def trace(started, *steps):
    """A run that ended after `started` simulations, with improvements given as (objective, started by then)."""
    improvements = [Improvement(value, count - 1, count, 10 * count, count, count) for value, count in steps]
    return Trace("budget", {"started": started, "checked": 10 * started, "moves": started}, started, improvements, [])


def test_ert_counts_the_runs_that_missed():
    traces = [trace(100, (-90, 5), (-99.5, 20)), trace(100, (-99, 40)), trace(100, (-98, 7)), trace(60)]
    threshold = gap_threshold(-100, 0.01)
    row = fixed_threshold(traces, threshold, maximize=False)
    assert threshold == -99
    assert (row["hits"], row["ert"], row["mean"], row["mean_checked"]) == (2, (20 + 40 + 100 + 60) / 2, 55, 550)
    assert (row["best"], row["median"], row["worst"], row["hit_means"]["started"]) == (20, None, None, 30)
    assert row["std"] == pytest.approx(np.sqrt((35**2 + 15**2 + 45**2 + 5**2) / 3))
    assert 20 <= row["ert_low"] < 110
    assert row["ert_high"] is None  # one resample in 16 has no hit


def test_ert_when_maximising_and_when_none_hits():
    traces = [trace(50, (1, 2), (5, 10)), trace(50, (6, 30)), trace(50, (7, 20))]
    row = fixed_threshold(traces, 5, maximize=True)
    assert (row["ert"], row["median"], row["worst"]) == (20, 20, 30)
    assert 10 <= row["ert_low"] < 20 < row["ert_high"] <= 30
    assert fixed_threshold(traces, 8, maximize=True)["ert"] is None


@pytest.mark.slow
def test_fixed_budget_ranks_infeasible_runs_last():
    groups = {
        "good": [trace(9, (v, 1)) for v in (1, 2, 3, 4)],
        "poor": [*(trace(9, (v, 1)) for v in (5, 6, 10)), trace(9)],
    }
    good, poor = fixed_budget(groups, maximize=False).values()
    assert (good["rank"], good["p_value"], good["mean"], good["feasible"]) == (1, None, 2.5, 1)
    assert (poor["rank"], poor["best"], poor["median"], poor["worst"], poor["feasible"]) == (2, 5, 8, 10, 0.75)
    assert poor["p_value"] == pytest.approx(2 / 70)  # of the 70 ways to deal 8 ranks, 2 are this lopsided
    assert fixed_budget(groups, maximize=True)["poor"]["best"] == 10


@pytest.mark.slow
def test_without_a_barrier_32_workers_do_three_times_as_much():
    options = {"workers": 32, "durations": "lognormal:1,1", "constraints": "simulated", "backend": "inline"}
    free, barred = sd.bench("welded-beam", ["sf", "sf:generations=true"], 1, 1600, **options).to_list()
    assert free["throughput"] > 3 * barred["throughput"]


@pytest.mark.slow
def test_the_virtual_clock_is_repeatable_on_1024_workers():
    options = {"backend": "virtual", "workers": 1024, "durations": "exponential:60", "algorithm": "sf"}
    first, second = (inline(sd.benchmarks.get("spring").problem, 1300, **options) for _ in range(2))
    assert first.to_dict() == second.to_dict()
    assert np.mean([simulation.seconds for simulation in first.simulations]) == pytest.approx(60, rel=0.1)
