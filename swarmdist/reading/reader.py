"""Output readers: each finds one number, or an array, in what a simulator wrote."""

import collections
import glob
import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from swarmdist.errors import InputError
from swarmdist.reading.json_paths import read_json
from swarmdist.reading.keys import read_key
from swarmdist.reading.numbers import ReadError, read_measurement, read_value
from swarmdist.reading.numpy_files import is_numpy_file, read_numpy
from swarmdist.reading.patterns import read_pattern
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.tables import read_table
from swarmdist.reading.values import MAX_VALUES, Match, Reading, check_count
from swarmdist.validation import Count, PathText, Validated

_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)")


def _compilable(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"not a valid regular expression ({error}). In TOML, put it in single quotes; write \\* for a star."
        ) from None
    return pattern


Regex = Annotated[str, Field(min_length=1), AfterValidator(_compilable)]


class Reader(Validated):
    """Where an output is. With none of `regex`, `key`, `json`, `csv` and `table`, the key is the output's name."""

    file: PathText | None = None
    regex: Regex | None = None
    key: str | None = None
    json_path: str | None = Field(default=None, alias="json")
    csv: str | None = None
    sheet: str | None = None
    table: str | None = None
    column: Count | None = None
    until: str | None = None
    match: Match | None = None
    each_file: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = {"regex": self.regex, "key": self.key, "json": self.json_path, "csv": self.csv, "table": self.table}
        given = [kind for kind, value in kinds.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"'{given[0]}' and '{given[1]}' are two ways to read. Keep one.")
        if self.table is not None and self.column is None:
            raise InputError("'column' is missing. Add the column's number, counted from 1.")
        if self.table is None and self.column is not None:
            raise InputError("this goes with 'table'. For a CSV file write csv = \"heading\".", ("column",))
        if self.table is None and self.until is not None:
            raise InputError("this goes with 'table'. Remove it.", ("until",))
        if self.sheet is not None and given not in ([], ["csv"]):
            raise InputError('a workbook is read by its headings. Write csv = "heading".', ("sheet",))
        if self.file and is_numpy_file(Path(self.file)) and given not in ([], ["key"]):
            raise InputError(
                'a NumPy file is read whole, or by key = "name". Index it in the expressions.', (given[0],)
            )
        if self.each_file and not glob.has_magic(self.file or ""):
            raise InputError('this goes with a wildcard, as in file = "case*.csv".', ("each_file",))
        if self.file and (Path(self.file).is_absolute() or ".." in Path(self.file).parts):
            raise InputError("outputs are read from the simulation's own folder. Give a path inside it.", ("file",))
        return self

    def read_in(self, name: str, folder: Path) -> Reading:
        """The output `name`, from `file` in a folder. Of several files, `match` picks unless `each_file` is read."""
        assert self.file
        if not glob.has_magic(self.file) or (folder / self.file).exists():
            return self.read(name, folder / self.file)
        paths = sorted(filter(Path.is_file, folder.glob(self.file)), key=_in_numerical_order) or [folder / self.file]
        files = tuple(str(path.relative_to(folder)) for path in paths)
        if self.each_file or self.match == "all":
            return replace(_joined([self.read(name, path) for path in paths], self.each_file), files=files)
        place = 0 if self.match == "first" else -1
        reading, each = self.read(name, paths[place]), "each_file = true to read them all"
        if unlike := [file for file in files if _NUMBER.sub("", file) != _NUMBER.sub("", files[place])]:
            doubt = f"{files[place]} was read, and not {unlike[-1]}, though their names give them no order."
            reading.doubts["files"] = f"{doubt} Add {each}, or name one file."
        elif files[1:] and self.match is None:
            doubt = f"{files[-1]} was read, and not {files[-2]}."
            reading.doubts["files"] = f'{doubt} Add match = "last", "first" or "all", or {each}.'
        return replace(reading, files=files * (self.match != "first"))

    def read(self, name: str, path: Path, gaps: bool = False) -> Reading:
        """The output `name`, from the file at `path`. With `gaps`, a value that is missing is NaN."""
        if not path.is_file():
            raise ReadError("the simulator did not write this file")
        if is_numpy_file(path):
            return read_numpy(path, name, self.key, gaps)
        parse = read_measurement if gaps else read_value
        if self.json_path is not None:
            return read_json(path, self.json_path, parse)
        if self.csv is not None or self.sheet is not None:
            return _read_csv(path, self.csv or name, self.sheet, self.match or "all")
        if self.table is not None and self.column is not None:
            return read_table(path, self.table, self.column, self.match, self.until, parse)
        if self.regex is not None:
            return read_pattern(path, self.regex, self.match or "last", parse)
        return read_key(path, self.key or name, self.match or "last")


def _joined(readings: list[Reading], always: bool) -> Reading:
    """Those of several files, end to end. One alone keeps its shape, unless it is `always` to be an array."""
    if not readings[1:] and not always:
        return readings[0]
    values = np.concatenate([np.ravel(own.value) for own in readings])
    check_count(len(values))
    halves = [own.imaginary for own in readings if own.imaginary is not None]
    doubts = {kind: doubt for own in readings for kind, doubt in own.doubts.items()}
    imaginary = np.concatenate(halves) if len(halves) == len(readings) else None
    matches = sum(own.matches for own in readings)
    return replace(readings[0], value=values, doubts=doubts, imaginary=imaginary, matches=matches)


def _in_numerical_order(path: Path) -> list[tuple[float, str]]:
    """So that the time 1000 comes after 250, and 0.5 after 1e-05."""
    parts = _NUMBER.split(str(path))
    return [(float(part), "") if index % 2 else (0.0, part) for index, part in enumerate(parts)]


def _read_csv(path: Path, heading: str, sheet_name: str | None, match: Match) -> Reading:
    sheet = Sheet(path, [heading], sheet=sheet_name)
    column = sheet.require(heading)
    rows = itertools.count(1)
    found = ((line, row[column]) for (line, row), _ in zip(sheet.rows(), rows, strict=False))
    most = 1 if match == "first" else MAX_VALUES + 1
    cells = list(collections.deque(found, 1) if match == "last" else itertools.islice(found, most))
    if not cells:
        raise ReadError("the table has no rows")
    check_count(len(cells))
    values = []
    for line, cell in cells:
        try:
            values.append(sheet.number(cell))
        except ReadError as error:
            raise error.at(sheet.place(line)) from None
    value, matches = np.array(values) if match == "all" else values[0], (next(rows) - 1) * (match == "last")
    return Reading(value, path.name, *cells[0], sheet.doubts, matches=matches)
