"""Finding those of the user's modules that some code needs, so that nodes get these and no others."""

import ast
import contextlib
import dis
import importlib.util
import io
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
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
_SCRIPT_NAME = re.compile(r"(?<![\w./-])\w[\w./-]{0,200}\.py\b")


class _Discard(io.RawIOBase):
    """A stream that keeps nothing."""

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
        is_by_value = reduced is not NotImplemented
        if isinstance(thing, FunctionType) and is_by_value:
            self.functions.append(thing)
        elif module := _home_of(thing):
            self.modules.add(module)
        return reduced


def _home_of(thing: Any) -> str | None:
    """Return the name of the module that a module, a function, a class or an object comes from."""
    if isinstance(thing, ModuleType):
        return thing.__name__
    defined = thing if isinstance(thing, FunctionType | type) else type(thing)
    return getattr(defined, "__module__", None)


def _with_inner_codes(code: CodeType) -> Iterator[CodeType]:
    """Yield some code, and that of every function, class and comprehension inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_codes(constant)


def _imports(code: CodeType, package: str) -> Iterator[str]:
    """Yield the names that some code imports. `from a import b` gives both `a` and `a.b`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    # The two instructions before an import load its number of leading dots, and the names after `import`.
    for dots, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname != "IMPORT_NAME":
            continue
        try:
            module = importlib.util.resolve_name("." * dots.argval + step.argval, package)
        except ImportError:  # a relative import outside a package
            continue
        yield module
        for member in members.argval or ():
            yield f"{module}.{member}"


def _texts(constants: Iterable[Any]) -> Iterator[str]:
    """Yield the strings among some code's constants."""
    for constant in constants:
        if isinstance(constant, str):
            yield constant
        elif isinstance(constant, tuple | frozenset):
            yield from _texts(constant)


class _Search:
    """Follows imports from module to module, and collects the user's files among them."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        """Modules are sought in `folders` first, and then on Python's path."""
        self._path = [*map(str, folders), *sys.path]
        self._seen: set[str] = set()
        self._files: set[Path] = set()
        self._roots = list(folders)  # the folders from which the files are imported

    @property
    def starts_python(self) -> bool:
        """Whether any of the code may start another Python process."""
        return not self._seen.isdisjoint(_STARTS_PYTHON)

    def dependencies(self) -> Dependencies:
        return Dependencies(frozenset(self._files), tuple(dict.fromkeys(self._roots)))

    def add_objects(self, objects: Iterable[Any]) -> None:
        """Add what it takes to unpickle some objects, and to run their code."""
        scout = _Scout()
        for thing in objects:
            with contextlib.suppress(Exception):  # the back end says why something cannot be sent
                scout.dump(thing)
        for name in scout.modules:
            self._add_module(name)
        for function in scout.functions:
            if is_installed(function.__code__.co_filename):
                continue
            scope = function.__globals__
            folder = absolute(Path.cwd(), scope["__file__"]).parent if "__file__" in scope else Path.cwd()
            self._roots.append(folder)
            self._add_code(function.__code__, scope.get("__package__") or "", folder)

    def add_file(self, path: Path, package: str = "", loaded: ModuleType | None = None) -> None:
        """Add a module's file, with all that it imports. `loaded` is the module, if it has been run."""
        if path in self._files:
            return
        self._files.add(path)
        if loaded:
            self._add_globals(loaded, package)
        if path.suffix != ".py":  # a compiled module's imports cannot be seen
            self._add_package(package)
            return
        with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):
            code = compile(ast.parse(path.read_bytes()), path, "exec", dont_inherit=True)
            self._add_code(code, package, path.parent)

    def _add_globals(self, module: ModuleType, package: str) -> None:
        """Add the modules that a module's globals come from. They show imports that no text does."""
        for value in list(vars(module).values()):
            if isinstance(value, ModuleType) and value.__name__.startswith(f"{package}."):
                continue  # a package holds every part of it that anyone has imported
            if home := _home_of(value):
                self._add_module(home)

    def _add_module(self, name: str) -> None:
        """Add a module and the packages above it, if they are the user's."""
        if name in self._seen or name == "__main__":
            return
        self._seen.add(name)
        parent = name.rpartition(".")[0]
        if parent:
            self._add_module(parent)
        spec = self._find(name)
        if spec is None or not spec.has_location or not spec.origin or is_installed(spec.origin):
            return
        path = absolute(Path.cwd(), spec.origin)
        package = parent
        depth = name.count(".")  # of the file, below the folder from which it is imported
        if spec.submodule_search_locations is not None:  # the file is the package's __init__.py
            package = name
            depth += 1
        if path.is_file() and depth < len(path.parents):
            self._roots.append(path.parents[depth])
            self.add_file(path, package, sys.modules.get(name))

    def _find(self, name: str) -> ModuleSpec | None:
        """Return where a module is, without running it."""
        known: ModuleSpec | None = getattr(sys.modules.get(name), "__spec__", None)
        if known:
            return known
        parent, _, last_part = name.rpartition(".")
        if not parent:
            return PathFinder.find_spec(name, self._path)
        package = self._find(parent)
        if package is None or package.submodule_search_locations is None:
            return None
        return PathFinder.find_spec(last_part, list(package.submodule_search_locations))

    def _add_code(self, code: CodeType, package: str, folder: Path) -> None:
        """Add what some code imports or runs. `folder` is that of its file."""
        imports: set[str] = set()
        texts: set[str] = set()
        names: set[str] = set()
        for part in _with_inner_codes(code):
            imports.update(_imports(part, package))
            texts.update(_texts(part.co_consts))
            names.update(part.co_names)
        for name in imports:
            if name.endswith(".*"):
                self._add_package(name.removesuffix(".*"))
            else:
                self._add_module(name)
        self._add_named_scripts(texts, folder)
        if names & _IMPORTS_BY_TEXT:
            self._add_package(package)
            self._add_named_modules(texts)

    def _add_named_scripts(self, texts: Iterable[str], folder: Path) -> None:
        """Add the Python files that some code may run as programs, as in `python mesher.py`."""
        for text in texts:
            if "\n" in text:  # a docstring
                continue
            for name in _SCRIPT_NAME.findall(text):
                path = absolute(folder, name)
                if path.is_file():
                    self.add_file(path)

    def _add_named_modules(self, texts: Iterable[str]) -> None:
        """Add the modules that some code may pass to `import_module`, or the like."""
        for text in texts:
            name = text.rstrip(".")  # the constant part of f"models.{kind}"
            if _DOTTED_NAME.fullmatch(name):
                self._add_module(name)
                self._add_package(name)

    def _add_package(self, name: str) -> None:
        """Add every module of a package, if `name` is one of the user's."""
        spec = self._find(name) if name else None
        if spec is None or spec.submodule_search_locations is None:
            return
        for location in spec.submodule_search_locations:
            if is_installed(location):
                continue
            folder = absolute(Path.cwd(), location)
            for path in walk(folder):
                if path.suffix in _SUFFIXES:
                    self._add_module(_module_name(name, path.relative_to(folder)))


def _module_name(package: str, file: Path) -> str:
    """Return the name of the module in a file, whose path is relative to its package's folder."""
    stem = file.name.partition(".")[0]  # a compiled one has several suffixes
    return ".".join([package, *file.parent.parts, stem]).removesuffix(".__init__")


def needed_by_file(path: Path, loaded: ModuleType | None = None) -> Dependencies:
    """Return a Python file that a study names, and the modules that it imports."""
    search = _Search([path.parent])
    search.add_file(path, loaded=loaded)
    return search.dependencies()


def needed_by(*objects: Any) -> Dependencies:
    """Return the modules that some objects need once they have been pickled. The user's script is seldom one."""
    search = _Search()
    search.add_objects(objects)
    script = getattr(sys.modules["__main__"], "__file__", None)
    if search.starts_python and script and not is_installed(script):
        search.add_file(absolute(Path.cwd(), script))
    return search.dependencies()
