"""The tests by which a length, a word or a value is odd beside those of its peers.

The search crowds into whatever flatters it, so the odd results may well be the majority. No test here counts votes.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from swarmdist.failure_signs import (
    APART,
    is_success,
    is_trouble,
    is_true_when_fine,
    is_zero_when_fine,
    tells_of_solving,
)
from swarmdist.problem.axes import Array

Classes = Mapping[Any, Sequence[int]]  # the simulations that had each value of a trait, in the order first seen
_PILE = 2  # times as many results as of any other length, by which the longest is the whole
_PLAINLY_SHORT = 0.75  # of the only other length: one whole peer is then enough
_UNANIMOUS = 8  # first results that agree, after which even an unknown word is odd
_WILD = 1e3  # times the largest of the others
_ORDINARY = 1e2  # the most by which values that keep together differ from their median, as a factor
_ROUND_OFF = 1e-12  # of a value: others that are smaller stand for 0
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


def is_odd_word(name: str, word: str | float, peers: Classes) -> bool:
    """Whether a word of an output, or a whole number that stands for one, tells of trouble."""
    others = [other for other in peers if other != word]
    if isinstance(word, str):
        if is_trouble(word):
            return True
        if is_success(word):
            return False
        if any(is_success(str(other)) and not is_trouble(str(other)) for other in others):
            return True
    elif is_true_when_fine(name):
        return word <= 0
    elif is_zero_when_fine(name):
        return word != 0 and 0 in others
    elif not {word, *others} <= {0, 1}:
        return False
    return len(others) == 1 and _breaks_agreement(name, word, others[0], peers)


def _breaks_agreement(name: str, word: str | float, other: str | float, peers: Classes) -> bool:
    """Whether a word of unknown meaning came only after enough results had all had the `other` one."""
    enough = 1 if tells_of_solving(name) and not is_trouble(repr(other)) else _UNANIMOUS
    agreeing = peers[other]
    return len(agreeing) >= enough and agreeing[enough - 1] < peers[word][0]


def is_plateau(value: float, values: Array) -> bool:
    """Whether a whole number recurs among measured values, and lies far above them or on the other side of 0."""
    others = np.unique(values[values != value])
    if value % 1 or np.count_nonzero(values == value) < 2 or len(others) < _PEERS - 1:
        return False
    if value > others[-1] and np.abs(others - value).min() > APART * np.ptp(others):
        return True
    stay_clear_of_zero = others[0] > np.median(others) / _ORDINARY > 0  # a quantity that fades to 0 comes close to it
    return bool(value <= 0 and stay_clear_of_zero and (others % 1).any())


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
