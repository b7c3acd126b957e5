import contextlib
import functools
import itertools
import json
import re
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import SAMPLES, SWARMDIST, adds_up, background, bowl, cli, inline, invoke_json, plane, wait_for, write

import swarmdist as sd
from swarmdist.coordinator.recorder import Recorder
from swarmdist.record.journal import JournalReader, Writer
from swarmdist.record.ledger import HANDLERS

JOURNAL = Path("run/journal.jsonl")


def test_the_journal_gives_the_same_result():
    problem = plane(lambda x: bowl(x) if x["b"] < 1 else None, constraints=["a <= 0.5"])
    result = inline(problem, 40, algorithm="sf", thresholds=[2], workers=3, run_dir="run")
    assert sd.load("run").to_dict() == result.to_dict()
    assert list(sd.load("run").simulations) == list(result.simulations)


@pytest.mark.slow
@pytest.mark.parametrize(
    "number", [1, 2, 3, "3-corners", "3-secrets", "3-misjudged", 4, "4-rejudged", "4-confirmed", "4-reread", "4-queue"]
)
def test_each_format_opens_and_continues(number):
    folder = Path(shutil.copytree(SAMPLES / f"run-format-{number}", "run"))
    expected = json.loads((folder / "expected.json").read_text())
    document = sd.load(folder).to_dict()
    assert {key: document[key] for key in expected} == expected
    assert (
        invoke_json("run", folder / "study.toml", "--run-dir", folder, "--budget", 30, "--backend", "inline")["stop"]
        == "budget"
    )


def test_the_stored_runs_hold_every_kind_of_event():
    kinds = {event["event"] for path in SAMPLES.glob("run-format-*/journal.jsonl") for event in JournalReader(path)}
    assert kinds == set(HANDLERS)


def test_a_verdict_that_an_earlier_release_got_wrong_is_corrected_when_its_run_continues():
    folder = Path(shutil.copytree(SAMPLES / "run-format-3-misjudged", "run"))
    assert sd.load(folder).best.x["t"] == pytest.approx(3)  # the damage of the two cases is 5 / t, and may be 1
    problem = sd.load_study(folder).problem
    assert inline(problem, 10, run_dir=folder).best is None
    assert inline(problem, 30, run_dir=folder).best.x["t"] == sd.load(folder).best.x["t"] == pytest.approx(5)


@pytest.mark.slow
def test_any_torn_tail_is_survived():
    inline(plane(), 3, algorithm="sf", run_dir="run")
    whole = JOURNAL.read_bytes()
    for size in range(0, len(whole), 23):
        JOURNAL.write_bytes(whole[:size])
        result = inline(plane(), 6, algorithm="sf", run_dir="run")
        assert JOURNAL.read_bytes().startswith(whole[: whole.rfind(b"\n", 0, size) + 1])
        assert sd.load("run").counts == result.counts
        assert result.counts.ok == 6
        assert adds_up(result.counts)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda lines: [*lines[:4], b"\0\0\0\n", *lines[5:]], ":5: the journal is damaged (the line is not JSON"),
        (lambda lines: lines[:4] + lines[5:], ":5: the journal is damaged (a line is missing"),
        (
            lambda lines: [line.replace(b'"objective"', b'"x"') for line in lines],
            ":5: the journal is damaged (the event",
        ),
        (lambda lines: [lines[0].replace(b'"format":4', b'"format":5'), *lines[1:]], "needs a newer swarmdist"),
        (lambda lines: [lines[0], lines[1].replace(b'"format":4', b'"format":5')], "needs a newer swarmdist"),
        (lambda lines: [line.replace(b'"event":"slots"', b'"event":"new"') for line in lines], "needs a newer"),
    ],
)
def test_other_damage_is_reported_and_left_alone(damage, cause):
    inline(plane(), 5, run_dir="run")
    JOURNAL.write_bytes(damaged := b"".join(damage(JOURNAL.read_bytes().splitlines(keepends=True))))
    for action in (lambda: sd.load("run"), lambda: inline(plane(), 10, run_dir="run")):
        with pytest.raises(sd.InputError) as refusal:
            action()
        assert cause in str(refusal.value)
    assert JOURNAL.read_bytes() == damaged


@pytest.mark.slow
def test_a_full_disk_is_reported_and_the_run_continues_later(monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python would cache half a module, and later fail to import it
    command = ["run", "spring", "--algorithm", "sf", "--backend", "inline", "--run-dir", "run", "--budget", 100]
    done = cli(*command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000)))
    assert done.returncode == 2
    assert "results recorded so far are safe" in done.stderr
    assert "Traceback" not in done.stderr
    before = [s for s in sd.load("run").simulations if s.status == "ok"]
    counts = invoke_json(*command)["counts"]
    assert (counts["ok"], counts["started"] - counts["lost"]) == (100, 100)  # the full disk may have cut one short
    assert before == sd.load("run").simulations[: len(before)] != []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_running_run_can_be_read_but_not_written_and_survives_a_signal(number):
    write("study.toml", '[simulator]\nfunction = "model.py:f"\n[variables]\na = { low = 0, high = 1 }')
    write(
        "model.py",
        """
        import os, time
        def f(x):
            with open("calls", "a") as log:
                print(x["a"], file=log)
            while len(open("calls").readlines()) > 3 and not os.path.exists("go"):
                time.sleep(0.05)
            return x["a"]
        """,
    )
    command = ["run", "study.toml", "--algorithm", "random", "--backend", "inline", "--run-dir", "run", "--budget", "8"]
    with background(SWARMDIST + command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: Path("calls").exists() and len(Path("calls").read_text().split()) == 4)
        assert (sd.load("run").stop, sd.load("run").counts.running) == ("running", 1)
        with pytest.raises(sd.InputError, match="another process is writing"):
            inline(plane(), run_dir="run")
        process.send_signal(number)
        _, errors = process.communicate(timeout=60)
    if number == signal.SIGKILL:
        assert sd.load("run").stop == "killed"
    else:
        assert process.returncode == 130
        assert f"To resume: swarmdist {' '.join(command)}" in errors
    Path("go").touch()
    counts, calls = invoke_json(*command)["counts"], Path("calls").read_text().split()
    assert (counts["started"], counts["ok"], counts["lost"] + counts["cancelled"]) == (9, 8, 1)
    assert calls[4] == calls[3]
    assert len(set(calls)) == 7  # one was cut short, and one is repeated


def test_a_finished_run_starts_nothing():
    first = inline(plane(), 10, run_dir="run")
    assert sd.optimize(plane(), run_dir="run").counts == first.counts


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"variables": {"a": sd.Real(-2, 3), "b": sd.Real(-2, 2)}}, "variables.a.high was 2.0 and is now 3.0"),
        ({"constraints": ["a <= 1"]}, 'constraint "a <= 1" was added'),
        ({"maximize": "value"}, "minimize was removed"),
        ({"simulator": lambda x: 1.0}, "simulator.source was edited"),
    ],
)
def test_a_changed_problem_is_refused(change, named):
    inline(plane(), 10, run_dir="run")
    before = JOURNAL.read_bytes()
    with pytest.raises(sd.InputError, match="--warm-start") as refusal:
        inline(plane().model_copy(update=change), 20, run_dir="run")
    assert named in str(refusal.value)
    assert JOURNAL.read_bytes() == before


def test_a_changed_number_in_a_callable_draws_a_warning(caplog):
    for budget, load in ((3, 1.0), (6, 1.0), (9, 2.0)):
        assert not caplog.text
        inline(plane(functools.partial(lambda x, load: load * bowl(x), load=load)), budget, run_dir="run")
    assert "A number that the simulator refers to has changed" in caplog.text


def test_only_a_harmless_edit_can_be_accepted():
    inline(plane(), 10, run_dir="run")
    with pytest.raises(sd.InputError, match="not harmless"):
        inline(plane(constraints=["a <= 0"]), 20, run_dir="run", accept_changes=True)
    edited = plane(constraints=["a <= 10"])
    assert inline(edited, 15, run_dir="run", accept_changes=True).counts.started == 15
    assert inline(edited, 20, run_dir="run").counts.started == 20


def test_a_simulator_that_never_worked_may_be_mended_in_place():
    assert inline(plane(lambda x: None), 30, run_dir="run").stop == "failing"
    assert inline(plane(), 30, run_dir="run").counts.ok == 18


WRITING = {function.__code__ for function in (Writer.append, Writer.flush, Writer.sync, Recorder._post)}


def strike_at(moment, trouble, struck):
    """A tracer that makes trouble before the given line of all that are run while events are written."""
    lines = itertools.count()

    def trace(frame, event, argument):
        if frame.f_code not in WRITING:
            return None
        if event == "line" and next(lines) == moment:
            struck.add(frame.f_code)
            sys.settrace(None)
            trouble()
        return trace

    return trace, lines


def run_out_of_memory():
    raise MemoryError


@pytest.mark.parametrize("trouble", [run_out_of_memory, lambda: signal.raise_signal(signal.SIGTERM)])
@pytest.mark.slow
def test_trouble_at_any_step_of_any_write_leaves_a_journal_that_continues(trouble):
    problem = sd.benchmarks.get("spring").build("simulated")
    first = inline(problem, 2, algorithm="sf", seed=1)
    options = {"algorithm": "sf", "backend": "virtual", "workers": 2, "warm_start": first}
    struck, continued = set(), set()
    for moment in itertools.count():
        folder = Path(f"run{moment}")
        trace, lines = strike_at(moment, trouble, struck)
        sys.settrace(trace)
        try:
            with contextlib.suppress(MemoryError, KeyboardInterrupt):
                inline(problem, 2, run_dir=folder, **options)
        finally:
            sys.settrace(None)
        left = re.sub(rb'"date":"[^"]*"', b"", (folder / "journal.jsonl").read_bytes())
        if left not in continued:  # many moments leave the very same journal
            continued.add(left)
            counts = inline(problem, 3, run_dir=folder, **options).counts
            assert (counts.reused, counts.ok, adds_up(counts)) == (2, 3, True)
            assert sd.load(folder).counts == counts
        if next(lines) <= moment:
            break
    assert struck == WRITING


def renumbered(line, change):
    event = json.loads(line)
    return json.dumps(event | {"n": event["n"] + change}).encode() + b"\n"


@pytest.mark.parametrize(
    "slip", [lambda lines: [*lines[:-1], renumbered(lines[-1], 1)], lambda lines: [*lines[:-1], *lines[2:]]]
)
def test_a_number_that_an_interrupted_writer_skipped_or_repeated_is_forgiven(slip):
    inline(plane(), 4, run_dir="run")
    marked = b"".join(slip(JOURNAL.read_bytes().splitlines(keepends=True)))
    JOURNAL.write_bytes(marked)
    with pytest.raises(sd.InputError, match="missing or repeated"):
        sd.load("run")
    JOURNAL.write_bytes(
        marked.replace(b'"reason": "budget"', b'"reason":"budget"').replace(b':"budget"', b':"interrupted"')
    )
    assert inline(plane(), 6, run_dir="run").counts == sd.load("run").counts
    assert sd.load("run").counts.ok == 6


@pytest.mark.parametrize(
    ("action", "word"), [(shutil.rmtree, "deleted"), (lambda path: Path(path).rename("b"), "moved")]
)
def test_a_run_stops_at_once_when_its_folder_is_gone(action, word):
    calls = []

    def simulate(x):
        calls.append(x)
        if len(calls) == 5:
            action("run")
        return x["a"]

    with pytest.raises(sd.InputError, match=f"run: was {word} while its run went on"):
        inline(plane(simulate), 30, algorithm="sf", run_dir="run")
    assert len(calls) == 5
    assert word == "deleted" or inline(plane(simulate), 7, run_dir="b", accept_changes=True).counts.ok >= 6
