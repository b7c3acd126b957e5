"""Running the steps of one attempt in its folder."""

import contextlib
import os
import re
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from swarmdist.adapters.commands import outputs, parallel
from swarmdist.adapters.commands.program import Program
from swarmdist.adapters.processes.guard import Answer, Invocation, run_guarded
from swarmdist.backends.base import cancelled, cut_short, timed_out
from swarmdist.backends.clock import awake
from swarmdist.backends.slurm import allocation
from swarmdist.problem.simulator import Outcome, Simulator, Workplace
from swarmdist.reading.text import tail

_JOBS_FILE = ".swarmdist-jobs"
_BUSY_LINES = 200  # at the end of a log. A solver that has printed more since did get its seat


class Logs(NamedTuple):
    """The files that take one step's standard output and standard error."""

    stdout: Path
    stderr: Path


def logs_of(folder: Path, step: int, count: int) -> Logs:
    """Return the logs of one of `count` steps. All but the last have their number in the names."""
    number = "" if step == count - 1 else f".{step + 1}"
    return Logs(folder / f"stdout{number}.log", folder / f"stderr{number}.log")


class _Begun(NamedTuple):
    """How things stood when a step began."""

    seconds: float  # that the steps before it took
    files: set[Path]


class Steps:
    """The steps of one attempt. They share its timeout."""

    def __init__(
        self,
        simulator: Simulator,
        programs: Sequence[Program],
        folder: Path,
        workplace: Workplace,
        command_lines: Callable[[], list[list[str]]],
        env: dict[str, str],
    ) -> None:
        """`command_lines` is asked before each step, since an earlier one may build a program."""
        self.strays: list[str] = []  # what steps have left running
        self._simulator = simulator
        self._programs = programs
        self._folder = folder
        self._workplace = workplace
        self._command_lines = command_lines
        self._env = env
        self._begun: list[_Begun] = []
        self._seconds = 0.0

    @property
    def done(self) -> int:
        """How many have been run."""
        return len(self._begun)

    def logs(self, step: int) -> Logs:
        return logs_of(self._folder, step, len(self._programs))

    def run_next(self) -> Outcome | None:
        """Run a step, and return the attempt's outcome if that does not end well."""
        index = self.done
        program = self._programs[index]
        logs = self.logs(index)
        files = set(self._folder.rglob("*")) if self._simulator.busy_pattern else set()
        self._begun.append(_Begun(self._seconds, files))
        began_at = awake()
        with contextlib.closing(program.watch(logs)) as watch:
            answer = run_guarded(self._invocation(index), self._workplace, watch.has_failed)
        self._seconds += awake() - began_at
        if answer.get("left"):
            self.strays.append(f"{program.name} ended with a process still running ({', '.join(answer['left'][:3])})")
        outcome = self._failure(program, answer, logs)
        if outcome:
            outcome.log = outputs.ends_of(logs)
        return outcome

    def _invocation(self, index: int) -> Invocation:
        program, folder = self._programs[index], self._folder
        argv = self._command_lines()[index]
        logs = self.logs(index)
        env = parallel.environment(program.text, argv, self._workplace) | self._env
        env["PATH"] = allocation.with_wrappers(env.get("PATH") or os.environ.get("PATH", os.defpath))
        env["SWARMDIST_JOBS"] = jobs = str(folder / _JOBS_FILE)
        return Invocation(
            argv=argv,
            cwd=str(folder),
            env=env,
            stdin=str(folder / program.step.stdin) if program.step.stdin else None,
            stdout=str(logs.stdout),
            stderr=str(logs.stderr),
            timeout=self._seconds_left(),
            grace=self._simulator.grace,
            jobs=jobs,
        )

    def _seconds_left(self) -> float | None:
        """Return what remains of the timeout. It is never 0, which would mean no limit."""
        timeout = self._simulator.timeout
        return max(timeout - self._seconds, 1e-3) if timeout else None

    def _failure(self, program: Program, answer: Answer, logs: Logs) -> Outcome | None:
        """Return the outcome of a step that did not end well, and None for one that did."""
        if "code" in answer:
            cause = program.fault(answer["code"], logs)
            return Outcome("failed", cause=cause) if cause else None
        if "cancelled" in answer:  # by the run, or because it has printed its `fail_pattern`
            cause = program.printed_failure(logs)
            return Outcome("failed", cause=cause) if cause else cancelled()
        if "timed_out" in answer:
            return timed_out(self._simulator.timeout, program.name)
        if "error" in answer:
            return Outcome("failed", cause=f"{program.name} could not be started: {answer['error']}")
        if "terminated" in answer:
            return cut_short("its job or its node was shut down while it ran")
        return Outcome("lost", cause="the process that guarded it was killed")

    def undo_refused(self) -> bool:
        """Go back to before the last step that was refused a licence seat. Returns whether there is one."""
        pattern = self._simulator.busy_pattern
        if pattern is None:
            return False
        for index in reversed(range(self.done)):
            if any(re.search(pattern, tail(log, _BUSY_LINES), re.MULTILINE) for log in self.logs(index)):
                self._go_back_to(index)
                return True
        return False

    def _go_back_to(self, index: int) -> None:
        """Remove the files that have appeared since a step began, such as a solver's lock."""
        begun = self._begun[index]
        for path in set(self._folder.rglob("*")) - begun.files - set(self.logs(index)):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)
        self._seconds = begun.seconds
        del self._begun[index:]
