"""What `swarmdist check` prints of a design's results."""

from collections.abc import Iterator

import numpy as np

from swarmdist.cli.terminal import section, show
from swarmdist.diagnostics import Diagnostic, distinct
from swarmdist.errors import shorten
from swarmdist.failure_signs import tells_of_failure
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.designs import stem_of
from swarmdist.problem.evaluator import Assessment, Evaluator, Margin, Partial, describe_margin
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.problem.variables import Design
from swarmdist.problem.wording import duration, number


def show_warnings(warnings: list[Diagnostic]) -> None:
    if warnings:
        section("Warnings", *(warning.text for warning in distinct(warnings)))


def show_troubles(outcome: Outcome) -> None:
    """Show the lines of a simulation's logs for which a run would take it as failed."""
    troubles = outcome.provenance.troubles if outcome.provenance else None
    if failures := list(filter(tells_of_failure, troubles or ())):
        section("Its log tells of failure. A run takes such a result as failed, unless `accept` has that", *failures)


def show_margins(margins: list[Margin], is_nominal: bool = False) -> None:
    """With `is_nominal`, those that are simulated leave the tolerances out."""
    lines = []
    for margin in margins:
        cost = "simulated" if margin.simulated else "cheap"
        if is_nominal and margin.simulated:
            cost += ", nominal"
        lines.append(f"{shorten(margin.constraint)}  ({cost}): {describe_margin(margin)}")
    if lines:
        section("Constraints", *lines)


def show_result(evaluator: Evaluator, x: Design, outcome: Outcome, is_noisy: bool) -> None:
    """Show a design's margins and objectives, or else why its simulation failed."""
    partial = evaluator.admit(x, outcome)
    if partial and partial.lacks:
        _show_lacking(evaluator, x, outcome, partial, None)
        return
    if partial is None or partial.whole is None:
        details = [text for text in (outcome.log, outcome.halt) if text]
        section(f"The simulation {_describe_failure(outcome)}", *details)
        return
    margins = evaluator.margins(x, evaluator.check(x), outcome.outputs)
    show_margins(margins, is_nominal=evaluator.needs_corners)
    show(f"\nThe {_describe_objectives(evaluator, partial.whole)}, and {_verdict(evaluator, margins, is_noisy)}.")
    show(f"The simulation took {duration(outcome.seconds)}.")


def _verdict(evaluator: Evaluator, margins: list[Margin], is_noisy: bool) -> str:
    """What one simulation of a design shows, and no more."""
    if is_noisy and any(margin.simulated for margin in margins):
        meets = "meets every limit" if all(margin.met for margin in margins) else "breaks a limit"
        return f"this one noisy result {meets}. Another may not"
    if not all(margin.met for margin in margins):
        return "the design is not feasible, which is fine for a check"
    if evaluator.needs_corners:
        names = shorten(", ".join(dict.fromkeys(map(stem_of, evaluator.corners.columns))), 60)
        return (
            f"the nominal design meets its limits.\nIts worst part may not, since the tolerance of {names} was not "
            "simulated. A run checks that, and `swarmdist predict` estimates it"
        )
    return "the design is feasible"


def _show_lacking(evaluator: Evaluator, x: Design, outcome: Outcome, partial: Partial, case: str | None) -> None:
    show_margins(evaluator.known_margins(x, outcome.outputs or {}, case))
    why = f": {outcome.skipped_steps}" if outcome.skipped_steps else ""
    show(f"\nThe design is not feasible, and it has no {', '.join(partial.lacks)}{why}.")
    show("To check those outputs too, choose a design that is feasible, with --at.")


def _describe_failure(outcome: Outcome) -> str:
    return f"{outcome.status.replace('_', ' ')}: {outcome.cause}"


def _describe_objectives(evaluator: Evaluator, assessment: Assessment) -> str:
    if assessment.objective is None:
        return "objective is none: only sobol and grid can run"
    values = ", ".join(map(number, evaluator.unsigned(assessment.objectives or [assessment.objective])))
    return f"objectives are {values}" if evaluator.several else f"objective is {values}"


def show_cases(evaluator: Evaluator, x: Design, outcomes: dict[str, Outcome], is_noisy: bool) -> Outcome:
    """Show the result of one case, or of all. Returns the outcome of the case that failed, or else of the first."""
    known: dict[str, Outputs] = {}
    for case, outcome in outcomes.items():
        partial = evaluator.admit(x, outcome, case, known)
        if partial is None or outcome.outputs is None:
            section(f"The simulation of {case} {_describe_failure(outcome)}", outcome.log or "")
            return outcome
        if partial.lacks:
            _show_lacking(evaluator, x, outcome, partial, case)
            return outcome
        known[case] = outcome.outputs
    first = next(iter(outcomes.values()))
    assert partial is not None
    if partial.whole:
        show_result(evaluator, x, Outcome("ok", evaluator.flat(known), seconds=first.seconds), is_noisy)
        return first
    margins = []
    for index, rows in partial.by_case.get(case, {}).items():
        comparison = evaluator.split[index]
        if isinstance(comparison, Comparison):  # the others are objectives
            margins.append(Margin(comparison.label, -float(rows.max()), active=False, simulated=True))
    show_margins(margins, is_nominal=evaluator.needs_corners)
    show(f"\nThat is one case, in {duration(first.seconds)}. Add --at case=NAME for another, or --all-cases.")
    return first


def show_repeat(first: Outcome, second: Outcome, used: list[str], is_declared_noisy: bool) -> None:
    """Show how two simulations of one design differ. `used` names the outputs that the problem uses."""
    section("A second simulation, with another seed", *_differences(first, second, used, is_declared_noisy))


def _differences(first: Outcome, second: Outcome, used: list[str], is_declared_noisy: bool) -> Iterator[str]:
    if not first.outputs or not second.outputs:
        yield f"It {_describe_failure(second)}"
        yield "The simulator does not always work for one design. Consider 'retries'."
        return
    changed = [name for name, value in first.outputs.items() if not np.array_equal(second.outputs.get(name, ""), value)]
    for name in changed:
        unused = "" if name in used else "  (the problem does not use it)"
        yield f"{name} = {number(second.outputs.get(name))}, after {number(first.outputs[name])}{unused}"
    yield _noise_verdict(any(name in used for name in changed), is_declared_noisy)


def _noise_verdict(is_noisy: bool, is_declared_noisy: bool) -> str:
    if is_noisy and is_declared_noisy:
        return "The simulator is noisy, as the study says."
    if is_noisy:
        return "The simulator is noisy. Add noisy = true to [simulator]."
    verdict = "Every output that the problem uses is the same, so the simulator is not noisy here."
    if is_declared_noisy:
        verdict += " If it should be, pass {{ seed }} to it; if not, drop noisy = true."
    return verdict
