"""Differential evolution by pymoo (Storn & Price, 1997)."""

from collections import deque
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.config import Config
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from swarmdist.problem.axes import Array
from swarmdist.swarm.baselines.standing import standing
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal
from swarmdist.swarm.sampling import latin_hypercube

Config.warnings["not_compiled"] = False

Member = tuple[tuple[float, float], Array]  # its standing and its position


def _population(members: list[Member], **more: Any) -> Any:
    standings, positions = map(np.array, zip(*members, strict=True))
    return Population.new(X=positions, G=standings[:, :1], F=standings[:, 1:], **more)


class DifferentialEvolution(Algorithm):
    """A generation is bred when the last has been handed out. Each result challenges its parent whenever it comes."""

    def __init__(self, context: Context, population: int, variant: str, weight: float, crossover: float) -> None:
        self._context, self._count = context, population
        self._search = DE(pop_size=population, variant=f"DE/{variant}/1/bin", F=weight, CR=crossover)
        self._box = Problem(n_var=context.space.size, n_ieq_constr=1, xl=0.0, xu=1.0)
        self._is_founded = False
        self._offers: deque[Proposal] = deque()
        self._founders: list[Member] = []
        self._challengers: dict[int, Member] = {}  # by their parents

    def ask(self) -> Proposal:
        if not self._is_founded and len(self._founders) >= self._count:
            self._found()
        if not self._offers and self._is_founded:
            self._breed()
        elif not self._offers:
            self._offers.extend(map(Proposal, latin_hypercube(self._context.rng, self._count, self._box.n_var)))
        return self._offers.popleft()

    def _found(self) -> None:
        self._search.setup(self._box, termination=NoTermination(), seed=int(self._context.rng.integers(2**31)))
        self._search.advance(_population(sorted(self._founders, key=lambda member: member[0])[: self._count]))
        self._is_founded, self._founders, self._offers = True, [], deque()

    def _breed(self) -> None:
        if self._challengers:
            self._search.advance(_population(list(self._challengers.values()), index=list(self._challengers)))
            self._challengers = {}
        for child in self._search.infill():
            parent = self._search.pop[index := int(child.get("index"))]
            self._offers.append(Proposal(child.X, index, bar=None if parent.G[0] else float(parent.F[0])))

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        if proposal.tag is None:
            self.adopt(proposal.position, evaluation)
        elif evaluation.status != "skipped":
            self._challenge(proposal.tag, (standing(evaluation), proposal.position))

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        if self._is_founded:
            self._challenge(int(self._context.rng.integers(self._count)), (standing(evaluation), position))
        else:
            self._founders.append((standing(evaluation), position))

    def _challenge(self, parent: int, member: Member) -> None:
        self._challengers[parent] = min(self._challengers.get(parent, member), member, key=lambda own: own[0])
