"""Choosing among the tables under a heading, and reading the columns of those."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.settling import counter_in, settles
from swarmdist.reading.tables.block import Query
from swarmdist.reading.tables.seams import without_numbers
from swarmdist.reading.tables.table import Table, tables
from swarmdist.reading.values import MAX_VALUES, Doubt, Match, NothingFound, Reading, check_count


class _PassedOver:
    """The tables before the last. Their values are kept for as long as they are few enough."""

    def __init__(self) -> None:
        self.count = 0
        self._values: list[Any] = []
        self._counters: list[int | None] = []
        self._headings: list[str] = []
        self._size = 0
        self._unread: Table | None = None  # the latest whose rows cannot be read

    def add(self, table: Table, is_sparse: bool) -> None:
        try:
            values = table.values(is_sparse)
        except ReadError:
            self._unread = table if table.first_row else self._unread
            return
        self._size += len(values)
        if self._size > MAX_VALUES and len(self._values) > 1:  # the first and the latest are the likeliest
            self._size -= len(self._values.pop(1))
            del self._counters[1], self._headings[1]
        self._values.append(values)
        self._counters.append(_counter_of(table))
        self._headings.append(str(table.heading))

    def doubt(self, last: Table, values: Any, heading: str) -> Doubt | None:
        """The doubt, if an earlier table has other values, and they do not settle on those of the last."""
        if self._unread and without_numbers(self._unread.heading.text) == without_numbers(last.heading.text):
            return Doubt("several", _describe_several(heading, last, str(self._unread.heading)))
        differing = [place for place, other in enumerate(self._values) if not np.array_equal(other, values)]
        if not differing or settles([*self._values, values], [*self._counters, _counter_of(last)]):
            return None
        message = _describe_several(heading, last, self._headings[differing[-1]])
        return Doubt("several", message, [self._values[0], np.concatenate([*self._values, values])])


def _describe_several(heading: str, last: Table, other: str) -> str:
    return (
        f"there are several tables under '{heading}'. That under {last.heading} was read, and not that under {other}. "
        'Add match = "last", "first" or "all".'
    )


def _counter_of(table: Table) -> int | None:
    return counter_in(" ".join([*table.pages[0].before[-2:], table.heading.text]))


def _pick(found: Iterator[Table], match: Match | None, is_sparse: bool) -> tuple[list[Table], _PassedOver]:
    picked: list[Table] = []
    passed_over = _PassedOver()
    size = 0
    for table in found:
        if match == "first":
            return [table], passed_over
        if match == "all":
            size += sum(len(page.values) for page in table.pages)
            check_count(size)
        else:
            passed_over.count += 1
            if picked and match is None:
                passed_over.add(picked[0], is_sparse)
            picked = []
        picked.append(table)
    return picked, passed_over


def _find(path: Path, query: Query, match: Match | None, is_sparse: bool) -> tuple[list[Table], _PassedOver]:
    """The tables that are to be read, of which there is at least one, and those passed over."""
    picked, passed_over = _pick(tables(path, query), match, is_sparse)
    if not picked or not (query.heading or picked[0].first_row):
        raise NothingFound(f"no line holds '{query.heading}'" if query.heading else "it has no rows of numbers")
    return picked, passed_over


def read_table(path: Path, query: Query, match: Match | None, is_sparse: bool, is_one_column: bool) -> Reading:
    """The columns of the last table under a heading, or of the first or all of them.

    `is_one_column` says that the reader names a column by itself, and not in a list.
    """
    picked, passed_over = _find(path, query, match, is_sparse)
    first = picked[0]
    wrapped = _doubt_of_wrapping(path, query, match, first) if is_one_column and first.first_row else None
    try:
        parts = [table.values(is_sparse or bool(wrapped)) for table in picked]
    except ReadError as error:
        if first.first_row:
            raise
        raise NothingFound(str(error)) from None
    values = np.concatenate(parts)

    doubts = [wrapped] if wrapped else []
    doubts += _doubts_within(picked, parts)
    if is_one_column and len(first.twin_columns()) > 1:
        doubts.append(_doubt_of_twins(path, query, match, first))
    if several := passed_over.doubt(first, values, query.heading):
        doubts.append(several)

    reading = _reading_of(path, picked, values, doubts, matches=passed_over.count)
    if query.heading.strip():
        return reading
    (page,) = first.pages  # such a file has just one table
    return with_one_row(reading, match, page.first_width if match == "first" else page.last_width)


def _doubts_within(picked: list[Table], parts: list[Any]) -> Iterator[Doubt]:
    """The doubts of each table, whose values are one of the `parts`. Their other readings span all the tables."""
    for place, table in enumerate(picked):
        for doubt in table.doubts(parts[place]):
            others = [np.concatenate([*parts[:place], other, *parts[place + 1 :]]) for other in doubt.others]
            yield doubt._replace(others=others)


def _reading_of(path: Path, picked: list[Table], values: Any, doubts: list[Doubt], matches: int) -> Reading:
    first = picked[0]
    assert first.first_row
    halves = [half for table in picked for half in table.imaginary()]
    return Reading(
        values,
        path.name,
        first.first_row.number,
        first.first_row.text.strip(),
        doubts,
        label=first.label(),
        imaginary=np.array(halves) if len(halves) == len(values) else None,
        matches=matches,
        units=[unit for table in picked for unit in table.units()],
        block=first.block(),
    )


def with_one_row(reading: Reading, match: Match | None, width: int) -> Reading:
    """A reading of all rows, cut down to the first or the last if `match` says so. A row has `width` values."""
    if match not in ("first", "last"):
        return reading

    def row_of(values: Any) -> Any:
        row = values[:width] if match == "first" else values[-width:]
        return row if width > 1 else row[0].item()

    doubts = [doubt._replace(others=list(map(row_of, doubt.others))) for doubt in reading.doubts]
    block = reading.block
    if block:
        block = block._replace(read=[block.read[0 if match == "first" else -1]])
    matches = len(reading.value) // width if match == "last" else 0
    return replace(reading, value=row_of(reading.value), doubts=doubts, imaginary=None, matches=matches, block=block)


def _read_otherwise(path: Path, query: Query, match: Match | None, columns: list[int] | None) -> list[Any]:
    """The values of other columns in all rows, as the other reading of a doubt."""
    try:
        picked, _ = _find(path, replace(query, columns=columns), match, is_sparse=True)
        return [np.concatenate([table.values(is_sparse=True) for table in picked])]
    except ReadError:
        return []


def _doubt_of_twins(path: Path, query: Query, match: Match | None, table: Table) -> Doubt:
    twins = table.twin_columns()
    assert query.columns
    message = (
        f"the header of the rows from {table.first_row} repeats itself, so each line holds several records. To read "
        f"them all, write column = {[column + 1 for column in twins]}. For only the one, column = "
        f"[{query.columns[0] + 1}]."
    )
    return Doubt("records", message, _read_otherwise(path, query, match, twins), [column + 1 for column in twins])


def _doubt_of_wrapping(path: Path, query: Query, match: Match | None, table: Table) -> Doubt | None:
    if not table.seems_wrapped():
        return None
    assert query.columns
    message = (
        f"the rows from {table.first_row} seem to be one list, wrapped over several lines. To read it whole, write "
        f'column = "all". For only the one column, column = [{query.columns[0] + 1}].'
    )
    columns = range(1, table.top.layout.width + 1)
    return Doubt("wrapped", message, _read_otherwise(path, query, match, None), columns)
