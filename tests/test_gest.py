import math

import numpy as np
import pytest
from gest_api.generator import Generator
from gest_api.vocs import VOCS

from swarmdist.gest import SwarmGenerator

STATED = {
    "variables": {"magnet:current": [-2, 2], "turns": {3, 1, 2}, "core": {"air", "iron"}},
    "objectives": {"gain": "MAXIMIZE"},
    "constraints": {"heat": ["LESS_THAN", 0.25], "gain": ["BOUNDS", -100, 100]},
    "constants": {"gap": 0.1},
}


def evaluate(point):
    current = point["magnet:current"]
    gain = point["turns"] + (point["core"] == "iron") - (current - 1) ** 2
    return {**point, "gain": math.nan if current < -1.5 else gain, "heat": current**2}


@pytest.mark.parametrize(("algorithm", "rounds", "batch"), [("guided", 15, 4), ("sf", 10, 70)])
@pytest.mark.slow
def test_a_campaign(algorithm, rounds, batch):
    generator = SwarmGenerator(VOCS(**STATED), algorithm, seed=0, budget=rounds * batch)
    assert isinstance(generator, Generator)
    generator.ingest([evaluate({"magnet:current": 0.0, "turns": 1, "core": "air", "gap": 0.1})])
    results = []
    for _ in range(rounds):
        points = generator.suggest(batch)
        assert [set(point) for point in points] == [{*STATED["variables"], "gap", "_id"}] * batch
        results += map(evaluate, points)
        generator.ingest(results[: -batch - 1 : -1])
    generator.finalize()
    assert max(result["gain"] for result in results if result["heat"] < 0.25) == pytest.approx(3.75, abs=0.05)


def test_what_the_standard_has_it_refuse():
    with pytest.raises(ValueError, match="each to minimise or to maximise"):
        SwarmGenerator(VOCS(**STATED | {"objectives": {"gain": "EXPLORE"}}))
    generator = SwarmGenerator(VOCS(variables={"n": {1, 2}}, objectives={"f": "MINIMIZE"}))
    with pytest.raises(ValueError, match="_id 7"):
        generator.ingest([{"n": 1, "f": 1.0, "_id": 7}])
    with pytest.raises(ValueError, match="only 2 new points"):
        generator.suggest(3)
    assert len(generator.suggest()) == len(generator.suggest(None)) == 1


@pytest.mark.parametrize(
    "limit", [["BOUNDS", 0.25, math.inf], ["BOUNDS", np.float64(0.25), 1e9], ["GREATER_THAN", 0.25]]
)
@pytest.mark.slow
def test_an_infinite_side_is_no_limit(limit):
    constraints = {"c": limit, "free": ["BOUNDS", -math.inf, math.inf], "loose": ["LESS_THAN", math.inf]}
    generator = SwarmGenerator(
        VOCS(variables={"x": [-2, 2]}, objectives={"f": "MINIMIZE"}, constraints=constraints), seed=0
    )
    points = []
    for _ in range(20):
        points += generator.suggest(1)
        generator.ingest([{**points[-1], "f": points[-1]["x"] ** 2, "c": points[-1]["x"]}])
    assert min(point["x"] for point in points if point["x"] >= 0.25) == pytest.approx(0.25, abs=1e-3)


def test_several_objectives():
    vocs = VOCS(
        variables={"x": [-2, 2]},
        objectives={"far": "MAXIMIZE", "cost": "MINIMIZE"},
        constraints={"g": ["LESS_THAN", 1]},
    )
    generator, tried = SwarmGenerator(vocs, seed=0), []
    for _ in range(8):
        points = generator.suggest(2)
        tried += [point["x"] for point in points]
        generator.ingest([{**point, "far": point["x"], "cost": point["x"] ** 2, "g": point["x"]} for point in points])
    assert all(-0.05 < x < 1.05 for x in tried[8:])
    assert max(tried[8:]) - min(tried[8:]) > 0.5
