"""Any other algorithm under tolerances. It is told each row's estimated worst, and its designs' corners are checked."""

from dataclasses import replace

import numpy as np

from swarmdist.problem.axes import Array
from swarmdist.problem.rows import violation_of
from swarmdist.swarm.guided.plan import Plan
from swarmdist.swarm.guided.sources.corners import CornerChecks
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, ModelBased, Proposal
from swarmdist.swarm.models import Point


class Tolerant(ModelBased):
    def __init__(self, inner: Algorithm, context: Context) -> None:
        self._inner, self._state = inner, SearchState(context, (), with_cases=False)
        assert self._state.spread
        self._spread, self._corners = self._state.spread, CornerChecks(self._state, self._state.spread, None)

    def ask(self) -> Proposal | None:
        state, corners = self._state, self._corners
        with np.errstate(all="ignore"):
            if best := state.archive.best:
                self._spread.refresh((corners.point or best).z)
            if best and corners.claim(best) and (plan := corners.propose(best)):
                return Proposal(
                    state.scaling.to_unit(plan.z),
                    plan,
                    design=plan.repeats,
                    source=corners.name,
                    corner_of=plan.corner_of,
                )
        return self._inner.ask()

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        if isinstance(proposal.tag, Plan):
            with np.errstate(all="ignore"):
                self._corners.tell(proposal.tag, self._note(proposal.position, evaluation))
        else:
            self._inner.tell(proposal, self._at_worst(proposal.position, evaluation))

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        at_worst = self._at_worst(position, evaluation)
        if not evaluation.is_corner:
            self._inner.adopt(position, at_worst)

    def _note(self, position: Array, evaluation: Evaluation) -> Point:
        known = (point for point, x in self._spread.designs.items() if x == evaluation.design)
        return next(known, None) or self._state.archive.add(self._state.place(position, evaluation), evaluation)

    @np.errstate(all="ignore")
    def _at_worst(self, position: Array, evaluation: Evaluation) -> Evaluation:
        if evaluation.status not in ("ok", "failed") or not (point := self._note(position, evaluation)).ok:
            return evaluation
        rows = np.concatenate([point.link(link) for link in range(1, len(point.spans) + 1)]).tolist()
        return replace(evaluation, simulated=rows, simulated_violation=violation_of(rows))

    def forget_failure(self, position: Array) -> bool:
        self._state.archive.forget_failure(self._state.scaling.from_unit(position))
        return False
