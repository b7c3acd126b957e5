"""The words in which solvers say that something went wrong."""

import re
from pathlib import Path

from swarmdist.errors import shorten
from swarmdist.reading.text import tail

_LINES = 200
_TROUBLE = re.compile(
    r"(?<![a-z])(?<!\bno )(?<!\b0 )(?<!without )"
    r"(?:diverg(?:ed|ing|es)|divergence detected|(?:not?|non|un)[ _-]?converg\w+|singular|stalled|nan"
    r"|fail(?:ed|ure)?|abort(?:ed|ing)?|crashed|fatal|timed?[ _]?out|error(?![ \w]*[=:] *[-+.\d])"
    r"|max(?:imum|\.)?[ _]?(?:number of )?iter\w*(?: reached| exceeded|$)"
    r"|no space left on device|disk quota exceeded)(?![a-z])",
    re.IGNORECASE,
)


def is_trouble(text: str) -> bool:
    return bool(_TROUBLE.search(text))


def troubles(log: Path) -> dict[str, str]:
    """Each such phrase near the end of a log, and its line."""
    lines = tail(log, _LINES).splitlines()
    return {phrase: shorten(line.strip(), 70) for line in lines for phrase in _TROUBLE.findall(line)}
