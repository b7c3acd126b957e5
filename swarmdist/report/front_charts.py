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
from swarmdist.report.answer import shown_members
from swarmdist.report.charts import BLUE, GREY, ORANGE, Chart, Json, figure, label, quantity, thin, titled

_MOST_POINTS, _MOST_STEPS, _MOST_HOVER_LINES = 1000, 100, 14
_VIEW = 0.35  # of the front's extent, shown beyond its worse ends: remote results would squeeze it into a corner


def pair_charts(result: RunView, review: Review) -> Iterator[Chart]:
    pairs = list(itertools.combinations(result.statement.signs, 2)) if result.best else []
    return (_pair(result, review, pair, alone=len(pairs) == 1) for pair in pairs)


def growth_charts(result: RunView) -> list[Chart]:
    return [_growth(result)] if len(result.front) > 1 else []


def _hover(simulation: Simulation) -> str:
    design = [f"{name} = {number(value)}" for name, value in flatten(simulation.x).items()]
    errors, pairs = simulation.errors or {}, (simulation.objectives or {}).items()
    lines = [f"{shorten(text, 40)} = {with_error(value, errors.get(text))}" for text, value in pairs]
    lines += ["", *design[:_MOST_HOVER_LINES], *["..."] * (len(design) > _MOST_HOVER_LINES)]
    return "<br>".join([f"<b>simulation {simulation.id}</b>", *map(label, lines)])


def _values(simulations: Sequence[Simulation], text: str) -> list[float]:
    return [(simulation.objectives or {})[text] for simulation in simulations]


def _axis(result: RunView, review: Review, text: str) -> Json:
    values, sign = _values(result.front, text), result.statement.signs[text]
    extent = max(values) - min(values)
    below, above = (0.06, _VIEW) if sign > 0 else (_VIEW, 0.06)
    view = {"range": [min(values) - below * extent, max(values) + above * extent]} if extent else {}
    axis = quantity(text, review.unit(text), **view)
    axis["title"]["text"] += f", {'less' if sign > 0 else 'more'} is better"
    return axis


def _pair(result: RunView, review: Review, pair: tuple[str, str], alone: bool) -> Chart:
    assert result.best
    members = {member.id for member in result.front}
    others = [s for s in result.simulations if s.objectives and s.id not in members]
    groups = (
        ("infeasible", [s for s in others if not s.feasible], {"color": GREY, "size": 5, "symbol": "x-thin-open"}),
        ("beaten", [s for s in others if s.feasible], {"color": "#b5d0ef", "size": 6}),
        ("front", result.front, {"color": BLUE, "size": 8}),
        ("compromise", [result.best], {"color": ORANGE, "size": 15, "symbol": "star"}),
        ("start", [result.start] if result.start else [], {"color": "black", "size": 11, "symbol": "diamond-open"}),
    )
    traces = [
        {
            "name": name,
            "x": _values(shown, pair[0]),
            "y": _values(shown, pair[1]),
            "hovertext": list(map(_hover, shown)),
            "hoverinfo": "text",
            "mode": "markers",
            "marker": marker,
        }
        for name, own, marker in groups
        if (shown := thin(own, _MOST_POINTS))
    ]
    listed = shown_members(result)
    marks = {"x": _values(listed, pair[0]), "y": _values(listed, pair[1]), "text": [f" {own.id}" for own in listed]}
    style = {"mode": "text", "textposition": "top right", "textfont": {"size": 9}, "hoverinfo": "skip"}
    x, y = (_axis(result, review, text) for text in pair)
    chart = figure([*traces, marks | style | {"showlegend": False}], x, y, 460 if alone else 340, hovermode="closest")
    title = "The front" if alone else f"The front: {shorten(pair[1], 25)} against {shorten(pair[0], 25)}"
    return Chart(title, chart, "The numbers are simulations, as in the table.")


def _growth(result: RunView) -> Chart:
    signs = np.array(list(result.statement.signs.values()))

    def values(members: Sequence[Simulation]) -> Array:
        return np.asarray(signs * np.transpose([_values(members, text) for text in result.statement.signs]))

    final, reference = values(result.front), np.full(len(signs), REFERENCE)
    states = thin([(step.finished, members) for step, members in result.recommendations() if members], _MOST_STEPS)
    volumes = [moocore.hypervolume(scaled(values(members), final), ref=reference) for _, members in states]
    x = [finished for finished, _ in states]
    line = {"x": [*x, result.counts.started - result.counts.running], "y": [*volumes, volumes[-1]], "mode": "lines"}
    axes = titled("simulations finished", rangemode="tozero"), titled("hypervolume", rangemode="tozero")
    note = f"Objectives are scaled from 0 to 1 across the final front, and the reference point is {REFERENCE:g}."
    chart = figure([line | {"line": {"shape": "hv", "color": BLUE, "width": 2.5}}], *axes)
    return Chart("Hypervolume against simulations", chart, note)
