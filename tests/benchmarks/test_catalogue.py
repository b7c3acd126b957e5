import json

import pytest
from support import SAMPLES, inline

import swarmdist as sd

VALUES = json.loads((SAMPLES / "values.json").read_text())
CEC2013 = json.loads((SAMPLES / "cec2013-values.json").read_text())


def test_the_catalogue_is_complete():
    assert sorted(sd.benchmarks.names()) == sorted([*VALUES, *CEC2013["f"]])


@pytest.mark.parametrize("name", VALUES)
def test_values_and_variables_match_the_reference(name):
    benchmark, reference = sd.benchmarks.get(name), VALUES[name]
    for point in [reference["best"], *reference["random"]]:
        for value, key in zip(benchmark.values(point["x"]), "fgh", strict=True):
            assert value == pytest.approx(point[key], rel=1e-9, abs=1e-8)
    assert benchmark.best_value == pytest.approx(reference["best"]["f"], rel=1e-9)
    assert list(benchmark.best_x) == pytest.approx(reference["best"]["x"])
    for variable, stated in zip(benchmark.variables.values(), reference["variables"], strict=True):
        assert (variable.value(0), variable.value(1)) == (stated["lo"], stated["hi"])
        low, high = (stated.get(f"k_{end}", stated[end]) for end in ("lo", "hi"))
        levels = 0 if stated["type"] == "real" else len(stated["values"]) if "values" in stated else high - low + 1
        assert variable.levels == levels


@pytest.mark.parametrize("name", CEC2013["f"])
def test_cec2013_matches_the_organisers_code(name):
    benchmark = sd.benchmarks.get(name)
    for label, x in CEC2013["points"].items():
        chaotic = name.endswith("f08") and label in ("zero", "far")  # cosines of huge numbers
        assert benchmark.values(x)[0] == pytest.approx(CEC2013["f"][name][label], rel=2e-3 if chaotic else 1e-9)
    assert benchmark.values(benchmark.best_x)[0] == pytest.approx(benchmark.best_value)


@pytest.mark.parametrize("name", ["g05", "welded-beam-materials", "truss-25"])
def test_both_ways_of_counting_agree_on_what_is_feasible(name):
    benchmark = sd.benchmarks.get(name)
    start = dict(zip(benchmark.variables, benchmark.best_x, strict=True))
    for mode in ("cheap", "simulated"):
        for simulation in inline(benchmark.build(mode), 60, algorithm="sf", screen=False, warm_start=start).simulations:
            f, g, h = benchmark.values(list(simulation.x.values()))
            assert simulation.objective == f
            assert simulation.feasible == (max(g) <= 0 and all(abs(value) <= 1e-4 for value in h))


def test_a_division_by_zero_is_infeasible():
    _, g, _ = sd.benchmarks.get("three-bar-truss").values([0, 0])
    assert len(g) == 3
    assert not any(value <= 0 for value in g)


@pytest.mark.parametrize("name", sd.benchmarks.names(fronts=True))
def test_no_feasible_design_lies_beyond_a_reference_front(name):
    benchmark = sd.benchmarks.get(name)
    result = inline(benchmark.build("simulated"), 300, algorithm="sobol")
    values = [list(member.objectives.values()) for member in result.front]
    assert all(value >= least for row in values for value, least in zip(row, benchmark.ideal, strict=True))
    assert 0 <= benchmark.share(values) < 1
