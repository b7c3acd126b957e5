"""The ledger: counts, the best design and its history. A live run and a reader feed it the same events."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from swarmdist.problem.evaluator import Margin
from swarmdist.problem.json_values import from_json
from swarmdist.problem.objectives import signs_in
from swarmdist.problem.simulator import ENDINGS, Warnings
from swarmdist.problem.variables import Design
from swarmdist.record.arrays import ArrayStore, InStore
from swarmdist.record.designs import DesignRecord, members_of
from swarmdist.record.estimates import estimated
from swarmdist.record.fingerprint import fingerprint
from swarmdist.record.front import Front
from swarmdist.record.journal import Event
from swarmdist.record.pulse import Pulse
from swarmdist.record.simulation import OUTPUTS, Improvement, LongSimulation, Simulation, revise

TALLY = ("moves", "checked", "rejected", "cached", "skipped")  # the order of an event's "tally"
_Spent = tuple[int, int, int, int, float]  # the fields of an improvement, after its objective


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
        self.options: dict[str, Any] = {}  # of the latest start, as they have been set since
        self.steered: dict[str, list[Any]] = {}  # by option: what its command gave, and what it was set to
        self.answers: dict[str, Event] = {}  # by the id of the order
        self.added: list[Design] = []
        self.is_stopping: str | None = None  # "soon" or "now", by order
        self.pulse = Pulse()  # while it is live
        self.slots_since = 0.0
        self.stopped: Event | None = None
        self.simulations: list[Simulation] = []
        self.improvements: list[Improvement] = []
        self.best: Simulation | None = None
        self.firm = True  # whether the best design's objective is known well enough to end a run
        self.nearest: Simulation | None = None  # the least infeasible
        self.margins: list[Margin] = []  # of the best or, without one, of the nearest
        self.slopes: dict[int, list[dict[str, Any]]] = {}  # of callable constraints, at a simulation that was the best
        self.pools: dict[str, PoolAccount] = {}
        self.warnings: Warnings = {}
        self.excused: set[int] = set()  # attempts that failed for their node
        self.looked_up: set[str] = set()  # by a function in its design, beyond those that its statement has as given
        self.held_folders: dict[
            int, str
        ] = {}  # by simulation: the listing of each that the last start left as the best
        self.arrays = ArrayStore(None)
        self.judged: dict[int, DesignRecord] = {}  # with cases: the design of each simulation, once it has had them all
        self.tally = [0] * len(TALLY)
        self.started = self.finished = self.reused = 0
        self.time = 0.0
        self.signs: dict[str, float] = {}  # of the objectives
        self._sign = 1.0
        self._arrivals: list[tuple[Simulation, _Spent]] = []  # of the results
        self._margins: dict[int, Any] = {}  # of those that have led, as their events give them
        self._front: Front[tuple[Simulation, list[Margin]]] | None = None  # of several objectives
        self._entrants: list[tuple[Improvement, Simulation]] = []  # of that front
        self._estimates: list[tuple[Improvement, Event]] = []  # under noise, these alone say what is best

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
        if "looked_up" in event:
            self.looked_up.update(event["looked_up"])
        HANDLERS[event["event"]](self, event)

    def fingerprint(self, case: str | None = None) -> str:
        """That of the run's simulator, in one case."""
        return fingerprint(self.problem, case, self.looked_up)

    @property
    def front(self) -> list[Simulation]:
        if self._front:
            return [member for member, _ in self._front.members]
        return [self.best] if self.best else []

    @property
    def results(self) -> list[Simulation]:
        """Each design that has been judged. Without cases, that is each simulation that is ok."""
        return [result for result, _ in self._arrivals if result.status == "ok"]

    def result(self, number: int) -> Simulation:
        """That which a simulation belongs to."""
        return self.judged.get(number) or self.simulations[number - 1]

    @property
    def noisy(self) -> bool:
        return bool(self.problem.get("noisy"))

    def recommendations(self) -> Iterator[tuple[Improvement, list[Simulation]]]:
        """Each state of a front, or of the estimates, with what had been spent by then."""
        front: Front[Simulation] = Front(list(self.signs.values()))
        for step, simulation in () if self._estimates else self._entrants:
            front.add(simulation, list((simulation.objectives or {}).values()))
            yield step, front.members
        for step, event in self._estimates:
            yield step, [estimated(member, self.result, self.signs) for member in event["members"]]

    def would_lead(self, result: Event) -> bool:
        """Whether a result would be the new best, join the front or, while there is neither, be the nearest miss."""
        objective, violation = result["objective"], math.inf if result["violation"] is None else result["violation"]
        if objective is None or self.noisy:
            return False
        if self.best is None or self.best.objective is None:
            return self.nearest is None or violation < (self.nearest.violation or math.inf)
        if violation:
            return False
        if self._front:
            return self._front.admits(result["objectives"])
        return bool(self._sign * objective < self._sign * self.best.objective)

    def _on_run(self, event: Event) -> None:
        self.problem, self.signs = event["problem"], signs_in(event["problem"])
        self._sign = next(iter(self.signs.values()))
        if self.best is None:
            self._front = Front(list(self.signs.values())) if len(self.signs) > 1 else None
        for simulation in (*self.simulations, *self.judged.values()):  # an edit may have respelt the objectives
            if simulation.objectives:
                simulation.objectives = dict(zip(self.signs, simulation.objectives.values(), strict=True))

    def _on_session(self, event: Event) -> None:
        self.sessions.append(event)
        self.stopped, self.is_stopping, self.steered = None, None, dict(event.get("steered", {}))
        self.options = event["options"] | {name: value for name, (_, value) in self.steered.items()}
        if "problem" in event:  # a change that the user accepted
            same_cases = list(self.problem.get("cases", ())) == list(event["problem"].get("cases", ()))
            self._on_run(event)
            if not same_cases:
                self._void_verdicts()
            self.firm &= bool(self._estimates) or not self.noisy
        if "units" in event:
            self.problem = self.problem | {"units": event["units"]}
        for pool in self.pools.values():
            pool.slots, pool.empty = 0, 0.0

    def _void_verdicts(self) -> None:
        for number in self.judged:
            _judge(self.simulations[number - 1], {"objective": None, "violation": None}, self.signs)
        self.judged, self._arrivals = {}, []
        self._rank_anew()

    def _on_steered(self, event: Event) -> None:
        self.answers[event["order"]] = event
        self.is_stopping = "now" if self.is_stopping == "now" else event.get("stop", self.is_stopping)
        self.steered |= event.get("set", {})
        self.options = self.options | {name: value for name, (_, value) in self.steered.items()}
        self.added += event.get("added", ())

    def _on_slots(self, event: Event) -> None:
        self.slots_since = self.time
        for name, slots in event["slots"].items():
            self.pools.setdefault(name, PoolAccount()).slots = slots

    def _open(self, event: Event) -> Simulation:
        if event["id"] != len(self.simulations) + 1:
            raise ValueError("a simulation is out of sequence")
        self.simulations.append(Simulation(event["id"], event["x"], pool=event.get("pool"), started_at=self.time))
        self.simulations[-1].case, self.simulations[-1].corner = event.get("case"), event.get("corner")
        return self.simulations[-1]

    def _on_started(self, event: Event) -> None:
        self._open(event).proposer = event.get("proposer")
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
        self.reused += event.get("counted", True)
        self._close(simulation := self._open(event), event)
        simulation.source = event.get("source")

    def _close(self, simulation: Simulation, event: Event) -> None:
        simulation.status, simulation.ended_at, simulation.node = event["status"], self.time, event.get("node")
        if simulation.status != "ok":
            simulation.cause, simulation.log = event["cause"], event.get("log")
            return
        if isinstance(outputs := event["outputs"], dict):
            outputs = {name: value if type(value) is float else from_json(value) for name, value in outputs.items()}
        if "arrays" in event:
            self.arrays.expect(simulation.id, event.get("checksums"), event.get("file"))
            outputs = InStore(self.arrays, simulation.id, outputs, event["arrays"])
        OUTPUTS.__set__(simulation, outputs)
        if not isinstance(outputs, dict):
            simulation.__class__ = LongSimulation
        if simulation.case is None and simulation.corner is None:
            self._arrive(simulation, event)
        else:
            simulation.violation = event["violation"] or None

    def _on_judged(self, event: Event) -> None:
        members = [self.simulations[number - 1] for number in event["ids"]]
        for member in members:
            _judge(member, event, self.signs)
        self.judged |= dict.fromkeys(event["ids"], record := DesignRecord.of(members))
        self._arrive(record, event)

    def _on_passed(self, event: Event) -> None:
        design = self.result(event["id"])
        design.corners = [self.simulations[number - 1] for number in event["corners"]]
        self._arrivals = [pair for pair in self._arrivals if pair[0] is not design]
        verdict = {"objective": design.objective, "violation": 0.0}
        verdict |= {"objectives": list(design.objectives.values())} if self._front and design.objectives else {}  # type: ignore[dict-item]
        for member in members_of(design):
            _judge(member, verdict, self.signs)
        self._arrive(design, event | verdict)

    def _arrive(self, simulation: Simulation, event: Event) -> None:
        _judge(simulation, event, self.signs)
        self._arrivals.append((simulation, self._spent()))
        if self.would_lead(event):
            self._margins[simulation.id] = event.get("margins", ())
            self._lead(*self._arrivals[-1])

    def _on_withdrawn(self, event: Event) -> None:
        for simulation in (self.simulations[number - 1] for number in event["ids"]):
            self.reused -= simulation.pool is None
            simulation.status, simulation.cause, simulation.feasible = "withdrawn", event["cause"], False
            simulation.objective = simulation.objectives = simulation.violation = None
        self._rank_anew()

    def _on_rejudged(self, event: Event) -> None:
        for verdict in event["verdicts"]:
            design = self.result(verdict["id"])
            for simulation in (design, *members_of(design)):
                _judge(simulation, verdict, self.signs)
        self._rank_anew()

    def _on_margins(self, event: Event) -> None:
        self._margins |= {int(number): margins for number, margins in event["margins"].items()}
        self._rank_anew()

    def _rank_anew(self) -> None:
        """Find the best design and its history as if the results that were withdrawn had never come."""
        self.best = self.nearest = None
        self.margins, self.improvements, self._entrants, self._estimates = [], [], [], []
        self._front = self._front and Front(list(self.signs.values()))
        for simulation, spent in self._arrivals:
            figures = {"objective": simulation.objective, "violation": simulation.violation}
            if self.would_lead(figures | {"objectives": list((simulation.objectives or {}).values())}):
                self._lead(simulation, spent)

    def _lead(self, simulation: Simulation, spent: _Spent) -> None:
        assert simulation.objective is not None
        margins = [Margin(*margin) for margin in self._margins.get(simulation.id, ())]
        if not simulation.feasible:
            self.nearest, self.margins = simulation, margins
            return
        simulation.objectives = simulation.objectives or dict.fromkeys(self.signs, simulation.objective)
        if self._front:
            self._front.add((simulation, margins), list(simulation.objectives.values()))
        self.best, self.margins = self._front.compromise() if self._front else (simulation, margins)
        self.improvements.append(Improvement(simulation.objective, *spent))
        self._entrants += [(self.improvements[-1], simulation)] if self._front else []

    def _spent(self) -> _Spent:
        return self.finished, self.started, self.tally[1], self.tally[0], self.time

    def _on_estimate(self, event: Event) -> None:
        members = [
            (estimated(member, self.result, self.signs), [Margin(*margin) for margin in member["margins"]])
            for member in event["members"] or [event["nearest"]]
        ]
        former = [member.x for member in self.front]
        self.best, self.firm, (self.nearest, self.margins) = None, event.get("firm", False), members[0]
        self._front = self._front and Front(list(self.signs.values()))
        for member in members if self._front and event["members"] else ():
            assert self._front
            self._front.add(member, list((member[0].objectives or {}).values()))
        if event["members"]:
            self.best, self.margins = self._front.compromise() if self._front else members[0]
        step = Improvement(self.best.objective or 0.0 if self.best else self._sign * math.inf, *self._spent())
        self._estimates.append((step, event))
        if not self._front:
            revise(self.improvements, step, self._sign)
        else:
            self.improvements += [step for member in self.front if member.x not in former]

    def _on_stopped(self, event: Event) -> None:
        self.stopped = event
        if "folders" in event:
            self.held_folders = {int(number): listing for number, listing in event["folders"].items()}
        for topic in event.get("lifted", ()):
            self.warnings.pop(topic, None)
        if self.best and "slopes" in event:
            self.slopes = {self.best.id: event["slopes"]}


def _judge(simulation: Simulation, verdict: Event, texts: Iterable[str]) -> None:
    simulation.objective, simulation.violation = verdict["objective"], verdict["violation"]
    simulation.feasible = simulation.violation == 0
    simulation.objectives = dict(zip(texts, verdict["objectives"], strict=True)) if "objectives" in verdict else None


HANDLERS: dict[str, Any] = {name[4:]: method for name, method in vars(Ledger).items() if name.startswith("_on_")}
