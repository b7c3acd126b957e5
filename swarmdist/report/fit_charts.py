"""The charts of a fit: each curve over its measurements, with its residuals below."""

from collections.abc import Iterator

import numpy as np

from swarmdist.analysis.explanation import Curve, Explanation
from swarmdist.errors import shorten
from swarmdist.problem.axes import Array
from swarmdist.problem.digits import rounded
from swarmdist.problem.wording import with_unit
from swarmdist.report.charts import BLUE, ORANGE, PALETTE, Chart, Json, figure, label, quantity, scaled, thin

_MOST_CURVES, _MOST_POINTS = 24, 2000
_ZIGZAG = 0.6  # the share of its points at which a curve turns, beyond which they are not one curve


def fit_charts(explanation: Explanation) -> Iterator[Chart]:
    return (_fit(curve, alone=len(explanation.curves) == 1) for curve in explanation.curves[:_MOST_CURVES])


def _is_curve(y: Array) -> bool:
    steps = np.diff(y)
    return len(y) > 2 and bool(np.mean(steps[1:] * steps[:-1] < 0) < _ZIGZAG)


def _series(curve: Curve, name: str, colours: tuple[str, str]) -> Iterator[Json]:
    table = np.array([curve.x, curve.simulated, curve.measured]).T
    table = table[np.equal(curve.series, name)] if name else table
    table = table[np.argsort(table[:, 0], kind="stable")]
    mode = "lines" if _is_curve(table[:, 1]) else "markers"
    x, simulated, measured = table[list(thin(range(len(table)), _MOST_POINTS))].T
    points = {"x": x.tolist(), "mode": "markers", "marker": {"color": colours[0], "size": 5}, "legendgroup": name}
    own = {
        "mode": mode,
        "line": {"color": colours[1], "width": 2},
        "marker": {"color": colours[1], "symbol": "x-thin-open"},
    }
    yield points | {"name": label(shorten(name, 20)) or "measured", "y": measured.tolist()}
    yield points | own | {"name": "simulated", "y": simulated.tolist(), "showlegend": not name}
    yield points | {"name": "residual", "y": (simulated - measured).tolist(), "yaxis": "y2", "showlegend": False}


def _fit(curve: Curve, alone: bool) -> Chart:
    names = list(dict.fromkeys(curve.series))
    traces = [own for name, colour in zip(names, PALETTE, strict=False) for own in _series(curve, name, (colour,) * 2)]
    x = quantity(curve.x_name, curve.x_unit) | {"anchor": "y2"} | scaled(curve.x if _is_sweep(curve) else [])
    y = quantity(curve.quantity, curve.unit) | {"domain": [0.33, 1]}
    chart = figure(traces or list(_series(curve, "", (ORANGE, BLUE))), x, y, 400)
    residuals = quantity("residual", "") | {"domain": [0, 0.25], "zeroline": True, "zerolinecolor": "#55606e"}
    chart["layout"]["yaxis2"] = chart["layout"]["yaxis"] | residuals
    note = (
        f"The RMS error is {with_unit(rounded(curve.rms, 3), curve.unit)}, over {len(curve.x):,} points. "
        f"{'Dots are measured, and lines simulated. ' * bool(names)}A residual is simulated less measured."
    )
    return Chart(f"Simulated and measured: {curve.title}", chart, note, wide=alone)


def _is_sweep(curve: Curve) -> bool:
    """Whether its points are spread more evenly on a logarithmic axis, as frequencies are."""
    x = np.unique(curve.x)
    return len(x) > 2 and x[0] > 0 and np.median(x) < np.sqrt(np.sqrt(x[0] * x[-1]) * (x[0] + x[-1]) / 2)
