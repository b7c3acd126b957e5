"""The search for a front, through counted simulations."""

import math

import moocore
import numpy as np
import pytest
from support import inline, plane

import swarmdist as sd
from swarmdist.swarm.guided.sources.hypervolume import gains


def held(benchmark, result):
    return benchmark.share([list(member.objectives.values()) for member in result.front])


def two_bowls(x):
    return {"left": (x["a"] + 1) ** 2 + x["b"] ** 2, "right": (x["a"] - 1) ** 2 + x["b"] ** 2}


def test_a_gain_is_the_difference_of_two_hypervolumes():
    rng = np.random.default_rng(0)
    for size in range(2, 6):
        front, designs = 1.1 * rng.random((2, 15, size))
        volumes = [moocore.hypervolume(np.vstack([front, design]), ref=np.ones(size)) for design in designs]
        before = moocore.hypervolume(front, ref=np.ones(size))
        assert gains(front, designs) == pytest.approx(np.array(volumes) - before, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mode", "least"),
    [("welded-beam-front", "simulated", 0.97), ("disc-brake", "cheap", 0.96), ("car-side", "simulated", 0.83)],
)
@pytest.mark.quality
def test_forty_simulations_hold_most_of_the_hypervolume(name, mode, least):
    benchmark = sd.benchmarks.get(name)
    result = inline(benchmark.build(mode), 40)
    assert least < held(benchmark, result) < 1
    assert mode == "simulated" or all(simulation.feasible for simulation in result.simulations)


@pytest.mark.slow
@pytest.mark.quality
def test_the_pieces_of_a_broken_front_are_found():
    def finds_four(seed):
        front = inline(sd.benchmarks.get("zdt3-10").problem, 80, seed=seed).front
        return len({math.floor(5 * member.x["x1"] + 0.2) for member in front}) >= 4

    successes = finds_four(0) + finds_four(1)
    assert successes == 2 or successes + finds_four(2) == 2  # two seeds of three


@pytest.mark.slow
def test_workers_spread_along_the_front():
    result = inline(plane(two_bowls, minimize=["left", "right"]), 48, backend="virtual", workers=12)
    assert np.diff(sorted([-1, 1, *(member.x["a"] for member in result.front)])).max() < 0.25
    assert result.utilization > 0.99


@pytest.mark.slow
@pytest.mark.quality
def test_every_kind_of_variable_with_failures_and_a_cheap_equality():
    def simulate(x):
        stiffness = {"steel": 3, "alloy": 1, "foam": 0.1}[x["metal"]] * (sum(x["skin"] ** 2) + x["ribs"] * x["depth"])
        return None if x["skin"][0] > 3.5 else {"sag": x["load"] / stiffness}

    problem = sd.Problem(
        variables={
            "skin": sd.Real(1, 4, size=2, start=2),
            "metal": sd.Categorical(["foam", "alloy", "steel"]),
            "ribs": sd.Integer(0, 3),
            "depth": sd.Real(1, 2, when="ribs >= 1"),
            "load": sd.Real(3, 3),
        },
        define={"density": {"steel": 2.0, "alloy": 1.0, "foam": 1.5}},
        simulator=simulate,
        minimize=["density[metal] * (sum(skin) + ribs * depth)", "sag"],
        constraints="skin[0] == skin[1]",
    )
    result = inline(problem, 60)
    assert {member.x["metal"] for member in result.front} == {"alloy", "steel"}
    assert (len(result.front) > 20, result.counts.failed < 15) == (True, True)
    assert all(abs(np.diff(simulation.x["skin"])) < 1e-3 for simulation in result.simulations)


@pytest.mark.slow
def test_five_objectives():
    corners = {f"f{k}": (math.cos(0.4 * math.pi * k), math.sin(0.4 * math.pi * k)) for k in range(5)}
    problem = plane(lambda x: {n: math.dist(x.values(), at) ** 2 for n, at in corners.items()}, minimize=list(corners))
    result = inline(problem, 30)
    assert len(result.front) > 18
    assert math.hypot(*result.best.x.values()) < 0.4


def test_objectives_that_agree_give_their_common_optimum():
    result = inline(plane(two_bowls, minimize="left", maximize="1 / (1 + left)"), 25)
    assert [member.objectives["left"] for member in result.front] == [pytest.approx(0, abs=1e-3)]


def test_a_small_discrete_space_gives_its_whole_front():
    variables = {"a": sd.Integer(-2, 2), "b": sd.Integer(-1, 1)}
    result = inline(sd.Problem(variables=variables, simulator=two_bowls, minimize=["left", "right"]), 50)
    assert (result.stop, [member.x for member in result.front]) == ("exhausted", [{"a": a, "b": 0} for a in (-1, 0, 1)])
