"""What sets the baselines apart. test_algorithms.py holds them to the contract of every algorithm."""

import numpy as np
import pytest
from support import cube, inline, plane

import swarmdist as sd

every_baseline = pytest.mark.parametrize("name", ["cma", "de", "random"])


@pytest.mark.parametrize("name", ["cma", "de"])
@pytest.mark.parametrize("workers", [1, 12])
def test_a_library_converges_where_chance_would_not(name, workers):
    problem = cube(4, lambda x: float(np.sum((x - 0.3) ** 2)))
    result = inline(problem, 1500, algorithm=name, target=1e-5, workers=workers, backend="virtual")
    assert result.stop == "target"


@every_baseline
def test_no_worker_waits_for_a_generation(name):
    options = {"workers": 40, "backend": "virtual", "durations": "lognormal:1,1"}
    assert inline(cube(4, np.sum), 300, algorithm=name, **options).utilization > 0.999


@every_baseline
def test_a_seed_repeats_a_run_and_leaves_the_global_generator_alone(name, capsys):
    before = np.random.get_state()[1].copy()
    first, second = ([each.x for each in inline(plane(), 60, algorithm=name).simulations] for _ in range(2))
    assert (first, capsys.readouterr().out) == (second, "")
    assert np.array_equal(np.random.get_state()[1], before)


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(sd.InputError, match="'baselines' extra"):
        sd.configure("de")
