"""What a bench keeps of one run."""

from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass
from typing import Any

from swarmdist.experiments.judge import Judge
from swarmdist.record.simulation import Improvement
from swarmdist.record.view import Crossing, first_crossing
from swarmdist.result import Result


@dataclass(frozen=True)
class Trace:
    """Enough of a run to answer any threshold that it got as far as."""

    stop: str
    counts: dict[str, int]
    seconds: float  # on the virtual clock
    improvements: list[Improvement]
    best_x: list[Any]

    @classmethod
    def of(cls, result: Result, judge: Judge | None = None) -> "Trace":
        """The trace of a finished run. A `judge` gives its improvements, where the run's own do not serve."""
        improvements = judge(result) if judge else list(result.improvements)
        best_x = list(result.best.x.values()) if result.best else []
        return cls(result.stop, asdict(result.counts), result.seconds, improvements, best_x)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Trace":
        return cls(**{**stored, "improvements": [Improvement(*step) for step in stored["improvements"]]})

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "improvements": [astuple(step) for step in self.improvements]}

    @property
    def best(self) -> float | None:
        return self.improvements[-1].objective if self.improvements else None

    def crossing(self, threshold: float, maximize: bool) -> Crossing:
        return first_crossing(self.improvements, threshold, maximize)

    def serves(self, target: float | None, maximize: bool) -> bool:
        """Whether this run went as far as one that stops at `target` would. A failing one deserves another try."""
        if self.stop == "target":
            return target is not None and self.crossing(target, maximize).started is not None
        return self.stop != "failing"


Traces = dict[tuple[str, int], Trace]  # by a cell's key and the seed
