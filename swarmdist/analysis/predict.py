"""Answering "what if" from a run's results, without a simulation."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.analysis.neighbourhood import space_of
from swarmdist.analysis.output_models import Forecast, forecast
from swarmdist.analysis.prediction import Prediction
from swarmdist.errors import EvaluationError, InputError, shorten, suggest
from swarmdist.problem.axes import Array
from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import design_key, flatten
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.json_values import as_lists
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design, Listed
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.view import RunView
from swarmdist.swarm.models.modeller import Modeller

_PATTERNS = 4  # of the signs of the outputs' errors, besides those where all agree


def _design(codec: Codec, base: Design, given: Mapping[str, Any]) -> Design:
    """A number may lie between the steps, or beyond the bounds."""
    values = flatten(base)
    for name, value in given.items():
        if name not in codec.layout and name not in codec.columns:
            raise InputError(f"there is no variable '{name}'. {suggest(str(name), codec.variables)}")
        columns, each = codec.layout.get(name, [name]), np.ravel(np.array(value, dtype=object)).tolist()
        if len(each) not in (1, len(columns)):
            raise InputError(f"{name}: that is {len(each)} values for {len(columns)}. Give one, or one for each.")
        for column, own in zip(columns, each * len(columns), strict=False):
            own, variable = own.item() if isinstance(own, np.generic) else own, codec.columns[column]
            is_number = isinstance(own, int | float) and abs(own) < np.inf and not isinstance(variable, Listed)
            if not is_number and (not isinstance(own, str | int | float) or variable.coordinate(own) is None):
                raise InputError(f"{column} = {shorten(repr(own), 40)} is not among the values that it may take.")
            values[column] = own
    if lacking := [name for name in codec.axes if name not in values]:
        raise InputError(f"the run has no best design to take '{lacking[0]}' from. Give every variable.")
    return codec.gathered(values)


def _following(
    leader: Forecast, results: Mapping[str, list[tuple[Array, Simulation]]], cases: tuple[str, str], z: Array
) -> Forecast | None:
    """A case with few results is taken to change as the one with most does. Its error is all of that change."""
    led, own = ({design_key(result.x): (place, result) for place, result in results[case]} for case in cases)
    if not (shared := led.keys() & own.keys()):
        return None
    key = min(shared, key=lambda each: float(np.linalg.norm(own[each][0] - z)))
    before, known, found = arrays_of(led[key][1]), arrays_of(own[key][1]), Forecast({}, {}, leader.doubt)
    for name in (name for name in leader.outputs if name in before and not isinstance(known.get(name, ""), str)):
        size, new = np.abs(before[name]).max(), np.abs(leader.outputs[name]).max()
        change = (
            np.abs(leader.outputs[name] - before[name]).max()
            if np.shape(before[name]) == np.shape(leader.outputs[name])
            else abs(new - size)
        )
        share = (change + np.max(leader.errors[name])) / (size or 1.0)
        found.outputs[name] = known[name] * (new / size if size else 1.0)
        found.errors[name] = share * np.abs(known[name]).max() + 0.0 * np.abs(known[name])
    return found


@np.errstate(all="ignore")
def predict(run: RunView, given: Mapping[str, Any]) -> Prediction:
    evaluator = Evaluator(run.statement.as_problem(), sampling=not any(own.objective for own in run.results))
    modeller, base = Modeller(space_of(evaluator), noisy=run.statement.noisy), run.best or run.nearest_miss
    x = _design(evaluator.codec, base.x if base else {}, given)
    results = defaultdict(list)
    for own in (own for own in run.simulations if own.status == "ok" and own.case in (run.statement.cases or [None])):
        if (place := modeller.scaling.place(own.x)) is not None:
            results[own.case or ""].append((place, own))
    values, z = flatten(x), modeller.scaling.place(x)
    if fixed := [
        name
        for name, own in evaluator.codec.columns.items()
        if name not in evaluator.codec.axes and own.coordinate(values[name]) is None
    ]:
        return Prediction(x, False, note=f"No figures: '{fixed[0]}' did not vary in this run.")
    if z is None:
        return Prediction(x, False, note="No figures: this design is far outside the bounds.")
    found: dict[str, Forecast | None] = {}
    for case in sorted(results, key=lambda case: -len(results[case])):
        found[case] = forecast(modeller, results[case], z, evaluator.needed)
        if (
            (leader := found[first := next(iter(found))])
            and case != first
            and (not (own_case := found[case]) or own_case.doubt)
        ):
            found[case] = _following(leader, results, (first, case), z)
    forecasts = {case: each for case in (run.statement.cases or [""]) if (each := found.get(case))}
    if len(forecasts) < len(run.statement.cases or [""]):
        return Prediction(x, False, note=f"No figures: it takes more than {len(z) + 1} distinct results.")
    doubt = next((own.doubt for own in forecasts.values() if own.doubt), None) or _failures_near(run, modeller, z)
    return _judged(evaluator, x, forecasts, doubt)


def _failures_near(run: RunView, modeller: Modeller, z: Array) -> str | None:
    ended = [
        own
        for own in run.simulations
        if own.status in ("ok", "failed", "timed_out") and own.id not in run.ledger.excused
    ]
    if all(own.status == "ok" for own in ended):
        return None
    placed = ((modeller.scaling.place(own.x), own) for own in ended)
    nearest = min(
        (float(np.linalg.norm(place - z)), own.status != "ok", own.id) for place, own in placed if place is not None
    )
    return f"the nearest simulation, {nearest[2]}, failed" if nearest[1] else None


def _judged(evaluator: Evaluator, x: Design, forecasts: Mapping[str, Forecast], doubt: str | None) -> Prediction:
    """With the objectives and the margins. Their errors are the most that those of the outputs move them."""
    prediction = Prediction(
        x, not doubt, note=doubt and f"Do not rely on these figures: {doubt}. Simulate it with check."
    )
    for key in ("outputs", "errors"):
        every = [as_lists(getattr(own, key)) for own in forecasts.values()]
        setattr(
            prediction,
            key,
            every[0] if "" in forecasts else {name: [own.get(name) for own in every] for name in every[0]},
        )
    if evaluator.cases:
        evaluator.learn_shapes_of(forecast.outputs for forecast in forecasts.values())
    cheap, rng = evaluator.check(x), np.random.default_rng(0)

    def judge(sign: float | None) -> tuple[list[float], list[Any]]:
        cases: dict[str, Outputs] = {}
        for case, own in forecasts.items():
            signs = {name: rng.choice([-1, 1]) if sign is None else sign for name in own.outputs}
            cases[case] = {name: value + signs[name] * own.errors[name] for name, value in own.outputs.items()}
            cases[case] = {
                name: value if np.ndim(value) else np.asarray(value).item() for name, value in cases[case].items()
            }
        outputs = evaluator.flat(cases) if evaluator.cases else cases[""]
        assessment = evaluator.assess(x, outputs)
        values = assessment.objectives or [assessment.objective or 0.0]
        return [] if assessment.objective is None else evaluator.unsigned(values), evaluator.part_margins(
            x, cheap, outputs
        )

    try:
        (objectives, prediction.margins), *others = map(judge, (0.0, 1.0, -1.0, *[None] * _PATTERNS))
    except EvaluationError as error:
        prediction.supported, prediction.note = False, f"Do not rely on these figures: within their errors, {error}."
        return prediction
    texts = [own.expression.text for own in evaluator.objectives]
    prediction.objectives = dict(zip(texts, objectives, strict=False))
    prediction.objective_errors = {
        text: max(abs(own[0][i] - objectives[i]) for own in others) for i, text in enumerate(prediction.objectives)
    }
    prediction.margin_errors = [
        max(abs((own[1][i].margin or 0.0) - (margin.margin or 0.0)) for own in others)
        for i, margin in enumerate(prediction.margins)
    ]
    return prediction
