"""Naming an algorithm: one of ours, as in `sf:particles=30`, or a user's, as in `my.py:Settings:step=0.3`."""

import contextlib
import copyreg
import importlib.util
import inspect
import json
import re
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from swarmdist.adapters.files import modules, user_files
from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.functions.fingerprint import Fingerprint
from swarmdist.adapters.functions.source_file import SourceFile, importing
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.simulator import Dependencies
from swarmdist.swarm.interface import Settings
from swarmdist.swarm.registry import DEFAULT, KINDS, LIBRARIES

_NAME = re.compile(r"[^=]*?\.py(?::\w+(?=:|$))?(?=:|$)|[^:]*")
_sources: dict[type[Settings], tuple[SourceFile, str]] = {}  # the file of each class, and its name there


def configure(name: str, **settings: Any) -> Settings:
    """The settings of a named algorithm, with any changes: `configure("sf", particles=30)`."""
    return _configured(name, settings, Path.cwd())


def as_settings(given: Any, directory: Path | None = None) -> Settings:
    """Settings from a name with its changes, from a table with a name, or from themselves."""
    if isinstance(given, Settings):
        return given
    if isinstance(given, str):
        name = _NAME.findall(given)[0]
        return _configured(name, dict(map(_change, given[len(name) :].split(":")[1:])), directory or Path.cwd())
    if isinstance(given, Mapping):
        table = dict(given)
        return _configured(str(table.pop("name", DEFAULT)), table, directory or Path.cwd())
    if isinstance(given, type) and issubclass(given, Settings):
        return _made(given, {})
    raise InputError(f"expected an algorithm's name or its settings, not {shorten(repr(given), 60)}.")


def _change(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key, json.loads(value)
    except ValueError:
        return key, value


def _configured(name: str, settings: dict[str, Any], directory: Path) -> Settings:
    file, _, attribute = name.partition(".py:") if ".py:" in name else (name.removesuffix(".py"), "", "")
    if file != name:
        return _made(_from_file(f"{file}.py", attribute, directory), settings)
    if name not in KINDS:
        raise InputError(f"unknown algorithm '{name}'. {suggest(name, KINDS)} Name your own as my.py:Settings.")
    if (library := LIBRARIES.get(name)) and not importlib.util.find_spec(library):
        raise InputError(f"{name} needs the package {library}. Install swarmdist with its 'baselines' extra.")
    return KINDS[name](name=name, **settings)


def _made(kind: type[Settings], settings: dict[str, Any]) -> Settings:
    if inspect.isabstract(kind):
        raise InputError(f"{kind.__name__} cannot build an algorithm. Give it a method build(self, context).")
    return kind(**({"name": kind.__name__} if kind.model_fields["name"].is_required() else {}) | settings)


def _from_file(file: str, name: str, directory: Path) -> type[Settings]:
    if not (path := user_files.absolute(directory, file)).is_file():
        raise user_files.missing(path, file)
    with importing(path, file):
        kinds = _kinds_in(source := SourceFile(path))
    if name not in kinds:
        found = f"Write {file}:{next(iter(kinds))}." if len(kinds) == 1 else suggest(name, kinds)
        cause = f"'{name}' is no subclass of swarmdist.Settings in {file}" if name else f"name a class of {file}"
        raise InputError(f"{cause}. {found if kinds else 'Add one, whose build() gives the algorithm.'}")
    return _registered(source, name)


def _kinds_in(source: SourceFile) -> dict[str, type[Settings]]:
    classes = {name: own for name, own in vars(source.load_for_good()).items() if isinstance(own, type)}
    return {name: own for name, own in classes.items() if issubclass(own, Settings) and own is not Settings}


def _registered(source: SourceFile, name: str) -> type[Settings]:
    kind = _kinds_in(source)[name]
    if is_own(kind):
        _sources[kind] = source, name
        copyreg.pickle(kind, _with_source)
    return kind


def _with_source(settings: Settings) -> tuple[Any, ...]:
    """Another process gets the file's text, and not only its name."""
    stated = {key: getattr(settings, key) for key in settings.model_fields_set}
    return _restored, (*_sources[type(settings)], stated)


def _restored(source: SourceFile, name: str, stated: dict[str, Any]) -> Settings:
    return _registered(source, name)(**stated)


def is_own(kind: type[Settings]) -> bool:
    """Whether it is a user's."""
    return kind not in KINDS.values()


def label_of(settings: Settings) -> str:
    """Its name, and what has been set, as they would be typed."""
    stated = settings.model_dump(mode="json", exclude={"name"}, exclude_unset=True, fallback=_name_of)
    if not is_own(type(settings)):  # a recipe sets fields too
        usual = type(settings)(name=settings.name).model_dump(mode="json")
        stated = {key: value for key, value in stated.items() if value != usual[key]}
    texts = {
        key: own if isinstance(own, str) else json.dumps(own, separators=(",", ":")) for key, own in stated.items()
    }
    return settings.name + "".join(f":{key}={shorten(text, 40)}" for key, text in texts.items())


def _name_of(value: Any) -> str:
    return str(getattr(value, "__name__", type(value).__name__))


class AlgorithmDigest:
    """That of a user's algorithm: its settings, and its file or else all the code that they lead to."""

    def __init__(self, settings: Settings) -> None:
        source, name = _sources.get(type(settings), (None, type(settings).__qualname__))
        code = (source.digest, source.helpers) if source else type(settings)
        self._state = Fingerprint(SimpleNamespace(code=code, values=dict(settings)), name)
        self.digest = digest(repr((name, self._state.describe())))

    def note_drift(self) -> None:
        """What runs in this process have done to it makes no other algorithm."""
        self._state.note_drift()


def dependencies_of(settings: Settings) -> Dependencies:
    source, _ = _sources.get(type(settings), (None, None))
    return source.dependencies() if source else modules.needed_by(settings)


@contextlib.contextmanager
def blaming(settings: Settings) -> Iterator[None]:
    """Word an exception from an algorithm's file as bad input."""
    source, _ = _sources.get(type(settings), (None, None))
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if source and frame.filename == str(source.path)]
        if isinstance(error, InputError) or not own:
            raise
        where = f"{Path(own[-1].filename).name}:{own[-1].lineno}"
        raise InputError(f"{where}: {own[-1].name}() raised {type(error).__name__}: {error}. Mend it.") from error
