"""Constraints, and their reduction to rows: numbers that are at most 0 where the constraint is met."""

import copy
import itertools
import math
import re
import sys
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from swarmdist.errors import InputError, shorten
from swarmdist.problem.arithmetic import COMPLEX
from swarmdist.problem.axes import Labelled, bare, elements, is_complex, shape
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import columns, flatten, with_arrays
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.rows import Rows, as_rows, largest
from swarmdist.problem.syntax import Node, parse
from swarmdist.problem.variables import Design
from swarmdist.validation import Number, Validated

EQUALITY_TOLERANCE = 1e-4  # absolute, or of a target that is smaller than 1
_FINEST_TOLERANCE = 1e-9  # of the target
_ROUNDING = 4 * sys.float_info.epsilon  # of the magnitude of a comparison's terms
_OUT_OF_DOMAIN = re.compile(r"math domain|^expected an? .*(input|number (in range|between))")  # the latter since 3.14


class Constraint(Validated):
    """A constraint with options. Plain text or a callable will do where none is needed.

    `rule` is a comparison such as `"4.9 <= vout <= 5.1"`, or a cheap callable that takes the design and returns one
    number or several, met when at most 0 (with `equality`: when 0). `tolerance` is the excess allowed, in the
    constraint's own units: by default none, and for an equality 1e-4, scaled to a constant side if it has one.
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

    def _tolerance(self, equality: bool) -> float:
        return self.tolerance if self.tolerance is not None else EQUALITY_TOLERANCE if equality else 0.0


class Comparison:
    """One link of a constraint: `4.9 <= vout <= 5.1` has two."""

    def __init__(self, constraint: Constraint, symbol: str, sides: tuple[Node, Node], definitions: Definitions) -> None:
        text = constraint.rule
        if symbol == "!=":
            raise InputError("'!=' leaves nothing to steer by. Write abs(a - b) >= gap, or where(a != b, 0, 1) <= 0.")
        small, large = sides[::-1] if symbol[0] == ">" else sides
        self.label: str = constraint.name or text
        self.equality = symbol == "=="
        self.states_tolerance = constraint.tolerance is not None
        self.sides = Expression(text, small), Expression(text, large)
        self.excess = Expression(text, Node("chain", ("-",), (small, large)))
        for expression in (*self.sides, self.excess):
            definitions.check(expression)
        self.names = self.excess.names
        self.simulated = bool(definitions.outputs(self.names))
        self._strict = symbol in ("<", ">")
        constants = [value for side in self.sides if (value := definitions.constant(side)) is not None]
        if any(map(is_complex, constants)):
            raise InputError(f'cannot compute "{shorten(text)}": {COMPLEX}')
        stated = constants[0] if constants else math.nan
        limits = elements(stated).astype(float) if shape(stated) else np.asarray(bare(stated), dtype=float)
        self.limit = np.abs(np.nan_to_num(limits))  # 0 if no side is constant
        if isinstance(stated, Labelled) or len(shape(stated)) > 1:  # its rows may be other than its elements
            self.limit = self.limit.min(initial=math.inf)
        fixed = [definitions.constant(side) is not None for side in self.sides]
        # The limit is the constant side, or else the right one. This is the excess's change when it is raised by 1.
        self.rise = -1.0 if (fixed[1] if any(fixed) else symbol[0] != ">") else 1.0
        self.tolerance: Any = constraint._tolerance(self.equality)  # an array, if the limit is one
        if self.equality and constraint.tolerance is None:
            scaled = np.maximum(EQUALITY_TOLERANCE * np.minimum(self.limit, 1.0), _FINEST_TOLERANCE * self.limit)
            self.tolerance = np.where(self.limit > 0, scaled, EQUALITY_TOLERANCE).tolist()
        self.scaled = bool(np.any(np.asarray(self.tolerance) != constraint._tolerance(self.equality)))
        # The rows where the side that varies is 0.
        self.pole = np.ravel(_allowing(as_rows(np.ravel(self.rise * limits)), self.tolerance, self.equality))
        self._defined = definitions.expressions
        behind = [self.excess, *(expression for _, expression in definitions.plan(self.names))]
        self._kinked = any(word in expression.text for expression in behind for word in ("max", "min", "abs"))

    def unscaled(self) -> "Comparison":
        """With the absolute default tolerance, for a stored run that was made with it."""
        link = copy.copy(self)
        link.tolerance, link.scaled = EQUALITY_TOLERANCE if self.scaled else self.tolerance, False
        return link

    def overstep(self, scope: Scope) -> Rows:
        """By how much the smaller side exceeds the larger."""
        if self._kinked and not self.equality:
            return as_rows(self.excess.pieces(scope, self._defined))
        value = self.excess(scope)
        return [value] if isinstance(value, float | int) else as_rows(self.excess.real(value))

    def rows(self, scope: Scope) -> Rows:
        rows = _allowing(self.overstep(scope), self.tolerance, self.equality)
        if self._strict or largest(rows) > 0:
            rows = self._without_rounding(rows, scope)
        # A strict comparison is broken by equal sides: the least positive float tips it.
        return as_rows(np.where(np.equal(rows, 0), 5e-324, rows)) if self._strict and not self.tolerance else rows

    def _without_rounding(self, rows: Rows, scope: Scope) -> Rows:
        """The rows, with 0 for those that differ from it only by the rounding of their terms."""
        try:
            size = self.excess.magnitude(scope, self._defined)
        except OverflowError:
            return rows
        if isinstance(size, int):  # whole numbers are exact
            return rows
        if isinstance(size, float) and isinstance(rows, list):
            return [0.0 if abs(row) <= _ROUNDING * size < math.inf else row for row in rows]
        if len(rows) % (size := elements(size)).size:
            return rows
        sizes = _ROUNDING * (np.resize(np.repeat(size, 1 + self.equality), len(rows)) if size.size > 1 else size)
        return as_rows(np.where((np.abs(rows) <= sizes) & (sizes < math.inf), 0.0, rows))

    def magnitude(self, scope: Scope) -> float:
        """The size of the limit, or 0 if a side is 0 and so says nothing of the scale."""
        return min(float(np.abs(elements(side(scope))).max(initial=0.0)) for side in self.sides)


class CallableConstraint:
    """A constraint that is a Python callable."""

    def __init__(self, constraint: Constraint, index: int, discrete: bool) -> None:
        self.function, self._discrete = constraint.rule, discrete
        own_name = getattr(self.function, "__name__", "<lambda>")
        self.label: str = constraint.name or (f"constraints[{index}]" if own_name == "<lambda>" else own_name)
        self.equality = constraint.equality
        self.tolerance = constraint._tolerance(self.equality)
        self._width = 1

    @property
    def row_count(self) -> int:
        return self._width * (2 if self.equality else 1)

    def rows(self, x: Design) -> list[float]:
        try:
            given = self.function(with_arrays(x))
        except Exception as error:
            if not isinstance(error, ArithmeticError) and not _out_of_domain(error):
                raise InputError(
                    f"{self.label} raised {type(error).__name__}: {error} at {shorten(str(x), 200)}. A callable "
                    "constraint gets the variables only; state a limit on an output as text."
                ) from error
            given = [math.nan] * self._width
        try:
            if isinstance(given, bool | np.bool_ | str):
                raise TypeError
            excess = list(map(float, given)) if isinstance(given, list | tuple) else np.ravel(given + 0.0).tolist()
        except (TypeError, ValueError):
            raise InputError(
                f"{self.label} returned {shorten(repr(given), 40)}. Return numbers that are at most 0 when it is met."
            ) from None
        self._width = len(excess)
        if self._discrete:
            excess = [0.0 if _is_residue(value, x) else value for value in excess]
        return list(_allowing(excess, self.tolerance, self.equality))


def _is_residue(value: float, x: Design) -> bool:
    """Whether a callable's value is what rounding leaves of terms that cancel: tiny, and of a few bits only."""
    if not 0 < abs(value) < 1e-9 or not (math.frexp(value)[0] * 8).is_integer():
        return False
    return abs(value) <= _ROUNDING * max(1.0, sum(abs(own) for own in flatten(x).values() if not isinstance(own, str)))


def _out_of_domain(error: Exception) -> bool:
    return isinstance(error, ValueError) and bool(_OUT_OF_DOMAIN.search(str(error)))


def _allowing(excess: Rows, tolerance: float | list[float], equality: bool) -> Rows:
    if equality and not isinstance(excess, list):
        return np.ravel(np.outer(excess, (1, -1)) - np.resize(tolerance, len(excess))[:, None])
    if equality:
        each = itertools.cycle(tolerance if isinstance(tolerance, list) else [tolerance])
        return [sign * value - own for value, own in zip(excess, each, strict=False) for sign in (1, -1)]
    assert not isinstance(tolerance, list)
    if not tolerance:
        return excess
    return [value - tolerance for value in excess] if isinstance(excess, list) else excess - tolerance


def compile_constraint(
    constraint: Constraint, index: int, definitions: Definitions
) -> list[Comparison | CallableConstraint]:
    """The links of a constraint."""
    if callable(constraint.rule):
        return [
            CallableConstraint(constraint, index, all(each.levels for each in columns(definitions.variables).values()))
        ]
    return [Comparison(constraint, symbol, sides, definitions) for symbol, sides in links_of(constraint.rule)]


def links_of(rule: str) -> list[tuple[str, tuple[Node, Node]]]:
    """The symbol and the sides of each."""
    tree = parse(rule)
    if tree.kind != "compare":
        Expression(rule, tree)
        raise InputError(f"\"{shorten(rule)}\" compares nothing. Add '<=', '>=' or '==' and a limit.")
    return list(zip(tree.value, itertools.pairwise(tree.parts), strict=True))
