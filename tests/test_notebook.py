"""A session in a real Jupyter kernel, on embedded Ray."""

import contextlib
import sys
from pathlib import Path

import pytest
from jupyter_client import KernelManager
from support import wait_for

SETUP = """
import pathlib, time
import swarmdist as sd

def simulate(x):
    if slow:
        pathlib.Path(folder, "begun").touch()
        time.sleep(600)
    return (x["a"] - 1) ** 2

slow, folder = False, pathlib.Path.cwd()
problem = sd.Problem(variables={"a": sd.Real(-2, 2)}, simulator=simulate)
"""


@pytest.fixture
def kernel(monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(Path("ipython").absolute()))
    manager = KernelManager(ip="127.0.0.1")
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel()
    with contextlib.ExitStack() as stack:
        stack.callback(manager.shutdown_kernel, now=True)
        client = manager.client()
        client.start_channels()
        stack.callback(client.stop_channels)
        client.wait_for_ready(90)
        yield manager, client


def shown(client):
    """What the cell that was sent last shows, by kind."""
    outputs = {}
    has_begun = False
    while True:
        message = client.get_iopub_msg(timeout=240)["content"]
        if has_begun and message.get("execution_state") == "idle":
            return outputs
        if "code" in message:
            has_begun = True
        outputs |= message.get("data", {})
        outputs |= {key: message[key] for key in ("ename", "text") if key in message}


@pytest.mark.slow
def test_two_runs_in_a_row_with_an_interrupt_between(kernel):
    manager, client = kernel

    def run(code):
        client.execute(code, stop_on_error=False)
        return shown(client)

    first = run(f"{SETUP}first = sd.optimize(problem, 6, workers=1, seed=0); first")
    assert (first.get("text"), "<table>" in first["text/html"]) == (None, True)
    client.execute("slow = True; sd.optimize(problem, 6, workers=1, run_dir='cut')", stop_on_error=False)
    wait_for(Path("begun").exists)
    manager.interrupt_kernel()
    assert shown(client)["ename"] == "Interrupted"
    assert run("sd.load('cut').stop")["text/plain"] == "'interrupted'"
    second = run("slow = False; second = sd.optimize(problem, 3, workers=1, warm_start=first); second.counts")
    assert "ok=3" in second["text/plain"] and "reused=5" in second["text/plain"]
    assert "application/vnd.plotly.v1+json" in run("second.plot()")
