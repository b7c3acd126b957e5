"""What a Python function can reach beyond its arguments. This is the one reader of closures and bytecode."""

import contextlib
import dis
import inspect
import textwrap
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple


class Use(NamedTuple):
    operation: str
    name: str
    is_inner: bool  # in a nested function or a comprehension


def _uses(code: CodeType, is_inner: bool = False) -> Iterator[Use]:
    steps = dis.get_instructions(code)
    yield from (Use(step.opname, step.argval, is_inner) for step in steps if isinstance(step.argval, str))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _uses(constant, is_inner=True)


class Bindings:
    """Those of a plain function, by name."""

    def __init__(self, function: FunctionType) -> None:
        code, positional = function.__code__, function.__defaults__ or ()
        self.uses = list(_uses(code))
        names = code.co_varnames[code.co_argcount - len(positional) : code.co_argcount]
        self.defaults: dict[str, Any] = dict(zip(names, positional, strict=False)) | (function.__kwdefaults__ or {})
        self.cells: dict[str, Any] = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                self.cells[name] = cell.cell_contents
        self.names = dict.fromkeys(use.name for use in self.uses)
        loaded, scope = {use.name for use in self.uses if use.operation == "LOAD_GLOBAL"}, function.__globals__
        self.globals = {name: scope[name] for name in self.names if name in loaded and name in scope}
        self.assigned = {use.name for use in self.uses if use.operation in ("STORE_DEREF", "STORE_GLOBAL")}


def text_of(function: FunctionType) -> str:
    """Its source or, where there is none, its own code with its plain constants."""
    code = function.__code__
    if function.__name__ != "<lambda>":  # a lambda's source is the whole line, with whatever else is written there
        with contextlib.suppress(OSError, TypeError):
            return textwrap.dedent(inspect.getsource(code))
    return repr((code.co_code, code.co_names, [c for c in code.co_consts if isinstance(c, int | float | str)]))


def whole_text_of(function: FunctionType) -> str:
    """The same with every constant, and so with its inner functions."""
    text = text_of(function)
    return text + _constants(function.__code__) if text.startswith("(") else text


def _constants(code: CodeType) -> str:
    inner = (repr((c.co_code, c.co_names)) + _constants(c) for c in code.co_consts if isinstance(c, CodeType))
    plain = (
        sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in code.co_consts if not isinstance(c, CodeType)
    )
    return repr([*plain, *inner])
