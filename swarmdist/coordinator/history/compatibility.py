"""Whether a run may go on with the problem that it is given now, and what its results are then worth."""

import contextlib
import logging
import math
from collections.abc import Iterator
from pathlib import Path

from swarmdist.coordinator.doubts import DOUBTFUL
from swarmdist.coordinator.history.reread import is_of_readers
from swarmdist.coordinator.recorder import Recorder
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import EvaluationError, InputError, counted
from swarmdist.problem.evaluator import SCALE_SAMPLES, Evaluator
from swarmdist.record.combined import members_of
from swarmdist.record.journal import FORMAT
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.statement import Change, Statement

_MOST_NAMED = 5  # changes, in one message

log = logging.getLogger("swarmdist")


def _has_results(ledger: Ledger) -> bool:
    return any(simulation.status == "ok" for simulation in ledger.simulations)


def check_same_problem(ledger: Ledger, statement: Statement, evaluator: Evaluator, folder: Path, accept: bool) -> bool:
    """Refuse to mix the results of two problems. Returns whether the problem changed in a way that is allowed."""
    former = ledger.statement
    if not _has_results(ledger):
        return former.to_json() | {"units": {}} != statement.to_json() | {"units": {}}
    _require_usable_results(ledger, statement, evaluator, folder)
    changes = statement.changes_since(former)
    if not changes and _callable_judges_anew(ledger, evaluator):
        changes = [Change(("constraints",), "a callable constraint judges differently")]
    if DOUBTFUL in ledger.verdicts.disputes:  # the readers were to be mended
        if changes and all(map(is_of_readers, changes)):
            return True
        changes = [change for change in changes if not is_of_readers(change)]
    if all(change.path == ("noisy",) for change in changes):
        return bool(changes) or list(former.cases) != list(statement.cases)

    named = "; ".join(change.text for change in changes[:_MOST_NAMED])
    what = f"{folder} holds a run of another problem: {named}{'; ...' if changes[_MOST_NAMED:] else '.'}"
    way_out = f"To build on its results, use a new --run-dir with --warm-start {folder}."
    if not accept:
        raise InputError(f"{what} {way_out} If the edit is harmless, add --accept-changes.")
    if harm := _harm(changes, ledger, statement, evaluator):
        raise InputError(f"{what} That is not harmless: {harm} {way_out}")
    return True


def _require_usable_results(ledger: Ledger, statement: Statement, evaluator: Evaluator, folder: Path) -> None:
    whole = [result for result in ledger.verdicts.results if result.id not in ledger.lacking]
    if not evaluator.sampling and any(result.objective is None for result in whole):
        raise InputError(
            f"{folder} holds a parameter study without an objective. To optimise from its results, use a new --run-dir "
            f"with --warm-start {folder}."
        )
    if ledger.statement.noisy and not statement.noisy:
        raise InputError(
            f"{folder} holds a noisy run, whose answer rests on estimates. Keep noisy = true, or start anew."
        )


def _callable_judges_anew(ledger: Ledger, evaluator: Evaluator) -> bool:
    """The fingerprint of a callable constraint leaves out what it holds, so it is tried on the results."""
    if not evaluator.has_callables:
        return False
    return any(simulation.feasible and evaluator.check(simulation.x).violation for simulation in ledger.simulations)


def _harm(changes: list[Change], ledger: Ledger, statement: Statement, evaluator: Evaluator) -> str | None:
    """Why some changes cannot be accepted, as a sentence."""
    for change in changes:
        if change.path[0] == "variables" and change.path[2:] == ("tolerance",):
            return f"{change.text}."
        if change.path[0] == "cases":
            return f"{change.text}. Give the case another name."
    if list(ledger.statement.cases) != list(statement.cases):  # every design is judged anew anyway
        return None
    for number in sorted(ledger.lacking):
        part = ledger.simulations[number - 1]
        if part.status == "ok" and not evaluator.known_violation(part.x, arrays_of(part), part.case):
            return f"it changes the result of simulation {number}."
    is_turned = list(statement.signs.values()) != list(ledger.statement.signs.values())
    for result in ledger.verdicts.results:
        if is_turned or _is_judged_differently(result, ledger, evaluator):
            return f"it changes the result of simulation {result.id}."
    return None


def _is_judged_differently(result: Simulation, ledger: Ledger, evaluator: Evaluator) -> bool:
    """Whether a result has another objective or feasibility now. One that has lost its arrays cannot say."""
    if result.id in ledger.lacking:
        return False
    members = members_of(result)
    evaluator.learn_shapes_of(map(arrays_of, members))
    return not _still_holds(result, evaluator) and ledger.arrays.lost.isdisjoint(member.id for member in members)


def _still_holds(result: Simulation, evaluator: Evaluator) -> bool:
    try:
        x, _ = evaluator.codec.place(result.x)
        assessment = evaluator.assess(x, arrays_of(result))
        is_feasible = not assessment.violation and not evaluator.check(x).violation
    except (InputError, EvaluationError):
        return False
    now = evaluator.unsigned(assessment.objectives or [assessment.objective or 0.0])
    before = list(result.objectives.values()) if evaluator.several and result.objectives else [result.objective or 0.0]
    has_same_objectives = all(math.isclose(new, old, rel_tol=1e-12) for new, old in zip(now, before, strict=True))
    was_feasible = result.feasible or (evaluator.needs_corners and result.violation is None)
    return x == result.x and has_same_objectives and is_feasible == was_feasible


def doubts(ledger: Ledger, statement: Statement) -> Iterator[Diagnostic]:
    """Why the results so far might be another simulator's, though that is not certain enough to refuse them."""
    if not _has_results(ledger):
        return
    old, new = ledger.statement.simulator, statement.simulator
    advice = "If it affects outputs, start a new run."
    if old.get("numbers") != new.get("numbers"):  # often a switch or a counter
        yield Diagnostic(Topic.CHANGED_NUMBER, f"A number that the simulator refers to has changed. {advice}")
    elif "state" in old and old.get("globals") != new.get("globals"):
        yield Diagnostic(Topic.CHANGED_GLOBAL, f"A global, or code that the simulator calls, has changed. {advice}")
    if "given" in new and "given" not in old:
        name = next(iter(new["given"]), "")
        text = f"The results so far may have been simulated without the definition '{name}'. {advice}"
        yield Diagnostic(Topic.DEFINITION_NOT_GIVEN, text)
    if statement.has_state and "state" not in old:
        text = "This run did not record the simulator's state. If that has changed, start a new run."
        yield Diagnostic(Topic.UNKNOWN_STATE, text)
    elif opaque := new.get("opaque"):
        text = (
            f"The simulator's '{opaque[0]}' cannot be fingerprinted. If it has changed, start a new run. A text "
            "attribute 'fingerprint' on the simulator settles this."
        )
        yield Diagnostic(Topic.OPAQUE_STATE, text)


def correct_older_verdicts(recorder: Recorder) -> None:
    """Judge anew the results of an earlier release, which gave some expressions a wrong value."""
    ledger, evaluator = recorder.ledger, recorder.screen.evaluator
    is_older = ledger.sessions and ledger.sessions[-1].get("format", 1) < FORMAT
    is_judged_anew_anyway = ledger.statement.noisy or list(ledger.statement.cases) != evaluator.cases
    if not is_older or is_judged_anew_anyway or evaluator.sampling:
        return
    verdicts = []
    for result in ledger.verdicts.results:
        if _is_judged_differently(result, ledger, evaluator):
            try:
                assessment = evaluator.assess(result.x, arrays_of(result))
            except EvaluationError as error:
                raise InputError(f"simulation {result.id}: {error} Then resume with --accept-changes.") from None
            figures = recorder.judge.figures(evaluator.check(result.x), assessment, bool(result.corners))
            verdicts.append({"id": result.id, **figures})
    if verdicts:
        log.info("This release judges %s differently. CHANGELOG.md says why.", counted(len(verdicts), "earlier result"))
        recorder.rejudge(verdicts)


def judge_after_edit(recorder: Recorder, former: Statement) -> None:
    """Give the results the figures and the margins of the problem as it is now.

    Other limits may be decided at other corners, so every design loses its pass. The search puts it forward again,
    with no simulation, if the corners that it has had still do.
    """
    ledger, evaluator = recorder.ledger, recorder.screen.evaluator
    results = ledger.verdicts.results
    if ledger.statement.noisy or not results:  # under noise the next estimates are of the new problem
        return
    changes = ledger.statement.changes_since(former)
    if changes and all(change.path[0] == "simulator" for change in changes):
        return
    for result in results[:SCALE_SAMPLES]:  # they give the scale by which a constraint is active
        evaluator.learn_shapes_of(map(arrays_of, members_of(result)))
        with contextlib.suppress(EvaluationError):
            evaluator.margins(result.x, evaluator.check(result.x), arrays_of(result))
    verdicts = []
    for result in results:
        try:
            figures = recorder.judge.figures(evaluator.check(result.x), evaluator.assess(result.x, arrays_of(result)))
        except EvaluationError:  # it has lost its arrays
            continue
        if figures["violation"] != result.violation:
            verdicts.append({"id": result.id, **figures})
    recorder.rejudge(verdicts)
