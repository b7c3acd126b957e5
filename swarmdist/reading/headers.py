"""Finding the header of a table among titles, comments and summaries, in a text file or a workbook."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from swarmdist.reading import delimited
from swarmdist.reading.dates import is_date
from swarmdist.reading.numbers import looks_numeric
from swarmdist.reading.values import MAX_VALUES
from swarmdist.reading.workbook import Row

_FIRST_LINES = 100  # any of these may be the header. Further down, a line must have a wanted heading in it
_MOST_HEADERS, _LINES_BELOW = 1000, 30
_UNIT = re.compile(r"\s*(?:\((?!\d+\))([^()]*)\)|\[(?![\d\s,]+\])([^][]*)\]| / (.+))$")
_PLAIN = re.compile(r"-?\d+\.?\d*|\d{4}-\d\d-\d\d(?:[T ]\d\d:[0-5]\d(?::[0-5]\d)?)?")  # the commonest, for speed
_NUMBER = re.compile(r"[-+−]?(?:\d{1,3}(?:[ '\u2019.,\u00a0\u202f]\d{3})+|\d*)[.,]?\d+(?:[eE][-+]?\d+)?")
_COMPLEX_OR_VECTOR = re.compile(r"[(\[]*[-+]?\.?\d\S*[ij]\)?|[(\[]+ *[-+]?\.?\d.*\d\.? *[)\]]+", re.DOTALL)

Lines = Callable[[], Iterator[tuple[int, str]]]


def fold(heading: str) -> str:
    """A heading without its letter case and spacing."""
    return re.sub(r"[\s_]+", "", heading.lstrip("#%'")).casefold()


def split_unit(heading: str) -> tuple[str, str]:
    """`width [mm]` is the heading `width` and the unit `mm`."""
    match = _UNIT.search(heading)
    return (heading[: match.start()], match[match.lastindex or 0].strip()) if match else (heading, "")


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a date, however it is written."""
    return bool(
        _PLAIN.fullmatch(cell)
        or _NUMBER.fullmatch(cell)
        or looks_numeric(cell)
        or is_date(cell)
        or _COMPLEX_OR_VECTOR.fullmatch(cell)
    )


@dataclass(frozen=True, slots=True)
class Header:
    line: int
    cells: list[str]
    separator: str  # of the rows below it
    found: int  # of the headings that are sought
    fits: int  # of the first rows below it
    rows: Callable[[], Iterator[Row]]  # all that follow it
    sheet: str | None = None


class HeaderSearch:
    def __init__(self, wanted: Collection[str], optional: Collection[str], expected: Collection[str]) -> None:
        """`expected` are the texts that count as values."""
        self._keys, self._expected = {fold(name) for name in (*wanted, *optional)}, expected
        stem = fold(next(iter([*wanted, *optional]), "")).partition("[")[0]
        self._mention = re.compile(rf"(?<![^\W_]){'[ _]*'.join(map(re.escape, stem)) or '(?!)'}(?![^\W_])")

    def _found(self, cells: Iterable[str]) -> int:
        return len(self._keys & {fold(own) for cell in cells for own in (cell, split_unit(cell)[0])})

    def _fits(self, cells: list[str], below: Iterable[list[str]], exactly: bool) -> int:
        """How many rows of values go with a header, before the next one."""
        count, found = 0, self._found(cells)
        for row in below:
            if any(is_value(cell) or cell.casefold() in self._expected for cell in row):
                short = min(len(cells), 2) <= len(row) and not any(row[len(cells) :])
                count += len(row) == len(cells) if exactly else short
            elif self._found(row) >= found:
                break
        return count

    def _mentions(self, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        within = itertools.islice(numbered, MAX_VALUES + _FIRST_LINES)
        own = (pair for pair in within if pair[0] <= _FIRST_LINES or self._mention.search(pair[1].casefold()))
        return itertools.islice(own, _MOST_HEADERS)

    def in_text(self, lines: Lines) -> list[Header]:
        """The best reading of each line that names most of what is sought."""
        readings = [
            (self._found(cells), number, separator, cells)
            for number, line in self._mentions(lines())
            for separator, cells in delimited.as_headings(line)
            if cells
        ]
        most = max((found for found, *_ in readings), default=0)
        readings = [own for own in readings if own[0] == most]
        far = (own for own in readings if own[1] > _FIRST_LINES and not any(map(is_value, own[3])))
        readings = [*(own for own in readings if own[1] <= _FIRST_LINES), *itertools.islice(far, _MOST_HEADERS)]
        needed = {number + step for _, number, *_ in readings for step in range(1, _LINES_BELOW * bool(most))}
        texts = {n: line for n, line in itertools.islice(lines(), max(needed, default=0)) if n in needed}
        best: dict[int, tuple[tuple[int, ...], Header]] = {}
        for _, number, own, cells in readings:
            below = [texts.get(number + step, "") for step in range(1, _LINES_BELOW * bool(most))]
            below = [line for line in below if not delimited.is_comment(line)]
            for separator in dict.fromkeys([*[own] * (own in delimited.SEPARATORS), *delimited.SEPARATORS]):
                marked = separator == own and own in delimited.MARKS
                fits = self._fits(cells, (delimited.split(line, separator) for line in below), not marked)
                rank = fits, marked, len(cells)
                if number not in best or rank > best[number][0]:
                    rows = partial(_text_rows, lines, number, separator)
                    best[number] = rank, Header(number, cells, separator, most, fits, rows)
        return [header for _, header in best.values()]

    def in_sheet(self, name: str, rows: list[Row]) -> Iterator[Header]:
        for place, _ in self._mentions((place, " ".join(cells)) for place, (_, cells) in enumerate(rows, 1)):
            number, cells = rows[place - 1]
            below = (cells for _, cells in rows[place : place + _LINES_BELOW])
            fits, rest = self._fits(cells, below, False), partial(itertools.islice, rows, place, None)
            yield Header(number, cells, ",", self._found(cells), fits, rest, name)


def _text_rows(lines: Lines, header: int, separator: str) -> Iterator[Row]:
    return delimited.rows(itertools.islice(lines(), header, None), separator)
