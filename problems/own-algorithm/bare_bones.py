"""An algorithm of one's own: the bare-bones swarm of Kennedy (2003), which has no velocities.

swarmdist run welded-beam --algorithm bare_bones.py:Settings:particles=20
"""

import math

import numpy as np

import swarmdist as sd


class BareBones(sd.Algorithm):
    """A particle draws its next position round the midpoint of its own best and the swarm's."""

    def __init__(self, context, particles, spread):
        self.rng, self.spread, self.moves = context.rng, spread, 0
        self.positions = context.rng.random((particles, context.space.size))  # the best of each particle
        self.standings = [(math.inf, math.inf)] * particles  # a violation and an objective: less is better

    def ask(self):
        particle, is_first = self.moves % len(self.positions), self.moves < len(self.positions)
        self.moves += 1
        own, leader = self.positions[particle], self.positions[self.standings.index(min(self.standings))]
        drawn = self.rng.normal((own + leader) / 2, self.spread * np.abs(own - leader) + 1e-3).clip(0, 1)
        return sd.Proposal(own.copy() if is_first else drawn, tag=particle)

    def tell(self, proposal, evaluation):
        self.offer(proposal.tag, proposal.position, evaluation)

    def adopt(self, position, evaluation):  # a result from before a resume, or from a warm start
        self.offer(self.standings.index(max(self.standings)), position, evaluation)

    def offer(self, particle, position, evaluation):
        standing = evaluation.violation, evaluation.objective if evaluation.feasible else math.inf
        if evaluation.status != "failed" and standing < self.standings[particle]:
            self.positions[particle], self.standings[particle] = position, standing


class Settings(sd.Settings):
    name: str = "bare-bones"
    particles: int = 12
    spread: float = 1.0

    def build(self, context):
        return BareBones(context, self.particles, self.spread)
