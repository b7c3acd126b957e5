"""What a bench is to run."""

import hashlib
import json
import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from swarmdist.backends.pools import Workers
from swarmdist.benchmarks.catalogue import ALL
from swarmdist.benchmarks.definition import Benchmark, Entry, Mode
from swarmdist.coordinator.algorithms import AlgorithmDigest, as_settings, is_users, label_of
from swarmdist.coordinator.describing import sound_simulator_of, statement_of
from swarmdist.coordinator.options import DEFAULT_BUDGET, Distribution, Options
from swarmdist.errors import InputError, at
from swarmdist.experiments.judge import judge
from swarmdist.experiments.layout import BenchLayout, Cell, Goal, Subject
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


def gap_threshold(best: float, gap: float) -> float:
    """The value that is within a relative gap of a known minimum, whatever its sign. At 0 the gap is absolute."""
    return best + gap * (abs(best) or 1.0)


def _key(identity: list[Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def _unique(name: str, taken: Collection[str]) -> str:
    """The name, with #2, #3 and so on added if it is taken."""
    label = name
    number = 1
    while label in taken:
        number += 1
        label = f"{name}#{number}"
    return label


class BenchPlan:
    """The problems of a bench by name, the options of each cell's runs, and the layout that its journal keeps."""

    def __init__(self, request: Request) -> None:
        self.problems: dict[str, Problem] = {}
        self.options: dict[Cell, Options] = {}
        self._request = request
        self._earlier_keys: dict[str, list[str]] = {}  # by a cell's key: those that older releases gave it

        subjects = [self._add_problem(given) for given in request.problems]
        self._algorithms = _algorithms(request)
        self._user_algorithms = {
            label: AlgorithmDigest(settings) for label, settings in self._algorithms.items() if is_users(type(settings))
        }
        self._digests = {f"algorithm {label}": code.digest for label, code in self._user_algorithms.items()}
        self._full_budget = request.full_budget or not (request.gaps or request.thresholds)
        self._shared_options = _shared_options(request)
        for subject in subjects:
            self._add_cells(subject)

        settings = self._shared_options | {"constraints": request.constraints}
        if request.noise:
            settings["noise"] = request.noise
        self.layout = BenchLayout(
            subjects, list(self.options), request.seeds, self._full_budget, settings, self._digests
        )

    def _add_problem(self, given: Any) -> Subject:
        benchmark = _as_benchmark(given)
        if benchmark:
            problem = benchmark.build(self._request.constraints, noise=self._request.noise)
            goals = _benchmark_goals(benchmark, self._request)
        else:
            study = _as_study(given)
            problem = study.problem
            goals = _study_goals(study, self._request)
        name = _unique(problem.name or "problem", self.problems)
        self.problems[name] = problem
        return _subject(name, problem, goals)

    def _add_cells(self, subject: Subject) -> None:
        """Add a problem's cell for each algorithm and number of workers. Stored benches rest on these very keys."""
        problem = self.problems[subject.name]
        statement = statement_of(problem, sound_simulator_of(problem))
        self._digests[f"problem {subject.name}"] = _key([statement.to_json()])
        target = self._target(subject)
        shared = self._shared_options
        for label, settings in self._algorithms.items():
            for workers in dict.fromkeys(self._request.workers):
                options = Options(algorithm=settings, workers=workers, backend="virtual", target=target, **shared)
                with at(subject.name):
                    options.require_suited(problem)
                described = options.describe()["algorithm"]
                algorithm = self._digests.get(f"algorithm {label}", described)
                key = _key([statement.to_json(), algorithm, workers, shared])
                self._earlier_keys[key] = [
                    _key([statement.to_json(), described, workers, shared]),
                    _key([stateless(statement).to_json(), described, workers, shared]),
                ]
                self.options[Cell(subject.name, label, workers, key)] = options

    def _target(self, subject: Subject) -> float | None:
        """The hardest threshold, at which a run may stop. None if runs go on, or cannot know their measure."""
        if self._full_budget or subject.measure != "objective":
            return None
        thresholds = [threshold for _, threshold in subject.goals]
        return max(thresholds) if subject.maximize else min(thresholds)

    def keep_stored_keys(self, stored: Collection[str], layouts: Sequence[BenchLayout]) -> None:
        """Give each cell the key under which a folder holds its runs.

        Older keys lack the simulator's state or the algorithm's code. They serve only while the problem and the
        algorithm are as the folder first recorded them.
        """
        first_digests: dict[str, str] = {}
        for layout in reversed(layouts):
            first_digests |= layout.digests
        changed = {name for name, digest in self._digests.items() if first_digests.get(name, digest) != digest}
        kept = {}
        for cell in self.options:
            if f"problem {cell.problem}" not in changed and f"algorithm {cell.algorithm}" not in changed:
                kept[cell.key] = self._stored_key(cell.key, stored)
        self.options = {
            replace(cell, key=kept.get(cell.key, cell.key)): options for cell, options in self.options.items()
        }
        self.layout = replace(self.layout, cells=list(self.options))

    def _stored_key(self, key: str, stored: Collection[str]) -> str:
        for candidate in (key, *self._earlier_keys[key]):
            if candidate in stored:
                return candidate
        return key

    def note_drift(self) -> None:
        """Remember what the runs have changed in the users' algorithms, so that it does not count as an edit."""
        for code in self._user_algorithms.values():
            code.note_drift()


def _shared_options(request: Request) -> dict[str, Any]:
    """The arguments of `optimize` that every run has."""
    budget = request.budget
    if budget is None and request.moves is None:
        budget = DEFAULT_BUDGET
    return {"budget": budget, **request.model_dump(include={"moves", "screen", "durations"})}


def _algorithms(request: Request) -> dict[str, Settings]:
    """The settings of each algorithm, by its label. One of ours that was given as text is labelled as it was typed."""
    algorithms: dict[str, Settings] = {}
    for given in request.algorithms:
        with at("algorithms"):
            settings = as_settings(given)
            label = given if isinstance(given, str) and not is_users(type(settings)) else label_of(settings)
            if request.generations:
                settings = settings.model_copy(update={"generations": True})
        algorithms[_unique(label, algorithms)] = settings
    return algorithms


def _as_benchmark(given: Any) -> Entry | None:
    if isinstance(given, str):
        return ALL.get(given)
    return given if isinstance(given, Entry) else None


def _as_study(given: Any) -> Study:
    if isinstance(given, Study):
        return given
    if isinstance(given, Problem):
        return Study(given)
    if isinstance(given, str | os.PathLike):
        return load_study(given)
    raise InputError(f"expected a benchmark's name, a study file or a Problem, not {given!r}.")


def _gaps(request: Request, thresholds: Sequence[float]) -> list[float]:
    """The gaps that were asked for, once each, or the default if there is no other goal."""
    if not request.gaps and not thresholds:
        return list(DEFAULT_GAPS)
    return list(dict.fromkeys(request.gaps))


def _value_goals(thresholds: Sequence[float]) -> list[Goal]:
    return [(None, threshold) for threshold in dict.fromkeys(thresholds)]


def _benchmark_goals(benchmark: Entry, request: Request) -> list[Goal]:
    goals: list[Goal] = []
    for gap in _gaps(request, request.thresholds):
        if isinstance(benchmark, Benchmark):
            goals.append((gap, gap_threshold(benchmark.best_value, gap)))
        else:
            goals.append((gap, 1 - gap))  # a share of the reference hypervolume
    return goals + _value_goals(request.thresholds)


def _study_goals(study: Study, request: Request) -> list[Goal]:
    """The goals of a user's problem. Its own thresholds serve where the bench has none."""
    problem = study.problem
    parts = compiled(problem)
    name = problem.name or "the problem"
    if request.noise or len(parts.objectives) > 1:
        lacks = "true values to add noise to" if request.noise else "reference front to measure a share of"
        raise InputError(f"{name} has no {lacks}. Name one from `swarmdist list`.")
    thresholds = request.thresholds or Options(**study.options).thresholds
    goals: list[Goal] = []
    if problem.best_known is not None:
        parts.require_objective()
        sign = parts.objectives[0].sign
        goals = [(gap, sign * gap_threshold(sign * problem.best_known, gap)) for gap in _gaps(request, thresholds)]
    elif request.gaps and not thresholds:
        raise InputError(
            f"{name} has no best known value to measure a gap from. State its best_known, or give thresholds."
        )
    return goals + _value_goals(thresholds)


def _subject(name: str, problem: Problem, goals: list[Goal]) -> Subject:
    parts = compiled(problem)
    if len(parts.objectives) > 1:
        measure = "share of the hypervolume"
        maximize = True
    else:
        measure = "true objective" if judge(problem) else "objective"
        maximize = parts.objectives[0].sign < 0
    return Subject(name, maximize, len(parts.codec.axes), goals, measure, list(problem.variables))
