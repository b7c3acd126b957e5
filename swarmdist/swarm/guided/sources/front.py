"""The swarm for several objectives. Its particles fly on the models, each towards its own part of the front, and the
design of the largest expected gain in hypervolume is simulated."""

import itertools
from collections import deque
from functools import partial

import moocore
import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import DRAWS, evolve, perturbed, pick, reaches, redrawn
from swarmdist.swarm.guided.local.trust_region import resized
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.sources.hypervolume import TRADE_OFF, Frame, expected_gains, gains
from swarmdist.swarm.guided.sources.refinement import CAUTION
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Model, Point
from swarmdist.swarm.models.numerics import DIFFERENCE, ROUNDING, TINY, squared_distances

_DIRECTIONS, _FOCUS = 80, 8  # a particle each; then the best few go on: cover against time
_ROUNDS = 4  # of each of the two flights: precision against time
_OPTIMISM = (0.0, 0.0, 1.0, 0.0, 2.0)  # likely errors by which objectives are hoped to be better, in turn
_PENALTY, _LEAST_PENALTY = 1e3, 0.01  # on a predicted violation, in spreads of its row; and on any at all
_GOOD_FORECAST, _MUTATED = 0.08, 0.3  # of the front's extent; and of the moves that are no shifts along it
_LEAST_RADIUS, _SITE_RADIUS = 0.1, 0.2  # of trust; and of spacing
_VENTURE = 0.2  # beyond that trust, for each likely error of optimism: it must reach the next piece of a broken front
_LEAST_CAUTION = 0.2  # likely errors kept from each limit. Each proposal draws a number from this to 1
_TYPICAL = 0.75  # the quantile of the results that stands for a poor design


class _Outlook:
    """What a model says of designs, given the front so far. The designs that it awaits count as it predicts them."""

    def __init__(self, state: SearchState, model: Model, known: Array, values: Array, radius: float) -> None:
        self._state, self._model, self._known = state, model, state.scaling.embed(known)
        self._radius = radius + state.scaling.has_levels / 2  # the next level and any category stay in reach
        self._caution = state.rng.uniform(_LEAST_CAUTION, 1) + (CAUTION - 1) * bool(state.estimates)
        z, results = (np.array([getattr(own, key) for own in state.archive.results]) for key in ("z", "objectives"))
        least, self._typical = results.min(axis=0), np.quantile(results, _TYPICAL, axis=0)
        # An objective is not hoped to fall far below the results, nor below a least value that several share.
        shared = (results <= least + ROUNDING * (self._typical - least)).sum(axis=0) > 2
        self._floors = least - 2 * (self._typical - least) * ~shared
        self._spreads = np.ptp(model.predict(z).rows, axis=0) + TINY
        hoped, _, _, chance = self.of(np.vstack([known[:1], state.awaited(model)]), 0.0)
        self._front = moocore.filter_dominated(np.vstack([values, hoped[1:][np.log(chance[1:]) > -1]]))

    def of(self, z: Array, optimism: Array | float) -> tuple[Array, Array, Array, Array]:
        """The objectives as hoped, their errors, the breach of what is trusted to be feasible, and the chance of it."""
        prediction, works = self._model.predict(z, with_errors=True), self._state.modeller.log_chance_to_work(z)
        means, errors = self._model.objectives(prediction)
        errors = np.minimum(errors, self._typical - self._floors)
        breach = (np.maximum(prediction.rows + self._caution * prediction.row_errors, 0.0) / self._spreads).sum(axis=1)
        away = np.sqrt(squared_distances(self._state.scaling.embed(z), self._known).min(axis=1))
        breach += np.maximum(away - self._radius, 0.0) + np.maximum(-works - 1, 0.0)
        chance = np.exp(prediction.log_chances().sum(axis=1) + works)
        return np.maximum(means - optimism * errors, self._floors), errors, breach, chance

    def frame(self, z: Array, optimism: float) -> Frame:
        """Wide enough for the front as it is hoped to be, as it is feared to be, and for half of it as it is."""
        views, _, breach, _ = self.of(z, np.reshape([optimism, -1], (2, 1, 1)))
        foreseen = views[:, breach == 0]
        now, *others = (Frame.around(np.vstack([self._front, own]), self._typical) for own in (self._front, *foreseen))
        corners = [now.ideal + now.extent / 2, *(own.ideal + end * own.extent for own in others for end in (0, 1))]
        return Frame(ideal := np.min([now.ideal, *corners], axis=0), np.max(corners, axis=0) - ideal)

    def fly(self, pool: Array, frame: Frame, directions: Array, optimism: float) -> Array:
        """Each particle seeks the front along its own direction from the reference point, and a few seek its ends."""
        state, rng = self._state, self._state.rng
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)

        def score(z: Array) -> Array:
            hoped, _, breach, _ = self.of(z, optimism)
            room = 1 - frame.apply(hoped)
            along = np.min([own[:, None] / weights for own, weights in zip(room.T, directions.T, strict=True)], axis=0)
            common = TRADE_OFF * room.sum(axis=1) - _PENALTY * breach - _LEAST_PENALTY * (breach > 0)
            return np.asarray(np.hstack([along, room]) + common[:, None])

        def vary(z: Array) -> Array:
            shifts = 2 * reaches(rng, len(z)) * (rng.permutation(z) - rng.permutation(z)) * ~state.scaling.unordered
            own = np.where(rng.random((len(z), 1)) < _MUTATED, redrawn(state, z, np.inf), perturbed(state, z))
            return np.where(rng.random((len(z), 1)) < 0.5, own, z + shifts)

        return evolve(state, pool, score, 1 if state.context.hurry else _ROUNDS, vary)

    def finalists(self, z: Array, frame: Frame, optimism: float) -> Array:
        """The new designs that are hoped to add most hypervolume."""
        hoped, _, _, chance = self.of(z, max(optimism, 0.5))
        added = gains(frame.apply(self._front), frame.apply(hoped)) * chance - (self._state.room(z) < DIFFERENCE)
        return np.asarray(z[np.argsort(-added, kind="stable")[: 2 * _FOCUS]])

    def worth(self, frame: Frame, optimism: float, z: Array) -> Array:
        hoped, errors, _, chance = self.of(z, optimism)
        front, floors = frame.apply(self._front), frame.apply(self._floors)
        return chance * expected_gains(front, frame.apply(hoped), errors / frame.extent, floors, self._state.rng)


class FrontSwarm(Source):
    name = "swarm"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._memory: dict[float, Array] = {}  # the predicted front, by the optimism under which it was found
        self._model: Model | None = None
        self._optimisms = deque(_OPTIMISM)
        self._radius = 1.0  # from the front, within which the models are trusted, as a share of the box's diagonal

    def claim(self, best: Point) -> float:
        return float(best.feasible)

    def _knowledge(self, best: Point) -> tuple[Model, list[Point], Array]:
        """A model, and the front's members and objectives."""
        state, estimates = self._state, self._state.estimates
        if estimates and estimates.model and estimates.nearest:
            known = estimates.recommended or [estimates.nearest]
            return estimates.model, [own.design.mean for own in known], np.array([own.objectives for own in known])
        feasible = [point for point in state.archive.points if point.feasible]
        members = list(itertools.compress(feasible, moocore.is_nondominated([own.objectives for own in feasible])))
        if self._model is None or state.is_stale(self._model):
            self._model = Model(state.modeller, state.modeller.sites(members, _SITE_RADIUS, awaited=len(state.pending)))
        return self._model, members, np.array([point.objectives for point in members])

    def propose(self, best: Point) -> Plan | None:
        if not best.feasible:
            return None
        state, rng, optimism = self._state, self._state.rng, self._optimisms[0]
        self._optimisms.rotate(-1)
        model, members, values = self._knowledge(best)
        known, directions = np.array([own.z for own in members]), rng.standard_normal((_DIRECTIONS, values.shape[1]))
        radius = self._radius * np.sqrt(state.scaling.size) + _VENTURE * optimism
        outlook = _Outlook(state, model, known, values, radius)
        pool = np.vstack([known, *self._memory.values()])
        self._memory[optimism] = pool = outlook.fly(pool, outlook.frame(pool, optimism), np.abs(directions), optimism)
        pool = outlook.finalists(pool, frame := outlook.frame(pool, optimism), optimism)
        directions = np.maximum(1 - frame.apply(outlook.of(pool[:_FOCUS], optimism)[0]), DIFFERENCE)
        pool = outlook.finalists(np.vstack([pool, outlook.fly(pool, frame, directions, optimism)]), frame, optimism)
        z = pick(state, pool, worth := partial(outlook.worth, frame, optimism))
        if z is None or not worth(z[None])[0]:  # the models see nothing to gain, so try the widest gap beside the front
            z = pick(state, perturbed(state, known[rng.integers(len(known), size=DRAWS)], reaches(rng)), state.room)
        return None if z is None else Plan(z, (outlook.of(z[None], 0.0)[0][0], frame.extent))

    def tell(self, plan: Plan, point: Point) -> None:
        """Trust the models less far after a poor forecast, and further after a good one."""
        if point.ok:
            forecast, extent = plan.note
            good = (np.abs(point.objectives - forecast) < _GOOD_FORECAST * extent).all()
            self._radius = max(resized(self._radius, self._radius, good), _LEAST_RADIUS / np.sqrt(len(plan.z)))
