"""Whole fields: against maxima that a script has taken, and what their length costs."""

import argparse
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import BRIEF, ROOT, Rows, budget, main, seeds, some

import swarmdist as sd

SHELL, SHELL_BEST = ROOT / "adapters" / "calculix-shell", 57.36
# The largest von Mises stress of each plate. An element's number is 100 times its ring, plus its place in the ring.
_MAXIMA = """NF == 9 {
    place = ($1 - 1) % 100; plate = int($1 / 1200) * 4 + (place >= 8) + (place >= 18) + (place >= 26)
    stress = sqrt((($3 - $4)^2 + ($4 - $5)^2 + ($5 - $3)^2) / 2 + 3 * ($6^2 + $7^2 + $8^2))
    if (stress > most[plate]) most[plate] = stress
} END { for (plate = 0; plate < 12; plate++) printf "most = %.9g\\n", most[plate] }"""


def _scripted(problem: sd.Problem) -> sd.Problem:
    own = problem.simulator
    outputs = {"uz": own.outputs["uz"], "von_mises": {"key": "most", "match": "all"}}
    steps = [own.command, ["awk", _MAXIMA, "job.dat"]]
    command = sd.Command(steps=steps, templates=own.templates, files=own.files, outputs=outputs, directory=SHELL)
    define = {name: value for name, value in problem.define.items() if name != "von_mises"}
    stated = {"minimize": problem.minimize, "constraints": problem.constraints, "define": define}
    return sd.Problem(variables=problem.variables, simulator=command, **stated)


def _to_one_percent(scripted: bool, seed: int) -> float:
    problem = sd.load_study(SHELL).problem
    problem = _scripted(problem) if scripted else problem
    result = sd.optimize(problem, 2 if BRIEF else 120, backend="inline", seed=seed, target=1.01 * SHELL_BEST)
    return result.counts.started if result.stop == "target" else np.inf


def shell(_: argparse.Namespace) -> Rows:
    """Simulations to 1% on adapters/calculix-shell, over 5 seeds."""
    yield "The search gets", "Median", "Range"
    with ProcessPoolExecutor() as pool:
        for scripted, label in enumerate(("The whole field", "The largest stress of each plate, by a script")):
            spent = list(pool.map(_to_one_percent, [scripted] * seeds(5), range(seeds(5))))
            yield label, f"{statistics.median(spent):g}", f"{min(spent):g} to {max(spent):g}"


def _cost(length: int, workers: int, objectives: int, results: int) -> tuple[float, float]:
    """Each element's stress falls with the size of its own part, and a little with that of another."""
    rng = np.random.default_rng(0)
    (own, other), loads = rng.integers(24, size=(2, length)), rng.uniform(0.2, 1, length)
    simulating = [0.0]

    def simulate(t: np.ndarray) -> dict[str, np.ndarray]:
        start = time.process_time()
        stress = loads * 900 / (t[own] + 0.3 * t[other]) * (1 + 0.1 * np.sin(t[own]))
        simulating[0] += time.process_time() - start
        return {"stress": stress}

    stated = {"minimize": ["sum(t)", "max(stress)"][:objectives], "constraints": ["max(stress) <= 200"]}
    problem = sd.Problem(
        variables={"t": sd.Real(1, 30, size=24, start=20)}, simulator=lambda x: simulate(x["t"]), **stated
    )
    start = time.process_time()
    result = sd.optimize(problem, results, backend="virtual", workers=workers, durations="lognormal:60,0.5", seed=0)
    seconds = (time.process_time() - start - simulating[0]) / result.counts.started
    return 1000 * seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def cost(_: argparse.Namespace) -> Rows:
    """All that the coordinator spends on a result, its proposal included, and its peak memory. 24 variables."""
    yield "Values", "Workers", "Objectives", "Results", "Milliseconds each", "MB"
    for run in some([(10**5, 1, 1, 1000), (10**5, 32, 1, 200), (10**5, 1, 2, 200), (10**6, 1, 1, 60)]):
        with ProcessPoolExecutor(1) as pool:
            milliseconds, megabytes = pool.submit(_cost, *run[:3], budget(run[3])).result()
        yield *(f"{own:,}" for own in run), f"{milliseconds:.0f}", f"{megabytes:.0f}"


if __name__ == "__main__":
    main(shell, cost)
