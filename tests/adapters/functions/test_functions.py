"""What a Python function may return, and do."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
from support import bowl, inline, plane, write

import swarmdist as sd


def test_an_output_that_nothing_uses_fails_nothing_and_is_kept_if_it_can_be():
    unused = {"status": "converged", "n": Decimal(3), "speed": math.nan, "none": None, "empty": [], "table": {"a": 1}}
    result = inline(plane(lambda x: {"value": bowl(x), **unused}), 20, run_dir="run")
    assert (result.counts.ok, result.warnings) == (20, [])
    assert sd.load("run").best.outputs == {"value": pytest.approx(1), "status": "converged", "n": 3, "table.a": 1}
    assert "status = converged" in str(result)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.ma.masked, "masked"),
        (np.ma.masked_invalid([math.nan]).max(), "masked"),
        (np.ma.array([1.0, 0.0], mask=[False, True]), "masked"),
        ([[np.ma.array([0.0], mask=[True])]], "masked"),
        (np.timedelta64(3, "s"), "not a number"),
        (np.zeros(1_000_001), "the limit is 1,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_value_is_not_taken_for_zero(value, cause):
    assert cause in inline(plane(lambda x: {"s": value}, minimize="max(s)"), 1).simulations[0].cause


def test_an_array_with_nothing_masked_counts():
    assert inline(plane(lambda x: np.ma.array([1.0, 2.0]), minimize="max(value)"), 1).best.objective == 2


def test_an_output_that_a_variable_hides_draws_a_warning():
    assert inline(plane(lambda x: {**x, "value": 1}, constraints=["a <= 5"]), 2).warnings == []
    assert "Rename" in inline(plane(lambda x: {"a": 9, "value": 1}, constraints=["a <= 5"]), 2).warnings[0]


def test_current_works_on_a_functions_own_threads_and_nowhere_else():
    def simulate(x):
        with ThreadPoolExecutor() as pool:
            return pool.submit(lambda: sd.current().id).result()

    assert [simulation.objective for simulation in inline(plane(simulate), 2).simulations] == [1, 2]
    with pytest.raises(RuntimeError, match="no simulation is running"):
        sd.current()


POOL = """
    import multiprocessing, sys
    import swarmdist as sd

    def load_case(value):
        return value * value

    def simulate(x):
        with multiprocessing.get_context("spawn" if sd.current().id == 1 else "fork").Pool(2) as pool:
            return sum(pool.map(load_case, [x["a"], 2 * x["a"]]))

    if __name__ == "__main__":
        options = {"backend": sys.argv[1], "workers": int(sys.argv[2]), "algorithm": "random", "seed": 0}
        # Without a run folder, a run that took 3 s would say on standard error where it is kept.
        for run_dir, simulator in {"callable": simulate, "file": sd.Function("cases.py:simulate")}.items():
            problem = sd.Problem(variables={"a": sd.Real(0, 1)}, simulator=simulator)
            result = sd.optimize(problem, 6, run_dir=run_dir, **options)
            assert all(s.outputs and abs(s.objective - 5 * s.x["a"] ** 2) < 1e-12 for s in result.simulations), result
    """


@pytest.mark.parametrize(("backend", "workers"), [("inline", 1), ("inline", 2), ("ray", 1)])
@pytest.mark.slow
def test_a_function_may_use_multiprocessing(backend, workers):
    write("cases.py", POOL)
    done = subprocess.run(
        [sys.executable, "cases.py", backend, str(workers)], capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, done.stderr) == (0, "")
