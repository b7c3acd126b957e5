"""A model for each worker, and a warning where workers share one."""

import os
import sqlite3
import threading
import time

import numpy as np
import pytest
from support import bowl, cli_json, inline, plane, write

import swarmdist as sd


class Model:
    """Set, run, get."""

    def __init__(self):
        self.inputs = np.zeros(2)

    def run(self, x):
        self.inputs[:] = x["a"], x["b"]
        time.sleep(0.01)
        return bowl(dict(zip("ab", self.inputs, strict=True)))


def use_model(x):
    return sd.current().model.run(x)


def test_each_worker_makes_one_model_and_keeps_it():
    made = []
    result = inline(
        plane(sd.Function(use_model, setup=lambda: made.append(1) or Model())), 30, workers=4, algorithm="sf"
    )
    assert [s.objective for s in result.simulations] == [bowl(s.x) for s in result.simulations]
    assert (len(made), result.warnings) == (4, [])


def test_a_model_stays_on_the_thread_that_made_it():
    simulator = sd.Function(
        lambda x: sd.current().model.execute("select ?", [x["a"]]).fetchone()[0],
        setup=lambda: sqlite3.connect(":memory:"),
    )
    assert inline(plane(simulator), 20, workers=3, algorithm="sf").counts.ok == 20


@pytest.mark.parametrize("workers", [1, 2])
def test_setup_is_no_part_of_the_timeout_and_a_model_that_overran_is_replaced(workers):
    release = threading.Event()

    def simulate(x):
        model = sd.current().model
        assert not model, "it is still in use"
        model.append(1)
        release.wait(30 * (sd.current().id == 1))
        return model.pop()

    simulator = sd.Function(simulate, setup=lambda: time.sleep(0.4) or [], timeout=0.3)
    counts = inline(plane(simulator), 5, workers=workers, algorithm="sf").counts
    release.set()
    assert (counts.timed_out, counts.ok) == (1, 4)


def shared_ways():
    model, inputs, last = Model(), {}, None

    def by_dict(x):
        inputs["a"] = x["a"]
        return inputs["a"]

    def by_name(x):
        nonlocal last
        last = x["a"]
        return last

    return [lambda x: model.run(x), Model().run, by_dict, by_name, sd.Function(use_model, setup=lambda: model)]


@pytest.mark.parametrize("simulator", shared_ways())
def test_a_shared_model_draws_a_warning_on_several_workers_only(simulator):
    assert "`setup`" in inline(plane(simulator), 12, workers=3, algorithm="sf").warnings[0]
    assert inline(plane(simulator), 4, algorithm="sf").warnings == []


def test_a_log_a_cache_and_a_count_draw_none():
    calls, cache, counts = [], {}, {"calls": 0, "seconds": 0.0}

    def simulate(x):
        calls.append(x)
        counts.update(calls=counts["calls"] + 1, seconds=counts["seconds"] + 0.1)
        return cache.setdefault(str(x), bowl(x))

    assert inline(plane(simulate), 12, workers=3, algorithm="sf").warnings == []


def test_mistakes_are_named():
    with pytest.raises(sd.InputError, match=r"setup.*without arguments"):
        plane(sd.Function(use_model, setup=lambda path: path))
    assert "Give the simulator a `setup`" in inline(plane(use_model), 1).simulations[0].cause
    failing = plane(sd.Function(use_model, setup=lambda: 1 / 0))
    assert inline(failing, 1).simulations[0].cause.startswith("its setup failed: ZeroDivisionError")


def test_another_setup_is_another_simulator():
    inline(plane(sd.Function(use_model, setup=lambda: Model())), 2, run_dir="run")
    with pytest.raises(sd.InputError, match="edited"):
        inline(plane(sd.Function(use_model, setup=lambda: Model() or None)), 3, run_dir="run")


@pytest.mark.slow
def test_a_study_names_its_setup_and_ray_calls_it_once_in_each_worker():
    model = """
        import os, threading
        import swarmdist as sd

        def make():
            with open(os.environ["MADE"], "a") as log:
                print(os.getpid(), file=log)
            return threading.Lock()

        def simulate(x):
            with sd.current().model:
                return x["a"] ** 2
    """
    write("model.py", model)
    study = """
        variables.a = { low = -1, high = 1 }
        simulator = { function = "model.py:simulate", setup = "model.py:make" }
        run.algorithm = "sf"
    """
    made = write("made", "")
    result = cli_json(
        "run", write("study.toml", study), "--workers", 2, "--budget", 12, env=os.environ | {"MADE": str(made)}
    )
    workers = made.read_text().split()
    assert (result["counts"]["ok"], len(workers), len(set(workers))) == (12, 2, 2)
