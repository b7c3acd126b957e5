"""A design that is to be simulated, and one attempt at it."""

from dataclasses import dataclass, field

from swarmdist.problem.designs import Key
from swarmdist.problem.evaluator import Assessment
from swarmdist.problem.expression import Array
from swarmdist.problem.variables import Design
from swarmdist.record.simulation import Simulation
from swarmdist.swarm.interface import Proposal

USER = "user"  # the proposer of a design that the user gave


@dataclass(slots=True, eq=False)
class Trial:
    """A design to simulate."""

    x: Design
    key: Key
    position: Array
    cheap: Assessment
    proposals: list[Proposal] = field(default_factory=list)  # all that wait for its result
    proposer: str | None = USER  # None if it comes from a journal that does not say
    unasked: bool = False  # it came from a warm start or a resume, not from the algorithm
    attempts: int = 0
    tried_elsewhere: bool = False  # it has failed on one node, and been sent to another
    result: Simulation | None = None  # its last attempt


@dataclass(frozen=True, slots=True, eq=False)
class Job:
    """An attempt that has been journalled, for a worker to run."""

    id: int
    trial: Trial
    pool: str
    node: str | None = None  # that it must go to
