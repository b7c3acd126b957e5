"""Validation of what a simulator returns."""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping
from decimal import Decimal
from types import SimpleNamespace
from typing import Any

import numpy as np
from pydantic import BaseModel

from swarmdist.errors import shorten
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.reading.values import MAX_VALUES

_LONGEST_TEXT = 1000  # characters of an output that is kept as a text
_DEEPEST_NAME = 8  # dots in the name of a nested output
_DEEPEST_LIST = 20  # levels of lists that are searched for masked values


def outcome_of(returned: Any) -> Outcome:
    """The outcome of a Python function's return value: plain finite numbers, arrays of them, and short texts.

    What is not a number is a fault, which fails the simulation only if the problem uses that output.
    """
    fields = returned if type(returned) is dict else _fields(returned)
    named_values = [("value", returned)] if fields is None else _dotted(fields)
    outputs: Outputs = {}
    faults = {}
    unfound = []
    for name, value in named_values:
        if type(value) is float and math.isfinite(value):
            outputs[str(name)] = value
            continue
        try:
            outputs[str(name)] = _numbers(value)
        except ValueError as error:
            faults[str(name)] = f"output '{name}' {error}"
            if value is None:
                unfound.append(str(name))
            if isinstance(value, str) and len(value) <= _LONGEST_TEXT:
                outputs[str(name)] = value.encode(errors="replace").decode()
    if faults and fields is None:
        return Outcome("failed", cause=faults["value"])
    return Outcome("ok", outputs, faults=faults or None, unfound=unfound)


def _fields(value: Any) -> Mapping[Any, Any] | None:
    """The fields of a mapping, a named tuple, a dataclass, a namespace or a labelled Series. None for all else."""
    if isinstance(value, float | int | list | np.ndarray):
        return None
    if isinstance(value, Mapping):
        return value
    if isinstance(value, tuple):
        return dict(zip(getattr(value, "_fields", ()), value, strict=False)) or None
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, SimpleNamespace | BaseModel):
        return vars(value)
    is_series = hasattr(value, "to_dict") and getattr(value, "ndim", 0) == 1 and hasattr(value, "index")
    if is_series and all(isinstance(label, str) for label in value.index):
        return dict(value.to_dict())
    return None


def _dotted(fields: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested fields, by names such as `aero.CD`. A nested named tuple or Series is an array too."""
    for key, value in fields.items():
        name = f"{prefix}{key}"
        may_nest = type(value) is not float and prefix.count(".") < _DEEPEST_NAME
        inner = _fields(value) if may_nest else None
        if not inner:
            yield name, value
            continue
        yield from _dotted(inner, f"{name}.")
        if hasattr(value, "__len__") and not isinstance(value, Mapping):
            yield name, value


def _is_masked(value: Any, depth: int = 0) -> bool:
    if isinstance(value, list | tuple) and depth < _DEEPEST_LIST:
        return any(type(item) is not float and _is_masked(item, depth + 1) for item in value)
    return bool(np.ma.is_masked(value))


def _numbers(value: Any) -> Any:
    """An output as a finite number or an array of them. A `ValueError` says, after the output's name, why it is not."""
    if _is_masked(value):
        raise ValueError("is masked, in whole or in part, and so has no value")
    try:
        is_real = isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.timedelta64)
        array = np.asarray(float(value) if is_real else value)
    except Exception:  # whatever the object's own conversion raises
        array = np.asarray(None)
    if array.dtype.kind not in "biufc" or not array.size:
        raise ValueError(f"is not a number or numbers: {shorten(repr(value), 60)}")
    if array.size > MAX_VALUES:
        raise ValueError(f"has {array.size:,} values, and the limit is {MAX_VALUES:,}")
    array = array.astype(complex if array.dtype.kind == "c" else float)  # a copy, since the function may reuse its own
    if not np.isfinite(array).all():
        raise ValueError(f"is not finite: {array[~np.isfinite(array)].flat[0]}")
    return array if array.ndim else array.item()
