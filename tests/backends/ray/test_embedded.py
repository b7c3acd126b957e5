"""The embedded Ray, in processes of their own, as users start it."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import ROOT, SWARMDIST, alive, background, cli_json, invoke, numbers_in, spawning, wait_for, write

import swarmdist as sd

pytestmark = pytest.mark.slow

HANGING = """
    variables.a = { low = 0, high = 1 }
    simulator = { command = "sh hang.sh", outputs.value = {} }
    run.algorithm = "sf"
"""


@pytest.mark.needs("strace")
def test_two_runs_in_one_process_are_quiet_keep_to_loopback_and_leave_nothing():
    write(
        "helper.py",
        """
        import os
        def seen(x):
            clean = os.environ["HOME"] == os.environ["REAL"] and "RAY_AUTH_TOKEN" not in os.environ
            clean = clean and os.nice(0) == int(os.environ["NICE"])
            return {"value": x["a"], "clean": clean}
        """,
    )
    write(
        "script.py",
        """
        import os, psutil, signal, helper
        import swarmdist as sd
        before = dict(os.environ)
        problem = sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=helper.seen)
        for workers in (3, None):
            result = sd.optimize(problem, 6, workers=workers, algorithm="sf")
            assert result.counts.ok == 6 and result.best.outputs["clean"], result
        assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        assert all(os.environ.get(name) == before.get(name) for name in ("HOME", "RAY_AUTH_TOKEN", "RAY_AUTH_MODE"))
        assert all(child.status() == "zombie" for child in psutil.Process().children(recursive=True))
        """,
    )
    home = str(Path("home").absolute())
    trace = "strace -f -qq --seccomp-bpf -e trace=connect,bind,sendto -e signal=none -o trace"
    environment = os.environ | {"HOME": home, "REAL": home, "NICE": str(os.nice(0)), "RAY_ADDRESS": "127.0.0.1:1"}
    command = [*trace.split(), sys.executable, "script.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]*)"', Path("trace").read_text()))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert not Path(home).exists()


@pytest.mark.needs("ccx")
@pytest.mark.quality
def test_the_ten_bar_truss_through_calculix():
    result = cli_json("run", ROOT / "adapters/calculix/study.toml", "--workers", 2, "--seed", 0, "--target", 5313.9)
    assert result["stop"] == "target"
    assert result["best"]["objective"] >= 5060.8
    assert (Path(result["run_dir"]) / "work" / f"{result['best']['id']:06d}" / "job.dat").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt its descendants")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_stops_cleanly(number):
    pids = Path("pids").absolute()
    write("hang.sh", f"{spawning(pids)}; wait")
    write("study.toml", HANGING)
    command = [*SWARMDIST, "run", "study.toml", "--workers", "2"]
    with background(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        wait_for(lambda: len(numbers_in(pids)) == 6)
        os.killpg(process.pid, number)
        summary, errors = process.communicate(timeout=90)
    assert process.returncode == 130
    assert "2 started: 2 cancelled" in summary
    assert "To resume: swarmdist run study.toml --workers 2 --run-dir runs/" in errors
    assert "Traceback" not in errors
    assert wait_for(lambda: not alive(numbers_in(pids)))


def test_a_pool_too_large_for_this_machine_is_refused():
    write("study.toml", '[simulator]\nbenchmark = "spring"\n[pools.huge]\ncpus = 4096')
    done = invoke("run", "study.toml")
    assert done.returncode == 2
    assert "pool 'huge' needs 4096 CPU" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt its descendants")
def test_a_signal_that_reaches_ray_first_stops_cleanly():
    pids = Path("pids").absolute()
    write("hang.sh", f"mkdir {pids}.once || {{ echo $$ >> {pids}; sleep 600; }}; echo value = 1")
    write("study.toml", HANGING)
    with background([*SWARMDIST, "run", "study.toml", "--workers", "2", "--run-dir", "run"]) as process:
        wait_for(lambda: len(numbers_in(pids)) == 2)
        daemons = {child.name(): child for child in psutil.Process(process.pid).children()}
        # The head goes first. If it lives to report the node's death, Ray itself may end the coordinator, as a kill.
        daemons["gcs_server"].terminate()
        wait_for(lambda: not alive([daemons["gcs_server"].pid]))
        daemons["raylet"].terminate()
        process.terminate()
        process.wait(timeout=40)
    result = sd.load("run")
    # The head may be missed before the coordinator's own signal comes, or before it has exited.
    assert (result.stop, process.returncode) in (("interrupted", 130), ("head_lost", 130), ("head_lost", 75))
    assert (result.counts.ok, result.counts.running, result.counts.failed) == (1, 0, 0)


def test_a_version_that_was_not_traced_is_not_embedded(monkeypatch):
    monkeypatch.setattr("ray.__version__", "2.52.1")
    with pytest.raises(sd.InputError, match=r"Ray 2\.52\.1 can join a cluster, but"):
        sd.optimize(sd.benchmarks.get("spring").problem, 1, algorithm="sf")
