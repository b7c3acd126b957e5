"""From the matches of a key or a regular expression to one reading, with the doubts that the others raise."""

import functools
import itertools
import operator
import re
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from swarmdist.reading.numbers import Parse, ReadError, complete, read_vector
from swarmdist.reading.scanning import Hit
from swarmdist.reading.settling import counter_in, settles
from swarmdist.reading.units import PrintedUnit, unit_after
from swarmdist.reading.values import Block, Doubt, Factors, Match, Reading, Span, check_count, quote

_EARLIER_VALUE = re.compile(r".*(?:=[ \t]*[^\s=]+|:[ \t]*[-+]?\.?[0-9][^\s:=]*(?=\s)|[,;|](?=\s|$))", re.DOTALL)
_WORD = re.compile(r"(?<!\w)[^\W\d]\w*")
_COUNT = re.compile(r"(?<![\w.])\d+(?:\.\d+)?(?:[eE][-+]?\d+)?\b")
_UNIT_IN_LABEL = re.compile(r"[(\[][^][()\n]+[)\]](?=[ \t.]*[=:]?[ \t]*$)")
_LABEL_CHARACTERS = 100
_CONTEXT_CHARACTERS = 600  # above a match, that may name its section or its iteration
_MOST_LABELS = 50
_MOST_COMPARED = 1000  # of the latest matches, beside the first
_MOST_SHOWN = 12  # matches at each end, for `check`


class Fit(IntEnum):
    """How well a place suits a key; the least is the best."""

    ALONE = 0  # `stress = 1`, also after a tag or a counter: `[info] step 3: stress = 1`
    LAST_WORD = 1  # `allowable stress = 1`
    PART = 2  # `CL/CD = 1`


@functools.lru_cache(maxsize=256)
def _label(before: str) -> tuple[Fit, str]:
    """The fit of a key that follows this start of a line, and the words that go with it."""
    if earlier := _EARLIER_VALUE.match(before):
        before = before[earlier.end() :]
        if before.endswith(("  ", "\t")):  # a unit, then the gap between two entries
            return Fit.ALONE, ""
    words = " ".join(_WORD.findall(before))
    if re.search(r"[\w)][-/*^+·×]$|[\w)] [/*] $", before) and words:
        return Fit.PART, words
    if re.search(r"(?<!\w)[^\W\d]\w*[.)]?\s+$", before):
        return Fit.LAST_WORD, words
    return Fit.ALONE, words


@dataclass(slots=True)
class Found:
    """One match. It keeps a little of the text round it, and not the block that it was found in."""

    line: int  # of its first value
    text: str  # from some way above the match to the end of its line
    start: int  # of the match, in `text`
    end: int
    spans: list[Span]  # of its values, in `text`
    context: int  # where, in `text`, the match before it ended

    @property
    def before(self) -> str:
        """The start of its line."""
        return self.text[max(self.start - _LABEL_CHARACTERS, 0) : self.start].rpartition("\n")[2]

    @property
    def label(self) -> tuple[Fit, str]:
        """Its fit, and the words before it, back to the previous value."""
        return _label(_COUNT.sub("0", self.before))  # the same for every iteration, and so known already

    @property
    def line_start(self) -> int:
        return self.text.rfind("\n", 0, self.spans[0][0]) + 1

    @property
    def line_text(self) -> str:
        start = max(self.line_start, self.spans[0][0] - 2 * _LABEL_CHARACTERS)
        return self.text[start:].partition("\n")[0].strip()

    @property
    def printed(self) -> list[str]:
        """Its values as they are printed, with any sign or exponent that a pattern stopped short of."""
        return [complete(self.text, start, end) for start, end in self.spans]

    @property
    def counter(self) -> int | None:
        """The iteration that its line names, or else the text since the match before."""
        return counter_in(self.text[self.context :])

    def numbers(self, parse: Parse, factors: Factors) -> list[Any]:
        values: list[Any] = []
        units = self.units() if factors else [None] * len(self.spans)
        for text, unit in zip(self.printed, units, strict=True):
            try:
                numbers = read_vector(text) if _is_vector(text) else [parse(text)]
            except ReadError as error:
                raise error.at(f"line {self.line}") from None
            values += [number * factors[unit.text] for number in numbers] if unit and unit.text in factors else numbers
        return values

    def units(self) -> list[PrintedUnit | None]:
        """The unit after each of its values, or else that in brackets after its label."""
        in_label = _UNIT_IN_LABEL.search(self.text, self.start, self.spans[0][0])
        of_label = unit_after(in_label[0], 0) if in_label else None
        return [unit_after(self.text, end) or of_label for _, end in self.spans]

    def __str__(self) -> str:
        return quote(self.line, self.line_text)


def _is_vector(text: str) -> bool:
    return text.startswith(("(", "[")) and not text.endswith(("j)", "i)"))


def ends_of_blocks(hits: Iterator[Hit], match: Match | None) -> Iterator[tuple[int, list[Hit]]]:
    """For each block of a file: how many hits it has between its first and its last few, and those."""
    kept = _MOST_COMPARED if match is None else _MOST_SHOWN
    for _, group in itertools.groupby(hits, key=operator.itemgetter(1)):
        in_block = list(group)
        between = 0 if match == "all" else max(len(in_block) - _MOST_SHOWN - kept, 0)
        del in_block[_MOST_SHOWN : _MOST_SHOWN + between]
        yield between, in_block


def found_in(hits: Iterable[Hit]) -> Iterator[Found]:
    """Each hit, with its groups as its values. A pattern without any has the whole match as its value."""
    block = ""
    line = counted = previous_end = 0
    for match, first_line in hits:
        if match.string is not block:
            block, line = match.string, first_line
            counted = previous_end = 0
        spans = [span for span in match.regs[1:] if span[0] >= 0] if match.re.groups else [match.span()]
        if not spans:
            continue
        line += block.count("\n", counted, spans[0][0]) - block.count("\n", spans[0][0], counted)
        counted = spans[0][0]
        start = match.start() if counted - match.start() < _CONTEXT_CHARACTERS else counted
        offset = max(min(start, counted) - _CONTEXT_CHARACTERS, 0)
        last = max(end for _, end in spans)
        rest = block[last : last + _LABEL_CHARACTERS].partition("\n")[0]
        text = block[offset:last] + rest
        spans = [(first - offset, end - offset) for first, end in spans]
        yield Found(line, text, start - offset, match.end() - offset, spans, max(previous_end - offset, 0))
        previous_end = last + len(rest)


class Matches:
    """Takes the matches in their order, and keeps what `match` and the doubts need of them."""

    def __init__(self, match: Match | None, parse: Parse, factors: Factors) -> None:
        self.count = 0
        self.latest: deque[Found] = deque(maxlen=_MOST_COMPARED if match is None else _MOST_SHOWN)
        self._match = match
        self._parse = parse
        self._factors = factors
        self._earliest: list[Found] = []
        self._values: list[Any] = []  # with "all"
        self._lines = array("q")
        self._units: dict[str, PrintedUnit] = {}

    def add(self, found: Found) -> None:
        self.count += 1
        self.latest.append(found)
        if len(self._earliest) < _MOST_SHOWN:
            self._earliest.append(found)
        if self._match == "all":
            self._take(found)

    def _take(self, found: Found) -> None:
        self._values += found.numbers(self._parse, self._factors)
        check_count(len(self._values))
        self._lines.append(found.line)
        for unit in found.units():
            if unit and unit.text not in self._factors and len(self._units) < _MOST_LABELS:
                self._units.setdefault(unit.text, unit._replace(where=str(found)))

    @property
    def chosen(self) -> Found:
        """The match that is read or, with "all", the first."""
        return self._earliest[0] if self._match in ("first", "all") else self.latest[-1]

    def value_of(self, found: Found) -> list[Any]:
        """The value of another match, as the other reading of a doubt. None is given if it cannot be read."""
        try:
            return [_as_value(found.numbers(self._parse, self._factors))]
        except ReadError:
            return []

    def reading(self, file: str, doubts: list[Doubt], label: str | None = None) -> Reading:
        """The reading, with the doubts of its reader and that of several matches."""
        chosen = self.chosen
        if self._match != "all":
            self._take(chosen)
        if self._match is None and self.count > 1 and not doubts:
            doubts = self._doubt_of_several()
        return Reading(
            np.array(self._values) if self._match == "all" else _as_value(self._values),
            file,
            chosen.line,
            chosen.line_text,
            doubts,
            label,
            matches=self.count if self._match in (None, "last") else 0,
            units=list(self._units.values()),
            block=self._block(),
        )

    def _doubt_of_several(self) -> list[Doubt]:
        compared = list(self.latest) if self.count == len(self.latest) else [self._earliest[0], *self.latest]
        readable = [(found, value) for found in compared for value in self.value_of(found)]
        values = [value for _, value in readable]
        if len(values) < 2 or settles(values, [found.counter for found, _ in readable]):
            return []
        differing = [(found, value) for found, value in readable if not np.array_equal(value, values[-1])]
        largest, _ = max(differing, key=lambda pair: np.abs(pair[1]).max())
        message = (
            f"there are {self.count:,} matches, whose values do not settle as iterations do. {self.chosen} was read, "
            f'and not {largest}. Add match = "last", "first" or "all".'
        )
        extremes = [pick(values, key=lambda value: np.sum(value).real) for pick in (min, max)]
        return [Doubt("several", message, [values[0], *extremes, np.hstack(values)])]

    def _block(self) -> Block:
        shown = {id(found): found for found in (*self._earliest, *list(self.latest)[-_MOST_SHOWN:])}
        read = shown.values() if self._match == "all" else [self.chosen]
        printed: dict[int, list[Span]] = {}
        for found in read:
            printed.setdefault(found.line, []).extend(_in_line(found))

        def spans(number: int, _: str) -> Sequence[Span]:
            return printed.get(number, ())

        return Block(sorted({found.line for found in shown.values()}), self._lines, spans)


def _in_line(found: Found) -> list[Span]:
    start = found.line_start
    return [(first - start, end - start) for first, end in found.spans if "\n" not in found.text[start:first]]


def _as_value(numbers: list[Any]) -> Any:
    return numbers[0] if len(numbers) == 1 else np.array(numbers)


class Labels:
    """The match that each label would give. A key, or a pattern that begins with a word, may also end longer ones."""

    def __init__(self, match: Match | None) -> None:
        self._match = match
        self._found: dict[tuple[Fit, str], Found] = {}

    def note(self, found: Found, label: tuple[Fit, str]) -> None:
        if label in self._found:
            if self._match != "first":
                self._found[label] = found
        elif len(self._found) < _MOST_LABELS:
            self._found[label] = found

    def rivals(self, chosen: Found) -> list[Found]:
        """The matches that end another label than the chosen one, and have another value."""
        words = chosen.label[1]
        return [
            found
            for (fit, others), found in self._found.items()
            if fit < Fit.PART and others != words and found.printed != chosen.printed
        ]
