"""Searching files of any size without holding them in memory. No line is ever cut in two."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from re import _compiler, _parser  # type: ignore[attr-defined]
from typing import Any, NamedTuple, TextIO

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.text import open_text

BLOCK_CHARACTERS = 4 * 2**20
OVERLAP_CHARACTERS = 2**18  # between blocks: the longest match of several lines that is sure to be found
WHOLE_CHARACTERS = 64 * 2**20  # the longest line, and the block for a pattern whose matches may be of any length
_MANY_REPEATS = 10_000


class Hit(NamedTuple):
    """A match, and the number of the first line of the block that it lies in."""

    match: re.Match[str]
    first_line: int

    def line(self, group: int = 0) -> tuple[int, str]:
        """The number and the text of the line on which a group begins."""
        block, start = self.match.string, self.match.start(group)
        end = block.find("\n", start)
        text = block[block.rfind("\n", 0, start) + 1 : end if end >= 0 else None]
        return self.first_line + block.count("\n", 0, start), text[:300].strip()


def crosses_lines(pattern: re.Pattern[str]) -> bool:
    """Whether a match may run on over any number of lines that are not blank."""
    tree = _parser.parse(pattern.pattern, pattern.flags)
    flags = pattern.flags | (re.DOTALL if re.search(r"\(\?[a-z]*s", pattern.pattern) else 0)

    def singles(node: Any) -> Iterator[re.Pattern[str]]:
        for part in _parts(node):
            if part[0] in (_parser.LITERAL, _parser.NOT_LITERAL, _parser.ANY, _parser.IN):
                yield _compiler.compile(_parser.SubPattern(tree.state, [part]), flags)

    for operator, arguments in _parts(tree):
        if operator.name.endswith("_REPEAT") and arguments[1] >= _MANY_REPEATS:
            repeated = list(singles(arguments[2]))
            if all(any(single.search(text) for single in repeated) for text in ("\n", _VISIBLE)):
                return True
    return False


_VISIBLE = "".join(map(chr, range(33, 127)))


def _parts(node: Any) -> Iterator[tuple[Any, Any]]:
    """Every (operator, arguments) of a parsed pattern, at any depth."""
    if isinstance(node, _parser.SubPattern):
        for part in node:
            yield part
            yield from _parts(part[1])
    elif isinstance(node, list | tuple):
        for child in node:
            yield from _parts(child)


def may_miss(path: Path, pattern: re.Pattern[str]) -> bool:
    """Whether `scan` could pass over a match for its length."""
    return path.stat().st_size > WHOLE_CHARACTERS and crosses_lines(pattern)


def _line(stream: TextIO) -> str:
    line = stream.readline(WHOLE_CHARACTERS)
    if len(line) == WHOLE_CHARACTERS and not line.endswith("\n"):
        raise ReadError(f"a line is longer than the limit of {WHOLE_CHARACTERS:,} characters")
    return line


def scan(path: Path, pattern: re.Pattern[str]) -> Iterator[Hit]:
    """Every match of `pattern`, in order."""
    size, overlap = BLOCK_CHARACTERS, OVERLAP_CHARACTERS
    length = path.stat().st_size
    if length > size and crosses_lines(pattern):
        size, overlap = WHOLE_CHARACTERS, WHOLE_CHARACTERS // 4
    size = min(size, length + 1)  # a buffer of the full size takes longer to get than a small file to read
    with open_text(path, [re.sub(r"\\\w", " ", pattern.pattern)]) as stream:
        block, first_line, start = stream.read(size) + _line(stream), 1, 0
        while block:
            more = stream.read(size) + _line(stream)
            # Matches that begin in the overlap are left to the next block, which holds the whole of them.
            limit = block.rfind("\n", 0, max(len(block) - overlap, 0)) + 1 if more else len(block) + 1
            for match in pattern.finditer(block, start):
                if match.start() >= limit:
                    break
                yield Hit(match, first_line)
                start = match.end()
            if not more:
                return
            cut = max(limit - 1, 0)  # the newline stays, so that the block's start is not taken for the file's
            first_line += block.count("\n", 0, cut)
            block, start = block[cut:] + more, max(start, limit) - cut


def lines(path: Path, expected: Iterable[str] = (), any_length: bool = False) -> Iterator[tuple[int, str]]:
    """Each line with its number."""
    with open_text(path, expected) as stream:
        yield from enumerate(stream if any_length else iter(lambda: _line(stream), ""), 1)
