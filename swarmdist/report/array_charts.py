"""A chart of each short array of the best design, against its limits and beside the baseline."""

from collections.abc import Iterator

from swarmdist.analysis.profiles import Profile, profiles
from swarmdist.analysis.review import Review
from swarmdist.errors import shorten
from swarmdist.problem.axes import Array
from swarmdist.record.view import RunView
from swarmdist.report.charts import BLUE, GREY, RED, Chart, Json, figure, quantity, scaled

_MOST_CHARTS = 8
_EVERY_TICK = 12  # elements. With so few, ticks would else fall between them
_MOST_MARKERS = 60  # a longer array is a line


def array_charts(run: RunView, review: Review) -> Iterator[Chart]:
    """A fit's curves have charts of their own, so there only the arrays with a limit are drawn."""
    is_fit = bool(review.curves())
    shown = [profile for profile in profiles(run, review) if profile.bounds or not is_fit]
    for profile in shown[:_MOST_CHARTS]:
        yield _chart(run, profile)


def _chart(run: RunView, profile: Profile) -> Chart:
    count = len(profile.values)
    x = list(range(count)) if profile.along is None else profile.along.tolist()
    mode = "markers" if profile.along is None else "lines+markers"
    if count > _MOST_MARKERS:
        mode = "lines"

    def trace(name: str, y: Array, colour: str, **style: object) -> Json:
        return {"name": name, "x": x, "y": y.tolist(), "mode": mode, "marker": {"color": colour}, **style}

    traces = []
    if profile.before is not None and len(profile.before) == count:
        traces.append(trace("baseline", profile.before, GREY))
    traces.append(trace("recommended" if run.best else "nearest miss", profile.values, BLUE))
    for index, bound in enumerate(profile.bounds):
        traces.append(
            trace("limit", bound, RED, mode="lines", line={"dash": "dash", "width": 1.5}, showlegend=not index)
        )

    x_axis = quantity("element", "", tickformat="d")
    if count <= _EVERY_TICK:
        x_axis["dtick"] = 1
    if profile.axis:
        x_axis = quantity(profile.axis, run.statement.units.get(profile.axis, ""), **scaled(x))
    title = shorten(profile.quantity, 50)
    if profile.case:
        title += f" in {shorten(profile.case, 40)}"
    note = "Of the nominal design, without its tolerances." if run.statement.has_tolerances else ""
    return Chart(title, figure(traces, x_axis, quantity(profile.quantity, profile.unit), height=280), note)
