"""Every simulation of a run, as CSV or JSON."""

import csv
import json
from pathlib import Path

from swarmdist.analysis.result import load
from swarmdist.errors import InputError
from swarmdist.problem.json_values import to_json
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.table import escape, simulator_digest, tabulate
from swarmdist.report.files import replacing


def write_export(run_dir: Path, output: Path) -> None:
    kind = output.suffix.lower()
    if kind not in (".csv", ".json"):
        raise InputError(f"{output}: cannot tell the format. End the name with .csv or .json.")
    result = load(run_dir)
    if kind == ".json":
        head = json.dumps(result.to_dict() | {"problem": result.problem, "simulator": simulator_digest(result.problem)})
        with replacing(output) as stream:  # a simulation at a time, since their outputs may not fit in memory
            stream.write(f'{head[:-1]}, "simulations": [')
            for index, simulation in enumerate(result.simulations):
                fields = {name: getattr(simulation, name) for name in Simulation.__slots__}
                stream.write(", " * bool(index) + json.dumps(to_json(fields)))
            stream.write("]}")
        return
    columns, rows = tabulate(result._ledger)
    # Excel takes a file without a byte-order mark for a local code page, and other readers stumble over the mark.
    cells = (cell for s in result.simulations for cell in (s.cause, *arrays_of(s).values()))
    texts = list({cell for cell in cells if isinstance(cell, str)})
    plain = json.dumps([columns, result.problem["variables"], texts], ensure_ascii=False).isascii()
    with replacing(output, "utf-8" if plain else "utf-8-sig") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(escape, columns))
        writer.writerows([escape(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
