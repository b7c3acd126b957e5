"""The swarm: each particle draws some hundred moves, and the model picks the one most likely to pay."""

from dataclasses import dataclass

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.swarm.guided.candidates import DRAWS, perturbed, pick, reaches, redrawn
from swarmdist.swarm.guided.local.trust_region import FIRST_RADIUS
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point

_PARTICLES = 12  # variety against the moves that each gets
_FLYING = 0.25  # the share of moves by the velocity rule; the others are perturbations of the leader
_INERTIA, _ATTRACTION = 0.72, 1.49  # Clerc's constriction, multiplied out
_FLAGGED_REACH = 0.15  # the least while the leader breaks a flag, which a short move leaves broken
_CLEARANCE = 0.2  # of the reach, from every known design: exploring against refining
_MUTATION_SIZE = 8  # with fewer variables restarts cost little, and also adjust the others to the one that changed
_AMBITION = 0.3  # likely errors by which a move should beat the best forecast: favours the uncertain


@dataclass(eq=False)
class GuidedParticle:
    z: Array
    velocity: Array
    best: Point


class Swarm(Source):
    name = "swarm"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._particles: list[GuidedParticle] = []
        self._reach: float | None = None  # of the last perturbation that took the lead

    def weight(self, best: Point) -> float:
        state = self._state
        return state.exploring and (np.inf if state.context.hurry else state.exploring * (1 if best.passes else 2))

    def propose(self, best: Point) -> Plan | None:
        state, rng, particle = self._state, self._state.rng, None
        if rng.random() < _FLYING:
            particle = self._particle()
            draws = self._flights(particle, best.z)
            reach = float(np.abs(draws - best.z).mean())
        else:
            reach = self._reach * rng.lognormal(0, 0.5) if self._reach and rng.random() < 0.5 else reaches(rng).item()
            reach = reach if best.passes else max(reach, _FLAGGED_REACH)
            draws = perturbed(state, np.tile(best.z, (DRAWS, 1)), reach)
        model = state.model_round(best)

        def score(z: Array) -> Array:
            """The chance to be feasible, and better than the leader by as much as any is expected to be."""
            prediction = model.predict(z, with_errors=True)
            if not (model.piece_count and model.centre.feasible):
                return model.log_chance(z, prediction)
            wanted = max(-prediction.pieces.max(axis=1).min(), 0.0) + _AMBITION * np.median(prediction.piece_errors)
            return model.log_chance(z, prediction) + prediction.log_chance_to_gain(wanted)

        return Plan.at(pick(state, draws, score, _CLEARANCE * reach), particle or reach)

    def _particle(self) -> GuidedParticle:
        """The next in turn. While the swarm is not full, one begins at rest at an early result."""
        results = self._state.archive.results
        if len(self._particles) < min(_PARTICLES, len(results)):
            start = results[len(self._particles)]
            self._particles.insert(0, GuidedParticle(start.z, 0 * start.z, start))
        self._particles.append(self._particles.pop(0))
        return self._particles[-1]

    def _flights(self, particle: GuidedParticle, leader: Array) -> Array:
        """The usual move, with constriction. A category is that of either best."""
        cognitive, social = self._state.rng.random((2, DRAWS, len(leader)))
        pulls = cognitive * (particle.best.z - particle.z) + social * (leader - particle.z)
        moved = particle.z + _INERTIA * particle.velocity + _ATTRACTION * pulls
        return np.where(self._state.scaling.unordered, np.where(cognitive < social, leader, particle.best.z), moved)

    def tell(self, plan: Plan, point: Point) -> None:
        if isinstance(particle := plan.note, GuidedParticle):
            particle.velocity, particle.z = point.z - particle.z, point.z
            particle.best = min(particle.best, point, key=self._state.archive.rank)
        elif point is self._state.archive.best:
            self._reach = plan.note


class Mutations(Source):
    """The leader with one variable drawn anew from its whole range. The model only judges the constraints: it knows
    one basin, so by its objective the shortest move would always win."""

    name = "mutations"

    def weight(self, best: Point) -> float:
        """Among patches the swarm knows better where to look, and under noise one result cannot show a gain."""
        state = self._state
        wanted = best.feasible and not state.modeller.patchy and not state.estimates
        return wanted * state.exploring * min(1, state.scaling.size / _MUTATION_SIZE) ** 2

    def propose(self, best: Point) -> Plan | None:
        state, model = self._state, self._state.model_round(best)

        def score(z: Array) -> Array:
            return np.minimum(model.log_chance(z, model.predict(z, with_errors=True)), -1.0)  # likely enough

        draws = redrawn(state, np.tile(best.z, (DRAWS, 1)), np.inf)
        return Plan.at(pick(state, draws, score, _CLEARANCE * FIRST_RADIUS))
