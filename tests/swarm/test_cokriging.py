"""Co-kriging, and the correction of a coarse simulator by it, against known answers."""

import numpy as np
import pytest
from support import cube, scattered, told

import swarmdist as sd
from swarmdist.swarm.models import Modeller
from swarmdist.swarm.models.archive import point_of
from swarmdist.swarm.models.cokriging import LogScale, gap_weights, interpolation_weights
from swarmdist.swarm.models.correction import Correction

COARSE, FINE, ELSEWHERE = np.split(scattered(40, 2), [30, 35])


@pytest.fixture
def modeller():
    problem = cube(2, sum, low=-1, minimize="f", constraints="g <= 2")
    return Modeller(told(problem, [])._state.context.space)


def wavy(z):
    return 2 + np.sin(5 * z[..., 0]) * np.cos(3 * z[..., 1])


def test_interpolation_is_exact_at_its_sites_and_for_a_plane(modeller):
    assert interpolation_weights(modeller.scaling, FINE, FINE) == pytest.approx(np.eye(5), abs=1e-6)
    weights = interpolation_weights(modeller.scaling, FINE, ELSEWHERE)
    assert weights @ (1 + FINE @ [2, -3]) == pytest.approx(1 + ELSEWHERE @ [2, -3], abs=1e-5)


def test_a_constant_gap_between_two_wavy_outputs_is_found_from_one_shared_design(modeller):
    weights = gap_weights(modeller.scaling, COARSE, COARSE[:1], ELSEWHERE)
    assert weights @ np.append(wavy(COARSE), wavy(COARSE[0]) + 0.7) == pytest.approx(0.7, abs=1e-4)


def test_a_sloping_gap_is_found_from_a_few(modeller):
    def gap(z):
        return 0.5 + z @ [0.4, -0.2]

    few = COARSE[:5]
    weights = gap_weights(modeller.scaling, COARSE, few, ELSEWHERE)
    assert weights @ np.append(wavy(COARSE), wavy(few) + gap(few)) == pytest.approx(gap(ELSEWHERE), abs=0.01)


def test_only_a_quantity_that_keeps_its_sign_gets_logarithms():
    values = np.array([[-1.0, -1.0, -1.0], [2.0, -4.0, 2.0]])
    scale = LogScale.of(values, poles=np.array([-2.0, 0.0, 0.0]))
    assert scale.apply(values) == pytest.approx(np.array([[0, 0, -1], [np.log(4), -np.log(4), 2]]))
    assert scale.undo(scale.apply(values)) == pytest.approx(values)


def evaluation(f, g):
    rows = np.atleast_1d(g) - 2
    return sd.Evaluation("ok", f, (), 0.0, rows.tolist(), np.maximum(rows, 0).sum(), spans=[len(rows)])


def corrected(modeller, coarse, fine):
    """A correction, and the coarse results after it. Each simulator gives `f` and `g`."""
    correction = Correction(modeller, [(z, evaluation(*coarse(z))) for z in COARSE])
    correction.refresh([point_of(z, evaluation(*fine(z))) for z in COARSE[:5]])
    return correction, [point for point in modeller.archive.points if point.is_training]


def test_a_coarse_simulator_that_is_off_by_factors_is_corrected_exactly(modeller):
    correction, points = corrected(modeller, lambda z: (0.8 * wavy(z), 1.3 * wavy(z)), lambda z: (wavy(z), wavy(z)))
    assert [point.objective for point in points] == pytest.approx(wavy(COARSE), rel=1e-4)
    assert [point.rows[0] + 2 for point in points] == pytest.approx(wavy(COARSE), rel=1e-4)
    assert correction.error < 1e-4
    assert modeller.archive.best in correction.twins.values()


def test_a_coarse_simulator_with_the_opposite_trend_errs_by_twice_the_changes(modeller):
    correction, _ = corrected(modeller, lambda z: (1.0, 1 / wavy(z)), lambda z: (1.0, wavy(z)))
    assert correction.error == pytest.approx(2, rel=1e-3)


def test_on_another_mesh_the_coarse_elements_are_scaled_to_the_fine_peak(modeller):
    _, points = corrected(
        modeller, lambda z: (1.0, wavy(z) * np.array([0.4, 0.8])), lambda z: (1.0, wavy(z) * np.array([0.3, 1.0, 0.6]))
    )
    assert np.array([point.rows + 2 for point in points]) == pytest.approx(np.outer(wavy(COARSE), [0.5, 1]), rel=1e-4)
