"""One contract for every back end. The Ray here is one that the caller started, with two cores."""

import gc
import os
import subprocess
import time
from pathlib import Path

import pytest
from support import adds_up, alive, bowl, numbers_in, plane, shell, spawning, wait_for, write

import swarmdist as sd
from swarmdist.adapters.functions.function import FunctionSimulator
from swarmdist.backends.pools import ClusterNode, lay_out
from swarmdist.backends.ray.session import embedded, is_running
from swarmdist.problem.simulator import Outcome

RAY = pytest.param("ray", marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def callers_ray():
    with embedded(cpus=2, gpus=False, workers=3):
        yield
        assert is_running()


@pytest.fixture(params=["serial", "threads", "virtual", RAY])
def options(request):
    if request.param == "ray":
        request.getfixturevalue("callers_ray")
    backend = {"serial": "inline", "threads": "inline"}.get(request.param, request.param)
    return {"backend": backend, "workers": 1 if request.param == "serial" else 3, "seed": 0, "algorithm": "sf"}


concurrent = pytest.mark.parametrize("options", ["threads", RAY], indirect=True)


def test_every_call_is_counted_and_none_breaks_a_cheap_constraint(options):
    log = Path("calls").absolute()
    script = f'echo $1 $2 >> {log}; case $2 in -*) exit 1;; esac; echo "value = $1"'
    result = sd.optimize(plane(shell(script, retries=1), constraints=["a + b >= 0.5"]), 40, **options)
    calls = [tuple(map(float, line.split())) for line in log.read_text().splitlines()]
    assert sorted(calls) == sorted((s.x["a"], s.x["b"]) for s in result.simulations)
    assert len(calls) == result.counts.started == 40
    assert all(a + b >= 0.5 for a, b in calls)
    assert result.counts.failed == sum(b < 0 for _, b in calls) > 0
    assert adds_up(result.counts)


def test_an_exception_is_a_failure_with_its_traceback(options):
    result = sd.optimize(plane(lambda x: bowl(x) if x["a"] > 0 else 1 / 0), 20, **options)
    failure = next(simulation for simulation in result.simulations if simulation.status == "failed")
    assert failure.cause == "ZeroDivisionError: division by zero"
    assert "test_backends.py" in failure.log
    assert result.best.x["a"] > 0


def test_no_outcome_waits_for_the_garbage_collector(options):
    """Its outputs may be fields of millions of values, which the collector does not weigh."""
    gc.collect()
    gc.disable()
    try:
        sd.optimize(plane(lambda x: x["a"]), 30, **options)
        held = sum(type(each) is Outcome for each in gc.get_objects())
    finally:
        gc.enable()
    assert held <= options["workers"]


def test_a_function_times_out(options):
    function = sd.Function(lambda x: time.sleep(600) if x["a"] < 0 else bowl(x), timeout=0.5)
    result = sd.optimize(plane(function), 3, warm_start=[{"a": a, "b": 0} for a in (1, -1, 2)], **options)
    assert [simulation.status for simulation in result.simulations] == ["ok", "timed_out", "ok"]


@concurrent
@pytest.mark.parametrize("algorithm", ["sf", "guided"])
def test_one_slow_simulation_holds_up_no_other(options, algorithm):
    """The slow one can end only after 19 others have."""
    log = Path("calls").absolute()
    wait = f"while [ $(wc -l < {log}) -lt 19 ]; do sleep 0.05; done"
    script = f"if mkdir {log}.slow; then touch {log}; {wait}; else echo >> {log}; fi; echo value = $1"
    assert sd.optimize(plane(shell(script, timeout=60)), 20, **options | {"algorithm": algorithm}).counts.ok == 20


@concurrent
def test_all_workers_run_at_once_and_the_target_cancels_them(options):
    pids = Path("pids").absolute()
    wait = f"while [ $(cat {pids} | wc -l) -lt 2 ]; do sleep 0.05; done"
    script = f"if mkdir {pids}.first; then {wait}; echo value = 0; else {spawning(pids)}; wait; fi"
    result = sd.optimize(plane(shell(script, timeout=60)), 20, target=0, confirm=False, **options)
    assert (result.stop, result.counts.ok, result.counts.cancelled) == ("target", 1, 2)
    assert wait_for(lambda: not alive(numbers_in(pids)))


@concurrent
def test_a_cancelled_wrapper_cleans_up_in_its_folder(options):
    log = Path("queue").absolute()
    queued = f"trap 'sleep 0.3; cat job >> {log}; exit 1' TERM; echo cancelled > job; touch {log}; sleep 600 & wait"
    script = f"if mkdir {log}.first; then until [ -e {log} ]; do sleep 0.05; done; echo value = 0; else {queued}; fi"
    result = sd.optimize(plane(shell(script)), 2, target=0, **options)
    assert (result.counts.cancelled, log.read_text()) == (1, "cancelled\n")


def write_and_read_back(x):
    Path("deck").write_text(repr(x["a"]))
    time.sleep(0.2)
    attempt = sd.current()
    return {"value": float(Path("deck").read_text()), "id": attempt.id, "seed": attempt.seed, "cpus": attempt.cpus}


@pytest.mark.slow
def test_a_function_in_a_folder_of_its_own(options):
    write("data/mesh", "fine").chmod(0o444)

    def simulate(x):
        assert Path.cwd() == sd.current().folder
        assert subprocess.run(["sh", "-c", "echo more >> data/mesh"], timeout=60).returncode == 0
        return write_and_read_back(x)

    result = sd.optimize(plane(sd.Function(simulate, folder=True, files="data")), 6, run_dir="run", **options)
    assert [(s.outputs["value"], s.outputs["id"]) for s in result.simulations] == [
        (s.x["a"], s.id) for s in result.simulations
    ]
    assert (len({s.outputs["seed"] for s in result.simulations}), result.best.outputs["cpus"]) == (6, 1)
    assert (result.folder(result.best) / "data/mesh").read_text() == "finemore\n"
    assert (result.warnings, Path("deck").exists()) == ([], False)


@concurrent
@pytest.mark.parametrize("through", ["python", "a program"])
@pytest.mark.slow
def test_concurrent_calls_that_write_one_file_go_on_one_at_a_time(options, through):
    deck = write("deck", "0")

    def simulate(x):
        if through == "python":
            deck.write_text("1")
        else:
            subprocess.run(["sh", "-c", "printf 1 > deck"], cwd=deck.parent, timeout=60)
        time.sleep(0.2)
        return bowl(x)

    clash, remedy = sd.optimize(plane(simulate), 6, **options).warnings
    assert str(deck) in clash
    assert "folder = true" in clash
    assert "one runs at a time" in remedy


@concurrent
def test_logs_and_files_of_ones_own_draw_no_warning(options):
    log = Path("calls").absolute()

    def simulate(x):
        (sd.current().folder / "deck").write_text("1")
        with log.open("a") as stream:
            print(sd.current().folder, file=stream)
        subprocess.run(["sh", "-c", f"echo >> {log}; sleep 0.1"], cwd=log.parent, timeout=60)
        return bowl(x)

    assert sd.optimize(plane(simulate), 9, **options).warnings == []
    assert [Path(folder).exists() for folder in set(log.read_text().split())] == [False] * 9


def test_importing_and_staging_are_no_part_of_the_timeout(callers_ray, monkeypatch):
    monkeypatch.setattr("swarmdist.backends.ray.backend._OVERDUE_SECONDS", 0.5)
    monkeypatch.setattr("swarmdist.backends.ray.backend._SURVEY_SECONDS", 0.1)
    write("slow.py", "import time\ntime.sleep(2.5)\nsimulate = lambda x: x['a']")
    options = {"workers": 1, "algorithm": "sf"}
    assert sd.optimize(plane(sd.Function("slow.py:simulate", timeout=1, grace=0)), 1, **options).counts.ok == 1

    class SlowToStage(FunctionSimulator):
        def stage(self, *arguments):
            time.sleep(2.5)
            return super().stage(*arguments)

    monkeypatch.setattr(sd.Function, "bind", lambda self, definitions: SlowToStage(self, definitions))
    assert sd.optimize(plane(sd.Function(bowl, timeout=1, grace=0, folder=True)), 1, **options).counts.ok == 1


def test_a_crash_among_brief_simulations_is_one_lost_attempt(callers_ray):
    def simulate(x):
        if sd.current().id == 50:
            os._exit(1)
        return bowl(x)

    result = sd.optimize(plane(simulate), 60, workers=2, algorithm="sobol")
    assert [(s.id, s.status) for s in result.simulations if s.status != "ok" or not s.node] == [(50, "lost")]
    assert all(s.objective == bowl(s.x) for s in result.simulations if s.id != 50)


def test_a_worker_that_is_new_to_brief_simulations_runs_each_once(callers_ray):
    log = Path("calls").absolute()

    def simulate(x):
        from swarmdist.backends.ray import tasks

        with log.open("a") as stream:
            print(sd.current().id, file=stream)
        if sd.current().id % 10 == 0:
            tasks._opened.clear()
        return bowl(x)

    result = sd.optimize(plane(simulate), 70, workers=2, algorithm="sobol")
    assert (result.counts.ok, sorted(numbers_in(log))) == (70, list(range(1, 71)))


def test_a_function_that_ignores_its_timeout_loses_its_worker(callers_ray):
    pids = Path("pids").absolute()

    def stubborn(x):
        pids.write_text(str(os.getpid()))
        while True:
            try:
                time.sleep(600)
            except BaseException:
                continue

    result = sd.optimize(plane(sd.Function(stubborn, timeout=0.3)), 1, algorithm="sf")
    assert result.simulations[0].status == "timed_out"
    assert wait_for(lambda: not alive(numbers_in(pids)))


def test_time_in_the_queue_is_no_part_of_the_timeout(callers_ray):
    import ray

    log = Path("holding").absolute()
    other_job = ray.remote(num_cpus=2)(lambda: (log.touch(), time.sleep(3))).remote()
    wait_for(log.exists)
    assert sd.optimize(plane(sd.Function(bowl, timeout=1)), 2, algorithm="sf").counts.ok == 2
    ray.get(other_job, timeout=60)


def test_what_cannot_be_sent_is_refused(callers_ray):
    with Path("log").open("w") as stream, pytest.raises(sd.InputError, match="cannot be sent"):
        sd.optimize(plane(lambda x: stream.write("x")), 1)


NODES = [
    ClusterNode({"CPU": 8, "GPU": 1, "memory": 2**33}, {"kind": "gpu"}),
    ClusterNode({"CPU": 3, "memory": 2**33, "seat": 2}, {}),
]


@pytest.mark.parametrize(
    ("pools", "slots"),
    [
        ({"p": {}}, [11]),
        ({"p": {"cpus": 4}}, [2]),
        ({"p": {"workers": 30}}, [30]),
        ({"p": {"workers": 30, "cpus": 1}}, [11]),
        ({"p": {"memory": "3 GB"}}, [4]),
        ({"p": {"gpus": 0.5}, "q": {"resources": {"seat": 1}}, "r": {}}, [2, 2, 7]),
        ({"p": {"labels": {"kind": "gpu"}}, "q": {"labels": {"kind": "none"}}}, [8, 0]),
    ],
)
def test_pools_are_fitted_onto_nodes(pools, slots):
    assert list(lay_out({name: sd.Pool(**needs) for name, needs in pools.items()}, NODES).slots.values()) == slots
