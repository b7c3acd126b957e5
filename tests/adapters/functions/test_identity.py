"""Results are reused only for the simulator that gave them."""

import dataclasses
import functools
import json
import sqlite3
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import inline, write

import swarmdist as sd

LINE = {"a": sd.Real(0.1, 10)}
CASE = "light"


def run(simulator, budget, **options):
    return inline(sd.Problem(variables=LINE, simulator=simulator), budget, algorithm="sf", **options)


class Beam:
    def __init__(self, load):
        self.load, self.lock, self.calls, self.cache = load, threading.Lock(), 0, {}

    def __call__(self, x):
        self.calls += 1
        return self.cache.setdefault(x["a"], np.sum(self.load) / x["a"])

    def solve(self, x):
        return self(x)


@dataclasses.dataclass(slots=True)
class Material:
    load: float


def beam(x, held):
    return x["a"]


def closing_over(held):
    return lambda x: beam(x, held)


def scaled(factor):
    def decorate(function):
        return functools.wraps(function)(lambda x: factor * function(x))

    return decorate


def with_class_attribute(load):
    return type("Case", (), {"load": load, "__call__": lambda self, x: self.load / x["a"]})()


KINDS = {
    "object": Beam,
    "bound method": lambda n: Beam(n).solve,
    "array in an object": lambda n: Beam(np.r_[np.zeros(2000), n, np.zeros(2000)]),
    "text": lambda n: functools.partial(beam, held=f"case {n}"),
    "nested containers": lambda n: closing_over({"loads": [(1, {n})]}),
    "NumPy number": lambda n: closing_over(np.float32(n)),
    "slots": lambda n: closing_over([Material(n)]),
    "path": lambda n: closing_over(Path(f"mesh{n}")),
    "data frame": lambda n: closing_over(pd.DataFrame({"load": [1.0, n]})),
    "function": lambda n: closing_over(np.sin if n == 100 else np.cos),
    "default": lambda n: lambda x, case=str(n): x["a"],
    "decorator": lambda n: scaled(n)(closing_over(None)),
    "class attribute": with_class_attribute,
}


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
@pytest.mark.slow
def test_state_belongs_to_a_simulators_identity(make):
    run(make(100), 4, run_dir="light")
    assert run(make(500), 1, warm_start="light").counts.reused == 0
    with pytest.raises(sd.InputError, match="holds a run of another problem"):
        run(make(500), 5, run_dir="light")
    same = run(make(100), 1, warm_start="light")
    assert (same.counts.reused, same.warnings, run(make(100), 5, run_dir="light").warnings) == (4, [], [])


def test_what_a_run_itself_changes_makes_no_other_simulator():
    model, calls = Beam(100), []

    def logged(x):
        calls.append(x)
        return model(x)

    run(logged, 4, run_dir="run")
    calls.append(None)
    assert run(logged, 6, run_dir="run").warnings == []
    assert run(logged, 1, warm_start="run").counts.reused == 6
    model.load = 500
    with pytest.raises(sd.InputError, match=r"'model\.load' is different"):
        run(logged, 8, run_dir="run")


def by_case(x):
    return len(CASE) * x["a"]


def test_a_changed_global_is_not_reused_and_draws_a_warning(monkeypatch):
    run(lambda x: by_case(x), 4, run_dir="run")
    monkeypatch.setitem(globals(), "CASE", "heavier")
    assert run(lambda x: by_case(x), 1, warm_start="run").counts.reused == 0
    assert "A global" in run(lambda x: by_case(x), 5, run_dir="run").warnings[0]


def test_so_is_a_changed_module_beside_a_studys_function():
    write("model.py", "def f(x):\n    import loads_of_the_case\n    return x['a']")
    for load, reused in ((1, None), (1, 4), (2, 0)):
        write("loads_of_the_case.py", f"LOAD = {load}")
        options = {"run_dir": "run"} if reused is None else {"warm_start": "run"}
        assert run(sd.Function("model.py:f"), 4, **options).counts.reused == (reused or 0)


def test_a_file_runs_as_it_was_fingerprinted():
    problems = []
    for value in (1, 2):
        write("model.py", f"def f(x):\n    return {value}")
        problems.append(sd.Problem(variables=LINE, simulator=sd.Function("model.py:f")))
    assert inline(problems[0], 1, run_dir="run").best.objective == 1
    assert inline(problems[1], 1, warm_start="run").best.objective == 2


def test_what_cannot_be_fingerprinted_is_reused_only_on_request():
    simulator = closing_over(sqlite3.connect(":memory:"))
    run(simulator, 4, run_dir="run")
    unasked = run(simulator, 1, warm_start="run")
    assert unasked.counts.reused == 0
    assert "'held' cannot be fingerprinted" in unasked.warnings[0]
    assert run(simulator, 1, warm_start="run", accept_changes=True).counts.reused == 4
    assert "cannot be fingerprinted" in run(simulator, 5, run_dir="run").warnings[0]
    simulator.fingerprint = "version 1"
    run(simulator, 4, run_dir="named")
    assert run(simulator, 1, warm_start="named").counts.reused == 4


def test_a_stored_run_without_state_continues_and_is_reused_with_a_warning():
    run(Beam(100), 4, run_dir="run")
    header, *rest = Path("run/journal.jsonl").read_text().splitlines(keepends=True)
    event = json.loads(header)
    del event["problem"]["simulator"]["state"], event["problem"]["simulator"]["globals"]
    Path("run/journal.jsonl").write_text(json.dumps(event) + "\n" + "".join(rest))
    for result in (run(Beam(100), 1, warm_start="run"), run(Beam(100), 5, run_dir="run")):
        assert len(result.simulations) == 5
        assert "did not record the simulator's state" in result.warnings[0]


def test_a_callable_constraint_that_now_judges_otherwise_is_refused():
    def under(limits):
        return sd.Problem(variables=LINE, simulator=by_case, constraints=[lambda x: limits["least"] - x["a"]])

    inline(under({"least": 1}), 6, run_dir="run")
    with pytest.raises(sd.InputError, match="callable constraint"):
        inline(under({"least": 5}), 8, run_dir="run")
