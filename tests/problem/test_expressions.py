import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmdist import InputError
from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import Labelled, bare, batch, labelled, plainest
from swarmdist.problem.expression import Expression
from swarmdist.problem.monotonic import FALLS, RISES, UNSURE, monotonic
from swarmdist.problem.pieces import smooth_pieces
from swarmdist.problem.syntax import parse, spell

SCOPE = {"x": 3.0, "n": 4, "lambda": 2.0, "σ": 5.0, "E": 7.0, "s": np.array([1.0, -6.0, 2.0]), "alloy": "steel"}
GAPPY = Labelled(np.array([2.0, np.nan, 5.0]), gaps=np.array([False, True, False]))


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
    assert smooth_pieces(Expression("max(abs(s)) / 2 - 1"), SCOPE, {}).tolist() == [-0.5, -4, 0, -1.5, 2, -2]


@pytest.mark.parametrize(
    ("text", "place", "other_sign", "anywhere", "clear_of_zero"),
    [
        ("-a", 0, 0, FALLS, FALLS),
        ("b - a", 1, 0, FALLS, FALLS),
        ("a - b", 0, 0, RISES, RISES),
        ("a * b", 0, -1, FALLS, FALLS),
        ("a * b / c", 0, -1, RISES, RISES),
        ("a * b", 0, 0, UNSURE, UNSURE),
        ("b / a", 1, 1, UNSURE, FALLS),
        ("a^b", 0, -1, UNSURE, FALLS),
        ("b^a", 1, 1, UNSURE, UNSURE),
        ("log2(a)", 0, 0, RISES, RISES),
        ("abs(a)", 0, 0, UNSURE, UNSURE),
    ],
)
def test_what_an_operation_does_as_one_part_rises(text, place, other_sign, anywhere, clear_of_zero):
    assert monotonic(parse(text), place, lambda _: other_sign) == anywhere
    assert monotonic(parse(text), place, lambda _: other_sign, clear_of_zero=True) == clear_of_zero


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
    assert extreme(smooth_pieces(expression, SCOPE, {}, upper)) == pytest.approx(extreme(expression(SCOPE)))


@given(st.text("xn s019.eE+-*/^()[],<=>'≤", max_size=25))
def test_any_text_is_computed_or_refused(text):
    try:
        expression = Expression(text)
        value = expression(dict.fromkeys(expression.names, 2.0))
    except (InputError, EvaluationError) as error:
        assert str(error)
    else:
        assert isinstance(value, int | float | complex | np.ndarray)


CURVES = ["x", "s", "2", "s[1]", "s[::-1]", "sum(diff(s)^2)", "trapezoid(s)", "interp(0.5, [0, 1, 2], s)", "norm(s, x)"]
CURVES += [
    "m",
    "m[1]",
    "m[:, 0][n]",
    "sum(m[n])",
    "gappy",
    "mean(gappy * s)",
    "trapezoid(m * gappy)[0]",
    "sum(s[s > 0])",
]
CURVES += ["abs(s + 1j * x)", "interp([0, 1, 1.5], [0, 1, 2], m)", "where(s > x, gappy, 1)", "s[[n, 2, 0]]"]


@given(st.recursive(st.sampled_from(CURVES), combine, max_leaves=6))
def test_a_batch_gives_what_each_of_its_designs_would_and_spelling_loses_nothing(text):
    expression, respelt = Expression(text), Expression(spell(Expression(text).tree))
    every = {"x": np.array([3.0, -1.0]), "n": np.array([1, 0]), "s": np.array([SCOPE["s"], [4.0, 0.5, -2.0]])}
    every["m"] = np.array([[SCOPE["s"], [5, 7, 8]], [[0, 1, 3], [2, 2, 9]]])
    together = expression({name: batch(value) for name, value in every.items()} | {"gappy": GAPPY})
    for row in range(2):
        alone = respelt({name: plainest(value[row]) for name, value in every.items()} | {"gappy": GAPPY})
        in_batch = bare(together)[row] if labelled(together).is_batch else bare(together)
        assert in_batch == pytest.approx(bare(alone), nan_ok=True)


MATRIX = np.arange(12.0).reshape(3, 4)


@pytest.mark.parametrize(
    "text",
    [
        *("m[1]", "m[1][2]", "m[1, 2]", "m[:, -1]", "m[1:, ::2]", "m[-1, 1:]", "m[[0, 2]]", "m[[0, 2], [1, 3]]"),
        *("m[:, [3, 0]]", "m[m > 6]", "m[m[:, 0] > 1]", "m - m[0]", "m * m[:, :1]", "m[1, 2:][0]", "abs(m + 2j)"),
    ],
)
def test_matrices_index_and_broadcast_as_in_numpy(text):
    value, wanted = Expression(text)({"m": MATRIX}), eval(text, {"m": MATRIX})
    assert (np.shape(value), np.ravel(value)) == (np.shape(wanted), pytest.approx(np.ravel(wanted)))


@pytest.mark.parametrize("form", [(12, 1), (1, 12), (3, 4)])
def test_a_flat_array_pairs_off_with_as_many_elements_and_makes_no_square(form):
    for flat in (MATRIX.ravel(), MATRIX.reshape(12, 1)):
        assert Expression("sum((m - flat + 1)^2)")({"m": MATRIX.reshape(form), "flat": flat}) == 12


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("m - turned", "differ in shape: 'm' has 3 by 4 values, and 'turned' has 4 by 3"),
        ("m[:, :1] - m[0]", "differ in shape"),
        ("m[0, 0, 0]", "3 indices for an array of 3 by 4"),
        ("m[0, 4]", "index 4"),
        ("m[m > 99]", "leaves none"),
        ("max(m + 1j)", "it is complex"),
        ("m[gappy]", "an index is a gap"),
    ],
)
def test_shapes_that_do_not_fit(text, cause):
    with pytest.raises(EvaluationError, match=cause):
        Expression(text)({"m": MATRIX, "turned": MATRIX.T, "gappy": GAPPY})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sum((s - gappy)^2)", 10),
        ("mean(gappy) + 10 * min(gappy) + 100 * max(-gappy) + prod(gappy)", -166.5),
        ("norm(gappy - s)", 10**0.5),
        ("trapezoid(gappy) + interp(1, [0, 1, 2], gappy)", 10.5),
        ("sum(interp(gappy, [0, 10], [0, 1]))", 0.7),
        ("sum(where(s < 0, 100, gappy))", 107),
        ("sum(s[gappy > 1])", 3),
    ],
)
def test_the_term_of_a_gap_is_left_out(text, value):
    assert Expression(text)(SCOPE | {"gappy": GAPPY}) == pytest.approx(value)


def test_undefined_arithmetic_is_no_gap():
    assert math.isnan(Expression("sum(sqrt(3 - gappy))")({"gappy": GAPPY}))


@pytest.mark.parametrize("opening", ["(", "abs(", "["])
def test_nesting_as_deep_as_the_limit(opening):
    assert np.ravel(Expression(opening * 50 + "x" + ("]" if opening == "[" else ")") * 50)(SCOPE)).tolist() == [3]


@pytest.mark.parametrize("values", [[3.0], [3.0, 5.0], [-1.0, 5.0], [5.0, -1.0], [3.0, 5.0, 0.0]])
def test_a_condition_keeps_the_elements_where_it_holds_whatever_their_number(values):
    assert Expression("sum(v[v > 0])")({"v": np.array(values)}) == sum(value for value in values if value > 0)


def test_std_and_corr_leave_gaps_out_and_take_batches():
    x, y = np.array([1.0, 2, 4, 9]), np.array([2.0, 1, 7, 3])
    gappy = Labelled(y, gaps=np.array([False, False, False, True]))
    assert Expression("std(x)")({"x": x}) == pytest.approx(np.std(x))
    assert Expression("std(y)")({"y": gappy}) == pytest.approx(np.std(y[:3]))
    assert Expression("corr(x, y)")({"x": x, "y": gappy}) == pytest.approx(np.corrcoef(x[:3], y[:3])[0, 1])
    both = Expression("corr(x, y) + std(x)")({"x": batch(np.array([x, -x])), "y": y})
    assert both.array == pytest.approx(np.corrcoef(x, y)[0, 1] * np.array([1, -1]) + np.std(x))
    with pytest.raises(EvaluationError, match="4 values"):
        Expression("corr(x, y)")({"x": x, "y": y[:3]})
