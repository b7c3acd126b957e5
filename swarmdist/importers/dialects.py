"""What other tools call their columns and the states of their results, and files that have no headings at all."""

import re
from collections.abc import Iterable, Sequence

from swarmdist.problem.compiled import CompiledProblem
from swarmdist.reading.numbers import ReadError, looks_numeric

STATE_COLUMNS = "status", "state"
_OPTUNAS = "params_", "user_attrs_", "values_"


def aliases(parts: CompiledProblem, needed: Sequence[str]) -> dict[str, str]:
    """Headings of Optuna's table, and the variables and outputs that they stand for."""
    names = (*parts.codec.columns, *needed)
    found = {prefix + name: name for name in names for prefix in _OPTUNAS}
    texts = [own.expression.text for own in parts.objectives]
    if len({own.sense for own in parts.objectives}) == 1:  # or their order here need not be Optuna's
        headings = ["value"] if len(texts) == 1 else [f"values_{index}" for index in range(len(texts))]
        found |= {heading: text for heading, text in zip(headings, texts, strict=True) if text in needed}
    return found


def renamed(headings: Sequence[str], known: dict[str, str]) -> list[str]:
    """In a table of Optuna's, each alias gives way to its name, unless that has a column of its own."""
    own = list(headings)
    if any(heading.startswith("params_") for heading in own) or {"number", "state"} <= set(own):
        for heading in sorted(set(own) & known.keys(), key=lambda heading: heading.startswith("value")):
            own[own.index(heading)] = heading if known[heading] in own else known[heading]
    return own


def bare_lines(lines: Iterable[tuple[int, str]]) -> list[tuple[int, list[str]]] | None:
    """The words of each line, if the file holds only numbers and perhaps the name of a Dakota interface."""
    texts = []
    for number, line in lines:
        words = re.findall(r"[^][\s();]+", text := line.partition("#")[0])
        odd = [place for place, word in enumerate(words) if not looks_numeric(word.partition(",")[0])]
        if odd not in ([], [0], [1]) or (odd and (len(words) < 3 or "," in text)):
            return None
        texts += [
            (number, [word for place, word in enumerate(words) if place not in odd], [words[own] for own in odd])
        ] * bool(words)
    if not texts or len({tuple(odd) for *_, odd in texts}) > 1:
        return None
    whole = "\n".join(" ".join(words) for _, words, _ in texts)
    decimal_commas = "." not in whole and bool(re.search(r"\d,\d+ [-\d]", whole))
    return [(n, " ".join(words).replace(",", "." if decimal_commas else " ").split()) for n, words, _ in texts]


def bare_headings(rows: Sequence[list[str]], variables: list[str], responses: list[str]) -> list[str] | None:
    """Where a line is one result, as in NOMAD's history and Dakota's tabular files: the heading of each number."""
    width = max(map(len, rows))
    if not responses or min(map(len, rows)) < len(variables):  # a failure may lack its responses
        return None
    numbers = [row[0] for row in rows]
    if width == len(variables + responses) + 1 and all(map(str.isdigit, numbers)) and len(set(numbers)) == len(numbers):
        return ["", *variables, *responses]
    return variables + responses if width == len(variables + responses) else None


def require_whole_designs(rows: Sequence[tuple[int, list[str]]], size: int) -> None:
    """One design may run over several lines, and one line may hold all. But several lines are never cut up."""
    if len(rows) > 1 and (too_long := [own for own in rows if len(own[1]) > size]):
        number, row = too_long[0]
        raise ReadError(
            f"line {number} has {len(row)} numbers, and a design has {size}. Keep one design on each line, or name "
            "the columns in a first row"
        )
