"""The chart of the variables' effects on the objective."""

from collections.abc import Iterator

from swarmdist.analysis.explanation import Explanation
from swarmdist.report.charts import BLUE, Chart, figure, label, quantity

_MOST_BARS = 16


def effect_charts(explanation: Explanation, unit: str) -> Iterator[Chart]:
    if len(effects := explanation.effects[:_MOST_BARS]) > 1:
        bars = {
            "type": "bar",
            "orientation": "h",
            "x": [entry["effect"] for entry in effects],
            "y": [label(entry["variable"]) for entry in effects],
            "marker": {"color": BLUE},
        }
        y = {"autorange": "reversed", "type": "category", "ticksuffix": " "}
        chart = figure([bars], quantity("change of the objective", unit), y, 100 + 24 * len(effects))
        note = "Near the best design, when one variable moves by a tenth of its range."
        yield Chart("Each variable's effect on the objective", chart, note, wide=True)
