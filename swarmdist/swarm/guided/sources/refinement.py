"""Closing in on an optimum under noise: steps to the regression's best design, probes that steady its slopes, and
repeats that confirm it."""

from functools import partial

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import evolve, perturbed, pick
from swarmdist.swarm.guided.local.rounding import designs
from swarmdist.swarm.guided.local.subproblem import Subproblem
from swarmdist.swarm.guided.local.trust_region import TrustRegion
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.models import CONFIRMED, Estimate, Model, Point
from swarmdist.swarm.models.numerics import DIFFERENCE, TINY, squared_distances

_RADII = (0.03, 0.15)  # both are tried, and the errors of the model decide
CAUTION = 2.6  # standard errors from each limit: what a recommendation will need
_BAND = 2.5  # deviations by which a probe may be worse than the centre: clear slopes against a model that holds
_LEAST_BAND = 0.02  # of an objective that has no noise
_ROUNDS = 3  # of the search for a probe: choice against time
_STEP_SHARE = 0.3  # of refinement's proposals; the others are probes
_RIVAL_SHARE = 0.3  # of the repeats
_REPEAT_CLAIM = 0.1  # so that a run that is stopped early has a confirmed answer too
_LAST_PROBE, _LAST_STEP, _LAST_OF_FRONT = 0.88, 0.94, 0.8  # shares of the budget; the rest goes to repeats


class Refinement(Source):
    name = "refinement"
    _model: Model | None = None  # the last that it has used
    _step: Array | None = None

    def claim(self, best: Point) -> float:
        """It takes over as exploring ends."""
        return float(self._state.settling)

    def propose(self, best: Point) -> Plan | None:
        """A step may come again, and so be repeated too."""
        state, estimates = self._state, self._state.estimates
        if not (estimates and estimates.model and (favourite := estimates.favourite())):
            return None
        z, centre = None, favourite.design.mean.z
        if self._model is not estimates.model:
            self._model, self._step = estimates.model, self._best_step(estimates.model, centre)
        elif state.progress < _LAST_PROBE and state.rng.random() > _STEP_SHARE:
            pool = np.array([centre, *(own.design.mean.z for own in estimates.contenders)])
            z = self._probe(estimates.deviations[0], estimates.model, pool)
        return Plan.at(self._step if z is None else z)

    def tell(self, plan: Plan, point: Point) -> None:
        self._step = self._step if point.ok else None

    def _best_step(self, model: Model, centre: Array) -> Array | None:
        """The best new design that is likely to be feasible."""
        found = []
        for radius in _RADII:
            region = TrustRegion(self._state, centre, radius)
            subproblem, start = Subproblem(self._state, model, region), centre
            for _ in range(1 + bool(len(model.bands))):
                errors = model.predict(start[None], with_errors=True).row_errors[0] * (model.bands > 0)
                subproblem.margins = CAUTION * errors + DIFFERENCE * subproblem.units[subproblem.rows]
                start = (relaxed := subproblem.solve(start, region.low, region.high)).z
            subproblem.margins[:] = 0.0
            for z, *_ in designs(self._state, subproblem, relaxed, region.low, region.high)[:1]:
                error = model.predict(z[None], with_errors=True).piece_errors.max(initial=0.0)
                found.append((subproblem.solution(z).merit * subproblem.units[0] + error / 2, z))
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def _probe(self, deviation: float, model: Model, pool: Array) -> Array | None:
        """Of the designs that are nearly as good as the first of a pool, and on its noisy limits, one about which the
        model is least sure."""
        state, centre = self._state, pool[:1]
        embed, works = state.scaling.embed, state.modeller.log_chance_to_work
        pieces, (rows,), _, (errors,) = model.predict(centre, with_errors=True)
        noises, awaited = model.noise[model.piece_count :], embed(np.vstack([centre, state.awaited(model)]))
        band = _BAND * deviation * bool(model.noise[: model.piece_count].any() or model.exact_objective)
        band = (band or _LEAST_BAND * abs(model.centre.objective)) + TINY
        row_bands = _BAND * np.maximum(noises, 2 * errors * (model.bands > 0)) + TINY
        telling = (noises > errors) & (rows > -row_bands)
        level = pieces.max() if pieces.size else state.cheap.values(centre)[0, 0]
        low, high = np.where(telling, -row_bands, -np.inf), np.maximum(rows, 0.0) + row_bands

        def score(z: Array) -> Array:
            own, apart = model.predict(z, with_errors=True), squared_distances(embed(z), awaited)
            values = own.pieces.max(axis=1) if pieces.size else state.cheap.values(z)[:, 0]
            within = (np.abs(values - level) <= band) & ((low < own.rows) & (own.rows <= high)).all(axis=1)
            doubts = np.hstack([own.piece_errors[:, :1] / band, (own.row_errors / row_bands)[:, telling]])
            novelty = np.minimum(apart / (apart[:, :1] + TINY), 1.0).prod(axis=1)
            return np.asarray((doubts**2).sum(axis=1) * novelty * within * (works(z) > -0.5))

        pool = evolve(state, np.vstack([centre, pool[score(pool) > 0]]), score, _ROUNDS, partial(perturbed, state))
        z = pick(state, pool, score)
        return z if z is not None and score(z[None])[0] > 0 else None


class Repeats(Source):
    name = "repeats"

    def claim(self, best: Point) -> float:
        """The first few show which outputs have noise, and the last confirm the answer."""
        state, estimates = self._state, self._state.estimates
        if not estimates or not state.settling:
            return 0.0
        late = state.progress > (_LAST_OF_FRONT if state.context.space.several_objectives else _LAST_STEP)
        return np.inf if late or estimates.repeats + len(state.pending) < CONFIRMED else _REPEAT_CLAIM

    def propose(self, best: Point) -> Plan | None:
        """Of a front, the member with the fewest results. Else the best or, now and then, one that may yet be."""
        state, estimates = self._state, self._state.estimates
        if not estimates or not (chosen := estimates.favourite()):
            return None

        def results(estimate: Estimate) -> int:
            return len(estimate.design.ids) + int((state.in_flight() == estimate.design.mean.z).all(axis=1).sum())

        if state.context.space.several_objectives:
            chosen = min(estimates.recommended, key=results, default=chosen)
        elif results(chosen) > CONFIRMED and state.rng.random() < _RIVAL_SHARE:
            rivals = (own for own in estimates.contenders if own.chance > 0.5)
            chosen = min([chosen, *rivals], key=lambda own: own.bound(-2))
        return Plan(chosen.design.mean.z, repeats=chosen.design.x)
