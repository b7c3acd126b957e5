"""The charts of a run with several objectives: its front, and how that grew."""

import itertools
from collections.abc import Iterator, Sequence

import moocore
import numpy as np

from swarmdist.analysis.review import Review
from swarmdist.errors import shorten
from swarmdist.problem.axes import Array
from swarmdist.problem.designs import flatten
from swarmdist.problem.wording import number, with_error
from swarmdist.record.front import REFERENCE, scaled
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView
from swarmdist.report.answer import error_of, shown_members
from swarmdist.report.charts import BLUE, GREY, ORANGE, Chart, Json, figure, label, quantity, thin, titled

_MOST_POINTS = 1000  # of one kind
_MOST_STEPS = 100  # of the hypervolume
_MOST_HOVER_LINES = 14  # of a design
_BEYOND_WORST = 0.35  # of the front's extent, that is in view: remote results would squeeze it into a corner
_BEYOND_BEST = 0.06
_MARKERS: dict[str, Json] = {  # in the order in which they are drawn
    "infeasible": {"color": GREY, "size": 5, "symbol": "x-thin-open"},
    "beaten": {"color": "#b5d0ef", "size": 6},
    "front": {"color": BLUE, "size": 8},
    "compromise": {"color": ORANGE, "size": 15, "symbol": "star"},
    "start": {"color": "black", "size": 11, "symbol": "diamond-open"},
}


def pair_charts(run: RunView, review: Review) -> Iterator[Chart]:
    """A chart of the front for each pair of objectives."""
    if run.best is None:
        return
    is_alone = len(run.statement.signs) == 2
    for across, up in itertools.combinations(run.statement.signs, 2):
        traces = [*_result_traces(run, run.best, across, up), _numbers_trace(run, across, up)]
        x_axis = _axis(run, review, across)
        y_axis = _axis(run, review, up)
        chart = figure(traces, x_axis, y_axis, height=460 if is_alone else 340, hovermode="closest")
        title = "The front" if is_alone else f"The front: {shorten(up, 25)} against {shorten(across, 25)}"
        yield Chart(title, chart, "The numbers are simulations, as in the table.")


def _values(results: Sequence[Simulation], objective: str) -> list[float]:
    return [(result.objectives or {})[objective] for result in results]


def _result_traces(run: RunView, compromise: Simulation, across: str, up: str) -> Iterator[Json]:
    members = {member.id for member in run.front}
    others = [result for result in run.simulations if result.objectives and result.id not in members]
    groups = {
        "infeasible": [result for result in others if not result.feasible],
        "beaten": [result for result in others if result.feasible],
        "front": run.front,
        "compromise": [compromise],
        "start": [run.start] if run.start else [],
    }
    for name, marker in _MARKERS.items():
        shown = thin(groups[name], _MOST_POINTS)
        if shown:
            yield {
                "name": name,
                "x": _values(shown, across),
                "y": _values(shown, up),
                "hovertext": [_hover_text(result) for result in shown],
                "hoverinfo": "text",
                "mode": "markers",
                "marker": marker,
            }


def _hover_text(result: Simulation) -> str:
    objectives = [
        f"{shorten(text, 40)} = {with_error(value, error_of(result, text))}"
        for text, value in (result.objectives or {}).items()
    ]
    design = [f"{name} = {number(value)}" for name, value in flatten(result.x).items()]
    lines = [*objectives, "", *design[:_MOST_HOVER_LINES]]
    if len(design) > _MOST_HOVER_LINES:
        lines.append("...")
    return "<br>".join([f"<b>simulation {result.id}</b>", *map(label, lines)])


def _numbers_trace(run: RunView, across: str, up: str) -> Json:
    """The id beside each member that the table lists."""
    members = shown_members(run)
    return {
        "x": _values(members, across),
        "y": _values(members, up),
        "text": [f" {member.id}" for member in members],
        "mode": "text",
        "textposition": "top right",
        "textfont": {"size": 9},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _axis(run: RunView, review: Review, objective: str) -> Json:
    is_minimised = run.statement.signs[objective] > 0
    axis = quantity(objective, review.unit(objective))
    axis["title"]["text"] += ", less is better" if is_minimised else ", more is better"
    values = _values(run.front, objective)
    extent = max(values) - min(values)
    if extent:
        below = _BEYOND_BEST if is_minimised else _BEYOND_WORST
        above = _BEYOND_WORST if is_minimised else _BEYOND_BEST
        axis["range"] = [min(values) - below * extent, max(values) + above * extent]
    return axis


def hypervolume_chart(run: RunView) -> Chart:
    """How the front grew: its hypervolume against the simulations finished."""
    final = _signed_table(run, run.front)
    reference = np.full(len(run.statement.signs), REFERENCE)
    history = [(step.finished, members) for step, members in run.recommendations() if members]
    counts = []
    volumes = []
    for finished, members in thin(history, _MOST_STEPS):
        counts.append(finished)
        volumes.append(moocore.hypervolume(scaled(_signed_table(run, members), final), ref=reference))
    line = {
        "x": [*counts, run.counts.started - run.counts.running],
        "y": [*volumes, volumes[-1]],
        "mode": "lines",
        "line": {"shape": "hv", "color": BLUE, "width": 2.5},
    }
    x_axis = titled("simulations finished", rangemode="tozero")
    y_axis = titled("hypervolume", rangemode="tozero")
    note = f"Objectives are scaled from 0 to 1 across the final front, and the reference point is {REFERENCE:g}."
    return Chart("Hypervolume against simulations", figure([line], x_axis, y_axis), note)


def _signed_table(run: RunView, members: Sequence[Simulation]) -> Array:
    """A row of objectives for each member, in which less is better."""
    signs = run.statement.signs
    table = np.transpose([_values(members, objective) for objective in signs])
    return np.asarray(np.array(list(signs.values())) * table)
