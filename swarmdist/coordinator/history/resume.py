"""Continuing a run from its journal. The algorithm is shown the results; it need not propose them again."""

import contextlib
from collections import Counter
from typing import NamedTuple

import numpy as np

from swarmdist.coordinator.faults.outages import Outages
from swarmdist.coordinator.faults.retries import may_retry
from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.classify import Trust, Use, classify
from swarmdist.coordinator.jobs import GIVEN_UP, USER, Candidate, Job, Trial
from swarmdist.coordinator.recorder import Recorder
from swarmdist.errors import InputError
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.evaluator import SCALE_SAMPLES, Assessment
from swarmdist.problem.simulator import Outcome, Outputs, Simulator
from swarmdist.record.combined import members_of
from swarmdist.record.designs import DesignState, Scenario
from swarmdist.record.journal import Event
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of

_JOURNAL = Trust(is_vouched_for=True)


def close_in_flight(recorder: Recorder) -> None:
    """Count the attempts that were under way when the last coordinator died. Jobs in a queue have outlived it."""
    ledger = recorder.ledger
    for simulation in ledger.simulations:
        if simulation.status != "running" or simulation.id in ledger.jobs:
            continue
        if simulation.id in ledger.given_up:
            fields: Event = {"status": "cancelled", "cause": GIVEN_UP}
        else:
            fields = {"status": "lost", "cause": "the coordinator died while it ran", "cut_short": True}
        recorder.record("ended", id=simulation.id, seconds=0.0, log=None, **fields)


def jobs_in_flight(recorder: Recorder) -> list[Job]:
    """Once the results have been told: the attempts that earlier starts have left in a queue."""
    ledger, screen = recorder.ledger, recorder.screen
    jobs = []
    for number in ledger.jobs_in_flight():
        simulation = ledger.simulations[number - 1]
        x = screen.evaluator.codec.gathered(simulation.x)
        position = np.full(screen.context.space.size, 0.5)
        with contextlib.suppress(InputError):  # a corner may lie outside the bounds
            position = screen.evaluator.codec.place(x)[1]
        cheap = Assessment(None, [], 0.0) if simulation.corner else screen.evaluator.check(x)
        if original := ledger.repeats.get(number):
            design = Candidate(x, position=position, cheap=cheap)
            trial = Trial(design, Scenario(simulation.case), original=ledger.simulations[original - 1])
        else:
            queued = screen.take_from_queue(x, simulation.case)
            trial = queued or screen.admit(x, position, cheap, simulation.case, simulation.corner)
        trial.proposer = simulation.proposer
        trial.attempts += 1
        jobs.append(Job(number, trial, simulation.pool or ""))
    return jobs


def _edited_at(ledger: Ledger) -> int:
    """The id of the last simulation before the latest edit."""
    return max((start["after"] for start in ledger.sessions if "problem" in start), default=0)


class _PastTrial(NamedTuple):
    last: Simulation  # its last attempt
    attempts: int  # those that count against its retries
    repeat: int


def _past_trials(ledger: Ledger) -> list[_PastTrial]:
    """One for each scenario that has been begun, in the order of their last attempts."""
    edited_at = _edited_at(ledger)
    trials: dict[tuple[DesignState, Scenario], _PastTrial] = {}
    repeats: Counter[tuple[DesignState, str | None]] = Counter()
    for simulation in ledger.simulations:
        if simulation.status in ("withdrawn", "running") or simulation.id in ledger.repeats:
            continue
        if simulation.case not in (ledger.statement.cases or [None]):
            continue
        is_ok, is_cut_short = simulation.status == "ok", ledger.says_nothing(simulation)
        has_failed = not is_ok and not is_cut_short and simulation.id not in ledger.suspects
        may_be_cured = simulation.id <= edited_at and simulation.id not in ledger.given_up  # by the edit
        if has_failed and may_be_cured:
            continue
        design = ledger.verdicts.design(simulation.x)
        repeat = repeats[design, simulation.case]
        key = design, Scenario(simulation.case, None, repeat)
        attempts = trials[key].attempts if key in trials else 0
        trials[key] = _PastTrial(simulation, attempts if is_cut_short else attempts + 1, repeat)
        if is_ok and ledger.statement.noisy:  # otherwise a later result takes its place
            repeats[design, simulation.case] += 1
    return sorted(trials.values(), key=lambda trial: trial.last.id)


def recall(recorder: Recorder, simulator: Simulator) -> Outages:
    """Tell the algorithm every result so far, and queue the designs whose attempts were cut short."""
    outages = _tell_results(recorder, simulator)
    outages.resume()
    _queue_owed_designs(recorder)
    recorder.recalled = True
    return outages


def reconsider(recorder: Recorder, simulator: Simulator, final: bool = False) -> bool:
    """Hold all results against each other, and have the search follow. Returns whether it had to begin anew."""
    recorder.review(final)
    return refresh_search(recorder, simulator, final)


def refresh_search(recorder: Recorder, simulator: Simulator, final: bool = False) -> bool:
    """If the algorithm was told of results that stand otherwise now, begin it anew. Returns whether that was so."""
    was_stale = recorder.is_search_stale
    while recorder.is_search_stale:
        training = recorder.screen.search.training
        recorder.restart_search()
        _tell_results(recorder, simulator)
        if training:
            recorder.screen.search.train(*training)
        recorder.screen.queue_unfinished()
        recorder.update_verdicts(at_once=True)
        recorder.review(final, may_clear=False)  # other designs may lead now
    return was_stale


def _tell_results(recorder: Recorder, simulator: Simulator) -> Outages:
    outages = Outages(recorder.screen, enabled=simulator.retries != 0)
    for past in _past_trials(recorder.ledger):
        if past.last.corner:
            _recall_corner(recorder, past.last)
        else:
            _recall_trial(recorder, past, simulator, outages)
    return outages


def _lacks_arrays(recorder: Recorder, result: Simulation, outputs: Outputs) -> bool:
    """Whether a result has lost an array that the problem uses. Only reading its `outputs` shows a loss."""
    return result.id in recorder.ledger.arrays.lost and not set(recorder.screen.evaluator.needed) <= set(outputs)


def _is_ours_to_retry(ledger: Ledger, simulation: Simulation) -> bool:
    """Whether this run has paid for it. A suspect is not tried again."""
    return simulation.pool is not None and simulation.id not in ledger.suspects


def _is_unfinished(ledger: Ledger, past: _PastTrial, simulator: Simulator) -> bool:
    """Whether a trial is owed another attempt."""
    simulation = past.last
    if simulation.status == "ok" or not _is_ours_to_retry(ledger, simulation):
        return False
    return ledger.says_nothing(simulation) or may_retry(simulator, ledger, simulation, past.attempts)


def _recall_trial(recorder: Recorder, past: _PastTrial, simulator: Simulator, outages: Outages) -> None:
    screen, simulation = recorder.screen, past.last
    evaluator = screen.evaluator
    outputs = arrays_of(simulation) if simulation.status == "ok" else None
    if outputs is not None and _lacks_arrays(recorder, simulation, outputs):
        return
    prior = PriorResult(f"simulation {simulation.id}", simulation.x, case=simulation.case)
    use, prior, _ = classify(prior, screen, _JOURNAL, _is_unfinished(recorder.ledger, past, simulator))
    if use is Use.REJECT or (screen.knows(prior.x, prior.case) and not past.repeat):
        return
    cheap = evaluator.check(prior.x)
    trial = screen.admit(prior.x, evaluator.codec.place(prior.x)[1], cheap, prior.case)
    trial.attempts = past.attempts
    trial.result = simulation
    trial.proposer = simulation.proposer
    if use is Use.SIMULATE:
        screen.queue(trial)
    elif outputs is None:
        _recall_failure(recorder, trial, simulation, outages)
    else:
        _recall_result(recorder, trial, simulation, outputs, outages)


def _recall_failure(recorder: Recorder, trial: Trial, simulation: Simulation, outages: Outages) -> None:
    ledger = recorder.ledger
    is_ours = _is_ours_to_retry(ledger, simulation)
    admit_result(recorder, trial, Outcome("failed"))
    if is_ours and simulation.id not in ledger.given_up:
        outages.recall(trial, simulation.cause or "")


def _recall_result(
    recorder: Recorder, trial: Trial, simulation: Simulation, outputs: Outputs, outages: Outages
) -> None:
    ledger = recorder.ledger
    is_ours = _is_ours_to_retry(ledger, simulation)
    if not admit_result(recorder, trial, Outcome("ok", outputs)):  # as for a code of failure that was declared since
        return
    if simulation.id <= SCALE_SAMPLES and not trial.case and simulation.id not in ledger.lacking:
        # The first results give the scale by which a constraint is active.
        recorder.screen.evaluator.margins(trial.x, trial.cheap, outputs)
    if is_ours:
        outages.recall(trial, None)


def _recall_corner(recorder: Recorder, simulation: Simulation) -> None:
    """A corner may lie outside the bounds. One that was cut short or lacks its arrays is left to the next check."""
    screen = recorder.screen
    x = screen.evaluator.codec.gathered(simulation.x)
    if recorder.ledger.says_nothing(simulation) or screen.knows(x, simulation.case):
        return
    outcome = Outcome("ok", arrays_of(simulation)) if simulation.status == "ok" else Outcome("failed")
    if outcome.outputs is not None and _lacks_arrays(recorder, simulation, outcome.outputs):
        return
    middle = np.full(screen.context.space.size, 0.5)
    trial = screen.admit(x, middle, Assessment(None, [], 0.0), simulation.case, simulation.corner)
    trial.result = simulation
    admit_result(recorder, trial, outcome)


def _queue_owed_designs(recorder: Recorder) -> None:
    """Queue the cases that these lack: the user's own designs, and recommended ones that have lost arrays.

    No algorithm need come back to them. Those that `swarmdist add` gave go first.
    """
    screen, ledger = recorder.screen, recorder.ledger
    recommended = [member for leader in ledger.front for member in members_of(leader)]
    damaged = [member.x for member in recommended if _lacks_arrays(recorder, member, arrays_of(member))]
    since_edit = ledger.simulations[_edited_at(ledger) :]
    begun = [each.x for each in since_edit if each.proposer == USER and each.case and not each.corner]
    for owed in (*ledger.added, *damaged, *begun):
        with contextlib.suppress(InputError):  # an edit has put it out of bounds
            x = screen.evaluator.codec.place(owed)[0]
            if not screen.evaluator.check(x).violation:
                screen.queue_lacking_cases(x)
    screen.hasten(ledger.added)
