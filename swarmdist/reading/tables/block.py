"""The block under one heading. Each of its lines is read, is plainly no row, or is a doubt."""

import itertools
import json
import math
import operator
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from swarmdist.reading.numbers import Parse, ReadError, read_number
from swarmdist.reading.tables.cells import (
    Cell,
    Kind,
    count,
    has_number,
    is_aside,
    is_padded,
    is_prose,
    is_rule,
    is_subtitle,
)
from swarmdist.reading.tables.layout import Cut
from swarmdist.reading.tables.seams import FirstColumn, Order, Seam, is_remark, is_summary, seam_within, without_numbers
from swarmdist.reading.tables.top import LINES_BETWEEN, Line, Top
from swarmdist.reading.units import Evidence, PrintedUnit
from swarmdist.reading.values import MAX_VALUES, TOO_MANY, Factors, Span

_SAMPLE_LINES = 100  # below a heading, that show the layout of its rows
_MOST_STRAYS = 20
_MOST_UNITS = 20


@dataclass(frozen=True, slots=True)
class Query:
    """What is asked of a table. The names are those of `Reader`."""

    heading: str
    columns: Sequence[int] | None  # counted from 0. None for every number
    until: str | None
    skip: re.Pattern[str] | None
    factors: Factors
    parse: Parse
    allows_gaps: bool  # an empty cell is then NaN

    @property
    def has_columns(self) -> bool:
        return bool(self.columns and max(self.columns) > 0)


@dataclass(frozen=True, slots=True)
class Stray:
    """A line that could be a row, and was not read."""

    line: Line
    place: int  # among the values
    values: Sequence[Any]  # that it might give. Empty if that cannot be said
    reason: str  # it follows the line in a message, and gives the key that settles it


class TableBlock:
    """Takes the lines below a heading for as long as it `is_open`. Then it must be closed."""

    def __init__(self, query: Query, heading: Line, before: Sequence[str], previous: Top | None) -> None:
        """`before` are the lines above the heading. The `previous` block's top saves working out the same again."""
        self.heading = heading
        self.before = before
        self.top: Top | None = None
        self.is_open = True
        self.has_met_end = False  # the line that `until` names
        self.values: list[Any] = []  # None for an empty cell
        self.imaginary: list[float] = []  # of the values that are the first half of a pair
        self.rows = array("q")  # the number of each line that was read
        self.first_row: Line | None = None
        self.first_column = FirstColumn()
        self.units: dict[str, PrintedUnit] = {}
        self.below: list[Line] = []  # the lines since the last row
        self.strays: list[Stray] = []
        self.fault: ReadError | None = None  # it counts only if this block is the one that is read
        self.doubtful_from: tuple[int, int, Line] | None = None  # values, rows, and the row after a doubtful break
        self.first_width = 0  # the values in the first row
        self.last_width = 0
        self._query = query
        self._previous = previous
        self._sample: list[tuple[int, str]] = []
        self._full_row: re.Pattern[str] | None = None
        self._groups: Sequence[int] = ()  # of that pattern, which hold the values
        self._unit_column: int | None = None  # a column of words right after the one that is read
        self._factor = 1.0
        self._breaks = 0

    def take(self, first: int, texts: list[str]) -> None:
        """Take some lines, of which the first has a given number."""
        if not self.is_open:
            return
        if self.top is None:
            self._sample += enumerate(texts, first)
            if not self.heading.number and all(is_aside(text) or is_rule(text) for text in texts[-_SAMPLE_LINES:]):
                del self._sample[:-LINES_BETWEEN]  # a file without a heading may begin with many comments
            elif len(self._sample) >= _SAMPLE_LINES:
                self._begin()
            return
        place = 0
        while place < len(texts) and self.is_open:
            if self.rows and not self.below:
                place += self._take_full_rows(first, texts, place)
            if place < len(texts):
                self._account_for(Line.of(first + place, texts[place], self._query.has_columns))
                place += 1

    def close(self) -> None:
        if self.top is None and self.is_open:
            self._begin()
        if self.top and self.doubtful_from is None:
            self._doubt_lines_next_to_rows(self._lines_where_a_row_would_follow(self.top))
        self.is_open = False

    # The top

    def _begin(self) -> None:
        commented = _rows_in_comments(self.heading, self._sample) if is_aside(self.heading.text) else []
        taken, self._sample = commented or self._sample, []
        comments = itertools.takewhile(lambda line: is_aside(line[1]), taken) if not self.heading.number else ()
        sample = taken[: sum(1 for _ in comments) + _SAMPLE_LINES]
        if self._query.skip:
            sample = [(number, text) for number, text in sample if not self._is_skipped(text)]
        self.top = self._same_top_again(sample) or Top.find([self.heading, *self._until_end(sample)])
        if self.top is None:
            self.is_open = False
            self.below = [Line.of(number, text, False) for number, text in sample[: LINES_BETWEEN + 1]]
            return
        self._prepare(self.top)
        first = max(self.top.above[-1].number + 1, taken[0][0])
        self.take(first, [text for _, text in taken[first - taken[0][0] :]])
        if commented:
            self.is_open = False

    def _until_end(self, sample: list[tuple[int, str]]) -> list[Line]:
        lines = [Line.of(number, text, self._query.has_columns) for number, text in sample]
        for place, line in enumerate(lines):
            if self._query.until and self._query.until in line.text and any(row.may_be_row for row in lines[:place]):
                return lines[:place]
        return lines

    def _same_top_again(self, sample: list[tuple[int, str]]) -> Top | None:
        """The top of the previous block, if this one has the same lines there, and then a full row."""
        previous = self._previous
        if previous is None or len(sample) < len(previous.above):
            return None
        *texts, (_, row) = sample[: len(previous.above)]
        pattern = previous.layout.full_row(())
        if [text for _, text in texts] != [line.text for line in previous.above[1:]]:
            return None
        if pattern is None or not pattern.fullmatch(row):
            return None
        return previous.again(self.heading, [number for number, _ in texts])

    def _prepare(self, top: Top) -> None:
        layout, columns = top.layout, self._query.columns
        if columns is None:
            columns = [index for index, is_numeric in enumerate(layout.numeric) if is_numeric]
        if not columns or max(columns) >= layout.width:
            return
        if len(columns) == 1:
            self._read_unit(top, columns[0])
        if not all(layout.numeric[column] for column in columns):  # the slow way names the word that is no number
            return
        has_subtitles = layout.width == 2 and any(is_subtitle(line.cells) for line in top.above[1:])
        if not has_subtitles and (self._unit_column is None or not self._query.factors):
            kept = sorted({0, *columns, self._unit_column or 0})
            self._full_row = layout.full_row(kept)
            self._groups = [kept.index(column) + 1 for column in columns]

    def _read_unit(self, top: Top, column: int) -> None:
        if unit := top.unit_over(column):
            self._factor = self._query.factors.get(unit.text, 1.0)
            if unit.text not in self._query.factors:
                self.units[unit.text] = unit
        if column + 1 < top.layout.width and not top.layout.numeric[column + 1]:
            self._unit_column = column + 1

    # The rows

    def _take_full_rows(self, first: int, texts: list[str], start: int) -> int:
        """Read the plain rows from a place among some lines, all at once. Returns how many there were."""
        if self._full_row is None:
            return 0
        following = map(texts.__getitem__, range(start, len(texts)))
        matches: list[Any] = list(itertools.takewhile(bool, map(self._full_row.fullmatch, following)))
        if self._query.until or self._query.skip or self._unit_column or not self._begins_with_number:
            matches = list(itertools.takewhile(self._is_ordinary, matches))
        cells = map(operator.itemgetter(*self._groups), matches)
        values = list(map(float, cells if len(self._groups) == 1 else itertools.chain.from_iterable(cells)))
        if not math.isfinite(sum(values)) or len(self.values) + len(values) > MAX_VALUES:
            self._full_row = None  # the slow way names the line
            return 0
        self.values += values if self._factor == 1 else [value * self._factor for value in values]
        self.rows.extend(range(first + start, first + start + len(matches)))
        self.first_column.keys += map(operator.itemgetter(1), matches)
        if matches:
            self.last_width = len(self._groups)
        return len(matches)

    def _is_ordinary(self, row: re.Match[str]) -> bool:
        """Whether a plain row needs no closer look: it is no end, no summary, and has no word that may be a unit."""
        until = self._query.until
        if (until and until in row.string) or self._is_skipped(row.string) or is_summary(row[1]):
            return False
        return not self._unit_column or len(self.units) >= _MOST_UNITS or row[row.re.groups] in self.units

    @property
    def _begins_with_number(self) -> bool:
        return self.top is not None and self.top.layout.numeric[0]

    def _is_skipped(self, text: str) -> bool:
        return bool(self._query.skip and self._query.skip.search(text))

    def _account_for(self, line: Line) -> None:
        until = self._query.until
        if until and until in line.text:
            self.has_met_end = True
            self.close()
            return
        if self._is_skipped(line.text):
            return
        cut = self._cut(line)
        if cut and not cut.is_loose and self._is_row(line, cut):
            self._follow(line, cut)
            return
        self.below.append(line)
        if until == "" and self.rows:
            self.below = []
            self.has_met_end = True
            self.close()
        elif len(self.below) > LINES_BETWEEN and until:
            del self.below[1]
        elif len(self.below) > 3 * LINES_BETWEEN:
            self.close()

    def _cut(self, line: Line) -> Cut | None:
        """A line as a row of this table, or None if it is plainly none."""
        assert self.top
        layout, cells = self.top.layout, line.cells
        if _is_decoration(line, self.top) or _is_title_within(line, self.top):
            return None
        if self._query.columns is None and not count(cells, Kind.WORD):
            return Cut(cells, is_lined_up=True)
        cut = layout.cut(line.form, cells)
        if cut is None or cut.is_loose or not self.rows:
            return cut
        is_sentence = is_prose(line.form, cells) and len(cells) != layout.width
        return None if is_sentence else cut

    def _is_row(self, line: Line, cut: Cut) -> bool:
        """Whether a line that can be cut as a row is one, where it stands."""
        assert self.top
        layout = self.top.layout
        if not self.rows:
            return True
        key = _key_of(line, cut)
        if len(line.cells) == 1 and layout.width > 2 and self._query.columns:  # an end mark, such as CalculiX's -3
            return not key or self.first_column.is_next(key)
        if not self.below or self._query.until:
            return True
        if layout.is_padded and not is_padded(line.cells) and not cut.is_lined_up and line.cells[0].is_word:
            return False
        is_other_kind = line.cells[0].is_word and layout.numeric[0]
        return not is_other_kind and not self._is_summary(line, cut)

    def _is_summary(self, line: Line, cut: Cut) -> bool:
        """Whether a row is such as `Total`, in a table of other things."""
        assert self.first_row
        if self._query.until is not None or is_summary(self.first_row.text):
            return False
        return is_summary(line.text)

    def _follow(self, line: Line, cut: Cut) -> None:
        """Take in a line that is a row, of this table or of another."""
        if self.rows and self._is_summary(line, cut):
            self._doubt_summary(line, cut)
            return
        if self.below and not self._bridge(line, cut):
            self.close()
            return
        self._read(line, cut)

    def _bridge(self, row: Line, cut: Cut) -> bool:
        """Account for the lines between the last row and another. Returns whether the table may go on with that."""
        assert self.top
        between = self.below
        loose = [(line, each) for line in between if (each := self._cut(line)) and each.is_loose]
        if self.rows and len(loose) == len(between):  # between two rows they are no sentences
            self.below = []
            for line, each in loose:
                self._read(line, each)
            return True
        seam = self._seam(row, cut) if self.rows else Seam.JOINS
        if seam is Seam.ENDS:
            return False
        if seam is Seam.DOUBTFUL and self.doubtful_from is None:
            self._doubt_lines_next_to_rows(between[:1])
            self.doubtful_from = len(self.values), len(self.rows), row
        elif self.doubtful_from is None:
            self._doubt_lines_next_to_rows(between, following=_key_of(row, cut))
        self.below = []
        self._breaks += 1
        return True

    def _seam(self, row: Line, cut: Cut) -> Seam:
        assert self.top
        if self._query.until:
            return Seam.JOINS
        if len(self.below) > LINES_BETWEEN:
            return Seam.ENDS
        if all(map(self._could_be_row, self.below)):
            return Seam.JOINS
        key = _key_of(row, cut)
        order = Order.UNKNOWN
        if self.top.layout.width > 1 and key and self.first_column.keys:
            order = self.first_column.order_of([key])
        is_spaced = len(self.rows) == self._breaks + 1 and key != self.first_column.first
        return seam_within(self.top, self.below, row.cells, order, is_spaced)

    def _read(self, line: Line, cut: Cut) -> None:
        if not self.rows:
            self.first_row = line
        self.rows.append(line.number)
        if key := _key_of(line, cut):
            self.first_column.keys.append(key)
        if self.fault:
            return
        try:
            values = self._values_of(line, cut)
            if not line.text.endswith("\n") and cut.cells[-1] is None and len(values) == 1:
                raise ReadError("the file ends within this row")
            if len(self.values) + len(values) > MAX_VALUES:
                raise ReadError(TOO_MANY)
        except ReadError as error:
            if self.doubtful_from is None:
                self.fault = error.at(f"line {line.number}")
            return
        self.values += values
        self.first_width = self.first_width or len(values)
        self.last_width = len(values)

    def _values_of(self, line: Line, cut: Cut) -> list[Any]:
        factor = self._factor * self._factor_in_row(line, cut)
        empty = math.nan if self._query.allows_gaps else None
        values = []
        for cell in self._cells_asked(cut):
            values.append(self._query.parse(_text_of(line, cell)) * factor if cell else empty)
        columns = self._query.columns
        if columns and len(columns) == 1 and "," in line.text and (half := _other_half(line, cut, columns[0])):
            self.imaginary.append(read_number(_text_of(line, half)) * factor)
        return values

    def _cells_asked(self, cut: Cut) -> list[Cell | None]:
        columns = self._query.columns
        if columns is None:
            assert self.top
            is_as_wide = len(cut.cells) == self.top.layout.width
            numeric = self.top.layout.numeric if is_as_wide else [True] * len(cut.cells)
            cells = [(index, cell) for index, cell in enumerate(cut.cells) if cell and numeric[index]]
            return [cell for index, cell in cells if index > 0 or not cell.is_word]
        if max(columns) >= len(cut.cells):
            raise ReadError(f"the row has {len(cut.cells)} columns, not {max(columns) + 1}")
        return [cut.cells[column] for column in columns]

    def _factor_in_row(self, line: Line, cut: Cut) -> float:
        """The factor for the word that follows a row's value. One that has none is noted, since it may be a unit."""
        if not self._unit_column or self._unit_column >= len(cut.cells):
            return 1.0
        cell = cut.cells[self._unit_column]
        if cell is None:
            return 1.0
        word = _text_of(line, cell)
        if word not in self._query.factors and len(self.units) < _MOST_UNITS:
            self.units.setdefault(word, PrintedUnit(word, Evidence.POSSIBLE, str(line)))
        return self._query.factors.get(word, 1.0)

    def spans(self, number: int, text: str) -> list[Span]:
        """Where the values stand in a row that was read."""
        cut = self._cut(Line.of(number, text, self._query.has_columns))
        return [(cell.start, cell.end) for cell in self._cells_asked(cut) if cell] if cut else []

    # Lines that were not read

    def _could_be_row(self, line: Line, following: str = "") -> bool:
        assert self.top
        layout, cells = self.top.layout, line.cells
        if not cells or is_aside(line.text) or is_summary(line.text):
            return False
        if is_rule(line.text):  # between two rows, stars may be a row that has overflowed
            return bool(following) and "**" in line.form and len(self.below) == 1
        if len(cells) > 1 and self._fits_the_count(_text_of(line, cells[0]), following):
            return True
        cut = self._cut(line)
        if cut and cut.is_loose:
            return bool(count(cells, Kind.REAL)) == layout.has_reals
        if not line.may_be_row:
            return self._has_word_for_value(line, self.top)
        is_end_mark = len(cells) == 1 and layout.width > 2
        if is_end_mark or "=" in line.form or is_subtitle(cells):
            return False
        return layout.resembles(cells)

    def _fits_the_count(self, key: str, following: str) -> bool:
        """Whether a first cell is the number after that of the last row, or before that of the `following` one."""
        return self.first_column.is_next(key) or _precedes(key, following)

    def _has_word_for_value(self, line: Line, top: Top) -> bool:
        """Whether a line without numbers has a word in a column that is read, and is not the header again."""
        if any(line.text == above.text for above in top.above):
            return False
        columns = [column for column in self._query.columns or () if column < top.layout.width]
        return any(top.layout.has_word_in(column, line.cells) for column in columns)

    def _lines_where_a_row_would_follow(self, top: Top) -> list[Line]:
        """The line after the last row, and the first after any comments, remarks or header that follow that."""
        headers = {line.text for line in top.texts}
        is_interrupted = False
        for line in self.below:
            if is_aside(line.text) or is_remark(line.text) or line.text in headers:
                is_interrupted = True
            elif not is_rule(line.text):
                return [self.below[0], line] if is_interrupted else self.below[:1]
        return self.below[:1]

    def _doubt_lines_next_to_rows(self, lines: Sequence[Line], following: str = "") -> None:
        """Note those of some lines that could be rows. `following` is the first cell of the row after them."""
        for line in lines:
            if not self._could_be_row(line, following) or len(self.strays) >= _MOST_STRAYS:
                continue
            is_broken = "**" in line.form or not line.text.endswith("\n")
            if is_broken and self.rows:
                cause = "a number is too wide for its column" if "**" in line.form else "the file ends within this row"
                self.fault = self.fault or ReadError(f"{line}: {cause}")
                continue
            numbers = [_text_of(line, cell) for cell in line.cells if cell.is_number]
            assert self.top
            is_whole = len(numbers) >= sum(self.top.layout.numeric)
            reason = (
                "could be a row, but is not laid out as the others are, and was not read. If it is no row, add "
                f"skip = '{_pattern_for(line)}'. If it is one, read the column with a regex."
            )
            self.strays.append(Stray(line, len(self.values), _numbers(numbers) if is_whole else (), reason))

    def _doubt_summary(self, line: Line, cut: Cut) -> None:
        try:
            values = [value for value in self._values_of(line, cut) if value is not None]
        except ReadError:
            return
        del self.imaginary[len(self.values) :]
        word = json.dumps(_text_of(line, line.cells[0]), ensure_ascii=False)
        reason = f'may sum up the rows, and was not read. If it does, add skip = {word}. To read it, add until = "".'
        if values and self.doubtful_from is None and len(self.strays) < _MOST_STRAYS:
            self.strays.append(Stray(line, len(self.values), values, reason))


def _is_decoration(line: Line, top: Top) -> bool:
    """Whether a line is a comment or a rule. In a table of one column, stars may be a number that has overflowed."""
    if is_aside(line.text):
        return True
    is_overflow = top.layout.width == 1 and "**" in line.form and len(line.cells) == 1
    return is_rule(line.text) and not is_overflow


def _is_title_within(line: Line, top: Top) -> bool:
    """Whether a line such as `Floor 2` is a title, and no row of a name and a number."""
    if not is_subtitle(line.cells):
        return False
    if without_numbers(line.text) in (without_numbers(title.text) for title in top.texts):
        return True
    layout = top.layout
    return layout.numeric[0] and (layout.has_reals or layout.is_padded)


def _rows_in_comments(heading: Line, sample: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The rows without their marks, if they and their header are written as comments, above another table."""
    rows = []
    for number, text in sample:
        line = Line.of(number, text, has_columns=False)
        words = line.words
        if not is_aside(text) and line.may_be_row:  # they were only left out of the table that they stand in
            return []
        if not is_aside(text) or len(words) != len(heading.words) or count(words, Kind.WORD) or not has_number(words):
            break
        rows.append((number, " " * words[0].start + text[words[0].start :]))
    return rows


def _text_of(line: Line, cell: Cell) -> str:
    text = line.text[cell.start : cell.end]
    has_decimal_comma = ";" in line.form and text.count(",") == 1 and "." not in line.form
    return text.replace(",", ".") if has_decimal_comma else text


def _key_of(line: Line, cut: Cut) -> str:
    """The text in a row's first column. A name is taken whole."""
    first = cut.cells[0]
    if first is None:
        return ""
    if not first.is_word:
        return _text_of(line, first)
    ends = [cell.start for cell in cut.cells[1:] if cell]
    return line.text[first.start : ends[0] if ends else None].strip(" \t\n,;|")


def _precedes(key: str, following: str) -> bool:
    return key.isdecimal() and following.isdecimal() and float(key) + 1 == float(following)


def _other_half(line: Line, cut: Cut, column: int) -> Cell | None:
    """The next cell, if the two are a pair as ngspice prints one, in a row that is not simply parted by commas."""
    if column < 1 or column + 1 >= len(cut.cells) or "(" in line.text or "[" in line.text:
        return None
    cells = cut.cells[column - 1 : column + 2]
    has_comma = [cell is not None and line.text[cell.end : cell.end + 1] == "," for cell in cells]
    return cells[2] if has_comma == [False, True, False] else None


def _numbers(texts: list[str]) -> list[float]:
    try:
        return list(map(read_number, texts))
    except ReadError:
        return []


def _pattern_for(line: Line) -> str:
    """A regular expression for lines such as this one."""
    words = [_text_of(line, cell) for cell in line.cells if cell.is_word and "'" not in _text_of(line, cell)]
    if words:
        return re.escape(max(words, key=len))
    return rf"^\s*(\S+\s+){{{len(line.text.split()) - 1}}}\S+\s*$"
