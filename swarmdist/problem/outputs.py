"""Validation of what a simulator returns."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.errors import shorten
from swarmdist.problem.simulator import Outcome


def outcome_of(returned: Any) -> Outcome:
    """The outcome of a Python function's return value: plain finite numbers and lists of them, or a failure."""
    outputs = {}
    for name, value in returned.items() if isinstance(returned, dict | Mapping) else [("value", returned)]:
        if type(value) is float and math.isfinite(value):
            outputs[str(name)] = value
            continue
        try:
            array = np.asarray(float(value) if isinstance(value, numbers.Real) else value)
        except (ValueError, TypeError, OverflowError):
            array = np.asarray(None)
        if array.dtype.kind not in "biuf" or not array.size:
            return Outcome("failed", cause=f"output '{name}' is not a number or numbers: {shorten(repr(value), 60)}")
        if not np.isfinite(array).all():
            return Outcome("failed", cause=f"output '{name}' is not finite: {array[~np.isfinite(array)].flat[0]}")
        outputs[str(name)] = array.astype(float).ravel().tolist() if array.ndim else float(array)
    return Outcome("ok", outputs)
