import csv
import json
import shutil
from pathlib import Path

import pytest
from support import ROOT, SAMPLES, cli_json, inline, invoke

import swarmdist as sd
from swarmdist.experiments.result import load_bench

OPTIONS = {"problems": ["spring", "g06"], "algorithms": ["guided", "sf"], "seeds": 3, "budget": 60, "gaps": [0.2, 0.01]}
FLAGS = ["--problems", "spring,g06", "--algorithms", "guided,sf", "--seeds", 3, "--budget", 60, "--gaps", "0.2,0.01"]


@pytest.mark.slow
def test_ray_gives_what_single_runs_give():
    entries = cli_json("bench", *FLAGS, "--out", "out")
    assert (
        entries == sd.bench(**OPTIONS, backend="inline").to_list() == json.loads(Path("out/results.json").read_text())
    )
    assert [(e["problem"], e["algorithm"], e["gap"]) for e in entries[:3]] == [
        ("spring", "guided", 0.2),
        ("spring", "guided", 0.01),
        ("spring", "sf", 0.2),
    ]
    spring = sd.benchmarks.get("spring")
    costs = [inline(spring.problem, 60, seed=seed, target=1.01 * spring.best_value).counts.started for seed in range(3)]
    assert (entries[1]["hits"], entries[1]["ert"]) == (3, sum(costs) / 3)
    with Path("out/results.csv").open() as stream:
        assert float(list(csv.DictReader(stream))[1]["ert"]) == entries[1]["ert"]


@pytest.mark.slow
def test_an_interrupted_bench_continues():
    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    options = OPTIONS | {"algorithms": ["random", "sf"], "budget": 10, "moves": 500}
    with pytest.raises(KeyboardInterrupt):
        sd.bench(**options, backend="inline", out="out", on_progress=interrupt)
    seen = []
    result = sd.bench(**options, backend="inline", out="out", on_progress=lambda done, total: seen.append(done))
    assert seen == list(range(5, 13))
    assert result.to_list() == sd.bench(**options, backend="inline").to_list()


def test_a_run_that_stopped_at_a_looser_goal_is_repeated():
    options = {"problems": "spring", "algorithms": "sf", "seeds": 2, "budget": 400, "backend": "inline"}
    sd.bench(**options, gaps=[5.0], out="out")
    assert sd.bench(**options, gaps=[0.5], out="out").to_list() == sd.bench(**options, gaps=[0.5]).to_list()


def test_constraints_can_be_counted_either_way():
    options = {"problems": "spring", "algorithms": "sf", "seeds": 2, "budget": 3000, "gaps": [0.5], "backend": "inline"}
    cheap, simulated = (sd.bench(**options, constraints=mode).to_list()[0] for mode in ("cheap", "simulated"))
    assert cheap["ert"] < simulated["ert"] / 2


@pytest.mark.slow
def test_a_study_with_a_real_simulator_takes_thresholds_as_values():
    study = ROOT / "adapters/nomad/study.toml"
    done = invoke(
        "bench", "--problems", study, "--thresholds", "27", "--seeds", 2, "--workers", "1,2", "--backend", "inline"
    )
    assert [line.split()[2:5] for line in done.stdout.splitlines() if "tubular" in line] == [
        ["1", "27", "2/2"],
        ["2", "27", "2/2"],
    ]
    assert "Times are simulated" in done.stdout
    assert "give thresholds" in invoke("bench", "--problems", study, "--gaps", "0.1").stderr


@pytest.mark.slow
def test_iohinspector_reads_the_export():
    import iohinspector

    result = sd.bench("spring", ["sf", "clpso"], 3, 150, constraints="simulated", backend="inline", out="out")
    manager = iohinspector.DataManager()
    manager.add_folders([str(folder) for folder in Path("out/ioh").iterdir()])
    data = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    for entry in result.to_list():
        runs = data[data.algorithm_name == entry["algorithm"]].groupby("data_id")
        assert (list(runs.evaluations.min()), list(runs.evaluations.max())) == ([1] * 3, [150] * 3)
        assert runs.raw_y.min().min() == pytest.approx(entry["fixed_budget"]["best"])


def test_format_1_opens():
    folder = Path(shutil.copytree(SAMPLES / "bench-format-1", "out"))
    for entry, stored in zip(
        load_bench(folder).to_list(), json.loads((folder / "results.json").read_text()), strict=True
    ):
        assert all(entry[key] == stored[key] for key in ("problem", "algorithm", "gap", "runs", "hits", "ert"))
