"""What a run records of each attempt, and of each new best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from swarmdist.problem.json_values import as_arrays, as_lists, to_json
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.arrays import InStore, figures_of


@dataclass(slots=True)
class Simulation:
    """One attempt to simulate a design. Times are seconds of running time since the run began."""

    id: int
    x: Design
    status: str = "running"  # or ok, failed, timed_out, lost, cancelled, withdrawn
    objective: float | None = None
    outputs: dict[str, Any] | None = None
    feasible: bool = False
    violation: float | None = None
    cause: str | None = None
    log: str | None = None
    pool: str | None = None  # None for a result reused from an earlier run
    node: str | None = None
    started_at: float = 0.0
    ended_at: float | None = None
    seconds: float = 0.0  # inside the simulator
    source: str | None = None  # of a result that was not simulated here
    objectives: dict[str, float] | None = None  # by expression; with only one, just on the front
    error: float | None = None  # of a recommended design under noise, whose objective is an estimate
    errors: dict[str, float] | None = None  # the same for each objective
    repeats: int = 1  # the results behind it
    proposer: str | None = None  # the algorithm or its source, or "user"; None if the journal does not say
    case: str | None = None
    corner: str | None = None  # of the tolerances of a design, such as "t- w+"; `x` is then the part
    corners: Sequence["Simulation"] = ()  # that a design has passed
    doubts: Sequence[str] = ()  # outputs that its run did not use, and that can be read in another way

    @property
    def cases(self) -> dict[str, dict[str, Any]] | None:
        """The outputs by case, of a design with cases that is recommended or is the start. Otherwise None."""
        return None

    def as_arrays(self) -> Outputs:
        return as_arrays(OUTPUTS.__get__(self) or {})


# The slot behind `outputs`. It reads and writes what is really held, even where a subclass has a property there.
OUTPUTS = vars(Simulation)["outputs"]


class LongSimulation(Simulation):
    """A simulation whose outputs are read anew each time that they are asked for. Its slot holds their loader."""

    __slots__ = ()
    outputs = property(lambda self: as_lists(self.as_arrays()), OUTPUTS.__set__)

    def as_arrays(self) -> Outputs:
        outputs: Outputs = OUTPUTS.__get__(self).load()
        return outputs

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a plain `Simulation`, which holds its outputs itself."""
        return Simulation, tuple(getattr(self, field.name) for field in fields(self))


def arrays_of(simulation: Simulation) -> Outputs:
    """A simulation's outputs as the package works with them. Users get lists in place of the arrays."""
    return simulation.as_arrays()


def outputs_of(simulation: Simulation) -> Mapping[str, Any]:
    """A simulation's outputs, fit to be held on to: long arrays stay in their file, unless that is lost."""
    loaded = arrays_of(simulation)
    held = OUTPUTS.__get__(simulation)
    if isinstance(held, InStore) and len(loaded) == len(held):
        return held
    return loaded


def brief_outputs(simulation: Simulation) -> tuple[Outputs, dict[str, str]]:
    """The outputs that are in the journal itself, and a reference for each of the others. No array file is read."""
    held = OUTPUTS.__get__(simulation)
    if not isinstance(held, InStore):
        return arrays_of(simulation), {}
    short = {name: value for name, value in held.outputs.items() if name not in held.names}
    return as_arrays(short), {name: held.reference(name) for name in held.names}


def described_outputs(simulation: Simulation, whole: bool = False) -> Outputs | None:
    """A simulation's outputs as JSON. Unless wanted `whole`, a stored array is a few figures and a reference."""
    if OUTPUTS.__get__(simulation) is None:
        return None
    references = {} if whole else brief_outputs(simulation)[1]
    described = {}
    for name, value in arrays_of(simulation).items():
        if name in references:
            described[name] = figures_of(value) | {"array": references[name]}
        else:
            described[name] = to_json(value)
    return described


@dataclass(frozen=True, slots=True)
class Improvement:
    """A new best objective, and what had been spent when it arrived."""

    objective: float
    finished: int
    started: int
    checked: int
    moves: int
    seconds: float
