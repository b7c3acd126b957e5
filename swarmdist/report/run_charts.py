"""Which charts show a run's search. Each draws a bounded number of points, however long the run was."""

from collections.abc import Iterator

from swarmdist.analysis.review import Review
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView, failures
from swarmdist.report.charts import BLUE, GREEN, GREY, RED, Chart, figure
from swarmdist.report.front_charts import hypervolume_chart, pair_charts
from swarmdist.report.parallel_coordinates import parallel_coordinates
from swarmdist.report.progress_charts import convergence_chart, ran_in_parallel, workers_chart

_NOTABLE = 0.05  # of the proposals: if fewer were spared a simulation, the counts say it all


def run_charts(run: RunView, review: Review) -> Iterator[Chart]:
    """The charts of the search. One that would have nothing to say for this run is left out."""
    results = _with_objectives(run)
    is_parallel = ran_in_parallel(run)
    if run.statement.several:
        if len(run.front) > 1:
            yield hypervolume_chart(run)
    elif len(results) > 1:
        yield convergence_chart(run, review, results, by_time=False)
        if is_parallel:
            yield convergence_chart(run, review, results, by_time=True)
    counts = run.counts
    if counts.rejected + counts.cached + counts.skipped > _NOTABLE * counts.moves:
        yield _proposals_chart(run)
    if is_parallel:
        yield workers_chart(run)
    if len(results) > 2 and len(run.statement.columns()) > 1:
        yield parallel_coordinates(run, results)


def main_charts(run: RunView) -> list[Chart]:
    """The charts of `Result.plot`: the front, or the convergence."""
    if run.statement.several:
        return list(pair_charts(run, Review(run)))
    results = _with_objectives(run)
    return [convergence_chart(run, Review(run), results, by_time=False)] if results else []


def _with_objectives(run: RunView) -> list[Simulation]:
    """The results that have an objective. With cases, there is one for each design."""
    return [result for result in run.results if result.objective is not None]


def _proposals_chart(run: RunView) -> Chart:
    """A bar for each thing that became of the algorithm's proposals."""
    counts = run.counts
    fates = [
        ("broke a bound or a cheap limit", counts.rejected, GREY),
        ("already known", counts.cached, GREY),
        ("could not improve", counts.skipped, GREY),
        ("simulated", counts.ok, BLUE),
        ("failed, timed out or lost", failures(counts), RED),
        ("cancelled or running", counts.cancelled + counts.running, GREEN),
    ]
    shown = [(name, count, colour) for name, count, colour in fates if count]
    names, numbers, colours = zip(*shown, strict=True)
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": names,
        "x": numbers,
        "text": [f"{count:,}" for count in numbers],
        "textposition": "outside",
        "cliponaxis": False,
        "marker": {"color": colours},
        "hoverinfo": "skip",
    }
    x_axis = {"range": [0, 1.15 * max(numbers)]}
    y_axis = {"autorange": "reversed", "ticksuffix": " "}
    chart = figure([bars], x_axis, y_axis, height=300)
    return Chart("Where the proposals went", chart, f"{counts.checked:,} cheap checks were made in all.")
