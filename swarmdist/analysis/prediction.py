"""`Prediction`: what the models expect of a design. It holds figures only, and prints as a summary."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.evaluator import Margin, describe_margin
from swarmdist.problem.json_values import MOST_VALUES, to_json
from swarmdist.problem.variables import Design
from swarmdist.problem.wording import as_html, as_text, describe_design, number, with_error
from swarmdist.record.arrays import figures_of
from swarmdist.record.view import margin_fields


def _brief(value: Any) -> Any:
    """As JSON, with a few figures for a long array."""
    if isinstance(value, list) and value and isinstance(value[0], list):  # of cases, which may differ in length
        return (
            list(map(_brief, value))
            if sum(map(np.size, value)) <= MOST_VALUES or len(value) < 100
            else figures_of(value)
        )
    return (
        figures_of(value)
        if np.size(value) > MOST_VALUES
        else to_json(np.asarray(value) if isinstance(value, list) else value)
    )


def _elements(value: Any) -> Any:
    return np.concatenate([np.ravel(own) for own in value]) if isinstance(value, list) else value


@dataclass(slots=True, repr=False)
class Prediction:
    """`errors` has one standard error for each of the `outputs`. Unless it is `supported`, `note` says why not."""

    x: Design
    supported: bool
    outputs: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, Any] = field(default_factory=dict)
    objectives: dict[str, float] = field(default_factory=dict)  # by expression
    objective_errors: dict[str, float] = field(default_factory=dict)
    margins: list[Margin] = field(default_factory=list)
    margin_errors: list[float] = field(default_factory=list)
    note: str | None = None

    @property
    def objective(self) -> float | None:
        return next(iter(self.objectives.values()), None)

    def to_dict(self) -> dict[str, Any]:
        """What `swarmdist predict --json` prints."""
        return {
            "x": self.x,
            "supported": self.supported,
            "note": self.note,
            "objective": self.objective,
            "objectives": self.objectives,
            "objective_errors": self.objective_errors,
            **{key: {name: _brief(own) for name, own in getattr(self, key).items()} for key in ("outputs", "errors")},
            "margins": [
                margin_fields(own) | {"error": error}
                for own, error in zip(self.margins, self.margin_errors, strict=True)
            ],
        }

    def _output(self, name: str) -> str:
        value, error = _elements(self.outputs[name]), _elements(self.errors[name])
        if isinstance(value, float):
            return f"{name} = {with_error(value, error)}"
        return f"{name} = {number(value)}, +/- {np.abs(error).max():.2g} at most"

    def _paragraphs(self) -> list[tuple[str, str]]:
        objectives = (
            f"{shorten(text, 50)} = {with_error(own, self.objective_errors[text])}"
            for text, own in self.objectives.items()
        )
        limits = (
            f"{shorten(own.constraint)}  ({describe_margin(own)}{f', +/- {error:.2g}' * bool(error)})"
            for own, error in zip(self.margins, self.margin_errors, strict=True)
        )
        rows = [
            ("Predicted", "by models of the run's results. Nothing was simulated." if self.supported else ""),
            ("Unsupported", self.note or ""),
            ("Design", describe_design(self.x)),
            ("Objective", "\n".join(objectives)),
            ("Limits", "\n".join(limits)),
            ("Outputs", "\n".join(self._output(name) for name in self.outputs if name not in self.objectives)),
        ]
        return [row for row in rows if row[1]]

    def __repr__(self) -> str:
        return as_text(self._paragraphs())

    def _repr_html_(self) -> str:
        return as_html(self._paragraphs())
