"""Noticing a number such as 1e20 that a simulator gives in place of failing, and that the user has not declared."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from swarmdist.coordinator.jobs import Trial
from swarmdist.problem.simulator import Outputs
from swarmdist.swarm.anomalies import is_code

_EVIDENCE = 4  # other values, before anything is said while the run goes on
# From 1e9 up: a power of ten, nines, or the largest float.
_LOOKS_MADE_UP = re.compile(r"(?:1\.0000|9\.99\d\d|1\.7977|3\.4028)e\+(?!0[0-8])")
_LARGEST_KEPT = 4  # distinct magnitudes of an output; a simulator may have several codes


def _looks_made_up(value: float) -> bool:
    """Every output of every result comes here, so ordinary sizes are not even formatted."""
    return abs(value) > 1e8 and bool(_LOOKS_MADE_UP.match(f"{abs(value):.4e}"))


@dataclass(slots=True)
class _Seen:
    largest: dict[float, list[int]] = field(default_factory=dict)  # the first simulations that gave each
    count: int = 0

    def note(self, value: float, simulation: int) -> None:
        self.count += 1
        earlier = self.largest.setdefault(value, [])
        earlier += [simulation][: len(earlier) < _EVIDENCE]
        if len(self.largest) > _LARGEST_KEPT:
            del self.largest[min(self.largest, key=abs)]

    def stands_out(self, value: float, final: bool) -> bool:
        """By the search's own test. A value that could be real must also recur, and is named only at the end."""
        times, made_up = len(self.largest[value]), _looks_made_up(value)
        rival = max((abs(other) for other in self.largest if abs(other) < abs(value)), default=0.0)
        if not made_up:
            return final and times > 1 and value == max(self.largest, key=abs) and is_code(abs(value), times, rival)
        others = self.count - sum(len(own) for other, own in self.largest.items() if abs(other) >= abs(value))
        enough = others >= (1 if final else _EVIDENCE) or (final and times > 1)
        return enough and (not rival or is_code(abs(value), times, rival))


class FailureCodes:
    def __init__(self, outputs: Collection[str]) -> None:
        self._seen = {name: _Seen() for name in outputs}
        self._any = False  # whether any value has looked made up

    def note(self, simulation: int, trial: Trial, outputs: Outputs) -> None:
        for name, seen in self._seen.items():
            value = outputs[name]
            if type(value) is not float:  # the most extreme of its numbers
                parts = np.ravel(value).view(float)
                value = float(parts[np.abs(parts).argmax()])
            seen.note(value, simulation)
            self._any = self._any or _looks_made_up(value)

    def suspects(self, final: bool) -> Iterator[tuple[str, float, int]]:
        """Each output that has given what looks like a code, the code, and the first simulation that gave it."""
        for name, seen in self._seen.items() if self._any or final else ():
            yield from ((name, code, own[0]) for code, own in seen.largest.items() if seen.stands_out(code, final))

    def warnings(self, final: bool) -> Iterator[tuple[str, str]]:
        for name, code, attempt in self.suspects(final):
            text = (
                f"Simulation {attempt}: output '{name}' is {code:g}, which looks like a code for failure, yet counts "
                f"as a result. If it is one, add failure_values = [{code!r}] to the simulator."
            )
            yield f"code:{name}", text
