"""When a reader finds nothing: the line that comes nearest, and a reader that takes it."""

import difflib
import itertools
import json
import re
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.scanning import lines, scan
from swarmdist.reading.values import quote

_NUMBER = r"[-+]?\.?\d[-+.\deEdD]*"
_NUMBER_AFTER = re.compile(rf"(?<![\w.(]){_NUMBER}")
_FUZZY_LINES = 1000  # at each end of a file, in which a misspelling is looked for
_LONGEST_LINE = 300

Keys = dict[str, Any]  # of a reader


def words_of_regex(regex: str) -> str:
    """The longest plain text in a regular expression."""
    spaced = re.sub(r"\\s[*+]?|\\ ", " ", regex)
    literal = re.sub(r"\\.|\[[^]]*\]|\{[^}]*\}|\(\?[a-z:P<=!]+", "\n", spaced)
    return max(re.findall(r"[^\W\d][\w ]*", literal), key=len, default="").strip()


def hint(path: Path, wanted: str, column: Any, read: Callable[[Keys], Any]) -> str:
    """Sentences to follow a cause, or nothing if no line is near. `read` gives the value of a reader's keys."""
    nearest = _spelt_alike(path, wanted) or _misspelt(path, wanted)
    if nearest is None:
        return ""
    number, text, label = nearest
    sentence = f". The nearest is {quote(number, text)}"
    for keys in _readers_for(text, label, column):
        try:
            values = np.ravel(read(keys))
        except ReadError:
            continue
        more = ", ..." if len(values) > 1 else ""
        return f"{sentence}. {_as_toml(keys)} reads {values[0]:.7g}{more} there"
    return sentence


def _spelt_alike(path: Path, wanted: str) -> tuple[int, str, str] | None:
    """The last line that has a text in any letter case and spacing, with the text as it is there.

    One in which a number follows comes first.
    """
    letters = re.findall(r"[^\W_]", wanted)
    if not letters:
        return None
    pattern = re.compile(r"(?<![^\W_])" + r"[-. _]{0,3}".join(map(re.escape, letters)) + r"(?![^\W_])", re.IGNORECASE)
    found = [(*hit.line(), hit.match[0]) for hit in itertools.islice(scan(path, pattern), _FUZZY_LINES)]
    with_number = [each for each in found if _NUMBER_AFTER.search(each[1].partition(each[2])[2])]
    return (with_number or found)[-1] if found else None


def _misspelt(path: Path, wanted: str) -> tuple[int, str, str] | None:
    numbered = lines(path)
    ends = [*itertools.islice(numbered, _FUZZY_LINES), *deque(numbered, maxlen=_FUZZY_LINES)]
    length = max(len(wanted.split()), 1)
    phrases: dict[str, tuple[int, str, str]] = {}
    for number, text in ends:
        words = list(re.finditer(r"[^\W\d]\w*", text[:_LONGEST_LINE]))
        for first, last in zip(words, words[length - 1 :], strict=False):
            phrase = text[first.start() : last.end()]
            phrases[phrase.casefold()] = number, text[:_LONGEST_LINE].strip(), phrase
    closest = difflib.get_close_matches(wanted.casefold(), phrases, n=1)
    return phrases[closest[0]] if closest else None


def _readers_for(text: str, label: str, column: Any) -> Iterator[Keys]:
    """Readers that may take a line with a label, the plainest first."""
    rest = text.partition(label)[2]
    if column:
        yield {"table": label, "column": column}
    yield {"key": label}
    if number := _NUMBER_AFTER.search(rest):
        words = (label + rest[: number.start()]).split()
        lead = r"\s+".join(re.escape(word).replace("'", ".") for word in words)
        yield {"regex": rf"{lead}\s*({_NUMBER})"}
    yield {"csv": label}
    yield {"table": label, "column": "all"}


def _as_toml(keys: Keys) -> str:
    pairs = [
        f"{key} = '{value}'" if key == "regex" else f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in keys.items()
    ]
    return ", ".join(pairs)
