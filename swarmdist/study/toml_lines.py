"""Finding the line of a TOML file on which a key stands, which `tomllib` does not report."""

import re
import tomllib
from typing import Any

from swarmdist.errors import Place

_SEARCH_BYTES = 200_000


def _depth(document: Any, place: Place) -> int:
    """How many keys of `place` the document has."""
    for depth, key in enumerate(place):
        keys = range(len(document)) if isinstance(document, list) else document if isinstance(document, dict) else ()
        if key not in keys:
            return depth
        document = document[key]
    return len(place)


def _parse_start(lines: list[str], count: int) -> tuple[dict[str, Any], int]:
    """The longest start of at most `count` lines that parses, if need be with an open array closed, and its length."""
    for length in range(count, max(count - 50, 0), -1):
        for closing in ("", "\n]"):
            try:
                return tomllib.loads("\n".join(lines[:length]) + closing), length
            except tomllib.TOMLDecodeError:
                continue
    return {}, 0


def line_of(text: str, place: Place) -> int | None:
    """The first line by which the file has as much of `place` as it ever has."""
    lines = text.split("\n")
    wanted = _depth(tomllib.loads(text), place)
    if not wanted or len(text) > _SEARCH_BYTES:
        return None
    low, high = 1, len(lines)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if _depth(_parse_start(lines, middle)[0], place) >= wanted else (middle + 1, high)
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


def explain_syntax(text: str, error: tomllib.TOMLDecodeError) -> tuple[int, str]:
    """The line of a syntax error, and the error with the likeliest fix."""
    lines = text.split("\n")
    cause, _, where = str(error).rpartition(" (at ")
    match = re.match(r"line (\d+)", where)
    number = int(match[1]) if match else len(lines)
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, lines[number - 1]))
    fix = "Remove one of the two." if re.search("overwrite|twice|Duplicate", cause) else next(hints, "Correct it.")
    return number, f"not valid TOML: {cause[:1].lower()}{cause[1:]}. {fix}"


def quote_keys(text: str) -> str:
    """Quote bare keys such as σ, which TOML refuses though they are good names here."""
    return re.sub(r"(?m)^([ \t]*)(?=\w*[^\W\x00-\x7f])(\w+)([ \t]*=)", r'\1"\2"\3', text)
