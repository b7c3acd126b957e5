"""The robust wrapper: any other algorithm under tolerances."""

from dataclasses import replace

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.rows import violation_of
from swarmdist.swarm.guided.plan import Plan
from swarmdist.swarm.guided.sources.verification import Verification
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, ModelBased, Proposal
from swarmdist.swarm.models import Point


class RobustWrapper(ModelBased):
    """Tells the inner algorithm each row's estimated worst case, and verifies its best designs at their corners."""

    def __init__(self, inner: Algorithm, context: Context) -> None:
        self._inner = inner
        self._state = SearchState(context, without=(), with_cases=False)
        assert self._state.worst_case
        self._worst_case = self._state.worst_case
        self._verification = Verification(self._state, leader=None)

    def ask(self) -> Proposal | None:
        plan = self._next_corner()
        if plan is None:
            return self._inner.ask()
        return Proposal(
            self._state.scaling.to_unit(plan.z),
            tag=plan,
            design=plan.design,
            source=self._verification.proposer(plan),
            corner_of=plan.corner_of,
        )

    @np.errstate(all="ignore")
    def _next_corner(self) -> Plan | None:
        best = self._state.archive.best
        if best is None:
            return None
        verification = self._verification
        self._worst_case.refresh(best.z if verification.place is None else verification.place)
        return verification.next_corner(best) if verification.corners_are_due(best) else None

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        if isinstance(proposal.tag, Plan):
            with np.errstate(all="ignore"):
                self._verification.tell(proposal.tag, self._point(proposal.position, evaluation))
        else:
            self._inner.tell(proposal, self._at_worst(proposal.position, evaluation))

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        at_worst = self._at_worst(position, evaluation)
        if not evaluation.is_corner:
            self._inner.adopt(position, at_worst)

    @np.errstate(all="ignore")
    def judge_known_corners(self) -> None:
        self._verification.judge_known_corners()

    def _point(self, position: Array, evaluation: Evaluation) -> Point:
        """The archive's point for a result. It is added unless its design is there already."""
        for point, x in self._worst_case.designs.items():
            if x == evaluation.design:
                return point
        return self._state.archive.add(self._state.place(position, evaluation), evaluation)

    @np.errstate(all="ignore")
    def _at_worst(self, position: Array, evaluation: Evaluation) -> Evaluation:
        """Take in a result, and return it with each row as it is estimated to be at its worst corner."""
        if evaluation.status not in ("ok", "failed"):
            return evaluation
        point = self._point(position, evaluation)
        if not point.ok:
            return evaluation
        rows = np.concatenate([point.all_rows(comparison) for comparison in point.comparisons]).tolist()
        return replace(evaluation, simulated=rows, simulated_violation=violation_of(rows))

    def forget_failure(self, position: Array) -> bool:
        self._state.archive.forget_failure(self._state.scaling.from_unit(position))
        return False
