"""Constants that are measurements, from files or from Python: the `data` table."""

import datetime
import logging
import numbers
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError, at, nearest, shorten, suggest
from swarmdist.problem.axes import plainest
from swarmdist.reading import columns
from swarmdist.reading.columns import Column
from swarmdist.reading.numbers import ReadError, as_sentence
from swarmdist.reading.reader import Reader
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.workbook import is_workbook
from swarmdist.validation import OneOrMany, PathText, Validated

_DAY = np.timedelta64(1, "D")

log = logging.getLogger("swarmdist")


class Stored(NamedTuple):
    """Values from a journal. Their run has said what they leave in doubt."""

    values: Any


class _Origin(Validated):
    file: PathText | None = None
    missing: Annotated[tuple[Any, ...], OneOrMany] = ()


def read_data(data: Mapping[str, Any], units: Mapping[str, str]) -> tuple[dict[str, Any], list[Diagnostic]]:
    """The values, and what their reading left in doubt. An entry is a reader's table, or the values themselves."""
    values: dict[str, Any] = {}
    warnings: list[Diagnostic] = []
    for name, entry in data.items():
        with at("data", name):
            if isinstance(entry, str | Path):
                raise InputError(f'expected a table such as {{ file = "measured.csv", csv = "{name}" }}.')
            column = _from_file(name, entry) if isinstance(entry, Mapping) else _from_values(entry)
        values[name] = plainest(column.values, (), column.gaps, column.spare)
        if not isinstance(entry, Stored):
            where = f" in {Path(entry['file']).name}" if isinstance(entry, Mapping) else ""
            notices = column.notices() | other_unit(column.unit, units.get(name))
            warnings += [
                Diagnostic(Topic.DATA, f"data '{name}'{where}: {text}", f"{kind}:{name}")
                for kind, text in notices.items()
            ]
    for warning in warnings:
        log.warning("%s", warning.text)
    return values, warnings


def other_unit(found: str, stated: str | None) -> dict[str, str]:
    """The doubt, if a file and the problem give different units."""
    if not (found and stated) or re.sub(r"[\s^*]", "", found) == re.sub(r"[\s^*]", "", stated):
        return {}
    return {"unit": f"its unit is '{shorten(found, 30)}' there, and '{stated}' under 'units'. Nothing is converted."}


def _from_file(name: str, entry: Mapping[str, Any]) -> Column:
    origin = _Origin(**{key: entry[key] for key in _Origin.model_fields if key in entry})
    for key in (key for key in entry if key != "missing" and nearest(str(key), ["missing"])):
        raise InputError("unknown key. Did you mean 'missing'?", (key,))
    reader = Reader(**{key: value for key, value in entry.items() if key not in _Origin.model_fields})
    if not all(isinstance(own, str | numbers.Real) and not isinstance(own, bool) for own in origin.missing):
        raise InputError('expected numbers or words, such as [-9999, "Ice"].', ("missing",))
    if not origin.file:
        raise InputError("'file' is missing. Add the path of the file to read.")
    if not (path := Path(origin.file).expanduser()).is_file():
        beside = (other.name for other in path.parent.glob("*"))
        raise InputError(f"there is no file {path}. {suggest(path.name, beside)}", ("file",))
    try:
        is_table = path.suffix.lower() in (".csv", ".tsv") or is_workbook(path)
        heading = reader.csv or (name if is_table and entry.keys() <= {"file", "match", "missing", "sheet"} else None)
        if heading is None:
            reading = reader.read(name, path, gaps=True)
            column = columns.of_numbers(np.asarray(reading.value), _codes(origin.missing), _counted)
            column.doubts = reading.doubts
            return column
        column = columns.of_sheet(Sheet(path, [heading], sheet=reader.sheet), heading, _codes(origin.missing))
        return column if reader.match in (None, "all") else _one_of(column, 0 if reader.match == "first" else -1)
    except (ReadError, OSError) as error:
        raise InputError(f"{path}: {as_sentence(error)}") from None


def _codes(missing: tuple[Any, ...]) -> list[Any]:
    """A number in quotes is that number, however the file spells it."""
    return [float(own) if re.fullmatch(r"-?\d+\.?\d*", str(own)) else own for own in missing]


def _one_of(column: Column, row: int) -> Column:
    if column.gaps[row]:
        raise ReadError(f"{column.place(row % column.gaps.size)} is a gap")
    return Column(np.asarray(column.values[row]), np.zeros((), dtype=bool), column.place, 0, column.unit, column.doubts)


def _counted(element: int) -> str:
    return f"element {element}"


def _from_values(entry: Any) -> Column:
    """Lists, arrays of any shape, masked arrays, and pandas' columns. None at the end of a list is an empty cell."""
    given, spare = entry.values if isinstance(entry, Stored) else entry, 0
    while isinstance(given, list) and spare < len(given) - 1 and given[-1 - spare] is None:
        spare += 1
    if isinstance(given, numbers.Integral):  # a deck may need it whole
        return Column(np.asarray(int(given)), np.zeros((), dtype=bool), _counted)
    try:
        array = np.asarray(given[:-spare] if spare else given)
        if array.dtype.kind in "mM":
            array = (array - (np.datetime64(0, "D") if array.dtype.kind == "M" else 0 * _DAY)) / _DAY
        if not array.size or (array.dtype.kind in "fc" and not array.ndim and not np.isfinite(array)):
            raise ValueError
        if array.dtype.kind in "biufc":
            column = columns.of_numbers(np.where(np.ma.getmask(given), np.nan, array * 1.0), (), _counted)
        else:
            column = columns.of_cells(list(map(_as_cell, np.asarray(array, dtype=object).flat)), (), _counted)
            column.values, column.gaps = column.values.reshape(array.shape), column.gaps.reshape(array.shape)
    except ReadError as error:
        raise InputError(as_sentence(str(error).partition(". ")[0])) from None
    except ValueError:
        raise InputError(
            f"expected numbers, names or dates, in rows of one length, not {shorten(repr(given))}."
        ) from None
    column.spare = spare * (array.ndim == 1)
    return column


def _as_cell(value: Any) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return repr(value / datetime.timedelta(days=1))
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if not isinstance(value, str | numbers.Number) and str(value) != "<NA>":
        raise ValueError
    return str(value).strip()
