"""Continuing a run from its journal. The algorithm is shown the results; it need not propose them again."""

import contextlib
from collections import Counter
from typing import NamedTuple

import numpy as np

from swarmdist.coordinator.faults.outages import Outages
from swarmdist.coordinator.faults.retries import may_retry
from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.classify import Trust, Use, classify
from swarmdist.coordinator.recorder import Recorder
from swarmdist.errors import InputError
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.evaluator import SCALE_SAMPLES, Assessment
from swarmdist.problem.simulator import Outcome, Simulator
from swarmdist.record.designs import DesignState, Scenario
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of

_JOURNAL = Trust(is_vouched_for=True)


def close_in_flight(recorder: Recorder) -> None:
    """Count the attempts that were under way when the last coordinator died."""
    for simulation in recorder.ledger.simulations:
        if simulation.status == "running":
            recorder.excused.append(simulation.id)
            cause = "the coordinator died while it ran"
            recorder.record("ended", id=simulation.id, seconds=0.0, status="lost", cause=cause, log=None)


def _is_cut_short(simulation: Simulation, ledger: Ledger) -> bool:
    """Whether its end says nothing of its design."""
    return simulation.status == "cancelled" or simulation.id in ledger.excused


class _PastTrial(NamedTuple):
    last: Simulation  # its last attempt
    attempts: int  # those that count against its retries
    repeat: int


def _past_trials(ledger: Ledger) -> list[_PastTrial]:
    """One for each scenario that has been begun, in the order of their last attempts."""
    edited_at = max((start["after"] for start in ledger.sessions if "problem" in start), default=0)
    trials: dict[tuple[DesignState, Scenario], _PastTrial] = {}
    repeats: Counter[tuple[DesignState, str | None]] = Counter()
    for simulation in ledger.simulations:
        if simulation.status == "withdrawn" or simulation.case not in (ledger.statement.cases or [None]):
            continue
        is_ok, is_cut_short = simulation.status == "ok", _is_cut_short(simulation, ledger)
        if not is_ok and not is_cut_short and simulation.id <= edited_at:  # the edit may have cured its failure
            continue
        design = ledger.design(simulation.x)
        repeat = repeats[design, simulation.case]
        key = design, Scenario(simulation.case, None, repeat)
        attempts = trials[key].attempts if key in trials else 0
        trials[key] = _PastTrial(simulation, attempts if is_cut_short else attempts + 1, repeat)
        if is_ok and ledger.statement.noisy:  # otherwise a later result takes its place
            repeats[design, simulation.case] += 1
    return sorted(trials.values(), key=lambda trial: trial.last.id)


def recall(recorder: Recorder, simulator: Simulator) -> Outages:
    """Tell the algorithm every result so far, and queue the designs whose attempts were cut short."""
    outages = Outages(recorder.screen, enabled=simulator.retries != 0)
    for past in _past_trials(recorder.ledger):
        if past.last.corner:
            _recall_corner(recorder, past.last)
        else:
            _recall_trial(recorder, past, simulator, outages)
    outages.resume()
    _queue_added_designs(recorder)
    recorder.recalled = True
    return outages


def _recall_trial(recorder: Recorder, past: _PastTrial, simulator: Simulator, outages: Outages) -> None:
    screen, ledger, simulation = recorder.screen, recorder.ledger, past.last
    evaluator = screen.evaluator
    outputs = arrays_of(simulation) if simulation.status == "ok" else None
    is_own = simulation.pool is not None
    lacks_arrays = simulation.id in ledger.arrays.lost and not set(evaluator.needed) <= set(outputs or ())
    if lacks_arrays and not any(member.id == simulation.id for member in ledger.front):
        return
    may_go_on = _is_cut_short(simulation, ledger) or may_retry(simulator, simulation.status, past.attempts)
    is_unfinished = lacks_arrays or (outputs is None and is_own and may_go_on)
    prior = PriorResult(f"simulation {simulation.id}", simulation.x, case=simulation.case)
    use, prior, _ = classify(prior, screen, _JOURNAL, is_unfinished)
    if use is Use.REJECT or (screen.knows(prior.x, prior.case) and not past.repeat):
        return
    if lacks_arrays:
        screen.queue_design(prior.x)
        return
    cheap = evaluator.check(prior.x)
    trial = screen.admit(prior.x, evaluator.codec.place(prior.x)[1], cheap, prior.case)
    trial.attempts = past.attempts
    trial.result = simulation
    trial.proposer = simulation.proposer
    if use is Use.SIMULATE:
        screen.queue(trial)
        return
    serves = admit_result(recorder, trial, Outcome("failed" if outputs is None else "ok", outputs))
    if serves and simulation.id <= SCALE_SAMPLES and not trial.case:
        evaluator.margins(prior.x, cheap, outputs)  # the first results give the scale by which a constraint is active
    if is_own and serves:
        outages.recall(trial, None)
    elif is_own and outputs is None:  # else it holds a code for failure that has been declared since
        outages.recall(trial, simulation.cause or "")


def _recall_corner(recorder: Recorder, simulation: Simulation) -> None:
    """A corner may lie outside the bounds. One that was cut short is left to the next check."""
    screen = recorder.screen
    x = screen.evaluator.codec.gathered(simulation.x)
    if _is_cut_short(simulation, recorder.ledger) or screen.knows(x, simulation.case):
        return
    middle = np.full(screen.context.space.size, 0.5)
    trial = screen.admit(x, middle, Assessment(None, [], 0.0), simulation.case, simulation.corner)
    trial.result = simulation
    outcome = Outcome("ok", arrays_of(simulation)) if simulation.status == "ok" else Outcome("failed")
    admit_result(recorder, trial, outcome)


def _queue_added_designs(recorder: Recorder) -> None:
    """Those that `swarmdist add` gave, and that the run has not come to yet."""
    screen = recorder.screen
    for added in recorder.ledger.added:
        with contextlib.suppress(InputError):  # an edit has put it out of bounds
            x = screen.evaluator.codec.place(added)[0]
            if not screen.knows(x) and not screen.evaluator.check(x).violation:
                screen.queue_design(x)
    screen.hasten(recorder.ledger.added)
