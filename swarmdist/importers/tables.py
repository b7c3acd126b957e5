"""Prior results from rows under headings: in a CSV file, a workbook or a mapping."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError, suggest
from swarmdist.failure_signs import state_of
from swarmdist.importers import dialects
from swarmdist.importers.cells import RowReader
from swarmdist.importers.prior_result import PriorResult
from swarmdist.importers.request import Request
from swarmdist.problem.designs import stem_of
from swarmdist.reading.body import records
from swarmdist.reading.headers import split_unit
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.units import differs
from swarmdist.record.arrays import resolved
from swarmdist.record.fingerprint import FINGERPRINT
from swarmdist.record.table import SIMULATOR_COLUMN, built_in_column


def from_sheet(request: Request, path: Path) -> Iterator[PriorResult]:
    """The results in a CSV file or a workbook."""
    codec = request.codec
    options = [str(option) for variable in codec.columns.values() for option in variable.options]
    names = _with_others(list(dict.fromkeys([*codec.columns, *codec.variables])), request.needed)
    sheet = Sheet(path, wanted=(), expected=options, optional=[*request.required, *names, *request.aliases])
    headings = _headings(request, sheet, _with_others(names, list(request.parts.definitions.constants)), path)
    state_heading, fingerprint_heading = _bookkeeping_headings(request, headings)
    exported = fingerprint_heading in headings

    lacking = [name for name in request.required if name not in headings and stem_of(name) not in headings]
    may_lack_some = exported or request.in_part
    if not may_lack_some or lacking == request.required:
        for name in lacking:
            sheet.require(name)

    reader = RowReader(codec, headings, request.needed, exported, sheet.number)
    for line, row in records(sheet):
        if any(row):
            status = row[headings.index(state_heading)] if state_heading else None
            fingerprint = row[headings.index(fingerprint_heading)] if exported else None
            yield from from_row(request, reader, row, f"{path}:{line}", status, fingerprint)
    for kind, text in sheet.doubts.items():
        request.warnings.append(Diagnostic(Topic.DATA, f"{path}: {text}", f"{kind}:{path}"))


def _with_others(names: list[str], others: Sequence[str]) -> list[str]:
    """Some names, and those of the others that are not one of them in another letter case."""
    taken = {name.casefold() for name in names}
    return names + [name for name in others if name.casefold() not in taken]


def _headings(request: Request, sheet: Sheet, names: list[str], path: Path) -> list[str]:
    """A sheet's headings, with each of `names` spelt as the problem spells it. Another unit is refused."""
    headings = dialects.renamed([split_unit(heading)[0] for heading in sheet.headings], request.aliases)
    for name in names:
        column = sheet.find(name)
        if column is None or (name in headings and name not in sheet.headings):
            continue
        if headings[column] != name and headings[column] in names:  # it is spelt exactly as another
            continue
        headings[column] = name
    next(sheet.rows(), None)  # which takes in a row of units
    for column, name in enumerate(headings):
        unit, stated = sheet.printed_unit(column), request.parts.units.get(stem_of(name))
        if unit and stated and name in names and differs(unit, stated):
            raise InputError(
                f"{path}: '{name}' is in {unit.text} on {unit.where}, but in {stated} under 'units'. Convert the "
                "column, or correct its heading."
            )
    return headings


def _bookkeeping_headings(request: Request, headings: Sequence[str]) -> tuple[str | None, str]:
    """The heading of the results' states, if there is one, and that which an export has for their fingerprints."""
    variables = request.codec.columns
    fingerprint = built_in_column(SIMULATOR_COLUMN, variables)
    by_lower_case = {heading.casefold(): heading for heading in headings}
    for name in dialects.STATE_COLUMNS:
        state = by_lower_case.get(built_in_column(name, variables))
        is_an_output = state in request.needed and fingerprint not in headings
        if state and not is_an_output:
            return state, fingerprint
    return None, fingerprint


def from_mapping(request: Request, entry: Mapping[str, Any], where: str) -> Iterator[PriorResult]:
    """The result in one row that is given as a value for each heading."""
    headings = dialects.renamed(list(map(str, entry)), request.aliases)
    row = list(entry.values())
    cells = dict(zip(headings, row, strict=True))
    state_heading, fingerprint_heading = _bookkeeping_headings(request, headings)
    status = cells[state_heading] if state_heading else None
    fingerprint = cells.get(fingerprint_heading)
    reader = RowReader(request.codec, headings, request.needed, exported=fingerprint is not None)
    return from_row(request, reader, row, where, status, fingerprint)


def from_row(
    request: Request, reader: RowReader, row: Sequence[Any], where: str, status: Any = None, fingerprint: Any = None
) -> Iterator[PriorResult]:
    """A row's result, unless it does not count. It has no outputs if it failed, or lacks one that is needed."""
    simulator = _simulator_of(status, fingerprint)
    outputs_count = request.trusted or bool(simulator)
    state = state_of(status, exported=bool(simulator))
    if state == "unfinished" and outputs_count:
        return
    if request.trusted and (state == "ok" or not simulator):
        _check_outputs_are_headed(request, reader, where)
    try:
        x = reader.design(row, where)
    except InputError:
        if state == "ok":
            raise
        return  # it ended before all its variables were drawn
    case = reader.case(row) if request.parts.definitions.cases else None
    if state != "ok":
        yield PriorResult(where, x, simulator, case=case)
        return

    in_cells = reader.outputs(row, where, strict=outputs_count)
    stored = reader.references(row)
    outputs = resolved(in_cells, stored) if stored else in_cells
    if request.has_lost_needed_array(outputs, stored, where):
        if not request.trusted:
            yield PriorResult(where, x, simulator, outputs)
    elif request.trusted and request.lacks_needed(outputs):
        yield PriorResult(where, x, simulator, case=case)
    else:
        yield PriorResult(where, x, simulator, outputs, case=case, status=status)


def _simulator_of(status: Any, fingerprint: Any) -> str | None:
    """The fingerprint of a row that one of our runs has exported. Such a row always has a status."""
    if status and FINGERPRINT.fullmatch(str(fingerprint)):
        return str(fingerprint)
    return None


def _check_outputs_are_headed(request: Request, reader: RowReader, where: str) -> None:
    for name in request.needed:
        if name not in reader.output_names:
            fix = suggest(name, reader.output_names)
            raise InputError(f"{where}: nothing is headed '{name}', which the problem uses. {fix}")
    if lacking := reader.lacking_element():
        raise InputError(f"{where}: nothing is headed '{lacking}'. Give every element, counted from 0.")
