"""Answering "what if" from a run's results, without a simulation."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from swarmdist.analysis.neighbourhood import PlacedResult, space_of
from swarmdist.analysis.output_models import Forecast, forecast
from swarmdist.analysis.prediction import Prediction
from swarmdist.errors import EvaluationError, InputError, shorten, suggest
from swarmdist.problem.axes import Array
from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import design_key, flatten
from swarmdist.problem.evaluator import Assessment, Evaluator, Margin
from swarmdist.problem.json_values import as_lists
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design, Variable
from swarmdist.record.simulation import arrays_of
from swarmdist.record.view import RunView
from swarmdist.swarm.models.modeller import Modeller

_NO_CASE = ""  # stands for the one case of a problem that has none
_RANDOM_PATTERNS = 4  # of the signs of the outputs' errors, besides the two where all agree


class _Figures(NamedTuple):
    """What one set of outputs comes to."""

    objectives: list[float]  # empty if they are undefined
    margins: list[Margin]


@np.errstate(all="ignore")
def predict(run: RunView, given: Mapping[str, Any]) -> Prediction:
    """What the models expect of the best design, once it is changed to the `given` values."""
    is_survey = not any(result.objective for result in run.results)
    evaluator = Evaluator(run.statement.as_problem(), sampling=is_survey)
    modeller = Modeller(space_of(evaluator), noisy=run.statement.noisy)
    base = run.best or run.nearest_miss
    x = _changed_design(evaluator.codec, base.x if base else {}, given)

    fixed = _changed_constants(evaluator.codec, x)
    if fixed:
        return Prediction(x, False, note=f"No figures: '{fixed[0]}' did not vary in this run.")
    z = modeller.scaling.place(x)
    if z is None:
        return Prediction(x, False, note="No figures: this design is far outside the bounds.")
    found = _forecasts(modeller, _results_by_case(run, modeller), z, evaluator)
    cases = list(run.statement.cases) or [_NO_CASE]
    if any(case not in found for case in cases):
        note = f"No figures: it takes more than {len(z) + 1} distinct results."
        if run.ledger.arrays.lost:
            note += f" {run.ledger.arrays.loss()}"
        return Prediction(x, False, note=note)

    forecasts = {case: found[case] for case in cases}
    prediction = Prediction(
        x,
        supported=True,
        outputs=_by_name({case: each.outputs for case, each in forecasts.items()}),
        errors=_by_name({case: each.errors for case, each in forecasts.items()}),
    )
    warnings = [each.warning for each in forecasts.values() if each.warning]
    warning = warnings[0] if warnings else _failure_nearby(run, modeller, z)
    if warning:
        prediction.supported = False
        prediction.note = f"Do not rely on these figures: {warning}. Simulate it with check."
    _add_objectives_and_margins(prediction, evaluator, forecasts)
    return prediction


# The design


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


# The outputs


def _results_by_case(run: RunView, modeller: Modeller) -> dict[str, list[PlacedResult]]:
    cases: Collection[str | None] = run.statement.cases or [None]
    needed = set(modeller.space.evaluator.needed)
    arrays = run.ledger.arrays
    arrays.check_all()
    results = defaultdict(list)
    for simulation in run.simulations:
        if simulation.status == "ok" and simulation.case in cases and simulation.id not in run.ledger.repeats:
            if simulation.id in arrays.lost and not needed <= set(arrays_of(simulation)):
                continue
            z = modeller.scaling.place(simulation.x)
            if z is not None:
                results[simulation.case or _NO_CASE].append(PlacedResult(z, simulation))
    return results


def _forecasts(
    modeller: Modeller, results: Mapping[str, list[PlacedResult]], z: Array, evaluator: Evaluator
) -> dict[str, Forecast]:
    """The forecast of each case that has one. A case whose results are too few follows the case that has most."""
    if not results:
        return {}
    leading_case, *other_cases = sorted(results, key=lambda case: -len(results[case]))
    leader = forecast(modeller, results[leading_case], z, evaluator.needed)
    if leader is None:
        return {}
    forecasts = {leading_case: leader}
    for case in other_cases:
        found = forecast(modeller, results[case], z, evaluator.needed)
        if found is None or found.warning:
            found = _following(leader, results[leading_case], results[case], z)
        if found is not None:
            forecasts[case] = found
    return forecasts


def _following(
    leader: Forecast, leading_results: list[PlacedResult], results: list[PlacedResult], z: Array
) -> Forecast | None:
    """The forecast of a case that is taken to change as the leading case does. Its error is all of that change.

    The change is from the nearest design that was simulated in both. Without such a design there is no forecast.
    """
    leading = {design_key(result.simulation.x): result for result in leading_results}
    following = {design_key(result.simulation.x): result for result in results}
    shared = leading.keys() & following.keys()
    if not shared:
        return None
    nearest = min(shared, key=lambda key: float(np.linalg.norm(following[key].z - z)))
    leading_outputs = arrays_of(leading[nearest].simulation)
    known = arrays_of(following[nearest].simulation)

    outputs = {}
    errors = {}
    for name, after in leader.outputs.items():
        if name not in leading_outputs or name not in known or isinstance(known[name], str):
            continue
        before = leading_outputs[name]
        old_size = np.abs(before).max()
        new_size = np.abs(after).max()
        change = np.abs(after - before).max() if np.shape(before) == np.shape(after) else abs(new_size - old_size)
        share = (change + np.max(leader.errors[name])) / (old_size or 1.0)
        growth = new_size / old_size if old_size else 1.0
        outputs[name] = known[name] * growth
        errors[name] = share * np.abs(known[name]).max() * np.ones(np.shape(known[name]))
    return Forecast(outputs, errors, leader.warning)


def _by_name(by_case: Mapping[str, Outputs]) -> dict[str, Any]:
    """Outputs as users get them. With cases, each is a list of its values in them."""
    listed = [as_lists(outputs) for outputs in by_case.values()]
    if _NO_CASE in by_case:
        return listed[0]
    return {name: [outputs.get(name) for outputs in listed] for name in listed[0]}


def _failure_nearby(run: RunView, modeller: Modeller, z: Array) -> str | None:
    """A warning, if the nearest simulation failed."""
    ended = [
        simulation
        for simulation in run.simulations
        if simulation.status in ("ok", "failed", "timed_out") and simulation.id not in run.ledger.excused
    ]
    if all(simulation.status == "ok" for simulation in ended):
        return None
    candidates = []
    for simulation in ended:
        place = modeller.scaling.place(simulation.x)
        if place is not None:  # at equal distances, a success comes first
            candidates.append((float(np.linalg.norm(place - z)), simulation.status != "ok", simulation.id))
    _, has_failed, nearest_id = min(candidates)
    return f"the nearest simulation, {nearest_id}, failed" if has_failed else None


# The objectives and the margins


def _add_objectives_and_margins(
    prediction: Prediction, evaluator: Evaluator, forecasts: Mapping[str, Forecast]
) -> None:
    """Work them out from the outputs. Their errors are the most that the outputs' errors move them."""
    if evaluator.cases:
        evaluator.learn_shapes_of(each.outputs for each in forecasts.values())
    cheap = evaluator.check(prediction.x)
    rng = np.random.default_rng(0)

    def figures_at(sign: float | None) -> _Figures:
        by_case = {case: _shifted_outputs(each, sign, rng) for case, each in forecasts.items()}
        return _figures(evaluator, prediction.x, cheap, by_case)

    try:
        expected = figures_at(0.0)
        shifted = [figures_at(1.0), figures_at(-1.0)]
        shifted += [figures_at(None) for _ in range(_RANDOM_PATTERNS)]
    except EvaluationError as error:
        prediction.supported = False
        prediction.note = f"Do not rely on these figures: within their errors, {error}."
        return

    texts = [objective.expression.text for objective in evaluator.objectives]
    for index, (text, value) in enumerate(zip(texts, expected.objectives, strict=False)):
        prediction.objectives[text] = value
        prediction.objective_errors[text] = max(abs(figures.objectives[index] - value) for figures in shifted)
    prediction.margins = expected.margins
    for index, margin in enumerate(expected.margins):
        rooms = [figures.margins[index].margin or 0.0 for figures in shifted]
        prediction.margin_errors.append(max(abs(room - (margin.margin or 0.0)) for room in rooms))


def _shifted_outputs(expected: Forecast, sign: float | None, rng: np.random.Generator) -> Outputs:
    """Each output plus `sign` times its error. With None, each has a random sign of its own."""
    outputs = {}
    for name, value in expected.outputs.items():
        factor = rng.choice([-1, 1]) if sign is None else sign
        shifted = value + factor * expected.errors[name]
        outputs[name] = shifted if np.ndim(shifted) else np.asarray(shifted).item()
    return outputs


def _figures(evaluator: Evaluator, x: Design, cheap: Assessment, by_case: dict[str, Outputs]) -> _Figures:
    outputs = evaluator.flat(by_case) if evaluator.cases else by_case[_NO_CASE]
    assessment = evaluator.assess(x, outputs)
    objectives = []
    if assessment.objective is not None:
        objectives = evaluator.unsigned(assessment.objectives or [assessment.objective or 0.0])
    return _Figures(objectives, evaluator.part_margins(x, cheap, outputs))
