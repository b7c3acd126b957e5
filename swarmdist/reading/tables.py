"""Reading a column of the rows of numbers under a heading, over as many pages as they run."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import numpy as np

from swarmdist.reading.numbers import Parse, ReadError, looks_numeric, read_number, split_fields
from swarmdist.reading.scanning import lines
from swarmdist.reading.values import MAX_VALUES, TOO_MANY, Match, Reading, check_count, quote

_LINES_BETWEEN = 12  # the most that stand between a heading and its rows, or between two pages
_LABELLED_ROW = 4  # numbers, after which a word may end a row
_REAL_ROWS = 5  # it takes so many before a rising column of reals is known for an axis, and not for chance
_PLAIN = re.compile(r"(?:[ \t]*+[-+]?[0-9]++\.?+[0-9]*+(?:[eE][-+]?[0-9]++)?+(?=\s|$))++\s*(?:[^\W\d]\w*\s*)?")
_GROUPED = re.compile(r"[-+]?[0-9.]*[0-9][,'\u2019][0-9][0-9.,'\u2019]*(?:[eE][-+]?[0-9]+)?")
_PAGE_MARK = re.compile(r"\bpage\W*\d+(?:\s*(?:of|/)\s*\d+)?|\bcont(?:inued|'?d)\b|\d+:\d\d:\d\d", re.IGNORECASE)
_PAGE_LINE = re.compile(r"\W*page\W*\d+\W*", re.IGNORECASE)  # which would pass for a row with a label
_UNTIL = 'Add until = "" if the table ends there, or else until = "a text on the line that ends it".'


def _essence(line: str) -> str:
    """A line of text without what changes from page to page. Nothing is left of a rule or a blank line."""
    return " ".join(re.findall(r"\w+(?:\.\w+)*", _PAGE_MARK.sub(" ", line)))


def _index(text: str) -> float | None:
    try:
        return read_number(text)
    except ReadError:
        return None


@dataclass(slots=True)
class _Block:
    """One column of consecutive rows. A fault counts only if these rows are picked."""

    line: int
    text: str
    width: int
    above: list[tuple[int, str]]  # the lines since the heading or the previous block
    heading: tuple[int, str] | None  # None if no heading has come since the previous block
    values: list[float | complex] = field(default_factory=list)
    imaginary: list[float] = field(default_factory=list)  # of those that are the first half of a pair
    rows: int = 0
    fault: str | None = None
    below: tuple[int, str] | None = None  # the line that ended it
    # The first column:
    first: float | None = None
    last: float | None = None
    whole: bool = True
    steps: set[bool] = field(default_factory=set)  # whether it has risen, fallen, or both

    def _count(self, index: float | None, text: str) -> None:
        if not self.rows:
            self.first = index
        elif index is None or self.last is None:
            self.steps |= {True, False}
        elif index != self.last:
            self.steps.add(index > self.last)
        self.rows += 1
        self.last = index
        if not text.isdigit():
            self.whole = False
        check_count(self.rows)

    def takes_plain(self, line: str, column: int) -> bool:
        """Take the next row if it is plain numbers, and perhaps a label, as nearly all are. It is ten times quicker."""
        fields = line.split()
        if len(fields) != self.width or column > self.width or not _PLAIN.fullmatch(line):
            return False
        try:
            index, value = float(fields[0]), float(fields[column - 1])
        except ValueError:
            return False
        if not math.isfinite(index + value):
            return False
        self._count(index, fields[0])
        self.values.append(value)
        return True

    def take(self, number: int, line: str, fields: list[str], column: int, parse: Parse) -> None:
        self._count(_index(fields[0]), fields[0])
        if self.fault:
            return
        try:
            for text in fields:
                if "*" in text:  # stars run into their neighbours, so no column of the row can be trusted
                    read_number(text)
            if len(fields) != self.width or column > self.width:
                raise ReadError(f"the row has {len(fields)} columns, not {max(self.width, column)}")
            self.values.append(parse(fields[column - 1]))
            if "," in line and _is_real_part(line, fields, column):
                self.imaginary.append(read_number(fields[column]))
        except ReadError as error:
            self.fault = f"line {number}: {error}"

    def goes_on_in(self, other: "_Block") -> bool:
        """Whether the first column runs one way through both."""
        if self.last is None or other.first is None or self.width < 2 or len(self.steps) != 1:
            return False
        seam = {other.first > self.last} if other.first != self.last else set()
        enough = self.whole or self.rows >= _REAL_ROWS
        return enough and self.width == other.width and (other.steps | seam) <= self.steps

    def join(self, other: "_Block") -> None:
        self.values += other.values
        self.imaginary += other.imaginary
        self.rows += other.rows
        self.last = other.last
        self.below = other.below
        self.fault = self.fault or other.fault
        if self.rows > MAX_VALUES:
            self.values = []
            self.fault = TOO_MANY


def _is_real_part(line: str, fields: list[str], column: int) -> bool:
    """Whether a field and the next are a pair as ngspice prints one, in a row that is not simply parted by commas."""
    words = line.split()
    commas = [word.endswith(",") for word in words]
    return (
        len(words) == len(fields) > max(column, 2)
        and commas[column - 1 : column + 1] == [True, False]
        and not commas[column - 2]
        and "(" not in line
    )


def _blocks(path: Path, heading: str, column: int, until: str | None, parse: Parse) -> Iterator[_Block]:
    """The rows under each heading, and those that follow closely. A heading without rows gives an empty block."""
    wanted = re.compile(r"\s+".join(map(re.escape, heading.split())))
    head: tuple[int, str] | None = None
    block: _Block | None = None
    above: list[tuple[int, str]] | None = None  # None while no rows are expected
    width = 0  # of the latest block
    for number, line in lines(path):
        is_heading = bool(wanted.search(line))
        if above is None and not is_heading:
            continue
        ends = bool(until and until in line and width and not head)
        if block and not is_heading and not ends and block.takes_plain(line, column):
            continue
        fields = [] if is_heading or ends or _PAGE_LINE.fullmatch(line) else split_fields(line)
        if _is_row(fields, 0 if head else width, amid_rows=block is not None):
            if block is None:
                block = _Block(number, line.strip(), len(fields), above or [], head)
                head = None
                width = block.width
            block.take(number, line, fields, column, parse)
            continue
        if block:
            block.below = number, line
            yield block
            block = None
            above = []
        above = [*(above or [])[-_LINES_BETWEEN:], (number, line)]
        blank = len(above) > 1 and not line.strip() and not above[-2][1].strip()
        if head and (is_heading or blank or len(above) > _LINES_BETWEEN):
            yield _without_rows(head)
            head = above = None
        if is_heading:
            head = number, line
            above = [head]
        elif ends or (not until and above and len(above) > _LINES_BETWEEN):
            above = None
    if block:
        yield block
    elif head:
        yield _without_rows(head)


def _without_rows(heading: tuple[int, str]) -> _Block:
    return _Block(heading[0], "", 0, [], heading)


def _is_row(fields: list[str], width: int, amid_rows: bool) -> bool:
    numeric = [looks_numeric(text) or bool(_GROUPED.fullmatch(text)) for text in fields]
    # The first field may be a label. A lone field below wide rows is an end mark, such as CalculiX's "-3".
    if any(numeric) and all(numeric[1:]) and not (len(fields) == 1 and width > 2):
        return True
    if len(fields) > _LABELLED_ROW and all(numeric[:-1]):  # so may the last, as for CalculiX's shells
        return True
    return amid_rows and len(fields) > 1 and sum(numeric) > len(fields) / 2


@dataclass(slots=True)
class _Table:
    rows: _Block
    doubt: str | None = None
    open: bool = True  # whether the next block follows directly

    def absorb(self, block: _Block, until: str | None) -> bool:
        """Add a block if it is a further page. Note a doubt if it might be."""
        rows = self.rows
        assert rows.heading
        if block.heading:
            has_same_heading = _essence(block.heading[1]) == _essence(rows.heading[1])
            joins = self.open and has_same_heading and rows.goes_on_in(block)
        elif not self.open or block.width != rows.width:
            joins = False
        elif until is not None:
            joins = bool(until)
        else:
            joins = self._is_next_page(block)
            self.open = joins
        if joins:
            rows.join(block)
        return joins

    def _is_next_page(self, block: _Block) -> bool:
        """Whether a block without a heading carries the rows on. Note a doubt if it only might."""
        rows = self.rows
        known = {"", *(_essence(text) for _, text in rows.above)}
        between = [text for _, text in block.above]
        page_break = all(_essence(text) in known or _PAGE_MARK.search(text) for text in between)
        if page_break and rows.goes_on_in(block):
            return True
        next_up = rows.rows == 1 and block.first != rows.last
        unbroken = all(map(str.strip, between)) and (rows.first is None or rows.goes_on_in(block) or next_up)
        begins_alike = (rows.first is None) == (block.first is None)
        if begins_alike and (page_break or unbroken) and not self.doubt:
            more = quote(block.line, block.text)
            self.doubt = f"the rows end at line {block.above[0][0]}, but more follow on {more}. {_UNTIL}"
        return False

    def stray_row(self) -> str | None:
        """A doubt about a line that begins like a row, right above the rows or right below, and was not read."""
        rows = self.rows
        if len(rows.above) > 1 and self._begins_like_a_row(rows.above[-1][1], rows.first, step=-1):
            stray = rows.above[-1]
        elif rows.below and self._begins_like_a_row(rows.below[1], rows.last, step=1):
            stray = rows.below
        else:
            return None
        return f"{quote(*stray)} begins like a row, but holds text and was not read. {_UNTIL}"

    def _begins_like_a_row(self, line: str, edge: float | None, step: int) -> bool:
        """Whether a line begins with the index that is a `step` beyond the `edge`, or with a row's worth of numbers."""
        fields = split_fields(line)
        if self.rows.whole and edge is not None and len(fields) > 1 and _index(fields[0]) == edge + step:
            return True
        return 1 < self.rows.width <= len(list(takewhile(looks_numeric, fields)))


def _tables(path: Path, heading: str, column: int, until: str | None, parse: Parse) -> Iterator[_Table]:
    table: _Table | None = None
    empty: _Block | None = None  # a heading that may only be the title of the next page
    for block in _blocks(path, heading, column, until, parse):
        if not block.rows:
            if table is None and empty is None:
                yield _Table(block)
            empty = block
            continue
        if block.heading:
            empty = None
        if (table is None or not table.absorb(block, until)) and block.heading:
            if table:
                yield table
            table = _Table(block)
    if table:
        yield table
    if empty:
        yield _Table(empty)


def _pick(tables: Iterator[_Table], match: Match | None) -> tuple[list[_Table], _Block | None, int]:
    """The tables to read, the latest that was passed over and has other values, and the count if the last is read."""
    picked: list[_Table] = []
    other = None
    count = 0
    values = 0
    for table in tables:
        if match == "first":
            return [table], None, 0
        if match == "all":
            picked.append(table)
            values += len(table.rows.values)
            check_count(values)
            continue
        if picked:
            passed = picked[0].rows
            if passed.rows and (passed.first, passed.values) != (table.rows.first, table.rows.values):
                other = passed
        picked = [table]
        count += 1
    return picked, other, count


def read_table(path: Path, heading: str, column: int, match: Match | None, until: str | None, parse: Parse) -> Reading:
    """The column of the last table under `heading`, or of the first or all of them."""
    picked, other, count = _pick(_tables(path, heading, column, until, parse), match)
    if not picked:
        raise ReadError(f"no line holds '{heading}'")
    for table in picked:
        if table.rows.fault:
            raise ReadError(table.rows.fault)
        if not table.rows.rows:
            raise ReadError(f"line {table.rows.line}: no rows of numbers follow '{heading}'")
    doubts = {}
    if until is None:
        for table in picked:
            if doubt := table.doubt or table.stray_row():
                doubts["end"] = doubt
    first = picked[0].rows
    if match is None and other and other.heading and first.heading:
        doubts["several"] = (
            f"there are several tables under '{heading}'. That under {quote(*first.heading)} was read, and not that "
            f'under {quote(*other.heading)}. Add match = "last", "first" or "all".'
        )
    values = [value for table in picked for value in table.rows.values]
    halves = [value for table in picked for value in table.rows.imaginary]
    imaginary = np.array(halves) if len(halves) == len(values) else None
    return Reading(np.array(values), path.name, first.line, first.text, doubts, imaginary=imaginary, matches=count)
