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
    return bool(outputs) and all(own == wanted for own, wanted in outputs)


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
    assert whole(inline(PROBLEM, 35, run_dir="run"))
    write_report(Path("run"), None)
    write_export(Path("run"), Path("all.json"))
    again = inline(PROBLEM, 1, warm_start="all.json")
    assert (again.counts.reused, whole(again)) == (35, True)


def test_without_a_folder_they_last_as_long_as_the_result():
    result = inline(PROBLEM, 60, algorithm="sf")
    assert result.counts.cached
    copy = pickle.loads(pickle.dumps(result))
    del result
    assert whole(copy)


def test_a_missing_file_is_named():
    inline(PROBLEM, 2, run_dir="run")
    Path("run/arrays/000002.npz").unlink()
    with pytest.raises(sd.InputError, match=r"000002\.npz"):
        inline(PROBLEM, 3, run_dir="run")


@pytest.mark.slow
def test_without_flock_the_holder_is_named():
    script = """
        import errno, fcntl, os, socket, sys
        from pathlib import Path
        def refuse(*_):
            raise OSError(errno.ENOSYS, "Function not implemented")
        fcntl.flock, socket.gethostname = refuse, lambda: sys.argv[1]
        from swarmdist.record import journal
        lock = journal.lock_folder(Path("run"))
        print(os.getpid(), flush=True)
        os._exit(0)
    """
    first, second = (
        subprocess.run([sys.executable, write("lock.py", script), host], capture_output=True, text=True)
        for host in ("node1", "node2")
    )
    assert f"process {first.stdout.strip()} on node1" in second.stderr
    assert "delete journal.lock" in second.stderr
