"""`Stated`: the parts of a journal's statement that the readers of a run go by."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from swarmdist.problem.designs import stem_of
from swarmdist.problem.objectives import signs_in


@dataclass(frozen=True, slots=True)
class Stated:
    signs: dict[str, float]  # of the objectives, by expression: -1 to maximise
    cases: list[str]
    units: Mapping[str, str]
    noisy: bool
    has_tolerances: bool

    @classmethod
    def of(cls, statement: Mapping[str, Any]) -> Self:
        """It is empty before a run's first event."""
        return cls(
            signs=signs_in(statement) if statement else {},
            cases=list(statement.get("cases", ())),
            units=statement.get("units", {}),
            noisy=bool(statement.get("noisy")),
            has_tolerances=any(own.get("tolerance") for own in statement.get("variables", {}).values()),
        )

    def unit(self, column: str) -> str:
        """Of a variable, or of one of its elements."""
        return self.units.get(stem_of(column), "")

    @property
    def several(self) -> bool:
        return len(self.signs) > 1

    @property
    def objective(self) -> str:
        """The first."""
        return next(iter(self.signs))

    @property
    def sign(self) -> float:
        return self.signs[self.objective]
