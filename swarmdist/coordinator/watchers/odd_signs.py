"""The tests by which a length, a word or a value is odd beside those of its peers.

The search crowds into whatever flatters it, so the odd results may well be the majority. No test here counts votes.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from swarmdist.failure_signs import (
    APART,
    is_regime,
    is_solver_success,
    is_solver_trouble,
    is_success,
    is_trouble,
    is_true_when_fine,
    is_untroubled_success,
    is_zero_when_fine,
    tells_of_solving,
)
from swarmdist.problem.axes import Array

Classes = Mapping[Any, Sequence[int]]  # the simulations that had each value of a trait, in the order first seen
_PILE = 2  # times as many results as of any other length, by which the longest is the whole
_PLAINLY_SHORT = 0.75  # of the only other length: one whole peer is then enough
_WILD = 1e3  # times the largest of the others
_ORDINARY = 1e2  # the most by which values that keep together differ from their median, as a factor
_ROUND_OFF = 1e-12  # of a value: others that are smaller stand for 0
_ON_TREND = 0.02  # of a value: so much may another mesh change it
_PEERS = 4  # distinct values, before one is compared with them

Length = TypeVar("Length", int, float)


def whole_length(length: Length, peers: Classes, final: bool) -> Length | None:
    """The length at which a result that ran to its end stops, if `length` falls short of it.

    Whole results pile up at one length. Those of a mesh that changes, or of iterations that converge, do not.
    """
    longest: Length = max(peers)
    if length >= longest:
        return None
    at_longest = len(peers[longest])
    rivals = [len(ids) for other, ids in peers.items() if other not in (length, longest)]
    if rivals:
        is_piled = at_longest >= max(_PILE * max(rivals), _PEERS - 1)
    elif length <= _PLAINLY_SHORT * longest:
        is_piled = final or at_longest + len(peers[length]) >= _PEERS
    elif final:
        is_piled = at_longest >= _PEERS / 2
    else:
        is_piled = at_longest >= _PEERS
    return longest if is_piled else None


def tells_of_failed_solve(name: str, word: str | float, peers: Classes) -> bool:
    """Whether a word of an output, or a whole number that stands for one, says that its solve has failed.

    An output that is no status by its name may well name a regime, such as "stalled" beside "attached".
    """
    if not isinstance(word, str):
        return _is_failing_flag(name, word, peers)
    others = [str(other) for other in peers if other != word]
    is_status = tells_of_solving(name)
    if is_solver_trouble(word) or (is_status and is_trouble(word)):
        return True
    if is_untroubled_success(word) or is_regime(word.lower()):
        return False
    if is_status:
        return any(map(is_untroubled_success, others))
    return any(map(is_solver_success, others))


def _is_failing_flag(name: str, flag: float, peers: Classes) -> bool:
    if is_true_when_fine(name):
        return flag <= 0
    return is_zero_when_fine(name) and flag != 0 and 0 in peers


def breaks_agreement(name: str, word: str | float, peers: Classes) -> bool:
    """Whether a status of unknown meaning differs from the only other, which the first result had."""
    if len(peers) != 2 or not tells_of_solving(name):
        return False
    first, second = peers
    if isinstance(word, str):
        is_known = is_success(word) or is_regime(word.lower())
        return word == second and not is_known and not is_trouble(str(first))
    return word == second and {first, second} == {0, 1} and not is_zero_when_fine(name)


def lies_on_trend(place: Array, value: float, places: Array, values: Array) -> bool:
    """Whether the plane through the nearest of some other designs' values foresees the value at a place."""
    offsets = places - place
    nearest = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")[: len(place) + 2]
    centre = offsets[nearest].mean(axis=0)
    level = values[nearest].mean()
    slopes = np.linalg.lstsq(offsets[nearest] - centre, values[nearest] - level, rcond=None)[0]
    foreseen = level - centre @ slopes
    curvature = abs(foreseen - values[nearest[0]]) / 2  # the further the plane is followed, the less it tells
    return bool(abs(value - foreseen) <= curvature + _ON_TREND * max(abs(value), np.median(np.abs(values))))


def is_plateau(value: float, values: Array) -> bool:
    """Whether a whole number recurs among measured values, and lies far above them or on the other side of 0."""
    others = np.unique(values[values != value])
    if value % 1 or np.count_nonzero(values == value) < 2 or len(others) < _PEERS - 1:
        return False
    if value > others[-1] and np.abs(others - value).min() > APART * np.ptp(others):
        return True
    stay_clear_of_zero = others[0] > np.median(others) / _ORDINARY > 0  # a quantity that fades to 0 comes close to it
    return bool(value <= 0 and stay_clear_of_zero and (others % 1).any())


def awaits_peers(value: float, values: Array) -> bool:
    """Whether a value may be a plateau or wild, though the ordinary values are still too few to show it."""
    if value % 1 == 0 and np.count_nonzero(values == value) >= 2:
        others = np.unique(values[values != value])
        return bool(len(others) < _PEERS - 1 and (others % 1).any())
    sizes = np.unique(np.abs(values[values != 0]))
    gaps = np.flatnonzero((sizes[1:] / _WILD > sizes[:-1]) & (sizes[1:] <= abs(value)))
    return bool(gaps.size and gaps[-1] + 1 < _PEERS)


def is_wild(value: float, values: Array) -> bool:
    """Whether a value lies beyond a gap of orders of magnitude, below which the others keep together.

    `values` are in the order of arrival. Small ones that only come later are a search closing in on a limit at 0.
    """
    sizes = np.unique(np.abs(values[(values != 0) & (np.abs(values) <= abs(value))]))
    gaps = np.flatnonzero(sizes[1:] / _WILD > sizes[:-1])
    if not gaps.size:
        return False
    below = sizes[: gaps[-1] + 1]  # the last gap
    least_early = np.abs(values[:_PEERS]).min()
    if len(below) < _PEERS or below[-1] < max(_ROUND_OFF * abs(value), least_early):
        return False
    keep_together = below[-1] < _ORDINARY * np.median(below) < _ORDINARY**2 * below[0]
    share_its_sign = (np.isin(np.abs(values), below) & (values * np.sign(value) > 0)).any()
    are_most = len(below) > len(sizes) / 2
    return bool(keep_together and (are_most or not share_its_sign))
