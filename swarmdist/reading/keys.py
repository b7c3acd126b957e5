"""Reading `key = value`, where the key may also be the end of other labels."""

import functools
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

from swarmdist.reading.numbers import ReadError, complete, read_value, read_vector
from swarmdist.reading.scanning import Hit, scan
from swarmdist.reading.values import Match, Reading, check_count, quote

# The value is a bracketed vector, or runs to a space, or to a comma or semicolon that no number follows.
_VALUE = r"([(\[](?:[^][()\n]|[(\[][^][()\n]*[)\]])*[)\]]|(?:[^\s,;%)]|,(?=[-+.]?[0-9]))*)"
_MORE_NUMBERS = re.compile(r"(?:[^\S\n]|[,;])+(?:[-+/*x×][^\S\n]*|[EeDd](?=[-+]))?[-+]?\.?[0-9]")
_EARLIER_VALUE = re.compile(r".*(?:=[ \t]*[^\s=]+|:[ \t]*[-+]?\.?[0-9][^\s:=]*(?=\s)|[,;|](?=\s|$))", re.DOTALL)
_WORD = re.compile(r"(?<!\w)[^\W\d]\w*")
_LABEL_CHARACTERS = 100
_SECTION_CHARACTERS = 600
_MOST_LABELS = 50


class _Fit(IntEnum):
    """How well a place suits the key; the least is the best."""

    ALONE = 0  # `stress = 1`, also after a tag or a counter: `[info] step 3: stress = 1`
    LAST_WORD = 1  # `allowable stress = 1`
    PART = 2  # `CL/CD = 1`


@dataclass(slots=True)
class _Place:
    fit: _Fit
    words: str  # those before the key, back to the previous value
    value: str
    more: bool  # whether further numbers follow the value
    line: int
    text: str
    above: str  # the lines before it

    @property
    def section(self) -> str:
        """The title that it is indented under, unless that has a number, as that of a step has."""
        *lines, start = self.above.split("\n")
        indent = len(start) - len(start.lstrip())
        for line in reversed(lines[1:]):  # the first may be cut
            if line[:indent].strip():
                return "" if re.search(r"\d", line) else line.strip(" \t:")
        return ""

    def numbers(self) -> list[float | complex]:
        try:
            return read_vector(self.value) if self.value.startswith(("(", "[")) else [read_value(self.value)]
        except ReadError as error:
            raise error.at(f"line {self.line}") from None

    def __str__(self) -> str:
        return quote(self.line, self.text)


@functools.lru_cache(maxsize=256)
def _label(before: str) -> tuple[_Fit, str]:
    """The fit of a key that follows this start of a line, and the words that go with it."""
    if earlier := _EARLIER_VALUE.match(before):
        before = before[earlier.end() :]
        if before.endswith(("  ", "\t")):  # a unit, then the gap between two entries
            return _Fit.ALONE, ""
    words = " ".join(_WORD.findall(before))
    if re.search(r"[\w)][-/*^+·×]$|[\w)] [/*] $", before) and words:
        return _Fit.PART, words
    if re.search(r"(?<!\w)[^\W\d]\w*[.)]?\s+$", before):
        return _Fit.LAST_WORD, words
    return _Fit.ALONE, words


def _places(hits: Iterator[Hit]) -> Iterator[_Place]:
    block = ""
    line = 0
    counted = 0  # the position in the block up to which `line` has counted
    for match, first_line in hits:
        if match.string is not block:
            block = match.string
            line = first_line
            counted = 0
        start, end = match.span()
        line += block.count("\n", counted, start)
        counted = start
        before = block[max(start - _LABEL_CHARACTERS, 0) : start].rpartition("\n")[2]
        text = before + block[start : end + _LABEL_CHARACTERS].partition("\n")[0]
        more = bool(_MORE_NUMBERS.match(block, end))
        above = ""
        if before[:1].isspace():  # only an indented key has one
            above = block[max(start - _SECTION_CHARACTERS, 0) : start]
            if start <= _SECTION_CHARACTERS:  # its first line is whole
                above = "\n" + above
        yield _Place(*_label(before), complete(block, *match.span(1)), more, line, text.strip(), above)


def read_key(path: Path, key: str, match: Match) -> Reading:
    """The value of `key`. Where it stands alone, that outranks the labels that only end in it."""
    pattern = re.compile(rf"(?<![\w.]){re.escape(key)}[ \t]*[=:][ \t]*{_VALUE}")
    picked: list[_Place] = []
    labels: dict[tuple[_Fit, str], _Place] = {}  # the place that each label would give
    latest: deque[_Place] = deque(maxlen=2)
    count = 0
    for place in _places(scan(path, pattern)):
        if not picked or place.fit < picked[0].fit:
            latest.append(place)
            picked = [place]
            count = 1
        elif place.fit == picked[0].fit:
            latest.append(place)
            count += 1
            if match == "last":
                picked = [place]
            elif match == "all":
                picked.append(place)
                check_count(len(picked))
        _note_label(labels, place, match)
    if not picked:
        raise ReadError(f"no line has '{key} ='")
    values = [value for place in picked for value in place.numbers()]
    chosen = picked[0]
    doubts = _doubts(key, match, picked, list(labels.values()))
    if doubt := _other_section(key, chosen, list(latest)):
        doubts["section"] = doubt
    label = "" if chosen.fit == _Fit.ALONE else f"{chosen.words} {key}"
    value = np.array(values) if match == "all" or len(values) > 1 else values[0]
    return Reading(value, path.name, chosen.line, chosen.text, doubts, label, matches=count if match == "last" else 0)


def _note_label(labels: dict[tuple[_Fit, str], _Place], place: _Place, match: Match) -> None:
    label = place.fit, place.words
    if label in labels:
        if match != "first":
            labels[label] = place
    elif len(labels) < _MOST_LABELS:
        labels[label] = place


def _other_section(key: str, chosen: _Place, latest: list[_Place]) -> str | None:
    """A doubt, if the key is indented under two like titles, as under "Sum of forces" and "Sum of moments"."""
    if len({place.section for place in latest}) < 2:
        return None
    one, other = (place.section.split() for place in latest)
    if not one or not other or latest[0].value == latest[1].value:
        return None
    if one[0] != other[0] and one[-1] != other[-1]:  # like titles share their first word, or their last
        return None
    regex = rf"{re.escape(latest[0].section)}[\s\S]{{0,500}}?{re.escape(key)}\s*[=:]\s*\(?([^\s)]+)"
    return (
        f"'{key}' stands under '{latest[0].section}' and under '{latest[1].section}', and {chosen} was read. "
        f"To choose, write regex = '{regex}', with a group for each number."
    ).replace("\\ ", " ")


def _rivals(chosen: _Place, match: Match, labels: list[_Place]) -> list[_Place]:
    """The places where the key ends another label, and has another value."""
    rivals = [
        place
        for place in labels
        if place.fit < _Fit.PART and place.words != chosen.words and place.value != chosen.value
    ]
    if chosen.words or match == "all":
        return rivals
    # A bare key is in doubt only where a longer label would have been taken.
    if match == "last":
        return [place for place in rivals if place.line > chosen.line or place.text == chosen.text]
    return [place for place in rivals if place.line < chosen.line or place.text == chosen.text]


def _doubts(key: str, match: Match, picked: list[_Place], labels: list[_Place]) -> dict[str, str]:
    doubts = {}
    chosen = picked[0]
    rivals = _rivals(chosen, match, labels)
    escaped = re.escape(key).replace("\\ ", " ")
    entry = rf"{escaped}\s*[=:]\s*(\S+)"
    settle = rf"Give the whole label as the key or, for the line that begins with it, regex = '^\s*{entry}'."
    if chosen.fit == _Fit.PART:
        doubts["label"] = f"'{key}' is only a part of the label on {chosen}, which was read. {settle}"
    elif rivals:
        doubts["label"] = f"{chosen} was read, but '{key}' also ends the label on {rivals[-1]}. {settle}"
    followed = [place for place in picked if place.more]
    if followed:
        doubts["more"] = (
            f"only {followed[0].value} was read from {followed[0]}, where more digits follow. Write a regex with a "
            f"group for each number that you want, such as regex = '{entry}\\s'. If they are the "
            "digits of one number, have the simulator print it without gaps."
        )
    return doubts
