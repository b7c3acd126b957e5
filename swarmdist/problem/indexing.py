"""Indices and slices, as in NumPy, and entries of tables. In a batch they act on each design's value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError, suggest
from swarmdist.problem.axes import Labelled, Shape, describe_shape, elementwise, flattened, labelled, plainest, shape


def as_slice(bounds: Sequence[Any]) -> slice:
    """A slice from its start, stop and step. None stands for one that is left out."""
    are_whole = all(isinstance(bound, int | float) and bound % 1 == 0 for bound in bounds if bound is not None)
    if not are_whole or bounds[2] == 0:
        raise EvaluationError("a slice takes whole numbers, and a step other than 0.")
    return slice(*(None if bound is None else int(bound) for bound in bounds))


def item(container: Any, keys: Sequence[Any]) -> Any:
    """`container[keys]`, with a key for each of the first axes: a number, an array of them, a condition or a slice."""
    if any(map(_is_batch, keys)):
        return _for_each_design(container, keys)
    if isinstance(container, Mapping):
        return _table_entry(container, keys)
    value = labelled(container) if shape(container) else flattened(container)  # a number is an array of one value
    lengths = shape(value)
    if len(keys) == 1 and len(lengths) > 1 and _is_condition(keys[0]) and shape(keys[0]) == lengths:
        return _array_item(flattened(value), [flattened(keys[0])])  # a condition on every element of a matrix
    return _array_item(value, keys)


def _is_batch(key: Any) -> bool:
    return isinstance(key, Labelled) and key.is_batch


def _is_condition(key: Any) -> bool:
    return bool(shape(key)) and labelled(key).array.dtype == bool


def _array_item(value: Labelled, keys: Sequence[Any]) -> Any:
    lengths = shape(value)
    if len(keys) > len(lengths):
        raise EvaluationError(f"there are {len(keys)} indices for an array of {describe_shape(lengths)}.")
    index = tuple(map(_numpy_index, keys, lengths))
    if len(index) > 1 and any(isinstance(part, np.ndarray) for part in index):
        # NumPy may move the axes of such an index in front of the designs. It never moves that of a flat one.
        value = flattened(value)
        index = (_flat_index(lengths, index),)
    if value.is_batch:
        index = (slice(None), *index)
    taken = value.array[index]
    if not np.size(taken):
        what = "slice" if slice in map(type, keys) else "condition"
        raise EvaluationError(f"the {what} leaves none of the {describe_shape(lengths)}.")
    gaps = None if value.gaps is None else np.asarray(value.gaps[index])
    spare = value.spare if value.spare and _runs_to_the_end(keys) else 0
    return plainest(taken, value.is_batch, gaps, spare)


def _runs_to_the_end(keys: Sequence[Any]) -> bool:
    """Whether the keys are one slice such as `[2:]`, which takes along the empty cells below a column."""
    key = keys[0]
    if len(keys) > 1 or not isinstance(key, slice):
        return False
    return key.stop is None and key.step is None and (key.start or 0) >= 0


def _flat_index(lengths: Shape, index: tuple[Any, ...]) -> Any:
    """The index that takes the same elements from the flattened array."""
    try:
        return np.arange(np.prod(lengths)).reshape(lengths)[index]
    except IndexError:
        raise EvaluationError("the arrays of indices differ in length.") from None


def _numpy_index(key: Any, length: int) -> Any:
    """A key as a slice, an integer or an array of integers, for an axis of this length."""
    if isinstance(key, slice):
        return key
    if isinstance(key, (int, float)) and -length <= key < length and key == int(key):
        return int(key)
    if _is_condition(key):
        return _places_where(labelled(key), length)
    return _checked_indices(labelled(key), length)


def _places_where(condition: Labelled, length: int) -> Any:
    if shape(condition) != (length,):
        raise EvaluationError(
            f"the condition has {describe_shape(shape(condition))}, and the array has {length:,}. A condition keeps "
            "the elements where it holds. To choose between two values, write where(condition, yes, no)."
        )
    holds = condition.array if condition.gaps is None else condition.array & ~condition.gaps
    return np.flatnonzero(holds)


def _checked_indices(key: Labelled, length: int) -> Any:
    if key.gaps is not None:
        raise EvaluationError("an index is a gap in the data.")
    indices = key.array
    if indices.dtype.kind in "biuf":
        is_valid = (indices >= -length) & (indices < length) & (indices % 1 == 0)
        wrong = indices[~is_valid]
    else:
        wrong = indices
    if wrong.size:
        raise EvaluationError(f"index {wrong.flat[0]} is not a whole number from 0 to {length - 1}.")
    return indices.astype(int)


def _table_entry(table: Mapping[str, Any], keys: Sequence[Any]) -> Any:
    """The entry under the first key, indexed by the other keys. An array of keys gives their entries end to end."""
    key, *others = keys
    if isinstance(key, slice):
        raise EvaluationError("a table cannot be sliced. Pick an entry.")
    if shape(key):
        labels = labelled(key).array.ravel().tolist()
        return np.concatenate([np.ravel(_table_entry(table, [label, *others])) for label in labels])
    label = key if isinstance(key, str) else f"{key:.12g}"
    if label not in table:
        raise EvaluationError(f"the table has no entry '{label}'. {suggest(label, table)}")
    return item(table[label], others) if others else table[label]


def _for_each_design(container: Any, keys: Sequence[Any]) -> Any:
    """`container[keys]` where a key depends on the design. Few of the keys differ, so each is looked up once."""
    if len(keys) == 1 and _is_condition(keys[0]):
        gap = Labelled(np.zeros(()), gaps=np.ones((), dtype=bool))  # so that all designs keep one length
        return elementwise(np.where, [keys[0], container, gap])
    groups = _designs_with_equal_keys([key for key in keys if _is_batch(key)])
    arrays = []
    gaps = []
    for rows in groups:
        group_keys = [plainest(key.array[rows[0]]) if _is_batch(key) else key for key in keys]
        found = labelled(item(container, group_keys))
        arrays.append(_for_rows(found.array, found.is_batch, rows))
        gaps.append(_for_rows(found.gap_mask(), found.is_batch, rows))
    order = np.argsort(np.concatenate(groups))
    return plainest(np.concatenate(arrays)[order], is_batch=True, gaps=np.concatenate(gaps)[order])


def _designs_with_equal_keys(keys: Sequence[Labelled]) -> list[list[int]]:
    """The rows of a batch, in groups that agree in all these keys."""
    count = len(keys[0].array)
    tables = [key.array.reshape(count, -1).tolist() for key in keys]
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, keys_of_design in enumerate(zip(*tables, strict=True)):
        groups.setdefault(tuple(map(tuple, keys_of_design)), []).append(row)
    return list(groups.values())


def _for_rows(array: Any, is_batch: bool, rows: list[int]) -> Any:
    """Some rows of a batch, or as many copies of an array that is the same for all designs."""
    return array[rows] if is_batch else np.broadcast_to(array, (len(rows), *array.shape))
