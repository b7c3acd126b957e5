"""Steering a live run through its folder."""

import contextlib
import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support import SWARMDIST, adds_up, background, cli, inline, invoke, invoke_json, plane, wait_for, write

import swarmdist as sd
from swarmdist.record import heartbeat, inbox

# A simulation ends once there is a file named after it, or the file "all".
STUDY = """
    minimize = "y"
    constraints = ["a + b <= 3"]
    variables.a = { low = -2, high = 2 }
    variables.b = { low = -2, high = 2 }
    [simulator]
    %s
"""
COMMAND = """command = ["sh", "-c", "echo step $0; until [ -e %s/$0 -o -e %s/all ]; do sleep 0.05; done; echo y = $1", "{{ attempt }}", "{{ a^2 + b^2 }}"]
    outputs.y = {}"""  # noqa: E501
FUNCTION = """
    import pathlib, time, swarmdist
    def simulate(a, b):
        while not any(pathlib.Path(__file__).with_name(end).exists() for end in ("all", str(swarmdist.current().id))):
            time.sleep(0.05)
        return {"y": a * a + b * b}
"""


@contextlib.contextmanager
def live(*flags, function=False, **options):
    write("model.py", FUNCTION)
    write("study.toml", STUDY % ('function = "model.py:simulate"' if function else COMMAND % (Path.cwd(), Path.cwd())))
    command = [*SWARMDIST, "run", "study.toml", "--run-dir", "run", "--algorithm", "random", "--seed", 0, *flags]
    with background(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options) as process:
        yield process
        process.terminate()
        process.wait(60)


def reaches(**counts):
    def holds():
        with contextlib.suppress(sd.InputError):
            run = sd.load("run")
            return run.stop == "running" and all(getattr(run.counts, key) == count for key, count in counts.items())

    assert wait_for(holds), sd.load("run").counts


def steer(command, *words, way=invoke):
    done = way(command, "run", *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def release(*names):
    for name in names:
        Path(str(name)).touch()


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["ray", "inline"])
def test_a_run_is_steered_while_every_worker_is_busy(backend):
    with live("--backend", backend, "--workers", 1, "--budget", 3) as process:
        reaches(running=1)
        assert "Up to 3 workers" in steer("set", "--workers", 3, "--budget", 50)
        reaches(running=3)
        assert wait_for(lambda: [each.line for each in sd.load("run").in_flight] == ["step 1", "step 2", "step 3"])
        assert "Paused, after 3 simulations in flight" in steer("set", "--workers", 0)
        release(1, 2)
        reaches(ok=2, started=3)
        status = steer("status")
        assert ("the run is paused" in status, "| step 3" in status) == (True, True)
        assert "paused" in Path(steer("report").strip()).read_text()
        refused = invoke("add", "run", "a=2", "b=1.5")
        assert (refused.returncode, '"a + b <= 3" (broken by 0.5)' in refused.stderr) == (2, True)
        assert "2 designs will be simulated next" in steer("add", write("hunches.csv", "a\n0.25\n0.5\n"))
        steer("set", "--workers", 2)
        reaches(running=2)
        result = sd.load("run")
        assert (result.simulations[3].x, result.simulations[3].proposer) == (result.best.x | {"a": 0.25}, "user")
        assert invoke_json("status", "run")["seconds_left"] > 0
        assert "ends after 2 simulations" in steer("stop")
        with background([*SWARMDIST, "status", "run", "--watch"], stdout=-1, stderr=-1, text=True) as watch:
            assert "stopping" in watch.stderr.readline()
            release("all")
            assert "it was told to stop" in watch.communicate(timeout=60)[0]
        assert (process.wait(60), "To resume" in process.stdout.read()) == (0, True)
    result = sd.load("run")
    assert (result.stop, result.counts.ok, result.counts.started, result.options["budget"]) == ("stopped", 4, 4, 50)
    assert {path.name for path in Path("run").iterdir()} <= {"journal.jsonl", "journal.lock", "report.html", "work"}
    assert "no run is live there: it has ended" in invoke("set", "run", "--budget", 9).stderr


@pytest.mark.slow
@pytest.mark.parametrize("function", [False, True])
def test_orders_survive_a_kill_and_stop_now_cancels(function):
    flags = "--backend", "inline", "--budget", 2
    way = cli if function else invoke  # once with each order from a process of its own
    with live(*flags, function=function) as process:
        reaches(running=1)
        steer("set", "--budget", 6, way=way)
        steer("add", "a=1", "b=1", way=way)
        assert "has this design already" in invoke("add", "run", "a=1", "b=1").stderr
        assert "--workers: expected" in invoke("set", "run", "--workers", -1).stderr
        process.kill()
    assert "ended without warning" in invoke("stop", "run").stderr
    with live(*flags, function=function) as process:
        reaches(lost=1, running=1)
        assert "cancels 1 simulation" in steer("stop", "--now", way=way)
        process.wait(60)
    assert (sd.load("run").stop, sd.load("run").counts.cancelled) == ("stopped", 1)
    assert sd.load("run").simulations[1].x == {"a": 1, "b": 1}  # ahead of the design that the kill cut short
    release("all")
    result = inline(sd.load_study("study.toml").problem, 2, run_dir="run")
    assert (result.counts.ok, [s.x for s in result.simulations if s.outputs].count({"a": 1, "b": 1})) == (6, 1)
    assert inline(sd.load_study("study.toml").problem, 8, run_dir="run").counts.ok == 8


@pytest.mark.slow
def test_slurms_notice_lets_what_is_in_flight_finish():
    with live("--backend", "inline", "--workers", 2) as process:
        reaches(running=2)
        process.send_signal(signal.SIGUSR1)
        steer("set", "--budget", 99)
        release("all")
        process.wait(60)
    result = sd.load("run")
    assert (result.stop, result.counts.ok, result.counts.started, "SLURM" in result.message) == (
        "time_limit",
        2,
        2,
        True,
    )


def test_no_simulation_is_started_that_is_unlikely_to_finish(monkeypatch):
    result = inline(plane(), backend="virtual", workers=3, durations=10, time_limit=35)
    assert (result.stop, result.counts.ok, result.counts.cancelled, result.seconds) == ("time_limit", 9, 0, 30)
    assert "no further simulation is likely to end within 35 s" in result.message
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 30))
    assert (inline(plane(), 5).counts.started, "SLURM" in inline(plane(), 5).message) == (0, True)


def test_a_time_limit_keeps_room_for_a_check():
    problem = plane(lambda a, b, p: (a - p) ** 2 + b * b, cases={"p": list(range(8))}, minimize="max(value)")
    result = inline(problem, backend="virtual", durations=1, time_limit=30.5)
    assert result.best.id > 8


def test_orders_that_are_stale_or_garbled_do_no_harm():
    def meddle(result):
        if result.counts.started == 1:
            inbox.post(Path("run"), {"session": 0, "command": "stop", "now": True})
            for fields in ({"command": "launch"}, {"command": "add", "designs": 3}, {"command": "set", "changes": []}):
                inbox.post(Path("run"), {"session": 1, **fields})
            write(f"run/.order-{'0' * 32}.json", "{")
            time.sleep(0.3)

    result = inline(plane(), 5, run_dir="run", on_progress=meddle)
    assert (result.stop, adds_up(result.counts), Path("run/journal.jsonl").read_text().count("refused")) == (
        "budget",
        True,
        3,
    )


def test_a_run_on_another_machine_is_live_while_its_pulse_is_fresh():
    inline(plane(), 2, run_dir="run")
    for host, age, is_live in (("elsewhere", 1, True), ("elsewhere", 99, False), (os.uname().nodename, 1, False)):
        beat = {"host": host, "date": time.time() - age, "time": 0, "signs": {}, "deadline": None}
        write(f"run/{heartbeat.FILE}", json.dumps(beat))
        assert (heartbeat.read(Path("run")) is not None) == is_live
