"""The simulated expressions of a problem, as exact functions of the variables and of terms that can be modelled.

A term is a part of an expression that needs a simulation. A cut through an expression's tree picks its terms: in
`sum((a - b)^2) + x` they may be the outputs `a` and `b`, the residual `a - b`, the sum, or the whole.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.arithmetic import function_of
from swarmdist.problem.axes import (
    Array,
    Labelled,
    Shape,
    elements,
    flattened,
    is_complex,
    labelled,
    reshaped,
    shape,
    size,
)
from swarmdist.problem.cases.everywhere import Everywhere
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.indexing import item
from swarmdist.problem.objectives import Objective
from swarmdist.problem.pieces import smooth_pieces
from swarmdist.problem.residuals import is_loss, is_residual
from swarmdist.problem.rows import FIELD
from swarmdist.problem.syntax import Node, difference, names_in, negated, spell, walk

# Long terms are thinned: exactness against time.
_MOST_ELEMENTS = 1200  # of all outputs together
_LEAST_ELEMENTS = 50  # that each may keep
_CUTS_KEPT = 4  # sets of cuts that are remembered, for each expression
_FIELD_MARK = "field"  # the call that marks an argument of a max() as a term, if it turns out to be long


class Depth(IntEnum):
    """Where a cut runs, the deepest first."""

    OUTPUTS = 0  # with any index, slice, difference or interpolation that is taken of them
    RESIDUALS = 1  # sums and differences under a power, an absolute value or a reduction
    REDUCTIONS = 2
    WHOLE = 3


class Form(NamedTuple):
    """How the numbers of a term make its value."""

    shape: Shape  # before thinning
    is_complex: bool  # each element is then two numbers
    gaps: bytes  # one for each element, or none at all
    is_field: bool = False  # its elements are then those that may govern, however many


Forms = tuple[Form | None, ...]  # None for a term that cannot be modelled


class Terms(NamedTuple):
    """What one simulation gave for every term, as real numbers in a row.

    Of a field that is its extreme, and other long terms are thinned evenly.
    """

    values: list[Array]
    forms: Forms
    # By term, the whole of each long array under a max() or a min(), turned so that it is a max.
    fields: Mapping[int, Array] = {}


@dataclass(frozen=True, slots=True, eq=False)
class Cut:
    """One expression as a function of some terms. In `outer`, term 3 is named `#3`, and the constants `$0`, `$1`..."""

    terms: Mapping[int, Form]
    outer: Expression
    constants: dict[str, Any]
    thinned: bool  # it is then only near the expression

    def pieces(self, terms: Mapping[int, Array], variables: Scope) -> Array:
        """For a batch of designs, smooth pieces whose largest is the expression."""
        values = {f"#{term}": _restored(terms[term], form) for term, form in self.terms.items()}
        return smooth_pieces(self.outer, {**variables, **self.constants, **values}, {})


def _restored(numbers: Array, form: Form) -> Labelled:
    """The value of a term for a batch of designs. A thinned one stays flat."""
    array = numbers[:, ::2] + 1j * numbers[:, 1::2] if form.is_complex else numbers
    gaps = np.broadcast_to(np.frombuffer(form.gaps, dtype=bool), array.shape) if form.gaps else None
    value = Labelled(array, is_batch=True, gaps=gaps)
    is_thinned = array.shape[1] != math.prod(form.shape)
    return value if is_thinned else reshaped(value, form.shape)


def _terms_in(outer: Node) -> list[int]:
    """The numbers of the terms that the outer function of a cut names."""
    return sorted({int(name[1:]) for name in names_in(outer) if name.startswith("#")})


def _is_output(node: Node) -> bool:
    """Whether a node, if it is simulated, is an output or a selection from one."""
    return node.kind in ("name", "index") or function_of(node).resamples


def _is_term(node: Node, depth: Depth, is_under_loss: bool) -> bool:
    """Whether the cut at this depth stops at a node, if that is simulated."""
    if depth == Depth.WHOLE or _is_output(node):
        return True
    if depth == Depth.REDUCTIONS:
        return function_of(node).reduces
    return depth == Depth.RESIDUALS and is_under_loss and is_residual(node)


def _as_maximum(extreme: Node, part: Node) -> Node:
    """A part of a max() as it is, and a part of a min() negated."""
    return part if extreme.value == "max" else negated(part)


def _literal(value: Any) -> Node:
    """The tree of a number, or of a list of them."""
    if isinstance(value, list):
        return Node("array", parts=tuple(map(_literal, value)))
    return Node("number", value)


def _objective_tree(objective: Objective, definitions: Definitions) -> Node | None:
    """The tree that is to be minimised. None if it is enormous, or is modelled case by case."""
    if objective.parts:
        return None
    tree = definitions.inline(objective.expression)
    if tree is None or objective.sign > 0:
        return tree
    return negated(tree)


def _link_tree(link: Comparison, definitions: Definitions) -> Node | None:
    """The tree that is at most 0 where a link is met. None if it is enormous, or is modelled case by case."""
    if isinstance(link, Everywhere):
        return None
    excess = definitions.inline(link.excess)
    if excess is None:
        return None
    tolerance = link.allowance.tree if link.allowance else _literal(link.tolerance)
    above = difference(excess, tolerance)
    if not link.equality:
        return above
    below = difference(negated(excess), tolerance)
    return Node("call", "max", (above, below))


def key_names(trees: Iterable[Node]) -> set[str]:
    """The names that stand in an index's brackets, or in a comparison."""
    names: set[str] = set()
    for tree in trees:
        for node in walk(tree):
            if node.kind == "compare":
                names.update(names_in(node))
            elif node.kind == "index":
                names.update(*map(names_in, node.parts[1:]))
    return names


def _element_cap(output_sizes: list[int]) -> int:
    """The most elements that a term may keep, so that those of all outputs stay within `_MOST_ELEMENTS`."""
    for cap in range(_MOST_ELEMENTS, _LEAST_ELEMENTS, -10):
        if sum(min(count, cap) for count in output_sizes) <= _MOST_ELEMENTS:
            return cap
    return _LEAST_ELEMENTS


class GreyBox:
    """The terms and the cuts of a problem's expressions.

    Expressions 0, -1, ... are the objectives, to be minimised. Those from 1 up are the simulated links, met where at
    most 0.
    """

    def __init__(self, definitions: Definitions, objectives: Sequence[Objective], links: Sequence[Comparison]) -> None:
        self._definitions = definitions
        self._links = links
        self.equalities = [index for index, link in enumerate(links, 1) if link.equality and not link.states_tolerance]
        stated = {-index: _objective_tree(objective, definitions) for index, objective in enumerate(objectives)}
        stated |= {index: _link_tree(link, definitions) for index, link in enumerate(links, 1)}

        # The expressions that are worth cutting, and the cheap ones among several objectives.
        self.trees, cheap = self._simulated_and_cheap(stated, has_several=len(objectives) > 1)

        self._numbers: dict[Node, int] = {}  # of every term
        self._uses = {index: self._number_terms(tree) for index, tree in self.trees.items()}  # by expression
        self._nodes = list(self._numbers)
        self._terms = [Expression.of(node.parts[0] if node.is_call(_FIELD_MARK) else node) for node in self._nodes]
        self._cap = 0  # on the elements of a term, once the first result has shown their lengths
        self._cuts: dict[tuple[int, Forms], dict[Depth, Cut]] = {}

        exact = {index: self._cut(tree, Depth.WHOLE, ()) for index, tree in cheap.items()}
        self.exact = {index: cut for index, cut in exact.items() if cut}  # cuts that need no term
        all_trees = [*self.trees.values(), *cheap.values()]
        self.variables = sorted({name for tree in all_trees for name in names_in(tree)} & definitions.variables.keys())
        self.keys = key_names(all_trees)  # a variable among these means nothing between its levels

    def _simulated_and_cheap(
        self, stated: Mapping[int, Node | None], has_several: bool
    ) -> tuple[dict[int, Node], dict[int, Node]]:
        """Sort expressions. Those that only scale outputs are left out, as are cheap ones unless it `has_several`."""
        simulated = {}
        cheap = {}
        for index, tree in stated.items():
            if tree is None:
                continue
            if not self._is_simulated(tree):
                if has_several:
                    cheap[index] = tree
            elif not self._is_elementwise(tree, through_kinks=index > 0):
                simulated[index] = tree
        return simulated, cheap

    def _number_terms(self, tree: Node) -> set[int]:
        """Give a number to each new term of a tree. Returns those of all its terms."""
        return {self._numbers.setdefault(node, len(self._numbers)) for node in self._candidates(tree)}

    def _is_simulated(self, node: Node) -> bool:
        return bool(self._definitions.outputs(names_in(node)))

    def _is_constant(self, node: Node) -> bool:
        return all(name in self._definitions.constants for name in names_in(node))

    def _is_elementwise(self, node: Node, through_kinks: bool) -> bool:
        """Whether a tree only scales and shifts the elements of outputs. To model it is then to model those."""
        if _is_output(node):
            return self._is_simulated(node)
        varying = [place for place, part in enumerate(node.parts) if not self._is_constant(part)]
        if node.kind == "chain":
            passes = len(varying) == 1 and node.symbols[varying[0]] != "/"
        else:
            passes = node.kind == "negate" or (through_kinks and node.is_call("max", "min", "abs"))
        return passes and all(self._is_elementwise(node.parts[place], through_kinks) for place in varying)

    def _candidates(self, tree: Node) -> list[Node]:
        """The terms of every cut of a tree, and the reductions that may have to stand in for them."""
        found: list[Node] = []

        def note(node: Node) -> Node | None:
            found.append(node)
            return None if node.is_call(_FIELD_MARK) else node

        for depth in Depth:
            self._rewrite(tree, depth, note, lambda constant: constant)
        return found + [node for node in walk(tree) if function_of(node).reduces and self._is_simulated(node)]

    def _rewrite(
        self,
        node: Node,
        depth: Depth,
        for_term: Callable[[Node], Node | None],
        for_constant: Callable[[Node], Node],
        is_under_loss: bool = False,
    ) -> Node | None:
        """`node` with stand-ins for its terms and constants, or None if it needs a term that `for_term` refuses.

        A reduction over a refused term is offered as a term itself.
        """
        if self._is_constant(node):
            return for_constant(node)
        if _is_term(node, depth, is_under_loss) and self._is_simulated(node):
            return for_term(node)
        reduces = function_of(node).reduces
        is_under_loss = is_under_loss or reduces or is_loss(node)
        parts = [self._rewrite(part, depth, for_term, for_constant, is_under_loss) for part in node.parts]
        if node.is_call("max", "min"):
            for place, part in enumerate(node.parts):
                marked = Node("call", _FIELD_MARK, (_as_maximum(node, part),))
                if self._is_simulated(part) and (field := for_term(marked)):
                    parts[place] = _as_maximum(node, field)
        rewritten = [part for part in parts if part is not None]
        if len(rewritten) == len(parts):
            return node.with_parts(rewritten)
        return for_term(node) if reduces else None

    def poles(self, spans: Sequence[int]) -> Array:
        """Each row's value where its simulated quantity is 0, or NaN. `spans` counts the rows of each link."""
        by_link = [np.resize(link.pole, span) for link, span in zip(self._links, spans, strict=False)]
        return np.concatenate(by_link) if by_link else np.empty(0)

    def poles_at(self, link: int, rows: NDArray[np.intp]) -> Array:
        """The poles of some rows of one link."""
        return np.asarray(np.take(self._links[link - 1].pole, rows, mode="wrap"))

    def stated_poles(self, link: int, rows: NDArray[np.intp]) -> Array:
        """The poles of some rows, with NaN for a limit of 0, which says nothing of where its quantity is 0."""
        poles = self.poles_at(link, rows)
        return np.where(poles == 0, np.nan, poles)

    @np.errstate(all="ignore")
    def terms(self, scope: Scope, lengths: Sequence[int]) -> Terms:
        """The terms of a result. `lengths` counts the pieces of its objective, and the rows of each link."""
        wanted: set[int] = set()
        for index, uses in self._uses.items():
            is_long = index >= 0 and lengths[index] > FIELD
            if not (is_long and self._is_one_field(uses, scope)):
                wanted |= uses
        values = [labelled(compute(scope) if term in wanted else np.nan) for term, compute in enumerate(self._terms)]
        if not self._cap:
            pairs = zip(self._nodes, values, strict=True)
            self._cap = _element_cap([size(value) for node, value in pairs if _is_output(node)])
        rows: list[Array] = []
        forms: list[Form | None] = []
        fields = {}
        for term, value in enumerate(values):
            numbers = elements(value)
            is_finite = bool(np.isfinite(numbers).all())
            if not self._nodes[term].is_call(_FIELD_MARK):
                row, form = self._as_row(value)
                rows.append(row)
                forms.append(form if is_finite else None)
            elif is_finite and numbers.size > FIELD:
                fields[term] = numbers
                rows.append(numbers.max(keepdims=True))
                forms.append(Form((0,), is_complex=False, gaps=b"", is_field=True))
            else:
                rows.append(np.zeros(1))
                forms.append(None)
        return Terms(rows, tuple(forms), fields)

    def _is_one_field(self, terms: set[int], scope: Scope) -> bool:
        """Whether an expression's many pieces are those of one field. It needs no terms then: they are its elements."""
        nodes = {term: self._nodes[term] for term in terms}
        if any(function_of(node).reduces and not node.is_call("max", "min") for node in nodes.values()):
            return False
        sizes = [size(self._terms[term](scope)) for term, node in nodes.items() if node.is_call(_FIELD_MARK)]
        return len([count for count in sizes if count > FIELD]) <= 1

    def _as_row(self, value: Labelled) -> tuple[Array, Form]:
        """A term's value, thinned, as real numbers with 0 for each gap; and the form that restores it."""
        thinned = self._thinned(value)
        has_complex = is_complex(thinned)
        if thinned.gaps is None:
            numbers = thinned.array
            gaps = b""
        else:
            numbers = np.where(thinned.gaps, 0.0, thinned.array)
            gaps = thinned.gaps.tobytes()
        row = np.ravel(numbers).astype(complex if has_complex else float).view(float)
        return row, Form(shape(value), has_complex, gaps)

    def _thinned(self, value: Labelled) -> Labelled:
        count = size(value)
        if count <= self._cap:
            return value
        kept = np.linspace(0, count - 1, self._cap).astype(int)
        return labelled(item(flattened(value), [kept]))

    def cuts(self, expression: int, forms: Forms) -> dict[Depth, Cut]:
        """The distinct cuts of an expression, given the forms of all terms."""
        key = expression, forms
        if key not in self._cuts:
            latest = list(self._cuts.items())[-_CUTS_KEPT * len(self.trees) :]
            self._cuts = dict(latest)
            self._cuts[key] = self._distinct_cuts(self.trees[expression], forms)
        return self._cuts[key]

    def _distinct_cuts(self, tree: Node, forms: Forms) -> dict[Depth, Cut]:
        """One cut for each set of terms. It counts as the deepest that has them, unless it is the whole."""
        cuts = {}
        depths: dict[tuple[int, ...], Depth] = {}
        for depth in Depth:
            cut = self._cut(tree, depth, forms)
            if cut and (tuple(cut.terms) not in depths or depth == Depth.WHOLE):
                cuts[depth] = cut
                depths[tuple(cut.terms)] = depth
        return {depth: cut for depth, cut in cuts.items() if depth in depths.values()}

    def _cut(self, tree: Node, depth: Depth, forms: Forms) -> Cut | None:
        """The cut of a tree at one depth, or None if its terms cannot be modelled."""
        constants: dict[str, Any] = {}

        def for_term(node: Node) -> Node | None:
            term = self._numbers[node]
            return Node("name", f"#{term}") if forms[term] else None

        def for_constant(node: Node) -> Node:
            if node.kind in ("number", "text"):
                return node
            name = f"${len(constants)}"
            constants[name] = Expression.of(node)(self._definitions.constants)
            return Node("name", name)

        outer = self._rewrite(tree, depth, for_term, for_constant)
        if outer is None:
            return None
        terms = {term: form for term in _terms_in(outer) if (form := forms[term])}
        lengths = {term: math.prod(form.shape) for term, form in terms.items()}
        long = {length for length in lengths.values() if length > self._cap}
        if long:
            if _may_stretch(terms.values(), constants.values()):  # which thinning would spoil
                return None
            for name, value in constants.items():
                if size(value) in long:
                    constants[name] = self._thinned(labelled(value))
            outer = self._reweighted(outer, lengths)
        return Cut(terms, Expression(spell(tree), outer), constants, thinned=bool(long))

    def _reweighted(self, node: Node, lengths: Mapping[int, int]) -> Node:
        """A tree with each sum or norm over thinned terms scaled up to their whole length."""
        if not node.is_call("sum", "norm"):
            return node.with_parts(self._reweighted(part, lengths) for part in node.parts)
        parts = []
        for part in node.parts:
            ratio = max([1.0, *(lengths[term] / self._cap for term in _terms_in(part))])
            factor = ratio if node.value == "sum" else math.sqrt(ratio)
            parts.append(Node("chain", ("*",), (part, Node("number", factor))))
        return node.with_parts(parts)


def _may_stretch(forms: Collection[Form], constants: Collection[Any]) -> bool:
    """Whether a shorter array may be stretched over a longer one: as a row over a matrix, or by its spare cells."""
    lengths = {math.prod(form.shape) for form in forms} | set(map(size, constants))
    has_matrix = any(len(form.shape) > 1 for form in forms)
    has_labelled = any(isinstance(value, Labelled) for value in constants)
    return len(lengths - {1}) > 1 and (has_matrix or has_labelled)
