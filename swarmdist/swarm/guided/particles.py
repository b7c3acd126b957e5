"""The swarm: each particle draws some hundred moves, and the model picks the one most likely to pay."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import Point, squared_distances
from swarmdist.swarm.guided.knowledge import Knowledge
from swarmdist.swarm.guided.model import LocalModel

_PARTICLES = 12
_FLIGHT_EVERY = 4  # moves; the others are scatters around the leader
_DRAWS = 200
_CHECKS, _PROJECTIONS = 25, 3
_REACHES = (0.01, 0.6)  # of a scatter around the leader


@dataclass(slots=True, eq=False)
class Particle:
    z: Array
    velocity: Array
    best: Point


@dataclass(slots=True)
class Move:
    z: Array
    particle: Particle | None  # None for a scatter around the leader
    reach: float
    sparsity: float  # a scatter changes each variable with a chance of size ** -sparsity


class Particles:
    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge = knowledge
        self.members: list[Particle] = []
        self._turn = 0
        self._paid = (0.15, 0.6)  # the reach and sparsity of the last scatter that took the lead
        self._model: LocalModel | None = None

    def enlist(self, point: Point) -> None:
        """Make a particle of a start, in place of the worst if the swarm is full."""
        if point.ok:
            self.members.append(Particle(point.z, np.zeros_like(point.z), point))
        if len(self.members) > _PARTICLES:
            self.members.remove(max(self.members, key=lambda particle: self._knowledge.archive.rank(particle.best)))

    def propose(self, leader: Point, reach: float | None = None) -> Move | None:
        """A move. With `reach` it is a scatter that close to the leader, on whatever model is at hand."""
        knowledge, rng = self._knowledge, self._knowledge.rng
        self._turn += 1
        particle, sparsity = None, rng.uniform(0, 1.3)
        if reach is None and self._turn % _FLIGHT_EVERY == 0:
            particle = self.members[self._turn // _FLIGHT_EVERY % len(self.members)]
            draws = self._flights(particle, leader)
            reach = float(np.abs(draws - leader.z).mean())
        else:
            if reach is None and rng.random() < 0.5:
                reach = float(np.exp(rng.uniform(*np.log(_REACHES))))
            elif reach is None:
                reach, sparsity = self._paid[0] * float(np.exp(0.5 * rng.standard_normal())), self._paid[1]
            draws = self._scatter(leader, reach, sparsity)
        z = self._pick(self._model_for(leader, reach), knowledge.chart.snap(draws), reach)
        return None if z is None else Move(z, particle, reach, sparsity)

    def _model_for(self, leader: Point, reach: float) -> LocalModel:
        knowledge, model = self._knowledge, self._model
        age = knowledge.archive.told - model.told if model else 0
        shelf_life = knowledge.context.workers if knowledge.context.hurry else min(knowledge.archive.told, 500) // 100
        if model is None or age > shelf_life or (model.centre is not leader and not knowledge.context.hurry):
            model = self._model = LocalModel(knowledge.modeller, leader, max(reach, 0.1))
        return model

    def _flights(self, particle: Particle, leader: Point) -> Array:
        """The usual move, with constriction, and a little turbulence so that a swarm at rest still stirs."""
        rng, shape = self._knowledge.rng, (_DRAWS, len(leader.z))
        r1, r2 = rng.random((2, *shape))
        velocity = 0.72 * particle.velocity + 1.49 * (
            r1 * (particle.best.z - particle.z) + r2 * (leader.z - particle.z)
        )
        draws = particle.z + velocity + 0.02 * rng.standard_normal(shape)
        categories = np.where(r1 < 0.4, particle.best.z, np.where(r1 < 0.8, leader.z, r2))
        return np.where(self._knowledge.chart.unordered, categories, draws)

    def _scatter(self, leader: Point, reach: float, sparsity: float) -> Array:
        """The leader with some of its variables changed: few in one move, many in another."""
        chart, rng = self._knowledge.chart, self._knowledge.rng
        shape = _DRAWS, chart.size
        changed = rng.random(shape) < chart.size**-sparsity
        changed[np.arange(_DRAWS), rng.integers(chart.size, size=_DRAWS)] = True
        noise = rng.standard_normal(shape)
        draws = leader.z + reach * noise
        down, up = chart.neighbours(leader.z)
        draws = np.where(
            chart.discrete & (np.abs(noise) > 0.5),
            np.where(noise > 0, np.maximum(draws, up), np.minimum(draws, down)),
            draws,
        )
        categories = chart.from_unit(rng.random(shape))
        return np.where(changed, np.where(chart.unordered, categories, draws), leader.z)

    def _pick(self, model: LocalModel, draws: Array, reach: float) -> Array | None:
        knowledge, cheap = self._knowledge, self._knowledge.cheap
        clearance = squared_distances(knowledge.chart.embed(draws), knowledge.taken()).min(axis=1)
        draws = draws[clearance > min(max(0.2 * reach, 1e-7), 0.5 * float(np.sqrt(np.median(clearance)))) ** 2 + 1e-14]
        if not len(draws):
            return None
        ranked: list[Array] = list(draws[np.argsort(-self._prospects(model, draws), kind="stable")])
        allowed = next(
            (
                z
                for z in ranked[: _DRAWS if cheap.has_objective else _CHECKS]
                if cheap.allows(z) and knowledge.is_new(z)
            ),
            None,
        )
        if allowed is ranked[0]:
            return allowed
        projected = (cheap.project(z, iterations=6) for z in ranked[: 1 if knowledge.context.hurry else _PROJECTIONS])
        finalists = [z for z in (allowed, *projected) if z is not None and knowledge.is_new(z)]
        if finalists:
            clearance = squared_distances(knowledge.chart.embed(np.array(finalists)), knowledge.taken()).min(axis=1)
            finalists = [z for z, room in zip(finalists, clearance, strict=True) if room > (0.05 * reach) ** 2]
        return finalists[int(self._prospects(model, np.array(finalists)).argmax())] if finalists else None

    @staticmethod
    def _prospects(model: LocalModel, z: Array) -> Array:
        """The logarithm of the chance that each design is feasible and clearly better than the model's centre."""
        pieces, rows, piece_errors, row_errors = model.predict(z, with_errors=True)
        prospects: Array = log_ndtr(-rows / (row_errors + 1e-100)).sum(axis=1)
        if model.piece_count and model.centre.feasible:
            wanted = max(-pieces.max(axis=1).min(), 0.0) + 0.3 * np.median(piece_errors)
            prospects += log_ndtr(-(pieces + wanted) / (piece_errors + 1e-100)).min(axis=1)
        return prospects

    def hear(self, move: Move, point: Point, leads: bool) -> None:
        if leads and move.particle is None:
            self._paid = float(np.clip(move.reach, *_REACHES)), move.sparsity
        if particle := move.particle:
            particle.velocity, particle.z = point.z - particle.z, point.z
            rank = self._knowledge.archive.rank
            particle.best = min(particle.best, point, key=rank)
