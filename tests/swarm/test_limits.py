"""How a descent approaches simulated limits, and moves along them."""

from itertools import groupby

import numpy as np
import pytest
from support import inline

import swarmdist as sd
from swarmdist.swarm.guided.local.metric import Metric


def cube(size, simulate):
    variables = {f"x{index}": sd.Real(-1, 1) for index in range(size)}
    return sd.Problem(
        variables=variables, simulator=lambda x: simulate(np.fromiter(x.values(), float)), constraints=["g <= 0"]
    )


def test_a_small_feasible_region_under_limits_of_unlike_scales_is_soon_reached():
    """Easing the worst limit by breaking the others would be rejected step after step."""
    problem = sd.benchmarks.get("g10").build("simulated")
    spent = [inline(problem, 100, seed=seed, target=1e9).counts.started for seed in range(8)]
    assert np.mean(spent) < 35


@pytest.mark.parametrize("seed", range(3))
def test_exactly_modelled_limits_are_not_missed_by_rounding_step_after_step(seed):
    normals, worst = np.random.default_rng(seed).uniform(0.1, 1, (3, 6)), []

    def simulate(x):
        g = normals @ x - 0.3
        worst.append(g.max())
        return {"value": np.exp(-x).sum(), "g": g.tolist()}

    inline(cube(6, simulate), 60, seed=seed)
    assert max(value for value in worst if value <= 0) > -1e-6
    assert max(len(list(run)) * missed for missed, run in groupby(worst, lambda value: 0 < value < 1e-10)) <= 5


def test_variables_that_act_only_on_a_limit_do_not_flatten_the_region(monkeypatch):
    learn, ratios = Metric.learn, []

    def watched(metric, *arguments):
        learn(metric, *arguments)
        ratios.append(np.linalg.cond(metric.axes))

    def simulate(x):
        return {"value": ((x[:2] + 1.5) ** 2).sum(), "g": [np.cosh(3 * (x[2:] - 0.2)).sum() - 5 - x[:2].sum()]}

    monkeypatch.setattr(Metric, "learn", watched)
    result = inline(cube(6, simulate), 80)
    assert result.best.objective == pytest.approx(2, rel=1e-4)
    assert max(ratios) < 10
