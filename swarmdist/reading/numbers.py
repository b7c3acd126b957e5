"""Numbers as solvers print them. A number is read whole or not at all."""

import math
import re
from collections.abc import Callable

from swarmdist.errors import shorten
from swarmdist.failure_signs import is_gap

_MANTISSA = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
# Fortran drops the E of a three-digit exponent: 1.917140-106.
_BARE_EXPONENT = r"[-+][0-9]{3}(?![0-9.EeDd])"
_NUMBER = re.compile(rf"({_MANTISSA})(?:[EeDd]([-+]?[0-9]+))?")
_FORTRAN = re.compile(rf"([-+]?[0-9]*\.[0-9]+)({_BARE_EXPONENT})")
_REAL = rf"{_MANTISSA}(?:[Ee][-+]?[0-9]+)?"
_COMPLEX = re.compile(rf"\(?(?:({_REAL}) ?(?=[-+]))?((?:[-+] )?{_REAL})[ij]\)?")
_PAIR = re.compile(r"(-?\d\.\d+e[-+]\d+),\s*(-?\d\.\d+e[-+]\d+)")
_NOT_FINITE = re.compile(r"[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1\.#(?:inf|ind|qnan)\d*)", re.IGNORECASE)
_OVERFLOW = re.compile(r"\*{2,}")
_REST = re.compile(rf"(?:\.[0-9]+)?(?:[EeDd][-+]?[0-9]+|{_BARE_EXPONENT})?")
_BRACKETED = re.compile(r"(?<![\w.])[(\[]([^][()]*)[)\]]")
_MAX_LENGTH = 400

Parse = Callable[[str], float | complex]


class ReadError(Exception):
    """An output cannot be read. The message is the cause of the failed simulation."""

    word: str | None = None  # if that is what stands in place of a number

    def at(self, place: str) -> "ReadError":
        error = ReadError(f"{place}: {self}")
        error.word = self.word
        return error


def _match(text: str, start: int = 0) -> re.Match[str] | None:
    return _FORTRAN.match(text, start) or _NUMBER.match(text, start)


def read_number(text: str) -> float:
    """The finite number that `text` is, all of it."""
    text = text.strip().replace("−", "-")
    match = _match(text) if len(text) <= _MAX_LENGTH else None
    if match and match.end() == len(text):
        value = float(f"{match[1]}e{match[2] or 0}")
        if math.isfinite(value):
            return value
    if "*" in text:
        raise ReadError(f"'{shorten(text, 40)}' is a number too wide for its column")
    if _NOT_FINITE.fullmatch(text) or (match and match.end() == len(text)):
        raise ReadError(f"'{shorten(text, 40)}' is not finite")
    hint = " (a decimal comma? Run the simulator with LC_ALL=C)" if re.fullmatch(r"-?\d+,\d+([eE]\S+)?", text) else ""
    error = ReadError(f"'{shorten(text, 40)}' is not a number{hint}")
    error.word = text if len(text) <= _MAX_LENGTH and re.fullmatch(r"[^\W\d_]{2}[^\n]*", text) else None
    raise error


def read_value(text: str) -> float | complex:
    """The same for a number that may be complex: `1+2j`, `(1-2i)`, or as ngspice prints it, `1.0e+00,2.0e+00`."""
    if match := _COMPLEX.fullmatch(text) or _PAIR.fullmatch(text):
        return complex(read_number(match[1] or "0"), read_number(match[2].replace(" ", "")))
    return read_number(text)


def read_measurement(text: str) -> float | complex:
    """The same where a value may be missing, which gives NaN."""
    return math.nan if is_gap(text.strip()) else read_value(text)


def as_sentence(cause: object) -> str:
    return f"{str(cause).rstrip('.')}{'' if str(cause).endswith('?') else '.'}"


def complete(line: str, start: int, end: int) -> str:
    """`line[start:end]`, with any sign, fraction or exponent that a pattern stopped short of."""
    text = line[start:end]
    if not _NUMBER.fullmatch(text):
        return text.rstrip(",;")
    if line[start - 1 : start] == "-" and not re.match(r"[\w-]", line[max(start - 2, 0) : start - 1]):
        start -= 1
    rest = _REST.match(line, end - text.endswith("."))
    longer = line[start : max(end, rest.end() if rest else end)]
    match = _match(longer)
    return longer if match and match.end() == len(longer) else line[start:end]


def looks_numeric(field: str) -> bool:
    """Whether a field stands where a number would, even as NaN or stars."""
    match = _match(field)
    return bool((match and match.end() == len(field)) or _NOT_FINITE.fullmatch(field) or _OVERFLOW.search(field))


def _without_brackets(line: str) -> str:
    """With each bracketed vector, nested or not, as bare numbers. One number in brackets is a label or a remark."""

    def opened(match: re.Match[str]) -> str:
        words = match[1].replace(", ", " ").split()
        return f" {' '.join(words)} " if words[1:] and all(map(looks_numeric, words)) else match[0]

    for _ in range(3):
        line = _BRACKETED.sub(opened, line)
    return line


def read_vector(text: str) -> list[float | complex]:
    """The numbers of a bracketed vector, such as `(1.5 0 -2)`. A comma between two digits could be a decimal one."""
    words = re.sub(r"[][(),]" if "." in text else r"[][()]|,(?!\d)", " ", text).split()
    if not words or text.count("(") + text.count("[") != text.count(")") + text.count("]"):
        raise ReadError(f"'{shorten(text, 40)}' is not a whole vector")
    return list(map(read_value, words))


def split_fields(line: str) -> list[str]:
    """The fields of a row, with columns that touch at a sign pulled apart: `2-5.4E-01-1.9E+00` is three."""
    fields = []
    for word in (_without_brackets(line) if "(" in line or "[" in line else line).replace("|", " ").split():
        word = word.rstrip(",;")
        pieces, position = [], 0
        while (match := _match(word, position)) and (not position or word[position] in "+-"):
            pieces.append(match[0])
            position = match.end()
        fields += pieces if position == len(word) else [word]
    return fields
