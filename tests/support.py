"""Helpers that several test modules use."""

import contextlib
import io
import json
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest

import swarmdist as sd
from swarmdist.cli.app import run_command

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"
SWARMDIST = [sys.executable, "-m", "swarmdist"]
PLANE = {"a": sd.Real(-2, 2), "b": sd.Real(-2, 2)}
EVERY_KIND = {
    "width": sd.Real(0.1, 2.0),
    "cap": sd.Real(1e-9, 1e-3, log=True),
    "ribs": sd.Integer(1, 9),
    "plate": sd.Stepped(0.1, 0.75, step=0.1),
    "wire": sd.Ordinal([0.2, 0.25, 0.3]),
    "alloy": sd.Categorical(["steel", "brass"]),
    "braced": sd.Binary(),
}


def bowl(x):
    return 1 + (x["a"] - 1) ** 2 + (x["b"] + 0.5) ** 2


def plane(simulator=bowl, **stated):
    return sd.Problem(variables=PLANE, simulator=simulator, **stated)


def cube(size, simulate, low=0, **stated):
    """A problem of reals from `low` to 1, whose simulator takes them as an array."""
    variables = {f"x{index}": sd.Real(low, 1) for index in range(size)}
    return sd.Problem(variables=variables, simulator=lambda x: simulate(np.fromiter(x.values(), float)), **stated)


def told(problem, designs, **options):
    """The search, once it has been told the results of some designs. Each is a row of values."""
    optimizer = sd.Optimizer(problem, 1000, seed=0, **options)
    for values in designs:
        x = dict(zip(problem.variables, list(values), strict=True))
        optimizer.tell(x, problem.simulator(x))
    return optimizer._screen.search.algorithm


def scattered(count, size):
    return np.random.default_rng(0).uniform(0.05, 0.95, (count, size))


def confirming(problem, budget=None, **options):
    return sd.optimize(problem, budget, **{"backend": "inline", "seed": 0, **options})


def inline(problem, budget=None, **options):
    """A run in which each simulation is a new design, and earlier results may be made up."""
    return confirming(problem, budget, **{"confirm": False, **options})


def cli(*arguments, **options):
    command = [*SWARMDIST, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def kill_tree(pid):
    """End a process that a test has started, with all below it."""
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                process.kill()


@contextlib.contextmanager
def background(command, **options):
    """A process for the length of a block. If the block fails, the process is ended, and not waited for."""
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        except BaseException:
            kill_tree(process.pid)
            raise


def invoke(*arguments):
    """The same as `cli`, but in this process, which saves a second. It is not for Ray, signals or terminals."""
    words = ["swarmdist", *map(str, arguments)]
    with (
        contextlib.redirect_stdout(io.StringIO()) as stdout,
        contextlib.redirect_stderr(io.StringIO()) as stderr,
        mock.patch("sys.argv", words),
        pytest.raises(SystemExit) as exited,
    ):
        run_command()
    return subprocess.CompletedProcess(words, exited.value.code or 0, stdout.getvalue(), stderr.getvalue())


def invoke_json(*arguments):
    done = invoke(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def cli_json(*arguments, **options):
    done = cli(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def write(name, text):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def shell(script, **options):
    """A command that runs `script` with the design as $1 and $2, and whose output is a line "value = ..."."""
    return sd.Command(["sh", "-c", script, "sh", "{{ a }}", "{{ b }}"], **{"outputs": {"value": {}}, **options})


def wait_for(condition, seconds=90):
    """The first true value of `condition`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def numbers_in(path):
    return [int(word) for word in Path(path).read_text().split()] if os.path.exists(path) else []  # noqa: PTH110


def alive(pids):
    def running(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(running, pids))


def spawning(pid_file):
    """Shell text that starts a child, and a descendant in a session of its own, and logs their ids and its own."""
    return (
        f"sleep 600 & first=$!; second=$(setsid sleep 600 >/dev/null & echo $!); echo $$ $first $second >> '{pid_file}'"
    )


def adds_up(counts):
    return counts.started == counts.ok + counts.failed + counts.timed_out + counts.lost + counts.cancelled
