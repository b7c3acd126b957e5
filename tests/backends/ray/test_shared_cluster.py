"""The ordinary troubles of a cluster that others use too, on real Ray."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from local import Cluster
from support import ROOT, SWARMDIST, adds_up, background, bowl, cli_json, invoke_json, plane, shell, wait_for, write

import swarmdist as sd

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="several nodes on one machine need Linux"),
]


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster, pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_TOKEN", cluster.token)
        cluster.add_node(2, environment={"NODE": "good"}, num_gpus=2)
        cluster.add_node(2, environment={"NODE": "bad"})
        yield cluster


@pytest.fixture
def run(connected):
    return lambda problem, budget, **options: sd.optimize(problem, budget, seed=0, **options)


def flaky(fault="exit 127", region="true"):
    """Fails on the bad node until the file `mended` is there, and logs where each attempt ran."""
    log, mended = Path("calls").absolute(), Path("mended").absolute()
    script = f"echo $NODE >> {log}; [ $NODE = good -o -e {mended} ] || {fault}; {region} || exit 3; sleep 0.1"
    return plane(shell(f"{script}; echo value = {{{{ a^2 + b^2 }}}}"))


def calls():
    return Path("calls").read_text().split()


@pytest.mark.parametrize("region", ["true", "[ {{ a < 1 }} = 1 ]"])
def test_a_bad_node_is_set_aside_and_its_designs_are_run_elsewhere(run, region):
    result = run(flaky(region=region), 100, algorithm="sobol", run_dir="run")
    assert calls().count("bad") == sum("127" in (s.cause or "") for s in result.simulations) <= 16
    assert (len(calls()), result.stop, adds_up(result.counts)) == (100, "budget", True)
    assert "was set aside" in result.warnings[0]
    Path("mended").touch()
    result = run(flaky(region=region), 110, algorithm="sobol", run_dir="run")
    last = {str(simulation.x): simulation for simulation in result.simulations}
    assert not any("127" in (simulation.cause or "") for simulation in last.values())


def test_a_node_that_is_mended_gets_work_again(run):
    run(flaky(), 70, algorithm="sobol", on_progress=lambda result: result.warnings and Path("mended").touch())
    assert calls()[-20:].count("bad") > 3


def test_a_failing_region_sets_no_node_aside(run):
    Path("mended").touch()
    result = run(flaky(region="[ {{ a < -0.5 }} = 1 ]"), 60, algorithm="sobol")
    assert result.warnings == []
    assert len({str(simulation.x) for simulation in result.simulations}) >= 52


def test_a_function_on_a_gpu_has_seen_no_other(run):
    def simulate(x):
        return {"value": bowl(x), "fresh": os.environ.setdefault("FIRST", str(x)) == str(x)}

    result = run(plane(simulate), 5, algorithm="sf", pools={"gpu": sd.Pool(gpus=1)})
    assert [simulation.outputs["fresh"] for simulation in result.simulations] == [1] * 5


def test_a_silent_nodes_attempt_is_lost_not_timed_out(run, cluster, monkeypatch):
    """It is given up 3 s after it began, while Ray's health checks take 14 s to miss the node."""
    import ray

    monkeypatch.setattr("swarmdist.backends.ray.backend._OVERDUE_SECONDS", 1.0)
    monkeypatch.setattr("swarmdist.backends.ray.backend._CLEAN_SECONDS", 0.1)
    begun, frozen = Path("begun").absolute(), []

    def simulate(x):
        begun.touch()
        time.sleep(1.5)
        return 0

    def freeze(result):
        if begun.exists() and not frozen:
            raylet = psutil.Process(node.raylet)
            frozen.extend([raylet, *raylet.children(recursive=True)])
            time.sleep(0.3)
            for process in frozen:
                process.suspend()

    # It joins after this process has, since older versions attach a driver to any node that has its address.
    labels = {"kind": "silent"}
    node = cluster.add_node(1, labels=labels)
    try:
        problem = plane(sd.Function(simulate, timeout=2, grace=0))
        result = run(problem, 1, algorithm="sf", pools={"p": {"labels": labels}}, on_progress=freeze)
    finally:
        cluster.nodes.remove(node)
        node.kill()
        wait_for(lambda: sum(known["Alive"] for known in ray.nodes()) == len(cluster.nodes))
    assert (result.simulations[0].status, result.simulations[0].cause) == ("lost", "its node fell silent")


@pytest.mark.parametrize("how", ["auto", "job"])
def test_it_finds_its_cluster(cluster, unconnected, how):
    environment = os.environ | {"RAY_ADDRESS": cluster.address}
    flags = ["--budget", 2, "--workers", 1, "--algorithm", "sf"]
    if how == "job":
        job = {"runtime_env": {"working_dir": "gcs://_ray_pkg_0123.zip", "env_vars": {"JOB": "7"}}, "metadata": {}}
        environment["RAY_JOB_CONFIG_JSON_ENV_VAR"] = json.dumps(job)
    else:
        flags += ["--address", "auto"]
    script = "[ $NODE ] && echo value = ${JOB:-1}"
    write(
        "study.toml",
        f"variables.a = {{low=0, high=1}}\nsimulator = {{command = ['sh', '-c', '{script}'], outputs.value = {{}}}}",
    )
    result = cli_json("run", "study.toml", *flags, env=environment)
    assert result["best"]["objective"] == (7 if how == "job" else 1)


# The command, with less patience for a silent head.
IMPATIENT = """
    from swarmdist.backends.ray import node_watch
    from swarmdist.cli import main

    node_watch._SILENT_SECONDS = 2.0
    main()
"""


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "falls silent"])
def test_the_loss_of_the_head_is_recorded_and_the_run_continues(number):
    write("study.toml", '[simulator]\nbenchmark = "spring"\ndelay = 0.5\n[run]\nalgorithm = "sf"')
    program = SWARMDIST if number == signal.SIGKILL else [sys.executable, write("impatient.py", IMPATIENT)]
    with Cluster() as cluster:
        cluster.add_node(1)
        command = [*program, "run", "study.toml", "--address", cluster.address, "--run-dir", "run"]
        environment = os.environ | {"RAY_AUTH_TOKEN": cluster.token}
        with background(command, env=environment, stdout=subprocess.PIPE) as process:
            wait_for(lambda: Path("run/journal.jsonl").exists() and '"ended"' in Path("run/journal.jsonl").read_text())
            for daemon in psutil.Process(cluster.nodes[0].raylet).parent().children():
                daemon.send_signal(number)
            assert b"head node has died" in process.communicate(timeout=50)[0]
    first = sd.load("run")
    assert (process.returncode, first.stop, adds_up(first.counts)) == (75, "head_lost", True)
    invoke_json("run", "study.toml", "--backend", "inline", "--run-dir", "run", "--budget", first.counts.started + 2)
    done = [s.x for s in sd.load("run").simulations if s.status == "ok"]
    assert all(simulation.x in done for simulation in first.simulations)


@pytest.mark.needs("ip", "strace", "unshare")
def test_localhost_reaches_a_head_that_has_an_address_of_its_own():
    if subprocess.run(["unshare", "--map-root-user", "--net", "true"], timeout=60).returncode:
        pytest.skip("this machine does not let a process have a network of its own")
    script = f"""
        import os, subprocess, sys
        sys.path.append({str(ROOT / "cluster")!r})
        from local import Cluster
        subprocess.run("ip link set lo up && ip address add 10.77.0.1/24 dev lo", shell=True, check=True)
        with Cluster("10.77.0.1") as cluster:
            cluster.add_node(1, ip="10.77.0.1")
            trace = "strace -f -qq --seccomp-bpf -e trace=connect -e signal=none -o trace".split()
            address = cluster.address.replace("10.77.0.1", "localhost")
            run = [*{SWARMDIST}, "run", "spring", "--budget", "2", "--algorithm", "sf", "--address", address]
            sys.exit(subprocess.run(trace + run, env=os.environ | {{"RAY_AUTH_TOKEN": cluster.token}}).returncode)
    """
    subprocess.run(
        ["unshare", "--map-root-user", "--net", sys.executable, write("script.py", script)], check=True, timeout=200
    )
    addresses = set(re.findall(r'"(?:::ffff:)?(\d+\.\d+\.\d+\.\d+)"', Path("trace").read_text()))
    assert {"10.77.0.1"} <= addresses <= {"10.77.0.1", "127.0.0.1"}
