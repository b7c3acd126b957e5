"""The values of variables as users type them: in a cell, or as `name=value`."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.designs import column_names, columns
from swarmdist.problem.variables import Binary, Listed, Variable
from swarmdist.reading.numbers import Parse, ReadError, read_value

FLAGS = {"true": True, "yes": True, "false": False, "no": False}


def parse_value(cell: str, variable: Variable, number: Parse = read_value, unescape: Callable[[str], str] = str) -> Any:
    if not cell:
        raise ReadError("the cell is empty")
    if isinstance(variable, Listed):
        texts = [option for option in variable.options if isinstance(option, str)]
        for spelling in (str, unescape, lambda text: unescape(text).strip().casefold()):
            matches = [text for text in texts if spelling(text) == spelling(cell)]
            if len(matches) == 1:
                return matches[0]
        if cell.casefold() in FLAGS and (isinstance(variable, Binary) or not texts):
            return FLAGS[cell.casefold()]
        if len(texts) == variable.levels:
            return cell
    if isinstance(value := number(cell), complex):
        raise ReadError(f"'{shorten(cell, 40)}' is not a real number")
    return value


def split(text: str, flag: str = "") -> tuple[str, str]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"{flag}{shorten(text)}: write NAME=VALUE.")
    return name, value


def assigned(
    variables: Mapping[str, Variable], texts: Iterable[str], flag: str = "", anywhere: bool = False
) -> dict[str, Any]:
    """By column. A vector takes one value for all its elements, or one for each with commas between. Unless it may be
    `anywhere`, a value must be one of its variable's."""
    kinds, found = columns(variables), {}
    for text in texts:
        (name, value), place = split(text, flag), f"{flag}{shorten(text)}"
        if name not in variables and name not in kinds:
            raise InputError(f"{place}: there is no variable '{name}'. {suggest(name, variables)}")
        own = column_names(name, variables[name].length) if name in variables else [name]
        words = value.strip("[]").split(",") if own != [name] else [value]
        if len(words) not in (1, len(own)):
            raise InputError(f"{place}: that is {len(words)} values for {len(own)}. Give one, or one for each.")
        for column, word in zip(own, itertools.cycle(words)):
            try:
                found[column] = parse_value(word.strip(), kinds[column])
            except ReadError as error:
                raise InputError(f"{place}: {error.args[0].partition(' (')[0]}. Write one such as 0.5.") from None
            if kinds[column].coordinate(found[column]) is None and not anywhere:
                raise InputError(
                    f"{place}: not a value of {shorten(str(kinds[column].describe()), 200)}. Choose one that is."
                )
    return found
