"""Output readers: each finds one number, or an array, in what a simulator wrote."""

import glob
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from swarmdist.errors import InputError, shorten
from swarmdist.reading import binary, hints
from swarmdist.reading.array_files import array_format, read_array
from swarmdist.reading.csv_outputs import read_csv
from swarmdist.reading.json_paths import read_json
from swarmdist.reading.keys import read_key
from swarmdist.reading.numbers import ReadError, read_measurement, read_value
from swarmdist.reading.numpy_files import is_numpy_file, read_numpy
from swarmdist.reading.patterns import read_pattern
from swarmdist.reading.tables.block import Query
from swarmdist.reading.tables.reader import read_table
from swarmdist.reading.units import advice_on, first_other
from swarmdist.reading.values import Doubt, Match, NothingFound, Reading, check_count
from swarmdist.reading.workbook import is_workbook
from swarmdist.validation import Number, PathText, Validated

_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)")


def _compilable(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"not a valid regular expression ({error}). In TOML, put it in single quotes; write \\* for a star."
        ) from None
    return pattern


def _as_columns(given: Any) -> Any:
    numbers = given if isinstance(given, list | tuple) else [given]
    if given != "all" and not (numbers and all(type(number) is int and number >= 1 for number in numbers)):
        raise InputError(f'expected a number from 1, a list such as [2, 5], or "all", not {shorten(repr(given), 40)}.')
    return given


Regex = Annotated[str, Field(min_length=1), AfterValidator(_compilable)]
Columns = Annotated[int | tuple[int, ...] | Literal["all"], BeforeValidator(_as_columns)]


class Reader(Validated):
    """Where an output is. With none of `regex`, `key`, `json`, `csv` and `column`, the key is the output's name.

    Args:
        file: The file to read, in the work folder. Without it, standard output. A wildcard may find several.
        regex: A regular expression. Its group is the value, and several groups are an array. `^` and `$` match at each
            line.
        key: The label before the value, as in `CD = 0.008`. In an array file, the name of the array.
        json: A path of keys, indices and `*`, such as `cases[*].stress`.
        csv: The heading of a column, in a text file or a workbook.
        sheet: The sheet of a workbook. It is needed only if several have that heading.
        table: A text on the line above a table's rows.
        column: The table's column, counted from 1; a list of columns; or "all" for every number, row by row.
        until: A text on the line that ends the table. With "" it ends at the first line that is no row.
        skip: A regular expression for lines that are no rows, such as "Total".
        sparse: Leave out the rows that are empty in the column. They would otherwise fail the simulation.
        match: Which match, table or file to take: "first", "last" or "all". With `csv` or bare columns, which rows.
        each_file: Apply `match` within each file that a wildcard finds, and join the values.
        factors: By printed unit, what to multiply its values by, such as `{ nGy = 1000 }`.
    """

    file: PathText | None = None
    regex: Regex | None = None
    key: str | None = None
    json_path: str | None = Field(default=None, alias="json")
    csv: str | None = None
    sheet: str | None = None
    table: str | None = None
    column: Columns | None = None
    until: str | None = None
    skip: Regex | None = None
    sparse: bool = False
    match: Match | None = None
    each_file: bool = False
    factors: Mapping[str, Number] = {}

    @property
    def kinds(self) -> list[str]:
        """The ways to read that it states. There is at most one."""
        table = self.table if self.column is None else ""
        stated = {"regex": self.regex, "key": self.key, "json": self.json_path, "csv": self.csv, "table": table}
        return [kind for kind, value in stated.items() if value is not None]

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = self.kinds
        if self.column is not None and self.table is None and len(kinds) > 1:
            raise InputError(f"this does not go with '{kinds[0]}'. Use it with 'table', or by itself.", ("column",))
        if len(kinds) > 1:
            raise InputError(f"'{kinds[0]}' and '{kinds[1]}' are two ways to read. Keep one.")
        self._check_table()
        if self.sheet is not None and kinds not in ([], ["csv"]):
            raise InputError('a workbook is read by its headings. Write csv = "heading".', ("sheet",))
        self._check_file()
        return self

    def _check_table(self) -> None:
        if self.table is not None and self.column is None:
            raise InputError("'column' is missing. Add the column's number, counted from 1.")
        if self.column is None and self.until is not None:
            raise InputError("this goes with 'table' or 'column'. Remove it.", ("until",))
        for key in ("skip", "sparse"):
            if getattr(self, key) and self.column is None and self.csv is None and self.sheet is None:
                raise InputError("this goes with 'table', 'column' or 'csv'. Remove it.", (key,))

    def _check_file(self) -> None:
        if self.file and is_numpy_file(Path(self.file)) and self.kinds not in ([], ["key"]):
            raise InputError(
                'a NumPy file is read whole, or by key = "name". Index it in the expressions.', (self.kinds[0],)
            )
        if self.each_file and not glob.has_magic(self.file or ""):
            raise InputError('this goes with a wildcard, as in file = "case*.csv".', ("each_file",))
        if self.file and (Path(self.file).is_absolute() or ".." in Path(self.file).parts):
            raise InputError("outputs are read from the simulation's own folder. Give a path inside it.", ("file",))

    # Several files

    def read_in(self, name: str, folder: Path) -> Reading:
        """The output `name`, from `file` in a folder. Of several files, `match` picks unless `each_file` is read."""
        assert self.file
        if not glob.has_magic(self.file) or (folder / self.file).exists():
            return replace(self.read(name, folder / self.file), file=self.file)
        paths = _in_numerical_order(filter(Path.is_file, folder.glob(self.file)))
        if not paths:
            paths = [folder / self.file]  # which `read` refuses
        files = tuple(str(path.relative_to(folder)) for path in paths)
        if self.each_file or self.match == "all":
            return self._read_all(name, folder, files)
        return self._read_one_of(name, folder, files)

    def _read_all(self, name: str, folder: Path, files: tuple[str, ...]) -> Reading:
        readings = [replace(self.read(name, folder / file), file=file) for file in files]
        if len(readings) == 1 and not self.each_file:  # it keeps its shape
            return replace(readings[0], files=files)
        return replace(_with_one_unit(_joined(readings)), files=files)

    def _read_one_of(self, name: str, folder: Path, files: tuple[str, ...]) -> Reading:
        """The output from the first of some files if `match` says so, and else from the last."""
        chosen = files[0 if self.match == "first" else -1]
        reading = replace(self.read(name, folder / chosen), file=chosen)
        if message := self._doubt_about_files(chosen, files):
            others = [other for file in files if file != chosen for other in self._value_in(name, folder / file)]
            if others:
                reading.doubts.append(Doubt("files", message, others))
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

    def _value_in(self, name: str, path: Path) -> list[Any]:
        """The value in another file, if it has one."""
        try:
            return [self._read(name, path, gaps=False).value]
        except ReadError:
            return []

    # One file

    def read(self, name: str, path: Path, gaps: bool = False) -> Reading:
        """The output `name`, from the file at `path`. With `gaps`, a value that is missing is NaN."""
        try:
            return _with_one_unit(self._read(name, path, gaps))
        except NothingFound as error:
            wanted = self.table or self.csv or self.key or (hints.words_of_regex(self.regex) if self.regex else name)
            hint = hints.hint(path, wanted, self.column, lambda keys: Reader(**keys)._read(name, path, gaps).value)
            raise ReadError(f"{error}{hint}") from None

    def _read(self, name: str, path: Path, gaps: bool) -> Reading:
        if not path.is_file():
            raise ReadError("the simulator did not write this file")
        if is_numpy_file(path):
            return read_numpy(path, name, self.key, gaps)
        if self.sheet is not None or (self.csv is not None and is_workbook(path)):
            return read_csv(path, self._query(self.csv or name, gaps), self.sheet, self.match, self.sparse)
        binary_format = binary.format_of(path)
        arrays = array_format(path, binary_format)
        if arrays and self.kinds in ([], ["key"]):
            return read_array(path, arrays, self.key or name, self.factors, gaps)
        if binary_format and arrays:
            raise ReadError(f"it is a binary {arrays} file", fix='Read one of its arrays with key = "name"')
        if binary_format:
            raise binary.refusal(path, binary_format)
        return self._read_text(name, path, gaps)

    def _read_text(self, name: str, path: Path, gaps: bool) -> Reading:
        parse = read_measurement if gaps else read_value
        if self.json_path is not None:
            return read_json(path, self.json_path, parse)
        if self.csv is not None:
            return read_csv(path, self._query(self.csv, gaps), None, self.match, self.sparse)
        if self.column is not None:
            query = self._query(self.table or "", gaps)
            return read_table(path, query, self.match, self.sparse, is_one_column=isinstance(self.column, int))
        if self.regex is not None:
            return read_pattern(path, self.regex, self.match, parse, self.factors)
        return read_key(path, self.key or name, self.match, self.factors)

    def _query(self, heading: str, gaps: bool) -> Query:
        columns = None if self.column in (None, "all") else [int(column) - 1 for column in np.ravel(self.column or 0)]
        skip = re.compile(self.skip) if self.skip else None
        return Query(heading, columns, self.until, skip, self.factors, read_measurement if gaps else read_value, gaps)


def _with_one_unit(reading: Reading) -> Reading:
    """A reading with the doubt that it raises if its values are printed in several units."""
    if len(reading.units) < 2 or any(doubt.kind == "unit" for doubt in reading.doubts):
        return reading
    first, *others = reading.units
    if other := first_other(others, first.text):
        message = (
            f"it is in {first.text} on {first.where}, and in {other.text} on {other.where}. "
            f"{advice_on(other.text, first.text)}"
        )
        reading.doubts.append(Doubt("unit", message))
    return reading


def _joined(readings: list[Reading]) -> Reading:
    """The readings of several files as one array, end to end."""
    parts = [np.ravel(reading.value) for reading in readings]
    values = np.concatenate(parts)
    check_count(len(values))
    halves = [reading.imaginary for reading in readings if reading.imaginary is not None]
    doubts = []
    for place, reading in enumerate(readings):
        for doubt in reading.doubts:
            others = [np.concatenate([*parts[:place], np.ravel(other), *parts[place + 1 :]]) for other in doubt.others]
            message = f"in {reading.file}, {doubt.message}" if place else doubt.message
            doubts.append(doubt._replace(message=message, others=others))
    return replace(
        readings[0],
        value=values,
        doubts=doubts,
        imaginary=np.concatenate(halves) if len(halves) == len(readings) else None,
        matches=sum(reading.matches for reading in readings),
        units=[unit for reading in readings for unit in reading.units],
    )


def _in_numerical_order(paths: Iterable[Path]) -> list[Path]:
    """Paths sorted so that the time 1000 comes after 250, and 0.5 after 1e-05."""
    from natsort import natsorted, ns

    # Spaces keep the point of "out.10" off its number, which would otherwise be 0.10 and come before "out.9".
    return natsorted(paths, key=lambda path: _NUMBER.sub(r" \1 ", str(path)), alg=ns.FLOAT)
