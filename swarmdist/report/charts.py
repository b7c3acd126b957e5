"""What the charts of both kinds of report share. A chart is the plain JSON that plotly.js draws."""

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from swarmdist.errors import shorten
from swarmdist.problem.digits import rounded

T = TypeVar("T")
Json = dict[str, Any]

BLUE = "#2563b0"
ORANGE = "#e08a1e"
GREEN = "#2c9467"
RED = "#c8443c"
PURPLE = "#8459b3"
GREY = "#a3abb5"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, "#22a3b8", "#8c6239", "#d16ba5", "#6b7280", "#9aa520")

LONGEST_NAME = 24  # of an objective on an axis: a longer one is just called "objective"


class Chart(NamedTuple):
    title: str
    figure: Json
    note: str = ""
    wide: bool = False  # it takes a whole row of the page


def label(text: object) -> str:
    """Users' text for a chart. plotly.js reads a subset of HTML, and `%{...}`, in its labels."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def figure(traces: list[Json], x: Json, y: Json, height: int = 340, **layout: Any) -> Json:
    """A figure in the reports' style. `x` and `y` are the settings of its axes."""
    axis = {"gridcolor": "#e8ebef", "zeroline": False, "automargin": True, "tickformat": ",~g"}
    return {
        "data": traces,
        "layout": {
            "height": height,
            "margin": {"l": 60, "r": 20, "t": 34, "b": 46},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#2b3440"},
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "xaxis": axis | x,
            "yaxis": axis | y,
            **layout,
        },
    }


def titled(text: object, **axis: Any) -> Json:
    """The settings of an axis with a title."""
    return {"title": {"text": label(text), "standoff": 12}, **axis}


def thin(items: Sequence[T], most: int) -> Sequence[T]:
    """At most `most` items, evenly spread, with the first and the last."""
    if len(items) <= most:
        return items
    return [items[round(index * (len(items) - 1) / (most - 1))] for index in range(most)]


def quantity(name: str, unit: str, **axis: Any) -> Json:
    """The settings of an axis whose title is a quantity and its unit."""
    title = shorten(name, 40)
    if unit:
        title += f" [{unit}]"
    return titled(title, **axis)


def _log_scale(low: float, high: float) -> Json:
    """A logarithmic scale whose ticks are written out: at 1, 2 and 5 of each decade, or at some of many decades."""
    first = math.floor(math.log10(low))
    last = math.ceil(math.log10(high))
    decades = last - first
    mantissas = (1, 2, 5) if decades <= 4 else (1,)
    stride = 1 + decades // 9
    ticks = [float(f"{mantissa}e{power}") for power in range(first, last + 1, stride) for mantissa in mantissas]
    return {"type": "log", "tickvals": ticks, "ticktext": list(map(rounded, ticks))}


def log_axis(text: str, high: float) -> Json:
    """The settings of a logarithmic axis from 1 up to `high`."""
    return titled(text, **_log_scale(1, high))


def spans_decades(values: Sequence[float]) -> bool:
    return bool(values) and min(values) > 0 and max(values) > 30 * min(values)


def scaled(values: Sequence[float]) -> Json:
    """The scale of an axis that suits some values: logarithmic if they span decades."""
    return _log_scale(min(values), max(values)) if spans_decades(values) else {"type": "linear"}
