"""Constraints, and their reduction to rows: numbers that are at most 0 where the constraint is met."""

import itertools
import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from swarmdist.errors import InputError, shorten
from swarmdist.problem.arithmetic import COMPLEX
from swarmdist.problem.axes import Array, Labelled, bare, elements, is_complex, shape
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import columns, with_arrays
from swarmdist.problem.equalities import EQUALITY_TOLERANCE, Scaling, tolerance_for, tolerance_tree
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.pieces import smooth_pieces
from swarmdist.problem.rounding import is_residue, without_rounding
from swarmdist.problem.rows import Rows, as_rows, largest
from swarmdist.problem.syntax import Node, difference, parse
from swarmdist.problem.variables import Design
from swarmdist.validation import Number, Validated

_LEAST_FLOAT = math.ulp(0.0)
_OUT_OF_DOMAIN = re.compile(r"math domain|^expected an? .*(input|number (in range|between))")  # the latter since 3.14


class Constraint(Validated):
    """A constraint with options. Plain text or a callable will do where none is needed.

    Args:
        rule: A comparison such as "4.9 <= vout <= 5.1". In Python also a cheap callable, whose numbers must be at most
            0.
        name: For the summary and the report.
        tolerance: The excess that is allowed, in its own units. Without it none, or for an equality 1e-4 of the size of
            its terms.
        equality: For a callable: its numbers must be 0.
    """

    rule: Any
    name: str | None = None
    tolerance: Annotated[Number, Field(ge=0)] | None = None
    equality: bool = False

    def __init__(self, rule: str | Callable[[Design], Any] | None = None, **options: Any) -> None:
        Validated.__init__(self, rule=rule, **options)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not isinstance(self.rule, str) and not callable(self.rule):
            raise InputError(f'expected a rule such as "x <= 1", not {shorten(repr(self.rule), 40)}.')
        if self.equality and isinstance(self.rule, str):
            raise InputError("'equality' is for callables. In an expression, write '=='.")
        return self


class StoredConstraint(Constraint):
    """A constraint of a stored run, whose equalities keep the default tolerance that the run was made with."""

    scaling: Scaling = "terms"


def _absolute_tolerance(constraint: Constraint, equality: bool) -> float:
    """The tolerance that a constraint states, or else the default before any scaling."""
    if constraint.tolerance is not None:
        return constraint.tolerance
    return EQUALITY_TOLERANCE if equality else 0.0


def _stated_limit(constants: list[Any], text: str) -> Any:
    """The value of the first side that is constant, or NaN. `constants` has None for a side that is not."""
    known = [value for value in constants if value is not None]
    if any(map(is_complex, known)):
        raise InputError(f'cannot compute "{shorten(text)}": {COMPLEX}')
    return known[0] if known else math.nan


def _as_floats(value: Any) -> Array:
    return elements(value).astype(float) if shape(value) else np.asarray(bare(value), dtype=float)


def _limit_size(stated: Any) -> Any:
    """The size of a limit, or of each of its elements. It is 0 if no side is constant."""
    sizes = np.abs(np.nan_to_num(_as_floats(stated)))
    if isinstance(stated, Labelled) or len(shape(stated)) > 1:  # its rows may be other than its elements
        return sizes.min(initial=math.inf)
    return sizes


def _rise(symbol: str, small_constant: Any, large_constant: Any) -> float:
    """The change of the excess when the limit is raised by 1. The limit is the constant side, or else the right one."""
    if large_constant is not None:
        return -1.0
    if small_constant is not None:
        return 1.0
    return 1.0 if symbol.startswith(">") else -1.0


def _may_have_kinks(excess: Expression, definitions: Definitions) -> bool:
    texts = [excess.text, *(expression.text for _, expression in definitions.plan(excess.names))]
    return any(word in text for text in texts for word in ("max", "min", "abs"))


class Comparison:
    """One link of a constraint: `4.9 <= vout <= 5.1` has two. Its `excess` is the smaller side less the larger."""

    def __init__(self, constraint: Constraint, symbol: str, sides: tuple[Node, Node], definitions: Definitions) -> None:
        text = constraint.rule
        if symbol == "!=":
            raise InputError("'!=' leaves nothing to steer by. Write abs(a - b) >= gap, or where(a != b, 0, 1) <= 0.")
        small, large = sides[::-1] if symbol.startswith(">") else sides
        self.label: str = constraint.name or text
        self.equality = symbol == "=="
        self.sides = Expression(text, small), Expression(text, large)
        self.excess = Expression(text, difference(small, large))
        for expression in (*self.sides, self.excess):
            definitions.check(expression)
        self.names = self.excess.names
        self.simulated = bool(definitions.outputs(self.names))
        self._is_strict = symbol in ("<", ">")
        self._is_split = not self.equality and _may_have_kinks(self.excess, definitions)
        self._defined = definitions.expressions

        constants = [definitions.constant(side) for side in self.sides]
        stated_limit = _stated_limit(constants, text)
        self.limit = _limit_size(stated_limit)
        self.rise = _rise(symbol, *constants)

        self.states_tolerance = constraint.tolerance is not None
        self.tolerance: Any = _absolute_tolerance(constraint, self.equality)
        self.allowance: Expression | None = None  # it takes the place of `tolerance` where that depends on the design
        self.scaling: Scaling = "nothing"  # the simplest rule that gives its tolerance
        if self.equality and not self.states_tolerance:
            self._scale_tolerance(getattr(constraint, "scaling", "terms"), definitions)

        excess_at_zero = as_rows(np.ravel(self.rise * _as_floats(stated_limit)))
        # The rows where the side that varies is 0.
        self.pole = np.ravel(_rows_of(excess_at_zero, self.tolerance, self.equality))

    def _scale_tolerance(self, scaling: Scaling, definitions: Definitions) -> None:
        if scaling == "nothing":
            return
        by_small_constants = tolerance_for(self.limit, is_exact=True)
        self.tolerance = by_small_constants
        if np.any(np.asarray(self.tolerance) != EQUALITY_TOLERANCE):
            self.scaling = "small constants"
        if scaling == "small constants":
            return
        if np.any(self.limit > 0):
            self.tolerance = tolerance_for(self.limit, is_exact=not self.simulated)
        elif tree := tolerance_tree(definitions.inline(self.excess) or self.excess.tree, is_exact=not self.simulated):
            self.allowance = Expression(self.excess.text, tree)
            self.tolerance = 0.0
        if self.tolerance != by_small_constants:
            self.scaling = "terms"

    def overstep(self, scope: Scope) -> Rows:
        """By how much the smaller side exceeds the larger, in each element or smooth piece."""
        if self._is_split:
            return as_rows(smooth_pieces(self.excess, scope, self._defined))
        value = self.excess(scope)
        return [value] if isinstance(value, (float, int)) else as_rows(self.excess.real(value))

    def rows(self, scope: Scope) -> Rows:
        """The overstep beyond the tolerance. Each element of an equality has two rows, one for each side."""
        tolerance = float(bare(self.allowance(scope))) if self.allowance else self.tolerance
        rows = _rows_of(self.overstep(scope), tolerance, self.equality)
        if self._is_strict or largest(rows) > 0:
            rows_per_element = 2 if self.equality else 1
            rows = without_rounding(rows, self.excess, scope, self._defined, rows_per_element)
        if self._is_strict and not self.tolerance:  # equal sides break it
            return as_rows(np.where(np.equal(rows, 0), _LEAST_FLOAT, rows))
        return rows

    def oversteps(self, scope: Scope, count: int) -> Array:
        """For a batch of designs, a line each: the `rows`, but for their tolerance."""
        if self._is_split:
            return np.reshape(smooth_pieces(self.excess, scope, self._defined), (count, -1))
        values = np.reshape(np.asarray(bare(self.excess(scope)), dtype=float), (count, -1))
        return np.stack([values, -values], axis=-1).reshape(count, -1) if self.equality else values

    def magnitude(self, scope: Scope) -> float:
        """The size of the limit, or 0 if a side is 0 and so says nothing of the scale."""
        return min(float(np.abs(elements(side(scope))).max(initial=0.0)) for side in self.sides)


class CallableConstraint:
    """A constraint that is a Python callable."""

    def __init__(self, constraint: Constraint, index: int, is_discrete: bool) -> None:
        """If every variable `is_discrete`, designs can lie exactly on the limit, and rounding is forgiven."""
        self.function = constraint.rule
        name = getattr(self.function, "__name__", "<lambda>")
        default_label = f"constraints[{index}]" if name == "<lambda>" else name
        self.label: str = constraint.name or default_label
        self.equality = constraint.equality
        self.tolerance = _absolute_tolerance(constraint, self.equality)
        self._is_discrete = is_discrete
        self._value_count = 1  # of its last call

    @property
    def rows_per_value(self) -> int:
        return 2 if self.equality else 1

    @property
    def row_count(self) -> int:
        return self._value_count * self.rows_per_value

    def label_of(self, value: int, row_count: int) -> str:
        """The label of one of its values, counted from 0: one of the function's `labels`, or else a number."""
        if labels := getattr(self.function, "labels", None):
            return str(labels[value])
        return f"{self.label} #{value + 1}" if row_count > self.rows_per_value else self.label

    def rows(self, x: Design) -> list[float]:
        excess = self._as_numbers(self._call(x))
        self._value_count = len(excess)
        if self._is_discrete:
            excess = [0.0 if is_residue(value, x) else value for value in excess]
        return list(_rows_of(excess, self.tolerance, self.equality))

    def _call(self, x: Design) -> Any:
        """What the function returns, or NaNs where its arithmetic is undefined."""
        try:
            return self.function(with_arrays(x))
        except Exception as error:
            if isinstance(error, ArithmeticError) or _is_out_of_domain(error):
                return [math.nan] * self._value_count
            raise InputError(
                f"{self.label} raised {type(error).__name__}: {error} at {shorten(str(x), 200)}. A callable "
                "constraint gets the variables only; state a limit on an output as text."
            ) from error

    def _as_numbers(self, returned: Any) -> list[float]:
        if type(returned) is float:
            return [returned + 0.0]  # the sum turns -0 into 0
        try:
            if isinstance(returned, (list, tuple)):
                return list(map(float, returned))
            if not isinstance(returned, (bool, np.bool_, str)):
                return list(np.ravel(returned + 0.0).tolist())
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"{self.label} returned {shorten(repr(returned), 40)}. Return numbers that are at most 0 when it is met."
        )


Link = Comparison | CallableConstraint


def _is_out_of_domain(error: Exception) -> bool:
    """Whether it is `math`'s error for an argument such as that of sqrt(-1)."""
    return isinstance(error, ValueError) and bool(_OUT_OF_DOMAIN.search(str(error)))


def _rows_of(excess: Rows, tolerance: float | list[float], equality: bool) -> Rows:
    """`excess - tolerance`. In an equality, `-excess - tolerance` follows each."""
    if equality:
        return _two_sided(excess, tolerance)
    if not tolerance:
        return excess
    assert not isinstance(tolerance, list)
    if isinstance(excess, list):
        return [value - tolerance for value in excess]
    return excess - tolerance


def _two_sided(excess: Rows, tolerance: float | list[float]) -> Rows:
    if not isinstance(excess, list):
        return np.ravel(np.outer(excess, (1, -1)) - np.resize(tolerance, len(excess))[:, None])
    tolerances = tolerance if isinstance(tolerance, list) else [tolerance]
    rows = []
    for value, allowed in zip(excess, itertools.cycle(tolerances)):
        rows += [value - allowed, -value - allowed]
    return rows


def compile_constraint(constraint: Constraint, index: int, definitions: Definitions) -> list[Link]:
    """The links of the constraint that has this `index` in its problem."""
    if callable(constraint.rule):
        is_discrete = all(variable.levels for variable in columns(definitions.variables).values())
        return [CallableConstraint(constraint, index, is_discrete)]
    return [Comparison(constraint, symbol, sides, definitions) for symbol, sides in links_of(constraint.rule)]


def links_of(rule: str) -> list[tuple[str, tuple[Node, Node]]]:
    """The symbol and the two sides of each comparison in a rule."""
    tree = parse(rule)
    if tree.kind != "compare":
        Expression(rule, tree)  # which first refuses any other mistake in it
        raise InputError(f"\"{shorten(rule)}\" compares nothing. Add '<=', '>=' or '==' and a limit.")
    return list(zip(tree.value, itertools.pairwise(tree.parts), strict=True))
