"""`bench` and `run` with a user's own algorithm and problems."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, bowl, cli_json, inline, invoke, plane, write

import swarmdist as sd

SAMPLER = """
    import swarmdist as sd
    from helper import CENTRE

    class Sampler(sd.Algorithm):
        def __init__(self, context, step):
            self.context, self.step = context, step

        def ask(self):
            return sd.Proposal(self.context.rng.normal(CENTRE, self.step, self.context.space.size).clip(0, 1))

        def tell(self, proposal, evaluation):
            pass

    class Mine(sd.Settings):
        name: str = "mine"
        step: float = 0.1

        def build(self, context):
            return Sampler(context, self.step)
"""


@pytest.fixture
def mine():
    write("helper.py", "CENTRE = 0.5")
    return write("my.py", SAMPLER)


def edit(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new))


def bench(problems=None, algorithms="my.py:Mine", **options):
    problems = problems or plane(name="bowl", best_known=1)
    return sd.bench(problems, algorithms, **{"seeds": 2, "budget": 20, "backend": "inline", **options})


def bests(result):
    return [run.improvements[-1].objective for run in result.traces]


def test_it_is_labelled_by_its_settings_however_it_is_given(mine):
    given = ["my.py:Mine", "my.py:Mine:step=0.3", sd.configure("my.py:Mine", step=0.2), sd.configure("sf", particles=9)]
    labels = [entry["algorithm"] for entry in bench(algorithms=given).to_list()]
    assert labels == ["mine", "mine:step=0.3", "mine:step=0.2", "sf:particles=9"]


@pytest.mark.parametrize(("file", "old", "new"), [("my.py", "0.1", "0.25"), ("helper.py", "0.5", "0.75")])
def test_an_edit_is_noticed_and_its_runs_are_made_again(mine, file, old, new):
    first = bench(out="out")
    assert (bests(again := bench(out="out")), again.warnings) == (bests(first), [])
    edit(file, old, new)
    edited = bench(out="out")
    assert bests(edited) == bests(bench()) != bests(first)
    assert ["algorithm mine has changed" in text for text in edited.warnings] == [True]


@pytest.mark.slow
def test_an_edit_to_a_class_in_the_script_itself_is_noticed(mine):
    call = 'sd.bench("spring", [Mine()], 1, 5, gaps=[1], backend="inline", out="out")'
    script = f"{mine.read_text()}print({call}.warnings)"
    printed = []
    for text in (script, script, script.replace("self.step, self", "2 * self.step, self")):
        command = [sys.executable, write("s.py", text)]
        printed.append(subprocess.run(command, capture_output=True, text=True, check=True, timeout=240).stdout)
    assert ["has changed" in text for text in printed] == [False, False, True]


def test_an_edited_simulator_is_noticed():
    shutil.copytree(ROOT / "problems/own-algorithm", "own")
    first = bench("own/study.toml", "random", out="out")
    edit("own/cantilever.py", "61,", "610,")
    edited = bench("own/study.toml", "random", out="out")
    assert (bests(edited) != bests(first), "problem cantilever has changed" in edited.warnings[0]) == (True, True)


def test_two_studies_each_get_their_own_helper_as_it_is_now():
    for name, offset in (("one", 1), ("two", 20)):
        write(f"{name}/offsets.py", f"OFFSET = {offset}")
        write(f"{name}/model.py", "from offsets import OFFSET\ndef simulate(x): return OFFSET")
        write(f"{name}/study.toml", 'variables.a = { low = 0, high = 1 }\nsimulator.function = "model.py:simulate"')
    assert bests(bench(["one", "two"], "random", seeds=1, budget=2)) == [1, 20]
    edit("two/offsets.py", "20", "300")
    assert bests(bench("two", "random", seeds=1, budget=2)) == [300]


def test_runs_of_another_version_count_with_a_warning(monkeypatch):
    first = bench("spring", "sf", out="out")
    monkeypatch.setattr(sd, "__version__", "99")
    later = bench("spring", "sf", out="out")
    assert (later.to_list(), "were made by swarmdist 0." in str(later)) == (first.to_list(), True)


def test_own_problems_mix_with_the_catalogue():
    stated = {"minimize": "sum(t)", "constraints": ["stress <= 100"]}
    vector = sd.Problem(
        name="vector",
        variables={"t": sd.Real(1, 10, size=2, tolerance=0.1)},
        simulator=lambda x: {"stress": 400 / x["t"]},
        best_known=8.2,
        **stated,
    )
    cases = sd.Problem(
        name="cases",
        variables={"t": sd.Real(1, 10)},
        cases={"load": [200, 600]},
        simulator=lambda t, load: {"stress": load / t},
        best_known=6,
        **stated,
    )
    peak = plane(lambda x: -bowl(x), name="peak", maximize="value", best_known=-1)
    entries = bench([vector, cases, peak, "spring"], "guided", seeds=1, budget=80, gaps=[0.01], out="out").to_list()
    assert [entry["threshold"] for entry in entries[:3]] == pytest.approx([8.282, 6.06, -1.01])
    assert [entry["hits"] for entry in entries] == [1] * 4
    described = [json.loads(path.read_text()) for path in Path("out/ioh").rglob("*vector*.json")]
    assert [len(index["scenarios"][0]["runs"][0]["best"]["x"]) for index in described] == [2]


def test_no_algorithm_and_no_journal_depends_on_the_best_known_value():
    first, second = (inline(plane(best_known=best), 6, run_dir="run") for best in (1, 5))
    assert (first.best.x, second.counts.started, "best_known" in second.problem) == (second.best.x, 6, False)


def test_a_bench_shows_itself_and_starts_a_run(mine):
    result = bench(plane(name="<b>bowl", best_known=1), ["my.py:Mine", "random"], gaps=[9])
    assert list(result.to_dataframe().algorithm) == ["mine", "random"]
    assert repr(result).startswith("Simulations to threshold")
    assert ("<b>" in result._repr_html_(), "&lt;b&gt;bowl" in result._repr_html_()) == (False, True)
    assert {"mine", "random"} <= {trace.name for trace in result.plot().data}
    assert "Simulations to threshold" in result.report("page.html").read_text()
    assert inline(plane(), 1, warm_start=result).best.objective == min(bests(result))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("my.py", "", "", "Write my.py:Mine"),
        ("my.py:Sampler", "", "", "no subclass of swarmdist.Settings"),
        ("mine.py:Mine", "", "", "mine.py"),
        ("my.py:Mine:stp=1", "", "", "Did you mean 'step'"),
        ("my.py:Mine", "import CENTRE", "import MIDDLE", "my.py failed at line 2"),
        ("my.py:Mine", "self.step, self", "self.stp, self", r"my.py:9: ask\(\) raised AttributeError"),
        ("my.py:Mine", "self.context.space.size", "7", "a Proposal of 2 numbers"),
        ("my.py:Mine", "return Sampler", "Sampler", "must return a subclass"),
    ],
)
def test_a_mistake_is_named(mine, name, old, new, message):
    edit(mine, old, new)
    with pytest.raises(sd.InputError, match=message):
        inline(plane(), 3, algorithm=name)


def test_a_study_names_its_algorithm_beside_itself():
    shutil.copytree(ROOT / "problems/own-algorithm", "own")
    edit("own/study.toml", "[simulator]", '[run]\nalgorithm = "bare_bones.py:Settings:particles=4"\n[simulator]')
    study = sd.load_study("own")
    result = inline(study.problem, 5, **study.options)
    assert (result.options["algorithm"]["particles"], result.simulations[-1].proposer) == (4, "bare-bones")


@pytest.mark.slow
def test_it_runs_on_nodes_that_cannot_see_its_file(mine):
    from local import Cluster, hiding

    flags = [
        "--problems",
        "spring",
        "--algorithms",
        "my.py:Mine:step=0.3",
        "--seeds",
        2,
        "--budget",
        20,
        "--gaps",
        0.01,
    ]
    with Cluster() as cluster:
        cluster.add_node(1, prefix=hiding(Path.cwd()))
        environment = {**os.environ, "RAY_AUTH_TOKEN": cluster.token}
        entries = cli_json("bench", *flags, "--address", cluster.address, env=environment)
    assert entries == bench("spring", "my.py:Mine:step=0.3", gaps=[0.01]).to_list()
    assert "mine" in invoke("run", "spring", "--algorithm", "my.py:Mine", "--budget", 3, "--backend", "inline").stderr


@pytest.mark.slow
def test_the_whole_example_ends_in_a_table_and_a_plot():
    script = ROOT / "problems/own-algorithm/compare.py"
    flags = "--seeds 1 --budget 40 --backend inline --out out"
    subprocess.run([sys.executable, script, *flags.split()], check=True, capture_output=True, timeout=240)
    rows = [line.split(" & ") for line in Path("out/table.tex").read_text().splitlines() if "&" in line]
    assert [row[0] for row in rows] == ["Algorithm", "bare-bones", "guided", "sf", "cma", "de", "random"]
    assert ("(1/1)" in rows[2][2], Path("out/convergence.pdf").read_bytes()[:4]) == (True, b"%PDF")
