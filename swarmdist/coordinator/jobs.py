"""A design that the screen has let through, its simulation in one scenario, and one attempt at that."""

from dataclasses import dataclass, field

from swarmdist.problem.axes import Array
from swarmdist.problem.evaluator import Assessment
from swarmdist.problem.simulator import Checkpoint, Task
from swarmdist.problem.variables import Design
from swarmdist.record.designs import DesignState, Scenario
from swarmdist.record.simulation import Simulation
from swarmdist.swarm.interface import Evaluation, Proposal

USER = "user"  # the proposer of a design that the user gave
GIVEN_UP = "it was ended by `swarmdist cancel`"


@dataclass(slots=True, eq=False)
class Request:
    """Who waits for one answer. That is about a design in all its cases, unless the algorithm picks cases itself."""

    position: Array
    proposals: list[Proposal] = field(default_factory=list)
    is_unasked: bool = False  # it came from the user or from an earlier start, so the algorithm is to adopt it


@dataclass(slots=True, eq=False, kw_only=True)
class Candidate(DesignState):
    """A design as the search knows it. Its results are those that the screen has been told."""

    position: Array
    cheap: Assessment
    corner: str | None = None  # its label, if `x` is a part within the tolerances of another design
    trials: dict[Scenario, "Trial"] = field(default_factory=dict)  # each scenario that has been begun
    requests: dict[Scenario, Request] = field(default_factory=dict)  # those that are still to be answered
    answer: Evaluation | None = None  # the latest, unless it is too long to keep
    is_complete: bool = False  # some repeat has had every case

    @property
    def has_failed(self) -> bool:
        """A repeat that fails does not undo the results before it."""
        return bool(self.failed) and not self.is_complete

    @property
    def repeats(self) -> int:
        """How many have been begun."""
        return max((scenario.repeat + 1 for scenario in self.trials), default=0)


@dataclass(slots=True, eq=False)
class Trial:
    """One scenario of a design, to be simulated in as many attempts as that takes."""

    design: Candidate
    scenario: Scenario
    proposer: str | None = USER  # None if it comes from a journal that does not say
    is_unasked: bool = False
    attempts: int = 0
    cuts: int = 0  # attempts of this start that were cut short, which `attempts` leaves out
    tried_elsewhere: bool = False  # it has failed on one node, and been sent to another
    result: Simulation | None = None  # its last attempt
    original: Simulation | None = None  # the result that it is to confirm. The screen knows nothing of such a trial
    x: Design = field(init=False)
    case: str | None = field(init=False)
    corner: str | None = field(init=False)

    def __post_init__(self) -> None:
        self.x = self.design.x
        self.case = self.scenario.case
        self.corner = self.design.corner

    @property
    def cheap(self) -> Assessment:
        return self.design.cheap

    @property
    def is_told(self) -> bool:
        return self.scenario in self.design.results or self.scenario in self.design.failed


@dataclass(slots=True, eq=False)
class Job:
    """An attempt that has been journalled, for a worker to run."""

    id: int
    trial: Trial
    pool: str
    node: str | None = None  # that it must go to
    checkpoint: Checkpoint | None = None

    @property
    def task(self) -> Task:
        return Task(self.id, self.trial.x, self.trial.case, self.checkpoint)
