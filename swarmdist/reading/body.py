"""The rows of a table that are records: without the summaries, remarks and further tables among and below them."""

import contextlib
import itertools
import math
import re
import statistics

from swarmdist.errors import counted, shorten
from swarmdist.reading.headers import is_value
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.values import MAX_VALUES
from swarmdist.reading.workbook import Row

_SUMMARY = re.compile(
    r"(?:grand |sub ?)?(?:(?:min|max)(?:imum)?|mean|av(?:era)?g?e?|median|sums?|totals?|std?\.? ?(?:dev|err)?|s\.?d"
    r"|standard (?:deviation|error)|variance|range|count|best|worst|summary|25%|50%|75%)(?: values?)?[.:]?",
    re.IGNORECASE,
)
_STATISTICS = min, max, math.fsum, statistics.fmean, statistics.median, statistics.stdev
_FOOT = 20  # rows, at the most
_PRINTED = 1e-3  # relative: a statistic may have been rounded so far


def _is_statistic(sheet: Sheet, row: list[str], above: list[Row]) -> bool:
    """Whether every number of a row is the same statistic of its column."""
    pairs = []
    for column in (column for column in sheet.numeric if column < len(row) and is_value(row[column])):
        values = []
        for _, own in above:
            with contextlib.suppress(ReadError, IndexError):
                values.append(sheet.number(own[column]).real)
        with contextlib.suppress(ReadError):
            pairs.append((sheet.number(row[column]).real, values))
    return bool(pairs) and any(
        all(len(values) > 2 and math.isclose(value, statistic(values), rel_tol=_PRINTED) for value, values in pairs)
        for statistic in _STATISTICS
    )


def _is_summary(sheet: Sheet, row: list[str]) -> bool:
    """Whether a column of numbers has a word such as Mean in this row."""
    own = (row[column] for column in sheet.numeric if column < len(row))
    return any(cell[-1:] != "0" and _SUMMARY.fullmatch(cell) and cell.casefold() not in sheet.expected for cell in own)


def _is_foot(sheet: Sheet, row: list[str], above: list[Row]) -> bool:
    """Whether the last row is a remark or a summary."""
    if not any(row) or _is_summary(sheet, row):
        return True
    first = sheet.numeric[0]
    key = row[first] if first < len(row) else ""
    if sheet.is_word(key) and all(not cell or sheet.is_word(cell) for cell in row[:first]):
        return first == 0 or not any(map(is_value, row))
    if not any(map(is_value, row)):
        return len(row) <= first or (
            not any(row[1:]) and first > 0 and not any(row[0] == own[0] for _, own in above if own)
        )
    labels = [(column, cell) for column, cell in enumerate(row) if _SUMMARY.fullmatch(cell) and sheet.is_word(cell)]
    if any(not any(own[column : column + 1] == [cell] for _, own in above) for column, cell in labels):
        return True
    unnumbered = not key and all(
        own[first : first + 1] != [""] for _, own in above if any(own) and not _is_summary(sheet, own)
    )
    return unnumbered and _is_statistic(sheet, row, [own for own in above if any(own[1]) and own[1][first]])


def _is_text(sheet: Sheet, row: list[str]) -> bool:
    """Whether a row has words where the numbers belong, and no value anywhere."""
    first = sheet.numeric[0]
    return (first >= len(row) or sheet.is_word(row[first])) and any(row) and not any(map(is_value, row))


def records(sheet: Sheet) -> list[Row]:
    """Each is as wide as the header, and may be empty. The sheet's doubts name what was left out that has numbers."""
    rows = list(itertools.islice(sheet.all_rows(), MAX_VALUES + _FOOT + 1))
    if len(rows) > MAX_VALUES + _FOOT:
        raise ReadError(f"the table has over {MAX_VALUES:,} rows, which is the limit. Keep fewer")
    left_out: list[Row] = []
    if sheet.numeric:
        rows = _until_another_table(sheet, rows)
        while rows and (not any(rows[-1][1]) or (len(left_out) < _FOOT and _is_foot(sheet, rows[-1][1], rows[:-1]))):
            left_out += [rows[-1]] * any(map(is_value, rows[-1][1]))
            rows.pop()
        lone = sum(map(bool, sheet.headings)) == 1  # a word then stands for a value
        amid = {n for n, row in rows if _is_summary(sheet, row) or (not lone and _is_text(sheet, row))}
        left_out += [row for row in rows if row[0] in amid]
        rows = [row for row in rows if row[0] not in amid]
    if left_out:
        number, row = min(left_out)
        sheet.doubts["summary"] = (
            f"{counted(len(left_out), 'row')} looked like summaries or remarks, and did not count. The first is "
            f"{sheet.place(number)} ('{shorten(' '.join(filter(None, row)), 50)}'). Delete them to be sure."
        )
    return [sheet.filled(*row) for row in rows]


def _until_another_table(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """A row with a word in each of several columns of numbers is the header of another table."""
    for place, (number, row) in enumerate(rows):
        if len(row) > 1 and _is_text(sheet, row) and sum(map(sheet.is_word, row)) > 1 and place:
            is_header = not any(rows[place - 1][1]) or (len(row) == len(sheet.headings) and all(row))
            if is_header and any(is_value(cell) for _, own in rows[place:] for cell in own):
                sheet.doubts["end"] = (
                    f"the table was taken to end above {sheet.place(number)} ('{shorten(' '.join(row), 50)}'), though "
                    "numbers follow. If they belong to it, delete that row."
                )
                return rows[:place]
    return rows
