"""Rows of numbers: a list while they are few, which is quicker, and an array where they make a field."""

import math
from collections.abc import Sequence

import numpy as np

from swarmdist.problem.axes import Array

FIELD = 256  # elements, beyond which an array is a field

Rows = list[float] | Array


def as_rows(values: Array) -> Rows:
    return values if len(values) > FIELD else list(values.tolist())


def joined(parts: Sequence[Rows]) -> Rows:
    """The rows of several parts, end to end."""
    if len(parts) == 1:
        return parts[0]
    if all(type(part) is list for part in parts):
        return [row for part in parts for row in part]
    return np.concatenate(parts)


def largest(rows: Rows) -> float:
    return max(rows) if isinstance(rows, list) else float(rows.max())


def are_finite(rows: Rows) -> bool:
    if isinstance(rows, list):
        return all(map(math.isfinite, rows))
    return bool(np.isfinite(rows).all())


def violation_of(rows: Rows) -> float:
    """The sum of the rows that are above 0."""
    if isinstance(rows, list):
        return sum([row for row in rows if row > 0], 0.0)
    return float(rows[rows > 0].sum())
