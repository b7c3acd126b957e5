"""The fingerprint of all that a callable holds and refers to, beyond its own source. `walk.py` finds those values."""

import collections
from typing import Any, NamedTuple

from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.functions.walk import HELD, REFERRED, Leaf, Route, Walk

_MOST_NAMES = 30  # in a description


class _Drift(NamedTuple):
    """What a run has itself done to one leaf, such as a cache or a count of calls. That makes no other simulator."""

    before: Leaf | None
    after: Leaf | None

    def explains(self, leaf: Leaf | None) -> bool:
        """Return whether a leaf is as the run left it, or is a log or a count that the run made grow."""
        return leaf == self.after or (self._grew() and leaf is not None and leaf.size is not None)

    def _grew(self) -> bool:
        if self.before is None or self.before.size is None:
            return False
        if self.after is None or self.after.size is None:
            return False
        return self.after.size > self.before.size


_drifts: dict[tuple[str, Route], _Drift] = {}  # by the callable's source, and the leaf's route


class Fingerprint:
    """A callable, or any other object, as it is now, less what this process's runs have done to it."""

    def __init__(self, function: Any, source: str) -> None:
        """`source` names the callable among those that have been run, as a digest of its text does."""
        self._function = function
        self._source = source
        walk = Walk(function)
        self._opaque = walk.opaque
        self._found = walk.leaves
        self._leaves = dict(walk.leaves)  # the same, with each drift undone
        for (drifted_source, route), drift in list(_drifts.items()):
            if drifted_source == source and drift.explains(self._found.get(route)):
                self._leaves.pop(route, None)
                if drift.before:
                    self._leaves[route] = drift.before

    def note_drift(self) -> None:
        """Remember what the run that has just ended did to the callable."""
        now = Walk(self._function).leaves
        for route in now.keys() | self._found.keys():
            if now.get(route) != self._found.get(route):
                _drifts[self._source, route] = _Drift(self._leaves.get(route), now.get(route))

    def describe(self) -> dict[str, Any]:
        """Return digests of what it holds, by name; one of what it refers to; and the names of what has none."""
        described: dict[str, Any] = {"state": _by_name(self._digests(HELD))}
        if referred := self._digests(REFERRED):
            described["globals"] = digest(repr(sorted(referred.items())))
        if self._opaque:
            described["opaque"] = sorted(self._opaque)[:_MOST_NAMES]
        return described

    def _digests(self, root: str) -> dict[Route, str]:
        """Return the digests of the leaves below `HELD` or `REFERRED`, by the rest of their routes."""
        return {route[1:]: leaf.digest for route, leaf in self._leaves.items() if route[0] == root}


def _by_name(digests: dict[Route, str]) -> dict[str, str]:
    """Group digests by the start of their routes, such as `self.load`, so that a message can name what has changed."""
    depth = 2
    while len({route[:depth] for route in digests}) > _MOST_NAMES:
        depth -= 1
    groups = collections.defaultdict(list)
    for route, value in sorted(digests.items()):
        name = ".".join(route[:depth]) or "all"
        groups[name].append((route, value))
    return {name: digest(repr(members)) for name, members in groups.items()}
