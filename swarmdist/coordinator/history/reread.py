"""Continuing after a doubt: the simulations that it held up are read again, and none is simulated twice."""

import logging

import numpy as np

from swarmdist.coordinator.doubts import DOUBTFUL, doubt_of, stop_message
from swarmdist.coordinator.jobs import Candidate, Trial
from swarmdist.coordinator.recorder import Recorder
from swarmdist.errors import counted
from swarmdist.problem.doubts import agree
from swarmdist.problem.evaluator import Assessment
from swarmdist.problem.simulator import Outcome, Outputs, Simulator, Task, Workplace
from swarmdist.record.designs import Scenario
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.statement import Change, Statement

log = logging.getLogger("swarmdist")


def is_of_readers(change: Change) -> bool:
    """Whether a change is one in how the outputs are read, and not in how they are made."""
    return change.path[:2] in (("simulator", "outputs"), ("simulator", "responses"))


def is_another_simulator(edited: Statement, former: Statement) -> bool:
    """Whether an edit might have the simulator write other files."""
    changes = [change for change in edited.changes_since(former) if not is_of_readers(change)]
    is_another = any(change.path[0] in ("simulator", "cases") for change in changes)
    return is_another or former.columns().keys() != edited.columns().keys()


def read_again(recorder: Recorder, simulator: Simulator, workplace: Workplace) -> None:
    """Settle the dispute that a doubt has raised, or else have it stop this start too."""
    ledger = recorder.ledger
    rereading = _Rereading(recorder, simulator, workplace)
    held_up = [ledger.simulations[number - 1] for number in sorted(ledger.in_doubt)]
    doubt = rereading.check_results() or rereading.take_up(held_up)
    recorder.record("disputed", reason=DOUBTFUL, cause=doubt, stops=bool(doubt))
    if doubt is None:
        recorder.reviewer.give_leaders_margins()
        log.info("Read %s again.", counted(sum(each.status == "ok" for each in held_up), "simulation"))


class _Rereading:
    """Its methods return the message of the first doubt that still stands, if one does."""

    def __init__(self, recorder: Recorder, simulator: Simulator, workplace: Workplace) -> None:
        self._recorder = recorder
        self._ledger = recorder.ledger
        self._evaluator = recorder.screen.evaluator
        self._simulator = simulator
        self._workplace = workplace

    def _read(self, simulation: Simulation) -> Outcome | None:
        task = Task(simulation.id, self._evaluator.codec.gathered(simulation.x), simulation.case)
        outcome = self._simulator.read_again(task, self._workplace) if simulation.pool else None
        if outcome:
            outcome.mask(self._simulator.secrets())
        return outcome

    def _doubt_of(self, simulation: Simulation, outcome: Outcome) -> str | None:
        doubt = doubt_of(self._evaluator, simulation.x, outcome, simulation.case, self._ledger.printed_units)
        return stop_message(simulation.id, doubt) if doubt else self._fault_of(simulation, outcome)

    def check_results(self) -> str | None:
        """Hold the mended readers against the earlier results whose folders are left.

        If any has other figures now, so may those without a folder, and they are withdrawn.
        """
        results = [each for each in self._ledger.simulations if each.status == "ok"]
        outcomes = {each.id: outcome for each in results if (outcome := self._read(each))}
        read_anew = [each for each in results if each.id in outcomes and not _is_same(each, outcomes[each.id].outputs)]
        for result in read_anew:
            if doubt := self._doubt_of(result, outcomes[result.id]):
                return doubt
        if any(self._has_other_figures(result, outcomes[result.id]) for result in read_anew):
            unchecked = [each.id for each in results if each.id not in outcomes]
            self._recorder.withdraw(unchecked, "its outputs are read otherwise now, and its folder is gone")
        for result in read_anew:
            self._recorder.reread(result, self._trial_of(result), outcomes[result.id])
        return None

    def _has_other_figures(self, result: Simulation, outcome: Outcome) -> bool:
        outputs = outcome.outputs or {}
        return not agree(self._evaluator, result.x, arrays_of(result), outputs, result.case)

    def take_up(self, held_up: list[Simulation]) -> str | None:
        for simulation in held_up:
            outcome = self._read(simulation)
            if outcome is None and simulation.outputs is not None:
                outcome = Outcome("ok", arrays_of(simulation))
            if outcome is None:
                self._recorder.record("withdrawn", ids=[simulation.id], cause="its folder is gone")
                continue
            if doubt := self._doubt_of(simulation, outcome):
                return doubt
            self._recorder.reread(simulation, self._trial_of(simulation), outcome)
            original = self._ledger.repeats.get(simulation.id)
            if original and simulation.status == "ok" and self._ledger.simulations[original - 1].status != "ok":
                self._recorder.withdraw([], "", replacement=simulation.id)
        return None

    def _fault_of(self, simulation: Simulation, outcome: Outcome) -> str | None:
        """An edit that has spoilt a reader must not cost the simulation."""
        causes = [cause for name, cause in (outcome.faults or {}).items() if name in self._evaluator.needed]
        if not causes:
            return None
        fix = "Mend the reader, or delete that simulation's folder to give it up."
        return f"Simulation {simulation.id} cannot be read again: {causes[0].rstrip('.')}. {fix}"

    def _trial_of(self, simulation: Simulation) -> Trial:
        cheap = Assessment(None, [], 0.0) if simulation.corner else self._evaluator.check(simulation.x)
        design = Candidate(simulation.x, position=np.empty(0), cheap=cheap, corner=simulation.corner)
        original = self._ledger.repeats.get(simulation.id)
        return Trial(
            design, Scenario(simulation.case), original=self._ledger.simulations[original - 1] if original else None
        )


def _is_same(result: Simulation, outputs: Outputs | None) -> bool:
    stored = arrays_of(result)
    return outputs is not None and all(np.array_equal(value, outputs.get(name, "")) for name, value in stored.items())
