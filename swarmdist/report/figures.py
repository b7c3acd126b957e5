"""Charts as one Plotly figure, for a notebook or a script."""

from collections.abc import Sequence
from typing import Any

from plotly.subplots import make_subplots

from swarmdist.errors import InputError
from swarmdist.report.charts import Chart, label

_COLUMNS, _ROW_HEIGHT, _GAP = 2, 420, 120  # pixels


def as_figure(charts: Sequence[Chart]) -> Any:
    if not charts:
        raise InputError("there is no result to plot yet.")
    columns, rows = min(len(charts), _COLUMNS), -(-len(charts) // _COLUMNS)
    titles, height = [label(chart.title) for chart in charts], rows * _ROW_HEIGHT + _GAP
    figure = make_subplots(rows, columns, subplot_titles=titles, vertical_spacing=_GAP / height)
    named: set[str | None] = {None}
    for index, chart in enumerate(charts):
        place = {"row": index // columns + 1, "col": index % columns + 1}
        for trace in chart.figure["data"]:
            name = trace.get("name")
            figure.add_trace({"legendgroup": name} | trace | {"showlegend": name not in named}, **place)
            named.add(name)
        figure.update_xaxes(chart.figure["layout"]["xaxis"], **place)
        figure.update_yaxes(chart.figure["layout"]["yaxis"], **place)
    return figure.update_layout(template="plotly_white", height=height, hovermode="closest")
