"""Output readers: each finds one number, or an array, in what a simulator wrote."""

import collections
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from swarmdist.adapters.numbers import ReadError, complete, looks_numeric, read_number, split_fields
from swarmdist.adapters.scanning import lines, scan
from swarmdist.adapters.spreadsheet import Sheet
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.model import Count, Model, PathText
from swarmdist.text import open_text

MAX_VALUES = 1_000_000
MAX_JSON_BYTES = 64 * 2**20
_LINES_ABOVE_TABLE = 12
_JSON_STEP = re.compile(r"\[(-?\d+|\*)\]|\[[\"']([^\]]*)[\"']\]|([^.\[\]]+)")

T = TypeVar("T")


def _compilable(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"not a valid regular expression ({error}). In TOML, put it in single quotes; write \\* for a star."
        ) from None
    return pattern


Regex = Annotated[str, Field(min_length=1), AfterValidator(_compilable)]


@dataclass(frozen=True, slots=True)
class Reading:
    """An output and where it came from: for an array, its first line."""

    value: float | list[float]
    file: str
    line: int | None
    text: str


class Reader(Model):
    """Where an output is. With none of `regex`, `key`, `json`, `csv` and `table`, the key is the output's name."""

    file: PathText | None = None
    regex: Regex | None = None
    key: str | None = None
    json_path: str | None = Field(default=None, alias="json")
    csv: str | None = None
    table: str | None = None
    column: Count | None = None
    match: Literal["first", "last", "all"] | None = None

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
        if self.file and (Path(self.file).is_absolute() or ".." in Path(self.file).parts):
            raise InputError("outputs are read from the simulation's own folder. Give a path inside it.", ("file",))
        return self

    def read(self, name: str, path: Path) -> Reading:
        """The output `name`, from the file at `path`."""
        if not path.is_file():
            raise ReadError("the simulator did not write this file")
        if self.json_path is not None:
            return _read_json(path, self.json_path)
        if self.csv is not None:
            return self._read_csv(path, self.csv)
        if self.table is not None and self.column is not None:
            return self._read_table(path, self.table, self.column)
        key = self.key or name
        if self.regex is not None:
            return self._read_matches(path, self.regex, f"nothing matches '{self.regex}'")
        # The value runs to the next space, or to a comma or semicolon that does not carry on into a number.
        value = r"((?:[^\s,;%)]|,(?=[-+.]?[0-9]))*)"
        return self._read_matches(path, rf"(?<![\w.]){re.escape(key)}[ \t]*[=:][ \t]*{value}", f"no line has '{key} ='")

    def _pick(self, found: Iterable[T], otherwise: str, default: str = "last") -> list[T]:
        match = self.match or default
        if match == "last":
            picked = list(collections.deque(found, maxlen=1))
        else:
            picked = list(itertools.islice(found, 1 if match == "first" else MAX_VALUES + 1))
        if not picked:
            raise ReadError(otherwise)
        if len(picked) > MAX_VALUES:
            raise ReadError(f"there are more than {MAX_VALUES:,} values")
        return picked

    def _read_matches(self, path: Path, regex: str, otherwise: str) -> Reading:
        pattern = re.compile(regex, re.MULTILINE)
        groups = range(1, pattern.groups + 1) or range(1)
        hits = scan(path, pattern)
        values: list[float] = []
        source = None
        # With "all", each hit is read as it comes, since it holds on to its whole block of text.
        for hit in hits if self.match == "all" else self._pick(hits, otherwise):
            for group in (group for group in groups if hit.match[group] is not None):
                source = source or hit.line(group)
                try:
                    values.append(read_number(complete(hit.match.string, *hit.match.span(group))))
                except ReadError as error:
                    raise ReadError(f"line {hit.line(group)[0]}: {error}") from None
            if len(values) > MAX_VALUES:
                raise ReadError(f"there are more than {MAX_VALUES:,} values")
        if source is None:
            raise ReadError(otherwise)
        return Reading(values if self.match == "all" or len(values) > 1 else values[0], path.name, *source)

    def _read_csv(self, path: Path, heading: str) -> Reading:
        sheet = Sheet(path, [heading])
        column = sheet.find(heading) or 0
        cells = self._pick(((line, row[column]) for line, row in sheet.rows()), "the table has no rows", "all")
        values = []
        for line, cell in cells:
            try:
                values.append(sheet.number(cell))
            except ReadError as error:
                raise ReadError(f"line {line}: {error}") from None
        return Reading(values if self.match in (None, "all") else values[0], path.name, *cells[0])

    def _read_table(self, path: Path, heading: str, column: int) -> Reading:
        tables = self._pick(_tables(path, heading, column), f"no line holds '{heading}'")
        for table in tables:
            if table.fault or not table.values:
                raise ReadError(table.fault or f"line {table.line}: no rows of numbers follow '{heading}'")
        return Reading([value for table in tables for value in table.values], path.name, tables[0].line, tables[0].text)


@dataclass(slots=True)
class _Table:
    """One column of the rows under a heading. A fault counts only if this is the table that is picked."""

    line: int
    values: list[float]
    text: str = ""
    fault: str | None = None
    width: int = 0
    blanks: int = 0

    def take(self, number: int, line: str, column: int) -> bool:
        """Read the next line. Returns whether the table may go on."""
        fields = split_fields(line)
        numeric = list(map(looks_numeric, fields))
        # The first field may be a label. A lone field below wide rows is an end mark, such as CalculiX's "-3".
        is_row = any(numeric) and all(numeric[1:]) and not (len(fields) == 1 and self.width > 2)
        if not self.width and not is_row:
            self.blanks = 0 if fields else self.blanks + 1
            return self.blanks < 2 and number - self.line < _LINES_ABOVE_TABLE
        if not is_row and not (sum(numeric) > len(fields) / 2 and len(fields) > 1):
            return False
        if not self.width:
            self.line, self.text, self.width = number, line.strip(), len(fields)
        try:
            for field in fields:
                if "*" in field:  # stars run into their neighbours, so no column of the row can be trusted
                    read_number(field)
            if len(fields) != self.width or column > self.width:
                raise ReadError(f"the row has {len(fields)} columns, not {max(self.width, column)}")
            if len(self.values) >= MAX_VALUES:
                raise ReadError(f"there are more than {MAX_VALUES:,} values")
            self.values.append(read_number(fields[column - 1]))
        except ReadError as error:
            self.fault = f"line {number}: {error}"
        return self.fault is None


def _tables(path: Path, heading: str, column: int) -> Iterator[_Table]:
    wanted = re.compile(r"\s+".join(map(re.escape, heading.split())))
    table = None
    for number, line in lines(path, [heading]):
        if wanted.search(line):
            if table is not None:
                yield table
            table = _Table(number, [])
        elif table is not None and not table.take(number, line, column):
            yield table
            table = None
    if table is not None:
        yield table


def load_json(path: Path, limit: int | None = MAX_JSON_BYTES) -> Any:
    if limit and path.stat().st_size > limit:
        raise ReadError(f"JSON is read whole, and this is over {limit // 2**20} MiB")
    try:
        with open_text(path) as stream:
            return json.load(stream)
    except (ValueError, RecursionError) as error:
        raise ReadError(f"not valid JSON ({error})") from None


def json_numbers(value: Any, depth: int = 0) -> Iterator[float]:
    """The numbers in a JSON value, with nested lists flattened."""
    if isinstance(value, list) and value and depth < 20:
        for item in value:
            yield from json_numbers(item, depth + 1)
    else:
        yield (
            float(value) if isinstance(value, bool) else read_number(value if type(value) is str else json.dumps(value))
        )


def _read_json(path: Path, route: str) -> Reading:
    found, many = [load_json(path)], False
    for index, quoted, key in _JSON_STEP.findall(route.removeprefix("$")):
        step = index or quoted or key
        many = many or step == "*"
        found = [child for parent in found for child in _children(parent, step)]
    values = list(json_numbers(found))
    many = many or isinstance(found[0], list)
    return Reading(values if many else values[0], path.name, None, f"{route} = {shorten(json.dumps(found[0]))}")


def _children(parent: Any, step: str) -> list[Any]:
    if isinstance(parent, dict):
        if step != "*" and step not in parent:
            raise ReadError(f"there is no key '{step}'. {suggest(step, parent)}")
        return list(parent.values()) if step == "*" else [parent[step]]
    if isinstance(parent, list) and step == "*":
        return parent
    if isinstance(parent, list) and re.fullmatch(r"-?\d+", step) and -len(parent) <= int(step) < len(parent):
        return [parent[int(step)]]
    raise ReadError(f"there is no '{step}' in {shorten(json.dumps(parent), 40)}")
