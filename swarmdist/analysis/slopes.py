"""How the objective, and each limit that is near, change when one variable of the best design moves a little."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swarmdist.analysis.neighbourhood import SLOPE_SPACING, Neighbourhood, Predictor, error_of
from swarmdist.problem.axes import Array
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.evaluator import Margin
from swarmdist.swarm.models.archive import Point

MOVE = 0.01  # of a variable's value or, if that may be 0 or less, of its range
_STEP = 1e-4  # of the box, each way, for a slope
_NEAR = 0.05  # of the box: a limit that is further away is left out
_MOST_ERROR = 0.25  # of a quantity's steepest slope
_NONE = 1e-6  # of that slope: less is rounding


class _Quantity(NamedTuple):
    """The objective, or the side of a comparison that is limited."""

    label: str
    sign: float  # turns a change of a model into that of the quantity
    models: list[Predictor]  # one for each replicate, or one that is exact
    errors: Predictor | None = None  # of the first of those
    is_limit: bool = False
    is_equality: bool = False


class _Figures(NamedTuple):
    """Those of one quantity. Each array has a column for each axis."""

    value: float
    slopes: Array  # per unit of `z`, of the row or the piece that governs
    slope_errors: Array
    changes: Array  # of the whole quantity: a row for a move down, and one for a move up
    change_errors: Array
    kinks: Array  # whether another row or piece governs after either move


class _Stencil:
    """The designs a step and a move away along each numeric axis. A discrete one goes at least a level."""

    def __init__(self, near: Neighbourhood) -> None:
        scaling = near.scaling
        values = scaling.numbers(near.z)
        self.axes = np.flatnonzero(near.movable & np.isfinite(values) & ~scaling.unordered)
        low, high = scaling.numbers(np.array([np.zeros_like(near.z), np.ones_like(near.z)]))
        self.moves = MOVE * np.where(low > 0, values, high - low)[self.axes]  # in each variable's own units

        levels = scaling.neighbours(near.z)
        steps = np.where(scaling.discrete, levels, [near.z - _STEP, near.z + _STEP]).clip(0, 1)
        reaches = np.zeros_like(near.z)
        reaches[self.axes] = self.moves
        down, up = scaling.snap(np.array(scaling.within(near.z, reaches)))
        moves = np.array([np.minimum(down, steps[0]), np.maximum(up, steps[1])])
        is_moved = np.eye(len(near.z), dtype=bool)[self.axes]
        self._designs = np.vstack([near.z, *(np.where(is_moved, end, near.z) for end in (*steps, *moves))])

        self._steps = (steps[1] - steps[0])[self.axes]
        self._reaches = np.abs(moves - near.z)[:, self.axes]
        self.z_per_unit = self._steps / np.diff(scaling.numbers(steps), axis=0)[0, self.axes]
        made = np.abs(scaling.numbers(moves) - values)[:, self.axes]
        self._lengths = made / self.moves  # 1 for a real, unless a bound cuts it short

    def figures(self, quantity: _Quantity) -> _Figures:
        slopes = []
        changes = []
        tables = [model(self._designs) for model in quantity.models]
        for table in tables:
            if quantity.is_equality:  # its rows are its two sides in turn, and the one of the first element counts
                table = table[:, [2 * table[0, ::2].argmax()]]
            below, above, _, _ = table[1:, table[0].argmax()].reshape(4, -1)
            slopes.append((above - below) / self._steps)
            whole = table.max(axis=1)
            linear = np.outer([-1, 1], slopes[-1] * self.z_per_unit * self.moves)
            scaled = (whole[1:].reshape(4, -1)[2:] - whole[0]) / self._lengths
            changes.append(np.where((self._lengths >= 0.5) & (self._lengths <= 2), scaled, linear))

        own_errors = np.zeros(self._reaches.shape)  # per unit of `z`
        if quantity.errors:
            errors = quantity.errors(self._designs)
            rises = np.sqrt(np.abs(errors[1:] ** 2 - errors[0] ** 2)).reshape(4, -1)[2:]
            own_errors = np.where(self._reaches > 0, rises / self._reaches, 0.0)
        own_error = own_errors.max(axis=0)
        return _Figures(
            float(tables[0][0].max()),
            np.median(slopes, axis=0),
            error_of(np.array(slopes), own_error),
            np.median(changes, axis=0),
            error_of(np.array(changes), own_error * self.z_per_unit * self.moves),
            self._kinks(tables[0]),
        )

    @staticmethod
    def _kinks(table: Array) -> Array:
        governing = table.argmax(axis=1)
        after_moves = governing[1:].reshape(4, -1)[2:]
        return np.asarray(np.any(after_moves != governing[0], axis=0))

    def steepest(self, figures: _Figures) -> float:
        """The steepest slope of a quantity. At a smooth optimum all are 0, and then that of a whole move counts."""
        of_moves = np.abs(figures.changes).min(axis=0) / (self.z_per_unit * self.moves)
        return float(max(np.abs(figures.slopes).max(), of_moves.max()))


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
        figures = stencil.figures(quantity)
        is_far = quantity.is_limit and -figures.value > _NEAR * np.linalg.norm(figures.slopes)
        if is_far or any(record["of"] == quantity.label for record in records):
            continue
        is_known = figures.slope_errors <= _MOST_ERROR * stencil.steepest(figures)
        if quantity.errors:
            is_known &= identifiable[stencil.axes]
        for index, axis in enumerate(stencil.axes):
            if is_known[index]:
                records.append({"of": quantity.label, "variable": near.names[axis]})
                records[-1] |= _in_own_units(figures, stencil, index, quantity.sign)
                records[-1]["kink"] = bool(figures.kinks[index])
            else:
                unknown.append(near.names[axis])
    return records, list(dict.fromkeys(unknown))


def _in_own_units(figures: _Figures, stencil: _Stencil, index: int, sign: float) -> dict[str, float]:
    least = _NONE * np.abs(figures.slopes).max()
    slope = figures.slopes[index] if abs(figures.slopes[index]) >= least else 0.0
    z_per_unit = stencil.z_per_unit[index]
    changes = figures.changes[:, index]
    lowered, raised = np.where(np.abs(changes) >= least * z_per_unit * stencil.moves[index], changes, 0.0)
    record = {
        "slope": sign * slope * z_per_unit,
        "error": max(figures.slope_errors[index], least if figures.slope_errors.any() else 0.0) * z_per_unit,
        "move": stencil.moves[index],
        "raised": sign * raised,
        "raised_error": figures.change_errors[1, index],
        "lowered": sign * lowered,
        "lowered_error": figures.change_errors[0, index],
    }
    return {key: float(value) + 0.0 for key, value in record.items()}  # the sum turns -0.0 into 0.0


def _quantities(
    near: Neighbourhood, comparisons: list[tuple[str, Comparison]], replicates: list[list[Point]]
) -> Iterator[_Quantity]:
    objective = near.judging.objectives[0]
    if near.evaluator.cheap_objective:
        yield _Quantity(objective.expression.text, objective.sign, [near.cheap_objective])
    else:
        models = [near.objective_model(sites) for sites in replicates]
        yield _Quantity(
            objective.expression.text, objective.sign, models, partial(near.objective_errors, replicates[0])
        )
    for label, comparison in comparisons:
        models = list(near.comparison_models(comparison, replicates))
        errors = partial(near.comparison_errors, comparison, replicates[0]) if comparison.simulated else None
        yield _Quantity(label, -comparison.rise, models, errors, is_limit=True, is_equality=comparison.equality)
