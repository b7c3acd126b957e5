"""Output readers: each finds one number, or an array, in what a simulator wrote."""

import glob
import itertools
import re
from collections.abc import Iterable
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
from swarmdist.reading.values import MAX_VALUES, Match, Reading, check_count, pick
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
        self._check_table()
        if self.sheet is not None and given not in ([], ["csv"]):
            raise InputError('a workbook is read by its headings. Write csv = "heading".', ("sheet",))
        self._check_file(given)
        return self

    def _check_table(self) -> None:
        if self.table is not None and self.column is None:
            raise InputError("'column' is missing. Add the column's number, counted from 1.")
        if self.table is None and self.column is not None:
            raise InputError("this goes with 'table'. For a CSV file write csv = \"heading\".", ("column",))
        if self.table is None and self.until is not None:
            raise InputError("this goes with 'table'. Remove it.", ("until",))

    def _check_file(self, given: list[str]) -> None:
        if self.file and is_numpy_file(Path(self.file)) and given not in ([], ["key"]):
            raise InputError(
                'a NumPy file is read whole, or by key = "name". Index it in the expressions.', (given[0],)
            )
        if self.each_file and not glob.has_magic(self.file or ""):
            raise InputError('this goes with a wildcard, as in file = "case*.csv".', ("each_file",))
        if self.file and (Path(self.file).is_absolute() or ".." in Path(self.file).parts):
            raise InputError("outputs are read from the simulation's own folder. Give a path inside it.", ("file",))

    def read_in(self, name: str, folder: Path) -> Reading:
        """The output `name`, from `file` in a folder. Of several files, `match` picks unless `each_file` is read."""
        assert self.file
        if not glob.has_magic(self.file) or (folder / self.file).exists():
            return self.read(name, folder / self.file)
        paths = _in_numerical_order(filter(Path.is_file, folder.glob(self.file)))
        if not paths:
            paths = [folder / self.file]  # which `read` refuses
        files = tuple(str(path.relative_to(folder)) for path in paths)
        if self.each_file or self.match == "all":
            readings = [self.read(name, path) for path in paths]
            if len(readings) == 1 and not self.each_file:  # it keeps its shape
                return replace(readings[0], files=files)
            return replace(_joined(readings), files=files)
        place = 0 if self.match == "first" else -1
        reading = self.read(name, paths[place])
        if doubt := self._doubt_about_files(files[place], files):
            reading.doubts["files"] = doubt
        if self.match == "first":
            return reading
        return replace(reading, files=files)

    def _doubt_about_files(self, chosen: str, files: tuple[str, ...]) -> str | None:
        """The doubt, if only one of several files was read, and that may not be the one that was meant."""
        each = "each_file = true to read them all"
        unlike = [file for file in files if _NUMBER.sub("", file) != _NUMBER.sub("", chosen)]
        if unlike:
            doubt = f"{chosen} was read, and not {unlike[-1]}, though their names give them no order."
            return f"{doubt} Add {each}, or name one file."
        if len(files) > 1 and self.match is None:
            return f'{chosen} was read, and not {files[-2]}. Add match = "last", "first" or "all", or {each}.'
        return None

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


def _joined(readings: list[Reading]) -> Reading:
    """The readings of several files as one array, end to end."""
    values = np.concatenate([np.ravel(reading.value) for reading in readings])
    check_count(len(values))
    halves = [reading.imaginary for reading in readings if reading.imaginary is not None]
    imaginary = np.concatenate(halves) if len(halves) == len(readings) else None
    doubts = {kind: doubt for reading in readings for kind, doubt in reading.doubts.items()}
    matches = sum(reading.matches for reading in readings)
    return replace(readings[0], value=values, doubts=doubts, imaginary=imaginary, matches=matches)


def _in_numerical_order(paths: Iterable[Path]) -> list[Path]:
    """Paths sorted so that the time 1000 comes after 250, and 0.5 after 1e-05."""
    from natsort import natsorted, ns

    # Spaces keep the point of "out.10" off its number, which would otherwise be 0.10 and come before "out.9".
    return natsorted(paths, key=lambda path: _NUMBER.sub(r" \1 ", str(path)), alg=ns.FLOAT)


def _read_csv(path: Path, heading: str, sheet_name: str | None, match: Match) -> Reading:
    sheet = Sheet(path, [heading], sheet=sheet_name)
    column = sheet.require(heading)
    cells = ((line, row[column]) for line, row in sheet.rows())
    picked = list(itertools.islice(pick(cells, match), MAX_VALUES + 1))
    if not picked:
        raise ReadError("the table has no rows")
    check_count(len(picked))
    values = []
    for _, (line, cell) in picked:
        try:
            values.append(sheet.number(cell))
        except ReadError as error:
            raise error.at(sheet.place(line)) from None
    count, (line, cell) = picked[0]
    value = np.array(values) if match == "all" else values[0]
    return Reading(value, path.name, line, cell, sheet.doubts, matches=count if match == "last" else 0)
