"""The swarm for several objectives.

Its particles fly on the models, each towards its own part of the front, and the design of the largest expected gain in
hypervolume is simulated.
"""

import itertools
from collections import deque
from typing import NamedTuple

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
_PENALTY = 1e3  # on a predicted violation, in ranges of its row
_LEAST_PENALTY = 0.01  # on any at all
_GOOD_FORECAST = 0.08  # of the front's extent
_MUTATED = 0.3  # of the moves that are no shifts along the front
_SITE_RADIUS = 0.2  # by which a model's sites are spaced
_LEAST_RADIUS = 0.1  # of trust
_VENTURE = 0.2  # beyond that trust, for each likely error of optimism: it must reach the next piece of a broken front
_LEAST_CAUTION = 0.2  # likely errors kept from each limit. Each proposal draws a number from this to 1
_TYPICAL = 0.75  # the quantile of the results that stands for a poor design


class _Front(NamedTuple):
    """The front so far, and a model along it."""

    model: Model
    z: Array
    objectives: Array


class _Appraisal(NamedTuple):
    """What is expected of some designs."""

    hoped: Array  # objectives
    errors: Array
    breach: Array  # how far each lies outside what is trusted to be feasible
    chance: Array  # that it is feasible


class _Acquisition:
    """What designs are worth to the front, by its model. Those that the model awaits count as it predicts them."""

    def __init__(self, state: SearchState, front: _Front, radius: float, optimism: float) -> None:
        self._state = state
        self._model = front.model
        self._optimism = optimism
        self._members = state.scaling.embed(front.z)
        self._radius = radius + 0.5 if state.scaling.has_levels else radius  # a level or a category stays in reach
        self._caution = state.rng.uniform(_LEAST_CAUTION, 1)
        if state.estimates:
            self._caution += CAUTION - 1

        results = state.archive.results
        objectives = np.array([point.objectives for point in results])
        least = objectives.min(axis=0)
        self._typical = np.quantile(objectives, _TYPICAL, axis=0)
        # An objective is not hoped to fall far below the results, nor below a least value that several share.
        shared = (objectives <= least + ROUNDING * (self._typical - least)).sum(axis=0) > 2
        self._floors = np.where(shared, least, least - 2 * (self._typical - least))
        rows = front.model.predict(np.array([point.z for point in results])).rows
        self._row_ranges = np.ptp(rows, axis=0) + TINY

        awaited = self.appraise(np.vstack([front.z[:1], state.awaited(front.model)]), 0.0)  # so never of no design
        likely = awaited.hoped[1:][np.log(awaited.chance[1:]) > -1]
        self._front = moocore.filter_dominated(np.vstack([front.objectives, likely]))

    def appraise(self, z: Array, optimism: Array | float) -> _Appraisal:
        forecast = self._model.predict(z, with_errors=True)
        log_works = self._state.modeller.log_chance_to_work(z)
        means, errors = self._model.objectives(forecast)
        errors = np.minimum(errors, self._typical - self._floors)
        excess = np.maximum(forecast.rows + self._caution * forecast.row_errors, 0.0)
        breach = (excess / self._row_ranges).sum(axis=1)
        away = np.sqrt(squared_distances(self._state.scaling.embed(z), self._members).min(axis=1))
        breach += np.maximum(away - self._radius, 0.0) + np.maximum(-log_works - 1, 0.0)
        chance = np.exp(forecast.log_chances().sum(axis=1) + log_works)
        return _Appraisal(np.maximum(means - optimism * errors, self._floors), errors, breach, chance)

    def frame(self, z: Array) -> Frame:
        """A frame for the front with some designs as hoped, with them as feared, and for half of it as it is."""
        appraisal = self.appraise(z, np.reshape([self._optimism, -1], (2, 1, 1)))
        hoped, feared = appraisal.hoped[:, appraisal.breach == 0]
        now = Frame.around(self._front, self._typical)
        corners = [now.ideal + now.extent / 2]
        for foreseen in (hoped, feared):
            frame = Frame.around(np.vstack([self._front, foreseen]), self._typical)
            corners += [frame.ideal, frame.ideal + frame.extent]
        ideal = np.min([now.ideal, *corners], axis=0)
        return Frame(ideal, np.max(corners, axis=0) - ideal)

    def fly(self, pool: Array, frame: Frame, directions: Array) -> Array:
        """The particles after a flight from a pool of designs.

        Each seeks the front along its own direction from the reference point, and a few seek its ends.
        """
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)

        def score(z: Array) -> Array:
            appraisal = self.appraise(z, self._optimism)
            room = 1 - frame.apply(appraisal.hoped)  # to the reference point
            along = np.full((len(z), len(directions)), np.inf)
            for objective in range(room.shape[1]):
                along = np.minimum(along, room[:, objective, None] / directions[:, objective])
            common = TRADE_OFF * room.sum(axis=1) - _PENALTY * appraisal.breach
            common[appraisal.breach > 0] -= _LEAST_PENALTY
            return np.asarray(np.hstack([along, room]) + common[:, None])

        return evolve(self._state, pool, score, 1 if self._state.context.hurry else _ROUNDS, self._moved)

    def _moved(self, z: Array) -> Array:
        """Each design shifted along the front by the difference of two others, or else mutated or perturbed."""
        state, rng = self._state, self._state.rng
        shifts = 2 * reaches(rng, len(z)) * (rng.permutation(z) - rng.permutation(z))
        shifts[:, state.scaling.unordered] = 0.0
        is_mutated = rng.random((len(z), 1)) < _MUTATED
        varied = np.where(is_mutated, redrawn(state, z, np.inf), perturbed(state, z))
        return np.where(rng.random((len(z), 1)) < 0.5, varied, z + shifts)

    def finalists(self, z: Array, frame: Frame, count: int = 2 * _FOCUS) -> Array:
        """The designs that are hoped to add most hypervolume. Those that are known come last."""
        appraisal = self.appraise(z, max(self._optimism, 0.5))
        added = gains(frame.apply(self._front), frame.apply(appraisal.hoped)) * appraisal.chance
        added[self._state.room(z) < DIFFERENCE] -= 1
        return np.asarray(z[np.argsort(-added, kind="stable")[:count]])

    def expected_gain(self, z: Array, frame: Frame) -> Array:
        """The hypervolume that each design is expected to add."""
        hoped, errors, _, chance = self.appraise(z, self._optimism)
        front, floors = frame.apply(self._front), frame.apply(self._floors)
        return chance * expected_gains(front, frame.apply(hoped), errors / frame.extent, floors, self._state.rng)


def _spare_plans(acquisition: _Acquisition, pool: Array, frame: Frame) -> list[Plan]:
    """A plan for each particle that is trusted to be feasible. The last is hoped to add most."""
    pool = acquisition.finalists(pool, frame, count=len(pool))[::-1]
    hoped, _, breach, _ = acquisition.appraise(pool, 0.0)
    return [
        Plan(z, (forecast, frame.extent)) for z, forecast in zip(pool[breach == 0], hoped[breach == 0], strict=True)
    ]


class FrontSwarm(Source):
    name = "swarm"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._memory: dict[float, Array] = {}  # the predicted front, by the optimism under which it was found
        self._spare: list[Plan] = []  # along the latest predicted front, for workers that would else wait
        self._model: Model | None = None
        self._optimisms = deque(_OPTIMISM)
        self._radius = 1.0  # from the front, within which the models are trusted, as a share of the box's diagonal

    def weight(self, best: Point) -> float:
        return 1.0 if best.feasible else 0.0

    def _front(self) -> _Front:
        """The front by the results or, under noise, by the estimates."""
        state, estimates = self._state, self._state.estimates
        if estimates and estimates.model and estimates.nearest:
            known = estimates.recommended or [estimates.nearest]
            z = np.array([estimate.design.mean.z for estimate in known])
            return _Front(estimates.model, z, np.array([estimate.objectives for estimate in known]))
        feasible = [point for point in state.archive.points if point.feasible]
        unbeaten = moocore.is_nondominated([point.objectives for point in feasible])
        members = list(itertools.compress(feasible, unbeaten))
        if self._model is None or state.is_stale(self._model):
            self._model = Model(state.modeller, state.modeller.sites(members, _SITE_RADIUS, awaited=len(state.pending)))
        z = np.array([point.z for point in members])
        return _Front(self._model, z, np.array([point.objectives for point in members]))

    def propose(self, best: Point) -> Plan | None:
        """A plan's note is the forecast of its objectives, and the extent of the front."""
        if not best.feasible:
            return None
        state, rng = self._state, self._state.rng
        while state.context.hurry and self._spare:
            plan = self._spare.pop()
            if state.is_new(plan.z) and state.cheap.allows(plan.z):
                return plan
        optimism = self._optimisms[0]
        self._optimisms.rotate(-1)
        front = self._front()
        directions = np.abs(rng.standard_normal((_DIRECTIONS, front.objectives.shape[1])))
        radius = self._radius * np.sqrt(state.scaling.size) + _VENTURE * optimism
        acquisition = _Acquisition(state, front, radius, optimism)

        # The first flight covers the whole front.
        pool = np.vstack([front.z, *self._memory.values()])
        pool = acquisition.fly(pool, acquisition.frame(pool), directions)
        self._memory[optimism] = pool

        # The second closes in on the places where that would add most.
        frame = acquisition.frame(pool)
        self._spare = _spare_plans(acquisition, pool, frame) if state.pending else []
        pool = acquisition.finalists(pool, frame)
        directions = np.maximum(1 - frame.apply(acquisition.appraise(pool[:_FOCUS], optimism).hoped), DIFFERENCE)
        pool = acquisition.finalists(np.vstack([pool, acquisition.fly(pool, frame, directions)]), frame)

        z = pick(state, pool, lambda draws: acquisition.expected_gain(draws, frame))
        if z is None or not acquisition.expected_gain(z[None], frame)[0]:
            # The models see nothing to gain, so try the widest gap beside the front.
            origins = front.z[rng.integers(len(front.z), size=DRAWS)]
            z = pick(state, perturbed(state, origins, reaches(rng)), state.room)
        if z is None:
            return None
        return Plan(z, note=(acquisition.appraise(z[None], 0.0).hoped[0], frame.extent))

    def tell(self, plan: Plan, point: Point) -> None:
        """Trust the models less far after a poor forecast, and further after a good one."""
        if not point.ok:
            return
        forecast, extent = plan.note
        was_good = (np.abs(point.objectives - forecast) < _GOOD_FORECAST * extent).all()
        radius = resized(self._radius, self._radius, ratio=1.0 if was_good else 0.0)
        self._radius = max(radius, _LEAST_RADIUS / np.sqrt(len(plan.z)))
