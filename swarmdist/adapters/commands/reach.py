"""Which columns of a design reach a command: a variable that is in no placeholder never does."""

import contextlib
from collections.abc import Sequence

import numpy as np

from swarmdist.adapters.commands.template import ATTEMPT_NAMES, Placeholder
from swarmdist.errors import EvaluationError
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import column_names
from swarmdist.problem.expression import Expression
from swarmdist.problem.syntax import Node, spell


def columns_reaching(placeholders: Sequence[Placeholder], definitions: Definitions) -> set[str]:
    """The columns behind some placeholders. Of a vector that is only indexed, these are the elements picked."""
    found: set[str] = set()
    for placeholder in placeholders:
        names = definitions.reach(placeholder.expression.names) - ATTEMPT_NAMES.keys()
        trees = [placeholder.expression.tree, *(expression.tree for _, expression in definitions.plan(names))]
        for tree in trees:
            found |= _columns_in(tree, definitions)
    return found


def _columns_in(node: Node, definitions: Definitions) -> set[str]:
    vector = node.parts[0] if node.kind == "index" else node
    if vector.kind != "name" or vector.value not in definitions.variables:
        return {column for part in node.parts for column in _columns_in(part, definitions)}
    columns = column_names(vector.value, definitions.variables[vector.value].length)
    if node.kind != "index":
        return set(columns)
    # The same index, applied to the array [0, 1, 2, ...], gives the places that it picks.
    places = Node("array", parts=tuple(Node("number", place) for place in range(len(columns))))
    with contextlib.suppress(EvaluationError):
        picked = definitions.constant(Expression(spell(node), node.with_parts([places, *node.parts[1:]])))
        if picked is not None:
            return {columns[int(place)] for place in np.ravel(picked)}
    return {*columns, *(column for part in node.parts[1:] for column in _columns_in(part, definitions))}
