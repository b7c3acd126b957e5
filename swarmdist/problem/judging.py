"""What a design is judged by: a problem's objectives and the links of its constraints, over all its cases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from swarmdist.diagnostics import Diagnostic
from swarmdist.problem.constraints import CallableConstraint, Comparison, Link
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.objectives import Objective


@dataclass(frozen=True, eq=False)
class Judging:
    """Without cases this is the problem as it was stated. With them it is in flat names, such as `gain["hot"]`."""

    definitions: Definitions
    objectives: list[Objective]
    links: list[list[Link]]  # of each constraint
    origins: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # of each flat output: its name and its case
    warnings: Sequence[Diagnostic] = ()

    @cached_property
    def all_links(self) -> list[Link]:
        return [link for links in self.links for link in links]

    @cached_property
    def callables(self) -> list[CallableConstraint]:
        return [link for link in self.all_links if isinstance(link, CallableConstraint)]

    @cached_property
    def cheap(self) -> list[Comparison]:
        """The comparisons that need no output."""
        return [link for link in self.all_links if isinstance(link, Comparison) and not link.simulated]

    @cached_property
    def simulated(self) -> list[Comparison]:
        """The comparisons that need an output."""
        return [link for link in self.all_links if isinstance(link, Comparison) and link.simulated]
