"""`Prediction`: what the models expect of a design. It holds figures only, and prints as a summary."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.evaluator import Margin, describe_margin
from swarmdist.problem.json_values import MOST_VALUES, to_json
from swarmdist.problem.variables import Design
from swarmdist.problem.wording import as_html, as_text, describe_design, number, with_error
from swarmdist.record.arrays import figures_of
from swarmdist.record.view import margin_fields

_MANY_ROWS = 100  # a table with fewer is taken to have a row for each case


def _brief(value: Any) -> Any:
    """An output as JSON, with a few figures in place of a long array."""
    if not isinstance(value, list):
        return figures_of(value) if np.size(value) > MOST_VALUES else to_json(value)
    if value and isinstance(value[0], list):  # its rows may be cases, which may differ in length
        if len(value) < _MANY_ROWS or sum(map(np.size, value)) <= MOST_VALUES:
            return [_brief(row) for row in value]
        return figures_of(value)
    return figures_of(value) if np.size(value) > MOST_VALUES else to_json(np.asarray(value))


def _flattened(value: Any) -> Any:
    """The elements of a list, over all cases, as one array. A number stays as it is."""
    return np.concatenate([np.ravel(row) for row in value]) if isinstance(value, list) else value


def _margin_line(margin: Margin, error: float) -> str:
    room = describe_margin(replace(margin, error=error))
    return f"{shorten(margin.constraint)}  ({room})"


@dataclass(slots=True, repr=False)
class Prediction:
    """The figures expected of the design `x`. Unless they are `supported`, `note` says why not.

    `errors` has one standard error for each of the `outputs`.
    """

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
        """The value of the first objective, if there is one."""
        values = list(self.objectives.values())
        return values[0] if values else None

    def to_dict(self) -> dict[str, Any]:
        """What `swarmdist predict --json` prints."""
        return {
            "x": self.x,
            "supported": self.supported,
            "note": self.note,
            "objective": self.objective,
            "objectives": self.objectives,
            "objective_errors": self.objective_errors,
            "outputs": {name: _brief(value) for name, value in self.outputs.items()},
            "errors": {name: _brief(error) for name, error in self.errors.items()},
            "margins": [
                margin_fields(margin) | {"error": error}
                for margin, error in zip(self.margins, self.margin_errors, strict=True)
            ],
        }

    def _output_line(self, name: str) -> str:
        value = _flattened(self.outputs[name])
        error = _flattened(self.errors[name])
        if isinstance(value, float) and np.isfinite([value, error]).all():  # far from the results, a model overflows
            return f"{name} = {with_error(value, error)}"
        return f"{name} = {number(value)}, +/- {np.abs(error).max():.2g} at most"

    def _paragraphs(self) -> list[tuple[str, str]]:
        objectives = [
            f"{shorten(text, 50)} = {with_error(value, self.objective_errors[text])}"
            for text, value in self.objectives.items()
        ]
        limits = [_margin_line(margin, error) for margin, error in zip(self.margins, self.margin_errors, strict=True)]
        outputs = [self._output_line(name) for name in self.outputs if name not in self.objectives]
        paragraphs = [
            ("Predicted", "by surrogates of the run's results. Nothing was simulated." if self.supported else ""),
            ("Unsupported", self.note or ""),
            ("Design", describe_design(self.x)),
            ("Objective", "\n".join(objectives)),
            ("Limits", "\n".join(limits)),
            ("Outputs", "\n".join(outputs)),
        ]
        return [(label, text) for label, text in paragraphs if text]

    def __repr__(self) -> str:
        return as_text(self._paragraphs())

    def _repr_html_(self) -> str:
        return as_html(self._paragraphs())
