"""`swarmdist check`: one design's whole way through the wrapper, laid open."""

import re
import shutil
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

from swarmdist.adapters.processes.guard import release_guards
from swarmdist.backends.attempts import run_attempt
from swarmdist.backends.pools import Pool
from swarmdist.cli import check_output
from swarmdist.cli.check_design import Wanted, choose_design, wanted
from swarmdist.cli.terminal import section, show, working
from swarmdist.coordinator.describing import sound_simulator_of
from swarmdist.coordinator.doubts import FirstUnits, doubt_of
from swarmdist.coordinator.setup import snapshot
from swarmdist.diagnostics import Diagnostic
from swarmdist.errors import InputError, counted
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.problem import compiled
from swarmdist.problem.simulator import Outcome, Task, Workplace
from swarmdist.problem.wording import describe_design
from swarmdist.record import journal
from swarmdist.study.load import Study, load_study

# The ids of the attempts, which give them their seeds and folders. Further cases count on from the last.
_FIRST, _REPEAT, _FIRST_OTHER_CASE = 1, 2, 3


@dataclass
class _Attempts:
    """The simulations of a check."""

    first: Outcome
    repeat: Outcome | None = None
    other_cases: dict[str, Outcome] = field(default_factory=dict)

    def id_of(self, outcome: Outcome) -> int:
        for attempt, other in enumerate(self.other_cases.values(), _FIRST_OTHER_CASE):
            if other is outcome:
                return attempt
        return _FIRST


def check_study(
    name: str, assignments: list[str], repeat: bool = False, all_cases: bool = False, keep: Path | None = None
) -> int:
    """Check a study. Returns the exit code: 0 if the design could be simulated and read, feasible or not."""
    with working():
        study = load_study(name)
        given = wanted(study.problem, assignments)
    if keep and keep.exists() and (not keep.is_dir() or any(keep.iterdir())):
        raise InputError(f"--keep {keep}: something is there already. Give a new folder, or an empty one.")
    with study.locating():
        check = _Check(name, given)
    check.show_design()
    if not check.passes_cheap_constraints():
        return 1

    scratch = Path(tempfile.mkdtemp(prefix="swarmdist-check-"))
    workplace = replace(_workplace(study, scratch), first_seed=given.seed)
    attempts = check.simulate(scratch, workplace, repeat, all_cases)
    outcome = check.show_attempts(attempts, workplace)
    if keep:
        _keep_files(workplace, [given.case or "", *attempts.other_cases], keep)

    has_failed = outcome.status != "ok"
    folder = workplace.folder(attempts.id_of(outcome))
    if has_failed and not keep and folder.exists():
        show(f"\nIts folder is kept: {folder}")
    else:
        shutil.rmtree(scratch, ignore_errors=True)
    return 1 if has_failed else 0


def _workplace(study: Study, scratch: Path) -> Workplace:
    """A workplace like that of a worker of the study's first pool."""
    pools = list(study.options.get("pools", {}).values())
    pool = pools[0] if pools else Pool()
    return Workplace(scratch / journal.WORK, cpus=pool.threads, is_confined=bool(pool.cpus))


class _Check:
    """The steps of a check, in their order. Each prints what it finds."""

    def __init__(self, name: str, given: Wanted) -> None:
        """Validate the problem, and choose the design."""
        self._parts = compiled(given.problem)
        self._simulator = sound_simulator_of(given.problem)
        self._evaluator = Evaluator(given.problem, sampling=not self._parts.has_objective)
        self._case = given.case
        self._simulator.require_programs()
        show(f"{name} is valid: {self._summary()}")
        self._x = choose_design(given.problem, self._evaluator, given.values)
        self._warnings: list[Diagnostic] = []

    def _summary(self) -> str:
        facts = [counted(len(self._parts.codec.columns), "variable")]
        if self._case:
            facts.append(f"{len(self._parts.definitions.cases):,} cases")
        if not self._parts.has_objective:
            return ", ".join([*facts, "no objective"])
        for objective in self._evaluator.objectives:
            cost = "cheap" if objective in self._evaluator.cheap_objectives else "simulated"
            facts.append(f"{objective.sense} {objective.expression.text} ({cost})")
        return ", ".join(facts)

    def show_design(self) -> None:
        units = self._parts.units
        section("Design", describe_design(self._x, units))
        if self._case:
            constants = describe_design(self._parts.definitions.describe_case(self._case), units)
            section(f"Case {self._case}", self._simulator.secrets().mask_secrets(constants))

    def passes_cheap_constraints(self) -> bool:
        """Whether the design may be simulated. If not, the reason is shown."""
        evaluator = self._evaluator
        cheap = evaluator.check(self._x)
        self._warnings = [
            *self._parts.warnings,
            *self._simulator.warnings(),
            *evaluator.warnings(),
            *evaluator.tolerances.warnings(True),
        ]
        if not cheap.violation:
            return True
        check_output.show_margins(evaluator.margins(self._x, cheap))
        check_output.show_warnings(self._warnings)
        show("\nNot simulated: it breaks a cheap constraint. Choose another with --at, or loosen the constraint.")
        return False

    def simulate(self, scratch: Path, workplace: Workplace, repeat: bool, all_cases: bool) -> _Attempts:
        """Simulate the design. Only if that works is it repeated, or simulated in its other cases."""
        with working(), snapshot(self._simulator, scratch) as protected:
            attempts = _Attempts(run_attempt(protected, Task(_FIRST, self._x, self._case), workplace))
            if repeat and attempts.first.status == "ok":
                attempts.repeat = run_attempt(protected, Task(_REPEAT, self._x, self._case), workplace)
            if all_cases and attempts.first.status == "ok":
                others = [case for case in self._parts.definitions.cases if case != self._case]
                for attempt, case in enumerate(others, _FIRST_OTHER_CASE):
                    attempts.other_cases[case] = run_attempt(protected, Task(attempt, self._x, case), workplace)
            release_guards()
        return attempts

    def show_attempts(self, attempts: _Attempts, workplace: Workplace) -> Outcome:
        """Show what the simulations did and gave. Returns the outcome of the case that failed, or else the first."""
        evaluator = self._evaluator
        outcome = attempts.first
        secrets = self._simulator.secrets()
        for title, paragraphs in self._simulator.account(Task(_FIRST, self._x, self._case), workplace, outcome):
            section(title, *map(secrets.mask, paragraphs))
        if doubtful := self._show_doubt(attempts):
            return doubtful
        if evaluator.cases and self._case:
            outcome = check_output.show_cases(
                evaluator, self._x, {self._case: outcome} | attempts.other_cases, self._parts.noisy
            )
        else:
            check_output.show_result(evaluator, self._x, outcome, self._parts.noisy)
        if attempts.repeat and outcome.status == "ok":
            if not self._case:
                evaluator.admit(self._x, attempts.repeat)  # which makes it a failure if its outputs do not serve
            check_output.show_repeat(outcome, attempts.repeat, evaluator.needed, self._parts.noisy)
        check_output.show_warnings(self._warnings + outcome.warnings)
        check_output.show_troubles(outcome)
        return outcome

    def _show_doubt(self, attempts: _Attempts) -> Outcome | None:
        """Show a doubt on which a run would stop, and return the outcome that has it, as a failure."""
        units: FirstUnits = {}
        for case, outcome in [(self._case, attempts.first), *attempts.other_cases.items()]:
            if doubt := doubt_of(self._evaluator, self._x, outcome, case, units):
                section("A run would stop here, since this can be read in two ways", doubt)
                outcome.fail(doubt)
                return outcome
            if outcome.provenance:
                units = outcome.provenance.units | units
        return None


def _keep_files(workplace: Workplace, cases: list[str], folder: Path) -> None:
    """Copy the files of the simulated `cases` into a folder. If there are several, each gets a folder inside."""
    if not workplace.folder(_FIRST).is_dir():
        show("\nNo files were kept: this simulator has no folder of its own. A function gets one with folder = true.")
        return
    try:
        for index, case in enumerate(cases):
            attempt = _FIRST if index == 0 else _FIRST_OTHER_CASE + index - 1
            safe_name = re.sub(r"[^-+=,.0-9A-Za-z_]+", "_", case)[:80]
            target = folder / f"{index + 1}-{safe_name}" if len(cases) > 1 else folder
            shutil.copytree(workplace.folder(attempt), target, symlinks=True, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(f"--keep {folder}: cannot write there ({error}). The files are in {workplace.work}.") from None
    show(f"\nIts files are in {folder}")
