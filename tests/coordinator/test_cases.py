"""A design holds in every case: what is simulated, what is trusted, and what is kept."""

import csv
import itertools
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import adds_up, cli_json, inline, invoke, write

import swarmdist as sd
from swarmdist.report.export import write_export
from swarmdist.report.page import write_report

VARIABLES = {"a": sd.Real(1, 20, start=18), "b": sd.Real(1, 20, start=18)}
LOADS = {f"c{n}": {"p": 300 + 30 * n, "q": 500 - 25 * abs(n - 3)} for n in range(12)}
BEST = (630 + 500) / 100  # a is set by c11, and b by c3


def stresses(x):
    return {"s": x["p"] / x["a"], "u": x["q"] / x["b"], "cost": (x["a"] + x["b"]) * (1 + x["p"] / 1e4)}


def sizing(simulator=stresses, cases=LOADS, **stated):
    stated = {"minimize": "a + b", "constraints": ["s <= 100", "u <= 100"]} | stated
    return sd.Problem(variables=VARIABLES, simulator=simulator, cases=cases, **stated)


def by_design(result):
    found = {}
    for simulation in result.simulations:
        found.setdefault(str(simulation.x), []).append(simulation)
    return found


def is_checked(result, member):
    simulations = by_design(result)[str(member.x)]
    return {s.case for s in simulations if s.status == "ok"} >= set(result.problem["cases"])


SEARCHED = 70  # simulations


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """A run that has found the optimum. Its folder must not be changed."""
    return inline(sizing(), SEARCHED, run_dir=tmp_path_factory.mktemp("cases") / "run")


def test_a_function_gets_each_cases_constants_by_name():
    problem = sd.Problem(
        variables={"t": sd.Real(1, 10)},
        cases={"taxi": {"load": 200}, "gust": {"load": 600}, "landing": {"load": 450}},
        simulator=lambda t, load: {"stress": load / t},
        minimize="t",
        constraints=["stress <= 100"],
    )
    result = inline(problem, 30)
    assert (result.best.objective, result.margins[0].case) == (pytest.approx(6, rel=0.01), "gust")


def test_few_cases_are_simulated_and_the_best_has_passed_them_all():
    lazy, whole = (inline(sizing(), 600, target=1.01 * BEST, all_cases=each) for each in (False, True))
    assert (lazy.stop, whole.stop, lazy.warnings) == ("target", "target", [])
    assert lazy.counts.started < whole.counts.started / 1.5
    assert {len(each) for each in by_design(whole).values()} == {12}
    assert is_checked(lazy, lazy.best)
    assert [margin.case for margin in lazy.margins] == ["c11", "c3"]
    assert lazy.best.cases["c3"] == stresses(lazy.best.x | LOADS["c3"])
    assert lazy.best.outputs["u"] == [each["q"] / lazy.best.x["b"] for each in LOADS.values()]
    assert lazy.crossing(1.01 * BEST).finished == lazy.counts.started == lazy.best.id
    assert "in c11" in str(lazy)


def test_no_case_is_started_for_a_design_that_is_lost(searched):
    assert any(s.violation for s in searched.simulations)
    for simulations in by_design(searched).values():
        assert all(max(s.outputs["s"], s.outputs["u"]) <= 100 + 1e-9 for s in simulations[:-1])


@pytest.mark.parametrize("budget", [30, 36, 45, 70])
@pytest.mark.parametrize("workers", [1, 5])
def test_the_budget_keeps_room_for_a_check(budget, workers):
    result = inline(sizing(), budget, backend="virtual", workers=workers, durations="lognormal:1,0.5")
    assert result.best.objective < 36
    assert (is_checked(result, result.best), result.counts.started, adds_up(result.counts)) == (True, budget, True)


def test_a_budget_below_the_cases_gives_no_best():
    result = inline(sizing(), 11)
    assert (result.best, any(s.feasible for s in result.simulations)) == (None, False)
    assert "cannot take one design through 12 cases" in result.warnings[0]


def test_a_case_that_governs_only_near_the_optimum_is_found():
    def simulate(x):
        return stresses(x) | ({"s": 100 + 40 * (8 - x["a"]) - 3 * (8 - x["a"]) ** 2} if x["p"] == 300 else {})

    assert inline(sizing(simulate), 200, target=13.05).best.x["a"] == pytest.approx(8, rel=0.01)


def test_a_case_that_fails_is_retried_by_itself_and_never_passes():
    def simulate(x):
        if (sd.current().case == "c5" and x["a"] < 9) or sd.current().id == 3:
            raise RuntimeError("no convergence")
        return stresses(x)

    result = inline(sizing(sd.Function(simulate, retries=1)), 200, target=14.9)
    assert [s.case for s in result.simulations[:4]] == ["c0", "c1", "c2", "c2"]
    assert 9 <= result.best.x["a"] < 10


@pytest.mark.parametrize("algorithm", ["guided", "sf", "sobol"])
def test_a_run_that_is_cut_off_repeats_no_case(algorithm):
    for budget in (7, 20, 31, 60):
        result = inline(sizing(), budget, algorithm=algorithm, run_dir="run")
    assert max(Counter((str(s.x), s.case) for s in result.simulations).values()) == 1
    assert is_checked(result, result.best)
    assert sd.load("run").to_dict() == result.to_dict()


def test_a_verdict_that_a_kill_has_torn_off_is_given_again():
    inline(sizing(), 12, run_dir="run")
    lines = Path("run/journal.jsonl").read_text().splitlines(keepends=True)
    Path("run/journal.jsonl").write_text("".join(itertools.takewhile(lambda line: '"judged"' not in line, lines)))
    assert sd.load("run").best is None
    assert inline(sizing(), 13, run_dir="run").best.id == 12


@pytest.mark.parametrize("way", ["run_dir", "warm_start"])
def test_a_case_that_is_added_costs_only_itself(way, searched):
    shutil.copytree(searched.run_dir, "run")
    spent = SEARCHED if way == "run_dir" else 0
    mild, harsh = (LOADS | {"new": {"p": p, "q": 100}} for p in (200, 700))
    result = inline(sizing(cases=mild), spent + 1, **{way: "run"})
    assert (result.simulations[-1].case, result.best.x) == ("new", searched.best.x)
    result = inline(sizing(cases=LOADS | {"harsh": harsh["new"]}), spent + 70, target=12.1, **{way: "run"})
    assert (result.best.x["a"], result.margins[0].case) == (pytest.approx(7, rel=0.02), "harsh")


def test_a_case_may_be_removed_but_not_changed(searched):
    shutil.copytree(searched.run_dir, "run")
    with pytest.raises(sd.InputError, match=r"cases\.c3\.q was 500 and is now 1.*another name"):
        inline(sizing(cases=LOADS | {"c3": {"p": 390, "q": 1}}), SEARCHED + 1, run_dir="run", accept_changes=True)
    fewer = inline(sizing(cases=dict(list(LOADS.items())[:-1])), SEARCHED, run_dir="run")
    assert list(fewer.best.cases) == list(LOADS)[:-1]


@pytest.mark.parametrize("name", ["all.csv", "all.json"])
@pytest.mark.parametrize("option", ["warm_start", "results"])
def test_an_export_names_each_case_and_is_read_back(name, option, searched):
    write_export(searched.run_dir, Path(name))
    again = inline(sizing(), 1, **{option: name})
    assert (again.counts.reused, again.warnings) == (SEARCHED, [])
    assert again.best.objective <= searched.best.objective
    assert name.endswith("json") or next(csv.DictReader(Path(name).read_text().splitlines()))["run.case"] == "c0"


def test_results_of_a_changed_case_are_not_reused():
    inline(sizing(), 12, run_dir="run")
    changed = sizing(cases=LOADS | {"c3": {"p": 390, "q": 1}})
    assert inline(changed, 1, warm_start="run").counts.reused == 11


def judged(rule, outputs, cases=None, **stated):
    """The margin of a rule, at a design whose outputs are given for each case."""
    cases = cases or {name: {"w": n + 1} for n, name in enumerate(outputs)}
    simulator = lambda x: outputs[sd.current().case] | {"echo": x["w"]}  # noqa: E731
    problem = sd.Problem(
        variables={"a": sd.Real(0, 1)},
        simulator=simulator,
        cases=cases,
        constraints=[rule],
        **{"minimize": "a"} | stated,
    )
    result = inline(problem, len(cases), warm_start={"a": 0.5})
    return result, (result.margins or result.nearest_miss.margins)[0]


OUTPUTS = {"cold": {"g": 5, "v": [1, 2, 6]}, "hot": {"g": 2, "v": [3, 4]}, "mild": {"g": 8, "v": [0, 1, 2]}}


@pytest.mark.parametrize(
    ("rule", "margin", "case"),
    [
        ("g >= 1", 1, "hot"),
        ("min(g) >= 1", 1, "hot"),
        ("2 * max(g) - 1 <= 20", 5, "mild"),
        ('g["cold"] >= 1', 4, "cold"),
        ("g <= 3 * w", -2, "cold"),
        ("mean(g) <= 9", 4, None),
        ("sum(w * g) <= 40", 7, None),
        ("max(g) - min(g) <= 9", 3, None),
        ('g >= g["cold"] - 4', 1, "hot"),
        ("abs(g - mean(g)) <= 4", 1, "hot"),
        ("trapezoid(g, w) <= 10", 1.5, None),
        ("v <= 9", 3, "cold"),
        ("mean(v) <= 9", 5.5, "hot"),
        ("max(v) - min(v) <= 9", 4, "cold"),
        ("mean(max(v)) <= 9", 5, None),
        ('v["hot"][1] <= 9', 5, "hot"),
        ('where(case == "mild", 0, g) <= 9', 4, "cold"),
        ("spread <= 9", 3, None),
        ("a <= w", 0.5, "cold"),
    ],
)
def test_what_a_constraint_means(rule, margin, case):
    found = judged(rule, OUTPUTS, define={"spread": "max(g) - min(g)"})[1]
    assert (found.margin, found.case) == (pytest.approx(margin), case)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("max(g)", 8),
        ("sum(v)", 19),
        ("mean(v)", 19 / 8),
        ("sum(w * max(v))", 20),
        ('a + g["hot"]', 2.5),
        ("max(v, g)", 8),
    ],
)
def test_what_an_objective_means(objective, value):
    assert judged("g >= 0", OUTPUTS, minimize=objective)[0].best.objective == pytest.approx(value)


@pytest.mark.parametrize(
    ("stated", "told"),
    [
        ({"cases": {"x": {"p": 1, "q": 2}, "y": {"p": 2}}}, r"cases\.y: it has no 'q', which the case 'x' has"),
        ({"cases": {"x": {"p": 1, "a": 2}}}, "'a' is also a variable"),
        ({"define": {"p": 1}}, "'p' is also a definition"),
        ({"cases": {"x": {"p": 1, "q": 2}, "y": {"q": 2, "p": 1}}}, "same as the case 'x'"),
        ({"cases": {"p": [1, 1], "q": [2]}}, "twice"),
        ({"cases": {"x": {"p": 1, "q": 2}, "y": {"p": "1", "q": 2}}}, "text, and in other cases a number"),
        ({"cases": {"p": list(range(10**4)), "q": list(range(10**4))}}, "100,000,000 cases, and the limit is 2,000"),
        ({"cases": {}}, "no case"),
        ({"minimize": "cost"}, r'"cost" has a value for each case. Say how they combine, as in max\(cost\)'),
        ({"minimize": "a * p"}, "Say how they combine"),
        ({"minimize": None}, "no objective"),
        ({"constraints": ['s["c33"] <= 1']}, "no case 'c33'. Did you mean 'c3'"),
    ],
)
def test_a_mistake_is_named(stated, told):
    with pytest.raises(sd.InputError, match=told):
        inline(sizing(**stated), 1)


def test_a_constant_that_a_function_does_not_name_draws_a_warning():
    unused = inline(sizing(cases={"p": [1, 2], "q": [1], "temp": [27]}), 2)
    assert ["'temp'" in text for text in unused.warnings] == [True]


@pytest.mark.parametrize(
    "table",
    [
        "case,p,q,deck\nlight,300,2.5,tt.lib\nworst,600,3,ss.lib\n",
        "\ufeffCase;p [N];q;deck\r\nlight;300;2,5;tt.lib\r\n\r\nworst;600;3;ss.lib\r\n",
        "# Loads of March\np\tq\tdeck\tcase\n300\t2.5\ttt.lib\tlight\n600\t3\tss.lib\tworst\n",
    ],
)
def test_a_table_of_cases(table):
    expected = {"light": {"p": 300, "q": 2.5, "deck": "tt.lib"}, "worst": {"p": 600, "q": 3.0, "deck": "ss.lib"}}
    cases = inline(sizing(cases=write("loads.csv", table)), 1).problem["cases"]
    assert (cases, type(cases["light"]["p"])) == (expected, int)


def test_a_row_of_totals_is_refused():
    with pytest.raises(sd.InputError, match="'Total', may only sum up"):
        inline(sizing(cases=write("loads.csv", "case,p,q\na,1,2\nb,3,4\nTotal,4,6\n")), 3)


@pytest.mark.parametrize(
    ("table", "told"),
    [("p,q\n1,2\n3,\n", "the cell is empty"), ("p;q\n1;2.000,5\n3;6.000\n", "'6.000' could be thousands")],
)
def test_a_bad_cell_of_a_table_is_named(table, told):
    with pytest.raises(sd.InputError, match=f"loads.csv: line 3: q: {told}"):
        sizing(cases=write("loads.csv", table))


def test_one_set_of_parameters_is_fitted_to_several_experiments():
    def curve(k, c, t, heat):
        return heat * np.exp(-k * t) + c

    for name, heat, count in (("slow", 1, 9), ("fast", 3, 14)):
        t = np.linspace(0, 4, count)
        rows = np.column_stack([t, curve(0.7, 0.3, t, heat) + np.random.default_rng(heat).normal(0, 0.01, count)])
        np.savetxt(f"{name}.csv", rows, delimiter=",", header="t,y", comments="")
    problem = sd.Problem(
        variables={"k": sd.Real(0.1, 3), "c": sd.Real(0, 1)},
        simulator=lambda k, c, t, heat: {"y": curve(k, c, t, heat)},
        cases={"slow": {"heat": 1}, "fast": {"heat": 3}},
        data={"t": {"file": "{{ case }}.csv"}, "measured": {"file": "{{ case }}.csv", "csv": "y"}},
        minimize="sum((y - measured)^2)",
    )
    result = inline(problem, 40, run_dir="run")
    explanation = result.explain()
    assert result.best.x == pytest.approx({"k": 0.7, "c": 0.3}, abs=0.02)
    assert [(len(each.measured), each.x_name) for each in explanation.curves] == [(9, "t"), (14, "t")]
    assert all(0 < each["error"] < 0.02 for each in explanation.parameters)
    assert "and measured: y in fast" in write_report(Path("run"), None).read_text()


def test_the_report_and_explain_name_the_cases_and_only_the_best_keeps_its_folders():
    result = inline(sizing(sd.Function(stresses, folder=True)), SEARCHED, run_dir="run")
    explanation = sd.load("run").explain()
    assert [each["case"] for each in explanation.governing] == ["c11", "c3"]
    assert [each["price"] for each in explanation.prices] == pytest.approx([-0.063, -0.05], rel=0.05)
    assert "Each constraint in each case" in write_report(Path("run"), None).read_text()
    assert [s for s in result.simulations if result.folder(s)] == by_design(result)[str(result.best.x)]


def test_several_objectives():
    result = inline(sizing(minimize=["max(cost)", "max(s)"]), 200)
    assert len(result.front) > 5
    assert all(is_checked(result, member) for member in result.front)


def test_noise():
    def simulate(x):
        scatter = np.random.default_rng(sd.current().seed).normal(1, 0.01)
        return {name: value * scatter for name, value in stresses(x).items()}

    result = inline(
        sizing(sd.Function(simulate, noisy=True), cases={n: LOADS[n] for n in ("c3", "c11")}), 90, run_dir="run"
    )
    assert BEST <= result.best.objective < 1.06 * BEST
    assert sd.load("run").best.cases["c11"]["s"] == pytest.approx(630 / result.best.x["a"], rel=0.03)


def test_whole_fields():
    shape = np.random.default_rng(0).uniform(0.2, 1, 5000)

    def simulate(x):
        return {"s": np.r_[shape * x["p"] / x["a"], shape * x["q"] / x["b"]] / shape.max()}

    result = inline(sizing(simulate, constraints=["max(s) <= 100"]), 80, target=1.01 * BEST)
    assert (result.stop, result.margins[0].element[:2]) == ("target", "s[")
    assert len(str(result.to_dict())) < 20_000


def test_an_optimizer_asks_for_a_design_in_a_case():
    optimizer = sd.Optimizer(sizing(None), 80, seed=0)
    while (x := optimizer.ask()) is not None:
        optimizer.tell(x, stresses(x))
    assert optimizer.result.best.objective == pytest.approx(BEST, rel=0.01)
    with pytest.raises(sd.InputError, match="names no case"):
        optimizer.tell({"a": 2, "b": 2}, {"s": 1, "u": 1})


def test_a_bench_counts_simulations():
    (entry,) = sd.bench(sizing(), seeds=1, budget=200, thresholds=[1.01 * BEST], backend="inline").to_list()
    assert entry["median"] == inline(sizing(), 200, target=1.01 * BEST).counts.started


STUDY = """
    minimize = "t"
    constraints = ["stress <= 100"]
    cases = "loads.csv"
    variables.t = { low = 1, high = 10, start = 9 }
    [simulator]
    command = ["sh", "-c", "echo $0 > case.txt; echo stress = $1", "{{ case }}", "{{ load / t }}"]
    outputs.stress = {}
"""


@pytest.mark.slow
def test_a_study_with_a_command_on_ray():
    write("loads.csv", "case,load\ntaxi,200\ngust; $HOME,600\nlanding,450\n")
    study = write("study.toml", STUDY)
    result = cli_json("run", study, "--workers", 2, "--budget", 25, "--target", 6.05, "--run-dir", "run")
    assert (result["best"]["objective"], result["margins"][0]["case"]) == (pytest.approx(6, rel=0.01), "gust; $HOME")
    assert list(result["best"]["cases"]) == ["taxi", "gust; $HOME", "landing"]
    assert "load = 450" in invoke("check", study, "--at", "case=landing").stdout
    assert "margin 33.3 in gust" in invoke("check", study, "--all-cases").stdout


def test_a_check_is_of_the_very_design_though_another_lies_a_rounding_error_away():
    def simulate(x):
        return {"stress": x["load"] / x["t"] + (x["t"] < 2)}

    stated = {"minimize": "t", "constraints": "stress <= 2", "cases": {"load": [1, 2, 4]}}
    optimizer = sd.Optimizer(sd.Problem(variables={"t": sd.Real(1, 9)}, **stated), 3, seed=0)
    for t, loads in ((2 - 1e-15, (1, 2, 4)), (2.0, (4,))):
        for load in loads:
            optimizer.tell({"t": t}, simulate({"t": t, "load": load}), case=f"load={load}")
    while x := optimizer.ask():
        optimizer.tell(x, simulate(x))
    assert optimizer.result.best.x["t"] == 2.0


@pytest.mark.parametrize(
    ("wrap", "constraint"),
    [
        (float, "sum(damage) <= 1"),
        (lambda damage: [damage], "sum(damage) <= 1"),
        (lambda damage: [[damage]], "sum(damage) <= 1"),
        (lambda damage: [damage], "sum(damage[0]) <= 1"),
        (lambda damage: [damage], "size(damage) * mean(damage) <= 1"),
        (float, "sum(damage * weights) <= 1"),
        (float, "sum([damage]) <= 1"),
    ],
)
def test_an_array_of_one_value_is_that_number_over_the_cases(wrap, constraint):
    problem = sd.Problem(
        variables={"t": sd.Real(1, 10)},
        cases={"storm": {"load": 2}, "swell": {"load": 3}},
        define={"weights": [1.0]},
        simulator=lambda t, load: {"damage": wrap(load / t)},
        minimize="t",
        constraints=[constraint],
    )
    result = inline(problem, 6, algorithm="random", warm_start=[[4], [5.5], [7]])
    assert result.best.x == {"t": 5.5}
