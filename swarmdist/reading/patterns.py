"""Reading the groups of a regular expression."""

import re
from pathlib import Path

import numpy as np

from swarmdist.reading.numbers import Parse, ReadError, complete, read_value
from swarmdist.reading.scanning import WHOLE_CHARACTERS, Hit, may_miss, scan
from swarmdist.reading.values import Match, Reading, check_count, pick, quote

_SEPARATORS = r"[,'\u2019\u00a0\u202f\u2009]"
_GOES_ON = re.compile(  # from the start of a group: the same number, with digits beyond where it would end
    rf"[-+]?(?:[0-9]{{1,3}}(?:{_SEPARATORS}| )[0-9]{{3}}(?![0-9])"  # 1,234
    r"|[0-9.]+\.[0-9]{3}[.,][0-9]+(?![0-9.,])"  # 1.234,5
    r"|[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?(?![0-9.,]))"  # 1,5
)
_WILDCARD_BEFORE_GROUP = re.compile(r"(?:(?<!\\)\.|\\[Sw]|\])[*+]\(")  # in a pattern, such as .*(
_ENDS_IN_THOUSANDS = re.compile(rf"(?<![0-9.])[0-9]{{1,3}}{_SEPARATORS}$")
_ENDS_WITHIN_A_NUMBER = re.compile(r"(?:[0-9]\.?|[0-9][eEdD][-+]?)$")


def read_pattern(path: Path, regex: str, match: Match, parse: Parse = read_value) -> Reading:
    """The numbers in the groups of a match, or in the whole of it if it has none."""
    pattern = re.compile(regex, re.MULTILINE)
    values: list[float | complex] = []
    doubts: dict[str, str] = {}
    first_line = None
    matches = 0
    # With "all", each hit is read as it comes, since it holds on to its whole block of text.
    for count, hit in pick(scan(path, pattern), match):
        if match == "last":
            matches = count
        for group in _filled_groups(hit):
            if first_line is None:
                first_line = hit.line(group)
            values.append(_value(hit, group, parse))
            if not doubts and _is_part(hit, group):
                doubts["part"] = (
                    f"the regex takes '{hit.match[group]}' from {quote(*hit.line(group))}, which looks like a part "
                    "of a longer number. Have the regex match what stands on both sides of its group. If digits are "
                    "grouped or have a decimal comma, run the simulator with LC_ALL=C."
                )
        check_count(len(values))
    if first_line is None:
        raise ReadError(f"nothing matches '{regex}'")
    if may_miss(path, pattern):
        doubts["length"] = (
            f"the file is over {WHOLE_CHARACTERS >> 20} MiB, so a match of over {WHOLE_CHARACTERS >> 22} MiB could be "
            "missed. Bound each repeat of the regex that crosses lines, as in [\\s\\S]{0,5000}?."
        )
    value = np.array(values) if match == "all" or len(values) > 1 else values[0]
    line, text = first_line
    return Reading(value, path.name, line, text, doubts, matches=matches)


def _filled_groups(hit: Hit) -> list[int]:
    """The groups that took part in a match. A pattern without any has the whole match as its group 0."""
    count = hit.match.re.groups
    if not count:
        return [0]
    return [group for group in range(1, count + 1) if hit.match[group] is not None]


def _value(hit: Hit, group: int, parse: Parse) -> float | complex:
    start, end = hit.match.span(group)
    try:
        return parse(complete(hit.match.string, start, end))
    except ReadError as error:
        raise error.at(f"line {hit.line(group)[0]}") from None


def _is_part(hit: Hit, group: int) -> bool:
    """Whether a group has digits beside it that the pattern does not account for."""
    return _stops_short(hit.match, group) or _starts_late(hit.match, group)


def _stops_short(match: re.Match[str], group: int) -> bool:
    """Whether the match ends with the group, and its number goes on."""
    block = match.string
    start, end = match.span(group)
    if end != match.end() or block[start - 1 : start] == ",":
        return False
    longer = _GOES_ON.match(block, start)
    return longer is not None and longer.end() > end


def _starts_late(match: re.Match[str], group: int) -> bool:
    """Whether the group's number began before it. Fixed widths and earlier groups take digits on purpose."""
    block = match.string
    start = match.start(group)
    if start != match.start() and not _WILDCARD_BEFORE_GROUP.search(match.re.pattern):
        return False
    touches_a_group = any(match.end(earlier) >= start - 1 for earlier in range(1, group))
    if touches_a_group or not block[start].isdigit():
        return False
    before = block[max(start - 5, 0) : start]
    if _ENDS_IN_THOUSANDS.search(before) and re.match(r"[0-9]{3}\b", match[group]):
        return True
    return bool(_ENDS_WITHIN_A_NUMBER.search(before))
