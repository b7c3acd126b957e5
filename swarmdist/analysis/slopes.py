"""The signed slopes of the objective, and of each limit that is near, at the best design."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarmdist.analysis.neighbourhood import SLOPE_SPACING, Neighbourhood, Predictor, disagreement
from swarmdist.problem.axes import Array
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.evaluator import Margin
from swarmdist.swarm.models.archive import Point

_STEP = 1e-4  # of the box, each way
_NEAR = 0.05  # of the box: a limit that is further away is left out
_AGREEMENT = 0.25  # of a quantity's steepest slope, within which the replicates must agree
_NONE = 1e-6  # of that slope: less is the model's own error


class _Quantity(NamedTuple):
    """The objective, or the side of a comparison that is limited."""

    label: str
    sign: float  # turns the slope of a model into that of the quantity
    models: list[Predictor]  # one for each replicate, or one that is exact
    is_limit: bool = False
    is_equality: bool = False


class _Stencil:
    """The designs for central differences along each numeric axis. A discrete one's are its neighbouring levels."""

    def __init__(self, near: Neighbourhood) -> None:
        scaling = near.scaling
        self.axes = np.flatnonzero(near.movable & np.isfinite(scaling.numbers(near.z)) & ~scaling.unordered)
        level_down, level_up = scaling.neighbours(near.z)
        down = np.where(scaling.discrete, level_down, near.z - _STEP).clip(0, 1)
        up = np.where(scaling.discrete, level_up, near.z + _STEP).clip(0, 1)
        is_moved = np.eye(len(near.z), dtype=bool)[self.axes]
        below = np.where(is_moved, down, near.z)
        above = np.where(is_moved, up, near.z)
        self._designs = np.vstack([near.z, below, above])
        self._steps = (above - below).sum(axis=1)
        widths = (scaling.numbers(above) - scaling.numbers(below))[np.arange(len(self.axes)), self.axes]
        self.z_per_unit = self._steps / widths

    def differentiate(self, quantity: _Quantity) -> tuple[float, Array]:
        """A quantity's value at the best design, and each model's slopes per unit of `z`, one model a row.

        Of a quantity with several rows or pieces, the one is taken that is largest at the best design.
        """
        columns = []
        for model in quantity.models:
            table = model(self._designs)
            if quantity.is_equality:  # its rows are its two sides in turn
                table = table[:, ::2]
            columns.append(table[:, table[0].argmax()])
        values = np.array(columns)
        below, above = np.split(values[:, 1:], 2, axis=1)
        return values[0, 0], (above - below) / self._steps


def slopes(near: Neighbourhood, margins: Sequence[Margin]) -> tuple[list[dict[str, Any]], list[str]]:
    """The records of `Explanation.slopes`, and the variables whose slope is unknown in some quantity."""
    stencil = _Stencil(near)
    comparisons = near.labelled_comparisons(margins)
    is_exact = near.evaluator.cheap_objective and not any(comparison.simulated for _, comparison in comparisons)
    replicates = [] if is_exact else near.replicates(SLOPE_SPACING)
    identifiable = near.identifiable(replicates[0]) if replicates else near.movable
    if not stencil.axes.size:
        return [], []

    records: list[dict[str, Any]] = []
    unknown = []
    for quantity in _quantities(near, comparisons, replicates):
        value, estimates = stencil.differentiate(quantity)
        medians = np.median(estimates, axis=0)
        is_far = quantity.is_limit and -value > _NEAR * np.linalg.norm(medians)
        if is_far or any(record["of"] == quantity.label for record in records):
            continue
        is_modelled = len(estimates) > 1
        errors = disagreement(estimates) if is_modelled else np.zeros_like(medians)
        steepest = np.abs(medians).max()
        for axis, median, error, z_per_unit in zip(stencil.axes, medians, errors, stencil.z_per_unit, strict=True):
            is_agreed = error <= _AGREEMENT * steepest
            if not is_agreed or (is_modelled and not identifiable[axis]):
                unknown.append(near.names[axis])
                continue
            slope = 0.0 if abs(median) < _NONE * steepest else median
            records.append(
                {
                    "of": quantity.label,
                    "variable": near.names[axis],
                    "slope": float(quantity.sign * slope * z_per_unit) + 0.0,  # the sum turns -0.0 into 0.0
                    "error": float(abs(error * z_per_unit)),
                }
            )
    return records, list(dict.fromkeys(unknown))


def _quantities(
    near: Neighbourhood, comparisons: list[tuple[str, Comparison]], replicates: list[list[Point]]
) -> Iterator[_Quantity]:
    objective = near.judging.objectives[0]
    models: list[Predictor] = [near.cheap_objective]
    if not near.evaluator.cheap_objective:
        models = [near.objective_model(sites) for sites in replicates]
    yield _Quantity(objective.expression.text, objective.sign, models)
    for label, comparison in comparisons:
        models = list(near.comparison_models(comparison, replicates))
        yield _Quantity(label, -comparison.rise, models, is_limit=True, is_equality=comparison.equality)
