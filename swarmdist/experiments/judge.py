"""Judging a run on a benchmark by what the run itself cannot know: a reference front, or values without noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from swarmdist.benchmarks.definition import EQUALITY_TOLERANCE, Analytic, Entry, FrontBenchmark
from swarmdist.problem.designs import flatten
from swarmdist.problem.problem import Problem
from swarmdist.record.ranking import revise
from swarmdist.record.simulation import Improvement, Simulation
from swarmdist.result import Result

Judge = Callable[[Result], list[Improvement]]


def judge(problem: Problem) -> Judge | None:
    """The function that gives a run's true improvements, or None where the run's own serve."""
    simulator = problem.simulator
    if not isinstance(simulator, Analytic):
        return None
    benchmark = simulator.benchmark
    if problem.maximize or problem.minimize != benchmark.problem.minimize:  # the study has objectives of its own
        return None
    if simulator.noise or isinstance(benchmark, FrontBenchmark):
        return partial(_improvements, benchmark)
    return None


def _true_objectives(benchmark: Entry, member: Simulation) -> list[float] | None:
    """A design's objectives without noise, or None if it is not truly feasible."""
    f, g, h = benchmark.evaluate(list(flatten(member.x).values()))
    if max(g, default=0.0) <= 0 and max(map(abs, h), default=0.0) <= EQUALITY_TOLERANCE:
        return f
    return None


def _improvements(benchmark: Entry, result: Result) -> list[Improvement]:
    """The course of a run, with each recommendation valued by its true objective or its share of the hypervolume."""
    steps: list[Improvement] = []
    known: dict[int, list[float] | None] = {}  # by simulation
    for step, members in result.recommendations():
        feasible = []
        for member in members:
            if member.id not in known:
                known[member.id] = _true_objectives(benchmark, member)
            objectives = known[member.id]
            if objectives is not None:
                feasible.append(objectives)
        if isinstance(benchmark, FrontBenchmark):
            revise(steps, replace(step, objective=benchmark.share(feasible)), -1.0)
        else:
            objective = feasible[0][0] if feasible else math.inf
            revise(steps, replace(step, objective=objective), 1.0)
    return steps
