"""What a source of proposals is, and what it proposes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from swarmdist.problem.axes import Array
from swarmdist.problem.variables import Design
from swarmdist.swarm.guided.case_selection import Check
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.models import Point


@dataclass(slots=True, eq=False)
class Plan:
    """A design to simulate."""

    z: Array
    note: Any = None  # whatever its source needs when the result comes
    promise: float = 0.0  # the gain on the best that its source foresees
    design: Design | None = None  # the very one, where `z` must not round to a neighbour
    is_control: bool = False  # it is to be simulated though it cannot improve
    check: Check | None = None  # if it is a known design, that is to have cases which it lacks
    corner_of: Design | None = None  # if `design` is a part within that one's tolerances
    cases: Sequence[int] = ()  # in which a corner is to be simulated, if not in those that may govern

    @classmethod
    def at(cls, z: Array | None, note: Any = None) -> "Plan | None":
        """The plan for a design, if one was found."""
        return None if z is None else cls(z, note)


class Source(ABC):
    """A source proposes designs that are new and that the cheap constraints allow, and hears of their results."""

    name: ClassVar[str]  # in the journal, and for `without`
    opens = False  # it needs no result, and is asked with `best` as None until there is one
    has_spare_work = False  # in this turn it is asked by its weight, and again as the first of the last resorts

    def __init__(self, state: SearchState) -> None:
        self._state = state

    @property
    def place(self) -> Array | None:
        """The design round which it is at work, if it leads the search."""
        return None

    def proposer(self, plan: Plan) -> str:
        """The name under which the journal has one of its plans."""
        return self.name

    @abstractmethod
    def weight(self, best: Point) -> float:
        """Its weight in the schedule while no source gains. With 0 it is a last resort, and infinity puts it first."""

    @abstractmethod
    def propose(self, best: Point) -> Plan | None:
        """Its next plan, or None if it has nothing to offer now."""

    def tell(self, plan: Plan, point: Point) -> None:  # noqa: B027 (optional)
        """Take in the result of one of its own plans, which the archive has had."""
