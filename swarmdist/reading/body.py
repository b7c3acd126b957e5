"""The rows of a table that are records: without the summaries, remarks and further tables among and below them."""

import itertools
import re

from swarmdist.errors import counted, shorten
from swarmdist.reading.headers import has_value
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.values import MAX_VALUES
from swarmdist.reading.workbook import Row

_SUMMARY = re.compile(
    r"(?:grand |sub ?)?(?:(?:min|max)(?:imum)?|mean|av(?:era)?g?e?|median|sums?|totals?|std?\.? ?(?:dev|err)?|s\.?d"
    r"|standard (?:deviation|error)|variance|range|count|best|worst|summary|25%|50%|75%)(?: values?)?[.:]?",
    re.IGNORECASE,
)
_MOST_FOOT_ROWS = 20


def records(sheet: Sheet) -> list[Row]:
    """The records, each as wide as the header. Some may be empty. The sheet's doubts name what was left out."""
    rows = list(itertools.islice(sheet.all_rows(), MAX_VALUES + _MOST_FOOT_ROWS + 1))
    if len(rows) > MAX_VALUES + _MOST_FOOT_ROWS:
        raise ReadError(f"the table has over {MAX_VALUES:,} rows, which is the limit. Keep fewer")
    if sheet.numeric:
        rows = _until_another_table(sheet, rows)
        rows, foot = _split_off_foot(sheet, rows)
        rows, remarks = _split_off_remarks(sheet, rows)
        _note_left_out(sheet, foot + remarks)
        _note_unlabelled_end(sheet, rows)
    return [sheet.filled(number, cells) for number, cells in rows]


def _cell(cells: list[str], column: int) -> str | None:
    """The cell in a column, or None if the row ends before it."""
    return cells[column] if column < len(cells) else None


def _is_summary(sheet: Sheet, cells: list[str]) -> bool:
    """Whether a column of numbers has a word such as Mean in this row."""
    for column in sheet.numeric:
        if column < len(cells) and _SUMMARY.fullmatch(cells[column]) and cells[column].casefold() not in sheet.expected:
            return True
    return False


def _is_text(sheet: Sheet, cells: list[str]) -> bool:
    """Whether a row has words where the numbers belong, and no value anywhere."""
    first = sheet.numeric[0]
    if first < len(cells) and not sheet.is_word(cells[first]):
        return False
    return any(cells) and not has_value(cells)


def _until_another_table(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """The rows above the header of the next table, if there is one."""
    for place in range(1, len(rows)):
        number, cells = rows[place]
        if _is_header(sheet, cells, above=rows[place - 1][1]) and any(has_value(below) for _, below in rows[place:]):
            sheet.doubts["end"] = (
                f"the table was taken to end above {sheet.place(number)} ('{shorten(' '.join(cells), 50)}'), though "
                "numbers follow. If they belong to it, delete that row."
            )
            return rows[:place]
    return rows


def _is_header(sheet: Sheet, cells: list[str], above: list[str]) -> bool:
    """Whether a row has several words and no value, and either follows an empty row or fills every column."""
    if len(cells) < 2 or not _is_text(sheet, cells) or sum(map(sheet.is_word, cells)) < 2:
        return False
    return not any(above) or (len(cells) == len(sheet.headings) and all(cells))


def _split_off_foot(sheet: Sheet, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows without the remarks and summaries at their end, and those of the latter that have values."""
    kept = list(rows)
    foot: list[Row] = []
    while kept:
        cells = kept[-1][1]
        if any(cells) and (len(foot) >= _MOST_FOOT_ROWS or not _is_foot(sheet, cells, kept[:-1])):
            break
        if has_value(cells):
            foot.append(kept[-1])
        kept.pop()
    return kept, foot


def _is_foot(sheet: Sheet, cells: list[str], above: list[Row]) -> bool:
    """Whether the last row is a remark or a summary."""
    if _is_summary(sheet, cells):
        return True
    first = sheet.numeric[0]
    has_only_words_before = all(not cell or sheet.is_word(cell) for cell in cells[:first])
    if has_only_words_before and sheet.is_word(_cell(cells, first) or ""):
        return first == 0 or not has_value(cells)
    if has_value(cells):
        return _has_new_summary_label(sheet, cells, above)
    if len(cells) <= first:
        return True
    # A lone text in a column of names is a remark, unless it has named a row before.
    return first > 0 and not any(cells[1:]) and not _occurs(cells[0], 0, above)


def _has_new_summary_label(sheet: Sheet, cells: list[str], above: list[Row]) -> bool:
    """Whether a row has a word such as Total, which no row above has in that column."""
    return any(
        _SUMMARY.fullmatch(cell) and sheet.is_word(cell) and not _occurs(cell, column, above)
        for column, cell in enumerate(cells)
    )


def _occurs(cell: str, column: int, rows: list[Row]) -> bool:
    return any(_cell(cells, column) == cell for _, cells in rows)


def _split_off_remarks(sheet: Sheet, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The records, and the summaries and remarks that stand among them."""
    words_are_values = sheet.has_one_column
    kept = []
    remarks = []
    for number, cells in rows:
        if _is_summary(sheet, cells) or (not words_are_values and _is_text(sheet, cells)):
            remarks.append((number, cells))
        else:
            kept.append((number, cells))
    return kept, remarks


def _quoted(sheet: Sheet, row: Row) -> str:
    number, cells = row
    return f"{sheet.place(number)} ('{shorten(' '.join(filter(None, cells)), 50)}')"


def _note_left_out(sheet: Sheet, left_out: list[Row]) -> None:
    if left_out:
        sheet.doubts["summary"] = (
            f"{counted(len(left_out), 'row')} looked like summaries or remarks, and did not count. The first is "
            f"{_quoted(sheet, min(left_out))}. Delete them to be sure."
        )


def _note_unlabelled_end(sheet: Sheet, rows: list[Row]) -> None:
    """Note a last row that alone has nothing in the first column of numbers, as a sum without a label has."""
    if len(rows) < 2:
        return
    first = sheet.numeric[0]
    cells = rows[-1][1]
    if _cell(cells, first) or not has_value(cells):
        return
    if not _occurs("", first, [row for row in rows[:-1] if any(row[1])]):
        sheet.doubts["last"] = (
            f"{_quoted(sheet, rows[-1])} has nothing in column {first + 1}, unlike the rows above it, and counts as "
            "they do. If it is a summary, delete it. Otherwise fill that cell, if only with nan."
        )
