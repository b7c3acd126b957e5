"""Other statements of one problem give the same designs."""

from functools import cache

import numpy as np
import pytest
from support import inline, scattered, told

import swarmdist as sd

BOX = {"a": sd.Real(0.5, 3), "b": sd.Real(-1, 2), "c": sd.Real(1, 20)}


def simulate(x):
    a, b, c = (x[name] for name in BOX)
    return {"f": a * c**0.5 + np.cosh(b - 0.3) + 2 / a, "g": 6 / (a * c) + 0.1 * b**2 - 1, "h": a + b**2}


def designs(budget=30, workers=1, simulator=simulate, variables=BOX, **stated):
    problem = sd.Problem(
        variables=variables, simulator=simulator, **{"minimize": "f", "constraints": "g <= 0"} | stated
    )
    result = inline(problem, budget, backend="virtual", workers=workers, durations="lognormal:1,0.5")
    assert result.counts.ok == budget
    return [[simulation.x[name] for name in BOX] for simulation in result.simulations]


FORMS = {
    "plain": {},
    "six workers": {"workers": 6},
    "front": {"minimize": ["f", "h"], "budget": 16},
    "misfit": {"minimize": "(f - 2 * f / 3)^2", "budget": 20},
}


@cache
def as_first_stated(form):
    return designs(**FORMS[form])


@pytest.mark.parametrize(
    "fixed",
    [
        sd.Real(2, 2),
        sd.Integer(2, 2),
        sd.Stepped(2, 2, step=1),
        sd.Ordinal([0.5]),
        sd.Categorical(["steel"]),
        sd.Integer(2, 2, size=3),
    ],
    ids=repr,
)
def test_an_unused_fixed_variable_changes_no_design(fixed):
    assert designs(20, variables={"first": fixed, **BOX, "last": fixed}) == as_first_stated("plain")[:20]


@pytest.mark.parametrize("factors", [{"f": 1024}, {"g": 1024}, {"f": 2**-40, "g": 2**30, "h": 2**-20}], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_the_unit_of_an_output_changes_no_design(factors, form):
    """A power of two changes no digit, so any difference comes from a number in the search that has a unit."""

    def converted(x):
        return {name: value * factors.get(name, 1) for name, value in simulate(x).items()}

    assert designs(simulator=converted, **FORMS[form]) == as_first_stated(form)


def test_the_unit_of_an_output_and_its_limit_changes_no_design():
    def converted(x):
        return simulate(x) | {"h": 1024 * simulate(x)["h"]}

    assert designs(simulator=converted, constraints="h >= 2048") == designs(constraints="h >= 2")


def test_a_list_of_one_objective_is_that_objective():
    assert designs(15, minimize=["f"]) == as_first_stated("plain")[:15]


def next_design(order, **options):
    problem = sd.Problem(variables={n: BOX[n] for n in order}, simulator=simulate, minimize="f", constraints="g <= 0")
    places = dict(zip(BOX, scattered(9, 3).T, strict=True))
    search = told(problem, np.transpose([list(map(BOX[name].value, places[name])) for name in order]), **options)
    return dict(zip(order, search.ask().position, strict=True))


def test_the_order_of_the_variables_changes_no_step():
    assert next_design("cab") == pytest.approx(next_design("abc"), abs=1e-4)


def test_a_repeated_row_changes_no_step():
    twice = designs(8, simulator=lambda x: simulate(x) | {"g": [simulate(x)["g"]] * 2})
    assert np.array(twice) == pytest.approx(np.array(as_first_stated("plain")[:8]))


def test_noise_that_is_declared_but_absent_gives_the_same_answer():
    stated = {"variables": BOX, "minimize": "f", "constraints": "g <= 0"}
    exact = inline(sd.Problem(simulator=simulate, **stated), 70)
    declared = inline(sd.Problem(simulator=sd.Function(simulate, noisy=True), **stated), 70)
    assert declared.best.objective == pytest.approx(exact.best.objective, rel=1e-3)
