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
from swarmdist.reading.patterns import read_pattern
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.tables import read_table
from swarmdist.reading.values import MAX_VALUES, Match, Reading, check_count
from swarmdist.validation import Count, PathText, Validated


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
        if self.file and (Path(self.file).is_absolute() or ".." in Path(self.file).parts):
            raise InputError("outputs are read from the simulation's own folder. Give a path inside it.", ("file",))
        return self

    def read_in(self, name: str, folder: Path) -> Reading:
        """The output `name`, from `file` in a folder. Of several files that a wildcard finds, `match` picks."""
        assert self.file
        paths = [folder / self.file]
        if glob.has_magic(self.file) and not paths[0].exists():
            paths = sorted(filter(Path.is_file, folder.glob(self.file)), key=_in_numerical_order) or paths
        picked = paths if self.match == "all" else [paths[0 if self.match == "first" else -1]]
        first, *others = readings = [self.read(name, path) for path in picked]
        if others:
            values = np.concatenate([np.ravel(own.value) for own in readings])
            check_count(len(values))
            halves = [own.imaginary for own in readings if own.imaginary is not None]
            doubts = {kind: doubt for own in readings for kind, doubt in own.doubts.items()}
            imaginary = np.concatenate(halves) if len(halves) == len(readings) else None
            return replace(first, value=values, doubts=doubts, imaginary=imaginary)
        if paths[1:] and self.match is None:
            read, other = (path.relative_to(folder) for path in (paths[-1], paths[-2]))
            first.doubts["files"] = f'{read} was read, and not {other}. Add match = "last", "first" or "all".'
        return first

    def read(self, name: str, path: Path, gaps: bool = False) -> Reading:
        """The output `name`, from the file at `path`. With `gaps`, a value that is missing is NaN."""
        if not path.is_file():
            raise ReadError("the simulator did not write this file")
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


def _in_numerical_order(path: Path) -> list[tuple[float, str]]:
    """So that the time 1000 comes after 250, and 0.5 after 1e-05."""
    parts = re.split(r"(\d+\.?\d*(?:[eE][-+]?\d+)?)", str(path))
    return [(float(part), "") if index % 2 else (0.0, part) for index, part in enumerate(parts)]


def _read_csv(path: Path, heading: str, sheet_name: str | None, match: Match) -> Reading:
    sheet = Sheet(path, [heading], sheet=sheet_name)
    column = sheet.require(heading)
    found = ((line, row[column]) for line, row in sheet.rows())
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
            raise ReadError(f"{sheet.place(line)}: {error}") from None
    return Reading(np.array(values) if match == "all" else values[0], path.name, *cells[0], sheet.doubts)
