"""`guided` behind the ask/tell interface. Whatever the problem, the schedule asks the sources in turn."""

import contextlib
from collections.abc import Collection, Sequence
from typing import cast

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.variables import Design
from swarmdist.swarm.guided.casework import Visit
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.schedule import Schedule
from swarmdist.swarm.guided.sources.checks import Checks
from swarmdist.swarm.guided.sources.corners import CornerChecks
from swarmdist.swarm.guided.sources.front import FrontSwarm
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.sources.opening import Opening
from swarmdist.swarm.guided.sources.patches import Patches
from swarmdist.swarm.guided.sources.refinement import Refinement, Repeats
from swarmdist.swarm.guided.sources.restarts import Restarts
from swarmdist.swarm.guided.sources.stencil import Stencil
from swarmdist.swarm.guided.sources.swarm import Mutations, Swarm
from swarmdist.swarm.guided.sources.transfer import Transfer
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.interface import Context, Evaluation, ModelBased, Proposal, TrainingResult
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.lessons import evaluations


def _sources(state: SearchState) -> list[Source]:
    """In the order in which they stand in for each other."""
    stencil, opening = Stencil(state), Opening(state)
    leader, closer = Leader(state, stencil), FrontSwarm if state.context.space.several_objectives else Refinement
    sources: list[Source] = [CornerChecks(state, state.spread, leader)] if state.spread else []
    sources += [
        Checks(state, leader),
        Transfer(state, leader, stencil),
        stencil,
        opening,
        closer(state),
        Repeats(state),
    ]
    sources += [leader, Patches(state), Swarm(state), Mutations(state), Restarts(state, leader, opening)]
    return [source for source in sources if source.name not in state.without]


class Guided(ModelBased):
    wants_terms = True

    def __init__(self, context: Context, without: Collection[str], generations: bool) -> None:
        self._generations, self._state = generations, SearchState(context, without)
        self._sources = _sources(self._state)
        self._schedule, self.takes_training = Schedule(self._state, self._sources), not self._state.estimates
        self.picks_cases = self._state.casework is not None
        self._generation = 0  # proposals made in it
        self._exhausted = False  # until a result gives it something new to go on

    @np.errstate(all="ignore")
    def ask(self) -> Proposal | None:
        state = self._state
        if state.casework:
            state.adopted += state.casework.settle()
            if visit := next((own for own in state.casework.visits if own.waiting), None):
                return self._next_case(visit)
        self._generation *= bool(state.pending)
        if self._exhausted or (self._generations and self._generation >= state.context.workers):
            return None
        state.cheap.forget()
        self._refresh_spread()
        for source in self._schedule.order(best := state.archive.best):
            if state.casework and state.casework.must_wait and not isinstance(source, Checks | CornerChecks):
                return None
            with contextlib.suppress(np.linalg.LinAlgError):  # outputs too extreme to model must not end a long run
                if plan := source.propose(cast(Point, best)):  # None only for those that open
                    return self._submit(source, plan)
        self._exhausted = True
        return None

    def _refresh_spread(self) -> None:
        """Its estimates are best where the search is: at a check, or else at the centre of the leading descent."""
        state, places = self._state, (source.place for source in self._sources)
        if state.spread and state.archive.best:
            with contextlib.suppress(np.linalg.LinAlgError):
                state.spread.refresh(next((z for z in places if z is not None), state.archive.best.z))

    def _submit(self, source: Source, plan: Plan) -> Proposal:
        state, self._generation = self._state, self._generation + 1
        if not plan.is_check:
            if plan.repeats is None and state.is_new(centred := state.cheap.centre(plan.z)):
                plan.z = centred
            plan.z = plan.z if plan.corner_of else state.at_rest(plan.z)[1]
            state.pending[plan] = plan.z
        if state.casework:
            record, case = plan.note if plan.is_check else (None, None)
            if record and case is not None:
                return self._next_case(state.casework.revisit(record, case, (source, plan)))
            awaited = state.adopted < len(state.context.starts)
            return self._next_case(state.casework.visit(plan.z, (source, plan), record, awaited))
        bar = None if plan.is_control else state.archive.cutoff
        position = state.scaling.to_unit(plan.z)
        return Proposal(
            position, (source, plan), bar, design=plan.repeats, source=source.name, corner_of=plan.corner_of
        )

    def _next_case(self, visit: Visit) -> Proposal:
        visit.flying.add(case := visit.waiting.popleft())
        state, (source, plan) = self._state, visit.note
        design, name = visit.record.cheap.design if visit.record else plan.repeats, state.context.cases[case]
        return Proposal(
            state.scaling.to_unit(visit.z),
            (visit, case),
            design=design,
            source=source.name,
            case=name,
            corner_of=plan.corner_of,
        )

    @np.errstate(all="ignore")
    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        former, cases = self._state.archive.best, self._state.casework
        if cases is None:
            source, plan = proposal.tag
            point = self._learn(plan.z, evaluation)
        else:
            visit, case = proposal.tag
            self._exhausted, (source, plan) = False, visit.note
            if (settled := cases.tell(visit, case, evaluation)) is None:
                return
            point = settled
        if not plan.is_check:
            del self._state.pending[plan]
            self._schedule.credit(source, plan, former, point)
            source.tell(plan, point)

    @np.errstate(all="ignore")
    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        state, self._exhausted = self._state, False
        if state.casework:
            state.casework.note(state.place(position, evaluation), evaluation)
        else:
            state.adopted += 1
            self._learn(state.place(position, evaluation), evaluation)

    def _learn(self, z: Array, evaluation: Evaluation) -> Point:
        self._exhausted, estimates, archive = False, self._state.estimates, self._state.archive
        return archive.points[-1] if estimates and estimates.latest is evaluation else archive.add(z, evaluation)

    @np.errstate(all="ignore")
    def train(self, former: Design, lessons: Sequence[TrainingResult]) -> None:
        state = self._state
        if (centre := state.scaling.place(former)) is None:
            return
        if state.casework:
            state.adopted += state.casework.settle()
        for z, evaluation in evaluations(state.modeller, (own for own in lessons if not own.is_coarse), centre):
            state.archive.add(z, evaluation, is_lesson=True)
        for source in self._sources:
            if isinstance(source, Transfer) and not state.context.space.several_objectives:
                source.begin(centre, [own for own in lessons if own.is_coarse])
        if isinstance(first := self._sources[0], CornerChecks):
            self._refresh_spread()
            first.conclude(candidate=True)

    def outliers(self) -> list[int]:
        return [
            point.simulation
            for point in self._state.archive.points
            if point.answered and not (point.ok or point.is_lesson)
        ]

    def forget_failure(self, position: Array) -> bool:
        self._exhausted = False
        self._state.archive.forget_failure(z := self._state.scaling.from_unit(position))
        if self._state.casework:
            self._state.casework.forget_failure(z)
        return True
