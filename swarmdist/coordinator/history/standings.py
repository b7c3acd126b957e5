"""How the designs of earlier results fare in this problem, as far as their outputs can say."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.cases.everywhere import Everywhere
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.definitions import Plan
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.objectives import Objective
from swarmdist.problem.rows import violation_of
from swarmdist.problem.simulator import Outputs
from swarmdist.record.front import scaled


class Standing(NamedTuple):
    """Less is better, field by field."""

    has_failed: bool  # by a condition or a code that this study declares
    violation: float
    unjudged: int  # the objectives and limits that its outputs say nothing of
    objectives: tuple[float, ...]  # those that they do

    @property
    def passes(self) -> bool:
        return not self.has_failed and not self.violation

    def is_as_good_as(self, other: "Standing") -> bool:
        """With several objectives, it must be so in each."""
        if self[:-1] != other[:-1]:
            return self < other
        return all(ours <= theirs for ours, theirs in zip(self.objectives, other.objectives, strict=False))


_UNKNOWN = Standing(True, math.inf, 0, ())


def standings(priors: Sequence[PriorResult], evaluator: Evaluator) -> list[Standing]:
    """The standing of each result's design. With cases, the results of one design are judged together."""
    designs: dict[tuple[object, ...], list[int]] = {}
    for index, prior in enumerate(priors):
        key = _design_of(prior) if evaluator.cases else (index,)
        designs.setdefault(key, []).append(index)
    criteria: dict[frozenset[str], _Criteria] = {}
    found = [_UNKNOWN] * len(priors)
    for indices in designs.values():
        standing = _standing([priors[index] for index in indices], evaluator, criteria)
        for index in indices:
            found[index] = standing
    return found


def _design_of(prior: PriorResult) -> tuple[int, Key, object]:
    """Designs that a change of variables has made one still differ in how they fared."""
    return prior.source, design_key(prior.x), prior.standing


class _Criteria(NamedTuple):
    """The objectives and limits that some outputs are enough for."""

    objectives: list[Objective]
    limits: list[Comparison]
    unjudged: int
    plan: Plan


def _limits(evaluator: Evaluator) -> Iterator[Comparison]:
    """The simulated limits. One that holds in every case is one for each."""
    for link in evaluator.judging.simulated:
        if isinstance(link, Everywhere):
            yield from link.parts.values()
        else:
            yield link


def _criteria_for(outputs: frozenset[str], evaluator: Evaluator) -> _Criteria:
    definitions = evaluator.judging.definitions
    all_limits = list(_limits(evaluator))
    objectives = [each for each in evaluator.objectives if definitions.outputs(each.expression.names) <= outputs]
    limits = [limit for limit in all_limits if definitions.outputs(limit.names) <= outputs]
    names = {name for objective in objectives for name in objective.expression.names}
    names |= {name for limit in limits for name in limit.names}
    unjudged = len(evaluator.objectives) - len(objectives) + len(all_limits) - len(limits)
    return _Criteria(objectives, limits, unjudged, definitions.plan(names))


def _by_case(results: list[PriorResult], evaluator: Evaluator) -> dict[str, Outputs]:
    """A design's outputs in each of this study's cases that it has. Without cases the key is ""."""
    if not evaluator.cases:
        return {"": dict(results[0].outputs or {})}
    return {each.case: dict(each.outputs) for each in results if each.outputs and each.case in evaluator.cases}


@np.errstate(all="ignore")
def _standing(results: list[PriorResult], evaluator: Evaluator, known: dict[frozenset[str], _Criteria]) -> Standing:
    """Where the outputs fall short, the verdict of the design's own run stands in."""
    if not any(result.outputs for result in results):
        return _UNKNOWN
    by_case = _by_case(results, evaluator)
    judging = evaluator.judging
    evaluator.learn_shapes_of(by_case.values())
    if evaluator.judging is not judging:
        known.clear()
    flat = evaluator.flat(by_case)
    outputs = {name: flat[name] for name in evaluator.outputs if not isinstance(flat.get(name, ""), str)}
    names = frozenset(outputs)
    if names not in known:
        known[names] = _criteria_for(names, evaluator)
    criteria = known[names]
    x = results[0].x
    try:
        scope = evaluator.judging.definitions.scope(x | outputs, criteria.plan)
        objectives = [objective.signed_value(scope) for objective in criteria.objectives]
        violation = sum(violation_of(limit.rows(scope)) for limit in criteria.limits)
    except EvaluationError:
        return _UNKNOWN
    if not all(map(math.isfinite, [violation, *objectives])):
        return _UNKNOWN
    if criteria.unjudged and results[0].standing:
        former_violation, former_objective = results[0].standing
        violation += former_violation
        objectives = objectives or [former_objective]
    has_failed = any(evaluator.failure(x, given, case or None) for case, given in by_case.items())
    return Standing(has_failed, violation, criteria.unjudged, tuple(objectives))


def along_the_front(ranked: Sequence[Standing], most: int) -> list[int]:
    """The places of some designs that none beats. Each is the farthest from those before it, so any few are spread.

    The best comes first in `ranked`. There are none unless it passes, and has several objectives.
    """
    if not ranked or not ranked[0].passes or len(ranked[0].objectives) < 2:
        return []
    import moocore  # slow to import

    first = ranked[0]
    peers = np.flatnonzero(
        [each[:-1] == first[:-1] and len(each.objectives) == len(first.objectives) for each in ranked]
    )
    values = np.array([ranked[place].objectives for place in peers.tolist()])
    is_on_front = moocore.is_nondominated(values)
    points = scaled(values[is_on_front], values[is_on_front])
    distances = np.full(len(points), np.inf)
    picks = []
    for _ in range(min(most, len(points))):
        picks.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[picks[-1]], axis=1))
    return [int(place) for place in peers[is_on_front][picks]]
