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
    mantissa, exponent = re.split("(?=[eE]|$)", text, maxsplit=1)
    return text if "." in mantissa else f"{mantissa}.{zero}{exponent}"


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
        if not (match := _SPEC.fullmatch(spec)):
            raise InputError(f"'{shorten(spec, 20)}' is not a format. Use one such as 02d, .3f or 10.4e.")
        parts = match.groupdict("")
        return cls(spec, width=int(parts.pop("width") or 0), **parts)

    def write(self, value: float | str) -> str:
        """An integer stays one. A real gives up digits to fit its width, and keeps its decimal point there."""
        if isinstance(value, str):
            text = format(value, self.spec)
        elif self.kind == "d":
            text = format(round(value), self.spec)
        elif not isinstance(value, float) and not (self.kind or self.precision):
            text = format(int(value), self.spec)
        else:
            text = self._real(value)
            text = text.zfill(self.width) if self.zeros and not self.align else text
            text = format(text, f"{self.zeros or ' '}{self.align or '>'}{self.width}") if self.width else text
        if len(text) > self.width > 0:
            raise TooWideError(f"{value!r} needs {len(text)} characters, and the field has {self.width}")
        return text

    def rounded(self, value: float) -> float:
        """The number that a program reads back."""
        return float(self.write(value)) if self.spec else float(f"{value:.{_DIGITS}g}")

    def _real(self, value: float) -> str:
        if self.kind or self.precision:
            text = format(value, f"{self.sign}{self.alternate}{self.precision and '.'}{self.precision}{self.kind}")
            # Zeros in front of no decimals are how a real fills an integer's field, as in NACA 2409.
            if self.width and isinstance(value, float) and not (self.zeros and self.precision == "0"):
                text = _pointed(text)
        else:
            text = _pointed(format(value, f"{self.sign}.{_DIGITS}g"), "0")
        return self._shortened(float(value), text) if len(text) > self.width > 0 else text

    def _shortened(self, value: float, text: str) -> str:
        """The nearest number that fits, of no more digits than `text`; or `text`, if none does."""
        digits = range(min(self.width, len(re.sub(r"\D|[eE].*", "", text).lstrip("0") or "0") - 1), -1, -1)
        scientific = [format(value, f"{self.sign}#.{n}{'E' if self.kind.isupper() else 'e'}") for n in digits]
        decimals = min(self.width, len(text.partition(".")[2])) if "e" not in text.lower() else self.width
        fixed = [format(value, f"{self.sign}#.{n}f") for n in range(decimals, -1, -1)]
        terse = [re.sub(r"(?<=[eE])\+?(-?)0?(?=\d)", r"\1", form) for form in scientific]  # 1.5e+07 as 1.5e7
        for forms in ([scientific] if self.kind in ("e", "E") else []) + [fixed + terse]:
            if fitting := [form for form in forms if len(form) <= self.width and math.isfinite(float(form))]:
                return min(fitting, key=lambda form: abs(float(form) - value))
        return text
