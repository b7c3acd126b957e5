"""Continuing a run from its journal. The algorithm is shown the results; it need not propose them again."""

import contextlib
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from swarmdist.backends.base import HEAD_LOST
from swarmdist.coordinator.faults.outages import Outages
from swarmdist.coordinator.faults.retries import may_retry
from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.statement import Statement, differences, has_state
from swarmdist.coordinator.recorder import Recorder
from swarmdist.errors import EvaluationError, InputError, counted
from swarmdist.problem.case_evaluator import CaseEvaluator
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import SCALE_SAMPLES, Assessment, Evaluator
from swarmdist.problem.objectives import signs_in
from swarmdist.problem.simulator import Outcome, Simulator
from swarmdist.record.designs import members_of
from swarmdist.record.journal import FORMAT, Event
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of

_ORPHANED = "the coordinator died while it ran"  # journals hold these words: keep them

log = logging.getLogger("swarmdist")


def check_same_problem(ledger: Ledger, statement: Statement, evaluator: Evaluator, folder: Path, accept: bool) -> bool:
    """Refuse to mix the results of two problems. Returns whether the problem changed in a way that is allowed."""
    changes = list(differences(ledger.problem, statement))
    results = [simulation for simulation in ledger.simulations if simulation.status == "ok"]
    recast = list(ledger.problem.get("cases", ())) != list(statement.get("cases", ()))
    if not results:
        return ledger.problem | {"units": {}} != {**statement, "units": {}}
    if not evaluator.sampling and any(own.objective is None for own in ledger.results):
        raise InputError(
            f"{folder} holds a parameter study without an objective. To optimise from its results, use a new --run-dir "
            f"with --warm-start {folder}."
        )
    for member in (
        own for leader in ledger.front for own in members_of(leader) if own.case in statement.get("cases", [None])
    ):
        if (
            cause := evaluator.failure(member.x, arrays_of(member), member.case)
        ) and member.id not in ledger.arrays.lost:
            role = "on its front" if evaluator.several else "as its best"
            raise InputError(
                f"{folder} has simulation {member.id} {role}, {'whose' if cause.startswith('output') else 'but'} "
                f"{cause}. Use a new --run-dir with --warm-start {folder}, which leaves such results out."
            )
    if not changes and evaluator.has_callables:  # their fingerprints leave out what they hold, so try them
        changes = ["a callable constraint judges differently"] * any(_judged_anew(s, evaluator) for s in results)
    if ledger.noisy and not statement.get("noisy"):
        raise InputError(
            f"{folder} holds a noisy run, whose answer rests on estimates. Keep noisy = true, or start anew."
        )
    if changes in ([], ["noisy was added"]):
        return bool(changes) or recast
    what = f"{folder} holds a run of another problem: {'; '.join(changes[:5])}{'; ...' if changes[5:] else '.'}"
    way_out = f"To build on its results, use a new --run-dir with --warm-start {folder}."
    if not accept:
        raise InputError(f"{what} {way_out} If the edit is harmless, add --accept-changes.")
    turned = [*signs_in(statement).values()] != [*signs_in(ledger.problem).values()]
    if moved := next((text for text in changes if re.match(r"variables\.\w+\.tolerance", text)), None):
        raise InputError(f"{what} That is not harmless: {moved}. {way_out}")
    if moved := next((text for text in changes if text.startswith("cases")), None):
        raise InputError(f"{what} That is not harmless: {moved}. Give the case another name. {way_out}")
    if isinstance(evaluator, CaseEvaluator):
        evaluator.learn_shapes_of(map(arrays_of, results[: len(evaluator.cases)]))
    for simulation in () if recast else ledger.results:
        if turned or not (_still_holds(simulation, evaluator) or simulation.id in ledger.arrays.lost):
            raise InputError(
                f"{what} That is not harmless: it changes the result of simulation {simulation.id}. {way_out}"
            )
    return True


def _judged_anew(simulation: Simulation, evaluator: Evaluator) -> bool:
    return simulation.feasible and bool(evaluator.check(simulation.x).violation)


def doubts(ledger: Ledger, statement: Statement) -> Iterator[tuple[str, str]]:
    """Why the results so far might be another simulator's, though that is not certain enough to refuse them."""
    if not any(simulation.status == "ok" for simulation in ledger.simulations):
        return
    old, new = ledger.problem["simulator"], statement["simulator"]
    advice = "If it affects outputs, start a new run."
    if old.get("numbers") != new.get("numbers"):  # often a switch or a counter
        yield "numbers", f"A number that the simulator refers to has changed. {advice}"
    elif "state" in old and old.get("globals") != new.get("globals"):
        yield "globals", f"A global, or code that the simulator calls, has changed. {advice}"
    if "given" in new and "given" not in old:
        name = next(iter(new["given"]), "")
        yield "given", f"The results so far may have been simulated without the definition '{name}'. {advice}"
    if has_state(statement) and "state" not in old:
        yield "state", "This run did not record the simulator's state. If that has changed, start a new run."
    elif opaque := new.get("opaque"):
        text = (
            f"The simulator's '{opaque[0]}' cannot be fingerprinted. If it has changed, start a new run. A text "
            "attribute 'fingerprint' on the simulator settles this."
        )
        yield "opaque", text


def _still_holds(simulation: Simulation, evaluator: Evaluator) -> bool:
    try:
        x, _ = evaluator.codec.place(simulation.x)
        assessment = evaluator.assess(x, arrays_of(simulation))
        feasible = not assessment.violation and not evaluator.check(x).violation
    except (InputError, EvaluationError):
        return False
    now = evaluator.unsigned(assessment.objectives or [assessment.objective or 0.0])
    before = simulation.objectives.values() if evaluator.several and simulation.objectives else [simulation.objective]
    same_objective = all(math.isclose(a, b or 0.0, rel_tol=1e-12) for a, b in zip(now, before, strict=True))
    was_feasible = simulation.feasible or (evaluator.needs_corners and simulation.violation is None)
    return x == simulation.x and same_objective and feasible == was_feasible


def _changed_verdicts(ledger: Ledger, evaluator: Evaluator) -> list[Event]:
    """The verdicts that differ from those of an earlier release, which gave some expressions a wrong value."""
    is_older = ledger.sessions and ledger.sessions[-1].get("format", 1) < FORMAT
    same_cases = list(ledger.problem.get("cases", ())) == list(getattr(evaluator, "cases", ()))
    if not is_older or not same_cases or ledger.noisy or evaluator.sampling:  # estimates are made anew anyway
        return []
    verdicts = []
    for result in ledger.results:
        if isinstance(evaluator, CaseEvaluator):
            evaluator.learn_shapes_of(map(arrays_of, members_of(result)))
        if not _still_holds(result, evaluator) and ledger.arrays.lost.isdisjoint(m.id for m in members_of(result)):
            verdicts.append(_verdict(result, evaluator))
    return verdicts


def _verdict(result: Simulation, evaluator: Evaluator) -> Event:
    try:
        assessment = evaluator.assess(result.x, arrays_of(result))
    except EvaluationError as error:
        raise InputError(f"simulation {result.id}: {error} Then continue with --accept-changes.") from None
    violation = assessment.violation + evaluator.check(result.x).violation
    is_known = violation < math.inf and (violation or result.feasible or not evaluator.needs_corners)
    objectives = evaluator.unsigned(assessment.objectives or [assessment.objective or 0.0])
    verdict = {"id": result.id, "objective": objectives[0], "violation": violation if is_known else None}
    return verdict | {"objectives": objectives} if evaluator.several else verdict


def rejudge(recorder: Recorder) -> None:
    """Correct the verdicts of a run that an earlier release has stored."""
    verdicts = _changed_verdicts(recorder.ledger, recorder.screen.evaluator)
    if verdicts:
        log.info("This release judges %s differently. CHANGELOG.md says why.", counted(len(verdicts), "earlier result"))
        recorder.record("rejudged", verdicts=verdicts)
        recorder.record_margins()


def close_in_flight(recorder: Recorder) -> None:
    """Count the attempts that were under way when the last coordinator died."""
    for simulation in recorder.ledger.simulations:
        if simulation.status == "running":
            recorder.record("ended", id=simulation.id, seconds=0.0, status="lost", cause=_ORPHANED, log=None)


def _cut_short(simulation: Simulation, ledger: Ledger) -> bool:
    """Whether its end says nothing of its design."""
    return (
        simulation.status == "cancelled"
        or simulation.cause in (_ORPHANED, HEAD_LOST)
        or simulation.id in ledger.excused
    )


def _recall_corner(recorder: Recorder, simulation: Simulation) -> None:
    """One that was cut short is left to the next check."""
    screen, x = recorder.screen, recorder.screen.evaluator.codec.gathered(simulation.x)
    if not _cut_short(simulation, recorder.ledger) and not screen.knows_case(x, simulation.case):
        middle, cheap = np.full(screen.context.space.size, 0.5), Assessment(None, [], 0.0)
        trial = screen.admit(x, middle, cheap, simulation.case, simulation.corner)
        trial.result, is_ok = simulation, simulation.status == "ok"
        admit_result(recorder, trial, Outcome("ok", arrays_of(simulation)) if is_ok else Outcome("failed"))


def recall(recorder: Recorder, simulator: Simulator) -> Outages:
    """Tell the algorithm every result so far, and queue the designs whose attempts were cut short."""
    screen, evaluator, ledger = recorder.screen, recorder.screen.evaluator, recorder.ledger
    changed_at = max((s["after"] for s in ledger.sessions if "problem" in s), default=0)
    last: dict[tuple[Key, int], Simulation] = {}
    attempts: Counter[tuple[Key, int]] = Counter()
    results: Counter[Key] = Counter()  # under noise, each ends one trial of its design
    cases = ledger.problem.get("cases", [None])
    for simulation in (own for own in ledger.simulations if own.status != "withdrawn" and own.case in cases):
        design = design_key({name: simulation.x.get(name) for name in evaluator.codec.variables}), simulation.case
        key = design, results[design]
        results[design] += screen.noisy and simulation.status == "ok"
        unfinished = _cut_short(simulation, ledger)
        if simulation.status == "ok" or unfinished or simulation.id > changed_at:  # an edit may have cured a failure
            last[key] = simulation
            attempts[key] += not unfinished
    outages = Outages(screen, enabled=simulator.retries != 0)
    for key, simulation in sorted(last.items(), key=lambda pair: pair[1].id):
        if simulation.corner:
            _recall_corner(recorder, simulation)
            continue
        try:
            x, position = evaluator.codec.place(simulation.x)
        except InputError:  # it never had a result, and an edit has put it out of bounds
            continue
        cheap, outputs = evaluator.check(x), arrays_of(simulation) if simulation.status == "ok" else None
        if simulation.id in ledger.arrays.lost and not set(evaluator.needed) <= set(outputs or ()):
            if any(member.id == simulation.id for member in ledger.front):
                screen.queue_again(x)
            continue
        if (screen.knows_case(x, simulation.case) and not key[1]) or (
            outputs is None and cheap.violation and screen.enabled
        ):
            continue
        trial = screen.admit(x, position, cheap, simulation.case)
        trial.attempts, trial.result, trial.proposer = attempts[key], simulation, simulation.proposer
        is_own = simulation.pool is not None
        again = _cut_short(simulation, ledger) or may_retry(simulator, simulation.status, trial.attempts)
        if outputs is None and is_own and again:
            screen.queue(trial)
        elif admit_result(recorder, trial, Outcome("failed" if outputs is None else "ok", outputs)):
            if (
                simulation.id <= SCALE_SAMPLES and not trial.case
            ):  # the first designs give the scale by which a constraint is active
                evaluator.margins(x, cheap, outputs)
            if is_own:
                outages.recall(trial, None)
        elif outputs is None and is_own:  # else it holds a failure code that has been declared since
            outages.recall(trial, simulation.cause or "")
    outages.resume()
    for x in ledger.added:
        with contextlib.suppress(InputError):  # an edit has put it out of bounds
            if not screen.knows(own := evaluator.codec.place(x)[0]) and not evaluator.check(own).violation:
                screen.queue_again(own)
    screen.hasten(ledger.added)
    recorder.recalled = True
    return outages
