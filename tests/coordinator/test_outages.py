"""When every design fails for a while."""

import pytest
from support import inline, plane

import swarmdist as sd


def licensed(down):
    """The licence server is down for these attempts."""

    def simulate(x):
        if sd.current().id in down:
            raise RuntimeError("no licence")
        return (x["n"] - 2) ** 2 + (x["m"] - 2) ** 2

    return sd.Problem(variables={"n": sd.Integer(1, 5), "m": sd.Integer(1, 5)}, simulator=simulate)


def solved(result):
    return sorted(tuple(simulation.x.values()) for simulation in result.simulations if simulation.status == "ok")


EVERY = [(n, m) for n in range(1, 6) for m in range(1, 6)]


@pytest.mark.parametrize("algorithm", ["guided", "grid:levels=5"])
@pytest.mark.parametrize(
    ("down", "budgets"), [(range(13), [99]), (range(4, 18), []), (range(4, 9), [8]), (range(25), [99, 99])]
)
def test_no_design_is_ruled_out_for_good(down, budgets, algorithm):
    for budget in [*budgets, 99]:
        result = inline(licensed(down), budget, algorithm=algorithm, run_dir="run")
    assert (solved(result), result.stop) == (EVERY, "exhausted")
    assert result.counts.started == 25 + result.counts.failed


def test_a_failing_region_costs_one_more_attempt():
    problem = plane(lambda x: x["a"] if x["a"] > 1 else None)
    first = inline(problem, 16, algorithm="grid:levels=4", run_dir="run")
    second = inline(problem, 30, algorithm="grid:levels=4", run_dir="run")
    assert (first.counts.failed, second.counts.ok, second.stop) == (12, 4, "exhausted")
    assert second.counts.failed <= 14
