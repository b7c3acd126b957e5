"""Arrays that hold a batch of designs, or that have gaps; and how the operands of one operation are lined up.

Most values need neither, and are plain numbers or NumPy arrays. The shape of a value is always that for one design.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]


class ShapeError(ValueError):
    """Arrays do not fit each other. The expression knows their names, and so words the message."""


@dataclass(frozen=True, slots=True, eq=False)
class Labelled:
    """An array, with what NumPy cannot say of it."""

    array: NDArray[Any]
    is_batch: bool = False  # its first axis runs over designs. Indices and functions act on the other axes
    gaps: Mask | None = None  # of the shape of `array`: the elements that have no value
    spare: int = 0  # empty cells below a column of a table. They become gaps if it meets an array that much longer

    @property
    def batch_shape(self) -> Shape:
        """The axis over designs, or nothing if it is no batch."""
        return self.array.shape[:1] if self.is_batch else ()

    def gap_mask(self) -> Mask:
        """Its gaps as an array, even if there are none."""
        return np.zeros(self.array.shape, dtype=bool) if self.gaps is None else self.gaps


def batch(array: NDArray[Any]) -> Labelled:
    """A value for each of several designs."""
    return Labelled(array, is_batch=True)


def labelled(value: Any) -> Labelled:
    return value if isinstance(value, Labelled) else Labelled(np.asarray(value))


def plainest(array: Any, is_batch: bool = False, gaps: Mask | None = None, spare: int = 0) -> Any:
    """A value as a number or a NumPy array, wherever it needs no more, and else as `Labelled`."""
    array = np.asarray(array)
    if gaps is not None and gaps.any():
        return Labelled(array, is_batch, np.broadcast_to(gaps, array.shape), spare)
    if is_batch or spare:
        return Labelled(array, is_batch, None, spare)
    return array if array.ndim else array.item()


def bare(value: Any) -> Any:
    """A value without its labels, for code outside expressions. A gap in numbers is NaN."""
    if not isinstance(value, Labelled):
        return value
    if value.gaps is None:
        return plainest(value.array)
    return plainest(np.where(value.gaps, np.nan, value.array))


def shape(value: Any) -> Shape:
    """The shape of a value for one design."""
    if isinstance(value, Labelled):
        return value.array.shape[1:] if value.is_batch else value.array.shape
    return value.shape if isinstance(value, np.ndarray) else ()


def size(value: Any) -> int:
    """The number of a value's elements for one design."""
    return math.prod(shape(value))


def rank_of(lengths: Shape) -> int:
    """The number of axes of a shape. An array of one value counts as that number, and so has none."""
    if math.prod(lengths) == 1:
        return 0
    return len(lengths)


def is_curve(lengths: Shape) -> bool:
    """Whether a shape has axes, of which at most one is longer than 1, as in a row or a column."""
    return math.prod(lengths) in lengths


def is_complex(value: Any) -> bool:
    if isinstance(value, (float, int)):
        return False
    return isinstance(value, complex) or labelled(value).array.dtype.kind == "c"


def describe_lengths(lengths: Shape) -> str:
    """A shape in words such as "3 by 4"."""
    return " by ".join(f"{length:,}" for length in lengths or (1,))


def describe_shape(lengths: Shape) -> str:
    """A shape in words such as "1 value" or "3 by 4 values"."""
    noun = "value" if math.prod(lengths) == 1 else "values"
    return f"{describe_lengths(lengths)} {noun}"


def reshaped(value: Any, lengths: Shape) -> Labelled:
    """A value in another shape. Its spare cells are lost, unless it has that shape already."""
    given = labelled(value)
    full_shape = (*given.batch_shape, *lengths)
    if full_shape == given.array.shape:
        return given
    gaps = None if given.gaps is None else given.gaps.reshape(full_shape)
    return Labelled(given.array.reshape(full_shape), given.is_batch, gaps)


def flattened(value: Any) -> Labelled:
    """The elements of a value in a row; for a batch, a row for each design."""
    return reshaped(value, (size(value),))


def fitted(values: Sequence[Any]) -> list[Labelled]:
    """The operands of one operation, with shapes that broadcast to the largest of them.

    Unlike in NumPy, a list, a row or a column pairs off with any array of as many elements, and never makes a square.
    """
    operands = list(map(labelled, values))
    shapes = list(map(shape, operands))
    if len(set(shapes) - {()}) < 2:
        return operands
    target = max(shapes, key=_precedence)
    return [_fitted_to(operand, target) for operand in operands]


def _precedence(lengths: Shape) -> tuple[int, bool, int]:
    """The shape with most elements wins. Among equals a matrix beats a curve, and more axes beat fewer."""
    return math.prod(lengths), not is_curve(lengths), len(lengths)


def _fitted_to(value: Labelled, target: Shape) -> Labelled:
    count = math.prod(target)
    if is_curve(target) and size(value) < count <= size(value) + value.spare:
        value = _padded(value, count)
    if size(value) == count and is_curve(shape(value)):
        return reshaped(value, target)
    if _broadcasts_to(shape(value), target):
        return value
    if size(value) > 1:
        raise ShapeError
    return reshaped(value, ())


def _broadcasts_to(lengths: Shape, target: Shape) -> bool:
    if len(lengths) > len(target):
        return False
    return all(length in (1, wanted) for length, wanted in zip(lengths[::-1], target[::-1], strict=False))


def _padded(value: Labelled, length: int) -> Labelled:
    """A column made longer by gaps at its end."""
    widths = [(0, length - size(value))]
    if value.is_batch:
        widths.insert(0, (0, 0))
    gaps = np.pad(value.gap_mask(), widths, constant_values=True)
    return Labelled(np.pad(value.array, widths, "edge"), value.is_batch, gaps)


class LinedUp(NamedTuple):
    """Operands with the same number of axes, so that NumPy broadcasts each axis against its like."""

    is_batch: bool
    arrays: list[Any]  # truth values have become 0 and 1
    gaps: list[Mask | None]


def lined_up(values: Sequence[Labelled]) -> LinedUp:
    """Some values with as many axes as the one that has most, behind an axis over designs if any is a batch."""
    shapes = list(map(shape, values))
    rank = max(map(len, shapes))
    is_batch = any(value.is_batch for value in values)
    arrays = []
    gaps = []
    for value, lengths in zip(values, shapes, strict=True):
        full_shape = (1,) * (rank - len(lengths)) + lengths
        if is_batch:
            designs = len(value.array) if value.is_batch else 1
            full_shape = (designs, *full_shape)
        array = value.array.astype(int) if value.array.dtype == bool else value.array
        arrays.append(array.reshape(full_shape))
        gaps.append(None if value.gaps is None else value.gaps.reshape(full_shape))
    return LinedUp(is_batch, arrays, gaps)


def _any_of(gaps: Sequence[Mask | None]) -> Mask | None:
    masks = [mask for mask in gaps if mask is not None]
    return np.logical_or.reduce(np.broadcast_arrays(*masks)) if masks else None


def _as_plain_arrays(values: Sequence[Any]) -> list[NDArray[Any]] | None:
    """The values as arrays, if they are real numbers and bare arrays of one shape, and so need no lining up.

    Cheap checks compute with such values thousands of times.
    """
    arrays = []
    shapes = set()
    for value in values:
        if isinstance(value, Labelled):
            return None
        array = np.asarray(value)
        if array.dtype.kind not in "fi":
            return None
        if array.ndim:
            shapes.add(array.shape)
        arrays.append(array)
    return arrays if len(shapes) == 1 else None


@np.errstate(all="ignore")
def elementwise(function: Callable[..., Any], values: Sequence[Any]) -> Any:
    """A NumPy function of some values. A gap in any is one in the result."""
    if plain := _as_plain_arrays(values):
        return plainest(function(*plain))
    operands = fitted(values)
    is_batch, arrays, gaps = lined_up(operands)
    spare = min((value.spare for value in operands if shape(value)), default=0)
    if function is np.where:
        gaps = _gaps_of_choice(arrays[0], gaps)
    return plainest(function(*arrays), is_batch, _any_of(gaps), spare)


def _gaps_of_choice(condition: NDArray[Any], gaps: list[Mask | None]) -> list[Mask | None]:
    """The gaps that count in `where(condition, yes, no)`: those of the condition, and those of what it chooses."""
    in_condition, in_yes, in_no = gaps
    if in_yes is None and in_no is None:
        return gaps
    in_chosen = np.where(condition, False if in_yes is None else in_yes, False if in_no is None else in_no)
    return [in_condition, in_chosen]


def join(values: Sequence[Any]) -> Labelled:
    """The elements of several values, end to end. Each design of a batch keeps a row to itself."""
    if len(values) == 1 and (plain := _as_plain_arrays(values)):
        return Labelled(plain[0].ravel())
    rows = list(map(flattened, values))
    if len(rows) == 1 and rows[0].array.dtype != bool:
        return rows[0]
    is_batch, arrays, gaps = lined_up(rows)
    if is_batch:
        designs = np.broadcast_shapes(*(array.shape[:1] for array in arrays))
        arrays = [np.broadcast_to(array, (*designs, array.shape[-1])) for array in arrays]
    joined = np.concatenate(arrays, axis=-1)
    if all(mask is None for mask in gaps):
        return Labelled(joined, is_batch)
    masks = [
        np.broadcast_to(False if mask is None else mask, array.shape) for mask, array in zip(gaps, arrays, strict=True)
    ]
    return Labelled(joined, is_batch, np.concatenate(masks, axis=-1))


def elements(value: Any) -> NDArray[Any]:
    """The elements of a value that are no gaps, in a row; for a batch, a row for each design.

    Where only some designs have a gap, their largest element stands in for it.
    """
    if not isinstance(value, Labelled):
        return np.ravel(value)
    flat = join([value])
    if flat.gaps is None:
        return flat.array
    is_gap_in_all = flat.gaps.reshape(-1, size(flat)).all(axis=0)
    array = flat.array[..., ~is_gap_in_all]
    gaps = flat.gaps[..., ~is_gap_in_all]
    if not gaps.any():
        return array
    largest = array.max(axis=-1, where=~gaps, initial=-np.inf, keepdims=True)
    return np.where(gaps, largest, array)
