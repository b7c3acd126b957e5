"""Every simulation of a run, as CSV or JSON."""

import csv
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.json_values import MOST_VALUES
from swarmdist.record.simulation import Simulation, brief_outputs, described_outputs
from swarmdist.record.table import escape, simulator_digest, tabulate
from swarmdist.record.view import RunView
from swarmdist.report.files import replacing


def _briefly(problem: dict[str, Any]) -> dict[str, Any]:
    """With only the shape of each long constant, such as a limit for each element of a field."""

    def brief(value: Any) -> Any:
        shape = np.shape(np.array(value, dtype=object)) if isinstance(value, list) else ()
        return {"shape": list(shape)} if math.prod(shape) > MOST_VALUES else value

    tables = (key for key in ("define", "data") if key in problem)
    return problem | {key: {name: brief(value) for name, value in problem[key].items()} for key in tables}


def write_export(run_dir: Path, output: Path, whole: bool = False) -> None:
    kind = output.suffix.lower()
    if kind not in (".csv", ".json"):
        raise InputError(f"{output}: cannot tell the format. End the name with .csv or .json.")
    result = RunView._load(run_dir)
    if kind == ".json":
        problem = result.problem if whole else _briefly(result.problem)
        head = json.dumps(result.to_dict() | {"problem": problem, "simulator": simulator_digest(result.problem)})
        with replacing(output) as stream:  # a simulation at a time, since their outputs may not fit in memory
            stream.write(f'{head[:-1]}, "simulations": [')
            for index, simulation in enumerate(result.simulations):
                outputs = described_outputs(simulation, whole)
                fields = {
                    own: outputs if own == "outputs" else getattr(simulation, own) for own in Simulation.__slots__
                }
                fields["corners"] = [own.id for own in simulation.corners]
                fields |= {"simulator": simulator_digest(result.problem, simulation.case)} if simulation.case else {}
                stream.write(", " * bool(index) + json.dumps(fields))
            stream.write("]}")
        return
    columns, rows = tabulate(result._ledger, whole)
    # Excel takes a file without a byte-order mark for a local code page, and other readers stumble over the mark.
    cells = (cell for s in result.simulations for cell in (s.cause, *brief_outputs(s)[0].values()))
    texts = list({cell for cell in cells if isinstance(cell, str)})
    plain = json.dumps(
        [columns, result.problem["variables"], texts, str(run_dir.absolute())], ensure_ascii=False
    ).isascii()
    with replacing(output, "utf-8" if plain else "utf-8-sig") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(escape, columns))
        writer.writerows([escape(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
