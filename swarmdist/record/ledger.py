"""The ledger: counts, the best design and its history. A live run and a reader feed it the same events."""

import contextlib
import gc
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from swarmdist.problem.evaluator import Margin
from swarmdist.problem.simulator import ENDINGS, Outputs, Warnings
from swarmdist.problem.variables import Design
from swarmdist.record.arrays import ArrayStore, InJournal, InStore, is_long
from swarmdist.record.journal import Event, Reader, damaged

_LONG_LINE = 8000  # bytes: a shorter one holds no long outputs
TALLY = ("moves", "checked", "rejected", "cached", "skipped")  # the order of an event's "tally"


@dataclass(slots=True)
class Simulation:
    """One attempt to simulate a design. Times are seconds of running time since the run began."""

    id: int
    x: Design
    status: str = "running"  # or ok, failed, timed_out, lost, cancelled
    objective: float | None = None
    outputs: Outputs | None = None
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


_OUTPUTS = vars(Simulation)["outputs"]


class _LongSimulation(Simulation):
    """One whose outputs are read anew each time that they are asked for."""

    __slots__ = ()
    outputs = property(lambda self: _OUTPUTS.__get__(self).load(), _OUTPUTS.__set__)

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, tuple(getattr(self, own.name) for own in fields(self))


@dataclass(frozen=True, slots=True)
class Improvement:
    """A new best objective, and what had been spent when it arrived."""

    objective: float
    finished: int
    started: int
    checked: int
    moves: int
    seconds: float


@dataclass(slots=True)
class PoolAccount:
    """Counts and the use of time in one pool.

    Idle time is that of a slot that stands empty while simulations are still to be started, or whose simulation is
    in transit. The wait for the last simulations of a run is not idle time: there is nothing left to hand out.
    """

    counts: Counter[str] = field(default_factory=Counter)
    slots: int = 0
    running: int = 0
    busy: float = 0.0
    idle: float = 0.0
    empty: float = 0.0  # slot-seconds since the last start, which become idle time at the next


class Ledger:
    """The state of a run, as its events imply it."""

    def __init__(self) -> None:
        self.problem: dict[str, Any] = {}
        self.sessions: list[Event] = []
        self.stopped: Event | None = None
        self.simulations: list[Simulation] = []
        self.improvements: list[Improvement] = []
        self.best: Simulation | None = None
        self.nearest: Simulation | None = None  # the least infeasible
        self.margins: list[Margin] = []  # of the best or, without one, of the nearest
        self.slopes: dict[int, list[dict[str, Any]]] = {}  # of callable constraints, at a simulation that was the best
        self.pools: dict[str, PoolAccount] = {}
        self.warnings: Warnings = {}
        self.excused: set[int] = set()  # attempts that failed for their node
        self.arrays = ArrayStore(None)
        self.tally = [0] * len(TALLY)
        self.started = self.finished = self.reused = 0
        self.time = 0.0
        self._sign = 1.0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"arrays": ArrayStore(None)}  # a copy's simulations hold their own outputs

    def apply(self, event: Event) -> None:
        elapsed = event["t"] - self.time
        self.time = event["t"]
        for pool in self.pools.values():
            if pool.slots > pool.running:
                pool.empty += elapsed * (pool.slots - pool.running)
        self.tally = event.get("tally", self.tally)
        if "warnings" in event:
            self.warnings.update(event["warnings"])
        if "excused" in event:
            self.excused.update(event["excused"])
        _HANDLERS[event["event"]](self, event)

    def would_lead(self, objective: float | None, violation: float) -> bool:
        """Whether a result would be the new best or, while there is none, the new nearest miss."""
        if objective is None:
            return False
        if self.best is not None and self.best.objective is not None:
            return not violation and self._sign * objective < self._sign * self.best.objective
        return self.nearest is None or violation < (self.nearest.violation or math.inf)

    def _on_run(self, event: Event) -> None:
        self.problem = event["problem"]
        self._sign = -1.0 if "maximize" in event["problem"] else 1.0

    def _on_session(self, event: Event) -> None:
        self.sessions.append(event)
        self.stopped = None
        if "problem" in event:  # a change that the user accepted
            self._on_run(event)
        for pool in self.pools.values():
            pool.slots, pool.empty = 0, 0.0

    def _on_slots(self, event: Event) -> None:
        for name, slots in event["slots"].items():
            self.pools.setdefault(name, PoolAccount()).slots = slots

    def _open(self, event: Event) -> Simulation:
        if event["id"] != len(self.simulations) + 1:
            raise ValueError("a simulation is out of sequence")
        self.simulations.append(Simulation(event["id"], event["x"], pool=event.get("pool"), started_at=self.time))
        return self.simulations[-1]

    def _on_started(self, event: Event) -> None:
        self._open(event)
        self.started += 1
        own = self.pools[event["pool"]]
        own.counts["started"] += 1
        own.running += 1
        for pool in self.pools.values():
            pool.idle, pool.empty = pool.idle + pool.empty, 0.0

    def _on_ended(self, event: Event) -> None:
        simulation = self.simulations[event["id"] - 1]
        if simulation.status != "running" or simulation.pool is None or event["status"] not in ENDINGS:
            raise ValueError("a result belongs to no running simulation")
        self.finished += 1
        pool = self.pools[simulation.pool]
        pool.counts[event["status"]] += 1
        pool.running -= 1
        simulation.seconds = event["seconds"]
        if simulation.seconds:  # else it never reported, and where its time went is unknown
            pool.busy += simulation.seconds
            pool.idle += max(self.time - simulation.started_at - simulation.seconds, 0.0)
        self._close(simulation, event)

    def _on_reused(self, event: Event) -> None:
        self.reused += 1
        self._close(simulation := self._open(event), event)
        simulation.source = event.get("source")

    def _close(self, simulation: Simulation, event: Event) -> None:
        simulation.status, simulation.ended_at, simulation.node = event["status"], self.time, event.get("node")
        if simulation.status != "ok":
            simulation.cause, simulation.log = event["cause"], event.get("log")
            return
        outputs = (
            InStore(self.arrays, simulation.id, event["outputs"], event["arrays"])
            if "arrays" in event
            else event["outputs"]
        )
        _OUTPUTS.__set__(simulation, outputs)
        if isinstance(outputs, InStore | InJournal):
            simulation.__class__ = _LongSimulation
        objective = simulation.objective = event["objective"]
        simulation.violation = event["violation"]
        simulation.feasible = simulation.violation == 0
        if not self.would_lead(objective, math.inf if simulation.violation is None else simulation.violation):
            return
        self.margins = [Margin(*margin) for margin in event.get("margins", ())]
        if simulation.feasible:
            self.best = simulation
            moves, checked = self.tally[:2]
            self.improvements.append(Improvement(objective, self.finished, self.started, checked, moves, self.time))
        else:
            self.nearest = simulation

    def _on_stopped(self, event: Event) -> None:
        self.stopped = event
        if self.best and "slopes" in event:
            self.slopes = {self.best.id: event["slopes"]}


_HANDLERS: dict[str, Any] = {name[4:]: method for name, method in vars(Ledger).items() if name.startswith("_on_")}


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Nothing read from a journal is garbage, and looking for some again and again costs more than the reading."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def replay(path: Path) -> tuple[Ledger, Reader]:
    """The ledger of a journal, which may be absent, and the reader that says where its whole lines end."""
    ledger, reader = Ledger(), Reader(path)
    ledger.arrays = ArrayStore(path.parent)
    for event in reader if path.exists() else ():
        try:
            if (event["event"] == "run") != (reader.lines == 1):
                raise ValueError("the header is out of place")
            if reader.size - reader.offset > _LONG_LINE and "arrays" not in event and is_long(event.get("outputs", {})):
                event["outputs"] = InJournal(path.absolute(), reader.offset)
            ledger.apply(event)
        except ValueError as error:
            raise damaged(path, reader.lines, str(error)) from None
        except (LookupError, TypeError, AttributeError):
            raise damaged(path, reader.lines, "the event lacks a field or has a wrong one") from None
    return ledger, reader
