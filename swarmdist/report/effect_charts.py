"""The chart of the variables' effects on the objective."""

from collections.abc import Iterator

from swarmdist.analysis.explanation import Explanation
from swarmdist.report.charts import BLUE, Chart, figure, label, quantity

_MOST_BARS = 16


def effect_charts(explanation: Explanation, unit: str) -> Iterator[Chart]:
    """A bar chart of the largest effects, if there are at least two to compare."""
    effects = explanation.effects[:_MOST_BARS]
    if len(effects) < 2:
        return
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": [entry["effect"] for entry in effects],
        "y": [label(entry["variable"]) for entry in effects],
        "error_x": {"array": [entry["error"] for entry in effects], "color": "#2b3440", "thickness": 1},
        "marker": {"color": BLUE},
    }
    x_axis = quantity("change of the objective", unit)
    y_axis = {"autorange": "reversed", "type": "category", "ticksuffix": " "}
    chart = figure([bars], x_axis, y_axis, height=100 + 24 * len(effects))
    note = "Near the best design, when one variable moves by a tenth of its range. A whisker is one standard error."
    yield Chart("Each variable's effect on the objective", chart, note, wide=True)
