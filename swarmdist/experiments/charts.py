"""The charts of a bench: for each problem, run-length distributions and convergence bands."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swarmdist.experiments.layout import Subject
from swarmdist.experiments.results import BenchView
from swarmdist.experiments.trace import Trace
from swarmdist.problem.axes import Array
from swarmdist.report.charts import PALETTE, Chart, Json, figure, label, log_axis, scaled, titled

_GRID = 120  # points along a convergence curve


class _Series(NamedTuple):
    """The runs of one cell, as they are drawn."""

    name: str
    colour: str
    traces: list[Trace]


def bench_charts(result: BenchView) -> Iterator[Chart]:
    for subject in result.layout.subjects:
        every_series = _series_of(result, subject)
        if not every_series:
            continue
        longest = max(2, *(trace.counts["started"] for series in every_series for trace in series.traces))
        if subject.goals:
            yield _run_lengths(subject, every_series, longest)
        yield _convergence(subject, every_series, longest, result.layout.full_budget)


def _series_of(result: BenchView, subject: Subject) -> list[_Series]:
    every_series = []
    for index, cell in enumerate(result.cells_of(subject)):
        name = f"{cell.algorithm}, {cell.workers} workers" if result.layout.compares_workers else cell.algorithm
        every_series.append(_Series(label(name), PALETTE[index % len(PALETTE)], result.traces_of(cell)))
    return every_series


def _run_lengths(subject: Subject, every_series: list[_Series], longest: int) -> Chart:
    """The share of all pairs of a run and a goal that are reached within each number of simulations."""
    lines = []
    for name, colour, traces in every_series:
        lengths = [trace.crossing(value, subject.maximize).started for trace in traces for _, value in subject.goals]
        hits = sorted(max(length, 1) for length in lengths if length is not None)
        shares = [count / len(lengths) for count in range(len(hits) + 1)]
        lines.append(
            {
                "name": name,
                "x": [1, *hits, longest],
                "y": [*shares, shares[-1]],
                "mode": "lines",
                "line": {"shape": "hv", "color": colour, "width": 2},
            }
        )
    y_axis = titled("share of runs and goals reached", range=[-0.02, 1.02], tickformat=".0%")
    plot = figure(lines, log_axis("simulations", longest), y_axis, showlegend=True)
    return Chart(f"{subject.name}: run lengths (ECDF)", plot)


def _convergence(subject: Subject, every_series: list[_Series], longest: int, full_budget: bool) -> Chart:
    """The best value so far against the simulations started: its median, and a band between its quartiles."""
    grid = np.unique(np.geomspace(1, longest, _GRID).round())
    sign = -1.0 if subject.maximize else 1.0
    lines: list[Json] = []
    medians: list[float] = []
    for series in every_series:
        courses = [_best_so_far(trace, grid, sign) for trace in series.traces]
        better, median, worse = sign * np.quantile(courses, [0.25, 0.5, 0.75], axis=0, method="nearest")
        curve = _curve(series, grid, median)
        lines += [_band(series, grid, better, worse), curve]
        medians += curve["y"]
    y_axis = titled("best objective" if subject.measure == "objective" else subject.measure, **scaled(medians))
    note = "The median and the middle half of the runs."
    if not full_budget:
        note += " Each stopped at the last goal."
    plot = figure(lines, log_axis("simulations", longest), y_axis, showlegend=True)
    return Chart(f"{subject.name}: convergence", plot, note)


def _best_so_far(trace: Trace, grid: Array, sign: float) -> Array:
    """A run's best value times `sign` after each number of simulations. It is infinite until there is one."""
    values = np.array([math.inf, *(sign * step.objective for step in trace.improvements)])
    started = [step.started for step in trace.improvements]
    return values[np.searchsorted(started, grid, side="right")]


def _band(series: _Series, grid: Array, better: Array, worse: Array) -> Json:
    """A filled outline, which runs along one quartile and back along the other."""
    shown = np.isfinite(worse)
    return {
        "x": [*grid[shown], *grid[shown][::-1]],
        "y": [*better[shown], *worse[shown][::-1]],
        "mode": "none",
        "fill": "toself",
        "fillcolor": series.colour,
        "opacity": 0.18,
        "showlegend": False,
        "hoverinfo": "skip",
        "legendgroup": series.name,
    }


def _curve(series: _Series, grid: Array, median: Array) -> Json:
    shown = np.isfinite(median)
    return {
        "x": grid[shown].tolist(),
        "y": median[shown].tolist(),
        "mode": "lines",
        "line": {"color": series.colour},
        "name": series.name,
        "legendgroup": series.name,
    }
