"""Prior results from numbers without headings: starting points, NOMAD's history, and Dakota's tabular files."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from swarmdist.importers import tables
from swarmdist.importers.cells import RowReader
from swarmdist.importers.prior_result import PriorResult
from swarmdist.importers.request import Request
from swarmdist.reading.numbers import ReadError, looks_numeric, read_number
from swarmdist.reading.scanning import lines
from swarmdist.reading.workbook import Row


def rows_of(path: Path) -> list[Row] | None:
    """The numbers on each line, if a file holds nothing else but perhaps the name of one Dakota interface."""
    texts: dict[int, str] = {}  # the numbers of each line, parted by spaces
    interfaces: set[str | None] = set()
    for number, line in lines(path, any_length=True):
        text = line.partition("#")[0]
        words = re.findall(r"[^][\s();]+", text)
        if not words:
            continue
        not_numeric = [place for place, word in enumerate(words) if not looks_numeric(word.partition(",")[0])]
        if not not_numeric:
            interfaces.add(None)
        elif not_numeric in ([0], [1]) and len(words) >= 3 and "," not in text:
            interfaces.add(words.pop(not_numeric[0]))
        else:
            return None
        texts[number] = " ".join(words)
    if len(interfaces) != 1:
        return None
    whole = "\n".join(texts.values())
    has_decimal_commas = "." not in whole and re.search(r"\d,\d+ [-\d]", whole) is not None
    for_comma = "." if has_decimal_commas else " "
    return [(number, text.replace(",", for_comma).split()) for number, text in texts.items()]


def from_rows(request: Request, rows: list[Row], where: str) -> Iterator[PriorResult]:
    """The results in the rows of a file: one in each row if that has the outputs too, or else designs end to end."""
    headings = _headings(request, [words for _, words in rows])
    if headings is None:
        if not request.trusted:
            _check_no_row_is_cut_up(rows, len(request.codec.columns))
        for design in as_designs(request, [word for _, words in rows for word in words], where):
            yield from tables.from_mapping(request, design, where)
        return
    reader = RowReader(request.codec, headings, request.needed, exported=False)
    for line, words in rows:
        row = words + [""] * (len(headings) - len(words))
        yield from tables.from_row(request, reader, row, f"{where}:{line}")


def _headings(request: Request, rows: list[list[str]]) -> list[str] | None:
    """The heading of each number, if every row is the variables and then the responses, in the simulator's order."""
    simulator = request.parts.simulator
    order, responses = simulator.order() if simulator else (None, None)
    variables = list(order or request.codec.columns)
    if not responses and len(request.needed) == 1:
        responses = request.needed
    if not responses or min(map(len, rows)) < len(variables):  # a failure may lack its responses
        return None
    headings = ["" if name == "-" else name for name in (*variables, *responses)]
    width = max(map(len, rows))
    firsts = [row[0] for row in rows]
    are_numbered = all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)
    if width == len(headings) + 1 and are_numbered:
        return ["", *headings]
    return headings if width == len(headings) else None


def _check_no_row_is_cut_up(rows: list[Row], size: int) -> None:
    """One design may run over several lines, and one line may hold all. But several lines are never cut up."""
    if len(rows) == 1:
        return
    for number, words in rows:
        if len(words) > size:
            raise ReadError(
                f"line {number} has {len(words)} numbers, and a design has {size}. Keep one design on each line, or "
                "name the columns in a first row"
            )


def as_designs(request: Request, numbers: Sequence[Any], where: str) -> list[dict[str, Any]]:
    """The designs in numbers that stand end to end, each in the order of the variables."""
    names = list(request.codec.columns)
    size = len(names)
    if request.trusted:
        raise ReadError(
            "it has no headings, and its lines are not the variables and then the simulator's listed outputs. Name "
            "the columns in its first row"
        )
    if len(numbers) % size:
        raise ReadError(f"it has {len(numbers)} numbers, and a design has {size}. Give one for each variable")
    is_from_a_file = where != request.label
    if is_from_a_file:
        numbers = [read_number(word) if isinstance(word, str) and word[-1:].isdigit() else word for word in numbers]
    return [dict(zip(names, numbers[first : first + size], strict=True)) for first in range(0, len(numbers), size)]
