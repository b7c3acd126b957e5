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


def attribute(module: Any, name: str) -> Callable[..., Any]:
    function = getattr(module, name, None)
    if not callable(function):
        known = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{Path(module.__file__).name} has no function '{name}'. {suggest(name, known)}")
    return function  # type: ignore[no-any-return]


@contextlib.contextmanager
def importing(path: Path, name: str) -> Iterator[None]:
    """Word an exception from importing a user's file as bad input."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"importing {name} failed{where}: {type(error).__name__}: {error}. Mend it.") from None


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

    def dependencies(self) -> Dependencies:
        return modules.needed_by_file(self.path, self._module)

    def load(self, path: Path) -> ModuleType:
        """`path` is where the file is on this machine."""
        if self._module is None:
            self._offer_helpers(path.parent)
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

    def load_for_good(self) -> ModuleType:
        """Under a name that stands for this very text, so that its classes can be pickled."""
        name = f"_swarmdist_{digest(repr((str(self.path), self.digest, self.helpers)))}"
        if name not in sys.modules:
            self._offer_helpers(self.path.parent)
            sys.modules[name] = module = ModuleType(name)
            module.__file__ = str(self.path)
            try:
                exec(compile(self._source, self.path, "exec", dont_inherit=True), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]

    def _offer_helpers(self, folder: Path) -> None:
        """Have its imports find the modules beside it as they are now: no namesake, and no text from before an edit."""
        if self.helpers or str(folder) not in sys.path:
            sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
        for name, own in self.helpers.items():
            top = Path(name).parts[0].removesuffix(".py")
            file = getattr(sys.modules.get(top), "__file__", None)
            is_foreign = file and not is_installed(file) and not Path(file).resolve().is_relative_to(folder.resolve())
            if is_foreign or _offered.get(folder / name, own) != own:
                for known in [known for known in sys.modules if known.partition(".")[0] == top]:
                    del sys.modules[known]
            _offered[folder / name] = own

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
_offered: dict[Path, str] = {}  # the fingerprint that each helper had when it was last imported
