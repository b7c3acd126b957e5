"""What a bench is to run."""

import hashlib
import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from swarmdist.backends.pools import Workers
from swarmdist.benchmarks.catalogue import ALL
from swarmdist.benchmarks.definition import Benchmark, Entry, Mode
from swarmdist.coordinator.algorithms import AlgorithmDigest, as_settings, is_own, label_of
from swarmdist.coordinator.describing import simulator_of, statement_of
from swarmdist.coordinator.options import DEFAULT_BUDGET, Distribution, Options
from swarmdist.errors import InputError, at
from swarmdist.experiments.judge import judge
from swarmdist.problem.problem import Problem, compiled
from swarmdist.record.upgrade import stateless
from swarmdist.study.load import Study, load_study
from swarmdist.swarm.interface import Settings
from swarmdist.swarm.registry import DEFAULT
from swarmdist.validation import Count, Number, OneOrMany, Validated

DEFAULT_GAPS = (0.01,)


class Request(Validated):
    """The arguments of `bench`."""

    problems: Annotated[tuple[Any, ...], OneOrMany, Field(min_length=1)]
    algorithms: Annotated[tuple[Any, ...], OneOrMany, Field(min_length=1)] = (DEFAULT,)
    seeds: Count = 10
    budget: Count | None = None
    gaps: Annotated[tuple[Annotated[Number, Field(ge=0)], ...], OneOrMany] = ()
    thresholds: Annotated[tuple[Number, ...], OneOrMany] = ()
    constraints: Mode = "cheap"
    workers: Annotated[tuple[Workers, ...], OneOrMany, Field(min_length=1)] = (1,)
    durations: Distribution = "constant:1"
    generations: bool = False
    moves: Count | None = None
    screen: bool = True
    full_budget: bool = False
    noise: Annotated[Number, Field(ge=0)] = 0.0
    backend: Literal["ray", "inline"] = "ray"
    address: str | None = None


@dataclass(frozen=True)
class Subject:
    """A problem under test."""

    name: str
    maximize: bool
    dimension: int
    goals: list[tuple[float | None, float]]  # (gap, threshold); a threshold given as a value has no gap
    measure: str = "objective"  # or, where a run cannot know it: "true objective", "share of the hypervolume"
    variables: Sequence[str] = ()


@dataclass(frozen=True)
class Cell:
    """One problem under one algorithm on one number of workers: a run for each seed."""

    problem: str
    algorithm: str
    workers: int
    key: str  # a digest of all that decides its runs but the seed


@dataclass(frozen=True)
class BenchLayout:
    """The shape of a bench's results, as its journal keeps it."""

    subjects: list[Subject]
    cells: list[Cell]
    seeds: int
    full_budget: bool
    settings: dict[str, Any]
    digests: dict[str, str] = field(default_factory=dict)  # of each problem and each user's algorithm

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "BenchLayout":
        subjects = [Subject(**{**s, "goals": [tuple(goal) for goal in s["goals"]]}) for s in stored["subjects"]]
        return cls(**{**stored, "subjects": subjects, "cells": [Cell(**cell) for cell in stored["cells"]]})


def gap_threshold(best: float, gap: float) -> float:
    """The value that is within a relative gap of a known minimum, whatever its sign. At 0 the gap is absolute."""
    return best + gap * (abs(best) or 1.0)


def _key(identity: list[Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def _unique(name: str, taken: Mapping[str, Any]) -> str:
    return next(label for label in (name, *(f"{name}#{n}" for n in range(2, len(taken) + 2))) if label not in taken)


class BenchPlan:
    def __init__(self, request: Request) -> None:
        self.problems: dict[str, Problem] = {}
        self.options: dict[Cell, Options] = {}
        self._earlier_keys: dict[str, list[str]] = {}
        subjects = [self._add_problem(given, request) for given in request.problems]
        algorithms = dict(self._algorithms(request))
        self._own = {label: AlgorithmDigest(own) for label, own in algorithms.items() if is_own(type(own))}
        digests = {f"algorithm {label}": own.digest for label, own in self._own.items()}
        full_budget = request.full_budget or not (request.gaps or request.thresholds)
        budget = request.budget or (None if request.moves else DEFAULT_BUDGET)
        shared = {"budget": budget, **request.model_dump(include={"moves", "screen", "durations"})}
        for subject in subjects:
            problem = self.problems[subject.name]
            statement = statement_of(problem, simulator_of(problem))
            digests[f"problem {subject.name}"] = _key([statement.to_json()])
            thresholds = [threshold for _, threshold in subject.goals]
            target = (
                None
                if full_budget or subject.measure != "objective"
                else (max if subject.maximize else min)(thresholds)
            )
            for label, settings in algorithms.items():
                for workers in dict.fromkeys(request.workers):
                    options = Options(algorithm=settings, workers=workers, backend="virtual", target=target, **shared)
                    with at(subject.name):
                        options.require_suited(problem)
                    described = options.describe()["algorithm"]
                    key = _key([statement.to_json(), digests.get(f"algorithm {label}", described), workers, shared])
                    self._earlier_keys[key] = [
                        _key([stated.to_json(), described, workers, shared])
                        for stated in (statement, stateless(statement))
                    ]
                    self.options[Cell(subject.name, label, workers, key)] = options
        stated = {**shared, "constraints": request.constraints, **({"noise": request.noise} if request.noise else {})}
        self.layout = BenchLayout(subjects, list(self.options), request.seeds, full_budget, stated, digests)

    def keep_stored_keys(self, stored: Collection[str], layouts: Sequence[BenchLayout]) -> None:
        """Go on with the cells of a folder whose keys lack the simulator's state or the algorithm's code, unless those
        have changed since they were first recorded."""
        first = {name: own for layout in reversed(layouts) for name, own in layout.digests.items()}
        changed = {name for name, own in self.layout.digests.items() if first.get(name, own) != own}
        kept = {
            cell.key: next((own for own in (cell.key, *self._earlier_keys[cell.key]) if own in stored), cell.key)
            for cell in self.options
            if not changed & {f"problem {cell.problem}", f"algorithm {cell.algorithm}"}
        }
        self.options = {replace(cell, key=kept.get(cell.key, cell.key)): o for cell, o in self.options.items()}
        self.layout = replace(self.layout, cells=list(self.options))

    def note_drift(self) -> None:
        for fingerprint in self._own.values():
            fingerprint.note_drift()

    def _add_problem(self, given: Any, request: Request) -> Subject:
        goals: list[tuple[float | None, float]] = []
        thresholds = request.thresholds
        benchmark = ALL.get(given) if isinstance(given, str) else given if isinstance(given, Entry) else None
        if benchmark:
            problem = benchmark.build(request.constraints, noise=request.noise)
            gaps = dict.fromkeys(request.gaps or (() if thresholds else DEFAULT_GAPS))
            if isinstance(benchmark, Benchmark):
                goals = [(gap, gap_threshold(benchmark.best_value, gap)) for gap in gaps]
            else:
                goals = [(gap, 1 - gap) for gap in gaps]
        else:
            if not isinstance(given, str | os.PathLike | Problem | Study):
                raise InputError(f"expected a benchmark's name, a study file or a Problem, not {given!r}.")
            study = (
                given if isinstance(given, Study) else Study(given) if isinstance(given, Problem) else load_study(given)
            )
            problem = study.problem
            if request.noise or len(compiled(problem).objectives) > 1:
                lacks = "true values to add noise to" if request.noise else "reference front to measure a share of"
                raise InputError(f"{problem.name or 'the problem'} has no {lacks}. Name one from `swarmdist list`.")
            thresholds = thresholds or Options(**study.options).thresholds
            if problem.best_known is not None:
                compiled(problem).require_objective()
                sign = compiled(problem).objectives[0].sign
                gaps = dict.fromkeys(request.gaps or (() if thresholds else DEFAULT_GAPS))
                goals = [(gap, sign * gap_threshold(sign * problem.best_known, gap)) for gap in gaps]
            elif request.gaps and not thresholds:
                raise InputError(
                    f"{problem.name or 'the problem'} has no best known value to measure a gap from. State its "
                    "best_known, or give thresholds."
                )
        name = _unique(problem.name or "problem", self.problems)
        self.problems[name] = problem
        goals += [(None, threshold) for threshold in dict.fromkeys(thresholds)]
        parts = compiled(problem)
        measure = (
            "share of the hypervolume" if parts.objectives[1:] else "true objective" if judge(problem) else "objective"
        )
        maximize = bool(parts.objectives[1:]) or parts.objectives[0].sign < 0
        return Subject(name, maximize, len(parts.codec.axes), goals, measure, list(problem.variables))

    @staticmethod
    def _algorithms(request: Request) -> Iterator[tuple[str, Settings]]:
        labels: dict[str, None] = {}
        for given in request.algorithms:
            with at("algorithms"):
                settings = as_settings(given)
                typed = given if isinstance(given, str) and not is_own(type(settings)) else label_of(settings)
                settings = settings.model_copy(update={"generations": True}) if request.generations else settings
            label = _unique(typed, labels)
            labels[label] = None
            yield label, settings
