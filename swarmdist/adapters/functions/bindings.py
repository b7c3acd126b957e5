"""What a Python function can reach beyond its arguments, and its text, for fingerprints.

Stored runs rest on the very order and text of what is returned here.
"""

import contextlib
import dis
import inspect
import textwrap
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple


class Use(NamedTuple):
    """An instruction of the bytecode that names something."""

    operation: str
    name: str
    is_inner: bool  # in a nested function or a comprehension


def _uses(code: CodeType, is_inner: bool = False) -> Iterator[Use]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, str):
            yield Use(step.opname, step.argval, is_inner)
    for inner in _inner_codes(code):
        yield from _uses(inner, is_inner=True)


def _inner_codes(code: CodeType) -> list[CodeType]:
    return [constant for constant in code.co_consts if isinstance(constant, CodeType)]


class Bindings:
    """The defaults, the closure's cells and the globals of a plain function, each by name."""

    def __init__(self, function: FunctionType) -> None:
        self.uses = list(_uses(function.__code__))
        self.names = dict.fromkeys(use.name for use in self.uses)  # in the order of their first use
        self.assigned = {use.name for use in self.uses if use.operation in ("STORE_DEREF", "STORE_GLOBAL")}
        self.positional_defaults = _positional_defaults(function)
        self.keyword_defaults: dict[str, Any] = function.__kwdefaults__ or {}
        self.cells = _cells(function)
        loaded = {use.name for use in self.uses if use.operation == "LOAD_GLOBAL"}
        scope = function.__globals__
        self.globals = {name: scope[name] for name in self.names if name in loaded and name in scope}


def _positional_defaults(function: FunctionType) -> dict[str, Any]:
    code = function.__code__
    values = function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(values) : code.co_argcount]  # the last parameters have them
    return dict(zip(names, values, strict=False))


def _cells(function: FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            cells[name] = cell.cell_contents
    return cells


def text_of(function: FunctionType) -> str:
    """Return a function's source or, where there is none, a tuple of its bytecode, names and plain constants."""
    code = function.__code__
    if function.__name__ != "<lambda>":  # a lambda's source is the whole line, with whatever else is written there
        with contextlib.suppress(OSError, TypeError):
            return textwrap.dedent(inspect.getsource(code))
    constants = [constant for constant in code.co_consts if isinstance(constant, int | float | str)]
    return repr((code.co_code, code.co_names, constants))


def whole_text_of(function: FunctionType) -> str:
    """Return the same as `text_of`, but where there is no source with every constant and inner function too."""
    text = text_of(function)
    has_source = not text.startswith("(")
    return text if has_source else text + _all_constants(function.__code__)


def _all_constants(code: CodeType) -> str:
    parts: list[Any] = []
    for constant in code.co_consts:
        if isinstance(constant, frozenset):
            parts.append(sorted(map(repr, constant)))  # its own order differs from process to process
        elif not isinstance(constant, CodeType):
            parts.append(constant)
    for inner in _inner_codes(code):
        parts.append(repr((inner.co_code, inner.co_names)) + _all_constants(inner))
    return repr(parts)
