"""Arrays with named axes in front of their own, or with gaps; and how the operands of one operation are lined up.

Most values need neither, and are plain numbers or NumPy arrays.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]

DESIGN = "design"
AXES = (DESIGN,)  # in the order in which they stand in an array


class ShapeError(ValueError):
    """Arrays do not fit each other. The expression knows their names, and so words the message."""


@dataclass(frozen=True, slots=True, eq=False)
class Labelled:
    """The first axes of `array` are the named `axes`. The others are its own, which indices and functions act on."""

    array: NDArray[Any]
    axes: tuple[str, ...] = ()
    gaps: Mask | None = None  # of the shape of `array`: the elements that have no value
    spare: int = 0  # empty cells below a column of a table. They become gaps if it meets an array that much longer


def batch(array: NDArray[Any]) -> Labelled:
    """A value for each of several designs."""
    return Labelled(array, (DESIGN,))


def labelled(value: Any) -> Labelled:
    return value if isinstance(value, Labelled) else Labelled(np.asarray(value))


def plainest(array: Any, axes: tuple[str, ...] = (), gaps: Mask | None = None, spare: int = 0) -> Any:
    """A value as a number or a NumPy array, wherever it needs no more."""
    array = np.asarray(array)
    gaps = np.broadcast_to(gaps, array.shape) if gaps is not None and gaps.any() else None
    if axes or spare or gaps is not None:
        return Labelled(array, axes, gaps, spare)
    return array if array.ndim else array.item()


def bare(value: Any) -> Any:
    """A value without its labels, for code outside expressions. A gap in numbers is NaN."""
    if not isinstance(value, Labelled):
        return value
    return plainest(value.array if value.gaps is None else np.where(value.gaps, np.nan, value.array))


def shape(value: Any) -> Shape:
    """Of a value's own axes."""
    if isinstance(value, Labelled):
        return tuple(value.array.shape[len(value.axes) :])
    return tuple(value.shape) if isinstance(value, np.ndarray) else ()


def size(value: Any) -> int:
    return math.prod(shape(value))


def rank_of(own: Shape) -> int:
    """The number of axes of a shape. An array of one value counts as that number, and so has none."""
    if math.prod(own) == 1:
        return 0
    return len(own)


def is_complex(value: Any) -> bool:
    return isinstance(value, complex) or (
        not isinstance(value, float | int) and labelled(value).array.dtype.kind == "c"
    )


def describe_shape(own: Shape) -> str:
    return f"{' by '.join(f'{length:,}' for length in own or (1,))} value{'s' * (math.prod(own) != 1)}"


def reshaped(value: Any, own: Shape) -> Labelled:
    given = labelled(value)
    whole = (*given.array.shape[: len(given.axes)], *own)
    if whole == given.array.shape:
        return given
    return Labelled(given.array.reshape(whole), given.axes, None if given.gaps is None else given.gaps.reshape(whole))


def is_curve(own: Shape) -> bool:
    """Whether at most one axis is longer than 1, as in a row or a column."""
    return math.prod(own) in own


def _padded(value: Labelled, length: int) -> Labelled:
    ends = [(0, 0)] * len(value.axes) + [(0, length - size(value))]
    gaps = np.zeros(value.array.shape, dtype=bool) if value.gaps is None else value.gaps
    return Labelled(np.pad(value.array, ends, "edge"), value.axes, np.pad(gaps, ends, constant_values=True))


def fitted(values: Sequence[Any]) -> list[Labelled]:
    """The operands of one operation, with own shapes that broadcast to the largest of them.

    Unlike in NumPy, a list, a row or a column pairs off with any array of as many elements, and never makes a square.
    """
    operands = list(map(labelled, values))
    if len(set(map(shape, operands)) - {()}) < 2:
        return operands
    whole = max(map(shape, operands), key=lambda own: (math.prod(own), not is_curve(own), len(own)))
    count = math.prod(whole)
    for place, value in enumerate(operands):
        if size(value) < count <= size(value) + value.spare and is_curve(whole):
            value = _padded(value, count)
        own = shape(value)
        if own and math.prod(own) == count and is_curve(own):
            value = reshaped(value, whole)
        elif len(own) > len(whole) or any(a not in (1, b) for a, b in zip(own[::-1], whole[::-1], strict=False)):
            if math.prod(own) > 1:
                raise ShapeError
            value = reshaped(value, ())
        operands[place] = value
    return operands


def lined_up(values: Sequence[Labelled], rank: int) -> tuple[tuple[str, ...], list[Any], list[Mask | None]]:
    """The named axes of some values. Then their arrays and their gaps, with all those axes and `rank` of their own."""
    axes = tuple(axis for axis in AXES if any(axis in value.axes for value in values))
    arrays, gaps = [], []
    for value in values:
        array, own = value.array, shape(value)
        lengths = dict(zip(value.axes, array.shape, strict=False))
        whole = (*(lengths.get(axis, 1) for axis in axes), *[1] * (rank - len(own)), *own)
        arrays.append((array.astype(int) if array.dtype == bool else array).reshape(whole))
        gaps.append(None if value.gaps is None else value.gaps.reshape(whole))
    return axes, arrays, gaps


def _any_of(gaps: Sequence[Mask | None]) -> Mask | None:
    known = [own for own in gaps if own is not None]
    return np.logical_or.reduce(np.broadcast_arrays(*known)) if known else None


def _plain(values: Sequence[Any]) -> list[NDArray[Any]] | None:
    """Numbers and bare arrays of one shape need no lining up. Cheap checks compute with these thousands of times."""
    arrays = [np.asarray(value) for value in values if not isinstance(value, Labelled)]
    is_plain = len(arrays) == len(values) and all(own.dtype.kind in "fi" for own in arrays)
    return arrays if is_plain and len({own.shape for own in arrays if own.ndim}) == 1 else None


@np.errstate(all="ignore")
def elementwise(function: Callable[..., Any], values: Sequence[Any]) -> Any:
    """A NumPy function of some values. A gap in any is one in the result."""
    if plain := _plain(values):
        return plainest(function(*plain))
    operands = fitted(values)
    axes, arrays, gaps = lined_up(operands, max(value.array.ndim - len(value.axes) for value in operands))
    spare = min((value.spare for value in operands if shape(value)), default=0)
    if function is np.where and (gaps[1] is not None or gaps[2] is not None):  # only what is chosen counts
        gaps = [gaps[0], np.where(arrays[0], *(False if own is None else own for own in gaps[1:]))]
    return plainest(function(*arrays), axes, _any_of(gaps), spare)


def join(values: Sequence[Any]) -> Labelled:
    """The elements of several values, end to end. Each design keeps its own."""
    if len(values) == 1 and (plain := _plain(values)):
        return Labelled(plain[0].ravel())
    flat = [reshaped(value, (size(value),)) for value in values]
    if len(flat) == 1 and flat[0].array.dtype != bool:
        return flat[0]
    axes, arrays, gaps = lined_up(flat, 1)
    named = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    arrays = [np.broadcast_to(array, (*named, array.shape[-1])) for array in arrays]
    if all(own is None for own in gaps):
        return Labelled(np.concatenate(arrays, axis=-1), axes)
    masks = [
        np.broadcast_to(False if own is None else own, array.shape) for own, array in zip(gaps, arrays, strict=True)
    ]
    return Labelled(np.concatenate(arrays, axis=-1), axes, np.concatenate(masks, axis=-1))


def elements(value: Any) -> NDArray[Any]:
    """Those that are no gaps, in a row; for a batch, a row for each design.

    Where only some designs have a gap, their largest element stands in for it.
    """
    if not isinstance(value, Labelled):
        return np.ravel(value)
    flat = join([value])
    if flat.gaps is None:
        return flat.array
    kept = ~flat.gaps.reshape(-1, size(flat)).all(axis=0)
    array, gaps = flat.array[..., kept], flat.gaps[..., kept]
    return (
        np.where(gaps, array.max(axis=-1, where=~gaps, initial=-np.inf, keepdims=True), array) if gaps.any() else array
    )
