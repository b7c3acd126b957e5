"""The one reader of tables with a header: CSV files and workbooks, as people and instruments save them."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator
from functools import cached_property, partial
from pathlib import Path

from swarmdist.errors import shorten, suggest
from swarmdist.failure_signs import is_gap
from swarmdist.reading.delimited import MARKS
from swarmdist.reading.headers import Header, HeaderSearch, fold, is_value, split_unit
from swarmdist.reading.numbers import ReadError, read_value
from swarmdist.reading.scanning import lines
from swarmdist.reading.workbook import Row, is_workbook, read_sheets

_END = float("inf")
_SAMPLE = 40  # rows, that show which columns hold numbers
_STARTS_A_NUMBER = re.compile(r"[-+−<>]?[.,]?\d(?!/[^\W\d]|\d*[sdn]$|0\^)")  # but not 1/s, 10^3 Pa or a format: 14n
_RULE = re.compile(r"[-=_:+ ]{3,}|")
_FLAGS = ("true", "false", "yes", "no")
_DECIMAL = re.compile(r"[-+]?\d*(?:([., ])\d{3})*([.,])\d+(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # could be thousands, or decimals
_SURELY_GROUPED = re.compile(
    r"[-+−]?\d{1,3}(?:([ '\u2019\u00a0\u202f])\d{3}(?:\1\d{3})*|([.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,]\d+)?"
)


class Sheet:
    """The table whose header holds the `wanted` headings. A heading may end in a unit: `width [mm]`."""

    def __init__(
        self,
        path: Path,
        wanted: Collection[str],
        expected: Collection[str] = (),
        optional: Collection[str] = (),
        sheet: str | None = None,
    ) -> None:
        """Text that is `expected` in its cells helps to tell the file's code page, and the `optional` headings to find
        the header. `sheet` names one of a workbook."""
        self.doubts: dict[str, str] = {}  # what may have been read otherwise than was meant, by kind
        self.expected = {*_FLAGS, *(text.strip().casefold() for text in expected)}
        search = HeaderSearch(wanted, optional, self.expected)
        if is_workbook(path):
            headers = [own for name, rows in read_sheets(path, sheet).items() for own in search.in_sheet(name, rows)]
        elif sheet is not None:
            raise ReadError("this is no workbook, so it has no sheets. Remove 'sheet'")
        else:
            headers = search.in_text(partial(lines, path, [*wanted, *optional, *expected], any_length=True))
        if not any(any(header.cells) for header in headers):
            raise ReadError("the file is empty")
        self._parts = self._table(headers)
        self._header = self._parts[0][0]
        self.headings = self._header.cells
        self.units = [split_unit(heading)[1] for heading in self.headings]
        for name in wanted:
            self.require(name)

    def _table(self, headers: list[Header]) -> list[tuple[Header, float]]:
        """Its header and any repeats of that, each with the line at which its rows end."""
        most = max(header.found for header in headers)
        headers = [header for header in headers if header.found == most]
        sound = [header for header in headers if most and header.fits]
        sound = [own for own in sound if not (any(map(is_value, own.cells)) or own.cells[0][:1].isdigit())] or sound[:1]
        if not sound:  # the widest, since a title may be one of the names
            return [
                (max(headers, key=lambda own: (sum(not is_value(cell) for cell in own.cells if cell), -own.line)), _END)
            ]
        if len(sheets := list(dict.fromkeys(f"'{header.sheet}'" for header in sound))) > 1:
            raise ReadError(
                f"the sheets {shorten(', '.join(sheets))} all have such a table. Name one as 'sheet', or keep one"
            )
        tables: dict[tuple[str, ...], list[tuple[Header, float]]] = {}
        for header, end in zip(sound, [*(own.line for own in sound[1:]), _END], strict=True):
            tables.setdefault(tuple(map(fold, header.cells)), []).append((header, end))
        if len(tables) == 1:
            return next(iter(tables.values()))
        counts = {
            key: sum(any(map(is_value, row)) for part in own for _, row in _between(*part))
            for key, own in tables.items()
        }
        longest, other, *_ = (tables[key] for key in sorted(tables, key=counts.__getitem__, reverse=True))
        self._header, places = longest[0][0], (longest[0][0].line, other[0][0].line)
        both = f"the tables under {self.place(places[0])} and {self.place(places[1])} both have such a column"
        if 3 * max(counts.values()) <= 2 * sum(counts.values()):
            raise ReadError(f"{both}. Rename it in one of them")
        self.doubts["tables"] = f"{both}. The former was read, as it is much the longer. Rename it in the other."
        return longest

    def place(self, line: int) -> str:
        return f"line {line}" if self._header.sheet is None else f"row {line} of sheet '{self._header.sheet}'"

    @property
    def repeats(self) -> list[int]:
        """The lines on which the header comes again."""
        return [header.line for header, _ in self._parts[1:]]

    def find(self, name: str) -> int | None:
        """The column with this heading: spelt exactly so, or else in other letter case or spacing, or with a unit."""
        for spelling, columns in self._columns:
            if found := columns.get(spelling(name)):
                if found[1:]:
                    raise ReadError(
                        f"{self.place(self._header.line)}: several columns are headed '{name}'. Rename all but one"
                    )
                return found[0]
        return None

    @cached_property
    def _columns(self) -> list[tuple[Callable[[str], str], dict[str, list[int]]]]:
        indexes: list[tuple[Callable[[str], str], dict[str, list[int]]]] = []
        bare = [split_unit(heading)[0] for heading in self.headings]
        for spelling, headings in ((str, self.headings), (str, bare), (fold, self.headings), (fold, bare)):
            indexes.append((spelling, {}))
            for column, heading in enumerate(headings):
                indexes[-1][1].setdefault(spelling(heading), []).append(column)
        return indexes

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            raise ReadError(
                f"no column is headed '{name}'. {suggest(name, (shorten(own, 40) for own in self.headings if own))}"
            )
        return column

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers or dates, by the first rows."""
        sample = list(
            itertools.islice((row for _, row in _between(*self._parts[0]) if any(map(is_value, row))), _SAMPLE)
        )
        columns = itertools.zip_longest(*sample[len(sample) // 3 :], fillvalue="")  # the very first may be notes
        votes = ([is_value(cell) for cell in own if is_value(cell) or not is_gap(cell)] for own in columns)
        return [column for column, own in enumerate(votes) if any(own) and 2 * sum(own) >= len(own)]

    def is_word(self, cell: str) -> bool:
        """Whether a cell is neither a value, nor a gap, nor an attempt at a number."""
        return not (is_value(cell) or is_gap(cell) or _STARTS_A_NUMBER.match(cell) or cell.casefold() in self.expected)

    def _is_note(self, row: list[str]) -> bool:
        """Whether a row between the header and the values holds units, formats or remarks."""
        if any(row) and all(map(_RULE.fullmatch, row)):
            return True
        if not self.numeric:
            return len(self.expected) > len(_FLAGS) and any(row) and all(self.is_word(cell) for cell in row if cell)
        cells = [row[column] for column in self.numeric if column < len(row)]
        unit_like = all(self.is_word(cell) or (is_gap(cell) and not is_value(cell)) or cell == "1" for cell in cells)
        if len(cells) > 1 and "-" in cells and set(cells) <= {"-", ""}:  # none of them has a unit
            return True
        if not any(map(self.is_word, cells)):  # a remark in a column of its own, unless that names the rows
            return any(map(self.is_word, row)) and not any(cells) and (sum(map(bool, row)) < 2 and self.numeric[0] == 0)
        return unit_like and (cells[0] != "1" or "1" not in cells)

    def _is_comment(self, row: list[str]) -> bool:
        marked = (
            bool(row)
            and row[0].startswith(("#", "%"))
            and not is_gap(row[0])
            and row[0].casefold() not in self.expected
        )
        return marked and (0 in self.numeric or not any(map(is_value, row)))

    def all_rows(self) -> Iterator[Row]:
        """Those below the notes, as they stand: also the empty ones, and whatever follows the table."""
        for part in self._parts:
            rows, blank = (own for own in _between(*part) if not self._is_comment(own[1])), list[Row]()
            for number, row in rows:
                if self._is_note(row):
                    blank = []
                    if len(row) >= len(self.headings) or self._header.separator in MARKS:
                        self._note_units(row)
                elif any(row):
                    yield from (*blank, (number, row))
                    break
                else:
                    blank.append((number, row))
            yield from rows

    def _note_units(self, row: list[str]) -> None:
        if not any(self.units):
            given = (cell.strip("()[] ") * self.is_word(cell) for cell in itertools.chain(row, itertools.repeat("")))
            self.units = [
                "" if cell[:1].isdigit() and "/" not in cell else cell
                for cell in itertools.islice(given, len(self.units))
            ]

    def rows(self) -> Iterator[Row]:
        """Those that are not empty, each as wide as the header."""
        return (self.filled(number, row) for number, row in self.all_rows() if any(row))

    def filled(self, number: int, row: list[str]) -> Row:
        """A row, as wide as the header."""
        width = len(self.headings)
        if len(row) == width:
            return number, row
        if self._header.separator not in MARKS and any(row):
            more, fix = (
                ("more", "Put quotes round a cell with spaces") if row[width:] else ("fewer", "Write nan for none")
            )
            raise ReadError(f"line {number}: the row has {more} cells than the header. {fix}")
        if any(row[width:]):
            raise ReadError(
                f"line {number}: the row has more cells than the header. Are decimal commas mixed with "
                "commas between cells? Separate the cells with semicolons"
            )
        return number, (row + [""] * width)[:width]

    def number(self, cell: str) -> float | complex:
        """The number in a cell. Where `1,234` or `1.234` could be thousands, the file's other cells decide."""
        separator = self._header.separator
        if _GROUPED.fullmatch(cell):
            if "," in cell or separator == ";" or (separator != "," and self._decimal_mark == ","):
                mark = self._decimal_mark or ("," if separator == ";" and "," in cell else "")
                if mark not in cell or (not mark and "," in cell):
                    raise ReadError(f"'{cell}' could be thousands or decimals. Write numbers without grouping")
        elif len(cell) > 4 and (match := _SURELY_GROUPED.fullmatch(cell)) and cell.lstrip("-+−")[0] != "0":
            cell = cell.replace(match[1] or match[2], "")
        return read_value(cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell)

    @cached_property
    def _decimal_mark(self) -> str:
        cells = (cell for _, row in self.all_rows() for cell in row if not _GROUPED.fullmatch(cell))
        marks = (_DECIMAL.fullmatch(cell) for cell in cells)
        return next((match[2] for match in marks if match and match[1] != match[2]), "")


def _between(header: Header, end: float) -> Iterator[Row]:
    return itertools.takewhile(lambda row: row[0] < end, header.rows())
