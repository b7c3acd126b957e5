"""The two digests by which every format of the journal names a callable. Stored runs rest on their very values."""

import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.functions.bindings import Bindings, text_of


def function_digests(function: Callable[..., Any]) -> tuple[str, str]:
    """Return the digests of a callable's source, and of the bare numbers that it refers to.

    `Fingerprint` covers the rest.
    """
    source, values = _source_and_values(function)
    numbers = [float(value) for value in values if isinstance(value, int | float)]
    return digest(source), digest(repr(numbers))


def _source_and_values(function: Callable[..., Any]) -> tuple[str, list[Any]]:
    stated = getattr(function, "fingerprint", None)
    if isinstance(stated, str):
        return stated, []
    if isinstance(function, functools.partial):
        source, values = _source_and_values(function.func)
        return source, [*values, *function.args, *function.keywords.values()]
    if inspect.ismethod(function):
        function = function.__func__
    function = inspect.unwrap(function)
    if inspect.isfunction(function):
        return text_of(function), _values_read_by(function)
    call = type(function).__call__
    if inspect.isfunction(call):
        return _source_and_values(call)
    return getattr(function, "__name__", ""), []


def _values_read_by(function: FunctionType) -> list[Any]:
    """Return a function's globals and cells, except for those that it assigns to, and then its defaults."""
    bindings = Bindings(function)
    scope = function.__globals__
    assigned = {use.name for use in bindings.uses if use.operation.startswith("STORE_") and not use.is_inner}
    outside = {name: scope[name] for name in function.__code__.co_names if name in scope} | bindings.cells
    read = [value for name, value in outside.items() if name not in assigned]
    return [*read, *bindings.positional_defaults.values(), *bindings.keyword_defaults.values()]
