"""An `Optimizer` that is copied, pickled, kept in a folder, or started from earlier results."""

import copy
import pickle
import subprocess
import sys

import pytest
from support import bowl, inline, plane, write

import swarmdist as sd
from swarmdist.swarm.registry import SUMMARIES


def drive(optimizer, count, simulate=bowl):
    designs = []
    while len(designs) < count and (x := optimizer.ask()) is not None:
        optimizer.tell(x, simulate(x))
        designs.append(x)
    return designs


def pickled(optimizer):
    return pickle.loads(pickle.dumps(optimizer))


def rich(**stated):
    variables = {"a": sd.Real(-2, 2, **stated.pop("variable", {})), "b": sd.Real(-2, 2)}
    stated = {"minimize": "value", "constraints": ["g <= 1", lambda x: x["b"] - 1], **stated}
    return sd.Problem(variables=variables, **stated)


def outputs(x):
    return {"value": bowl(x), "g": x["a"] * x.get("load", 2)}


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        *((rich(), {"algorithm": name}) for name in SUMMARIES),
        (rich(), {"noisy": True}),
        (rich(minimize=["value", "b"]), {}),
        (rich(minimize="max(value)", cases={"load": [1, 2]}), {}),
        (rich(variable={"tolerance": 0.01}), {}),
    ],
    ids=[*SUMMARIES, "noise", "front", "cases", "tolerance"],
)
def test_a_copy_goes_on_as_the_original_does(problem, options):
    optimizer = sd.Optimizer(problem, 60, seed=0, **options)
    drive(optimizer, 3 if options.get("algorithm") == "grid" else 9, outputs)
    waiting = optimizer.ask()
    every = [pickled(optimizer), copy.deepcopy(optimizer), optimizer]
    for each in every:
        each.tell(waiting, outputs(waiting))
    first, second, original = (drive(each, 3, outputs) for each in every)
    assert first == second == original != []


@pytest.mark.slow
def test_a_checkpoint_with_ones_own_algorithm_opens_in_another_process():
    from support import ROOT

    optimizer = sd.Optimizer(plane(None), 30, seed=0, algorithm=f"{ROOT}/problems/own-algorithm/bare_bones.py:Settings")
    drive(optimizer, 15)
    write("saved", "").write_bytes(pickle.dumps(optimizer))
    code = "import pickle; print(pickle.load(open('saved', 'rb')).ask())"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.stdout == f"{optimizer.ask()}\n"


def test_its_folder_is_a_run_that_continues():
    optimizer = sd.Optimizer(plane(), 12, seed=0, run_dir="run")
    done, waiting = drive(optimizer, 5), optimizer.ask()
    assert sd.load("run").counts.ok == 5
    rest = drive(sd.Optimizer(plane(), 12, run_dir="run"), 99)
    assert (waiting in rest, [x for x in rest if x in done]) == (True, [])
    assert (sd.load("run").counts.ok, sd.load("run").stop) == (12, "budget")
    assert inline(plane(), 14, run_dir="run").counts.ok == 14


def test_of_two_copies_the_first_to_write_keeps_the_folder():
    optimizer = sd.Optimizer(plane(), 20, seed=0, run_dir="run")
    drive(optimizer, 3)
    other = copy.deepcopy(optimizer)
    drive(other, 2)
    drive(optimizer, 4)
    assert (sd.load("run").counts.ok, optimizer.result.counts.ok, other.result.warnings) == (5, 7, [])
    assert "goes on without it" in optimizer.result.warnings[0]


@pytest.mark.parametrize("key", ["warm_start", "results"])
@pytest.mark.parametrize("folder", [None, "first"])
def test_a_result_is_passed_on_as_its_folder_would_be(key, folder):
    first = inline(plane(), 8, run_dir=folder)
    optimizer, run = sd.Optimizer(plane(), 4, seed=1, **{key: first}), inline(plane(), 4, **{key: first})
    assert (optimizer.result.counts.reused, optimizer.result.best.x, run.counts.reused) == (8, first.best.x, 8)
    assert optimizer.ask() not in [each.x for each in first.simulations]


def test_a_warm_start_reuses_no_result_of_another_simulator():
    optimizer = sd.Optimizer(plane(lambda x: bowl(x) + 1), 4, seed=0, warm_start=(first := inline(plane(), 8)))
    assert (optimizer.result.best, optimizer.ask()) == (None, first.best.x)
