"""`guided` behind the ask/tell interface. Whatever the problem, the schedule asks the sources in turn."""

import contextlib
from collections.abc import Collection, Sequence
from typing import cast

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.variables import Design
from swarmdist.swarm.guided.case_selection import Visit
from swarmdist.swarm.guided.particles.hops import Hops
from swarmdist.swarm.guided.particles.patches import Patches
from swarmdist.swarm.guided.particles.steps import Steps
from swarmdist.swarm.guided.plan import Plan, Source
from swarmdist.swarm.guided.schedule import Schedule
from swarmdist.swarm.guided.sources.front import FrontSwarm
from swarmdist.swarm.guided.sources.leader import Leader
from swarmdist.swarm.guided.sources.opening import Opening
from swarmdist.swarm.guided.sources.refinement import Refinement, Repeats
from swarmdist.swarm.guided.sources.stencil import Stencil
from swarmdist.swarm.guided.sources.transfer import Transfer
from swarmdist.swarm.guided.sources.verification import Verification
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.interface import Context, Evaluation, ModelBased, Proposal, TrainingResult
from swarmdist.swarm.models import Point
from swarmdist.swarm.models.archive import point_of
from swarmdist.swarm.models.training import evaluations


def _sources(state: SearchState) -> list[Source]:
    """The sources that are switched on, in the order in which they stand in for each other."""
    stencil = Stencil(state)
    opening = Opening(state)
    leader = Leader(state, stencil)
    sources = [
        Verification(state, leader),
        Transfer(state, leader, stencil),
        stencil,
        opening,
        FrontSwarm(state) if state.context.space.several_objectives else Refinement(state),
        Repeats(state),
        leader,
        Patches(state),
        Steps(state),
        Hops(state, leader, opening),
    ]
    return [source for source in sources if source.name not in state.without]


class Guided(ModelBased):
    """A proposal's tag is its source and plan or, where cases are picked, its visit and case."""

    wants_terms = True

    def __init__(self, context: Context, without: Collection[str], generations: bool) -> None:
        self._state = SearchState(context, without)
        self._sources = _sources(self._state)
        self._schedule = Schedule(self._state, self._sources)
        self.takes_training = self._state.estimates is None
        self.picks_cases = self._state.cases is not None
        self._in_generations = generations
        self._generation_size = 0  # proposals since nothing was in flight
        self._exhausted = False  # until a result gives it something new to go on

    @np.errstate(all="ignore")
    def ask(self) -> Proposal | None:
        state = self._state
        if state.cases:
            state.adopted += state.cases.settle()
            visit = state.cases.next_waiting()
            if visit:
                return self._next_case(visit)
        if not state.pending:
            self._generation_size = 0
        if self._exhausted or (self._in_generations and self._generation_size >= state.context.workers):
            return None
        state.cheap.forget()
        self._refresh_worst_case()
        return self._ask_sources()

    def _ask_sources(self) -> Proposal | None:
        cases = self._state.cases
        best = self._state.archive.best
        for source in self._schedule.order(best):
            if cases and cases.must_wait and not isinstance(source, Verification):
                return None
            with contextlib.suppress(np.linalg.LinAlgError):  # outputs too extreme to model must not end a long run
                plan = source.propose(cast(Point, best))  # it is None only for those that open
                if plan:
                    return self._submit(source, plan)
        self._exhausted = True
        return None

    def _refresh_worst_case(self) -> None:
        """Refit the worst-case model at the design being verified, or else at the centre of the leading descent."""
        state = self._state
        if not state.worst_case or not state.archive.best:
            return
        places = [source.place for source in self._sources if source.place is not None]
        with contextlib.suppress(np.linalg.LinAlgError):
            state.worst_case.refresh(places[0] if places else state.archive.best.z)

    def _submit(self, source: Source, plan: Plan) -> Proposal:
        state = self._state
        self._generation_size += 1
        if not plan.check:
            self._tidy(plan)
            state.pending[plan] = plan.z
        if state.cases:
            survey = not state.awaits_starts  # a design of the user's has every case
            if plan.check:
                return self._next_case(state.cases.check(plan.check, (source, plan), survey))
            if plan.corner_of and plan.design:
                return self._next_case(state.cases.corner(plan.z, plan.design, plan.cases, (source, plan)))
            return self._next_case(state.cases.visit(plan.z, (source, plan), survey))
        return Proposal(
            state.scaling.to_unit(plan.z),
            tag=(source, plan),
            bar=None if plan.is_control else state.archive.cutoff,
            design=plan.design,
            source=source.proposer(plan),
            corner_of=plan.corner_of,
        )

    def _tidy(self, plan: Plan) -> None:
        """Move a new design onto the cheap equalities, and put its inactive variables where they then stand."""
        state = self._state
        if plan.design is None:
            centred = state.cheap.centre(plan.z)
            if state.is_new(centred):
                plan.z = centred
        if not plan.corner_of:
            _, plan.z = state.inactive_axes(plan.z)

    def _next_case(self, visit: Visit) -> Proposal:
        case = visit.waiting.popleft()
        visit.in_flight.add(case)
        source, plan = visit.owner
        return Proposal(
            self._state.scaling.to_unit(visit.z),
            tag=(visit, case),
            design=visit.record.latest.design if visit.record else plan.design,
            source=source.proposer(plan),
            case=self._state.context.cases[case],
            corner_of=plan.corner_of,
        )

    @np.errstate(all="ignore")
    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        state = self._state
        self._exhausted = False
        former = state.archive.best
        if state.cases:
            visit, case = proposal.tag
            source, plan = visit.owner
            point = state.cases.tell(visit, case, evaluation)
        else:
            source, plan = proposal.tag
            point = self._add(plan.z, evaluation)
        if point is None or plan.check:  # further cases are to come, or the design was not new
            return
        del state.pending[plan]
        self._schedule.credit(source, plan, former, point)
        source.tell(plan, point)

    @np.errstate(all="ignore")
    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        state = self._state
        self._exhausted = False
        z = state.place(position, evaluation)
        if state.cases:
            state.cases.note(z, evaluation)
        else:
            state.adopted += 1
            self._add(z, evaluation)

    def _add(self, z: Array, evaluation: Evaluation) -> Point:
        """The archive's point for a result. Under noise the estimates have added it already."""
        state = self._state
        if state.estimates and state.estimates.latest is evaluation:
            return state.archive.points[-1]
        return state.archive.add(z, evaluation)

    @np.errstate(all="ignore")
    def train(self, former_best: Design, results: Sequence[TrainingResult]) -> None:
        state = self._state
        centre = state.scaling.place(former_best)
        if centre is None:
            return
        if state.cases:
            state.adopted += state.cases.settle()
        fine = [result for result in results if not result.is_coarse]
        coarse = [result for result in results if result.is_coarse]
        for z, evaluation in evaluations(state.modeller, fine, centre):
            state.archive.add(z, evaluation, is_training=True)
        for source in self._sources:
            if isinstance(source, Transfer) and not state.context.space.several_objectives:
                source.begin(centre, coarse)
        self._refresh_worst_case()

    @np.errstate(all="ignore")
    def judge_known_corners(self) -> None:
        state = self._state
        if state.cases:
            state.adopted += state.cases.settle()
        for source in self._sources:
            if isinstance(source, Verification):
                source.judge_known_corners()

    @np.errstate(all="ignore")
    def revise(self, evaluations: Sequence[Evaluation]) -> None:
        archive = self._state.archive
        by_simulation = {evaluation.simulation: evaluation for evaluation in evaluations}
        points = [point for point in archive.points if point.simulation in by_simulation and point.answered]
        for point in points:
            point.terms = point_of(point.z, by_simulation[point.simulation]).terms
        archive.revise([(point, by_simulation[point.simulation]) for point in points])

    def outliers(self) -> list[int]:
        points = self._state.archive.points
        return [point.simulation for point in points if point.answered and not point.ok and not point.is_training]

    def forget_failure(self, position: Array) -> bool:
        state = self._state
        self._exhausted = False
        z = state.scaling.from_unit(position)
        state.archive.forget_failure(z)
        if state.cases:
            state.cases.forget_failure(z)
        return True
