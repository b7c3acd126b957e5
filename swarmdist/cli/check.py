"""`swarmdist check`: one design's whole way through the wrapper, laid open."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from swarmdist.adapters.processes.guard import release_guards
from swarmdist.backends.base import run_attempt
from swarmdist.backends.pools import Pool
from swarmdist.cli.check_design import choose_design, wanted
from swarmdist.cli.terminal import section, show, working
from swarmdist.coordinator.describing import simulator_of
from swarmdist.coordinator.setup import snapshot
from swarmdist.diagnostics import Diagnostic, distinct
from swarmdist.errors import InputError, shorten
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.evaluator import Assessment, Evaluator, Margin, describe_margin
from swarmdist.problem.problem import compiled
from swarmdist.problem.simulator import Outcome, Outputs, Task, Workplace
from swarmdist.problem.variables import Design
from swarmdist.problem.wording import describe_design, duration, number
from swarmdist.record import journal
from swarmdist.study.load import load_study


def check_study(
    name: str, assignments: list[str], repeat: bool = False, all_cases: bool = False, keep: Path | None = None
) -> int:
    """Returns the exit code: 0 if the design could be simulated and read, whether or not it is feasible."""
    with working():
        study = load_study(name)
        given = wanted(study.problem, assignments)
    if keep and keep.exists() and (not keep.is_dir() or any(keep.iterdir())):
        raise InputError(f"--keep {keep}: something is there already. Give a new folder, or an empty one.")
    problem, parts, case = given.problem, compiled(given.problem), given.case
    with study.locating():
        simulator, evaluator = simulator_of(problem), Evaluator(problem, sampling=not parts.has_objective)
        simulator.require_programs()
        goals = (
            f"{own.sense} {own.expression.text} ({'cheap' if own in evaluator.cheap_objectives else 'simulated'})"
            for own in evaluator.objectives
        )
        goal = ", ".join(goals) if parts.has_objective else "no objective"
        cases = f"{len(parts.definitions.cases):,} cases, " * bool(case)
        show(f"{name} is valid: {len(parts.codec.columns)} variables, {cases}{goal}")
        x = choose_design(problem, evaluator, given.values)
    section("Design", describe_design(x, parts.units))
    if case:
        constants = describe_design(parts.definitions.describe_case(case), parts.units)
        section(f"Case {case}", simulator.secrets().mask_secrets(constants))
    cheap, task = evaluator.check(x), Task(1, x, case)
    warnings = [*parts.warnings, *simulator.warnings(), *evaluator.warnings(), *evaluator.tolerances.warnings(True)]
    if cheap.violation:
        _show_margins(evaluator.margins(x, cheap))
        _show_warnings(warnings)
        show("\nNot simulated: it breaks a cheap constraint. Choose another with --at, or loosen the constraint.")
        return 1
    pool = next(iter(study.options.get("pools", {}).values()), Pool())
    scratch = Path(tempfile.mkdtemp(prefix="swarmdist-check-"))
    workplace = Workplace(scratch / journal.WORK, cpus=pool.threads, is_confined=bool(pool.cpus))
    with working(), snapshot(simulator, scratch) as protected:
        outcome = run_attempt(protected, task, workplace)
        again = run_attempt(protected, Task(2, x, case), workplace) if repeat and outcome.status == "ok" else None
        rest = [name for name in parts.definitions.cases if name != case and all_cases and outcome.status == "ok"]
        others = {name: run_attempt(protected, Task(n, x, name), workplace) for n, name in enumerate(rest, 3)}
        release_guards()
    secrets = simulator.secrets()
    for title, paragraphs in simulator.account(task, workplace, outcome):
        section(title, *map(secrets.mask, paragraphs))
    if evaluator.cases and case:
        outcome = _show_cases(evaluator, x, {case: outcome} | others)
    else:
        _show_result(evaluator, x, outcome)
    if again and outcome.status == "ok":
        if not case:
            evaluator.admit(x, again)
        section("A second simulation, with another seed", *_compared(outcome, again, evaluator.needed, parts.noisy))
    _show_warnings(warnings + outcome.warnings)
    if keep:
        _keep(workplace, {1: case or ""} | dict(enumerate(rest, 3)), keep)
    failed = next((attempt for attempt, each in enumerate(others.values(), 3) if each is outcome), 1)
    if outcome.status != "ok" and not keep and workplace.folder(failed).exists():
        show(f"\nIts folder is kept: {workplace.folder(failed)}")
    else:
        shutil.rmtree(scratch, ignore_errors=True)
    return int(outcome.status != "ok")


def _keep(workplace: Workplace, cases: dict[int, str], folder: Path) -> None:
    """`cases` are by attempt. If there are several, each gets a folder inside."""
    if not workplace.folder(1).is_dir():
        show("\nNo files were kept: this simulator has no folder of its own. A function gets one with folder = true.")
        return
    try:
        for attempt, case in cases.items():
            own = f"{attempt - (attempt > 1)}-{re.sub(r'[^-+=,.0-9A-Za-z_]+', '_', case)[:80]}" * (len(cases) > 1)
            shutil.copytree(workplace.folder(attempt), folder / own, symlinks=True, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(f"--keep {folder}: cannot write there ({error}). The files are in {workplace.work}.") from None
    show(f"\nIts files are in {folder}")


def _show_warnings(warnings: list[Diagnostic]) -> None:
    if warnings:
        section("Warnings", *(warning.text for warning in distinct(warnings)))


def _assessed(evaluator: Evaluator, x: Design, outcome: Outcome) -> Assessment | None:
    partial = evaluator.admit(x, outcome)
    return partial and partial.whole


def _show_result(evaluator: Evaluator, x: Design, outcome: Outcome) -> None:
    admitted = _assessed(evaluator, x, outcome)
    if admitted is None:
        section(
            f"The simulation {outcome.status.replace('_', ' ')}: {outcome.cause}",
            *filter(None, [outcome.log, outcome.halt]),
        )
        return
    margins = evaluator.margins(x, evaluator.check(x), outcome.outputs)
    _show_margins(margins)
    state = "feasible" if all(margin.met for margin in margins) else "not feasible, which is fine for a check"
    goal = "objective is none: only sobol and grid can run"
    if admitted.objective is not None:
        values = ", ".join(map(number, evaluator.unsigned(admitted.objectives or [admitted.objective])))
        goal = f"{'objectives are' if evaluator.several else 'objective is'} {values}"
    show(f"\nThe {goal}, and the design is {state}.")
    show(f"The simulation took {duration(outcome.seconds)}.")


def _show_cases(evaluator: Evaluator, x: Design, outcomes: dict[str, Outcome]) -> Outcome:
    """Returns the outcome of the case that failed, or else of the first."""
    known: dict[str, Outputs] = {}
    for case, outcome in outcomes.items():
        if not (partial := evaluator.admit(x, outcome, case, known)) or outcome.outputs is None:
            section(f"The simulation of {case} {outcome.status.replace('_', ' ')}: {outcome.cause}", outcome.log or "")
            return outcome
        known[case] = outcome.outputs
    first = next(iter(outcomes.values()))
    if partial and partial.whole:
        _show_result(evaluator, x, Outcome("ok", evaluator.flat(known), seconds=first.seconds))
    elif partial:
        rows = partial.own.get(case, {}).items()
        labels = {index: own.label for index, own in evaluator.split.items() if isinstance(own, Comparison)}
        _show_margins([Margin(labels[index], -float(own.max()), False, True) for index, own in rows if index > 0])
        show(f"\nThat is one case, in {duration(first.seconds)}. Add --at case=NAME for another, or --all-cases.")
    return first


def _compared(first: Outcome, second: Outcome, used: list[str], declared: bool) -> Iterator[str]:
    if not first.outputs or not second.outputs:
        yield f"It {second.status.replace('_', ' ')}: {second.cause}"
        yield "The simulator does not always work for one design. Consider 'retries'."
        return
    changed = [name for name, value in first.outputs.items() if not np.array_equal(second.outputs.get(name, ""), value)]
    for name in changed:
        unused = "" if name in used else "  (the problem does not use it)"
        yield f"{name} = {number(second.outputs.get(name))}, after {number(first.outputs[name])}{unused}"
    if set(changed) & set(used):
        yield "The simulator is noisy" + (", as the study says." if declared else ". Add noisy = true to [simulator].")
    else:
        fix = " If it should be, pass {{ seed }} to it; if not, drop noisy = true." * declared
        yield f"Every output that the problem uses is the same, so the simulator is not noisy here.{fix}"


def _show_margins(margins: list[Margin]) -> None:
    if margins:
        cost = {True: "simulated", False: "cheap"}
        section(
            "Constraints", *(f"{shorten(m.constraint)}  ({cost[m.simulated]}): {describe_margin(m)}" for m in margins)
        )
