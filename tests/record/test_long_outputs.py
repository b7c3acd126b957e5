"""Outputs too long to keep in memory, and folders without flock."""

import json
import pickle
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import inline, write

import swarmdist as sd
from swarmdist.report.export import write_export
from swarmdist.report.page import write_report

FIELD = np.random.default_rng(0).random(5000)
PROBLEM = sd.Problem(
    variables={"a": sd.Real(0.1, 4), "b": sd.Integer(1, 4)},
    simulator=lambda x: {"stress": FIELD / (x["a"] * x["b"]), "tip": [1.0, 2.0]},
    minimize="a + b",
    constraints=["max(abs(stress)) <= 1"],
)


def whole(result):
    outputs = [
        (s.outputs, {"stress": (FIELD / (s.x["a"] * s.x["b"])).tolist(), "tip": [1, 2]}) for s in result.simulations
    ]
    return bool(outputs) and all(found == wanted for found, wanted in outputs)


def as_format_1(folder):
    """The same run as the first release wrote it."""
    simulations, path = sd.load(folder).simulations, Path(folder, "journal.jsonl")
    events = list(map(json.loads, path.read_text().splitlines()))
    events[0]["format"] = 1
    for event in (event for event in events if event.pop("arrays", None)):
        event["outputs"] = simulations[event["id"] - 1].outputs
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    shutil.rmtree(Path(folder, "arrays"))


@pytest.mark.parametrize("released", [False, True])
def test_they_come_back_whole_and_take_no_memory(released):
    inline(PROBLEM, 30, algorithm="sobol", run_dir="run")
    assert Path("run/journal.jsonl").stat().st_size < 30_000
    if released:
        as_format_1("run")
    tracemalloc.start()
    result = sd.load("run")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 2 * FIELD.nbytes * 4
    assert whole(result)
    assert whole(inline(PROBLEM, 35, algorithm="random", run_dir="run"))
    write_report(Path("run"), None)
    write_export(Path("run"), Path("all.json"))
    again = inline(PROBLEM, 1, warm_start="all.json")
    assert (again.counts.reused, whole(again)) == (35, True)


def test_those_that_format_1_has_in_its_journal_start_another_run():
    inline(PROBLEM, 3, algorithm="random", run_dir="run")
    as_format_1("run")
    again = inline(PROBLEM, 0, warm_start="run")
    assert (again.counts.reused, whole(again)) == (3, True)


def test_without_a_folder_they_last_as_long_as_the_result():
    result = inline(PROBLEM, 60, algorithm="sf")
    assert result.counts.cached
    copy = pickle.loads(pickle.dumps(result))
    del result
    assert whole(copy)


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:999])])
@pytest.mark.parametrize("victim", ["best", "other"])
def test_one_lost_file_locks_nothing_away(damage, victim):
    first = inline(PROBLEM, 6, run_dir="run")
    lost = next(s for s in first.simulations if (s is first.best) == (victim == "best"))
    damage(Path(f"run/arrays/{lost.id:06d}.npz"))
    write_export(Path("run"), Path("all.csv"))
    write_report(Path("run"), None)
    assert str(sd.load("run"))
    for option in ("warm_start", "results"):
        result = inline(PROBLEM, 1, **{option: "run"})
        assert (result.counts.reused, f"{lost.id:06d}.npz" in result.warnings[0]) == (5, True)
    result = inline(PROBLEM, 7, run_dir="run")
    assert (result.counts.ok, f"{lost.id:06d}.npz" in result.warnings[0]) == (7, True)
    assert victim == "other" or result.simulations[-1].x == lost.x


@pytest.mark.parametrize("option", ["warm_start", "results"])
@pytest.mark.parametrize("objective", ["a", "a + mean(field)"])
def test_earlier_results_are_read_one_at_a_time(option, objective):
    stated = {"variables": {"a": sd.Real(0, 1)}, "minimize": objective}
    problem = sd.Problem(simulator=lambda x: {"field": np.full(100_000, x["a"])}, **stated)
    inline(problem, 30, algorithm="sobol", run_dir="run")
    tracemalloc.start()
    result = inline(problem, 1, algorithm="sobol", **{option: "run"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.counts.reused, peak < 10 * 800_000) == (30, True)


@pytest.mark.slow
def test_without_flock_the_holder_is_named():
    script = """
        import errno, fcntl, os, socket, sys
        from pathlib import Path
        def refuse(*_):
            raise OSError(errno.ENOSYS, "Function not implemented")
        fcntl.flock, socket.gethostname = refuse, lambda: sys.argv[1]
        from swarmdist.record.lock import lock_folder
        lock = lock_folder(Path("run"))
        print(os.getpid(), flush=True)
        os._exit(0)
    """
    first, second = (
        subprocess.run([sys.executable, write("lock.py", script), host], capture_output=True, text=True, timeout=120)
        for host in ("node1", "node2")
    )
    assert f"process {first.stdout.strip()} on node1" in second.stderr
    assert "delete journal.lock" in second.stderr


@pytest.mark.parametrize("name", ["all.csv", "all.json"])
def test_an_export_refers_to_a_field_and_has_it_whole_on_request(name):
    result = inline(PROBLEM, 4, run_dir="run")
    described = result.to_dict()["best"]["outputs"]["stress"]
    file, _, key = described["array"].rpartition(":")
    assert np.load(file)[key].tolist() == result.best.outputs["stress"]
    assert (described["shape"], described["max"]) == ([5000], max(result.best.outputs["stress"]))
    write_export(Path("run"), brief := Path(name))
    write_export(Path("run"), full := Path(f"whole-{name}"), whole=True)
    assert brief.stat().st_size < 9000
    for option in ("warm_start", "results"):
        again = inline(PROBLEM, 1, **{option: brief})
        assert (again.counts.reused, whole(again), again.warnings) == (4, True, [])
    shutil.rmtree("run")
    assert inline(PROBLEM, 1, warm_start=full).counts.reused == 4
    again = inline(PROBLEM, 1, warm_start=brief)
    assert (again.counts.reused, "--whole" in again.warnings[0]) == (0, True)
    assert again.simulations[0].x in [simulation.x for simulation in result.simulations]
