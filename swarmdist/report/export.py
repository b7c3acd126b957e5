"""Every simulation of a run, as CSV or JSON."""

import contextlib
import csv
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.json_values import MOST_VALUES
from swarmdist.record.fingerprint import FINGERPRINT
from swarmdist.record.simulation import Simulation, brief_outputs, described_outputs
from swarmdist.record.table import SIMULATOR_COLUMN, escape, tabulate
from swarmdist.record.view import RunView
from swarmdist.report.files import ends_of, replacing, require_replaceable


def _briefly(problem: dict[str, Any]) -> dict[str, Any]:
    """With only the shape of each long constant, such as a limit for each element of a field."""

    def brief(value: Any) -> Any:
        shape = np.shape(np.array(value, dtype=object)) if isinstance(value, list) else ()
        return {"shape": list(shape)} if math.prod(shape) > MOST_VALUES else value

    tables = (key for key in ("define", "data") if key in problem)
    return problem | {key: {name: brief(value) for name, value in problem[key].items()} for key in tables}


def _is_json_export(path: Path) -> bool:
    start, end = ends_of(path)
    return start.startswith(b'{"stop": "') and b', "message": "' in start and end.endswith(b"]}")


def _is_csv_export(path: Path) -> bool:
    """Whether it has an export's columns, and every row in its turn. Saving it with another program changes its
    line ends or its spelling of True and False."""
    if not ends_of(path)[1].endswith(b"\r\n"):
        return False
    with path.open(encoding="utf-8-sig", newline="") as stream, contextlib.suppress(csv.Error):
        rows = csv.reader(stream)
        headings = [heading.removeprefix("run.") for heading in next(rows)]
        last = -2 if headings[-1:] == ["proposer"] else -1
        if headings[:3] != ["id", "status", "feasible"] or headings[last] != SIMULATOR_COLUMN:
            return False
        return all(
            len(row) == len(headings)
            and row[0] == str(number)
            and row[2] in ("True", "False")
            and FINGERPRINT.fullmatch(row[last])
            for number, row in enumerate(rows, 1)
        )
    return False


def write_export(run_dir: Path, output: Path, whole: bool = False, force: bool = False) -> None:
    kind = output.suffix.lower()
    if kind not in (".csv", ".json"):
        raise InputError(f"{output}: cannot tell the format. End the name with .csv or .json.")
    require_replaceable(output, _is_json_export if kind == ".json" else _is_csv_export, force)
    result = RunView.open(run_dir)
    if kind == ".json":
        problem = result.problem if whole else _briefly(result.problem)
        topics = {key: warning.text for key, warning in result.ledger.warnings.items()}
        head = json.dumps(
            result.to_dict()
            | {"problem": problem, "warnings_by_topic": topics, "simulator": result.ledger.fingerprint()}
        )
        with replacing(output) as stream:  # a simulation at a time, since their outputs may not fit in memory
            stream.write(f'{head[:-1]}, "simulations": [')
            for index, simulation in enumerate(result.simulations):
                outputs = described_outputs(simulation, whole)
                fields = {
                    own: outputs if own == "outputs" else getattr(simulation, own) for own in Simulation.__slots__
                }
                fields["corners"] = [own.id for own in simulation.corners]
                fields |= {"simulator": result.ledger.fingerprint(simulation.case)} if simulation.case else {}
                stream.write(", " * bool(index) + json.dumps(fields))
            stream.write("]}")
        return
    columns, rows = tabulate(result.ledger, whole)
    # Excel takes a file without a byte-order mark for a local code page, and other readers stumble over the mark.
    cells = (cell for s in result.simulations for cell in (s.cause, *brief_outputs(s)[0].values()))
    texts = list({cell for cell in cells if isinstance(cell, str)})
    plain = json.dumps(
        [columns, result.statement.variables, texts, str(run_dir.absolute())], ensure_ascii=False
    ).isascii()
    with replacing(output, "utf-8" if plain else "utf-8-sig") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(escape, columns))
        writer.writerows([escape(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
