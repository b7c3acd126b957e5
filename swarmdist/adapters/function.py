"""A Python function as the simulator."""

import functools
import importlib
import importlib.util
import re
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Collection
from pathlib import Path
from types import FrameType
from typing import Annotated, Any

from pydantic import Field

from swarmdist.adapters import user_files
from swarmdist.adapters.guard import marker
from swarmdist.adapters.identity import digest, function_digests, tree_digest
from swarmdist.errors import InputError, at, shorten, suggest
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.model import Model, OneOrMany, PathText
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import Adapter, Outcome, Shipment, Simulator, Site
from swarmdist.problem.variables import Design
from swarmdist.text import read_text

_KILL_AFTER_SECONDS = 2.0  # past the timeout: the function is stuck in compiled code, or swallowed the interruption
_LOG_CHARACTERS = 4000


class Function(Adapter):
    """A callable, `"model.py:simulate"` or `"package.module:simulate"`, with a timeout, retries or data files.

    `files` are sent to nodes with the function's modules, to the same place relative to them. `outputs` may list
    the names that the function returns, so that a misspelt one is caught before the run.
    """

    function: Any
    files: Annotated[tuple[PathText, ...], OneOrMany] = ()
    outputs: Annotated[tuple[str, ...], OneOrMany] | None = None
    directory: Path = Field(default_factory=Path.cwd)

    def __init__(self, function: Callable[[Design], Any] | str, **options: Any) -> None:
        Model.__init__(self, function=function, **options)

    def bind(self, definitions: Definitions) -> Simulator:
        return FunctionSimulator(self)


class _Overtime(BaseException):
    """Raised inside a function at its timeout. Not an `Exception`, so that the function's own handlers let it by."""


def _load(path: Path, name: str) -> Callable[[Design], Any]:
    module_name = f"{path.stem}_{digest(str(path))}"  # unique, so that two studies can each have a model.py
    spec = importlib.util.spec_from_file_location(module_name, path)
    assert spec and spec.loader
    sys.modules[module_name] = module = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    spec.loader.exec_module(module)
    return _attribute(module, name)


def _attribute(module: Any, name: str) -> Callable[[Design], Any]:
    function = getattr(module, name, None)
    if not callable(function):
        known = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{Path(module.__file__).name} has no function '{name}'. {suggest(name, known)}")
    return function  # type: ignore[no-any-return]


class FunctionSimulator(Simulator):
    def __init__(self, settings: Function) -> None:
        self.timeout, self.retries, self.outputs = settings.timeout, settings.retries, settings.outputs
        self._files: dict[str, Path] = {}
        for index, pattern in enumerate(settings.files):
            with at("files", index):
                self._files |= user_files.expand(settings.directory, pattern)
        self._path: Path | None = None
        self._name = ""
        with at("function"):
            given = settings.function
            self._function = given if callable(given) else self._import(str(given), settings.directory)

    def _import(self, text: str, directory: Path) -> Callable[[Design], Any] | None:
        source, _, self._name = text.rpartition(":")
        if not source or not self._name.isidentifier():
            raise InputError(f"cannot read '{text}'. Name the file and the function, as in \"model.py:simulate\".")
        path = user_files.absolute(directory, source if source.endswith(".py") else f"{source}.py")
        if source.endswith(".py") and not path.is_file():
            raise user_files.missing(path, source)
        try:
            if path.is_file():
                self._path = path
                return _load(path, self._name)
            sys.path.append(str(directory.absolute()))
            return _attribute(importlib.import_module(source), self._name)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
            where = f" at line {lines[-1]}" if lines else ""
            raise InputError(f"importing {source} failed{where}: {type(error).__name__}: {error}. Mend it.") from None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_function": None} if self._path else vars(self)

    def vocabulary(self) -> Collection[str] | None:
        if self._path is None:
            return None
        sources = (read_text(path) for path in self._path.parent.glob("*.py") if path.is_file())
        # A word that runs into a format field is only the start of a name.
        return {word for source in sources for word in re.findall(r"\b\w+\b(?![{%])", source)}

    def describe(self) -> dict[str, Any]:
        files = {name: tree_digest(path) for name, path in self._files.items()}
        if self._path:
            return {
                "function": f"{self._path.name}:{self._name}",
                "source": digest(read_text(self._path)),
                "files": files,
            }
        assert self._function
        plain = self._function.func if isinstance(self._function, functools.partial) else self._function
        name = getattr(plain, "__name__", type(plain).__name__)
        source, numbers = function_digests(self._function)
        return {"function": name, "source": source, "numbers": numbers, "files": files}

    def shipment(self) -> Shipment:
        code = user_files.modules_in(self._path.parent) if self._path else Shipment()
        data = frozenset(file for path in self._files.values() for file in user_files.walk(path))
        return code | user_files.user_code(self._function) | Shipment(data)

    def simulate(self, x: Design, attempt: int, site: Site) -> Outcome:
        guard = marker.enter(site)
        lethal = guard if self.timeout and site.worker_of else None
        try:
            if self._function is None and self._path:
                self._function = _load(site.locate(self._path), self._name)
            if lethal and self.timeout:
                lethal.send(deadline=self.timeout + _KILL_AFTER_SECONDS)
            return outcome_of(self._call(x.copy()))
        except _Overtime:
            marker.sweep()
            return Outcome("timed_out", cause=f"no result after {self.timeout:g} s")
        except KeyboardInterrupt:
            marker.sweep()
            raise
        except (Exception, SystemExit) as error:
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
            lines = ["Traceback (most recent call last):\n", *traceback.format_list(frames)]
            log = "".join(lines + traceback.format_exception_only(error))[-_LOG_CHARACTERS:].rstrip()
            return Outcome("failed", cause=shorten(f"{type(error).__name__}: {error}".partition("\n")[0], 300), log=log)
        finally:
            if lethal:
                lethal.send(deadline=None)
            marker.leave()

    def _call(self, x: Design) -> Any:
        assert self._function
        if self.timeout is None:
            return self._function(x)
        if threading.current_thread() is threading.main_thread() and hasattr(signal, "setitimer"):
            return _call_with_alarm(self._function, x, self.timeout)
        return _call_on_thread(self._function, x, self.timeout)


def _call_with_alarm(function: Callable[[Design], Any], x: Design, timeout: float) -> Any:
    rang = False

    def ring(number: int, frame: FrameType | None) -> None:
        nonlocal rang
        rang = True
        raise _Overtime

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, timeout)
    try:
        returned = function(x)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    if rang:  # what a function returns after swallowing the interruption cannot be trusted
        raise _Overtime
    return returned


def _call_on_thread(function: Callable[[Design], Any], x: Design, timeout: float) -> Any:
    """A thread cannot be killed, so an overdue call is abandoned."""
    returned: list[Any] = []
    raised: list[BaseException] = []

    def call() -> None:
        try:
            returned.append(function(x))
        except BaseException as error:
            raised.append(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(timeout)
    if returned:
        return returned[0]
    raise raised[0] if raised else _Overtime
