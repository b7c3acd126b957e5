"""The counts and the use of time in one pool."""

from collections import defaultdict
from dataclasses import dataclass, field


@dataclass(slots=True)
class PoolAccount:
    """Idle time is that of a slot that stands empty while simulations are still to be started, or whose simulation is
    in transit. The wait for the last simulations of a run is not idle time: there is nothing left to hand out."""

    counts: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))  # "started", and each ending
    slots: int = 0
    running: int = 0
    busy: float = 0.0
    idle: float = 0.0
    _empty: float = 0.0  # slot-seconds since the last start, which become idle time at the next

    def pass_time(self, seconds: float) -> None:
        if self.slots > self.running:
            self._empty += seconds * (self.slots - self.running)

    def count_as_idle(self) -> None:
        """A simulation has started, in whatever pool, so the slots that stood empty until now had work to wait for."""
        self.idle += self._empty
        self._empty = 0.0

    def close(self) -> None:
        """The start that had these slots is over."""
        self.slots = 0
        self._empty = 0.0

    def start(self) -> None:
        self.counts["started"] += 1
        self.running += 1

    def end(self, status: str, simulated: float, away: float) -> None:
        """Count an attempt that was `away` for so many seconds, and `simulated` for some of them."""
        self.counts[status] += 1
        self.running -= 1
        if simulated:  # else it never reported, and where its time went is unknown
            self.busy += simulated
            if away > simulated:
                self.idle += away - simulated
