"""Validation of what a simulator returns."""

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.reading.values import MAX_VALUES

_LONGEST_TEXT = 1000


def outcome_of(returned: Any) -> Outcome:
    """The outcome of a Python function's return value: plain finite numbers, lists of them, and short texts.

    What is not a number is a fault, which fails the simulation only if the problem uses that output.
    """
    named = isinstance(returned, dict | Mapping)
    outputs: Outputs = {}
    faults = {}
    for name, value in returned.items() if named else [("value", returned)]:
        if type(value) is float and math.isfinite(value):
            outputs[str(name)] = value
            continue
        try:
            outputs[str(name)] = _numbers(value)
        except ValueError as error:
            faults[str(name)] = f"output '{name}' {error}"
            if isinstance(value, str) and len(value) <= _LONGEST_TEXT:
                outputs[str(name)] = value.encode(errors="replace").decode()
    if faults and not named:
        return Outcome("failed", cause=faults["value"])
    return Outcome("ok", outputs, faults=faults or None)


def _is_masked(value: Any, depth: int = 0) -> bool:
    if isinstance(value, list | tuple) and depth < 20:
        return any(type(item) is not float and _is_masked(item, depth + 1) for item in value)
    return bool(np.ma.is_masked(value))


def _numbers(value: Any) -> float | list[float]:
    if _is_masked(value):
        raise ValueError("is masked, in whole or in part, and so has no value")
    try:
        plain = isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.timedelta64)
        array = np.asarray(float(value) if plain else value)
    except Exception:  # whatever the object's own conversion raises
        array = np.asarray(None)
    if array.dtype.kind not in "biuf" or not array.size:
        raise ValueError(f"is not a number or numbers: {shorten(repr(value), 60)}")
    if array.size > MAX_VALUES:
        raise ValueError(f"has {array.size:,} values, and the limit is {MAX_VALUES:,}")
    array = array.astype(float)
    if not np.isfinite(array).all():
        raise ValueError(f"is not finite: {array[~np.isfinite(array)].flat[0]}")
    return array.ravel().tolist() if array.ndim else float(array)
