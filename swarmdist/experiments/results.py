"""The figures that derive from the finished runs of a bench."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError, suggest
from swarmdist.experiments.layout import BenchLayout, Cell, Subject
from swarmdist.experiments.statistics import fixed_budget, fixed_threshold
from swarmdist.experiments.trace import Trace, Traces
from swarmdist.problem.variables import Design
from swarmdist.record.simulation import Improvement

_NESTED = ("hit_means", "fixed_budget")  # the keys of an entry that hold a table of their own


@dataclass(frozen=True)
class Run:
    """One run of a bench."""

    problem: str
    algorithm: str
    workers: int
    seed: int
    stop: str
    counts: dict[str, int]
    improvements: list[Improvement]


class BenchView:
    """Figures that derive from the finished runs of a bench."""

    def __init__(
        self, layout: BenchLayout, traces: Traces, folder: Path | None = None, warnings: Sequence[str] = ()
    ) -> None:
        self.layout = layout
        self.warnings = list(warnings)
        self._traces = traces
        self._folder = folder

    @property
    def traces(self) -> list[Run]:
        """Every run, with its improvements."""
        return [
            Run(cell.problem, cell.algorithm, cell.workers, seed, trace.stop, trace.counts, trace.improvements)
            for cell in self.layout.cells
            for seed, trace in self._by_seed(cell).items()
        ]

    def _by_seed(self, cell: Cell) -> dict[int, Trace]:
        seeds = range(self.layout.seeds)
        return {seed: self._traces[cell.key, seed] for seed in seeds if (cell.key, seed) in self._traces}

    def traces_of(self, cell: Cell) -> list[Trace]:
        """The finished runs of a cell, in order of their seeds."""
        return list(self._by_seed(cell).values())

    def cells_of(self, subject: Subject) -> list[Cell]:
        """The cells of a problem that have a finished run."""
        return [cell for cell in self.layout.cells if cell.problem == subject.name and self.traces_of(cell)]

    def best_designs(self, name: str | None, variables: Sequence[str]) -> list[Design]:
        """The best design of each run on a problem, the best first. `variables` serve if the bench kept no names."""
        subject = self._subject(name)
        traces = [trace for cell in self.cells_of(subject) for trace in self.traces_of(cell) if trace.best_x]
        traces.sort(key=lambda trace: trace.best or 0.0, reverse=subject.maximize)
        return [dict(zip(subject.variables or variables, trace.best_x, strict=False)) for trace in traces]

    def _subject(self, name: str | None) -> Subject:
        """The problem of this name, or the only one."""
        subjects = self.layout.subjects
        for subject in subjects:
            if subject.name == name or len(subjects) == 1:
                return subject
        names = [subject.name for subject in subjects]
        raise InputError(f"the bench has no problem named '{name}'. {suggest(str(name), names)}")

    def to_list(self) -> list[dict[str, Any]]:
        """One entry per problem, algorithm, number of workers and gap or threshold, as `bench --json` prints."""
        entries: list[dict[str, Any]] = []
        for subject in self.layout.subjects:
            endings = self._endings(subject) if self.layout.full_budget else {}
            for cell in self.cells_of(subject):
                entries += self._entries(subject, cell, endings.get((cell.workers, cell.algorithm)))
        return entries

    def _endings(self, subject: Subject) -> dict[tuple[int, str], dict[str, Any]]:
        """The fixed-budget test of a problem, by workers and algorithm. Only equal numbers of workers compete."""
        cells = self.cells_of(subject)
        endings = {}
        for workers in {cell.workers for cell in cells}:
            rivals = {cell.algorithm: self.traces_of(cell) for cell in cells if cell.workers == workers}
            for algorithm, ending in fixed_budget(rivals, subject.maximize).items():
                endings[workers, algorithm] = ending
        return endings

    def _entries(self, subject: Subject, cell: Cell, ending: dict[str, Any] | None) -> Iterator[dict[str, Any]]:
        """A cell's entry for each goal. Without goals it has one all the same."""
        traces = self.traces_of(cell)
        seconds = sum(trace.seconds for trace in traces)
        finished = sum(trace.counts["started"] - trace.counts["cancelled"] for trace in traces)
        goals: Sequence[tuple[float | None, float | None]] = subject.goals
        for gap, threshold in goals or [(None, None)]:
            entry: dict[str, Any] = {
                "problem": cell.problem,
                "algorithm": cell.algorithm,
                "workers": cell.workers,
                "gap": gap,
                "threshold": threshold,
                "runs": len(traces),
            }
            if threshold is not None:
                entry |= fixed_threshold(traces, threshold, subject.maximize)
            entry["throughput"] = finished / seconds if seconds else None
            entry["fixed_budget"] = ending
            yield entry


def flat_table(result: BenchView) -> tuple[list[str], list[list[Any]]]:
    """The columns and rows of a bench's entries. A nested figure gets a column such as `fixed_budget.rank`."""
    records = [_flattened(entry) for entry in result.to_list()]
    columns = list(dict.fromkeys(column for record in records for column in record))
    return columns, [[record.get(column) for column in columns] for record in records]


def _flattened(entry: dict[str, Any]) -> dict[str, Any]:
    record = {key: value for key, value in entry.items() if key not in _NESTED}
    for key in _NESTED:
        for name, value in (entry.get(key) or {}).items():
            record[f"{key}.{name}"] = value
    return record
