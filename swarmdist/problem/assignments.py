"""The values of variables as users type them: in a cell, or as `name=value`."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.designs import column_names, columns
from swarmdist.problem.variables import Variable
from swarmdist.reading.numbers import Parse, ReadError, read_value

FLAGS = {"true": True, "yes": True, "false": False, "no": False}


def parse_value(cell: str, variable: Variable, number: Parse = read_value, unescape: Callable[[str], str] = str) -> Any:
    """A cell as the kind of value that a variable has, though perhaps not as one that it can take."""
    if not cell:
        raise ReadError("the cell is empty")
    if variable.options:
        texts = [option for option in variable.options if isinstance(option, str)]
        match = _matching_text(cell, texts, unescape)
        if match is not None:
            return match
        if cell.casefold() in FLAGS and not texts:
            return FLAGS[cell.casefold()]
        if len(texts) == variable.levels:
            return cell
    value = number(cell)
    if isinstance(value, complex):
        raise ReadError(f"'{shorten(cell, 40)}' is not a real number")
    return value


def _matching_text(cell: str, texts: list[str], unescape: Callable[[str], str]) -> str | None:
    """The one text that a cell spells: exactly, or else unescaped, or else whatever its case and spacing."""

    def loosely(text: str) -> str:
        return unescape(text).strip().casefold()

    for spelling in (str, unescape, loosely):
        matches = [text for text in texts if spelling(text) == spelling(cell)]
        if len(matches) == 1:
            return matches[0]
    return None


def split(text: str, flag: str = "") -> tuple[str, str]:
    """The two sides of `name=value`. `flag` is the option that it was given to, for a message."""
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag}{shorten(text)}: write NAME=VALUE.")
    return name.strip(), value.strip()


def assigned(
    variables: Mapping[str, Variable], texts: Iterable[str], flag: str = "", anywhere: bool = False
) -> dict[str, Any]:
    """The values that some texts `name=value` give, by column.

    A vector takes one value for all its elements, or one for each with commas between. Unless it may be `anywhere`, a
    value must be one of its variable's.
    """
    scalars = columns(variables)
    values = {}
    for text in texts:
        name, value = split(text, flag)
        place = f"{flag}{shorten(text)}"
        if name not in variables and name not in scalars:
            raise InputError(f"{place}: there is no variable '{name}'. {suggest(name, variables)}")
        length = variables[name].length if name in variables else None
        targets = column_names(name, length)
        words = value.strip("[]").split(",") if length else [value]
        if len(words) not in (1, len(targets)):
            raise InputError(f"{place}: that is {len(words)} values for {len(targets)}. Give one, or one for each.")
        for column, word in zip(targets, itertools.cycle(words)):
            values[column] = _typed_value(word.strip(), scalars[column], place, anywhere)
    return values


def _typed_value(word: str, variable: Variable, place: str, anywhere: bool) -> Any:
    try:
        value = parse_value(word, variable)
    except ReadError as error:
        cause = error.args[0].partition(" (")[0]  # what follows in brackets is advice for files
        raise InputError(f"{place}: {cause}. Write one such as 0.5.") from None
    if variable.coordinate(value) is None and not anywhere:
        raise InputError(f"{place}: not a value of {shorten(str(variable.describe()), 200)}. Choose one that is.")
    return value
