"""What models of a run's outputs expect of one design: in every case, and at the worst corners of its tolerances."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from swarmdist.analysis.neighbourhood import PlacedResult, UnsupportedError, space_of
from swarmdist.analysis.output_models import Forecast, OutputModels
from swarmdist.problem.axes import Array
from swarmdist.problem.corners import CheapCorners
from swarmdist.problem.designs import design_key
from swarmdist.problem.evaluator import Evaluator, Margin
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.simulation import arrays_of
from swarmdist.record.view import RunView
from swarmdist.swarm.models.modeller import Modeller

NO_CASE = ""  # stands for the one case of a problem that has none
_SHIFTS = (1.0, -1.0, None, None, None, None)  # of the outputs, in errors: all up, all down, and some at random
_MOST_ROWS = 200  # of a field, the largest, whose worst corners are sought

Forecasts = dict[str, Forecast]  # by case


def evaluator_of(run: RunView) -> Evaluator:
    is_survey = not any(result.objective for result in run.results)
    return Evaluator(run.statement.as_problem(), sampling=is_survey)


class DesignModels:
    """An error of an objective or of a margin is the most that the outputs' errors move it."""

    def __init__(self, run: RunView, evaluator: Evaluator, x: Design) -> None:
        """Raises `UnsupportedError` if there can be no figures."""
        self._run = run
        self._evaluator = evaluator
        self._x = x
        self._modeller = Modeller(space_of(evaluator), noisy=run.statement.noisy)
        self._z = self._place(x)
        self._results = _results_by_case(run, self._modeller)
        self._models = {
            case: OutputModels.around(self._modeller, results, self._z, evaluator.needed)
            for case, results in self._results.items()
        }
        self.forecasts = self._forecasts_at(self._z)
        if evaluator.cases:
            evaluator.learn_shapes_of(each.outputs for each in self.forecasts.values())

    def _place(self, x: Design) -> Array:
        z = self._modeller.scaling.place(x)
        if z is None:
            raise UnsupportedError("this design is far outside the bounds.")
        return z

    def _forecasts_at(self, z: Array) -> Forecasts:
        """A case whose results are too few follows the case that has most."""
        forecasts = {case: models.at(z) for case, models in self._models.items() if models}
        leading = max(self._results, key=lambda case: len(self._results[case]), default=NO_CASE)
        for case, results in self._results.items():
            is_lacking = case not in forecasts or forecasts[case].warning
            if is_lacking and case != leading and leading in forecasts:
                forecasts.pop(case, None)
                if following := _following(forecasts[leading], self._results[leading], results, z):
                    forecasts[case] = following
        cases = list(self._run.statement.cases) or [NO_CASE]
        if any(case not in forecasts for case in cases):
            reason = f"it takes more than {len(z) + 1} distinct results."
            if self._run.ledger.arrays.lost:
                reason += f" {self._run.ledger.arrays.loss()}"
            raise UnsupportedError(reason)
        return {case: forecasts[case] for case in cases}

    def _outputs(self, forecasts: Forecasts, shift: float | None = 0.0, seed: int = 0) -> Outputs:
        """The outputs of all cases, under the names that expressions use."""
        rng = np.random.default_rng(seed)
        by_case = {case: _shifted_outputs(forecast, shift, rng) for case, forecast in forecasts.items()}
        return self._evaluator.flat(by_case) if self._evaluator.cases else by_case[NO_CASE]

    @cached_property
    def _worst_parts(self) -> list[tuple[Design, Forecasts]]:
        """The corners at which some simulated row is worst."""
        evaluator = self._evaluator
        if not evaluator.needs_corners:
            return []

        def rows_of(part: Design) -> Array:
            outputs = self._outputs(self._forecasts_at(self._place(part)))
            return np.concatenate([np.ravel(rows) for rows in evaluator.simulated_rows(part, outputs)])

        nominal = evaluator.simulated_rows(self._x, self._outputs(self.forecasts))
        is_near = np.concatenate([np.argsort(np.argsort(-np.ravel(rows))) < _MOST_ROWS for rows in nominal])
        corners = CheapCorners(evaluator.corners, self._x, lambda part: rows_of(part)[is_near].tolist())
        return [(part, self._forecasts_at(self._place(part))) for part in corners.parts(self._x)]

    def warning(self) -> str | None:
        """Why the figures are not to be relied on, if there is a reason."""
        every = [self.forecasts, *(forecasts for _, forecasts in self._worst_parts)]
        warnings = [forecast.warning for forecasts in every for forecast in forecasts.values() if forecast.warning]
        return warnings[0] if warnings else _failure_nearby(self._run, self._modeller, self._z)

    def objectives(self) -> tuple[dict[str, float], dict[str, float]]:
        """The objectives and their errors, by expression. There are none in a survey."""
        evaluator = self._evaluator

        def values(shift: float | None, seed: int) -> list[float]:
            found = evaluator.assess(self._x, self._outputs(self.forecasts, shift, seed))
            return [] if found.objective is None else evaluator.unsigned(found.objectives or [found.objective])

        texts = [objective.expression.text for objective in evaluator.objectives]
        return dict(zip(texts, values(0.0, 0), strict=False)), dict(zip(texts, _errors(values), strict=False))

    def margins(self) -> list[Margin]:
        """The margin of each constraint at its worst corner, with its error."""

        def margins_at(shift: float | None, seed: int) -> list[Margin]:
            parts = [(part, self._outputs(forecasts, shift, seed)) for part, forecasts in self._worst_parts]
            return self._evaluator.worst_margins(self._x, self._outputs(self.forecasts, shift, seed), parts)

        errors = _errors(lambda shift, seed: [margin.margin or 0.0 for margin in margins_at(shift, seed)])
        return [replace(margin, error=error) for margin, error in zip(margins_at(0.0, 0), errors, strict=True)]


def _errors(figures: Callable[[float | None, int], list[float]]) -> list[float]:
    shifted = np.array([figures(shift, seed) for seed, shift in enumerate(_SHIFTS)])
    errors: list[float] = np.abs(shifted - figures(0.0, 0)).max(axis=0).tolist()
    return errors


def _shifted_outputs(expected: Forecast, sign: float | None, rng: np.random.Generator) -> Outputs:
    """Each output plus `sign` times its error. With None, each has a random sign of its own."""
    outputs = {}
    for name, value in expected.outputs.items():
        factor = rng.choice([-1, 1]) if sign is None else sign
        shifted = value + factor * expected.errors[name]
        outputs[name] = shifted if np.ndim(shifted) else np.asarray(shifted).item()
    return outputs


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
                results[simulation.case or NO_CASE].append(PlacedResult(z, simulation))
    return results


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
