"""The ask/tell interface between an algorithm and whatever evaluates its proposals.

docs/bench.md shows the part of it that a user's algorithm may rely on. The rest serves `guided`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.designs import Key
from swarmdist.problem.evaluator import Assessment, Evaluator, Partial
from swarmdist.problem.expression import Scope
from swarmdist.problem.grey_box import GreyBox, Terms
from swarmdist.problem.variables import Design
from swarmdist.validation import Validated


class Space:
    """All that an algorithm may know of a problem: the kinds of its variables, and its cheap side.

    Positions lie in the unit box. A discrete variable with `n` levels has level `i` in the cell from `i / n` to
    `(i + 1) / n`. A permutation has a real axis for each item, and puts the items in the order of their coordinates.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        design: Callable[[Array], Design],
        check: Callable[[Design], Assessment],
        is_known: Callable[[Design], bool],
        count_checks: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.count_checks = count_checks
        self.evaluator = evaluator
        self.codec = evaluator.codec
        self.variables = tuple(evaluator.codec.axes.values())
        self.size = len(self.variables)
        self.levels = np.array([variable.levels for variable in self.variables], dtype=float)  # 0 for a real
        self.orders = list(evaluator.codec.orders.values())  # the axes of each permutation
        for axes in self.orders:
            self.levels[axes] = 0
        self.unordered = np.array([not variable.is_ordered for variable in self.variables])
        self.discrete = self.levels > 0
        self.resolution = evaluator.codec.resolution()  # the step to which a deck rounds each real, or 0
        self.constrained = evaluator.has_cheap_constraints  # whether there are cheap constraints
        self.cheap_objective = evaluator.cheap_objective
        self.several_objectives = evaluator.several
        self._design = design
        self._check = check
        self._is_known = is_known
        self._cells = np.maximum(self.levels, 1.0)

    def check(self, position: Array) -> Assessment:
        """The cheap constraints, and the objective if it is cheap. Counted as `checked`; simulates nothing."""
        return self._check(self._design(position))

    def excesses(self, variables: Scope, count: int) -> Array | None:
        """The cheap side of a batch of designs, as `CheapChecks.excesses` gives it. Each is counted as checked."""
        excesses = self.evaluator.cheap_checks.excesses(variables, count)
        if excesses is not None:
            self.count_checks(count)
        return excesses

    def equality_rows(self, position: Array, cheap: Assessment) -> list[int]:
        """Where each equality begins among the rows of a check. Its other side is the next row."""
        return self.evaluator.equality_rows(self._design(position), cheap)

    @property
    def grey_box(self) -> GreyBox:
        """The user's expressions, split into the simulator's terms and the exact arithmetic on them."""
        return self.evaluator.grey_box

    @property
    def required_cases(self) -> list[str]:
        """The cases without which nothing can be said of a design."""
        return self.evaluator.required

    def inactive_axes(self, position: Array) -> tuple[Mask, Array]:
        """Which axes their `when` switches off at a position, and the position with those where they then stand."""
        x = self._design(position)
        inactive = np.isin(list(self.codec.axes), self.codec.inactive(x))
        return inactive, np.where(inactive, self.codec.place(x)[1], position)

    def is_known(self, position: Array) -> bool:
        """Whether the design at a position has been simulated, or is being."""
        return self._is_known(self._design(position))

    def snap(self, positions: Array) -> Array:
        """Positions moved into the box, with discrete coordinates at the centres of their cells."""
        inside = np.clip(positions, 0.0, 1.0)
        centres = (np.minimum(np.floor(inside * self._cells), self._cells - 1) + 0.5) / self._cells
        return np.where(self.discrete, centres, inside)


@dataclass(slots=True)
class Context:
    """What an algorithm is built from. `workers`, `progress` and `hurry` change as the run goes on."""

    space: Space
    rng: np.random.Generator
    workers: int = 1  # simulations that can be in flight
    progress: float = 0.0  # from 0 to 1, towards the nearer of the limits on simulations and moves
    hurry: bool = False  # workers are waiting, so a quick proposal is better than a careful one
    starts: list[Array] = field(default_factory=list)  # the user's designs, which are simulated before any proposal
    _: KW_ONLY
    run_seed: int = 0  # it stays the same when the run is continued, and `rng` does not
    wants_peer: bool = False  # the first result can be judged only beside that of a design far from it
    cases: list[str] = field(default_factory=list)  # those that the algorithm may pick among
    simulations_left: float = math.inf  # that may still be started
    checked_corners: dict[Key, list[Design]] = field(default_factory=dict)  # by design: parts that await the verdict
    estimates: Any = None  # of a noisy simulator's designs


@dataclass(slots=True, eq=False)
class Proposal:
    """A position to evaluate. It comes back in `tell`, so `tag` can hold whatever the algorithm needs then."""

    position: Array
    tag: Any = None
    bar: float | None = None  # skip the simulation if the cheap objective is no better than this
    _: KW_ONLY
    design: Design | None = field(default=None, repr=False)  # the very one, since a position may round to a neighbour
    source: str | None = field(default=None, repr=False)  # for the journal, if the algorithm has several
    case: str | None = field(default=None, repr=False)  # to simulate only that one
    corner_of: Design | None = field(default=None, repr=False)  # if `design` is a part within that one's tolerances


@dataclass(slots=True)
class Evaluation:
    """The answer to a proposal. Less is better: the objective is negated when maximising."""

    status: Literal["ok", "failed", "rejected", "skipped"]
    objective: float | None  # None if unknown
    cheap: Sequence[float]  # rows of the cheap constraints: at most 0 where met
    cheap_violation: float  # out of bounds, where there are no rows: the distance to the box
    simulated: Sequence[float] = ()  # rows of the simulated constraints
    simulated_violation: float = 0.0
    pieces: Sequence[float] = ()  # of an objective that is a maximum
    _: KW_ONLY
    terms: Terms | None = field(default=None, repr=False, compare=False)  # for a grey-box model
    objectives: Sequence[float] = field(default=(), repr=False)  # where there are several
    spans: Sequence[int] = field(default=(), repr=False, compare=False)  # how many rows each comparison gave
    simulation: int = field(default=0, repr=False, compare=False)  # its id
    case: str | None = field(default=None, repr=False)  # if it is of that case alone
    design: Design | None = field(default=None, repr=False, compare=False)  # the very one that was simulated
    is_corner: bool = field(default=False, repr=False)
    partial: Partial | None = field(default=None, repr=False, compare=False)  # what that one case has shown

    @property
    def violation(self) -> float:
        return self.cheap_violation + self.simulated_violation

    @property
    def feasible(self) -> bool:
        """Whether the design was simulated and meets every constraint."""
        return self.status == "ok" and not self.cheap_violation and not self.simulated_violation


class TrainingResult(NamedTuple):
    """A result that only trains the models: of a design that the study does not have, or of another simulator."""

    x: Design
    outputs: Mapping[str, Any]
    case: str | None = None
    is_coarse: bool = False


class Algorithm(ABC):
    """A search. Every proposal is told exactly once, in any order, unless the run ends first."""

    linear_algebra = False  # set this to have BLAS held to one thread during `ask`, off the simulators' cores

    @abstractmethod
    def ask(self) -> Proposal | None:
        """The next proposal, or None to wait for a result. None with nothing in flight ends the run."""

    @abstractmethod
    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        """Take in the answer to a proposal."""

    def adopt(self, position: Array, evaluation: Evaluation) -> None:  # noqa: B027 (optional)
        """Take in a result that was not asked for: from before a resume, or from a warm start."""


class ModelBased(Algorithm):
    """A search that keeps models of the results. It checks the corners of tolerances itself."""

    linear_algebra = True
    wants_terms = False  # evaluations then carry them
    takes_training = False  # it has a use for `train`
    picks_cases = False  # it names a case in each proposal, and is told of each case

    def train(self, former_best: Design, results: Sequence[TrainingResult]) -> None:
        """Take in the best design of an earlier run, and those of its results that cannot be adopted."""

    def judge_known_corners(self) -> None:
        """Put forward the designs whose corners are all among the results that it has adopted."""

    def revise(self, evaluations: Sequence[Evaluation]) -> None:
        """Take in other values for some simulations that it has been told of. They stay infeasible."""

    def outliers(self) -> list[int]:
        """The simulations whose results it takes for failures."""
        return []

    @abstractmethod
    def forget_failure(self, position: Array) -> bool:
        """Unlearn a failure that was no fault of its design. Returns whether it may now propose that design anew."""


class Settings(Validated):
    """The validated settings of an algorithm, from which each run builds a fresh one."""

    name: str

    @abstractmethod
    def build(self, context: Context) -> Algorithm:
        """A new algorithm for one run."""
