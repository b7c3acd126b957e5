"""The top of a table: where its rows begin below the heading, and what the lines above them say."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from swarmdist.reading.tables.cells import (
    Cells,
    Kind,
    cells_of,
    count,
    form_of,
    has_number,
    is_aside,
    is_padded,
    is_prose,
    is_rule,
    is_subtitle,
)
from swarmdist.reading.tables.layout import Layout, fullest
from swarmdist.reading.units import Evidence, PrintedUnit, unit_in
from swarmdist.reading.values import quote

LINES_BETWEEN = 12  # the most that stand between a heading and its rows, or between two pages
_MARK = re.compile(r"\s*(?:[#!%$]+|//)")  # of a comment, which a header may be written as


class Line(NamedTuple):
    number: int
    text: str
    form: str
    cells: Cells

    @classmethod
    def of(cls, number: int, text: str, has_columns: bool) -> "Line":
        form = form_of(text)
        return cls(number, text, form, cells_of(form, has_columns))

    @property
    def words(self) -> Cells:
        """Its cells as a header, without the mark of a comment."""
        mark = _MARK.match(self.text)
        return tuple(cell for cell in self.cells if not mark or cell.end > mark.end())

    @property
    def may_be_row(self) -> bool:
        return has_number(self.cells) and not is_aside(self.text)

    def __str__(self) -> str:
        return quote(self.number, self.text)


def heads(line: Line, row: Cells) -> bool:
    """Whether a line is a header of a row's columns: a word for each cell, or one over each number."""
    words = line.words
    if len(words) < 2 or is_rule(line.text) or count(words, Kind.REAL):
        return False
    if len(words) == len(row) and count(words, Kind.WORD) > len(words) / 2:
        return is_padded(words) or not is_padded(row)
    numbers = [cell for cell in row if cell.is_number]
    is_over = (any(word.left < cell.right and cell.left < word.right for word in words) for cell in numbers)
    return is_padded(words) and all(is_over)


def _header_of(row: Cells, above: Sequence[Line]) -> Line | None:
    """The line that heads a row's columns. Only rules and a line of units may stand below it."""
    texts = [line for line in above if not is_rule(line.text)]
    return next((line for line in reversed(texts[-2:]) if heads(line, row)), None)


def _runs(lines: Sequence[Line]) -> Iterator[tuple[int, list[Line]]]:
    """Each run of lines with numbers that is near enough to the heading, which is the first line, and its place."""
    place = 1
    for has_numbers, group in itertools.groupby(lines[1:], key=lambda line: line.may_be_row):
        run = list(group)
        if has_numbers:
            yield place, run
        place += len(run)
        if place > LINES_BETWEEN + 1 and lines[0].number:  # a file without a heading may begin with many comments
            return


def _is_plain_row(line: Line) -> bool:
    """Whether a line is surely a row: it is numbers, with at most a label, or far more of them than words."""
    cells = line.cells
    words = count(cells, Kind.WORD)
    if is_subtitle(cells) or "=" in line.form:
        return False
    if words == 0 or (words == 1 and cells[0].is_word):
        return True
    return count(cells, Kind.REAL) > 0 and len(cells) > 2 * words


def _is_cut_off(above: Sequence[Line], row: Cells) -> bool:
    """Whether two blank lines and another title stand between the heading and some rows."""
    for place in range(2, len(above) - 1):
        if not above[place - 1].cells and not above[place].cells:
            texts = [line for line in above[place:] if not is_rule(line.text) and not is_aside(line.text)]
            return bool(texts) and not heads(texts[0], row) and not is_padded(texts[0].cells)
    return False


def _first_run(lines: Sequence[Line]) -> tuple[int, list[Line]] | None:
    """The run with which the rows begin. One that is mostly words counts only under a header, or for want of others."""
    wordy = None
    for place, run in _runs(lines):
        if _is_cut_off(lines[:place], run[0].cells) and lines[0].number:
            break
        has_plain_row = any(map(_is_plain_row, run))
        if has_plain_row and not _is_a_count(run):
            return place, run
        if _stands_under_header(run[-1], lines[:place]):
            return place, run
        is_a_sentence = len(run) == 1 and is_prose(run[0].form, run[0].cells)
        if wordy is None and (has_plain_row or not is_a_sentence):
            wordy = place, run
    return wordy


def _is_a_count(run: list[Line]) -> bool:
    """Whether a run is one whole number, such as that of the rows below."""
    return len(run) == 1 and [cell.kind for cell in run[0].cells] == [Kind.WHOLE]


def _stands_under_header(line: Line, above: Sequence[Line]) -> bool:
    if "=" in line.form or is_subtitle(line.cells):
        return False
    return _header_of(line.cells, above) is not None


def _sample(run: list[Line]) -> list[Cells]:
    """The rows that show the layout: one of each form, without any prose or titles among them."""
    one_of_each_form = {line.form: line for line in _until_next_table(run)}
    rows = _without_prose(list(one_of_each_form.values()))
    model = fullest(rows)
    if count(model, Kind.REAL):  # a header, a count or an end mark has only whole numbers
        rows = [cells for cells in rows if count(cells, Kind.REAL) or _has_shape_of(cells, model)]
    return [cells for cells in rows if len(cells) > 1 or len(model) <= 2]


def _until_next_table(run: list[Line]) -> list[Line]:
    """The lines above a header that follows a row of reals at once."""
    for place, (line, following) in enumerate(itertools.pairwise(run), 1):
        is_header = count(following.cells, Kind.WORD) > max(count(line.cells, Kind.WORD), 1)
        if is_header and count(line.cells, Kind.REAL) and not count(following.cells, Kind.REAL):
            return run[:place]
    return run


def _without_prose(lines: list[Line]) -> list[Cells]:
    """The cells of the lines that are no prose or titles. If those are few, then words are what the rows have."""
    rows = [line.cells for line in lines if not is_prose(line.form, line.cells) and not is_subtitle(line.cells)]
    if rows and 2 * len(rows) >= len(lines) - 1:
        return rows
    without_equations = [line.cells for line in lines if "=" not in line.form]
    return without_equations or [line.cells for line in lines]


def _has_shape_of(cells: Cells, model: Cells) -> bool:
    return [cell.is_word for cell in cells] == [cell.is_word for cell in model]


class Top:
    """The lines from a heading down to the first row, and the layout of the rows."""

    def __init__(self, above: Sequence[Line], layout: Layout, header: Line | None) -> None:
        self.above = above
        self.layout = layout
        self.header = header
        self.texts = [line for line in above if not is_rule(line.text)]
        self._units: dict[int, PrintedUnit | None] = {}  # by column

    @classmethod
    def find(cls, lines: Sequence[Line]) -> "Top | None":
        """That of the table under the first of some lines, or None if no rows follow it."""
        found = _first_run(lines)
        if found is None:
            return None
        place, run = found
        rows = _sample(run)
        texts = [line for line in lines[:place] if not is_rule(line.text)]
        model = fullest(rows, [len(line.words) for line in texts[-2:]])
        while _is_title(lines[place], model, rows):
            place += 1
        headers = (_header_of(row, lines[:place]) for row in (model, *rows))
        header = next(filter(None, headers), None)
        layout = Layout(rows, header.words if header else ())
        while place > 1 and _is_row_of_gaps(lines[place - 1], layout):
            place -= 1
        return cls(lines[:place], layout, header)

    def again(self, heading: Line, numbers: Sequence[int]) -> "Top":
        """The same top under another heading, where its other lines have these numbers."""
        lines = [Line(number, *line[1:]) for line, number in zip(self.above[1:], numbers, strict=True)]
        top = Top([heading, *lines], self.layout, self.header)
        if heading.text == self.above[0].text:
            top._units = self._units
        return top

    @property
    def has_subtitle(self) -> bool:
        """Whether a title of its own stands between the header and the rows, as that of a load case does."""
        last = self.texts[-1] if self.texts else self.above[0]
        return (
            last.number != self.above[0].number
            and not is_padded(last.cells)
            and (not self.header or last.text != self.header.text)
        )

    def records_in_a_line(self) -> int:
        """How many times the header repeats itself, as `ELEMENT AXIAL ELEMENT AXIAL` does twice."""
        width = self.layout.width
        found = 1
        for line in self.texts:
            words = [line.text[cell.start : cell.end] for cell in line.words]
            times = _repeats(words)
            if times == 1 and len(words) == width:
                return 1
            if width % times == 0 and width > times:
                found = max(found, times)
        return found

    def unit_over(self, column: int) -> PrintedUnit | None:
        """The unit in the heading of a column, or in a line of units below that."""
        if column not in self._units:
            self._units[column] = self._find_unit(column)
        return self._units[column]

    def _find_unit(self, column: int) -> PrintedUnit | None:
        texts = self.texts
        for line in reversed(texts[-3:]):
            words = _with_units_joined(line)
            over = self.layout.words_over(column, words)
            text = line.text[over[0].start : over[-1].end] if over else ""
            unit = unit_in(text)
            is_below_header = line is not texts[0] and line is texts[-1]
            if unit is None and text and is_below_header:
                unit = PrintedUnit(text, Evidence.POSSIBLE)
            if unit:
                return unit._replace(where=str(line))
        return None


def _is_title(line: Line, model: Cells, rows: list[Cells]) -> bool:
    """Whether a line at the top of a run is none of its rows, as a header with numbers in it is not."""
    if line.cells in rows or count(line.cells, Kind.REAL, Kind.GAP):
        return False
    return is_subtitle(line.cells) or is_prose(line.form, line.cells) or (line.cells[0].is_word and model[0].is_number)


def _is_row_of_gaps(line: Line, layout: Layout) -> bool:
    """Whether a line just above the numbers is a row that has none, such as `post  *****`."""
    if is_rule(line.text) or is_aside(line.text) or len(line.cells) != layout.width:
        return False
    in_numeric_columns = itertools.compress(line.cells, layout.numeric)
    is_unit = all(line.text[cell.start : cell.end].strip("-") == "" for cell in line.cells if not cell.is_word)
    return not is_unit and all(cell.kind is Kind.GAP for cell in in_numeric_columns)


def _repeats(words: list[str]) -> int:
    """How many times a list of words is its first few, of which two must differ."""
    for length in range(2, len(words) // 2 + 1):
        if len(set(words[:length])) > 1 and words == words[:length] * (len(words) // length):
            return len(words) // length
    return 1


def _with_units_joined(line: Line) -> Cells:
    """The words of a header, with `sag [mm]` as one."""
    joined = list(line.words[:1])
    for word in line.words[1:]:
        last = joined[-1]
        is_name = line.text[last.start] not in "(["
        if line.text[word.start] in "([" and is_name and word.start - last.end == 1:
            joined[-1] = last._replace(end=word.end, right=word.right)
        else:
            joined.append(word)
    return tuple(joined)
