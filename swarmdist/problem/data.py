"""Constants that are measurements, from files or from Python: the `data` table."""

import datetime
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from swarmdist.diagnostics import Diagnostic, Remarks, StudyDoubt, Topic
from swarmdist.errors import InputError, at, nearest, shorten, suggest
from swarmdist.problem.axes import plainest
from swarmdist.reading import columns
from swarmdist.reading.columns import Column
from swarmdist.reading.numbers import ReadError, as_sentence
from swarmdist.reading.reader import Reader
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.values import Doubt, doubts_of_unit
from swarmdist.reading.workbook import is_workbook
from swarmdist.validation import OneOrMany, PathText, Validated

_DAY = np.timedelta64(1, "D")


class Stored(NamedTuple):
    """Values from a journal. Their run has given the warnings of their reading."""

    values: Any


class _Origin(Validated):
    """A constant that is read from a file. It also takes the keys of a reader.

    Args:
        file: The file, relative to the study. Of a table, the column with the entry's name is read unless `csv` names
            another.
        values: In Python, the values themselves.
        missing: Numbers and words that stand for a gap.
        accept: Values that only look like a gap's, and the entries that other refusals give.
    """

    file: PathText | None = None
    values: Any = None
    missing: Annotated[tuple[Any, ...], OneOrMany] = ()
    accept: Annotated[tuple[Any, ...], OneOrMany] = ()


def read_data(data: Mapping[str, Any], units: Mapping[str, str]) -> tuple[dict[str, Any], Remarks]:
    """The value of each entry, and what its reading has left to say. An entry is a reader's table, or the values."""
    values: dict[str, Any] = {}
    remarks: Remarks = []
    for name, entry in data.items():
        with at("data", name):
            if isinstance(entry, str | Path):
                raise InputError(f'expected a table such as {{ file = "measured.csv", csv = "{name}" }}.')
            keys = entry if isinstance(entry, Mapping) else {"values": entry}
            origin = _Origin(**{key: keys[key] for key in _Origin.model_fields if key in keys})
            column = _column_of(name, keys, origin)
        values[name] = plainest(column.values, gaps=column.gaps, spare=column.spare)
        if not isinstance(entry, Stored):
            remarks += _remarks_on(name, column, origin, units.get(name))
    return values, remarks


def _remarks_on(name: str, column: Column, origin: _Origin, stated_unit: str | None) -> Remarks:
    where = f" in {Path(origin.file).name}" if origin.file else ""
    remarks: Remarks = []
    for kind, text in column.remarks().items():
        topic = Topic.GAPS if kind in ("gaps", "short") else Topic.DATA
        remarks.append(Diagnostic(topic, f"data '{name}'{where}: {text}", f"{kind}:{name}"))
    texts = [doubt.message for doubt in doubts_of_unit(column.units, stated_unit)] if stated_unit else []
    texts += [doubt.message for doubt in column.reader_doubts if _could_differ(doubt, column)]
    for kind, text in column.doubts().items():
        if kind not in origin.accept:
            texts.append(f'{text} If it is right as it was read, add accept = ["{kind}"].')
    measured = _numbers(origin.accept)
    codes = {
        code: first
        for code, first in column.likely_codes().items()
        if f"{code:.9g}" not in map("{:.9g}".format, measured)
    }
    if codes:
        texts.append(_describe_codes(name, column, codes, is_in_file=bool(origin.file)))
    prefix = f"{Path(origin.file).name}: " if origin.file else ""
    return [*remarks, *(StudyDoubt(prefix + text, ("data", name), name) for text in texts)]


def _could_differ(doubt: Doubt, column: Column) -> bool:
    return not doubt.others or not all(np.array_equal(other, column.values, equal_nan=True) for other in doubt.others)


def _numbers(entries: Iterable[Any]) -> list[float]:
    return [float(entry) for entry in entries if isinstance(entry, int | float)]


def _describe_codes(name: str, column: Column, codes: dict[float, int], is_in_file: bool) -> str:
    value, first = next(iter(codes.items()))
    listed = ", ".join(f"{code:.9g}" for code in codes)
    finding = f"{column.place(first)} has {value:.9g}, which looks like a code for a gap."
    if is_in_file:
        return f"{finding} If it is one, add missing = [{listed}]. If it was measured, add accept = [{listed}]."
    entry = f'{{"values": {name}, "missing": [{listed}]}}'
    return f'{finding} If it is one, give the data as {entry}. If it was measured, write "accept" for "missing".'


def _column_of(name: str, keys: Mapping[str, Any], origin: _Origin) -> Column:
    others = {key: value for key, value in keys.items() if key not in _Origin.model_fields}
    for key in others:
        if known := nearest(str(key), ["missing", "accept"], cutoff=0.7):  # the reader checks the others
            raise InputError(f"unknown key. Did you mean '{known}'?", (key,))
    codes = [_gap_code(code) for code in origin.missing]
    if "values" not in keys:
        return _from_file(name, _existing_file(origin.file), others, codes)
    if others or origin.file:
        raise InputError("'values' goes only with 'missing' and 'accept'. Remove the other keys.")
    return _from_values(origin.values, codes)


def _from_file(name: str, path: Path, keys: Mapping[str, Any], codes: list[Any]) -> Column:
    is_table = path.suffix.lower() in (".csv", ".tsv") or is_workbook(path)
    if is_table and keys.keys() <= {"match", "sheet", "factors", "skip"}:  # its name is then its heading
        keys = {"csv": name, **keys}
    reader = Reader(**keys)
    try:
        if reader.csv:
            return _from_table(path, reader.csv, reader, codes)
        reading = reader.read(name, path, gaps=True)
        scaled_codes = [code * factor for code in _numbers(codes) for factor in (1, *reader.factors.values())]
        column = columns.of_numbers(np.asarray(reading.value), scaled_codes, _element_place)
        column.reader_doubts = reading.doubts
        column.units = reading.units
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
    sheet = Sheet(path, [heading], sheet=reader.sheet, skip=re.compile(reader.skip) if reader.skip else None)
    column = columns.of_sheet(sheet, heading, codes)
    if column.units and column.units[0].text in reader.factors and column.values.dtype != object:
        column.convert(reader.factors[column.units[0].text])
    if reader.match in (None, "all"):
        return column
    row = 0 if reader.match == "first" else -1
    if column.gaps[row]:
        raise ReadError(f"{column.place(row % column.gaps.size)} is a gap")
    return replace(column, values=np.asarray(column.values[row]), gaps=np.zeros((), dtype=bool), spare=0)


def _element_place(element: int) -> str:
    return f"element {element}"


def _from_values(entry: Any, codes: list[Any]) -> Column:
    """A column from a list, an array of any shape, a masked array or a column of pandas."""
    given = entry.values if isinstance(entry, Stored) else entry
    if isinstance(given, numbers.Integral):  # a deck may need it whole
        return Column(np.asarray(int(given)), np.zeros((), dtype=bool), _element_place)
    spare = _empty_cells_at_end(given)
    try:
        array = _in_days(np.asarray(given[:-spare] if spare else given))
        column = _from_array(array, np.ma.getmask(given), codes)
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


def _from_array(array: Any, mask: Any, codes: list[Any]) -> Column:
    """A column of the array's shape. Raises `ValueError` if it holds no value."""
    is_lone_gap = array.dtype.kind in "fc" and not array.ndim and not np.isfinite(array)
    if not array.size or is_lone_gap:
        raise ValueError
    if array.dtype.kind in "biufc":
        return columns.of_numbers(np.where(mask, np.nan, array * 1.0), codes, _element_place)
    cells = [_as_cell(value) for value in np.asarray(array, dtype=object).flat]
    column = columns.of_cells(cells, codes, _element_place)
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
