"""Constants that are measurements, from files or from Python: the `data` table."""

import datetime
import logging
import math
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
    """Values from a journal. Their run has given the warnings of their reading."""

    values: Any


class _Origin(Validated):
    file: PathText | None = None
    missing: Annotated[tuple[Any, ...], OneOrMany] = ()


def read_data(data: Mapping[str, Any], units: Mapping[str, str]) -> tuple[dict[str, Any], list[Diagnostic]]:
    """The value of each entry, and the warnings of their reading. An entry is a reader's table, or the values."""
    values: dict[str, Any] = {}
    warnings: list[Diagnostic] = []
    for name, entry in data.items():
        with at("data", name):
            if isinstance(entry, str | Path):
                raise InputError(f'expected a table such as {{ file = "measured.csv", csv = "{name}" }}.')
            column = _from_file(name, entry) if isinstance(entry, Mapping) else _from_values(entry)
        values[name] = plainest(column.values, gaps=column.gaps, spare=column.spare)
        if isinstance(entry, Stored):
            continue
        where = f" in {Path(entry['file']).name}" if isinstance(entry, Mapping) else ""
        notices = column.notices() | other_unit(column.unit, units.get(name))
        for kind, text in notices.items():
            topic = Topic.GAPS if kind in ("gaps", "short") else Topic.DATA
            warnings.append(Diagnostic(topic, f"data '{name}'{where}: {text}", f"{kind}:{name}"))
    for warning in warnings:
        if not warning.is_notice:  # those are said once they can be merged
            warning.say()
    return values, warnings


def other_unit(found: str, stated: str | None) -> dict[str, str]:
    """A warning under the key "unit", if a file and the problem give different units."""
    if not found or not stated or _bare_unit(found) == _bare_unit(stated):
        return {}
    return {"unit": f"its unit is '{shorten(found, 30)}' there, and '{stated}' under 'units'. Nothing is converted."}


def _bare_unit(unit: str) -> str:
    return re.sub(r"[\s^*]", "", unit)


def _from_file(name: str, entry: Mapping[str, Any]) -> Column:
    origin = _Origin(**{key: entry[key] for key in _Origin.model_fields if key in entry})
    for key in entry:
        if key != "missing" and nearest(str(key), ["missing"]):  # the reader, which checks the others, lacks this key
            raise InputError("unknown key. Did you mean 'missing'?", (key,))
    reader = Reader(**{key: value for key, value in entry.items() if key not in _Origin.model_fields})
    codes = [_gap_code(code) for code in origin.missing]
    path = _existing_file(origin.file)
    try:
        if reader.csv:
            return _from_table(path, reader.csv, reader, codes)
        is_table = path.suffix.lower() in (".csv", ".tsv") or is_workbook(path)
        if is_table and entry.keys() <= {"file", "match", "missing", "sheet"}:  # its name is then its heading
            return _from_table(path, name, reader, codes)
        reading = reader.read(name, path, gaps=True)
        column = columns.of_numbers(np.asarray(reading.value), codes, _element_place)
        column.doubts = reading.doubts
        return column
    except (ReadError, OSError) as error:
        raise InputError(f"{path}: {as_sentence(error)}") from None


def _gap_code(code: Any) -> Any:
    """An entry of `missing`. A number in quotes is that number, however the file spells it."""
    if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
        raise InputError('expected numbers or words, such as [-9999, "Ice"].', ("missing",))
    return float(code) if re.fullmatch(r"-?\d+\.?\d*", str(code)) else code


def _existing_file(file: str | None) -> Path:
    if not file:
        raise InputError("'file' is missing. Add the path of the file to read.")
    path = Path(file).expanduser()
    if not path.is_file():
        beside = (other.name for other in path.parent.glob("*"))
        raise InputError(f"there is no file {path}. {suggest(path.name, beside)}", ("file",))
    return path


def _from_table(path: Path, heading: str, reader: Reader, codes: list[Any]) -> Column:
    """The column under a heading, or the one cell of it that the reader's `match` picks."""
    column = columns.of_sheet(Sheet(path, [heading], sheet=reader.sheet), heading, codes)
    if reader.match in (None, "all"):
        return column
    row = 0 if reader.match == "first" else -1
    if column.gaps[row]:
        raise ReadError(f"{column.place(row % column.gaps.size)} is a gap")
    return Column(np.asarray(column.values[row]), np.zeros((), dtype=bool), column.place, 0, column.unit, column.doubts)


def _element_place(element: int) -> str:
    return f"element {element}"


def _from_values(entry: Any) -> Column:
    """A column from a list, an array of any shape, a masked array or a column of pandas."""
    given = entry.values if isinstance(entry, Stored) else entry
    if isinstance(given, numbers.Integral):  # a deck may need it whole
        return Column(np.asarray(int(given)), np.zeros((), dtype=bool), _element_place)
    spare = _empty_cells_at_end(given)
    try:
        array = _in_days(np.asarray(given[:-spare] if spare else given))
        column = _from_array(array, np.ma.getmask(given))
    except ReadError as error:
        raise InputError(as_sentence(error.cause)) from None
    except ValueError:
        raise InputError(
            f"expected numbers, names or dates, in rows of one length, not {shorten(repr(given))}."
        ) from None
    column.spare = spare if array.ndim == 1 else 0
    return column


def _empty_cells_at_end(given: Any) -> int:
    """How many times None ends a list. Its first entry never counts."""
    if not isinstance(given, list):
        return 0
    count = 0
    while count < len(given) - 1 and given[-1 - count] is None:
        count += 1
    return count


def _in_days(array: Any) -> Any:
    """An array with its dates as days since 1970, and its spans of time as days. Any other stays as it is."""
    if array.dtype.kind == "M":
        return (array - np.datetime64(0, "D")) / _DAY
    if array.dtype.kind == "m":
        return (array - 0 * _DAY) / _DAY
    return array


def _from_array(array: Any, mask: Any) -> Column:
    """A column of the array's shape. Raises `ValueError` if it holds no value."""
    is_lone_gap = array.dtype.kind in "fc" and not array.ndim and not np.isfinite(array)
    if not array.size or is_lone_gap:
        raise ValueError
    if array.dtype.kind in "biufc":
        return columns.of_numbers(np.where(mask, np.nan, array * 1.0), (), _element_place)
    cells = [_as_cell(value) for value in np.asarray(array, dtype=object).flat]
    column = columns.of_cells(cells, (), _element_place)
    column.values = column.values.reshape(array.shape)
    column.gaps = column.gaps.reshape(array.shape)
    return column


def _as_cell(value: Any) -> str:
    """A value as the cell of a spreadsheet would hold it."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return repr(value / datetime.timedelta(days=1))
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if not isinstance(value, str | numbers.Number) and str(value) != "<NA>":  # that is pandas' gap
        raise ValueError
    return str(value).strip()
