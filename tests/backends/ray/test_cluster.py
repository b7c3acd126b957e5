"""Faults on a real cluster of several nodes, each a tree of processes on this machine."""

import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest
from local import Cluster, hiding
from support import (
    SWARMDIST,
    adds_up,
    alive,
    background,
    bowl,
    cli,
    invoke,
    numbers_in,
    plane,
    shell,
    spawning,
    wait_for,
    write,
)

import swarmdist as sd
from swarmdist.backends.ray import bundle
from swarmdist.backends.ray.session import is_running
from swarmdist.coordinator.setup import Stop
from swarmdist.record import inbox

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="several nodes on one machine need Linux"),
]
_labels = itertools.count()


STEADY = {"labels": {"kind": "steady"}}
# Old versions of Ray attach a driver to any node that has its address, and it would die with a node that is killed.
OTHER_IP = "127.0.0.2" if version("ray").startswith("2.5") else "127.0.0.1"


@pytest.fixture(scope="module")
def cluster():
    quick_checks = {"health_check_timeout_ms": 2000, "health_check_failure_threshold": 3}
    with Cluster(**quick_checks) as cluster, pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_TOKEN", cluster.token)
        cluster.add_node(1, **STEADY, environment={"NODE": "steady"})
        yield cluster


def start_node(cluster, cpus=1, **options):
    """Returns a new node, and the needs of a pool that runs only there."""
    labels = {"kind": f"added-{next(_labels)}"}
    return cluster.add_node(cpus, labels=labels, ip=OTHER_IP, **options), {"labels": labels}


@pytest.fixture
def add_node(cluster):
    """The same as `start_node`, for a node that lasts for this test."""
    added = []

    def add(**options):
        node, needs = start_node(cluster, **options)
        added.append(node)
        return node, needs

    yield add
    for node in added:
        cluster.nodes.remove(node)
        node.kill()


@pytest.fixture(scope="module")
def big_node(cluster):
    return start_node(cluster, 2, resources={"seat": 1}, num_gpus=1, environment={"NODE": "big"})


def exit_code(command):
    return subprocess.run(command, timeout=60).returncode


class Apart(NamedTuple):
    """A node that cannot see the folder `projects`, and has a disk of 30 MB for its own files."""

    needs: dict
    projects: Path
    scratch: Path  # where that disk is, as the node sees it
    disk: Path  # the same, as this process does


@pytest.fixture(scope="module")
def _node_apart(cluster, tmp_path_factory):
    projects = tmp_path_factory.mktemp("projects")
    scratch = tmp_path_factory.mktemp("scratch")
    if exit_code([*hiding(projects), "true"]):
        pytest.skip("this machine does not let a process have mounts of its own")
    small_disk = ["sh", "-c", 'mount -t tmpfs -o size=30m none "$0" && exec "$@"', str(scratch)]
    node, needs = start_node(cluster, prefix=[*hiding(projects), *small_disk], environment={"TMPDIR": str(scratch)})
    return Apart(needs, projects, scratch, Path(f"/proc/{node.raylet}/root{scratch}"))


@pytest.fixture
def apart(_node_apart):
    """That node, without what an earlier test has left on its disk."""
    for folder in _node_apart.disk.glob("swarmdist-*"):
        shutil.rmtree(folder, ignore_errors=True)
    return _node_apart


@pytest.fixture
def project(apart, tmp_path):
    """A new folder that the node apart cannot see."""
    folder = apart.projects / tmp_path.name
    folder.mkdir()
    return folder


@pytest.fixture
def run(connected):
    return lambda problem, budget, **options: sd.optimize(problem, budget, algorithm="sf", seed=0, **options)


def test_unlike_pools_on_two_nodes_count_as_the_simulator_does(run, big_node):
    _, needs = big_node
    log = Path("calls").absolute()
    big = needs | {"cpus": 2, "gpus": 1, "memory": "64 MB", "resources": {"seat": 1}}
    script = (
        f"echo $NODE $OMP_NUM_THREADS ${{CUDA_VISIBLE_DEVICES:--}} ${{RAY_AUTH_TOKEN:--}} >> {log}; echo value = $1"
    )
    result = run(plane(shell(script)), 30, pools={"small": STEADY, "big": big})
    calls = log.read_text().splitlines()
    assert calls.count("steady 1 - -") == result.pools["small"]["started"] > 0
    assert calls.count("big 2 0 -") == result.pools["big"]["ok"] > 0
    assert len(calls) == result.counts.started == 30


def test_a_node_that_shares_no_files_gets_them_and_sends_its_own_back(run, cluster, apart, project):
    write(project / "helpers/__init__.py", "def late(x):\n    return x['a']")
    write(
        project / "model.py",
        """
        from pathlib import Path
        def simulate(x):
            import helpers
            return {"value": helpers.late(x), "data": float(Path(__file__).with_name("data.txt").read_text())}
        """,
    )
    write(project / "data.txt", "42")
    write(project / "deck", "{{ a }}")
    solver = """
        #!/bin/sh
        cat deck mesh/m data.txt > result
        grep -q - deck && echo negative && exit 1
        echo value = $(cat deck)
        """
    write(project / "solver", solver).chmod(0o755)
    write(project / "mesh/m", "mesh ")
    assert exit_code([*hiding(apart.projects), "test", "-e", project / "model.py"]) == 1
    needs = apart.needs

    function = sd.Function("model.py:simulate", files="data.txt", directory=project)
    assert run(plane(function), 3, pools={"p": needs}).best.outputs["data"] == 42

    files = {"templates": "deck", "files": "mesh", "links": "data.txt", "directory": project}
    command = sd.Command("./solver", outputs={"value": {}}, accept="unused b", **files)
    result = run(plane(command), 8, pools={"p": needs}, run_dir=project / "run")
    failures = [simulation for simulation in result.simulations if simulation.status == "failed"]
    assert (result.folder(result.best) / "result").read_text() == f"{result.best.x['a']}mesh 42"
    assert {(result.folder(failure) / "stdout.log").read_text() for failure in failures} == {"negative\n"}
    assert len(list((project / "run/work").iterdir())) == len(failures) + 1

    study = write(
        project / "study.toml",
        '[variables]\na = {low=0, high=1}\n[simulator]\nfunction = "model.py:simulate"\nfiles = "data.txt"',
    )
    options = {"problems": study, "algorithms": "sf", "seeds": 6, "budget": 9, "thresholds": [0.2]}
    assert sd.bench(**options, address=cluster.address).to_list() == sd.bench(**options, backend="inline").to_list()


@pytest.mark.parametrize("can_be_fetched", [True, False])
def test_the_only_copy_of_the_best_folder_is_never_removed(run, apart, project, can_be_fetched):
    def obstruct(result):
        if not can_be_fetched:
            write(project / "run/work/000001/notes", "mine")

    problem = plane(shell("head -c 20M /dev/zero > field; ln -s field latest; echo value = 1"))
    result = run(problem, 1, pools={"p": apart.needs}, run_dir=project / "run", on_progress=obstruct)
    on_node = [path.stat().st_size for path in apart.disk.rglob("field")]
    if can_be_fetched:
        assert ((result.folder(result.best) / "latest").stat().st_size, on_node) == (20 * 2**20, [])
    else:
        assert on_node == [20 * 2**20]
        assert f"They stay on node {socket.gethostname()}, in {apart.scratch}" in str(sd.load(project / "run"))


def hanging_once(log, pids, kind):
    """A simulator whose first call on another node than the steady one hangs, having logged its descendants."""
    script = (
        f'echo >> {log}; if [ "$NODE" != steady ] && mkdir {pids}.once; then {spawning(pids)}; wait; fi; echo value = 1'
    )
    if kind == "command":
        return shell(script)
    return lambda x: subprocess.run(["sh", "-c", script], timeout=200).returncode + 1.0


def kill_worker(node):
    for worker in psutil.Process(node.raylet).children():
        if worker.name().startswith("ray::simulate"):
            worker.kill()


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (kill_worker, "command"),
        (kill_worker, "function"),
        (lambda node: node.kill(), "command"),
        (lambda node: os.kill(node.raylet, signal.SIGKILL), "command"),  # Ray itself never reports this one
    ],
    ids=["worker", "worker-function", "node", "raylet"],
)
def test_a_fault_is_one_counted_attempt_that_is_retried_and_leaves_nothing(run, add_node, big_node, fault, kind):
    if fault is kill_worker:  # the node outlives that
        node, needs = big_node
    else:
        node, needs = add_node(environment={"NODE": "doomed"})
    log, pids, struck = Path("calls").absolute(), Path("pids").absolute(), []

    def strike(result):
        if not struck and len(numbers_in(pids)) == 3:
            struck.append(fault(node))

    problem = plane(hanging_once(log, pids, kind))
    pools = {"doomed": needs | {"workers": 1}, "steady": STEADY}
    budget = 3 if fault is kill_worker else 2  # the loss of a node costs none
    result = run(problem, budget, pools=pools, on_progress=strike, confirm=False)
    assert [simulation.status for simulation in result.simulations][:2] == ["lost", "ok"]
    assert wait_for(lambda: not alive(numbers_in(pids)))
    assert (len(log.read_text().splitlines()), result.counts.ok, result.ledger.spent) == (3, 2, budget)
    assert fault is kill_worker or result.simulations[2].x == result.simulations[0].x


RESTARTING = """
    test {{ restarted }} = 1 && echo value = $(cat saved/state) && exit
    mkdir saved; echo $1 > saved/state; sleep 600
    """


def test_a_checkpoint_outlives_its_node_and_reaches_one_that_shares_no_files(run, add_node, apart, project):
    node, needs = add_node()
    copy = project / "run/work/.swarmdist-checkpoint-000001/saved/state"
    struck = []

    def strike(result):
        if not struck and copy.exists():
            struck.append(node.kill())
        if result.counts.lost:
            raise Stop

    problem = plane(shell(RESTARTING, restart="saved", directory=project))
    pools = {"doomed": needs | {"scratch": str(Path("scratch").absolute())}}
    run(problem, 1, pools=pools, run_dir=project / "run", on_progress=strike)
    result = run(problem, 1, pools={"apart": apart.needs}, run_dir=project / "run")
    assert result.best.objective == result.simulations[0].x["a"]
    assert result.best.id in result.ledger.restarted
    assert [path.name for path in (project / "run/work").iterdir()] == [f"{result.best.id:06d}"]


def test_nothing_is_packed_that_the_nodes_can_see_and_scratch_is_left_clean(run, monkeypatch):
    packed = []
    chunks_of = bundle.chunks_of
    monkeypatch.setattr(bundle, "chunks_of", lambda members, **how: packed.extend(members) or chunks_of(members, **how))
    write("mesh", "7")
    problem = plane(shell("pwd > where; echo value = $(cat mesh)$1 | tr -d -", links="mesh"))
    result = run(problem, 2, pools={"p": STEADY | {"scratch": str(Path("scratch").absolute())}}, run_dir="run")
    assert (result.counts.ok, packed, list(Path("scratch").iterdir())) == (2, [], [])
    assert Path((result.folder(result.best) / "where").read_text()).is_relative_to(Path("scratch").absolute())


def test_simulations_outlive_a_stall_of_the_head_and_none_is_started_meanwhile(run, cluster):
    gcs = next(each for each in psutil.Process(cluster.nodes[0].raylet).parent().children() if "gcs" in each.name())
    gate, started = Path("gate").absolute(), []

    def stall(result):
        if not started and result.in_flight and result.in_flight[0].node:
            started.append(result.counts.started)
            gcs.suspend()
            threading.Timer(4.5, gate.touch).start()
        elif result.counts.ok and len(started) == 1:
            started.append(result.counts.started)
            gcs.resume()

    problem = plane(shell(f"until [ -e {gate} ]; do sleep 0.1; done; echo value = $1"))
    try:
        result = run(problem, 2, pools={"p": STEADY}, on_progress=stall, run_dir="run")
    finally:
        gcs.resume()
    assert (started, result.counts.ok, result.stop) == ([1, 1], 2, "budget")


def test_on_ray_the_wait_for_a_seat_is_shown_and_one_simulation_can_be_cancelled(run):
    seat, orders = Path("seat").absolute(), []
    script = f"test {{{{ attempt }}}} = 1 && sleep 600; test -e {seat} && echo value = $1 || echo no seat"

    def steer(result):
        if not orders and result.in_flight and result.in_flight[0].node:
            orders.append(inbox.post(Path("run"), {"command": "cancel", "simulation": 1, "session": 1}))
        if any(attempt.line == "waiting for a licence seat" for attempt in result.in_flight):
            seat.touch()

    problem = plane(shell(script, busy_pattern="no seat"))
    result = run(problem, 2, pools={"p": STEADY}, run_dir="run", on_progress=steer)
    assert [simulation.status for simulation in result.simulations] == ["cancelled", "ok"]


def test_a_crashing_worker_is_retried_by_us_and_never_by_ray(run):
    log = Path("calls").absolute()

    def crash(x):
        with log.open("a") as stream:
            print(1, file=stream)
        return os._exit(1) if x["a"] < 0 else bowl(x)

    starts = [{"a": a, "b": 0} for a in (-1, 1)]
    result = run(plane(sd.Function(crash, retries=2)), 4, warm_start=starts, pools={"p": STEADY})
    assert [(s.x["a"], s.status) for s in result.simulations] == [(-1, "lost")] * 3 + [(1, "ok")]
    assert len(numbers_in(log)) == 4


def test_an_out_of_memory_kill_is_a_lost_attempt(run, add_node):
    _, needs = add_node(environment={"RAY_memory_usage_threshold": "0.0001", "RAY_min_memory_free_bytes": "-1"})
    result = run(plane(shell("sleep 60")), 2, pools={"p": needs})
    assert [(s.status, s.x) for s in result.simulations] == [("lost", result.simulations[0].x)] * 2
    assert "memory" in result.simulations[0].cause


def test_a_late_result_from_a_node_given_up_is_not_counted(run, add_node):
    node, needs = add_node(environment={"NODE": "frozen"})
    begun, go = Path("begun").absolute(), Path("go").absolute()
    wait = f"while [ ! -e {go} ]; do sleep 0.05; done"
    script = f'if [ "$NODE" = frozen ]; then touch {begun}; fi; {wait}; sleep 0.3; echo value = $1'

    def freeze_then_thaw(result):
        if result.counts.lost and not go.exists():
            go.touch()
            os.kill(node.raylet, signal.SIGCONT)
        elif begun.exists() and not go.exists():
            os.kill(node.raylet, signal.SIGSTOP)

    result = run(plane(shell(script)), 6, pools={"p": needs, "q": STEADY}, on_progress=freeze_then_thaw)
    assert (result.counts.lost, result.counts.ok, result.simulations[0].status) == (1, 6, "lost")
    assert result.simulations[2].x == result.simulations[0].x


def test_a_node_that_joins_gets_work_and_the_autoscaler_sees_the_demand(run, add_node, caplog):
    joined = []

    def add_when_asked(result):
        from ray.experimental.internal_kv import _internal_kv_get

        if not joined:
            demand = json.loads(_internal_kv_get("autoscaler_resource_request") or "[]")
            is_asked = {"CPU": 1, "late": 1} in [
                bundle.get("resources", bundle) for bundle in demand
            ]  # its form varies
            assert is_asked == (version("ray") >= "2.54")  # an older autoscaler cannot read the request
            joined.append(add_node(resources={"late": 1}))

    pools = {"early": STEADY, "late": {"resources": {"late": 1}}}
    result = run(plane(shell("sleep 0.3; echo value = $1")), 16, pools=pools, on_progress=add_when_asked)
    assert result.pools["late"]["ok"] > 0
    assert "pool 'late' needs 1 late per simulation" in caplog.text


def test_a_pool_that_no_node_can_serve_is_refused(run):
    with pytest.raises(sd.InputError, match="pool 'p' needs 64 CPU per simulation"):
        run(plane(), 5, pools={"p": {"cpus": 64}}, wait_for_nodes=0.5, run_dir="run")
    assert not Path("run").exists()


def test_a_killed_coordinator_leaves_nothing_and_its_run_continues(run, cluster):
    pids = Path("pids").absolute()
    write("hang.sh", f"if mkdir {pids}.once; then {spawning(pids)}; wait; fi; echo value = 1")
    write("study.toml", '[variables]\na = {low=0, high=1}\n[simulator]\ncommand = "sh hang.sh"\noutputs.value = {}')
    command = [*SWARMDIST, "run", "study.toml", "--address", cluster.address, "--run-dir", "run"]
    with background([*command, "--workers", 1, "--budget", 3, "--algorithm", "sf", "--seed", 0]) as process:
        wait_for(lambda: len(numbers_in(pids)) == 3)
        process.kill()
    assert wait_for(lambda: not alive(numbers_in(pids)))
    assert run(sd.load_study("study.toml").problem, 3, run_dir="run", pools={"p": STEADY}).counts.lost == 1
    result = sd.load("run")
    assert result.simulations[1].x == result.simulations[0].x
    assert adds_up(result.counts)


def test_a_node_whose_own_disk_is_full_is_set_aside(run, apart, project):
    ballast = write(apart.disk / "swarmdist-ballast/zeros", "")
    ballast.write_bytes(bytes(shutil.disk_usage(apart.disk).free - 300 * 2**10))
    script = (
        "echo value = -1; head -c 400000 /dev/zero 2> /dev/null | tr '\\0' '\\n' 2> /dev/null; echo value = $1; true"
    )
    last = {"value": {"match": "last"}}
    problem = plane(shell(f"exec 2> /dev/null; {script}", keep="none", outputs=last, directory=project))
    result = run(problem, 12, pools={"steady": STEADY, "full": apart.needs}, run_dir=project / "run")
    assert "was set aside: its disk could not be written" in result.warnings[0]
    assert all(s.objective == s.x["a"] for s in result.simulations if s.status == "ok")
    assert (result.counts.failed, result.counts.ok >= 9, result.stop) == (0, True, "budget")


def test_a_run_joins_the_cluster_and_leaves_it(cluster, unconnected):
    problem = plane(shell('[ "$NODE" = steady ] && echo value = 1'))
    result = sd.optimize(problem, 2, address=cluster.address, algorithm="sf", pools={"p": STEADY})
    assert (result.counts.ok, is_running()) == (2, False)


def test_a_wrong_address_or_token_is_explained(cluster, unconnected):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        wrong_addresses = {
            "no Ray cluster answers": f"127.0.0.1:{unused.getsockname()[1]}",
            "not the HOST:PORT": "head",
            "--address: it is empty": "",
            "Ray Client": f"ray://{cluster.address}",
        }
        refusals = {
            message: invoke("run", "spring", "--address", address) for message, address in wrong_addresses.items()
        }
    wrong_token = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    refusals["refused the token"] = cli("run", "spring", "--address", cluster.address, env=wrong_token)
    for message, done in refusals.items():
        assert done.returncode == 2
        assert message in done.stderr
        assert "Traceback" not in done.stderr


def test_a_wrong_version_is_explained(cluster, unconnected, monkeypatch):
    import ray

    monkeypatch.setattr(ray, "__version__", "2.0.0")
    with pytest.raises(sd.InputError, match="Install the cluster's versions") as refusal:
        sd.optimize(plane(), 1, address=cluster.address, algorithm="sf")
    assert "2.0.0" in str(refusal.value)
