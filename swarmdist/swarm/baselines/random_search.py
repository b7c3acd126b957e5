"""Random search."""

from swarmdist.problem.axes import Array
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal


class RandomSearch(Algorithm):
    """Uniform designs. One whose cheap objective cannot beat the best so far is not simulated."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._best: float | None = None

    def ask(self) -> Proposal:
        return Proposal(self._context.rng.random(self._context.space.size), bar=self._best)

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        self.adopt(proposal.position, evaluation)

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        if not evaluation.feasible or evaluation.objective is None or self._context.space.several_objectives:
            return
        if self._best is None or evaluation.objective <= self._best:
            self._best = evaluation.objective
