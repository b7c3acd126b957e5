"""Reducing all that a callable holds and refers to, to a digest for each plain value in it.

What it *holds* is its state: the attributes of its object, the arguments of a partial, the cells of a closure, its
defaults. What it merely *refers* to, globals and the code that it calls, is kept apart, since a change there is often
a switch or a counter.

Stored runs rest on every route and digest here, and on the order of the walk: an object that is met twice is described
where it is met first.
"""

import collections
import contextlib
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
import threading
import types
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.files.user_files import is_installed
from swarmdist.adapters.functions.bindings import Bindings, whole_text_of
from swarmdist.masking import secrets_in_values
from swarmdist.record.view import RunView

Route = tuple[str, ...]  # the names and keys that lead to a value; the first is HELD or REFERRED

HELD = "held"
REFERRED = "referred"
_PLAIN = (bool, int, float, complex, str, bytes, range, slice, PurePath, enum.Enum)
# Machinery, and sources of noise: none of it makes another simulator.
_INERT = (
    type(threading.Lock()),
    type(threading.RLock()),
    threading.Event,
    threading.Condition,
    threading.Semaphore,
    threading.Barrier,
    threading.local,
    logging.Logger,
    logging.LoggerAdapter,
    queue.Queue,
    queue.SimpleQueue,
    itertools.count,
    random.Random,
    np.random.Generator,
    np.random.RandomState,
)
_HANDLES = ("ray.", "multiprocessing.")  # modules of objects that stand for something in another process
_MOST_KEYS = 200  # a larger dict is one leaf
_LONGEST_SECRET = 10_000  # characters


class Leaf(NamedTuple):
    """A value, or a whole collection, at the end of a route."""

    digest: str
    size: float | None = None  # of a collection, or the value of a whole number: a log or a count only grows


Leaves = dict[Route, Leaf]


class Walk:
    """One pass over a callable, or any other object."""

    def __init__(self, function: Any, everything: bool = False) -> None:
        """With `everything`, the names that a function assigns to and its bare numbers are leaves too."""
        self.leaves: Leaves = {}
        self.opaque: set[str] = set()  # the names of what it holds, and what cannot be looked into
        self.secrets: set[str] = set()  # the passwords and tokens among its texts
        self._everything = everything
        self._visited: dict[tuple[str, int], Any] = {}  # the objects are kept, or their ids would be reused
        try:
            self._visit_callable(function, (HELD,), is_top=True)
        except RecursionError:
            self.opaque.add("what is nested too deeply")

    def _put(self, route: Route, text: str, size: float | None = None) -> None:
        self.leaves[route] = Leaf(digest(text), size)

    def _visit_callable(self, function: Any, route: Route, is_top: bool) -> None:
        """The top callable's source and bare numbers are left to `function_digests`."""
        stated = getattr(function, "fingerprint", None)
        if isinstance(stated, str):
            if not is_top:
                self._put(route, stated)
        elif isinstance(function, functools.partial):
            self._visit_callable(function.func, route, is_top)
            arguments = {f"args[{index}]": value for index, value in enumerate(function.args)} | function.keywords
            for name, value in arguments.items():
                if is_top and isinstance(value, int | float):
                    value = 0  # only that there is such an argument counts here
                self._visit(value, (*route, name))
        elif inspect.ismethod(function):
            self._visit_callable(function.__func__, route, is_top)
            self._visit(function.__self__, (*route, "self"))
        elif isinstance(function, types.FunctionType):
            self._visit_function(function, route, is_top and not hasattr(function, "__wrapped__"))
        else:
            self._visit_object(function, (*route, "self"))

    def _visit_function(self, function: types.FunctionType, route: Route, is_top: bool) -> None:
        bindings = Bindings(function)
        is_users = _is_users(function)
        text = whole_text_of(function) if is_users else function.__qualname__
        self._put((REFERRED, "source") if is_top else route, text)

        assigned = set() if self._everything else bindings.assigned  # what it assigns to is a count, or the like
        skips_numbers = is_top and not self._everything
        held = [
            *reversed(bindings.positional_defaults.items()),
            *bindings.keyword_defaults.items(),
            *bindings.cells.items(),
        ]
        for name, value in held:
            if isinstance(value, int | float) and (skips_numbers or name in assigned):
                continue
            self._visit(value, (*route, name))

        referred = (REFERRED, function.__code__.co_qualname)
        for name, value in vars(function).items():
            self._visit(value, (*referred, name))
        if is_users:
            for name, value in _globals_used(bindings):
                if name not in assigned:
                    self._visit(value, (*referred, name))

    def _visit(self, value: Any, route: Route) -> None:
        if value is None or isinstance(value, RunView):  # an object that drives its own runs may keep their results
            return
        if isinstance(value, str) and len(value) < _LONGEST_SECRET:
            self.secrets.update(secrets_in_values({route[-1]: value}))
        identity = (route[0], id(value))
        if isinstance(value, _PLAIN):
            self._put(route, repr(value), size=value if type(value) is int else None)
        elif _is_plain_array(value):
            content = hashlib.sha256(value.tobytes()).hexdigest()
            self._put(route, f"{value.dtype}{value.shape}{content}")
        elif _is_inert(value):
            self._put(route, "")
        elif identity in self._visited and not isinstance(value, tuple | frozenset):  # Python shares those at will
            self._put(route, "seen before")
        else:
            self._visited[identity] = value
            self._visit_compound(value, route)

    def _visit_compound(self, value: Any, route: Route) -> None:
        if isinstance(value, dict | types.MappingProxyType) and len(value) <= _MOST_KEYS:
            for key, item in list(value.items()):
                name = key if isinstance(key, str) else self._digest_sequence([key], route)
                self._visit(item, (*route, name))
        elif isinstance(value, dict | set | frozenset):
            items = list(value.items() if isinstance(value, dict) else value)
            digests = sorted(self._digest_sequence([item], route) for item in items)
            self._put(route, "".join(digests), size=len(items))
        elif isinstance(value, list | tuple | collections.deque):
            self._put(route, self._digest_sequence(list(value), route), size=len(value))
        elif isinstance(value, types.ModuleType):
            self._put(route, value.__name__)
        elif isinstance(value, type):
            self._visit_class(value, route)
        elif isinstance(value, types.FunctionType | types.MethodType | functools.partial):
            self._visit_callable(value, route, is_top=False)
        else:
            self._visit_object(value, route)

    def _digest_sequence(self, items: list[Any], route: Route) -> str:
        """Return one digest for all the items. What they refer to lies on other routes, and keeps its leaves."""
        if all(type(item) in (float, int, str) for item in items):
            return digest(repr(items))
        outer_leaves = self.leaves
        self.leaves = {}
        for index, item in enumerate(items):
            self._visit(item, (*route, str(index)))
        item_leaves = self.leaves
        self.leaves = outer_leaves

        below = []
        for place, leaf in item_leaves.items():
            if place[: len(route)] == route:
                below.append((place[len(route) :], leaf.digest))
            else:
                self.leaves[place] = leaf
        return digest(repr((len(items), sorted(below))))

    def _visit_class(self, kind: type, route: Route) -> None:
        """A class's methods count as referred to, and its other attributes as held."""
        self._put((*route, "class"), kind.__qualname__)
        for base in filter(_is_users, reversed(kind.__mro__)):
            for name, member in vars(base).items():
                member = _undecorated(member)
                if isinstance(member, types.FunctionType):
                    self._visit(member, (REFERRED, base.__qualname__, name))
                elif not name.startswith(("__", "_abc_")) and not inspect.isdatadescriptor(member):
                    self._visit(member, (*route, "class", name))

    def _visit_object(self, value: Any, route: Route) -> None:
        """An object counts as its class, and whatever pickling would save of it."""
        kind = type(value)
        stated = inspect.getattr_static(value, "fingerprint", None)
        if isinstance(stated, str):
            self._put(route, stated)
            return
        self._visit_class(kind, route)
        reduced = _reduce(value)
        if reduced is None:
            if route[0] == HELD:
                self.opaque.add(".".join(route[1:]))
        elif isinstance(reduced, str):  # it is known by its name, as a built-in or a cached function is
            self._put(route, reduced)
            self._visit(getattr(value, "__wrapped__", None), (*route, "wrapped"))
        else:
            self._visit(_state_in(reduced, kind), route)
            if parts := _parts_in(reduced, kind):
                self._visit(parts, (*route, "made of"))


def _is_users(thing: Any) -> bool:
    """Return whether a function, a class or a module is the user's, and not an installed one."""
    if isinstance(thing, types.FunctionType):
        return not is_installed(thing.__code__.co_filename)
    module = inspect.getmodule(thing)
    if file := getattr(module, "__file__", None):
        return not is_installed(file)
    return getattr(module, "__name__", "__main__") == "__main__"  # a notebook's code has no file


def _is_plain_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject and not np.ma.is_masked(value)


def _is_inert(value: Any) -> bool:
    if isinstance(value, _INERT):
        return True
    return isinstance(value, io.IOBase) and (value.closed or value.writable())  # a log


def _globals_used(bindings: Bindings) -> Iterator[tuple[str, Any]]:
    """Yield a function's globals by name. One of the user's modules stands for those of its members that are named."""
    for name, value in bindings.globals.items():
        if name == "__file__":
            continue
        if isinstance(value, types.ModuleType) and _is_users(value):
            value = {key: member for key, member in vars(value).items() if key in bindings.names}
        yield name, value


def _undecorated(member: Any) -> Any:
    """Return the function behind a property, a class method or a static method, and any other member as it is."""
    member = getattr(member, "fget", None) or getattr(member, "__func__", member)
    return member.func if isinstance(member, functools.cached_property) else member


def _reduce(value: Any) -> str | tuple[Any, ...] | None:
    """Return an object as `__reduce__` gives it, or None if it cannot be looked into.

    The tuple holds a constructor and its arguments, and may go on with a state, a list's items and a dict's items.
    """
    kind = type(value)
    with contextlib.suppress(Exception):
        if not kind.__module__.startswith(_HANDLES):
            reducer = copyreg.dispatch_table.get(kind)
            reduced: str | tuple[Any, ...] = reducer(value) if reducer else value.__reduce_ex__(2)
            return reduced
    if _is_users(kind) and hasattr(value, "__dict__"):
        return None, (), vars(value)
    return None


def _state_in(reduced: tuple[Any, ...], kind: type) -> Any:
    """Return the state of a reduced object, without the values that a `cached_property` has stored."""
    state = reduced[2] if len(reduced) > 2 else None
    if state is None:
        return {}
    if not isinstance(state, dict):
        return state
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(kind, str(name), None), functools.cached_property)
    }


def _parts_in(reduced: tuple[Any, ...], kind: type) -> list[Any]:
    """Return the constructor's arguments of a reduced object, and its items if it is a list or a dict."""
    arguments = [argument for argument in reduced[1] if argument is not kind]
    return arguments + [list(items) for items in reduced[3:5] if items]
