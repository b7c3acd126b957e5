"""The sources of proposals, their schedule, and the switches that take parts out."""

import contextlib
import csv
import re
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest
from support import ROOT, bowl, cube, inline, plane, scattered, told

import swarmdist as sd
from swarmdist.report.export import write_export
from swarmdist.swarm.guided import guided
from swarmdist.swarm.guided.candidates import distinct, evolve, perturbed, pick
from swarmdist.swarm.guided.plan import Plan
from swarmdist.swarm.guided.schedule import Schedule
from swarmdist.swarm.guided.settings import Part


def run(problem, budget, without=(), **options):
    settings = sd.configure("guided", without=without)
    return inline(problem, budget, algorithm=settings, backend="virtual", durations="lognormal:1,0.5", **options)


def source(search, kind):
    return next(each for each in search._sources if type(each).__name__ == kind)


def patchy(z):
    return {"value": 2 - z[0] + 0.1 * z[1], "g": [0.4 < z[0] < 0.9, z[1] > 0.8]}


def shaky(x):
    return bowl(x) + 0.05 * np.random.default_rng(sd.current().seed).standard_normal()


START = {"warm_start": {"a": 0.0, "b": 0.0}}
SOURCES = {
    "descent": (plane(), 12, {}),
    "stencil": (plane(), 6, START),
    "swarm": (plane(), 60, {"workers": 8}),
}


class Proposed(BaseException):
    """Ends a run that has shown what it was to."""


def gets_a_turn(name, problem, budget, **options):
    def watch(result):
        if any(simulation.proposer == name for simulation in result.simulations):
            raise Proposed

    with contextlib.suppress(Proposed):
        watch(run(problem, budget, on_progress=watch, **options))
        return False
    return True


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_that_is_switched_off_proposes_nothing(name):
    problem, budget, options = SOURCES[name]
    assert gets_a_turn(name, problem, budget, **options)
    off = Counter(simulation.proposer for simulation in run(problem, budget, name, **options).simulations)
    assert (off[name], off.total()) == (0, budget)


@pytest.mark.parametrize(
    "problem",
    [plane(lambda x: {"f": bowl(x), "h": x["a"]}, minimize=["f", "h"]), plane(sd.Function(shaky, noisy=True))],
    ids=["front", "noise"],
)
def test_the_swarm_stays_off_for_fronts_under_noise_and_in_a_hurry(problem, monkeypatch):
    monkeypatch.setattr("swarmdist.coordinator.pacing.Pacing.hurry", lambda *_: True)
    proposers = Counter(simulation.proposer for simulation in run(problem, 40, "swarm", workers=8).simulations)
    assert (proposers["swarm"], proposers.total()) == (0, 40)


def limited(z):
    return {
        "value": np.exp(z).sum() + np.sin(3 * z).prod(),
        "g": 0.1 / (0.1 + z[::2] * z[1::2]) + 0.1 * np.sin(9 * z[::2]),
    }


def valley(z):
    return np.hypot(30 * (z[0] - z[1] ** 2), z[1] - 0.7) ** 1.5


def jumpy(z):
    return 1 + np.sum((z - 0.3) ** 2) + 0.1 * (np.sin(1e4 * z @ z) > 0.3)


def catalogued(name, constraints="cheap"):
    """A benchmark, with a simulator that a test can call."""
    benchmark = sd.benchmarks.get(name)

    def simulate(x):
        value, g, _ = benchmark.values(list(x.values()))
        return {"value": value, "g": g}

    return sd.Problem(**dict(benchmark.build(constraints)) | {"simulator": simulate})


PARTS = {
    "scales": (catalogued("spring"), 8),
    "quadratic": (plane(), 12),
    "smoothing": (cube(3, jumpy), 30),
    "terms": (plane(lambda x: {"y": [x["a"] - 1, x["b"]]}, minimize="sum(y^2)"), 6),
    "failures": (plane(lambda x: bowl(x) if x["a"] < 0.5 else None), 15),
    "classes": (plane(lambda x: {"value": bowl(x), "fits": x["a"] < 0.5}, constraints=["fits >= 1"]), 15),
    "margin": (catalogued("spring", "simulated"), 12),
    "projection": (catalogued("g06"), 2),
    "metric": (cube(2, valley), 25),
    "probes": (cube(2, valley), 40),
    "linear": (cube(12, limited, constraints="g <= 0.4"), 40),
}


def test_every_switch_is_tested():
    assert {*SOURCES, *PARTS} == set(get_args(Part))


def proposals(problem, budget, without=()):
    """The designs of a run, each simulated only when the next is wanted."""
    optimizer = sd.Optimizer(problem, budget, seed=0, algorithm=sd.configure("guided", without=without))
    for _ in range(budget):
        x = optimizer.ask()
        yield x
        optimizer.tell(x, problem.simulator(x))


@pytest.mark.parametrize("name", PARTS)
def test_a_part_that_is_switched_off_changes_the_designs(name):
    pairs = zip(proposals(*PARTS[name]), proposals(*PARTS[name], without=name), strict=True)
    assert any(on != off for on, off in pairs)


def test_the_estimates_of_a_noisy_simulator_heed_the_switches():
    problem = plane(lambda x: {"y": [x["a"], x["b"]]}, minimize="sum(y^2)")
    searches = (
        told(problem, scattered(12, 2), noisy=True, algorithm=name) for name in ("guided", "guided:without=terms")
    )
    assert [search._state.estimates.model.exact_objective for search in searches] == [True, False]


def test_the_proposer_is_journalled_exported_and_kept_by_a_design_that_is_submitted_again():
    first = run(plane(), 8, workers=3, target=10, run_dir="run", **START)
    cut_short = {tuple(s.x.values()): s.proposer for s in first.simulations if s.status == "cancelled"}
    run(plane(), 12, run_dir="run", target=-1)
    result = inline(plane(), 14, run_dir="run", algorithm="sf")
    proposers = [simulation.proposer for simulation in sd.load("run").simulations]
    assert (proposers[0], proposers[-1], "descent" in proposers) == ("user", "sf", True)
    assert {s.proposer for s in result.simulations if tuple(s.x.values()) in cut_short} == {"stencil"}
    write_export(Path("run"), Path("all.csv"))
    assert [row["run.proposer"] for row in csv.DictReader(Path("all.csv").read_text().splitlines())] == proposers
    reused = inline(plane(), 1, warm_start="all.csv").simulations[0]
    assert (reused.proposer, list(reused.outputs)) == (None, ["value"])


@pytest.mark.parametrize("kind", ["Opening", "Leader", "Patches", "Steps", "Hops", "FrontSwarm"])
def test_a_source_proposes_new_designs_that_the_cheap_constraints_allow(kind):
    several = {"minimize": ["value", "x1"]} if kind == "FrontSwarm" else {}
    known = scattered(30, 2) * [0.9, 1]
    search = told(cube(2, patchy, constraints=["g <= 0", "x0 + x1 <= 1.4"], **several), known[known.sum(axis=1) < 1.4])
    state = search._state
    state.model_round(state.archive.best)  # which finds that it is patchy
    plans = [source(search, kind).propose(state.archive.best) for _ in range(4)]
    assert plans[0]
    assert all(plan.z.sum() <= 1.4 and state.is_new(plan.z) for plan in plans if plan)


def test_a_draw_that_is_known_is_never_picked():
    state = told(cube(2, sum), [(0.5, 0.5)])._state
    assert pick(state, np.full((3, 2), 0.5), lambda z: z[:, 0], clearance=0.0) is None


def test_the_manuals_own_source_gets_turns(monkeypatch):
    (example,) = re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "CONTRIBUTING.md").read_text())
    exec(example, names := {})
    sources = guided._sources
    monkeypatch.setattr(guided, "_sources", lambda state: [*sources(state), names["Midpoints"](state)])
    assert gets_a_turn("midpoints", plane(), 40)


def test_the_search_for_a_patch_keeps_to_designs_that_would_be_better():
    known = scattered(40, 2)
    search = told(cube(2, patchy, constraints="g <= 0"), known[known[:, 0] < 0.9])
    best = search._state.archive.best
    search._state.model_round(best)
    assert all(patchy(source(search, "Patches").propose(best).z)["value"] < best.objective for _ in range(10))


def test_the_candidate_search_climbs_to_the_best_allowed_design_and_keeps_clear_of_results():
    state = told(cube(2, sum, constraints="x0 <= 0.6"), [(0.5, 0.5)])._state

    def score(z):
        return -np.abs(z - [0.8, 0.3]).sum(axis=1)

    best = evolve(state, np.full((1, 2), 0.1), score, 12, lambda z: perturbed(state, z))[0]
    assert best == pytest.approx([0.6, 0.3], abs=0.005)
    draws = np.array([[0.52, 0.48], [0.2, 0.3], [0.1, 0.9], [0.1, 0.1]])
    assert pick(state, draws, score, clearance=0.1).tolist() == [0.2, 0.3]


def test_distinct_designs_are_those_of_numpy():
    designs = np.random.default_rng(0).integers(3, size=(2, 40, 3)) / 2
    assert distinct(*designs).tolist() == np.unique(np.vstack(designs), axis=0).tolist()


def scheduled(*weights):
    state = told(cube(1, sum), [(0.5,)])._state
    sources = [
        SimpleNamespace(opens=False, has_spare_work=False, weight=lambda best, weight=weight: weight, place=place)
        for place, weight in enumerate(weights)
    ]
    schedule = Schedule(state, sources)
    return schedule, sources, lambda: Counter(schedule.order(state.archive.best)[0].place for _ in range(400))


def test_turns_follow_the_weights_while_no_source_gains():
    assert scheduled(3, 1, 0)[2]() == {0: 300, 1: 100}
    assert scheduled(3, np.inf, 0)[2]() == {1: 400}


def test_a_source_with_spare_work_is_asked_again_before_the_other_last_resorts():
    schedule, sources, _ = scheduled(np.inf, 0, 0, 1)
    sources[0].has_spare_work = sources[1].opens = True
    assert [source.place for source in schedule.order(schedule._archive.best)] == [0, 3, 0, 2, 1]


def test_a_source_that_gains_gets_nearly_all_turns_and_the_others_keep_the_floor():
    schedule, sources, turns = scheduled(1, 1)
    schedule.credit(sources[1], Plan(np.zeros(1), promise=10.0), None, None)
    assert 0 < turns()[0] < 12
