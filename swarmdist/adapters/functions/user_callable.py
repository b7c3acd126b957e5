"""A callable that the user names: as it is, as `"model.py:simulate"` or as `"package.module:simulate"`."""

import contextlib
import functools
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from swarmdist.adapters.files import modules, user_files
from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.functions.fingerprint import Fingerprint
from swarmdist.adapters.functions.source_digest import function_digests
from swarmdist.adapters.functions.source_file import SourceFile, attribute, importing
from swarmdist.errors import InputError
from swarmdist.problem.simulator import Dependencies, Workplace


class UserCallable:
    """A function or a `setup`. One that is named by its file is sent to a worker as that file's text."""

    def __init__(self, given: Any, directory: Path, sibling: "UserCallable | None" = None) -> None:
        """If `sibling` comes from the same file, the two share one module."""
        self.source: SourceFile | None = None
        self.function: Any = given
        self._name = ""  # in its file or module
        self._state: Fingerprint | None = None
        if not callable(given):
            self.function = self._import(str(given), directory, sibling.source if sibling else None)

    def _import(self, text: str, directory: Path, known: SourceFile | None) -> Callable[..., Any]:
        source, _, self._name = text.rpartition(":")
        if not source or not self._name.isidentifier():
            raise InputError(f"cannot read '{text}'. Name the file and the function, as in \"model.py:simulate\".")
        path = user_files.absolute(directory, source if source.endswith(".py") else f"{source}.py")
        if source.endswith(".py") and not path.is_file():
            raise user_files.missing(path, source)
        with importing(path, source):
            if path.is_file():
                self.source = known if known and known.path == path else SourceFile(path)
                return attribute(self.source.load(path), self._name)
            sys.path.append(str(directory.absolute()))
            return attribute(importlib.import_module(source), self._name)

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "_state": None}
        if self.source:
            state["function"] = None  # `load` takes it from the file again
        return state

    def load(self, workplace: Workplace) -> None:
        """Run its file in this process, if that has not been done."""
        if self.function is None and self.source:
            module = self.source.load(workplace.locate(self.source.path))
            self.function = attribute(module, self._name)

    def importable(self) -> contextlib.AbstractContextManager[None]:
        """Return a context in which its file's module can be imported by name."""
        return self.source.importable() if self.source else contextlib.nullcontext()

    def describe(self) -> dict[str, Any]:
        """Return its name and its digests, for the simulator's fingerprint."""
        if self.source:
            return self._describe_file(self.source)
        plain = self.function.func if isinstance(self.function, functools.partial) else self.function
        name = getattr(plain, "__name__", type(plain).__name__)
        source, numbers = function_digests(self.function)
        self._state = Fingerprint(self.function, source)
        return {"function": name, "source": source, "numbers": numbers, **self._state.describe()}

    def _describe_file(self, file: SourceFile) -> dict[str, Any]:
        described: dict[str, Any] = {"function": f"{file.path.name}:{self._name}", "source": file.digest}
        if file.helpers:
            described["state"] = {}
            described["globals"] = digest(repr(file.helpers))
        return described

    def note_drift(self) -> None:
        """Remember what the run that has just ended did to the callable's state."""
        if self._state:
            self._state.note_drift()

    def dependencies(self) -> Dependencies:
        return self.source.dependencies() if self.source else modules.needed_by(self.function)


def merge_descriptions(function: dict[str, Any], setup: dict[str, Any]) -> dict[str, Any]:
    """Return one description for a function and its `setup`.

    Each key is merged with its like, so that a change to either is refused, or only warned of, as it would be alone.
    """
    merged = function | {"setup": setup["function"]}
    for key in ("source", "numbers", "globals"):
        if key in setup:
            merged[key] = digest(function.get(key, "") + setup[key])
    if "state" in setup:
        setup_state = {f"setup.{name}": value for name, value in setup["state"].items()}
        merged["state"] = function.get("state", {}) | setup_state
    if "opaque" in setup:
        merged["opaque"] = [*function.get("opaque", ()), *setup["opaque"]]
    return merged
