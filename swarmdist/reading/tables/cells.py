"""Cutting one line into cells, and telling what sort of line it is."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from swarmdist.failure_signs import is_gap
from swarmdist.reading.numbers import looks_numeric, touching_numbers

_DIGITS_AS_ZEROS = str.maketrans("123456789−", "000000000-")
_BORDERS = str.maketrans('|│┃║"', "     ")
_BRACKETED = re.compile(r"(?<![\w.])[(\[]([^][()]*)[)\]]")
_MOST_NESTING = 3  # of vectors in brackets
_GROUPED = re.compile(r"[-+]?[0-9.]*[0-9][,'\u2019][0-9][0-9.,'\u2019]*(?:[eE][-+]?[0-9]+)?")
_ONE_NUMBER = re.compile(r"[-+]?(?:\d+,\d+|\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d{1,3}(?:\.\d{3})+,\d+)(?:[eE][-+]?\d+)?")
_COMPLEX = re.compile(r"\(?[-+]?\.?\d[-+.\deE]*[ij]\)?")
_SHORT_EXPONENT = re.compile(r"[-+]?\d*\.\d+[-+]\d\d?")  # 1.9107-1 may be one number or two, so it is refused
_WHOLE = re.compile(r"[-+]?\d+")
_TAB_STOP = 1000  # the width that a field between two delimiters is taken to have
_RULE = re.compile(r"[\W_]*")
_COMMENT = re.compile(r"\s*(?:[#!%$;@]+(?![\w#])|[#!%$@][^\W\d](?!/)|#[-+]?\d*\.\d|//)")  # but #8 and #N/A are cells
_PAGE_LINE = re.compile(r"\W*page\W*\d+(?:\s*(?:of|/)\s*\d+)?\W*", re.IGNORECASE)


class Kind(Enum):
    WORD = auto()  # also a name, a date or a time
    GAP = auto()  # such as n/a or stars: it stands for a number, and is none
    WHOLE = auto()
    REAL = auto()  # also NaN, and digits in groups


class Cell(NamedTuple):
    kind: Kind
    start: int  # in its line
    end: int
    left: int  # as it lines up with other lines. Each delimiter moves on to a new field
    right: int
    point: int  # where its decimal point is, or would be

    @property
    def is_number(self) -> bool:
        return self.kind in (Kind.WHOLE, Kind.REAL)

    @property
    def is_word(self) -> bool:
        return self.kind is Kind.WORD


Cells = tuple[Cell, ...]


def form_of(line: str) -> str:
    """A line with 0 for every digit. The rows of a table have few forms, and all of one form are cut alike."""
    return line.rstrip().translate(_DIGITS_AS_ZEROS)


@functools.lru_cache(maxsize=4096)
def cells_of(form: str, has_columns: bool) -> Cells:
    """The cells of a line of some form. If it is known to have several columns, `1,5` is two of them."""
    text = _without_brackets(form).translate(_BORDERS)
    delimiter = _delimiter(text, has_columns)
    cells = []
    start = 0
    for index, field in enumerate(text.split(delimiter)):
        indent = len(field) - len(field.lstrip()) if delimiter in ",;" else 0
        for first, last in _tokens(field):
            token = field[first:last]
            left = index * _TAB_STOP + first - indent
            right = left + len(token)
            point = left + token.index(".") if "." in token else right
            cells.append(Cell(_kind(token), start + first, start + last, left, right, point))
        start += len(field) + 1
    return tuple(cells)


def _without_brackets(line: str) -> str:
    """A line with each vector, nested or not, as bare numbers. One number in brackets is a label or a remark."""

    def opened(match: re.Match[str]) -> str:
        inside = match[1].replace(", ", "  ")
        words = inside.split()
        return f" {inside} " if len(words) > 1 and all(map(looks_numeric, words)) else match[0]

    for _ in range(_MOST_NESTING if "(" in line or "[" in line else 0):
        line = _BRACKETED.sub(opened, line)
    return line


def _delimiter(line: str, has_columns: bool) -> str:
    """What parts the fields of a line. Spaces part the cells within a field."""
    if ";" in line.rstrip(";"):
        return ";"
    if "," not in line.rstrip(",") or (_ONE_NUMBER.fullmatch(line.strip()) and not has_columns):
        return "\t"
    for field in line.split(","):
        words = field.split()
        if len(words) > 1 and (looks_numeric(words[0]) or looks_numeric(words[-1])):
            return "\t"
    return ","


def _tokens(field: str) -> Iterator[tuple[int, int]]:
    """Where each cell starts and ends. Numbers that touch at a sign come apart: `2-5.4E-01-1.9E+00` is three."""
    for word in re.finditer(r"\S*[^\s,;]", field):
        start = word.start()
        for number in [word[0]] if _SHORT_EXPONENT.fullmatch(word[0]) else touching_numbers(word[0]):
            yield start, start + len(number)
            start += len(number)


def _kind(token: str) -> Kind:
    if _WHOLE.fullmatch(token):
        return Kind.WHOLE
    if "**" in token:
        return Kind.GAP if re.fullmatch(r"[-+.*\dE]+", token) else Kind.WORD
    if looks_numeric(token) or any(form.fullmatch(token) for form in (_GROUPED, _COMPLEX, _SHORT_EXPONENT)):
        return Kind.REAL
    is_mark_or_heading = token == "*" or token.lower().startswith("err")
    return Kind.GAP if is_gap(token) and not is_mark_or_heading else Kind.WORD


def count(cells: Sequence[Cell], *kinds: Kind) -> int:
    return sum(cell.kind in kinds for cell in cells)


def has_number(cells: Cells) -> bool:
    return any(cell.is_number for cell in cells)


def is_padded(cells: Cells) -> bool:
    """Whether any two cells stand further apart than the words of a sentence do."""
    return any(second.left - first.right > 1 for first, second in itertools.pairwise(cells))


def is_prose(form: str, cells: Cells) -> bool:
    """Whether a line with numbers reads like a sentence or an assignment, as `Loop time of 0.4 on 1 procs` does."""
    if "=" in form:
        return True
    words = count(cells, Kind.WORD)
    return not is_padded(cells) and words > 1 and words > len(cells) - words


def is_subtitle(cells: Cells) -> bool:
    """Whether a line is such as `Step 2`. In a table of whole numbers it may yet be a row."""
    return [cell.kind for cell in cells] == [Kind.WORD, Kind.WHOLE] and not is_padded(cells)


def is_rule(line: str) -> bool:
    """Whether a line is blank, or only marks such as dashes and stars."""
    return bool(_RULE.fullmatch(line))


def is_aside(line: str) -> bool:
    """Whether a line is a comment or a page's number, which is never a row and ends no table."""
    return bool(_COMMENT.match(line) or _PAGE_LINE.fullmatch(line))
