"""What stands in the way while no design is feasible."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import astuple
from typing import Any

from swarmdist.problem.evaluator import Assessment, Evaluator, Margin
from swarmdist.problem.variables import Design

_SAMPLES = 100


class NearestMiss:
    """Keeps the nearest miss among the cheap checks, and counts which constraints the first misses break."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.passed = False  # whether any design has met the cheap constraints
        self._evaluator = evaluator
        self._nearest: tuple[Design, Assessment] | None = None
        self._broken: Counter[str] = Counter()  # by constraint
        self._samples: list[tuple[Design, Assessment]] = []

    def note_check(self, x: Design, cheap: Assessment) -> None:
        if not cheap.violation:
            self.passed = True
            return
        if self._nearest is None or cheap.violation < self._nearest[1].violation:
            self._nearest = x, cheap
        if len(self._samples) < _SAMPLES:
            self._samples.append((x, cheap))

    def note_margins(self, margins: Iterable[Margin]) -> None:
        self._broken.update(margin.constraint for margin in margins if not margin.met)

    def describe(self) -> dict[str, Any]:
        """The `miss` of a `stopped` event.

        It names a design only if none got as far as the simulator: any that did is nearer, and the ledger has it.
        """
        if self.passed or self._nearest is None:
            return {"broken": dict(self._broken)}
        for x, cheap in self._samples:
            self.note_margins(self._evaluator.margins(x, cheap))
        x, cheap = self._nearest
        margins = [astuple(margin) for margin in self._evaluator.margins(x, cheap)]
        return {"broken": dict(self._broken), "x": x, "margins": margins}
