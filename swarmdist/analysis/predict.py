"""Answering "what if" from a run's results, without a simulation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.analysis.best_margins import best_margins
from swarmdist.analysis.design_models import NO_CASE, DesignModels, evaluator_of
from swarmdist.analysis.neighbourhood import UnsupportedError
from swarmdist.analysis.prediction import Prediction
from swarmdist.errors import EvaluationError, InputError, shorten, suggest
from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import flatten
from swarmdist.problem.json_values import as_lists
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design, Variable
from swarmdist.record.view import RunView


@np.errstate(all="ignore")
def predict(run: RunView, given: Mapping[str, Any]) -> Prediction:
    """What the models expect of the best design, once it is changed to the `given` values."""
    evaluator = evaluator_of(run)
    base = run.best or run.nearest_miss
    x = _changed_design(evaluator.codec, base.x if base else {}, given)
    fixed = _changed_constants(evaluator.codec, x)
    if fixed:
        return Prediction(x, False, note=f"No figures: '{fixed[0]}' did not vary in this run.")
    try:
        models = DesignModels(run, evaluator, x)
    except UnsupportedError as reason:
        return Prediction(x, False, note=f"No figures: {reason}")

    forecasts = models.forecasts
    prediction = Prediction(
        x,
        supported=True,
        outputs=_by_name({case: each.outputs for case, each in forecasts.items()}),
        errors=_by_name({case: each.errors for case, each in forecasts.items()}),
    )
    try:
        prediction.objectives, prediction.objective_errors = models.objectives()
        margins = models.margins()
        warning = models.warning()
    except EvaluationError as error:
        prediction.supported = False
        prediction.note = f"Do not rely on these figures: within their errors, {error}."
        return prediction
    if warning:
        prediction.supported = False
        prediction.note = f"Do not rely on these figures: {warning}. Simulate it with check."
    prediction.margin_errors = [margin.error or 0.0 for margin in margins]
    prediction.margins = margins
    if run.best and x == run.best.x:
        of_best = {margin.constraint: margin for margin in best_margins(run)}
        prediction.margins = [of_best.get(margin.constraint, margin) for margin in margins]
    return prediction


def _changed_design(codec: Codec, base: Design, given: Mapping[str, Any]) -> Design:
    """The design `base` with the values that are `given`, by variable or by element."""
    values = flatten(base)
    for name, value in given.items():
        values |= _values_by_column(codec, name, value)
    lacking = [name for name in codec.axes if name not in values]
    if lacking:
        raise InputError(f"the run has no best design to take '{lacking[0]}' from. Give every variable.")
    return codec.gathered(values)


def _values_by_column(codec: Codec, name: str, given: Any) -> dict[str, Any]:
    """The checked values of a variable's columns. One value stands for all elements of a vector."""
    if name not in codec.layout and name not in codec.columns:
        raise InputError(f"there is no variable '{name}'. {suggest(str(name), codec.variables)}")
    columns = codec.layout.get(name, [name])
    values = np.ravel(np.array(given, dtype=object)).tolist()
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if len(values) == 1:
        values *= len(columns)
    if len(values) != len(columns):
        raise InputError(f"{name}: that is {len(values)} values for {len(columns)}. Give one, or one for each.")
    for column, value in zip(columns, values, strict=True):
        if not _can_predict_at(codec.columns[column], value):
            raise InputError(f"{column} = {shorten(repr(value), 40)} is not among the values that it may take.")
    return dict(zip(columns, values, strict=True))


def _can_predict_at(variable: Variable, value: Any) -> bool:
    """Whether a value will do. For a range any finite number does, even between its steps or beyond its bounds."""
    if variable.is_range and isinstance(value, int | float) and abs(value) < math.inf:
        return True
    return isinstance(value, str | int | float) and variable.coordinate(value) is not None


def _changed_constants(codec: Codec, x: Design) -> list[str]:
    """The columns that were fixed in the run, and have another value in `x`."""
    values = flatten(x)
    return [
        name
        for name, variable in codec.columns.items()
        if name not in codec.axes and variable.coordinate(values[name]) is None
    ]


def _by_name(by_case: Mapping[str, Outputs]) -> dict[str, Any]:
    """Outputs as users get them. With cases, each is a list of its values in them."""
    listed = [as_lists(outputs) for outputs in by_case.values()]
    if NO_CASE in by_case:
        return listed[0]
    return {name: [outputs.get(name) for outputs in listed] for name in listed[0]}
