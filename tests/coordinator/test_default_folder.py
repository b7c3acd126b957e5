"""A run from Python keeps its results without being asked to, and a quick one leaves nothing."""

import copy
import gc
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import bowl, inline, plane, shell, write

import swarmdist as sd
from swarmdist.coordinator import default_folder


@pytest.fixture
def soon_costly(monkeypatch):
    monkeypatch.setattr(default_folder, "COSTLY_SECONDS", 0.02)


@pytest.fixture
def never_costly(monkeypatch):
    monkeypatch.setattr(default_folder, "COSTLY_SECONDS", 1e9)


def slow_bowl(x):
    time.sleep(0.01)
    return bowl(x)


def field(x):
    return {"value": bowl(x), "stress": np.full(5000, x["a"])}


@pytest.mark.slow
def test_a_run_that_is_killed_leaves_its_results():
    script = """
        import os, swarmdist as sd
        def simulate(x):
            if sd.current().id == 6:
                os.kill(os.getpid(), 9)
            return x["a"]
        problem = sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=simulate)
        sd.optimize(problem, 9, algorithm="random", backend="inline")
        """
    assert subprocess.run([sys.executable, write("go.py", script)], timeout=120).returncode == -signal.SIGKILL
    (folder,) = Path("runs").iterdir()
    assert sd.load(folder).counts.ok == 5


def test_a_costly_run_says_where_it_is_kept_and_continues_there(soon_costly, caplog):
    result = inline(plane(slow_bowl), 5, algorithm="random")
    assert (result.run_dir.parent, result.warnings) == (Path("runs").absolute(), [])
    assert caplog.text.count(f"This run is kept in {result.run_dir}") == 1
    assert inline(plane(slow_bowl), 6, run_dir=result.run_dir).simulations[:5] == result.simulations


def test_the_events_of_very_cheap_simulations_are_written_once_the_run_is_costly(never_costly, monkeypatch):
    def simulate(x):
        if sd.current().id == 12:
            (folder,) = Path("runs").iterdir()
            written.append(sd.load(folder).counts.started)
            monkeypatch.setattr(default_folder, "COSTLY_SECONDS", 0)
        return bowl(x)

    written = []
    monkeypatch.setattr(default_folder, "_CHEAP_COUNT", 5)
    result = inline(plane(simulate), 15, algorithm="random")
    assert written == [6]
    assert sd.load(result.run_dir).to_dict() == result.to_dict()


def test_minimize_keeps_its_run_too(soon_costly):
    found = sd.minimize(lambda v: slow_bowl({"a": v[0], "b": 0}), [0], bounds=[(-2, 2)], options={"maxfev": 4})
    assert sd.load(found.run.run_dir).counts.ok == 4


@pytest.mark.parametrize("simulator", [bowl, field])
def test_a_quick_run_leaves_nothing_once_its_result_is_gone(simulator, never_costly):
    result = inline(plane(simulator), 3, algorithm="random")
    assert not Path("runs").exists()
    assert result.best.outputs["value"] == bowl(result.best.x)
    del result
    gc.collect()
    assert list(Path().iterdir()) == []


@pytest.mark.slow
def test_the_work_folders_of_a_quick_run_last_until_the_program_ends():
    script = """
        import swarmdist as sd
        command = sd.Command("echo value = 1", outputs={"value": {}})
        problem = sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=command)
        result = sd.optimize(problem, 1, algorithm="random", backend="inline")
        folder = result.folder(result.best)
        del result
        print((folder / "stdout.log").read_text())
        """
    done = subprocess.run(
        [sys.executable, write("go.py", script)],
        capture_output=True,
        env={"TMPDIR": str(Path.cwd()), "PATH": os.defpath},
        timeout=120,
    )
    assert (done.stdout.strip(), list(Path().iterdir())) == (b"value = 1", [Path("go.py")])


@pytest.mark.parametrize("simulator", [shell("exit 1"), shell("echo value = 1", keep="all")])
def test_work_folders_that_the_user_will_want_stay(simulator, never_costly):
    inline(plane(simulator), 12, algorithm="random")
    gc.collect()
    assert len(list(Path("runs").glob("*/work/*"))) == 12


def test_a_run_is_kept_elsewhere_if_runs_cannot_be_made(soon_costly):
    write("runs", "mine")
    assert sd.load(inline(plane(slow_bowl), 5, algorithm="random").run_dir).counts.ok == 5
    assert Path("runs").read_text() == "mine"


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit, KeyboardInterrupt])
def test_any_exception_that_ends_a_run_carries_its_result(error):
    def fail(result):
        if result.counts.ok == 3:
            raise error

    with pytest.raises(error) as caught:
        inline(plane(), 9, algorithm="random", on_progress=fail)
    assert caught.value.result.counts.ok == 3


def test_so_does_that_of_a_constraint():
    results = []

    def simulate(x):
        results.append(bowl(x))
        return results[-1]

    def constraint(x):
        return [-1, -1, -1][len(results)]

    with pytest.raises(sd.InputError, match="IndexError") as caught:
        inline(plane(simulate, constraints=[constraint]), 9, algorithm="random")
    assert caught.value.result.best.objective == min(results)


@pytest.mark.parametrize("is_copied", [False, True])
def test_a_loop_of_ones_own_is_kept_once_it_is_costly(is_copied, monkeypatch):
    def step(optimizer):
        x = optimizer.ask()
        optimizer.tell(x, field(x))

    monkeypatch.setattr(default_folder, "COSTLY_SECONDS", 1e9)
    optimizer = sd.Optimizer(plane(None), 9, algorithm="random", seed=0)
    step(optimizer)
    assert (optimizer.result.run_dir, Path("runs").exists()) == (None, False)
    optimizer = copy.deepcopy(optimizer) if is_copied else optimizer
    monkeypatch.setattr(default_folder, "COSTLY_SECONDS", 0)
    step(optimizer)
    stored = sd.load(optimizer.result.run_dir)
    assert [each.outputs["stress"][0] == each.x["a"] for each in stored.simulations] == [True, True]
    assert sd.Optimizer(plane(None), 9, run_dir=stored.run_dir).result.counts.ok == 2
