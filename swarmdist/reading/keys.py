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
_LABEL_CHARACTERS, _SECTION_CHARACTERS = 100, 600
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
        *lines, own = self.above.split("\n")
        depth = len(own) - len(own.lstrip())
        title = next((line for line in lines[:0:-1] if line[:depth].strip()), "")
        return "" if re.search(r"\d", title) else title.strip(" \t:")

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
    return _Fit.LAST_WORD if re.search(r"(?<!\w)[^\W\d]\w*[.)]?\s+$", before) else _Fit.ALONE, words


def _places(hits: Iterator[Hit]) -> Iterator[_Place]:
    block, line, counted = "", 0, 0
    for match, first_line in hits:
        if match.string is not block:
            block, line, counted = match.string, first_line, 0
        start, end = match.span()
        line, counted = line + block.count("\n", counted, start), start
        before = block[max(start - _LABEL_CHARACTERS, 0) : start].rpartition("\n")[2]
        text = before + block[start : end + _LABEL_CHARACTERS].partition("\n")[0]
        more = bool(_MORE_NUMBERS.match(block, end))
        above = ""
        if before[:1].isspace():  # only an indented key has one
            above = "\n" * (start <= _SECTION_CHARACTERS) + block[max(start - _SECTION_CHARACTERS, 0) : start]
        yield _Place(*_label(before), complete(block, *match.span(1)), more, line, text.strip(), above)


def read_key(path: Path, key: str, match: Match) -> Reading:
    """The value of `key`. Where it stands alone, that outranks the labels that only end in it."""
    pattern = re.compile(rf"(?<![\w.]){re.escape(key)}[ \t]*[=:][ \t]*{_VALUE}")
    picked: list[_Place] = []
    labels: dict[tuple[_Fit, str], _Place] = {}  # the place that each label would give
    latest: deque[_Place] = deque(maxlen=2)
    count = 0
    for place in _places(scan(path, pattern)):
        latest += [place] * (not picked or place.fit <= picked[0].fit)
        if not picked or place.fit < picked[0].fit:
            picked, count = [place], 1
        elif place.fit == picked[0].fit and match != "first":
            picked[len(picked) if match == "all" else 0 :] = [place]
            check_count(len(picked))
            count += 1
        label = place.fit, place.words
        if match != "first" if label in labels else len(labels) < _MOST_LABELS:
            labels[label] = place
    if not picked:
        raise ReadError(f"no line has '{key} ='")
    values, own = [value for place in picked for value in place.numbers()], picked[0]
    doubts = _doubts(key, match, picked, list(labels.values()))
    longer = f"{own.words} {key}" if own.fit else ""
    if len({place.section for place in latest}) > 1 and (doubt := _other_section(key, own, list(latest))):
        doubts["section"] = doubt
    value = np.array(values) if match == "all" or values[1:] else values[0]
    return Reading(value, path.name, own.line, own.text, doubts, longer, matches=count * (match == "last"))


def _other_section(key: str, own: _Place, latest: list[_Place]) -> str | None:
    """A doubt, if the key is indented under two like titles, as under "Sum of forces" and "Sum of moments"."""
    one, other = (place.section.split() for place in latest)
    if not (one and other) or (one[0] != other[0] and one[-1] != other[-1]) or latest[0].value == latest[1].value:
        return None
    return (
        f"'{key}' stands under '{latest[0].section}' and under '{latest[1].section}', and {own} was read. To choose, "
        f"write regex = '{re.escape(latest[0].section)}[\\s\\S]{{0,500}}?{re.escape(key)}\\s*[=:]\\s*\\(?([^\\s)]+)', "
        "with a group for each number."
    ).replace("\\ ", " ")


def _doubts(key: str, match: Match, picked: list[_Place], labels: list[_Place]) -> dict[str, str]:
    doubts, own, escaped = {}, picked[0], re.escape(key).replace("\\ ", " ")
    rivals = [p for p in labels if p.fit < _Fit.PART and p.words != own.words and p.value != own.value]
    if not own.words and match != "all":  # a bare key is in doubt only where a longer label would have been taken
        rivals = [
            p for p in rivals if (p.line > own.line if match == "last" else p.line < own.line) or p.text == own.text
        ]
    entry = rf"{escaped}\s*[=:]\s*(\S+)"
    settle = rf"Give the whole label as the key or, for the line that begins with it, regex = '^\s*{entry}'."
    if own.fit == _Fit.PART:
        doubts["label"] = f"'{key}' is only a part of the label on {own}, which was read. {settle}"
    elif rivals:
        doubts["label"] = f"{own} was read, but '{key}' also ends the label on {rivals[-1]}. {settle}"
    if followed := next((place for place in picked if place.more), None):
        doubts["more"] = (
            f"only {followed.value} was read from {followed}, where more digits follow. Write a regex with a group "
            f"for each number that you want, such as regex = '{entry}\\s'. If they are the "
            "digits of one number, have the simulator print it without gaps."
        )
    return doubts
