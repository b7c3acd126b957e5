"""What becomes of each design of a warm start: it is reused, it teaches, it is simulated, or it is left out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from swarmdist.coordinator.history.warm_start_files import Earlier
from swarmdist.coordinator.screen import Screen
from swarmdist.errors import EvaluationError, InputError
from swarmdist.problem.case_evaluator import CaseEvaluator
from swarmdist.problem.designs import design_key
from swarmdist.swarm.interface import Lesson

_UNKNOWN = math.inf, 0.0  # the standing of a design whose outputs do not serve


class Heritage:
    def __init__(self, screen: Screen, designs: Sequence[Earlier], trusted: set[str]) -> None:
        """`trusted` are the fingerprints of this simulator."""
        self._screen, self._evaluator, self._designs = screen, screen.evaluator, list(designs)
        self._standing = cache(self._judge)
        faults = {index: fault for index in range(len(designs)) if (fault := self._place(index))}
        designs, every = (
            self._designs,
            [index for index, own in enumerate(designs) if not self._has_failed(own, trusted)],
        )
        sound = [
            index for index in every if designs[index].simulator and not designs[index].moved and self._standing(index)
        ]
        exact = [index for index in sound if designs[index].simulator in trusted]
        coarse = self._coarse([index for index in sound if designs[index].simulator not in trusted])
        taught = [index for index in exact if index in faults and screen.learns] + coarse
        former = self._best(exact) or self._best(coarse) if screen.learns else []
        self.former = designs[former[0]] if former else None  # the earlier run's best design
        self.reusable = [designs[index] for index in exact if index not in faults]
        self.lessons = [
            Lesson(own.x, own.outputs or {}, own.case, own.simulator not in trusted)
            for own in map(designs.__getitem__, taught)
        ]
        settled = {*exact, *taught, *faults}
        rest = sorted((index for index in every if index not in settled), key=lambda i: self._standing(i) or _UNKNOWN)
        bare = [index for index in rest if not designs[index].simulator]
        again = [index for index in former if index in coarse and index not in faults]
        again += [] if coarse else self._worth_simulating([index for index in rest if designs[index].simulator])
        self.starts = [designs[index] for index in (*bare, *again)]
        self.left_out = [faults[index] for index in sorted(faults.keys() - set(taught))]

    def _place(self, index: int) -> str | None:
        """Make it a design of this study, or say why it is none."""
        screen, earlier = self._screen, self._designs[index]
        try:
            self._designs[index] = replace(earlier, x=(x := self._evaluator.codec.place(earlier.x)[0]))
        except InputError as error:
            self._designs[index] = replace(earlier, x=self._evaluator.codec.gathered(earlier.x))
            return f"{earlier.where}: {error}"
        breaks = not screen.knows(x) and screen.check(x).violation and screen.enabled
        return f"{earlier.where}: it breaks a cheap constraint." if breaks else None

    def _has_failed(self, earlier: Earlier, trusted: set[str]) -> bool:
        """By a condition that has been declared since."""
        own = earlier.outputs if earlier.simulator in trusted else None
        return bool(own and self._evaluator.failure(earlier.x, own, earlier.case))

    def _judge(self, index: int) -> tuple[float, float] | None:
        """How an earlier result fares in this problem, or None if its outputs do not serve."""
        evaluator, earlier = self._evaluator, self._designs[index]
        if isinstance(evaluator, CaseEvaluator):  # one case cannot say, so its own run's verdict must do
            return earlier.verdict or _UNKNOWN if set(evaluator.needed) <= set(earlier.outputs or ()) else None
        try:
            assessment = evaluator.assess(earlier.x, earlier.outputs or {})
        except EvaluationError:
            return None
        return (assessment.violation, assessment.objective or 0.0) if earlier.outputs else None

    def _best(self, among: list[int]) -> list[int]:
        """At most one."""
        stated = [index for index in among if self._designs[index].was_best]
        return stated[-1:] or sorted(among, key=lambda index: self._standing(index) or _UNKNOWN)[:1]

    def _coarse(self, foreign: list[int]) -> list[int]:
        """Those of the last source, if they are enough for a model and the search can step on one."""
        designs, evaluator = self._designs, self._evaluator
        own = [index for index in foreign if designs[index].source == designs[foreign[-1]].source]
        own = [index for index in own if not self._has_failed(designs[index], {designs[index].simulator or ""})]
        count = len({design_key(designs[index].x) for index in own})
        return own if self._screen.learns and not evaluator.several and count > len(evaluator.codec.axes) else []

    def _worth_simulating(self, ranked: list[int]) -> list[int]:
        """Of results that can neither be reused nor teach, only the best few are taken: each costs a simulation."""
        designs, evaluator = self._designs, self._evaluator
        reused = {design_key(own.x) for own in self.reusable}
        distinct = {design_key(designs[index].x): index for index in ranked[::-1]}
        firsts = {index for key, index in distinct.items() if key not in reused}
        best, has_cases = [index for index in ranked if index in firsts], bool(evaluator.judging.origins)
        most = 1 if has_cases else 2 * len(evaluator.codec.axes) + 2
        feasible = [index for index in best if not (self._standing(index) or _UNKNOWN)[0]]
        if not evaluator.several or has_cases or len(feasible) <= most:
            return best[:most]
        import moocore  # slow to import

        values = [evaluator.assess(designs[index].x, designs[index].outputs or {}).objectives for index in feasible]
        front = np.flatnonzero(moocore.is_nondominated(values))
        return [feasible[index] for index in front[np.unique(np.linspace(0, len(front) - 1, most).astype(int))]]
