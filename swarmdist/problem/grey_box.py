"""The simulated expressions of a problem, as exact functions of the variables and of terms that can be modelled.

A term is a part of an expression that needs a simulation. A cut through an expression's tree picks its terms: in
`sum((a - b)^2) + x` they may be the outputs `a` and `b`, the residual `a - b`, the sum, or the whole.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.arithmetic import REDUCTIONS
from swarmdist.problem.axes import DESIGN, Array, Labelled, Shape, elements, is_complex, labelled, reshaped, shape, size
from swarmdist.problem.cases.everywhere import Everywhere
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.indexing import item
from swarmdist.problem.objectives import Objective
from swarmdist.problem.rows import FIELD
from swarmdist.problem.syntax import Node, spell, walk

_MOST_ELEMENTS, _LEAST_ELEMENTS = 1200, 50  # of all outputs together, and of each: exactness against time
_FIELD = "field"  # the call that marks an argument of a max() as a term, if it turns out to be long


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
    """What one simulation gave for every term, as real numbers in a row. Of a field that is its extreme, and other
    long ones are thinned evenly."""

    values: list[Array]
    forms: Forms
    fields: Mapping[
        int, Array
    ] = {}  # the whole of each long array under a max() or a min(), turned so that it is a max


def _restored(numbers: Array, form: Form) -> Labelled:
    """The value of a term for a batch of designs. A thinned one stays flat."""
    array = numbers[:, ::2] + 1j * numbers[:, 1::2] if form.is_complex else numbers
    gaps = np.broadcast_to(np.frombuffer(form.gaps, dtype=bool), array.shape) if form.gaps else None
    value = Labelled(array, (DESIGN,), gaps)
    return reshaped(value, form.shape) if array.shape[1] == math.prod(form.shape) else value


@dataclass(frozen=True, slots=True, eq=False)
class Cut:
    """One expression as a function of some terms."""

    terms: Mapping[int, Form]
    outer: Expression
    constants: dict[str, Any]
    thinned: bool  # it is then only near the expression

    def pieces(self, terms: Mapping[int, Array], variables: Scope) -> Array:
        """For a batch of designs, smooth pieces whose largest is the expression."""
        own = {f"#{term}": _restored(terms[term], form) for term, form in self.terms.items()}
        return self.outer.pieces({**variables, **self.constants, **own}, {})


def _is_call(node: Node, *names: str) -> bool:
    return node.kind == "call" and node.value in names


def _extremes(node: Node) -> list[Node]:
    """What a max() or a min() is taken of, turned so that the largest counts."""
    parts = node.parts if _is_call(node, "max", "min") else ()
    return [Node("call", _FIELD, (part if node.value == "max" else Node("negate", parts=(part,)),)) for part in parts]


def _is_output(node: Node) -> bool:
    return node.kind in ("name", "index") or _is_call(node, "interp", "diff")


def _is_loss(node: Node) -> bool:
    return node.kind == "power" or _is_call(node, "abs")


def _is_residual(node: Node) -> bool:
    return node.kind == "chain" and node.value[0] in "+-" and not any(map(_is_loss, node.parts))


def _numbers(value: Any) -> Node:
    return Node("array", parts=tuple(map(_numbers, value))) if isinstance(value, list) else Node("number", value)


def _rows(link: Comparison, excess: Node) -> Node:
    sides = (excess, Node("negate", parts=(excess,)))[: 1 + link.equality]
    rows = tuple(Node("chain", ("-",), (side, _numbers(link.tolerance))) for side in sides)
    return Node("call", "max", rows) if link.equality else rows[0]


class GreyBox:
    """Expressions 0, -1, ... are the objectives, to be minimised. Those from 1 up are the simulated links, met where
    at most 0."""

    def __init__(self, definitions: Definitions, objectives: Sequence[Objective], links: Sequence[Comparison]) -> None:
        self._definitions, self._links = definitions, links
        self.equalities = [index for index, link in enumerate(links, 1) if link.equality and not link.states_tolerance]
        trees = {}
        for index, objective in enumerate(objectives):
            whole = None if objective.parts else definitions.inline(objective.expression)
            trees[-index] = whole and (whole if objective.sign > 0 else Node("negate", parts=(whole,)))
        for index, link in enumerate(links, 1):
            trees[index] = (
                excess := None if isinstance(link, Everywhere) else definitions.inline(link.excess)
            ) and _rows(link, excess)
        # Where rows only scale and shift the elements of outputs, to model them is to model the outputs.
        self.trees = {
            index: tree
            for index, tree in trees.items()
            if tree and self._is_simulated(tree) and not self._is_elementwise(tree, kinks=index > 0)
        }
        self._uses = {index: list(self._candidates(tree)) for index, tree in self.trees.items()}
        found = dict.fromkeys(node for own in self._uses.values() for node in own)
        self._index = {node: index for index, node in enumerate(found)}
        self._terms = [Expression(spell(own), own) for own in (n.parts[0] if _is_call(n, _FIELD) else n for n in found)]
        self._most = 0  # elements of a term, once the first result has shown their lengths
        self._cuts: dict[tuple[int, Forms], dict[Depth, Cut]] = {}
        cheap = {i: tree for i, tree in trees.items() if tree and objectives[1:] and not self._is_simulated(tree)}
        self.exact = {i: cut for i, tree in cheap.items() if (cut := self._cut(tree, Depth.WHOLE, ()))}  # of several
        nodes = [node for tree in (*self.trees.values(), *cheap.values()) for node in walk(tree)]
        self.variables = sorted({n.value for n in nodes if n.kind == "name"} & definitions.variables.keys())
        keys = (p for n in nodes if n.kind in ("index", "compare") for p in n.parts[n.kind != "compare" :])
        self.keys = {
            node.value for key in keys for node in walk(key) if node.kind == "name"
        }  # mean nothing between levels

    def _is_simulated(self, node: Node) -> bool:
        return bool(self._definitions.outputs(each.value for each in walk(node) if each.kind == "name"))

    def _is_constant(self, node: Node) -> bool:
        return all(each.value in self._definitions.constants for each in walk(node) if each.kind == "name")

    def _is_elementwise(self, node: Node, kinks: bool) -> bool:
        varying = [(place, part) for place, part in enumerate(node.parts) if not self._is_constant(part)]
        if _is_output(node):
            return self._is_simulated(node)
        linear = node.kind == "chain" and len(varying) == 1 and ("+", *node.value)[varying[0][0]] != "/"
        passes = linear or node.kind == "negate" or (kinks and _is_call(node, "max", "min", "abs"))
        return passes and all(self._is_elementwise(part, kinks) for _, part in varying)

    def _candidates(self, tree: Node) -> Iterator[Node]:
        """The terms of every cut."""
        found: list[Node] = []

        def note(node: Node) -> Node | None:
            found.append(node)
            return None if _is_call(node, _FIELD) else node

        for depth in Depth:
            self._rewrite(tree, depth, note, lambda node: node)
        yield from found
        yield from (node for node in walk(tree) if _is_call(node, *REDUCTIONS) and self._is_simulated(node))

    def _rewrite(
        self,
        node: Node,
        depth: Depth,
        term: Callable[[Node], Node | None],
        constant: Callable[[Node], Node],
        under_loss: bool = False,
    ) -> Node | None:
        """`node` with stand-ins for its terms and constants. A reduction stands in for terms that are refused."""
        if self._is_constant(node):
            return constant(node)
        reduces = _is_call(node, *REDUCTIONS)
        stops = (_is_output(node), under_loss and _is_residual(node), reduces, True)
        if (stops[depth] or stops[Depth.OUTPUTS]) and self._is_simulated(node):
            return term(node)
        under_loss = under_loss or reduces or _is_loss(node)
        parts = [self._rewrite(part, depth, term, constant, under_loss) for part in node.parts]
        for place, extreme in enumerate(_extremes(node)):
            if self._is_simulated(extreme) and (field := term(extreme)):
                parts[place] = field if node.value == "max" else Node("negate", parts=(field,))
        if None in parts:
            return term(node) if reduces else None
        return replace(node, parts=tuple(filter(None, parts)))

    def poles(self, spans: Sequence[int]) -> Array:
        """Each row's value where its simulated quantity is 0, or NaN. `spans` counts the rows of each link."""
        return np.concatenate(
            [[], *(np.resize(link.pole, span) for link, span in zip(self._links, spans, strict=False))]
        )

    def poles_at(self, link: int, rows: NDArray[np.intp]) -> Array:
        return np.asarray(np.take(self._links[link - 1].pole, rows, mode="wrap"))

    def stated_poles(self, link: int, rows: NDArray[np.intp]) -> Array:
        """The same, with NaN for a limit of 0, which says nothing of where its quantity is 0."""
        return np.where((poles := self.poles_at(link, rows)) == 0, np.nan, poles)

    def terms(self, scope: Scope, lengths: Sequence[int]) -> Terms:
        """The terms of a result. `lengths` counts the pieces of its objective, and the rows of each link.

        An expression whose pieces are those of one field needs none: its elements are modelled as they are.
        """
        wanted = set()
        for index, uses in self._uses.items():
            extremes = {node for node in uses if _is_call(node, _FIELD)}
            sums = any(_is_call(node, *REDUCTIONS) and not _is_call(node, "max", "min") for node in uses)
            is_field = index >= 0 and lengths[index] > FIELD and not sums
            if not is_field or sum(size(self._term(node, scope)) > FIELD for node in extremes) > 1:
                wanted.update(uses)
        values = [labelled(self._term(node, scope) if node in wanted else np.nan) for node in self._index]
        if not self._most:
            outputs = np.array(
                [size(value) for value, node in zip(values, self._index, strict=True) if _is_output(node)]
            )
            caps = range(_MOST_ELEMENTS, _LEAST_ELEMENTS, -10)
            self._most = next(
                (cap for cap in caps if np.minimum(outputs, cap).sum() <= _MOST_ELEMENTS), _LEAST_ELEMENTS
            )
        rows, forms, fields = [], [], {}
        for term, (node, value) in enumerate(zip(self._index, values, strict=True)):
            if _is_call(node, _FIELD):
                whole = elements(value)
                if is_field := whole.size > FIELD and bool(np.isfinite(whole).all()):
                    fields[term] = whole
                rows.append(whole.max(keepdims=True) if is_field else np.zeros(1))
                forms.append(Form((0,), False, b"", True) if is_field else None)
                continue
            own = self._thin(value)
            numbers = np.ravel(own.array if own.gaps is None else np.where(own.gaps, 0.0, own.array))
            rows.append(numbers.astype(complex if is_complex(own) else float).view(float))
            form = Form(shape(value), is_complex(own), b"" if own.gaps is None else own.gaps.tobytes())
            forms.append(form if np.isfinite(elements(value)).all() else None)
        return Terms(rows, tuple(forms), fields)

    def _term(self, node: Node, scope: Scope) -> Any:
        return self._terms[self._index[node]](scope)

    def _thin(self, value: Labelled) -> Labelled:
        if (count := size(value)) <= self._most:
            return value
        return labelled(item(reshaped(value, (count,)), [np.linspace(0, count - 1, self._most).astype(int)]))

    def cuts(self, expression: int, forms: Forms) -> dict[Depth, Cut]:
        """The distinct cuts of an expression."""
        if (expression, forms) not in self._cuts:
            cuts = {depth: self._cut(self.trees[expression], depth, forms) for depth in Depth}
            distinct: dict[tuple[int, ...], Depth] = {}
            for depth, cut in cuts.items():
                if cut and (tuple(cut.terms) not in distinct or depth == Depth.WHOLE):
                    distinct[tuple(cut.terms)] = depth
            self._cuts = dict(list(self._cuts.items())[-4 * len(self.trees) :])
            self._cuts[expression, forms] = {d: cut for d, cut in cuts.items() if cut and d in distinct.values()}
        return self._cuts[expression, forms]

    def _cut(self, tree: Node, depth: Depth, forms: Forms) -> Cut | None:
        constants: dict[str, Any] = {}

        def term(node: Node) -> Node | None:
            return Node("name", f"#{self._index[node]}") if forms[self._index[node]] else None

        def constant(node: Node) -> Node:
            if not node.parts and node.kind != "name":
                return node
            constants[name := f"${len(constants)}"] = Expression(spell(node), node)(self._definitions.constants)
            return Node("name", name)

        outer = self._rewrite(tree, depth, term, constant)
        if outer is None:
            return None
        terms = {term: form for term in _terms_in(outer) if (form := forms[term])}
        lengths = {term: math.prod(form.shape) for term, form in terms.items()}
        long = {length for length in lengths.values() if length > self._most}
        arrays = {*lengths.values(), *map(size, constants.values())} - {1}
        stretches = any(form.shape[1:] for form in terms.values()) or Labelled in map(type, constants.values())
        if long and stretches and len(arrays) > 1:
            return None  # a shorter array may be stretched over a long one, which thinning would spoil
        for name, value in constants.items():
            constants[name] = self._thin(labelled(value)) if size(value) in long else value
        outer = self._reweighted(outer, lengths) if long else outer
        return Cut(terms, Expression(spell(tree), outer), constants, bool(long))

    def _reweighted(self, node: Node, lengths: Mapping[int, int]) -> Node:
        """With each sum over thinned terms scaled up to their whole length."""
        if _is_call(node, "sum", "norm"):
            shares = [max([1.0, *(lengths[term] / self._most for term in _terms_in(part))]) for part in node.parts]
            factors = shares if node.value == "sum" else map(math.sqrt, shares)
            parts = (Node("chain", ("*",), (p, Node("number", f))) for p, f in zip(node.parts, factors, strict=True))
            return replace(node, parts=tuple(parts))
        return replace(node, parts=tuple(self._reweighted(part, lengths) for part in node.parts))


def _terms_in(outer: Node) -> tuple[int, ...]:
    return tuple(sorted({int(node.value[1:]) for node in walk(outer) if node.kind == "name" and node.value[0] == "#"}))
