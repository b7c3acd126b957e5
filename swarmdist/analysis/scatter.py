"""What tolerances would do to the best design: each limit's worst margin, and the share of parts that break it."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from swarmdist.analysis.best_margins import best_margins
from swarmdist.analysis.neighbourhood import SLOPE_SPACING, Neighbourhood, Predictor, UnsupportedError, error_of
from swarmdist.errors import InputError, at, suggest
from swarmdist.problem.axes import Array
from swarmdist.problem.designs import column_names, stem_of
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.variables import as_variable
from swarmdist.record.view import RunView

_PARTS = 2000  # that are drawn: the share is then within 0.01
_MOST_ERROR = 0.75  # of the margin that the tolerances take


class _Parts(NamedTuple):
    """The parts that may be made of the best design, as places `z`."""

    nominal: Array
    low: Array  # with `high`, the corners of the box that holds them all
    high: Array
    drawn: Array  # a sample, one part a row


class _Excess(NamedTuple):
    """By how much a limit is exceeded, with an entry or a row for each replicate. It is negative where it is met."""

    nominal: Array
    worst: Array
    drawn: Array  # a column for each part of the sample


def with_tolerances(run: RunView, tolerances: Mapping[str, Any]) -> Evaluator:
    """An evaluator of the run's problem with these tolerances, which are given by variable or by element."""
    variables = {name: dict(stated) for name, stated in run.statement.variables.items()}
    with at("tolerances"):
        for name, tolerance in tolerances.items():
            _set_tolerance(variables, str(name), tolerance)
    return Evaluator(dataclasses.replace(run.statement, variables=variables).as_problem())


def _set_tolerance(variables: dict[str, dict[str, Any]], name: str, tolerance: Any) -> None:
    stem = stem_of(name)
    if stem not in variables:
        raise _no_such_variable(name, variables)
    if name != stem:  # the vector's other elements keep theirs
        vector = as_variable(variables[stem])
        columns = column_names(stem, vector.length)
        if name not in columns:
            raise _no_such_variable(name, variables)
        by_element = [element.describe().get("tolerance") or 0 for element in vector.elements]
        by_element[columns.index(name)] = tolerance
        tolerance = by_element
    variables[stem]["tolerance"] = tolerance
    with at(stem):
        as_variable(variables[stem])  # refuses a bad tolerance


def _no_such_variable(name: str, variables: Mapping[str, Any]) -> InputError:
    return InputError(f"there is no variable '{name}'. {suggest(name, variables)}")


def scatter_of(run: RunView, near: Neighbourhood, evaluator: Evaluator) -> tuple[list[dict[str, Any]], list[str]]:
    """The records of `Explanation.scatter` under the tolerances of `evaluator`, and the limits that have none."""
    fixed = [name for name in evaluator.corners.columns if name not in near.names]
    if fixed:
        raise UnsupportedError(f"{fixed[0]} did not vary in this run")
    tolerances = np.where(near.movable, near.tolerances(evaluator), 0.0)
    excesses = _excess_by_label(run, near, tolerances)

    # The models pass through the design's own results. Under noise its estimated margin is surer than those.
    estimated = {margin.constraint: margin.margin for margin in run.recorded_margins} if run.statement.noisy else {}
    is_as_stated = np.array_equal(near.tolerances(evaluator), near.tolerances(near.evaluator))
    stated = {margin.constraint: margin for margin in best_margins(run)} if is_as_stated else {}
    records = []
    unknown = [margin.constraint for margin in run.recorded_margins if margin.constraint not in excesses]
    for label, excess in excesses.items():
        figures = _agreed_figures(_shifted_to(excess, estimated.get(label)))
        if figures is not None and label in stated:
            figures |= {"worst": stated[label].room, "error": stated[label].error or 0.0}
        if figures is None:
            unknown.append(label)
        else:
            records.append({"constraint": label, **figures})
    return records, unknown


def _draw_parts(near: Neighbourhood, tolerances: Array) -> _Parts:
    """Parts that are spread evenly over their tolerances."""
    low, high = near.scaling.within(near.z, tolerances)
    draws = np.random.default_rng(0).uniform(-1, 1, (_PARTS, len(tolerances)))
    below, above = near.scaling.within(near.z, np.abs(draws) * tolerances)
    return _Parts(near.z, low, high, np.where(draws > 0, above, below))


def _excess_by_label(run: RunView, near: Neighbourhood, tolerances: Array) -> dict[str, _Excess]:
    parts = _draw_parts(near, tolerances)
    comparisons = near.labelled_comparisons(run.recorded_margins)
    replicates = []
    if any(comparison.simulated for _, comparison in comparisons):
        replicates = near.replicates(SLOPE_SPACING)
        if not near.identifiable(replicates[0])[tolerances > 0].all():
            raise UnsupportedError("the results do not show the effect of every variable that has a tolerance")
    excesses: dict[str, _Excess] = {}
    for label, comparison in comparisons:
        excess = _excess_of(near.comparison_models(comparison, replicates, between_levels=True), parts)
        excesses[label] = _larger(excesses[label], excess) if label in excesses else excess
    return excesses


def _excess_of(models: Iterable[Predictor], parts: _Parts) -> _Excess:
    """A comparison's largest row by each of its models: at the design, in the worst part, and in each drawn part."""
    is_moved = np.eye(len(parts.nominal), dtype=bool)
    nominals = []
    worsts = []
    samples = []
    for model in models:
        at_low = model(np.where(is_moved, parts.low, parts.nominal))
        at_high = model(np.where(is_moved, parts.high, parts.nominal))
        # The worst corner of a row has each variable at the end that raises the row.
        corners = np.unique(np.where((at_high > at_low).T, parts.high, parts.low), axis=0)
        nominal = model(parts.nominal[None]).max()
        drawn = model(parts.drawn).max(axis=1)
        nominals.append(nominal)
        worsts.append(max(nominal, model(corners).max(), drawn.max()))
        samples.append(drawn)
    return _Excess(np.array(nominals), np.array(worsts), np.array(samples))


def _larger(first: _Excess, second: _Excess) -> _Excess:
    """The excess of a constraint that has two comparisons. The one row of a cheap one goes with every replicate."""
    return _Excess(
        np.maximum(first.nominal, second.nominal),
        np.maximum(first.worst, second.worst),
        np.maximum(first.drawn, second.drawn),
    )


def _shifted_to(excess: _Excess, margin: float | None) -> _Excess:
    """The excess, shifted so that the design itself has this margin."""
    if margin is None:
        return excess
    shift = -margin - excess.nominal
    return _Excess(excess.nominal + shift, excess.worst + shift, excess.drawn + shift[:, None])


def _agreed_figures(excess: _Excess) -> dict[str, float] | None:
    """The worst margin, the share of parts that break the limit, and the former's error. None if that is too large."""
    error = float(error_of(excess.worst))
    is_agreed = error <= _MOST_ERROR * np.median(excess.worst - excess.nominal)
    is_surely_met = excess.worst.max() + 2 * error < 0
    if not (is_agreed or is_surely_met):
        return None
    shares = (excess.drawn > 0).mean(axis=1)
    return {"worst": 0.0 - float(np.median(excess.worst)), "share": float(np.median(shares)), "error": error}
