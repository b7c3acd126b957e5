"""A bench's results as tables of text, for the terminal and the report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from swarmdist.experiments.results import BenchView


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    note: str


def _cell(value: float | None, form: str = ",.1f") -> str:
    return "-" if value is None else format(value, form)


def _threshold_row(entry: dict[str, Any]) -> list[str]:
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
    entries, settings = result.to_list(), result._layout.settings
    timed = any(entry["workers"] > 1 for entry in entries)
    names = ["Problem", "Algorithm", *["Workers"] * timed]

    def lead(entry: dict[str, Any]) -> list[str]:
        return [entry["problem"], entry["algorithm"], *[str(entry["workers"])] * timed]

    rows = [
        lead(entry) + _threshold_row(entry) + [_cell(entry["ert_seconds"]), _cell(entry["throughput"], ".3g")] * timed
        for entry in entries
        if entry["threshold"] is not None
    ]
    headings = ["Goal", "Hits", "ERT", "95% interval", "Median", "Mean", "Deviation", "Best", "Worst", "Cheap checks"]
    note = "ERT: the simulations started in all runs, up to the hit or the end, per hit. A dash means never."
    if timed:
        note += f"\nTimes are simulated: seconds on a virtual clock, with durations {settings['durations']}."
    if not result._layout.full_budget:
        note += "\nRuns stopped at the last threshold. --full-budget adds the fixed-budget test."
    judged = "".join(
        f"\n{s.name} is judged by the {s.measure}." for s in result._layout.subjects if s.measure != "objective"
    )
    note += judged
    if rows:
        yield Table("Simulations to threshold", names + headings + ["Time", "Simulations/s"] * timed, rows, note)
    endings = {tuple(lead(entry)): entry["fixed_budget"] for entry in entries if entry["fixed_budget"]}
    if endings:
        yield Table(
            f"Objective after {settings['budget']:,} simulations" if settings["budget"] else "Final objective",
            [*names, "Best", "Median", "Mean", "Worst", "Deviation", "Feasible", "Rank", "p"],
            [[*key, *_budget_row(ending)] for key, ending in endings.items()],
            "p: a Mann-Whitney test against the first-ranked algorithm, with Holm's correction." + judged,
        )
