"""Whether `predict` knows its own errors."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import Rows, main, some

import swarmdist as sd
from swarmdist.problem.problem import compiled

STEPS = (0.003, 0.02, 0.08, 0.3)


def _tried(name: str) -> list[tuple[float, bool, float, bool]]:
    """For each design: its step, whether it is supported, and the share of its outputs within two errors, and all."""
    benchmark, rng, found = sd.benchmarks.get(name), np.random.default_rng(0), []
    codec = compiled(problem := benchmark.build("simulated")).codec
    result = sd.optimize(problem, 8 * (size := len(codec.axes)) + 20, backend="inline", seed=1)
    for step in STEPS * 3 if result.best else ():
        moves = step * rng.standard_normal(size) * (rng.random(size) < max(rng.choice([0.3, 1]), 1 / size))
        x = codec.design((codec.place(result.best.x)[1] + moves).clip(0, 1).tolist())
        own, truth = result.predict(x), dict(zip(("value", "g", "h"), benchmark.values(list(x.values())), strict=True))
        hits = [
            np.abs(np.subtract(value, truth[key])) <= 2 * np.array(own.errors[key])
            for key, value in own.outputs.items()
        ]
        hits = np.hstack(hits or [False])
        found.append((step, own.supported, hits.mean(), hits.all()))
    return found


def errors(_: argparse.Namespace) -> Rows:
    """Random designs round the best, after 8 simulations per variable and 20 more."""
    yield "Step, as a share of each range", "Supported", "Outputs within two errors", "Designs with all within"
    with ProcessPoolExecutor() as pool:
        names = some([name for name in sd.benchmarks.names() if not name.startswith("cec")])
        table = np.array([row for rows in pool.map(_tried, names) for row in rows])
    for label, own in (*((f"{step:g}", table[table[:, 0] == step]) for step in STEPS), ("Any", table)):
        supported = own[own[:, 1] == 1]
        yield label, f"{len(supported)} of {len(own)}", *(f"{share:.0%}" for share in supported[:, 2:].mean(axis=0))


if __name__ == "__main__":
    main(errors)
