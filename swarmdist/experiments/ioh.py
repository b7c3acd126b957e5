"""The IOHprofiler format, for IOHanalyzer and `iohinspector`."""

import json
import re
import shutil
from pathlib import Path

from swarmdist.experiments.plan import Cell, Subject
from swarmdist.experiments.results import BenchView
from swarmdist.experiments.trace import Trace

_VERSION = "0.3.23"  # of the format
_NOT_YET_FEASIBLE = 1e30  # readers ignore feasibility, and want a row at evaluation 1


def _safe(name: str) -> str:
    return re.sub(r"[^\w.=-]+", "_", name).strip(".") or "_"


def write_ioh(result: BenchView, folder: Path) -> None:
    """Write a folder per algorithm below `folder`, replacing what an earlier bench wrote there."""
    for index in folder.glob("*/IOHprofiler_f*.json"):
        shutil.rmtree(index.parent, ignore_errors=True)
    several = len({cell.workers for cell in result._layout.cells}) > 1
    for number, subject in enumerate(result._layout.subjects, 1):
        for cell in result._cells(subject):
            label = f"{cell.algorithm} on {cell.workers}" if several else cell.algorithm
            _write_cell(folder / _safe(label), label, number, subject, cell, result._traces(cell))


def _write_cell(folder: Path, label: str, number: int, subject: Subject, cell: Cell, traces: list[Trace]) -> None:
    stem = f"f{number}_{_safe(cell.problem)}"
    data = f"data_{stem}/IOHprofiler_f{number}_DIM{subject.dimension}.dat"
    nothing = -_NOT_YET_FEASIBLE if subject.maximize else _NOT_YET_FEASIBLE
    lines, runs = [], []
    for trace in traces:
        total = max(trace.counts["started"], 1)
        rows = {1: nothing} | {step.started: step.objective for step in trace.improvements}
        found_at, best = list(rows.items())[-1]
        lines += ["evaluations raw_y", *(f"{count} {value!r}" for count, value in (rows | {total: best}).items())]
        values = [own for value in trace.best_x for own in (value if isinstance(value, list) else [value])]
        x = [] if any(isinstance(value, str) for value in values) else list(map(float, values))
        runs.append({"instance": 1, "evals": total, "best": {"evals": found_at, "y": best, "x": x}})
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
    (folder / data).parent.mkdir(parents=True, exist_ok=True)
    (folder / data).write_text("\n".join(lines) + "\n")
    (folder / f"IOHprofiler_{stem}.json").write_text(json.dumps(index, indent=1))
