"""Each simulation as a job. The schedulers are stand-ins for their commands; cluster/real_slurm.py has the real one."""

import json
import signal
from pathlib import Path

import pytest
from stand_in import StandIn
from support import SWARMDIST, adds_up, background, invoke, plane, shell, wait_for, write

import swarmdist as sd

pytestmark = pytest.mark.slow

# It logs its call, and runs until the file `gate` is there.
STUDY = """
    minimize = "y"
    [variables]
    a = {{ low = 0, high = 1 }}
    [simulator]
    command = ["sh", "solver.sh", "{{{{ a }}}}", "{{{{ restarted }}}}"]
    links = "mesh"
    env = {{ HERE = "{here}" }}
    restart = "*.rst"
    outputs.y = {{}}
    [pools.main]
    queue = "slurm"
    workers = 2
    [run]
    algorithm = "random"
    confirm = false
    """
SOLVER = """
    echo $1 $2 >> $HERE/calls
    echo half > state.rst
    while [ ! -e $HERE/gate ]; do sleep 0.1; done
    cat mesh && echo y = $1
    """
RUN = ["run", "study.toml", "--run-dir", "run", "--budget", "2"]


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    stand_in = StandIn(tmp_path / "scheduler")
    monkeypatch.setenv("PATH", stand_in.install())
    monkeypatch.setattr("swarmdist.backends.queue.backend._LEAST_POLL_SECONDS", 0.2)
    yield stand_in
    stand_in.close()


@pytest.fixture
def study(scheduler, tmp_path):
    write("solver.sh", SOLVER)
    write("mesh", "nodes\n")
    return write("study.toml", STUDY.format(here=tmp_path))


def calls():
    return [line.split() for line in Path("calls").read_text().splitlines()] if Path("calls").exists() else []


def queued(problem, budget, pool, **options):
    return sd.optimize(problem, budget, pools={"main": pool}, algorithm="random", confirm=False, seed=0, **options)


@pytest.mark.parametrize(
    ("queue", "asked"),
    [
        ("slurm", "--nodes=2 --ntasks-per-node=4 --mem=2048M --time=71 --account=wings"),
        ("pbs", "-l select=2:ncpus=4:mpiprocs=4:mem=2048mb -l place=scatter -l walltime=1:11:00 --account=wings"),
        ("lsf", "-n 8 -R span[ptile=4] -R rusage[mem=2048MB/host] -W 71 --account=wings"),
    ],
)
def test_each_scheduler_runs_lists_and_cancels_jobs(scheduler, queue, asked):
    script = "test {{ attempt }} = 1 && sleep 600; echo value = $1; echo cpus = {{ cpus }}"
    problem = plane(shell(script, timeout=3600, outputs={"value": {}, "cpus": {}}))
    pool = sd.Pool(queue=queue, workers=2, nodes=2, cpus=4, memory="2 GB", queue_options="--account=wings")
    result = queued(problem, 2, pool, target=100, run_dir="run")
    assert [simulation.status for simulation in result.simulations] == ["cancelled", "ok"]
    assert result.best.outputs == {"value": result.best.x["a"], "cpus": 8}
    assert " ".join(scheduler.jobs()[0]["options"]).endswith(asked)
    events = map(json.loads, Path("run/journal.jsonl").read_text().splitlines())
    assert [event["job"] for event in events if event["event"] == "queued"] == ["1001", "1002"]
    assert (scheduler.queue(), list(Path("run").glob(".swarmdist-*"))) == ([], [])


def test_jobs_outlive_a_killed_coordinator_and_are_taken_up(scheduler, study):
    with background([*SWARMDIST, *RUN]) as coordinator:
        wait_for(lambda: len(calls()) == 2)
        coordinator.kill()
    journal = Path("run/journal.jsonl")
    lines = journal.read_text().splitlines(keepends=True)
    assert '"queued"' in lines[-1]
    journal.write_text("".join(lines[:-1]))  # as if it had died before the scheduler's answer
    scheduler.end(scheduler.queue()[0], signal.SIGKILL)  # and a node fails meanwhile

    def open_gate(result):
        if result.counts.started == 3:
            Path("gate").touch()

    loaded = sd.load_study(study)
    result = sd.optimize(loaded.problem, 2, **loaded.options, run_dir="run", on_progress=open_gate)
    assert [simulation.status for simulation in result.simulations] == ["lost", "ok", "ok"]
    assert (result.simulations[2].x, [restarted for _, restarted in calls()]) == (result.simulations[0].x, list("001"))
    assert result.ledger.jobs[2].id == "1002"
    assert (result.folder(result.best) / "mesh").read_text() == "nodes\n"


def test_ctrl_c_leaves_the_jobs_and_stop_now_cancels_them(scheduler, study):
    with background([*SWARMDIST, *RUN]) as coordinator:
        wait_for(lambda: len(calls()) == 2)
        coordinator.send_signal(signal.SIGINT)
    assert (coordinator.returncode, len(scheduler.queue())) == (130, 2)
    assert "2 jobs left to run: 1001, 1002" in invoke("status", "run").stdout
    assert "With --now" in invoke("stop", "run").stderr
    assert "Cancelled 2 jobs" in invoke("stop", "run", "--now").stdout
    wait_for(lambda: not scheduler.queue())
    Path("gate").touch()
    assert invoke(*RUN, "--backend", "inline").returncode == 0
    result = sd.load("run")
    assert (result.counts.ok, result.ledger.restarted, adds_up(result.counts)) == (2, {3, 4}, True)


def test_time_in_the_queue_and_a_scheduler_that_is_down_cost_nothing(scheduler):
    scheduler.held.touch()
    lines = set()

    def follow(result):
        lines.update(attempt.line for attempt in result.in_flight)
        if "waiting in the queue, as job 1001" in lines:
            scheduler.down.touch()
        if scheduler.down.exists() and scheduler.calls("squeue") > 8:
            scheduler.held.unlink(missing_ok=True)

    problem = plane(shell("echo value = $1", timeout=1))
    result = queued(problem, 1, sd.Pool(queue="slurm", workers=1), on_progress=follow)
    assert (result.counts.started, result.counts.ok) == (1, 1)
    assert "could not be asked" in result.warnings[0]


def test_timeouts_crashes_and_the_queues_time_limit_are_told_apart(scheduler):
    write(
        "model.py",
        """
        import os, time, pathlib, swarmdist
        def simulate(x):
            attempt = swarmdist.current().id
            if attempt == 1:
                os._exit(3)
            if attempt == 3:
                pathlib.Path("begun").touch()
            time.sleep(600 if attempt < 4 else 0)
            return x["a"]
        """,
    )

    def reach_limit(_):
        if Path("begun").exists():
            Path("begun").unlink()
            job = scheduler.jobs()[2]
            with Path(job["log"]).open("a") as log:
                print("slurmstepd: error: *** JOB 1003 ON n1 CANCELLED AT 2026-01-01 DUE TO TIME LIMIT ***", file=log)
            scheduler.end(job)

    problem = plane(sd.Function("model.py:simulate", timeout=4, retries=0))
    result = queued(problem, 4, sd.Pool(queue="slurm", workers=4), on_progress=reach_limit)
    assert [(simulation.status, simulation.cause) for simulation in result.simulations] == [
        ("lost", "its job's process crashed or was killed (exit code 3)"),
        ("timed_out", "no result after 4 s"),
        ("timed_out", "its job reached the time limit of its queue"),
        ("ok", None),
    ]


def test_a_job_that_is_refused_ends_the_run_with_the_schedulers_words(scheduler):
    pool = sd.Pool(queue="slurm", workers=3, queue_options="--account=none")
    with pytest.raises(sd.InputError, match=r"sbatch refused the job: .*Invalid account"):
        queued(plane(shell("echo value = $1")), 5, pool, run_dir="run")
    assert (sd.load("run").ledger.spent, sd.load("run").counts.running) == (0, 0)


@pytest.mark.parametrize(
    ("pool", "message"),
    [
        ({"nodes": 2}, "Add queue"),
        ({"queue": "sge"}, "slurm"),
        ({"queue": "slurm", "labels": {"a": "b"}}, "queue_options"),
        ({"queue": "slurm", "cpus": 0.5}, "whole number"),
        ({"queue": "slurm", "nodes": 2, "scratch": "/tmp"}, "would not see"),
        ({"queue": "slurm"}, "how many jobs"),
        ({"scratch": "work"}, "full path"),
    ],
)
def test_a_pool_that_cannot_work_is_refused(scheduler, pool, message):
    with pytest.raises(sd.InputError, match=message):
        queued(plane(shell("echo value = $1")), 1, pool)
