"""Finding those of the user's modules that some code needs, so that nodes get these and no others."""

import ast
import contextlib
import dis
import importlib.util
import io
import re
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from swarmdist.adapters.files.user_files import absolute, is_installed, walk
from swarmdist.problem.simulator import Dependencies

_SUFFIXES = (".py", ".so", ".pyd")
_IMPORTS_BY_TEXT = {"import_module", "__import__", "run_module", "iter_modules", "walk_packages"}
_STARTS_PYTHON = {"multiprocessing", "concurrent"}  # a process that these spawn imports the user's script again
_DOTTED_NAME = re.compile(r"\w+(?:\.\w+)*")


class _Discard(io.RawIOBase):
    def write(self, data: Any) -> int:
        return memoryview(data).nbytes


class _Scout(cloudpickle.CloudPickler):  # type: ignore[misc]
    """Pickles objects into the void, and notes the modules and the code that a node would need to load them."""

    def __init__(self) -> None:
        super().__init__(_Discard())
        self.modules: set[str] = set()
        self.functions: list[FunctionType] = []  # those that travel with their code

    def reducer_override(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        if isinstance(thing, FunctionType) and reduced is not NotImplemented:
            self.functions.append(thing)
        elif module := _home_of(thing):
            self.modules.add(module)
        return reduced


def _home_of(thing: Any) -> str | None:
    """The name of the module that a module, a function, a class or an object comes from."""
    if isinstance(thing, ModuleType):
        return thing.__name__
    return getattr(thing if isinstance(thing, FunctionType | type) else type(thing), "__module__", None)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _imports(code: CodeType, package: str) -> Iterator[str]:
    """The names that some code imports, wherever in it. `from a import b` gives both `a` and `a.b`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with contextlib.suppress(ImportError):  # a relative import outside a package
                module = importlib.util.resolve_name("." * level.argval + step.argval, package)
                yield module
                yield from (f"{module}.{member}" for member in members.argval or ())


def _texts(constants: Iterable[Any]) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, str):
            yield constant
        elif isinstance(constant, tuple | frozenset):
            yield from _texts(constant)


class _Search:
    """Follows imports from module to module."""

    def __init__(self, folders: Iterable[Path] = ()) -> None:
        """Modules are sought in `folders` first, and then on Python's path."""
        self._path = [*map(str, folders), *sys.path]
        self._seen: set[str] = set()
        self.files: set[Path] = set()
        self.roots: dict[Path, None] = dict.fromkeys(folders)

    @property
    def starts_python(self) -> bool:
        return not self._seen.isdisjoint(_STARTS_PYTHON)

    def add_objects(self, objects: Iterable[Any]) -> None:
        scout = _Scout()
        for thing in objects:
            with contextlib.suppress(Exception):  # the back end says why something cannot be sent
                scout.dump(thing)
        for name in scout.modules:
            self.add_module(name)
        for function in scout.functions:
            scope = function.__globals__
            if not is_installed(function.__code__.co_filename):
                folder = absolute(Path.cwd(), scope["__file__"]).parent if "__file__" in scope else Path.cwd()
                self.roots[folder] = None
                self._add_code(function.__code__, scope.get("__package__") or "", folder)

    def add_module(self, name: str) -> None:
        if name in self._seen or name == "__main__":
            return
        self._seen.add(name)
        parent = name.rpartition(".")[0]
        if parent:
            self.add_module(parent)
        spec = self._find(name)
        if spec is None or not spec.has_location or not spec.origin or is_installed(spec.origin):
            return
        path = absolute(Path.cwd(), spec.origin)
        is_package = spec.submodule_search_locations is not None
        depth = name.count(".") + is_package
        if path.is_file() and depth < len(path.parents):
            self.roots[path.parents[depth]] = None
            self.add_file(path, name if is_package else parent, sys.modules.get(name))

    def _find(self, name: str) -> ModuleSpec | None:
        """Where a module is, without running it."""
        if spec := getattr(sys.modules.get(name), "__spec__", None):
            return spec  # type: ignore[no-any-return]
        parent = name.rpartition(".")[0]
        if not parent:
            return PathFinder.find_spec(name, self._path)
        package = self._find(parent)
        if package is None or package.submodule_search_locations is None:
            return None
        return PathFinder.find_spec(name.rpartition(".")[2], list(package.submodule_search_locations))

    def add_file(self, path: Path, package: str = "", loaded: ModuleType | None = None) -> None:
        """A module's file, with all that it imports. If it is `loaded`, its globals show imports that no text does."""
        if path in self.files:
            return
        self.files.add(path)
        for value in list(vars(loaded).values()) if loaded else ():
            is_submodule = isinstance(value, ModuleType) and value.__name__.startswith(f"{package}.")
            if not is_submodule and (home := _home_of(value)):  # a package holds every part that anyone has imported
                self.add_module(home)
        if path.suffix != ".py":  # a compiled module's imports cannot be seen
            self._add_package(package)
            return
        with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):
            code = compile(ast.parse(path.read_bytes()), path, "exec", dont_inherit=True)
            self._add_code(code, package, path.parent)

    def _add_code(self, code: CodeType, package: str, folder: Path) -> None:
        codes = list(_codes(code))
        for name in {name for each in codes for name in _imports(each, package)}:
            if name.endswith(".*"):
                self._add_package(name.removesuffix(".*"))
            else:
                self.add_module(name)
        texts = {text for each in codes for text in _texts(each.co_consts)}
        self._add_named_scripts(texts, folder)
        if any(_IMPORTS_BY_TEXT.intersection(each.co_names) for each in codes):
            self._add_package(package)
            for text in texts:
                name = text.rstrip(".")  # as of f"models.{kind}"
                if _DOTTED_NAME.fullmatch(name):
                    self.add_module(name)
                    self._add_package(name)

    def _add_named_scripts(self, texts: Iterable[str], folder: Path) -> None:
        """Those that the code may run as programs, as in `python mesher.py`."""
        for text in texts:
            for name in re.findall(r"(?<![\w./-])\w[\w./-]{0,200}\.py\b", text) if "\n" not in text else ():
                if (path := absolute(folder, name)).is_file():
                    self.add_file(path)

    def _add_package(self, name: str) -> None:
        """Every module of a package, if `name` is one of the user's."""
        spec = self._find(name) if name else None
        for location in (spec and spec.submodule_search_locations) or ():
            if not is_installed(location):
                folder = absolute(Path.cwd(), location)
                for path in walk(folder):
                    if path.suffix in _SUFFIXES:
                        parts = (*path.relative_to(folder).parent.parts, path.name.partition(".")[0])
                        self.add_module(".".join((name, *parts)).removesuffix(".__init__"))

    def dependencies(self) -> Dependencies:
        return Dependencies(frozenset(self.files), tuple(self.roots))


def needed_by_file(path: Path, loaded: ModuleType | None = None) -> Dependencies:
    """A Python file that a study names, and the modules that it imports."""
    search = _Search([path.parent])
    search.add_file(path, loaded=loaded)
    return search.dependencies()


def needed_by(*objects: Any) -> Dependencies:
    """The modules that some objects need once they have been pickled. The user's script is seldom among them."""
    search = _Search()
    search.add_objects(objects)
    script = getattr(sys.modules["__main__"], "__file__", None)
    if search.starts_python and script and not is_installed(script):
        search.add_file(absolute(Path.cwd(), script))
    return search.dependencies()
