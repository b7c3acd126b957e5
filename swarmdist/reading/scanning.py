"""Searching files of any size without holding them in memory. No line is ever cut in two."""

import io
import re
import string
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.text import open_text

BLOCK_CHARACTERS = 4 * 2**20
OVERLAP_CHARACTERS = 2**18  # between blocks: the longest match of several lines that is sure to be found
WHOLE_CHARACTERS = 64 * 2**20  # the longest line, and the block for a pattern whose matches may be of any length

_BATCH_CHARACTERS = 2**18
_QUOTED_CHARACTERS = 300
_VISIBLE = string.ascii_letters + string.digits + string.punctuation
# One item of a regular expression, and its repeat if that has no bound, or one of 10,000 or more.
_ITEM = re.compile(
    r"""
    (?P<item> \[ \^? \]? (?: \\. | [^]\\] )* \] | \\. | . )
    (?P<repeat> [*+] | \{ \d*, \} | \{ (?:\d*,)? \d{5,} \} )?
    """,
    re.VERBOSE | re.DOTALL,
)


class Hit(NamedTuple):
    """A match, and the number of the first line of the block that it lies in."""

    match: re.Match[str]
    first_line: int

    def line(self, group: int = 0) -> tuple[int, str]:
        """The number and the text of the line on which a group begins."""
        block = self.match.string
        position = self.match.start(group)
        start = block.rfind("\n", 0, position) + 1
        end = block.find("\n", position)
        if end < 0:
            end = len(block)
        number = self.first_line + block.count("\n", 0, position)
        return number, block[start:end][:_QUOTED_CHARACTERS].strip()


def _may_span_many_lines(pattern: re.Pattern[str]) -> bool:
    """Whether a match may run on over any number of lines that are not blank. In doubt, it may.

    Small blocks would cut such a match, and an earlier one would then pass for the last.
    """
    inline_flags = "".join(re.findall(r"\(\?([a-z]+)", pattern.pattern))
    if "x" in inline_flags:  # spaces and comments may stand between an item and its repeat
        return True
    for item, repeat in _ITEM.findall(pattern.pattern):
        if not repeat:
            continue
        if item in (")", r"\D", r"\W"):
            return True
        if item == "." and "s" in inline_flags:
            return True
        if item.startswith("[") and re.match(item, "\n") and re.search(item, _VISIBLE):
            return True
    return False


def may_miss(path: Path, pattern: re.Pattern[str]) -> bool:
    """Whether `scan` could pass over a match for its length."""
    return path.stat().st_size > WHOLE_CHARACTERS and _may_span_many_lines(pattern)


def _rest_of_line(stream: TextIO) -> str:
    line = stream.readline(WHOLE_CHARACTERS)
    if len(line) == WHOLE_CHARACTERS and not line.endswith("\n"):
        raise ReadError(f"a line is longer than the limit of {WHOLE_CHARACTERS:,} characters")
    return line


def _block_and_overlap(path: Path, pattern: re.Pattern[str]) -> tuple[int, int]:
    """How many characters to read at a time, and how many of them to search again with the next block."""
    length = path.stat().st_size
    if length > BLOCK_CHARACTERS and _may_span_many_lines(pattern):
        size, overlap = WHOLE_CHARACTERS, WHOLE_CHARACTERS // 4
    else:
        size, overlap = BLOCK_CHARACTERS, OVERLAP_CHARACTERS
    return min(size, length + 1), overlap  # a buffer of the full size takes longer to get than a small file to read


def scan(path: Path, pattern: re.Pattern[str], encoding: str | None = None) -> Iterator[Hit]:
    """Every match of `pattern`, in order."""
    size, overlap = _block_and_overlap(path, pattern)
    with open_text(path, encoding) as stream:
        block = stream.read(size) + _rest_of_line(stream)
        first_line = 1
        start = 0
        while block:
            more = stream.read(size) + _rest_of_line(stream)
            limit = len(block) + 1
            if more:  # matches that begin in the overlap are left to the next block, which holds the whole of them
                limit = block.rfind("\n", 0, max(len(block) - overlap, 0)) + 1
            for match in pattern.finditer(block, start):
                if match.start() >= limit:
                    break
                yield Hit(match, first_line)
                start = match.end()
            if not more:
                return
            cut = max(limit - 1, 0)  # the newline stays, so that the block's start is not taken for the file's
            first_line += block.count("\n", 0, cut)
            start = max(start, limit) - cut
            block = block[cut:] + more


def batches_of_lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Some thousands of lines at a time, with the number of the first."""
    first = 1
    with open_text(path) as stream:
        while block := stream.read(min(_BATCH_CHARACTERS, BLOCK_CHARACTERS)) + _rest_of_line(stream):
            texts = list(io.StringIO(block))
            yield first, texts
            first += len(texts)


def lines(path: Path, any_length: bool = False) -> Iterator[tuple[int, str]]:
    """Each line with its number. One over the limit is refused, unless lines may be of `any_length`."""
    with open_text(path) as stream:
        if any_length:
            yield from enumerate(stream, 1)
        else:
            yield from enumerate(iter(lambda: _rest_of_line(stream), ""), 1)
