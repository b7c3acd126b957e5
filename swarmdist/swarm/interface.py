"""The ask/tell interface between an algorithm and whatever evaluates its proposals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from swarmdist.problem.case_evaluator import Partial
from swarmdist.problem.designs import Key
from swarmdist.problem.evaluator import Assessment, Evaluator
from swarmdist.problem.expression import Array, Mask
from swarmdist.problem.grey_box import GreyBox, Terms
from swarmdist.problem.variables import Categorical, Design, Variable
from swarmdist.validation import Validated


class Space:
    """All that an algorithm may know of a problem: the kinds of its variables, and its cheap side.

    Positions lie in the unit box. A discrete variable with `n` levels has level `i` in the cell from `i / n` to
    `(i + 1) / n`.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        design: Callable[[Array], Design],
        check: Callable[[Design], Assessment],
        is_known: Callable[[Design], bool],
    ) -> None:
        self.variables = variables = tuple(evaluator.codec.axes.values())
        self.size, self._codec = len(variables), evaluator.codec
        self.levels = np.array([variable.levels for variable in variables], dtype=float)  # 0 for a real
        self.unordered = np.array([isinstance(variable, Categorical) for variable in variables])
        self.discrete = self.levels > 0
        self.resolution = evaluator.codec.resolution()  # the step to which a deck rounds each real, or 0
        self.constrained = evaluator.has_cheap_constraints  # whether there are cheap constraints
        self.cheap_objective = evaluator.cheap_objective
        self._several = evaluator.several  # objectives
        self._judge, self._design, self._check, self._is_known = evaluator, design, check, is_known
        self._cells = np.maximum(self.levels, 1.0)

    def check(self, position: Array) -> Assessment:
        """The cheap constraints, and the objective if it is cheap. Counted as `checked`; simulates nothing."""
        return self._check(self._design(position))

    def _equalities(self, position: Array, cheap: Assessment) -> list[int]:
        """Where each equality begins among the rows of a check. Its other side is the next row."""
        return self._judge.equality_rows(self._design(position), cheap)

    @property
    def _grey_box(self) -> GreyBox:
        return self._judge.grey_box

    @property
    def _required_cases(self) -> list[str]:
        """Those without which nothing can be said of a design."""
        return list(getattr(self._judge, "required", ()))

    def _at_rest(self, position: Array) -> tuple[Mask, Array]:
        """Which axes their conditions switch off at a position, and the position with those where they then stand."""
        x = self._design(position)
        resting = np.isin(list(self._codec.axes), self._codec.resting(x))
        return resting, np.where(resting, self._codec.place(x)[1], position)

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
    _seed: int = 0  # of the run; `rng` differs each time that the run is continued
    _wants_peer: bool = False  # the first result can be judged only beside that of a design far from it
    _cases: list[str] = field(default_factory=list)  # if the algorithm may pick among them
    _left: float = math.inf  # simulations that may still be started
    _checked: dict[Key, list[Design]] = field(default_factory=dict)  # designs, and corners that await their verdict
    _estimates: Any = None  # of a noisy simulator's designs


@dataclass(slots=True, eq=False)
class Proposal:
    """A position to evaluate. It comes back in `tell`, so `tag` can hold whatever the algorithm needs then."""

    position: Array
    tag: Any = None
    bar: float | None = None  # skip the simulation if the cheap objective is no better than this
    _design: Design | None = field(default=None, repr=False)  # to repeat: a position may round to a neighbour
    _source: str | None = field(default=None, repr=False)  # for the journal, if the algorithm has several
    _case: str | None = field(default=None, repr=False)  # to simulate only that one
    _corner_of: Design | None = field(default=None, repr=False)  # if `_design` is a part within that one's tolerances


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
    _terms: Terms | None = field(default=None, repr=False, compare=False)
    _objectives: Sequence[float] = field(default=(), repr=False)  # where there are several
    _spans: Sequence[int] = field(default=(), repr=False, compare=False)  # how many rows each simulated link gave
    _simulation: int = field(default=0, repr=False, compare=False)  # its id
    _case: str | None = field(default=None, repr=False)  # if it is of that case alone
    _design: Design | None = field(default=None, repr=False, compare=False)  # the very one, for its cases and corners
    _is_corner: bool = field(default=False, repr=False)
    _partial: Partial | None = field(default=None, repr=False, compare=False)

    @property
    def violation(self) -> float:
        return self.cheap_violation + self.simulated_violation

    @property
    def feasible(self) -> bool:
        """Whether the design was simulated and meets every constraint."""
        return self.status == "ok" and not self.cheap_violation and not self.simulated_violation


class Lesson(NamedTuple):
    """A result that is none of this run's: of a design that the study does not have, or of another simulator."""

    x: Design
    outputs: Mapping[str, Any]
    case: str | None = None
    is_coarse: bool = False


class Algorithm(ABC):
    """A search. Every proposal is told exactly once, in any order, unless the run ends first."""

    linear_algebra = False  # set this to have BLAS held to one thread during `ask`, off the simulators' cores
    _finished = False  # it has proposed all that it ever will
    _models_terms = False  # evaluations then carry them
    _checks_corners = False
    _learns = False  # from lessons
    _picks_cases = False  # it then names one in each proposal

    @abstractmethod
    def ask(self) -> Proposal | None:
        """The next proposal, or None to wait for a result. None with nothing in flight ends the run."""

    @abstractmethod
    def tell(self, proposal: Proposal, evaluation: Evaluation) -> None:
        """Take in the answer to a proposal."""

    def adopt(self, position: Array, evaluation: Evaluation) -> None:  # noqa: B027 (optional)
        """Take in a result that was not asked for: from before a resume, or from a warm start."""

    def _teach(self, former: Design, lessons: Sequence[Lesson]) -> None:  # noqa: B027 (optional)
        """Take in the best design of an earlier run, and those of its results that cannot be adopted."""

    def _dropped(self) -> list[int]:
        """The simulations whose results it takes for failures."""
        return []

    def _forget(self, position: Array) -> bool:
        """Unlearn a failure that was no fault of its design. Returns whether it can."""
        return False


class Settings(Validated):
    """The validated settings of an algorithm, from which each run builds a fresh one."""

    name: str
    _samples: ClassVar[bool] = False  # it heeds no objective
    _seeks_fronts: ClassVar[bool] = False
    _library: ClassVar[str | None] = None  # an optional one that it needs

    def _size(self, axes: Collection[Variable]) -> int | None:
        """How many designs it will propose, if that is fixed."""
        return None

    @abstractmethod
    def build(self, context: Context) -> Algorithm:
        """A new algorithm for one run."""
