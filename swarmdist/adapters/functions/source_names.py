"""The names that a function's text mentions.

These are guesses, and they decide nothing that a function gets: `DesignDict` answers every look-up, and records it.
They are here because a simulator's description lists as `given` the definitions that they find. The fingerprints of
stored runs rest on that list, so a change to what is found would make those runs another problem's.
"""

import contextlib
import inspect
import re
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Any

from swarmdist.adapters.files.user_files import is_installed

# x["name"], x.get("name") and "name" in x
_LOOK_UP = re.compile(r"""\[["'](\w+)["']\]|\.get\(\s*["'](\w+)["']|["'](\w+)["']\s+(?:not\s+)?in\b""")


def keys_in(function: Callable[..., Any], file_text: str | None) -> set[str]:
    """Return the keys that a function's source spells out. If a study names its file, all of that is searched."""
    source = file_text or ""
    if not source:
        with contextlib.suppress(OSError, TypeError):
            source = inspect.getsource(function)
    return {name for groups in _LOOK_UP.findall(source) for name in groups if name}


def words_in(function: Any) -> set[str] | None:
    """Return the names and the words of the texts in a function, and in the user's functions that it refers to.

    Returns None for a decorated function, and for any other kind of callable.
    """
    return _words(function, set()) if _is_plain(function) else None


def _is_plain(function: Any) -> bool:
    return isinstance(function, FunctionType) and not hasattr(function, "__wrapped__")


def _words(function: FunctionType, seen: set[int]) -> set[str]:
    seen.add(id(function))
    words = _words_of_code(function.__code__)
    referred: list[Any] = [function.__globals__.get(word) for word in words]
    referred += inspect.getclosurevars(function).nonlocals.values()
    for other in referred:
        if _is_plain(other) and id(other) not in seen and not is_installed(other.__code__.co_filename):
            words |= _words(other, seen)
    return words


def _words_of_code(code: CodeType) -> set[str]:
    words = {*code.co_names, *code.co_varnames}
    for constant in code.co_consts:
        words.update(re.findall(r"\w+", str(constant)))
        if isinstance(constant, CodeType):
            words |= _words_of_code(constant)
    return words
