"""The contract that every algorithm keeps, and what sets the published ones apart."""

import random

import numpy as np
import pytest
from support import EVERY_KIND, bowl, inline, plane

import swarmdist as sd
from swarmdist.swarm.published.bounds import BOUNDS
from swarmdist.swarm.published.ranking import RANKINGS, Finding
from swarmdist.swarm.published.settings import RECIPES
from swarmdist.swarm.registry import SUMMARIES

SEARCHES = [name for name in SUMMARIES if name not in ("sobol", "grid")]  # test_studies.py has the others
every_algorithm = pytest.mark.parametrize("name", SEARCHES)
PUBLISHED = list(RECIPES)


def mixed(x):
    if x["ribs"] == 2:
        raise RuntimeError("no mesh")
    cost = (x["width"] - 1) ** 2 + abs(x["ribs"] - 5) + x["plate"] + x["wire"] + (x["alloy"] == "brass") + x["braced"]
    return {"value": cost, "stress": [1 / x["width"], -1 / x["wire"]]}


MIXED = sd.Problem(variables=EVERY_KIND, simulator=mixed, constraints=["plate >= width / 4", "max(abs(stress)) <= 4.5"])


@pytest.mark.parametrize("settings", [*SEARCHES, *(f"{name}:generations=true" for name in ["guided", *PUBLISHED])])
@pytest.mark.slow
def test_mixed_variables_failures_and_results_out_of_order(settings):
    budget = 45 if settings.startswith("guided") else 400
    result = inline(MIXED, budget, algorithm=settings, backend="virtual", workers=7, durations="lognormal:1,1")
    designs = [simulation.x for simulation in result.simulations]
    assert all(x["plate"] >= x["width"] / 4 for x in designs)
    assert all(variable.coordinate(x[key]) is not None for x in designs for key, variable in EVERY_KIND.items())
    assert len({tuple(x.values()) for x in designs}) == len(designs) == budget
    assert result.best.objective < 1.0  # the optimum is 0.54


@every_algorithm
@pytest.mark.slow
def test_a_seed_repeats_a_run(name):
    runs = [inline(MIXED, 18 if name == "guided" else 120, algorithm=name, seed=seed) for seed in (1, 1, 2)]
    first, again, other = ([simulation.x for simulation in result.simulations] for result in runs)
    assert first == again != other


@every_algorithm
@pytest.mark.slow
def test_no_worker_idles_for_want_of_particles(name):
    result = inline(plane(), 300, algorithm=name, backend="virtual", workers=150, durations="uniform:1,2")
    assert sum(simulation.started_at == 0 for simulation in result.simulations) == 150
    assert result.utilization > 0.999


@every_algorithm
@pytest.mark.slow
def test_a_run_continues_under_any_algorithm(name):
    first = inline(MIXED, 20, algorithm="sf", run_dir="run")
    second = inline(MIXED, 32, algorithm=name, run_dir="run", workers=2)
    assert second.counts.started == len({tuple(s.x.values()) for s in second.simulations}) == 32
    assert [s.x for s in second.simulations[:20]] == [s.x for s in first.simulations]


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.slow
@pytest.mark.quality
def test_published_swarms_come_near_the_welded_beam(name):
    benchmark = sd.benchmarks.get("welded-beam")
    finals = (inline(benchmark.problem, moves=6000, algorithm=name, seed=seed).best.objective for seed in range(3))
    near = next((final for final in finals if final < 1.15 * benchmark.best_value), None)  # the first seed that does
    assert near is not None
    assert near >= benchmark.best_value


@pytest.mark.parametrize("constraints", ["cheap", "simulated"])
@pytest.mark.slow
def test_the_screen_changes_the_cost_and_not_the_answer(constraints):
    problem = sd.benchmarks.get("welded-beam").build(constraints)
    if constraints == "simulated":  # then what is spared are designs whose cheap objective cannot improve
        problem = problem.model_copy(update={"minimize": "1.10471 * w^2 * l + 0.04811 * t * b * (14 + l)"})
    on, off = (inline(problem, moves=1000, algorithm="sf", screen=screen) for screen in (True, False))
    assert (on.best.x, on.best.objective) == (off.best.x, off.best.objective)
    paid = {tuple(simulation.x.values()) for simulation in on.simulations}
    spared = [simulation for simulation in off.simulations if tuple(simulation.x.values()) not in paid]
    assert len(spared) == off.counts.started - on.counts.started > 0
    if constraints == "cheap":
        assert spared == [simulation for simulation in off.simulations if not simulation.feasible]
    assert not any(simulation.feasible and simulation.objective < on.best.objective for simulation in spared)
    assert off.counts.started + off.counts.cached == 1000


def test_generations_wait_for_the_slowest():
    settings = sd.configure("sf", particles=8, generations=True)
    simulations = inline(
        plane(), 16, algorithm=settings, backend="virtual", workers=8, durations="uniform:1,9"
    ).simulations
    assert simulations[8].started_at == max(simulation.ended_at for simulation in simulations[:8])


@pytest.mark.slow
def test_the_evolution_strategy_finds_what_a_frozen_swarm_cannot():
    problem = plane(constraints=["(a - 1.5)^2 + (b - 1.5)^2 <= 0.01"])
    frozen = {"particles": 5, "c1": 0, "c2": 0}
    assert inline(problem, moves=3000, algorithm=sd.configure("pso-es", **frozen, restarts=False)).best is None
    assert inline(problem, moves=3000, algorithm=sd.configure("pso-es", **frozen)).best is not None


def infeasible(*rows):
    return Finding(
        sd.Evaluation("rejected", 10.0, rows, sum(row for row in rows if row > 0)), last_feasible=7.0, misses=2
    )


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("sf", (2, 2.5)),
        ("vch", (2, 2, 2.5)),
        ("pso-es", (2, 2.0)),
        ("sicpso", (2, 2 / 4 + 0.5 / 0.5)),
        ("mcepso", (0, 7 + 1.2 * 2.5)),
        ("psomv", (0, 10 + 2.5)),
        ("penalty-static", (0, 10 + 1e4 * 2.5)),
        ("penalty-dynamic", (0, 10 + 3 * (300 * 2**2 + 100 * 0.5))),
    ],
)
def test_ranking_rules(name, key):
    settings = sd.configure(name)
    ranking = RANKINGS[settings.ranking](settings)
    ranking.iteration = 9
    for finding in (infeasible(4.0, -1.0, -1.0), infeasible(2.0, 0.5, -1.0)):
        ranking.observe(finding.evaluation)
    assert ranking.key(finding) == pytest.approx(key)


@pytest.mark.parametrize(
    ("rule", "x", "v"),
    [
        ("clip", [0, 0.5, 1], [-0.5, 1, -0.5]),
        ("reflect", [0.25, 0.5, 0.75], [-1, 1, -1]),
        ("wrap", [0, 0.5, 0], [-0.5, 1, -0.5]),
        ("fly", [-0.25, 0.5, 1.25], [1, 1, 1]),
    ],
)
def test_bound_rules(rule, x, v):
    position, velocity = np.array([-0.25, 0.5, 1.25]), np.ones(3)
    BOUNDS[rule](position, velocity, np.random.default_rng(0), 0.5)
    assert (position.tolist(), velocity.tolist()) == (x, v)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("mcepos", "Did you mean 'mcepso'"),
        ("sf:particle=5", "Did you mean 'particles'"),
        ("sf:particles=1", "greater than or equal to 3"),
        ("sf:refresh=3", "does not use it"),
        ({"name": "clpso", "inertia": [1, 2, 3]}, "pair"),
        ("guided:particles=5", "unknown key"),
    ],
)
def test_settings_are_validated(given, message):
    with pytest.raises(sd.InputError, match=message):
        inline(plane(), algorithm=given)


class Reckless(sd.Algorithm):
    def __init__(self, context):
        self.rng, self.statuses = context.rng, []

    def ask(self):
        return sd.Proposal(self.rng.choice([np.nan, -0.5, 1.5, *self.rng.random(5)], 2))

    def tell(self, proposal, evaluation):
        self.statuses.append(evaluation.status)


class RecklessSettings(sd.Settings):
    name: str = "reckless"

    def build(self, context):
        return Reckless(context)


def test_the_screen_holds_against_a_plugged_in_algorithm():
    result = inline(plane(constraints=["a <= b"]), 50, algorithm=RecklessSettings())
    assert all(-2 <= s.x["a"] <= s.x["b"] <= 2 for s in result.simulations)
    counts = result.counts
    assert counts.rejected > 50
    assert counts.moves == counts.rejected + counts.cached + counts.started


@pytest.mark.parametrize("name", ["guided", "sf"])
@pytest.mark.slow
def test_driving_from_ones_own_loop(name):
    optimizer, pending = sd.Optimizer(plane(None, constraints=["a <= 0.5"]), 600, algorithm=name, seed=0), []
    optimizer.tell({"a": 0.0, "b": 0.0}, bowl({"a": 0.0, "b": 0.0}))
    for turn in range(60 if name == "guided" else 600):
        pending += [x for x in (optimizer.ask() for _ in range(5 - len(pending))) if x]
        x = pending.pop(random.Random(turn).randrange(len(pending)))
        optimizer.tell(x, None if turn == 3 else bowl(x))
    result = optimizer.result
    assert result.best.objective == pytest.approx(1.25, rel=0.02)
    assert (result.counts.failed, result.counts.reused) == (1, 1)
    with pytest.raises(sd.InputError, match="told already"):
        optimizer.tell(x, 1.0)


@pytest.mark.parametrize(
    ("changes", "regains"),
    [("mutation=0:creep=0", False), ("mutation=0:creep=0.2", True), ("mutation=0.2:creep=0", True)],
)
def test_psomv_regains_a_lost_level_only_with_our_addition(changes, regains):
    problem = sd.Problem(variables={"n": sd.Integer(0, 300)}, simulator=lambda x: abs(x["n"] - 123))
    result = inline(problem, moves=6000, target=0, algorithm=f"psomv:particles=6:{changes}")
    assert (result.best.objective == 0) == regains


def test_a_low_reference_lets_an_infeasible_design_outrank_a_feasible_one():
    broken, sound = sd.Evaluation("rejected", None, [0.5], 0.5), sd.Evaluation("ok", 2.0, [-1.0], 0.0)
    for reference, first in ((None, sound), (1, broken), (10, sound)):
        ranking = RANKINGS["stand-in"](sd.configure("mcepso", reference=reference))
        assert min(broken, sound, key=lambda each, ranking=ranking: ranking.key(Finding(each))) is first
