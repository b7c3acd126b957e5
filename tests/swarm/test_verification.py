"""Case selection, the worst-case model and the verification of a design, against known answers."""

import itertools

import numpy as np
import pytest
from support import inline, plane, scattered, told

import swarmdist as sd
from swarmdist.problem.evaluator import Partial
from swarmdist.swarm.guided.case_selection import CaseSelection, Check
from swarmdist.swarm.interface import Context
from swarmdist.swarm.models import Modeller
from swarmdist.swarm.models.row_model import WorstCorners

CASES = ["light", "left", "right"]


def stress(z, case):
    """The light case never governs. The two others cross in the middle of the box, at the limit of 1."""
    return {"light": 0.2 * np.exp(z[0]), "left": np.exp(0.5 - z[0]), "right": np.exp(z[0] - 0.5)}[case]


def result(z, case, fails=False):
    x = {"a": z[0], "b": z[1]}
    if fails:
        return sd.Evaluation("failed", None, (), 0.0, case=case, design=x)
    partial = Partial({case: {1: np.array([stress(z, case) - 1])}}, common={0: np.array([z[1]])})
    return sd.Evaluation("ok", None, (), 0.0, case=case, design=x, partial=partial)


def selection_after(designs):
    """A case selection that has had every case of some designs."""
    space = told(plane(None, minimize="f", constraints="stress <= 1"), [])._state.context.space
    selection = CaseSelection(Context(space, np.random.default_rng(0), cases=CASES), Modeller(space), None)
    for z, case in itertools.product(designs, CASES):
        selection.note(z, result(z, case))
    selection.settle()
    return selection


def waiting(visit):
    return [CASES[case] for case in visit.waiting]


def test_the_first_design_gets_every_case_unless_one_of_the_users_will():
    z = np.array([0.5, 0.5])
    assert waiting(selection_after([]).visit(z, None, survey=True)) == CASES
    assert waiting(selection_after([]).visit(z, None, survey=False)) == CASES[:1]


@pytest.mark.parametrize(("a", "governing"), [(0.2, {"left"}), (0.8, {"right"}), (0.5, {"left", "right"})])
def test_a_new_design_gets_only_the_cases_that_govern_there(a, governing):
    visit = selection_after(scattered(12, 2)).visit(np.array([a, 0.5]), None, survey=True)
    assert set(waiting(visit)) == governing


def test_a_missing_case_is_imputed_from_the_one_that_it_follows():
    selection = selection_after(scattered(12, 2))
    z = np.array([0.8, 0.5])
    record = selection.note(z, result(z, "light"))
    assert selection.settle() == 1
    assert record.point.rows == pytest.approx([stress(z, "right") - 1], abs=1e-4)


def test_a_check_takes_the_riskiest_case_first_and_ends_at_a_broken_limit():
    selection = selection_after(scattered(12, 2))
    z = np.array([0.8, 0.5])
    record = selection.note(z, result(z, "light"))
    selection.settle()
    visit = selection.check(Check(record), None, survey=True)
    assert waiting(visit) == ["right", "left"]
    assert selection.tell(visit, visit.waiting.popleft(), result(z, "right")) is record.point
    assert (selection.visits, selection.verified, record.point.feasible) == ([], [], False)


def test_a_case_that_fails_is_suspected_at_the_nearest_design_and_comes_first_near_it():
    selection = selection_after(scattered(12, 2))
    z, beside = np.array([[0.8, 0.5], [0.8, 0.51]])
    record = selection.note(z, result(z, "right"))
    selection.note(beside, result(beside, "light", fails=True))
    selection.settle()
    assert selection.suspect() == Check(record, CASES.index("light"))
    assert waiting(selection.visit(np.array([0.8, 0.52]), None, survey=True)) == ["light", "right"]


def test_the_worst_case_model_raises_each_linear_row_to_its_own_worst_corner():
    def simulate(x):
        return {"value": x["a"], "g": [2 * x["a"] - 3 * x["b"], x["b"] - x["a"]]}

    variables = {"a": sd.Real(-1, 1, tolerance=0.1), "b": sd.Real(-1, 1, tolerance=0.02)}
    problem = sd.Problem(variables=variables, simulator=simulate, constraints="g <= 0")
    state = told(problem, scattered(8, 2) - 0.5)._state
    worst_case, point = state.worst_case, state.archive.points[0]
    worst_case.refresh(point.z)
    worst = worst_case.worst_corners(point)
    rises = np.array([0.26, 0.12])
    assert sorted(worst.effects.T.tolist()) == [pytest.approx(row, abs=1e-4) for row in ([-0.1, 0.02], [0.2, -0.06])]
    assert worst_case.largest_rise(1) == pytest.approx(rises.max(), abs=1e-4)
    assert point.rows - worst_case.nominal[point].rows == pytest.approx(1.04 * rises, abs=1e-4)

    worst_case.note_miss()
    worst_case.update_archive()
    assert point.rows - worst_case.nominal[point].rows == pytest.approx(1.08 * rises, abs=1e-4)


def test_active_rows_share_a_corner_where_they_can_and_the_others_need_none():
    effects = np.array([[1.0, 0.0, -1.0, -1.0], [0.0, 1.0, -1.0, 1.0]])
    worst = WorstCorners(effects, np.array([0.0, -0.01, -0.1, -9.0]), np.abs(effects).sum(axis=0), np.zeros(4))
    assert np.array(worst.corners_needed([])).tolist() == [[1, 1], [-1, -1]]
    assert np.array(worst.corners_needed([np.ones(2)])).tolist() == [[-1, -1]]


def test_the_answer_has_had_its_cases_and_then_its_corners_each_under_their_own_name():
    def simulate(t, load):
        return {"stress": load / t}

    problem = sd.Problem(
        variables={"t": sd.Real(1, 10, tolerance=0.1)},
        simulator=simulate,
        cases={"load": [300, 800, 500]},
        minimize="t",
        constraints="stress <= 200",
    )
    run = inline(problem, 40, target=1.01 * 4.1)
    assert run.stop == "target"
    assert run.best.objective >= 4.1
    last = [(simulation.proposer, bool(simulation.corner)) for simulation in run.simulations[-5:]]
    assert last == [("checks", False)] * 2 + [("corners", True)] * 3
