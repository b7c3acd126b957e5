"""Measurements with their gaps: a column of numbers, dates or names; or an array from any other source."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmdist.errors import counted, shorten
from swarmdist.failure_signs import declared, is_gap, likely_gap_codes
from swarmdist.reading.body import records
from swarmdist.reading.dates import DateError, as_days, is_date
from swarmdist.reading.headers import has_value, is_value
from swarmdist.reading.numbers import Parse, ReadError, read_value
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.tables.seams import FirstColumn, Order
from swarmdist.reading.units import PrintedUnit
from swarmdist.reading.values import Doubt
from swarmdist.reading.workbook import Row

Missing = Collection[float | str]  # the codes and the words that a user has declared to be gaps
Place = Callable[[int], str]  # names an element in a message

_FLAGS = {"true": "1", "false": "0"}
# The kinds of note that are doubts, with their entries for `accept`.
_DOUBTS = {
    "tables": "longer table",
    "last": "last row",
    "repeats": "repeated header",
    "midnight": "times",
    "spelling": "names",
}
_NAMED_PLACES = 3
_DATE_SAMPLE = 99  # cells, that show whether a column holds dates


@dataclass(slots=True)
class Column:
    """Measurements. `values` are numbers, with NaN in the gaps, or else names."""

    values: NDArray[Any]
    gaps: NDArray[np.bool_]
    place: Place
    spare: int = 0  # empty cells below it, in rows that other columns fill
    units: Sequence[PrintedUnit] = ()
    notes: dict[str, str] = field(default_factory=dict)  # on how it was read, by kind
    reader_doubts: Sequence[Doubt] = ()  # each of which a key of the reader settles
    factor: float = 1.0  # by which it has been converted

    def convert(self, factor: float) -> None:
        self.values = self.values * factor
        self.factor = factor
        self.units = ()

    def remarks(self) -> dict[str, str]:
        """What was handled in the only way that it could be, by kind."""
        remarks = {kind: text for kind, text in self.notes.items() if kind not in _DOUBTS}
        if self.gaps.any():
            remarks["gaps"] = self._count_of_gaps()
        if self.spare:
            remarks["short"] = (
                f"it ends at {self.place(self.gaps.size - 1)}, with {counted(self.spare, 'empty cell')} below. "
                "Beside a longer array they are gaps, and left out."
            )
        return remarks

    def doubts(self) -> dict[str, str]:
        """What could have been read in another way, by its entry for `accept`."""
        return {_DOUBTS[kind]: text for kind, text in self.notes.items() if kind in _DOUBTS}

    def likely_codes(self) -> dict[float, int]:
        """The values that look like codes for a gap, as they were written, each with its first element."""
        if self.values.dtype.kind != "f" or not self.factor:
            return {}
        written = self.values / self.factor
        return {code: int(np.flatnonzero(written == code)[0]) for code in likely_gap_codes(written[~self.gaps])}

    def _count_of_gaps(self) -> str:
        gaps = np.flatnonzero(self.gaps).tolist()
        places = [self.place(element) for element in gaps[:_NAMED_PLACES]]
        if len(gaps) > _NAMED_PLACES:
            places.append("...")
        verb = "are gaps" if len(gaps) > 1 else "is a gap"
        return f"{len(gaps):,} of {self.gaps.size:,} values {verb}, and left out: {', '.join(places)}."


def of_numbers(values: NDArray[Any], missing: Missing, place: Place) -> Column:
    """The column of an array, in which what is not finite or is declared `missing` is a gap."""
    codes = [code for code in missing if not isinstance(code, str)]
    gaps = ~np.isfinite(values) | declared(values, codes)
    if gaps.all():
        raise ReadError("it has no value, only gaps. A formula in a workbook has none until that is opened and saved")
    return Column(np.where(gaps, np.nan, values), gaps, place)


def of_cells(cells: Sequence[str], missing: Missing, place: Place, number: Parse = read_value) -> Column:
    """The column of some texts. Most of them decide what they are. Among numbers or dates, any word is a gap."""
    gap_words = {word.strip().casefold() for word in missing if isinstance(word, str)}
    given = {row: cell for row, cell in enumerate(cells) if cell and cell.casefold() not in gap_words}
    filled = {row: _FLAGS.get(cell.casefold(), cell) for row, cell in given.items() if not is_gap(cell)}
    holds_names = 2 * sum(map(is_value, filled.values())) < len(filled)
    if holds_names:
        gaps = np.array([row not in given for row in range(len(cells))])
        return Column(np.where(gaps, "", np.array(cells, dtype=object)), gaps, place, notes=_spellings(given, place))
    return _of_values(filled, len(cells), missing, place, number)


def _of_values(filled: dict[int, str], length: int, missing: Missing, place: Place, number: Parse) -> Column:
    """The column of numbers or dates whose `filled` cells are given by row."""
    with_digits = {row: cell for row, cell in filled.items() if re.search(r"\d", cell)}
    doubts: dict[str, str] = {}
    if _are_dates(with_digits):
        values: list[Any] = _days(with_digits, place)
        doubts |= _midnight_doubt(values, list(with_digits), place)
    else:
        values = _numbers(with_digits, place, number)
    array = np.full(length, np.nan, dtype=complex if complex in map(type, values) else float)
    array[list(with_digits)] = values

    rows_of_words = [row for row in filled if row not in with_digits]
    if rows_of_words:
        row = rows_of_words[0]
        doubts["word"] = (
            f"{place(row)} has '{shorten(filled[row], 40)}', which was taken for a gap. If it is one, add it to "
            "'missing'."
        )
    column = of_numbers(array, missing, place)
    column.notes = doubts
    return column


def _spellings(names: dict[int, str], place: Place) -> dict[str, str]:
    """The doubt, if two names differ only in their letter case or spacing."""
    firsts: dict[str, int] = {}
    for row, name in names.items():
        first = firsts.setdefault("".join(name.casefold().split()), row)
        if names[first] != name:
            spelt = f"{place(first)} has '{shorten(names[first], 40)}', and {place(row)} has '{shorten(name, 40)}'"
            return {"spelling": f"{spelt}, which count as two names. If they are one, spell them alike."}
    return {}


def _are_dates(cells: dict[int, str]) -> bool:
    sample = list(itertools.islice(cells.values(), _DATE_SAMPLE))
    return 2 * sum(map(is_date, sample)) > len(sample)


def _days(cells: dict[int, str], place: Place) -> list[float]:
    try:
        return as_days(list(cells.values()))
    except DateError as error:
        row = list(cells)[error.cell]
        raise _refusal(error, cells[row], place(row)) from None


def _midnight_doubt(days: list[float], rows: list[int], place: Place) -> dict[str, str]:
    """The doubt, if times of day go back by over twelve hours."""
    steps_back = np.flatnonzero(np.diff(days) < -0.5)
    if max(days) >= 1 or not steps_back.size:
        return {}
    return {"midnight": f"its times begin again at {place(rows[steps_back[0] + 1])}. Add the dates to them."}


def _numbers(cells: dict[int, str], place: Place, number: Parse) -> list[float | complex]:
    values = []
    for row, cell in cells.items():
        try:
            values.append(number(cell))
        except ReadError as error:
            raise _refusal(error, cell, place(row)) from None
    return values


def _refusal(error: ReadError, cell: str, where: str) -> ReadError:
    fix = error.fix or f'Correct it or, if it stands for a gap, add missing = ["{shorten(cell, 40)}"]'
    return ReadError(f"{where}: {error.cause}", fix=fix)


def _rows_that_count(sheet: Sheet) -> list[Row]:
    """The records. An empty line is an empty cell of a lone column, unless there is one after every line."""
    rows = records(sheet)
    has_neighbours = any(any(upper) and any(lower) for (_, upper), (_, lower) in itertools.pairwise(rows))
    is_double_spaced = len(rows) > 3 and not has_neighbours
    if sheet.has_one_column and not is_double_spaced:
        return rows
    return [(number, cells) for number, cells in rows if any(cells)]


def of_sheet(sheet: Sheet, heading: str, missing: Missing) -> Column:
    """The column under a heading, down to its last filled cell."""
    index = sheet.require(heading)
    rows = _rows_that_count(sheet)
    if not rows:
        raise ReadError("the table has no rows")
    cells = [row[index] for _, row in rows]
    length = max((count for count, cell in enumerate(cells, 1) if cell), default=len(cells))
    column = of_cells(cells[:length], missing, lambda row: sheet.place(rows[row][0]), sheet.number)
    column.spare = max((count for count, (_, row) in enumerate(rows[length:], 1) if has_value(row)), default=0)
    unit = sheet.printed_unit(index)
    column.units = [unit] if unit else []
    column.notes = sheet.doubts | column.notes
    if sheet.repeats and not _are_pages(sheet, rows):
        column.notes["repeats"] = (
            f"the header comes again at {sheet.place(sheet.repeats[0])}, and the rows under both were read as one "
            "column. If they are two tests, give each a file."
        )
    return column


def _are_pages(sheet: Sheet, rows: list[Row]) -> bool:
    """Whether the first column runs on across each repeat of the header."""
    first_column = FirstColumn()
    repeats = sheet.repeats
    for line, cells in rows:
        if repeats and line > repeats[0] and first_column.keys:
            repeats = [repeat for repeat in repeats if repeat > line]
            if sheet.has_one_column or first_column.order_of(cells[:1]) not in (Order.RUNS_ON, Order.NEW_NAME):
                return False
        first_column.keys.append(cells[0])
    return True
