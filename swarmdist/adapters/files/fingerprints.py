"""Fingerprints of files and functions, by which a changed problem is recognised."""

import contextlib
import dis
import functools
import hashlib
import inspect
import textwrap
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from swarmdist.adapters.files.user_files import walk

_WHOLE_FILE_BYTES = 256 * 2**20
_SAMPLES, _SAMPLE_BYTES = 256, 2**16


def digest(data: bytes | str) -> str:
    return hashlib.sha256(data if isinstance(data, bytes) else data.encode(errors="replace")).hexdigest()[:16]


def file_digest(path: Path) -> str:
    """A fingerprint of a file's content. A very large file is sampled."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if size <= _WHOLE_FILE_BYTES:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
        samples = [str(size).encode()]
        for index in range(_SAMPLES):
            stream.seek((size - _SAMPLE_BYTES) * index // (_SAMPLES - 1))
            samples.append(stream.read(_SAMPLE_BYTES))
    return digest(b"".join(samples))


def tree_digest(path: Path) -> str:
    """A fingerprint of a file, or of all the files in a folder."""
    return digest("".join(file_digest(file) for file in walk(path) if file.is_file()))


def function_digests(function: Callable[..., Any]) -> tuple[str, str]:
    """Fingerprints of a function's own source, and of the numbers that it refers to. What it calls is left out."""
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
    code = plain.__code__
    written = {step.argval for step in dis.get_instructions(code) if step.opname.startswith("STORE_")}
    outside = {name: plain.__globals__[name] for name in code.co_names if name in plain.__globals__}
    for name, cell in zip(code.co_freevars, plain.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            outside[name] = cell.cell_contents
    read = [value for name, value in outside.items() if name not in written]
    return _source(plain), [*read, *(plain.__defaults__ or ()), *(plain.__kwdefaults__ or {}).values()]


def _source(function: FunctionType) -> str:
    code = function.__code__
    if function.__name__ != "<lambda>":  # a lambda's source is the whole line, with whatever else is written there
        with contextlib.suppress(OSError, TypeError):
            return textwrap.dedent(inspect.getsource(code))
    return repr((code.co_code, code.co_names, [c for c in code.co_consts if isinstance(c, int | float | str)]))


def source_of(function: FunctionType) -> str:
    """The source of a function or, where there is none, its code with every constant."""
    text = _source(function)
    return text + _constants(function.__code__) if text.startswith("(") else text


def _constants(code: CodeType) -> str:
    inner = (repr((c.co_code, c.co_names)) + _constants(c) for c in code.co_consts if isinstance(c, CodeType))
    plain = (
        sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in code.co_consts if not isinstance(c, CodeType)
    )
    return repr([*plain, *inner])
