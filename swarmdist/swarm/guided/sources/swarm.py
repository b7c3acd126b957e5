"""The swarm: each particle draws some hundred moves, and the model picks the one most likely to pay."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.local_model import LocalModel, Prediction
from swarmdist.swarm.guided.response import log_chance_met
from swarmdist.swarm.guided.sources import patches
from swarmdist.swarm.guided.sources.draws import perturbed, velocity_moves
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models.archive import CAPACITY, Point, squared_distances
from swarmdist.swarm.models.classifier import chance_to_work

_PARTICLES = 12  # variety against the moves that each gets
_VELOCITY_EVERY = 4  # moves; the others are perturbations of the leader
_DRAWS = 200  # choice against time
_CHECKS, _PROJECTIONS = 25, 3  # of the best draws: the same
_REACHES = (0.01, 0.6)  # of a perturbation of the leader
_FLAGGED_REACH = 0.15  # the least while it breaks a flag, which a short move leaves broken
_FIRST_REACH, _FIRST_SPARSITY, _MOST_SPARSITY = 0.15, 0.6, 1.3
_FRESH_REACH, _REACH_SPREAD = 0.5, 0.5  # the chance of any reach, or else the scatter round the last that paid
_TURBULENCE = 0.02  # keeps a swarm at rest stirring, at the price of precision
_LEAST_MODEL_RADIUS = 0.1
_RESULTS_PER_AGE = 100  # a model serves for one more result per so many in the archive: freshness against time
_CLEARANCE, _PROJECTED_CLEARANCE = 0.2, 0.05  # of the reach, from every known design: exploring against refining
_AMBITION = 0.3  # likely errors by which a move should beat the best forecast: favours the uncertain
_PROJECTION_STEPS = 6
_MUTATION_REACH = 0.4  # sets its clearance, so that mutations spread along each axis
_LIKELY = -1.0  # the logarithm of a chance to be feasible that is good enough for a mutation


@dataclass(slots=True, eq=False)
class Particle:
    z: Array
    velocity: Array
    best: Point


@dataclass(slots=True)
class Move:
    z: Array
    particle: Particle | None  # None for a perturbation of the leader
    reach: float
    sparsity: float  # a perturbation changes each variable with a chance of size ** -sparsity
    mutation: bool = False


class Particles:
    def __init__(self, state: SearchState) -> None:
        self._state = state
        self.members: list[Particle] = []
        self._turn = 0
        self._last_success = (
            _FIRST_REACH,
            _FIRST_SPARSITY,
        )  # the reach and sparsity of the last perturbation that took the lead
        self._model: LocalModel | None = None

    def add(self, point: Point) -> None:
        """Make a particle of a start, in place of the worst if the swarm is full."""
        if point.ok:
            self.members.append(Particle(point.z, np.zeros_like(point.z), point))
        if len(self.members) > _PARTICLES:
            self.members.remove(max(self.members, key=lambda particle: self._state.archive.rank(particle.best)))

    def propose(self, leader: Point, reach: float | None = None) -> Move | None:
        """A move. With `reach` it is a perturbation that close to the leader, on whatever model is at hand."""
        state, rng = self._state, self._state.rng
        self._turn += 1
        particle, sparsity = None, rng.uniform(0, _MOST_SPARSITY)
        free = reach is None and self._turn % _VELOCITY_EVERY and not state.context.hurry
        if free and (rivals := patches.Rivals(state, leader)).members:
            z = self._pick(partial(rivals.acquisition, rivals.model()), rivals.draws(), patches.REACH)
            return None if z is None else Move(z, None, patches.REACH, patches.SPARSITY)
        if reach is None and self.members and self._turn % _VELOCITY_EVERY == 0:
            particle = self.members[self._turn // _VELOCITY_EVERY % len(self.members)]
            draws = self._velocity_moves(particle, leader)
            reach = float(np.abs(draws - leader.z).mean())
        else:
            if reach is None and rng.random() < _FRESH_REACH:
                reach = float(np.exp(rng.uniform(*np.log(_REACHES))))
            elif reach is None:
                reach, sparsity = (
                    self._last_success[0] * float(np.exp(_REACH_SPREAD * rng.standard_normal())),
                    self._last_success[1],
                )
            reach = reach if leader.passes else max(reach, _FLAGGED_REACH)
            draws = self._perturbations(leader, reach, sparsity)
        z = self._pick(partial(self._acquisition, self._model_for(leader, reach)), draws, reach)
        return None if z is None else Move(z, particle, reach, sparsity)

    def mutate(self, leader: Point) -> Move | None:
        """The leader with one variable drawn anew from its whole range. The model only judges the constraints: it
        knows one basin, so by its objective the shortest move would always win."""
        state, size = self._state, self._state.scaling.size
        changed = np.arange(size) == state.rng.integers(size, size=(_DRAWS, 1))
        draws = np.where(changed, state.scaling.from_unit(state.rng.random(changed.shape)), leader.z)
        model = self._model_for(leader, _MUTATION_REACH)

        def acquisition(z: Array) -> Array:
            return np.minimum(self._log_chance_feasible(z, model.predict(z, with_errors=True)), _LIKELY)

        z = self._pick(acquisition, draws, _MUTATION_REACH)
        return None if z is None else Move(z, None, _MUTATION_REACH, np.inf, mutation=True)

    def _model_for(self, leader: Point, reach: float) -> LocalModel:
        state, model = self._state, self._model
        age = state.archive.told - model.told if model else 0
        max_age = (
            state.context.workers if state.context.hurry else min(state.archive.told, CAPACITY) // _RESULTS_PER_AGE
        )
        if model is None or age > max_age or (model.centre is not leader and not state.context.hurry):
            model = self._model = LocalModel(state.builder, leader, max(reach, _LEAST_MODEL_RADIUS))
        return model

    def _velocity_moves(self, particle: Particle, leader: Point) -> Array:
        state, z = self._state, np.tile(particle.z, (_DRAWS, 1))
        return velocity_moves(state.scaling, state.rng, z, particle.velocity, particle.best.z, leader.z, _TURBULENCE)

    def _perturbations(self, origin: Point, reach: float, sparsity: float) -> Array:
        return perturbed(self._state.scaling, self._state.rng, np.tile(origin.z, (_DRAWS, 1)), reach, sparsity)

    def _pick(self, acquisition: Callable[[Array], Array], draws: Array, reach: float) -> Array | None:
        state, cheap, draws = self._state, self._state.cheap, self._state.scaling.snap(draws)
        clearance = squared_distances(state.scaling.embed(draws), state.taken()).min(axis=1)
        draws = draws[
            clearance > min(max(_CLEARANCE * reach, 1e-7), 0.5 * float(np.sqrt(np.median(clearance)))) ** 2 + 1e-14
        ]
        if not len(draws):
            return None
        ranked: list[Array] = list(draws[np.argsort(-acquisition(draws), kind="stable")])
        allowed = next(
            (z for z in ranked[: _DRAWS if cheap.has_objective else _CHECKS] if cheap.allows(z) and state.is_new(z)),
            None,
        )
        if allowed is ranked[0]:
            return allowed
        projected = (
            cheap.project(z, iterations=_PROJECTION_STEPS) for z in ranked[: 1 if state.context.hurry else _PROJECTIONS]
        )
        finalists = [z for z in (allowed, *projected) if z is not None and state.is_new(z)]
        if finalists:
            clearance = squared_distances(state.scaling.embed(np.array(finalists)), state.taken()).min(axis=1)
            finalists = [
                z for z, room in zip(finalists, clearance, strict=True) if room > (_PROJECTED_CLEARANCE * reach) ** 2
            ]
        return finalists[int(acquisition(np.array(finalists)).argmax())] if finalists else None

    def _acquisition(self, model: LocalModel, z: Array) -> Array:
        """The logarithm of the chance that each design is feasible, and better than the model's centre by as much as
        any is expected to be."""
        pieces, _, piece_errors, _ = prediction = model.predict(z, with_errors=True)
        acquisition = self._log_chance_feasible(z, prediction)
        if model.piece_count and model.centre.feasible:
            wanted = max(-pieces.max(axis=1).min(), 0.0) + _AMBITION * np.median(piece_errors)
            acquisition += log_ndtr(-(pieces + wanted) / (piece_errors + 1e-100)).min(axis=1)
        return acquisition

    def _log_chance_feasible(self, z: Array, prediction: Prediction) -> Array:
        state, chance = self._state, log_chance_met(prediction.rows, prediction.row_errors)
        if state.builder.learn_failures:
            chance += np.log(chance_to_work(state.scaling, state.archive, z))
        return chance

    def tell(self, move: Move, point: Point, leads: bool) -> None:
        if leads and move.particle is None and not move.mutation:
            self._last_success = float(np.clip(move.reach, *_REACHES)), move.sparsity
        if particle := move.particle:
            particle.velocity, particle.z = point.z - particle.z, point.z
            rank = self._state.archive.rank
            particle.best = min(particle.best, point, key=rank)
