"""Every simulation of a run, as CSV or JSON."""

import csv
import json
from pathlib import Path

from swarmdist.analysis.result import load
from swarmdist.errors import InputError
from swarmdist.record.ledger import Simulation
from swarmdist.record.table import escape, simulator_digest, tabulate
from swarmdist.report.files import replacing


def write_export(run_dir: Path, output: Path) -> None:
    kind = output.suffix.lower()
    if kind not in (".csv", ".json"):
        raise InputError(f"{output}: cannot tell the format. End the name with .csv or .json.")
    result = load(run_dir)
    if kind == ".json":
        simulations = [{key: getattr(s, key) for key in Simulation.__slots__} for s in result.simulations]
        extra = {"problem": result.problem, "simulator": simulator_digest(result.problem), "simulations": simulations}
        with replacing(output) as stream:
            stream.write(json.dumps(result.to_dict() | extra))
        return
    columns, rows = tabulate(result._ledger)
    # Excel takes a file without a byte-order mark for a local code page, and other readers stumble over the mark.
    cells = (cell for s in result.simulations for cell in (s.cause, *(s.outputs or {}).values()))
    texts = list({cell for cell in cells if isinstance(cell, str)})
    plain = json.dumps([columns, result.problem["variables"], texts], ensure_ascii=False).isascii()
    with replacing(output, "utf-8" if plain else "utf-8-sig") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(escape, columns))
        writer.writerows([escape(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
