"""Checkpoints, licence seats, cancelling, and what an interruption costs."""

import os
import pty
import signal
import subprocess
import threading
from pathlib import Path

import psutil
import pytest
from support import SWARMDIST, adds_up, background, bowl, inline, invoke, plane, shell, wait_for, write

import swarmdist as sd
from swarmdist.backends import attempts, checkpoints
from swarmdist.coordinator.setup import Stop
from swarmdist.record import inbox

# Its first attempt at a design writes a checkpoint and hangs.
RESTARTING = """
    if [ {{ restarted }} = 1 ]; then echo value = $(cat saved/state.rst); echo seed = $(cat seed) {{ seed }}; exit; fi
    mkdir saved; echo {{ seed }} > seed; echo $1 > saved/state.rst; touch $HERE/begun.{{ attempt }}; sleep 600
    """


def restarting(script=RESTARTING, **options):
    outputs = {"value": {}, "seed": {"regex": r"seed = (\d+) (\d+)"}}
    stated = {"restart": ["saved", "seed"], "env": {"HERE": str(Path.cwd())}, "outputs": outputs, "grace": 0}
    return plane(shell(script, **stated | options))


def stop_once(condition):
    def on_progress(_):
        if condition():
            raise Stop

    return on_progress


def begun(count):
    return stop_once(lambda: len(list(Path().glob("begun.*"))) == count)


@pytest.mark.parametrize("pool", [{}, {"scratch": "$PWD/scratch"}])
def test_a_simulation_goes_on_from_its_checkpoint_and_the_budget_buys_results(pool, monkeypatch):
    monkeypatch.setenv("PWD", str(Path.cwd()))
    options = {"run_dir": "run", "pools": {"main": pool | {"workers": 2}}}
    first = inline(restarting(), 2, on_progress=begun(2), **options)
    assert "2 simulations will go on from a checkpoint" in str(first)
    result = inline(restarting(), 2, **options)
    assert [simulation.status for simulation in result.simulations] == ["cancelled"] * 2 + ["ok"] * 2
    for simulation in result.results:
        written, given = simulation.outputs["seed"]
        assert (simulation.objective, written) == (simulation.x["a"], given)
    assert "2 cut short, at no cost to the budget; 2 restarted" in " ".join(str(result).split())
    assert [path.name for path in Path("run/work").iterdir()] == [f"{result.best.id:06d}"]
    assert not list(Path().glob("scratch/*"))


def test_a_checkpoint_on_a_scratch_disk_is_copied_while_its_simulation_runs():
    copy = checkpoints.copy_folder(Path("run/work"), 1) / "saved/state.rst"
    pools = {"main": {"scratch": str(Path("scratch").absolute())}}
    inline(restarting(), 1, run_dir="run", pools=pools, on_progress=stop_once(copy.exists))
    assert (Path("run/work/000001/saved/state.rst").exists(), copy.exists()) == (True, False)


def test_a_spoilt_checkpoint_does_not_rule_its_design_out():
    script = "test {{ restarted }} = 1 && exit 1; test {{ attempt }} = 3 && echo value = $1 && exit;" + RESTARTING
    problem = restarting(script, outputs={"value": {}})
    inline(problem, 2, run_dir="run", on_progress=begun(1))
    result = inline(problem, 2, run_dir="run")
    assert [simulation.status for simulation in result.simulations] == ["cancelled", "failed", "ok"]
    assert result.best.x == result.simulations[0].x


def test_an_input_or_another_simulators_file_is_no_checkpoint():
    write("start.rst", "initial")
    script = "touch $HERE/begun.1; test {{ attempt }} = 1 && sleep 600; echo value = {{ restarted }} $1"
    options = {"restart": ["*.rst", "*.log"], "files": "start.rst", "outputs": {"value": {"regex": r"= (\d)"}}}
    inline(restarting(script, **options), 1, run_dir="input", on_progress=begun(1))
    assert inline(restarting(script, **options), 1, run_dir="input").simulations[1].outputs == {"value": 0}

    Path("begun.1").unlink()
    inline(restarting(), 1, run_dir="edited", on_progress=begun(1))
    edited = restarting("echo value = {{ restarted }}", outputs={"value": {}})
    assert inline(edited, 1, run_dir="edited").simulations[1].outputs == {"value": 0}


def test_a_function_is_told_that_it_was_restarted():
    def simulate(x):
        if not sd.current().restarted:
            Path("state").write_text(str(x["a"]))
            raise KeyboardInterrupt
        return float(Path("state").read_text())

    problem = plane(sd.Function(simulate, restart="state"))
    with pytest.raises(sd.Interrupted):
        inline(problem, 1, run_dir="run")
    best = inline(problem, 1, run_dir="run").best
    assert (best.id, best.objective) == (2, best.x["a"])


@pytest.mark.parametrize("pattern", ["/tmp/*.rst", "../*.rst", ".", "a**/b"])
def test_restart_files_are_inside_the_work_folder(pattern):
    with pytest.raises(sd.InputError, match="restart"):
        shell("true", restart=pattern)


def test_with_checkpoints_the_ends_of_allocations_waste_little():
    problem = plane(sd.Function(bowl, restart="*.rst", keep="none"))
    clock = {"backend": "virtual", "durations": "lognormal:21600,0.6", "time_limit": 86340}
    for _ in range(3):
        result = sd.optimize(problem, 10**4, workers=20, algorithm="random", seed=0, run_dir="run", **clock)
    useful = 0.0
    for simulation in result.simulations:
        ran = simulation.ended_at - simulation.started_at
        useful += ran if simulation.status == "ok" else ran // 900 * 900
    assert useful / (20 * result.seconds) > 0.97
    assert len(result.ledger.restarted) >= 36


def test_attempts_that_were_cut_short_are_no_stagnation():
    options = {"backend": "virtual", "workers": 8, "durations": "uniform:9,11", "run_dir": "run", "seed": 0}
    sd.optimize(plane(), 100, time_limit=5, **options)
    assert sd.optimize(plane(), 100, stagnation=6, **options).counts.ok >= 6


@pytest.mark.parametrize("ending", ["kill -TERM $PPID; sleep 600", "guard=$PPID; kill -TERM $guard $$"])
def test_a_design_whose_job_is_shut_down_again_and_again_is_not_ruled_out(ending):
    script = "if [ {{ attempt }} -le 4 ]; then " + ending + "; fi; echo value = $1"
    result = inline(plane(shell(script, retries=0)), 1)
    assert (result.counts.lost, result.best.id, result.best.x) == (4, 5, result.simulations[0].x)


def test_a_design_that_always_ends_its_job_is_given_up():
    result = inline(plane(shell("kill -TERM $PPID; sleep 600")), 2)
    assert (result.counts.lost, result.stop) == (12, "failing")


# Licence seats


@pytest.fixture
def short_pauses(monkeypatch):
    monkeypatch.setattr(attempts, "_FIRST_PAUSE_SECONDS", 0.05)


@pytest.mark.parametrize("refusal", ["exit 1", "exit 0", "echo ERROR; sleep 600"])
def test_a_refused_step_waits_and_starts_again_in_a_clean_folder(short_pauses, refusal):
    solve = f"""
        test -e lock && exit 7; touch lock; echo x >> $HERE/tries
        if [ $(wc -l < $HERE/tries) -lt 4 ]; then echo no seat >&2; {refusal}; fi
        echo value = $(cat mesh)
        """
    steps = [["sh", "-c", "echo x >> $HERE/meshes; echo {{ a + b }} > mesh"], ["sh", "-c", solve]]
    stated = {"busy_pattern": "no seat", "fail_pattern": "ERROR", "env": {"HERE": str(Path.cwd())}}
    result = inline(plane(sd.Command(steps=steps, outputs={"value": {}}, **stated)), 1)
    assert (result.counts.started, result.counts.ok) == (1, 1)
    assert (Path("meshes").read_text().count("x"), Path("tries").read_text().count("x")) == (1, 4)


def test_a_solver_that_queued_for_its_seat_by_itself_is_not_run_again():
    assert inline(plane(shell("echo no seat; echo value = $1", busy_pattern="no seat")), 1).counts.ok == 1


def test_status_shows_the_wait_which_is_no_part_of_the_timeout():
    def simulate(x):
        if not Path("seat").exists():
            subprocess.run(["sh", "-c", "echo no seat; exit 1"], check=True, capture_output=True)
        return bowl(x)

    def free_seat():
        wait_for(lambda: "waiting for a licence seat" in subprocess.getoutput("cat run/.live.json"))
        Path("seat").touch()

    threading.Thread(target=free_seat, daemon=True).start()
    result = inline(plane(sd.Function(simulate, busy_pattern="^no seat", timeout=0.9)), 1, run_dir="run")
    assert (result.counts.started, result.counts.ok) == (1, 1)


def test_a_burst_of_quick_failures_slows_the_run_and_names_the_key():
    script = 'flock -n $HERE/seat sh -c "sleep 0.7; echo value = $1" || { echo All seats taken >&2; exit 1; }'
    problem = plane(shell(script, env={"HERE": str(Path.cwd())}))

    def follow(result):
        if result.counts.ok == 5:
            raise Stop

    result = inline(problem, 400, workers=2, algorithm="random", on_progress=follow)
    assert result.counts.ok >= 5
    assert "All seats taken" in result.warnings[0]
    assert "busy_pattern" in result.warnings[0]


def test_a_region_in_which_designs_fail_at_once_is_no_want_of_seats():
    script = "case $1 in -*) exit 1;; esac; sleep 0.6; echo value = $1"
    designs = [{"a": a, "b": 0} for a in (1, -1, -0.9, -0.8, 1.1, -0.7, -0.6, -0.5, -0.4)]
    result = inline(plane(shell(script)), 11, warm_start=designs, algorithm="random")
    assert (result.warnings, len({str(simulation.x) for simulation in result.simulations})) == ([], 10)


# Cancelling one


def hanging_function(x):
    threading.Event().wait(20 if sd.current().id == 1 else 0)
    return bowl(x)


@pytest.mark.parametrize(
    ("simulator", "workers"),
    [
        (shell("test {{ attempt }} = 1 && sleep 600; echo value = $1", retries=3), 2),
        (hanging_function, 2),
        (hanging_function, 1),
    ],
)
def test_cancel_ends_one_simulation_for_good(simulator, workers):
    def cancel():
        wait_for(lambda: '"started"' in subprocess.getoutput("cat run/journal.jsonl"))
        for simulation in (99, 1):
            inbox.post(Path("run"), {"command": "cancel", "simulation": simulation, "session": 1})

    threading.Thread(target=cancel, daemon=True).start()
    inline(plane(simulator), 3, workers=workers, run_dir="run")
    result = inline(plane(simulator), 5, run_dir="run")
    assert [simulation.status for simulation in result.simulations] == ["cancelled"] + ["ok"] * 4
    assert [simulation.x for simulation in result.simulations].count(result.simulations[0].x) == 1
    assert any("no simulation 99" in answer.get("refused", "") for answer in result.ledger.answers.values())
    assert "no run is live" in invoke("cancel", "run", 1).stderr


# The terminal, and suspension

STUDY = """
    minimize = "y"
    [variables]
    a = { low = 0, high = 1 }
    [simulator]
    """
COMMAND = """
    command = ["sh", "-c", "touch ../../../begun; until [ -e ../../../gate ]; do sleep 0.1; done; echo y = {{ a }}"]
    outputs.y = {}
    """
MODEL = """
    import pathlib, time
    def simulate(x):
        pathlib.Path("begun").touch()
        while not pathlib.Path("gate").exists():
            time.sleep(0.1)
        print("solved", flush=True)
        return {"y": x["a"]}
    """
RUN = [*SWARMDIST, "run", "study.toml", "--run-dir", "run", "--budget", "2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "backend", "inherited"),
    [(COMMAND, "ray", signal.SIG_DFL), ('function = "model.py:simulate"', "inline", signal.SIG_IGN)],
)
def test_the_run_outlives_its_terminal(simulator, backend, inherited):
    write("model.py", MODEL)
    write("study.toml", STUDY + simulator)
    terminal, its_end = pty.openpty()
    streams = {"stdin": its_end, "stdout": its_end, "stderr": its_end}
    session = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGHUP, inherited)}
    with background([*RUN, "--backend", backend, "--workers", 1], **session, **streams) as run:
        os.close(its_end)
        while not Path("begun").exists():
            os.read(terminal, 4096)
        os.close(terminal)
        os.killpg(run.pid, signal.SIGHUP)
        wait_for(lambda: os.readlink(f"/proc/{run.pid}/fd/2") == os.devnull)  # noqa: PTH115
        Path("gate").touch()
    assert (run.returncode, sd.load("run").counts.ok) == (0, 2)


@pytest.mark.slow
@pytest.mark.parametrize("simulator", [COMMAND, 'function = "model.py:simulate"\n'])
def test_time_in_suspension_is_no_part_of_the_timeout(simulator):
    write("model.py", MODEL)
    write("study.toml", STUDY + simulator + "timeout = 4")
    with background([*RUN, "--backend", "inline"], env=os.environ | {"JOB": str(Path.cwd())}):
        wait_for(Path("begun").exists)
        everyone = psutil.process_iter(["environ"])
        job = [each for each in everyone if (each.info["environ"] or {}).get("JOB") == str(Path.cwd())]
        for number, seconds in ((signal.SIGSTOP, 4.5), (signal.SIGCONT, 0.3)):
            subprocess.run(["kill", f"-{number}", *(str(each.pid) for each in job)], check=False)
            threading.Event().wait(seconds)
        Path("gate").touch()
    counts = sd.load("run").counts
    assert (counts.ok, adds_up(counts)) == (2, True)
