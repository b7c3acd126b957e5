"""A design that is to be simulated, and one attempt at it."""

from dataclasses import dataclass, field

from swarmdist.problem.case_evaluator import Partial
from swarmdist.problem.designs import Key
from swarmdist.problem.evaluator import Assessment
from swarmdist.problem.expression import Array
from swarmdist.problem.simulator import Task
from swarmdist.problem.variables import Design
from swarmdist.record.simulation import Simulation
from swarmdist.swarm.interface import Proposal

USER = "user"  # the proposer of a design that the user gave


@dataclass(slots=True, eq=False)
class Trial:
    """A design to simulate, in one case if there are any."""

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
    case: str | None = None
    corner: str | None = None  # its label, if `x` is a part within the tolerances of a design
    dossier: "Dossier | None" = None
    partial: Partial | None = None  # what that attempt has shown of the design, until the screen is told


@dataclass(slots=True, eq=False)
class Dossier:
    """A design with cases, and its trial in each that has been begun."""

    x: Design
    position: Array
    cheap: Assessment
    proposals: list[Proposal] = field(default_factory=list)  # that wait for all its cases
    trials: dict[str, Trial] = field(default_factory=dict)
    results: dict[str, Simulation] = field(default_factory=dict)
    failed: set[str] = field(default_factory=set)
    is_judged: bool = False
    corner: str | None = None

    @property
    def is_lost(self) -> bool:
        return any(result.violation for result in self.results.values())


@dataclass(frozen=True, slots=True, eq=False)
class Job:
    """An attempt that has been journalled, for a worker to run."""

    id: int
    trial: Trial
    pool: str
    node: str | None = None  # that it must go to

    @property
    def task(self) -> Task:
        return Task(self.id, self.trial.x, self.trial.case)
