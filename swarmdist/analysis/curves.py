"""A fit's curves: simulated values beside the measured ones, along an axis that the study names."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from swarmdist.analysis.explanation import Curve
from swarmdist.analysis.misfit import Misfit, value_of
from swarmdist.problem.arithmetic import absolute
from swarmdist.problem.axes import bare, fitted, is_complex, shape, size
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import stem_of
from swarmdist.problem.expression import Scope
from swarmdist.problem.syntax import Node, spell, walk
from swarmdist.problem.units import unit_of

_MOST_SERIES = 10


def curves(misfit: Misfit, scope: Scope, stated: Definitions, units: Mapping[str, str]) -> Iterator[Curve]:
    """`stated` are the problem's own definitions, which hold data that the objective does not use."""
    for simulated, measured in misfit.pairs():
        pair = fitted([value_of(simulated, scope), value_of(measured, scope)])
        if size(pair[0]) != size(pair[1]):
            continue
        name = f"abs({spell(simulated)})" if is_complex(pair[0]) else spell(simulated)
        own, given = (np.ravel(bare(absolute(each) if is_complex(each) else each)) for each in pair)
        case = next(iter(re.findall(r'\["(.*?)"\]', name)), None)
        constants = {name: stated.constants[name] for name in stated.constants if name in stated.data}
        columns = dict(_columns({**constants, **stated.cases.get(case or "", {})}, measured, scope, shape(pair[1])))
        places = [each.parts[0] for each in walk(simulated) if each.kind == "call" and each.value == "interp"]
        if places and size(at := value_of(places[0], scope)) == len(own):
            axes = {spell(places[0]): np.ravel(bare(at))}
        else:
            axes = {name: column for name, column in columns.items() if name not in misfit.operands()}
        x_name, x, series = _along(axes, columns, shape(pair[1]))
        kept = np.isfinite(own + given + x)
        labels = (unit_of(node, units, stated.expressions) for node in (measured, simulated))
        yield Curve(
            name,
            x_name,
            x[kept].tolist(),
            own[kept].tolist(),
            given[kept].tolist(),
            series=series[kept].tolist() if len(set(series)) > 1 else [],
            rms=math.sqrt(np.mean((own - given)[kept] ** 2)) if kept.any() else 0.0,
            quantity=_without_case(name if simulated.value != "interp" else spell(simulated.parts[2])),
            unit=next(filter(None, labels), ""),
            x_unit=units.get(stem_of(x_name), ""),
            case=case,
        )


def _without_case(text: str) -> str:
    return re.sub(r'\[".*?"\]', "", text)


def _columns(
    constants: Mapping[str, Any], measured: Node, scope: Scope, own: tuple[int, ...]
) -> Iterator[tuple[str, Any]]:
    """Those that have a value for each measured one: as they are, cut as it is cut, or along a side of its matrix."""
    for name, column in constants.items():
        if size(column) == math.prod(own):
            yield name, np.ravel(bare(column))
        elif measured.kind == "index" and shape(column) == shape(value_of(measured.parts[0], scope)):
            cut = replace(measured, parts=(Node("name", name), *measured.parts[1:]))
            yield name, np.ravel(bare(value_of(cut, {**scope, name: column})))
        elif len(own) == 2 and size(column) == max(own):
            yield name, np.ravel(bare(column))[np.indices(own)[np.argmax(own)]].ravel()


def _along(axes: Mapping[str, Any], columns: Mapping[str, Any], own: tuple[int, ...]) -> tuple[str, Any, Any]:
    """The first axis that runs one way within each series, and the series of each point.

    Series are told apart by a column of names, by the short side of a matrix, or by the axis's own repeats.
    """
    places = np.indices(own) if len(own) == 2 and min(own) <= _MOST_SERIES else None
    named = [each for each in columns.values() if each.dtype.kind in "OU" and 1 < len(set(each)) <= _MOST_SERIES]
    if places is not None:
        named.append(np.char.add(("row ", "column ")[own[0] >= own[1]], places[1 - np.argmax(own)].ravel().astype(str)))
    for name, x in axes.items():
        if x.dtype.kind in "iuf" and len(set(x)) > 1:
            series = named[0] if named else _by_repeats(x)
            steps = [np.diff(x[(series == each) & np.isfinite(x)]) for each in set(series)]
            if all((step >= 0).all() or (step <= 0).all() for step in steps) or name not in columns:
                return _without_case(name), x.astype(float), series.astype(str)
    index = np.arange(math.prod(own)) if places is None else places[np.argmax(own)].ravel()
    return "index", index.astype(float), named[0].astype(str) if named else np.full(len(index), "")


def _by_repeats(x: Any) -> Any:
    """Sensors that are read at the same times, in turn or one after the other."""
    seen, counts = Counter[float](), []
    for value in x.tolist():
        seen[value] += 1
        counts.append(seen[value])
    is_regular = max(counts) <= _MOST_SERIES and min(seen.values()) > 1
    return np.array([f"series {count}" if is_regular else "" for count in counts])
