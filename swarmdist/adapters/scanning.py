"""Searching files of any size without holding them in memory."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from swarmdist.text import open_text

BLOCK_CHARACTERS = 4 * 2**20
OVERLAP_CHARACTERS = 2**18  # the longest match that is sure to be found in a file of several blocks
_LINE_CHARACTERS = 2**20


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


def scan(path: Path, pattern: re.Pattern[str]) -> Iterator[Hit]:
    """Every match of `pattern`, in order."""
    with open_text(path, [re.sub(r"\\\w", " ", pattern.pattern)]) as stream:
        block, first_line, start = stream.read(BLOCK_CHARACTERS), 1, 0
        while block:
            more = stream.read(BLOCK_CHARACTERS)
            # Matches that begin in the overlap are left to the next block, which holds the whole of them.
            limit = len(block) - OVERLAP_CHARACTERS if more else len(block) + 1
            for match in pattern.finditer(block, start):
                if match.start() >= limit:
                    break
                yield Hit(match, first_line)
                start = match.end()
            if not more:
                return
            cut = max(block.rfind("\n", 0, limit) + 1, limit - OVERLAP_CHARACTERS)
            first_line += block.count("\n", 0, cut)
            block, start = block[cut:] + more, max(start, limit) - cut


def lines(path: Path, expected: Iterable[str] = ()) -> Iterator[tuple[int, str]]:
    """Each line with its number. An endless line comes in parts."""
    with open_text(path, expected) as stream:
        yield from enumerate(iter(lambda: stream.readline(_LINE_CHARACTERS), ""), 1)
