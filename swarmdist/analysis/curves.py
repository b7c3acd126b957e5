"""A fit's curves: simulated values beside the measured ones, along an axis that the study names."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.analysis.explanation import Curve
from swarmdist.analysis.misfit import Misfit, value_of
from swarmdist.problem.arithmetic import absolute
from swarmdist.problem.axes import Array, bare, fitted, is_complex, shape, size
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import stem_of
from swarmdist.problem.expression import Scope
from swarmdist.problem.syntax import Node, spell, walk
from swarmdist.problem.units import unit_of

_MOST_SERIES = 10
_CASE = re.compile(r'\["(.*?)"\]')  # as in stress["gust"]

_Column = NDArray[Any]  # a number or a text for each point


class _Abscissa(NamedTuple):
    name: str
    x: Array
    series: _Column  # the name of each point's series


def curves(misfit: Misfit, scope: Scope, stated: Definitions, units: Mapping[str, str]) -> Iterator[Curve]:
    """A curve for each residual that compares two arrays of one size.

    `stated` are the problem's own definitions, which hold data that the objective does not use.
    """
    for simulated_node, measured_node in misfit.pairs():
        output, data = fitted([value_of(simulated_node, scope), value_of(measured_node, scope)])
        if size(output) != size(data):
            continue
        name = spell(simulated_node)
        if is_complex(output):
            name = f"abs({name})"
        case = _case_in(name)
        columns = _data_columns(_data_of(stated, case), measured_node, scope, shape(data))
        axes = _possible_axes(misfit, simulated_node, scope, columns, size(output))
        x_name, x, series = _abscissa(axes, columns, shape(data))

        simulated = _real_points(output)
        measured = _real_points(data)
        finite = np.isfinite(simulated + measured + x)
        quantity = spell(simulated_node.parts[2]) if simulated_node.value == "interp" else name
        unit = unit_of(measured_node, units, stated.expressions) or unit_of(simulated_node, units, stated.expressions)
        yield Curve(
            name=name,
            x_name=x_name,
            x=x[finite].tolist(),
            simulated=simulated[finite].tolist(),
            measured=measured[finite].tolist(),
            series=series[finite].tolist() if len(set(series)) > 1 else [],
            rms=math.sqrt(np.mean((simulated - measured)[finite] ** 2)) if finite.any() else 0.0,
            quantity=_without_case(quantity),
            unit=unit,
            x_unit=units.get(stem_of(x_name), ""),
            case=case,
        )


def _flat(value: Any) -> _Column:
    return np.ravel(bare(value))


def _real_points(value: Any) -> _Column:
    """The elements of an array, or their magnitudes if they are complex."""
    return _flat(absolute(value) if is_complex(value) else value)


def _case_in(text: str) -> str | None:
    match = _CASE.search(text)
    return match[1] if match else None


def _without_case(text: str) -> str:
    return _CASE.sub("", text)


def _data_of(stated: Definitions, case: str | None) -> dict[str, Any]:
    """The problem's data, with the constants of a case."""
    data = {name: stated.constants[name] for name in stated.constants if name in stated.data}
    return {**data, **stated.cases.get(case or "", {})}


def _data_columns(
    data: Mapping[str, Any], measured: Node, scope: Scope, measured_shape: tuple[int, ...]
) -> dict[str, _Column]:
    """The data that have a value for each measured point."""
    columns = {}
    for name, values in data.items():
        if size(values) == math.prod(measured_shape):
            columns[name] = _flat(values)
        elif measured.kind == "index" and shape(values) == shape(value_of(measured.parts[0], scope)):
            # The measurements are cut, as in `m[5:]`, so these data are cut in the same way.
            cut = replace(measured, parts=(Node("name", name), *measured.parts[1:]))
            columns[name] = _flat(value_of(cut, {**scope, name: values}))
        elif len(measured_shape) == 2 and size(values) == max(measured_shape):
            columns[name] = _flat(values)[_index_along_long_side(measured_shape)]
    return columns


def _index_along_long_side(matrix_shape: tuple[int, ...]) -> _Column:
    return np.ravel(np.indices(matrix_shape)[np.argmax(matrix_shape)])


def _possible_axes(
    misfit: Misfit, simulated: Node, scope: Scope, columns: Mapping[str, _Column], count: int
) -> dict[str, _Column]:
    """The places to which the output is interpolated, or else the columns that the misfit does not compute with."""
    interpolations = [node for node in walk(simulated) if node.kind == "call" and node.value == "interp"]
    if interpolations:
        places = interpolations[0].parts[0]
        values = value_of(places, scope)
        if size(values) == count:
            return {spell(places): _flat(values)}
    operands = misfit.operands()
    return {name: column for name, column in columns.items() if name not in operands}


def _abscissa(
    axes: Mapping[str, _Column], columns: Mapping[str, _Column], measured_shape: tuple[int, ...]
) -> _Abscissa:
    """The first axis that runs one way within each series, or else the points' index.

    Series are told apart by a column of names, by the short side of a matrix, or by the axis's own repeats.
    """
    is_matrix = len(measured_shape) == 2 and min(measured_shape) <= _MOST_SERIES
    named = _series_by_name(columns)
    if named is None and is_matrix:
        named = _series_by_side(measured_shape)

    for name, x in axes.items():
        if x.dtype.kind not in "iuf" or len(set(x)) <= 1:
            continue
        series = _series_by_repeats(x) if named is None else named
        is_interpolated = name not in columns
        if is_interpolated or _runs_one_way(x, series):
            return _Abscissa(_without_case(name), x.astype(float), series.astype(str))

    index = _index_along_long_side(measured_shape) if is_matrix else np.arange(math.prod(measured_shape))
    series = np.full(len(index), "") if named is None else named.astype(str)
    return _Abscissa("index", index.astype(float), series)


def _runs_one_way(x: _Column, series: _Column) -> bool:
    for name in set(series):
        steps = np.diff(x[(series == name) & np.isfinite(x)])
        if not ((steps >= 0).all() or (steps <= 0).all()):
            return False
    return True


def _series_by_name(columns: Mapping[str, _Column]) -> _Column | None:
    """The first column that holds a few different texts."""
    for column in columns.values():
        if column.dtype.kind in "OU" and 1 < len(set(column)) <= _MOST_SERIES:
            return column
    return None


def _series_by_side(matrix_shape: tuple[int, ...]) -> _Column:
    """A series for each column of a tall matrix, or for each row of a wide one."""
    rows, columns = np.indices(matrix_shape)
    if matrix_shape[0] >= matrix_shape[1]:
        return np.char.add("column ", columns.ravel().astype(str))
    return np.char.add("row ", rows.ravel().astype(str))


def _series_by_repeats(x: _Column) -> _Column:
    """A series for each of some sensors that are read at the same times: a time's n-th reading is in series n."""
    seen = Counter[float]()
    counts = []
    for value in x.tolist():
        seen[value] += 1
        counts.append(seen[value])
    is_regular = max(counts) <= _MOST_SERIES and min(seen.values()) > 1
    return np.array([f"series {count}" if is_regular else "" for count in counts])
