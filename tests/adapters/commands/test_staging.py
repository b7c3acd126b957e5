"""Files never cross between attempts, or with the user's originals."""

import shutil
import sys
from pathlib import Path

import pytest
from support import inline, invoke, write

import swarmdist as sd

LINE = {"a": sd.Real(0, 1)}


def run(command, budget=1, at=(), **options):
    problem = sd.Problem(variables=LINE, simulator=command)
    return inline(problem, budget, algorithm="random", warm_start=[{"a": a} for a in at], **options)


def two_steps(solver):
    write("raw.dat", "value = 0.001")
    write("solve.sh", f"""awk -v a="$1" 'BEGIN {{ if (a >= 0.7) exit 1 }}' || exit 0; {solver}""")
    return sd.Command(steps=[["sh", "solve.sh", "{{ a }}"], ["cat", "raw.dat"]], outputs={"value": {}})


PLAIN, HIDDEN = 'echo "value = 1$1" > raw.dat', 'echo "value = 1$1" | tee raw.dat'


@pytest.mark.parametrize(("solver", "designs"), [(PLAIN, [0.9, 0.5]), (PLAIN, [0.5, 0.9]), (HIDDEN, [0.5, 0.9])])
def test_a_leftover_between_two_steps_is_never_read(solver, designs):
    result = run(two_steps(solver), 2, designs)
    assert {s.x["a"]: s.objective for s in result.simulations} == {0.5: 10.5, 0.9: None}
    assert result.warnings == []


def test_a_leftover_that_was_read_before_it_could_be_known_becomes_a_failure():
    result = run(two_steps(HIDDEN), 2, [0.9, 0.5])
    assert [s.status for s in result.simulations] == ["failed", "ok"]
    assert "may have read a leftover" in result.warnings[0]
    assert "'raw.dat' was brought along" in result.warnings[1]


def test_a_later_steps_script_and_listed_input_come_in_silence():
    write("post.sh", "cat $1")
    write("setup", "value = 2")
    result = run(sd.Command(steps=["true", "sh post.sh setup"], files="setup", outputs={"value": {}}))
    assert (result.best.objective, result.warnings) == (2, [])


def test_what_a_step_builds_outranks_an_old_build():
    shutil.copy("/bin/false", "model")
    steps = [["cp", "/bin/echo", "model"], ["./model", "value = 2"]]
    assert run(sd.Command(steps=steps, outputs={"value": {}})).best.objective == 2


def test_a_script_that_moves_to_its_own_folder_stays_in_the_attempts():
    write("0/U", "speed {{ a }}")
    write("post/cd.dat", "value = 9")
    write("Allrun", "#!/bin/sh\ncd ${0%/*}; mkdir post; sed 's/speed/value =/' 0/U > post/cd.dat").chmod(0o555)
    command = sd.Command("./Allrun", templates="0/U", outputs={"value": {"file": "post/cd.dat"}})
    assert run(command, at=[0.25]).best.objective == 0.25
    assert Path("post/cd.dat").read_text() == "value = 9"


@pytest.mark.parametrize(
    "script",
    ['#!/bin/sh\nHERE=$(dirname "$0"); sh $HERE/lib/helper.sh', f"#!{sys.executable}\nimport helper"],
)
@pytest.mark.slow
def test_a_script_still_finds_what_lies_beside_it(script):
    write("bin/solve", script).chmod(0o755)
    for value in (1, 2):
        write("bin/lib/helper.sh", f"echo value = {value}")
        write("bin/helper.py", f"print('value = {value}')")
        result = run(sd.Command("bin/solve", outputs={"value": {}}), run_dir=f"run{value}")
        assert (result.best.objective, result.warnings) == (value, [])
    with pytest.raises(sd.InputError, match="helper"):
        run(sd.Command("bin/solve", outputs={"value": {}}), 2, run_dir="run1")


def test_a_script_elsewhere_that_moves_to_its_own_folder_draws_a_warning():
    script = write("tools/Allrun", '#!/bin/sh\ncd "$(dirname "$0")"; echo value = 1')
    script.chmod(0o755)
    assert "changes to its own folder" in run(sd.Command([script], outputs={"value": {}})).warnings[0]


def editing(path, text):
    return lambda result: result.counts.started == 3 and write(path, text)


@pytest.mark.parametrize(
    "command",
    [{"command": "sh -c ./load", "files": "load"}, {"command": "./load"}, {"command": "sh -c ./load", "links": "load"}],
)
def test_an_edit_during_the_run_reaches_no_attempt(command):
    write("load", "#!/bin/sh\necho value = 500").chmod(0o755)
    edit = editing("load", "#!/bin/sh\necho value = 50")
    result = run(sd.Command(**command, outputs={"value": {}}), 6, on_progress=edit, run_dir="run")
    assert [simulation.objective for simulation in result.simulations] == [500] * 6
    assert {path.name for path in Path("run").iterdir()} <= {"journal.jsonl", "journal.lock", "work"}


@pytest.mark.parametrize("kind", ["link", "function"])
@pytest.mark.slow
def test_an_edit_of_a_file_that_is_read_in_place_stops_the_run(kind):
    def simulator():
        if kind == "link":
            # The third waits for the edit, which it could otherwise outrun.
            wait = "until [ {{ attempt }} -ne 3 ] || grep -qx 'value = 50' data/load; do sleep 0.01; done"
            script = f"{wait}; cat data/load"
            return sd.Command(["sh", "-c", script], bare_links="data", outputs={"value": {}}, timeout=60)
        return sd.Function(lambda x: float(Path("data/load").read_text().split()[-1]), files="data")

    write("data/load", "value = 500")
    with pytest.raises(sd.InputError, match="load changed during the run"):
        run(simulator(), 6, on_progress=editing("data/load", "value = 50"), run_dir="run")
    write("data/load", "value = 500")
    objectives = [simulation.objective for simulation in run(simulator(), 6, run_dir="run").simulations]
    assert objectives == [500, 500, None, 500, 500, 500, 500]


def test_what_is_written_into_a_linked_folder_stays_in_the_attempt():
    write("mesh/points", "value = 1")
    script = "test ! -e mesh/lock && touch mesh/lock && cat mesh/points"
    assert run(sd.Command(["sh", "-c", script], links="mesh", outputs={"value": {}}), 3).counts.ok == 3
    assert not Path("mesh/lock").exists()


@pytest.mark.parametrize(
    ("target", "listed"),
    [
        ("data/restart", {"links": "data"}),
        ("data/restart", {"links": "data/*"}),
        ("../restart", {}),
        ("../study/data/restart", {}),
    ],
)
def test_no_simulation_can_write_to_an_original(target, listed):
    originals = [write(name, "three weeks") for name in ("restart", "study/data/restart")]
    script = 'chmod u+w "$0"; echo spoilt > "$0"; echo value = 1'
    with pytest.raises(sd.InputError, match="The original is unchanged"):
        run(sd.Command(["sh", "-c", script, target], directory="study", outputs={"value": {}}, **listed))
    assert [path.read_text() for path in originals] == ["three weeks"] * 2


def test_a_deck_outside_the_study_still_finds_its_includes():
    write("decks/main", ""), write("decks/include", "value = 4"), write("study/notes", "")
    script = 'cat "$(dirname "$0")/include"'
    assert run(sd.Command(["sh", "-c", script, "../decks/main"], directory="study", outputs={"value": {}})).best


def test_an_input_that_is_named_in_full_is_not_written_back():
    deck = write("deck", "value = 500")
    command = sd.Command("cat", stdin=deck, outputs={"value": {}})
    result = run(command, 5, on_progress=editing("deck", "value = 50"))
    assert ([each.objective for each in result.simulations], deck.read_text()) == ([500] * 5, "value = 50")


def test_a_protocols_files_must_be_in_the_work_folder():
    with pytest.raises(sd.InputError, match="inside the work folder"):
        sd.Command("driver", protocol="dakota", responses="value", dakota={"parameters_file": "../params.in"})


def test_the_links_of_a_kept_folder_outlast_the_run():
    write("mesh", "value = 1")
    result = run(sd.Command("sh -c 'cat mesh'", links="mesh", outputs={"value": {}}), run_dir="run")
    assert (result.folder(result.best) / "mesh").read_text() == "value = 1"


def test_a_file_that_is_too_large_to_copy_must_be_linked_bare(monkeypatch):
    monkeypatch.setattr("swarmdist.adapters.files.user_files._clone", lambda *_: False)
    with write("mesh", "value = 1\n").open("ab") as mesh:
        mesh.truncate(shutil.disk_usage(".").free)  # a hole, which takes no room
    with pytest.raises(sd.InputError, match=r"too large to copy.*bare_links"):
        run(sd.Command("sh -c 'head -1 mesh'", links="mesh", outputs={"value": {}}))
    assert run(sd.Command("sh -c 'head -1 mesh'", bare_links="mesh", outputs={"value": {}})).best.objective == 1


def test_copies_of_read_only_files_are_writable():
    write("case/mesh", "").chmod(0o444)
    command = sd.Command(["sh", "-c", "stat -c 'value = %a' case/mesh"], files="case", outputs={"value": {}})
    assert run(command).best.objective == 644


def test_two_files_of_one_name_are_refused():
    write("a/mesh", "1"), write("b/mesh", "2"), write("study/deck", "")
    with pytest.raises(sd.InputError, match="would both be 'mesh'"):
        run(sd.Command("true", files=["../a/mesh", "../b/mesh"], directory="study", outputs={"value": {}}))


def test_check_lists_every_file():
    two_steps(PLAIN)
    write("mesh/points", "")
    steps = 'steps = ["sh solve.sh {{ a }}", "cat raw.dat"]\nlinks = "mesh"\noutputs.value = {}'
    write("study.toml", f"[variables]\na = {{ low = 0, high = 1 }}\n[simulator]\n{steps}")
    shown = invoke("check", "study.toml").stdout
    for line in ("solve.sh  (copied, though not listed", "mesh/points  (linked)", "raw.dat  (left behind"):
        assert line in shown
