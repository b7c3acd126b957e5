"""Running an external simulator: stage a folder, run the steps, read the outputs."""

import copy
import functools
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from swarmdist.adapters.commands import account, outputs
from swarmdist.adapters.commands.program import Program
from swarmdist.adapters.commands.protocols import IGNORED, Dakota, DakotaOptions, Nomad, Protocol, Readings
from swarmdist.adapters.commands.reach import columns_reaching
from swarmdist.adapters.commands.settings import CommandSettings, Step
from swarmdist.adapters.commands.staging import Staging
from swarmdist.adapters.commands.steps import Logs, Steps, logs_of
from swarmdist.adapters.commands.template import Placeholder, Template, attempt_names
from swarmdist.adapters.files import scripts
from swarmdist.diagnostics import Diagnostic, Topic, distinct
from swarmdist.errors import EvaluationError, InputError, Place, at, suggest
from swarmdist.masking import Secrets, secrets_in_arguments, secrets_in_source, secrets_in_values
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import columns, flatten
from swarmdist.problem.expression import Scope
from swarmdist.problem.formats import Format
from swarmdist.problem.requirements import Requirements
from swarmdist.problem.simulator import Dependencies, Outcome, Provenance, Section, Simulator, Task, Workplace
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.values import Reading

_SEARCHED_BYTES = 2**18  # at the start of a deck, for a password that it spells out
# The keys that `describe` leaves out: they decide no output, or `Staging` describes their files by content.
_NOT_DESCRIBED = {
    "timeout",
    "retries",
    "grace",
    "failure_values",
    "require",
    "accept",
    "noisy",
    "restart",
    "busy_pattern",
    "keep",
    "directory",
    "templates",
    "files",
    "links",
    "bare_links",
}


class CommandSimulator(Simulator):
    """A command that has been checked against a problem's names."""

    def __init__(self, settings: CommandSettings, definitions: Definitions) -> None:
        self.settings = settings
        self.timeout = settings.timeout
        self.retries = settings.retries
        self.keep = settings.keep
        self.restart = settings.restart
        self.busy_pattern = settings.busy_pattern
        self.grace = settings.grace
        self.cancel_seconds = settings.grace
        self.outputs = [*settings.outputs, *(name for name in settings.responses if name != IGNORED)]
        self._definitions = definitions

        self._steps = settings.steps or (Step(command=settings.command or (), stdin=settings.stdin),)
        self.protocol = self._make_protocol()
        if self.protocol:
            self.protocol_codes = self.protocol.failure_codes
        self.staging = self._make_staging()
        self.programs = [self._make_program(index) for index in range(len(self._steps))]
        self._conditions = [self._make_conditions(index) for index in range(len(self._steps))]
        self._possible_leftovers = self._sort_out_leftovers()
        self._env = {name: _template_of_env(name, text, definitions) for name, text in settings.env.items()}

        self._used_names: set[str] = set()
        for placeholder in self._placeholders():
            self._used_names.update(placeholder.expression.names)
        self._plan = definitions.plan(self._used_names)

    # Setting up

    def _make_protocol(self) -> Protocol | None:
        settings = self.settings
        if settings.protocol is None:
            return None
        variables = columns(self._definitions.variables)
        if settings.protocol == "nomad":
            return Nomad(variables, settings.responses)
        driver = self._steps[-1].command[0]
        return Dakota(variables, settings.responses, settings.dakota or DakotaOptions(), driver)

    def _make_staging(self) -> Staging:
        results = [reader.file for reader in self.settings.outputs.values() if reader.file]
        written = [log.name for log in self._all_logs(Path())]
        if self.protocol:
            results.append(self.protocol.results_file)
            written.append(self.protocol.input_file)
        return Staging(self.settings, self._definitions, results, written)

    def _make_program(self, index: int) -> Program:
        """Prepare one step. What it leaves out, it takes from the simulator, or else from the protocol."""
        settings = self.settings
        step = self._steps[index]
        exit_codes: Sequence[int] | None = step.ok_exit_codes or settings.ok_exit_codes
        if not exit_codes and self.protocol:
            exit_codes = self.protocol.ok_exit_codes
        fail_pattern = step.fail_pattern or settings.fail_pattern
        step = step.model_copy(update={"ok_exit_codes": exit_codes, "fail_pattern": fail_pattern})
        place: Place = ("steps", index) if settings.steps else ()
        return Program(step, place, index == 0, self.staging, self._definitions)

    def _make_conditions(self, index: int) -> Requirements:
        with at("steps", index):
            conditions = Requirements(self._definitions, stated=self._steps[index].continue_if, key="continue_if")
        for name in sorted(conditions.outputs - self.settings.outputs.keys()):
            message = f"there is no output '{name}'. {suggest(name, self.settings.outputs)}"
            raise InputError(message, ("steps", index, "continue_if"))
        return conditions

    def _sort_out_leftovers(self) -> set[str]:
        """Withhold the unlisted files that a script plainly writes. Return those that an earlier step might write.

        Such a file beside the study was probably left by a run by hand, and must not stand in for a step's result.
        """
        staging = self.staging
        written: set[str] = set()
        named_later: set[str] = set()
        for index, program in enumerate(self.programs):
            staging.withheld |= program.data_files & written
            if index > 0:
                named_later |= program.data_files
            written |= scripts.redirected_to(program.text)
        staging.withheld |= staging.companions.keys() & written
        return named_later - staging.withheld

    def _templates(self) -> Iterator[Template]:
        yield from self.staging.templates.values()
        yield from self._env.values()
        for program in self.programs:
            yield from program.words

    def _placeholders(self) -> Iterator[Placeholder]:
        for template in self._templates():
            yield from template.placeholders

    # What a run asks before it starts

    def formats(self) -> Mapping[str, Collection[Format]]:
        formats = {name: {Format()} for name in columns(self._definitions.variables)}
        for placeholder in self._placeholders():
            for column in placeholder.columns:
                formats[column].add(placeholder.format)
        return formats

    def warnings(self) -> list[Diagnostic]:
        return distinct([warning for program in self.programs for warning in program.warnings])

    def doubts(self) -> list[Diagnostic]:
        doubts = [doubt for template in self._templates() for doubt in template.doubts()]
        return distinct([*doubts, *(doubt for program in self.programs for doubt in program.doubts)])

    def inputs(self) -> Collection[str]:
        constants = self._definitions.reach(self._used_names) & self._definitions.varying
        if self.protocol:
            return {*constants, *columns(self._definitions.variables)}
        return {*constants, *columns_reaching(list(self._placeholders()), self._definitions)}

    def names_used(self) -> Collection[str]:
        return self._definitions.reach(self._used_names)

    def describe(self) -> dict[str, Any]:
        described = self.settings.model_dump(mode="json", exclude=_NOT_DESCRIBED, exclude_defaults=True, by_alias=True)
        for step in described.get("steps", ()):
            step.pop("continue_if", None)  # it decides which outputs there are, and not their values
        described |= self.staging.describe()
        described["define"] = self._definitions.describe(self._used_names)
        if self.protocol:
            described["order"] = list(self._definitions.variables)
        return described

    @functools.cached_property
    def _stated_secrets(self) -> set[str]:
        """The secrets in the arguments, the scripts, the decks and the cases."""
        found: set[str] = set()
        for program in self.programs:
            found.update(secrets_in_arguments(program.step.command), secrets_in_source(program.text))
        for template in self.staging.templates.values():
            found.update(secrets_in_source(template.data[:_SEARCHED_BYTES].decode(errors="replace")))
        for constants in self._definitions.cases.values():
            found.update(secrets_in_values(constants))
        return found - set(self.outputs or ())  # an output's name is no secret, as in `extract --key stress`

    def secrets(self) -> Secrets:
        return Secrets(self._stated_secrets, self.settings.env)

    def order(self) -> tuple[Sequence[str] | None, Sequence[str] | None]:
        if self.protocol:
            return self.protocol.order, self.protocol.responses
        return super().order()

    def dependencies(self) -> Dependencies:
        return Dependencies(self.staging.shipped())

    def require_programs(self) -> None:
        for program in self.programs:
            program.require(self.settings.env.get("PATH"))

    def snapshot(self, folder: Path) -> Self:
        simulator = copy.copy(self)
        simulator.staging = self.staging.snapshot(folder)
        return simulator

    def detach(self, folder: Path) -> None:
        self.staging.link_to_originals(folder)

    # One attempt

    def stage(self, task: Task, workplace: Workplace) -> Outcome | None:
        if halted := self.staging.edit_watch.halt_if_changed(workplace):
            return halted
        folder = workplace.folder(task.id).absolute()
        try:
            self.staging.fill(folder, self._scope(task, workplace), workplace)
        except EvaluationError as error:
            return Outcome("failed", cause=str(error))
        if self.protocol:
            self.protocol.write(folder, flatten(task.x), task.id)
        return None

    def is_input(self, folder: Path, name: str) -> bool:
        is_log = folder / name in self._all_logs(folder)
        is_protocols = self.protocol is not None and name == self.protocol.input_file
        return is_log or is_protocols or self.staging.is_input(folder, name)

    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        folder = workplace.folder(task.id).absolute()
        try:
            scope = self._scope(task, workplace)
            env = self._environment(scope, folder, workplace)
        except EvaluationError as error:
            return Outcome("failed", cause=str(error))
        command_lines = functools.partial(self._command_lines, scope, folder, workplace)
        return self._go_on(Steps(self, self.programs, folder, workplace, command_lines, env), task, workplace)

    def _go_on(self, steps: Steps, task: Task, workplace: Workplace) -> Outcome:
        """Run the steps that are left, and return the attempt's outcome."""
        try:
            outcome = self._run_steps(steps, task, workplace)
        except EvaluationError as error:
            return Outcome("failed", cause=str(error))
        has_failed = outcome.status != "ok" or bool(self.needed & (outcome.faults or {}).keys())
        if has_failed and not outcome.is_cut_short and steps.undo_refused():
            outcome.try_again = lambda: self._go_on(steps, task, workplace)
        if steps.strays:
            _note_stray(outcome, steps.strays[0])
        return self.staging.edit_watch.halt_if_changed(workplace) or outcome

    def _run_steps(self, steps: Steps, task: Task, workplace: Workplace) -> Outcome:
        folder = workplace.folder(task.id).absolute()
        while steps.done < len(self.programs):
            if failure := steps.run_next():
                return failure
            if stopped := self._stop_after(steps.done - 1, task, folder):
                return stopped
        return self._collect(folder, self.staging.provenance(folder, workplace))

    def _stop_after(self, step: int, task: Task, folder: Path) -> Outcome | None:
        """Return the outcome of an attempt that does not meet a step's `continue_if`, with the outputs so far."""
        conditions = self._conditions[step]
        if not conditions:
            return None
        logs = logs_of(folder, step, len(self._steps))
        readings = self._read_so_far(folder, step)
        for name in sorted(conditions.outputs):
            if not isinstance(readings[name], Reading):
                return Outcome("failed", cause=f"'continue_if' needs {readings[name]}", log=outputs.ends_of(logs))
        found = {name: reading for name, reading in readings.items() if isinstance(reading, Reading)}
        values = {name: reading.value for name, reading in found.items()}
        cause = conditions.failure(task.x, values, task.case)
        if cause is None:
            return None
        provenance = Provenance()
        outputs.note_sources(provenance, found)
        self._note_logs(provenance, folder)
        outcome = Outcome("ok", values, provenance=provenance, doubts=list(outputs.doubts_of(found)))
        outcome.skipped_steps = f"the steps after {self.programs[step].name} were skipped, since {cause}"
        return outcome

    def _scope(self, task: Task, workplace: Workplace) -> Scope:
        """Return the values of the placeholders. A name of the user's outranks one such as `seed` or `attempt`."""
        return self._definitions.scope(attempt_names(task, workplace) | task.x, self._plan, task.case)

    def _last_logs(self, folder: Path) -> Logs:
        return logs_of(folder, len(self._steps) - 1, len(self._steps))

    def _all_logs(self, folder: Path) -> Iterator[Path]:
        for step in range(len(self._steps)):
            yield from logs_of(folder, step, len(self._steps))

    def _command_lines(self, scope: Scope, folder: Path, workplace: Workplace) -> list[list[str]]:
        """Return each step's arguments. The last step is the driver, if there is a protocol."""

        def locate(original: Path) -> Path:
            return workplace.locate(self.staging.source(original))

        lines = [program.argv(scope, folder, locate) for program in self.programs]
        if self.protocol:
            lines[-1] = self.protocol.arguments(lines[-1], folder)
        return lines

    def _environment(self, scope: Scope, folder: Path, workplace: Workplace) -> dict[str, str]:
        """Return the variables to set on top of this process's environment."""
        env = {"PWD": str(folder)}
        if self.protocol:
            env |= self.protocol.environment()
            study_folder = workplace.locate(self.staging.directory)
            env["PATH"] = os.pathsep.join([str(folder), str(study_folder), os.environ.get("PATH", os.defpath)])
        for name, template in self._env.items():
            env[name] = template.fill(scope)
        return env

    def _read_so_far(self, folder: Path, last: int) -> Readings:
        """Read the outputs after a step. One without a `file` may also be in the log of a step with `continue_if`."""
        reader = outputs.OutputReader(
            self.protocol, self.settings.outputs, self.needed, self.complex_outputs, self.units
        )
        readings = reader.read(folder, logs_of(folder, last, len(self._steps)).stdout)
        for step in reversed(range(last)):
            if self._conditions[step]:
                readings |= reader.read_missing(readings, folder, logs_of(folder, step, len(self._steps)).stdout)
        return readings

    def _note_logs(self, provenance: Provenance, folder: Path) -> None:
        fail_patterns = "|".join(program.step.fail_pattern or "" for program in self.programs)
        outputs.note_logs(provenance, self._all_logs(folder), fail_patterns)

    def _collect(self, folder: Path, provenance: Provenance) -> Outcome:
        """Return the outcome of an attempt whose steps all went well."""
        readings = self._read_so_far(folder, len(self._steps) - 1)
        found = {name: reading for name, reading in readings.items() if isinstance(reading, Reading)}
        faults = {name: str(error) for name, error in readings.items() if isinstance(error, ReadError)}
        log = outputs.ends_of(self._last_logs(folder)) if faults else None
        if faults and (outputs.RESPONSES in faults or not self.needed):
            first_fault = next(iter(faults.values()))
            return Outcome("failed", cause=first_fault, log=log)

        outputs.note_sources(provenance, found)
        if any(self._conditions):  # one that an earlier step has printed stands out, if others came from the last
            provenance.files = {name: (reading.file,) for name, reading in found.items()} | provenance.files
        self._note_logs(provenance, folder)
        warnings = [
            *outputs.unread_warnings(faults, self.needed),
            *map(_leftover_warning, provenance.inherited & self._possible_leftovers),
        ]
        # Where a protocol has codes for failure, NaN and infinity are among them.
        declined = bool(self.protocol_codes) and any(map(outputs.is_not_finite, readings.values()))
        values = {name: reading.value for name, reading in found.items()}
        outcome = Outcome("ok", values, log=log, faults=faults, warnings=warnings, provenance=provenance)
        outcome.declined = declined
        outcome.unfound = [name for name, reading in readings.items() if outputs.is_unfound(reading)]
        outcome.doubts = list(outputs.doubts_of(found))
        return outcome

    def _last_step_run(self, folder: Path) -> int | None:
        count = len(self._steps)
        return max((step for step in range(count) if logs_of(folder, step, count).stdout.exists()), default=None)

    def read_again(self, task: Task, workplace: Workplace) -> Outcome | None:
        folder = workplace.folder(task.id).absolute()
        step = self._last_step_run(folder)
        if step is None:
            return None
        if step < len(self._steps) - 1:
            return self._stop_after(step, task, folder)
        return self._collect(folder, Provenance())

    def account(self, task: Task, workplace: Workplace, outcome: Outcome) -> Iterator[Section]:
        folder = workplace.folder(task.id)
        try:
            scope = self._scope(task, workplace)
            decks = {name: template.filled_lines(scope) for name, template in self.staging.templates.items()}
            commands = self._command_lines(scope, folder, workplace)
        except EvaluationError:
            return  # the outcome says why
        yield from account.of_files(self.staging)
        for name, deck in decks.items():
            yield account.of_deck(name, deck)
        if self.protocol:
            yield from account.of_protocol_input(folder / self.protocol.input_file)

        secrets = self.secrets()
        masked = [secrets.mask_arguments(command) for command in commands]
        yield account.of_commands(masked, [program.step.stdin for program in self.programs])

        step = self._last_step_run(folder)
        if step is not None and (step == len(self._steps) - 1 or self._conditions[step]):
            stdout = logs_of(folder, step, len(self._steps)).stdout
            files = {name: reader.file for name, reader in self.settings.outputs.items()}
            default_file = self.protocol.results_file if self.protocol else stdout.name
            yield from account.of_readings(self._read_so_far(folder, step), folder, files, default_file)


def _template_of_env(name: str, text: str, definitions: Definitions) -> Template:
    """Parse a value of `env`. The usual message for a wrong placeholder would quote it, and it may be a password."""
    try:
        return Template(text, definitions)
    except InputError:
        known = suggest("", [*definitions.variables, *definitions.expressions])
        raise InputError(
            'its value has a placeholder that cannot be filled. For two literal braces, write {{ "{{" }}. ' + known,
            ("env", name),
        ) from None


def _note_stray(outcome: Outcome, stray: str) -> None:
    """Warn of a process that a step left running, and add it to each cause, since it may explain them."""
    notice = f"{stray}, which was then ended. A solver must run in the foreground: have the command wait for it"
    outcome.warnings.append(Diagnostic(Topic.BACKGROUND_PROCESS, f"{notice}."))
    if outcome.cause:
        outcome.cause = f"{outcome.cause}; {notice}"
    if outcome.faults:
        outcome.faults = {name: f"{cause}; {notice}" for name, cause in outcome.faults.items()}


def _leftover_warning(name: str) -> Diagnostic:
    text = (
        f"'{name}' was brought along because a later step names it, and no earlier step wrote it. If it is an "
        "input, list it under 'files'. If a run by hand left it, delete it and start a new run."
    )
    return Diagnostic(Topic.UNLISTED_FILE, text, name)
