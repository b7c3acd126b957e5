from pathlib import Path

import pytest
from support import inline, write

import swarmdist as sd

STUDY = """\
minimize = "mass"  # Maße
constraints = [
    "width <= 2 * ribs",
    "tip <= limit",
]

[variables]
width = { low = 0.5, high = 3 }
ribs = { low = 1, high = 9, type = "integer" }

[define]
limit = 0.8

[simulator]
command = ["cat", "deck.txt"]
templates = ["deck.txt"]

[simulator.outputs]
mass = { key = "mass" }
tip = { regex = 'tip (\\S+)' }

[run]
budget = 20

[pools.big]
workers = 1
"""


@pytest.fixture(autouse=True)
def _deck():
    write("my étude/deck.txt", "mass = {{ width + ribs }}\ntip {{ 1 / width }}\n")


def load(data):
    Path("my étude/study.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return sd.load_study("my étude/study.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_as_people_save_it(encoding):
    plain = load(STUDY)
    saved = load(STUDY.replace("\n", "\r\n").encode(encoding))
    assert saved.options == plain.options
    assert inline(saved.problem, 1, algorithm="random").problem == inline(plain.problem, 1, algorithm="random").problem


@pytest.mark.slow
def test_a_study_runs_with_its_options():
    study = load(STUDY)
    result = inline(study.problem, **study.options)
    assert result.best.x == {"width": pytest.approx(1.25, rel=1e-3), "ribs": 1}
    assert result.pools["big"]["started"] == 20


def test_a_guessed_code_page_is_pointed_out_only_where_it_matters(caplog):
    load(STUDY.encode("cp1252"))
    assert not caplog.text
    load(STUDY.replace("limit", "größe").encode("cp1252"))
    assert "read as cp1252. If 'größe' looks wrong" in caplog.text


def test_any_name_will_do():
    write("my étude/deck.txt", "mass = {{ σ + lambda + E }}\ntip 0")
    text = STUDY.replace("width <=", "σ ≤").replace("width", "σ").replace("ribs", "lambda").replace("limit", "E")
    assert inline(load(text).problem, 15).best.objective == pytest.approx(0.5 + 1 + 0.8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("minimize", "minimise", ":1: minimise: unknown key. Did you mean 'minimize'?"),
        ('"mass"  #', '"mas"  #', ":1: minimize: unknown name 'mas'. Did you mean 'mass'?"),
        ("tip <= limit", "tip <= limt", ":4: constraints[1]: unknown name 'limt'. Did you mean 'limit'?"),
        ("tip <= limit", "tip = limit", ":4: constraints[1]: cannot read"),
        ("low = 0.5, high = 3", "low = 3, high = 0.5", ":8: variables.width: low (3) is above high (0.5). Swap them."),
        ("low = 0.5", "lo = 0.5", ":8: variables.width.lo: unknown key. Did you mean 'low'?"),
        ('"integer"', '"int"', ":9: variables.ribs.type: unknown type 'int'. Did you mean 'integer'?"),
        ("limit = 0.8", "limit = 0,8", ":12: not valid TOML"),
        ("limit = 0.8", 'constraints = ["tip <= 1"]', ":12: define.constraints: this has fallen under [define]"),
        ("command =", "comand =", ":15: simulator.comand: unknown key. Did you mean 'command'?"),
        ('["cat", "deck.txt"]', '"cat deck.txt > out"', ":15: simulator.command: '>' needs a shell"),
        ('["cat", ', '["./solver", ', ":15: simulator.command: there is no file './solver'"),
        ('= ["deck.txt"]', '= ["dek.txt"]', ":16: simulator.templates[0]: there is no file 'dek.txt'"),
        ("ribs", "spars", ":16: simulator.templates[0]: deck.txt:1: in {{ width + ribs }}: unknown name 'ribs'"),
        ("{ key =", "{ kye =", ":19: simulator.outputs.mass.kye: unknown key. Did you mean 'key'?"),
        ("(\\S+)", "(\\S+", ":20: simulator.outputs.tip.regex: not a valid regular expression"),
        ("budget = 20", "budget = -1", ":23: run.budget: expected greater than or equal to 0, not -1."),
        ("budget = 20", 'algorithm = { name = "sf", c3 = 1 }', ":23: run.algorithm.c3: unknown key"),
        ("workers = 1", 'memory = "lots"', ":26: pools.big.memory: expected a size"),
        ("limit = 0.8", "limit = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("# Maße", "#" * 5_000_000, "larger than 4 MiB"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_name_the_line_and_the_fix(old, new, message):
    with pytest.raises(sd.InputError) as refusal:
        load(STUDY.replace(old, new))
    assert str(refusal.value).startswith("my étude/study.toml")
    assert message in str(refusal.value)


FUNCTION = 'constraints = ["{}"]\n[variables]\nwidth = {{ low = 0, high = 1 }}\n[simulator]\nfunction = "{}"'


@pytest.mark.parametrize(
    ("constraint", "function", "message"),
    [
        ("width >= 0", "model.py:simulat", "has no function 'simulat'. Did you mean 'simulate'?"),
        ("width >= 0", "modle.py:simulate", "Did you mean 'model.py'?"),
        ("width >= 0", "broken.py:simulate", "failed at line 2: ModuleNotFoundError"),
        ("mas >= 0", "model.py:simulate", "unknown name 'mas'. Did you mean 'mass'?"),
        ("widht >= 0", "model.py:simulate", "unknown name 'widht'. Did you mean 'width'?"),
    ],
)
def test_mistakes_with_a_function(constraint, function, message):
    write("my étude/model.py", "def simulate(x):\n    return dict(value=1.0, mass=2.0)")
    write("my étude/broken.py", "import math\nimport nowhere")
    with pytest.raises(sd.InputError) as refusal:
        load(FUNCTION.format(constraint, function) + '\noutputs = ["value", "mass"]')
    assert message in str(refusal.value)


def test_a_benchmark_brings_its_variables_and_constraints():
    study = load('constraints = ["N <= 10"]\n[simulator]\nbenchmark = "spring"\ndelay = 0.01')
    result = inline(study.problem, 15)
    assert result.best.x["N"] == pytest.approx(10)
    assert max(sd.benchmarks.get("spring").values(list(result.best.x.values()))[1]) <= 0
    assert min(simulation.seconds for simulation in result.simulations) >= 0.01
