"""The share of the core-hours that the ends of allocations waste, with and without checkpoints. The clock is virtual.

python benchmarks/allocations.py
"""

import logging
import tempfile

import swarmdist as sd

_WORKERS, _ALLOCATIONS, _DAY, _MEAN_SECONDS, _CHECKPOINT_SECONDS = 100, 5, 86340, 21600, 900


def wasted(spread: float, restart: list[str]) -> float:
    simulator = sd.Function(lambda x: x["x"], restart=restart)
    problem = sd.Problem(variables={"x": sd.Real(0, 1)}, simulator=simulator)
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(_ALLOCATIONS):
            result = sd.optimize(
                problem,
                10**4,
                workers=_WORKERS,
                algorithm="random",
                seed=0,
                run_dir=folder,
                backend="virtual",
                durations=f"lognormal:{_MEAN_SECONDS},{spread}",
                time_limit=_DAY,
            )
    useful = 0.0
    for simulation in result.simulations:
        ran = simulation.ended_at - simulation.started_at
        if simulation.status == "ok":
            useful += ran
        elif restart:
            useful += ran - ran % _CHECKPOINT_SECONDS
    return 1 - useful / (_WORKERS * result.seconds)


def main() -> None:
    logging.disable(logging.WARNING)
    print("| Spread of the times (log-normal sigma) | Without `restart` | With |\n|---|---|---|")
    for spread in (0.1, 0.3, 0.6):
        print(f"| {spread} | {wasted(spread, []):.1%} | {wasted(spread, ['*.rst']):.1%} |")


if __name__ == "__main__":
    main()
