"""A reader's block, with what was read marked in it, so that a dropped row shows at a glance."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from swarmdist.errors import counted, shorten
from swarmdist.reading.scanning import lines
from swarmdist.reading.values import Block, Span

_AT_EACH_END = 4  # rows that are shown of a long stretch that was read
_MOST_LINES = 60
_WIDEST = 200


def marked_lines(path: Path, block: Block) -> list[str]:
    """Each line with its number. One that was read has `>` and brackets round its values, and a doubtful one `?`."""
    shown = list(_stretches(path, block))
    if len(shown) <= _MOST_LINES:
        return shown
    hidden = shown[_MOST_LINES // 2 : -_MOST_LINES // 2]
    doubtful = [line for line in hidden if line[8:9] == "?"][: _MOST_LINES // 2]
    return [*shown[: _MOST_LINES // 2], "    ...", *doubtful, *shown[-_MOST_LINES // 2 :]]


def _stretches(path: Path, block: Block) -> Iterator[str]:
    read = set(block.read)
    up_to_the_end = itertools.islice(lines(path), block.lines[-1])
    numbered = (line for line in up_to_the_end if line[0] in block.lines)
    for was_read, group in itertools.groupby(numbered, key=lambda line: line[0] in read):
        stretch = list(group)
        if len(stretch) <= 3 * _AT_EACH_END or any(number in block.doubted for number, _ in stretch):
            yield from (_marked(block, *line, was_read) for line in stretch)
            continue
        yield from (_marked(block, *line, was_read) for line in stretch[:_AT_EACH_END])
        more = counted(len(stretch) - 2 * _AT_EACH_END, "more line")
        yield f"    ... > {more}, all read" if was_read else f"    ...   {more}"
        yield from (_marked(block, *line, was_read) for line in stretch[-_AT_EACH_END:])


def _marked(block: Block, number: int, text: str, was_read: bool) -> str:
    if was_read:
        return f"{number:7d} > {shorten(_bracketed(text, block.spans(number, text)), _WIDEST)}"
    mark = "?" if number in block.doubted else " "
    return f"{number:7d} {mark}  {shorten(text.rstrip(), _WIDEST)}".rstrip()


def _bracketed(text: str, spans: Sequence[Span]) -> str:
    """A line with brackets round some spans. They take the place of spare spaces, to keep the columns."""
    text = f" {text.rstrip()} "
    for start, end in sorted(spans, reverse=True):
        before, value, after = text[: start + 1], text[start + 1 : end + 1], text[end + 1 :]
        if before.endswith("  ") or not start:
            before = before[:-1]
        text = f"{before}[{value}]{after[1:] if after.startswith('  ') else after}"
    return text.rstrip()
