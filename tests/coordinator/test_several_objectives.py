"""A front in results, journals, exports and benches."""

import csv
import json
import signal
import subprocess
from pathlib import Path

import moocore
import pytest
from support import ROOT, SWARMDIST, background, cli_json, inline, invoke, invoke_json, plane, shell, wait_for, write

import swarmdist as sd
from swarmdist.experiments.result import load_bench
from swarmdist.report.export import write_export
from swarmdist.report.page import write_report


def simulate(x):
    return {"cost": (x["a"] + 1) ** 2 + x["b"] ** 2, "life": -100 * ((x["a"] - 1) ** 2 + x["b"] ** 2)}


def problem(**stated):
    return plane(simulate, **{"minimize": "cost", "maximize": "life", "constraints": "cost <= 3", **stated})


def ids(simulations):
    return [simulation.id for simulation in simulations]


def assert_sound(result, maximise):
    feasible = [s for s in result.simulations if s.feasible and s.proposer != "confirm"]
    values = [list(s.objectives.values()) for s in feasible]
    unbeaten = moocore.is_nondominated(values, maximise=maximise, keep_weakly=True)
    assert sorted(ids(result.front)) == [s.id for s, kept in zip(feasible, unbeaten, strict=True) if kept]


def test_the_front_is_that_of_the_feasible_results_and_replays():
    result = inline(problem(), 200, algorithm="sobol", run_dir="run")
    assert_sound(result, [False, True])
    assert all(member.objectives == simulate(member.x) for member in result.front)
    costs, lives = zip(*(member.objectives.values() for member in result.front), strict=True)
    away = [
        ((cost - costs[0]) / (costs[-1] - costs[0])) ** 2 + ((lives[-1] - life) / (lives[-1] - lives[0])) ** 2
        for cost, life in zip(costs, lives, strict=True)
    ]
    assert result.best is result.front[away.index(min(away))]
    assert result.margins[0].margin == pytest.approx(3 - result.best.objectives["cost"])
    assert sd.load("run").to_dict() == result.to_dict()
    assert [member["objectives"] for member in result.to_dict()["front"]] == [m.objectives for m in result.front]
    for simulation in (result.front[0], result.front[-1], result.best):
        assert f"(simulation {simulation.id})" in str(result)


def test_a_list_of_one_is_one_objective():
    inline(plane(simulate, minimize="cost"), 5, run_dir="run")
    result = inline(plane(simulate, minimize=["cost"]), 8, run_dir="run", target=-1)
    assert (result.front, result.best.objectives) == ([result.best], {"cost": result.best.objective})


@pytest.mark.parametrize(
    ("stated", "options", "words"),
    [
        ({"minimize": ["cost", "co st"]}, {}, r"minimize\[1\]"),
        ({"maximize": " cost"}, {}, "an objective twice"),
        ({"minimize": ["a", "b", "cost", "a + b", "a - b"]}, {}, "5 objectives are the most"),
        ({"minimize": ["cost", 3]}, {}, "an expression in quotes"),
        ({}, {"target": 0}, "target: this needs one objective"),
        ({}, {"thresholds": [0]}, "thresholds: this needs one objective"),
        ({}, {"algorithm": "sf"}, "sf needs one objective"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(stated, options, words):
    with pytest.raises(sd.InputError, match=words):
        inline(problem(**stated), 5, run_dir="run", **options)
    assert not Path("run").exists()


def test_random_search_gives_a_front_too():
    assert_sound(inline(problem(), 30, algorithm="random"), [False, True])


def test_an_undefined_cheap_objective_is_not_simulated():
    result = inline(problem(minimize="sqrt(a)"), 20, algorithm="sobol")
    assert (result.counts.ok, result.counts.rejected > 10) == (20, True)


def test_it_continues_exports_and_starts_other_runs():
    inline(problem(), 8, run_dir="run")
    result = inline(problem(), 14, run_dir="run")
    assert_sound(result, [False, True])
    with pytest.raises(sd.InputError, match="not harmless"):
        inline(problem(maximize="2 * life"), 20, run_dir="run", accept_changes=True)
    for name in ("all.csv", "all.json"):
        write_export(Path("run"), Path(name))
        again = inline(problem(), 1, warm_start=name)
        assert again.counts.reused == 14
        assert again.simulations[0].outputs.keys() == {"cost", "life"}
    rows = [row for row in csv.DictReader(Path("all.csv").read_text().splitlines()) if row["run.front"] == "True"]
    assert {int(row["id"]): float(row["run.objective:life"]) for row in rows} == {
        member.id: member.objectives["life"] for member in result.front
    }
    assert inline(plane(simulate, minimize="cost"), 1, warm_start="run").counts.reused == 14
    page = write_report(Path("run"), None).read_text()
    assert ("Hypervolume against simulations" in page, "designs on the front" in page) == (True, True)


def test_the_folders_of_the_front_are_kept():
    result = inline(plane(shell("echo value = $1"), minimize=["value", "b"]), 25, algorithm="sobol", run_dir="run")
    assert sorted(int(path.name) for path in Path("run/work").iterdir()) == sorted(ids(result.front))


@pytest.mark.slow
def test_bench_counts_simulations_to_a_share():
    benchmark = sd.benchmarks.get("disc-brake")
    (entry,) = sd.bench("disc-brake", seeds=1, budget=25, gaps=[0.1], backend="inline", out="bench").to_list()
    simulations = inline(benchmark.problem, 25).simulations
    shares = [benchmark.share([list(s.objectives.values()) for s in simulations[:n]]) for n in range(26)]
    assert (entry["threshold"], entry["ert"]) == (0.9, next(n for n, share in enumerate(shares) if share >= 0.9))
    assert "share of the hypervolume" in load_bench(Path("bench")).report().read_text()
    with pytest.raises(sd.InputError, match="no reference front"):
        sd.bench(problem(), backend="inline")


@pytest.mark.slow
def test_the_command_line():
    write("study.toml", '[simulator]\nbenchmark = "osy"')
    assert "minimize f1 (simulated), minimize f2" in invoke("check", "study.toml").stdout
    front = invoke_json("run", "study.toml", "--backend", "inline", "--budget", 12, "--run-dir", "run")["front"]
    assert invoke_json("status", "run")["front"] == front
    assert "one objective" in invoke("explain", "run").stdout


@pytest.mark.needs("ccx")
def test_mass_against_deflection_through_calculix_on_ray_is_killed_and_continues():
    study, journal = ROOT / "adapters" / "calculix" / "trade-off.toml", Path("run/journal.jsonl")
    command = ["run", study, "--run-dir", "run", "--workers", 2, "--seed", 0, "--budget", 50]
    with background([*SWARMDIST, *command], stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: journal.exists() and journal.read_text().count('"ended"') > 20)
        process.send_signal(signal.SIGKILL)
        process.wait(60)
    before = sd.load("run")
    document = cli_json(*command)
    result = sd.load("run")
    assert (before.stop, result.ledger.spent, len(document["front"]) > 12) == ("killed", 50, True)
    assert_sound(result, False)
    assert all(s in result.simulations for s in before.simulations if s.status == "ok")
    # At 2 in the least weight is 5060.85 lb, and weight times deflection is nearly constant along the front.
    assert min(m.objectives["weight"] * m.objectives["deflection"] for m in result.front) < 1.15 * 2 * 5060.85
    assert json.loads(journal.read_text().splitlines()[0])["problem"]["minimize"] == ["weight", "deflection"]


def test_a_code_that_is_declared_later_leaves_the_front():
    def problem(**keys):
        simulator = sd.Function(lambda x: {"drag": -999 if x["a"] > 0.8 else 1.1 - x["a"]}, **keys)
        return sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=simulator, minimize=["a", "drag"])

    options = {"budget": 11, "algorithm": "grid:levels=11", "run_dir": "run"}
    assert inline(problem(accept="drag = -999"), **options).front[-1].outputs == {"drag": -999}
    assert inline(problem(failure_values=-999), **options).front[-1].x["a"] == pytest.approx(0.8)
