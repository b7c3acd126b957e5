"""When one trait of a result is odd beside those of its peers.

The search crowds into whatever flatters it, so the odd results may well be the majority. No test here counts votes.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.problem.expression import Array
from swarmdist.reading.gaps import APART
from swarmdist.reading.trouble import is_trouble

Classes = Mapping[Any, Sequence[int]]  # the simulations that had each value of a trait, in the order first seen
_PILE = 2  # times as many results as of any other length, by which the longest is the whole
_PLAINLY_SHORT = 0.75  # of the only other length: one whole peer is then enough
_UNANIMOUS = 8  # first results that agree, after which even an unknown word is odd
_WILD, _ORDINARY = 1e3, 1e2  # times the largest of the others; and that over their median
_ROUND_OFF = 1e-12  # of a value: others that are smaller stand for 0
_PEERS = 4  # distinct values, before one is compared with them

_FINE = re.compile(
    r"^$|\b(?:ok|converged|succe\w+|optimal|normal|done|completed?|finished|solved|valid)\b", re.IGNORECASE
)
_TRUE_IS_FINE = re.compile(r"(?<!un)(?<!non)(?<!not_)converged|success|(?<![a-z])(?:ok|valid|solved|exitflag)$")
_FALSE_IS_FINE = re.compile(r"fail|diverged|converged|error|warn|status|info$|ierr?$|(?:exit|return)_?code")
_TELLS_OF_SOLVING = re.compile(r"status|message|reason|error|warn|resid|(?<![a-z])n?iter")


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
        if _FINE.search(own) or is_trouble(own):
            return is_trouble(own)
        if any(_FINE.search(str(word)) and not is_trouble(str(word)) for word in others):
            return True
    elif _TRUE_IS_FINE.search(name):
        return own <= 0
    elif _FALSE_IS_FINE.search(name):
        return own != 0 and 0 in others
    elif not {own, *others} <= {0, 1}:
        return False
    first = peers[others[0]] if len(others) == 1 else ()
    enough = 1 if _TELLS_OF_SOLVING.search(name) and not is_trouble(str(others[:1])) else _UNANIMOUS
    return len(first) >= enough and first[enough - 1] < peers[own][0]


def tells_of_trouble(name: str) -> bool:
    """Whether an output is by its name one that only a solve in trouble would give."""
    return bool(re.fullmatch(r"(?:\w+\.)*(?:error|warning|failure|exception)s?", name.lower()))


def tells_of_solving(name: str) -> bool:
    """Whether an output is by its name one such as a residual."""
    return bool(_TELLS_OF_SOLVING.search(name.lower()))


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
