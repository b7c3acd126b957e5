import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmdist import InputError
from swarmdist.errors import EvaluationError
from swarmdist.problem.expression import Expression
from swarmdist.problem.syntax import spell

SCOPE = {"x": 3.0, "n": 4, "lambda": 2.0, "σ": 5.0, "E": 7.0, "s": np.array([1.0, -6.0, 2.0]), "alloy": "steel"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("lambda * σ + E", 17),
        ("2E3 + 1.e-1 + .5", 2000.6),
        ("max(abs(s))", 6),
        ("min(s, -7) + sum(s) + s[-1]", -8),
        ("norm([3, 4])", 5),
        ("sum(s[1:]) + 10 * sum(s[:-2]) + 100 * sum(s[::2]) + s[::-1][0] + sum(s[n - 3 : n])", 304),
        ("sum(abs(diff(s)))", 15),
        ("trapezoid(s) + 100 * trapezoid(s, [0, 1, 3])", -654.5),
        ("interp(x, [0, 2, 4], s) + sum(interp([4, 1], [4, 2, 0], s))", -3),
        ("where(alloy == 'steel', 1, 2) + where(x ≥ 4, 10, 20)", 21),
        ("+".join(["x"] * 5000), 15000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, value):
    assert Expression(text)(SCOPE) == pytest.approx(value)
    assert pickle.loads(pickle.dumps(Expression(text)))(SCOPE) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["1 / (x - 3)", "sqrt(-x)", "(-x)^0.5", "x^9^9^9", "exp(1000 * x)", "log(0 * x)", "interp(x, [0, 1, 2], s)"]
)
def test_undefined_arithmetic_is_nan(text):
    assert math.isnan(Expression(text)(SCOPE))


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("x = 1", "'=='"),
        ("x <= 0,5", "with a point"),
        ("2 x", "operator"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("sqrt(0,5)", "takes 1"),
        ("(x + 1", "Add the ')'"),
        ("math.sqrt(x)", "not math.sqrt"),
        ("__import__('os')", "unknown function"),
        ("'a' * 3", "not arithmetic"),
        ("", "the end"),
        ("1e999", "too large"),
        ("(" * 200 + "x" + ")" * 200, "nests"),
        ("-" * 200 + "x", "nests"),
        ("s" + "[0]" * 200, "nests"),
        ("x+" * 20_000 + "x", "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_say_what_to_do(text, hint):
    with pytest.raises(InputError) as refusal:
        Expression(text)
    assert hint in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("s[3]", "index 3"),
        ("s[0.5]", "index 0.5"),
        ("s[5:]", "leaves none of the 3"),
        ("s[0.5:]", "whole numbers"),
        ("sum((2 * s[1:] - s)^2)", "'2 * s[1:]' has 2 values, and 's' has 3"),
        ("interp(1, [0, 1], s)", "'[0, 1]' has 2 values, and 's' has 3"),
        ("trapezoid(s, x)", "'s' has 3 values, and 'x' has 1"),
        ("interp(1, [0, 2, 1], s)", "turns back after 2"),
        ("diff(x)", "two values"),
    ],
)
def test_values_that_do_not_fit(text, cause):
    with pytest.raises(EvaluationError) as refusal:
        Expression(text)(SCOPE)
    assert cause in str(refusal.value)


def test_a_maximum_is_split_into_its_elements():
    assert Expression("max(abs(s)) / 2 - 1").pieces(SCOPE, {}).tolist() == [-0.5, -4, 0, -1.5, 2, -2]


def combine(parts):
    pairs = st.tuples(parts, parts)
    forms = st.sampled_from(
        ["({} + {})", "({} - {})", "({} * {})", "{} - {}", "{} * -{}", "max({}, {})", "min({}, {})"]
    )
    return st.builds(lambda form, pair: form.format(*pair), forms, pairs) | parts.map("abs({})".format)


@given(st.recursive(st.sampled_from(["x", "n", "2", "0.5"]), combine, max_leaves=10))
def test_arithmetic_agrees_with_python(text):
    assert Expression(text)(SCOPE) == eval(text, dict(SCOPE))


@given(st.recursive(st.sampled_from(["x", "s", "2", "(-3)"]), combine, max_leaves=8), st.booleans())
def test_pieces_have_the_extreme_of_the_whole(text, upper):
    expression, extreme = Expression(text), np.max if upper else np.min
    assert extreme(expression.pieces(SCOPE, {}, upper)) == pytest.approx(extreme(expression(SCOPE)))


@given(st.text("xn s019.eE+-*/^()[],<=>'≤", max_size=25))
def test_any_text_is_computed_or_refused(text):
    try:
        expression = Expression(text)
        value = expression(dict.fromkeys(expression.names, 2.0))
    except (InputError, EvaluationError) as error:
        assert str(error)
    else:
        assert isinstance(value, int | float | np.ndarray)


CURVES = ["x", "s", "2", "s[1]", "s[::-1]", "sum(diff(s)^2)", "trapezoid(s)", "interp(0.5, [0, 1, 2], s)", "norm(s, x)"]


@given(st.recursive(st.sampled_from(CURVES), combine, max_leaves=6))
def test_a_batch_gives_what_each_of_its_designs_would_and_spelling_loses_nothing(text):
    expression, respelt = Expression(text), Expression(spell(Expression(text).tree))
    x, s = np.array([[3.0], [-1.0]]), np.array([SCOPE["s"], [4.0, 0.5, -2.0]])
    each = np.array([np.ravel(respelt({"x": x[row, 0].item(), "s": s[row]})) for row in range(2)])
    assert np.broadcast_to(expression({"x": x, "s": s}), each.shape) == pytest.approx(each)
