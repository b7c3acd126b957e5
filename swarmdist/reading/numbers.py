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
_PLAIN = re.compile(r"[-+]?[0-9]{1,20}(?:\.[0-9]{0,30})?(?:[eE][-+]?[0-9]{1,2})?")  # the commonest, for speed
_FORTRAN = re.compile(rf"([-+]?[0-9]*\.[0-9]+)({_BARE_EXPONENT})")
_REAL = rf"{_MANTISSA}(?:[Ee][-+]?[0-9]+)?"
_COMPLEX = re.compile(rf"\(?(?:({_REAL}) ?(?=[-+]))?((?:[-+] )?{_REAL})[ij]\)?")
_PAIR = re.compile(r"(-?\d\.\d+e[-+]\d+),\s*(-?\d\.\d+e[-+]\d+)")
_NOT_FINITE = re.compile(r"[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1\.#(?:inf|ind|qnan)\d*)", re.IGNORECASE)
_OVERFLOW = re.compile(r"\*{2,}")
_REST = re.compile(rf"(?:\.[0-9]+)?(?:[EeDd][-+]?[0-9]+|{_BARE_EXPONENT})?")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE]\S+)?")
_WORD = re.compile(r"[^\W\d_]{2}[^\n]*")  # any text that begins with two letters
_MAX_LENGTH = 400

Parse = Callable[[str], float | complex]


class ReadError(Exception):
    """An output cannot be read. The message is the cause of the failed simulation.

    It is made of a `cause`, a `hint` for a simulator's output, and a `fix`. A reader of other files may leave out the
    hint, and give a fix where there is none.
    """

    word: str | None = None  # if that is what stands in place of a number
    is_not_finite = False  # the value is NaN or infinite

    def __init__(self, cause: str, *, hint: str = "", fix: str = "") -> None:
        message = cause
        if hint:
            message += f" ({hint})"
        if fix:
            message += f". {fix}"
        super().__init__(message)
        self.cause = cause
        self.fix = fix

    def at(self, place: str) -> "ReadError":
        """The same error, with its place in front."""
        error = type(self)(f"{place}: {self}")
        error.word = self.word
        error.is_not_finite = self.is_not_finite
        return error


class NotFiniteError(ReadError):
    is_not_finite = True


def _match(text: str, start: int = 0) -> re.Match[str] | None:
    return _FORTRAN.match(text, start) or _NUMBER.match(text, start)


def read_number(text: str) -> float:
    """The finite number that `text` is, all of it."""
    text = text.strip().replace("−", "-")
    match = _match(text) if len(text) <= _MAX_LENGTH else None
    if not match or match.end() != len(text):
        raise _no_number(text)
    value = float(f"{match[1]}e{match[2] or 0}")
    if not math.isfinite(value):
        raise NotFiniteError(f"'{shorten(text, 40)}' is not finite")
    return value


def _no_number(text: str) -> ReadError:
    shown = f"'{shorten(text, 40)}'"
    if "*" in text:
        return ReadError(f"{shown} is a number too wide for its column")
    if _NOT_FINITE.fullmatch(text):
        return NotFiniteError(f"{shown} is not finite")
    if _DECIMAL_COMMA.fullmatch(text):
        return ReadError(f"{shown} is not a number", hint="a decimal comma? Run the simulator with LC_ALL=C")
    error = ReadError(f"{shown} is not a number")
    if len(text) <= _MAX_LENGTH and _WORD.fullmatch(text):
        error.word = text
    return error


def read_value(text: str) -> float | complex:
    """A number that may be complex: `1+2j`, `(1-2i)`, or as ngspice prints it, `1.0e+00,2.0e+00`."""
    if _PLAIN.fullmatch(text):
        return float(text)
    if match := _COMPLEX.fullmatch(text) or _PAIR.fullmatch(text):
        return complex(read_number(match[1] or "0"), read_number(match[2].replace(" ", "")))
    return read_number(text)


def read_measurement(text: str) -> float | complex:
    """A number that may be complex, or NaN for a gap."""
    return math.nan if is_gap(text.strip()) else read_value(text)


def as_sentence(cause: object) -> str:
    """The text of an error, ending in a full stop or a question mark."""
    text = str(cause)
    if text.endswith("?"):
        return text
    return f"{text.rstrip('.')}."


def complete(line: str, start: int, end: int) -> str:
    """`line[start:end]`, with any sign, fraction or exponent that a pattern stopped short of."""
    text = line[start:end]
    if line[start - 1 : start] == " " and line[end : end + 1] in ("", " ", "\n"):
        return text.rstrip(",;")
    if not _NUMBER.fullmatch(text):
        return text.rstrip(",;")
    follows_a_dash = line[start - 1 : start] == "-"
    if follows_a_dash and not re.match(r"[\w-]", line[max(start - 2, 0) : start - 1]):  # a sign, and no hyphen
        start -= 1
    digits_end = end - 1 if text.endswith(".") else end
    rest = _REST.match(line, digits_end)
    assert rest  # it may be empty
    longer = line[start : max(end, rest.end())]
    match = _match(longer)
    return longer if match and match.end() == len(longer) else line[start:end]


def looks_numeric(field: str) -> bool:
    """Whether a field stands where a number would, even as NaN or stars."""
    match = _match(field)
    return bool((match and match.end() == len(field)) or _NOT_FINITE.fullmatch(field) or _OVERFLOW.search(field))


def read_vector(text: str) -> list[float | complex]:
    """The numbers of a bracketed vector, such as `(1.5 0 -2)`. A comma between two digits could be a decimal one."""
    separators = r"[][(),]" if "." in text else r"[][()]|,(?!\d)"
    words = re.sub(separators, " ", text).split()
    is_closed = text.count("(") + text.count("[") == text.count(")") + text.count("]")
    if not words or not is_closed:
        raise ReadError(f"'{shorten(text, 40)}' is not a whole vector")
    return list(map(read_value, words))


def touching_numbers(word: str) -> list[str]:
    """The numbers that a word is made of, or the word itself if it is anything else."""
    numbers: list[str] = []
    position = 0
    while position < len(word):
        match = _match(word, position)
        if not match or (numbers and word[position] not in "+-"):
            return [word]
        numbers.append(match[0])
        position = match.end()
    return numbers
