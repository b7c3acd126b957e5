"""A Python function as the simulator."""

import contextlib
import copy
import functools
import importlib
import re
import sys
import traceback
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from swarmdist.adapters.files import user_files
from swarmdist.adapters.files.fingerprints import digest, function_digests, tree_digest
from swarmdist.adapters.files.originals import Originals
from swarmdist.adapters.functions import arguments, calling, writes
from swarmdist.adapters.functions import attempt as attempts
from swarmdist.adapters.functions.source_file import SourceFile, attribute
from swarmdist.adapters.functions.state import State
from swarmdist.adapters.processes.forks import forking_cleanly
from swarmdist.adapters.processes.guard import marker
from swarmdist.backends.base import timed_out
from swarmdist.errors import InputError, at, shorten
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import Adapter, Dependencies, Keep, Outcome, Provenance, Simulator, Workplace
from swarmdist.problem.variables import Design
from swarmdist.reading.text import read_text
from swarmdist.validation import OneOrMany, PathText, Validated

_KILL_AFTER_SECONDS = 2.0  # past the timeout: the function is stuck in compiled code, or swallowed the interruption
_LOG_CHARACTERS = 4000


class Function(Adapter):
    """A callable, `"model.py:simulate"` or `"package.module:simulate"`, with a timeout, retries or data files.

    `files` are sent to nodes with the function's modules, to the same place relative to them. `outputs` may list
    the names that the function returns, so that a misspelt one is caught before the run. With `folder` it is called
    inside the attempt's own folder, which has a copy of `files` and stays according to `keep`.
    """

    function: Any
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
        self._originals = Originals()
        self._source: SourceFile | None = None
        self._state: State | None = None
        with at("function"):
            given = settings.function
            self._function: Any = given if callable(given) else self._import(str(given), settings.directory)
            text = read_text(self._source.path) if self._source else None
            self._arguments = arguments.Arguments(self._function, text, definitions)

    def _import(self, text: str, directory: Path) -> Callable[[Design], Any]:
        source, _, name = text.rpartition(":")
        if not source or not name.isidentifier():
            raise InputError(f"cannot read '{text}'. Name the file and the function, as in \"model.py:simulate\".")
        path = user_files.absolute(directory, source if source.endswith(".py") else f"{source}.py")
        if source.endswith(".py") and not path.is_file():
            raise user_files.missing(path, source)
        try:
            if path.is_file():
                self._source = SourceFile(path, name)
                return self._source.load(path)
            sys.path.append(str(directory.absolute()))
            return attribute(importlib.import_module(source), name)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
            where = f" at line {lines[-1]}" if lines else ""
            raise InputError(f"importing {source} failed{where}: {type(error).__name__}: {error}. Mend it.") from None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_state": None, "_function": None if self._source else self._function}

    def vocabulary(self) -> Collection[str] | None:
        if self._source is None:
            return None
        sources = (read_text(path) for path in self._source.path.parent.glob("*.py") if path.is_file())
        # A word that runs into a format field is only the start of a name.
        return {word for source in sources for word in re.findall(r"\b\w+\b(?![{%])", source)}

    def snapshot(self, folder: Path) -> Self:
        own = copy.copy(self)
        own._function, own._originals = self._function, Originals(self.files.values())
        return own

    def describe(self) -> dict[str, Any]:
        return self._describe_code() | self._arguments.describe()

    def _describe_code(self) -> dict[str, Any]:
        files = {name: tree_digest(path) for name, path in self._listed.items()}
        if file := self._source:
            helpers = {"state": {}, "globals": digest(repr(file.helpers))} if file.helpers else {}
            return {"function": f"{file.path.name}:{file.name}", "source": file.digest, "files": files, **helpers}
        plain = self._function.func if isinstance(self._function, functools.partial) else self._function
        name = getattr(plain, "__name__", type(plain).__name__)
        source, numbers = function_digests(self._function)
        self._state = State(self._function, source)
        return {"function": name, "source": source, "numbers": numbers, "files": files, **self._state.describe()}

    def finished(self) -> None:
        if self._state:
            self._state.note_drift()

    def dependencies(self) -> Dependencies:
        code = user_files.modules_in(self._source.path.parent) if self._source else Dependencies()
        return code | user_files.user_code(self._function) | Dependencies(frozenset(self.files.values()))

    def require_threads(self) -> None:
        if self.keep and not calling.threads_can_have_folders():
            raise InputError(
                "this system cannot give each thread a current folder of its own. Use Ray or one worker, or drop "
                "'folder' and write below swarmdist.current().folder.",
                ("simulator", "folder"),
            )

    def load(self, workplace: Workplace) -> None:
        if self._function is None and self._source:
            self._function = self._source.load(workplace.locate(self._source.path))

    def stage(self, x: Design, attempt: int, workplace: Workplace) -> Outcome | None:
        if halted := self._originals.halt_if_changed(workplace):
            return halted
        if self.keep:
            user_files.fresh_folder(folder := workplace.folder(attempt))
            for name, path in self.files.items():
                source = workplace.locate(path)
                (folder / name if source.is_dir() else (folder / name).parent).mkdir(parents=True, exist_ok=True)
                if not source.is_dir():
                    user_files.copy_writable(source, folder / name)
        return None

    def simulate(self, x: Design, attempt: int, workplace: Workplace) -> Outcome:
        written: set[str] = set()
        outcome = self._guarded(x, attempt, workplace, written)
        outcome.provenance = Provenance(shared=written) if written else None
        return self._originals.halt_if_changed(workplace) or outcome

    def _guarded(self, x: Design, attempt: int, workplace: Workplace, written: set[str]) -> Outcome:
        guard = marker.enter(workplace, self.grace)
        lethal = guard if self.timeout and workplace.worker_of else None
        try:
            self.load(workplace)
            if lethal and self.timeout:
                lethal.send(deadline=self.timeout + _KILL_AFTER_SECONDS)
            return outcome_of(self._call(x, attempt, workplace, written))
        except calling.Overtime:
            marker.sweep()
            return timed_out(self.timeout)
        except KeyboardInterrupt:
            marker.sweep()
            raise
        except (Exception, SystemExit) as error:
            own = (__file__, calling.__file__, arguments.__file__)
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename not in own]
            lines = ["Traceback (most recent call last):\n", *traceback.format_list(frames)]
            log = "".join(lines + traceback.format_exception_only(error))[-_LOG_CHARACTERS:].rstrip()
            cause = shorten(f"{type(error).__name__}: {error}".partition("\n")[0], 300)
            advice = self._arguments.advice(error, x)
            return Outcome("failed", cause=f"{cause}. {advice}" if advice else cause, log=log, misused=bool(advice))
        finally:
            if lethal:
                lethal.send(deadline=None)
            marker.leave()

    def _call(self, x: Design, attempt: int, workplace: Workplace, written: set[str]) -> Any:
        folder = workplace.folder(attempt).absolute() if self.keep else None
        on_thread = workplace.cancelled is not None

        def call() -> Any:
            concurrent = on_thread or workplace.worker_of
            with writes.recording(written, on_thread and not folder) if concurrent else contextlib.nullcontext():
                return self._arguments.call(self._function, x)

        named = self._source.importable() if self._source else contextlib.nullcontext()
        with attempts.running(attempt, workplace, folder), forking_cleanly(), named:
            return calling.call(call, self.timeout, folder, on_thread)
