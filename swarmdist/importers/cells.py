"""The values of variables and outputs, from the cells that a user typed or a spreadsheet saved."""

import contextlib
import itertools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from swarmdist.errors import InputError, shorten
from swarmdist.problem.assignments import FLAGS, parse_value
from swarmdist.problem.codec import Codec
from swarmdist.problem.designs import stem_of
from swarmdist.problem.json_values import from_json
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design, Listed, Variable
from swarmdist.reading.numbers import Parse, ReadError, read_value
from swarmdist.record.arrays import Reference
from swarmdist.record.table import CASE_COLUMN, STORED, figure_column, output_names, unescape

_BOOKKEEPING = ("%eval_id", "eval_id", "interface")  # Dakota's
_PRINTED_DIGITS = range(6, 17)
_WRAPPER = re.compile(
    r"(?:np\.|numpy\.)?(?:float|int|complex|str_)\d*\(([^()]*)\)|array\((.*?)(?:,\s*dtype=\S+)?\)$", re.DOTALL
)
_TOKEN = re.compile(r"""'([^']*)'|"([^"]*)"|[^][(){}\s,;]+|[][(){}]""")

Index = tuple[int, ...]


def _unrounded(value: Any, variable: Variable) -> Any:
    """The bound or the listed value that a number is, if it is only outside them for the digits that were printed."""
    if not isinstance(value, float) or not math.isfinite(value) or variable.coordinate(value) is not None:
        return value
    known = variable.options if isinstance(variable, Listed) else (variable.value(0.0), variable.value(1.0))
    own = (own for own in known if isinstance(own, float))
    return next((own for own in own if value in (float(f"{own:.{digits}g}") for digits in _PRINTED_DIGITS)), value)


def _listed(cell: str) -> Any:
    """The texts of an array in one cell, nested as it is: `[1. 2.]`, `(1, 2)`, `[[1, 2], [3, 4]]`, `1;2`."""
    if "..." in cell:
        raise ReadError(f"'{shorten(cell, 40)}' was cut short when it was printed")
    cell = _WRAPPER.sub(lambda match: match[match.lastindex or 0], cell)
    cell = cell.replace(",", ".") if ";" in cell and "." not in cell else cell
    levels: list[list[Any]] = [[]]
    for match in _TOKEN.finditer(cell):
        if match[0] in "([{":
            levels.append([])
        elif match[0] not in ")]}":
            levels[-1].append(match[match.lastindex or 0])
        elif len(levels) > 1:
            closed = levels.pop()
            levels[-1].append(closed)
    if len(levels) > 1:
        raise ReadError(f"'{shorten(cell, 40)}' is not a whole array")
    return levels[0][0] if len(levels[0]) == 1 and isinstance(levels[0][0], list) else levels[0]


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell) or (isinstance(cell, float) and math.isnan(cell))


def _assembled(elements: Mapping[Index, Any], ragged: bool) -> Any:
    """An array of elements by their indices, or None if one lacks its number. A `ragged` one may end early."""
    known = {index: value for index, value in elements.items() if isinstance(value, int | float | complex)}
    extent = [max(own) + 1 for own in zip(*(known if ragged else elements), strict=True)]
    return (
        np.reshape([known[index] for index in sorted(known)], extent)
        if known and len(known) == math.prod(extent)
        else None
    )


class RowReader:
    """Reads the rows under some headings. Their cells are texts, or the values themselves."""

    def __init__(
        self, codec: Codec, headings: Sequence[str], needed: Collection[str], exported: bool, number: Parse = read_value
    ) -> None:
        self._codec, self._number, self._needed, self._exported = codec, number, needed, exported
        kinds = {name: variable.elements[0] for name, variable in codec.variables.items()} | codec.columns
        kinds |= {own: kinds[stem_of(own)] for own in headings if own not in kinds and stem_of(own) in kinds}
        self._variables = {column: (name, kinds[name]) for column, name in enumerate(headings) if name in kinds}
        self._optional = {
            name
            for name, kind in kinds.items()
            if kind.when is not None or name in codec.columns.keys() - codec.axes.keys()
        }
        own = {column: (name, ()) for column, name in enumerate(headings) if name in needed and not exported}
        self._outputs: dict[tuple[str, int], dict[Index, int]] = {}  # the columns, by name and number of axes
        for column, (name, index) in (output_names(headings, kinds) | own).items():
            if name not in _BOOKKEEPING or name in needed:
                self._outputs.setdefault((name, len(index)), {})[index] = column
        self._case = next((at for at, own in enumerate(headings) if own.casefold() in (CASE_COLUMN, "case")), None)
        self._columns = {heading: column for column, heading in enumerate(headings)}
        self._stored = {own.removeprefix(STORED): at for at, own in enumerate(headings) if own.startswith(STORED)}
        self.output_names = list(dict.fromkeys([*(name for name, _ in self._outputs), *self._stored]))

    def case(self, row: Sequence[Any]) -> str | None:
        cell = None if self._case is None else row[self._case]
        return None if _is_blank(cell) else unescape(f"{cell:g}" if isinstance(cell, float) else str(cell))

    def references(self, row: Sequence[Any]) -> dict[str, Reference]:
        """The references to stored arrays in a row of an export."""
        return {
            name: Reference(str(row[column]), self._figures(row, name))
            for name, column in self._stored.items()
            if not _is_blank(row[column])
        }

    def _figures(self, row: Sequence[Any], name: str) -> dict[str, Any]:
        figures = {}
        for figure in ("min", "max", "mean"):
            if (column := self._columns.get(figure_column(figure, name))) is not None:
                with contextlib.suppress(ReadError):
                    figures[figure] = self._value(row[column], name)
        return figures

    def lacking_element(self) -> str | None:
        """The heading of one that a needed array must have, by the others."""
        for (name, _), columns in self._outputs.items():
            extent = (range(min(max(own), len(columns)) + 1) for own in zip(*columns, strict=True))
            for index in (own for own in itertools.product(*extent) if name in self._needed and own not in columns):
                return name + "".join(f"[{own}]" for own in index)
        return None

    def design(self, row: Sequence[Any], where: str) -> Design:
        x: Design = {}
        for column, (name, variable) in self._variables.items():
            cell = row[column].tolist() if hasattr(row[column], "tolist") else row[column]
            try:
                if name in self._codec.columns:
                    x[name] = self._coordinate(cell, variable)
                elif isinstance(cell := self._vector(cell, variable), list):
                    kinds = itertools.chain(self._codec.variables[name].elements, itertools.repeat(variable))
                    x[name] = list(map(self._coordinate, cell, kinds))
                else:
                    x[name] = self._coordinate(cell, variable)
            except ReadError as error:
                if name not in self._optional or re.search(r"\d", str(cell)):
                    raise InputError(f"{where}: {name}: {error}. Correct the cell.") from None
        return x

    def _vector(self, cell: Any, variable: Variable) -> Any:
        """A lone value stands for every element."""
        if not isinstance(cell, str) or variable.coordinate(cell) is not None or re.fullmatch(r"[^][(){}\s;,]*", cell):
            return list(cell) if isinstance(cell, tuple) else cell
        if re.fullmatch(r"-?\d+,\d+", cell):
            raise ReadError(
                f"'{cell}' could be one number or two. Write [{cell.replace(',', ', ')}], or a decimal point"
            )
        return _listed(cell)

    def _coordinate(self, cell: Any, variable: Variable) -> Any:
        if isinstance(cell, str) and variable.coordinate(cell) is None:
            cell = parse_value(cell.strip(), variable, self._number, unescape)
        return _unrounded(cell, variable)

    def outputs(self, row: Sequence[Any], where: str, strict: bool = True) -> Outputs:
        """Those that have a value. With `strict`, a needed one that looks like a number must be one."""
        found: dict[str, Any] = {}
        for (name, rank), columns in self._outputs.items():
            try:
                values = {index: self._value(row[column], name) for index, column in columns.items()}
            except ReadError as error:
                if strict and (name in self._needed or self._exported):
                    raise InputError(f"{where}: {name}: {error}. Correct the cell.") from None
                continue
            if (value := _assembled(values, self._exported) if rank else values[()]) is not None:
                found[name] = value
        outputs = outcome_of(found).outputs or {}
        return {
            name: value for name, value in outputs.items() if name not in self._needed or not isinstance(value, str)
        }

    def _value(self, cell: Any, name: str) -> Any:
        if _is_blank(cell) or not isinstance(cell, str):
            return None if _is_blank(cell) else from_json(cell)
        if cell.casefold() in FLAGS and not self._exported:
            return FLAGS[cell.casefold()]
        try:
            return self._number(cell)
        except ReadError:
            if not self._exported and re.match(
                r"(?:array\()?[(\[{]+\s*(?:np\.|[-+.\d])|[-+.\d]\S*(?:[\s;]+[-+.\d]\S*)+$", cell
            ):
                return self._array(_listed(cell), name)
            ambiguous = re.fullmatch(r"[-+\d.,eE]+", cell) and re.search(r"\d,", cell)
            if ambiguous or (name in self._needed and re.match(r"[-+.]?\d", cell) and "#" not in cell):
                raise
            return unescape(cell)

    def _array(self, texts: Any, name: str) -> Any:
        return [self._array(own, name) for own in texts] if isinstance(texts, list) else self._value(texts, name)
