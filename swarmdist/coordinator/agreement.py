"""How far a repeat lies from its original, in terms of the objectives and the limits."""

import contextlib
import math
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.assessment import Assessment
from swarmdist.problem.axes import Array
from swarmdist.problem.doubts import AGREEMENT
from swarmdist.problem.evaluator import SCALE_SAMPLES, Evaluator
from swarmdist.problem.simulator import Outputs
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of

_NEAR_ZERO = 1e-3  # of an objective's first values: its scale, once it has fallen below that
_LEAST_DIGITS = 2


def difference(first: Simulation, second: Simulation, evaluator: Evaluator, ledger: Ledger) -> float:
    """The largest difference between two results of one design, as a share of a limit or of an objective."""
    one, other = arrays_of(first), arrays_of(second)
    in_outputs = max((_share(one.get(name), other.get(name)) for name in evaluator.needed), default=0.0)
    if in_outputs == 0:
        return 0.0
    others = {case: arrays_of(result) for case, result in ledger.verdicts.design(first.x).by_case().items()}
    case = first.case or ""
    try:
        wholes = [evaluator.flat(others | {case: outputs}) for outputs in (one, other)]
        in_figures = _in_figures(first, wholes, evaluator, ledger)
    except EvaluationError:  # the design lacks a case
        return in_outputs
    if first.case and in_figures == 0:  # that case governs nothing here, yet speaks for the others
        return in_outputs
    return in_figures


def _share(one: object, other: object) -> float:
    """The difference between two values of an output, as a share of its size. Other meshes compare by their peaks."""
    if one is None or other is None:
        return 0.0 if one is other else math.inf
    first, second = np.ravel(np.asarray(one)), np.ravel(np.asarray(other))
    if first.size != second.size:
        first, second = np.abs(first).max(keepdims=True), np.abs(second).max(keepdims=True)
    return _ratio(np.abs(first - second).max(initial=0.0), np.abs([first, second]).max(initial=0.0))


def _ratio(gap: float, scale: float) -> float:
    if gap == 0:
        return 0.0
    return float(gap / scale) if scale else math.inf


def _in_figures(result: Simulation, wholes: list[Outputs], evaluator: Evaluator, ledger: Ledger) -> float:
    one, other = (evaluator.assess(result.x, outputs) for outputs in wholes)
    firsts = _first_assessments(evaluator, ledger) or [one]
    shares = [0.0]
    for index, (value, repeated) in enumerate(zip(_objectives(one), _objectives(other), strict=True)):
        usual = np.median([abs(_objectives(each)[index]) for each in firsts])
        shares.append(_ratio(abs(value - repeated), max(abs(value), _NEAR_ZERO * usual)))
    scopes = [evaluator.scope(result.x, outputs) for outputs in wholes]
    for index, link in enumerate(evaluator.judging.simulated):
        rows, repeated_rows = (np.asarray(link.rows(scope)) for scope in scopes)
        if rows.shape == repeated_rows.shape:
            gap = np.abs(rows - repeated_rows).max(initial=0.0)
        else:
            gap = abs(rows.max() - repeated_rows.max())
        scale = link.magnitude(scopes[0])
        if scale:  # that is the smaller of the two sides
            scale += abs(rows.max())
        else:  # a limit of 0
            scale = float(np.median([np.abs(_rows_of(each, index)).max(initial=0.0) for each in firsts]))
        shares.append(_ratio(gap, scale))
    return max(shares)


def _first_assessments(evaluator: Evaluator, ledger: Ledger) -> list[Assessment]:
    assessments = []
    for result in ledger.verdicts.results[:SCALE_SAMPLES]:
        with contextlib.suppress(EvaluationError):  # it has lost its arrays
            assessments.append(evaluator.assess(result.x, arrays_of(result)))
    return assessments


def _objectives(assessment: Assessment) -> list[float]:
    return list(assessment.objectives) or [assessment.objective or 0.0]


def _rows_of(assessment: Assessment, link: int) -> Array:
    start = sum(assessment.spans[:link])
    return np.asarray(assessment.rows[start : start + assessment.spans[link]])


def is_rounding_of(row: Simulation, repeat: Simulation, table: Iterable[Simulation], names: list[str]) -> bool:
    """Whether a table's row has the outputs of a repeat, to the digits that the table shows."""
    rows = [arrays_of(each) for each in table]
    printed, exact = arrays_of(row), arrays_of(repeat)
    for name in names:
        values, true_values = np.ravel(printed[name]), np.ravel(exact[name])
        if values.shape != true_values.shape or np.iscomplexobj(values):
            return False
        column = np.concatenate([np.ravel(outputs.get(name, [])) for outputs in rows])
        if (np.abs(values - true_values) > _half_steps(values, column)).any():
            return False
    return True


def _half_steps(values: Array, column: Array) -> Array:
    """How far rounding may have moved each value, if its column has a fixed number of digits or of decimals."""
    numbers = [Decimal(repr(value)).normalize().as_tuple() for value in column.tolist()]
    digits = max(_LEAST_DIGITS, *(len(number.digits) for number in numbers))
    decimals = max(0, *(-int(number.exponent) for number in numbers))
    leading = np.floor(np.log10(np.abs(values), out=np.full(values.shape, -np.inf), where=values != 0))
    steps = np.maximum(10.0 ** (leading - digits + 1), 10.0**-decimals)
    return np.asarray(steps / 2 * (1 + AGREEMENT))
