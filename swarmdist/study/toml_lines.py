"""Finding the line of a TOML file on which a key stands, which `tomllib` does not report."""

import re
import tomllib
from typing import Any

from swarmdist.errors import Place

_SEARCH_BYTES = 200_000  # a longer file takes too long to parse again and again
_MOST_LINES_OF_A_VALUE = 50


def _has(container: Any, key: str | int) -> bool:
    if isinstance(container, list):
        return key in range(len(container))
    return isinstance(container, dict) and key in container


def _depth(document: Any, place: Place) -> int:
    """How many keys of `place` the document has."""
    for depth, key in enumerate(place):
        if not _has(document, key):
            return depth
        document = document[key]
    return len(place)


def _parse_start(lines: list[str], count: int) -> dict[str, Any]:
    """The document in the longest start of at most `count` lines that parses, if need be with an open array closed."""
    for length in range(count, max(count - _MOST_LINES_OF_A_VALUE, 0), -1):
        for closing in ("", "\n]"):
            try:
                return tomllib.loads("\n".join(lines[:length]) + closing)
            except tomllib.TOMLDecodeError:
                continue
    return {}


def line_of(text: str, place: Place) -> int | None:
    """The first line by which the file has as much of `place` as it ever has."""
    lines = text.split("\n")
    wanted = _depth(tomllib.loads(text), place)
    if not wanted or len(text) > _SEARCH_BYTES:
        return None
    low, high = 1, len(lines)
    while low < high:
        middle = (low + high) // 2
        if _depth(_parse_start(lines, middle), place) >= wanted:
            high = middle
        else:
            low = middle + 1
    return low


_HINTS = (
    (r"[\u2018\u2019\u201c\u201d]", "Use straight quotes."),
    (r'"[^"]*\\', "Put text that has backslashes in single quotes."),
    (r"=\s*-?\d+,\d", "Write decimals with a point."),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of the point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^\s*\w+\s*:", "Write key = value."),
    (r"=\s*[^\W\d]", "Put text in quotes."),
)


def _likely_fix(cause: str, line: str) -> str:
    if re.search("overwrite|twice|Duplicate", cause):
        return "Remove one of the two."
    for pattern, hint in _HINTS:
        if re.search(pattern, line):
            return hint
    return "Correct it."


def explain_syntax(text: str, error: tomllib.TOMLDecodeError) -> tuple[int, str]:
    """The line of a syntax error, and the error with the likeliest fix."""
    lines = text.split("\n")
    cause, _, where = str(error).rpartition(" (at ")
    match = re.match(r"line (\d+)", where)
    number = int(match[1]) if match else len(lines)
    fix = _likely_fix(cause, lines[number - 1])
    return number, f"not valid TOML: {cause[:1].lower()}{cause[1:]}. {fix}"


def quote_keys(text: str) -> str:
    """Quote bare keys such as σ, which TOML refuses though they are good names here."""
    return re.sub(r"(?m)^([ \t]*)(?=\w*[^\W\x00-\x7f])(\w+)([ \t]*=)", r'\1"\2"\3', text)
