"""Noticing a tolerance so wide that its constraint rules nothing out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import shorten

_ENOUGH = 5  # designs, far apart, that must all lie within the band


@dataclass(slots=True)
class _Band:
    label: str
    tolerance: float
    designs: int = 0
    widest: float = 0.0  # the largest excess seen


def passes_everything(label: str, tolerance: float, evidence: str) -> Diagnostic:
    text = (
        f'The tolerance {tolerance:g} of "{shorten(label)}" {evidence}, so the constraint may rule nothing out. Give '
        "it a smaller 'tolerance', in its own units."
    )
    return Diagnostic(Topic.WIDE_TOLERANCE, text, label)


class ToleranceWatch:
    """Follows each constraint that has a tolerance, until a design lies outside its band."""

    def __init__(self, bands: Iterable[tuple[object, str, float]]) -> None:
        """`bands` has the link, the label and the tolerance of each constraint."""
        self.open = {link: _Band(label, tolerance) for link, label, tolerance in bands}

    def note(self, link: object, excess: float) -> None:
        """Take in by how much a design oversteps the limit itself."""
        band = self.open[link]
        band.designs += 1
        band.widest = max(band.widest, excess)
        if not abs(excess) <= band.tolerance:  # NaN lies outside too
            del self.open[link]

    def warnings(self, final: bool) -> Iterator[Diagnostic]:
        """Warn of each band that has held every design, once there are enough designs or no more will come."""
        enough = 2 if final else _ENOUGH
        for link, band in list(self.open.items()):
            if band.designs < enough:
                continue
            del self.open[link]
            if band.widest > 0:
                evidence = f"passed every design, and is wider than their largest error, {band.widest:.3g}"
                yield passes_everything(band.label, band.tolerance, evidence)
