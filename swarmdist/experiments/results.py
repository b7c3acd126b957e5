"""The results of a bench, and the journal that keeps them."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from swarmdist.errors import InputError
from swarmdist.experiments.plan import BenchLayout, Cell, Subject
from swarmdist.experiments.statistics import fixed_budget, fixed_threshold
from swarmdist.experiments.trace import Trace
from swarmdist.record import journal
from swarmdist.record.table import escape

FILE = "bench.jsonl"

Traces = dict[tuple[str, int], Trace]  # by a cell's key and the seed


class BenchResult:
    """The finished runs of a bench."""

    def __init__(self, layout: BenchLayout, traces: Traces) -> None:
        self._layout, self._all = layout, traces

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

    def __repr__(self) -> str:
        return f"<BenchResult of {sum(len(self._traces(cell)) for cell in self._layout.cells)} runs>"


def write_tables(result: BenchResult, folder: Path) -> None:
    """Write `results.json` and `results.csv`."""
    entries = result.to_list()
    (folder / "results.json").write_text(json.dumps(entries, indent=2) + "\n", encoding="utf-8")
    nested = ("hit_means", "fixed_budget")
    rows = [entry | {f"{key}.{k}": v for key in nested for k, v in (entry.get(key) or {}).items()} for entry in entries]
    columns = [column for column in dict.fromkeys(key for row in rows for key in row) if column not in nested]
    with (folder / "results.csv").open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows({k: escape(v) if isinstance(v, str) else v for k, v in row.items()} for row in rows)


def read_journal(folder: Path) -> tuple[BenchLayout | None, Traces, journal.JournalReader]:
    """The latest layout and every run in a bench's journal, which may be absent."""
    reader = journal.JournalReader(folder / FILE)
    layout, traces = None, {}
    for event in reader if reader.path.exists() else ():
        try:
            if event["event"] == "plan":
                layout = BenchLayout.from_json(event["layout"])
            else:
                traces[event["key"], event["seed"]] = Trace.from_json(event["trace"])
        except (LookupError, TypeError, ValueError):
            raise journal.damaged(reader.path, reader.lines, "the event lacks a field or has a wrong one") from None
    return layout, traces, reader


def load_bench(folder: Path) -> BenchResult:
    layout, traces, _ = read_journal(folder)
    if layout is None:
        raise InputError(f"{folder}: holds no bench. Give the folder that has a {FILE}.")
    return BenchResult(layout, traces)
