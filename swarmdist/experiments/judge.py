"""Judging a run on a benchmark by what the run itself cannot know: a reference front, or values without noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from swarmdist.benchmarks.definition import Analytic, Entry, FrontBenchmark
from swarmdist.problem.designs import flatten
from swarmdist.problem.problem import Problem
from swarmdist.record.ranking import revise
from swarmdist.record.simulation import Improvement, Simulation
from swarmdist.result import Result

Judge = Callable[[Result], list[Improvement]]


def judge(problem: Problem) -> Judge | None:
    """What gives a run's improvements, where its own do not serve."""
    simulator = problem.simulator
    if (
        not isinstance(simulator, Analytic)
        or problem.maximize
        or problem.minimize != simulator.benchmark.problem.minimize
    ):
        return None
    is_front = isinstance(simulator.benchmark, FrontBenchmark)
    return partial(_improvements, simulator.benchmark) if simulator.noise or is_front else None


def _true_values(benchmark: Entry, members: list[Simulation]) -> list[list[float]]:
    """The objectives of those that are truly feasible."""
    values = (benchmark._values(list(flatten(member.x).values())) for member in members)
    return [f for f, g, h in values if max(g, default=0.0) <= 0 and max(map(abs, h), default=0.0) <= 1e-4]


def _improvements(benchmark: Entry, result: Result) -> list[Improvement]:
    steps: list[Improvement] = []
    known: dict[int, list[list[float]]] = {}
    for step, members in result.recommendations():
        known |= {member.id: _true_values(benchmark, [member]) for member in members if member.id not in known}
        true = [values for member in members for values in known[member.id]]
        if isinstance(benchmark, FrontBenchmark):
            revise(steps, replace(step, objective=benchmark.share(true)), -1.0)
        else:
            revise(steps, replace(step, objective=true[0][0] if true else math.inf), 1.0)
    return steps
