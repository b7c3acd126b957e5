"""`guided` behind the ask/tell interface: the opening, then proposals from the leader, the swarm and restarts."""

from collections.abc import Iterator

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.linear_descent import LinearDescent
from swarmdist.swarm.guided.local.descent import FIRST_RADIUS, Descent, Step
from swarmdist.swarm.guided.settings import GuidedParameters
from swarmdist.swarm.guided.sources.restarts import Restarts, StartingPoint
from swarmdist.swarm.guided.sources.space_filling import SpaceFilling
from swarmdist.swarm.guided.sources.swarm import Move, Particles
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.guided.stencil import Stencil
from swarmdist.swarm.guided.turns import Source, Turns
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal
from swarmdist.swarm.models.archive import Point, stack

Plan = Step | Move | StartingPoint

_ENOUGH_RESULTS = 0.7  # of those that a linear model needs, if the rest are in flight: soundness against idle workers
_FALLBACK_MOVES = 5
_UNIFORM_EVERY, _DESCENT_EVERY = 4, 3  # proposals while the leader breaks a flag; the swarm makes the others
_LOST_AFTER = 5  # results without a lead, after which uniform designs replace remote ones


class Guided(Algorithm):
    linear_algebra = _models_terms = True

    def __init__(self, settings: GuidedParameters, context: Context) -> None:
        self._settings, self._context = settings, context
        self._state = state = SearchState(context, settings.without)
        self._sampler = SpaceFilling(state)
        self._particles = Particles(state)
        self._restarts = Restarts(state, self._sampler)
        self._stencil: Stencil | None = None
        self._adopted = 0
        self._leader: Descent | None = None
        self._turns = Turns(state)
        self._generation = 0  # proposals made in it
        self._exhausted = False

    def ask(self) -> Proposal | None:
        state = self._state
        if not state.pending:
            self._generation = 0
        if self._exhausted or (self._settings.generations and self._generation >= self._context.workers):
            return None
        state.cheap.forget()
        with np.errstate(all="ignore"):
            try:
                source, plan = next(((source, plan) for source, plan in self._plans() if plan), (None, None))
            except np.linalg.LinAlgError:  # outputs too extreme to model must not end a long run
                source, plan = None, self._start(persist=True)
            if plan and (centred := state.cheap.centre(plan.z)) is not plan.z and state.is_new(centred):
                plan.z = centred
        if plan is None:
            self._exhausted = True  # until a result gives it something new to go on
            return None
        plan.z = state.at_rest(plan.z)[1]
        proposal = Proposal(
            state.scaling.to_unit(plan.z), (source, plan), state.archive.cutoff, _source=source or "opening"
        )
        state.pending[id(proposal)] = state.scaling.embed(plan.z)
        self._generation += 1
        return proposal

    def _plans(self) -> Iterator[tuple[Source | None, Plan | None]]:
        """What to simulate next, then what to fall back on."""
        archive, size = self._state.archive, self._state.scaling.size
        # A model needs a result per variable. With many in flight, most of them will do to begin on.
        early = archive.successes + len(self._state.pending) <= size or archive.successes < _ENOUGH_RESULTS * (size + 1)
        if early and (z := self._near_start()) is not None:
            yield None, StartingPoint(z, local=True)
        if self._lost() and (z := self._sampler.uniform()) is not None:
            yield None, StartingPoint(z)
        if early or archive.best is None:
            yield None, self._start(persist=archive.best is None)
        if archive.best is not None:
            yield from self._search(archive.best)

    def _search(self, best: Point) -> Iterator[tuple[Source | None, Plan | None]]:
        """The same once the opening is over."""
        archive, size = self._state.archive, self._state.scaling.size
        leader = self._leader = self._leader or self._first_descent(best)
        if not best.passes and archive.told % _DESCENT_EVERY and "swarm" not in self._state.without:
            yield "swarm", self._particles.propose(leader.centre)
        if self._context.hurry:
            yield "swarm", self._particles.propose(leader.centre, None if leader.converged else leader.radius / 2)
        for source in self._turns.order(leader):
            if source == "descent":
                yield source, leader.propose()
                if not leader.converged and leader.in_flight <= size:  # its steps are in flight: work close by
                    yield "swarm", self._particles.propose(leader.centre, leader.radius / 2)
            elif source == "swarm":
                yield source, self._particles.propose(leader.centre)
            elif source == "mutations":
                yield source, self._particles.mutate(leader.centre)
            else:
                yield source, self._restarts.propose(leader.centre)
        for _ in range(_FALLBACK_MOVES):
            yield "swarm", self._particles.propose(leader.centre)
        yield "restarts", self._start(persist=True)

    def _first_descent(self, centre: Point) -> Descent:
        if self._state.builder.linear:
            return LinearDescent(self._state, centre)
        radius = min(2 * self._stencil.reach, FIRST_RADIUS) if self._stencil else FIRST_RADIUS
        return Descent(self._state, centre, radius)

    def _near_start(self) -> Array | None:
        """Stay near the user's design, or near the one design that works where most fail."""
        state, archive, starts = self._state, self._state.archive, self._context.starts
        if "stencil" in state.without:
            return None
        if archive.best is not None and archive.best.passes:
            centre = archive.best.z
            mostly_failing = archive.told - archive.successes > max(2, archive.successes)
            if not (self._stencil or self._adopted or mostly_failing):
                return None
        elif self._adopted < len(starts):  # its result is still to come
            centre = state.scaling.from_unit(starts[self._adopted])
        else:
            return None
        self._stencil = self._stencil or Stencil(state)
        return self._stencil.next(centre)

    def _lost(self) -> bool:
        """Whether no result so far points the way: all have failed, or broken a flag."""
        archive = self._state.archive
        if archive.told <= min(self._state.scaling.size, _LOST_AFTER):
            return False
        best = archive.best
        if best is None or best.passes:
            return best is None
        rows = stack([point.rows for point in archive.points if point.ok])
        telling = ~archive.flags | (rows <= 0).any(axis=0)  # a flag says nothing until some design has met it
        led = len(best.rows) == len(telling) and (best.rows[telling] > 0).any()
        return not led or archive.told % _UNIFORM_EVERY == 0

    def _start(self, persist: bool) -> StartingPoint | None:
        z = self._sampler.next(persist)
        return None if z is None else StartingPoint(z)

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        del self._state.pending[id(proposal)]
        source, plan = proposal.tag
        former = self._state.archive.best
        point = self._learn(plan.z, evaluation)
        leads = point is self._state.archive.best
        if source:
            self._turns.credit(source, former, point)
        if isinstance(plan, Step):
            plan.descent.tell(plan, point)
            if leads and self._leader and plan.descent is not self._leader and not self._state.builder.linear:
                self._restarts.promote(plan.descent, self._leader)
                self._leader = plan.descent
        elif isinstance(plan, Move):
            self._particles.tell(plan, point, leads)
        else:
            if plan.local and self._stencil:
                self._stencil.tell(plan.z, point.passes)
            self._particles.add(point)
            if source and not leads:
                self._restarts.descend_from(plan, point)
        self._follow_best()

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        self._adopted += 1
        self._particles.add(self._learn(self._state.scaling.from_unit(position), evaluation))
        self._follow_best()

    def _forget(self, position: Array) -> bool:
        self._exhausted = False
        self._state.archive.forget_failure(self._state.scaling.from_unit(position))
        return True

    def _learn(self, z: Array, evaluation: Evaluation) -> Point:
        self._exhausted = False
        with np.errstate(all="ignore"):
            return self._state.archive.add(z, evaluation)

    def _follow_best(self) -> None:
        best = self._state.archive.best
        if self._leader and best and self._leader.centre is not best:
            self._leader.move_to(best)
