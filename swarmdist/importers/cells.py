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
from swarmdist.problem.variables import Design, Variable
from swarmdist.reading.numbers import Parse, ReadError, read_value
from swarmdist.record.arrays import Reference
from swarmdist.record.table import CASE_COLUMN, DOUBTS_COLUMN, STORED, figure_column, output_names, unescape

_BOOKKEEPING = ("%eval_id", "eval_id", "interface")  # Dakota's
_PRINTED_DIGITS = range(6, 17)
_WRAPPER = re.compile(  # what NumPy prints round a number or an array
    r"(?:np\.|numpy\.)?(?:float|int|complex|str_)\d*\(([^()]*)\)|array\((.*?)(?:,\s*dtype=\S+)?\)$", re.DOTALL
)
_TOKEN = re.compile(r"""'([^']*)'|"([^"]*)"|[^][(){}\s,;]+|[][(){}]""")
_SINGLE_WORD = re.compile(r"[^][(){}\s;,]*")
_ARRAY = re.compile(r"(?:array\()?[(\[{]+\s*(?:np\.|[-+.\d])|[-+.\d]\S*(?:[\s;]+[-+.\d]\S*)+$")  # [1, 2] or 1 2

Index = tuple[int, ...]


class RowReader:
    """Reads the rows under some headings. Their cells are texts, or the values themselves.

    `needed` are the outputs that the problem uses, and `exported` says that a run wrote the table.
    """

    def __init__(
        self, codec: Codec, headings: Sequence[str], needed: Collection[str], exported: bool, number: Parse = read_value
    ) -> None:
        self._codec = codec
        self._needed = needed
        self._exported = exported
        self._number = number
        scalars = _scalar_variables(codec, headings)
        self._variables = {column: (name, scalars[name]) for column, name in enumerate(headings) if name in scalars}
        fixed = codec.columns.keys() - codec.axes.keys()
        self._optional = {name for name, variable in scalars.items() if variable.when is not None or name in fixed}
        self._outputs = self._output_columns(headings, scalars)
        self._case = _case_column(headings)
        self._columns = {heading: column for column, heading in enumerate(headings)}
        self._stored = {
            heading.removeprefix(STORED): column
            for column, heading in enumerate(headings)
            if heading.startswith(STORED)
        }
        self.output_names = list(dict.fromkeys([*(name for name, _ in self._outputs), *self._stored]))

    def _output_columns(
        self, headings: Sequence[str], variables: Mapping[str, Variable]
    ) -> dict[tuple[str, int], dict[Index, int]]:
        """The column of each element of each output, by the output's name and its number of axes."""
        elements = output_names(headings, variables)
        if not self._exported:  # then a needed name means that output, even where an export has it for another thing
            elements |= {column: (name, ()) for column, name in enumerate(headings) if name in self._needed}
        outputs: dict[tuple[str, int], dict[Index, int]] = {}
        for column, (name, index) in elements.items():
            if name not in _BOOKKEEPING or name in self._needed:
                outputs.setdefault((name, len(index)), {})[index] = column
        return outputs

    def case(self, row: Sequence[Any]) -> str | None:
        """The name of a row's case, if it has one."""
        if self._case is None or _is_blank(row[self._case]):
            return None
        cell = row[self._case]
        return unescape(f"{cell:g}" if isinstance(cell, float) else str(cell))

    def references(self, row: Sequence[Any]) -> dict[str, Reference]:
        """The references to stored arrays in a row of an export."""
        return {
            name: Reference(str(row[column]), self._figures(row, name))
            for name, column in self._stored.items()
            if not _is_blank(row[column]) and name not in self._in_doubt(row)
        }

    def _in_doubt(self, row: Sequence[Any]) -> list[str]:
        """The outputs that an export marks as readable in another way. They are not taken."""
        return str(row[self._columns[DOUBTS_COLUMN]]).split() if DOUBTS_COLUMN in self._columns else []

    def _figures(self, row: Sequence[Any], name: str) -> dict[str, Any]:
        """The figures that an export gives in place of a stored array."""
        figures = {}
        for figure in ("min", "max", "mean"):
            column = self._columns.get(figure_column(figure, name))
            if column is not None:
                with contextlib.suppress(ReadError):
                    figures[figure] = self._output(row[column], name)
        return figures

    def lacking_element(self) -> str | None:
        """The heading of an element that a needed array lacks, going by the indices of the others."""
        for (name, _), columns in self._outputs.items():
            if name not in self._needed:
                continue
            # A gap shows within as many indices as there are columns, however large the largest index is.
            ranges = [range(min(max(axis), len(columns)) + 1) for axis in zip(*columns, strict=True)]
            for index in itertools.product(*ranges):
                if index not in columns:
                    return name + "".join(f"[{place}]" for place in index)
        return None

    def design(self, row: Sequence[Any], where: str) -> Design:
        """A row's variables. One that is fixed or conditional is left out if its cell is no attempt at a number."""
        x: Design = {}
        for column, (name, variable) in self._variables.items():
            cell = row[column]
            if hasattr(cell, "tolist"):
                cell = cell.tolist()
            try:
                x[name] = self._variable(cell, name, variable)
            except ReadError as error:
                if name not in self._optional or re.search(r"\d", str(cell)):
                    raise InputError(f"{where}: {name}: {error}. Correct the cell.") from None
        return x

    def _variable(self, cell: Any, name: str, variable: Variable) -> Any:
        """The value of a scalar, or of a whole vector. A lone value there stands for every element."""
        if name in self._codec.columns:
            return self._scalar(cell, variable)
        cell = _as_vector(cell, variable)
        if not isinstance(cell, list):
            return self._scalar(cell, variable)
        elements = itertools.chain(self._codec.variables[name].elements, itertools.repeat(variable))
        return list(map(self._scalar, cell, elements))

    def _scalar(self, cell: Any, variable: Variable) -> Any:
        if isinstance(cell, str) and variable.coordinate(cell) is None:
            cell = parse_value(cell.strip(), variable, self._number, unescape)
        return _unrounded(cell, variable)

    def outputs(self, row: Sequence[Any], where: str, strict: bool = True) -> Outputs:
        """The outputs that have a value. With `strict`, a needed one that looks like a number must be one."""
        found: dict[str, Any] = {}
        in_doubt = self._in_doubt(row)
        for (name, axes), columns in self._outputs.items():
            if name in in_doubt:
                continue
            try:
                elements = {index: self._output(row[column], name) for index, column in columns.items()}
            except ReadError as error:
                if strict and (name in self._needed or self._exported):
                    raise InputError(f"{where}: {name}: {error}. Correct the cell.") from None
                continue
            value = _assembled(elements, ragged=self._exported) if axes else elements[()]
            if value is not None:
                found[name] = value
        outputs = outcome_of(found).outputs or {}
        return {
            name: value for name, value in outputs.items() if name not in self._needed or not isinstance(value, str)
        }

    def _output(self, cell: Any, name: str) -> Any:
        """The number, the array or the text in an output's cell. None if it is blank."""
        if _is_blank(cell):
            return None
        if not isinstance(cell, str):
            return from_json(cell)
        if cell.casefold() in FLAGS and not self._exported:
            return FLAGS[cell.casefold()]
        try:
            return self._number(cell)
        except ReadError:
            if not self._exported and _ARRAY.match(cell):
                return self._array(_listed(cell), name)
            if self._is_faulty_number(cell, name):
                raise
            return unescape(cell)

    def _is_faulty_number(self, cell: str, name: str) -> bool:
        """Whether a cell that cannot be read as a number was meant for one, as `1,234` and `19 MPa` are."""
        if re.fullmatch(r"[-+\d.,eE]+", cell) and re.search(r"\d,", cell):
            return True
        return name in self._needed and bool(re.match(r"[-+.]?\d", cell)) and "#" not in cell  # 1.#INF is a failure

    def _array(self, texts: Any, name: str) -> Any:
        if isinstance(texts, list):
            return [self._array(element, name) for element in texts]
        return self._output(texts, name)


def _scalar_variables(codec: Codec, headings: Sequence[str]) -> dict[str, Variable]:
    """A scalar variable for each heading that may name one. A vector, and an element beyond its end, has its first."""
    scalars = {name: variable.elements[0] for name, variable in codec.variables.items()} | codec.columns
    for heading in headings:
        if heading not in scalars and stem_of(heading) in scalars:
            scalars[heading] = scalars[stem_of(heading)]
    return scalars


def _case_column(headings: Sequence[str]) -> int | None:
    for column, heading in enumerate(headings):
        if heading.casefold() in (CASE_COLUMN, "case"):
            return column
    return None


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell) or (isinstance(cell, float) and math.isnan(cell))


def _unrounded(value: Any, variable: Variable) -> Any:
    """The bound or the listed value that a number is, if it is only outside them for the digits that were printed."""
    if not isinstance(value, float) or not math.isfinite(value) or variable.coordinate(value) is not None:
        return value
    for exact in variable.options or (variable.value(0.0), variable.value(1.0)):
        if isinstance(exact, float) and any(value == float(f"{exact:.{digits}g}") for digits in _PRINTED_DIGITS):
            return exact
    return value


def _as_vector(cell: Any, variable: Variable) -> Any:
    """The list of the elements in a cell, or the cell itself if it holds one value."""
    if isinstance(cell, tuple):
        return list(cell)
    if not isinstance(cell, str) or variable.coordinate(cell) is not None or _SINGLE_WORD.fullmatch(cell):
        return cell
    if re.fullmatch(r"-?\d+,\d+", cell):
        raise ReadError(f"'{cell}' could be one number or two. Write [{cell.replace(',', ', ')}], or a decimal point")
    return _listed(cell)


def _listed(cell: str) -> Any:
    """The texts of an array in one cell, nested as it is: `[1. 2.]`, `(1, 2)`, `[[1, 2], [3, 4]]`, `1;2`."""
    if "..." in cell:
        raise ReadError(f"'{shorten(cell, 40)}' was cut short when it was printed")
    cell = _WRAPPER.sub(_contents, cell)
    if ";" in cell and "." not in cell:
        cell = cell.replace(",", ".")
    open_lists: list[list[Any]] = [[]]
    for token in _TOKEN.finditer(cell):
        if token[0] in "([{":
            open_lists.append([])
        elif token[0] not in ")]}":
            open_lists[-1].append(_contents(token))
        elif len(open_lists) > 1:
            closed = open_lists.pop()
            open_lists[-1].append(closed)
    if len(open_lists) > 1:
        raise ReadError(f"'{shorten(cell, 40)}' is not a whole array")
    outermost = open_lists[0]
    if len(outermost) == 1 and isinstance(outermost[0], list):
        return outermost[0]
    return outermost


def _contents(match: re.Match[str]) -> str:
    """The group that took part in a match, or the whole of it if none did."""
    return match[match.lastindex or 0]


def _assembled(elements: Mapping[Index, Any], ragged: bool) -> Any:
    """An array of elements by their indices, or None if one lacks its number. A `ragged` one may end early."""
    numbers = {index: value for index, value in elements.items() if isinstance(value, int | float | complex)}
    indices = numbers if ragged else elements
    shape = [max(axis) + 1 for axis in zip(*indices, strict=True)]
    if not numbers or len(numbers) != math.prod(shape):
        return None
    return np.reshape([numbers[index] for index in sorted(numbers)], shape)
