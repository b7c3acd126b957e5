"""Saying why the arrays of one operation do not go together."""

import itertools
from typing import Any

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.arithmetic import function_of
from swarmdist.problem.axes import ShapeError, describe_lengths, describe_shape, elements, fitted, shape
from swarmdist.problem.curves import uncovered
from swarmdist.problem.syntax import Node, spell


def describe_mismatch(node: Node, values: list[Any]) -> str | None:
    """The cause and the fix, if the `values` of a node's parts differ in shape, or lie beyond an interpolated curve."""
    names = [f"'{shorten(spell(part), 40)}'" for part in node.parts]
    function = function_of(node)
    pairs_elements = node.kind in ("chain", "compare", "power") or bool(function.arity)
    if pairs_elements:
        places = range(function.curve_from or 0, len(values))
        are_curves = function.curve_from is not None
        for one, other in itertools.combinations(places, 2):
            if not _fit(values[one], values[other], are_curves):
                return _differing(names[one], values[one], names[other], values[other], are_curves)
    if node.is_call("interp"):
        return _beyond_curve(names[0], elements(values[0]), names[1], elements(values[1]))
    return None


def _fit(one: Any, other: Any, are_curves: bool) -> bool:
    try:
        one, other = fitted([one, other])
    except ShapeError:
        return False
    return not are_curves or shape(one)[-1:] == shape(other)[-1:]


def _differing(name: str, value: Any, other_name: str, other: Any, are_curves: bool) -> str:
    what = "length" if len(shape(value)) < 2 and len(shape(other)) < 2 else "shape"
    fix = "Read both from the same table." if are_curves else "Slice one, or put them on one grid with interp()."
    return (
        f"its arrays differ in {what}: {name} has {describe_shape(shape(value))}, and {other_name} has "
        f"{describe_lengths(shape(other))}. {fix}"
    )


def _beyond_curve(at_name: str, at: Any, x_name: str, x: Any) -> str | None:
    outside = at[uncovered(at, x)]
    if not outside.size:
        return None
    return (
        f"{at_name} has {outside[-1]:.6g}, but {x_name} runs only from {np.min(x):.6g} to "
        f"{np.max(x):.6g}. Check their units, simulate further, or slice the points."
    )
