"""The one reader of tables with a header: CSV files and workbooks, as people and instruments save them."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from swarmdist.errors import shorten, suggest
from swarmdist.failure_signs import is_gap
from swarmdist.reading import delimited
from swarmdist.reading.delimited import MARKS
from swarmdist.reading.headers import Header, HeaderSearch, fold, has_value, is_value, split_unit
from swarmdist.reading.numbers import ReadError, read_value
from swarmdist.reading.scanning import lines
from swarmdist.reading.units import Evidence, PrintedUnit, unit_in
from swarmdist.reading.workbook import Row, is_workbook, read_sheets

_SAMPLE = 40  # rows, that show which columns hold numbers
_STARTS_A_NUMBER = re.compile(r"[-+−<>]?[.,]?\d(?!/[^\W\d]|\d*[sdn]$|0\^)")  # but not 1/s, 10^3 Pa or a format: 14n
_RULE = re.compile(r"[-=_:+ ]{3,}|")  # a cell of a ruled line
_FLAGS = ("true", "false", "yes", "no")
_DECIMAL = re.compile(r"[-+]?\d*(?:(?P<grouping>[., ])\d{3})*(?P<mark>[.,])\d+(?:[eE][-+]?\d+)?")
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:\.(?![0-9]{3}$)[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?")  # the commonest, for speed
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # could be thousands, or decimals
_SURELY_GROUPED = re.compile(  # one of the two groups is the mark between thousands
    r"[-+−]?\d{1,3}(?:([ '\u2019\u00a0\u202f])\d{3}(?:\1\d{3})*|([.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,]\d+)?"
)

Spelling = Callable[[str], str]  # gives the form in which headings are compared


class _Part(NamedTuple):
    """A header, and the line at which its rows end. A table has several parts if its header is repeated."""

    header: Header
    end: float = math.inf

    def rows(self) -> Iterator[Row]:
        return itertools.takewhile(lambda row: row[0] < self.end, self.header.rows())


class Sheet:
    """The table whose header holds the `wanted` headings. A heading may end in a unit: `width [mm]`.

    Texts that are `expected` in its cells count as values, and the `optional` headings help to find the header.
    `sheet` names one of a workbook. Rows whose cells match `skip` are left out.
    """

    def __init__(
        self,
        path: Path,
        wanted: Collection[str],
        expected: Collection[str] = (),
        optional: Collection[str] = (),
        sheet: str | None = None,
        skip: re.Pattern[str] | None = None,
    ) -> None:
        self._skip = skip
        self.expected = {*_FLAGS, *(text.strip().casefold() for text in expected)}
        self.doubts: dict[str, str] = {}  # what may have been read otherwise than was meant, by kind
        tables = _tables(_headers(path, sheet, HeaderSearch(wanted, optional, self.expected)))
        self._parts = tables[0] if len(tables) == 1 else self._much_the_longest(tables)
        self._header = self._parts[0].header
        self.headings = self._header.cells
        self.units = [split_unit(heading)[1] for heading in self.headings]
        for name in wanted:
            self.require(name)

    def _much_the_longest(self, tables: list[list[_Part]]) -> list[_Part]:
        """The table that is over twice as long as the others together. The file is refused if there is none."""
        lengths = [sum(has_value(cells) for part in table for _, cells in part.rows()) for table in tables]
        longest, second, *_ = sorted(range(len(tables)), key=lambda index: lengths[index], reverse=True)
        headers = tables[longest][0].header, tables[second][0].header
        one, other = (_place(header, header.line) for header in headers)
        both = f"the tables under {one} and {other} both have such a column"
        if lengths[longest] <= 2 * (sum(lengths) - lengths[longest]):
            raise ReadError(f"{both}. Rename it in one of them")
        self.doubts["tables"] = f"{both}. The former was read, as it is much the longer. Rename it in the other."
        return tables[longest]

    def place(self, line: int) -> str:
        """A line or a row, as a message names it."""
        return _place(self._header, line)

    @property
    def repeats(self) -> list[int]:
        """The lines on which the header comes again."""
        return [part.header.line for part in self._parts[1:]]

    @property
    def header_line(self) -> int:
        return self._header.line

    @property
    def is_workbook(self) -> bool:
        return self._header.sheet is not None

    @property
    def is_parted_by_spaces(self) -> bool:
        return self._header.separator not in MARKS

    def split(self, line: str) -> list[str]:
        """The cells of a line of its file."""
        return delimited.split(line, self._header.separator)

    def printed_unit(self, column: int) -> PrintedUnit | None:
        """The unit in a column's heading, or in a row of units. That row is known once the rows have been read."""
        heading = self.headings[column]
        unit = unit_in(heading)
        if unit is None and self.units[column]:
            unit = PrintedUnit(self.units[column], Evidence.SURE)
        return unit._replace(where=f"{self.place(self.header_line)} ('{shorten(heading, 40)}')") if unit else None

    @property
    def has_one_column(self) -> bool:
        return sum(map(bool, self.headings)) == 1

    def find(self, name: str) -> int | None:
        """The column with this heading: spelt exactly so, or else in other letter case or spacing, or with a unit."""
        for spelling, columns in self._indexes:
            found = columns.get(spelling(name), [])
            if len(found) > 1:
                place = self.place(self._header.line)
                raise ReadError(f"{place}: several columns are headed '{name}'. Rename all but one")
            if found:
                return found[0]
        return None

    def require(self, name: str) -> int:
        """The same as `find`, for a column that must be there."""
        column = self.find(name)
        if column is None:
            known = [shorten(heading, 40) for heading in self.headings if heading]
            raise ReadError(f"no column is headed '{name}'. {suggest(name, known)}")
        return column

    @cached_property
    def _indexes(self) -> list[tuple[Spelling, dict[str, list[int]]]]:
        """The columns by their headings, in each spelling from the strictest to the loosest."""
        without_units = [split_unit(heading)[0] for heading in self.headings]
        spellings: list[Spelling] = [str, fold]
        indexes = []
        for spelling in spellings:
            for headings in (self.headings, without_units):
                columns: dict[str, list[int]] = {}
                for column, heading in enumerate(headings):
                    columns.setdefault(spelling(heading), []).append(column)
                indexes.append((spelling, columns))
        return indexes

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers or dates, going by the first rows."""
        with_values = (cells for _, cells in self._parts[0].rows() if has_value(cells))
        sample = list(itertools.islice(with_values, _SAMPLE))
        sample = sample[len(sample) // 3 :]  # the very first may be notes
        columns = itertools.zip_longest(*sample, fillvalue="")
        return [column for column, cells in enumerate(columns) if _are_mostly_values(cells)]

    def is_word(self, cell: str) -> bool:
        """Whether a cell is neither a value, nor a gap, nor an attempt at a number."""
        return not (is_value(cell) or is_gap(cell) or _STARTS_A_NUMBER.match(cell) or cell.casefold() in self.expected)

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty, each as wide as the header."""
        return (self.filled(number, cells) for number, cells in self.all_rows() if any(cells))

    def all_rows(self) -> Iterator[Row]:
        """The rows below the notes, as they stand: also the empty ones, and whatever follows the table."""
        for part in self._parts:
            rows = (row for row in part.rows() if row[1] != self.headings and not self._is_comment(row[1]))
            if skip := self._skip:
                rows = (row for row in rows if not skip.search(" ".join(row[1])))
            yield from self._pass_notes(rows)
            yield from rows

    def _pass_notes(self, rows: Iterator[Row]) -> list[Row]:
        """Take `rows` up to the first of values. Return that, with the empty rows between the notes and it."""
        taken: list[Row] = []
        for number, cells in rows:
            if self._is_note(cells):
                taken = []
                self._take_units(cells)
                continue
            taken.append((number, cells))
            if any(cells):
                return taken
        return []

    def _is_comment(self, cells: list[str]) -> bool:
        if not cells or not cells[0].startswith(("#", "%")):
            return False
        if is_gap(cells[0]) or cells[0].casefold() in self.expected:
            return False
        return 0 in self.numeric or not has_value(cells)  # in a column of names, #8 may be one

    def _is_note(self, row: list[str]) -> bool:
        """Whether a row between the header and the values holds units, formats or remarks."""
        if not any(row):
            return False
        if all(map(_RULE.fullmatch, row)):
            return True
        if not self.numeric:
            expects_names = len(self.expected) > len(_FLAGS)
            return expects_names and all(map(self.is_word, filter(None, row)))
        cells = [row[column] for column in self.numeric if column < len(row)]
        if len(cells) > 1 and set(cells) - {""} == {"-"}:  # none of them has a unit
            return True
        if any(map(self.is_word, cells)):
            return cells[0] != "1" and all(map(self._may_be_unit, cells))
        return not any(cells) and self._is_lone_remark(row)

    def _may_be_unit(self, cell: str) -> bool:
        return self.is_word(cell) or cell == "1" or (is_gap(cell) and not is_value(cell))

    def _is_lone_remark(self, row: list[str]) -> bool:
        """Whether a row has just one word. Where the first column names the rows, that may be a row of gaps."""
        filled = list(filter(None, row))
        return self.numeric[0] == 0 and len(filled) == 1 and self.is_word(filled[0])

    def _take_units(self, note: list[str]) -> None:
        """Take a note for the units, unless there are some, or it is unclear which columns its cells stand under."""
        width = len(self.headings)
        if any(self.units) or (len(note) < width and self.is_parted_by_spaces):
            return
        self.units = [self._unit_in(cell) for cell in _padded(note, width)]

    def _unit_in(self, cell: str) -> str:
        unit = cell.strip("()[] ")
        is_format = unit[:1].isdigit() and "/" not in unit  # 14n, and not 1/s
        return unit if self.is_word(cell) and not is_format else ""

    def filled(self, number: int, cells: list[str]) -> Row:
        """A row, as wide as the header."""
        width = len(self.headings)
        if len(cells) == width:
            return number, cells
        if self.is_parted_by_spaces and any(cells):
            if len(cells) > width:
                raise ReadError(
                    f"line {number}: the row has more cells than the header. Put quotes round a cell with spaces"
                )
            raise ReadError(f"line {number}: the row has fewer cells than the header. Write nan for none")
        if any(cells[width:]):
            raise ReadError(
                f"line {number}: the row has more cells than the header. Are decimal commas mixed with "
                "commas between cells? Separate the cells with semicolons"
            )
        return number, _padded(cells, width)

    def number(self, cell: str) -> float | complex:
        """The number in a cell. Where `1,234` or `1.234` could be thousands, the file's other cells decide."""
        if _PLAIN.fullmatch(cell):
            return float(cell)
        if _GROUPED.fullmatch(cell):
            if not self._has_decimals(cell):
                raise ReadError(f"'{cell}' could be thousands or decimals", fix="Write numbers without grouping")
        elif len(cell) > len("1234"):
            cell = _ungrouped(cell)
        if cell.count(",") == 1 and "." not in cell:
            cell = cell.replace(",", ".")
        return read_value(cell)

    def _has_decimals(self, cell: str) -> bool:
        """Whether the mark in a cell such as `1,234` or `1.234` is known to be the decimal one."""
        separator = self._header.separator
        if "," not in cell:
            return separator == "," or self._decimal_mark != ","
        if self._decimal_mark:
            return self._decimal_mark == ","
        return separator == ";"

    @cached_property
    def _decimal_mark(self) -> str:
        """The mark of the first cell that surely has decimals. Empty if there is none."""
        for _, cells in self.all_rows():
            for cell in cells:
                match = _DECIMAL.fullmatch(cell)
                if match and match["grouping"] != match["mark"] and not _GROUPED.fullmatch(cell):
                    return match["mark"]
        return ""


def _headers(path: Path, sheet: str | None, search: HeaderSearch) -> list[Header]:
    """The lines of a file that may be the header."""
    if is_workbook(path):
        sheets = read_sheets(path, sheet)
        headers = [header for name, rows in sheets.items() for header in search.in_sheet(name, rows)]
    elif sheet is not None:
        raise ReadError("this is no workbook, so it has no sheets. Remove 'sheet'")
    else:
        headers = search.in_text(partial(lines, path, any_length=True))
    if not any(any(header.cells) for header in headers):
        raise ReadError("the file is empty")
    return search.without_rows_of_units(headers)


def _tables(headers: list[Header]) -> list[list[_Part]]:
    """The tables that have most of the headings that are sought, each with the repeats of its header."""
    most = max(header.found for header in headers)
    fullest = [header for header in headers if header.found == most]
    with_rows = [header for header in fullest if header.found and header.fits]
    if not with_rows:  # take the widest, since a title may be one of the names
        return [[_Part(max(fullest, key=lambda header: (_count_words(header), -header.line)))]]
    sound = [header for header in with_rows if not _looks_like_a_row(header)] or with_rows[:1]
    sheets = list(dict.fromkeys(f"'{header.sheet}'" for header in sound))
    if len(sheets) > 1:
        raise ReadError(
            f"the sheets {shorten(', '.join(sheets))} all have such a table. Name one as 'sheet', or keep one"
        )
    ends = [*(header.line for header in sound[1:]), math.inf]
    tables: dict[tuple[str, ...], list[_Part]] = {}
    for header, end in zip(sound, ends, strict=True):
        tables.setdefault(tuple(map(fold, header.cells)), []).append(_Part(header, end))
    return list(tables.values())


def _count_words(header: Header) -> int:
    return sum(not is_value(cell) for cell in header.cells if cell)


def _looks_like_a_row(header: Header) -> bool:
    return has_value(header.cells) or header.cells[0][:1].isdigit()


def _place(header: Header, line: int) -> str:
    if header.sheet is None:
        return f"line {line}"
    return f"row {line} of sheet '{header.sheet}'"


def _are_mostly_values(cells: Collection[str]) -> bool:
    """Whether some cells have values, and no more texts than values. Gaps count for neither."""
    values = sum(map(is_value, cells))
    texts = sum(not is_value(cell) and not is_gap(cell) for cell in cells)
    return values > 0 and values >= texts


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _ungrouped(cell: str) -> str:
    """A cell without the marks between its thousands, if they can be nothing else."""
    match = _SURELY_GROUPED.fullmatch(cell)
    if not match or cell.lstrip("-+−").startswith("0"):
        return cell
    return cell.replace(match[1] or match[2], "")
