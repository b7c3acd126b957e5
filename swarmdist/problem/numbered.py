"""Names that are digits, such as the record 007. A deck gets them as they were typed, and arithmetic their number."""

import re
from collections.abc import Sequence
from typing import Any, Self

_DIGITS = re.compile(r"[0-9]{1,15}")


class Numbered(int):
    _text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number._text = text
        return number

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self._text,)

    def __str__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return self._text == other if isinstance(other, str) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = int.__hash__


def are_numbered(values: Sequence[Any]) -> bool:
    """Whether some values are all texts of digits, and any has a leading zero."""
    if not all(isinstance(value, str) and _DIGITS.fullmatch(value) for value in values):
        return False
    return any(len(value) > 1 and value.startswith("0") for value in values)
