"""A recommended result that has lost its arrays gives way to a new simulation of its design."""

from collections.abc import Iterator

from swarmdist.coordinator.judge import as_rows
from swarmdist.coordinator.screen import Screen
from swarmdist.problem.designs import design_key
from swarmdist.record.combined import members_of
from swarmdist.record.journal import Event
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of


def replacements(screen: Screen, ledger: Ledger) -> Iterator[tuple[str, Event]]:
    """The events that withdraw each such result, once its design is whole again. Until then it stands.

    Under noise the next estimate does without it anyway.
    """
    if not ledger.arrays.lost or ledger.statement.noisy:
        return
    evaluator = screen.evaluator
    for leader in ledger.front:
        lost = _lost_members(leader, ledger)
        successor = ledger.verdicts.design(leader.x).whole
        if not lost or successor is None or _lost_members(successor, ledger):
            continue
        yield "withdrawn", {"ids": lost, "cause": f"its arrays are lost, and simulation {successor.id} takes its place"}
        if leader.corners and not successor.violation:  # it is judged by the corners that the design has had
            parts = {design_key(corner.x): corner.x for corner in leader.corners}
            screen.context.checked_corners[design_key(successor.x)] = list(parts.values())
        else:
            margins = evaluator.margins(successor.x, evaluator.check(successor.x), arrays_of(successor))
            yield "margins", {"margins": {str(successor.id): as_rows(margins)}}


def _lost_members(result: Simulation, ledger: Ledger) -> list[int]:
    return [member.id for member in members_of(result) if member.id in ledger.arrays.lost]
