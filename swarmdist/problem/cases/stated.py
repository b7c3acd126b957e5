"""Reading `cases`: a table of constants for each, lists to combine, or a file with a row for each."""

import itertools
import math
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from swarmdist.diagnostics import Diagnostic, Remarks, StudyDoubt
from swarmdist.errors import InputError, Place, at, shorten, suggest
from swarmdist.failure_signs import is_gap
from swarmdist.problem.data import Stored, read_data
from swarmdist.problem.definitions import as_constant
from swarmdist.problem.numbered import Numbered, are_numbered
from swarmdist.problem.syntax import NAME
from swarmdist.reading.headers import is_value, split_unit
from swarmdist.reading.numbers import ReadError, as_sentence
from swarmdist.reading.spreadsheet import Sheet

MOST_CASES = 2000
CASE = "case"  # the name under which a case's own name is known
_PLACEHOLDER = re.compile(r"\{\{\s*(\w+)\s*\}\}")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_WHOLE = re.compile(r"[-+]?\d{1,15}")
_FLAGS = {"true": "1", "false": "0"}

Cases = dict[str, dict[str, Any]]  # the constants of each, by its name


def read_cases(given: Any, taken: Mapping[str, Collection[str]]) -> tuple[Cases, Remarks]:
    """The cases, and what their reading has left to say. `taken` has the names in use, by their kind."""
    warnings: Remarks = []
    is_data_frame = hasattr(given, "to_dict") and hasattr(given, "columns")
    if is_data_frame:
        given = given.to_dict("records")
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    if is_file(given):
        cases, warnings = _from_file(Path(given["file"]).expanduser(), given.get("sheet"))
    else:
        cases = _from_values(given)
    _check_count(len(cases))
    return _checked(cases, taken), warnings


def _from_values(given: Any) -> Cases:
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        return _named([dict(row) for row in given])
    if not isinstance(given, Mapping):
        raise InputError('expected a table of cases such as hot = { temp = 125 }, or a file such as "loads.csv".')
    if all(isinstance(constants, Mapping) for constants in given.values()):
        return {str(name): dict(constants) for name, constants in given.items()}
    return _combined(given)


def is_file(given: Any) -> bool:
    """Whether `cases` is a table that names a file."""
    return (
        isinstance(given, Mapping)
        and isinstance(given.get("file"), str | os.PathLike)
        and given.keys() <= {"file", "sheet"}
    )


def _check_count(count: int) -> None:
    if not count:
        raise InputError("there is no case. Give at least one, or leave 'cases' out.")
    if count > MOST_CASES:
        raise InputError(f"there are {count:,} cases, and the limit is {MOST_CASES:,}. Leave out the mild ones.")


def _combined(given: Mapping[str, Any]) -> Cases:
    """A case for each combination of some lists of values. It is named by the values that vary, as in `temp=125`."""
    lists = {}
    for name, values in given.items():
        if isinstance(values, Mapping):
            raise InputError("this is a case, while others are lists of values. Write all in one way.", (name,))
        if hasattr(values, "tolist"):
            values = values.tolist()
        lists[name] = values if isinstance(values, list | tuple | range) else [values]
    _check_count(math.prod(map(len, lists.values())))
    varied = [name for name, values in lists.items() if len(values) > 1] or list(lists)
    rows = []
    for combination in itertools.product(*lists.values()):
        constants = dict(zip(lists, combination, strict=True))
        label = ",".join(f"{name}={constants[name]}" for name in varied)
        rows.append({CASE: label} | constants)
    return _named(rows)


def _named(rows: list[dict[str, Any]]) -> Cases:
    """Rows by their entry `case`, which is taken out of them, or else by their number."""
    cases: Cases = {}
    for number, row in enumerate(rows, 1):
        name = str(row.pop(CASE, number))
        if name in cases:
            raise InputError(f"the case '{shorten(name, 60)}' is there twice. Remove or rename one.")
        cases[name] = row
    return cases


def _from_file(path: Path, sheet_name: str | None) -> tuple[Cases, Remarks]:
    """A case for each row. None is taken for a summary, since "worst" and "max" are good names for a case."""
    if not path.is_file():
        beside = (other.name for other in path.parent.glob("*"))
        raise InputError(f"there is no file {path}. {suggest(path.name, beside)}")
    try:
        sheet = Sheet(path, (), (), [CASE], sheet=sheet_name)
        rows = _rows_of(sheet)
        last_name = str(rows[-1].get(CASE)) if len(rows) > 1 else ""
        cases = _named(rows)
    except (ReadError, OSError, InputError) as error:
        raise InputError(f"{path}: {as_sentence(error)}") from None
    doubts = list(sheet.doubts.values())
    if _TOTAL.fullmatch(last_name):
        doubts.append(f"its last row, '{last_name}', may only sum up the others. Delete it, or give it another name.")
    return cases, [StudyDoubt(f"{path}: {text}", ("cases",)) for text in doubts]


def _rows_of(sheet: Sheet) -> list[dict[str, Any]]:
    """The values of each row that is not empty, by heading."""
    lines = [(number, cells) for number, cells in itertools.islice(sheet.rows(), 2 * MOST_CASES) if any(cells)]
    rows: list[dict[str, Any]] = [{} for _ in lines]
    for index, heading in enumerate(sheet.headings):
        name = split_unit(heading)[0].strip()
        placed_cells = [(sheet.place(number), cells[index]) for number, cells in lines]
        if not name and not any(cell for _, cell in placed_cells):
            continue
        if name.casefold() == CASE:
            name = CASE
        if rows and name in rows[0]:
            raise ReadError(f"two columns are headed '{name}'. Rename one")
        for row, value in zip(rows, _column(sheet, name, placed_cells), strict=True):
            row[name] = value
    return rows


def _column(sheet: Sheet, name: str, cells: list[tuple[str, str]]) -> list[Any]:
    """The values of some cells, each given with its place.

    They are whole numbers if all are written so, else numbers if most are, and else texts.
    """
    if not NAME.fullmatch(name):
        raise ReadError(f"the heading '{shorten(name, 40)}' is no name. Use letters, digits and '_'")
    texts = [_FLAGS.get(cell.casefold(), cell) for _, cell in cells]
    filled = [text for text in texts if not is_gap(text)]
    is_numeric = name != CASE and not are_numbered(texts) and 2 * sum(map(is_value, texts)) >= len(filled)
    values: list[Any] = []
    for (place, cell), text in zip(cells, texts, strict=True):
        try:
            if not cell:
                raise ReadError("the cell is empty")
            values.append(sheet.number(text) if is_numeric else cell)
        except ReadError as error:
            raise ReadError(f"{place}: {name}: {error}. Give every case a value") from None
    if is_numeric and all(map(_WHOLE.fullmatch, texts)):
        return list(map(int, texts))
    return values


def _checked(cases: Cases, taken: Mapping[str, Collection[str]]) -> Cases:
    """The cases with their values as expressions take them, in the same order in each."""
    owners: dict[str, str] = {}  # of each constant: the first case that has it
    for case, constants in cases.items():
        for name in constants:
            owners.setdefault(name, case)
    for name, owner in owners.items():
        _check_name(name, owner, taken)
        _check_all_have(name, owner, cases)
        with_text = [case for case, constants in cases.items() if isinstance(constants[name], str)]
        if 0 < len(with_text) < len(cases):
            raise InputError("this is a text, and in other cases a number. Write all in one way.", (with_text[0], name))
    checked = {
        case: {name: _value(constants[name], case, name) for name in owners} for case, constants in cases.items()
    }
    for name in owners:
        if are_numbered([constants[name] for constants in checked.values()]):
            for constants in checked.values():
                constants[name] = Numbered(constants[name])
    return checked


def _check_name(name: Any, owner: str, taken: Mapping[str, Collection[str]]) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name) or name == CASE:
        raise InputError(f"'{name}' cannot be the name of a constant. Use letters, digits and '_'.", (owner,))
    for kind, used in taken.items():
        if name in used:
            raise InputError(f"the constant '{name}' is also {kind}. Rename one of them.")


def _check_all_have(name: str, owner: str, cases: Cases) -> None:
    for case, constants in cases.items():
        if name not in constants:
            others = constants.keys() - cases[owner].keys()  # one of them may be a misspelling
            fix = suggest(name, others) if others else "Add it."
            raise InputError(f"it has no '{name}', which the case '{owner}' has. {fix}", (case,))


def _value(value: Any, case: str, name: str) -> Any:
    with at(case, name):
        if isinstance(value, str | os.PathLike):
            return str(value)
        if isinstance(value, Stored):
            values, _ = read_data({name: value}, {})
            return values[name]
        return as_constant(value)


def data_by_case(data: Mapping[str, Any], cases: Cases, units: Mapping[str, str]) -> tuple[Cases, Remarks]:
    """For each case, the values of the `data` that name it or one of its constants, as in `{{ case }}.csv`."""
    templates = {
        name: entry for name, entry in data.items() if isinstance(entry, Mapping) and _PLACEHOLDER.search(str(entry))
    }
    if not templates:
        return {}, []
    known_by_case = {case: {CASE: case, **constants} for case, constants in cases.items()}
    if not cases:
        known_by_case = {"": {}}  # so that the first placeholder is refused
    values: Cases = {}
    warnings: Remarks = []
    for case, known in known_by_case.items():
        entries = {
            name: {key: _filled(value, known, ("data", name, key)) for key, value in entry.items()}
            for name, entry in templates.items()
        }
        values[case], case_warnings = read_data(entries, units)
        for each in case_warnings:
            warnings.append(replace(each, subject=f"{each.subject}:{case}") if isinstance(each, Diagnostic) else each)
    return values, warnings


def _filled(value: Any, known: Mapping[str, Any], place: Place) -> Any:
    """A text or a path with its placeholders filled in. Any other value stays as it is."""

    def filling(placeholder: re.Match[str]) -> str:
        name = placeholder[1]
        if name not in known:
            fix = suggest(name, known) if known else "Add 'cases'."
            raise InputError(f"'{name}' is no constant of the cases. {fix}", place)
        return str(known[name])

    return _PLACEHOLDER.sub(filling, str(value)) if isinstance(value, str | os.PathLike) else value
