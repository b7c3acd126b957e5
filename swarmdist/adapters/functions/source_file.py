"""Code that a user names by its file, as in `model.py:simulate`."""

import contextlib
import importlib.util
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from swarmdist.adapters.files import modules, scripts
from swarmdist.adapters.files.fingerprints import digest, file_digest
from swarmdist.adapters.files.user_files import is_installed
from swarmdist.errors import InputError, suggest
from swarmdist.problem.simulator import Dependencies
from swarmdist.reading.text import read_text

_naming = threading.Lock()  # held while a module's name is lent or taken back
_imported_helpers: dict[Path, str] = {}  # the digest that each helper had when it was last imported


def attribute(module: Any, name: str) -> Callable[..., Any]:
    """Return a module's function of this name, or raise `InputError`."""
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        known = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{Path(module.__file__).name} has no function '{name}'. {suggest(name, known)}")
    return function


@contextlib.contextmanager
def importing(path: Path, name: str) -> Iterator[None]:
    """Word an exception from importing a user's file as bad input."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"importing {name} failed{where}: {type(error).__name__}: {error}. Mend it.") from None


class SourceFile:
    """A Python file as it was when the problem was stated. Every process runs those very bytes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._source = path.read_bytes()
        self.digest = digest(read_text(path))
        # The digest of each module beside it that it imports, by its relative path.
        self.helpers = {
            str(helper.relative_to(path.parent)): file_digest(helper)
            for helper in sorted(scripts.imported_by(path) - {path})
        }
        self._module: ModuleType | None = None
        self._displaced: ModuleType | None = None  # the module that had its name before it was lent
        self._calls = 0  # that are running under that name

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_module": None, "_calls": 0}

    def dependencies(self) -> Dependencies:
        return modules.needed_by_file(self.path, self._module)

    def load(self, path: Path) -> ModuleType:
        """Return the file's module, which is run once. `path` is where the file is on this machine."""
        if self._module is not None:
            return self._module
        self._offer_helpers(path.parent)
        unique_name = f"{path.stem}_{digest(str(path))}"
        # A process that `multiprocessing` spawns finds it only under its file's name.
        name = path.stem if _is_free_name(path.stem) else unique_name
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec
        module = importlib.util.module_from_spec(spec)
        sys.modules[unique_name] = module
        self._module = module
        try:
            with self.importable():
                self._execute(module, path)
        except BaseException:
            self._module = None
            raise
        return module

    def load_for_good(self) -> ModuleType:
        """Return the file's module under a lasting name that stands for this very text, so that its classes pickle."""
        identity = (str(self.path), self.digest, self.helpers)
        name = f"_swarmdist_{digest(repr(identity))}"
        if name not in sys.modules:
            self._offer_helpers(self.path.parent)
            module = ModuleType(name)
            module.__file__ = str(self.path)
            sys.modules[name] = module
            try:
                self._execute(module, self.path)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]

    def _execute(self, module: ModuleType, path: Path) -> None:
        exec(compile(self._source, path, "exec", dont_inherit=True), vars(module))

    def _offer_helpers(self, folder: Path) -> None:
        """Have its imports find the modules beside it as they are now: no namesake, and no text from before an edit."""
        if self.helpers or str(folder) not in sys.path:
            others = [entry for entry in sys.path if entry != str(folder)]
            sys.path[:] = [str(folder), *others]
        for name, helper_digest in self.helpers.items():
            path = folder / name
            package = Path(name).parts[0].removesuffix(".py")
            was_edited = path in _imported_helpers and _imported_helpers[path] != helper_digest
            if was_edited or _is_imported_from_elsewhere(package, folder):
                _forget(package)
            _imported_helpers[path] = helper_digest

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """Lend the module its name, but only while it runs, so that two studies can each have a model.py."""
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
                    if self._displaced:
                        sys.modules[module.__name__] = self._displaced
                    self._displaced = None


def _is_free_name(name: str) -> bool:
    return name.isidentifier() and name not in sys.modules and name not in sys.stdlib_module_names


def _is_imported_from_elsewhere(name: str, folder: Path) -> bool:
    """Return whether a module of this name is loaded from one of the user's files outside `folder`."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if not file or is_installed(file):
        return False
    return not Path(file).resolve().is_relative_to(folder.resolve())


def _forget(package: str) -> None:
    """Have the next import of a package, or of any of its modules, run it anew."""
    for name in list(sys.modules):
        if name.partition(".")[0] == package:
            del sys.modules[name]
