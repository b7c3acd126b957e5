"""Measurements with their gaps: a column of numbers, dates or names; or an array from any other source."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmdist.errors import counted, shorten
from swarmdist.failure_signs import declared, is_gap, likely_codes
from swarmdist.reading.body import records
from swarmdist.reading.dates import DateError, as_days, is_date
from swarmdist.reading.headers import is_value
from swarmdist.reading.numbers import ReadError, read_value
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.workbook import Row

Missing = Collection[float | str]  # the codes and the words that a user has declared to be gaps
Place = Callable[[int], str]  # of an element, in a message

_FLAGS = {"true": "1", "false": "0"}
_NAMED_PLACES = 3


@dataclass(slots=True)
class Column:
    """`values` are numbers, with NaN in the gaps, or else names."""

    values: NDArray[Any]
    gaps: NDArray[np.bool_]
    place: Place
    spare: int = 0  # empty cells below it, in rows that other columns fill
    unit: str = ""
    doubts: dict[str, str] = field(default_factory=dict)

    def notices(self) -> dict[str, str]:
        """The doubts, the count of the gaps, and any value that looks like a code for one."""
        found, gaps = dict(self.doubts), np.flatnonzero(self.gaps).tolist()
        if gaps:
            places = ", ".join(map(self.place, gaps[:_NAMED_PLACES])) + ", ..." * (len(gaps) > _NAMED_PLACES)
            verb = "are gaps" if gaps[1:] else "is a gap"
            found["gaps"] = f"{len(gaps):,} of {self.gaps.size:,} values {verb}, and left out: {places}."
        if self.spare:
            found["short"] = (
                f"it ends at {self.place(self.gaps.size - 1)}, with {counted(self.spare, 'empty cell')} below. "
                "Beside a longer array they are gaps, and left out."
            )
        if self.values.dtype.kind == "f" and (codes := likely_codes(self.values[~self.gaps])):
            first = int(np.flatnonzero(self.values == codes[0])[0])
            found["code"] = (
                f"{self.place(first)} has {codes[0]:g}, which looks like a code for a gap, yet counts as a "
                f"measurement. If it is one, add missing = [{', '.join(f'{code:.9g}' for code in codes)}]."
            )
        return found


def of_numbers(values: NDArray[Any], missing: Missing, place: Place) -> Column:
    gaps = ~np.isfinite(values) | declared(values, [code for code in missing if not isinstance(code, str)])
    if gaps.all():
        raise ReadError("it has no value, only gaps. A formula in a workbook has none until that is opened and saved")
    return Column(np.where(gaps, np.nan, values), gaps, place)


def of_cells(cells: Sequence[str], missing: Missing, place: Place, number: Callable[[str], Any] = read_value) -> Column:
    """Most of the cells decide what they are. Among numbers or dates, any word is a gap."""
    stated = {word.strip().casefold() for word in missing if isinstance(word, str)}
    known = {row: cell for row, cell in enumerate(cells) if cell and cell.casefold() not in stated}
    filled = {row: _FLAGS.get(cell.casefold(), cell) for row, cell in known.items() if not is_gap(cell)}
    if 2 * sum(map(is_value, filled.values())) < len(filled):
        gaps = np.array([row not in known for row in range(len(cells))])
        return Column(np.where(gaps, "", np.array(cells, dtype=object)), gaps, place)
    words = {row: filled.pop(row) for row, cell in list(filled.items()) if not re.search(r"\d", cell)}
    rows, values, doubts = list(filled), list[Any](), {}
    try:
        if 2 * sum(map(is_date, itertools.islice(filled.values(), 99))) > min(len(filled), 99):
            values = as_days(list(filled.values()))
            if max(values) < 1 and (back := np.flatnonzero(np.diff(values) < -0.5)).size:
                doubts["midnight"] = f"its times begin again at {place(rows[back[0] + 1])}. Add the dates to them."
        else:
            values.extend(map(number, filled.values()))
    except ReadError as error:
        row = rows[error.cell if isinstance(error, DateError) else len(values)]
        cause = str(error).partition(" (a decimal")[0]
        fix = (
            ""
            if ". " in cause
            else f'. Correct it or, if it stands for a gap, add missing = ["{shorten(cells[row], 40)}"]'
        )
        raise ReadError(f"{place(row)}: {cause}{fix}") from None
    whole = np.full(len(cells), np.nan, dtype=complex if complex in map(type, values) else float)
    whole[rows] = values
    column = of_numbers(whole, missing, place)
    for row, word in itertools.islice(words.items(), 1):
        doubts["word"] = (
            f"{place(row)} has '{shorten(word, 40)}', which was taken for a gap. If it is one, add it to 'missing'."
        )
    column.doubts = doubts
    return column


def _with_blanks(rows: list[Row], lone: bool) -> list[Row]:
    """An empty line is an empty cell of a lone column, unless there is one after every line."""
    spaced = len(rows) > 3 and not any(any(a[1]) and any(b[1]) for a, b in itertools.pairwise(rows))
    return rows if lone and not spaced else [row for row in rows if any(row[1])]


def _has_its_own_axis(sheet: Sheet, rows: list[Row], length: int) -> bool:
    """Whether the columns that end after so many rows are a shorter curve: several, of which the first rises."""
    ending = [
        own for own in sheet.numeric if rows[length - 1][1][own] and not any(row[own] for _, row in rows[length:])
    ]
    if len(ending) < 2:
        return False
    try:
        axis = of_cells([row[ending[0]] for _, row in rows[:length]], (), str, sheet.number).values
    except ReadError:
        return False
    return bool(axis.dtype.kind == "f" and (np.diff(axis) > 0).all())


def of_sheet(sheet: Sheet, heading: str, missing: Missing) -> Column:
    index = sheet.require(heading)
    rows = _with_blanks(records(sheet), lone=sum(map(bool, sheet.headings)) == 1)
    if not rows:
        raise ReadError("the table has no rows")
    length = max((place for place, (_, row) in enumerate(rows, 1) if row[index]), default=len(rows))
    cells = [row[index] for _, row in rows[:length]]
    column = of_cells(cells, missing, lambda row: sheet.place(rows[row][0]), sheet.number)
    below = [place for place, (_, row) in enumerate(rows[length:], 1) if any(map(is_value, row))]
    if below and not _has_its_own_axis(sheet, rows, length):
        column.spare = below[-1]
    column.unit, column.doubts = sheet.units[index], sheet.doubts | column.doubts
    if sheet.repeats:
        column.doubts["repeats"] = (
            f"the header comes again at {sheet.place(sheet.repeats[0])}, and the rows under both were read as one "
            "column. If they are two tests, give each a file."
        )
    return column
