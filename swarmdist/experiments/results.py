"""The results of a bench, and the journal that keeps them."""

import csv
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from swarmdist.errors import InputError, suggest
from swarmdist.experiments.plan import BenchLayout, Cell, Subject
from swarmdist.experiments.statistics import fixed_budget, fixed_threshold
from swarmdist.experiments.trace import Trace
from swarmdist.problem.variables import Design
from swarmdist.record import journal
from swarmdist.record.simulation import Improvement
from swarmdist.record.table import escape
from swarmdist.report.files import ends_of, is_replaceable, replacing

FILE = "bench.jsonl"
TABLES = ("results.json", "results.csv")

Traces = dict[tuple[str, int], Trace]  # by a cell's key and the seed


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
        self._layout, self._all, self._folder, self.warnings = layout, traces, folder, list(warnings)

    @property
    def traces(self) -> list[Run]:
        """Every run, with its improvements."""
        return [
            Run(cell.problem, cell.algorithm, cell.workers, seed, trace.stop, trace.counts, trace.improvements)
            for cell in self._layout.cells
            for seed in range(self._layout.seeds)
            if (trace := self._all.get((cell.key, seed)))
        ]

    def best_designs(self, name: str | None, variables: Sequence[str]) -> list[Design]:
        """That of each run on a problem, the best first."""
        subjects = self._layout.subjects
        subject = next((own for own in subjects if own.name == name or len(subjects) == 1), None)
        if subject is None:
            raise InputError(
                f"the bench has no problem named '{name}'. {suggest(str(name), [s.name for s in subjects])}"
            )
        traces = [trace for cell in self._cells(subject) for trace in self._traces(cell) if trace.best_x]
        traces.sort(key=lambda trace: trace.best or 0.0, reverse=subject.maximize)
        return [dict(zip(subject.variables or variables, trace.best_x, strict=False)) for trace in traces]

    def _traces(self, cell: Cell) -> list[Trace]:
        return [trace for seed in range(self._layout.seeds) if (trace := self._all.get((cell.key, seed)))]

    def _cells(self, subject: Subject) -> list[Cell]:
        return [cell for cell in self._layout.cells if cell.problem == subject.name and self._traces(cell)]

    def to_list(self) -> list[dict[str, Any]]:
        """One entry per problem, algorithm, number of workers and gap or threshold, as `bench --json` prints."""
        entries = []
        for subject in self._layout.subjects:
            cells = self._cells(subject)
            endings: dict[int, dict[str, dict[str, Any]]] = {}
            for workers in {cell.workers for cell in cells} if self._layout.full_budget else ():
                rivals = {cell.algorithm: self._traces(cell) for cell in cells if cell.workers == workers}
                endings[workers] = fixed_budget(rivals, subject.maximize)
            for cell in cells:
                traces = self._traces(cell)
                seconds = sum(trace.seconds for trace in traces)
                finished = sum(trace.counts["started"] - trace.counts["cancelled"] for trace in traces)
                goals: Sequence[tuple[float | None, float | None]] = subject.goals
                for gap, threshold in goals or [(None, None)]:
                    entries.append(
                        {
                            "problem": cell.problem,
                            "algorithm": cell.algorithm,
                            "workers": cell.workers,
                            "gap": gap,
                            "threshold": threshold,
                            "runs": len(traces),
                            **({} if threshold is None else fixed_threshold(traces, threshold, subject.maximize)),
                            "throughput": finished / seconds if seconds else None,
                            "fixed_budget": endings.get(cell.workers, {}).get(cell.algorithm),
                        }
                    )
        return entries


def flat_table(result: BenchView) -> tuple[list[str], list[list[Any]]]:
    nested = ("hit_means", "fixed_budget")
    rows = [
        entry | {f"{key}.{k}": v for key in nested for k, v in (entry.get(key) or {}).items()}
        for entry in result.to_list()
    ]
    columns = [column for column in dict.fromkeys(key for row in rows for key in row) if column not in nested]
    return columns, [[row.get(column) for column in columns] for row in rows]


def _is_table(path: Path) -> bool:
    start = ends_of(path)[0]
    return start.startswith((b'[\n  {\n    "problem": ', b"problem,algorithm,workers,gap,threshold,runs,"))


def require_own_tables(folder: Path) -> None:
    """Refuse to go on with a bench whose tables have been edited, since they would be written anew."""
    for name in TABLES:
        if not is_replaceable(folder / name, _is_table):
            raise InputError(f"{folder / name}: is not as the bench wrote it, and would be replaced. Rename it.")


def write_tables(result: BenchView, folder: Path) -> None:
    """Write `results.json` and `results.csv`."""
    require_own_tables(folder)
    with replacing(folder / "results.json") as stream:
        stream.write(json.dumps(result.to_list(), indent=2) + "\n")
    columns, rows = flat_table(result)
    with replacing(folder / "results.csv") as stream:
        writer = csv.writer(stream)
        writer.writerow(columns)
        writer.writerows([escape(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


class BenchJournal(NamedTuple):
    """What a bench's journal holds."""

    layouts: list[BenchLayout]
    traces: Traces
    releases: dict[tuple[str, int], str | None]  # that made each run, if it was recorded
    reader: journal.JournalReader


def read_journal(folder: Path) -> BenchJournal:
    """It may be absent."""
    stored = BenchJournal([], {}, {}, reader := journal.JournalReader(folder / FILE))
    for event in reader if reader.path.exists() else ():
        try:
            if event["event"] == "plan":
                stored.layouts.append(BenchLayout.from_json(event["layout"]))
            else:
                stored.traces[event["key"], event["seed"]] = Trace.from_json(event["trace"])
                stored.releases[event["key"], event["seed"]] = event.get("swarmdist")
        except (LookupError, TypeError, ValueError):
            raise journal.damaged(reader.path, reader.lines, "the event lacks a field or has a wrong one") from None
    return stored
