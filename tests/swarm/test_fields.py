"""Whole fields: each element keeps its identity, however the field is stated, ordered or repeated."""

import numpy as np
import pytest
from support import inline

import swarmdist as sd

RNG = np.random.default_rng(0)
PART, LOADS = np.arange(3000) % 6, RNG.uniform(0.2, 1, 3000) * np.tile([300, 500, 900, 1200, 1500, 2400], 500)
BEST = sum(LOADS[part == PART].max() for part in range(6)) / 200
HOT = LOADS.argmax()


def stress(t):
    return LOADS / t[PART]


def sizing(report=lambda s: {"s": s}, rule="max(s) <= 200", **stated):
    variables = {"t": sd.Real(1, 30, size=6, start=20)}
    stated = {"minimize": "sum(t)", "constraints": [rule]} | stated
    return sd.Problem(variables=variables, simulator=lambda x: report(stress(x["t"])), **stated)


def spent(problem, **options):
    result = inline(problem, 60, target=1.01 * BEST, **options)
    assert (result.stop, result.warnings) == ("target", [])
    return result.counts.started


@pytest.fixture(scope="module")
def on_maxima():
    return spent(sizing(lambda s: {"s": s.reshape(-1, 6).max(axis=0)}))


@pytest.mark.parametrize(
    "problem",
    [
        sizing(),
        sizing(rule="s <= 200"),
        sizing(rule="200 / max(s) >= 1"),
        sizing(lambda s: {"s": s**2}, "sqrt(max(s)) <= 200"),
        sizing(lambda s: {"s": s * (-1) ** np.arange(3000)}, "max(abs(s)) <= 200"),
        sizing(lambda s: {"s": s * (1 + PART)}, "s <= limit", data={"limit": 200.0 * (1 + PART)}),
        sizing(lambda s: {"a": 0.6 * s, "b": 0.8 * s}, "max(vm) <= 200", define={"vm": "sqrt(a^2 + b^2)"}),
        sizing(lambda s: {"s": s.reshape(50, 60)}),
        sizing(lambda s: {"s": np.r_[s, s[HOT] * np.linspace(0.99, 1, 20_000)]}),
    ],
    ids=["max", "each", "safety factor", "root", "abs", "own limits", "computed", "matrix", "one hot spot"],
)
def test_a_field_costs_about_what_its_maxima_do(problem, on_maxima):
    assert spent(problem) <= on_maxima + 3


def test_the_order_of_the_elements_changes_nothing():
    order = RNG.permutation(3000)
    one = inline(sizing(lambda s: {"s": s[order]}), 10).simulations
    other = inline(sizing(), 10).simulations
    assert [s.x["t"] for s in one] == [pytest.approx(s.x["t"], rel=1e-4) for s in other]


@pytest.mark.parametrize(
    "remesh",
    [
        lambda s, rng: rng.permutation(s),
        lambda s, rng: np.r_[s, np.ones(rng.integers(50))],
        lambda s, rng: np.roll(s[np.argsort(PART, kind="stable")], rng.integers(40)),
    ],
    ids=["renumbered", "of other lengths", "shifted"],
)
def test_a_field_that_is_meshed_anew_is_modelled_by_its_maximum(remesh):
    rng = np.random.default_rng(0)
    problem = sizing(lambda s: {"s": remesh(s, rng)})
    problem = sd.Problem(**dict(problem) | {"variables": {"t": sd.Real(1, 30, size=6)}})
    optimizer = sd.Optimizer(problem, 99, seed=0)
    for t in 10 * (1 + 0.02 * rng.standard_normal((10, 6))):
        optimizer.tell({"t": t}, problem.simulator({"t": t}))
    state = optimizer._screen.search.algorithm._state
    assert len(state.fit(state.archive.best, 0.1).sources) == 1


def test_a_renumbered_field_gives_the_very_run_of_its_plain_maximum():
    rng = np.random.default_rng(0)
    reports = (lambda s: {"s": rng.permutation(s)}, lambda s: {"s": s.max()})
    one, other = ([s.x for s in inline(sizing(report), 15).simulations] for report in reports)
    assert one == other


@pytest.mark.parametrize(("objective", "least"), [("max(abs(g))", 0.125), ("max(g) - min(g)", 0.25)])
def test_a_ripple_is_levelled(objective, least):
    """The best cubic for w^4 leaves an eighth of Chebyshev's polynomial."""
    w = RNG.permutation(np.linspace(-1, 1, 5001))
    variables = {"a": sd.Real(-1.5, 1.5, size=4)}
    problem = sd.Problem(
        variables=variables, simulator=lambda x: {"g": w**4 - np.polyval(x["a"], w)}, minimize=objective
    )
    assert inline(problem, 40, target=1.01 * least).stop == "target"


def test_a_front_and_many_workers_take_a_field():
    assert spent(sizing(), backend="virtual", workers=8) <= 48
    front = inline(sizing(minimize=["sum(t)", "max(s)"]), 30).front
    assert np.median([np.prod(list(member.objectives.values())) for member in front]) < 1.1 * 200 * BEST


@pytest.mark.quality
def test_under_noise_a_field_keeps_its_limit():
    def simulate(x):
        return {"s": stress(x["t"]) * (1 + 0.01 * np.random.default_rng(sd.current().seed).normal())}

    best = inline(sd.Problem(**dict(sizing()) | {"simulator": sd.Function(simulate, noisy=True)}), 50).best
    assert stress(np.array(best.x["t"])).max() <= 200
    assert best.objective < 1.1 * BEST


@pytest.mark.parametrize(
    ("report", "rule", "element"),
    [
        (lambda s: {"s": s}, "s <= 200", f"s[{HOT}]"),
        (lambda s: {"s": -s}, "max(abs(s)) <= 200", f"s[{HOT}]"),
        (lambda s: {"s": -s}, "min(s) >= -200", f"s[{HOT}]"),
        (lambda s: {"s": s, "u": s[:9] / 99}, "200 / max(u, s) >= 1", f"s[{HOT}]"),
        (lambda s: {"s": s.reshape(50, 60)}, "max(s) <= 200", f"s[{HOT // 60}, {HOT % 60}]"),
        (lambda s: {"s": s}, "max(s[2:]) <= 200", f"s[2:][{HOT - 2}]"),
        (lambda s: {"s": s}, "worst <= 200", f"vm[{HOT}]"),
        (lambda s: {"s": s}, "mean(s) <= 200", None),
    ],
)
def test_the_element_that_governs_is_named(report, rule, element):
    result = inline(sizing(report, rule, define={"vm": "sqrt(s^2)", "worst": "max(vm)"}), 1)
    assert result.margins[0].element == result.to_dict()["margins"][0].get("element") == element


def test_a_price_rests_on_every_hot_spot():
    explanation = inline(sizing(lambda s: {"s": np.r_[s, np.full(9000, s[HOT])]}), 25).explain()
    assert explanation.prices[0]["price"] == pytest.approx(-BEST / 200, rel=0.03)
    assert explanation.governing[0]["element"] in str(explanation)
