"""Noisy simulators: what is recommended, what is claimed of it, and what is counted."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import PLANE, ROOT, adds_up, bowl, cli_json, inline, invoke, plane, write

import swarmdist as sd
from swarmdist.record.ranking import revise
from swarmdist.record.simulation import Improvement
from swarmdist.report.export import write_export
from swarmdist.report.page import write_report
from swarmdist.swarm.models.replicates import average


def draws(count=None):
    return np.random.default_rng(sd.current().seed).standard_normal(count)


def shaky(x):
    """Under the limit the optimum is 1.25, at a = 0.5."""
    return {"value": bowl(x) * (1 + 0.05 * draws(2)[0]), "g": x["a"] - 0.5 + 0.05 * draws(2)[1]}


def noisy(simulator=shaky, **stated):
    return plane(sd.Function(simulator, noisy=True), **{"constraints": "g <= 0", **stated})


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.quality
def test_the_recommendation_is_good_feasible_and_honestly_estimated(workers):
    scores = []
    for seed in range(3):
        result = inline(noisy(), 120, seed=seed, backend="virtual", workers=workers)
        best = result.best
        assert (best.x["a"] <= 0.5, bowl(best.x) < 1.25 * 1.05) == (True, True)
        assert best.repeats == sum(simulation.x == best.x for simulation in result.simulations) >= 3
        assert (result.counts.ok, result.utilization > 0.99) == (120, True)
        assert result.margins[0].margin == pytest.approx(0.5 - best.x["a"], abs=0.025)
        assert best.error < 0.02
        scores.append((best.objective - bowl(best.x)) / best.error)
    assert np.abs(scores).max() < 3.5


def test_a_journal_replays_continues_and_starts_other_runs():
    first = inline(noisy(), 30, run_dir="run")
    assert sd.load("run").to_dict() == first.to_dict()
    assert inline(noisy(), 30).best.objective == first.best.objective
    result = inline(noisy(), 45, run_dir="run")
    assert (result.counts.ok, len({s.outputs["value"] for s in result.simulations})) == (45, 45)
    repeats = [s.outputs["value"] for s in result.simulations if s.x == result.best.x]
    assert (result.best.repeats, result.best.outputs["value"]) == (len(repeats), pytest.approx(np.mean(repeats)))
    assert {"error", "repeats"} <= result.to_dict()["best"].keys()
    assert ("+/-" in str(result), "standard error" in write_report(Path("run"), None).read_text()) == (True, True)
    write_export(Path("run"), Path("all.csv"))
    assert inline(noisy(), 1, warm_start=["run", "all.csv"]).counts.reused == 45
    inline(noisy(), 1, results="all.csv", run_dir="trusting")
    assert inline(noisy(), 2, results="all.csv", run_dir="trusting").counts.reused == 45
    with pytest.raises(sd.InputError, match="holds a noisy run"):
        inline(plane(shaky, constraints="g <= 0"), 50, run_dir="run", accept_changes=True)


def test_equal_results_are_repeats_within_a_source_and_copies_between_sources():
    rows = [{"a": 0.25, "b": 0.5, "value": value, "g": -1} for value in (2, 2, 2, 3)]
    for name, its_rows in (("first.csv", rows), ("later.csv", [*rows[2:], rows[3] | {"value": 4}])):
        write(name, "\n".join(["a,b,value,g", *(",".join(map(str, row.values())) for row in its_rows)]))

    def taken(results):
        return [s.objective for s in inline(noisy(), 1, results=results).simulations if s.pool is None]

    assert taken(rows) == taken("first.csv") == taken(["first.csv", "first.csv"]) == [2, 2, 2, 3]
    assert taken(["first.csv", "later.csv"]) == [2, 2, 2, 3, 4]


def test_a_level_counts_from_when_it_was_reached_for_good():
    steps = []
    for count, value in enumerate([5, 2, 4, 3, float("inf"), 6, 1, 1.5], 1):
        revise(steps, Improvement(value, count, count, 0, 0, 0.0), 1)
    assert [(step.objective, step.started) for step in steps] == [(6, 6), (1.5, 7)]


@pytest.mark.slow
def test_a_target_is_not_met_by_luck():
    result = inline(noisy(), 100, target=1.2, thresholds=[1.2, 1.5])
    assert min(s.objective for s in result.simulations if s.feasible) < 1.2
    assert (result.stop, [crossing.started is None for crossing in result.thresholds]) == ("budget", [True, False])
    reached = inline(noisy(), 100, target=1.5)
    assert (reached.stop, reached.best.objective <= 1.5, bowl(reached.best.x) < 1.56) == ("target", True, True)


@pytest.mark.slow
def test_noise_that_is_not_declared_is_warned_of_and_the_run_can_go_on_with_it():
    (warning,) = inline(plane(shaky, constraints="g <= 0"), 100, run_dir="run").warnings
    assert "noisy = true" in warning
    result = inline(noisy(), 130, run_dir="run")
    assert result.best.objective == pytest.approx(bowl(result.best.x), rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    "simulator", [bowl, lambda x: round(bowl(x), 3), lambda x: bowl(x) - 1, lambda x: bowl(x) + (x["a"] < 1.2)]
)
def test_a_simulator_that_repeats_itself_draws_no_warning(simulator):
    assert inline(plane(simulator), 100).warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(("size", "warned"), [(1e-13, False), (0.05, True)])
def test_scatter_about_zero_is_warned_of_only_if_the_problem_feels_it(size, warned):
    problem = plane(lambda x: {"main": bowl(x), "cross": size * draws(3)}, minimize="main + sum(cross)")
    assert bool(inline(problem, 100).warnings) == warned


def test_a_limit_that_cannot_be_met_with_confidence_gives_no_recommendation():
    result = inline(noisy(constraints="-0.001 <= g <= 0.001"), 40)
    assert (result.best, result.nearest_miss.blocking) == (None, "-0.001 <= g <= 0.001")
    assert "with 95% confidence" in str(result)


def test_too_few_results_are_said_to_be():
    result = inline(noisy(constraints=[]), 3)
    assert (result.best.error, "too few results" in result.warnings[0]) == (None, True)


@pytest.mark.slow
def test_among_few_designs_the_best_is_told_from_the_lucky():
    means = {"p": 1.03, "q": 1.0, "r": 1.06, "s": 1.5}
    simulator = sd.Function(lambda x: means[x["kind"]] + 0.03 * draws(), noisy=True)
    result = inline(sd.Problem(variables={"kind": sd.Categorical(list(means))}, simulator=simulator), 100)
    assert (result.stop, result.best.x, result.best.repeats > 25) == ("budget", {"kind": "q"}, True)
    assert result.best.error == pytest.approx(0.03 / result.best.repeats**0.5, rel=0.5)


@pytest.mark.slow
def test_a_cheap_objective_is_exact_and_chance_failures_are_survived():
    def simulate(x):
        return None if draws(3)[2] > 1.3 else {"g": bowl(x) - 2 + 0.05 * draws()}

    result = inline(noisy(simulate, minimize="a"), 120)
    assert (result.best.objective, result.best.error, adds_up(result.counts)) == (result.best.x["a"], 0, True)
    assert (bowl(result.best.x) <= 2, result.best.objective < 0.08) == (True, True)


@pytest.mark.slow
def test_a_fit_is_judged_on_the_mean_curve():
    times = np.linspace(0, 2, 30)
    problem = noisy(
        lambda x: {"v": x["a"] * np.exp(x["b"] * times) + 0.05 * draws(30)},
        minimize="sum((v - measured)^2)",
        data={"measured": 1.5 * np.exp(-0.8 * times)},
        constraints=[],
    )
    best = inline(problem, 80).best
    assert best.x == pytest.approx({"a": 1.5, "b": -0.8}, abs=0.03)
    assert best.objective < 30 * 0.05**2 / 3


@pytest.mark.slow
@pytest.mark.quality
def test_a_front_is_made_of_estimates():
    benchmark = sd.benchmarks.get("disc-brake")
    result = inline(benchmark.build("simulated", noise=0.03), 100, run_dir="run")
    true = np.array([benchmark.values(list(member.x.values()))[0] for member in result.front])
    assert benchmark.share(true) > 0.93
    assert np.median(np.abs([list(member.objectives.values()) for member in result.front] / true - 1)) < 0.015
    assert sd.load("run").to_dict() == result.to_dict()
    assert "Hypervolume" in write_report(Path("run"), None).read_text()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["sf", "sobol"])
def test_other_algorithms_get_estimates_too(algorithm):
    best = inline(noisy(), 150, algorithm=algorithm).best
    assert (best.x["a"] < 0.5, best.objective) == (True, pytest.approx(bowl(best.x), rel=0.06))


def test_a_loop_of_ones_own():
    rng, optimizer = np.random.default_rng(0), sd.Optimizer(sd.Problem(variables=PLANE), 40, seed=0, noisy=True)
    while batch := list(filter(None, [optimizer.ask(), optimizer.ask(), optimizer.ask()])):
        for x in batch:
            optimizer.tell(x, bowl(x) + 0.02 * rng.standard_normal())
    best = optimizer.result.best
    assert (optimizer.result.counts.ok, best.repeats > 1, bowl(best.x) < 1.03) == (40, True, True)


@pytest.mark.slow
def test_bench_judges_by_true_values():
    benchmark = sd.benchmarks.get("spring")
    (entry,) = sd.bench("spring", seeds=1, budget=25, noise=0.05, backend="inline").to_list()
    best = inline(benchmark.build(noise=0.05), 25).best
    assert entry["fixed_budget"]["best"] == benchmark.values(list(best.x.values()))[0] != best.objective


@pytest.mark.slow
@pytest.mark.parametrize(("value", "words"), [("{{ seed }}", "Add noisy = true"), ("{{ a }}", "is not noisy")])
def test_check_says_whether_it_is_noisy(value, words):
    study = f'variables.a = {{low=0, high=1}}\n[simulator]\ncommand = ["echo", "value = {value}"]\noutputs.value = {{}}'
    assert words in invoke("check", write("study.toml", study), "--repeat").stdout


@pytest.mark.slow
@pytest.mark.quality
def test_the_call_centre_on_ray(monkeypatch):
    folder = ROOT / "problems" / "call-centre"
    best = cli_json("run", folder, "--workers", 2, "--seed", 0, "--run-dir", "run")["best"]
    seeds = iter(range(200))
    monkeypatch.setattr(sd, "current", lambda: SimpleNamespace(seed=next(seeds)))
    simulate, x = runpy.run_path(folder / "centre.py")["simulate"], best["x"]
    wait, lost = np.mean([list(simulate(**x).values()) for _ in range(200)], axis=0)
    assert 0.04 < lost < 0.052
    assert best["objective"] == pytest.approx(x["agents"] * (200 + 4 * x["training"]) + 300 * wait, rel=0.005)


def draw():
    return np.random.default_rng(sd.current().seed)


def random_run(simulate, names, budget, seed=0, **stated):
    variables = {name: sd.Real(0, 1) for name in names}
    problem = sd.Problem(variables=variables, simulator=sd.Function(simulate, noisy=True), **stated)
    return inline(problem, budget, seed=seed)


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.xfail(reason="the one of 40 seeds that lucky passes mislead")), 2]
)
@pytest.mark.parametrize("limit", ["failed <= 0.1", "100 * (1 - failed) >= 90"])
@pytest.mark.quality
def test_a_limit_on_a_flag_holds_for_its_rate(limit, seed):
    stated = {"minimize": "wall", "constraints": [limit]}
    result = random_run(lambda x: {"failed": draw().random() > x["wall"]}, ["wall"], 60, seed, **stated)
    assert result.best is None or result.best.x["wall"] >= 0.9
    assert all(margin.margin <= (10 if "100" in limit else 0.1) + 1e-9 for margin in result.margins)


@pytest.mark.parametrize("seed", [1, 6])
def test_a_limit_on_a_small_count_holds_for_its_mean(seed):
    stated = {"minimize": "wall", "constraints": ["cracks <= 0.6"]}
    best = random_run(lambda x: {"cracks": draw().poisson(3 - 3 * x["wall"])}, ["wall"], 100, seed, **stated).best
    assert 0.8 <= best.x["wall"] < 0.95


def test_repeats_that_agree_have_just_that_mean():
    assert [average([[0.1, i] for i in range(count)]).tolist() for count in (3, 7)] == [[0.1, 1], [0.1, 3]]


def test_a_flag_as_the_objective_has_an_honest_error():
    def chance(x):
        return 0.9 - (x["a"] - 0.6) ** 2 - (x["b"] - 0.4) ** 2

    bests = [
        random_run(lambda x: draw().random() < chance(x), "ab", 60, seed, maximize="value").best for seed in range(4)
    ]
    misses = [(best.objective - chance(best.x)) / best.error for best in bests]
    assert np.sqrt(np.mean(np.square(misses))) <= 2
    assert all(0 <= best.objective <= 1 and best.error < 0.2 for best in bests)


def test_a_flag_without_noise_is_still_followed_to_its_edge():
    def simulate(x):
        return {"value": x["a"] + 0.02 * draw().normal(), "failed": x["a"] < 0.4}

    assert 0.4 <= random_run(simulate, "a", 60, constraints=["failed <= 0.5"]).best.x["a"] < 0.43


@pytest.mark.parametrize("rule", ["flow == 1", "flow^2 == 1"])
@pytest.mark.quality
def test_an_equality_is_met_within_its_error(rule):
    stated = {"minimize": "a^2 + b^2", "constraints": [rule]}
    result = random_run(lambda x: {"flow": x["a"] + x["b"] + 0.02 * draw().normal()}, "ab", 60, **stated)
    assert sum(result.best.x.values()) == pytest.approx(1, abs=0.02)
    assert (result.best.objective < 0.53, result.margins[0].met) == (True, True)


@pytest.mark.parametrize("target", [None, 0.9])
def test_noisy_may_be_added_to_a_run_that_has_finished(target):
    def stated(noisy):
        simulator = sd.Function(lambda x: 1 + (x["a"] - 0.5) ** 2 + 0.15 * draw().normal(), noisy=noisy)
        return sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=simulator)

    assert "noisy = true" in inline(stated(False), 60, seed=1, run_dir="run").warnings[0]
    result = inline(stated(True), 60, target=target, run_dir="run")
    assert (result.best.objective, result.best.error < 0.05) == (pytest.approx(1, abs=0.07), True)
    assert (result.stop, result.counts.started, sd.load("run").warnings) == ("budget", 60, [])


@pytest.mark.parametrize("goal", ["f", ["f", "g"]])
def test_each_recommended_design_has_its_files_and_no_other_has(goal):
    def simulate(x):
        return dict(zip("fg", (x["a"] - np.array([0.3, 0.9])) ** 2 + 0.02 * draw().normal(size=2), strict=True))

    simulator = sd.Function(simulate, noisy=True, folder=True)
    expected = set()
    for budget, spent in ((25, 25), (30, 5)):
        problem = sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=simulator, minimize=goal)
        result = inline(problem, budget, run_dir="run")
        # An earlier start has kept only the folders of what it recommended itself.
        expected = {member.id for member in result.front if member.id in expected or member.id > budget - spent}
        assert {s.id for s in result.simulations if result.folder(s)} == expected
        assert expected or budget == 30


@pytest.mark.parametrize("seed", range(3))
def test_what_tolerances_do_starts_from_the_estimated_margin(seed):
    result = inline(noisy(), 25, seed=seed)
    (scatter,) = result.explain(tolerances={"a": 1e-9}).scatter
    assert (scatter["worst"], scatter["share"]) == (pytest.approx(result.margins[0].margin, abs=1e-6), 0)
