"""`minimize`, with SciPy's own forms."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import swarmdist as sd

BOX = [(-2, 2), (-2, 2)]


def bowl(x, centre=1.0):
    return float(np.sum((x - centre) ** 2))


def minimize(fun=bowl, x0=(0, 0), bounds=BOX, options=None, **more):
    return sd.minimize(fun, x0, bounds=bounds, options={"maxfev": 25, "seed": 0, **(options or {})}, **more)


@pytest.mark.parametrize("bounds", [BOX, np.array(BOX), Bounds(-2, 2), Bounds([-2, -2], [2, 2])])
def test_it_begins_at_x0_and_prints_nothing(bounds, capfd):
    seen = []
    result = minimize(lambda x, centre: seen.append(x) or bowl(x, centre), [0.3, -1], bounds, args=(0.5,))
    assert isinstance(result, optimize.OptimizeResult)
    assert (list(seen[0]), result.nfev, result.success, result.status) == ([0.3, -1], len(seen), True, 0)
    assert (result.x, result.fun) == (pytest.approx([0.5, 0.5], abs=1e-3), bowl(result.x, 0.5))
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize(
    ("constraints", "best"),
    [
        (LinearConstraint([1, 1], ub=1), [0.5, 0.5]),
        (LinearConstraint(sparse.eye_array(2), [-1, 1.5], [0.25, 1.5]), [0.25, 1.5]),
        ([NonlinearConstraint(lambda x: x @ x, 0, 0.5)], [0.5, 0.5]),
        (NonlinearConstraint(lambda x: x, [-np.inf, 1.5], [0.25, np.inf]), [0.25, 1.5]),
        (NonlinearConstraint(lambda x: x, -np.inf, [0.25, 0.5]), [0.25, 0.5]),
        ({"type": "ineq", "fun": lambda x, most: most - x, "args": (0.5,)}, [0.5, 0.5]),
        (({"type": "eq", "fun": lambda x: x[0] + x[1]}, LinearConstraint([[1, 0]], lb=0.5)), [0.5, -0.5]),
    ],
)
def test_each_form_of_constraint(constraints, best):
    result = minimize(constraints=constraints)
    assert (result.x, result.maxcv, result.warnings) == (pytest.approx(best, abs=5e-3), 0, [])


def test_a_design_that_breaks_a_linear_constraint_is_never_evaluated():
    seen = []
    minimize(lambda x: seen.append(x.sum()) or bowl(x), [2, 2], constraints=LinearConstraint([1, 1], ub=1))
    assert max(seen) <= 1 + 1e-12


def test_a_simulation_that_is_shared_runs_once_for_each_design():
    runs, calls = [], []

    def simulated(x):
        if not runs or not np.array_equal(runs[-1], x):
            runs.append(x)
        return x

    def stress(x):
        calls.append(x)
        return simulated(x)[0]

    limits = [NonlinearConstraint(stress, -1, 0.5), NonlinearConstraint(stress, -np.inf, 0.7)]
    assert minimize(lambda x: bowl(simulated(x)), constraints=limits).nfev == len(runs) == len(calls)


def test_as_scipys_method_with_integers_and_a_gradient():
    options = {"maxfev": 25, "seed": 0, "integrality": [True, False]}
    result = optimize.minimize(
        lambda x: (bowl(x, 0.7), 2 * x), [0, 0], method=sd.minimize, jac=True, bounds=BOX, tol=1e-6, options=options
    )
    assert result.x == pytest.approx([1, 0.7], abs=1e-2)


def test_either_kind_of_callback_and_its_stop():
    designs, values = [], []

    def watch(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 5:
            raise StopIteration

    assert minimize(callback=designs.append).nfev == len(designs)
    result = minimize(callback=watch)
    assert (result.nfev, result.status, result.success, values) == (5, 99, False, sorted(values, reverse=True))


def test_what_is_not_feasible_or_fails_is_no_success(capfd):
    blocked = minimize(constraints={"type": "ineq", "fun": lambda x: x[0] - 3})
    assert (blocked.success, blocked.maxcv) == (False, pytest.approx(1, abs=0.01))
    broken = minimize(lambda x: x[5])
    assert (broken.success, "IndexError" in broken.message, tuple(capfd.readouterr())) == (False, True, ("", ""))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bounds": None}, "bounds: they are needed. The search models"),
        ({"bounds": [(0, 1), (0, None)]}, r"x\[1\] lacks one. The search models"),
        ({"bounds": Bounds(0)}, r"x\[0\] lacks one"),
        ({"bounds": [(0, 1)] * 3}, "each of the 2 values"),
        ({"x0": [[0, 0]]}, "x0: expected a flat list"),
        ({"constraints": [bowl]}, r"constraints\[0\]: expected a LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1, 1], ub=1)}, "3 columns"),
        ({"options": {"worker": 2}}, "Did you mean 'workers'"),
    ],
)
def test_a_mistake_is_named(given, message):
    with pytest.raises(sd.InputError, match=message):
        minimize(**given)


def test_its_run_can_be_kept_and_continued():
    minimize(options={"maxfev": 6, "run_dir": "run"})
    assert minimize(options={"maxfev": 9, "run_dir": "run"}).run.counts.ok == 9
    with pytest.raises(sd.InputError, match="differ"):
        minimize(options={"run_dir": "run"}, args=(0.5,))


def test_the_options_of_scipys_own_methods_are_ignored_with_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match="ftol, method"):
        found = sd.minimize(sum, [0.5], bounds=[(0, 1)], method="SLSQP", options={"ftol": 1e-9, "maxfun": 4})
    assert found.nfev == 4


def test_fun_never_sees_a_design_that_breaks_a_constraint_that_is_kept_feasible():
    seen = []

    def fun(x):
        seen.append(x)
        return -x.sum()

    limits = optimize.NonlinearConstraint(lambda x: [x @ x, x[0]], -np.inf, [1, 0.6], keep_feasible=[True, False])
    found = sd.minimize(fun, [0.1, 0.1], bounds=[(0, 2)] * 2, constraints=limits, options={"maxfev": 20, "seed": 0})
    assert max(x @ x for x in seen) <= 1
    assert found.x == pytest.approx([0.6, 0.8], abs=0.01)
