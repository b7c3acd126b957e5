"""Fingerprints of files and functions, by which a changed problem is recognised."""

import dis
import functools
import hashlib
import inspect
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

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


def function_digest(function: Callable[..., Any]) -> str:
    """A fingerprint of a function's own source and of the numbers bound into it, but not of what it calls."""
    if isinstance(stated := getattr(function, "fingerprint", None), str):
        return stated
    if isinstance(function, functools.partial):
        return digest(function_digest(function.func) + _numbers([*function.args, *function.keywords.values()]))
    plain = inspect.unwrap(function.__func__ if inspect.ismethod(function) else function)
    if not inspect.isfunction(plain):
        call = type(plain).__call__
        return function_digest(call) if inspect.isfunction(call) else digest(getattr(plain, "__name__", ""))
    code = plain.__code__
    # A lambda's source is the whole line that it stands on, with whatever else is written there.
    source = repr((code.co_code, code.co_names, [c for c in code.co_consts if not inspect.iscode(c)]))
    if plain.__name__ != "<lambda>":
        try:
            source = textwrap.dedent(inspect.getsource(plain))
        except (OSError, TypeError):
            source = plain.__name__ + source
    written = {step.argval for step in dis.get_instructions(code) if step.opname.startswith("STORE_")}
    outside = {name: plain.__globals__[name] for name in code.co_names if name in plain.__globals__}
    for name, cell in zip(code.co_freevars, plain.__closure__ or (), strict=True):
        try:
            outside[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    bound = [value for name, value in outside.items() if name not in written]
    return digest(source + _numbers([*bound, *(plain.__defaults__ or ()), *(plain.__kwdefaults__ or {}).values()]))


def _numbers(values: Iterable[Any]) -> str:
    return repr([float(value) for value in values if isinstance(value, int | float)])
