"""Every simulation of a run, as CSV or JSON."""

import csv
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.json_values import MOST_VALUES
from swarmdist.record.fingerprint import FINGERPRINT
from swarmdist.record.simulation import Simulation, brief_outputs, described_outputs
from swarmdist.record.table import SIMULATOR_COLUMN, escape, tabulate
from swarmdist.record.view import RunView
from swarmdist.report.document import as_document
from swarmdist.report.files import ends_of, replacing, require_replaceable


def write_export(run_dir: Path, output: Path, whole: bool = False, force: bool = False) -> None:
    """Export a run in the format that the name of `output` gives. With `whole`, long arrays are written out."""
    suffix = output.suffix.lower()
    if suffix == ".json":
        require_replaceable(output, _is_json_export, force)
        _write_json(RunView.open(run_dir), output, whole)
    elif suffix == ".csv":
        require_replaceable(output, _is_csv_export, force)
        _write_csv(RunView.open(run_dir), run_dir, output, whole)
    else:
        raise InputError(f"{output}: cannot tell the format. End the name with .csv or .json.")


# JSON


def _write_json(run: RunView, output: Path, whole: bool) -> None:
    head = {
        **as_document(run),
        "problem": run.problem if whole else _brief_problem(run.problem),
        "warnings_by_topic": {topic: warning.text for topic, warning in run.ledger.warnings.items()},
        "simulator": run.ledger.fingerprint(),
    }
    unclosed_head = json.dumps(head).removesuffix("}")
    with replacing(output) as stream:  # a simulation at a time, since their outputs may not fit in memory
        stream.write(f'{unclosed_head}, "simulations": [')
        for index, simulation in enumerate(run.simulations):
            if index > 0:
                stream.write(", ")
            stream.write(json.dumps(_fields_of(run, simulation, whole)))
        stream.write("]}")


def _fields_of(run: RunView, simulation: Simulation, whole: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in Simulation.__slots__:
        if name == "outputs":
            fields[name] = described_outputs(simulation, whole)
        elif name == "corners":
            fields[name] = [corner.id for corner in simulation.corners]
        else:
            fields[name] = getattr(simulation, name)
    if run.statement.noisy:
        fields["seed"] = run.ledger.seed_of(simulation)
    if simulation.case:
        fields["simulator"] = run.ledger.fingerprint(simulation.case)
    return fields


def _brief_problem(problem: dict[str, Any]) -> dict[str, Any]:
    """The problem with only the shape of each long constant, such as a limit for each element of a field."""
    brief = dict(problem)
    for table in ("define", "data"):
        if table in problem:
            brief[table] = {name: _brief_constant(value) for name, value in problem[table].items()}
    return brief


def _brief_constant(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    shape = np.array(value, dtype=object).shape
    return {"shape": list(shape)} if math.prod(shape) > MOST_VALUES else value


def _is_json_export(path: Path) -> bool:
    start, end = ends_of(path)
    return start.startswith(b'{"stop": "') and b', "message": "' in start and end.endswith(b"]}")


# CSV


def _write_csv(run: RunView, run_dir: Path, output: Path, whole: bool) -> None:
    columns, rows = tabulate(run.ledger, whole)
    # Excel takes a file without a byte-order mark for a local code page, and other readers stumble over the mark.
    # So only a file that may hold more than ASCII gets one.
    texts = [columns, run.statement.variables, list(_texts_in_results(run)), str(run_dir.absolute())]
    is_ascii = json.dumps(texts, ensure_ascii=False).isascii()
    with replacing(output, "utf-8" if is_ascii else "utf-8-sig") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(escape, columns))
        for row in rows:
            writer.writerow([escape(cell) if isinstance(cell, str) else cell for cell in row])


def _texts_in_results(run: RunView) -> set[str]:
    """The causes of failure, and the outputs that are text."""
    texts = set()
    for simulation in run.simulations:
        outputs, _ = brief_outputs(simulation)
        for cell in (simulation.cause, *outputs.values()):
            if isinstance(cell, str):
                texts.add(cell)
    return texts


def _is_csv_export(path: Path) -> bool:
    """Whether a file has an export's columns, and every row in its turn.

    Saving it with another program changes its line ends, or its spelling of True and False.
    """
    _, end = ends_of(path)
    if not end.endswith(b"\r\n"):
        return False
    with path.open(encoding="utf-8-sig", newline="") as stream:
        try:
            return _are_exported_rows(csv.reader(stream))
        except csv.Error:
            return False


def _are_exported_rows(rows: Iterator[list[str]]) -> bool:
    headings = [heading.removeprefix("run.") for heading in next(rows)]
    if headings[:3] != ["id", "status", "feasible"]:
        return False
    fingerprint_column = -2 if headings[-1] == "proposer" else -1
    if headings[fingerprint_column] != SIMULATOR_COLUMN:
        return False
    return all(
        len(row) == len(headings)
        and row[0] == str(number)
        and row[2] in ("True", "False")
        and FINGERPRINT.fullmatch(row[fingerprint_column])
        for number, row in enumerate(rows, 1)
    )
