"""When one trait of a result is odd beside those of its peers.

The search crowds into whatever flatters it, so the odd results may well be the majority. No test here counts votes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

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
_WILD, _ORDINARY = 1e3, 1e2  # times the largest of the others; and that over their median
_ROUND_OFF = 1e-12  # of a value: others that are smaller stand for 0
_PEERS = 4  # distinct values, before one is compared with them


def whole_length(own: float, peers: Classes, final: bool) -> float | None:
    """The length at which a result that ran to its end stops, if `own` falls short of it.

    Whole results pile up at one length. Those of a mesh that changes, or of iterations that converge, do not.
    """
    longest: float = max(peers)
    rivals = [len(ids) for length, ids in peers.items() if length not in (own, longest)]
    if rivals:
        piled = len(peers[longest]) >= max(_PILE * max(rivals), _PEERS - 1)
    elif own <= _PLAINLY_SHORT * longest:
        piled = final or len(peers[longest]) + len(peers[own]) >= _PEERS
    else:
        piled = len(peers[longest]) >= _PEERS / (1 + final)
    return longest if own < longest and piled else None


def is_odd_word(name: str, own: str | float, peers: Classes) -> bool:
    """Whether a word, or a whole number that stands for one, tells of trouble."""
    name, others = name.lower(), [word for word in peers if word != own]
    if isinstance(own, str):
        if is_success(own) or is_trouble(own):
            return is_trouble(own)
        if any(is_success(str(word)) and not is_trouble(str(word)) for word in others):
            return True
    elif is_true_when_fine(name):
        return own <= 0
    elif is_zero_when_fine(name):
        return own != 0 and 0 in others
    elif not {own, *others} <= {0, 1}:
        return False
    first = peers[others[0]] if len(others) == 1 else ()
    enough = 1 if tells_of_solving(name) and not is_trouble(str(others[:1])) else _UNANIMOUS
    return len(first) >= enough and first[enough - 1] < peers[own][0]


def is_plateau(own: float, values: Array) -> bool:
    """Whether a whole number recurs among measured values, and lies far from them or on the other side of 0."""
    others = np.unique(values[values != own])
    if own % 1 or np.count_nonzero(values == own) < 2 or len(others) < _PEERS - 1:
        return False
    apart = np.abs(others - own).min() > APART * np.ptp(others)
    jumps = own <= 0 and others[0] > np.median(others) / _ORDINARY > 0  # a quantity that fades to 0 comes close to it
    return bool((apart and own > others[-1]) or (jumps and (others % 1).any()))


def is_wild(own: float, values: Array) -> bool:
    """Whether a value lies beyond a gap of orders of magnitude, below which the others keep together.

    `values` are in the order of arrival. Small ones that only come later are a search closing in on a limit at 0.
    """
    sizes = np.unique(np.abs(values[(values != 0) & (np.abs(values) <= abs(own))]))
    gaps = np.flatnonzero(sizes[1:] / _WILD > sizes[:-1])
    others = sizes[: gaps[-1] + 1 if gaps.size else 0]
    if len(others) < _PEERS or others[-1] < max(_ROUND_OFF * abs(own), np.abs(values[:_PEERS]).min()):
        return False
    together = others[-1] < _ORDINARY * np.median(others) < _ORDINARY**2 * others[0]
    opposite = not (np.isin(np.abs(values), others) & (values * np.sign(own) > 0)).any()
    return bool(together and (opposite or len(others) > len(sizes) / 2))
