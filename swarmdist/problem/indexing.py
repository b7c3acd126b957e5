"""Indices and slices, as in NumPy, and entries of tables. They act on a value's own axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import EvaluationError, suggest
from swarmdist.problem.axes import Labelled, describe_shape, elementwise, labelled, plainest, reshaped, shape, size


def as_slice(bounds: Sequence[Any]) -> slice:
    """From its start, stop and step. None stands for one that is left out."""
    if (
        any(bound is not None and (not isinstance(bound, int | float) or bound % 1) for bound in bounds)
        or bounds[2] == 0
    ):
        raise EvaluationError("a slice takes whole numbers, and a step other than 0.")
    return slice(*(None if bound is None else int(bound) for bound in bounds))


def item(container: Any, keys: Sequence[Any]) -> Any:
    """There is a key for each of the first axes: a number, an array of them, a condition or a slice."""
    if any(isinstance(key, Labelled) and key.axes for key in keys):
        return _for_each_design(container, keys)
    if isinstance(container, Mapping):
        return _entry(container, keys)
    value = labelled(container) if shape(container) else reshaped(container, (1,))
    own = shape(value)
    if len(keys) == 1 and len(own) > 1 and _is_condition(keys[0]) and shape(keys[0]) == own:
        return item(reshaped(value, (size(value),)), [reshaped(keys[0], (size(value),))])
    if len(keys) > len(own):
        raise EvaluationError(f"there are {len(keys)} indices for an array of {describe_shape(own)}.")
    places = tuple(_place(key, length) for key, length in zip(keys, own, strict=False))
    if len(places) > 1 and any(isinstance(place, np.ndarray) for place in places):  # NumPy may move such axes forward
        value, places = reshaped(value, (size(value),)), (_paired(own, places),)
    whole = (*[slice(None)] * len(value.axes), *places)
    if not np.size(taken := value.array[whole]):
        what = "slice" if slice in map(type, keys) else "condition"
        raise EvaluationError(f"the {what} leaves none of the {describe_shape(own)}.")
    to_the_end = len(keys) == 1 and isinstance(key := keys[0], slice) and (key.stop, key.step) == (None, None)
    spare = value.spare if to_the_end and (keys[0].start or 0) >= 0 else 0
    return plainest(taken, value.axes, None if value.gaps is None else np.asarray(value.gaps[whole]), spare)


def _paired(own: tuple[int, ...], places: tuple[Any, ...]) -> Any:
    try:
        return np.arange(np.prod(own)).reshape(own)[places]
    except IndexError:
        raise EvaluationError("the arrays of indices differ in length.") from None


def _is_condition(key: Any) -> bool:
    return bool(shape(key)) and labelled(key).array.dtype == bool


def _place(key: Any, length: int) -> Any:
    if isinstance(key, slice):
        return key
    if isinstance(key, int | float) and -length <= key < length and key == int(key):
        return int(key)
    own = labelled(key)
    if _is_condition(key):
        if shape(key) != (length,):
            raise EvaluationError(
                f"the condition has {describe_shape(shape(key))}, and the array has {length:,}. A condition keeps the "
                "elements where it holds. To choose between two values, write where(condition, yes, no)."
            )
        return np.flatnonzero(own.array if own.gaps is None else own.array & ~own.gaps)
    if own.gaps is not None:
        raise EvaluationError("an index is a gap in the data.")
    is_number = own.array.dtype.kind in "biuf"
    wrong = (
        own.array[~((own.array >= -length) & (own.array < length) & (own.array % 1 == 0))] if is_number else own.array
    )
    if wrong.size:
        raise EvaluationError(f"index {wrong.flat[0]} is not a whole number from 0 to {length - 1}.")
    return own.array.astype(int)


def _entry(table: Mapping[str, Any], keys: Sequence[Any]) -> Any:
    key, *others = keys
    if isinstance(key, slice):
        raise EvaluationError("a table cannot be sliced. Pick an entry.")
    if shape(key):
        return np.concatenate([np.ravel(_entry(table, [one, *others])) for one in labelled(key).array.ravel().tolist()])
    label = key if isinstance(key, str) else f"{key:.12g}"
    if label not in table:
        raise EvaluationError(f"the table has no entry '{label}'. {suggest(label, table)}")
    return item(table[label], others) if others else table[label]


def _for_each_design(container: Any, keys: Sequence[Any]) -> Any:
    """Where a key depends on the design. Few of them differ, so each is looked up once."""
    if len(keys) == 1 and _is_condition(keys[0]):
        gap = Labelled(np.zeros(()), (), np.ones((), dtype=bool))  # so that all designs keep one length
        return elementwise(np.where, [keys[0], container, gap])
    varying = {place: key for place, key in enumerate(keys) if isinstance(key, Labelled) and key.axes}
    axes, count = next((key.axes, len(key.array)) for key in varying.values())
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, own in enumerate(zip(*(key.array.reshape(count, -1).tolist() for key in varying.values()), strict=True)):
        groups.setdefault(tuple(map(tuple, own)), []).append(row)
    arrays: list[Any] = []
    gaps: list[Any] = []
    for rows in groups.values():
        own_keys = [
            plainest(varying[place].array[rows[0]]) if place in varying else key for place, key in enumerate(keys)
        ]
        found = labelled(item(container, own_keys))
        mask = np.zeros(found.array.shape, dtype=bool) if found.gaps is None else found.gaps
        for kept, array in ((arrays, found.array), (gaps, mask)):
            kept.append(array[rows] if found.axes else np.broadcast_to(array, (len(rows), *array.shape)))
    order = np.argsort(np.concatenate(list(groups.values())))
    return plainest(np.concatenate(arrays)[order], axes, np.concatenate(gaps)[order])
