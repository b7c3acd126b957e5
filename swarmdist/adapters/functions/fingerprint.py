"""The fingerprint of all that a callable holds and refers to, beyond its own source.

What it *holds* is its state: the attributes of its object, the arguments of a partial, the cells of a closure, its
defaults. What it merely *refers* to, globals and the code that it calls, is kept apart, since a change there is often
a switch or a counter.
"""

import collections
import copyreg
import enum
import functools
import hashlib
import inspect
import io
import itertools
import logging
import queue
import random
import re
import threading
import types
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.files.user_files import is_installed
from swarmdist.adapters.functions.bindings import Bindings, whole_text_of
from swarmdist.masking import secrets_in_values
from swarmdist.record.view import RunView

Route = tuple[str, ...]  # of names and keys; the first is _HELD or _REFERRED

_HELD, _REFERRED = "held", "referred"
_PLAIN = (bool, int, float, complex, str, bytes, range, slice, PurePath, enum.Enum)
# Machinery, and sources of noise: none of it makes another simulator.
_INERT = (
    *map(type, (threading.Lock(), threading.RLock())),
    *(threading.Event, threading.Condition, threading.Semaphore, threading.Barrier, threading.local),
    *(logging.Logger, logging.LoggerAdapter, queue.Queue, queue.SimpleQueue, itertools.count),
    *(random.Random, np.random.Generator, np.random.RandomState),
)
_HANDLES = ("ray.", "multiprocessing.")  # modules of objects that stand for something in another process
_TALLY = re.compile(r"time|second|elapsed|total|best", re.IGNORECASE)  # names of what a function notes of its calls
_MOST_KEYS, _MOST_NAMES = 200, 30
_LONGEST_SECRET = 10_000  # characters


class _Leaf(NamedTuple):
    digest: str
    size: float | None = None  # of a collection, or the value of a whole number: a log or a count only grows


# What runs have changed themselves, by source and route: the leaf before and after. Such a change, as to a cache or
# a count of calls, makes no other simulator.
_drift: dict[tuple[str, Route], tuple[_Leaf | None, _Leaf | None]] = {}


class Fingerprint:
    """A callable, or any other object, as it is now."""

    def __init__(self, function: Any, source: str) -> None:
        self._function, self._source = function, source
        walk = _Walk(function)
        self._seen, self._opaque = walk.leaves, walk.opaque
        self._leaves = dict(walk.leaves)
        for (known, route), (before, after) in list(_drift.items()):
            now = walk.leaves.get(route)
            if known == source and (now == after or (_grew(before, after) and now and now.size is not None)):
                self._leaves.pop(route, None)
                self._leaves.update({route: before} if before else {})

    def note_drift(self) -> None:
        """Remember what the run that has just ended did to it."""
        now = _Walk(self._function).leaves
        for route in now.keys() | self._seen.keys():
            if now.get(route) != self._seen.get(route):
                _drift[self._source, route] = self._leaves.get(route), now.get(route)

    def describe(self) -> dict[str, Any]:
        held, referred = ({r[1:]: v.digest for r, v in self._leaves.items() if r[0] == k} for k in (_HELD, _REFERRED))
        depth = next(n for n in (2, 1, 0) if len({route[:n] for route in held}) <= _MOST_NAMES)
        groups = collections.defaultdict(list)
        for route, value in sorted(held.items()):
            groups[".".join(route[:depth]) or "all"].append((route, value))
        described: dict[str, Any] = {"state": {name: digest(repr(leaves)) for name, leaves in groups.items()}}
        described |= {"globals": digest(repr(sorted(referred.items())))} if referred else {}
        return described | ({"opaque": sorted(self._opaque)[:_MOST_NAMES]} if self._opaque else {})


def snapshot(function: Callable[..., Any]) -> dict[Route, _Leaf]:
    """All that a callable holds and refers to, the names that it assigns to included."""
    return _Walk(function, everything=True).leaves


def secrets_held(function: Callable[..., Any]) -> set[str]:
    """The passwords and tokens among all that a callable holds and refers to."""
    return _Walk(function).secrets


def overwritten(before: dict[Route, _Leaf], after: dict[Route, _Leaf]) -> str | None:
    """The name of something that has been replaced between two snapshots, and has not merely grown."""
    for route, leaf in after.items():
        former = before.get(route, leaf)
        if former != leaf and (leaf.size is None or leaf.size == former.size) and not _TALLY.search(route[-1]):
            return ".".join(route[1 + (route[0] == _REFERRED) :][:4])
    return None


def _grew(before: _Leaf | None, after: _Leaf | None) -> bool:
    return bool(before and after and before.size is not None and after.size is not None and after.size > before.size)


def _is_users(thing: Any) -> bool:
    if isinstance(thing, types.FunctionType):
        return not is_installed(thing.__code__.co_filename)
    module = inspect.getmodule(thing)
    file = getattr(module, "__file__", None)
    return not is_installed(file) if file else getattr(module, "__name__", "__main__") == "__main__"


class _Walk:
    """Reduces a callable to leaves."""

    def __init__(self, function: Callable[..., Any], everything: bool = False) -> None:
        self._everything = everything
        self.leaves: dict[Route, _Leaf] = {}
        self.opaque: set[str] = set()
        self.secrets: set[str] = set()
        self._visited: dict[tuple[str, int], Any] = {}  # the objects are kept, or their ids would be reused
        try:
            self._callable(function, (_HELD,), top=True)
        except RecursionError:
            self.opaque.add("what is nested too deeply")

    def _callable(self, function: Any, route: Route, top: bool) -> None:
        """The source and the bare numbers of the `top` one are fingerprinted elsewhere."""
        if isinstance(stated := getattr(function, "fingerprint", None), str):
            self.leaves.update({} if top else {route: _Leaf(digest(stated))})
        elif isinstance(function, functools.partial):
            self._callable(function.func, route, top)
            arguments = {f"args[{i}]": value for i, value in enumerate(function.args)} | function.keywords
            for name, value in arguments.items():
                self._visit(0 if top and isinstance(value, int | float) else value, (*route, name))
        elif inspect.ismethod(function):
            self._callable(function.__func__, route, top)
            self._visit(function.__self__, (*route, "self"))
        elif isinstance(function, types.FunctionType):
            self._function(function, route, top and not hasattr(function, "__wrapped__"))
        else:
            self._object(function, (*route, "self"))

    def _function(self, function: types.FunctionType, route: Route, top: bool) -> None:
        bindings, own, qualified = Bindings(function), _is_users(function), function.__code__.co_qualname
        self._put((_REFERRED, "source") if top else route, whole_text_of(function) if own else function.__qualname__)
        assigned, top = (set(), False) if self._everything else (bindings.assigned, top)
        keywords = function.__kwdefaults__ or {}
        positional = [pair for pair in bindings.defaults.items() if pair[0] not in keywords]
        # Stored digests depend on this order: an object that is met twice is described where it is met first.
        for name, value in (*reversed(positional), *keywords.items(), *bindings.cells.items()):
            if not (isinstance(value, int | float) and (top or name in assigned)):
                self._visit(value, (*route, name))
        for name, value in vars(function).items():
            self._visit(value, (_REFERRED, qualified, name))
        for name, value in bindings.globals.items() if own else ():
            if isinstance(value, types.ModuleType) and _is_users(value):
                value = {key: item for key, item in vars(value).items() if key in bindings.names}
            if name not in assigned and name != "__file__":
                self._visit(value, (_REFERRED, qualified, name))

    def _put(self, route: Route, text: str | bytes, size: float | None = None) -> None:
        self.leaves[route] = _Leaf(digest(text), size)

    def _visit(self, value: Any, route: Route) -> None:
        if value is None or isinstance(value, RunView):  # an object that drives its own runs may keep their results
            return
        if isinstance(value, str) and len(value) < _LONGEST_SECRET:
            self.secrets.update(secrets_in_values({route[-1]: value}))
        if isinstance(value, _PLAIN):
            self._put(route, repr(value), value if type(value) is int else None)
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject and not np.ma.is_masked(value):
            content = hashlib.sha256(value.tobytes()).hexdigest()
            self._put(route, f"{value.dtype}{value.shape}{content}")
        elif isinstance(value, _INERT) or (isinstance(value, io.IOBase) and (value.closed or value.writable())):
            self._put(route, "")
        elif (route[0], id(value)) in self._visited and not isinstance(value, tuple | frozenset):
            self._put(route, "seen before")
        else:
            self._visited[route[0], id(value)] = value
            self._compound(value, route)

    def _compound(self, value: Any, route: Route) -> None:
        if isinstance(value, dict | types.MappingProxyType) and len(value) <= _MOST_KEYS:
            for key, item in list(value.items()):
                self._visit(item, (*route, key if isinstance(key, str) else self._whole([key], route)))
        elif isinstance(value, dict | set | frozenset):
            items = list(value.items() if isinstance(value, dict) else value)
            self._put(route, "".join(sorted(self._whole([item], route) for item in items)), len(items))
        elif isinstance(value, list | tuple | collections.deque):
            self._put(route, self._whole(list(value), route), len(value))
        elif isinstance(value, types.ModuleType):
            self._put(route, value.__name__)
        elif isinstance(value, type):
            self._class(value, route)
        elif isinstance(value, types.FunctionType | types.MethodType | functools.partial):
            self._callable(value, route, top=False)
        else:
            self._object(value, route)

    def _whole(self, items: list[Any], route: Route) -> str:
        """One digest for a sequence. Only what its items refer to keeps leaves of its own."""
        if all(type(item) in (float, int, str) for item in items):
            return digest(repr(items))
        outer, self.leaves = self.leaves, {}
        for index, item in enumerate(items):
            self._visit(item, (*route, str(index)))
        inner, self.leaves = self.leaves, outer
        outer.update({place: leaf for place, leaf in inner.items() if place[: len(route)] != route})
        own = sorted(
            (place[len(route) :], leaf.digest) for place, leaf in inner.items() if place[: len(route)] == route
        )
        return digest(repr((len(items), own)))

    def _class(self, kind: type, route: Route) -> None:
        self._put((*route, "class"), kind.__qualname__)
        for base in filter(_is_users, reversed(kind.__mro__)):
            for name, member in vars(base).items():
                member = getattr(member, "fget", None) or getattr(member, "__func__", member)
                member = member.func if isinstance(member, functools.cached_property) else member
                if isinstance(member, types.FunctionType):
                    self._visit(member, (_REFERRED, base.__qualname__, name))
                elif not name.startswith(("__", "_abc_")) and not inspect.isdatadescriptor(member):
                    self._visit(member, (*route, "class", name))

    def _object(self, value: Any, route: Route) -> None:
        """Whatever pickling would save of it."""
        kind = type(value)
        if isinstance(stated := inspect.getattr_static(value, "fingerprint", None), str):
            self._put(route, stated)
            return
        self._class(kind, route)
        try:
            if kind.__module__.startswith(_HANDLES):
                raise TypeError
            reduce = copyreg.dispatch_table.get(kind)
            reduced: Any = reduce(value) if reduce else value.__reduce_ex__(2)
        except Exception:
            if not _is_users(kind) or not hasattr(value, "__dict__"):
                if route[0] == _HELD:
                    self.opaque.add(".".join(route[1:]))
                return
            reduced = None, (), vars(value)
        if isinstance(reduced, str):  # known by its name, as a built-in or a cached function is
            self._put(route, reduced)
            self._visit(getattr(value, "__wrapped__", None), (*route, "wrapped"))
            return
        arguments, state, items = reduced[1], reduced[2] if reduced[2:] else None, reduced[3:5]
        if isinstance(state, dict):
            state = {
                k: v for k, v in state.items() if not isinstance(getattr(kind, str(k), None), functools.cached_property)
            }
        self._visit({} if state is None else state, route)
        if made_of := [part for part in arguments if part is not kind] + [list(part) for part in items if part]:
            self._visit(made_of, (*route, "made of"))
