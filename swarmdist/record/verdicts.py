"""The part of the ledger that knows the designs: what each has had, how it stands, and which of them lead."""

from collections.abc import Iterator
from typing import Any

from swarmdist.problem.designs import Key
from swarmdist.problem.evaluator import Margin
from swarmdist.problem.variables import Design
from swarmdist.record.combined import CombinedResult, estimated, members_of
from swarmdist.record.designs import DesignState, Scenario, Verdict, verdict
from swarmdist.record.journal import Event
from swarmdist.record.ranking import Leader, Ranking, Spent
from swarmdist.record.simulation import Improvement, Simulation
from swarmdist.record.statement import Statement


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


class Verdicts:
    """Each change adds to what is known of a design, or takes from it, and `verdict` then says how it stands."""

    def __init__(self, simulations: list[Simulation]) -> None:
        """`simulations` is the ledger's own list."""
        self.ranking = Ranking({})
        self.firm = True  # whether the best design's objective is known well enough to end a run
        self.disputes: dict[str, str] = {}  # by reason to stop: why no design can be recommended
        self._statement = Statement()
        self._simulations = simulations
        self._designs: dict[Key, DesignState] = {}
        self._combined: dict[int, CombinedResult] = {}  # by member: the result of a design that has had every case
        self._arrivals: list[tuple[Simulation, Spent]] = []  # each result over all cases
        self._margins: dict[int, Any] = {}  # of the results that have led, as their events give them
        self._estimates: list[tuple[Improvement, Event]] = []

    # Questions

    @property
    def leaders(self) -> list[Simulation]:
        """The front, or else the nearest miss."""
        if self.ranking.front:
            return self.ranking.front
        return [self.ranking.nearest] if self.ranking.nearest else []

    @property
    def front_members(self) -> list[Simulation]:
        """The simulations behind the front: each case of each of its designs."""
        return [member for leader in self.ranking.front for member in members_of(leader)]

    @property
    def results(self) -> list[Simulation]:
        """Each result over all cases. Without cases, that is each simulation that is ok."""
        return [result for result, _ in self._arrivals if result.status == "ok"]

    def result(self, number: int) -> Simulation:
        """The result over all cases that a simulation belongs to, or else that simulation."""
        return self._combined.get(number) or self._simulations[number - 1]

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

    def would_lead(self, figures: Event) -> bool:
        """Whether a result with these figures would be the new best, join the front, or be the nearest miss."""
        if self._statement.noisy:  # only estimates lead
            return False
        if self.disputes:
            return False
        objective, violation = figures["objective"], figures["violation"]
        if self.ranking.best is None and objective is not None and self._statement.has_tolerances:
            return self.ranking.is_nearer_its_corners(objective, violation)
        return self.ranking.would_lead(objective, violation, figures.get("objectives", ()))

    def has_led(self, simulation: Simulation) -> bool:
        """Whether the ranking, now or earlier, may rest on a simulation."""
        if not self._statement.noisy:
            return bool(simulation.corner) or self.result(simulation.id).id in self._margins
        estimated_ids = (member["ids"] for _, event in self._estimates for member in event["members"])
        return any(self.result(simulation.id).id in ids for ids in estimated_ids)

    def recommendations(self) -> Iterator[tuple[Improvement, list[Simulation]]]:
        """Each state of a front, or of the estimates, with what had been spent by then."""
        if not self._estimates:
            yield from self.ranking.fronts()
        for step, event in self._estimates:
            yield step, [self._estimated(member).result for member in event["members"]]

    # The problem

    def begin(self, statement: Statement) -> None:
        self._statement = statement
        self.ranking = Ranking(statement.signs)

    def accept_edit(self, statement: Statement) -> None:
        former, self._statement = self._statement, statement
        self.ranking.signs = statement.signs
        for simulation in (*self._simulations, *self._combined.values()):  # the objectives may be spelt anew
            if simulation.objectives:
                simulation.objectives = dict(zip(statement.signs, simulation.objectives.values(), strict=True))
        if list(former.cases) != list(statement.cases):
            self._void()
        elif list(former.signs.values()) != list(statement.signs.values()):  # only before it has a result
            self.rank_anew()
        if statement.noisy and not self._estimates:
            self.firm = False

    def _void(self) -> None:
        """With other cases, no design has had them all."""
        for number in self._combined:
            _clear_figures(self._simulations[number - 1])
        for design in self._designs.values():
            design.whole = None
            design.has_passed_corners = False
        self._combined = {}
        self._arrivals = []
        self.rank_anew()

    # More is known

    def add_failure(self, simulation: Simulation) -> None:
        self.design(simulation.x).failed |= {Scenario(simulation.case, simulation.corner)}

    def add_result(self, simulation: Simulation, figures: Event, spent: Spent) -> None:
        design = self.design(simulation.x)
        design.add(simulation)
        if simulation.case is None and simulation.corner is None:
            self._arrive(design, simulation, figures, spent)
        else:
            simulation.violation = figures["violation"] or None

    def combine_cases(self, event: Event, spent: Spent) -> None:
        """Take in a "judged" event."""
        result = CombinedResult.of([self._simulations[number - 1] for number in event["ids"]])
        self._combined |= dict.fromkeys(event["ids"], result)
        self._arrive(self.design(result.x), result, event, spent)

    def pass_corners(self, event: Event, spent: Spent) -> None:
        """Take in a "passed" event."""
        result = self.result(event["id"])
        result.corners = [self._simulations[number - 1] for number in event["corners"]]
        design = self.design(result.x)
        design.has_passed_corners = True
        for corner in result.corners:
            design.results.setdefault(Scenario(corner.case, corner.corner), corner)
        self._arrivals = [arrival for arrival in self._arrivals if arrival[0] is not result]
        figures = {"objective": result.objective, "violation": 0.0}
        if self._statement.several and result.objectives:
            event = event | {"objectives": list(result.objectives.values())}
        self._arrive(design, result, event | figures, spent)

    def rejudge(self, verdicts: list[Event]) -> None:
        """Put new figures in the place of those that some results have."""
        for figures in verdicts:
            result = self.result(figures["id"])
            if figures["violation"] is None:  # it awaits its corners again
                self.design(result.x).has_passed_corners = False
                result.corners = []
            self._judge(self.design(result.x), result, figures)
        self.rank_anew()

    def set_margins(self, margins: dict[str, Any]) -> None:
        self._margins |= {int(number): rows for number, rows in margins.items()}
        self.rank_anew()

    def follow_estimate(self, event: Event, spent: Spent) -> None:
        """Take in an "estimate" event."""
        if self.disputes:
            return
        members = [self._estimated(member) for member in event["members"]]
        for member in members:
            design = self.design(member.result.x)
            design.whole = member.result
            member.result.feasible = verdict(design) is Verdict.FEASIBLE
        nearest = members[0] if members else self._estimated(event["nearest"])
        self.firm = event.get("firm", False)
        step = self.ranking.follow_estimates(members, nearest, spent)
        self._estimates.append((step, event))

    def _estimated(self, member: Event) -> Leader:
        result = estimated([self.result(number) for number in member["ids"]], member, list(self._statement.signs))
        return Leader(result, [Margin(*margin) for margin in member["margins"]])

    def _arrive(self, design: DesignState, result: Simulation, figures: Event, spent: Spent) -> None:
        """Take in a result over all of a design's cases."""
        self._judge(design, result, figures)
        self._arrivals.append((result, spent))
        if self.would_lead(figures):
            self._margins[result.id] = figures.get("margins", ())
            self._lead(result, spent)

    def _judge(self, design: DesignState, result: Simulation, figures: Event) -> None:
        """Give a result its figures and its design's verdict. Each of its cases shows them too."""
        design.whole = result
        self.set_figures(result, figures)
        self._give_verdict(design, result)

    def set_figures(self, result: Simulation, figures: Event) -> None:
        result.objective = figures["objective"]
        result.violation = figures["violation"]
        result.objectives = None
        if "objectives" in figures:
            result.objectives = dict(zip(self._statement.signs, figures["objectives"], strict=True))

    def _give_verdict(self, design: DesignState, result: Simulation) -> None:
        result.feasible = verdict(design, bool(self.disputes)) is Verdict.FEASIBLE
        if isinstance(result, CombinedResult):
            for member in result.members:
                member.objective = result.objective
                member.objectives = result.objectives
                member.violation = result.violation
                member.feasible = result.feasible

    # Less is known

    def dispute(self, reason: str, cause: str | None) -> None:
        """Withhold every design for some reason. Without a `cause`, that dispute is settled."""
        self.disputes.pop(reason, None)
        if cause:
            self.disputes[reason] = cause
        for result in self.results:
            self._give_verdict(self.design(result.x), result)
        self.rank_anew()

    def take_out(self, simulation: Simulation) -> None:
        """Undo all that a result has shown of its design, and of any whose corner it is. `rank_anew` may be due."""
        design = self.design(simulation.x)
        design.remove(simulation)
        if design.whole is simulation:
            design.has_passed_corners = False
        _clear_figures(simulation)
        if combined := self._combined.get(simulation.id):
            self._dissolve(combined)
        if not self._statement.has_tolerances:
            return
        for result, _ in self._arrivals:
            if any(corner is simulation for corner in result.corners):
                self._revoke_pass(result)

    def take_back(self, simulation: Simulation) -> None:
        """Undo a result as if it had never arrived, since it is about to come again."""
        self.take_out(simulation)
        design = self.design(simulation.x)
        if design.whole is simulation:
            design.whole = None
        self._arrivals = [arrival for arrival in self._arrivals if arrival[0] is not simulation]
        self._margins.pop(simulation.id, None)

    def forget_failure(self, simulation: Simulation) -> None:
        self.design(simulation.x).failed -= {Scenario(simulation.case, simulation.corner)}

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

    # The ranking

    def rank_anew(self) -> None:
        """Find the best design and its history as if each result had always had its present verdict."""
        self.ranking = Ranking(self._statement.signs)
        self._estimates = []
        for result, spent in self._arrivals:
            objectives = list((result.objectives or {}).values())
            figures = {"objective": result.objective, "violation": result.violation, "objectives": objectives}
            if self.would_lead(figures):
                self._lead(result, spent)

    def _lead(self, result: Simulation, spent: Spent) -> None:
        margins = [Margin(*margin) for margin in self._margins.get(result.id, ())]
        self.ranking.lead(Leader(result, margins), spent)
