"""The chart of a run's designs in parallel coordinates.

It is drawn as plain lines: plotly's own kind needs WebGL, which remote desktops and printers often lack.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.axes import Array
from swarmdist.problem.designs import flatten
from swarmdist.problem.digits import rounded
from swarmdist.problem.variables import Variable
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView
from swarmdist.report.charts import LONGEST_NAME, ORANGE, Chart, Json, figure, label, spans_decades, thin

_MOST_LINES = 500
_MOST_VARIABLES = 12
_TICK_STYLE = {"showarrow": False, "xanchor": "left", "font": {"size": 10}, "bgcolor": "rgba(255,255,255,0.75)"}


class _Axis(NamedTuple):
    """One vertical axis. Its numbers are the values themselves, their logarithms, or their indices in a list."""

    name: str
    low: float
    high: float
    values: Sequence[float]  # of each design
    ticks: list[tuple[float, str]]

    def height(self, value: Any) -> Any:
        """The height of a number, or of an array of them, from 0 at the foot of the axis to 1 at its top."""
        extent = self.high - self.low
        return (value - self.low) / (extent or 1)


def parallel_coordinates(run: RunView, results: list[Simulation]) -> Chart:
    """A line for each design, across an axis for each variable and each objective."""
    shown = thin(_ranked(run, results), _MOST_LINES)
    designs = [flatten(result.x) for result in shown]
    variables = run.statement.columns()
    axes = [
        _variable_axis(name, variables[name], [x[name] for x in designs]) for name in list(variables)[:_MOST_VARIABLES]
    ]
    axes += [_objective_axis(run, objective, shown) for objective in run.statement.signs]

    heights = np.array([axis.height(np.array(axis.values)) for axis in axes]).T
    tick_labels = [
        {"x": place, "y": axis.height(tick), "text": text, **_TICK_STYLE}
        for place, axis in enumerate(axes)
        for tick, text in axis.ticks
    ]
    x_axis = {
        "tickvals": list(range(len(axes))),
        "ticktext": [label(shorten(axis.name, 18)) for axis in axes],
        "gridcolor": "#55606e",
        "range": [-0.05, len(axes) - 0.6],
    }
    y_axis = {"visible": False, "range": [-0.05, 1.05]}
    chart = figure(list(_traces(run, shown, heights)), x_axis, y_axis, annotations=tick_labels)

    notes = []
    if len(variables) > _MOST_VARIABLES:
        notes.append(f"The first {_MOST_VARIABLES} of {len(variables)} variables.")
    if len(shown) < len(results):
        notes.append(f"{len(shown)} of {len(results):,} designs, spread evenly by rank.")
    return Chart("The designs, in parallel coordinates", chart, " ".join(notes), wide=True)


def _ranked(run: RunView, results: list[Simulation]) -> list[Simulation]:
    """The best result, then the front, and then the others by their violation and their objective."""
    best_id = run.best.id if run.best else None
    members = {member.id for member in run.front}
    sign = run.statement.sign

    def rank(result: Simulation) -> tuple[bool, bool, float, float]:
        violation = math.inf if result.violation is None else result.violation
        return result.id != best_id, result.id not in members, violation, sign * (result.objective or 0)

    return sorted(results, key=rank)


def _traces(run: RunView, ranked: Sequence[Simulation], heights: Array) -> Iterator[Json]:
    """A trace for each band of the ranking. The worst comes first, so that the best is drawn on top."""
    several = run.statement.several
    members = {member.id for member in run.front}
    feasible_end = sum(result.feasible or result.id in members for result in ranked)
    best_end = min(feasible_end, 1)
    if several:
        leading_end = sum(result.id in members for result in ranked)
    else:
        leading_end = min(feasible_end, 1 + feasible_end // 4)
    bands = (
        ("infeasible", heights[feasible_end:], "rgba(150,158,168,0.3)", 1),
        ("feasible", heights[leading_end:feasible_end], "rgba(127,176,230,0.5)", 1),
        ("front" if several else "best quarter", heights[best_end:leading_end], "rgba(37,99,176,0.6)", 1),
        ("compromise" if several else "best", heights[:best_end], ORANGE, 3),
    )
    for name, lines, colour, width in bands:
        if len(lines):
            yield {"name": name, **_as_one_line(lines), "line": {"color": colour, "width": width}}


def _as_one_line(lines: Array) -> Json:
    """Many lines, one a row, as one trace. A None between two points lifts the pen."""
    x: list[int | None] = []
    y: list[float | None] = []
    for heights in lines.round(4).tolist():
        x += [*range(len(heights)), None]
        y += [*heights, None]
    return {"x": x, "y": y, "mode": "lines", "hoverinfo": "skip"}


def _variable_axis(name: str, variable: Variable, values: list[Any]) -> _Axis:
    if variable.ends is None:
        return _listed_axis(name, variable.options, values)
    low, high = variable.ends
    if variable.is_logarithmic:
        return _logarithmic_axis(name, low, high, values)
    if variable.is_integer:
        ticks = [low, (low + high) // 2, high]
        return _Axis(name, low, high, values, [(tick, rounded(tick, 3)) for tick in ticks])
    return _linear_axis(name, low, high, values)


def _objective_axis(run: RunView, objective: str, results: Sequence[Simulation]) -> _Axis:
    several = run.statement.several
    values = []
    for result in results:
        if several and result.objectives:
            values.append(result.objectives[objective])
        else:
            values.append(result.objective or 0.0)
    name = objective if several or len(objective) <= LONGEST_NAME else "objective"
    if spans_decades(values):
        return _logarithmic_axis(name, min(values), max(values), values)
    return _linear_axis(name, min(values), max(values), values)


def _linear_axis(name: str, low: float, high: float, values: list[float]) -> _Axis:
    ticks = np.linspace(low, high, 3).tolist()
    return _Axis(name, low, high, values, [(tick, rounded(tick, 3)) for tick in ticks])


def _logarithmic_axis(name: str, low: float, high: float, values: list[float]) -> _Axis:
    marked = np.geomspace(low, high, 5).tolist()
    exponents = np.log10(marked).tolist()
    ticks = [(exponent, rounded(value, 2)) for exponent, value in zip(exponents, marked, strict=True)]
    return _Axis(name, exponents[0], exponents[-1], np.log10(values).tolist(), ticks)


def _listed_axis(name: str, options: Sequence[Any], values: list[Any]) -> _Axis:
    indices = {option: index for index, option in enumerate(options)}
    ticks: list[tuple[float, str]] = []
    for option in thin(options, 8):
        text = f"{option:g}" if isinstance(option, float) else str(option)
        ticks.append((indices[option], label(shorten(text, 14))))
    return _Axis(name, 0, max(len(options) - 1, 1), [indices.get(value, 0) for value in values], ticks)
