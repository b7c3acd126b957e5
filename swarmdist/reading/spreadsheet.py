"""CSV files as spreadsheets save them: any separator or spaces, decimal commas, a title, a row of units, empty rows."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from swarmdist.errors import suggest
from swarmdist.reading.numbers import ReadError, looks_numeric, read_number
from swarmdist.reading.scanning import lines

_SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_STARTS_A_NUMBER = re.compile(r"[-+−]?[.,]?\d(?!/[^\W\d])|#\w")  # but not 1/s; and the errors of spreadsheets
_VALUES = ("true", "false", "yes", "no", "n/a", "none", "null", "error", "fail", "failed")
_UNIT = re.compile(r"\s*(?:\((?!\d+\))[^()]*\)|\[(?!\d+\])[^][]*\])$")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # could be thousands, or decimals


def fold(heading: str) -> str:
    """A heading without its letter case and spacing."""
    return re.sub(r"[\s_]+", "", heading.lstrip("#%'")).casefold()


class Sheet:
    """The table whose header holds the `wanted` headings."""

    def __init__(
        self,
        path: Path,
        wanted: Collection[str],
        expected: Collection[str] = (),
        optional: Collection[str] = (),
        units: bool = False,
    ) -> None:
        """Text that is `expected` in its cells helps to tell the file's code page, and the `optional` headings to find
        the header. With `units`, a heading may end in one: `width [mm]`."""
        self.bare = partial(_UNIT.sub, "") if units else str
        self._lines = partial(lines, path, [*wanted, *optional, *expected], any_length=True)
        self._expected = {*_VALUES, *(text.strip().casefold() for text in expected)}
        self._decimal: str | None = None
        keys = {fold(name) for name in (*wanted, *optional)}
        candidates = []
        for number, line in itertools.islice(self._lines(), _HEADER_WITHIN_LINES):
            for separator in _SEPARATORS:
                cells = [cell.strip() for cell in next(_parse([line], separator), [])]
                found = len(keys & {fold(self.bare(cell)) for cell in cells})
                candidates.append(((found, separator != " "), len(cells), -number, separator, cells))
        if not candidates:
            raise ReadError("the file is empty")
        # The line that names most of what is wanted; of those the widest, since a title may be one of the names.
        _, _, number, self._separator, self.headings = max(candidates, key=lambda candidate: candidate[:3])
        self._header_line = -number
        for name in wanted:
            if self.find(name) is None:
                raise ReadError(f"no column is headed '{name}'. {suggest(name, filter(None, self.headings))}")

    def find(self, name: str) -> int | None:
        """The column with this heading: spelt exactly so, or else in other letter case or spacing."""
        found = [index for index, heading in enumerate(self.headings) if heading == name]
        found = found or [index for index, heading in enumerate(self.headings) if fold(heading) == fold(name)]
        found = found or [
            index for index, heading in enumerate(self.headings) if fold(self.bare(heading)) == fold(name)
        ]
        if len(found) > 1:
            raise ReadError(f"line {self._header_line}: several columns are headed '{name}'. Rename all but one")
        return found[0] if found else None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows that are not empty, with their line numbers, each as wide as the header."""
        body = (line for number, line in self._lines() if number > self._header_line)
        reader = csv.reader(body, delimiter=self._separator, skipinitialspace=True)
        width, first = len(self.headings), True
        try:
            for row in reader:
                cells, number = [cell.strip() for cell in row], self._header_line + reader.line_num
                if any(cells[width:]):
                    raise ReadError(
                        f"line {number}: the row has more cells than the header. Are decimal commas mixed with "
                        "commas between cells? Separate the cells with semicolons"
                    )
                if any(cells) and not (first and self._is_units(cells)):
                    if self._separator == " " and sum(map(bool, cells)) < sum(map(bool, self.headings)):
                        raise ReadError(f"line {number}: the row has fewer cells than the header. Write nan for none")
                    yield number, (cells + [""] * width)[:width]
                first = first and not any(cells)
        except csv.Error as error:
            raise ReadError(f"line {self._header_line + reader.line_num}: {error}") from None

    def _is_units(self, cells: list[str]) -> bool:
        """Whether the row under the header has no number, and no text that was expected or that stands for one."""
        return not any(
            _STARTS_A_NUMBER.match(cell) or looks_numeric(cell) or cell.casefold() in self._expected for cell in cells
        )

    def number(self, cell: str) -> float:
        """The number in a cell. Where `1,234` or `1.234` could be thousands, the file's other cells decide."""
        if _GROUPED.fullmatch(cell) and ("," in cell or self._separator == ";"):
            mark = self._decimal_mark() or ("," if self._separator == ";" and "," in cell else "")
            if mark not in cell or (not mark and "," in cell):
                raise ReadError(f"'{cell}' could be thousands or decimals. Write numbers without grouping")
        return read_number(cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell)

    def _decimal_mark(self) -> str:
        if self._decimal is None:
            cells = (cell for _, row in self.rows() for cell in row if not _GROUPED.fullmatch(cell))
            marks = (re.fullmatch(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?", cell) for cell in cells)
            self._decimal = next((match[1] for match in marks if match), "")
        return self._decimal


def _parse(text: list[str], separator: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(text, delimiter=separator, skipinitialspace=True)
    except csv.Error:
        return
