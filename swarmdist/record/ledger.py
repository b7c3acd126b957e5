"""The ledger: a run's counts, designs and verdicts. A live run and a reader feed it the same events."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.json_values import from_json
from swarmdist.problem.simulator import ENDINGS, Workplace
from swarmdist.problem.variables import Design
from swarmdist.reading.units import Evidence, PrintedUnit
from swarmdist.record.arrays import ArrayStore, InStore
from swarmdist.record.fingerprint import fingerprint
from swarmdist.record.heartbeat import Activity
from swarmdist.record.journal import Event
from swarmdist.record.pool_account import PoolAccount
from swarmdist.record.ranking import Spent
from swarmdist.record.simulation import LongSimulation, Simulation
from swarmdist.record.statement import Statement
from swarmdist.record.trust import Sign, Sources
from swarmdist.record.verdicts import Verdicts

TALLY = ("moves", "checked", "rejected", "cached", "skipped")  # the order of an event's "tally"


def _differ_in(reader: Any, edited: Any, unit: str) -> bool:
    """Whether an edit of a reader may change its values that were printed in a unit."""
    return bool(reader | {"factors": {}} != edited | {"factors": {}} or unit in edited.get("factors", ()))


class QueueJob(NamedTuple):
    """The job of one attempt."""

    queue: str  # its kind of scheduler
    id: str | None = None  # once that has taken it


class Ledger:
    """The state of a run, as its events imply it. docs/contributing/journal.md describes each event."""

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
        self.given_up: set[int] = set()  # the attempts that `swarmdist cancel` was to end

        # What has been spent.
        self.time = 0.0
        self.tally = [0] * len(TALLY)
        self.started = self.finished = self.reused = 0
        self.cut_short: dict[int, int] = {}  # the attempts that cost no budget, each with how many had finished then
        self.pools: dict[str, PoolAccount] = {}
        self.jobs: dict[int, QueueJob] = {}  # by attempt
        self.follows: dict[int, int] = {}  # by attempt: the unfinished one at the same simulation before it
        self.restarted: set[int] = set()  # those that went on from a checkpoint
        self.simulator_since = 0  # the last attempt before the simulator was last edited
        self.slots_since = 0.0  # when the pools' slots last changed
        self.activity = Activity()  # while it is live

        # What has been found.
        self.simulations: list[Simulation] = []
        self.arrays = ArrayStore(None)
        self.excused: set[int] = set()  # attempts whose end says nothing of their design
        self.lacking: set[int] = set()  # results that lack outputs, and break a constraint with those that they have
        self.verdicts = Verdicts(self.simulations)
        self.warnings: dict[str, Diagnostic] = {}  # by key

        # How far that is believed.
        self.suspects: dict[int, Sign] = {}  # results that are taken for failures. They keep their outputs
        self.in_doubt: set[int] = set()  # simulations that can be read in two ways, and wait to be read again
        self.printed_units: dict[str, PrintedUnit] = {}  # by output: the first, unless the study states one
        self.repeats: dict[int, int] = {}  # by attempt: the result that it is to confirm. It is no result itself
        self.sources = Sources()
        self.stale: set[int] = set()  # results that were withdrawn since the simulator does not repeat their source
        self.refusal: str | None = None  # the reason of the dispute that ends this start
        self._figures_of_repeats: dict[int, Event] = {}

        # How it ended.
        self.stopped: Event | None = None
        self.slopes: dict[int, list[dict[str, Any]]] = {}  # of callable constraints, at a simulation that was the best
        self.held_folders: dict[int, str] = {}  # by simulation: the listing of each that was left as a best design's

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"arrays": ArrayStore(None)}  # a copy's simulations hold their own outputs

    @property
    def best(self) -> Simulation | None:
        return self.verdicts.ranking.best

    @property
    def front(self) -> list[Simulation]:
        return self.verdicts.ranking.front

    @property
    def spent(self) -> int:
        """Of the budget."""
        return self.started - len(self.cut_short)

    def jobs_in_flight(self) -> dict[int, QueueJob]:
        return {number: job for number, job in self.jobs.items() if self.simulations[number - 1].status == "running"}

    def attempts_until(self, last: Simulation) -> list[Simulation]:
        """An attempt, after the unfinished ones that it follows."""
        attempts = [last]
        while attempts[0].id in self.follows:
            attempts.insert(0, self.simulations[self.follows[attempts[0].id] - 1])
        return attempts

    def seed_of(self, simulation: Simulation) -> int | None:
        """The seed that the simulator was given. None for a result from elsewhere."""
        source = self.sources.of(simulation.id)
        if source.origin:
            return None
        first = self.attempts_until(simulation)[0] if simulation.id in self.restarted else simulation
        return Workplace(run_seed=self.sessions[source.start - 1]["options"].get("seed") or 0).seed(first.id)

    def says_nothing(self, simulation: Simulation) -> bool:
        """Whether the end of an attempt is no fault of its design."""
        if simulation.id in self.given_up:
            return False
        return simulation.status == "cancelled" or simulation.id in self.excused

    def is_result_or_suspect(self, simulation: Simulation) -> bool:
        """Whether a simulation counts, or would if `accept` had its sign."""
        return simulation.status == "ok" or simulation.id in self.suspects

    def fingerprint(self, case: str | None = None) -> str:
        """The fingerprint of the run's simulator, in one case."""
        return fingerprint(self.statement, case, self.looked_up)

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
        self.verdicts.begin(self.statement)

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
        if event.get("new_simulator"):
            self.simulator_since = len(self.simulations)
        if "units" in event:
            self.statement = replace(self.statement, units=event["units"])
        for pool in self.pools.values():
            pool.close()

    def _accept_edit(self, statement: Statement) -> None:
        readers = [each.simulator.get("outputs", {}) for each in (self.statement, statement)]
        for name, unit in list(self.printed_units.items()):
            if _differ_in(readers[0].get(name, {}), readers[1].get(name, {}), unit.text):
                del self.printed_units[name]
        self.statement = statement
        self.verdicts.accept_edit(statement)

    def _on_steered(self, event: Event) -> None:
        self.answers[event["order"]] = event
        if self.is_stopping != "now":
            self.is_stopping = event.get("stop", self.is_stopping)
        self._steer(event.get("set", {}))
        self.added += event.get("added", ())
        if "cancel" in event:
            self.given_up.add(event["cancel"])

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
        if "queue" in event:
            self.jobs[event["id"]] = QueueJob(event["queue"])
        if "follows" in event:
            self.follows[event["id"]] = event["follows"]
        if event.get("restarted"):
            self.restarted.add(event["id"])
        self.started += 1
        self.pools[event["pool"]].start()
        for pool in self.pools.values():
            pool.count_as_idle()

    def _on_queued(self, event: Event) -> None:
        self.jobs[event["id"]] = self.jobs[event["id"]]._replace(id=event["job"])

    def _on_ended(self, event: Event) -> None:
        simulation = self.simulations[event["id"] - 1]
        if simulation.status != "running" or simulation.pool is None or event["status"] not in ENDINGS:
            raise ValueError("a result belongs to no running simulation")
        self.finished += 1
        if event.get("cut_short"):
            self.cut_short[simulation.id] = self.finished
            self.excused.add(simulation.id)
        simulation.seconds = event["seconds"]
        self.pools[simulation.pool].end(event["status"], simulation.seconds, self.time - simulation.started_at)
        self._close(simulation, event)
        if event.get("in_doubt"):
            self.in_doubt.add(simulation.id)
            if "outputs" in event:
                self._set_outputs(simulation, event)

    def _on_reread(self, event: Event) -> None:
        simulation = self.simulations[event["id"] - 1]
        self.in_doubt.discard(simulation.id)
        self.lacking.discard(simulation.id)
        self.excused.discard(simulation.id)
        self.verdicts.take_back(simulation)
        self._recount(simulation, event["status"])
        simulation.__class__ = Simulation
        simulation.outputs = simulation.cause = None
        self._take_ending(simulation, event)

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
        self._take_ending(simulation, event)

    def _take_ending(self, simulation: Simulation, event: Event) -> None:
        if simulation.status != "ok":
            simulation.cause = event["cause"]
            simulation.log = event.get("log")
            if not self.says_nothing(simulation) and simulation.id not in self.repeats:
                self.verdicts.add_failure(simulation)
            return
        self._set_outputs(simulation, event)
        simulation.doubts = event.get("doubts", ())
        if "lacks" in event:
            self.lacking.add(simulation.id)
        if "printed_units" in event:
            for name, (text, where) in event["printed_units"].items():
                self.printed_units[name] = PrintedUnit(
                    text, Evidence.POSSIBLE, f"{where} of simulation {simulation.id}"
                )
        if simulation.id in self.repeats:
            self._figures_of_repeats[simulation.id] = event
            self.verdicts.set_figures(simulation, event)
        else:
            self.verdicts.add_result(simulation, event, self._spent())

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

    # Verdicts

    def _on_judged(self, event: Event) -> None:
        self.verdicts.combine_cases(event, self._spent())

    def _on_passed(self, event: Event) -> None:
        self.verdicts.pass_corners(event, self._spent())

    def _on_rejudged(self, event: Event) -> None:
        self.verdicts.rejudge(event["verdicts"])

    def _on_margins(self, event: Event) -> None:
        self.verdicts.set_margins(event["margins"])

    def _on_estimate(self, event: Event) -> None:
        self.verdicts.follow_estimate(event, self._spent())

    # Trust

    def _on_withdrawn(self, event: Event) -> None:
        for number in event["ids"]:
            simulation = self.simulations[number - 1]
            if simulation.pool is None and simulation.status == "ok":
                self.reused -= 1
            self.verdicts.take_out(simulation)
            self.verdicts.forget_failure(simulation)
            self.suspects.pop(number, None)
            self.in_doubt.discard(number)
            simulation.status = "withdrawn"
            simulation.cause = event["cause"]
        if event.get("stale"):
            self.stale.update(event["ids"])
        if number := event.get("replacement"):  # a repeat, which takes the place of its original
            del self.repeats[number]
            self.verdicts.add_result(self.simulations[number - 1], self._figures_of_repeats[number], self._spent())
        self.verdicts.rank_anew()

    def _on_suspected(self, event: Event) -> None:
        sign = Sign(Topic(event["topic"]), event["finding"], event["accept"])
        has_led = False
        for number in event["ids"]:
            simulation = self.simulations[number - 1]
            has_led |= self.verdicts.has_led(simulation)
            self.suspects[number] = sign
            self._recount(simulation, "failed")
            self.verdicts.take_out(simulation)
            simulation.cause = sign.cause
            if number not in self.repeats:
                self.verdicts.add_failure(simulation)
        if has_led:
            self.verdicts.rank_anew()

    def _on_cleared(self, event: Event) -> None:
        """Restore some suspects. Their designs get their figures back by later events."""
        for number in event["ids"]:
            simulation = self.simulations[number - 1]
            del self.suspects[number]
            self._recount(simulation, "ok")
            simulation.cause = None
            if number not in self.repeats:
                self.verdicts.design(simulation.x).add(simulation)

    def _on_confirmed(self, event: Event) -> None:
        self.sources.link(self.sources.of(event["id"]), self.sources.of(event["by"]))
        repeat = self.simulations[event["by"] - 1]
        repeat.feasible = self.simulations[event["id"] - 1].feasible and not repeat.violation

    def _on_disputed(self, event: Event) -> None:
        """Without a `cause`, the dispute is settled."""
        reason = event["reason"]
        if self.refusal == reason:
            self.refusal = None
        if event.get("stops"):
            self.refusal = reason
        if event["cause"]:
            for number in self.repeats:
                self.simulations[number - 1].feasible = False
        self.verdicts.dispute(reason, event["cause"])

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

    def _spent(self) -> Spent:
        moves, checked = self.tally[:2]
        return Spent(self.finished, self.started, checked, moves, self.time)


HANDLERS: dict[str, Callable[[Ledger, Event], None]] = {
    name.removeprefix("_on_"): method for name, method in vars(Ledger).items() if name.startswith("_on_")
}
