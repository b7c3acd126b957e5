import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import SWARMDIST, alive, background, inline, numbers_in, plane, shell, spawning, wait_for, write

import swarmdist as sd
from swarmdist.adapters.processes import guard

linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt its descendants")


def sample(problem, budget, **options):
    """A run that pays for no search."""
    return inline(problem, budget, algorithm="random", **options)


def once(simulator, **options):
    result = sample(plane(simulator), 1, run_dir="run", **options)
    return result.simulations[0], result.folder(result.simulations[0])


@pytest.mark.slow
def test_what_is_checked_and_recorded_is_what_the_deck_says():
    write("deck", "value = {{ a:.2f }}\nother = {{ b }}\n")
    command = sd.Command("cat deck", templates="deck", outputs={"value": {}, "other": {}})
    variables = {"a": sd.Real(0.104, 0.996), "b": sd.Real(0, 1)}
    result = inline(sd.Problem(variables=variables, simulator=command, constraints=["a >= 0.333"]), 25)
    assert all(s.outputs == {"value": s.x["a"], "other": s.x["b"]} for s in result.simulations)
    assert result.best.x["a"] == 0.34


def test_values_reach_a_command_as_arguments():
    nasty = "$(touch pwned); `x` 'y' \"z\" *"
    script = "import os, sys; print('value =', len(sys.argv[1]) + 100 * len(os.environ['TEXT']))"
    command = sd.Command(
        [sys.executable, "-c", script, "{{ text }}"], env={"TEXT": "{{ text }}"}, outputs={"value": {}}
    )
    result = sample(sd.Problem(variables={"text": sd.Categorical([nasty])}, simulator=command), 1)
    assert result.best.objective == 101 * len(nasty)


def test_steps_share_a_folder_with_files_and_links():
    write("my mesh/é.txt", "3")
    write("big.bin", "4")
    write("post.sh", "#!/bin/sh\necho value = $(cat sum)").chmod(0o755)
    write("script", "echo $(( $(cat 'my mesh/é.txt') + $(cat big.bin) )) > sum; exit 3")
    steps = [{"command": "sh", "stdin": "script", "ok_exit_codes": 3}, ["./post.sh"]]
    simulation, folder = once(sd.Command(steps=steps, files="my mesh/", links="*.bin", outputs={"value": {}}))
    assert simulation.objective == 7
    assert (folder / "big.bin").is_symlink()
    assert {"stdout.1.log", "stdout.log", "stderr.log"} <= {path.name for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("script", "options", "status", "cause"),
    [
        ("echo value = 1; echo oops >&2; exit 3", {}, "failed", "sh exited with code 3"),
        ("echo value = 1; echo oops >&2; kill -SEGV $$", {}, "failed", "signal 11"),
        ("echo value = 1; echo oops >&2", {"fail_pattern": "^oo"}, "failed", "sh printed 'oops'"),
        ("echo oops", {}, "failed", "no line has 'value ='"),
        ("echo oops", {"outputs": {"value": {"file": "out"}}}, "failed", "did not write this file"),
        ("echo oops; sleep 600", {"timeout": 0.5}, "timed_out", "no result after 0.5 s"),
    ],
)
def test_a_failure_has_its_cause_its_log_and_its_folder(script, options, status, cause):
    simulation, folder = once(shell(script, **options))
    assert (simulation.status, simulation.objective) == (status, None)
    assert cause in simulation.cause
    assert "oops" in simulation.log
    assert (folder / "stdout.log").exists()


@pytest.mark.parametrize(
    ("word", "log"),
    [("失敗", "失敗".encode("cp932")), ("échec", "échec".encode("cp1252")), ("сбой", b"\xff " + "сбой".encode())],
)
def test_a_fail_pattern_is_seen_though_the_log_has_too_few_letters_to_show_its_encoding(word, log):
    Path("log").write_bytes(b"value = 1\n" + log + b"\n")
    simulation, _ = once(shell("cat log", files="log", fail_pattern=word))
    assert simulation.status == "failed"
    assert word in simulation.cause


def test_a_result_left_beside_the_study_is_never_read():
    write("case/out", "value = 1")
    assert once(shell("true", files="case", outputs={"value": {"file": "case/out"}}))[0].status == "failed"


def test_standard_input_is_empty_and_each_folder_fresh():
    result = sample(plane(shell("cat; test ! -e mark && touch mark && echo value = $1")), 5)
    assert result.counts.ok == 5


@pytest.mark.parametrize("keep", ["failed", "all", "none"])
def test_which_folders_are_kept(keep):
    script = 'case $2 in -*) exit 1;; esac; echo "value = $1"'
    result = inline(plane(shell(script, keep=keep)), 12, algorithm="sf", run_dir="run", workers=2)
    failed = {simulation.id for simulation in result.simulations if simulation.status == "failed"}
    expected = {"failed": failed | {result.best.id}, "all": set(range(1, 13)), "none": set()}[keep]
    assert failed
    assert {int(path.name) for path in Path("run/work").iterdir()} == expected


def test_an_edited_template_is_another_problem():
    for text in ("value = {{ a + b }}", "value = {{ a - b }}"):
        write("deck", text)
        command = sd.Command(["cat", "deck"], templates="deck", outputs={"value": {}})
        if "+" in text:
            once(command)
    with pytest.raises(sd.InputError, match=r"simulator\.templates\.deck was edited"):
        once(command)


@linux
@pytest.mark.parametrize("ending", ["echo value = 1", "sleep 600"])
@pytest.mark.slow
def test_no_descendant_outlives_its_simulation(ending):
    pids = Path("pids").absolute()
    once(shell(f"{spawning(pids)}; {ending}", timeout=2))
    assert len(numbers_in(pids)) == 3
    assert not alive(numbers_in(pids))


@linux
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_python_function_times_out_and_leaves_nothing(workers):
    pids = Path("pids").absolute()
    function = sd.Function(lambda x: subprocess.run(["sh", "-c", f"{spawning(pids)}; wait"], timeout=200), timeout=2)
    assert sample(plane(function), workers, workers=workers).counts.timed_out == workers
    assert len(numbers_in(pids)) == 3 * workers
    assert not alive(numbers_in(pids))


@linux
@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 1), (signal.SIGTERM, 2), (signal.SIGKILL, 2)])
@pytest.mark.slow
def test_no_descendant_outlives_the_coordinator(number, workers):
    pids = Path("pids").absolute()
    write("hang.sh", f"{spawning(pids)}; wait")
    write("study.toml", '[variables]\na = {low=0, high=1}\n[simulator]\ncommand = "sh hang.sh"\noutputs.value = {}')
    command = [*SWARMDIST, "run", "study.toml", "--backend", "inline", "--workers", workers, "--algorithm", "random"]
    with background(command) as process:
        wait_for(lambda: len(numbers_in(pids)) == 3 * workers)
        os.kill(process.pid, number)
        process.wait(timeout=90)
    assert wait_for(lambda: not alive(numbers_in(pids)))


@pytest.mark.slow
def test_without_fork_the_process_tree_is_still_killed(monkeypatch):
    monkeypatch.setattr(guard, "AVAILABLE", False)
    pids = Path("pids").absolute()
    assert once(shell(f"sleep 600 & echo $$ $! > '{pids}'; wait", timeout=1))[0].status == "timed_out"
    assert wait_for(lambda: len(numbers_in(pids)) == 2 and not alive(numbers_in(pids)))


WRAPPER = "trap 'sleep 0.3; cat job > {log}; exit 1' TERM; echo cancelled > job; touch {log}; sleep 600 & wait"


@linux
def test_a_wrapper_can_clean_up_after_a_timeout():
    log = Path("queue").absolute()
    assert once(shell(WRAPPER.format(log=log), timeout=1))[0].status == "timed_out"
    assert log.read_text() == "cancelled\n"


@linux
def test_a_command_that_ignores_the_notice_is_killed_after_its_grace():
    pids = Path("pids").absolute()
    assert once(shell(f"trap '' TERM; {spawning(pids)}; wait", timeout=1, grace=0.2))[0].status == "timed_out"
    assert len(numbers_in(pids)) == 3
    assert not alive(numbers_in(pids))


@linux
@pytest.mark.parametrize("launch", ["(sleep 600; echo value = 2) &", "setsid sleep 600 &"])
@pytest.mark.slow
def test_a_solver_left_in_the_background_is_named(launch):
    assert "still running" in once(shell(launch))[0].cause
    result = sample(plane(shell(f"echo value = 1; {launch}")), 1)
    assert result.counts.ok == 1
    assert "must run in the foreground" in result.warnings[0]


def test_a_helper_that_ends_by_itself_draws_no_warning():
    assert sample(plane(shell("echo value = $1; true &")), 3).warnings == []


def test_descriptors_beyond_1023():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(max(soft, 2048), hard), hard))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    try:
        assert sample(plane(shell("echo value = $1")), 2).counts.ok == 2
    finally:
        for descriptor in held:
            os.close(descriptor)


def test_templates_get_the_attempt_and_its_seed_unless_the_user_has_those_names():
    command = sd.Command(["echo", "value = {{ attempt }}, s = {{ seed }}"], outputs={"value": {}, "s": {}})
    first, again, other = (sample(plane(command), 3, seed=seed).simulations for seed in (0, 0, 1))
    assert [s.objective for s in first] == [1, 2, 3]
    assert [s.outputs for s in first] == [s.outputs for s in again]
    assert len({s.outputs["s"] for s in (*first, *other)}) == 6
    assert sample(plane(command, define={"seed": 7}), 1).best.outputs["s"] == 7


def test_a_reader_that_nothing_uses_fails_no_simulation():
    result = sample(plane(shell("echo value = $1", outputs={"value": {}, "extra": {}})), 3)
    assert result.counts.ok == 3
    assert "Nothing uses this output" in result.warnings[0]


def summing(*words):
    command = ["sh", "-c", 'echo "value = $#"; echo "last = $3"', "sh", *words]
    simulator = sd.Command(command, outputs={"value": {}})
    return sample(sd.Problem(variables={"t": sd.Real(0, 5, size=3)}, simulator=simulator), 1)


@pytest.mark.parametrize(
    ("words", "count"),
    [
        (["{{ t }} "], 1),
        (["--t={{ t }}", "{{ t[0] }}"], 2),
        (["{{ *t }}"], 3),
        (["{{*t[1:]:.2f}}", "-o", "{{ *t }}"], 6),
    ],
)
def test_a_vector_is_one_argument_or_one_for_each_element(words, count):
    result = summing(*words)
    assert (result.best.objective, result.warnings) == (count, [])


@pytest.mark.parametrize("word", ["{{ t }}", "{{ 2 * t:.2f }}"])
def test_a_vector_that_could_be_either_is_refused(word):
    with pytest.raises(sd.InputError, match=r"write \{\{ \*"):
        summing(word)


def test_a_star_inside_a_word_is_refused():
    with pytest.raises(sd.InputError, match="whole word"):
        summing("-t{{ *t }}")


@pytest.mark.parametrize(
    ("names", "options", "value", "passed_over"),
    [
        ("gust taxi", {"match": "last", "each_file": True}, [4, 4], None),
        ("gust taxi", {"match": "first", "each_file": True}, [9, 9], None),
        ("gust takeoff", {"match": "last"}, None, "gust.csv"),
        ("gust taxi", {"match": "first"}, 9, None),
        ("step9 step10", {"match": "last"}, 6, None),
    ],
)
def test_a_wildcard_picks_only_among_files_that_have_an_order(names, options, value, passed_over):
    script = f'for name in {names}; do printf "s\\n9\\n${{#name}}\\n" > $name.csv; done'
    result = sample(plane(shell(script, outputs={"s": {"file": "*.csv", "csv": "s", **options}}), minimize="max(s)"), 1)
    assert (result.best and result.best.outputs["s"]) == value
    assert [f"not {passed_over}" in text and "each_file" in text for text in result.warnings] == [True] * bool(
        passed_over
    )
