"""The charts of a bench: for each problem, run-length distributions and convergence bands."""

import math
from collections.abc import Iterator

import numpy as np

from swarmdist.experiments.plan import Subject
from swarmdist.experiments.results import BenchView
from swarmdist.experiments.trace import Trace
from swarmdist.report.charts import PALETTE, Chart, Json, figure, label, log_axis, scaled, titled

_GRID = 120


def bench_charts(result: BenchView) -> Iterator[Chart]:
    several = len({cell.workers for cell in result._layout.cells}) > 1
    for subject in result._layout.subjects:
        groups = {
            f"{cell.algorithm}, {cell.workers} workers" if several else cell.algorithm: result._traces(cell)
            for cell in result._cells(subject)
        }
        if groups:
            longest = max(2, *(trace.counts["started"] for traces in groups.values() for trace in traces))
            if subject.goals:
                yield _run_lengths(subject, groups, longest)
            yield _bands(subject, groups, longest, result._layout.full_budget)


def _colours(groups: dict[str, list[Trace]]) -> Iterator[tuple[str, list[Trace], str]]:
    return ((label(name), traces, PALETTE[i % len(PALETTE)]) for i, (name, traces) in enumerate(groups.items()))


def _run_lengths(subject: Subject, groups: dict[str, list[Trace]], longest: int) -> Chart:
    lines = []
    for name, traces, colour in _colours(groups):
        lengths = [trace.crossing(value, subject.maximize).started for trace in traces for _, value in subject.goals]
        hits = sorted(max(length, 1) for length in lengths if length is not None)
        shares = [count / len(lengths) for count in range(len(hits) + 1)]
        line = {"shape": "hv", "color": colour, "width": 2}
        lines.append(
            {"name": name, "x": [1, *hits, longest], "y": [*shares, shares[-1]], "mode": "lines", "line": line}
        )
    y = titled("share of runs and goals reached", range=[-0.02, 1.02], tickformat=".0%")
    return Chart(
        f"{subject.name}: run lengths (ECDF)", figure(lines, log_axis("simulations", longest), y, showlegend=True)
    )


def _bands(subject: Subject, groups: dict[str, list[Trace]], longest: int, full_budget: bool) -> Chart:
    grid = np.unique(np.geomspace(1, longest, _GRID).round())
    sign = -1.0 if subject.maximize else 1.0
    lines: list[Json] = []
    drawn: list[float] = []
    for name, traces, colour in _colours(groups):
        courses = []
        for trace in traces:
            values = np.array([math.inf, *(sign * step.objective for step in trace.improvements)])
            courses.append(values[np.searchsorted([step.started for step in trace.improvements], grid, side="right")])
        low, median, high = sign * np.quantile(courses, [0.25, 0.5, 0.75], axis=0, method="nearest")
        band, middle = np.isfinite(high), np.isfinite(median)
        outline = {"x": [*grid[band], *grid[band][::-1]], "y": [*low[band], *high[band][::-1]], "mode": "none"}
        fill = {"fill": "toself", "fillcolor": colour, "opacity": 0.18, "showlegend": False, "hoverinfo": "skip"}
        curve = {"x": grid[middle].tolist(), "y": median[middle].tolist(), "mode": "lines", "line": {"color": colour}}
        lines += [outline | fill | {"legendgroup": name}, curve | {"name": name, "legendgroup": name}]
        drawn += median[middle].tolist()
    y = titled(
        "best objective" if subject.measure == "objective" else subject.measure,
        **scaled(drawn),
    )
    note = "The median and the middle half of the runs." + ("" if full_budget else " Each stopped at the last goal.")
    return Chart(
        f"{subject.name}: convergence", figure(lines, log_axis("simulations", longest), y, showlegend=True), note
    )
