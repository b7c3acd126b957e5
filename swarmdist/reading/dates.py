"""Dates and times, as days since the start of 1970. A time without a date is days since midnight."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from swarmdist.reading.numbers import ReadError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = timedelta(days=1)
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: number for number, name in enumerate(_MONTH_NAMES, 1)}

_CLOCK = r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])m)?"
_PART = r"\d{1,4}|[a-z]{3,9}"  # a number, or the name of a month
_TIME = re.compile(_CLOCK, re.IGNORECASE)
_DATE = re.compile(
    rf"(?P<left>{_PART})(?P<mark>[-/. ])(?P<middle>{_PART})(?:(?P=mark)|, )(?P<right>\d{{1,4}})"
    rf"(?:(?:T|,? +){_CLOCK} ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)


class DateError(ReadError):
    """A cell cannot be read as a date. `cell` is its place among those given."""

    def __init__(self, cell: int, cause: str, fix: str = "") -> None:
        super().__init__(cause, fix=fix)
        self.cell = cell


def is_date(cell: str) -> bool:
    """Whether a cell has the form of a date, or of a time."""
    match = _DATE.fullmatch(cell)
    if match and match["mark"] == " ":  # three bare numbers are no date
        return any(part[:3].lower() in _MONTHS for part in match.group("left", "middle"))
    return bool(match or _TIME.fullmatch(cell))


def as_days(cells: Sequence[str]) -> list[float]:
    """The days that the cells of one column stand for. All have a date or none, and all have a time zone or none."""
    matches = [_DATE.fullmatch(cell) or _TIME.fullmatch(cell) for cell in cells]
    day_first = _day_comes_first([match for match in matches if match and match.re is _DATE])
    days = []
    kinds = set()
    for place, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        try:
            if not match:
                raise ReadError("is no date or time, unlike the other cells", fix="Write it as 2024-02-26 10:30")
            kinds.add(_kind(match))
            if len(kinds) > 1:
                raise ReadError("and the cells above it do not all have a date, or a time zone", fix="Give all or none")
            elapsed = _clock(match) if match.re is _TIME else _moment(match, day_first) - _EPOCH
            days.append(elapsed / _DAY)
        except ReadError as error:
            raise DateError(place, f"'{cell}' {error.cause}", error.fix) from None
        except OverflowError as error:
            raise DateError(place, f"'{cell}' {error}") from None
    return days


def _kind(match: re.Match[str]) -> str:
    if match.re is _TIME:
        return "time"
    return "date with a zone" if match["zone"] else "date"


def _clock(match: re.Match[str]) -> timedelta:
    """The time since midnight."""
    hours = float(match["hour"] or 0)
    minutes = float(match["minute"] or 0)
    seconds = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        hours %= 12
        if match["half"] in "pP":
            hours += 12
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _day_comes_first(dates: Sequence[re.Match[str]]) -> bool | None:
    """Whether 01/02/2024 begins with its day, going by the dates that have a number over 12. None if they don't say."""
    answers = set()
    for date in dates:
        if len(date["left"]) < 3 and date["middle"].isdigit() and date["mark"] != ".":
            left, middle = int(date["left"]), int(date["middle"])
            if max(left, middle) > 12:
                answers.add(left > 12)
    return answers.pop() if len(answers) == 1 else None


def _year_month_day(match: re.Match[str], day_first: bool | None) -> tuple[str, str, str]:
    left, middle, right = match.group("left", "middle", "right")
    if left.isdigit() and len(left) == 4:
        return left, middle, right
    if len(right) != 4:
        raise ReadError("has no year of four digits", fix="Write it as 2024-02-26")
    if not (left.isdigit() and middle.isdigit()):  # the month has a name
        day_first = left.isdigit()
    elif match["mark"] == ".":
        day_first = True
    elif day_first is None and int(left) != int(middle):
        raise ReadError("could have the day or the month first", fix="Write it as 2024-02-26")
    if day_first:
        return right, middle, left
    return right, left, middle


def _moment(match: re.Match[str], day_first: bool | None) -> datetime:
    year, month, day = _year_month_day(match, day_first)
    zone = (match["zone"] or "Z").upper().replace("UTC", "Z")
    try:
        month_number = int(month) if month.isdigit() else _MONTHS[month[:3].lower()]
        return datetime.fromisoformat(f"{year}-{month_number:02d}-{int(day):02d}T00:00{zone}") + _clock(match)
    except (ValueError, KeyError):
        raise ReadError("is no date", fix="Correct it") from None
