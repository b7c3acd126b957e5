"""Whether the simulator answers its inputs. One that has skipped its loads gives every design the same outputs."""

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.simulation import Simulation
from swarmdist.record.trust import accept_advice

ENTRY = "constant outputs"  # of `accept`
LEAST_DESIGNS = 3  # with the same outputs, on which no run may end
_AMPLE_DESIGNS = 12  # after which it is not worth going on. Each variable must also have had its turn


class Response:
    def __init__(self, evaluator: Evaluator) -> None:
        self._needed = evaluator.needed
        self._ample = max(_AMPLE_DESIGNS, 2 * len(evaluator.codec.axes) + 2)
        self.has_answered = not self._needed or ENTRY in evaluator.accepted
        self._firsts: dict[str | None, Outputs] = {}  # by case
        self._designs: dict[str | None, set[Key]] = {}  # by case: those that have had the first one's outputs
        self._complaints: list[str] = []

    def note(self, result: Simulation, outputs: Outputs, provenance: Provenance | None) -> None:
        if self.has_answered:
            return
        first = self._firsts.setdefault(result.case, outputs)
        self._designs.setdefault(result.case, set()).add(design_key(result.x))
        if provenance and not self._complaints:
            self._complaints = provenance.complaints
        if not all(np.array_equal(first.get(name, ""), outputs.get(name, "")) for name in self._needed):
            self.has_answered = True

    @property
    def unanswered(self) -> int:
        """How many designs have all had the same outputs. It is 0 once any has had others."""
        if self.has_answered:
            return 0
        return max(map(len, self._designs.values()), default=0)

    def is_settled(self, has_best: bool) -> bool:
        """Whether to stop before the budget is spent. A search for a first feasible design may rightly take long."""
        return self.unanswered >= self._ample and (has_best or bool(self._complaints))

    def describe(self) -> str:
        names = shorten(", ".join(self._needed), 80)
        text = f"The simulator does not answer its inputs: {self.unanswered} designs that differ have the same {names}."
        if self._complaints:
            complaint = " ".join(" ".join(self._complaints).split())
            text += f" It printed '{shorten(complaint, 240)}'."
        return f"{text} See with `swarmdist check` what it is given. {accept_advice(ENTRY)}"
