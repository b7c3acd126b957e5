"""The ways in which Python programmers take arguments and return results."""

import collections
import dataclasses
import functools
from types import SimpleNamespace

import pandas
import pytest
from support import inline, plane, shell

import swarmdist as sd

Row = collections.namedtuple("Row", "f g")
Record = dataclasses.make_dataclass("Record", ["f", "g"])


def passing_on(function):
    return functools.wraps(function)(lambda *arguments, **keywords: function(*arguments, **keywords))


@pytest.mark.parametrize(
    "function",
    [
        lambda b, a: a - b,
        lambda a, b=0, scale=1: scale * (a - b),
        lambda **x: x["a"] - x["b"],
        lambda *, a, b, k: k * (a - b),
        lambda x: x["k"] * (x["a"] - x["b"]) * (len(x) - 1),
        lambda x, scale=1: scale * (x["a"] - x["b"]),
        passing_on(lambda a, b: a - b),
    ],
)
def test_arguments(function):
    assert inline(plane(function, define={"k": 1}), 1, warm_start=[1.5, 0.25]).best.objective == 1.25


def test_a_definition_that_a_function_gets_is_part_of_it():
    def simulate(a, b, k):
        return k * a

    inline(plane(simulate, define={"k": 1, "limit": 1}), 3, run_dir="run")
    assert inline(plane(simulate, define={"k": 1, "limit": 2}), 1, warm_start="run").counts.reused == 3
    assert inline(plane(simulate, define={"k": 2, "limit": 1}), 1, warm_start="run").counts.reused == 0


@pytest.mark.parametrize("kind", [Row, Record, SimpleNamespace, lambda **fields: pandas.Series(fields)])
def test_results_with_fields(kind):
    assert inline(plane(lambda x: kind(f=1.0, g=2.0), minimize="f"), 1).best.outputs == {"f": 1, "g": 2}
    nested = plane(
        lambda x: {"aero": {"wing": kind(f=1.0, g=2.0)}, "cost.total": 4}, minimize="aero.wing.g + cost.total"
    )
    assert inline(nested, 1).best.objective == 6


def test_a_named_tuple_has_only_its_fields():
    result = inline(plane(lambda x: Row(1.0, 2.0), minimize="value[1]"), 1)
    assert "no output 'value'" in result.simulations[0].cause
    assert inline(plane(lambda x: tuple(Row(1.0, 2.0)), minimize="value[1]"), 1).best.objective == 2


@pytest.mark.parametrize("rule", ["ok == true", "ok == True", "1 - ok == false"])
def test_truth_values(rule):
    result = inline(plane(lambda x: {"value": x["a"], "ok": x["a"] > 0}, constraints=[rule]), 10, algorithm="random")
    assert (result.counts.failed, result.best.outputs["ok"]) == (0, 1)


@pytest.mark.parametrize(
    ("function", "message"), [(lambda a, c: 0, "'c' is no variable"), (lambda *, a: 0, "no argument 'b'")]
)
def test_a_signature_that_cannot_work_is_refused_before_the_run(function, message):
    with pytest.raises(sd.InputError, match=message):
        inline(plane(function))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: {"mass": x[0]}, "is a dict of the variables: a, b"),
        (lambda x: {"mass": x["width"]}, "is a dict of the variables"),
        (lambda x: {"mass": x**2}, "is a dict of the variables"),
        (lambda x: {"mass": x.a}, "is a dict of the variables"),
        (lambda x: {"Mass": 1}, "Did you mean 'Mass'"),
        (lambda x: {"wing": {"mass": 1}}, "wing.mass"),
        (lambda x: (1, 2), "no output 'mass'"),
    ],
)
def test_a_mistake_that_every_design_would_meet_stops_at_the_first(function, message):
    result = inline(plane(function, minimize="mass"))
    assert (result.stop, result.counts.started) == ("failing", 1)
    assert message in result.simulations[0].cause


def test_get_and_in_see_a_definition():
    def simulate(x):
        return x.get("factor", 1) * ("shift" in x) * x["a"] + x.get("other", 0.5) + len(x)

    result = inline(plane(simulate, define={"factor": 3, "shift": 1}), 1)
    assert result.best.objective == pytest.approx(3 * result.best.x["a"] + 2.5)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_timeout_may_be_longer_than_the_systems_timers_reach(workers):
    for simulator in (sd.Function(lambda x: x["a"], timeout=1e10), shell("echo value = 1", timeout=1e10, grace=1e10)):
        assert inline(plane(simulator), 2, workers=workers).counts.ok == 2
