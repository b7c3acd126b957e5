"""A function that a study names by its file, as in `model.py:simulate`."""

import contextlib
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from swarmdist.adapters.files import scripts
from swarmdist.adapters.files.fingerprints import digest, file_digest
from swarmdist.errors import InputError, suggest
from swarmdist.reading.text import read_text


def attribute(module: Any, name: str) -> Callable[..., Any]:
    function = getattr(module, name, None)
    if not callable(function):
        known = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{Path(module.__file__).name} has no function '{name}'. {suggest(name, known)}")
    return function  # type: ignore[no-any-return]


class SourceFile:
    """The file as it was when the problem was stated. Every process runs those very bytes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._source, self.digest = path.read_bytes(), digest(read_text(path))
        helpers = sorted(scripts.imported_by(path) - {path})
        self.helpers = {str(helper.relative_to(path.parent)): file_digest(helper) for helper in helpers}
        self._module: ModuleType | None = None
        self._displaced: ModuleType | None = None
        self._calls = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_module": None, "_calls": 0}

    def load(self, path: Path) -> ModuleType:
        """`path` is where the file is on this machine."""
        if self._module is None:
            if str(path.parent) not in sys.path:
                sys.path.insert(0, str(path.parent))
            # A process that `multiprocessing` spawns finds it only under its file's name.
            unique = f"{path.stem}_{digest(str(path))}"
            free = path.stem.isidentifier() and path.stem not in {*sys.modules, *sys.stdlib_module_names}
            spec = importlib.util.spec_from_file_location(path.stem if free else unique, path)
            assert spec
            sys.modules[unique] = self._module = importlib.util.module_from_spec(spec)
            try:
                with self.importable():
                    exec(compile(self._source, path, "exec", dont_inherit=True), vars(self._module))
            except BaseException:
                self._module = None
                raise
        return self._module

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """Lend it its name, but only while it runs, so that two studies can each have a model.py."""
        module = self._module
        assert module
        with _naming:
            if not self._calls:
                self._displaced = sys.modules.get(module.__name__)
                sys.modules[module.__name__] = module
            self._calls += 1
        try:
            yield
        finally:
            with _naming:
                self._calls -= 1
                if not self._calls:
                    sys.modules.pop(module.__name__, None)
                    sys.modules.update({module.__name__: self._displaced} if self._displaced else {})
                    self._displaced = None


_naming = threading.Lock()
