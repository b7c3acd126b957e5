"""The side of a design that needs no simulation. A search makes thousands of these checks for each proposal."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from swarmdist.errors import EvaluationError, InputError, shorten
from swarmdist.problem.assessment import Assessment
from swarmdist.problem.axes import Array, bare
from swarmdist.problem.constraints import CallableConstraint
from swarmdist.problem.corners import CheapCorners, Corners
from swarmdist.problem.expression import Scope
from swarmdist.problem.grey_box import key_names
from swarmdist.problem.judging import Judging
from swarmdist.problem.rows import violation_of
from swarmdist.problem.syntax import names_in
from swarmdist.problem.variables import Design


class CheapChecks:
    """Computes the cheap constraints and objectives. The rows of the comparisons come first, then the callables'."""

    def __init__(self, judging: Judging, corners: Corners, has_objective: bool) -> None:
        self._definitions = judging.definitions
        self._comparisons = judging.cheap
        self._callables = judging.callables
        self._has_equalities = any(link.equality for link in judging.all_links)
        self.objectives = [
            objective
            for objective in judging.objectives
            if has_objective and not self._definitions.outputs(objective.expression.names)
        ]
        self.gives_objective = bool(self.objectives) and len(judging.objectives) == 1  # so it can rule designs out

        constraint_names = {name for link in self._comparisons for name in link.names}
        objective_names = {name for objective in self.objectives for name in objective.expression.names}
        self._plan = self._definitions.plan(constraint_names | objective_names)
        # A callable may use any variable.
        constrained = self._definitions.variables if self._callables else self._definitions.reach(constraint_names)
        self._corners = CheapCorners(corners, constrained, self._nominal_rows)

    def scope(self, x: Design) -> Scope:
        """The value of every name that the cheap comparisons and objectives use."""
        return self._definitions.scope(x, self._plan)

    def worst_corners(self, x: Design) -> list[Design]:
        """The corners of a design at which cheap constraints are worst. There are none without tolerances."""
        return self._corners.parts(x) if self._corners.columns else []

    def check(self, x: Design) -> Assessment:
        """The cheap constraints, at their worst corners, and the objective if it is cheap too."""
        nominal = self._check_nominal(x)
        if not self._corners.columns:
            return nominal
        rows = nominal.rows
        for corner in self._corners.parts(x):
            corner_rows = self._nominal_rows(corner)
            if len(corner_rows) == len(rows):
                rows = list(map(max, rows, corner_rows))
        return Assessment(nominal.objective, rows, max(nominal.violation, violation_of(rows)))

    @cached_property
    def batch_variables(self) -> dict[str, bool] | None:
        """The variables that `excesses` needs, each with whether it serves as a key. None if it cannot serve."""
        expressions = [*(link.excess for link in self._comparisons), *(each.expression for each in self.objectives)]
        trees = [tree for tree in map(self._definitions.inline, expressions) if tree is not None]
        if self._callables or self._corners.columns or len(trees) < len(expressions):
            return None
        names = {name for tree in trees for name in names_in(tree)} & self._definitions.variables.keys()
        keys = key_names(trees)
        return {name: name in keys for name in sorted(names)}

    def excesses(self, variables: Scope, count: int) -> Array | None:
        """A line for each of a batch of designs: the objective or else 0, and then the rows without their tolerances.

        None if an expression cannot be computed so.
        """
        try:
            scope = {**self._definitions.constants, **variables}
            for name, definition in self._plan:
                scope[name] = definition(scope)
            objective = np.zeros((count, 1))
            if self.gives_objective:
                objective += self.objectives[0].sign * np.reshape(bare(self.objectives[0].expression(scope)), (-1, 1))
            return np.hstack([objective, *(link.oversteps(scope, count) for link in self._comparisons)])
        except (EvaluationError, ValueError, TypeError):
            return None

    def _nominal_rows(self, x: Design) -> list[float]:
        rows: list[float] = self._check_nominal(x).rows
        return rows

    def _check_nominal(self, x: Design) -> Assessment:
        """The check at the very values of `x`, without their tolerances."""
        rows: list[float] = []
        values: list[float] = []
        if self._comparisons or self.objectives:
            try:
                scope = self._definitions.scope(x, self._plan)
                for comparison in self._comparisons:
                    rows.extend(comparison.rows(scope))
                for objective in self.objectives:
                    values.append(objective.signed_value(scope))
            except EvaluationError as error:
                raise InputError(f"{error} The design was {shorten(str(x), 200)}.") from None
        for constraint in self._callables:
            rows += constraint.rows(x)
        violation = sum([row for row in rows if not row <= 0], 0.0)  # which takes in any NaN
        if math.isnan(violation):
            rows = [math.inf if math.isnan(row) else row for row in rows]
            violation = math.inf
        if not all(map(math.isfinite, values)):
            return Assessment(None, rows, math.inf)
        return Assessment(values[0] if self.gives_objective else None, rows, violation)

    def callable_rows(self, cheap: Assessment) -> Iterator[tuple[CallableConstraint, list[float]]]:
        """Each callable with its rows. They are taken from an assessment, so that every call stays a counted check."""
        start = len(cheap.rows) - sum(constraint.row_count for constraint in self._callables)
        for constraint in self._callables:
            yield constraint, cheap.rows[max(start, 0) : start + constraint.row_count]
            start += constraint.row_count

    def labelled_callable_rows(self, cheap: Assessment) -> Iterator[tuple[str, float, float]]:
        """Each row of the callables: the label of its margin, its side of an equality (1 or -1), and its value."""
        for constraint, rows in self.callable_rows(cheap):
            for index, row in enumerate(rows):
                value, is_lower_side = divmod(index, constraint.rows_per_value)
                yield constraint.label_of(value, len(rows)), -1.0 if is_lower_side else 1.0, row

    def equality_rows(self, x: Design, cheap: Assessment) -> list[int]:
        """Where each cheap equality begins among the rows. Its other side is the next row."""
        if not self._has_equalities:
            return []
        scope = self.scope(x)
        counts = [(link.equality, len(link.rows(scope))) for link in self._comparisons]
        counts += [(constraint.equality, len(rows)) for constraint, rows in self.callable_rows(cheap)]
        firsts: list[int] = []
        start = 0
        for is_equality, count in counts:
            if is_equality:
                firsts += range(start, start + count, 2)
            start += count
        return firsts
