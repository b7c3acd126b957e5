"""Differential evolution by pymoo (Storn & Price, 1997)."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.config import Config
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from swarmdist.problem.axes import Array
from swarmdist.swarm.baselines.standing import Standing, standing
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal
from swarmdist.swarm.sampling import latin_hypercube

Config.warnings["not_compiled"] = False


class _Member(NamedTuple):
    standing: Standing
    position: Array


def _population(members: list[_Member], **more: Any) -> Any:
    """The members as pymoo holds them: `G` is the violation, and `F` the objective."""
    standings = np.array([member.standing for member in members])
    positions = np.array([member.position for member in members])
    return Population.new(X=positions, G=standings[:, :1], F=standings[:, 1:], **more)


class DifferentialEvolution(Algorithm):
    """A generation is bred when the last has been handed out. Each result challenges its parent whenever it comes."""

    def __init__(self, context: Context, population: int, variant: str, weight: float, crossover: float) -> None:
        self._context = context
        self._count = population
        self._search = DE(pop_size=population, variant=f"DE/{variant}/1/bin", F=weight, CR=crossover)
        self._box = Problem(n_var=context.space.size, n_ieq_constr=1, xl=0.0, xu=1.0)
        self._is_founded = False
        self._offers: deque[Proposal] = deque()
        self._founders: list[_Member] = []  # the results that came before there was a population
        self._challengers: dict[int, _Member] = {}  # by their parents

    def ask(self) -> Proposal:
        if not self._is_founded and len(self._founders) >= self._count:
            self._found()
        if not self._offers:
            if self._is_founded:
                self._breed()
            else:
                self._offers.extend(map(Proposal, latin_hypercube(self._context.rng, self._count, self._box.n_var)))
        return self._offers.popleft()

    def _found(self) -> None:
        """Make the first population, of the best results so far."""
        self._search.setup(self._box, termination=NoTermination(), seed=int(self._context.rng.integers(2**31)))
        best = sorted(self._founders, key=lambda member: member.standing)[: self._count]
        self._search.advance(_population(best))
        self._is_founded = True
        self._founders.clear()
        self._offers.clear()

    def _breed(self) -> None:
        """Let the challengers replace the parents that they beat, and offer a child of each member."""
        if self._challengers:
            self._search.advance(_population(list(self._challengers.values()), index=list(self._challengers)))
            self._challengers = {}
        for child in self._search.infill():
            index = int(child.get("index"))
            parent = self._search.pop[index]
            bar = None if parent.G[0] else float(parent.F[0])
            self._offers.append(Proposal(child.X, index, bar))

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        if proposal.tag is None:
            self.adopt(proposal.position, evaluation)
        elif evaluation.status != "skipped":
            self._challenge(proposal.tag, _Member(standing(evaluation), proposal.position))

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        member = _Member(standing(evaluation), position)
        if self._is_founded:
            self._challenge(int(self._context.rng.integers(self._count)), member)
        else:
            self._founders.append(member)

    def _challenge(self, parent: int, member: _Member) -> None:
        rival = self._challengers.get(parent)
        if rival is None or member.standing < rival.standing:
            self._challengers[parent] = member
