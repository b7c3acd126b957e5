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

    @property
    def cases(self) -> dict[str, dict[str, Any]] | None:
        """Of a design that is recommended, or is the start: its outputs by case."""
        return None

    def as_arrays(self) -> Outputs:
        return as_arrays(OUTPUTS.__get__(self) or {})


OUTPUTS = vars(Simulation)["outputs"]


class LongSimulation(Simulation):
    """One whose outputs are read anew each time that they are asked for."""

    __slots__ = ()
    outputs = property(lambda self: as_lists(OUTPUTS.__get__(self).load()), OUTPUTS.__set__)

    def as_arrays(self) -> Outputs:
        return OUTPUTS.__get__(self).load()  # type: ignore[no-any-return]

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, tuple(getattr(self, own.name) for own in fields(self))


def arrays_of(simulation: Simulation) -> Outputs:
    """Its outputs as the package works with them. Users get lists in place of the arrays."""
    return simulation.as_arrays()


def outputs_of(simulation: Simulation) -> Mapping[str, Any]:
    """The same to hold on to: long arrays stay in their file."""
    loaded, own = arrays_of(simulation), OUTPUTS.__get__(simulation)
    return own if isinstance(simulation, LongSimulation) and len(loaded) == len(own) else loaded


def brief_outputs(simulation: Simulation) -> tuple[Outputs, dict[str, str]]:
    """Those that are in the journal itself, and a reference for each of the others. Nothing is read from `arrays`."""
    own = OUTPUTS.__get__(simulation)
    if not isinstance(own, InStore):
        return arrays_of(simulation), {}
    short = {name: value for name, value in own.outputs.items() if name not in own.names}
    return as_arrays(short), {name: own.reference(name) for name in own.names}


def described_outputs(simulation: Simulation, whole: bool = False) -> Outputs | None:
    """As JSON. Unless they are wanted `whole`, a stored array is a few figures and a reference."""
    if OUTPUTS.__get__(simulation) is None:
        return None
    outputs, references = arrays_of(simulation), {} if whole else brief_outputs(simulation)[1]
    return {
        name: figures_of(value) | {"array": references[name]} if name in references else to_json(value)
        for name, value in outputs.items()
    }


@dataclass(frozen=True, slots=True)
class Improvement:
    """A new best objective, and what had been spent when it arrived."""

    objective: float
    finished: int
    started: int
    checked: int
    moves: int
    seconds: float
