"""Closing in on an optimum under noise.

Steps go to the regression's best design, probes steady its slopes, and repeats confirm it.
"""

from functools import partial

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import evolve, perturbed, pick
from swarmdist.swarm.guided.local.rounding import designs
from swarmdist.swarm.guided.local.subproblem import Solution, Subproblem
from swarmdist.swarm.guided.local.trust_region import TrustRegion
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import CONFIRMED, Estimate, Model, Point
from swarmdist.swarm.models.model import Forecast
from swarmdist.swarm.models.numerics import DIFFERENCE, TINY, squared_distances

_RADII = (0.03, 0.15)  # both are tried, and the errors of the model decide
CAUTION = 2.6  # standard errors from each limit: what a recommendation will need
_BAND = 2.5  # deviations by which a probe may be worse than the centre: clear slopes against a model that holds
_LEAST_BAND = 0.02  # of an objective that has no noise
_ROUNDS = 3  # of the search for a probe: choice against time
_STEP_SHARE = 0.3  # of refinement's proposals; the others are probes
_RIVAL_SHARE = 0.3  # of the repeats
_REPEAT_WEIGHT = 0.1  # so that a run that is stopped early has a confirmed answer too
_LAST_PROBE, _LAST_STEP, _LAST_OF_FRONT = 0.88, 0.94, 0.8  # shares of the budget; the rest goes to repeats


class _ProbeScore:
    """Scores designs by how unsure a model is of them, if they are nearly as good as a centre and on its limits."""

    def __init__(self, state: SearchState, model: Model, centre: Array, deviation: float) -> None:
        self._state = state
        self._model = model
        self._taken = state.scaling.embed(np.vstack([centre, state.awaited(model)]))
        forecast = model.predict(centre[None], with_errors=True)
        self._level = self._objectives(centre[None], forecast)[0]
        is_noisy = model.noise[: model.piece_count].any() or model.exact_objective
        band = _BAND * deviation if is_noisy and deviation else _LEAST_BAND * abs(model.centre.objective)
        self._band = band + TINY

        rows, errors = forecast.rows[0], forecast.row_errors[0]
        noises = model.noise[model.piece_count :]
        self._row_bands = _BAND * np.maximum(noises, np.where(model.bands > 0, 2 * errors, 0.0)) + TINY
        self._on_limit = (noises > errors) & (rows > -self._row_bands)
        self._low = np.where(self._on_limit, -self._row_bands, -np.inf)
        self._high = np.maximum(rows, 0.0) + self._row_bands

    def _objectives(self, z: Array, forecast: Forecast) -> Array:
        if self._model.piece_count:
            return np.asarray(forecast.pieces.max(axis=1))
        return self._state.cheap.values(z)[:, 0]

    def __call__(self, z: Array) -> Array:
        forecast = self._model.predict(z, with_errors=True)
        nearly_as_good = np.abs(self._objectives(z, forecast) - self._level) <= self._band
        within_bands = ((self._low < forecast.rows) & (forecast.rows <= self._high)).all(axis=1)
        works = self._state.modeller.log_chance_to_work(z) > -0.5

        of_rows = (forecast.row_errors / self._row_bands)[:, self._on_limit]
        uncertainties = np.hstack([forecast.piece_errors[:, :1] / self._band, of_rows])
        # A design counts less for each awaited one that is nearer to it than the centre is.
        apart = squared_distances(self._state.scaling.embed(z), self._taken)
        novelty = np.minimum(apart / (apart[:, :1] + TINY), 1.0).prod(axis=1)
        return np.where(nearly_as_good & within_bands & works, (uncertainties**2).sum(axis=1) * novelty, 0.0)


class Refinement(Source):
    """Steps and probes on the model of the estimates. They take over as exploring ends."""

    name = "refinement"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._model: Model | None = None  # the last that it has used
        self._step: Array | None = None  # on that model

    def weight(self, best: Point) -> float:
        return 1.0 if self._state.settling else 0.0

    def propose(self, best: Point) -> Plan | None:
        """A new model's step. After that a probe, or the same step again, which is then a repeat."""
        state, estimates = self._state, self._state.estimates
        favourite = estimates.favourite() if estimates else None
        if not (estimates and estimates.model and favourite):
            return None
        centre = favourite.design.mean.z
        if self._model is not estimates.model:
            self._step = self._best_step(estimates.model, centre)
            self._model = estimates.model
        elif state.progress < _LAST_PROBE and state.rng.random() > _STEP_SHARE:
            score = _ProbeScore(state, estimates.model, centre, estimates.deviations[0])
            probe = self._probe(score, centre, estimates.contenders)
            if probe is not None:
                return Plan(probe)
        return Plan.at(self._step)

    def tell(self, plan: Plan, point: Point) -> None:
        if not point.ok:
            self._step = None

    def _best_step(self, model: Model, centre: Array) -> Array | None:
        """The best new design that is likely to be feasible."""
        found = []
        for radius in _RADII:
            region = TrustRegion(self._state, centre, radius)
            subproblem = Subproblem(self._state, model, region)
            relaxed = _solve_with_margins(subproblem, centre)
            if len(model.bands):  # again, with the errors of the place where it has ended
                relaxed = _solve_with_margins(subproblem, relaxed.z)
            subproblem.margins[:] = 0.0
            rounded = designs(self._state, subproblem, relaxed, region.low, region.high)
            if rounded:
                z, merit = rounded[0].z, rounded[0].merit
                error = model.predict(z[None], with_errors=True).piece_errors.max(initial=0.0)
                found.append((merit * subproblem.units[0] + error / 2, z))
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def _probe(self, score: _ProbeScore, centre: Array, contenders: list[Estimate]) -> Array | None:
        state = self._state
        known = np.array([centre, *(estimate.design.mean.z for estimate in contenders)])
        pool = np.vstack([centre, known[score(known) > 0]])
        pool = evolve(state, pool, score, _ROUNDS, partial(perturbed, state))
        z = pick(state, pool, score)
        return z if z is not None and score(z[None])[0] > 0 else None


def _solve_with_margins(subproblem: Subproblem, start: Array) -> Solution:
    """Solve with margins of `CAUTION` times the errors at the start. An equality has no room for those."""
    model, region = subproblem.model, subproblem.region
    errors = np.where(model.bands > 0, model.predict(start[None], with_errors=True).row_errors[0], 0.0)
    subproblem.margins = CAUTION * errors + DIFFERENCE * subproblem.units[subproblem.rows]
    return subproblem.solve(start, region.low, region.high)


class Repeats(Source):
    """Known designs again. The first few show which outputs have noise, and the last confirm the answer."""

    name = "repeats"

    def weight(self, best: Point) -> float:
        state, estimates = self._state, self._state.estimates
        if not estimates or not state.settling:
            return 0.0
        is_early = estimates.repeats + len(state.pending) < CONFIRMED
        is_late = state.progress > (_LAST_OF_FRONT if state.context.space.several_objectives else _LAST_STEP)
        return np.inf if is_early or is_late else _REPEAT_WEIGHT

    def propose(self, best: Point) -> Plan | None:
        """The member of a front with the fewest results. Else the best design or, now and then, one that may yet be."""
        state, estimates = self._state, self._state.estimates
        chosen = estimates.favourite() if estimates else None
        if not estimates or not chosen:
            return None
        if state.context.space.several_objectives:
            chosen = min(estimates.recommended, key=self._results, default=chosen)
        elif self._results(chosen) > CONFIRMED and state.rng.random() < _RIVAL_SHARE:
            rivals = [estimate for estimate in estimates.contenders if estimate.chance > 0.5]
            chosen = min([chosen, *rivals], key=lambda estimate: estimate.bound(caution=-2))
        return Plan(chosen.design.mean.z, design=chosen.design.x)

    def _results(self, estimate: Estimate) -> int:
        """How many results a design has, counting those in flight."""
        in_flight = (self._state.in_flight() == estimate.design.mean.z).all(axis=1)
        return len(estimate.design.ids) + int(in_flight.sum())
