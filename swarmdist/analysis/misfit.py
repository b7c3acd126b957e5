"""Recognising a fit: an objective that measures how far simulated values lie from given ones."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from swarmdist.problem.arithmetic import absolute, fold, function_of
from swarmdist.problem.arithmetic import power as raised
from swarmdist.problem.axes import Array, elements, size
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import stem_of
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.monotonic import UNSURE, monotonic
from swarmdist.problem.residuals import comparisons
from swarmdist.problem.syntax import Node, walk

NO_POWER = 0  # the power of residuals that are not simply added up, as under a maximum
_ONE = Node("number", 1)
_TWO = Node("number", 2)


class Term(NamedTuple):
    """One term of a misfit: `weight * abs(residual) ^ power`, over all elements of the residual."""

    residual: Node
    weight: Node
    power: int


def value_of(node: Node, scope: Scope) -> Any:
    return Expression.of(node)(scope)


class Misfit:
    """An objective, taken apart into residuals. It has no `terms` if it is no misfit."""

    def __init__(self, objective: Expression, sign: float, definitions: Definitions, scope: Scope) -> None:
        self._definitions = definitions
        self._scope = scope
        self.terms = _recognised_terms(objective, sign, definitions, scope)

    @property
    def power(self) -> int:
        """The power that all residuals share: 2 for least squares. `NO_POWER` for a maximum, or a mixture."""
        powers = {term.power for term in self.terms}
        return powers.pop() if len(powers) == 1 else NO_POWER

    def is_score(self) -> bool:
        """Whether a residual is a statistic of all the measurements, or each is only the distance of one from 1."""
        scalars = [term.residual for term in self.terms if size(value_of(term.residual, self._scope)) == 1]
        nodes = [node for residual in scalars for node in walk(residual)]
        if any(map(self._reduces_measurements, nodes)):
            return True
        if len(scalars) < len(self.terms):
            return False
        values = [_constant(node, self._definitions) for node in nodes if node.kind in ("name", "number")]
        constants = {str(value) for value in values if value is not None}
        return bool(constants) and constants <= {"1", "1.0"}

    def _reduces_measurements(self, node: Node) -> bool:
        if not function_of(node).reduces:
            return False
        return any(size(_constant(part, self._definitions)) > 1 for part in walk(node) if part.kind == "name")

    def residuals(self, scope: Scope) -> Array:
        """All residuals, weighted so that the objective rises with the sum of their powers. A complex one is two."""
        arrays = []
        for term in self.terms:
            exponent = 1.0 if term.power == NO_POWER else 1 / term.power
            factor = raised(absolute(value_of(term.weight, scope)), exponent)
            weighted = elements(fold("*", [value_of(term.residual, scope), factor]))
            arrays.append(weighted.astype(complex if np.iscomplexobj(weighted) else float).view(float))
        return np.concatenate(arrays)

    def pairs(self) -> Iterator[tuple[Node, Node]]:
        """The simulated array and the measured one, of each residual that compares two."""
        for term in self.terms:
            yield from itertools.islice(comparisons(term.residual, self._definitions), 1)

    def operands(self) -> set[str]:
        """The names that the residuals and their weights are computed from, without those that only pick points."""
        names: set[str] = set()
        for term in self.terms:
            names |= _operands(term.residual) | _operands(term.weight)
        return names


def _called(node: Node) -> str | None:
    return str(node.value) if node.kind == "call" else None


def _constant(node: Node, definitions: Definitions) -> Any:
    """The value of a node, or None if it depends on a variable or an output."""
    return definitions.constant(Expression.of(node))


def _is_power(node: Node, exponent: float, definitions: Definitions) -> bool:
    return node.kind == "power" and _constant(node.parts[1], definitions) == exponent


def _varying(chain: Node, definitions: Definitions) -> list[tuple[str, Node]]:
    """The operands of a chain that are not constant, each with the operator before it. That of the first is "+"."""
    operands = zip(("+", *chain.value), chain.parts, strict=True)
    return [(symbol, operand) for symbol, operand in operands if _constant(operand, definitions) is None]


def _operands(node: Node) -> set[str]:
    if node.kind == "name":
        return {stem_of(node.value)}
    if node.kind == "compare":
        return set()
    if node.kind == "index":
        return _operands(node.parts[0])
    return {name for part in node.parts for name in _operands(part)}


# Monotone wrappers


def _monotone(node: Node, sign: float, definitions: Definitions) -> Node | None:
    """What `sign * node` rises with, beneath any root, logarithm, offset or scale. None if it falls with that."""
    constants = [_constant(part, definitions) for part in node.parts]
    varying = [place for place, value in enumerate(constants) if value is None]
    others_are_numbers = all(isinstance(value, float | int | None) for value in constants)
    if len(varying) == 1 and others_are_numbers:
        is_root = _is_power(node, 0.5, definitions)
        direction = monotonic(node, varying[0], lambda place: int(np.sign(constants[place])), clear_of_zero=is_root)
        if direction != UNSURE:
            return _monotone(node.parts[varying[0]], sign * direction, definitions)
    if sign < 0:
        return None
    if _called(node) == "norm":  # it is the root of a sum of squares
        return Node("power", parts=(node, _TWO))
    return node


# Residuals


def _recognised_terms(objective: Expression, sign: float, definitions: Definitions, scope: Scope) -> list[Term]:
    """The terms of an objective, or none unless it consists of squared or absolute residuals throughout."""
    tree = definitions.inline(objective)
    if tree is None:
        return []
    try:
        core = _monotone(tree, sign, definitions)
        return [] if core is None else _terms(Term(core, _ONE, 1), definitions, scope)
    except LookupError:
        return []


def _terms(whole: Term, definitions: Definitions, scope: Scope) -> list[Term]:
    """Split a subexpression, with the weight and the power gathered above it, into its residuals.

    Raises `LookupError` at a piece that is no residual.
    """
    node, weight, power = whole
    function = _called(node)
    if _is_power(node, 2, definitions):
        base = node.parts[0]
        residuals = base.parts if _called(base) in ("norm", "abs") else (base,)
        return [Term(residual, weight, 2 * power) for residual in residuals]
    if function == "abs":
        return [Term(residual, weight, power) for residual in node.parts]
    if function == "norm":
        return [Term(residual, weight, NO_POWER) for residual in node.parts]
    if function in ("sum", "mean", "max", "trapezoid"):
        return _terms_of_reduction(whole, definitions, scope)
    if node.kind == "chain" and node.value[0] in "+-":
        return _terms_of_sum(whole, definitions, scope)
    if node.kind == "chain" and node.value[0] in "*/":
        return _terms_of_product(whole, definitions, scope)
    raise LookupError("not a residual")


def _terms_of_reduction(whole: Term, definitions: Definitions, scope: Scope) -> list[Term]:
    node, weight, power = whole
    function = _called(node)
    arguments = node.parts[:1] if function == "trapezoid" else node.parts
    count = 1
    if function == "mean":
        count = sum(elements(value_of(argument, scope)).size for argument in arguments)
    if function in ("max", "trapezoid"):
        power = NO_POWER
    weight = Node("chain", ("/",), (weight, Node("number", count)))
    return [term for argument in arguments for term in _terms(Term(argument, weight, power), definitions, scope)]


def _terms_of_sum(whole: Term, definitions: Definitions, scope: Scope) -> list[Term]:
    node, weight, power = whole
    varying = _varying(node, definitions)
    if any(symbol != "+" for symbol, _ in varying):
        raise LookupError("a varying term is subtracted")
    return [term for _, operand in varying for term in _terms(Term(operand, weight, power), definitions, scope)]


def _terms_of_product(whole: Term, definitions: Definitions, scope: Scope) -> list[Term]:
    """The constant factors join the weight. What varies is one factor, or the same one twice, which is a square."""
    node, weight, power = whole
    varying = _varying(node, definitions)
    if any(symbol == "/" for symbol, _ in varying):
        raise LookupError("a divisor varies")
    if not varying:
        raise LookupError("a constant is no residual")
    factor, *others = (operand for _, operand in varying)
    constants = [_ONE if part == factor else part for part in node.parts]
    weight = Node("chain", ("*", *node.value), (weight, *constants))
    if not others:
        return _terms(Term(factor, weight, power), definitions, scope)
    if others == [factor]:
        return [Term(factor, weight, 2 * power)]
    raise LookupError("different factors vary")
