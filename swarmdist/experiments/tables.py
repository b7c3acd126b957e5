"""A bench's results as tables of text, for the terminal and the report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from swarmdist.experiments.layout import BenchLayout
from swarmdist.experiments.results import BenchView

Entry = dict[str, Any]  # of `BenchView.to_list`


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    note: str


def _cell(value: float | None, form: str = ",.1f") -> str:
    return "-" if value is None else format(value, form)


def _threshold_row(entry: Entry) -> list[str]:
    goal = f"{entry['threshold']:.8g}" if entry["gap"] is None else f"{100 * entry['gap']:g}%"
    interval = f"{_cell(entry['ert_low'], ',.0f')} to {_cell(entry['ert_high'], ',.0f')}" if entry["hits"] else "-"
    spread = [_cell(entry[key]) for key in ("median", "mean", "std")]
    ends = [_cell(entry[key], ",.0f") for key in ("best", "worst", "mean_checked")]
    return [goal, f"{entry['hits']}/{entry['runs']}", _cell(entry["ert"]), interval, *spread, *ends]


def _budget_row(ending: dict[str, Any]) -> list[str]:
    values = [_cell(ending[key], ".7g") for key in ("best", "median", "mean", "worst")]
    return [
        *values,
        _cell(ending["std"], ".3g"),
        f"{ending['feasible']:.0%}",
        str(ending["rank"]),
        _cell(ending["p_value"], ".2g"),
    ]


def tables(result: BenchView) -> Iterator[Table]:
    """The table of the fixed-threshold test and that of the fixed-budget test, as far as each has rows."""
    entries = result.to_list()
    is_timed = any(entry["workers"] > 1 for entry in entries)
    for table in (_threshold_table(entries, result.layout, is_timed), _budget_table(entries, result.layout, is_timed)):
        if table.rows:
            yield table


def _name_headings(is_timed: bool) -> list[str]:
    return ["Problem", "Algorithm", "Workers"] if is_timed else ["Problem", "Algorithm"]


def _names(entry: Entry, is_timed: bool) -> list[str]:
    names = [entry["problem"], entry["algorithm"]]
    if is_timed:
        names.append(str(entry["workers"]))
    return names


def _measure_notes(layout: BenchLayout) -> list[str]:
    judged = [subject for subject in layout.subjects if subject.measure != "objective"]
    return [f"{subject.name} is judged by the {subject.measure}." for subject in judged]


def _threshold_table(entries: list[Entry], layout: BenchLayout, is_timed: bool) -> Table:
    rows = []
    for entry in entries:
        if entry["threshold"] is None:
            continue
        row = _names(entry, is_timed) + _threshold_row(entry)
        if is_timed:
            row += [_cell(entry["ert_seconds"]), _cell(entry["throughput"], ".3g")]
        rows.append(row)
    headings = _name_headings(is_timed)
    headings += ["Goal", "Hits", "ERT", "95% interval", "Median", "Mean", "Deviation", "Best", "Worst", "Cheap checks"]
    notes = ["ERT: the simulations started in all runs, up to the hit or the end, per hit. A dash means never."]
    if is_timed:
        headings += ["Time", "Simulations/s"]
        notes.append(f"Times are simulated: seconds on a virtual clock, with durations {layout.settings['durations']}.")
    if not layout.full_budget:
        notes.append("Runs stopped at the last threshold. --full-budget adds the fixed-budget test.")
    return Table("Simulations to threshold", headings, rows, "\n".join(notes + _measure_notes(layout)))


def _budget_table(entries: list[Entry], layout: BenchLayout, is_timed: bool) -> Table:
    # A cell has an entry for each goal, and they all hold the same ending.
    endings = {tuple(_names(entry, is_timed)): entry["fixed_budget"] for entry in entries if entry["fixed_budget"]}
    rows = [[*names, *_budget_row(ending)] for names, ending in endings.items()]
    budget = layout.settings["budget"]
    title = f"Objective after {budget:,} simulations" if budget else "Final objective"
    headings = [*_name_headings(is_timed), "Best", "Median", "Mean", "Worst", "Deviation", "Feasible", "Rank", "p"]
    notes = ["p: a Mann-Whitney test against the first-ranked algorithm, with Holm's correction."]
    return Table(title, headings, rows, "\n".join(notes + _measure_notes(layout)))
