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
    """One that is named by its file is sent to a worker as that file's text."""

    def __init__(self, given: Any, directory: Path, beside: "UserCallable | None" = None) -> None:
        """If `beside` comes from the same file, they share one module."""
        self.source: SourceFile | None = None
        self.state: Fingerprint | None = None
        known = beside.source if beside else None
        self.function: Any = given if callable(given) else self._import(str(given), directory, known)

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
        return {**vars(self), "state": None, "function": None if self.source else self.function}

    def load(self, workplace: Workplace) -> None:
        if self.function is None and self.source:
            self.function = attribute(self.source.load(workplace.locate(self.source.path)), self._name)

    def importable(self) -> contextlib.AbstractContextManager[None]:
        return self.source.importable() if self.source else contextlib.nullcontext()

    def describe(self) -> dict[str, Any]:
        if file := self.source:
            helpers = {"state": {}, "globals": digest(repr(file.helpers))} if file.helpers else {}
            return {"function": f"{file.path.name}:{self._name}", "source": file.digest, **helpers}
        plain = self.function.func if isinstance(self.function, functools.partial) else self.function
        name = getattr(plain, "__name__", type(plain).__name__)
        source, numbers = function_digests(self.function)
        self.state = Fingerprint(self.function, source)
        return {"function": name, "source": source, "numbers": numbers, **self.state.describe()}

    def dependencies(self) -> Dependencies:
        return self.source.dependencies() if self.source else modules.needed_by(self.function)


def together(function: dict[str, Any], setup: dict[str, Any]) -> dict[str, Any]:
    """One description for two callables, in which a change to either is as sure or as doubtful as it was."""
    merged = function | {"setup": setup["function"]}
    for key in setup.keys() & {"source", "numbers", "globals"}:
        merged[key] = digest(function.get(key, "") + setup[key])
    if "state" in setup:
        merged["state"] = function.get("state", {}) | {f"setup.{name}": own for name, own in setup["state"].items()}
    return merged | ({"opaque": [*function.get("opaque", ()), *setup["opaque"]]} if "opaque" in setup else {})
