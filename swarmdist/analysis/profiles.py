"""The short arrays of a design, such as its gain at each frequency, each with its limits and its axis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmdist.analysis.review import Review, governing_part
from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import Array, bare
from swarmdist.problem.cases.expansion import in_case
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.syntax import Node, names_in, spell
from swarmdist.record.view import RunView

_LENGTHS = range(3, 1001)  # a longer array is a field, whose order says nothing
_Quantities = Mapping[str, Sequence[Any]]  # by name, the value in each case


@dataclass(slots=True)
class Profile:
    quantity: str
    unit: str
    values: Array
    before: Array | None  # in the baseline
    case: str | None = None  # that governs, or else the first
    bounds: list[Array] = field(default_factory=list)
    axis: str | None = None  # the array that it runs along, if there is one
    along: Array | None = None


def _short_array(value: Any) -> Array | None:
    array = np.asarray(bare(value))
    is_real = array.dtype.kind in "fiu"
    return array.astype(float) if is_real and array.ndim == 1 and len(array) in _LENGTHS else None


def _value_of(tree: Node, scope: Scope | None) -> Any:
    try:
        return Expression(spell(tree), tree)(scope) if scope else None
    except EvaluationError:
        return None


@np.errstate(all="ignore")
def profiles(run: RunView, review: Review) -> list[Profile]:
    """Those that have a limit come first."""
    scope = review.scope(review.result)
    if scope is None or review.result is None:
        return []
    baseline = review.scope(run.start) if run.start and run.start.x != review.result.x else None
    found: dict[str, Profile] = {}
    limited: set[str] = set()
    for comparisons in review.comparisons.values():
        for comparison in comparisons:
            if comparison.simulated:
                part = governing_part([comparison], scope)[1]
                limited |= _add_limited(found, run, review, part, scope, baseline)
    axes = dict(_axes(run, review))
    before = review.quantities(run.start) if run.start and baseline else {}
    for profile in _unlimited(run, review.quantities(review.result), before, but=limited | axes.keys()):
        found.setdefault(profile.quantity, profile)
    for profile in found.values():
        _give_axis(profile, axes)
    return list(found.values())


def _unlimited(run: RunView, quantities: _Quantities, before: _Quantities, but: set[str]) -> Iterator[Profile]:
    """The short arrays among some quantities, in the first case. `before` are those of the baseline."""
    first_case = next(iter(run.statement.cases), None)
    for name, by_case in quantities.items():
        values = _short_array(by_case[0])
        if values is not None and name not in but:
            earlier = _short_array(before[name][0]) if name in before else None
            yield Profile(name, run.statement.units.get(name, ""), values, earlier, first_case)


def _give_axis(profile: Profile, axes: Mapping[str, Array]) -> None:
    """Have a profile run along the axis of its own length, if there is only one."""
    matching = [name for name, along in axes.items() if len(along) == len(profile.values)]
    if len(matching) == 1:
        profile.axis = matching[0]
        profile.along = axes[profile.axis]


def _add_limited(
    found: dict[str, Profile], run: RunView, review: Review, part: Comparison, scope: Scope, baseline: Scope | None
) -> set[str]:
    """Add the arrays that a comparison limits, as in `gain >= 9` or `min(gain) >= 9`. Returns the names in them."""
    varying, bound = part.sides if part.rise < 0 else part.sides[::-1]
    limit = np.asarray(bare(bound(scope)), dtype=float)
    names = set()
    for tree in _operands(varying.tree, "max" if part.rise < 0 else "min"):
        values = _short_array(_value_of(tree, scope))
        if values is None or limit.shape not in ((), values.shape):
            continue
        text = spell(tree)
        case = next((case for case in run.statement.cases if in_case("", case) in text), None)
        suffix = in_case("", case) if case else ""
        before = _short_array(_value_of(tree, baseline))
        profile = Profile(text.replace(suffix, ""), review.unit_of_tree(tree), values, before, case)
        found.setdefault(text, profile).bounds.append(np.broadcast_to(limit, values.shape))
        names |= {name.replace(suffix, "") for name in names_in(tree)}
    return names


def _operands(tree: Node, extreme: str) -> list[Node]:
    """What a maximum or a minimum is taken of, however it is nested. Any other tree stands for itself."""
    if not tree.is_call(extreme):
        return [tree]
    return [operand for part in tree.parts for operand in _operands(part, extreme)]


def _axes(run: RunView, review: Review) -> Iterator[tuple[str, Array]]:
    """The arrays that rise throughout, and are the same in another design."""
    assert review.result is not None
    other = next((result for result in run.results if result.x != review.result.x), None)
    if other is None:
        return
    elsewhere = review.all_values(other)
    first_case = next(iter(run.statement.cases), None)
    for name, value in review.all_values(review.result).items():
        values = _short_array(value)
        if values is not None and (np.diff(values) > 0).all() and np.array_equal(values, bare(elsewhere.get(name))):
            plain_name = name.removesuffix(in_case("", first_case)) if first_case else name
            if plain_name.isidentifier():
                yield plain_name, values
