"""A Python function as the simulator."""

import contextlib
import copy
import filecmp
import re
import threading
import traceback
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from swarmdist.adapters.files import user_files
from swarmdist.adapters.files.edit_watch import EditWatch
from swarmdist.adapters.files.fingerprints import tree_digest
from swarmdist.adapters.functions import arguments, calling, design_dict, writes
from swarmdist.adapters.functions.attempt import Attempt, running
from swarmdist.adapters.functions.sharing import SharingWatch
from swarmdist.adapters.functions.user_callable import UserCallable, merge_descriptions
from swarmdist.adapters.functions.walk import Walk
from swarmdist.adapters.processes.forks import forking_cleanly
from swarmdist.adapters.processes.guard import marker
from swarmdist.backends.base import timed_out
from swarmdist.diagnostics import Diagnostic
from swarmdist.errors import InputError, at, shorten
from swarmdist.masking import Secrets, secrets_in_values
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import (
    Adapter,
    Dependencies,
    Keep,
    Outcome,
    Provenance,
    Section,
    Simulator,
    Task,
    Workplace,
)
from swarmdist.problem.variables import Design
from swarmdist.reading.text import read_text
from swarmdist.validation import OneOrMany, PathText, Validated

_KILL_AFTER_SECONDS = 2.0  # past the timeout: the function is stuck in compiled code, or swallowed the interruption
_LOG_CHARACTERS = 4000
_OUR_FILES = (__file__, calling.__file__, arguments.__file__, design_dict.__file__)  # left out of a traceback


class Function(Adapter):
    """A Python function as the simulator, with options.

    Args:
        function: A callable, "model.py:simulate" or "package.module:simulate".
        setup: Called once in each worker. The function gets its value as `current().model`.
        files: Data files, which go to the nodes with the function's modules. Open them relative to `__file__`.
        outputs: The names that it returns, so that a misspelt one is caught before the run.
        folder: Call it inside the attempt's own folder, which has a copy of `files`. `restart` implies this.
        keep: With `folder`, which work folders stay, as for a command.
        directory: What paths are relative to.
    """

    function: Any
    setup: Any = None
    files: Annotated[tuple[PathText, ...], OneOrMany] = ()
    outputs: Annotated[tuple[str, ...], OneOrMany] | None = None
    folder: bool = False
    keep: Keep | None = None
    directory: Path = Field(default_factory=Path.cwd)

    def __init__(self, function: Callable[[Design], Any] | str, **options: Any) -> None:
        Validated.__init__(self, function=function, **options)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.keep and not (self.folder or self.restart):
            raise InputError("a function has folders to keep only with 'folder'. Set that to true.", ("keep",))
        return self

    def bind(self, definitions: Definitions) -> Simulator:
        return FunctionSimulator(self, definitions)


class _Worker(threading.local):
    """What belongs to the worker that runs on the current thread. Nothing of it goes to another process."""

    def __init__(self) -> None:
        self.models: list[Any] = []  # what `setup` made. It is a list since that may be None
        self.warnings: list[Diagnostic] = []  # of its setup, until a result takes them along

    def __reduce__(self) -> tuple[Any, ...]:
        return _Worker, ()


class FunctionSimulator(Simulator):
    """A function that has been checked against a problem's names."""

    in_process = True

    def __init__(self, settings: Function, definitions: Definitions) -> None:
        self.timeout = settings.timeout
        self.retries = settings.retries
        self.grace = settings.grace
        self.outputs = settings.outputs
        self.restart = settings.restart
        self.busy_pattern = settings.busy_pattern
        if settings.folder or settings.restart:
            self.keep = settings.keep or "failed"

        self._listed: dict[str, Path] = {}  # the files and folders that `files` names
        for index, pattern in enumerate(settings.files):
            with at("files", index):
                self._listed |= user_files.expand(settings.directory, pattern)
        self._files: dict[str, Path] = {}  # the same, with all that is in those folders
        for name, path in self._listed.items():
            self._files |= user_files.members(name, path)

        with at("function"):
            self._callable = UserCallable(settings.function, settings.directory)
            source = self._callable.source
            file_text = read_text(source.path) if source else None
            self._arguments = arguments.Arguments(self._callable.function, file_text, definitions)
        self._setup: UserCallable | None = None
        if settings.setup is not None:
            with at("setup"):
                self._setup = UserCallable(settings.setup, settings.directory, sibling=self._callable)
                arguments.require_none(self._setup.function)

        self.edit_watch = EditWatch()
        self.sharing_watch: SharingWatch | None = None
        self._worker = _Worker()
        self._secrets: set[str] = set()
        for constants in definitions.cases.values():
            self._secrets.update(secrets_in_values(constants))
        self._has_searched_for_secrets = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_worker": _Worker(), "sharing_watch": None}

    @property
    def _callables(self) -> list[UserCallable]:
        return [self._callable, self._setup] if self._setup else [self._callable]

    # What a run asks before it starts, and at its end

    def names_used(self) -> Collection[str] | None:
        return self._arguments.words

    def inputs(self) -> Collection[str] | None:
        return self._arguments.inputs

    def snapshot(self, folder: Path) -> Self:
        simulator = copy.copy(self)
        simulator.edit_watch = EditWatch(self._files.values())
        simulator.sharing_watch = SharingWatch(self._callable.function)
        return simulator

    def describe(self) -> dict[str, Any]:
        files = {name: tree_digest(path) for name, path in self._listed.items()}
        code = self._callable.describe()
        if self._setup:
            code = merge_descriptions(code, self._setup.describe())
        return {**code, "files": files, **self._arguments.describe()}

    def secrets(self) -> Secrets:
        if not self._has_searched_for_secrets:
            with contextlib.suppress(RuntimeError):  # another call has changed the size of a collection
                held = [Walk(user_callable.function).secrets for user_callable in self._callables]
                self._secrets = self._secrets.union(*held)
                self._has_searched_for_secrets = True
        return Secrets(self._secrets)

    def dependencies(self) -> Dependencies:
        needed = Dependencies(frozenset(self._files.values()))
        for user_callable in self._callables:
            needed |= user_callable.dependencies()
        return needed

    def require_threads(self) -> None:
        if self.keep and not calling.threads_can_have_folders():
            raise InputError(
                "this system cannot give each thread a current folder of its own. Use Ray or one worker, or drop "
                "'folder' and write below swarmdist.current().folder.",
                ("simulator", "folder"),
            )

    def finished(self) -> None:
        for user_callable in self._callables:
            user_callable.note_drift()

    # One attempt

    def load(self, workplace: Workplace) -> None:
        for user_callable in self._callables:
            user_callable.load(workplace)
        if self._setup and not self._worker.models:
            with forking_cleanly(), self._setup.importable():
                model = self._setup.function()
            self._worker.models = [model]
            if self.sharing_watch:
                self._worker.warnings = self.sharing_watch.after_setup(model)

    def stage(self, task: Task, workplace: Workplace) -> Outcome | None:
        if halted := self.edit_watch.halt_if_changed(workplace):
            return halted
        if self.keep:
            self._fill(workplace.folder(task.id).absolute(), workplace)
        return None

    def _fill(self, folder: Path, workplace: Workplace) -> None:
        """Make an attempt's folder, with a copy of `files`."""
        folder.mkdir(parents=True)
        for name, path in self._files.items():
            source = workplace.locate(path)
            target = folder / name
            if source.is_dir():
                target.mkdir(parents=True, exist_ok=True)
            else:
                target.parent.mkdir(parents=True, exist_ok=True)
                user_files.copy_writable(source, target)

    def is_input(self, folder: Path, name: str) -> bool:
        return name in self._files and filecmp.cmp(self._files[name], folder / name)

    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        provenance = Provenance()
        outcome = self._call_guarded(task, workplace, provenance)
        if outcome.status == "timed_out":  # the call was broken off or is still running, so its model is spent
            self._worker.models = []
        if outcome.status == "ok" and self.sharing_watch and _is_among_threads(workplace):
            outcome.warnings = self.sharing_watch.after_call() + self._worker.warnings
            self._worker.warnings = []
        if provenance.shared or provenance.looked_up:
            outcome.provenance = provenance
        return self.edit_watch.halt_if_changed(workplace) or outcome

    def _call_guarded(self, task: Task, workplace: Workplace, provenance: Provenance) -> Outcome:
        """Call the function so that no process of its outlives a timeout, and turn an exception into an outcome."""
        guard = marker.enter(workplace, self.grace)
        # A disposable worker is killed by its guard if the function ignores the timeout.
        killer = guard if self.timeout and workplace.worker_of else None
        try:
            self.load(workplace)
            if killer and self.timeout:
                killer.send(deadline=self.timeout + _KILL_AFTER_SECONDS)
            return outcome_of(self._call(task, workplace, provenance))
        except calling.Overtime:
            marker.sweep()
            return timed_out(self.timeout)
        except KeyboardInterrupt:
            marker.sweep()
            raise
        except (Exception, SystemExit) as error:
            outcome = self._failure(error, task)
            if self.busy_pattern and re.search(self.busy_pattern, _told_by(error), re.MULTILINE):
                outcome.try_again = lambda: self.simulate(task, workplace)
            return outcome
        finally:
            if killer:
                killer.send(deadline=None)
            marker.leave()

    def _call(self, task: Task, workplace: Workplace, provenance: Provenance) -> Any:
        """Return what the function gives. `provenance` gets the files that it writes and the names that it looks up."""
        folder = workplace.folder(task.id).absolute() if self.keep else None
        among_threads = _is_among_threads(workplace)

        def call() -> Any:
            with contextlib.ExitStack() as stack:
                if among_threads or workplace.worker_of:  # other calls may run meanwhile
                    shares_folder = among_threads and folder is None
                    stack.enter_context(writes.recording(provenance.shared, shares_folder))
                return self._arguments.call(self._callable.function, task, provenance.looked_up)

        attempt = Attempt(task, workplace, folder, self._worker.models)
        with running(attempt), forking_cleanly(), self._callable.importable():
            return calling.call(call, self.timeout, folder, among_threads)

    def _failure(self, error: BaseException, task: Task) -> Outcome:
        first_line = f"{type(error).__name__}: {error}".partition("\n")[0]
        cause = shorten(first_line, 300)
        log = _users_traceback(error)
        if self._setup and not self._worker.models:
            return Outcome("failed", cause=f"its setup failed: {cause}", log=log)
        if explanation := self._arguments.explain_misuse(error, task.x):
            return Outcome("failed", cause=f"{cause}. {explanation}", log=log, misused=True)
        return Outcome("failed", cause=cause, log=log)

    def account(self, task: Task, workplace: Workplace, outcome: Outcome) -> Iterator[Section]:
        if self._files:
            how = "copied" if self.keep else "used where it is"
            yield "Files", [f"{name}  ({how})" for name, path in self._files.items() if not path.is_dir()]
        yield from super().account(task, workplace, outcome)


def _is_among_threads(workplace: Workplace) -> bool:
    """Return whether other simulations may be running on threads of this process."""
    return workplace.cancelled is not None


def _told_by(error: BaseException) -> str:
    """Return the messages of an exception and its causes, with the output of a subprocess that has failed."""
    texts = [f"{type(error).__name__}: {error}"]
    for output in (getattr(error, "stdout", None), getattr(error, "stderr", None)):
        if output:
            texts.append(output.decode(errors="replace") if isinstance(output, bytes) else str(output))
    if error.__cause__:
        texts.append(_told_by(error.__cause__))
    return "\n".join(texts)


def _users_traceback(error: BaseException) -> str:
    """Return the end of an exception's traceback, without the frames that only call the function."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename not in _OUR_FILES]
    lines = [
        "Traceback (most recent call last):\n",
        *traceback.format_list(frames),
        *traceback.format_exception_only(error),
    ]
    return "".join(lines)[-_LOG_CHARACTERS:].rstrip()
