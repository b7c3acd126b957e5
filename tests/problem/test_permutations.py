"""An order as a variable: in every algorithm, and wherever a design is written or read."""

from pathlib import Path

import numpy as np
import pytest
from support import inline, invoke, write

import swarmdist as sd
from swarmdist.report.export import write_export

MINUTES = np.array([7, 2, 9, 4, 1, 8, 3])


def waiting(x):
    """Least for the shortest job first."""
    return float(np.cumsum(MINUTES[x["order"]]).sum())


def jobs(**options):
    return sd.Problem(variables={"order": sd.Permutation(7)}, simulator=waiting, **options)


def orders_of(result):
    return [tuple(simulation.x["order"]) for simulation in result.simulations]


@pytest.mark.parametrize("algorithm", ["guided", "sf", "clpso", "psomv", "pso-es", "random", "sobol", "cma", "de"])
def test_every_simulation_is_another_order(algorithm):
    orders = orders_of(inline(jobs(), 30, algorithm=algorithm, confirm=False))
    assert len(set(orders)) == len(orders) == 30
    assert all(sorted(order) == list(range(7)) for order in orders)


def test_guided_finds_the_best_of_5040_orders():
    assert inline(jobs(), 80, target=90).best.x["order"] == np.argsort(MINUTES).tolist()


@pytest.mark.parametrize("algorithm", ["guided", "grid"])
def test_a_few_orders_are_all_tried(algorithm):
    problem = sd.Problem(variables={"order": sd.Permutation(3)}, simulator=waiting)
    result = inline(problem, 20, algorithm=algorithm, confirm=False)
    assert (len(set(orders_of(result))), result.counts.started) == (6, 6)


def test_a_cheap_constraint_on_an_order_is_kept():
    orders = orders_of(inline(jobs(constraints=["order[0] >= 5", "order[-1] <= 1"]), 25))
    assert len(orders) == 25
    assert all(order[0] >= 5 and order[-1] <= 1 for order in orders)


def test_an_order_beside_reals():
    variables = {"order": sd.Permutation(4), "speed": sd.Real(0, 2)}
    problem = sd.Problem(variables=variables, simulator=lambda x: waiting(x) + (x["speed"] - 1.5) ** 2)
    result = inline(problem, 70, run_dir="run")
    assert result.best.x == {"order": [1, 3, 0, 2], "speed": pytest.approx(1.5, abs=0.02)}
    assert [entry["variable"] for entry in result.explain().effects] == ["speed"]
    assert result.predict({"speed": 1.4}).objective == pytest.approx(43.01, abs=0.1)
    assert "order[3]" in result.report().read_text()


def test_an_export_of_orders_is_reused():
    first = inline(jobs(), 12, run_dir="run", confirm=False)
    write_export(Path("run"), Path("all.csv"))
    again = inline(jobs(), 0, warm_start="all.csv")
    assert (again.counts.reused, again.best.x) == (12, first.best.x)


STUDY = """
    [variables]
    plies = { permutation = ["glass", "carbon", "foam"], start = ["foam", "glass", "carbon"] }
    [simulator]
    command = ["echo", "value = 1 for {{ plies[0] }} and {{ plies[2] }}, round {{ plies[1] }}"]
    outputs = { value = {} }
    """


def test_names_reach_a_command_in_their_order():
    write("study.toml", STUDY)
    assert "for foam and carbon" in invoke("check", "study.toml").stdout
    assert "for carbon and foam" in invoke("check", "study.toml", "--at", "plies=carbon,glass,foam").stdout
    assert "is there twice" in invoke("check", "study.toml", "--at", "plies=foam,glass,foam").stderr


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"permutation": 1}, "at least 2"),
        ({"permutation": 2.5}, "at least 2"),
        ({"permutation": ["a", "a"]}, "twice|distinct|more than once"),
        ({"permutation": 3, "start": [0, 1, 1]}, "once"),
        ({"permutation": 3, "size": 2}, "takes no 'size'"),
    ],
)
def test_a_bad_order_is_refused(stated, cause):
    with pytest.raises(sd.InputError, match=cause):
        sd.Problem(variables={"order": stated}, simulator=waiting)
