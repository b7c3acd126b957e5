"""Reading `key = value`, where the key may also be the end of other labels."""

import re
from pathlib import Path

from swarmdist.reading.matches import Fit, Found, Labels, Matches, found_in
from swarmdist.reading.numbers import read_value
from swarmdist.reading.scanning import scan
from swarmdist.reading.values import Doubt, Factors, Match, NothingFound, Reading

_NUMBER_FOLLOWS = r"""(?=["']?(?:[-+]?\.?[0-9]|[-+]?(?i:nan|inf)\b|\*\*))"""
_UNIT = r"(?:[ \t]*\[(?:[^\W\d]|[-°%]|1/)[^][\n]{0,24}\]|[ \t]+\((?:[^\W\d]|[-°%]|1/)[^()\n]{0,24}\))"
_DOTS = r"(?>(?:[ \t]*\.){3,})"
_MEASURE = r"[^\s=]*\)="  # as in `peak: MAX(v(out))=4.87`
# What leads from a key to its value. Any but a plain `=` or `:` counts only before a number.
_SIGNS = (
    rf"[ \t]*[=:][ \t]*(?:{_MEASURE}{_NUMBER_FOLLOWS})?",
    rf"""(?:{_UNIT}|["'])[ \t]*[=:][ \t]*{_NUMBER_FOLLOWS}""",
    rf"{_UNIT}?{_DOTS}[ \t]*[=:]?[ \t]*{_NUMBER_FOLLOWS}",
    rf">[ \t]*{_NUMBER_FOLLOWS}(?=[^<\n]*</)",
)
# The value is a bracketed vector, or runs to a space, or to a comma or semicolon that no number follows.
_VALUE = r"""["']?([(\[](?:[^][()\n]|[(\[][^][()\n]*[)\]])*[)\]]|(?:[^\s,;%)}"<']|[,'](?=[-+.]?[0-9]))*)"""
_MORE_NUMBERS = re.compile(r"(?:[^\S\n]|[,;])+(?:[-+/*x×][^\S\n]*|[EeDd](?=[-+]))?[-+]?\.?[0-9]")


def read_key(path: Path, key: str, match: Match | None, factors: Factors) -> Reading:
    """The value of `key`. Where it stands alone, that outranks the labels that only end in it."""
    pattern = re.compile(rf"(?<![\w.]){re.escape(key)}(?:{'|'.join(_SIGNS)}){_VALUE}")
    labels = Labels(match)
    by_fit: dict[Fit, Matches] = {}
    followed: dict[Fit, Found] = {}  # with "all": the first match that more digits follow
    for found in found_in(scan(path, pattern)):
        label = found.label
        fit = label[0]
        labels.note(found, label)
        if fit > min(by_fit, default=fit):
            continue
        if fit not in by_fit:
            by_fit[fit] = Matches(match, read_value, factors)
        by_fit[fit].add(found)
        if match == "all" and _has_more(found):
            followed.setdefault(fit, found)
    if not by_fit:
        raise NothingFound(f"no line has '{key} ='")

    matches = by_fit[min(by_fit)]
    chosen = matches.chosen
    doubts = [
        _doubt_of_label(key, match, matches, labels),
        _doubt_of_section(key, matches) if match != "all" else None,
        _doubt_of_more_digits(key, followed.get(min(by_fit), chosen)),
    ]
    fit, words = chosen.label
    stands = "under its key alone" if fit == Fit.ALONE else f"under the label '{words} {key}'"
    return matches.reading(path.name, [doubt for doubt in doubts if doubt], stands)


def _has_more(found: Found) -> bool:
    return bool(_MORE_NUMBERS.match(found.text, found.spans[0][1]))


def _entry(key: str) -> str:
    """A regular expression for a key and its value, to offer in a message."""
    escaped = re.escape(key).replace("\\ ", " ")
    return rf"{escaped}[\s.]*[\s=:]\s*([-+.\d]\S*)"


def _doubt_of_label(key: str, match: Match | None, matches: Matches, labels: Labels) -> Doubt | None:
    chosen = matches.chosen
    fit, words = chosen.label
    settle = rf"Give the whole label as the key or, for the line that begins with it, regex = '^\s*{_entry(key)}'."
    if fit == Fit.PART:
        return Doubt("label", f"'{key}' is only a part of the label on {chosen}, which was read. {settle}")
    rivals = labels.rivals(chosen)
    if not words and match != "all":  # a bare key is in doubt only where a longer label would have been taken
        order = -1 if match == "first" else 1
        rivals = [found for found in rivals if order * (found.line - chosen.line) >= 0]
    if not rivals:
        return None
    others = [] if match == "all" else [value for found in rivals for value in matches.value_of(found)]
    if match != "all" and not others:  # they are words
        return None
    return Doubt("label", f"{chosen} was read, but '{key}' also ends the label on {rivals[-1]}. {settle}", others)


def _section(found: Found) -> str:
    """The title that a key is indented under, unless that has a number, as that of a step has."""
    *lines, start = found.text[: found.start].split("\n")
    indent = len(start) - len(start.lstrip())
    for line in reversed(lines):
        if line[:indent].strip():
            return "" if re.search(r"\d", line) else line.strip(" \t:")
    return ""


def _doubt_of_section(key: str, matches: Matches) -> Doubt | None:
    """The doubt, if the key is indented under two like titles, as under "Sum of forces" and "Sum of moments"."""
    if matches.count < 2:
        return None
    earlier, last = matches.latest[-2], matches.latest[-1]
    one, other = _section(earlier).split(), _section(last).split()
    if not one or not other or one == other or earlier.printed == last.printed:
        return None
    if one[0] != other[0] and one[-1] != other[-1]:  # like titles share their first word, or their last
        return None
    regex = rf"{re.escape(_section(earlier))}[\s\S]{{0,500}}?{re.escape(key)}\s*[=:]\s*\(?([^\s)]+)"
    message = (
        f"'{key}' stands under '{_section(earlier)}' and under '{_section(last)}', and {matches.chosen} was read. "
        f"To choose, write regex = '{regex}', with a group for each number."
    )
    return Doubt("section", message.replace("\\ ", " "), [*matches.value_of(earlier), *matches.value_of(last)])


def _doubt_of_more_digits(key: str, found: Found) -> Doubt | None:
    if not _has_more(found):
        return None
    message = (
        f"only {found.printed[0]} was read from {found}, where more digits follow. Write a regex with a group for each "
        f"number that you want, such as regex = '{_entry(key)}\\s'. If they are the digits of one number, have the "
        "simulator print it without gaps."
    )
    return Doubt("more", message)
