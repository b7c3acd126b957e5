"""Random search."""

from swarmdist.problem.axes import Array
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal


class RandomSearch(Algorithm):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._best: float | None = None

    def ask(self) -> Proposal:
        return Proposal(self._context.rng.random(self._context.space.size), bar=self._best)

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        self.adopt(proposal.position, evaluation)

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        if evaluation.feasible and evaluation.objective is not None and not self._context.space.several_objectives:
            self._best = min(evaluation.objective, self._best) if self._best is not None else evaluation.objective
