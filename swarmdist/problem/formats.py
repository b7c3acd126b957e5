"""Number formats of decks. A width is a promise: the text never exceeds it."""

import math
import re
from dataclasses import dataclass

from swarmdist.errors import InputError, shorten

_DIGITS = 12  # keep every float within 19 characters; CalculiX silently cuts a field at 20
_SPEC = re.compile(
    r"(?P<align>[<>^])?(?P<sign>[-+ ])?(?P<alternate>#)?(?P<zeros>0)?(?P<width>[1-9][0-9]?)?"
    r"(?:\.(?P<precision>[0-9]{1,2}))?(?P<kind>[deEfFgGs])?"
)


class TooWideError(ValueError):
    """A value cannot be written in the width of its field."""


def _pointed(text: str, zero: str = "") -> str:
    """A number's text with a decimal point. Where one is added, `zero` follows it."""
    mantissa, exponent = re.split("(?=[eE]|$)", text, maxsplit=1)
    return text if "." in mantissa else f"{mantissa}.{zero}{exponent}"


def _terse(scientific: str) -> str:
    """A number's text with the shortest exponent: 1.5e7 for 1.5e+07."""
    return re.sub(r"(?<=[eE])\+?(-?)0?(?=\d)", r"\1", scientific)


def _significant_digits(text: str) -> int:
    digits = re.sub(r"\D|[eE].*", "", text).lstrip("0")
    return len(digits) or 1


@dataclass(frozen=True, slots=True, order=True)
class Format:
    """One of Python's formats, such as `8.3e`. The empty one writes 12 digits."""

    spec: str = ""
    align: str = ""
    sign: str = ""
    alternate: str = ""
    zeros: str = ""
    width: int = 0
    precision: str = ""
    kind: str = ""

    @classmethod
    def parse(cls, spec: str) -> "Format":
        match = _SPEC.fullmatch(spec)
        if not match:
            raise InputError(f"'{shorten(spec, 20)}' is not a format. Use one such as 02d, .3f or 10.4e.")
        parts = match.groupdict("")
        width = int(parts.pop("width") or 0)
        return cls(spec, width=width, **parts)

    def write(self, value: float | str) -> str:
        """The text of a value. An integer stays one. A real gives up digits to fit its width, but keeps its point."""
        if isinstance(value, str):
            text = format(value, self.spec)
        elif self.kind == "d":
            text = format(round(value), self.spec)
        elif not isinstance(value, float) and not (self.kind or self.precision):
            text = format(int(value), self.spec)
        else:
            text = self._padded(self._real(value))
        if self._overflows(text):
            raise TooWideError(f"{value!r} needs {len(text)} characters, and the field has {self.width}")
        return text

    def rounded(self, value: float) -> float:
        """The number that a program reads back."""
        return float(self.write(value)) if self.spec else float(f"{value:.{_DIGITS}g}")

    def _overflows(self, text: str) -> bool:
        return 0 < self.width < len(text)

    def _padded(self, text: str) -> str:
        if not self.width:
            return text
        if self.zeros and not self.align:
            return text.zfill(self.width)  # the zeros go behind the sign
        fill = self.zeros or " "
        align = self.align or ">"
        return format(text, f"{fill}{align}{self.width}")

    def _real(self, value: float) -> str:
        if self.kind or self.precision:
            precision = f".{self.precision}" if self.precision else ""
            text = format(value, f"{self.sign}{self.alternate}{precision}{self.kind}")
            # Zeros in front of no decimals are how a real fills an integer's field, as in NACA 2409.
            fills_integer_field = bool(self.zeros) and self.precision == "0"
            if self.width and isinstance(value, float) and not fills_integer_field:
                text = _pointed(text)
        else:
            text = _pointed(format(value, f"{self.sign}.{_DIGITS}g"), "0")
        return self._shortened(float(value), text) if self._overflows(text) else text

    def _shortened(self, value: float, text: str) -> str:
        """The nearest number that fits, of no more digits than `text`; or `text`, if none does."""
        letter = "E" if self.kind.isupper() else "e"
        scientific = self._forms(value, letter, _significant_digits(text) - 1)
        decimals = self.width if "e" in text.lower() else len(text.partition(".")[2])
        fixed = self._forms(value, "f", decimals)
        fitting = self._fitting(scientific) if self.kind in ("e", "E") else []
        if not fitting:
            fitting = self._fitting([*fixed, *map(_terse, scientific)])
        return min(fitting, key=lambda form: abs(float(form) - value), default=text)

    def _forms(self, value: float, kind: str, most_decimals: int) -> list[str]:
        """The value in one notation, with ever fewer decimals."""
        counts = range(min(self.width, most_decimals), -1, -1)
        return [format(value, f"{self.sign}#.{decimals}{kind}") for decimals in counts]

    def _fitting(self, forms: list[str]) -> list[str]:
        return [form for form in forms if len(form) <= self.width and math.isfinite(float(form))]
