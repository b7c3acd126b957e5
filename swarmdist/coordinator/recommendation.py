"""The journal's record of what is recommended under noise. A reader then needs no model to give the same answer."""

from typing import TYPE_CHECKING, Any

from swarmdist.coordinator.screen import Screen
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import arrays_of

if TYPE_CHECKING:
    from swarmdist.swarm.models.estimates import Estimate, Estimates

_DOUBT = 2.0  # standard errors, taken off the margins of a design that cannot be recommended
_ACTIVE = 5.0  # standard errors: a noisy limit that is nearer is active
_FIRM = 0.5  # of one result's deviation: a larger standard error does not end a run at its target


def describe_estimates(estimates: "Estimates", screen: Screen, ledger: Ledger) -> dict[str, Any]:
    """The fields of an "estimate" event."""
    evaluator = screen.evaluator

    def described(estimate: "Estimate", doubt: float) -> dict[str, Any]:
        design = estimate.design
        outputs, cheap = arrays_of(ledger.result(design.ids[-1])), evaluator.check(design.x)
        margins, tight = (
            evaluator.margins(design.x, cheap, outputs, estimates.worst_rows(estimate, own)) for own in (doubt, _ACTIVE)
        )
        return {
            "ids": list(design.ids),
            "objectives": evaluator.unsigned(estimate.objectives.tolist()),
            "errors": None if estimate.errors is None else estimate.errors.tolist(),
            "margins": [
                (m.constraint, m.margin, m.met and (m.active or not near.met), m.simulated, m.element, m.case)
                for m, near in zip(margins, tight, strict=True)
            ],
        }

    if not estimates.recommended:
        assert estimates.nearest
        return {"members": [], "nearest": described(estimates.nearest, _DOUBT)}
    errors = estimates.recommended[0].errors
    firm = errors is not None and bool(errors[0] <= _FIRM * estimates.deviations[0])
    return {"members": [described(estimate, 0.0) for estimate in estimates.recommended], "firm": firm}
