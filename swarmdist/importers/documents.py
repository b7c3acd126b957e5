"""Prior results from JSON files, and from the lists and mappings that a caller gives in Python."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from swarmdist.importers import bare_numbers, dialects, runs, tables
from swarmdist.importers.prior_result import PriorResult
from swarmdist.importers.request import Request
from swarmdist.reading.json_paths import load_json
from swarmdist.reading.numbers import ReadError


def from_json_file(request: Request, path: Path) -> Iterator[PriorResult]:
    """The results in an export, in what `run --json` prints, a design, a list of designs, or a table of columns."""
    document = load_json(path, limit=None)
    where = str(path)
    if runs.is_export(document):
        return runs.with_origin(from_entries(request, runs.entries_of(document), where, exported=True), document)
    if isinstance(document, list) and any(isinstance(entry, list | dict) for entry in document):
        return from_entries(request, document, where)
    return from_entries(request, [document], where)


def from_entries(request: Request, entries: Iterable[Any], where: str, exported: bool = False) -> Iterator[PriorResult]:
    """The results in some entries. Each is a list of numbers, a simulation, a table of columns, or a row."""
    for entry in entries:
        if isinstance(entry, list):
            yield from from_entries(request, bare_numbers.as_designs(request, entry, where), where)
        elif not isinstance(entry, Mapping):
            raise ReadError('expected designs such as {"width": 0.5}')
        elif runs.is_simulation(entry):
            yield from runs.from_simulation(request, entry, where, exported)
        elif rows := _rows_of_columns(request, entry):
            yield from from_entries(request, rows, where)
        else:
            yield from tables.from_mapping(request, entry, where)


def _rows_of_columns(request: Request, entry: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The rows of a table that is given as a list for each heading. Any other entry has none."""
    headings = dialects.renamed(list(map(str, entry)), request.aliases)
    has_a_scalar_variable = any(name in headings for name in request.required)
    if not has_a_scalar_variable or not all(map(_is_column, entry.values())):
        return []
    columns = [list(column.values() if isinstance(column, dict) else column) for column in entry.values()]
    if len(set(map(len, columns))) > 1:
        raise ReadError("its columns differ in length. Give each a value for every row")
    return [dict(zip(entry, row, strict=True)) for row in zip(*columns, strict=True)]


def _is_column(value: Any) -> bool:
    return isinstance(value, list | dict) or (hasattr(value, "tolist") and value.ndim > 0)
