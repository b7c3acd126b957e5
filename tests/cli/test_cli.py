import json
import os
import pty
import select
import subprocess
import sys
from pathlib import Path

import pytest
from support import SAMPLES, SWARMDIST, background, cli, invoke, invoke_json, write

pytestmark = pytest.mark.slow

COMMANDS = ["run", "check", "init", "status", "report", "export", "list", "bench"]


@pytest.fixture
def starter():
    assert invoke("init").returncode == 0
    return Path("study.toml")


def test_init_check_run_status(starter):
    shown = invoke("check", starter, "--at", "width=30", "--at", "alloy=steel").stdout
    for part in (
        "%  height <= 6 * width",
        "2 > width    30.0",
        "solver.py beam.inp",
        "from stdout.log",
        "margin",
    ):
        assert part in shown
    result = invoke_json("run", starter, "--backend", "inline", "--budget", 25, "--seed", 1, "--threshold", 7)
    assert result["best"]["objective"] == pytest.approx(5.95, rel=0.02)
    assert result["thresholds"][0]["started"] <= result["counts"]["started"] == 25
    assert invoke_json("status", result["run_dir"]) == result
    summary = invoke("status", result["run_dir"]).stdout
    assert all(word in summary for word in ("budget", "Active", "25 started", result["run_dir"]))
    assert cli("init").returncode == 2


def test_check_shows_what_was_printed_when_a_reader_finds_nothing(starter):
    starter.write_text(starter.read_text().replace("tip deflection is", "deflection ="))
    done = invoke("check", starter)
    assert done.returncode == 1
    assert "NOT READ: output 'tip'" in done.stdout
    assert "tip deflection is" in done.stdout


def test_check_never_simulates_what_breaks_a_cheap_constraint(starter):
    done = invoke("check", starter, "--at", "width=10", "--at", "height=200")
    assert done.returncode == 1
    assert "broken by 140" in done.stdout
    assert "Outputs" not in done.stdout


BAD_INPUT = [
    (["run", "welded-bean"], "Did you mean 'welded-beam'?"),
    (["run", "spring", "--budget", "0"], "--budget: with 0 nothing is simulated"),
    (["run", "spring", "--algorithm", "guidd"], "--algorithm: unknown algorithm 'guidd'. Did you mean 'guided'?"),
    (["run", "spring", "--warm-start", "nowhere"], "nowhere: there is no such run folder or file"),
    (["run", "study.toml"], "study.toml:4: simulator.command: there is no program 'no-such-solver'"),
    (["check", "spring", "--at", "N=99"], "--at N=99: not a value"),
    (["status", "."], "holds no run"),
    (["export", ".", "-o", "x.xlsx"], "End the name with .csv or .json"),
    (["bench", "--problems", "spring", "--gaps", "1%"], "--gaps: expected a valid number"),
]
EACH_COMMAND = """
    import json, sys
    from swarmdist.cli import main

    for arguments in json.loads(sys.argv[1]):
        sys.argv = ["swarmdist", *arguments]
        try:
            main()
        except SystemExit as exited:
            print(exited.code)
"""


def test_bad_input_exits_with_2_before_ray_starts():
    """The commands share one new process, in which importing Ray would end a command with another code."""
    write("study.toml", '[variables]\na = {low=0, high=1}\n[simulator]\ncommand = "no-such-solver"\noutputs.value = {}')
    write("trap/ray.py", "raise SystemExit('Ray was imported')")
    commands, messages = zip(*BAD_INPUT, strict=True)
    script = [sys.executable, write("trap/each_command.py", EACH_COMMAND), json.dumps(commands)]
    done = subprocess.run(script, capture_output=True, text=True, timeout=240)  # its folder leads its import path
    assert done.stdout == "2\n" * len(commands), done.stderr
    for line, message in zip(done.stderr.splitlines(), messages, strict=True):
        assert message in line
    assert not Path("runs").exists()


def test_json_stands_alone_whatever_the_simulator_prints():
    write(
        "model.py",
        "import os\nprint('loading')\ndef f(x):\n    os.system('echo noise')\n    raise OSError('[bold]no licence')",
    )
    write("study.toml", '[variables]\na = {low=0, high=1}\n[simulator]\nfunction = "model.py:f"')
    done = cli("run", "study.toml", "--backend", "inline", "--algorithm", "random", "--json")
    assert (done.returncode, json.loads(done.stdout)["stop"]) == (1, "failing")
    assert "raise OSError('[bold]no licence')" in done.stderr


@pytest.mark.parametrize("arguments", [["--help"], ["check", "spring"]])
def test_help_and_check_never_import_ray(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "swarmdist", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "typer" in imported
    assert not imported & ({"ray", "numpy", "pydantic"} if arguments == ["--help"] else {"ray"})


@pytest.mark.parametrize("command", COMMANDS)
def test_every_help_has_an_example(command):
    assert f"Example:\n    swarmdist {command}" in invoke(command, "--help").stdout


def test_list():
    shown = cli("list").stdout
    assert all(word in shown for word in ("cec2013-mixed-f28", "Golinski 1973", "6059.714335", "mcepso"))


def test_progress_is_live_on_a_terminal_and_plain_in_a_log():
    write("study.toml", '[simulator]\nbenchmark = "spring"\ndelay = 0.1')
    command = ["run", "study.toml", "--backend", "inline", "--budget", "12", "--algorithm", "random"]
    log = invoke(*command).stderr
    assert "1/12 simulations | 1/1 workers busy | 0 failed" in log
    assert "\x1b" not in log
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with background(SWARMDIST + command, stdout=terminal, stderr=terminal, env=environment) as process:
        shown = b""
        while b"Kept in" not in shown:
            assert select.select([screen], [], [], 240)[0], shown
            shown += os.read(screen, 4096)
        process.wait(240)
    os.close(screen)
    os.close(terminal)
    assert b"\x1b[" in shown
    assert b"s left" in shown


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_standard_output_on_a_full_disk(flags):
    with Path("/dev/full").open("w") as full:
        command = [*SWARMDIST, "status", SAMPLES / "run-format-1", *flags]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, timeout=240)
    assert (done.returncode, done.stderr.count("\n"), "could not be written" in done.stderr) == (2, 1, True)
