"""The charts of one run. Each draws a bounded number of points, however long the run was."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from swarmdist.analysis.review import Review
from swarmdist.errors import shorten
from swarmdist.problem.designs import flatten
from swarmdist.problem.digits import rounded
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView, failures
from swarmdist.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    Json,
    figure,
    label,
    quantity,
    scaled,
    spans_decades,
    thin,
    titled,
)
from swarmdist.report.front_charts import growth_charts, pair_charts

_MOST_POINTS = 2000
_MOST_LINES = 500
_MOST_AXES, _LONGEST_NAME = 12, 24
_NOTABLE = 0.05  # of the proposals: if fewer were spared a simulation, the counts say it all
_MOST_BARS, _MOST_LANES = 3000, 128
_COLOURS = {"ok": BLUE, "failed": RED, "timed_out": ORANGE, "lost": PURPLE, "cancelled": GREY, "running": GREEN}


def run_charts(result: RunView, review: Review) -> Iterator[Chart]:
    """Of the search. One that would have nothing to say for this run is left out."""
    results, counts = _with_objectives(result), result.counts
    is_parallel = _ran_side_by_side(result)
    if result.statement.several:
        yield from growth_charts(result)
    elif len(results) > 1:
        yield _convergence(result, review, results, by_time=False)
        if is_parallel:
            yield _convergence(result, review, results, by_time=True)
    if counts.rejected + counts.cached + counts.skipped > _NOTABLE * counts.moves:
        yield _fates(result)
    if is_parallel:
        yield _timeline(result)
    if len(results) > 2 and len(result.statement.columns()) > 1:
        yield _parallel_coordinates(result, results)


def main_charts(result: RunView) -> list[Chart]:
    """The front, or the convergence."""
    if result.statement.several:
        return list(pair_charts(result, Review(result)))
    results = _with_objectives(result)
    return [_convergence(result, Review(result), results, by_time=False)] if results else []


def _with_objectives(result: RunView) -> list[Simulation]:
    """With cases, each design once."""
    return [simulation for simulation in result.results if simulation.objective is not None]


def _ran_side_by_side(result: RunView) -> bool:
    own = [simulation for simulation in result.simulations if simulation.pool]
    return any(b.started_at < (math.inf if a.ended_at is None else a.ended_at) for a, b in itertools.pairwise(own))


def _time_unit(seconds: float) -> tuple[float, str]:
    return (3600, "hours") if seconds > 10_000 else (60, "minutes") if seconds > 300 else (1, "seconds")


def _convergence(result: RunView, review: Review, results: list[Simulation], by_time: bool) -> Chart:
    unit, unit_name = _time_unit(result.seconds)
    ends = sorted((s for s in result.simulations if s.pool and s.ended_at is not None), key=lambda s: s.ended_at or 0)
    finished = {simulation.id: count for count, simulation in enumerate(ends, 1)}
    traces: list[Json] = []
    for name, feasible, colour in (("infeasible", False, GREY), ("feasible", True, "#7fb0e6")):
        shown = thin([simulation for simulation in results if simulation.feasible == feasible], _MOST_POINTS)
        traces.append(
            {
                "name": name,
                "showlegend": bool(shown),
                "x": [(s.ended_at or 0) / unit if by_time else finished.get(s.id, 0) for s in shown],
                "y": [s.objective for s in shown],
                "text": [f"simulation {s.id}" for s in shown],
                "mode": "markers",
                "marker": {"color": colour, "size": 6 if len(results) < 500 else 3},
            }
        )
    noisy = result.statement.noisy
    steps = [step for step, members in result.recommendations() if members] if noisy else result.improvements
    steps = thin(steps, _MOST_POINTS)
    values = [step.objective for step in steps]
    if steps:
        x = [step.seconds / unit if by_time else step.finished for step in steps]
        end, line = result.seconds / unit if by_time else len(ends), {"shape": "hv", "color": BLUE, "width": 2.5}
        traces.append(
            {
                "name": "estimate of the best" if noisy else "best so far",
                "x": [*x, end],
                "y": [*values, values[-1]],
                "mode": "lines",
                "line": line,
            }
        )
    for index, crossing in enumerate(result.thresholds):
        values.append(crossing.value)
        traces.append(
            {
                "name": "thresholds",
                "x": [0, result.seconds / unit if by_time else len(ends)],
                "y": [crossing.value] * 2,
                "mode": "lines",
                "line": {"dash": "dot", "color": ORANGE, "width": 1.5},
                "legendgroup": "thresholds",
                "showlegend": not index,
            }
        )
    # The view is set by the course of the best and the bulk of the results: a few wild designs would flatten it.
    values += np.quantile([s.objective or 0.0 for s in results], [0.15, 0.85]).tolist()
    log = spans_decades(values)
    low, high = (math.log10(end) if log else end for end in (min(values), max(values)))
    pad = 0.08 * (high - low) or 0.05 * abs(high) or 1.0
    goal = result.statement.objective
    y = quantity(
        goal if len(goal) <= _LONGEST_NAME else "objective",
        review.unit(goal),
        **scaled(values),
        range=[low - pad, high + pad],
    )
    chart = figure(traces, titled(unit_name if by_time else "simulations finished", rangemode="tozero"), y)
    note = f"An even sample of the {len(results):,} results." if len(results) > _MOST_POINTS else ""
    return Chart(f"Convergence against {'time' if by_time else 'simulations'}", chart, note)


def _fates(result: RunView) -> Chart:
    counts = result.counts
    fates = {
        "broke a bound or a cheap limit": (counts.rejected, GREY),
        "already known": (counts.cached, GREY),
        "could not improve": (counts.skipped, GREY),
        "simulated": (counts.ok, BLUE),
        "failed, timed out or lost": (failures(counts), RED),
        "cancelled or running": (counts.cancelled + counts.running, GREEN),
    }
    fates = {name: own for name, own in fates.items() if own[0]}
    numbers, colours = zip(*fates.values(), strict=True)
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": list(fates),
        "x": numbers,
        "text": [f"{count:,}" for count in numbers],
        "textposition": "outside",
        "cliponaxis": False,
        "marker": {"color": colours},
        "hoverinfo": "skip",
    }
    chart = figure([bars], {"range": [0, 1.15 * max(*numbers, 1)]}, {"autorange": "reversed", "ticksuffix": " "}, 300)
    return Chart("Where the proposals went", chart, f"{counts.checked:,} cheap checks were made in all.")


def _lanes(simulations: Sequence[Simulation], now: float) -> dict[int, tuple[str, int]]:
    """A worker slot for each simulation: the first that was free in its pool."""
    free: dict[str, list[int]] = defaultdict(list)
    busy: dict[str, list[tuple[float, int]]] = defaultdict(list)
    lanes = {}
    for simulation in simulations:
        pool = simulation.pool or ""
        while busy[pool] and busy[pool][0][0] <= simulation.started_at:
            heapq.heappush(free[pool], heapq.heappop(busy[pool])[1])
        lane = heapq.heappop(free[pool]) if free[pool] else len(busy[pool])
        heapq.heappush(busy[pool], (now if simulation.ended_at is None else simulation.ended_at, lane))
        lanes[simulation.id] = pool, lane
    return lanes


def _timeline(result: RunView) -> Chart:
    unit, unit_name = _time_unit(result.seconds)
    every = [simulation for simulation in result.simulations if simulation.pool]
    lanes = _lanes(every, result.seconds)
    rows = {lane: row for row, lane in enumerate(thin(sorted(set(lanes.values())), _MOST_LANES))}
    shown = [simulation for simulation in every if lanes[simulation.id] in rows][-_MOST_BARS:]
    traces = []
    for status, colour in _COLOURS.items():
        own = [simulation for simulation in shown if simulation.status == status]
        ends = [result.seconds if s.ended_at is None else s.ended_at for s in own]
        lengths = [s.seconds or end - s.started_at for s, end in zip(own, ends, strict=True)]
        bars = {
            "type": "bar",
            "orientation": "h",
            "name": status.replace("_", " "),
            "y": [rows[lanes[s.id]] for s in own],
            "base": [(end - length) / unit for end, length in zip(ends, lengths, strict=True)],
            "x": [length / unit for length in lengths],
            "hovertext": [label(f"simulation {s.id}: {s.seconds:.3g} s on {s.node or 'this machine'}") for s in own],
            "hoverinfo": "text",
            "marker": {"color": colour, "line": {"color": "white", "width": 0.5 * (len(shown) < 40 * len(rows))}},
        }
        traces += [bars] if own else []
    ticks = thin(list(rows), 12)
    names = [label(f"{pool} {lane + 1}" if len(result.pools) > 1 else lane + 1) for pool, lane in ticks]
    y = titled("worker", tickvals=[rows[lane] for lane in ticks], ticktext=names, autorange="reversed", showgrid=False)
    chart = figure(traces, titled(unit_name), y, 300, barmode="overlay", bargap=0.2, showlegend=True)
    part = f" Shown are {len(shown):,} of the {len(every):,} simulations." if len(shown) < len(every) else ""
    return Chart("Workers", chart, f"Busy {result.utilization:.0%} of the time while there was work to start.{part}")


def _axis(name: str, variable: dict[str, Any], values: list[Any]) -> Json:
    options = variable.get("choices") or variable.get("values") or ([False, True] if "low" not in variable else None)
    axis: Json = {"label": label(shorten(name, 18))}
    if options:
        places = {option: place for place, option in enumerate(options)}
        ticks = thin(list(places), 8)
        names = [label(shorten(f"{tick:g}" if type(tick) is float else str(tick), 14)) for tick in ticks]
        axis |= {
            "tickvals": [places[tick] for tick in ticks],
            "ticktext": names,
            "range": [0, max(len(options) - 1, 1)],
        }
        return axis | {"values": [places.get(value, 0) for value in values]}
    if variable.get("log"):
        ticks = np.geomspace(variable["low"], variable["high"], 5).tolist()
        axis |= {"tickvals": np.log10(ticks).tolist(), "ticktext": [rounded(tick, 2) for tick in ticks]}
        return axis | {"values": np.log10(values).tolist(), "range": axis["tickvals"][::4]}
    if variable.get("type") == "integer":
        axis["tickvals"] = [variable["low"], (variable["low"] + variable["high"]) // 2, variable["high"]]
    return axis | {"values": values, "range": [variable["low"], variable["high"]]}


def _parallel_coordinates(result: RunView, results: list[Simulation]) -> Chart:
    """Drawn as plain lines: plotly's own kind needs WebGL, which remote desktops and printers often lack."""
    signs, members = result.statement.signs, {member.id for member in result.front}
    several, best = len(signs) > 1, result.best and result.best.id

    def standing(s: Simulation) -> tuple[bool, bool, float, float]:
        violation = math.inf if s.violation is None else s.violation
        return s.id != best, s.id not in members, violation, result.statement.sign * (s.objective or 0)

    shown = thin(sorted(results, key=standing), _MOST_LINES)
    designs = [flatten(simulation.x) for simulation in shown]
    variables = [(name, variable.describe()) for name, variable in result.statement.columns().items()]
    axes = [_axis(name, variable, [x[name] for x in designs]) for name, variable in variables[:_MOST_AXES]]
    for text in signs:
        own = [s.objectives[text] if several and s.objectives else s.objective or 0.0 for s in shown]
        axes.append(
            _axis(
                text if several or len(text) <= _LONGEST_NAME else "objective",
                {"low": min(own), "high": max(own), "log": spans_decades(own)},
                own,
            )
        )
    heights = np.array([(np.array(a["values"]) - a["range"][0]) / (a["range"][1] - a["range"][0] or 1) for a in axes]).T
    feasible = sum(s.feasible or s.id in members for s in shown)
    top = sum(s.id in members for s in shown) if several else min(feasible, 1 + feasible // 4)
    bands = (
        ("infeasible", feasible, len(shown), "rgba(150,158,168,0.3)", 1),
        ("feasible", top, feasible, "rgba(127,176,230,0.5)", 1),
        ("front" if several else "best quarter", min(feasible, 1), top, "rgba(37,99,176,0.6)", 1),
        ("compromise" if several else "best", 0, min(feasible, 1), ORANGE, 3),
    )
    traces = [
        {
            "name": name,
            "x": [*range(len(axes)), None] * (end - start),
            "y": [height for row in heights[start:end].round(4).tolist() for height in (*row, None)],
            "mode": "lines",
            "line": {"color": colour, "width": width},
            "hoverinfo": "skip",
        }
        for name, start, end, colour, width in bands
        if end > start
    ]
    marks = []
    for place, axis in enumerate(axes):
        low, high = axis["range"]
        ticks = axis.get("tickvals") or np.linspace(low, high, 3).tolist()
        for tick, text in zip(ticks, axis.get("ticktext") or [rounded(tick, 3) for tick in ticks], strict=True):
            style = {"showarrow": False, "xanchor": "left", "font": {"size": 10}, "bgcolor": "rgba(255,255,255,0.75)"}
            marks.append({"x": place, "y": (tick - low) / (high - low or 1), "text": text, **style})
    x = {"tickvals": list(range(len(axes))), "ticktext": [axis["label"] for axis in axes], "gridcolor": "#55606e"}
    x["range"] = [-0.05, len(axes) - 0.6]
    chart = figure(traces, x, {"visible": False, "range": [-0.05, 1.05]}, 340, annotations=marks)
    notes = [f"The first {_MOST_AXES} of {len(variables)} variables."] * (len(variables) > _MOST_AXES)
    notes += [f"{len(shown)} of {len(results):,} designs, spread evenly by rank."] * (len(shown) < len(results))
    return Chart("The designs, in parallel coordinates", chart, " ".join(notes), wide=True)
