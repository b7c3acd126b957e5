"""The verdict on a design with tolerances. The search picks its corners, and they are judged here."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple, replace

from swarmdist.coordinator.screen import Screen
from swarmdist.problem.case_evaluator import CaseEvaluator
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Margin
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.journal import Event
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of


class CornerVerdicts:
    def __init__(self, screen: Screen, ledger: Ledger) -> None:
        self._screen, self._ledger, self._evaluator = screen, ledger, screen.evaluator
        self._results: dict[Key, dict[str, Simulation]] = defaultdict(dict)  # by design or part, and by case
        screen.context._checked |= {design_key(own.x): [] for own in ledger.results if own.corners}

    def note(self, result: Simulation, x: Design) -> None:
        self._results[design_key(x)][result.case or ""] = result

    def due(self) -> Iterator[Event]:
        """One for each design that the search has put forward since the last time, if it has passed."""
        checked = self._screen.context._checked
        for key, parts in [pair for pair in checked.items() if pair[1]]:
            checked[key] = []
            design = self._ledger.result(max(own.id for own in self._results[key].values()))
            margins = self._margins(design.x, parts)
            if design.objective is not None and all(own.met for own in margins):
                ids = [own.id for part in parts for own in self._results[design_key(part)].values()]
                yield {"id": design.id, "corners": sorted(ids), "margins": list(map(astuple, margins))}

    def _outputs(self, x: Design) -> Outputs:
        by_case = {case: arrays_of(own) for case, own in self._results[design_key(x)].items()}
        return self._evaluator.flat(by_case) if isinstance(self._evaluator, CaseEvaluator) else by_case[""]

    def _margins(self, x: Design, parts: list[Design]) -> list[Margin]:
        """The least of each. A corner is simulated in the cases that may govern, and has the design's own in others."""
        evaluator, outputs = self._evaluator, self._outputs(x)
        every = [evaluator.margins(x, cheap := evaluator.check(x), outputs)]
        for part in parts:
            label, margins = (
                evaluator.corners.label(x, part),
                evaluator.part_margins(part, cheap, outputs | self._outputs(part)),
            )
            every.append([replace(own, case=f"{own.case} at {label}" if own.case else label) for own in margins])
        return [
            min(
                own[: None if own[0].simulated else 1],
                key=lambda each: -math.inf if each.margin is None else each.margin,
            )
            for own in zip(*every, strict=True)
        ]
