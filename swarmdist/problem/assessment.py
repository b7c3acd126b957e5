"""Assessing a whole design by its outputs: the objectives and the simulated constraints."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import EvaluationError, shorten, suggest
from swarmdist.problem.axes import Array, bare, shape
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.grey_box import GreyBox, Terms
from swarmdist.problem.judging import Judging
from swarmdist.problem.pieces import smooth_pieces
from swarmdist.problem.residuals import StretchGuard
from swarmdist.problem.rows import Rows, are_finite, as_rows, joined, violation_of
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design


class Assessment(NamedTuple):
    """The cheap or the simulated side of a design. The objective is negated when maximising, so less is better."""

    objective: float | None
    rows: Any  # a list, or an array if there is a field; at most 0 where met; infinite where undefined
    violation: float
    pieces: Any = ()  # of an objective that is a maximum
    objectives: Sequence[float] = ()  # where there are several; `objective` is the first
    spans: Sequence[int] = ()  # how many rows each simulated link gave


def require_output(name: str, outputs: Mapping[str, Any], x: Design) -> None:
    """Raise `EvaluationError` if an output is missing, or is a text."""
    if name not in outputs:
        raise EvaluationError(f"the simulator gave no output '{name}'. {suggest(name, [*outputs, *x])}")
    if isinstance(outputs[name], str):
        raise EvaluationError(f"output '{name}' is not a number or numbers: {shorten(repr(outputs[name]), 60)}")


class Assessor:
    """Assesses designs whose outputs are all there. With cases, those are the flat outputs of every case."""

    def __init__(self, judging: Judging, has_objective: bool, is_objective_optional: bool) -> None:
        """If the objective is optional, a result without a number `value` is assessed by its constraints alone."""
        self.judging = judging
        self.has_objective = has_objective
        self._definitions = judging.definitions
        self._objectives = judging.objectives
        self._links = judging.simulated
        self._sign = judging.objectives[0].sign

        objectives = [objective.expression for objective in judging.objectives]
        comparisons = [*judging.cheap, *judging.simulated]
        names = {name for objective in objectives for name in objective.names}
        names |= {name for link in comparisons for name in link.names}
        self._plan = self._definitions.plan(names)
        self.outputs = sorted(self._definitions.outputs(names))
        self._other_names = self._definitions.reach(names) - set(self.outputs)  # of variables and definitions
        self._stretch_guard = StretchGuard(self._definitions, [*objectives, *(link.excess for link in comparisons)])

        objective = objectives[0]
        self.optional: set[str] = set()  # the outputs that a result may lack
        if is_objective_optional:
            constrained = self._definitions.outputs(name for link in self._links for name in link.names)
            self.optional = self._definitions.outputs(objective.names) - constrained
        is_one_output = self.outputs == [objective.text] and len(self._objectives) == 1 and not self._links
        self._sole_output: str | None = objective.text if is_one_output else None  # a problem that is nothing more

    def scope(self, x: Design, outputs: Mapping[str, Any]) -> Scope:
        """The value of every name that the objective and the constraints use."""
        values = dict(x)
        for name in self.outputs:
            if name in self.optional and type(outputs.get(name)) is not float:
                continue
            require_output(name, outputs, x)
            values[name] = outputs[name]
        return self._definitions.scope(values, self._plan)

    def assess(self, x: Design, outputs: Mapping[str, Any]) -> Assessment:
        """The objective and the simulated constraints. Raises `EvaluationError` if the outputs do not serve."""
        if self._sole_output is not None:
            value = outputs.get(self._sole_output)
            if type(value) is float:
                return Assessment(self._sign * value, [], 0.0)
        scope = self.scope(x, outputs)
        if any(shape(scope.get(name)) for name in self.outputs):
            self._stretch_guard.check(scope)
        values = self._objective_values(scope, outputs)
        rows_by_link = self._rows_by_link(scope)
        rows = joined(rows_by_link)
        violation = violation_of(rows)
        if not values:
            return Assessment(None, rows, violation)
        spans = list(map(len, rows_by_link))
        if len(values) > 1:
            return Assessment(values[0], rows, violation, objectives=values, spans=spans)
        pieces = self.signed_pieces(self._objectives[0].expression, self._sign, scope)
        return Assessment(values[0], rows, violation, as_rows(pieces) if len(pieces) > 1 else (), spans=spans)

    def _objective_values(self, scope: Scope, outputs: Mapping[str, Any]) -> list[float]:
        """The signed value of each objective, or none if this result has no objective."""
        if not self.has_objective or (self.optional and type(outputs.get("value")) is not float):
            return []
        values = [objective.signed_value(scope) for objective in self._objectives]
        for value, objective in zip(values, self._objectives, strict=True):
            if not math.isfinite(value):
                raise self.undefined("objective", objective.expression.text, objective.expression, scope)
        return values

    def _rows_by_link(self, scope: Scope) -> list[Rows]:
        rows_by_link = [link.rows(scope) for link in self._links]
        for link, rows in zip(self._links, rows_by_link, strict=True):
            if not are_finite(rows):
                raise self.undefined("constraint", link.label, link.excess, scope)
        return rows_by_link

    def signed_pieces(self, objective: Expression, sign: float, scope: Scope) -> Array:
        """Smooth pieces whose largest is an objective times its sign."""
        return sign * smooth_pieces(objective, scope, self._definitions.expressions, upper=sign > 0)

    def undefined(self, kind: str, label: str, expression: Expression, scope: Scope) -> EvaluationError:
        """The error for an objective or a constraint that is not finite, with the cause if one can be found."""
        subject = f'the {kind} "{shorten(label)}"'
        definitions = [definition for _, definition in self._definitions.plan(expression.names)]
        for suspect in (*definitions, expression):
            if cause := suspect.mismatch(scope):
                return EvaluationError(f"{subject} is undefined: {cause}")
        return EvaluationError(f"{subject} is not finite")

    @cached_property
    def grey_box(self) -> GreyBox:
        return GreyBox(self._definitions, self._objectives, self._links)

    def terms(self, x: Design, outputs: Outputs, assessment: Assessment) -> Terms | None:
        """What a grey-box model needs of outputs that have been assessed, if there is any use for one."""
        if not self.grey_box.trees:
            return None
        return self.grey_box.terms(self.scope(x, outputs), [len(assessment.pieces), *assessment.spans])

    def shadowed_outputs(self, x: Design, outputs: Outputs) -> list[Diagnostic]:
        """A warning for each output that has the name of a variable or a definition, but not its value."""
        if self._other_names.isdisjoint(outputs):
            return []
        scope = self.scope(x, outputs)
        warnings = []
        for name in sorted(self._other_names.intersection(outputs)):
            if _differ(bare(scope[name]), outputs[name]):
                meaning = "variable" if name in x else "definition"
                text = (
                    f"output '{name}' is ignored in expressions, where that name means the {meaning}, whose value "
                    "differs. Rename one of them."
                )
                warnings.append(Diagnostic(Topic.SHADOWED_OUTPUT, text, name))
        return warnings


def _differ(known: Any, output: Any) -> bool:
    """Whether two values are as many numbers, and further apart than printing them would explain."""
    if np.asarray(known).dtype.kind in "OU" or isinstance(output, str) or np.size(known) != np.size(output):
        return False
    return not np.allclose(np.ravel(known), np.ravel(output), rtol=1e-2, atol=1e-6)
