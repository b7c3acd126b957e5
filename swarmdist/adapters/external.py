"""Running an external simulator: stage a folder, run the steps, read the outputs."""

import os
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from swarmdist.adapters.command import Command, Step
from swarmdist.adapters.guard import Invocation, run_guarded
from swarmdist.adapters.numbers import ReadError
from swarmdist.adapters.program import Program
from swarmdist.adapters.protocols import IGNORED, Dakota, DakotaOptions, Nomad, Protocol
from swarmdist.adapters.readers import Reading
from swarmdist.adapters.staging import Staging
from swarmdist.adapters.template import FLOAT_FORMAT, Template
from swarmdist.backends.base import cancelled
from swarmdist.errors import Place, at
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import EvaluationError, Scope
from swarmdist.problem.simulator import Outcome, Shipment, Simulator, Site
from swarmdist.problem.variables import Design
from swarmdist.text import tail


class ExternalSimulator(Simulator):
    def __init__(self, settings: Command, definitions: Definitions) -> None:
        self.settings, self._definitions = settings, definitions
        self.timeout, self.retries, self.keep = settings.timeout, settings.retries, settings.keep
        self.outputs = [*settings.outputs, *(name for name in settings.responses if name != IGNORED)]
        steps = settings.steps or (Step(command=settings.command or (), stdin=settings.stdin),)
        self.protocol: Protocol | None = None
        if settings.protocol == "dakota":
            options = settings.dakota or DakotaOptions()
            self.protocol = Dakota(definitions.variables, settings.responses, options, steps[-1].command[0])
        elif settings.protocol == "nomad":
            self.protocol = Nomad(definitions.variables, settings.responses)
        results = [reader.file for reader in settings.outputs.values() if reader.file]
        self.staging = Staging(settings, definitions, results + ([self.protocol.results_file] if self.protocol else []))
        self.programs = []
        for index, step in enumerate(steps):
            codes = step.ok_exit_codes or settings.ok_exit_codes or (self.protocol and self.protocol.ok_exit_codes)
            whole = {"ok_exit_codes": codes, "fail_pattern": step.fail_pattern or settings.fail_pattern}
            place: Place = ("steps", index) if settings.steps else ()
            self.programs.append(Program(step.model_copy(update=whole), place, index == 0, self.staging, definitions))
        self._env = {}
        for name, text in settings.env.items():
            with at("env", name):
                self._env[name] = Template(text, definitions)
        self.used = {name for t in self._templates() for spot in t.placeholders for name in spot.expression.names}
        self._plan = definitions.plan(self.used)

    def _templates(self) -> Iterator[Template]:
        yield from self.staging.templates.values()
        yield from self._env.values()
        for program in self.programs:
            yield from program.words

    def formats(self) -> Mapping[str, Collection[str]]:
        formats = {name: {FLOAT_FORMAT} for name in self._definitions.variables}
        for template in self._templates():
            for name, spec in template.formats():
                formats.get(name, set()).add(spec)
        return formats

    def describe(self) -> dict[str, Any]:
        left_out = {"timeout", "retries", "keep", "directory", "templates", "files", "links"}
        stated = self.settings.model_dump(mode="json", exclude=left_out, exclude_defaults=True, by_alias=True)
        order = {"order": list(self._definitions.variables)} if self.protocol else {}
        return {**stated, **self.staging.describe(), "define": self._definitions.describe(self.used), **order}

    def shipment(self) -> Shipment:
        return Shipment(self.staging.originals())

    def require_programs(self) -> None:
        for program in self.programs:
            program.require(self.settings.env.get("PATH"))

    def logs(self, folder: Path, step: int = -1) -> tuple[Path, Path]:
        """Where a step's standard output and standard error go."""
        number = "" if step in (-1, len(self.programs) - 1) else f".{step + 1}"
        return folder / f"stdout{number}.log", folder / f"stderr{number}.log"

    def scope(self, x: Design) -> Scope:
        return self._definitions.scope(x, self._plan)

    def command_lines(self, scope: Scope, folder: Path, site: Site) -> list[list[str]]:
        """Each step's arguments. The last step is the driver, if there is a protocol."""
        lines = [program.argv(scope, folder, site) for program in self.programs]
        return [*lines[:-1], self.protocol.arguments(lines[-1], folder)] if self.protocol else lines

    def _environment(self, scope: Scope, folder: Path, site: Site) -> dict[str, str]:
        env = {name: value for name, value in os.environ.items() if name != "RAY_AUTH_TOKEN"}
        env["PWD"] = str(folder)
        if self.protocol:
            folders = (folder, site.locate(self.staging.directory), env.get("PATH", os.defpath))
            env |= {**self.protocol.environment(), "PATH": os.pathsep.join(map(str, folders))}
        return env | {name: template.fill(scope) for name, template in self._env.items()}

    def simulate(self, x: Design, attempt: int, site: Site) -> Outcome:
        folder = site.folder(attempt).absolute()
        try:
            scope = self.scope(x)
            self.staging.fill(folder, scope, site)
            if self.protocol:
                self.protocol.write(folder, x, attempt)
            lines, env = self.command_lines(scope, folder, site), self._environment(scope, folder, site)
        except EvaluationError as error:
            return Outcome("failed", cause=str(error))
        deadline = self.timeout and time.monotonic() + self.timeout
        for index, (program, argv) in enumerate(zip(self.programs, lines, strict=True)):
            logs = self.logs(folder, index)
            stdin = program.step.stdin and str(folder / program.step.stdin)
            left = deadline and max(deadline - time.monotonic(), 1e-3)
            answer = run_guarded(Invocation(argv, str(folder), env, stdin, str(logs[0]), str(logs[1]), left), site)
            if outcome := self._failure(program, answer, logs):
                outcome.log = _ends_of(logs)
                return outcome
        readings = self.read(folder)
        for reading in readings.values():
            if isinstance(reading, ReadError):
                return Outcome("failed", cause=str(reading), log=_ends_of(self.logs(folder)))
        return Outcome("ok", {name: r.value for name, r in readings.items() if isinstance(r, Reading)})

    def _failure(self, program: Program, answer: dict[str, Any], logs: tuple[Path, Path]) -> Outcome | None:
        if "code" in answer:
            cause = program.fault(answer["code"], logs)
            return Outcome("failed", cause=cause) if cause else None
        if "timed_out" in answer:
            return Outcome("timed_out", cause=f"no result after {self.timeout:g} s, in {program.name}")
        if "error" in answer:
            return Outcome("failed", cause=f"{program.name} could not be started: {answer['error']}")
        return cancelled() if "cancelled" in answer else Outcome("lost", cause="the process that guarded it was killed")

    def read(self, folder: Path) -> dict[str, Reading | ReadError]:
        """Each output of a finished simulation, or why it cannot be read."""
        stdout = self.logs(folder)[0]
        readings: dict[str, Reading | ReadError] = {}
        try:
            readings |= self.protocol.read(folder, stdout) if self.protocol else {}
        except ReadError as error:
            readings["responses"] = error
        for name, reader in self.settings.outputs.items():
            try:
                readings[name] = reader.read(name, folder / reader.file if reader.file else stdout)
            except ReadError as error:
                readings[name] = ReadError(f"output '{name}' in {reader.file or stdout.name}: {error}")
        return readings


def _ends_of(logs: tuple[Path, Path]) -> str | None:
    return "\n".join(f"--- end of {log.name} ---\n{text}" for log in logs if (text := tail(log))) or None
