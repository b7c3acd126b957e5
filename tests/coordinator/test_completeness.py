"""A design is recommended only if it has passed every case, and its corners in every case that could fail there."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from support import inline

import swarmdist as sd
from swarmdist.report.page import write_report

REACH = 0.1
SIZES = {"a": sd.Real(2, 6, tolerance=REACH), "b": sd.Real(2, 6, tolerance=REACH)}


def parts(x):
    return [(x["a"] + REACH * up, x["b"] + REACH * right) for up, right in itertools.product((-1, 1), repeat=2)]


def in_cases(stress, count, **stated):
    return sd.Problem(
        variables=SIZES,
        cases={"kind": list(range(count))},
        simulator=lambda a, b, kind: {"stress": stress(a, b, kind)},
        constraints=["stress <= 100"],
        **{"minimize": "a + b"} | stated,
    )


def worst(stress, count, x):
    return max(stress(a, b, kind) for a, b in parts(x) for kind in range(count))


def steep_cases(seed):
    """The first case has its optimum at 3.1 and 3.1. The others are milder there, and break at corners of their own."""
    rng = np.random.default_rng(seed)
    powers = rng.uniform(3, 9, (2, 2)) * rng.permutation([[1, -1], [-1, -1]])
    powers = powers[:, rng.permutation(2)]
    at_worst = rng.uniform(102, 112, 2)

    def stress(a, b, kind):
        if kind == 0:
            return 900 / (a * b)
        worst_part = 3.1 + REACH * np.sign(powers[kind - 1])
        return at_worst[kind - 1] * np.prod((np.array([a, b]) / worst_part) ** powers[kind - 1])

    return stress


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {}),
        (1, {}),
        (2, {"backend": "virtual", "workers": 4}),
        (3, {"all_cases": True}),
        (4, {"algorithm": "sf:particles=6"}),
    ],
)
def test_the_answer_holds_at_every_corner_of_every_case(seed, options):
    stress = steep_cases(seed)
    result = inline(in_cases(stress, 3), 45, target=6.7, **options)
    assert worst(stress, 3, result.best.x) <= 100
    assert {corner.case for corner in result.best.corners} == {"kind=0", "kind=1", "kind=2"}


def test_a_case_that_does_not_move_at_the_deciding_corner_is_tried_at_its_own():
    def stress(a, b, kind):
        return 60 * (a / b) ** 9 if kind else 900 / (a * b)

    assert worst(stress, 2, inline(in_cases(stress, 2), 40, target=6.4).best.x) <= 100


def test_a_case_far_from_its_limit_takes_one_corner():
    result = inline(in_cases(lambda a, b, kind: (900, 90)[kind] / (a * b), 2), 30, target=6.25)
    assert [corner.case for corner in result.best.corners].count("kind=1") == 1


def test_a_case_that_fails_only_at_a_corner_is_found():
    def stress(a, b, kind):
        if kind and a < 3.05:
            raise ArithmeticError("diverged")
        return (900, 90)[kind] / (a * b)

    assert inline(in_cases(stress, 2), 30).best.x["a"] - REACH >= 3.05


def test_the_search_cannot_pass_a_design_with_a_case_that_had_no_corner(monkeypatch):
    monkeypatch.setattr("swarmdist.swarm.models.case_corners.CaseCorners.next_need", lambda *_: None)
    result = inline(in_cases(lambda a, b, kind: (900, 90)[kind] / (a * b), 2), 14)
    assert any(simulation.corner for simulation in result.simulations)
    assert result.best is None


def plate(*limits, variables=SIZES, **stated):
    def simulate(a, b):
        return {"stress": 900 / (a * b), "temp": 10 * a}

    stated = {"minimize": "a + b"} | stated
    return sd.Problem(variables=variables, simulator=simulate, constraints=list(limits), **stated)


def test_a_failure_that_is_found_later_takes_a_pass_away():
    def simulate(a, b):
        if a > 3.5:
            raise ArithmeticError("diverged")
        return {"stress": 900 / (a * b)}

    problem = sd.Problem(variables=SIZES, simulator=simulate, minimize="b", constraints=["stress <= 100"])
    beside_the_edge = {"a": 3.45, "b": 2.8}
    known = [beside_the_edge, {"a": 3.35, "b": 2.7}, {"a": 3.0, "b": 4.0}, {"a": 2.5, "b": 3.0}]
    assert inline(problem, 4, warm_start=known, run_dir="run").best.x == beside_the_edge
    result = inline(problem, 16, warm_start=[{"a": 3.7, "b": 2.9}], run_dir="run")
    assert result.best is None or result.best.x["a"] + REACH <= 3.5
    assert sd.load("run").to_dict() == result.to_dict()


def edited(problem, budget):
    return inline(problem, budget, run_dir="run", accept_changes=True)


def test_a_limit_that_a_recorded_corner_breaks_takes_the_pass_away():
    first = inline(plate("stress <= 100"), 12, run_dir="run")
    assert first.best.outputs["stress"] < 95 < first.best.corners[0].outputs["stress"]
    assert edited(plate("stress <= 95"), 12).best is None
    result = edited(plate("stress <= 95"), 22)
    assert result.margins[0].margin == pytest.approx(95 - max(900 / (a * b) for a, b in parts(result.best.x)))
    assert result.margins[0].met
    assert sd.load("run").to_dict() == result.to_dict()


def test_a_first_simulated_limit_sends_the_best_design_to_its_corners():
    assert inline(plate("a >= 2.5"), 4, run_dir="run").best
    assert edited(plate("a >= 2.5", "temp <= 70"), 4).best is None
    assert edited(plate("a >= 2.5", "temp <= 70"), 6).best.corners


@pytest.mark.parametrize("minimize", ["a + b", ["a + b", "temp"]])
def test_designs_keep_their_passes_through_a_harmless_edit(minimize):
    first = inline(plate("stress <= 100", "temp <= 70", minimize=minimize), 12, run_dir="run")
    result = edited(plate("stress <= 100", "temp <= 90", minimize=minimize), 12)
    assert [member.id for member in result.front] == [member.id for member in first.front] != []
    assert [margin.constraint for margin in result.margins] == ["stress <= 100", "temp <= 90"]
    assert result.margins[0].margin == first.margins[0].margin


def test_a_design_passes_anew_when_a_case_is_added_or_removed():
    def stress(a, b, kind):
        return (900, 500, 300)[kind] / (a * b)

    first = inline(in_cases(stress, 2), 25, run_dir="run", target=6.25)
    result = inline(in_cases(stress, 3), first.counts.started + 12, run_dir="run", target=6.25)
    assert {corner.case for corner in result.best.corners} == {"kind=0", "kind=1", "kind=2"}
    assert inline(in_cases(stress, 2), result.counts.started, run_dir="run").best.x == result.best.x


def test_margins_follow_an_accepted_edit():
    exact = {"a": sd.Real(2, 6), "b": sd.Real(2, 6)}
    inline(plate("stress <= 100", "temp <= 70", variables=exact), 10, run_dir="run")
    result = edited(plate("stress <= 100", "temp <= 90", variables=exact), 10)
    assert result.margins[1].constraint == "temp <= 90"
    assert result.margins[1].margin == 90 - result.best.outputs["temp"]


@pytest.mark.parametrize("algorithm", ["sf", "guided"])
@pytest.mark.parametrize("tolerances", [(0.1, None), (0.1, 0.1), (None, 0.1)])
def test_an_inactive_variable_does_not_hide_a_corner(algorithm, tolerances):
    of_a, of_d = ({"tolerance": each} if each else {} for each in tolerances)
    problem = sd.Problem(
        variables={"a": sd.Real(2, 6, **of_a), "n": sd.Integer(1, 3), "d": sd.Real(1, 4, when="n >= 3", **of_d)},
        simulator=lambda x: {"stress": 300 / x["a"]},
        minimize="a + n",
        constraints=["stress <= 100"],
    )
    result = inline(problem, 12, algorithm=algorithm, moves=300)
    assert (result.stop, result.best is not None) == ("budget", True)


@pytest.mark.parametrize("algorithm", ["guided", "sf"])
def test_a_warm_start_recommends_the_design_that_has_passed(algorithm):
    first = inline(plate("stress <= 100"), 14)
    assert inline(plate("stress <= 100"), 0, warm_start=first, algorithm=algorithm).best.x == first.best.x


def test_designs_that_lack_only_their_corners_are_not_called_infeasible():
    survey = inline(plate("stress <= 100"), 20, algorithm="sobol", run_dir="run")
    sound = [each for each in survey.simulations if each.outputs["stress"] <= 100]
    assert survey.nearest_miss.x == min(sound, key=lambda each: each.objective).x
    assert f"{len(sound)} designs met every limit" in str(survey)
    assert "no feasible design" not in str(survey)
    assert "not feasible" not in write_report(Path("run"), None).read_text()
    assert inline(plate("stress <= 100"), 24, algorithm="guided", run_dir="run").best.corners
