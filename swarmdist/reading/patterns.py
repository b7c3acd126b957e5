"""Reading the groups of a regular expression."""

import re
from pathlib import Path

from swarmdist.reading.matches import Fit, Found, Labels, Matches, ends_of_blocks, found_in
from swarmdist.reading.numbers import Parse
from swarmdist.reading.scanning import WHOLE_CHARACTERS, may_miss, scan
from swarmdist.reading.values import Doubt, Factors, Match, NothingFound, Reading

_SEPARATORS = r"[,'\u2019\u00a0\u202f\u2009]"
_GOES_ON = re.compile(  # from the start of a group: the same number, with digits beyond where it would end
    rf"[-+]?(?:[0-9]{{1,3}}(?:{_SEPARATORS}| )[0-9]{{3}}(?![0-9])"  # 1,234
    r"|[0-9.]+\.[0-9]{3}[.,][0-9]+(?![0-9.,])"  # 1.234,5
    r"|[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?(?![0-9.,]))"  # 1,5
)
_WILDCARD_BEFORE_GROUP = re.compile(r"(?:(?<!\\)\.|\\[Sw]|\])[*+]\(")  # in a pattern, such as .*(
_ENDS_IN_THOUSANDS = re.compile(rf"(?<![0-9.])[0-9]{{1,3}}{_SEPARATORS}$")
_ENDS_WITHIN_A_NUMBER = re.compile(r"(?:[0-9]\.?|[0-9][eEdD][-+]?)$")


def read_pattern(path: Path, regex: str, match: Match | None, parse: Parse, factors: Factors) -> Reading:
    """The numbers in the groups of a match, or in the whole of it if it has none."""
    pattern = re.compile(regex, re.MULTILINE)
    matches = Matches(match, parse, factors)
    labels = Labels(match)
    has_label = regex[0].isalpha() and match != "all"  # to take all of them is to take any label
    part = None
    for passed_over, hits in ends_of_blocks(scan(path, pattern), match):
        matches.count += passed_over
        for found in found_in(hits):
            matches.add(found)
            if has_label:
                labels.note(found, found.label)
            if match == "all" and part is None:
                part = _doubt_of_part(found, regex)
        if match == "first" and matches.count:
            break
    if not matches.count:
        raise NothingFound(f"nothing matches '{regex}'")

    doubts = [part or _doubt_of_part(matches.chosen, regex), _doubt_of_label(regex, matches, labels)]
    if may_miss(path, pattern):
        message = (
            f"the file is over {WHOLE_CHARACTERS >> 20} MiB, so a match of over {WHOLE_CHARACTERS >> 22} MiB could be "
            "missed. Bound each repeat of the regex that crosses lines, as in [\\s\\S]{0,5000}?."
        )
        doubts.append(Doubt("length", message))
    return matches.reading(path.name, [doubt for doubt in doubts if doubt])


def _doubt_of_label(regex: str, matches: Matches, labels: Labels) -> Doubt | None:
    """The doubt, if the match that was read ends a longer label, and another is a whole one."""
    chosen = matches.chosen
    is_within_a_word = chosen.before[-1:].isalnum() or chosen.before.endswith("_")
    if chosen.label[0] == Fit.ALONE and not is_within_a_word:
        return None
    rivals = [found for found in labels.rivals(chosen) if not found.label[1]]
    if not rivals:
        return None
    message = (
        f"{chosen} was read, but the regex also matches {rivals[-1]}, which has another label. Put the whole label in "
        rf"it or, for the line that begins with it, write regex = '^\s*{regex}'."
    )
    return Doubt("label", message, matches.value_of(rivals[-1]))


def _doubt_of_part(found: Found, regex: str) -> Doubt | None:
    """The doubt, if a group has digits beside it that the pattern does not account for."""
    for index, (start, end) in enumerate(found.spans):
        if _stops_short(found, index) or _starts_late(found, index, regex):
            message = (
                f"the regex takes '{found.text[start:end]}' from {found}, which looks like a part of a longer number. "
                "Have the regex match what stands on both sides of its group. If digits are grouped or have a decimal "
                "comma, run the simulator with LC_ALL=C."
            )
            return Doubt("part", message)
    return None


def _stops_short(found: Found, index: int) -> bool:
    """Whether the match ends with a group, and its number goes on."""
    start, end = found.spans[index]
    if end != found.end or found.text[start - 1 : start] == ",":
        return False
    longer = _GOES_ON.match(found.text, start)
    return longer is not None and longer.end() > end


def _starts_late(found: Found, index: int, regex: str) -> bool:
    """Whether a group's number began before it. Fixed widths and earlier groups take digits on purpose."""
    start, end = found.spans[index]
    if start != found.start and not _WILDCARD_BEFORE_GROUP.search(regex):
        return False
    touches_a_group = any(earlier_end >= start - 1 for _, earlier_end in found.spans[:index])
    if touches_a_group or not found.text[start : start + 1].isdigit():
        return False
    before = found.text[max(start - 5, 0) : start]
    if _ENDS_IN_THOUSANDS.search(before) and re.match(r"[0-9]{3}\b", found.text[start:end]):
        return True
    return bool(_ENDS_WITHIN_A_NUMBER.search(before))
