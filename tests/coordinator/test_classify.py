"""What becomes of each earlier result, and of a warm start as a whole."""

from dataclasses import replace

import pytest

import swarmdist as sd
from swarmdist.coordinator.history.classify import Trust, Use, classify
from swarmdist.coordinator.history.warm_start import WarmStartPlan
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.screen import Screen
from swarmdist.importers.prior_result import PriorResult

OURS, OTHER = "sim-ours", "sim-other"
CODE = -999.0


def screen_of(algorithm="guided"):
    """The least `mass` for t from 1 to 9, where t above 8 breaks a cheap constraint. Only `guided` can be trained."""
    simulator = sd.Function(lambda t: {"mass": t, "stress": 600 / t}, failure_values=[CODE])
    problem = sd.Problem(
        variables={"t": sd.Real(1, 9)}, simulator=simulator, minimize="mass", constraints=["t <= 8", "stress <= 200"]
    )
    screen = Screen(problem, Options(algorithm=algorithm, budget=10, seed=0), [0] * 5, 0)
    screen.begin(workers=1)
    return screen


def prior(t, simulator=OURS, **changes):
    outputs = {"mass": float(t), "stress": 600 / t} if simulator else None
    return replace(PriorResult(f"row {t}", {"t": float(t)}, simulator, outputs), **changes)


@pytest.mark.parametrize(
    ("given", "guided", "untrainable"),
    [
        pytest.param(prior(5), Use.REUSE, Use.REUSE, id="of this simulator"),
        pytest.param(prior(2), Use.REUSE, Use.REUSE, id="it breaks a simulated limit"),
        pytest.param(prior(8.5), Use.TRAIN, Use.REJECT, id="it breaks a cheap one"),
        pytest.param(prior(12), Use.TRAIN, Use.REJECT, id="out of bounds"),
        pytest.param(prior(5, outputs={"mass": 5.0, "stress": CODE}), Use.REJECT, Use.REJECT, id="a declared code"),
        pytest.param(prior(5, outputs={"mass": 5.0}), Use.SIMULATE, Use.SIMULATE, id="it lacks an output"),
        pytest.param(prior(5, moved="'w' is a new variable"), Use.SIMULATE, Use.SIMULATE, id="its design has moved"),
        pytest.param(prior(5, OTHER), Use.SIMULATE, Use.SIMULATE, id="of another simulator"),
        pytest.param(prior(5, None), Use.SIMULATE, Use.SIMULATE, id="only a design"),
        pytest.param(prior(12, None), Use.REJECT, Use.REJECT, id="only a design, out of bounds"),
    ],
)
def test_the_use_of_a_warm_starts_result(given, guided, untrainable):
    uses = [classify(given, screen_of(algorithm), Trust(simulators={OURS})).use for algorithm in ("guided", "random")]
    assert uses == [guided, untrainable]


def test_only_the_coarse_source_trains():
    trust = Trust(simulators={OURS}, coarse_source=2)
    uses = [classify(prior(5, OTHER, source=source), screen_of(), trust).use for source in (1, 2)]
    assert uses == [Use.SIMULATE, Use.TRAIN]


def test_what_is_vouched_for_is_reused_unless_it_is_unfinished_or_objected_to():
    screen, trust = screen_of(), Trust(is_vouched_for=True)
    uses = [classify(given, screen, trust).use for given in (prior(5, OTHER), prior(5, None), prior(8.5), prior(12))]
    assert uses == [Use.REUSE, Use.REUSE, Use.REUSE, Use.REJECT]
    assert classify(prior(5, None), screen, trust, is_unfinished=True).use is Use.SIMULATE
    use, _, reason = classify(prior(5), screen, replace(trust, objection=lambda given, placed: "another load"))
    assert (use, reason) == (Use.REJECT, "another load")


def values(priors):
    return [each.x["t"] for each in priors]


def test_a_plan_reuses_trains_simulates_and_leaves_out():
    priors = [prior(2), prior(5), prior(4), prior(12), prior(7, None), prior(8.5, None)]
    plan = WarmStartPlan(screen_of(), priors, {OURS})
    assert (values(plan.reusable), values(plan.outside), plan.coarse) == ([2, 5, 4], [12], [])
    assert (values(plan.starts), plan.left_out) == ([7], ["row 8.5: it breaks a cheap constraint."])
    assert plan.former_best.x == {"t": 4}
    assert [(result.x, result.is_coarse) for result in plan.training_results()] == [({"t": 12}, False)]


def test_a_plan_simulates_only_the_best_few_of_another_simulator_and_the_users_own_first():
    priors = [*(prior(t, OTHER) for t in (2, 7, 3, 3, 6, 5, 4)), prior(7.5, None), prior(5)]
    plan = WarmStartPlan(screen_of("random"), priors, {OURS})
    assert (values(plan.starts), values(plan.reusable), plan.former_best) == ([7.5, 3, 4, 6, 7], [5], None)


@pytest.mark.parametrize(("recommended", "first"), [(None, 4), (6, 6)])
def test_a_plan_takes_the_last_foreign_source_for_a_coarse_model_and_begins_at_its_best(recommended, first):
    older = [prior(t, OTHER, source=1) for t in (3, 7)]
    latest = [prior(t, OTHER, source=2, was_best=t == recommended) for t in (2, 4, 6)]
    plan = WarmStartPlan(screen_of(), older + latest, {OURS})
    assert (values(plan.coarse), values(plan.starts), plan.reusable) == ([2, 4, 6], [first], [])
    assert all(result.is_coarse for result in plan.training_results())


def test_one_foreign_result_is_too_few_for_a_coarse_model():
    plan = WarmStartPlan(screen_of(), [prior(4, OTHER)], {OURS})
    assert (plan.coarse, values(plan.starts)) == ([], [4])
