"""Each part of the models, against a known answer."""

import numpy as np
import pytest
from support import EVERY_KIND, cube, scattered, told

import swarmdist as sd
from swarmdist.failure_signs import coded
from swarmdist.swarm.models.flags import flags
from swarmdist.swarm.models.kernels import CUBIC, QUADRATICS, System
from swarmdist.swarm.models.length_scales import LengthScales
from swarmdist.swarm.models.numerics import differences, hessian, newton_step, shortest
from swarmdist.swarm.models.scales import Scales
from swarmdist.swarm.models.selection import critical
from swarmdist.swarm.models.sites import thin


def fitted(problem, designs):
    state = told(problem, designs)._state
    return state, state.fit(state.archive.best, 0.2)


def test_the_shortest_vector_that_meets_inequalities():
    assert shortest(np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([2.0, -5.0])) == pytest.approx([1, 1])
    assert shortest(np.array([[1.0], [-1.0]]), np.array([1.0, 1.0])) is None


def test_a_newton_step_overshoots_keeps_to_the_box_and_stops_between_two_sides():
    z, slopes = np.array([0.05, 0.5]), np.array([[1.0, 1.0]])
    assert newton_step(z, np.array([0.2]), slopes, overshoot=0.5) == pytest.approx([-0.05, -0.25])
    sides = np.array([[0.0, 1.0], [0.0, -1.0]])
    assert newton_step(z, np.array([0.19, -0.21]), sides, overshoot=0.5) == pytest.approx([0, -0.2], abs=2e-4)


def test_the_slopes_and_the_hessian_of_a_quadratic():
    matrix, z = np.array([[2.0, 1.0], [1.0, 6.0]]), np.array([0.2, 0.9])

    def quadratic(z):
        return (z @ matrix * z).sum(axis=1) / 2

    assert differences(lambda z: quadratic(z)[:, None], z, np.eye(2))[1][0] == pytest.approx(matrix @ z, abs=1e-4)
    assert hessian(quadratic, z, 0.1 * np.eye(2)) == pytest.approx(0.01 * matrix)


@pytest.mark.parametrize("kernel", [CUBIC, *QUADRATICS[1:], CUBIC._replace(noise=0.1)], ids=str)
def test_rippas_formula_gives_the_error_at_a_site_that_is_left_out(kernel):
    z = scattered(12, 2)
    values, system = np.sin(4 * z).sum(axis=1), System.on(kernel, z, np.eye(2))
    matrix, kept = np.linalg.inv(system.inverse), np.delete(np.arange(15), 5)
    guess = matrix[5, kept] @ np.linalg.solve(matrix[np.ix_(kept, kept)], np.append(values, np.zeros(3))[kept])
    assert system.inverse[5, :12] @ values / system.precisions[5] == pytest.approx(values[5] - guess, rel=1e-4)


def test_a_scale_is_a_logarithm_that_keeps_its_units_at_its_level():
    scales, y = Scales(np.array([4.0]), np.array([2.0]), np.array([0.5])), np.array([[1.0], [4.0], [8.0]])
    assert scales.apply(y) == pytest.approx(4 * np.log(y / 4))
    assert scales.undo(scales.apply(y)) == pytest.approx(y)


@pytest.mark.parametrize(("rule", "shift", "count"), [("g <= 900", 0, 4), ("g <= 0", -900, 7)])
def test_a_power_law_is_exact_whether_its_pole_is_stated_or_found(rule, shift, count):
    def law(x):
        return {"value": x["a"] * x["b"], "g": 5e3 * x["c"] / (x["a"] * x["b"] ** 2) + shift}

    problem = sd.Problem(variables=dict.fromkeys("abc", sd.Real(1, 5)), simulator=law, constraints=rule)
    state, model = fitted(problem, 1 + 4 * scattered(count, 3))
    z, point = np.full(3, 0.3), state.archive.add(np.full(3, 0.3), sd.Evaluation("ok", 0.0, (), 0.0, [0.0], spans=[1]))
    truth = law(dict(zip("abc", state.scaling.numbers(z), strict=True)))
    assert model.objectives(model.predict(z[None]))[0].item() == pytest.approx(truth["value"], rel=1e-5)
    assert model.rows_of(point, 0.0).item() + 900 == pytest.approx(truth["g"] - shift, rel=1e-4)


def test_a_quadratic_and_its_slopes_are_reproduced_with_no_error_to_speak_of():
    def bowl(z):
        return (z[0] - 0.3) ** 2 + 3 * z[0] * z[1] - z[2] ** 2

    _, model = fitted(cube(3, bowl), scattered(20, 3))
    z = np.array([0.4, 0.5, 0.6])
    values, errors = model.objectives(model.predict(z[None], with_errors=True))
    assert (values.item(), errors.item() < 1e-4) == (pytest.approx(bowl(z), abs=1e-4), True)
    assert model.slopes(z, np.eye(3))[1][0] == pytest.approx([1.7, 1.2, -1.2], abs=1e-3)


def test_the_likely_errors_cover_the_truth():
    def wavy(z):
        return np.sin(3 * z[0]) * np.cos(3 * z[1])

    state, model = fitted(cube(2, wavy), scattered(30, 2))
    z = (state.archive.best.z + np.random.default_rng(1).uniform(-0.2, 0.2, (200, 2))).clip(0.05, 0.95)
    values, errors = model.objectives(model.predict(z, with_errors=True))
    misses = np.abs(values[:, 0] - wavy(z.T)) / errors[:, 0]
    assert 0.1 < np.median(misses) < 2


def test_the_noise_of_a_noisy_simulator_is_estimated():
    rng = np.random.default_rng(0)
    problem = cube(2, lambda z: 5 + z[0] + z[1] ** 2 + 0.1 * rng.standard_normal())
    estimates = told(problem, scattered(150, 2), noisy=True)._state.estimates
    best = estimates.recommended[0]
    assert estimates.deviations[0] == pytest.approx(0.1, rel=0.25)
    assert abs(best.objectives[0] - (5 + best.design.x["x0"] + best.design.x["x1"] ** 2)) < 3 * best.errors[0] < 0.1


def test_an_expression_is_exact_where_its_terms_are():
    problem = cube(2, lambda z: {"y": [z[0] - z[1], 2 * z[1] - 1]}, minimize="sum(y^4)")
    _, model = fitted(problem, scattered(6, 2))
    assert model.objectives(model.predict(np.array([[1.0, 0.0]])))[0].item() == pytest.approx(2, rel=1e-4)


def test_the_two_sides_of_an_equality_know_their_band():
    problem = cube(2, lambda z: {"value": z[0], "h": z.sum(), "g": z[1]}, constraints=["0.9 <= h <= 1.2", "g <= 0.5"])
    assert sorted(fitted(problem, scattered(5, 2))[1].bands) == pytest.approx([0.3, 0.3, np.inf])


def test_length_scales_tell_the_variable_that_waves():
    z, scales = scattered(40, 3), LengthScales()
    kernel = [scales.learn(z, (np.sin(9 * z[:, 1]) + z.sum(axis=1))[:, None]) for _ in range(5)][-1]
    assert kernel.stretches[1] > 5 * max(kernel.stretches[::2])


def test_critical_rows_are_near_their_limits_and_each_quantity_comes_once():
    z = scattered(6, 2)
    rows = np.column_stack([z[:, 0] - 50, z[:, 0] - 0.7, 2 * z[:, 0] - 1, 0 * z[:, 0], z[:, 1] - 1, 0.2 - z[:, 0]])
    assert sorted(critical(rows, 10)) == [2, 4, 5]


def test_near_copies_of_one_row_do_not_crowd_out_another():
    z = scattered(8, 3)
    copies = z[:, :1] + z[:, 2:] * np.linspace(0, 0.01, 50) - z[0, 0]
    assert 50 in critical(np.column_stack([copies, z[:, 1] - z[0, 1] - 0.2]), 3)


def test_of_two_crowded_sites_the_newer_stays_but_under_noise_both():
    scaling = told(cube(1, sum), [])._state.scaling
    z = np.array([0.3, 0.9, 0.301, 0.6, 0.7, 0.8, 0.1, 0.0])[:, None]
    assert thin(scaling, z, z[-1:], 0.1, 4).tolist() == [7, 6, 2, 3]
    assert thin(scaling, z, z[-1:], 0.0, 4).tolist() == [7, 6, 0, 2]


def test_sites_are_spread_over_a_front_of_more_members_than_there_are_sites():
    scaling, z = told(cube(1, sum), [])._state.scaling, np.random.default_rng(0).random((300, 1))
    chosen = np.sort(z[thin(scaling, z, z, 0.01, 30), 0])
    assert (len(chosen) <= 30, np.diff([0, *chosen, 1]).max() < 0.2) == (True, True)


def test_the_edge_parts_the_designs_that_work_from_those_that_fail():
    state, model = fitted(cube(2, lambda z: -z.sum() if z.sum() < 1 else None), scattered(60, 2))
    z = np.array([[0.45, 0.45], [0.55, 0.55]])
    assert np.sign(model.predict(z).rows[:, -1]).tolist() == [-1, 1]
    assert np.exp(state.modeller.log_chance_to_work(np.array([[0.1, 0.1], [0.9, 0.9]]))) == pytest.approx(
        [1, 0], abs=0.01
    )


def test_several_flags_are_each_interpolated_so_that_a_design_can_be_sought_that_meets_them_all():
    problem = cube(2, lambda z: {"value": z.sum(), "g": z < 0.5}, constraints="g <= 0")
    state, model = fitted(problem, [(0.3, 0.3), (0.7, 0.3), (0.3, 0.7), (0.8, 0.2), (0.2, 0.8)])
    corners = np.array([[0.75, 0.75], [0.75, 0.25], [0.25, 0.75], [0.25, 0.25]])
    assert (state.modeller.patchy, (model.predict(corners).rows <= 0).sum(axis=1).tolist()) == (True, [2, 1, 1, 0])


def test_codes_and_flags():
    values = np.array([[1.0, 0.5, 3e20], [2.0, 1e4, 5e20], [1e20, 0.3, 1e21], [3.0, 1e4, 4e20], [2.5, 0.1, 9e20]])
    assert coded(values).tolist() == [False, True, True, True, False]
    rows = np.array([[1, 0.5, 0], [0, -0.1, 0.3], [1, 0.2, 0], [0, 0.4, 0.1]])
    assert flags(rows, z=np.full((4, 1), 0.5)).tolist() == [True, False, True]
    assert flags(rows, z=rows[:, 2:]).tolist() == [True, False, False]  # the last is 0 only on a bound


def test_results_rank_by_objective_then_violation_then_flags_and_failures_come_last():
    outputs = [None, (0, -1, 1), (0, 2, 0), (0, 1, 0), (2, -1, 0), (1, -2, 0), (0, -3, 1)]

    def simulate(z):
        values = outputs[round(10 * z[0])]
        return None if values is None else {"value": values[0], "g": values[1:]}

    problem = cube(1, simulate, constraints="g <= 0")
    archive = told(problem, np.arange(7)[:, None] / 10)._state.archive
    assert [archive.points.index(point) for point in sorted(archive.points, key=archive.rank)] == [5, 4, 3, 2, 1, 6, 0]


def test_every_kind_of_variable_comes_back_from_the_searchs_coordinates():
    state = told(sd.Problem(variables=EVERY_KIND), [])._state
    unit = state.context.space.snap(scattered(50, len(EVERY_KIND)))
    assert state.scaling.to_unit(state.scaling.from_unit(unit)) == pytest.approx(unit)


def test_the_elements_of_a_curve_share_the_length_scale_of_its_frequency():
    z, scales = scattered(40, 3), LengthScales()
    offset, frequency, amplitude = z.T[:, :, None]
    curves = offset + (1 + amplitude) * np.sin(frequency * np.linspace(0, 12, 30))
    stretches = [scales.learn(z, curves) for _ in range(5)][-1].stretches
    assert stretches[1] > 3 * max(stretches[0], stretches[2])
