"""The charts of a fit: each curve over its measurements, with its residuals below."""

from collections.abc import Iterator

import numpy as np

from swarmdist.analysis.explanation import Curve, Explanation
from swarmdist.errors import shorten
from swarmdist.problem.axes import Array
from swarmdist.problem.digits import rounded
from swarmdist.problem.wording import with_unit
from swarmdist.report.charts import BLUE, ORANGE, PALETTE, Chart, Json, figure, label, quantity, scaled, thin

_MOST_CURVES = 24
_MOST_POINTS = 2000  # of one series
_ZIGZAG = 0.6  # the share of its points at which a curve turns, beyond which they are not one curve


def fit_charts(explanation: Explanation) -> Iterator[Chart]:
    """A chart for each curve of a fit."""
    for curve in explanation.curves[:_MOST_CURVES]:
        yield _fit_chart(curve, is_alone=len(explanation.curves) == 1)


def _fit_chart(curve: Curve, is_alone: bool) -> Chart:
    traces = []
    for name, colour in zip(dict.fromkeys(curve.series), PALETTE, strict=False):
        traces += _traces(curve, name, measured_colour=colour, simulated_colour=colour)
    if not curve.series:
        traces = _traces(curve, "", measured_colour=ORANGE, simulated_colour=BLUE)

    scale = scaled(curve.x) if _is_sweep(curve) else {"type": "linear"}
    x_axis = quantity(curve.x_name, curve.x_unit, anchor="y2", **scale)
    y_axis = quantity(curve.quantity, curve.unit, domain=[0.33, 1])
    residual_axis = quantity("residual", "", domain=[0, 0.25], zeroline=True, zerolinecolor="#55606e")
    chart = figure(traces, x_axis, y_axis, height=400)
    chart["layout"]["yaxis2"] = chart["layout"]["yaxis"] | residual_axis

    note = f"The RMS error is {with_unit(rounded(curve.rms, 3), curve.unit)}, over {len(curve.x):,} points. "
    if curve.series:
        note += "Dots are measured, and lines simulated. "
    note += "A residual is simulated less measured."
    return Chart(f"Simulated and measured: {curve.title}", chart, note, wide=is_alone)


def _traces(curve: Curve, series: str, measured_colour: str, simulated_colour: str) -> list[Json]:
    """The measured values, the simulated ones and the residuals: of one series, or of all points if it is ""."""
    table = np.array([curve.x, curve.simulated, curve.measured]).T
    if series:
        table = table[np.equal(curve.series, series)]
    table = table[np.argsort(table[:, 0], kind="stable")]
    shown = list(thin(range(len(table)), _MOST_POINTS))
    x, simulated, measured = table[shown].T

    dots = {"x": x.tolist(), "mode": "markers", "marker": {"color": measured_colour, "size": 5}, "legendgroup": series}
    line = dots | {
        "mode": "lines" if _is_one_curve(table[:, 1]) else "markers",
        "line": {"color": simulated_colour, "width": 2},
        "marker": {"color": simulated_colour, "symbol": "x-thin-open"},
    }
    return [
        dots | {"name": label(shorten(series, 20)) or "measured", "y": measured.tolist()},
        line | {"name": "simulated", "y": simulated.tolist(), "showlegend": not series},
        dots | {"name": "residual", "y": (simulated - measured).tolist(), "yaxis": "y2", "showlegend": False},
    ]


def _is_one_curve(y: Array) -> bool:
    """Whether a line through some values would be a curve, and not a zigzag between several."""
    if len(y) <= 2:
        return False
    steps = np.diff(y)
    turns = steps[1:] * steps[:-1] < 0
    return bool(np.mean(turns) < _ZIGZAG)


def _is_sweep(curve: Curve) -> bool:
    """Whether a curve's points are spread more evenly on a logarithmic axis, as frequencies are.

    Their median is then nearer, as a ratio, to the geometric mean of the ends than to the arithmetic one.
    """
    x = np.unique(curve.x)
    if len(x) <= 2 or x[0] <= 0:
        return False
    geometric_mean = np.sqrt(x[0] * x[-1])
    return bool(np.median(x) < np.sqrt(geometric_mean * (x[0] + x[-1]) / 2))
