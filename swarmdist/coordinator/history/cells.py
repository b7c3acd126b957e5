"""The values of variables and outputs, from the cells that a user typed or a spreadsheet saved."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from swarmdist.errors import InputError
from swarmdist.problem.codec import Codec
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Binary, Design, Listed, Variable
from swarmdist.reading.numbers import ReadError, read_number
from swarmdist.record.table import output_names, unescape

_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_BOOKKEEPING = ("%eval_id", "interface")  # Dakota's

Number = Callable[[str], float]


def parse_value(cell: str, variable: Variable, number: Number = read_number) -> Any:
    if not cell:
        raise ReadError("the cell is empty")
    if isinstance(variable, Listed):
        texts = [option for option in variable.options if isinstance(option, str)]
        for spelling in (str, unescape, lambda text: unescape(text).strip().casefold()):
            matches = [text for text in texts if spelling(text) == spelling(cell)]
            if len(matches) == 1:
                return matches[0]
        if cell.casefold() in _FLAGS and (isinstance(variable, Binary) or not texts):
            return _FLAGS[cell.casefold()]
        if len(texts) == variable.levels:
            return cell
    return number(cell)


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell) or (isinstance(cell, float) and math.isnan(cell))


class RowReader:
    """Reads the rows under some headings. Their cells are texts, or the values themselves."""

    def __init__(
        self,
        codec: Codec,
        headings: Sequence[str],
        needed: Collection[str],
        exported: bool,
        number: Number = read_number,
    ) -> None:
        self._number, self._needed, self._exported = number, needed, exported
        kinds = {name: variable.elements[0] for name, variable in codec.variables.items()} | codec.columns
        self._variables = {column: (name, kinds[name]) for column, name in enumerate(headings) if name in kinds}
        self._optional = {
            name
            for name, kind in kinds.items()
            if kind.when is not None or name in codec.columns.keys() - codec.axes.keys()
        }
        own = {column: (name, False) for column, name in enumerate(headings) if name in needed and not exported}
        self._outputs = {c: o for c, o in (output_names(headings, kinds) | own).items() if o[0] not in _BOOKKEEPING}
        self.output_names = list(dict.fromkeys(name for name, _ in self._outputs.values()))

    def design(self, row: Sequence[Any], where: str) -> Design:
        x: Design = {}
        for column, (name, variable) in self._variables.items():
            cell = row[column].tolist() if hasattr(row[column], "tolist") else row[column]
            try:
                values = [
                    parse_value(own.strip(), variable, self._number)
                    if isinstance(own, str) and variable.coordinate(own) is None
                    else own
                    for own in (cell if isinstance(cell, list) else [cell])
                ]
                x[name] = values if isinstance(cell, list) else values[0]
            except ReadError as error:
                if name not in self._optional or re.search(r"\d", str(cell)):
                    raise InputError(f"{where}: {name}: {error}. Correct the cell.") from None
        return x

    def outputs(self, row: Sequence[Any], where: str, strict: bool = True) -> Outputs:
        """Those that have a value. With `strict`, a needed one that looks like a number must be one."""
        found: dict[str, Any] = {}
        for column, (name, is_element) in self._outputs.items():
            try:
                value = self._value(row[column], name)
            except ReadError as error:
                if strict and (name in self._needed or self._exported):
                    raise InputError(f"{where}: {name}: {error}. Correct the cell.") from None
                value = None
            if is_element:
                found.setdefault(name, []).append(value)
            else:
                found[name] = value
        for values in (values for values in found.values() if isinstance(values, list) and self._exported):
            while values and values[-1] is None:  # an array that is shorter than another simulation's
                values.pop()
        outputs = outcome_of(found).outputs or {}
        return {
            name: value for name, value in outputs.items() if name not in self._needed or not isinstance(value, str)
        }

    def _value(self, cell: Any, name: str) -> Any:
        if _is_blank(cell) or not isinstance(cell, str):
            return None if _is_blank(cell) else cell
        if cell.casefold() in _FLAGS and not self._exported:
            return _FLAGS[cell.casefold()]
        try:
            return self._number(cell)
        except ReadError:
            ambiguous = re.fullmatch(r"[-+\d.,eE]+", cell) and re.search(r"\d,", cell)
            if ambiguous or (name in self._needed and re.match(r"[-+.]?\d", cell) and "#" not in cell):
                raise
            return unescape(cell)
