"""`guided` behind the ask/tell interface: it shares the simulations between the leader, the swarm and restarts."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.swarm.guided.archive import Point
from swarmdist.swarm.guided.descent import FIRST_RADIUS, Descent, Step
from swarmdist.swarm.guided.knowledge import Knowledge
from swarmdist.swarm.guided.particles import Move, Particles
from swarmdist.swarm.guided.restarts import Restarts, Seed
from swarmdist.swarm.guided.settings import GuidedSettings
from swarmdist.swarm.guided.starts import Starts
from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal

Source = Literal["descent", "swarm", "restarts"]
Plan = Step | Move | Seed

_LEAST_SHARE = 0.12


class Guided(Algorithm):
    linear_algebra = True

    def __init__(self, settings: GuidedSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        self._knowledge = knowledge = Knowledge(context, settings.without)
        self._starts = Starts(knowledge)
        self._particles = Particles(knowledge)
        self._restarts = Restarts(knowledge, self._starts)
        self._leader: Descent | None = None
        self._gains: dict[Source, float] = {"descent": 0.0, "swarm": 0.0, "restarts": 0.0}  # recent, per simulation
        self._turns: dict[Source, float] = dict.fromkeys(self._gains, 0.0)
        self._generation = 0  # proposals made in it
        self._dry = False

    def ask(self) -> Proposal | None:
        knowledge = self._knowledge
        if not knowledge.pending:
            self._generation = 0
        if self._dry or (self._settings.generations and self._generation >= self._context.workers):
            return None
        knowledge.cheap.forget()
        with np.errstate(all="ignore"):
            try:
                source, plan = next(((source, plan) for source, plan in self._plans() if plan), (None, None))
            except np.linalg.LinAlgError:  # outputs too extreme to model must not end a long run
                source, plan = None, self._start(persist=True)
            if plan and (centred := knowledge.cheap.centre(plan.z)) is not plan.z and knowledge.is_new(centred):
                plan.z = centred
        if plan is None:
            self._dry = True  # until a result gives it something new to go on
            return None
        proposal = Proposal(knowledge.chart.to_unit(plan.z), (source, plan), knowledge.archive.bar)
        knowledge.pending[id(proposal)] = knowledge.chart.embed(plan.z)
        self._generation += 1
        return proposal

    def _plans(self) -> Iterator[tuple[Source | None, Plan | None]]:
        """What to simulate next, then what to fall back on."""
        archive, size = self._knowledge.archive, self._knowledge.chart.size
        # A model needs a result per variable. With many in flight, most of them will do to begin on.
        early = archive.successes + len(self._knowledge.pending) <= size or archive.successes < 0.7 * (size + 1)
        if early or archive.best is None:
            yield None, self._start(persist=archive.best is None)
        if archive.best is None:
            return
        leader = self._leader = self._leader or Descent(self._knowledge, archive.best, FIRST_RADIUS)
        if self._context.hurry:
            yield "swarm", self._particles.propose(leader.centre, None if leader.converged else leader.radius / 2)
        for source in self._order(leader):
            if source == "descent":
                yield source, leader.propose()
                if not leader.converged and leader.flying <= size:  # its steps are in flight: work close by
                    yield "swarm", self._particles.propose(leader.centre, leader.radius / 2)
            elif source == "swarm":
                yield source, self._particles.propose(leader.centre)
            else:
                yield source, self._restarts.propose(leader.centre)
        for _ in range(5):
            yield "swarm", self._particles.propose(leader.centre)
        yield "restarts", self._start(persist=True)

    def _start(self, persist: bool) -> Seed | None:
        z = self._starts.next(persist)
        return None if z is None else Seed(z)

    def _order(self, leader: Descent) -> list[Source]:
        """The sources, most overdue first. Each is due in proportion to its recent gains."""
        size, told, gains = self._knowledge.chart.size, self._knowledge.archive.told, self._gains
        if leader.converged:
            restarts = 0.6 * min(1.0, 12 / size) ** 2
            shares: dict[Source, float] = {"descent": 0.0, "swarm": 1 - restarts, "restarts": restarts}
        elif told < 5 * (size + 2):  # most problems are solved by then, by the leader alone
            shares = {"descent": 1.0, "swarm": 0.0, "restarts": 0.0}
        else:
            swarm = np.clip(
                gains["swarm"] / (gains["swarm"] + gains["descent"] + 1e-300), _LEAST_SHARE, 1 - _LEAST_SHARE
            )
            best = leader.centre
            polishing = leader.radius < 0.003 or (best.feasible and gains["descent"] < 1e-5 * abs(best.objective))
            swarm = max(swarm, 0.25) if polishing else swarm
            shares = {"descent": 1 - swarm, "swarm": swarm, "restarts": 0.5 * polishing * min(1.0, 12 / size) ** 2}
        shares = {source: share for source, share in shares.items() if source not in self._settings.without}
        total = sum(shares.values()) or 1.0
        for source, share in shares.items():
            self._turns[source] = self._turns[source] + share / total if share else 0.0
        order = sorted(shares, key=lambda source: (not shares[source], -self._turns[source]))
        if order:
            self._turns[order[0]] -= 1
        return order

    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        del self._knowledge.pending[id(proposal)]
        source, plan = proposal.tag
        former = self._knowledge.archive.best
        point = self._learn(plan.z, evaluation)
        leads = point is self._knowledge.archive.best
        if source:
            gain = 0.0
            if leads and former is not None:
                rank = self._knowledge.archive.rank
                gain = former.objective - point.objective if former.feasible else rank(former)[0] - rank(point)[0]
                if point.feasible and not former.feasible:  # gains are in other units from here on
                    self._gains, gain = dict.fromkeys(self._gains, 0.0), 0.0
            self._gains[source] += (gain - self._gains[source]) * (0.15 if source == "descent" else 0.1)
        if isinstance(plan, Step):
            plan.descent.hear(plan, point)
            if leads and self._leader and plan.descent is not self._leader:
                self._restarts.promote(plan.descent, self._leader)
                self._leader = plan.descent
        elif isinstance(plan, Move):
            self._particles.hear(plan, point, leads)
        else:
            self._particles.enlist(point)
            if source and not leads:
                self._restarts.plant(plan, point)
        self._follow_best()

    def adopt(self, position: Array, evaluation: Evaluation) -> None:
        self._particles.enlist(self._learn(self._knowledge.chart.from_unit(position), evaluation))
        self._follow_best()

    def _learn(self, z: Array, evaluation: Evaluation) -> Point:
        self._dry = False
        with np.errstate(all="ignore"):
            return self._knowledge.archive.add(z, evaluation)

    def _follow_best(self) -> None:
        best = self._knowledge.archive.best
        if self._leader and best and self._leader.centre is not best:
            self._leader.move_to(best)
