"""Carrying the designs of an earlier run over to a study whose variables have changed since."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from swarmdist.coordinator.history.warm_start_files import Earlier
from swarmdist.errors import InputError
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.designs import flatten, stem_of


def carried_over(parts: CompiledProblem, designs: Sequence[Earlier]) -> list[Earlier]:
    """Those of one source. A design that has had to change says why, since its outputs are then no longer its own."""
    stated = [flatten(earlier.x) for earlier in designs if earlier.simulator]
    known = {*parts.codec.variables, *parts.definitions.constants}
    gone = [name for name in (stated[0] if stated else ()) if name not in parts.codec.columns]
    varied = [name for name in gone if any(x.get(name) != stated[0][name] for x in stated)]
    stems = {name: stem_of(name) for name in gone}  # of a constant, the values are compared instead
    gone = [
        name for name, stem in stems.items() if stem in parts.codec.variables or (stem not in known and name in varied)
    ]
    return [_carried_over(parts, earlier, gone) if earlier.simulator else earlier for earlier in designs]


def _carried_over(parts: CompiledProblem, earlier: Earlier, gone: list[str]) -> Earlier:
    codec, own = parts.codec, flatten(earlier.x)
    stated = flatten({name: value for name, value in earlier.constants.items() if name in codec.variables}) | own
    values: dict[str, Any] = {}
    for name, variable in codec.columns.items():
        usable = name in codec.axes and (name in own or variable.coordinate(stated.get(name, "")) is not None)
        values[name] = stated[name] if usable else variable.value(0.5) if variable.start is None else variable.start
    former = {
        name: value for name, value in earlier.x.items() if name not in codec.variables and name not in codec.columns
    }
    moved = [f"'{name}' is no longer a variable" for name in gone]
    with contextlib.suppress(InputError):  # it is out of bounds, and is left out later
        x = codec.place(values)[0]
        resting = codec.resting(x)
        for name, value in flatten(x).items():
            if name not in stated and name in codec.axes and name not in resting:
                moved.append(f"'{name}' is a new variable")
            elif stated.get(name, value) != value and (name in resting or values[name] != stated[name]):
                moved.append(f"'{name}' is now {value!r} there")
    return replace(earlier, x=values, constants={**earlier.constants, **former}, moved=next(iter(moved), None))
