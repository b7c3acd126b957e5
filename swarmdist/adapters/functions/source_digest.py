"""The two digests by which every format of the journal names a callable. Stored runs rest on their very values."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.functions.bindings import Bindings, text_of


def function_digests(function: Callable[..., Any]) -> tuple[str, str]:
    """Of a function's own source, and of the bare numbers that it refers to. `Fingerprint` covers the rest."""
    source, values = _contents(function)
    return digest(source), digest(repr([float(value) for value in values if isinstance(value, int | float)]))


def _contents(function: Callable[..., Any]) -> tuple[str, list[Any]]:
    if isinstance(stated := getattr(function, "fingerprint", None), str):
        return stated, []
    if isinstance(function, functools.partial):
        source, values = _contents(function.func)
        return source, [*values, *function.args, *function.keywords.values()]
    plain = inspect.unwrap(function.__func__ if inspect.ismethod(function) else function)
    if not inspect.isfunction(plain):
        call = type(plain).__call__
        return _contents(call) if inspect.isfunction(call) else (getattr(plain, "__name__", ""), [])
    bindings, scope = Bindings(plain), plain.__globals__
    written = {use.name for use in bindings.uses if use.operation.startswith("STORE_") and not use.is_inner}
    outside = {name: scope[name] for name in plain.__code__.co_names if name in scope} | bindings.cells
    return text_of(plain), [*(own for name, own in outside.items() if name not in written), *bindings.defaults.values()]
