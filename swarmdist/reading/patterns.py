"""Reading the groups of a regular expression."""

import collections
import itertools
import re
from pathlib import Path

import numpy as np

from swarmdist.reading.numbers import Parse, ReadError, complete, read_value
from swarmdist.reading.scanning import WHOLE_CHARACTERS, Hit, may_miss, scan
from swarmdist.reading.values import Match, Reading, check_count, quote

_SEPARATORS = r"[,'\u2019\u00a0\u202f\u2009]"
_GOES_ON = re.compile(  # from the start of a group: the same number, with digits beyond where it would end
    rf"[-+]?(?:[0-9]{{1,3}}(?:{_SEPARATORS}| )[0-9]{{3}}(?![0-9])|[0-9.]+\.[0-9]{{3}}[.,][0-9]+(?![0-9.,])"
    r"|[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?(?![0-9.,]))"
)


def read_pattern(path: Path, regex: str, match: Match, parse: Parse = read_value) -> Reading:
    """The numbers in the groups of a match, or in the whole of it if it has none."""
    pattern = re.compile(regex, re.MULTILINE)
    groups = range(1, pattern.groups + 1) or range(1)
    hits, count = enumerate(scan(path, pattern), 1), 0
    values: list[float | complex] = []
    doubts: dict[str, str] = {}
    source = None
    # With "all", each hit is read as it comes, since it holds on to its whole block of text.
    picked = collections.deque(hits, 1) if match == "last" else itertools.islice(hits, match == "first" or None)
    for number, hit in picked:
        count = number * (match == "last")
        for group in (group for group in groups if hit.match[group] is not None):
            source = source or hit.line(group)
            try:
                values.append(parse(complete(hit.match.string, *hit.match.span(group))))
            except ReadError as error:
                raise error.at(f"line {hit.line(group)[0]}") from None
            if not doubts and _is_part(hit, group):
                doubts["part"] = (
                    f"the regex takes '{hit.match[group]}' from {quote(*hit.line(group))}, which looks like a part "
                    "of a longer number. Have the regex match what stands on both sides of its group. If digits are "
                    "grouped or have a decimal comma, run the simulator with LC_ALL=C."
                )
        check_count(len(values))
    if source is None:
        raise ReadError(f"nothing matches '{regex}'")
    if may_miss(path, pattern):
        doubts["length"] = (
            f"the file is over {WHOLE_CHARACTERS >> 20} MiB, so a match of over {WHOLE_CHARACTERS >> 22} MiB could be "
            "missed. Bound each repeat of the regex that crosses lines, as in [\\s\\S]{0,5000}?."
        )
    value = np.array(values) if match == "all" or len(values) > 1 else values[0]
    return Reading(value, path.name, *source, doubts, matches=count)


def _is_part(hit: Hit, group: int) -> bool:
    """Whether a group has digits beside it that the pattern does not account for."""
    found = hit.match
    block, (start, end) = found.string, found.span(group)
    longer = _GOES_ON.match(block, start)
    if longer and longer.end() > end == found.end() and block[start - 1 : start] != ",":
        return True
    # Only a wildcard can have swallowed the digits in front. Fixed widths and earlier groups take them on purpose.
    swallows = re.search(r"(?:(?<!\\)\.|\\[Sw]|\])[*+]\(", found.re.pattern) or found.start() == start
    touching = any(found.end(other) >= start - 1 for other in range(1, group))
    before = block[max(start - 5, 0) : start]
    if not swallows or touching or not block[start].isdigit():
        return False
    grouped = re.search(rf"(?<![0-9.])[0-9]{{1,3}}{_SEPARATORS}$", before) and re.match(r"[0-9]{3}\b", found[group])
    return bool(grouped or re.search(r"(?:[0-9]\.?|[0-9][eEdD][-+]?)$", before))
