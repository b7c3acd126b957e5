"""How the rows of one table are cut into columns.

Columns are counted in the table's fullest row. Any other row is cut by where its cells stand, if the table is lined up,
and else by their order. So words, names with spaces and short rows in other columns do not move the one asked for.
"""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from swarmdist.reading.tables.cells import Cell, Cells, Kind, count, is_padded

_MOST_FORMS = 10_000
# Before Python 3.11.5, a possessive group keeps what it has matched in part. An atomic one does not.
_PLAIN_NUMBER = r"[-+]?+[0-9]++\.?+[0-9]*+(?>[eE][-+]?+[0-9]++|)"
_PLAIN_WORD = r"[^\W\d_][\w.-]*+|_\w++"
_BETWEEN = r"(?:[ \t]++|(?<=[eE][-+]\d\d)(?=-))"


class Cut(NamedTuple):
    """A row, with its cell in each column. None stands for an empty one."""

    cells: Sequence[Cell | None]
    is_lined_up: bool = False  # the cells were found by where they stand
    is_loose: bool = False  # a sentence with one number would look the same


@dataclass(slots=True)
class _Column:
    """The cells of some rows that stand above each other."""

    left: int
    right: int
    rows: dict[int, list[Cell]] = field(default_factory=dict)

    @property
    def is_numeric(self) -> bool:
        """Whether it has numbers, and no name such as `Room 12`."""
        filled = self.rows.values()
        return all(len(cells) == 1 for cells in filled) and any(cells[0].is_number for cells in filled)

    def overlaps(self, cell: Cell) -> bool:
        return cell.left < self.right and self.left < cell.right

    def lines_up_with(self, cell: Cell) -> bool:
        """Whether a cell starts, ends or has its decimal point where all the column's numbers do."""
        numbers = [cells[0] for cells in self.rows.values() if cells[0].is_number]
        return (
            all(number.right == cell.right for number in numbers)
            or all(abs(number.left - cell.left) <= 1 for number in numbers)  # a sign may hang out
            or all(number.point == cell.point for number in numbers)
        )

    def absorb(self, other: "_Column") -> None:
        self.right = max(self.right, other.right)
        for row, cells in other.rows.items():
            self.rows.setdefault(row, []).extend(cells)


def _stacks(rows: Sequence[Cells]) -> list[_Column]:
    """The cells of some rows, parted wherever a gutter runs down through them all."""
    placed = sorted((cell.left, row, index) for row, cells in enumerate(rows) for index, cell in enumerate(cells))
    columns: list[_Column] = []
    for _, row, index in placed:
        cell = rows[row][index]
        column = _Column(cell.left, cell.right, {row: [cell]})
        if columns and columns[-1].overlaps(cell):
            columns[-1].absorb(column)
        else:
            columns.append(column)
    return columns


def _is_tidy(column: _Column, header: Cells) -> bool:
    """Whether a stack is one column: numbers that line up, or names of one or more words."""
    if column.is_numeric:
        return any(column.lines_up_with(cells[0]) for cells in column.rows.values() if cells[0].is_number)
    names = [cells for cells in column.rows.values() if len(cells) > 1]
    with_reals = [cells for cells in names if count(cells, Kind.REAL)]  # such as `Pipe 2.5`
    is_headed = sum(map(column.overlaps, header)) == 1 and len(with_reals) < len(column.rows)
    are_names = all(cells[0].is_word and not is_padded(tuple(cells)) for cells in names)
    return are_names and (is_headed or 2 * len(with_reals) < len(column.rows))


def _has_own_heading(left: _Column, stack: _Column, header: Cells) -> bool:
    return any(left.right <= word.left and stack.overlaps(word) for word in header)


def _ends_the_names(left: _Column, stack: _Column, is_sparse: bool, header: Cells) -> bool:
    """Whether a stack is no column of its own, but the last words of the names on its left."""
    shared = left.rows.keys() & stack.rows.keys()
    follows_a_word = all(
        left.rows[row][-1].is_word and stack.rows[row][0].left - left.rows[row][-1].right == 1 for row in shared
    )
    has_reals = any(count(cells, Kind.REAL) for cells in stack.rows.values())
    if not shared or not follows_a_word or (has_reals and not header) or _has_own_heading(left, stack, header):
        return False
    return is_sparse or (bool(header) and not stack.is_numeric)


def _lined_up_columns(rows: Sequence[Cells], header: Cells) -> list[_Column]:
    """The columns of some rows, or none if they are not lined up.

    Marks beside a few rows are no column. Another design may have none, and must count the same columns.
    """
    stacks = _stacks(rows)
    if not all(_is_tidy(stack, header) for stack in stacks):
        return []
    columns = stacks[:1]
    for stack in stacks[1:]:
        is_sparse = len(stack.rows) < len(rows)
        is_mark = is_sparse if header else 2 * len(stack.rows) <= len(rows)
        if _ends_the_names(columns[-1], stack, is_sparse, header):
            columns[-1].absorb(stack)
        elif stack.is_numeric or not is_mark or _has_own_heading(columns[-1], stack, header):
            columns.append(stack)
    return columns


def fullest(rows: Sequence[Cells], headings: Collection[int] = ()) -> Cells:
    """A row with the most numbers: one with as many cells as there are `headings`, or else as most such rows have."""

    def numbers(cells: Cells) -> tuple[bool, int]:
        return bool(count(cells, Kind.REAL)), count(cells, Kind.REAL, Kind.WHOLE)

    most = max(map(numbers, rows))
    full = [cells for cells in rows if numbers(cells) == most]
    widths = Counter(map(len, full))
    return max(full, key=lambda cells: (len(cells) in headings, widths[len(cells)], -len(cells)))


def _values(cells: Cells) -> list[Cell]:
    return [cell for cell in cells if not cell.is_word]


def _rhythm(cells: Cells) -> str:
    """Where words stand between the values of a row, however many they are."""
    letters = "".join("w" if cell.is_word else "n" for cell in cells)
    return re.sub("w+", "w", letters).strip("w")


def _has_headings_over(columns: Sequence[_Column], header: Cells) -> bool:
    words = [{word for word in header if column.overlaps(word)} for column in columns]
    return all(words) and all(first.isdisjoint(second) for first, second in itertools.pairwise(words))


@functools.lru_cache(maxsize=64)
def _row_pattern(numeric: tuple[bool, ...], groups: tuple[int, ...]) -> re.Pattern[str]:
    parts = []
    for index, is_numeric in enumerate(numeric):
        part = _PLAIN_NUMBER if is_numeric else _PLAIN_WORD
        parts.append(f"({part})" if index in groups else f"(?:{part})")
    return re.compile(rf"[ \t]*+{_BETWEEN.join(parts)}\s*+")


class Layout:
    def __init__(self, rows: Sequence[Cells], header: Cells) -> None:
        """`rows` are a sample. `header` has the words that head their columns, if any do."""
        self._model = fullest(rows, [len(header)])
        self._cuts: dict[str, Cut | None] = {}  # by form
        self.is_padded = any(map(is_padded, rows))
        self.has_reals = bool(count(self._model, Kind.REAL))
        self._columns = _lined_up_columns(rows, header)
        if not self._stand_as_the_model_does(header):
            self._columns = []
        self.numeric = [column.is_numeric for column in self._columns] or [not cell.is_word for cell in self._model]
        # Whether the model has one cell in each column.
        self._has_order = len(self.numeric) == len(self._model) and all(
            map(_Column.overlaps, self._columns, self._model)
        )

    def _stand_as_the_model_does(self, header: Cells) -> bool:
        """Whether to believe the gutters. In free format some arise by chance, and others close."""
        columns, model = self._columns, self._model
        if len(columns) == len(model) and all(map(_Column.overlaps, columns, model)):
            return True
        if not self.is_padded or not columns:
            return False
        if _has_headings_over(columns, header):
            return True
        numeric, numbers = sum(column.is_numeric for column in columns), count(model, Kind.REAL, Kind.WHOLE)
        has_long_name = any(word.is_word and cell.left - word.right == 1 for word, cell in itertools.pairwise(model))
        return len(columns) < len(model) and (numeric == numbers or has_long_name)

    @property
    def width(self) -> int:
        return len(self.numeric)

    def words_over(self, column: int, line: Cells) -> list[Cell]:
        """The words of a line above the rows that head a column, which is counted from 0."""
        if len(line) == self.width:
            return [line[column]]
        if not self._columns:
            return []
        return [word for word in line if self._columns[column].overlaps(word)]

    def full_row(self, columns: Sequence[int]) -> re.Pattern[str] | None:
        """The pattern of a row of plain numbers and words that fills every column, with a group for some of them.

        Nearly all rows are such, and it reads them ten times as quickly.
        """
        if not self._has_order:
            return None
        return _row_pattern(tuple(self.numeric), tuple(columns))

    def cut(self, form: str, cells: Cells) -> Cut | None:
        """A line of some form as a row of this table, or None if it is not cut as they are."""
        if form not in self._cuts:
            if len(self._cuts) > _MOST_FORMS:
                self._cuts.clear()
            cut = None
            if _values(cells):
                cut = self._by_position(cells) or self._by_order(cells) or self._by_numbers(cells)
            self._cuts[form] = cut
        return self._cuts[form]

    def _by_position(self, cells: Cells) -> Cut | None:
        """Cut a row by the columns in which its cells stand."""
        placed: list[Cell | None] = [None] * len(self._columns)
        for cell in cells:
            indices = [index for index, column in enumerate(self._columns) if column.overlaps(cell)]
            if not self._may_stand_in(indices, cell, placed):
                return None
            for index in indices:
                placed[index] = placed[index] or cell
        return Cut(placed, is_lined_up=True) if self._has_enough_numbers(placed) else None

    def _may_stand_in(self, indices: list[int], cell: Cell, placed: Sequence[Cell | None]) -> bool:
        """Whether a row may have a cell that overlaps these columns, beside those that are `placed` already."""
        if not indices:  # a number may trail the row, but not stand between two columns
            return cell.is_word or cell.left >= max(each.right for each in self._model)
        if not any(self.numeric[index] for index in indices):
            return True
        if len(indices) > 1:
            return False
        (index,) = indices
        if index == 0 and cell.is_word:  # a label
            return True
        is_in_line = cell.kind is Kind.GAP or self._columns[index].lines_up_with(cell)
        return is_in_line and not placed[index]

    def _has_enough_numbers(self, placed: Sequence[Cell | None]) -> bool:
        """Whether values stand in the columns of numbers, and no more words. The first cell may be a label."""
        filled = [(index, cell) for index, cell in enumerate(placed) if cell and self.numeric[index]]
        words = sum(cell.is_word for index, cell in filled if index > 0)
        values = sum(not cell.is_word for _, cell in filled)
        return values > words

    def _by_order(self, cells: Cells) -> Cut | None:
        if self._has_order and len(cells) == self.width and self._has_enough_numbers(cells):
            return Cut(cells)
        return None

    def _by_numbers(self, cells: Cells) -> Cut | None:
        """Cut a row that has the model's numbers, and other words round them."""
        if _rhythm(cells) != _rhythm(self._model) or (self.is_padded and not is_padded(cells)):
            return None
        values = _values(cells)
        is_loose = len(values) == 1
        if len(values) != sum(self.numeric) or (is_loose and len(cells) > len(self._model) + 1):
            return None
        remaining = iter(values)
        placed = [next(remaining) if is_numeric else None for is_numeric in self.numeric]
        placed[0] = placed[0] or cells[0]
        return Cut(placed, is_loose=is_loose)

    def resembles(self, cells: Cells) -> bool:
        """Whether a line that cannot be cut has much the numbers and the words that a row has."""
        numbers, words = count(cells, Kind.REAL, Kind.WHOLE), count(cells, Kind.WORD)
        if self.has_reals and not count(cells, Kind.REAL):
            return False
        is_spaced_alike = is_padded(cells) == self.is_padded
        if 2 * words < len(cells):
            return True
        spare_words = 1 if numbers > 1 else 0
        has_like_words = words <= count(self._model, Kind.WORD) + spare_words or (self.is_padded and numbers > 1)
        return has_like_words and 2 * numbers >= sum(self.numeric) and is_spaced_alike

    def has_word_in(self, column: int, cells: Cells) -> bool:
        """Whether a line without numbers is cut as a row with a name is, and has a word in place of a column's."""
        if self.numeric[0] or not self._columns or len(cells) != self.width or not is_padded(cells):
            return False
        return self._columns[column].overlaps(cells[column]) and self._columns[column].lines_up_with(cells[column])
