"""Units as solvers print them beside a value, and whether two of them are one. Pint knows their sizes."""

import functools
import json
import math
import re
from collections.abc import Iterable
from enum import Enum, auto
from typing import Any, NamedTuple

_UNIT = r"(?:[^\W\d_]|[°%]|1/)[\w°%/*^·.-]{0,24}"
_AFTER_NUMBER = re.compile(rf"[ \t]*(?:\[(?P<square>[^][\n]{{1,24}})\]|\((?P<round>{_UNIT})\)|(?P<bare>{_UNIT}))")
_ENDS_AN_ENTRY = re.compile(r"[ \t]*(?:$|[,;(|])|  |\t", re.MULTILINE)
_NEXT_KEY = re.compile(r"[ \t]*[=:]")
_PREPOSITIONS = ("a", "as", "at", "in")  # which are units too
_IN_SQUARE_BRACKETS = re.compile(r"\[(?![\d\s,:]+\])([^][]+)\]")
_IN_ROUND_BRACKETS = re.compile(r"(?P<name>\S?)\((?P<unit>[^()]+)\)")
_PREFIXED = re.compile(r"[fpnuµμmkKMGT]?(.+)")
_LONGEST = 40  # characters of a unit
# What Pint spells otherwise, or takes for something that no solver means by it.
_SPELLINGS = {"-": "1", "C": "degC", "oC": "degC", "deg C": "degC", "deg F": "degF", "Nm": "N*m", "kNm": "kN*m"}
_SPELLINGS |= {"Nmm": "N*mm", "$": "USD", "€": "EUR", "£": "GBP"}


class Evidence(Enum):
    """How sure it is that a text is meant for a unit."""

    SURE = auto()  # in square brackets, or in a row of units
    LIKELY = auto()  # it is, if there is such a unit
    POSSIBLE = auto()  # it is, if it measures the same thing as the unit that it is held against


class PrintedUnit(NamedTuple):
    text: str
    evidence: Evidence
    where: str = ""  # its line, as a message names it


def unit_after(text: str, end: int) -> PrintedUnit | None:
    """The word after a number that ends at `end`, if that may be its unit."""
    match = _AFTER_NUMBER.match(text, end)
    if not match or _NEXT_KEY.match(text, match.end()):
        return None
    if bracketed := match["square"] or match["round"]:
        return PrintedUnit(bracketed.strip(), Evidence.LIKELY)
    word = match["bare"].rstrip(".")
    ends_entry = bool(_ENDS_AN_ENTRY.match(text, match.end()))
    if word in _PREPOSITIONS and not ends_entry:
        return None
    if ends_entry and len(word) > 1:  # one letter may be a flag
        return PrintedUnit(word, Evidence.LIKELY)
    return PrintedUnit(word, Evidence.POSSIBLE)


def unit_in(heading: str) -> PrintedUnit | None:
    """The unit in a heading such as `sag [mm]`. That of `v(in)` is only possible."""
    if match := _IN_SQUARE_BRACKETS.search(heading):
        is_index = match.start() > 0 and not heading[match.start() - 1].isspace()  # as in u[tip]
        return PrintedUnit(match[1].strip(), Evidence.LIKELY if is_index else Evidence.SURE)
    if match := _IN_ROUND_BRACKETS.search(heading):
        return PrintedUnit(match["unit"].strip(), Evidence.POSSIBLE if match["name"] else Evidence.LIKELY)
    return None


def differs(printed: PrintedUnit, other: str) -> bool:
    """Whether a printed unit is another than `other`. Two spellings of one unit are not."""
    if _bare(printed.text) == _bare(other):
        return False
    ratio = ratio_of(printed.text, other)
    if ratio is not None:
        return not math.isclose(ratio, 1, rel_tol=1e-6)
    if _bare(printed.text).casefold() == _bare(other).casefold():
        return False
    if printed.evidence is Evidence.SURE or _differ_by_prefix(printed.text, other):
        return True
    return printed.evidence is Evidence.LIKELY and None not in (_parsed(printed.text), _parsed(other))


def ratio_of(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`. NaN if their zeros differ, and None if they measure different things."""
    first, second = _parsed(unit), _parsed(other)
    if first is None or second is None or first.dimensionality != second.dimensionality:
        return None
    quantity = _registry().Quantity
    try:
        zero, one = (quantity(value, first).to(second).magnitude for value in (1e-300, 1.0))
    except (TypeError, ArithmeticError):  # such as a temperature and a difference of temperatures
        return math.nan
    return float(one) if abs(zero) < 1e-200 else math.nan


def is_unit(text: str) -> bool:
    return _parsed(text.strip("()[] ")) is not None


def first_other(units: Iterable[PrintedUnit], other: str) -> PrintedUnit | None:
    return next((unit for unit in units if differs(unit, other)), None)


def advice_on(unit: str, wanted: str) -> str:
    """The sentence that gives the key by which values in a printed `unit` come out in the `wanted` one."""
    ratio = ratio_of(unit, wanted)
    name = unit if re.fullmatch(r"[A-Za-z0-9_-]+", unit) else json.dumps(unit, ensure_ascii=False)
    as_printed = f"If the number is right as it stands, add factors = {{ {name} = 1 }}."
    if ratio is None or math.isnan(ratio):
        return f"Have it printed in {wanted}. {as_printed}"
    return f"To convert it, add factors = {{ {name} = {ratio:.10g} }}. {as_printed}"


def _bare(unit: str) -> str:
    return re.sub(r"[\s^*·.]", "", _SPELLINGS.get(unit, unit))


def _differ_by_prefix(unit: str, other: str) -> bool:
    """Whether two units that Pint does not know are as KEV and MEV are."""
    stems = [{text, match[1]} for text in (unit, other) if (match := _PREFIXED.fullmatch(text))]
    return len(stems) == 2 and any(len(stem) > 1 for stem in stems[0] & stems[1])


@functools.cache
def _registry() -> Any:
    import pint  # it takes half a second, so units that are spelt alike never get here

    return pint.UnitRegistry()


@functools.lru_cache(maxsize=256)
def _parsed(unit: str) -> Any:
    """A unit as Pint has it, or None. One in capitals that Pint does not know may be Fortran's for another."""
    text = _SPELLINGS.get(unit, unit)
    if not 0 < len(text) <= _LONGEST or re.search(r"(?:\^|\*\*).*(?:\d\d|\d(?:\^|\*\*))", text):  # no huge powers
        return None
    text = re.sub(r"(?<=[^\W\d])(-?\d)(?!\d)", r"^\1 ", text)  # mm2 and s-1
    text = re.sub(r"(?<=[^\W\d])-(?=[^\W\d])", "*", text)  # N-m
    for spelling in (text, text.lower()):
        try:
            return _registry().parse_units(spelling)
        except Exception:  # Pint passes on whatever Python's tokenizer and its own arithmetic raise
            continue
    return None
