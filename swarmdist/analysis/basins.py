"""The basins and the choices of levels that a run has tried, found from its results by nearest-better clustering.

A result is the best of a basin if the search has looked all round it, and every better one is much further away
(Preuss 2010). It needs no model, so the summary can afford it.
"""

import contextlib
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from swarmdist.errors import InputError
from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.codec import Codec
from swarmdist.problem.problem import compiled
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView

MOST_ALTERNATIVES = 5
_APART = 0.05  # of the box: optima that lie closer are one
_ISOLATION = 4.0  # the distance to the nearest better result, over the reach of those that lie round a basin's best
_MOST_LEVELS = 20  # a variable with more is as good as a real
_MOST_RESULTS = 2000  # that are looked at, the best first: completeness against time
_MOST_VALUES = 100_000  # of their variables


class Basins(NamedTuple):
    """What a run has tried besides the basin of its best design."""

    bests: list[Simulation]  # the best feasible result of each other basin or choice of levels, the best first
    other_basins: int  # with the same levels as the best design
    other_levels: int  # choices, feasible or not


class _Placed(NamedTuple):
    result: Simulation
    reals: Array  # in the unit box


def basins(run: RunView) -> Basins:
    """There are none for a front, nor under noise, where one result does not show that a design is good."""
    best = run.best
    if best is None or run.statement.several or run.statement.noisy:
        return Basins([], 0, 0)
    own_levels, *other_levels = _by_levels(run, best)
    others = _bests_of_basins(own_levels)[1:]
    basin_count = len(others)
    others += [group[0].result for group in other_levels if group[0].result.feasible]
    others.sort(key=lambda result: run.statement.sign * (result.objective or 0.0))
    return Basins(others, basin_count, len(other_levels))


def _by_levels(run: RunView, best: Simulation) -> list[list[_Placed]]:
    """The results for each choice of levels, the feasible ones first and in order of merit. The best design leads."""
    codec = compiled(run.statement.as_problem()).codec
    is_level = _level_axes(codec)
    sign = run.statement.sign
    results = [result for result in run.results if result.objective is not None and result.x != best.x]
    results.sort(key=lambda result: (not result.feasible, result.violation or 0.0, sign * (result.objective or 0.0)))
    most = min(_MOST_RESULTS, _MOST_VALUES // len(is_level))
    groups = defaultdict(list)
    for result in [best, *results[:most]]:
        with contextlib.suppress(InputError):  # an edit has put it out of bounds
            _, position = codec.place(result.x)
            groups[position[is_level].tobytes()].append(_Placed(result, position[~is_level]))
    return list(groups.values()) or [[]]


def _level_axes(codec: Codec) -> Mask:
    axes = codec.axes.values()
    return np.array([bool(axis.levels) and (axis.levels <= _MOST_LEVELS or not axis.is_ordered) for axis in axes])


def _bests_of_basins(group: list[_Placed]) -> list[Simulation]:
    """Of some results with the same levels, the first and each that is the best of another basin."""
    places = np.array([placed.reals for placed in group])
    bests = [placed.result for placed in group[:1]]
    for index, (result, place) in enumerate(group):
        if not (index and result.feasible and len(place)):
            continue
        distances = np.linalg.norm(places - place, axis=1)
        to_better = distances[:index].min()
        lie_round_it = np.count_nonzero(distances[index + 1 :] < to_better / _ISOLATION)
        if to_better > _APART and lie_round_it > len(place):
            bests.append(result)
    return bests
