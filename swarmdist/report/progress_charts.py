"""The charts of a run's course: how its best value fell, and what its workers did."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from swarmdist.analysis.review import Review
from swarmdist.record.simulation import Improvement, Simulation
from swarmdist.record.view import RunView
from swarmdist.report.charts import (
    BLUE,
    GREEN,
    GREY,
    LONGEST_NAME,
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

_MOST_POINTS = 2000
_MOST_BARS = 3000
_MOST_LANES = 128
_COLOURS = {"ok": BLUE, "failed": RED, "timed_out": ORANGE, "lost": PURPLE, "cancelled": GREY, "running": GREEN}


def _simulated_here(run: RunView) -> list[Simulation]:
    """The run's simulations, without the results that it has reused."""
    return [simulation for simulation in run.simulations if simulation.pool]


def _time_unit(run: RunView) -> tuple[float, str]:
    """The seconds in the unit that suits a run's length, and the unit's name."""
    if run.seconds > 10_000:
        return 3600, "hours"
    if run.seconds > 300:
        return 60, "minutes"
    return 1, "seconds"


# Convergence


class _CountAxis:
    """An axis of the number of simulations that have finished."""

    def __init__(self, run: RunView) -> None:
        ended = [simulation for simulation in _simulated_here(run) if simulation.ended_at is not None]
        ended.sort(key=lambda simulation: simulation.ended_at or 0)
        self._counts = {simulation.id: count for count, simulation in enumerate(ended, 1)}
        self.title = "simulations finished"
        self.end: float = len(ended)

    def of_result(self, result: Simulation) -> float:
        return self._counts.get(result.id, 0)

    def of_improvement(self, improvement: Improvement) -> float:
        return improvement.finished


class _TimeAxis:
    """An axis of running time."""

    def __init__(self, run: RunView) -> None:
        self._unit, self.title = _time_unit(run)
        self.end = run.seconds / self._unit

    def of_result(self, result: Simulation) -> float:
        return (result.ended_at or 0) / self._unit

    def of_improvement(self, improvement: Improvement) -> float:
        return improvement.seconds / self._unit


def convergence_chart(run: RunView, review: Review, results: list[Simulation], by_time: bool) -> Chart:
    """The objective of each result, and the best so far, against simulations or against time."""
    axis = _TimeAxis(run) if by_time else _CountAxis(run)
    improvements = thin(_improvements(run), _MOST_POINTS)
    thresholds = [crossing.value for crossing in run.thresholds]
    traces = list(_result_traces(results, axis))
    if improvements:
        traces.append(_best_trace(run, improvements, axis))
    for index, value in enumerate(thresholds):
        traces.append(
            {
                "name": "thresholds",
                "x": [0, axis.end],
                "y": [value, value],
                "mode": "lines",
                "line": {"dash": "dot", "color": ORANGE, "width": 1.5},
                "legendgroup": "thresholds",
                "showlegend": index == 0,
            }
        )

    # The view is set by the course of the best and the bulk of the results: a few wild designs would flatten it.
    bulk = np.quantile([result.objective or 0.0 for result in results], [0.15, 0.85]).tolist()
    in_view = [*(improvement.objective for improvement in improvements), *thresholds, *bulk]
    chart = figure(traces, titled(axis.title, rangemode="tozero"), _objective_axis(run, review, in_view))
    note = f"An even sample of the {len(results):,} results." if len(results) > _MOST_POINTS else ""
    return Chart(f"Convergence against {'time' if by_time else 'simulations'}", chart, note)


def _improvements(run: RunView) -> Sequence[Improvement]:
    """Each new best or, under noise, each new estimate of the best, which may be worse than the last."""
    if run.statement.noisy:
        return [improvement for improvement, members in run.recommendations() if members]
    return run.improvements


def _result_traces(results: list[Simulation], axis: _CountAxis | _TimeAxis) -> Iterator[Json]:
    size = 6 if len(results) < 500 else 3
    for name, feasible, colour in (("infeasible", False, GREY), ("feasible", True, "#7fb0e6")):
        shown = thin([result for result in results if result.feasible == feasible], _MOST_POINTS)
        yield {
            "name": name,
            "showlegend": bool(shown),
            "x": [axis.of_result(result) for result in shown],
            "y": [result.objective for result in shown],
            "text": [f"simulation {result.id}" for result in shown],
            "mode": "markers",
            "marker": {"color": colour, "size": size},
        }


def _best_trace(run: RunView, improvements: Sequence[Improvement], axis: _CountAxis | _TimeAxis) -> Json:
    """A staircase through the improvements, whose last step lasts until the end of the run."""
    values = [improvement.objective for improvement in improvements]
    return {
        "name": "estimate of the best" if run.statement.noisy else "best so far",
        "x": [*map(axis.of_improvement, improvements), axis.end],
        "y": [*values, values[-1]],
        "mode": "lines",
        "line": {"shape": "hv", "color": BLUE, "width": 2.5},
    }


def _objective_axis(run: RunView, review: Review, in_view: list[float]) -> Json:
    low = min(in_view)
    high = max(in_view)
    if spans_decades(in_view):  # plotly.js takes the range of a logarithmic axis as exponents
        low = math.log10(low)
        high = math.log10(high)
    padding = 0.08 * (high - low)
    if not padding:
        padding = 0.05 * abs(high) or 1.0
    objective = run.statement.objective
    name = objective if len(objective) <= LONGEST_NAME else "objective"
    return quantity(name, review.unit(objective), **scaled(in_view), range=[low - padding, high + padding])


# Workers


class _Lane(NamedTuple):
    """A worker's slot in a pool."""

    pool: str
    slot: int


def ran_in_parallel(run: RunView) -> bool:
    """Whether any simulation was started before the one before it had ended."""
    return any(
        earlier.ended_at is None or later.started_at < earlier.ended_at
        for earlier, later in itertools.pairwise(_simulated_here(run))
    )


def workers_chart(run: RunView) -> Chart:
    """A timeline, with a row for each worker and a bar for each simulation."""
    simulations = _simulated_here(run)
    lanes = _lanes(simulations, run.seconds)
    shown_lanes = thin(sorted(set(lanes.values())), _MOST_LANES)
    row_of_lane = {lane: row for row, lane in enumerate(shown_lanes)}
    rows = {number: row_of_lane[lane] for number, lane in lanes.items() if lane in row_of_lane}
    shown = [simulation for simulation in simulations if simulation.id in rows][-_MOST_BARS:]

    outline = 0.5 if len(shown) < 40 * len(shown_lanes) else 0.0  # outlines would hide thin bars
    traces = []
    for status, colour in _COLOURS.items():
        group = [simulation for simulation in shown if simulation.status == status]
        if group:
            marker = {"color": colour, "line": {"color": "white", "width": outline}}
            traces.append(_bars(run, group, rows) | {"name": status.replace("_", " "), "marker": marker})

    ticks = thin(shown_lanes, 12)
    has_pools = len(run.pools) > 1
    y_axis = titled(
        "worker",
        tickvals=[row_of_lane[lane] for lane in ticks],
        ticktext=[label(f"{lane.pool} {lane.slot + 1}" if has_pools else lane.slot + 1) for lane in ticks],
        autorange="reversed",
        showgrid=False,
    )
    _, unit_name = _time_unit(run)
    chart = figure(traces, titled(unit_name), y_axis, height=300, barmode="overlay", bargap=0.2, showlegend=True)
    note = f"Busy {run.utilization:.0%} of the time while there was work to start."
    if len(shown) < len(simulations):
        note += f" Shown are {len(shown):,} of the {len(simulations):,} simulations."
    return Chart("Workers", chart, note)


def _end_of(simulation: Simulation, now: float) -> float:
    return now if simulation.ended_at is None else simulation.ended_at


def _lanes(simulations: Sequence[Simulation], now: float) -> dict[int, _Lane]:
    """The lane of each simulation, by id. The journal names no worker, so it is the first slot that was free."""
    free_slots: dict[str, list[int]] = defaultdict(list)  # by pool, a heap
    busy_slots: dict[str, list[tuple[float, int]]] = defaultdict(list)  # by pool, a heap of (busy until, slot)
    lanes = {}
    for simulation in simulations:
        pool = simulation.pool or ""
        free = free_slots[pool]
        busy = busy_slots[pool]
        while busy and busy[0][0] <= simulation.started_at:
            _, freed = heapq.heappop(busy)
            heapq.heappush(free, freed)
        slot = heapq.heappop(free) if free else len(busy)
        heapq.heappush(busy, (_end_of(simulation, now), slot))
        lanes[simulation.id] = _Lane(pool, slot)
    return lanes


def _bars(run: RunView, simulations: list[Simulation], rows: Mapping[int, int]) -> Json:
    """A bar for each simulation, as long as its time inside the simulator if that is known."""
    unit, _ = _time_unit(run)
    starts = []
    lengths = []
    hover_texts = []
    for simulation in simulations:
        end = _end_of(simulation, run.seconds)
        length = simulation.seconds or (end - simulation.started_at)
        starts.append((end - length) / unit)
        lengths.append(length / unit)
        node = simulation.node or "this machine"
        hover_texts.append(label(f"simulation {simulation.id}: {simulation.seconds:.3g} s on {node}"))
    return {
        "type": "bar",
        "orientation": "h",
        "y": [rows[simulation.id] for simulation in simulations],
        "base": starts,
        "x": lengths,
        "hovertext": hover_texts,
        "hoverinfo": "text",
    }
