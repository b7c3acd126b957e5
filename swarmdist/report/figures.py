"""Charts as one Plotly figure, for a notebook or a script."""

import math
from collections.abc import Sequence
from typing import Any

from plotly.subplots import make_subplots

from swarmdist.errors import InputError
from swarmdist.report.charts import Chart, label

_COLUMNS = 2
_ROW_HEIGHT = 420  # pixels
_GAP = 120  # pixels between rows


def as_figure(charts: Sequence[Chart]) -> Any:
    """The charts in a grid, with one legend in which each name appears once."""
    if not charts:
        raise InputError("there is no result to plot yet.")
    columns = min(len(charts), _COLUMNS)
    rows = math.ceil(len(charts) / _COLUMNS)
    height = rows * _ROW_HEIGHT + _GAP
    titles = [label(chart.title) for chart in charts]
    figure = make_subplots(rows, columns, subplot_titles=titles, vertical_spacing=_GAP / height)
    in_legend = set()
    for index, chart in enumerate(charts):
        row, column = divmod(index, columns)
        place = {"row": row + 1, "col": column + 1}
        for trace in chart.figure["data"]:
            name = trace.get("name")
            is_new = name is not None and name not in in_legend
            figure.add_trace({"legendgroup": name, **trace, "showlegend": is_new}, **place)
            in_legend.add(name)
        figure.update_xaxes(chart.figure["layout"]["xaxis"], **place)
        figure.update_yaxes(chart.figure["layout"]["yaxis"], **place)
    return figure.update_layout(template="plotly_white", height=height, hovermode="closest")
