"""A Python function as the simulator."""

import contextlib
import copy
import functools
import operator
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
from swarmdist.adapters.functions import attempt as attempts
from swarmdist.adapters.functions.fingerprint import secrets_held
from swarmdist.adapters.functions.sharing import Sharing
from swarmdist.adapters.functions.user_callable import UserCallable, together
from swarmdist.adapters.processes.forks import forking_cleanly
from swarmdist.adapters.processes.guard import marker
from swarmdist.backends.base import timed_out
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


class Function(Adapter):
    """A callable, `"model.py:simulate"` or `"package.module:simulate"`, with a timeout, retries or data files.

    `setup` is called once in each worker, and the function gets its value as `current().model`.

    `files` are sent to nodes with the function's modules, to the same place relative to them. `outputs` may list
    the names that the function returns, so that a misspelt one is caught before the run. With `folder` it is called
    inside the attempt's own folder, which has a copy of `files` and stays according to `keep`.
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
        if self.keep and not self.folder:
            raise InputError("a function has folders to keep only with 'folder'. Set that to true.", ("keep",))
        return self

    def bind(self, definitions: Definitions) -> Simulator:
        return FunctionSimulator(self, definitions)


class FunctionSimulator(Simulator):
    in_process = True

    def __init__(self, settings: Function, definitions: Definitions) -> None:
        self.timeout, self.retries, self.grace = settings.timeout, settings.retries, settings.grace
        self.outputs = settings.outputs
        self.keep = (settings.keep or "failed") if settings.folder else None
        self._listed: dict[str, Path] = {}
        for index, pattern in enumerate(settings.files):
            with at("files", index):
                self._listed |= user_files.expand(settings.directory, pattern)
        self.files = {n: p for top, path in self._listed.items() for n, p in user_files.members(top, path).items()}
        self._edit_watch = EditWatch()
        with at("function"):
            self._callable = own = UserCallable(settings.function, settings.directory)
            text = read_text(own.source.path) if own.source else None
            self._arguments = arguments.Arguments(own.function, text, definitions)
        with at("setup"):
            self._setup = None if settings.setup is None else UserCallable(settings.setup, settings.directory, own)
            if self._setup:
                arguments.require_none(self._setup.function)
        self._worker = threading.local()  # `made` holds the model of the worker that runs on this thread
        self._sharing: Sharing | None = None
        self._secrets = {secret for constants in definitions.cases.values() for secret in secrets_in_values(constants)}
        self._is_searched = False  # for the secrets that its callables hold

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_worker": None, "_sharing": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _worker=threading.local())

    @property
    def _callables(self) -> list[UserCallable]:
        return [self._callable, *filter(None, [self._setup])]

    def vocabulary(self) -> Collection[str] | None:
        if self._callable.source is None:
            return None
        sources = (read_text(path) for path in self._callable.source.path.parent.glob("*.py") if path.is_file())
        # A word that runs into a format field is only the start of a name.
        return {word for source in sources for word in re.findall(r"\b\w+\b(?![{%])", source)}

    def names_used(self) -> Collection[str] | None:
        return self._arguments.named

    def snapshot(self, folder: Path) -> Self:
        own = copy.copy(self)
        own._edit_watch, own._sharing = EditWatch(self.files.values()), Sharing(self._callable.function)
        return own

    def describe(self) -> dict[str, Any]:
        files = {name: tree_digest(path) for name, path in self._listed.items()}
        code = self._callable.describe()
        code = together(code, self._setup.describe()) if self._setup else code
        return {**code, "files": files, **self._arguments.describe()}

    def secrets(self) -> Secrets:
        if not self._is_searched:
            with contextlib.suppress(RuntimeError):  # another call has changed the size of a collection
                self._secrets = self._secrets.union(*(secrets_held(each.function) for each in self._callables))
                self._is_searched = True
        return Secrets(self._secrets)

    def account(self, task: Task, workplace: Workplace, outcome: Outcome) -> Iterator[Section]:
        if self.files:
            how = "copied" if self.keep else "used where it is"
            yield "Files", [f"{name}  ({how})" for name, path in self.files.items() if not path.is_dir()]
        yield from super().account(task, workplace, outcome)

    def finished(self) -> None:
        for own in self._callables:
            if own.state:
                own.state.note_drift()

    def dependencies(self) -> Dependencies:
        code = (own.dependencies() for own in self._callables)
        return functools.reduce(operator.or_, code) | Dependencies(frozenset(self.files.values()))

    def require_threads(self) -> None:
        if self.keep and not calling.threads_can_have_folders():
            raise InputError(
                "this system cannot give each thread a current folder of its own. Use Ray or one worker, or drop "
                "'folder' and write below swarmdist.current().folder.",
                ("simulator", "folder"),
            )

    def load(self, workplace: Workplace) -> None:
        for own in self._callables:
            own.load(workplace)
        if self._setup and not getattr(self._worker, "made", None):
            with forking_cleanly(), self._setup.importable():
                self._worker.made = [model := self._setup.function()]
            self._worker.warnings = self._sharing.after_setup(model) if self._sharing else []

    def stage(self, task: Task, workplace: Workplace) -> Outcome | None:
        if halted := self._edit_watch.halt_if_changed(workplace):
            return halted
        if self.keep:
            folder = workplace.folder(task.id).absolute()
            folder.mkdir(parents=True)
            for name, path in self.files.items():
                source = workplace.locate(path)
                (folder / name if source.is_dir() else (folder / name).parent).mkdir(parents=True, exist_ok=True)
                if not source.is_dir():
                    user_files.copy_writable(source, folder / name)
        return None

    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        provenance = Provenance()
        outcome = self._guarded(task, workplace, provenance)
        if outcome.status == "timed_out":  # the call was broken off or is still running, so its model is spent
            self._worker.made = []
        if self._sharing and workplace.cancelled and outcome.status == "ok":
            outcome.warnings = self._sharing.after_call() + vars(self._worker).pop("warnings", [])
        if provenance.shared or provenance.looked_up:
            outcome.provenance = provenance
        return self._edit_watch.halt_if_changed(workplace) or outcome

    def _guarded(self, task: Task, workplace: Workplace, provenance: Provenance) -> Outcome:
        guard = marker.enter(workplace, self.grace)
        lethal = guard if self.timeout and workplace.worker_of else None
        try:
            self.load(workplace)
            if lethal and self.timeout:
                lethal.send(deadline=self.timeout + _KILL_AFTER_SECONDS)
            return outcome_of(self._call(task, workplace, provenance))
        except calling.Overtime:
            marker.sweep()
            return timed_out(self.timeout)
        except KeyboardInterrupt:
            marker.sweep()
            raise
        except (Exception, SystemExit) as error:
            own = (__file__, calling.__file__, arguments.__file__, design_dict.__file__)
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename not in own]
            lines = ["Traceback (most recent call last):\n", *traceback.format_list(frames)]
            log = "".join(lines + traceback.format_exception_only(error))[-_LOG_CHARACTERS:].rstrip()
            cause = shorten(f"{type(error).__name__}: {error}".partition("\n")[0], 300)
            if self._setup and not getattr(self._worker, "made", None):
                return Outcome("failed", cause=f"its setup failed: {cause}", log=log)
            advice = self._arguments.advice(error, task.x)
            return Outcome("failed", cause=f"{cause}. {advice}" if advice else cause, log=log, misused=bool(advice))
        finally:
            if lethal:
                lethal.send(deadline=None)
            marker.leave()

    def _call(self, task: Task, workplace: Workplace, provenance: Provenance) -> Any:
        folder = workplace.folder(task.id).absolute() if self.keep else None
        on_thread = workplace.cancelled is not None

        def call() -> Any:
            with contextlib.ExitStack() as stack:
                if on_thread or workplace.worker_of:  # other calls may run meanwhile
                    stack.enter_context(writes.recording(provenance.shared, on_thread and not folder))
                return self._arguments.call(self._callable.function, task, provenance.looked_up)

        made = getattr(self._worker, "made", ())
        with attempts.running(task, workplace, folder, made), forking_cleanly(), self._callable.importable():
            return calling.call(call, self.timeout, folder, on_thread)
