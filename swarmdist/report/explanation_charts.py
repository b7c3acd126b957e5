"""The charts of an explanation: a fit's curves over their measurements, and the effects of the variables."""

import re
from collections.abc import Iterator

from swarmdist.analysis.explanation import Curve, Explanation
from swarmdist.errors import shorten
from swarmdist.report.charts import BLUE, ORANGE, Chart, figure, label, thin, titled

_MOST_CURVES, _MOST_POINTS, _MOST_BARS = 24, 2000, 16


def explanation_charts(explanation: Explanation) -> Iterator[Chart]:
    yield from map(_fit, explanation.curves[:_MOST_CURVES])
    if effects := explanation.effects[:_MOST_BARS]:
        bars = {
            "type": "bar",
            "orientation": "h",
            "x": [entry["effect"] for entry in effects],
            "y": [label(entry["variable"]) for entry in effects],
            "marker": {"color": BLUE},
        }
        y = {"autorange": "reversed", "type": "category", "ticksuffix": " "}
        note = "Near the best design, when one variable moves by a tenth of its range."
        yield Chart("What matters", figure([bars], titled("change of the objective"), y), note)


def _fit(curve: Curve) -> Chart:
    x, simulated, measured = zip(
        *thin(sorted(zip(curve.x, curve.simulated, curve.measured, strict=True)), _MOST_POINTS), strict=True
    )
    case = re.search(r'\["(.*?)"\]', curve.name)
    traces = [
        {"name": "measured", "x": x, "y": measured, "mode": "markers", "marker": {"color": ORANGE, "size": 6}},
        {"name": "best design", "x": x, "y": simulated, "mode": "lines", "line": {"color": BLUE, "width": 2}},
    ]
    return Chart(
        "The fit" + (f" of {case[1]}" if case else ""),
        figure(traces, titled(shorten(curve.x_name, 40)), titled(shorten(curve.name, 40))),
    )
