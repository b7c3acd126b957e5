"""The IOHprofiler format, for IOHanalyzer and `iohinspector`."""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from swarmdist.errors import InputError
from swarmdist.experiments.layout import BenchLayout, Cell, Subject
from swarmdist.experiments.results import BenchView
from swarmdist.experiments.trace import Trace
from swarmdist.record.folder import has_content

FOLDER = "ioh"
_VERSION = "0.3.23"  # of the format
_NOT_YET_FEASIBLE = 1e30  # readers ignore feasibility, and want a row at evaluation 1


def _safe(name: str) -> str:
    """A name that any file system takes."""
    return re.sub(r"[^\w.=-]+", "_", name).strip(".") or "_"


class _Entry(NamedTuple):
    """Where one cell of a bench goes. Each algorithm has a folder, and there each problem an index and its data."""

    label: str
    number: int
    subject: Subject
    cell: Cell

    @property
    def stem(self) -> str:
        return f"f{self.number}_{_safe(self.cell.problem)}"

    @property
    def index_file(self) -> Path:
        return Path(FOLDER, _safe(self.label), f"IOHprofiler_{self.stem}.json")

    @property
    def data_file(self) -> Path:
        name = f"IOHprofiler_f{self.number}_DIM{self.subject.dimension}.dat"
        return self.index_file.parent / f"data_{self.stem}" / name


def _entries(layout: BenchLayout) -> Iterator[_Entry]:
    for number, subject in enumerate(layout.subjects, 1):
        for cell in layout.cells:
            if cell.problem == subject.name:
                label = f"{cell.algorithm} on {cell.workers}" if layout.compares_workers else cell.algorithm
                yield _Entry(label, number, subject, cell)


def _paths(layouts: Iterable[BenchLayout]) -> set[Path]:
    """The files that some starts of a bench write, relative to its folder."""
    return {path for layout in layouts for entry in _entries(layout) for path in (entry.index_file, entry.data_file)}


def require_free_places(folder: Path, layout: BenchLayout, earlier: Iterable[BenchLayout]) -> None:
    """Refuse to go on with a bench that would write over a file that none of its `earlier` starts has written."""
    for path in sorted(_paths([layout]) - _paths(earlier)):
        if has_content(folder / path):
            raise InputError(f"{folder / path}: exists, and this bench did not write it. Move it away.")


def write_ioh(result: BenchView, folder: Path, earlier: Iterable[BenchLayout]) -> None:
    """Write a bench's files into its folder, in place of those of its `earlier` starts."""
    for path in _paths(earlier):
        with contextlib.suppress(OSError):  # it was never written, or a folder has other files in it
            (folder / path).unlink()
            for parent in path.parents[:-2]:  # all but `ioh` and the bench's folder
                (folder / parent).rmdir()
    for entry in _entries(result.layout):
        if traces := result.traces_of(entry.cell):
            _write_entry(folder, entry, traces)


def _best_values(trace: Trace, maximize: bool) -> dict[int, float]:
    """A run's best value at evaluation 1, and at each evaluation that improved it."""
    nothing = -_NOT_YET_FEASIBLE if maximize else _NOT_YET_FEASIBLE
    return {1: nothing} | {step.started: step.objective for step in trace.improvements}


def _coordinates(trace: Trace) -> list[float]:
    """A run's best design as one list of numbers. The format cannot hold one with text in it."""
    values: list[Any] = []
    for value in trace.best_x:
        if isinstance(value, list):
            values.extend(value)
        else:
            values.append(value)
    if any(isinstance(value, str) for value in values):
        return []
    return [float(value) for value in values]


def _write_entry(folder: Path, entry: _Entry, traces: list[Trace]) -> None:
    """Write a cell's data file, with a block of rows for each run, and the index that describes it."""
    label, number, subject, cell = entry
    lines = []
    runs = []
    for trace in traces:
        total = max(trace.counts["started"], 1)
        rows = _best_values(trace, subject.maximize)
        found_at, best = list(rows.items())[-1]
        rows[total] = best
        lines.append("evaluations raw_y")
        lines += [f"{count} {value!r}" for count, value in rows.items()]
        runs.append({"instance": 1, "evals": total, "best": {"evals": found_at, "y": best, "x": _coordinates(trace)}})
    data = entry.data_file.relative_to(entry.index_file.parent).as_posix()
    index = {
        "version": _VERSION,
        "suite": "swarmdist",
        "function_id": number,
        "function_name": cell.problem,
        "maximization": subject.maximize,
        "algorithm": {"name": label, "info": ""},
        "attributes": ["evaluations", "raw_y"],
        "scenarios": [{"dimension": subject.dimension, "path": data, "runs": runs}],
    }
    (folder / entry.data_file).parent.mkdir(parents=True, exist_ok=True)
    (folder / entry.data_file).write_text("\n".join(lines) + "\n")
    (folder / entry.index_file).write_text(json.dumps(index, indent=1))
