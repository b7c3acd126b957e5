"""Running an external simulator: stage a folder, run the steps, read the outputs."""

import copy
import functools
import os
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from swarmdist.adapters.commands import account, parallel
from swarmdist.adapters.commands.program import Program
from swarmdist.adapters.commands.protocols import IGNORED, Dakota, DakotaOptions, Nomad, Protocol, Readings
from swarmdist.adapters.commands.settings import CommandSettings, Step
from swarmdist.adapters.commands.staging import Staging
from swarmdist.adapters.commands.template import Template, attempt_names
from swarmdist.adapters.files import scripts
from swarmdist.adapters.processes.guard import Invocation, run_guarded
from swarmdist.backends.base import cancelled, timed_out
from swarmdist.diagnostics import Diagnostic, Topic, distinct
from swarmdist.errors import EvaluationError, InputError, Place, shorten, suggest
from swarmdist.failure_signs import trouble_phrases
from swarmdist.masking import Secrets, secrets_in_arguments, secrets_in_source, secrets_in_values
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.designs import columns, flatten
from swarmdist.problem.expression import Scope
from swarmdist.problem.formats import Format
from swarmdist.problem.simulator import Dependencies, Outcome, Section, Simulator, Task, Workplace
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.text import tail
from swarmdist.reading.values import Reading

RESPONSES = "the responses"  # in place of an output's name: none of a protocol's values could be read
_TROUBLE_LINES = 200  # at the end of a log
_SEARCHED_BYTES = 2**18  # at the start of a deck, for a password that it spells out


class CommandSimulator(Simulator):
    def __init__(self, settings: CommandSettings, definitions: Definitions) -> None:
        self.settings, self._definitions = settings, definitions
        self.timeout, self.retries, self.keep = settings.timeout, settings.retries, settings.keep
        self.grace = self.cancel_seconds = settings.grace
        self.outputs = [*settings.outputs, *(name for name in settings.responses if name != IGNORED)]
        steps = settings.steps or (Step(command=settings.command or (), stdin=settings.stdin),)
        self.protocol: Protocol | None = None
        if settings.protocol == "dakota":
            options = settings.dakota or DakotaOptions()
            self.protocol = Dakota(columns(definitions.variables), settings.responses, options, steps[-1].command[0])
        elif settings.protocol == "nomad":
            self.protocol = Nomad(columns(definitions.variables), settings.responses)
            self.protocol_codes = Nomad.CODES
        results = [reader.file for reader in settings.outputs.values() if reader.file]
        self._steps = len(steps)
        written = [log.name for index in range(len(steps)) for log in self.logs(Path(), index)]
        if self.protocol:
            results, written = [*results, self.protocol.results_file], [*written, self.protocol.input_file]
        self.staging = Staging(settings, definitions, results, written)
        self.programs: list[Program] = []
        for index, step in enumerate(steps):
            codes = step.ok_exit_codes or settings.ok_exit_codes or (self.protocol and self.protocol.ok_exit_codes)
            whole = {"ok_exit_codes": codes, "fail_pattern": step.fail_pattern or settings.fail_pattern}
            place: Place = ("steps", index) if settings.steps else ()
            self.programs.append(Program(step.model_copy(update=whole), place, index == 0, self.staging, definitions))
        self._doubtful = self._sort_out_leftovers()
        self._env = {}
        for name, text in settings.env.items():
            self._env[name] = _template_of_env(name, text, definitions)
        self.used = {name for t in self._templates() for spot in t.placeholders for name in spot.expression.names}
        self._plan = definitions.plan(self.used)

    def _sort_out_leftovers(self) -> set[str]:
        """Withhold the unlisted files that a script plainly writes. Returns those that an earlier step might."""
        staging = self.staging
        written: set[str] = set()
        doubtful: set[str] = set()
        for index, program in enumerate(self.programs):
            staging.withheld |= program.data & written
            doubtful |= program.data if index else set()
            written |= scripts.redirected_to(program.text)
        staging.withheld |= staging.companions.keys() & written
        return doubtful - staging.withheld

    def _templates(self) -> Iterator[Template]:
        yield from self.staging.templates.values()
        yield from self._env.values()
        for program in self.programs:
            yield from program.words

    def formats(self) -> Mapping[str, Collection[Format]]:
        formats = {name: {Format()} for name in columns(self._definitions.variables)}
        for spot in (spot for template in self._templates() for spot in template.placeholders):
            for column in spot.columns:
                formats[column].add(spot.format)
        return formats

    def warnings(self) -> list[Diagnostic]:
        warnings = [warning for template in self._templates() for warning in template.warnings()]
        return distinct(warnings + [warning for program in self.programs for warning in program.warnings])

    def names_used(self) -> Collection[str]:
        return self._definitions.reach(self.used)

    def snapshot(self, folder: Path) -> Self:
        own = copy.copy(self)
        own.staging = self.staging.snapshot(folder)
        return own

    def detach(self, folder: Path) -> None:
        self.staging.link_to_originals(folder)

    def describe(self) -> dict[str, Any]:
        left_out = {
            "timeout",
            "retries",
            "grace",
            "failure_values",
            "require",
            "noisy",
            "keep",
            "directory",
            "templates",
            "files",
            "links",
            "bare_links",
        }
        stated = self.settings.model_dump(mode="json", exclude=left_out, exclude_defaults=True, by_alias=True)
        order = {"order": list(self._definitions.variables)} if self.protocol else {}
        return {**stated, **self.staging.describe(), "define": self._definitions.describe(self.used), **order}

    @functools.cached_property
    def _stated_secrets(self) -> set[str]:
        """Those in the arguments, the scripts, the decks and the cases."""
        found: set[str] = set()
        for program in self.programs:
            found.update(secrets_in_arguments(program.step.command), secrets_in_source(program.text))
        for template in self.staging.templates.values():
            found.update(secrets_in_source(template.data[:_SEARCHED_BYTES].decode(errors="replace")))
        for constants in self._definitions.cases.values():
            found.update(secrets_in_values(constants))
        return found - set(self.outputs or ())  # as in `extract --key stress`

    def secrets(self) -> Secrets:
        return Secrets(self._stated_secrets, self.settings.env)

    def account(self, task: Task, workplace: Workplace, outcome: Outcome) -> Iterator[Section]:
        folder = workplace.folder(task.id)
        try:
            scope = self.scope(task, workplace)
            decks = {name: template.filled_lines(scope) for name, template in self.staging.templates.items()}
            commands = self.command_lines(scope, folder, workplace)
        except EvaluationError:
            return  # the outcome says why
        yield from account.of_files(self.staging)
        yield from account.of_decks(decks, folder / self.protocol.input_file if self.protocol else None)
        yield account.of_commands(
            list(map(self.secrets().mask_arguments, commands)), [program.step.stdin for program in self.programs]
        )
        if (log := self.logs(folder)[0]).exists():
            files = {name: reader.file for name, reader in self.settings.outputs.items()}
            usual = (self.protocol and self.protocol.results_file) or log.name
            yield from account.of_readings(self.read(folder), folder, lambda name: files.get(name) or usual)

    def order(self) -> tuple[Sequence[str] | None, Sequence[str] | None]:
        return (self.protocol.order, self.protocol.responses) if self.protocol else super().order()

    def dependencies(self) -> Dependencies:
        return Dependencies(self.staging.shipped())

    def require_programs(self) -> None:
        for program in self.programs:
            program.require(self.settings.env.get("PATH"))

    def logs(self, folder: Path, step: int = -1) -> tuple[Path, Path]:
        """Where a step's standard output and standard error go."""
        number = "" if step in (-1, self._steps - 1) else f".{step + 1}"
        return folder / f"stdout{number}.log", folder / f"stderr{number}.log"

    def scope(self, task: Task, workplace: Workplace) -> Scope:
        """The values of the placeholders. A name of the user's outranks the attempt's own."""
        return self._definitions.scope(attempt_names(task, workplace) | task.x, self._plan, task.case)

    def command_lines(self, scope: Scope, folder: Path, workplace: Workplace) -> list[list[str]]:
        """Each step's arguments. The last step is the driver, if there is a protocol."""

        def locate(original: Path) -> Path:
            return workplace.locate(self.staging.source(original))

        lines = [program.argv(scope, folder, locate) for program in self.programs]
        return [*lines[:-1], self.protocol.arguments(lines[-1], folder)] if self.protocol else lines

    def _environment(self, scope: Scope, folder: Path, workplace: Workplace) -> dict[str, str]:
        """What to set on top of this process's own."""
        env = {"PWD": str(folder)}
        if self.protocol:
            folders = (folder, workplace.locate(self.staging.directory), os.environ.get("PATH", os.defpath))
            env |= {**self.protocol.environment(), "PATH": os.pathsep.join(map(str, folders))}
        return env | {name: template.fill(scope) for name, template in self._env.items()}

    def stage(self, task: Task, workplace: Workplace) -> Outcome | None:
        if halted := self.staging.edit_watch.halt_if_changed(workplace):
            return halted
        folder = workplace.folder(task.id).absolute()
        try:
            self.staging.fill(folder, self.scope(task, workplace), workplace)
        except EvaluationError as error:
            return Outcome("failed", cause=str(error))
        if self.protocol:
            self.protocol.write(folder, flatten(task.x), task.id)
        return None

    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        folder = workplace.folder(task.id).absolute()
        strays: list[str] = []
        try:
            outcome = self._run_steps(self.scope(task, workplace), folder, workplace, strays) or self._collect(
                folder, workplace
            )
        except EvaluationError as error:
            return Outcome("failed", cause=str(error))
        if strays:
            notice = (
                f"{strays[0]}, which was then ended. A solver must run in the foreground: have the command wait for it"
            )
            outcome.warnings.append(Diagnostic(Topic.BACKGROUND_PROCESS, f"{notice}."))
            outcome.cause = outcome.cause and f"{outcome.cause}; {notice}"
            outcome.faults = outcome.faults and {name: f"{cause}; {notice}" for name, cause in outcome.faults.items()}
        return self.staging.edit_watch.halt_if_changed(workplace) or outcome

    def _run_steps(self, scope: Scope, folder: Path, workplace: Workplace, strays: list[str]) -> Outcome | None:
        """The outcome, if a step fails. Adds to `strays` what a step leaves running."""
        env = self._environment(scope, folder, workplace)
        deadline = self.timeout and time.monotonic() + self.timeout
        for index, program in enumerate(self.programs):
            argv, logs = self.command_lines(scope, folder, workplace)[index], self.logs(folder, index)
            stdin = program.step.stdin and str(folder / program.step.stdin)
            left = deadline and max(deadline - time.monotonic(), 1e-3)
            own = parallel.environment(program.text, argv, workplace) | env
            invocation = Invocation(argv, str(folder), own, stdin, str(logs[0]), str(logs[1]), left, self.grace)
            answer = run_guarded(invocation, workplace, program.watch(logs))
            if answer.get("left"):
                strays.append(f"{program.name} ended with a process still running ({', '.join(answer['left'][:3])})")
            if outcome := self._failure(program, answer, logs):
                outcome.log = _ends_of(logs)
                return outcome
        return None

    def _failure(self, program: Program, answer: dict[str, Any], logs: tuple[Path, Path]) -> Outcome | None:
        if "code" in answer:
            cause = program.fault(answer["code"], logs)
            return Outcome("failed", cause=cause) if cause else None
        if "cancelled" in answer and (cause := program.printed(logs)):
            return Outcome("failed", cause=cause)
        if "timed_out" in answer:
            return timed_out(self.timeout, program.name)
        if "error" in answer:
            return Outcome("failed", cause=f"{program.name} could not be started: {answer['error']}")
        return cancelled() if "cancelled" in answer else Outcome("lost", cause="the process that guarded it was killed")

    def _collect(self, folder: Path, workplace: Workplace) -> Outcome:
        """The outcome of steps that all went well."""
        readings = self.read(folder)
        faults = {name: str(error) for name, error in readings.items() if isinstance(error, ReadError)}
        read = {name: reading for name, reading in readings.items() if isinstance(reading, Reading)}
        log = _ends_of(self.logs(folder)) if faults else None
        if faults and (RESPONSES in faults or not self.needed):
            return Outcome("failed", cause=next(iter(faults.values())), log=log)
        provenance = self.staging.provenance(folder, workplace)
        provenance.labels = {name: reading.label for name, reading in read.items() if reading.label is not None}
        provenance.files = {name: reading.files for name, reading in read.items() if reading.files}
        provenance.matches = {name: reading.matches for name, reading in read.items() if reading.matches}
        logs = (log for step in range(self._steps) for log in self.logs(folder, step))
        provenance.troubles = {phrase: line for log in logs for phrase, line in _troubles(log).items()}
        warnings = [
            Diagnostic(Topic.READING, f"output '{name}' in {reading.file}: {doubt}", f"{kind}:{name}")
            for name, reading in read.items()
            for kind, doubt in reading.doubts.items()
        ]
        for name in faults.keys() - self.needed:
            text = (
                f"{faults[name]}. Nothing uses this output, so the simulation counts. If it shows a failure, add "
                f'require = ["size({name}) > 0"] to the simulator.'
            )
            warnings.append(Diagnostic(Topic.UNREAD_OUTPUT, text, name))
        for name in provenance.inherited & self._doubtful:
            text = (
                f"'{name}' was brought along because a later step names it, and no earlier step wrote it. If it is an "
                "input, list it under 'files'. If a run by hand left it, delete it and start a new run."
            )
            warnings.append(Diagnostic(Topic.UNLISTED_FILE, text, name))
        declined = bool(self.protocol_codes) and any("not finite" in cause for cause in faults.values())
        outputs = {name: reading.value for name, reading in read.items()}
        return Outcome(
            "ok", outputs, log=log, faults=faults, warnings=warnings, provenance=provenance, declined=declined
        )

    def read(self, folder: Path) -> Readings:
        """Each output of a finished simulation, or why it cannot be read."""
        stdout = self.logs(folder)[0]
        readings: Readings = {}
        try:
            readings |= self.protocol.read(folder, stdout) if self.protocol else {}
        except ReadError as error:
            readings[RESPONSES] = error
        for name, reader in self.settings.outputs.items():
            try:
                readings[name] = reader.read_in(name, folder) if reader.file else reader.read(name, stdout)
            except ReadError as error:
                file = reader.file or stdout.name
                is_word = error.word and self.needed and name not in self.needed
                cause = error.at(f"output '{name}' in {file}")
                readings[name] = Reading(error.word, file, None, error.word or "") if is_word else cause
        return {name: self._whole(name, own) if isinstance(own, Reading) else own for name, own in readings.items()}

    def _whole(self, name: str, reading: Reading) -> Reading:
        """A column of real parts is complex if the problem can use it so, and reads the other parts in no other way."""
        if reading.imaginary is None:
            return reading
        reader = self.settings.outputs[name]
        if reader.model_copy(update={"column": (reader.column or 0) + 1}) in self.settings.outputs.values():
            return reading
        if name in self.complex_outputs:
            return replace(reading, value=reading.value + 1j * reading.imaginary)
        doubt = (
            f"the column holds the real halves of complex values, as on line {reading.line}. For the whole of them, "
            f"use it in abs({name}), real({name}), imag({name}) or angle({name})."
        )
        return replace(reading, doubts=reading.doubts | ({"complex": doubt} if name in self.needed else {}))


def _template_of_env(name: str, text: str, definitions: Definitions) -> Template:
    """The usual message for a wrong placeholder would quote the value, which may be a password that has braces."""
    try:
        return Template(text, definitions)
    except InputError:
        known = suggest("", [*definitions.variables, *definitions.expressions])
        raise InputError(
            'its value has a placeholder that cannot be filled. For two literal braces, write {{ "{{" }}. ' + known,
            ("env", name),
        ) from None


def _troubles(log: Path) -> dict[str, str]:
    """Each phrase near the end of a log that tells of trouble, and its line."""
    lines = tail(log, _TROUBLE_LINES).splitlines()
    return {phrase: shorten(line.strip(), 70) for line in lines for phrase in trouble_phrases(line)}


def _ends_of(logs: tuple[Path, Path]) -> str | None:
    return "\n".join(f"--- end of {log.name} ---\n{text}" for log in logs if (text := tail(log))) or None
