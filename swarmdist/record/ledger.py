"""The ledger: a run's counts, designs and verdicts. A live run and a reader feed it the same events."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.designs import Key
from swarmdist.problem.evaluator import Margin
from swarmdist.problem.json_values import from_json
from swarmdist.problem.simulator import ENDINGS
from swarmdist.problem.variables import Design
from swarmdist.record.arrays import ArrayStore, InStore
from swarmdist.record.combined import CombinedResult, estimated, members_of
from swarmdist.record.designs import DesignState, Scenario, Verdict, verdict
from swarmdist.record.fingerprint import fingerprint
from swarmdist.record.heartbeat import Activity
from swarmdist.record.journal import Event
from swarmdist.record.pool_account import PoolAccount
from swarmdist.record.ranking import Leader, Ranking, Spent
from swarmdist.record.simulation import Improvement, LongSimulation, Simulation
from swarmdist.record.statement import Statement
from swarmdist.record.trust import Sign, Sources

TALLY = ("moves", "checked", "rejected", "cached", "skipped")  # the order of an event's "tally"


def _unordered_key(x: Design) -> Key:
    """Like `design_key`, but by the variables' names, since an edit may have changed their order."""
    key = []
    for name in sorted(x):
        value = x[name]
        key.append(tuple(value) if type(value) is list else value)
    return tuple(key)


def _clear_figures(simulation: Simulation) -> None:
    simulation.objective = simulation.objectives = simulation.violation = None
    simulation.feasible = False


class Ledger:
    """The state of a run, as its events imply it. docs/journal.md describes each event."""

    def __init__(self) -> None:
        # What was asked for.
        self.statement = Statement()
        self.has_begun = False
        self.sessions: list[Event] = []  # the event of each start
        self.options: dict[str, Any] = {}  # of the latest start, as they have been set since
        self.looked_up: set[str] = set()  # by a function in its design, beyond those that its statement has as given

        # Orders to the live run.
        self.steered: dict[str, list[Any]] = {}  # by option: what its command gave, and what it was set to
        self.answers: dict[str, Event] = {}  # by the id of the order
        self.added: list[Design] = []
        self.is_stopping: str | None = None  # "soon" or "now"

        # What has been spent.
        self.time = 0.0
        self.tally = [0] * len(TALLY)
        self.started = self.finished = self.reused = 0
        self.pools: dict[str, PoolAccount] = {}
        self.slots_since = 0.0  # when the pools' slots last changed
        self.activity = Activity()  # while it is live

        # What has been found.
        self.simulations: list[Simulation] = []
        self.arrays = ArrayStore(None)
        self.excused: set[int] = set()  # attempts whose end says nothing of their design
        self.ranking = Ranking({})
        self.firm = True  # whether the best design's objective is known well enough to end a run
        self.warnings: dict[str, Diagnostic] = {}  # by key
        self._designs: dict[Key, DesignState] = {}
        self._combined: dict[int, CombinedResult] = {}  # by member: the result of a design that has had every case
        self._arrivals: list[tuple[Simulation, Spent]] = []  # each result over all cases
        self._margins: dict[int, Any] = {}  # of the results that have led, as their events give them
        self._estimates: list[tuple[Improvement, Event]] = []

        # How far that is believed.
        self.suspects: dict[int, Sign] = {}  # results that are taken for failures. They keep their outputs
        self.repeats: dict[int, int] = {}  # by attempt: the result that it is to confirm. It is no result itself
        self.sources = Sources()
        self.stale: set[int] = set()  # results that were withdrawn since the simulator does not repeat their source
        self.disputes: dict[str, str] = {}  # by reason to stop: why no design can be recommended
        self.refusal: str | None = None  # the one of those that ends this start
        self._figures_of_repeats: dict[int, Event] = {}

        # How it ended.
        self.stopped: Event | None = None
        self.slopes: dict[int, list[dict[str, Any]]] = {}  # of callable constraints, at a simulation that was the best
        self.held_folders: dict[int, str] = {}  # by simulation: the listing of each that was left as a best design's

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"arrays": ArrayStore(None)}  # a copy's simulations hold their own outputs

    @property
    def best(self) -> Simulation | None:
        return self.ranking.best

    @property
    def front(self) -> list[Simulation]:
        return self.ranking.front

    @property
    def front_members(self) -> list[Simulation]:
        """The simulations behind the front: each case of each of its designs."""
        return [member for leader in self.front for member in members_of(leader)]

    def is_result_or_suspect(self, simulation: Simulation) -> bool:
        """Whether a simulation counts, or would if `accept` had its sign."""
        return simulation.status == "ok" or simulation.id in self.suspects

    @property
    def results(self) -> list[Simulation]:
        """Each result over all cases. Without cases, that is each simulation that is ok."""
        return [result for result, _ in self._arrivals if result.status == "ok"]

    def result(self, number: int) -> Simulation:
        """The result over all cases that a simulation belongs to, or else that simulation."""
        return self._combined.get(number) or self.simulations[number - 1]

    def is_combined(self, number: int) -> bool:
        """Whether a simulation is one case of a design that has had them all."""
        return number in self._combined

    def design(self, x: Design) -> DesignState:
        """All that is known of a design. The order of its variables does not matter."""
        key = _unordered_key(x)
        design = self._designs.get(key)
        if design is None:
            design = self._designs[key] = DesignState(x)
        return design

    def has_margins(self, number: int) -> bool:
        return bool(self._margins.get(number))

    def fingerprint(self, case: str | None = None) -> str:
        """The fingerprint of the run's simulator, in one case."""
        return fingerprint(self.statement, case, self.looked_up)

    def would_lead(self, figures: Event) -> bool:
        """Whether a result with these figures would be the new best, join the front, or be the nearest miss."""
        if self.statement.noisy:  # only estimates lead
            return False
        if self.disputes:
            return False
        objective, violation = figures["objective"], figures["violation"]
        if self.best is None and objective is not None and self.statement.has_tolerances:
            return self.ranking.is_nearer_its_corners(objective, violation)
        return self.ranking.would_lead(objective, violation, figures.get("objectives", ()))

    def recommendations(self) -> Iterator[tuple[Improvement, list[Simulation]]]:
        """Each state of a front, or of the estimates, with what had been spent by then."""
        if not self._estimates:
            yield from self.ranking.fronts()
        for step, event in self._estimates:
            yield step, [self._estimated(member).result for member in event["members"]]

    def apply(self, event: Event) -> None:
        passed = event["t"] - self.time
        for pool in self.pools.values():
            pool.pass_time(passed)
        self.time = event["t"]
        self.tally = event.get("tally", self.tally)
        if "warnings" in event:
            self.warnings |= {key: Diagnostic.from_key(key, text) for key, text in event["warnings"].items()}
        if "excused" in event:
            self.excused.update(event["excused"])
        if "looked_up" in event:
            self.looked_up.update(event["looked_up"])
        HANDLERS[event["event"]](self, event)

    # Starts, orders and stops

    def _on_run(self, event: Event) -> None:
        self.statement = Statement.from_json(event["problem"])
        self.has_begun = True
        self.ranking = Ranking(self.statement.signs)

    def _on_session(self, event: Event) -> None:
        self.sessions.append(event)
        self.sources.begin_start()
        self.stopped = None
        self.is_stopping = None
        self.refusal = None
        self.options = event["options"]
        self.steered = {}
        self._steer(event.get("steered", {}))
        if "problem" in event:
            self._accept_edit(Statement.from_json(event["problem"]))
        if "units" in event:
            self.statement = replace(self.statement, units=event["units"])
        for pool in self.pools.values():
            pool.close()

    def _accept_edit(self, statement: Statement) -> None:
        former, self.statement = self.statement, statement
        self.ranking.signs = statement.signs
        for simulation in (*self.simulations, *self._combined.values()):  # the objectives may be spelt anew
            if simulation.objectives:
                simulation.objectives = dict(zip(statement.signs, simulation.objectives.values(), strict=True))
        if list(former.cases) != list(statement.cases):
            self._void_verdicts()
        elif list(former.signs.values()) != list(statement.signs.values()):  # only before it has a result
            self._rank_anew()
        if statement.noisy and not self._estimates:
            self.firm = False

    def _void_verdicts(self) -> None:
        """With other cases, no design has had them all."""
        for number in self._combined:
            _clear_figures(self.simulations[number - 1])
        for design in self._designs.values():
            design.whole = None
            design.has_passed_corners = False
        self._combined = {}
        self._arrivals = []
        self._rank_anew()

    def _on_steered(self, event: Event) -> None:
        self.answers[event["order"]] = event
        if self.is_stopping != "now":
            self.is_stopping = event.get("stop", self.is_stopping)
        self._steer(event.get("set", {}))
        self.added += event.get("added", ())

    def _steer(self, changes: dict[str, list[Any]]) -> None:
        self.steered |= changes
        self.options = self.options | {name: value for name, (_, value) in changes.items()}

    def _on_slots(self, event: Event) -> None:
        self.slots_since = self.time
        for name, slots in event["slots"].items():
            self.pools.setdefault(name, PoolAccount()).slots = slots

    def _on_stopped(self, event: Event) -> None:
        self.stopped = event
        if "folders" in event:
            self.held_folders = {int(number): listing for number, listing in event["folders"].items()}
        for key in event.get("lifted", ()):
            self.warnings.pop(key, None)
        if self.best and "slopes" in event:
            self.slopes = {self.best.id: event["slopes"]}

    # Simulations

    def _on_started(self, event: Event) -> None:
        self._open(event).proposer = event.get("proposer")
        self.sources.note(None)
        if "repeats" in event:
            self.repeats[event["id"]] = event["repeats"]
        self.started += 1
        self.pools[event["pool"]].start()
        for pool in self.pools.values():
            pool.count_as_idle()

    def _on_ended(self, event: Event) -> None:
        simulation = self.simulations[event["id"] - 1]
        if simulation.status != "running" or simulation.pool is None or event["status"] not in ENDINGS:
            raise ValueError("a result belongs to no running simulation")
        self.finished += 1
        simulation.seconds = event["seconds"]
        self.pools[simulation.pool].end(event["status"], simulation.seconds, self.time - simulation.started_at)
        self._close(simulation, event)

    def _on_reused(self, event: Event) -> None:
        if event.get("counted", True):
            self.reused += 1
        simulation = self._open(event)
        simulation.source = event.get("source")
        self.sources.note(event.get("origin", "reused"))
        self._close(simulation, event)

    def _open(self, event: Event) -> Simulation:
        if event["id"] != len(self.simulations) + 1:
            raise ValueError("a simulation is out of sequence")
        simulation = Simulation(event["id"], event["x"])
        simulation.started_at = self.time
        simulation.pool = event.get("pool")
        simulation.case = event.get("case")
        simulation.corner = event.get("corner")
        self.simulations.append(simulation)
        return simulation

    def _close(self, simulation: Simulation, event: Event) -> None:
        simulation.status = event["status"]
        simulation.ended_at = self.time
        simulation.node = event.get("node")
        design = self.design(simulation.x)
        if simulation.status != "ok":
            simulation.cause = event["cause"]
            simulation.log = event.get("log")
            says_nothing = simulation.status == "cancelled" or simulation.id in self.excused
            if not says_nothing and simulation.id not in self.repeats:
                design.failed |= {Scenario(simulation.case, simulation.corner)}
            return
        self._set_outputs(simulation, event)
        if simulation.id in self.repeats:
            self._figures_of_repeats[simulation.id] = event
            self._set_figures(simulation, event)
        else:
            self._add_result(design, simulation, event)

    def _add_result(self, design: DesignState, simulation: Simulation, figures: Event) -> None:
        design.add(simulation)
        if simulation.case is None and simulation.corner is None:
            self._arrive(design, simulation, figures)
        else:
            simulation.violation = figures["violation"] or None

    def _set_outputs(self, simulation: Simulation, event: Event) -> None:
        outputs = event["outputs"]
        if isinstance(outputs, dict):
            outputs = {name: value if type(value) is float else from_json(value) for name, value in outputs.items()}
        if "arrays" in event:
            self.arrays.expect(simulation.id, event.get("checksums"), event.get("file"))
            outputs = InStore(self.arrays, simulation.id, outputs, event["arrays"])
        simulation.outputs = outputs
        if not isinstance(outputs, dict):  # they are read from a file whenever they are wanted
            simulation.__class__ = LongSimulation

    # Verdicts. Each of these events adds to what is known of a design, and `verdict` then says how it stands.

    def _on_judged(self, event: Event) -> None:
        result = CombinedResult.of([self.simulations[number - 1] for number in event["ids"]])
        self._combined |= dict.fromkeys(event["ids"], result)
        self._arrive(self.design(result.x), result, event)

    def _on_passed(self, event: Event) -> None:
        result = self.result(event["id"])
        result.corners = [self.simulations[number - 1] for number in event["corners"]]
        design = self.design(result.x)
        design.has_passed_corners = True
        for corner in result.corners:
            design.results.setdefault(Scenario(corner.case, corner.corner), corner)
        self._arrivals = [arrival for arrival in self._arrivals if arrival[0] is not result]
        figures = {"objective": result.objective, "violation": 0.0}
        if self.statement.several and result.objectives:
            event = event | {"objectives": list(result.objectives.values())}
        self._arrive(design, result, event | figures)

    def _on_rejudged(self, event: Event) -> None:
        for figures in event["verdicts"]:
            result = self.result(figures["id"])
            if figures["violation"] is None:  # it awaits its corners again
                self.design(result.x).has_passed_corners = False
                result.corners = []
            self._judge(self.design(result.x), result, figures)
        self._rank_anew()

    def _on_withdrawn(self, event: Event) -> None:
        for number in event["ids"]:
            simulation = self.simulations[number - 1]
            if simulation.pool is None and simulation.status == "ok":
                self.reused -= 1
            self._take_out(simulation)
            self.design(simulation.x).failed -= {Scenario(simulation.case, simulation.corner)}
            self.suspects.pop(number, None)
            simulation.status = "withdrawn"
            simulation.cause = event["cause"]
        if event.get("stale"):
            self.stale.update(event["ids"])
        if number := event.get("replacement"):  # a repeat, which takes the place of its original
            del self.repeats[number]
            repeat = self.simulations[number - 1]
            self._add_result(self.design(repeat.x), repeat, self._figures_of_repeats[number])
        self._rank_anew()

    def _on_suspected(self, event: Event) -> None:
        sign = Sign(Topic(event["topic"]), event["finding"], event["accept"])
        has_led = False
        for number in event["ids"]:
            simulation = self.simulations[number - 1]
            has_led |= self._has_led(simulation)
            self.suspects[number] = sign
            self._recount(simulation, "failed")
            self._take_out(simulation)
            simulation.cause = sign.cause
            if number not in self.repeats:
                self.design(simulation.x).failed |= {Scenario(simulation.case, simulation.corner)}
        if has_led:
            self._rank_anew()

    def _on_cleared(self, event: Event) -> None:
        """Restore some suspects. Their designs get their figures back by later events."""
        for number in event["ids"]:
            simulation = self.simulations[number - 1]
            del self.suspects[number]
            self._recount(simulation, "ok")
            simulation.cause = None
            if number not in self.repeats:
                self.design(simulation.x).add(simulation)

    def _on_confirmed(self, event: Event) -> None:
        self.sources.link(self.sources.of(event["id"]), self.sources.of(event["by"]))
        repeat = self.simulations[event["by"] - 1]
        repeat.feasible = self.simulations[event["id"] - 1].feasible and not repeat.violation

    def _on_disputed(self, event: Event) -> None:
        """Without a `cause`, the dispute is settled."""
        reason = event["reason"]
        self.disputes.pop(reason, None)
        if self.refusal == reason:
            self.refusal = None
        if event["cause"]:
            self.disputes[reason] = event["cause"]
            for number in self.repeats:
                self.simulations[number - 1].feasible = False
        if event.get("stops"):
            self.refusal = reason
        for result in self.results:
            self._give_verdict(self.design(result.x), result)
        self._rank_anew()

    def _has_led(self, simulation: Simulation) -> bool:
        """Whether the ranking, now or earlier, may rest on a simulation."""
        if not self.statement.noisy:
            return bool(simulation.corner) or self.result(simulation.id).id in self._margins
        estimated_ids = (member["ids"] for _, event in self._estimates for member in event["members"])
        return any(self.result(simulation.id).id in ids for ids in estimated_ids)

    def _recount(self, simulation: Simulation, status: str) -> None:
        """Move a simulation between "ok" and "failed"."""
        if simulation.status == status:
            return
        if simulation.pool is None:
            self.reused += 1 if status == "ok" else -1
        else:
            counts = self.pools[simulation.pool].counts
            counts[simulation.status] -= 1
            counts[status] += 1
        simulation.status = status

    def _take_out(self, simulation: Simulation) -> None:
        """Undo all that a result has shown of its design, and of any whose corner it is."""
        design = self.design(simulation.x)
        design.remove(simulation)
        if design.whole is simulation:
            design.has_passed_corners = False
        _clear_figures(simulation)
        if combined := self._combined.get(simulation.id):
            self._dissolve(combined)
        if not self.statement.has_tolerances:
            return
        for result, _ in self._arrivals:
            if any(corner is simulation for corner in result.corners):
                self._revoke_pass(result)

    def _revoke_pass(self, result: Simulation) -> None:
        design = self.design(result.x)
        design.has_passed_corners = False
        result.corners = ()
        result.violation = None
        self._give_verdict(design, result)

    def _dissolve(self, combined: CombinedResult) -> None:
        """Undo the result of a design that no longer has every case."""
        for member in combined.members:
            if self._combined.get(member.id) is combined:  # else it is part of a later result too
                del self._combined[member.id]
                _clear_figures(member)
        design = self.design(combined.x)
        if design.whole is combined:
            design.whole = None
            design.has_passed_corners = False
        self._arrivals = [arrival for arrival in self._arrivals if arrival[0] is not combined]

    def _on_margins(self, event: Event) -> None:
        self._margins |= {int(number): margins for number, margins in event["margins"].items()}
        self._rank_anew()

    def _on_estimate(self, event: Event) -> None:
        if self.disputes:
            return
        members = [self._estimated(member) for member in event["members"]]
        for member in members:
            design = self.design(member.result.x)
            design.whole = member.result
            member.result.feasible = verdict(design) is Verdict.FEASIBLE
        nearest = members[0] if members else self._estimated(event["nearest"])
        self.firm = event.get("firm", False)
        step = self.ranking.follow_estimates(members, nearest, self._spent())
        self._estimates.append((step, event))

    def _estimated(self, member: Event) -> Leader:
        result = estimated([self.result(number) for number in member["ids"]], member, list(self.statement.signs))
        return Leader(result, [Margin(*margin) for margin in member["margins"]])

    def _arrive(self, design: DesignState, result: Simulation, event: Event) -> None:
        """Take in a result over all of a design's cases."""
        self._judge(design, result, event)
        spent = self._spent()
        self._arrivals.append((result, spent))
        if self.would_lead(event):
            self._margins[result.id] = event.get("margins", ())
            self._lead(result, spent)

    def _judge(self, design: DesignState, result: Simulation, figures: Event) -> None:
        """Give a result its figures and its design's verdict. Each of its cases shows them too."""
        design.whole = result
        self._set_figures(result, figures)
        self._give_verdict(design, result)

    def _set_figures(self, result: Simulation, figures: Event) -> None:
        result.objective = figures["objective"]
        result.violation = figures["violation"]
        result.objectives = None
        if "objectives" in figures:
            result.objectives = dict(zip(self.statement.signs, figures["objectives"], strict=True))

    def _give_verdict(self, design: DesignState, result: Simulation) -> None:
        result.feasible = verdict(design, bool(self.disputes)) is Verdict.FEASIBLE
        if isinstance(result, CombinedResult):
            for member in result.members:
                member.objective = result.objective
                member.objectives = result.objectives
                member.violation = result.violation
                member.feasible = result.feasible

    def _rank_anew(self) -> None:
        """Find the best design and its history as if each result had always had its present verdict."""
        self.ranking = Ranking(self.statement.signs)
        self._estimates = []
        for result, spent in self._arrivals:
            objectives = list((result.objectives or {}).values())
            if self.would_lead(
                {"objective": result.objective, "violation": result.violation, "objectives": objectives}
            ):
                self._lead(result, spent)

    def _lead(self, result: Simulation, spent: Spent) -> None:
        margins = [Margin(*margin) for margin in self._margins.get(result.id, ())]
        self.ranking.lead(Leader(result, margins), spent)

    def _spent(self) -> Spent:
        moves, checked = self.tally[:2]
        return Spent(self.finished, self.started, checked, moves, self.time)


HANDLERS: dict[str, Callable[[Ledger, Event], None]] = {
    name.removeprefix("_on_"): method for name, method in vars(Ledger).items() if name.startswith("_on_")
}
