"""Carrying the designs of an earlier run over to a study whose variables have changed since."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from swarmdist.errors import InputError
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.codec import Codec
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.designs import flatten, stem_of


def carried_over(parts: CompiledProblem, priors: Sequence[PriorResult]) -> list[PriorResult]:
    """The results of one source, in this study's variables.

    One whose design has had to change says why, since its outputs are then no longer its own.
    """
    gone = _columns_gone(parts, [flatten(prior.x) for prior in priors if prior.simulator])
    return [_carried_over(parts.codec, prior, gone) if prior.simulator else prior for prior in priors]


def _columns_gone(parts: CompiledProblem, designs: list[dict[str, Any]]) -> list[str]:
    """The columns that mattered to the earlier run, and that this study lacks."""
    if not designs:
        return []
    gone = []
    for column, first_value in designs[0].items():
        name = stem_of(column)
        if column in parts.codec.columns:
            continue
        is_shortened_vector = name in parts.codec.variables
        is_constant_now = name in parts.definitions.constants  # then the values are compared instead
        has_varied = any(x.get(column) != first_value for x in designs)
        if is_shortened_vector or (has_varied and not is_constant_now):
            gone.append(column)
    return gone


def _carried_over(codec: Codec, prior: PriorResult, gone: list[str]) -> PriorResult:
    varied = flatten(prior.x)
    stated = flatten({name: value for name, value in prior.constants.items() if name in codec.variables}) | varied
    values: dict[str, Any] = {}
    for column, variable in codec.columns.items():
        is_usable = column in varied or variable.coordinate(stated.get(column, "")) is not None
        if column in codec.axes and is_usable:
            values[column] = stated[column]
        elif variable.start is not None:
            values[column] = variable.start
        else:
            values[column] = variable.value(0.5)
    former_variables = {
        name: value for name, value in prior.x.items() if name not in codec.variables and name not in codec.columns
    }
    moves = [*(f"'{column}' is no longer a variable" for column in gone), *_moves(codec, stated, values)]
    return replace(prior, x=values, constants={**prior.constants, **former_variables}, moved=next(iter(moves), None))


def _moves(codec: Codec, stated: dict[str, Any], values: dict[str, Any]) -> Iterator[str]:
    """How the design with these `values` differs from the one that was `stated`."""
    try:
        x = codec.place(values)[0]
    except InputError:  # it is out of bounds, and is left out later
        return
    inactive = codec.inactive(x)
    for column, value in flatten(x).items():
        if column not in stated:
            if column in codec.axes and column not in inactive:
                yield f"'{column}' is a new variable"
        elif stated[column] != value and (column in inactive or values[column] != stated[column]):
            yield f"'{column}' is now {value!r} there"
