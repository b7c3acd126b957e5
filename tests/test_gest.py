import copy
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gest_api.generator import Generator
from gest_api.vocs import VOCS, ContinuousVariable
from support import write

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


def test_a_dtype_is_served_or_refused():
    def generator(dtype):
        variables = {"n": ContinuousVariable(domain=[0.5, 9.5], dtype=dtype)}
        return SwarmGenerator(VOCS(variables=variables, objectives={"f": "MINIMIZE"}), seed=0)

    assert {type(point["n"]) for point in generator(int).suggest(3)} == {int}
    for dtype in ((float, (3,)), complex):
        with pytest.raises(ValueError, match="only single numbers"):
            generator(dtype)


BOWL = {
    "variables": {"a": [-2, 2], "b": [-2, 2]},
    "objectives": {"f": "MINIMIZE"},
    "constraints": {"c": ["LESS_THAN", 0.5]},
}


def bowl(point, outputs=None):
    """Optimas hands over a record to fill in."""
    outputs = {} if outputs is None else outputs
    outputs["f"], outputs["c"] = (point["a"] - 1) ** 2 + point["b"] ** 2, point["a"]
    return outputs


def test_a_constraint_that_never_arrives_is_named_once(caplog):
    generator = SwarmGenerator(VOCS(**BOWL), seed=0)
    generator.ingest([point | {"f": 1.0} for point in generator.suggest(3)])
    assert ["no 'c'" in text for text in caplog.messages] == [True]


def test_a_copy_suggests_the_same():
    generator = SwarmGenerator(VOCS(**BOWL), seed=0)
    generator.ingest([point | bowl(point) for point in generator.suggest(4)])
    assert copy.deepcopy(generator).suggest(2) == generator.suggest(2)


@pytest.mark.slow
def test_inside_optimas_with_earlier_results():
    script = f"""
        import sys
        sys.path.append({str(Path(__file__).parent)!r})
        from optimas.evaluators import FunctionEvaluator
        from optimas.explorations import Exploration
        from optimas.generators import ExternalGenerator
        from test_gest import BOWL, VOCS, SwarmGenerator, bowl

        vocs = VOCS(**BOWL, observables=["c"])
        generator = ExternalGenerator(ext_gen=SwarmGenerator(vocs, seed=0), vocs=vocs)
        exploration = Exploration(generator, FunctionEvaluator(bowl), max_evals=24, sim_workers=2)
        exploration.attach_evaluations([{{"a": 0.0, "b": 1.0, "f": 2.0, "c": 0.0}}])
        exploration.run()
        print(exploration.history.query("c < 0.5").f.min())
    """
    done = subprocess.run([sys.executable, write("campaign.py", script)], capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(0.25, abs=0.01)


@pytest.mark.slow
def test_inside_xopt():
    xopt = pytest.importorskip("xopt", reason="Xopt brings PyTorch: .ci/run --xopt installs it")
    campaign = xopt.Xopt(generator=SwarmGenerator(VOCS(**BOWL), seed=0), evaluator=xopt.Evaluator(function=bowl))
    campaign.evaluate_data({"a": 0.0, "b": 1.0})
    campaign.random_evaluate(2, seed=0)
    for _ in range(20):
        campaign.step()
    assert campaign.data.query("c < 0.5").f.min() == pytest.approx(0.25, abs=0.01)
