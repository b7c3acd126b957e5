"""Reading an output from the column with a heading. Each row below that is read, is plainly none, or is a doubt."""

from array import array
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.reading.headers import has_value
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.scanning import lines
from swarmdist.reading.sparse import EMPTY_CELL, is_slower_series
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.tables.block import Query
from swarmdist.reading.tables.reader import read_table, with_one_row
from swarmdist.reading.tables.seams import FirstColumn, Order, is_remark, is_summary
from swarmdist.reading.tables.table import tables
from swarmdist.reading.values import Block, Doubt, Match, Reading, Span, check_count


class _Ragged(Exception):
    """A row that only spaces part has more or fewer cells than the header."""


class _Column:
    """The cells of one column, as far as its table goes."""

    def __init__(self, sheet: Sheet, index: int) -> None:
        self.cells: list[str] = []
        self.lines = array("q")
        self.summaries: list[int] = []  # places among the cells
        self.restarts: list[int] = []  # where the rows under a repeated header begin anew
        self.doubtful: int | None = None  # where rows begin that may be another table's
        self._sheet = sheet
        self._index = index
        self._width = len(sheet.headings)
        self._first_column = FirstColumn()
        self._texts: list[list[str]] = []  # the rows of text since the last one of values
        self._repeats = sheet.repeats

    def read(self, is_first_enough: bool) -> None:
        for line, cells in self._sheet.all_rows():
            if not any(cells):
                continue
            is_usual = len(cells) == self._width and cells[self._index][-1:].isdigit() and not cells[0][:1].isalpha()
            if not is_usual and self._is_text(cells):
                self._texts.append(cells)
                continue
            if len(cells) != self._width:
                if self._texts and self.cells:  # it belongs to whatever follows the table
                    continue
                cells = self._as_wide_as_the_header(line, cells)
            if (self._texts or self._repeats) and not self._goes_on(line, cells):
                continue
            self._take(line, cells)
            if is_first_enough and cells[self._index]:
                return

    def _is_text(self, cells: list[str]) -> bool:
        """Whether a row is a title, a remark or a header. One whose cell says "failed" is none of those."""
        sheet = self._sheet
        if self._width == 1:
            return len(cells) > 1 or (sheet.is_word(cells[0]) and " " in cells[0])
        if 0 in sheet.numeric and not is_summary(cells[0]):
            is_sentence = len(cells) != self._width or sheet.is_word(cells[self._index]) or bool(self._texts)
            return sheet.is_word(cells[0]) and is_sentence
        if len(cells) != self._width:
            return sum(map(sheet.is_word, cells)) > self._width - len(sheet.numeric) + 1 or not has_value(cells)
        is_header = sheet.headings[self._index] in cells[self._index] or bool(self._texts)
        return is_header and not has_value(cells)

    def _as_wide_as_the_header(self, line: int, cells: list[str]) -> list[str]:
        if self._sheet.is_parted_by_spaces:
            raise _Ragged(line, cells)
        return self._sheet.filled(line, cells)[1]

    def _goes_on(self, line: int, cells: list[str]) -> bool:
        """Whether a row after some text, or under the header again, is one of this table."""
        if self._repeats and line > self._repeats[0]:
            self._pass_header(line, cells)
        elif self._is_break_unexplained(cells):
            is_another_header = len(self._texts[-1]) == self._width > 1
            if is_another_header or len(self._texts) > 2:  # so much text is other output
                return False
            if self.doubtful is None:
                self.doubtful = len(self.cells)
        self._texts = []
        return True

    def _order_of(self, cells: list[str]) -> Order:
        """How a row's first cell stands to those of the rows so far, of which there must be some."""
        if self._width > 1:
            return self._first_column.order_of(cells[:1])
        return Order.UNKNOWN

    def _pass_header(self, line: int, cells: list[str]) -> None:
        """Go past a repeat of the header, and note it if the table may begin anew with the row below."""
        self._repeats = [repeat for repeat in self._repeats if repeat > line]
        if not self.cells:
            return
        if self._texts or self._order_of(cells) in (Order.BEGINS_ANEW, Order.UNKNOWN):
            self.restarts.append(len(self.cells))

    def _is_break_unexplained(self, cells: list[str]) -> bool:
        """Whether text that is no remark parts a row from earlier ones, and its first cell does not carry those on."""
        if not (self._texts and self.cells) or is_remark(" ".join(self._texts[0])):
            return False
        return self._order_of(cells) is not Order.RUNS_ON

    def _take(self, line: int, cells: list[str]) -> None:
        key = cells[0]
        if self.cells and key[:1].isalpha() and is_summary(key) and not is_summary(self._first_column.first):
            self.summaries.append(len(self.cells))
        self._first_column.keys.append(key)
        self.cells.append(cells[self._index])
        self.lines.append(line)
        check_count(len(self.cells))


def read_csv(path: Path, query: Query, sheet_name: str | None, match: Match | None, is_sparse: bool) -> Reading:
    """The column under the query's heading: all its rows, unless `match` picks one."""
    sheet = Sheet(path, [query.heading], sheet=sheet_name, skip=query.skip)
    index = sheet.require(query.heading)
    column = _Column(sheet, index)
    try:
        column.read(is_first_enough=match == "first")
    except _Ragged as ragged:
        if reading := _read_by_position(path, sheet, replace(query, columns=[index]), match, is_sparse):
            return reading
        sheet.filled(*ragged.args)  # which refuses it
    places = _places_to_read(sheet, column, match, is_sparse)
    unit = sheet.printed_unit(index)
    factor = query.factors.get(unit.text, 1.0) if unit else 1.0
    values = np.array(_numbers(sheet, column, places)) * factor

    doubts = []
    if match is None:
        doubts += [
            Doubt(kind, f'{text} To take it as it is, add match = "all".') for kind, text in sheet.doubts.items()
        ]
    if column.doubtful is not None and match != "first":
        doubts.append(_doubt_of_further_rows(sheet, column, column.doubtful))
    if match is None:
        doubts += _doubts_of_all_rows(sheet, column, places, values)
    first = places[0]
    return Reading(
        values if match in (None, "all") else values[0].item(),
        path.name,
        column.lines[first],
        column.cells[first],
        doubts,
        matches=len(column.cells) if match == "last" else 0,
        units=[unit] if unit and unit.text not in query.factors else [],
        block=_block(sheet, column, places, index),
    )


def _places_to_read(sheet: Sheet, column: _Column, match: Match | None, is_sparse: bool) -> list[int]:
    cells = column.cells[: column.doubtful]
    if not cells:
        raise ReadError("the table has no rows")
    places = list(range(len(cells)))
    if "" in cells:
        filled = list(map(bool, cells))
        may_be_empty = any(filled) and (is_sparse or is_slower_series(filled))
        picked = {"first": filled[:1], "last": filled[-1:]}.get(match or "", filled)
        if not may_be_empty and not all(picked):
            raise ReadError(f"{sheet.place(column.lines[filled.index(False)])}: {EMPTY_CELL}")
        places = [place for place in places if filled[place]]
    return {"first": places[:1], "last": places[-1:]}.get(match or "", places)


def _numbers(sheet: Sheet, column: _Column, places: list[int]) -> list[Any]:
    values = []
    for place in places:
        try:
            values.append(sheet.number(column.cells[place]))
        except ReadError as error:
            raise error.at(sheet.place(column.lines[place])) from None
    return values


def _doubt_of_further_rows(sheet: Sheet, column: _Column, place: int) -> Doubt:
    message = (
        f"the rows end at {sheet.place(column.lines[place - 1])}, but more follow at "
        f'{sheet.place(column.lines[place])}. If they belong to the table, add skip = "a text on the line between". '
        'If not, read it with table = "heading", a column, and until = "".'
    )
    return Doubt("end", message)


def _doubts_of_all_rows(sheet: Sheet, column: _Column, places: list[int], values: Any) -> list[Doubt]:
    doubts = []
    if summaries := np.flatnonzero(np.isin(places, column.summaries)).tolist():
        message = (
            f"{sheet.place(column.lines[places[summaries[0]]])} may sum up the other rows, and was read as one of "
            'them. To leave it out, add skip = "a text on that line". To keep it, add match = "all".'
        )
        doubts.append(Doubt("summary", message, [np.delete(values, summaries)]))
    if column.restarts:
        parts = np.split(values, np.searchsorted(places, column.restarts))
        message = (
            f"the header comes again, and the rows begin anew at {sheet.place(column.lines[column.restarts[0]])}. To "
            'read them all, add match = "all". For one table, use table = "heading", a column and a match.'
        )
        doubts.append(Doubt("several", message, [parts[0], parts[-1]]))
    return doubts


def _read_by_position(path: Path, sheet: Sheet, query: Query, match: Match | None, is_sparse: bool) -> Reading | None:
    """The column of a table with ragged rows, if its cells line up in as many columns as it has headings."""
    header = next(text for number, text in lines(path) if number == sheet.header_line)
    query = replace(query, heading=header)
    table = next(tables(path, query), None)
    if table is None or not table.first_row or table.top.layout.width != len(sheet.headings):
        return None
    return with_one_row(read_table(path, query, match, is_sparse, is_one_column=False), match, width=1)


def _block(sheet: Sheet, column: _Column, places: list[int], index: int) -> Block | None:
    if sheet.is_workbook:
        return None

    def spans(_: int, text: str) -> list[Span]:
        cells = sheet.split(text)[: index + 1]
        end = 0
        for cell in cells:
            end = text.find(cell, end) + len(cell)
        return [(end - len(cells[-1]), end)] if len(cells) > index else []

    read = column.lines if len(places) == len(column.lines) else [column.lines[place] for place in places]
    doubted = [] if column.doubtful is None else [column.lines[column.doubtful]]
    return Block(range(sheet.header_line, max([read[-1], *doubted]) + 2), read, spans, doubted)
