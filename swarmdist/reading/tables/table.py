"""A table over all its pages: its values, and the doubts that its own lines raise."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.scanning import batches_of_lines
from swarmdist.reading.sparse import EMPTY_CELL, is_slower_series
from swarmdist.reading.tables.block import Query, TableBlock
from swarmdist.reading.tables.cells import is_padded
from swarmdist.reading.tables.seams import Order, essence, is_next_page, without_numbers
from swarmdist.reading.tables.top import LINES_BETWEEN, Line, Top
from swarmdist.reading.units import PrintedUnit
from swarmdist.reading.values import Block, Doubt, Span, check_count

_UNTIL = 'If the table ends there, add until = "". If not, add until = "a text on the line that ends it".'


def _blocks(path: Path, query: Query) -> Iterator[TableBlock]:
    """The block under each heading. Without a heading there is one, from the start of the file."""
    heading = re.compile(r"[^\S\n]+".join(map(re.escape, query.heading.split())) or "(?!)")
    block = None if query.heading.strip() else TableBlock(query, Line(0, "", "", ()), (), None)
    before: list[str] = []  # the last lines of the previous batch
    top = None
    for first, texts in batches_of_lines(path):
        start = 0
        for place in itertools.compress(itertools.count(), map(heading.search, texts)):
            if block:
                block.take(first + start, texts[start:place])
                block.close()
                top = block.top or top
                yield block
            above = (before + texts[max(place - LINES_BETWEEN, 0) : place])[-LINES_BETWEEN:]
            block = TableBlock(query, Line.of(first + place, texts[place], query.has_columns), above, top)
            start = place + 1
        if block:
            block.take(first + start, texts[start:])
        before = texts[-LINES_BETWEEN:]
    if block:
        block.close()
        yield block


class Table:
    def __init__(self, block: TableBlock, query: Query) -> None:
        self.pages = [block]
        self.heading = block.heading
        self._query = query
        self._first_column = block.first_column
        self._between = block.below  # the lines since its last row

    @property
    def first_row(self) -> Line | None:
        return self.pages[0].first_row

    @property
    def top(self) -> Top:
        top = self.pages[0].top
        assert top
        return top

    @property
    def _last_row_number(self) -> int:
        """The last page may have no row, as when only the total is carried over."""
        return next(page.rows[-1] for page in reversed(self.pages) if page.rows)

    @functools.cached_property
    def _known(self) -> set[str]:
        """The essence of each line round its first heading."""
        return set(map(essence, [*self.pages[0].before, *(line.text for line in self.top.above)]))

    def takes(self, block: TableBlock) -> bool:
        """Add a block if it is a further page. A heading without rows may be the title of one."""
        first, last = self.pages[0], self.pages[-1]
        if not first.rows or last.has_met_end or last.doubtful_from:
            return False
        if not block.top:
            self._between = [*self._between, block.heading, *block.below]
            return False
        if (
            essence(block.heading.text) != essence(first.heading.text)
            or block.top.layout.width != self.top.layout.width
        ):
            return False
        between = [*self._between, *block.top.above]
        keys = block.first_column.keys
        has_keys = self.top.layout.width > 1 and keys and self._first_column.keys
        order = self._first_column.order_of(keys) if has_keys else Order.UNKNOWN
        is_near = between[0].number == self._last_row_number + 1 and len(self._between) <= 3 * LINES_BETWEEN
        if not is_near or not is_next_page(self._known, between, order):
            return False
        self.pages.append(block)
        self._first_column.keys += keys
        self._between = block.below
        return True

    def values(self, is_sparse: bool) -> Any:
        """Its values, row by row. Empty cells are left out if it `is_sparse`, or if they plainly belong there."""
        for page in self.pages:
            if page.fault:
                raise page.fault
        cells = self._cells()
        if not cells:
            raise ReadError(f"line {self.heading.number}: no rows of numbers follow '{self._query.heading}'")
        check_count(len(cells))
        if None in cells:
            self._check_empty_cells(cells, is_sparse)
            cells = [cell for cell in cells if cell is not None]
        return np.array(cells)

    def _cells(self) -> list[Any]:
        if len(self.pages) == 1 and not self.pages[0].doubtful_from:
            return self.pages[0].values
        return [value for page in self.pages for value in page.values[: _sure(page)[0]]]

    def _rows(self) -> list[int]:
        return [number for page in self.pages for number in page.rows[: _sure(page)[1]]]

    def _check_empty_cells(self, cells: list[Any], is_sparse: bool) -> None:
        columns = self._query.columns or [0]
        record_width = self.top.layout.width // self.top.records_in_a_line()
        rows = self._rows()
        for place, column in enumerate(columns):
            filled = [cell is not None for cell in cells[place :: len(columns)]]
            if column >= record_width and len(filled) > 1:  # the last line may have fewer records
                filled.pop()
            if not all(filled) and not (any(filled) and (is_sparse or is_slower_series(filled))):
                raise ReadError(f"line {rows[filled.index(False)]}: {EMPTY_CELL}")

    def imaginary(self) -> list[float]:
        return [value for page in self.pages for value in page.imaginary[: _sure(page)[0]]]

    def units(self) -> list[PrintedUnit]:
        return [unit for page in self.pages for unit in page.units.values()]

    def label(self) -> str | None:
        """Which number of its rows is read. If that changes between simulations, a column has come or gone."""
        columns = self._query.columns
        if not columns or len(columns) > 1:
            return None
        return f"as number {sum(self.top.layout.numeric[: columns[0] + 1])} of each row"

    def doubts(self, values: Any) -> Iterator[Doubt]:
        """The lines that could be rows, and were not read."""
        place = 0
        for page in self.pages:
            for stray in page.strays:
                at = min(place + stray.place, len(values))
                others = [np.insert(values, at, value) for value in stray.values]
                yield Doubt("row", f"{stray.line} {stray.reason}", others)
            place += len(page.values)
            if page.doubtful_from:
                count, rows, row = page.doubtful_from
                more = [value for value in page.values[count:] if value is not None]
                message = f"the rows end at line {page.rows[rows - 1]}, but more follow on {row}. {_UNTIL}"
                yield Doubt("end", message, [np.append(values, more)] if more else ())

    def twin_columns(self) -> list[int]:
        """The columns that a repeated header has for the same quantity as the one that is read, with that one."""
        records = self.top.records_in_a_line()
        record_width = self.top.layout.width // records
        column = (self._query.columns or [0])[0] % record_width
        return [column + record * record_width for record in range(records)]

    def seems_wrapped(self) -> bool:
        """Whether the rows are one list of values, going by a count that stands above them."""
        page, layout = self.pages[0], self.top.layout
        has_header = self.top.header is not None and is_padded(self.top.header.words)
        if layout.width < 2 or not all(layout.numeric) or has_header or len(page.rows) < 2:
            return False
        if _counts_up(page.first_column.keys[: len(page.rows)]):
            return False
        above = " ".join([*page.before[-4:], *(line.text for line in self.top.above)])
        stated = {int(word) for word in above.split() if word.isdecimal() and len(word) < 10}
        most = len(page.rows) * layout.width
        is_of_list = any(most - layout.width < count <= most for count in stated)
        is_of_vectors = layout.width > 3 and any(most - layout.width < 3 * count <= most for count in stated)
        return len(page.rows) not in stated and (is_of_list or is_of_vectors)

    def block(self) -> Block:
        last = self.pages[-1]
        end = last.doubtful_from[2].number if last.doubtful_from else self._last_row_number
        doubted = {stray.line.number for page in self.pages for stray in page.strays}
        if last.doubtful_from:
            doubted.add(end)
        return Block(range(max(self.heading.number, 1), max([end, *doubted]) + 2), _Rows(self), self._spans, doubted)

    def _spans(self, number: int, text: str) -> Sequence[Span]:
        page = [page for page in self.pages if page.heading.number < number][-1]
        return page.spans(number, text)


class _Rows(Sequence[int]):
    """The lines of a table that were read. Only `check` asks, so they are gathered late."""

    def __init__(self, table: Table) -> None:
        self._pages = table.pages

    def __iter__(self) -> Iterator[int]:
        return itertools.chain.from_iterable(page.rows[: _sure(page)[1]] for page in self._pages)

    def __len__(self) -> int:
        return sum(_sure(page)[1] for page in self._pages)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]


def _sure(page: TableBlock) -> tuple[int, int]:
    """How many of a page's values and rows come before any doubtful break."""
    return page.doubtful_from[:2] if page.doubtful_from else (len(page.values), len(page.rows))


def _counts_up(keys: Sequence[str]) -> bool:
    return all(key.isdecimal() for key in keys) and all(float(b) - float(a) == 1 for a, b in itertools.pairwise(keys))


def tables(path: Path, query: Query) -> Iterator[Table]:
    """Each table of a file that has the heading. A line that only mentions it gives none, unless no line has rows."""
    table: Table | None = None
    empty: TableBlock | None = None  # the latest heading, if it has no rows
    for block in _blocks(path, query):
        if table and table.takes(block):
            empty = None
        elif block.rows:
            if table:
                yield table
            table, empty = Table(block, query), None
        elif table is None or without_numbers(block.heading.text) == without_numbers(table.heading.text):
            empty = block
    if table:
        yield table
    if empty:
        yield Table(empty, query)
