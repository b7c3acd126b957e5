"""Reading a NOMAD parameter file, by the syntax in NOMAD's user guide."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from swarmdist.errors import InputError, shorten
from swarmdist.problem.variables import MAX_VARIABLES
from swarmdist.reading.numbers import ReadError, read_number
from swarmdist.reading.text import read_text

_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([][()]|#|[^][()\s#]+)""")
_STARRED = re.compile(r"\*(?:[RIB]|[-+.\d]\S*)", re.IGNORECASE)  # *I is * I
_UNDEFINED = ("-", "inf", "+inf", "-inf", "nan")
_MAX_BYTES = 4 * 2**20


@dataclass(frozen=True, slots=True)
class Parameter:
    """One entry of the file: its key, and the words that follow it."""

    path: Path
    line: int
    key: str
    words: list[str]

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}:{self.line}: {self.key}: {cause}")

    def number(self, word: str) -> float | None:
        """The number that a word is, or None for what NOMAD leaves undefined."""
        try:
            return None if word.lower() in _UNDEFINED else read_number(word)
        except ReadError as error:
            raise self.refusal(f"{error.cause}. Write one such as 0.5.") from None

    def only_number(self) -> float | None:
        words = without_brackets(self.words)
        if len(words) != 1:
            raise self.refusal("expected one number.")
        return self.number(words[0])


def without_brackets(words: list[str]) -> list[str]:
    return [word for word in words if word not in "()[]"]


def _words(line: str) -> Iterator[str]:
    """The words and brackets of a line, up to any comment. Quotes hold a word together."""
    for match in _WORD.finditer(line):
        if match[3] == "#":
            return
        yield match[match.lastindex or 0]


def _with_stars_apart(words: Iterable[str]) -> Iterator[str]:
    for word in words:
        if _STARRED.fullmatch(word):
            yield from ("*", word[1:])
        else:
            yield word


def _has_open_bracket(words: list[str]) -> bool:
    return words.count("(") + words.count("[") > words.count(")") + words.count("]")


def _read_parameters(path: Path) -> list[Parameter]:
    """The entries of a file. A vector may run on over several lines."""
    parameters: list[Parameter] = []
    for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1):
        words = list(_with_stars_apart(_words(line)))
        if parameters and _has_open_bracket(parameters[-1].words):
            parameters[-1].words.extend(words)
        elif words:
            parameters.append(Parameter(path, number, words[0].upper(), words[1:]))
    return parameters


def _which_start(words: list[str], count: int) -> tuple[int, list[str]]:
    """Which starting point an X0 entry is about, when there are `count` so far, and its words without that number."""
    is_by_index = len(words) in (2, 3) and words[0] not in "(["  # as "0-2 1.5" is, and not a whole vector
    has_room_for_a_number = (is_by_index and len(words) == 3) or words[1:2] == ["("]
    if has_room_for_a_number and words[0].isdigit():
        return int(words[0]), words[1:]
    if is_by_index:
        return 0, words
    return count, words


class ParameterFile:
    """A file's `entries` by their keys. `take` removes those that it gives, so that the rest can be listed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, list[Parameter]] = {}
        for parameter in _read_parameters(path):
            self.entries.setdefault(parameter.key, []).append(parameter)
        dimension = self.require("DIMENSION", "DIMENSION 5")
        size = dimension.only_number()
        if size is None or not size.is_integer() or not 0 < size <= MAX_VARIABLES:
            raise dimension.refusal(f"expected a whole number from 1 to {MAX_VARIABLES:,}.")
        self.size = int(size)

    def take(self, key: str) -> list[Parameter]:
        return self.entries.pop(key, [])

    def require(self, key: str, example: str) -> Parameter:
        """Take the entry of a key that must be given once."""
        entries = self.take(key)
        if not entries or not entries[-1].words:
            raise InputError(f"{self.path}: there is no {key}. Add a line such as: {example}")
        if len(entries) > 1:
            raise entries[1].refusal("it is given twice. Keep one.")
        return entries[0]

    def indices(self, entry: Parameter, word: str) -> range:
        """The variables that `*`, `2` or `0-2` stands for."""
        if word == "*":
            return range(self.size)
        if match := re.fullmatch(r"(\d+)(?:-(\d+))?", word):
            first = int(match[1])
            last = int(match[2]) if match[2] else first
            if first <= last < self.size:
                return range(first, last + 1)
        raise entry.refusal(f"'{shorten(word, 20)}' is not *, or an index or a range from 0 to {self.size - 1}.")

    def vectors(self, entry: Parameter, words: list[str]) -> list[dict[int, str]]:
        """The words by index, from `( a b c )`, `* a`, `0-2 a` or a file's name. A file may hold several vectors."""
        if len(words) == 2 and words[0] not in "([":
            return [dict.fromkeys(self.indices(entry, words[0]), words[1])]
        if self._names_a_file(words):
            values = without_brackets(self._words_in_file(entry, words[0]))
            is_whole = len(values) > 0 and len(values) % self.size == 0
        else:
            values = without_brackets(words)
            is_whole = len(values) == self.size
        if not is_whole:
            raise entry.refusal(f"there are {len(values)} values, and DIMENSION is {self.size}. Give one for each.")
        return [dict(enumerate(values[first : first + self.size])) for first in range(0, len(values), self.size)]

    def _names_a_file(self, words: list[str]) -> bool:
        if len(words) != 1:
            return False
        is_a_value = re.fullmatch(r"[-+.\deE]+|[RIBrib]", words[0]) is not None
        return not (self.size == 1 and is_a_value)

    def _words_in_file(self, entry: Parameter, name: str) -> list[str]:
        path = self.path.parent / name
        if not path.is_file():
            raise entry.refusal(f"there is no file {path}. Name one, or write the values in brackets.")
        return [word for line in read_text(path, _MAX_BYTES).splitlines() for word in _words(line)]

    def by_index(self, key: str) -> dict[int, tuple[Parameter, str]]:
        """Take a key's entries, and give the word for each variable with its entry. Later lines win."""
        stated = {}
        for entry in self.take(key):
            for index, word in self.vectors(entry, entry.words)[0].items():
                stated[index] = entry, word
        return stated

    def numbers(self, key: str) -> list[float | None]:
        """Take a key's entries, and give the number for each variable, or None where there is none."""
        numbers: list[float | None] = [None] * self.size
        for index, (entry, word) in sorted(self.by_index(key).items()):
            numbers[index] = entry.number(word)
        return numbers

    def starts(self) -> list[list[float | None]]:
        """Take the X0 entries, and give the starting points, with None for each value that is not given."""
        points: list[list[float | None]] = []
        for entry in self.take("X0"):
            first, words = _which_start(entry.words, len(points))
            if first > len(points):
                raise entry.refusal(f"starting point {first} comes before point {len(points)}. Number them from 0.")
            for place, vector in enumerate(self.vectors(entry, words), first):
                if place == len(points):
                    points.append([None] * self.size)
                for index, word in vector.items():
                    points[place][index] = entry.number(word)
        return points
