"""The room that a design leaves in each constraint, and the element and the case that govern it."""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.assessment import Assessment, Assessor
from swarmdist.problem.cases.everywhere import Everywhere
from swarmdist.problem.cases.expansion import in_case
from swarmdist.problem.cheap_checks import CheapChecks
from swarmdist.problem.constraints import CallableConstraint, Comparison
from swarmdist.problem.expression import Scope
from swarmdist.problem.governing import Governing
from swarmdist.problem.rows import Rows
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.syntax import Node
from swarmdist.problem.variables import Design

ACTIVE_SHARE = 2e-3  # of a constraint's scale: any smaller margin makes it active
SCALE_SAMPLES = 5  # margins, whose median is the scale of a constraint with a limit of 0


@dataclass(frozen=True, slots=True)
class Margin:
    """The room that a design leaves in one constraint: negative if broken, None if undefined."""

    constraint: str
    margin: float | None
    active: bool
    simulated: bool
    element: str | None = None  # that governs, if the constraint is on an array: "stress[1207]"
    case: str | None = None  # that governs
    error: float | None = None  # of a margin that is a model's estimate

    @property
    def met(self) -> bool:
        return self.margin is not None and self.margin >= 0

    @property
    def room(self) -> float:
        """The margin. One that is undefined is less than any other."""
        return -math.inf if self.margin is None else self.margin


def describe_place(margin: Margin) -> str:
    """The element and the case that govern, to follow other words."""
    text = ""
    if margin.element:
        text += f" at {shorten(margin.element, 60)}"
    if margin.case:
        text += f" in {shorten(margin.case, 60)}"
    return text


def describe_margin(margin: Margin) -> str:
    if margin.margin is None:
        return "undefined"
    amount = f"margin {margin.margin:.3g}" if margin.met else f"broken by {-margin.margin:.4g}"
    if margin.error:
        amount += f" +/- {margin.error:.2g}"
    return amount + describe_place(margin)


def _worst(rows: Rows) -> float:
    """The largest row. An undefined one is infinite."""
    worst = float(np.max(rows))
    return math.inf if math.isnan(worst) else worst


class Margins:
    """Computes margins. Without `outputs` they are those of the cheap constraints only.

    `estimates`, if any are given, stand in for the largest row of each simulated link.
    """

    def __init__(self, cheap_checks: CheapChecks, assessor: Assessor) -> None:
        self._cheap_checks = cheap_checks
        self._assessor = assessor
        self._judging = assessor.judging
        self._first_sizes: dict[str, list[float]] = {}  # by label: the sizes of the first margins seen

    def at_worst_corners(
        self, x: Design, cheap: Assessment, outputs: Outputs | None, estimates: Sequence[float]
    ) -> list[Margin]:
        """The margins of a design, with those of cheap constraints at their worst corners."""
        margins = self.nominal(x, cheap, outputs, estimates)
        for corner in self._cheap_checks.worst_corners(x):
            at_corner = {margin.constraint: margin for margin in self.nominal(corner, cheap, None, ())}
            for index, margin in enumerate(margins):
                rival = at_corner.get(margin.constraint, margin)
                if rival.margin is None or rival.margin < (margin.margin or 0.0):
                    margins[index] = replace(rival, simulated=margin.simulated)
        return margins

    def of_worst_parts(
        self, x: Design, cheap: Assessment, outputs: Outputs, parts: Iterable[tuple[str, Design, Outputs]]
    ) -> list[Margin]:
        """The least margins over a design and some of its corners, each of which has its label and its outputs."""
        worst = self.at_worst_corners(x, cheap, outputs, ())
        for label, part, part_outputs in parts:
            for index, margin in enumerate(self.nominal(part, cheap, part_outputs, ())):
                if worst[index].simulated and margin.room < worst[index].room:
                    worst[index] = replace(margin, case=f"{margin.case} at {label}" if margin.case else label)
        return worst

    def nominal(
        self, x: Design, cheap: Assessment, outputs: Outputs | None, estimates: Sequence[float]
    ) -> list[Margin]:
        """The margins at the very values of `x`, without their tolerances."""
        scope = self._cheap_checks.scope(x) if outputs is None else self._assessor.scope(x, outputs)
        estimated = dict(zip(self._judging.simulated, estimates, strict=False))
        callable_rows = dict(self._cheap_checks.callable_rows(cheap))
        margins: list[Margin] = []
        for links in self._judging.links:
            excesses = {}
            for link in links:
                if isinstance(link, CallableConstraint):
                    margins += self._of_callable(link, callable_rows[link])
                elif outputs or not link.simulated:
                    excesses[link] = _worst([estimated[link]] if link in estimated else link.rows(scope))
            if excesses:
                worst_link = max(excesses, key=lambda link: excesses[link])
                margins.append(self._of_comparison(worst_link, excesses[worst_link], scope))
        return margins

    def _of_callable(self, constraint: CallableConstraint, rows: list[float]) -> Iterator[Margin]:
        """A margin for each value of a callable."""
        excesses = list(map(max, rows[::2], rows[1::2])) if constraint.equality else rows
        for index, excess in enumerate(excesses):
            label = constraint.label_of(index, len(rows))
            yield self._margin(label, excess, scale=0.0, equality=constraint.equality, simulated=False)

    def _of_comparison(self, link: Comparison, excess: float, scope: Scope) -> Margin:
        """The margin of a comparison, with the case and the element that govern."""
        case = self._only_case(link)
        if isinstance(link, Everywhere):
            worst_by_case = {case: _worst(part.rows(scope)) for case, part in link.parts.items()}
            case = max(worst_by_case, key=lambda case: worst_by_case[case])
            link = link.parts[case]
        margin = self._margin(link.label, excess, link.magnitude(scope), link.equality, link.simulated)
        if margin.margin is None:
            return replace(margin, case=case)
        tree = Node("call", "abs", (link.excess.tree,)) if link.equality else link.excess.tree
        element = Governing(scope, self._judging.definitions.expressions).element(tree)
        if element:
            case_suffix = in_case("", case or "")
            element = element.replace(case_suffix, "")
        return replace(margin, element=element, case=case)

    def _only_case(self, link: Comparison) -> str | None:
        """The case of a comparison's outputs, if they all come from one."""
        origins = self._judging.origins
        if not origins:
            return None
        cases = {origins[name][1] for name in self._judging.definitions.outputs(link.names)}
        return cases.pop() if len(cases) == 1 else None

    def _margin(self, label: str, excess: float, scale: float, equality: bool, simulated: bool) -> Margin:
        if not math.isfinite(excess):
            return Margin(label, None, False, simulated)
        # A limit of 0 gives no scale, so the margins of the first designs seen stand in for one.
        sizes = self._first_sizes.setdefault(label, [])
        if len(sizes) < SCALE_SAMPLES:
            sizes.append(abs(excess))
        scale = scale or statistics.median(sizes)
        is_active = excess <= 0 and (equality or -excess <= ACTIVE_SHARE * scale)
        return Margin(label, 0.0 - excess, is_active, simulated)  # the difference is never -0
