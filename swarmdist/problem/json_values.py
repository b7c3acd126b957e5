"""Outputs and constants in their three forms: NumPy arrays inside, nested lists for users, and JSON in files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

MOST_VALUES = 4000  # in the outputs of one result, beyond which they are kept in a file and out of memory
_PARTS = {"real", "imag"}


def to_json(value: Any) -> Any:
    """An array becomes nested lists, and a complex number an object with `real` and `imag`."""
    if isinstance(value, np.ndarray):
        may_be_complex = value.dtype.kind in "cO"
        return to_json(value.tolist()) if may_be_complex else value.tolist()
    if isinstance(value, list):
        if value and type(value[0]) is float and type(value[-1]) is float:  # its ends stand for a long row of reals
            return value
        return list(map(to_json, value))
    if isinstance(value, dict):
        return {name: entry if type(entry) is float else to_json(entry) for name, entry in value.items()}
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return value


def from_json(value: Any) -> Any:
    """The reverse of `to_json`, except that an array stays nested lists."""
    if isinstance(value, list):
        if value and type(value[0]) is float:
            return value
        return list(map(from_json, value))
    if isinstance(value, dict) and value.keys() == _PARTS:
        return complex(value["real"], value["imag"])
    return value


def as_lists(outputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in outputs.items()}


def as_arrays(outputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.array(value) * 1.0 if isinstance(value, list) else value for name, value in outputs.items()}


def is_long(outputs: Mapping[str, Any]) -> bool:
    """Whether the arrays among some outputs have more than `MOST_VALUES` together."""
    sizes = [np.size(value) for value in outputs.values() if isinstance(value, list | np.ndarray)]
    return sum(sizes) > MOST_VALUES
