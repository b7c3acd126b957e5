"""Designs, in which a vector is a list, and their columns, in which it is `skin[0]`, `skin[1]` and so on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmdist.problem.variables import Design, Variable

Key = tuple[Any, ...]


def column_names(name: str, length: int | None) -> list[str]:
    return [name] if length is None else [f"{name}[{index}]" for index in range(length)]


def stem_of(column: str) -> str:
    """The name without its index or case: `skin` for `skin[0]`."""
    return column.partition("[")[0]


def columns(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """A scalar variable for each column."""
    return {
        column: element
        for name, variable in variables.items()
        for column, element in zip(column_names(name, variable.length), variable.elements, strict=True)
    }


def flatten(x: Mapping[str, Any]) -> dict[str, Any]:
    """The values by column."""
    flat: dict[str, Any] = {}
    for name, value in x.items():
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            flat.update(zip(column_names(name, len(value)), value, strict=True))
        else:
            flat[name] = value
    return flat


def design_key(x: Design) -> Key:
    """What makes two designs the same."""
    return tuple([tuple(value) if type(value) is list else value for value in x.values()])


def as_array(values: list[Any]) -> Any:
    """A vector as a NumPy array. If it has a text, each element keeps its type."""
    return np.array(values, dtype=object if str in map(type, values) else None)


def with_arrays(x: Design) -> Design:
    """A copy for the user's code, with a NumPy array for each vector."""
    return {name: as_array(value) if type(value) is list else value for name, value in x.items()}
