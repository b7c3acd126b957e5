"""Finding the header of a table among titles, comments and summaries, in a text file or a workbook."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from swarmdist.reading import delimited
from swarmdist.reading.dates import is_date
from swarmdist.reading.numbers import looks_numeric
from swarmdist.reading.units import is_unit
from swarmdist.reading.values import MAX_VALUES
from swarmdist.reading.workbook import Row

_FIRST_LINES = 100  # any of these may be the header. Further down, a line must have a wanted heading in it
_MOST_HEADERS = 1000
_LINES_BELOW = 30  # that show whether a line is a header

_UNIT = re.compile(r"\s*(?:\((?!\d+\))([^()]*)\)|\[(?![\d\s,]+\])([^][]*)\]| / (.+))$")  # (mm), [mm] or / mm
_PLAIN = re.compile(r"-?\d+\.?\d*|\d{4}-\d\d-\d\d(?:[T ]\d\d:[0-5]\d(?::[0-5]\d)?)?")  # the commonest, for speed
_NUMBER = re.compile(r"[-+−]?(?:\d{1,3}(?:[ '\u2019.,\u00a0\u202f]\d{3})+|\d*)[.,]?\d+(?:[eE][-+]?\d+)?")
_COMPLEX_OR_VECTOR = re.compile(r"[(\[]*[-+]?\.?\d\S*[ij]\)?|[(\[]+ *[-+]?\.?\d.*\d\.? *[)\]]+", re.DOTALL)

Lines = Callable[[], Iterator[tuple[int, str]]]  # gives a file's numbered lines, from the start at each call


def fold(heading: str) -> str:
    """A heading without its letter case and spacing."""
    return re.sub(r"[\s_]+", "", heading.lstrip("#%'")).casefold()


def split_unit(heading: str) -> tuple[str, str]:
    """A heading and its unit: `width [mm]` gives `width` and `mm`."""
    match = _UNIT.search(heading)
    if not match:
        return heading, ""
    return heading[: match.start()], match[match.lastindex or 0].strip()


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a date, however it is written."""
    return bool(
        _PLAIN.fullmatch(cell)
        or _NUMBER.fullmatch(cell)
        or looks_numeric(cell)
        or is_date(cell)
        or _COMPLEX_OR_VECTOR.fullmatch(cell)
    )


def has_value(cells: Iterable[str]) -> bool:
    """Whether any cell of a row holds a number or a date."""
    return any(map(is_value, cells))


@dataclass(frozen=True, slots=True)
class Header:
    """A line that may be the header of the table."""

    line: int
    cells: list[str]
    separator: str  # of the rows below it
    found: int  # how many of the headings that are sought it has
    fits: int  # how many of the first rows below it go with it
    rows: Callable[[], Iterator[Row]]  # gives all that follow it
    sheet: str | None = None


class _Split(NamedTuple):
    """One way to cut a line into headings."""

    line: int
    separator: str
    cells: list[str]
    found: int


class HeaderSearch:
    """Looks for lines that have the `wanted` and `optional` headings. `expected` are texts that count as values."""

    def __init__(self, wanted: Collection[str], optional: Collection[str], expected: Collection[str]) -> None:
        names = [*wanted, *optional]
        self._keys = {fold(name) for name in names}
        self._expected = expected
        self._mention = _mention_of(names[0] if names else "")

    def in_text(self, lines: Lines) -> list[Header]:
        """The best reading of each line that names most of what is sought."""
        splits = self._fullest_splits(lines)
        needed = {number for split in splits for number in _numbers_below(split)}
        first_lines = itertools.islice(lines(), max(needed, default=0))
        texts = {number: text for number, text in first_lines if number in needed}
        headers: dict[int, Header] = {}
        ranks: dict[int, tuple[int, bool, int]] = {}
        for split in splits:
            below = [texts.get(number, "") for number in _numbers_below(split)]
            below = [text for text in below if not delimited.is_comment(text)]
            for separator in _row_separators(split.separator):
                shares_a_mark = separator == split.separator and separator in delimited.MARKS
                rows_below = (delimited.split(text, separator) for text in below)
                fits = self._count_fitting(split.cells, rows_below, exactly=not shares_a_mark)
                rank = (fits, shares_a_mark, len(split.cells))
                if split.line not in ranks or rank > ranks[split.line]:
                    ranks[split.line] = rank
                    rows = partial(_text_rows, lines, split.line, separator)
                    headers[split.line] = Header(split.line, split.cells, separator, split.found, fits, rows)
        return list(headers.values())

    def in_sheet(self, name: str, rows: list[Row]) -> Iterator[Header]:
        """Each row of a workbook's sheet that may be the header."""
        texts = (" ".join(cells) for _, cells in rows)
        for place, _ in self._candidates(enumerate(texts, 1)):
            number, cells = rows[place - 1]
            below = [row for _, row in rows[place : place + _LINES_BELOW]]
            fits = self._count_fitting(cells, below, exactly=False)
            rest = partial(itertools.islice, rows, place, None)
            yield Header(number, cells, ",", self._count_found(cells), fits, rest, name)

    def _candidates(self, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        """The first lines, and those further down that mention the first heading."""
        candidates = (
            (number, text)
            for number, text in itertools.islice(lines, MAX_VALUES + _FIRST_LINES)
            if number <= _FIRST_LINES or self._mention.search(text.casefold())
        )
        return itertools.islice(candidates, _MOST_HEADERS)

    def _fullest_splits(self, lines: Lines) -> list[_Split]:
        """The ways to cut a line that find the most headings. Far down, a header has no value in it."""
        splits = [
            _Split(number, separator, cells, self._count_found(cells))
            for number, text in self._candidates(lines())
            for separator, cells in delimited.as_headings(text)
            if cells
        ]
        most = max((split.found for split in splits), default=0)
        fullest = [split for split in splits if split.found == most]
        near = [split for split in fullest if split.line <= _FIRST_LINES]
        far = (split for split in fullest if split.line > _FIRST_LINES and not has_value(split.cells))
        return [*near, *itertools.islice(far, _MOST_HEADERS)]

    def _count_found(self, cells: Iterable[str]) -> int:
        """How many of the headings that are sought are among some cells, with or without a unit."""
        spellings = {fold(text) for cell in cells for text in (cell, split_unit(cell)[0])}
        return len(self._keys & spellings)

    def _count_fitting(self, headings: list[str], below: Iterable[list[str]], exactly: bool) -> int:
        """How many rows of values go with a header, before the next one."""
        found = self._count_found(headings)
        count = 0
        for row in below:
            if any(is_value(cell) or cell.casefold() in self._expected for cell in row):
                if _has_width(row, len(headings), exactly):
                    count += 1
            elif self._count_found(row) >= found and (count or not self._holds_units_of(row, headings)):
                break
        return count

    def without_rows_of_units(self, headers: list[Header]) -> list[Header]:
        """Leave out those that only hold the units of the header above: `V` is no heading `v`."""
        if sum(header.found > 0 for header in headers) < 2:
            return headers
        rows_of_units = set()
        for header in headers:
            if not header.fits:
                continue
            filled = (row for row in header.rows() if any(row[1]))
            number, cells = next(filled, (0, []))
            if self._holds_units_of(cells, header.cells):
                rows_of_units.add((header.sheet, number))
        return [header for header in headers if (header.sheet, header.line) not in rows_of_units]

    def _holds_units_of(self, row: list[str], headings: list[str]) -> bool:
        """Whether a row that seems to have some of the headings is rather a row of their units."""
        cells = list(filter(None, row))
        if len(cells) > len(list(filter(None, headings))) or row == headings:
            return False
        lookalikes = [cell for cell in cells if self._count_found([cell])]
        if not lookalikes or not all(map(is_unit, lookalikes)):
            return False
        return 2 * sum(map(is_unit, cells)) >= len(cells)


def _mention_of(heading: str) -> re.Pattern[str]:
    """The pattern of a heading as a word of its own, in any spacing. That of an empty one matches nothing."""
    stem = fold(heading).partition("[")[0]
    letters = "[ _]*".join(map(re.escape, stem)) or "(?!)"
    return re.compile(rf"(?<![^\W_]){letters}(?![^\W_])")


def _numbers_below(split: _Split) -> range:
    """The numbers of the lines that show whether a line is a header. None can, if it has no heading that is sought."""
    if not split.found:
        return range(0)
    return range(split.line + 1, split.line + _LINES_BELOW)


def _row_separators(of_header: str) -> list[str]:
    """All the separators that rows may have, with the header's first."""
    return sorted(delimited.SEPARATORS, key=lambda separator: separator != of_header)


def _has_width(row: list[str], width: int, exactly: bool) -> bool:
    """Whether a row has so many cells. Unless that is meant `exactly`, it may end early, or have empty ones beyond."""
    if exactly:
        return len(row) == width
    return len(row) >= min(width, 2) and not any(row[width:])


def _text_rows(lines: Lines, header: int, separator: str) -> Iterator[Row]:
    return delimited.rows(itertools.islice(lines(), header, None), separator)
