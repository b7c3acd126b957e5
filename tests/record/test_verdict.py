"""The verdict on a design, for each state that it can be in."""

import pytest

from swarmdist.record.designs import DesignState, Scenario, Verdict, verdict
from swarmdist.record.simulation import Simulation

X = {"t": 1.0}


def result(violation=None, status="ok", **fields):
    return Simulation(1, X, status, violation=violation, **fields)


def design(*results, failed=(), **fields):
    state = DesignState(X, failed=frozenset(map(Scenario, failed)), **fields)
    for each in results:
        state.add(each)
    return state


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        pytest.param(design(), Verdict.PENDING, id="nothing yet"),
        pytest.param(design(result(case="hot")), Verdict.PENDING, id="one case has passed"),
        pytest.param(design(result(0.5, case="hot")), Verdict.INFEASIBLE, id="one case breaks a limit"),
        pytest.param(design(result(0.5, case="hot"), failed=["cold"]), Verdict.FAILED, id="one case has failed"),
        pytest.param(design(result(case="hot"), failed=["hot"]), Verdict.PENDING, id="a retry has worked"),
        pytest.param(design(whole=result(0.0)), Verdict.FEASIBLE, id="it meets every limit"),
        pytest.param(design(whole=result(0.5)), Verdict.INFEASIBLE, id="it breaks a limit"),
        pytest.param(design(whole=result(0.0), failed=[None]), Verdict.FEASIBLE, id="a repeat has failed"),
        pytest.param(design(whole=result()), Verdict.PENDING, id="it awaits its corners"),
        pytest.param(design(whole=result(), has_passed_corners=True), Verdict.FEASIBLE, id="it has passed them"),
        pytest.param(design(whole=result(0.5), has_passed_corners=True), Verdict.INFEASIBLE, id="judged anew since"),
        pytest.param(design(whole=result(0.0, "withdrawn")), Verdict.PENDING, id="its result is withdrawn"),
    ],
)
def test_the_verdict(state, expected):
    assert verdict(state) is expected


def test_a_result_is_the_first_repeat_that_lacks_its_case():
    state = design()
    scenarios = [state.add(result(case=case)) for case in ("hot", "hot", "cold")]
    assert scenarios == [Scenario("hot"), Scenario("hot", repeat=1), Scenario("cold")]
    assert (list(state.by_case(0)), list(state.by_case(1))) == (["hot", "cold"], ["hot"])
