"""Outputs and constants in their three forms: NumPy arrays inside, nested lists for users, and JSON in files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

MOST_VALUES = 4000  # in the outputs of one result, beyond which they are kept in a file and out of memory
_PARTS = {"real", "imag"}


def to_json(value: Any) -> Any:
    """An array becomes nested lists, and a complex number an object with `real` and `imag`."""
    if isinstance(value, np.ndarray):
        return to_json(value.tolist()) if value.dtype.kind in "cO" else value.tolist()
    if isinstance(value, list):
        return value if value and type(value[0]) is float is type(value[-1]) else list(map(to_json, value))
    if isinstance(value, dict):
        return {name: own if type(own) is float else to_json(own) for name, own in value.items()}
    return {"real": value.real, "imag": value.imag} if isinstance(value, complex) else value


def from_json(value: Any) -> Any:
    """The reverse, as far as lists."""
    if isinstance(value, list):
        return value if value and type(value[0]) is float else list(map(from_json, value))
    return complex(value["real"], value["imag"]) if isinstance(value, dict) and value.keys() == _PARTS else value


def as_lists(outputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in outputs.items()}


def as_arrays(outputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.array(value) * 1.0 if isinstance(value, list) else value for name, value in outputs.items()}


def is_long(outputs: Mapping[str, Any]) -> bool:
    return sum([np.size(value) for value in outputs.values() if isinstance(value, list | np.ndarray)]) > MOST_VALUES
