import math
from typing import ClassVar

import numpy as np
import pytest
from support import EVERY_KIND, PLANE, inline, plane

import swarmdist as sd
from swarmdist.problem import variables
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outcome


def test_the_box_maps_to_plain_values_and_back():
    codec = Evaluator(sd.Problem(variables=EVERY_KIND)).codec
    assert list(codec.design([0.0] * 7).values()) == [0.1, 1e-9, 1, 0.1, 0.2, "steel", False]
    assert list(codec.design([1.0] * 7).values()) == [2.0, 1e-3, 9, 0.7, 0.3, "brass", True]
    x = codec.design([0.5, 0.5, 0.5, 0.3, 0.5, 0.9, 0.9])
    assert (x["cap"], x["plate"]) == (pytest.approx(1e-6), 0.3)
    assert list(map(type, x.values())) == [float, float, int, float, float, str, bool]
    assert codec.design(codec.place(x)[1].tolist()) == pytest.approx(x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Real(2, 1), "Swap them"),
        (lambda: sd.Real(0, 1, log=True), "low above 0"),
        (lambda: sd.Real(0, math.inf), "finite"),
        (lambda: sd.Integer(0.5, 3), "integer"),
        (lambda: sd.Stepped(0, 1, step=2), "wider than the range"),
        (lambda: sd.Ordinal([1, 1]), "listed twice"),
        (lambda: sd.Categorical([]), "empty"),
        (lambda: sd.Problem(variables={"a b": sd.Binary()}), "a name is"),
        (lambda: sd.Problem(variables={f"x{i}": sd.Binary() for i in range(1001)}), "the limit is 1,000"),
        (lambda: plane(minimise="a"), "Did you mean 'minimize'"),
        (lambda: plane(minimize="a", maximize="a"), "Keep one"),
        (lambda: plane(constraints=["a + b"]), 'constraints[0]: "a + b" compares nothing'),
        (lambda: plane(constraints=["a <= 9^9^9^9"]), "not a finite number"),
        (lambda: plane(define={"p": "q", "q": "p"}), "circular"),
        (lambda: plane(define={"a": 1}), "also a variable"),
        (lambda: sd.Problem(variables=EVERY_KIND, minimize="2 * alloy"), "'alloy' is text"),
        (lambda: sd.Problem(variables=EVERY_KIND, minimize="where(alloy == 'stel', 1, 2)"), "never 'stel'"),
        (lambda: inline(plane(constraints=[lambda x: x["a"] < 1])), "Return numbers"),
        (lambda: inline(plane(constraints=[lambda x: x["mass"]])), "variables only"),
    ],
)
def test_bad_statements_are_refused(make, message):
    with pytest.raises(sd.InputError) as refusal:
        make()
    assert message in str(refusal.value)


def test_cheap_or_simulated_follows_from_the_names():
    constraints = ["area <= 1", "-1 <= a <= load", "peak <= 5", lambda x: [x["a"], -1]]
    evaluator = Evaluator(plane(minimize="area", define={"area": "a * b", "peak": "max(s)"}, constraints=constraints))
    x = {"a": 0.5, "b": 1.0}
    assert evaluator.check(x)[:3] == (0.5, [-0.5, -1.5, 0.5, -1], 0.5)
    assert evaluator.assess(x, {"load": 2.0, "s": np.array([4.0, 7.0])})[:3] == (0.5, [-1.5, -1, 2], 2)


@pytest.mark.parametrize(
    ("constraint", "met", "broken"),
    [
        ("a == 1", 1.00009, 1.00011),
        (sd.Constraint("a == 1", tolerance=0.1), 0.91, 0.89),
        (sd.Constraint(lambda x: x["a"] - 1, equality=True), 0.99991, 0.9998),
        ("a < 1", 0.999999, 1.0),
        ("a ≥ 1", 1.0, 0.999999),
        ("1 / a <= 1", 1.0, 0.0),
        (lambda x: math.sqrt(x["a"]) - 2, 1.0, -1.0),
    ],
)
def test_what_meets_a_constraint(constraint, met, broken):
    evaluator = Evaluator(plane(constraints=[constraint]))
    assert evaluator.check({"a": met, "b": 0.0}).violation == 0
    assert evaluator.check({"a": broken, "b": 0.0}).violation > 0


def test_tables_give_categories_their_numbers():
    define = {"density": {"steel": 7.8, "brass": 8.5}, "mass": "density[alloy] * ribs"}
    evaluator = Evaluator(sd.Problem(variables=EVERY_KIND, define=define, maximize="mass"))
    assert evaluator.check(evaluator.codec.design([1.0] * 7)).objective == -8.5 * 9


def test_a_long_chain_of_squares_hangs_nothing():
    define = {"p0": "ribs + 1", **{f"p{i + 1}": f"p{i} * p{i}" for i in range(200)}}
    evaluator = Evaluator(sd.Problem(variables=EVERY_KIND, define=define, constraints=["p200 <= 1"]))
    assert evaluator.check(evaluator.codec.design([0.5] * 7)).violation == math.inf


def test_a_new_kind_of_variable_needs_only_its_class(monkeypatch):
    monkeypatch.setattr(variables, "_KINDS", dict(variables._KINDS))

    class Powers(variables.Listed):
        implied_by: ClassVar = "base"
        base: int

        @property
        def options(self):
            return 1, self.base, self.base**2

    problem = sd.Problem(variables={"n": {"base": 3}}, simulator=lambda x: -x["n"])
    assert variables.as_variable(problem.variables["n"].describe()) == Powers(base=3)
    assert inline(problem, algorithm="grid").best.x == {"n": 9}


def judged(objective, rule, outputs, case=None):
    """The assessment and the margins of one result, without the places that govern."""
    stated = {"cases": {case: {"k": 2}}} if case else {"define": {"k": 2}}
    evaluator = Evaluator(plane(minimize=objective, constraints=[rule, "k * a <= 3"], **stated))
    x = {"a": 0.5, "b": 1.0}
    whole = evaluator.admit(x, Outcome("ok", outputs), case).whole
    margins = evaluator.margins(x, evaluator.check(x), evaluator.flat({case: outputs}))
    return whole, [(margin.constraint, margin.margin, margin.active, margin.simulated) for margin in margins]


CRITERIA = [
    ("max(f)", "g <= k"),
    ("sum((f - k)^2) + a", "max(abs(g)) <= 1"),
    ("mean(f) * b", "g == k * a"),
    ("sqrt(max(f))", "0 < min(g) / k < 5"),
]


@pytest.mark.parametrize(("objective", "rule"), CRITERIA)
@pytest.mark.parametrize("outputs", [{"f": 3.0, "g": 1.5}, {"f": np.array([3.0, 4.0]), "g": np.array([1.5, -2.0])}])
def test_one_case_equals_none(objective, rule, outputs):
    assert judged(objective, rule, outputs, "only") == judged(objective, rule, outputs)


@pytest.mark.parametrize(("objective", "rule"), CRITERIA)
@pytest.mark.parametrize("case", [None, "only"])
@pytest.mark.parametrize("shape", [(1,), (1, 1)])
def test_an_array_of_one_value_equals_that_number(objective, rule, case, shape):
    arrays = {"f": np.full(shape, 3.0), "g": np.full(shape, 1.5)}
    assert judged(objective, rule, arrays, case) == judged(objective, rule, {"f": 3.0, "g": 1.5}, case)


def test_a_constraint_is_judged_in_every_case_though_no_objective_names_its_output():
    evaluator = Evaluator(plane(minimize="a", constraints=["g <= k"], cases={"cold": {"k": 1}, "hot": {"k": 2}}))
    x = {"a": 0.5, "b": 1.0}
    cold = evaluator.admit(x, Outcome("ok", {"g": 0.5}), "cold")
    hot = evaluator.admit(x, Outcome("ok", {"g": 5.0}), "hot", {"cold": {"g": 0.5}})
    assert (cold.violation, cold.whole, hot.violation, hot.whole.rows) == (0, None, 3, [-0.5, 3])


def test_a_changed_copy_forgets_what_the_original_derived():
    problem = sd.Problem(variables=PLANE, minimize="a").model_copy(update={"minimize": "b"})
    assert Evaluator(problem).check({"a": 1.0, "b": 2.0}).objective == 2
