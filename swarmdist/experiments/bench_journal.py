"""Reading the journal of a bench: a `plan` event for each start, and a `trace` event for each finished run."""

from pathlib import Path
from typing import NamedTuple

from swarmdist.experiments.layout import BenchLayout
from swarmdist.experiments.trace import Trace, Traces
from swarmdist.record import journal

FILE = "bench.jsonl"


class BenchJournal(NamedTuple):
    """What a bench's journal holds."""

    layouts: list[BenchLayout]  # one for each start
    traces: Traces
    releases: dict[tuple[str, int], str | None]  # that made each run, if it was recorded
    reader: journal.JournalReader


def read_journal(folder: Path) -> BenchJournal:
    """The journal in a folder, or an empty one if there is none."""
    reader = journal.JournalReader(folder / FILE)
    stored = BenchJournal(layouts=[], traces={}, releases={}, reader=reader)
    if not reader.path.exists():
        return stored
    for event in reader:
        try:
            if event["event"] == "plan":
                stored.layouts.append(BenchLayout.from_json(event["layout"]))
            else:
                run = (event["key"], event["seed"])
                stored.traces[run] = Trace.from_json(event["trace"])
                stored.releases[run] = event.get("swarmdist")
        except (LookupError, TypeError, ValueError):
            raise journal.damaged(reader.path, reader.lines, "the event lacks a field or has a wrong one") from None
    return stored
