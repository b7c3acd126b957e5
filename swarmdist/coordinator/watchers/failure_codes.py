"""Noticing a number such as 1e20 that a simulator gives in place of failing, and that the user has not declared."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from swarmdist.coordinator.jobs import Trial
from swarmdist.problem.simulator import Outputs

_LEAST_CODE = 1e9
_GAP = 1e6  # by which a code exceeds every other value of its output; real values of 1e21 have neighbours
_EVIDENCE = 4  # other values, or repeats of the code, before anything is said
_CODE = re.compile(r"(?:1\.0000|9\.99\d\d|1\.7977|3\.4028)e")  # a power of ten, nines, or the largest float


@dataclass(slots=True)
class _Seen:
    codes: dict[float, list[int]] = field(default_factory=dict)  # the first simulations that gave each
    largest: float = 0.0  # of the other values
    others: int = 0

    def stands_out(self, code: float, final: bool) -> bool:
        rivals = [self.largest, *(abs(other) for other in self.codes if abs(other) < abs(code))]
        enough = self.others >= (1 if final else _EVIDENCE) or (final and len(self.codes[code]) > 1)
        return enough and abs(code) >= _GAP * max(rivals)


class FailureCodes:
    def __init__(self, outputs: Collection[str]) -> None:
        self._seen = {name: _Seen() for name in outputs}
        self._any = False

    def note(self, simulation: int, trial: Trial, outputs: Outputs) -> None:
        for name, seen in self._seen.items():
            value = outputs[name]
            value = max(value, key=abs) if isinstance(value, list) else value
            if abs(value) >= _LEAST_CODE and _CODE.match(f"{abs(value):.4e}"):
                self._any = True
                earlier = seen.codes.setdefault(value, [])
                earlier += [simulation][: len(earlier) < _EVIDENCE]
            else:
                seen.largest, seen.others = max(seen.largest, math.fabs(value)), seen.others + 1

    def suspects(self, final: bool) -> Iterator[tuple[str, float, int]]:
        """Each output that has given what looks like a code, the code, and the first simulation that gave it."""
        for name, seen in self._seen.items() if self._any else ():
            for code, attempts in seen.codes.items():
                if seen.stands_out(code, final):
                    yield name, code, attempts[0]

    def warnings(self, final: bool) -> Iterator[tuple[str, str]]:
        for name, code, attempt in self.suspects(final):
            text = (
                f"Simulation {attempt}: output '{name}' is {code:g}, which looks like a code for failure, yet counts "
                f"as a result. If it is one, add failure_values = [{code!r}] to the simulator."
            )
            yield f"code:{name}", text
