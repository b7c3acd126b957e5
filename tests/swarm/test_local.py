"""Each part of the descent, against a known answer."""

import itertools

import numpy as np
import pytest
from support import cube, scattered, told

import swarmdist as sd
from swarmdist.swarm.guided.local.descent import Descent
from swarmdist.swarm.guided.local.metric import Metric
from swarmdist.swarm.guided.local.restoration import restoration
from swarmdist.swarm.guided.local.rounding import designs
from swarmdist.swarm.guided.local.subproblem import Subproblem
from swarmdist.swarm.guided.local.trust_region import TrustRegion, resized


def solved(problem, known, radius=1.0):
    state = told(problem, known)._state
    region = TrustRegion(state, state.archive.best.z, radius)
    subproblem = Subproblem(state, state.fit(state.archive.best, radius), region)
    return state, subproblem, subproblem.solve(region.centre, region.low, region.high)


def linear(z):
    """Its least value within the limits is at (0.6, 0.2)."""
    return {"value": 3 - 2 * z[0] - z[1], "g": [z[0] + z[1] - 0.8, z[0] - 0.6]}


LINEAR = cube(2, linear, constraints="g <= 0")


@pytest.mark.parametrize(
    ("length", "ratio", "radius"),
    [(0.2, 0.9, 0.4), (0.2, 0.1, 0.2), (0.01, 0.9, 0.1), (0.2, -1.0, 0.1), (0.01, 0.0, 0.05)],
)
def test_the_ratio_test(length, ratio, radius):
    assert resized(0.2, length, ratio, pace=1, growth=1) == pytest.approx(radius)


def test_the_subproblem_finds_the_corner_of_the_modelled_and_the_cheap_limits():
    assert solved(LINEAR, scattered(8, 2) / 2)[2].z == pytest.approx([0.6, 0.2], abs=1e-5)
    problem = cube(2, linear, constraints=["g <= 0", "x0 <= x1"])
    assert solved(problem, np.sort(scattered(8, 2) / 2))[2].z == pytest.approx([0.4, 0.4], abs=1e-5)


def test_the_subproblem_finds_where_the_pieces_of_a_maximum_meet():
    problem = cube(1, lambda z: {"y": [z[0], 0.9 - 2 * z[0]]}, minimize="max(y)")
    assert solved(problem, scattered(5, 1))[2].z == pytest.approx([0.3], abs=1e-5)


def test_the_subproblem_follows_the_floor_of_a_valley_that_is_ten_thousand_times_longer_than_wide():
    def residuals(z):
        return {"r": [100 * (z[0] - z[1]), 0.01 * (z[0] + z[1] - 1.4)]}

    known = [[0.2, 0.2], *scattered(8, 2)]
    assert solved(cube(2, residuals, minimize="sum(r^2)"), known)[2].z == pytest.approx([0.7, 0.7], abs=0.01)


def test_spare_workers_get_one_restoration_and_then_probes_round_the_step():
    problem = cube(6, lambda z: {"value": -sum(z), "g": z[0] - 0.5}, constraints="g <= 0")
    state = told(problem, [*scattered(9, 6) / 2, 0.5 + 0.01 * np.eye(6)[0]])._state
    descent, plans = Descent(state, state.archive.points[-1], 0.1), []
    descent.merit = descent.centre.objective
    for number in range(9):
        descent._model = None  # as if a result had come
        plans.append(descent.propose())
        state.pending[number] = plans[-1].z
    step, *_ = (plan for plan in plans if plan.note.length)
    probes = np.array([plan.z - step.z for plan in plans if plan.note.is_probe])
    assert sum(bool(plan.note.restores) for plan in plans) == 1
    assert np.linalg.norm(probes, axis=1).max() < 0.06
    assert np.linalg.matrix_rank(probes, 0.01) == 6


def test_a_model_rests_on_more_sites_while_many_results_are_awaited():
    state = told(cube(20, sum), scattered(200, 20))._state
    counts = [len(state.modeller.sites([state.archive.best], 0.2, awaited=count).points) for count in (0, 16)]
    assert counts == [100, 148]


def test_in_many_variables_a_step_ends_on_the_ball_and_not_in_a_corner():
    slopes, centre = np.linspace(1, 2, 36), np.full(36, 0.5)
    z = solved(cube(36, lambda z: slopes @ z - 100), [centre, *(centre + 0.1 * np.eye(36))], 0.01)[2].z
    assert z - centre == pytest.approx(-0.03 * slopes / np.linalg.norm(slopes), rel=0.02)


def test_after_a_miss_the_margins_cover_the_solvers_error_even_where_the_model_is_exact():
    _, subproblem, bold = solved(LINEAR, scattered(8, 2) / 2)
    z = subproblem.with_margins(bold, 0.0, caution=1e-3, missed=True).z
    assert -1e-3 < max(linear(z)["g"]) < -1e-6


def test_a_restoration_ends_inside_and_costs_its_length_at_the_objectives_slope():
    state, subproblem, _ = solved(LINEAR, scattered(8, 2) / 2)
    z, cost = restoration(state, subproblem.model, np.array([0.62, 0.1]), 0.2)
    assert (z, cost) == (pytest.approx([0.59, 0.1], abs=1e-3), pytest.approx(0.03 * 5**0.5, rel=0.03))
    assert restoration(state, subproblem.model, np.array([0.9, 0.1]), 0.2) == (None, np.inf)


@pytest.mark.parametrize("reals", [0, 1])
def test_rounding_finds_the_best_levels_where_the_nearest_are_infeasible(reals):
    def simulate(x):
        rest = x.get("r", 0.0)
        return {"value": 5 * x["m"] + 3 * x["n"] + 9 * rest - 100, "g": 11.5 - 4 * x["m"] - 2 * x["n"] - rest}

    variables = {"m": sd.Integer(-3, 4), "n": sd.Integer(0, 4), **dict.fromkeys("r" * reals, sd.Real(0, 1))}
    known = [(m, n, 0.1 * m * n % 1)[: 2 + reals] for m, n in itertools.product((1, 2, 4), (1, 3, 4))]
    state, subproblem, relaxed = solved(
        sd.Problem(variables=variables, simulator=simulate, constraints="g <= 0"), known
    )
    best = designs(state, subproblem, relaxed, subproblem.region.low, subproblem.region.high)[0]
    assert state.scaling.numbers(best.z) == pytest.approx([3, 0, 0][: 2 + reals], abs=1e-6)


def test_a_descent_among_levels_does_not_converge_because_of_its_own_margins():
    def simulate(x):
        return {"value": x["a"] + x["b"], "g": 20 - x["a"] - x["b"] + np.cos(x["a"] * x["b"])}

    variables = {name: sd.Integer(0, 40) for name in "ab"}
    state = told(
        sd.Problem(variables=variables, simulator=simulate, constraints="g <= 0"),
        np.rint(16 + 20 * scattered(9, 2)).astype(int).tolist(),
    )._state
    descent = Descent(state, state.archive.best, 0.03)
    descent._feasibility.caution = 1e9
    assert descent.propose().z.sum() < state.archive.best.z.sum()


def test_a_probe_takes_the_one_direction_that_the_results_leave_out():
    centre = np.full(3, 0.5)
    state = told(cube(3, sum), [centre, *(centre + 0.1 * np.eye(3)[::2])])._state
    region = TrustRegion(state, centre, 0.1)
    assert (region.is_poised(), np.abs(region.probe() - centre)) == (False, pytest.approx([0, 0.1, 0]))
    state.pending[0] = region.probe()
    assert TrustRegion(state, centre, 0.1).is_poised()


def test_the_metric_comes_to_make_a_valley_round():
    turn = np.array([[3.0, 4.0], [-0.4, 0.3]])
    state = told(cube(2, lambda z: np.sum((turn @ (z - 0.5)) ** 2) - 9), scattered(20, 2))._state
    metric, model = Metric(state.scaling), state.fit(state.archive.best, 0.2)
    for _ in range(60):
        metric.learn(model, np.full(2, 0.5), 0.05)
    assert np.linalg.cond(turn @ metric.axes) == pytest.approx(1, abs=0.02)


def test_projection_finds_the_nearest_allowed_design_and_centring_the_equality_itself():
    cheap = told(cube(2, sum, constraints="x0^2 + x1^2 <= 0.25"), [])._state.cheap
    assert cheap.project(np.array([0.6, 0.8])) == pytest.approx([0.3, 0.4], abs=0.005)
    cheap = told(cube(2, sum, constraints="x0 * x1 == 0.25"), [])._state.cheap
    assert cheap.centre(cheap.project(np.array([0.6, 0.8]))).prod() == pytest.approx(0.25, abs=1e-9)


def test_cheap_values_are_interpolated_between_levels():
    problem = sd.Problem(variables={"n": sd.Integer(-2, 2)}, constraints="n^2 <= 3")
    values, slopes = told(problem, [])._state.cheap.relaxed(np.array([0.875]), np.array([True]), True)
    assert (values[1], slopes[1, 0]) == (pytest.approx(2.5 - 3), pytest.approx(3 * 4))
