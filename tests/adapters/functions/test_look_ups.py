"""A function gets any definition that it asks its design for, and that definition is then part of the simulator."""

import copy
import pickle
from pathlib import Path

import pytest
import yaml
from support import inline, plane

from swarmdist.report.export import write_export

NAME = "lo" + "ad"  # no reading of the function's text finds it


def load_of(x):
    return x.get(NAME, 1.0)


@pytest.mark.parametrize(
    "simulate",
    [
        load_of,
        lambda x: x[NAME],
        lambda x: 1000 * (NAME in x),
        lambda x: x.pop(NAME, 1.0),
        lambda x: x.setdefault(NAME, 1.0),
        lambda x: load_of(x.copy()),
        lambda x: load_of(x | {"a": 0}),
        lambda x: load_of(copy.deepcopy(x)),
        lambda x: load_of(pickle.loads(pickle.dumps(x))),
        lambda x: float(("{" + NAME + "}").format_map(x)),
    ],
)
def test_a_definition_is_found_however_it_is_asked_for(simulate):
    problem = plane(simulate, define={"half": 500, "load": "2 * half + 0 * a"})
    assert inline(problem, 1, algorithm="random").best.objective == 1000


def test_the_design_still_lists_and_saves_as_its_variables():
    problem = plane(lambda x: len(yaml.safe_load(yaml.safe_dump(x))) + 10 * len(x), define={"load": 1})
    assert inline(problem, 1, algorithm="random").best.objective == 22


def test_a_design_without_definitions_is_pickled_as_a_plain_dict():
    problem = plane(lambda x: pickle.dumps(x).count(b"swarmdist") + len(pickle.loads(pickle.dumps(x))))
    assert inline(problem, 1, algorithm="random").best.objective == 2


def width_of(design):
    return design["width"]


@pytest.mark.parametrize("define", [{}, {"load": 1}])
@pytest.mark.parametrize(
    "simulate",
    [lambda x: width_of(x), lambda x: width_of(x.copy()), lambda x: x.pop("width"), lambda x: 2 * x, lambda x: x.a],
)
def test_an_error_that_the_design_raises_stops_the_run_and_names_the_variables(simulate, define):
    result = inline(plane(simulate, define=define), algorithm="random")
    assert (result.stop, result.counts.started) == ("failing", 1)
    assert result.simulations[0].cause.endswith("Its argument 'x' is a dict of the variables: a, b")


@pytest.mark.parametrize(
    "simulate", [lambda x: width_of({}), lambda x: x.pop("a") + x["a"], lambda x: x["a"].width, lambda x: x["a"] + ""]
)
def test_any_other_error_fails_only_its_design(simulate):
    result = inline(plane(simulate), 2, algorithm="random")
    assert result.counts.failed == 2
    assert "variables" not in result.simulations[0].cause


@pytest.mark.parametrize("source", ["run", "all.csv", "all.json", "second"])
@pytest.mark.parametrize(
    ("before", "after", "reused"),
    [
        ({"load": 5}, {"load": 5, "limit": 8}, 2),
        ({"load": 5}, {"load": 6}, 0),
        ({"load": "2 * half", "half": 2}, {"load": "2 * half", "half": 3}, 0),
        ({}, {"load": 5}, 0),
    ],
)
def test_results_are_reused_only_while_what_was_looked_up_is_the_same(source, before, after, reused):
    def problem(define):
        return plane(load_of, define={"limit": 9, **define}, constraints=["value <= limit"])

    inline(problem(before), 2, algorithm="random", run_dir="run")
    inline(problem(before), 0, algorithm="random", run_dir="second", warm_start="run")
    for name in ("all.csv", "all.json"):
        write_export(Path("run"), Path(name))
    assert inline(problem(after), 0, algorithm="random", warm_start=source).counts.reused == reused
