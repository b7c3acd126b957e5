"""Cutting the lines of a text file into cells, when nothing says how they are separated."""

import csv
import re
from collections.abc import Iterable, Iterator

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.workbook import Row

_QUOTED = r'"[^"]*"'
# Where only spaces part the cells, these say what one cell is.
_WORDS = {
    "words": re.compile(rf"{_QUOTED}|\[(?:[^][]|\[[^][]*\])*\]|\([^()]*\)|\S+"),
    "vectors": re.compile(rf"{_QUOTED}|[^\s()]+"),  # each number of (1 2 3) is a cell
    "moments": re.compile(rf"{_QUOTED}|\S+ \d\d?:\d\d\S*|\S+"),
}
_HEADINGS = {
    "with units": re.compile(rf"{_QUOTED}|[^\s(\[]+(?:\s*(?:\([^()]*\)|\[[^][]*\]))*"),
    "phrases": re.compile(r"\S+(?: \S+)*"),
}
_PATTERNS = _WORDS | _HEADINGS
MARKS = ("\t", ",", ";", "|")
SEPARATORS = (*MARKS, *_WORDS)
_COMMENT_MARK = re.compile(r"\s*(?:[#%!]+|//|[;*]+(?=\s)|variables\s*=) *", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:[#%]+(?:\s|$)|//)")


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. `separator` is one of `MARKS`, or names a way to part cells by spaces."""
    if separator not in MARKS:
        return [word.strip('"') for word in _PATTERNS[separator].findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def as_headings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each way to read a line as a header: its separator, and its cells. It may be written as a comment."""
    texts = [line]
    if mark := _COMMENT_MARK.match(line):
        texts.insert(0, line[mark.end() :])
    for text in texts:
        for separator in (*SEPARATORS, *_HEADINGS):
            yield separator, split(text, separator)


def is_comment(line: str) -> bool:
    """Whether a line is surely a comment. Without a space after its mark, it may be a row that begins with #N/A."""
    return bool(_COMMENT.match(line))


def rows(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    """Each row but the comments, by the line on which it ends. A cell in quotes may run over several."""
    if separator not in MARKS:
        yield from ((number, split(line, separator)) for number, line in lines if not is_comment(line))
        return
    number = 0  # of the line that the CSV reader took last

    def texts() -> Iterator[str]:
        nonlocal number
        for number, line in lines:  # noqa: B007 (read below)
            if not is_comment(line):
                yield line

    try:
        for row in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            yield number, [cell.strip() for cell in row]
    except csv.Error as error:
        raise ReadError(f"line {number}: {error}. Is a quote left open?") from None
