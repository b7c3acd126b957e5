"""swarmdist deletes or replaces only what it can show that it wrote."""

import json
import os
import shutil
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from support import bowl, inline, invoke, plane, shell, write

import swarmdist as sd
from swarmdist.record import heartbeat
from swarmdist.report.export import write_export

SOLVER = "echo value = $1"
BENCH = {"problems": "spring", "seeds": 1, "budget": 5, "backend": "inline", "out": "out"}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def run(budget, **options):
    return inline(plane(shell(SOLVER)), budget, algorithm="random", run_dir="run", **options)


@pytest.mark.parametrize(
    "name", ["work/000001/notes", "work/notes", "work", "arrays/000001.npz", "journal.lock", ".live.json"]
)
def test_a_new_run_refuses_a_folder_that_has_one_of_its_names(name):
    write(f"run/{name}", "mine")
    before = contents("run")
    with pytest.raises(sd.InputError, match=f"run/{name.partition('/')[0]}: exists"):
        run(2)
    assert contents("run") == before


@pytest.mark.parametrize("text", ["my notes", "my notes\n", '{"day": 1}', '{"day": 1'])
def test_another_programs_journal_is_left_alone(text):
    write("run/journal.jsonl", text)
    with pytest.raises(sd.InputError, match=r"journal\.jsonl"):
        run(2)
    assert Path("run/journal.jsonl").read_text() == text


def test_a_folder_with_other_files_is_fine():
    mine = [write(f"run/{name}", "mine") for name in ("notes.txt", "report.html", ".order-form.json", "data/000001")]
    Path("run/work").mkdir()
    assert run(3).counts.ok == 3
    assert [path.read_text() for path in mine] == ["mine"] * 4


def test_a_function_without_folders_leaves_a_users_work_alone():
    notes = write("run/work/000001/notes", "mine")
    assert inline(plane(), 3, run_dir="run").counts.ok == 3
    assert notes.read_text() == "mine"


def test_an_older_copy_of_the_journal_costs_no_work_folder():
    run(1)
    backup = Path("run/journal.jsonl").read_bytes()
    best = run(12).best.id
    Path("run/journal.jsonl").write_bytes(backup)
    with pytest.raises(sd.InputError, match="the journal ends at simulation 1"):
        run(12)
    assert Path(f"run/work/{best:06d}/stdout.log").exists()


def test_a_folder_that_appears_during_the_run_is_not_emptied():
    with pytest.raises(sd.InputError, match="this run did not make it"):
        run(5, on_progress=lambda _: write("run/work/000003/notes", "mine"))
    assert Path("run/work/000003/notes").read_text() == "mine"


def test_a_former_best_folder_stays_if_the_user_may_have_worked_in_it():
    def annotate(result):
        if result.counts.started == 3:
            write("run/work/000002/plot.png", "mine")

    falling = [[a, 0] for a in (2, 1.5, 1, 0.5, 0)]
    run(1, warm_start=falling)
    write("run/work/000001/stdout.log", "mine")
    run(4, warm_start=falling, on_progress=annotate)
    run(5, warm_start=falling)
    assert sorted(path.name for path in Path("run/work").iterdir()) == ["000001", "000002", "000005"]


def test_a_new_folder_that_bad_input_ends_goes_unless_it_has_gained_a_file():
    def refuse(x):
        raise ValueError

    def write_and_refuse(x):
        write("second/notes", "mine")
        raise ValueError

    for folder, constraint in (("first", refuse), ("second", write_and_refuse)):
        with pytest.raises(sd.InputError):
            inline(plane(constraints=[constraint]), 2, run_dir=folder)
    assert (Path("first").exists(), list(contents("second"))) == (False, [Path("second/notes")])


def test_a_writer_on_another_machine_is_seen_without_its_lock():
    def beat():
        while not done.wait(0.05):
            fields = {"host": "elsewhere", "date": time.time() - 3600, "time": 0, "signs": {}, "deadline": None}
            write("run/draft", json.dumps(fields)).replace(f"run/{heartbeat.FILE}")  # its clock is an hour slow
            began.set()

    run(1)
    began, done = threading.Event(), threading.Event()
    (other := threading.Thread(target=beat)).start()
    try:
        assert began.wait(60)
        with pytest.raises(sd.InputError, match="another process is writing here, on elsewhere"):
            run(2)
    finally:
        done.set()
        other.join(60)
    assert sd.load("run").counts.started == 1


def test_a_writer_that_was_overtaken_stops_and_overwrites_nothing():
    def overtake(x):
        if sd.current().id == 2:
            with Path("run/journal.jsonl").open("a") as journal:
                journal.write('{"n":7,"event":"slots","t":1.0,"slots":{"default":9}}\n')
        return bowl(x)

    with pytest.raises(sd.InputError, match="another process has resumed this run"):
        inline(plane(overtake), 5, algorithm="random", run_dir="run")
    assert sd.load("run").pools["default"]["workers"] == 9


def write_output(name, force=False):
    if name.endswith(".html"):
        sd.load("run").report(name, force)
    else:
        write_export(Path("run"), Path(name), force=force)


OUTPUTS = ["all.csv", "all.json", "page.html"]


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_replaces_only_an_output(name):
    run(2)
    write(name, "id,status\n1,mine\n")
    with pytest.raises(sd.InputError, match="--force"):
        write_output(name)
    assert Path(name).read_text() == "id,status\n1,mine\n"
    write_output(name, force=True)
    first = Path(name).read_bytes()
    run(3)
    write_output(name)
    assert Path(name).read_bytes() != first


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize("is_copied", [False, True])
def test_an_output_that_was_edited_is_the_users(name, is_copied):
    def written():
        write_output(name)
        if is_copied:  # which drops its stamp, as an earlier release's has none
            Path(shutil.copyfile(name, "copy")).replace(name)

    run(2)
    written()
    written()
    with Path(name).open("ab") as stream:
        stream.write(b"checked by hand\r\n")
    with pytest.raises(sd.InputError, match="--force"):
        write_output(name)


def test_an_export_keeps_its_link_and_its_permissions():
    run(2)
    write_output("all.csv")
    Path("all.csv").chmod(0o600)
    Path("latest.csv").symlink_to("all.csv")
    write_output("latest.csv")
    assert (Path("latest.csv").is_symlink(), Path("all.csv").stat().st_mode & 0o777) == (True, 0o600)


@pytest.mark.slow
def test_the_commands_take_force():
    run(2)
    for command, name in (("export", "all.csv"), ("report", "study.toml")):
        write(name, "mine")
        assert [invoke(command, "run", "-o", name, *flag).returncode for flag in ([], ["--force"])] == [2, 0]


@pytest.mark.parametrize("name", ["ioh/my-paper/IOHprofiler_f1_Sphere.json", "results.csv", "results.json"])
def test_a_new_bench_refuses_a_folder_that_has_one_of_its_names(name):
    write(f"out/{name}", "mine")
    with pytest.raises(sd.InputError, match="exists"):
        sd.bench(**BENCH, algorithms="sf")
    assert contents("out") == {Path("out", name): b"mine"}


def test_a_continued_bench_replaces_only_its_own_files():
    sd.bench(**BENCH, algorithms="sf")
    shutil.copytree("out/ioh/sf", "out/ioh/sf-before")
    write("out/ioh/sf/notes", "mine")
    before = contents("out/ioh/sf-before")
    sd.bench(**BENCH, algorithms="random")
    assert (contents("out/ioh/sf-before"), list(contents("out/ioh/sf"))) == (before, [Path("out/ioh/sf/notes")])
    write("out/ioh/sobol/IOHprofiler_f1_spring.json", "mine")
    with pytest.raises(sd.InputError, match="this bench did not write it"):
        sd.bench(**BENCH, algorithms="sobol")
    write("out/results.csv", "mine")
    with pytest.raises(sd.InputError, match=r"results\.csv: is not as the bench wrote it"):
        sd.bench(**BENCH, algorithms="random")


def field(x):
    return {"value": bowl(x), "stress": np.linspace(0, x["a"], 5000)}


def fields_run(folder, seed, budget=3):
    return inline(plane(field), budget, algorithm="random", seed=seed, run_dir=folder)


@pytest.mark.parametrize(
    ("spoil", "state"),
    [
        (lambda path: shutil.copy("other/arrays/000002.npz", path), "belongs to another result"),
        (lambda path: shutil.copy("run/arrays/000001.npz", path), "belongs to another result"),
        (os.remove, "is missing or damaged"),
    ],
)
def test_an_array_file_that_is_not_its_results_is_named_though_nothing_uses_it(spoil, state):
    fields_run("run", 0), fields_run("other", 1)
    spoil("run/arrays/000002.npz")
    assert f"000002.npz {state}" in sd.load("run").warnings[0]
    assert "stress" not in sd.load("run").simulations[1].outputs
    assert f"000002.npz {state}" in fields_run("run", 0, budget=4).warnings[0]


def test_an_array_file_is_never_written_over():
    fields_run("run", 0, budget=1)
    older = Path("run/journal.jsonl").read_bytes()
    fields_run("run", 0)
    latest = Path("run/journal.jsonl").read_bytes()
    Path("run/journal.jsonl").write_bytes(older)
    fields_run("run", 1)
    for journal in (Path("run/journal.jsonl").read_bytes(), latest):
        Path("run/journal.jsonl").write_bytes(journal)
        result = sd.load("run")
        assert [each.outputs["stress"][-1] for each in result.simulations] == [
            each.x["a"] for each in result.simulations
        ]


@pytest.mark.parametrize("name", ["all.csv", "all.json"])
def test_an_export_does_not_take_the_arrays_of_a_later_run_in_that_folder(name):
    fields_run("run", 0)
    write_export(Path("run"), Path(name))
    assert all("stress" in each.outputs for each in inline(plane(field), 0, warm_start=name).simulations)
    shutil.rmtree("run")
    fields_run("run", 1)
    result = inline(plane(field), 0, warm_start=name)
    assert [each for each in result.simulations if "stress" in each.outputs] == []
    assert "belongs to another result" in result.warnings[0]
