"""Dates and times, as days since the start of 1970. A time without a date is days since midnight."""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from swarmdist.reading.numbers import ReadError

_EPOCH, _DAY = datetime(1970, 1, 1, tzinfo=UTC), timedelta(days=1)
_MONTHS = {
    name: number
    for number, name in enumerate(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"], 1
    )
}
_CLOCK = r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])m)?"
_PART = r"(\d{1,4}|[a-z]{3,9})"
_TIME = re.compile(_CLOCK, re.IGNORECASE)
_DATE = re.compile(
    rf"{_PART}(?P<mark>[-/. ]){_PART}(?:(?P=mark)|, )(\d{{1,4}})"
    rf"(?:(?:T|,? +){_CLOCK} ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)


class DateError(ReadError):
    def __init__(self, cell: int, cause: str) -> None:
        super().__init__(cause)
        self.cell = cell  # its place among those given


def is_date(cell: str) -> bool:
    match = _DATE.fullmatch(cell)
    if match and match["mark"] == " ":  # three bare numbers are no date
        return any(part[:3].lower() in _MONTHS for part in match.group(1, 3))
    return bool(match or _TIME.fullmatch(cell))


def _clock(match: re.Match[str]) -> timedelta:
    hour, minute, second = (float((own or "0").replace(",", ".")) for own in match.group("hour", "minute", "second"))
    return timedelta(
        hours=hour % 12 + 12 * (match["half"] in "pP") if match["half"] else hour, minutes=minute, seconds=second
    )


def _day_comes_first(dates: Sequence[re.Match[str]]) -> bool | None:
    """In a date such as 01/02/2024, by the others. With points between its numbers it always does."""
    pairs = [(int(own[1]), int(own[3])) for own in dates if len(own[1]) < 3 and own[3].isdigit() and own["mark"] != "."]
    days = {first > 12 for first, second in pairs if max(first, second) > 12}
    return days.pop() if len(days) == 1 else None


def _moment(match: re.Match[str], day_first: bool | None) -> datetime:
    one, two, year = match.group(1, 3, 4)
    if one.isdigit() and len(one) == 4:
        year, month, day = one, two, year
    elif len(year) != 4:
        raise ValueError("has no year of four digits. Write it as 2024-02-26")
    elif one.isdigit() and two.isdigit() and match["mark"] != "." and int(one) != int(two) and day_first is None:
        raise ValueError("could have the day or the month first. Write it as 2024-02-26")
    else:
        by_name = not (one + two).isdigit()
        day, month = (one, two) if (one.isdigit() if by_name else day_first or match["mark"] == ".") else (two, one)
    zone = (match["zone"] or "Z").upper().replace("UTC", "Z")
    with contextlib.suppress(ValueError, KeyError):
        number = int(month) if month.isdigit() else _MONTHS[month[:3].lower()]
        return datetime.fromisoformat(f"{year}-{number:02d}-{int(day):02d}T00:00{zone}") + _clock(match)
    raise ValueError("is no date. Correct it")


def as_days(cells: Sequence[str]) -> list[float]:
    """The cells of one column. All have a date or none, and all times have a zone or none."""
    matches = [_DATE.fullmatch(cell) or _TIME.fullmatch(cell) for cell in cells]
    day_first = _day_comes_first([match for match in matches if match and match.re is _DATE])
    days, kinds = [], set()
    for place, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        try:
            if not match:
                raise ValueError("is no date or time, unlike the other cells. Write it as 2024-02-26 10:30")
            kinds.add(match.re is _DATE and (bool(match["zone"]),))
            if len(kinds) > 1:
                raise ValueError("and the cells above it do not all have a date, or a time zone. Give all or none")
            days.append((_clock(match) if match.re is _TIME else _moment(match, day_first) - _EPOCH) / _DAY)
        except (ValueError, OverflowError) as error:
            raise DateError(place, f"'{cell}' {error}") from None
    return days
