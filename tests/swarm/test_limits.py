"""How a descent approaches simulated limits, and moves along them."""

import numpy as np
import pytest
from support import cube, inline

import swarmdist as sd
from swarmdist.swarm.guided.local.metric import Metric


def test_a_small_feasible_region_under_limits_of_unlike_scales_is_soon_reached():
    """Easing the worst limit by breaking the others would be rejected step after step."""
    problem = sd.benchmarks.get("g10").build("simulated")
    spent = [inline(problem, 100, seed=seed, target=1e9).counts.started for seed in range(8)]
    assert np.mean(spent) < 35


def test_variables_that_act_only_on_a_limit_do_not_flatten_the_region(monkeypatch):
    learn, ratios = Metric.learn, []

    def watched(metric, *arguments):
        learn(metric, *arguments)
        ratios.append(np.linalg.cond(metric.axes))

    def simulate(x):
        return {"value": ((x[:2] + 1.5) ** 2).sum(), "g": [np.cosh(3 * (x[2:] - 0.2)).sum() - 5 - x[:2].sum()]}

    monkeypatch.setattr(Metric, "learn", watched)
    result = inline(cube(6, simulate, low=-1, constraints="g <= 0"), 80)
    assert result.best.objective == pytest.approx(2, rel=1e-4)
    assert max(ratios) < 10


def test_the_models_do_not_grow_with_a_catalogue():
    def width(choices):
        sections = sd.Categorical([f"W{index}" for index in range(choices)], size=10)
        optimizer = sd.Optimizer(sd.Problem(variables={"section": sections}), 20, seed=0)
        for _ in range(15):
            x = optimizer.ask()
            optimizer.tell(x, sum(int(name[1:]) % 7 for name in x["section"]))
        return optimizer._screen.search.algorithm._state.archive.places.shape[1]

    assert width(100) == width(1000)
    with pytest.raises(sd.InputError, match="limit is 10,000"):
        sd.Categorical(range(10_001))
