"""Working out the figures that a verdict rests on, for the journal: a reader then needs no evaluator and no model.

A design gets them when it has had every case, when it has passed its corners, and under noise with each estimate.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from swarmdist.coordinator.screen import Screen
from swarmdist.errors import EvaluationError
from swarmdist.problem.designs import design_key
from swarmdist.problem.evaluator import SCALE_SAMPLES, Assessment, Margin
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.designs import DesignState, Scenario
from swarmdist.record.journal import Event
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of

if TYPE_CHECKING:
    from swarmdist.swarm.models.estimates import Estimate

_BLOCKING_SAMPLES = 200  # results that show which constraint is in the way, while none is feasible
_CAUTION = 2.0  # standard errors, taken off the margins of a noisy design that cannot be recommended
_ACTIVE = 5.0  # standard errors: a noisy limit that is nearer is active
_FIRM = 0.5  # of one result's deviation: a larger standard error does not end a run at its target


def as_rows(margins: Sequence[Margin]) -> list[tuple[Any, ...]]:
    """Margins as the journal holds them."""
    return [(each.constraint, each.margin, each.active, each.simulated, each.element, each.case) for each in margins]


class Judge:
    def __init__(self, screen: Screen, ledger: Ledger) -> None:
        self._screen = screen
        self._ledger = ledger
        self._evaluator = screen.evaluator
        self._results = 0

    def recall_passes(self) -> None:
        """Tell the search which designs have passed their corners in earlier starts."""
        checked = self._screen.context.checked_corners
        checked.clear()
        if self._evaluator.needs_corners:
            checked.update({design_key(each.x): [] for each in self._ledger.verdicts.results if each.corners})

    def figures(self, cheap: Assessment, simulated: Assessment, has_passed_corners: bool = False) -> Event:
        """A design's objectives and violation. The violation is None while it is undefined, or awaits the corners."""
        evaluator = self._evaluator
        violation = cheap.violation + simulated.violation
        awaits_corners = not violation and evaluator.needs_corners and not has_passed_corners
        figures: Event = {
            "objective": None if simulated.objective is None else evaluator.sign * simulated.objective,
            "violation": violation if violation < math.inf and not awaits_corners else None,
        }
        if evaluator.several:
            figures["objectives"] = evaluator.unsigned(simulated.objectives)
        return figures

    def new_result(self, x: Design, cheap: Assessment, simulated: Assessment, outputs: Outputs) -> Event:
        """The figures of a result over all cases. One that leads has its margins too."""
        figures = self.figures(cheap, simulated)
        self._results += 1
        has_best = self._ledger.best is not None
        leads = self._ledger.verdicts.would_lead(figures)
        # The margins of the first results give the scale by which a constraint counts as active.
        if leads or self._results <= (SCALE_SAMPLES if has_best else _BLOCKING_SAMPLES):
            margins = self._evaluator.margins(x, cheap, outputs)
            if not has_best:
                self._screen.misses.note_margins(margins)
            if leads:
                figures["margins"] = as_rows(margins)
        return figures

    def margins_of_leaders(self) -> dict[str, list[tuple[Any, ...]]]:
        """The margins of the front, or of the nearest miss, by id. One whose arrays are lost keeps those it has."""
        margins = {}
        for leader in self._ledger.verdicts.leaders:
            parts = {design_key(corner.x): corner.x for corner in leader.corners}
            with contextlib.suppress(EvaluationError):
                margins[str(leader.id)] = as_rows(self._worst_margins(leader, list(parts.values())))
        return margins

    # Tolerances. The search picks the corners, and they are judged here.

    def passed_corners(self) -> Iterator[Event]:
        """One event for each design that the search has put forward since the last time, if it has passed."""
        checked = self._screen.context.checked_corners
        for key, parts in list(checked.items()):
            if not parts:
                continue
            checked[key] = []
            x = self._screen.design(key)
            result = self._ledger.verdicts.design(x).whole
            if not result or result.objective is None or not self._covers_every_case(parts):
                continue
            margins = self._worst_margins(result, parts)
            if all(margin.met for margin in margins):
                corners = [each.id for part in parts for each in self._ledger.verdicts.design(part).by_case().values()]
                yield {"id": result.id, "corners": sorted(corners), "margins": as_rows(margins)}

    def lost_passes(self) -> list[Event]:
        """New verdicts on the recommended designs whose passes the search has taken back."""
        checked = self._screen.context.checked_corners
        verdicts = []
        for member in self._ledger.front:
            if member.corners and design_key(member.x) not in checked:
                figures: Event = {"id": member.id, "objective": member.objective, "violation": None}
                if self._evaluator.several and member.objectives:
                    figures["objectives"] = list(member.objectives.values())
                verdicts.append(figures)
        return verdicts

    def _covers_every_case(self, parts: list[Design]) -> bool:
        """Whether each case has been simulated at some corner, and no simulation at a corner has failed."""
        corners = [self._ledger.verdicts.design(part) for part in parts]
        tried = {case for corner in corners for case in corner.by_case()}
        failed = {scenario.case or "" for corner in corners for scenario in corner.failed if _stands(scenario, corner)}
        cases = self._evaluator.cases or [""]
        return tried.issuperset(cases) and failed.isdisjoint(cases)

    def _outputs_at(self, x: Design) -> Outputs:
        results = self._ledger.verdicts.design(x).by_case()
        cases = self._evaluator.cases or [""]  # an edit may have dropped one
        return self._evaluator.flat({case: arrays_of(result) for case, result in results.items() if case in cases})

    def _worst_margins(self, result: Simulation, parts: list[Design]) -> list[Margin]:
        """In a case that could not break a limit at a corner, that corner has the design's own outputs."""
        corners = [(part, self._outputs_at(part)) for part in parts]
        return self._evaluator.worst_margins(result.x, arrays_of(result), corners)

    # Noise

    def estimates(self) -> Event:
        """What is recommended by the latest estimates."""
        estimates = self._screen.context.estimates
        if not estimates.recommended:
            return {"members": [], "nearest": self._estimate(estimates.nearest, _CAUTION)}
        errors = estimates.recommended[0].errors
        is_firm = errors is not None and bool(errors[0] <= _FIRM * estimates.deviations[0])
        return {"members": [self._estimate(each, 0.0) for each in estimates.recommended], "firm": is_firm}

    def _estimate(self, estimate: "Estimate", caution: float) -> Event:
        evaluator, design = self._evaluator, estimate.design
        outputs = self._screen.filled(design.x, arrays_of(self._ledger.verdicts.result(design.ids[-1])))
        cheap = evaluator.check(design.x)

        def margins_less(errors: float) -> list[Margin]:
            rows = self._screen.context.estimates.worst_rows(estimate, errors)
            return evaluator.margins(design.x, cheap, outputs, rows)

        margins = [
            replace(margin, active=margin.met and (margin.active or not tight.met))
            for margin, tight in zip(margins_less(caution), margins_less(_ACTIVE), strict=True)
        ]
        return {
            "ids": list(design.ids),
            "objectives": evaluator.unsigned(estimate.objectives.tolist()),
            "errors": None if estimate.errors is None else estimate.errors.tolist(),
            "margins": as_rows(margins),
        }


def _stands(failure: Scenario, design: DesignState) -> bool:
    """Whether no later attempt has made up for a failure."""
    return (failure.case or "") not in design.by_case()
