"""Reading `cases`: a table of constants for each, lists to combine, or a file with a row for each."""

import itertools
import math
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError, at, shorten, suggest
from swarmdist.failure_signs import is_gap
from swarmdist.problem.data import Stored, read_data
from swarmdist.problem.definitions import as_constant
from swarmdist.problem.syntax import NAME
from swarmdist.reading.headers import is_value, split_unit
from swarmdist.reading.numbers import ReadError, as_sentence
from swarmdist.reading.spreadsheet import Sheet

MOST_CASES = 2000
CASE = "case"  # the name under which a case's own name is known
_PLACEHOLDER = re.compile(r"\{\{\s*(\w+)\s*\}\}")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_FLAGS = {"true": 1, "false": 0}

Cases = dict[str, dict[str, Any]]  # the constants of each, by its name


def read_cases(given: Any, taken: Mapping[str, Collection[str]]) -> tuple[Cases, list[Diagnostic]]:
    """`taken` has the names that are in use, by what they are."""
    warnings: list[Diagnostic] = []
    if hasattr(given, "to_dict") and hasattr(given, "columns"):
        given = given.to_dict("records")
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    if is_file(given):
        cases, warnings = _from_file(Path(given["file"]).expanduser(), given.get("sheet"))
    elif isinstance(given, list | tuple) and all(isinstance(own, Mapping) for own in given):
        cases = _named([dict(own) for own in given])
    elif not isinstance(given, Mapping):
        raise InputError('expected a table of cases such as hot = { temp = 125 }, or a file such as "loads.csv".')
    elif all(isinstance(own, Mapping) for own in given.values()):
        cases = {str(name): dict(own) for name, own in given.items()}
    else:
        cases = _combined(given)
    _check_count(len(cases))
    return _checked(cases, taken), warnings


def is_file(given: Any) -> bool:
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
    for name in (name for name, own in given.items() if isinstance(own, Mapping)):
        raise InputError("this is a case, while others are lists of values. Write all in one way.", (name,))
    lists = {name: own.tolist() if hasattr(own, "tolist") else own for name, own in given.items()}
    lists = {name: own if isinstance(own, list | tuple | range) else [own] for name, own in lists.items()}
    _check_count(math.prod(map(len, lists.values())))
    rows = [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]
    told = [name for name, own in lists.items() if len(own) > 1] or list(lists)
    return _named([{CASE: ",".join(f"{name}={row[name]}" for name in told)} | row for row in rows])


def _named(rows: list[dict[str, Any]]) -> Cases:
    cases: Cases = {}
    for number, row in enumerate(rows, 1):
        if (name := str(row.pop(CASE, number))) in cases:
            raise InputError(f"the case '{shorten(name, 60)}' is there twice. Remove or rename one.")
        cases[name] = row
    return cases


def _from_file(path: Path, sheet_name: str | None) -> tuple[Cases, list[Diagnostic]]:
    """No row is taken for a summary, since "worst" and "max" are good names for a case."""
    if not path.is_file():
        raise InputError(f"there is no file {path}. {suggest(path.name, (own.name for own in path.parent.glob('*')))}")
    try:
        sheet = Sheet(path, (), (), [CASE], sheet=sheet_name)
        lines = [own for own in itertools.islice(sheet.rows(), 2 * MOST_CASES) if any(own[1])]
        rows: list[dict[str, Any]] = [{} for _ in lines]
        for index, heading in enumerate(split_unit(own)[0].strip() for own in sheet.headings):
            cells = [(sheet.place(number), row[index]) for number, row in lines]
            if heading or any(cell for _, cell in cells):
                name = CASE if heading.casefold() == CASE else heading
                if rows and name in rows[0]:
                    raise ReadError(f"two columns are headed '{name}'. Rename one")
                for row, value in zip(rows, _column(sheet, name, cells), strict=True):
                    row[name] = value
        if _TOTAL.fullmatch(last := str(rows[-1].get(CASE)) if rows[1:] else ""):
            sheet.doubts["total"] = (
                f"its last row, '{last}', counts as a case. If it only sums up the others, delete it."
            )
        return _named(rows), [
            Diagnostic(Topic.DATA, f"{path}: {text}", f"{kind}:cases") for kind, text in sheet.doubts.items()
        ]
    except (ReadError, OSError, InputError) as error:
        raise InputError(f"{path}: {as_sentence(error)}") from None


def _column(sheet: Sheet, name: str, cells: list[tuple[str, str]]) -> list[Any]:
    """Whole numbers if all are written so, else numbers if most are, and else texts."""
    if not NAME.fullmatch(name):
        raise ReadError(f"the heading '{shorten(name, 40)}' is no name. Use letters, digits and '_'")
    texts = [str(_FLAGS.get(cell.casefold(), cell)) for _, cell in cells]
    is_numeric = name != CASE and 2 * sum(map(is_value, texts)) >= sum(not is_gap(text) for text in texts)
    values: list[Any] = []
    for (place, cell), text in zip(cells, texts, strict=True):
        try:
            if not cell:
                raise ReadError("the cell is empty")
            values.append(sheet.number(text) if is_numeric else cell)
        except ReadError as error:
            raise ReadError(f"{place}: {name}: {error}. Give every case a value") from None
    return list(map(int, texts)) if is_numeric and all(re.fullmatch(r"[-+]?\d{1,15}", own) for own in texts) else values


def _checked(cases: Cases, taken: Mapping[str, Collection[str]]) -> Cases:
    names = dict.fromkeys(name for constants in cases.values() for name in constants)
    for name in names:
        owner = next(case for case, constants in cases.items() if name in constants)
        if not isinstance(name, str) or not NAME.fullmatch(name) or name == CASE:
            raise InputError(f"'{name}' cannot be the name of a constant. Use letters, digits and '_'.", (owner,))
        for kind in (kind for kind, used in taken.items() if name in used):
            raise InputError(f"the constant '{name}' is also {kind}. Rename one of them.")
        for case in (case for case, constants in cases.items() if name not in constants):
            spelt = (
                suggest(name, cases[case].keys() - cases[owner].keys())
                if cases[case].keys() - cases[owner].keys()
                else ""
            )
            raise InputError(f"it has no '{name}', which the case '{owner}' has. {spelt or 'Add it.'}", (case,))
        if len({isinstance(constants[name], str) for constants in cases.values()}) > 1:
            text = next(case for case, constants in cases.items() if isinstance(constants[name], str))
            raise InputError("this is a text, and in other cases a number. Write all in one way.", (text, name))
    return {case: {name: _value(constants[name], case, name) for name in names} for case, constants in cases.items()}


def _value(value: Any, case: str, name: str) -> Any:
    with at(case, name):
        if isinstance(value, str | os.PathLike):
            return str(value)
        if isinstance(value, Stored):
            return read_data({name: value}, {})[0][name]
        return as_constant(value)


def data_by_case(data: Mapping[str, Any], cases: Cases, units: Mapping[str, str]) -> tuple[Cases, list[Diagnostic]]:
    """Those entries of `data` that name the case, or one of its constants, as in `{{ case }}.csv`."""
    own = {
        name: entry for name, entry in data.items() if isinstance(entry, Mapping) and _PLACEHOLDER.search(str(entry))
    }
    found: Cases = {}
    warnings: list[Diagnostic] = []
    for case, constants in (cases or {"": {}}).items() if own else ():
        known = {CASE: case, **constants} if cases else {}
        entries = {
            name: {key: _filled(value, known, name, key) for key, value in entry.items()} for name, entry in own.items()
        }
        found[case], said = read_data(entries, units)
        warnings += [Diagnostic(each.topic, each.text, f"{each.subject}:{case}") for each in said]
    return found, warnings


def _filled(value: Any, known: Mapping[str, Any], *place: str) -> Any:
    def text(match: re.Match[str]) -> str:
        if match[1] not in known:
            fix = suggest(match[1], known) if known else "Add 'cases'."
            raise InputError(f"'{match[1]}' is no constant of the cases. {fix}", ("data", *place))
        return str(known[match[1]])

    return _PLACEHOLDER.sub(text, str(value)) if isinstance(value, str | os.PathLike) else value
