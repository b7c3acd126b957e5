"""Reading a NOMAD parameter file, by the syntax in NOMAD's user guide."""

import re
from collections import defaultdict
from collections.abc import Iterator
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
    path: Path
    line: int
    key: str
    words: list[str]

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}:{self.line}: {self.key}: {cause}")

    def number(self, word: str) -> float | None:
        """None for what NOMAD leaves undefined."""
        try:
            return None if word.lower() in _UNDEFINED else read_number(word)
        except ReadError as error:
            raise self.refusal(f"{error.args[0].partition(' (')[0]}. Write one such as 0.5.") from None

    def only_number(self) -> float | None:
        words = [word for word in self.words if word not in "()[]"]
        if len(words) != 1:
            raise self.refusal("expected one number.")
        return self.number(words[0])


def _words(line: str) -> Iterator[str]:
    for match in _WORD.finditer(line):
        if match[3] == "#":
            return
        yield match[match.lastindex or 0]


class ParameterFile:
    """`take` gives each parameter's lines once, so that those left over can be listed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, list[Parameter]] = defaultdict(list)
        last: list[str] = []
        for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1):
            words = [
                part for word in _words(line) for part in (("*", word[1:]) if _STARRED.fullmatch(word) else (word,))
            ]
            if sum(map(last.count, "([")) > sum(map(last.count, ")]")):  # a vector that runs on
                last += words
            elif words:
                self.entries[key := words[0].upper()].append(Parameter(path, number, key, last := words[1:]))
        size = (entry := self.require("DIMENSION", "DIMENSION 5")).only_number()
        if not size or size % 1 or not 0 < size <= MAX_VARIABLES:
            raise entry.refusal(f"expected a whole number from 1 to {MAX_VARIABLES:,}.")
        self.size = int(size)

    def take(self, key: str) -> list[Parameter]:
        return self.entries.pop(key, [])

    def require(self, key: str, example: str) -> Parameter:
        entries = self.take(key)
        if not entries or not entries[-1].words:
            raise InputError(f"{self.path}: there is no {key}. Add a line such as: {example}")
        if entries[1:]:
            raise entries[1].refusal("it is given twice. Keep one.")
        return entries[0]

    def indices(self, entry: Parameter, word: str) -> range:
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", f"0-{self.size - 1}" if word == "*" else word)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < self.size:
            raise entry.refusal(f"'{shorten(word, 20)}' is not *, or an index or a range from 0 to {self.size - 1}.")
        return range(int(match[1]), int(match[2] or match[1]) + 1)

    def vectors(self, entry: Parameter, words: list[str]) -> list[dict[int, str]]:
        """The words by index, from `( a b c )`, `* a`, `0-2 a` or a file's name. A file may hold several vectors."""
        if len(words) == 2 and words[0] not in "([":
            return [dict.fromkeys(self.indices(entry, words[0]), words[1])]
        if len(words) == 1 and not (self.size == 1 and re.fullmatch(r"[-+.\deE]+|[RIBrib]", words[0])):
            if not (path := self.path.parent / words[0]).is_file():
                raise entry.refusal(f"there is no file {path}. Name one, or write the values in brackets.")
            words = [word for line in read_text(path, _MAX_BYTES).splitlines() for word in _words(line)]
            several = True
        else:
            several = False
        values = [word for word in words if word not in "()[]"]
        if not values or (len(values) % self.size if several else len(values) != self.size):
            raise entry.refusal(f"there are {len(values)} values, and DIMENSION is {self.size}. Give one for each.")
        return [dict(enumerate(values[first : first + self.size])) for first in range(0, len(values), self.size)]

    def by_index(self, key: str) -> dict[int, tuple[Parameter, str]]:
        """What a parameter's lines say of each variable. Later lines win."""
        return {i: (entry, word) for entry in self.take(key) for i, word in self.vectors(entry, entry.words)[0].items()}

    def numbers(self, key: str) -> list[float | None]:
        stated = self.by_index(key)
        return [stated[i][0].number(stated[i][1]) if i in stated else None for i in range(self.size)]

    def starts(self) -> list[list[float | None]]:
        points: list[dict[int, float | None]] = []
        for entry in self.take("X0"):
            words, indexed = entry.words, len(entry.words) in (2, 3) and entry.words[0] not in "(["
            numbered = words[:1] and words[0].isdigit() and ((len(words) == 3 and indexed) or words[1:2] == ["("])
            place, words = (int(words[0]), words[1:]) if numbered else (0 if indexed else len(points), words)
            if place > len(points):
                raise entry.refusal(f"starting point {place} comes before point {len(points)}. Number them from 0.")
            for offset, vector in enumerate(self.vectors(entry, words)):
                points += [{}] * (place + offset == len(points))
                points[place + offset] |= {index: entry.number(word) for index, word in vector.items()}
        return [[point.get(index) for index in range(self.size)] for point in points]
