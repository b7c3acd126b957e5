"""The folder of a bench: its journal of finished runs, and the tables that are written from them."""

import contextlib
import csv
import json
import logging
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from swarmdist.errors import InputError
from swarmdist.experiments import ioh
from swarmdist.experiments.bench_journal import FILE, BenchJournal, read_journal
from swarmdist.experiments.layout import BenchLayout
from swarmdist.experiments.origins import release, staleness_warnings
from swarmdist.experiments.plan import BenchPlan
from swarmdist.experiments.results import BenchView, flat_table
from swarmdist.experiments.trace import Trace
from swarmdist.record import journal
from swarmdist.record.folder import require_free, sole_writer
from swarmdist.record.table import escape
from swarmdist.report.files import ends_of, is_replaceable, replacing

_FORMAT = 1
_TABLES = ("results.json", "results.csv")
_TABLE_OPENINGS = (b'[\n  {\n    "problem": ', b"problem,algorithm,workers,gap,threshold,runs,")

log = logging.getLogger("swarmdist")


class BenchStore:
    """A bench's folder, open for writing. `traces` holds the runs that it had when it was opened."""

    def __init__(self, folder: Path, stored: BenchJournal, writer: journal.Writer, warnings: list[str]) -> None:
        self.traces = stored.traces
        self.warnings = warnings
        self._folder = folder
        self._earlier_layouts = stored.layouts
        self._writer = writer

    def add_layout(self, layout: BenchLayout) -> None:
        self._append({"event": "plan", "format": _FORMAT, "layout": asdict(layout)})

    def add_trace(self, key: str, seed: int, trace: Trace) -> None:
        self._append({"event": "trace", "key": key, "seed": seed, "trace": trace.to_json(), "swarmdist": release()})

    def _append(self, event: journal.Event) -> None:
        self._writer.append(event)
        self._writer.sync()

    def write_results(self, result: BenchView) -> None:
        """Write `results.json`, `results.csv` and the files for IOHanalyzer."""
        _require_unedited_tables(self._folder)
        with replacing(self._folder / "results.json") as stream:
            stream.write(json.dumps(result.to_list(), indent=2) + "\n")
        columns, rows = flat_table(result)
        with replacing(self._folder / "results.csv") as stream:
            writer = csv.writer(stream)
            writer.writerow(columns)
            for row in rows:
                writer.writerow([escape(cell) if isinstance(cell, str) else cell for cell in row])
        ioh.write_ioh(result, self._folder, self._earlier_layouts)


@contextlib.contextmanager
def open_store(folder: Path, plan: BenchPlan) -> Iterator[BenchStore]:
    """Take a folder for a bench, and record its plan there. The plan adopts the keys of the runs that it holds."""
    require_free(folder, FILE, [*_TABLES, ioh.FOLDER])
    with sole_writer(folder):
        stored = read_journal(folder)
        _require_unedited_tables(folder)
        ioh.require_free_places(folder, plan.layout, stored.layouts)
        plan.keep_stored_keys({key for key, _ in stored.traces}, stored.layouts)
        warnings = list(staleness_warnings(plan.layout, stored, folder))
        for text in warnings:
            log.warning("%s", text)
        with contextlib.closing(journal.Writer(stored.reader)) as writer:
            store = BenchStore(folder, stored, writer, warnings)
            store.add_layout(plan.layout)
            yield store


def _is_table(path: Path) -> bool:
    return ends_of(path)[0].startswith(_TABLE_OPENINGS)


def _require_unedited_tables(folder: Path) -> None:
    """Refuse to go on with a bench whose tables have been edited, since they would be written anew."""
    for name in _TABLES:
        if not is_replaceable(folder / name, _is_table):
            raise InputError(f"{folder / name}: is not as the bench wrote it, and would be replaced. Rename it.")
