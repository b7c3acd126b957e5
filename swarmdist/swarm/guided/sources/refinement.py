"""Closing in on an optimum under noise: steps to the regression's best design, and probes that steady its slopes."""

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local.metric import Metric
from swarmdist.swarm.guided.local.rounding import designs
from swarmdist.swarm.guided.local.subproblem import PENALTY, Subproblem
from swarmdist.swarm.guided.local.trust_region import TrustRegion
from swarmdist.swarm.guided.local_model import Prediction
from swarmdist.swarm.guided.response import ResponseModel
from swarmdist.swarm.guided.sources.draws import log_uniform, perturbed
from swarmdist.swarm.models.archive import Point, squared_distances
from swarmdist.swarm.models.classifier import chance_to_work
from swarmdist.swarm.models.estimates import Estimates

_RADII = (0.03, 0.15)  # both are tried, and the errors of the model decide
_MARGIN = 2.6  # standard errors from each limit: what a recommendation will need
_LEAST_MARGIN = 1e-6  # of a row's change across the region, for one without noise
_BAND = 2.5  # deviations by which a probe may be worse than the centre: clear slopes against a model that holds
_INSIDE = 1.0  # bands by which it may lie inside an active noisy limit: the optimum is to be sought along those
_LEAST_BAND = 0.02  # of an objective that has no noise
_ROW_ERRORS = 5  # the band of a row whose noise is not known
_ROUNDS, _DRAWS, _POOL, _CHECKS = 4, 120, 60, 25  # of the search for probes: choice against time
_REACHES, _MOST_SPARSITY = (0.003, 0.3), 1.0
_LEAST_CHANCE = 0.6  # that a probe works


class _Centred:
    """A wide model, as a subproblem takes it."""

    piece_count, exact_objective = 1, False
    objective_limit: float | None = None

    def __init__(self, model: ResponseModel, centre: Point, estimates: Estimates) -> None:
        self._model, self.centre = model, centre
        self._edge = estimates.state.builder.classifier(centre)
        self._level = model.predict(centre.z[None]).pieces[0]
        self.max_margins = np.zeros(self.predict(centre.z[None]).rows.shape[1])

    def predict(self, z: Array, with_errors: bool = False) -> Prediction:
        pieces, rows, errors, row_errors = self._model.predict(z, with_errors)
        if self._edge:
            rows, row_errors = np.column_stack([rows, self._edge.excess(z)]), np.pad(row_errors, [(0, 0), (0, 1)])
        return Prediction(pieces - self._level, rows, errors, row_errors)


class Refinement:
    """What one fit of the model suggests round its best design."""

    def __init__(self, estimates: Estimates, model: ResponseModel, centre: Point) -> None:
        self._estimates, self._state, self.model, self._centre = estimates, estimates.state, model, centre
        self._pool: Array | None = None
        self._worth = np.zeros(0)

    def step(self) -> Array | None:
        """The best new design that is likely to be feasible."""
        state, centre = self._state, self._centre
        model, found = _Centred(self.model, centre, self._estimates), []
        for radius in _RADII:
            region = TrustRegion(state, centre.z, radius, Metric(state.scaling))
            subproblem, start = Subproblem(state, model, region), centre.z
            for _ in range(1 + bool(len(model.max_margins))):
                errors = model.predict(start[None], with_errors=True).row_errors[0]
                subproblem.margins = _MARGIN * errors + _LEAST_MARGIN * subproblem.row_units
                start = (relaxed := subproblem.solve(start, region.low, region.high)).z
            for z, _, _ in designs(state, subproblem, relaxed, region.low, region.high)[:1]:
                pieces, rows, errors, _ = model.predict(z[None], with_errors=True)
                excess = (rows[0] / subproblem.row_units).max(initial=0.0) * subproblem.objective_unit
                found.append((pieces[0, 0] + 0.5 * errors[0, 0] + PENALTY * excess, z))
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def probe(self) -> Array | None:
        """Of the designs that are nearly as good as the centre, one about which the model is least sure."""
        if self._pool is None:
            self._pool, self._worth = self._search()
        if not self._worth.any():
            return None
        scaling, pick = self._state.scaling, int(self._worth.argmax())
        places, centre = scaling.embed(self._pool), scaling.embed(self._centre.z)
        apart = squared_distances(places, places[[pick]])[:, 0] / (((places - centre) ** 2).sum(axis=1) + 1e-30)
        self._worth = self._worth * np.minimum(apart, 1.0) * (np.arange(len(apart)) != pick)
        return np.asarray(self._pool[pick])

    def _search(self) -> tuple[Array, Array]:
        state, rng, model = self._state, self._state.rng, self.model
        level, rows, _, row_errors = model.predict(self._centre.z[None], with_errors=True)
        noise = self._estimates.deviations[0]
        band = (
            _BAND * noise if noise > 1e-3 * _LEAST_BAND * abs(level[0, 0]) else _LEAST_BAND * abs(level[0, 0]) + 1e-100
        )
        row_bands = np.maximum(_BAND * model.row_noise(), _ROW_ERRORS * row_errors[0]) + 1e-100
        limits, telling = (
            np.maximum(rows[0], 0.0) + row_bands,
            (model.row_noise() > row_errors[0]) & (rows[0] > -row_bands),
        )

        def worth(z: Array) -> Array:
            own = model.predict(z, with_errors=True)
            within = (np.abs(own.pieces - level)[:, 0] <= band) & (own.rows <= limits).all(axis=1)
            within &= (own.rows > -_INSIDE * row_bands)[:, telling].all(axis=1)
            doubt = (own.piece_errors[:, 0] / band) ** 2 + ((own.row_errors / row_bands)[:, telling] ** 2).sum(axis=1)
            return np.asarray(
                np.nan_to_num(doubt * within * (chance_to_work(state.scaling, state.archive, z) > _LEAST_CHANCE))
            )

        pool = np.array([self._centre.z, *(own.design.mean.z for own in self._estimates.contenders)])
        pool = np.vstack([pool[:1], pool[worth(pool) > 0]])
        found = np.empty((0, state.scaling.size))
        for _ in range(_ROUNDS):
            origins = found if len(found) >= _CHECKS else np.vstack([pool, found])
            reach, sparsity = (
                log_uniform(rng, _REACHES, _DRAWS),
                rng.uniform(0, _MOST_SPARSITY, (_DRAWS, 1)),
            )
            draws = perturbed(state.scaling, rng, origins[rng.integers(len(origins), size=_DRAWS)], reach, sparsity)
            draws = state.scaling.snap(draws)
            values = worth(draws)
            ranked = draws[np.argsort(-values)[: np.count_nonzero(values)]]
            allowed = [z for z in ranked if state.cheap.allows(z)][:_CHECKS]
            allowed = allowed or [z for z in map(state.cheap.project, ranked[:3]) if z is not None]
            found = np.vstack([found, *allowed])
        values = worth(found) if len(found) else np.zeros(0)
        best = np.argsort(-values)[:_POOL]
        return found[best], values[best]
