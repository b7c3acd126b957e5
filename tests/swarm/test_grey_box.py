"""`guided` models the outputs, and computes the user's expressions from them."""

import numpy as np
import pytest
from support import inline, plane

import swarmdist as sd
from swarmdist.problem.axes import batch
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.grey_box import Depth

TRUE = np.array([3.0, 0.9, 1.5, 0.08])
BOX = {"a": sd.Real(0.1, 10), "k": sd.Real(0.3, 5), "b": sd.Real(0.1, 10), "q": sd.Real(0.01, 0.3)}
TIMES = np.linspace(0, 30, 40)


def decay(p, t=TIMES):
    return p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t)


def fit(objective, outputs=lambda p, t: {"y": decay(p, t)}, count=40):
    """The problem, and its objective at the true parameters."""
    times = np.linspace(0, 30, count)
    data = {"times": times, "m": decay(TRUE, times) + np.random.default_rng(0).normal(0, 0.01, count)}
    problem = sd.Problem(
        variables=BOX, simulator=lambda x: outputs(np.fromiter(x.values(), float), times), minimize=objective, data=data
    )
    return problem, inline(problem, 1, warm_start=dict(zip(BOX, TRUE, strict=True))).best.objective


def common_noise(p, t):
    noise = np.random.default_rng(int(1e9 * p.sum())).normal(0, 0.3, len(t))
    return {"y": decay(p, t) + noise, "base": noise}


def varying_steps(p, t):
    t = 30 * np.linspace(0, 1, 300 + int(40 * p[1])) ** (1 + p[3])
    return {"t": t, "y": decay(p, t)}


@pytest.mark.parametrize(
    "case",
    [
        ("sum((y - m)^2)",),
        ("norm(y - m)",),
        ("mean(abs(y - m))",),
        ("sum((y - base - m)^2)", common_noise),
        ("sum((interp(times, t, y) - m)^2) + 1e-6 * max(y)", varying_steps),
        ("sum((y - m)^2)", lambda p, t: {"y": decay(p, t)}, 20_000),
    ],
    ids=lambda case: f"{case[0]}{case[2:]}",
)
def test_a_fit_takes_a_few_simulations_per_parameter(case):
    problem, misfit = fit(*case)
    assert inline(problem, 40, target=1.05 * misfit).stop == "target"


def test_so_does_a_minimax_fit_in_the_median():
    """Its optimum is a kink, so rounding alone moves any one seed by tens of simulations."""
    problem, misfit = fit("max(abs(y - m))")
    stops = [inline(problem, 40, target=1.05 * misfit, seed=seed).stop for seed in range(5)]
    assert stops.count("target") >= 3


def test_the_misfit_alone_is_far_harder_to_model():
    problem, misfit = fit("sum((y - m)^2)")
    assert inline(problem, 40, algorithm="guided:without=terms").best.objective > 2 * misfit


def test_the_cheap_part_of_an_objective_is_exact_for_every_kind_of_variable():
    problem = sd.Problem(
        variables={"x": sd.Real(0, 1), "n": sd.Integer(1, 9), "alloy": sd.Categorical(["a", "b", "c"])},
        simulator=lambda x: {"loss": 1 / x["n"] + 0.1 * x["x"]},
        define={"price": {"a": 0.3, "b": 0.1, "c": 0.5}, "fee": [0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0]},
        minimize="loss + price[alloy] + 0.04 * n + fee[n] + 5 * abs(x - 0.3) + where(n == 4, 1, 0)",
    )
    least = 1 / 6 + 0.03 + 0.1 + 0.24
    assert inline(problem, 25, target=least + 1e-3).best.x == {"x": pytest.approx(0.3, abs=1e-3), "n": 6, "alloy": "b"}


@pytest.mark.parametrize("rule", ["lift / drag >= 2", "lift / drag == 2", "2 <= lift / drag <= 2.001"])
def test_a_ratio_of_outputs_is_a_limit(rule):
    problem = plane(lambda x: {"lift": 3 + x["a"], "drag": 2.1 + x["b"]}, minimize="a^2 + b^2", constraints=[rule])
    least = 1.2**2 / 5
    assert inline(problem, 20, target=1.005 * least).best.objective == pytest.approx(least, rel=0.01)


def test_an_expression_may_be_undefined_where_the_models_stray():
    problem = plane(lambda x: {"u": (x["a"] - 1) ** 2 + 1e-3, "v": abs(x["b"]) + 1}, minimize="sqrt(u) + log(v)")
    assert inline(problem, 50).best.objective < 0.06


def test_every_cut_gives_the_expression_back():
    problem = plane(define={"r": "y - 2 * z", "w": [1, 2, 3]}, maximize="a - sum(w * r^2) / max(z, 1)")
    evaluator, x = Evaluator(problem), {"a": 0.5, "b": 0.0}
    outputs = {"y": np.array([1.0, 2.0, 4.0]), "z": 1.5}
    terms = evaluator.terms(x, outputs, evaluator.assess(x, outputs))
    cuts = evaluator.grey_box.cuts(0, terms.forms)
    assert list(cuts) == list(Depth)
    for cut in cuts.values():
        pieces = cut.pieces({term: terms.values[term][None] for term in cut.terms}, {"a": batch(np.array([0.5]))})
        assert pieces.max() == pytest.approx(9 / 1.5 - 0.5)


def test_a_users_algorithm_gets_the_pieces_and_no_terms():
    told = []

    class Recorder(sd.Algorithm):
        def ask(self):
            return sd.Proposal(np.array([0.75, 0.25]))

        def tell(self, proposal, evaluation):
            told.append(evaluation)

    class Settings(sd.Settings):
        def build(self, context):
            return Recorder()

    inline(plane(lambda x: {"y": [x["a"], x["b"]]}, minimize="max(2 * y)"), 1, algorithm=Settings(name="own"))
    assert told == [sd.Evaluation("ok", 2.0, [], 0.0, [], 0.0, [2.0, -2.0])]
    assert told[0].terms is None
