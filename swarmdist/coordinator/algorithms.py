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
from typing import Any, NamedTuple

from swarmdist.adapters.files import modules, user_files
from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.functions.fingerprint import Fingerprint
from swarmdist.adapters.functions.source_file import SourceFile, importing
from swarmdist.errors import InputError, shorten, suggest
from swarmdist.problem.simulator import Dependencies
from swarmdist.swarm.interface import Settings
from swarmdist.swarm.registry import DEFAULT, KINDS, LIBRARIES

# The name before the changes: `my.py:Settings`, `my.py`, or else all up to the first colon. A path may hold colons.
_NAME = re.compile(r"[^=]*?\.py(?::\w+(?=:|$))?(?=:|$)|[^:]*")


class _Origin(NamedTuple):
    """Where a user's class of settings was loaded from."""

    file: SourceFile
    name: str  # of the class, in that file


_origins: dict[type[Settings], _Origin] = {}


def configure(name: str, **settings: Any) -> Settings:
    """The settings of a named algorithm, with any changes: `configure("sf", particles=30)`."""
    return _configured(name, settings, Path.cwd())


def as_settings(given: Any, directory: Path | None = None) -> Settings:
    """Settings from a name with its changes, from a table with a name, or from themselves."""
    if isinstance(given, Settings):
        return given
    if isinstance(given, str):
        name = _NAME.findall(given)[0]
        changes = given.removeprefix(name).split(":")[1:]
        return _configured(name, dict(map(_key_and_value, changes)), directory or Path.cwd())
    if isinstance(given, Mapping):
        table = dict(given)
        name = str(table.pop("name", DEFAULT))
        return _configured(name, table, directory or Path.cwd())
    if isinstance(given, type) and issubclass(given, Settings):
        return _instance_of(given, {})
    raise InputError(f"expected an algorithm's name or its settings, not {shorten(repr(given), 60)}.")


def _key_and_value(change: str) -> tuple[str, Any]:
    """Read `particles=30`. A value that is not JSON is a text."""
    key, _, value = change.partition("=")
    try:
        return key, json.loads(value)
    except ValueError:
        return key, value


def _configured(name: str, settings: dict[str, Any], directory: Path) -> Settings:
    if ".py:" in name:
        stem, _, class_name = name.partition(".py:")
        return _instance_of(_class_from_file(f"{stem}.py", class_name, directory), settings)
    if name.endswith(".py"):
        return _instance_of(_class_from_file(name, "", directory), settings)
    if name not in KINDS:
        raise InputError(f"unknown algorithm '{name}'. {suggest(name, KINDS)} Name your own as my.py:Settings.")
    library = LIBRARIES.get(name)
    if library and not importlib.util.find_spec(library):
        raise InputError(f"{name} needs the package {library}. Install swarmdist with its 'baselines' extra.")
    return KINDS[name](name=name, **settings)


def _instance_of(kind: type[Settings], settings: dict[str, Any]) -> Settings:
    """Settings of a user's class. Unless they have a name, they take that of the class."""
    if inspect.isabstract(kind):
        raise InputError(f"{kind.__name__} cannot build an algorithm. Give it a method build(self, context).")
    if kind.model_fields["name"].is_required():
        settings = {"name": kind.__name__} | settings
    return kind(**settings)


def _class_from_file(file: str, name: str, directory: Path) -> type[Settings]:
    path = user_files.absolute(directory, file)
    if not path.is_file():
        raise user_files.missing(path, file)
    with importing(path, file):
        source = SourceFile(path)
        names = list(_classes_in(source))
    if name in names:
        return _registered(source, name)
    cause = f"'{name}' is no subclass of swarmdist.Settings in {file}" if name else f"name a class of {file}"
    if not names:
        advice = "Add one, whose build() gives the algorithm."
    elif len(names) == 1:
        advice = f"Write {file}:{names[0]}."
    else:
        advice = suggest(name, names)
    raise InputError(f"{cause}. {advice}")


def _classes_in(source: SourceFile) -> dict[str, type[Settings]]:
    """The subclasses of `Settings` that a file defines or imports, by name."""
    return {
        name: value
        for name, value in vars(source.load_for_good()).items()
        if isinstance(value, type) and issubclass(value, Settings) and value is not Settings
    }


def _registered(source: SourceFile, name: str) -> type[Settings]:
    """A class of a file. From here on, its instances are pickled with the file's text, and not only its name."""
    kind = _classes_in(source)[name]
    if is_users(kind):
        _origins[kind] = _Origin(source, name)
        copyreg.pickle(kind, _pickled)
    return kind


def _pickled(settings: Settings) -> tuple[Any, ...]:
    source, name = _origins[type(settings)]
    stated = {key: getattr(settings, key) for key in settings.model_fields_set}
    return _restored, (source, name, stated)


def _restored(source: SourceFile, name: str, stated: dict[str, Any]) -> Settings:
    return _registered(source, name)(**stated)


def is_users(kind: type[Settings]) -> bool:
    """Whether a class of settings is a user's own, and none of ours."""
    return kind not in KINDS.values()


def label_of(settings: Settings) -> str:
    """The algorithm's name, and what has been set, as they would be typed."""
    stated = settings.model_dump(mode="json", exclude={"name"}, exclude_unset=True, fallback=_name_of)
    if not is_users(type(settings)):  # a recipe sets fields too
        usual = type(settings)(name=settings.name).model_dump(mode="json")
        stated = {key: value for key, value in stated.items() if value != usual[key]}
    label = settings.name
    for key, value in stated.items():
        text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        label += f":{key}={shorten(text, 40)}"
    return label


def _name_of(value: Any) -> str:
    return str(getattr(value, "__name__", type(value).__name__))


class AlgorithmDigest:
    """The digest of a user's algorithm: of its settings, and of its file or else all the code that they lead to."""

    def __init__(self, settings: Settings) -> None:
        kind = type(settings)
        code: object
        if kind in _origins:
            source, name = _origins[kind]
            code = (source.digest, source.helpers)
        else:
            name = kind.__qualname__
            code = kind
        self._state = Fingerprint(SimpleNamespace(code=code, values=dict(settings)), name)
        self.digest = digest(repr((name, self._state.describe())))

    def note_drift(self) -> None:
        """Note the state that runs in this process have left it in, so that this makes no other algorithm."""
        self._state.note_drift()


def dependencies_of(settings: Settings) -> Dependencies:
    """What another process needs in order to build the algorithm."""
    origin = _origins.get(type(settings))
    return origin.file.dependencies() if origin else modules.needed_by(settings)


@contextlib.contextmanager
def blaming(settings: Settings) -> Iterator[None]:
    """Word an exception from an algorithm's file as bad input."""
    origin = _origins.get(type(settings))
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if origin is None:
            raise
        frames = traceback.extract_tb(error.__traceback__)
        in_its_file = [frame for frame in frames if frame.filename == str(origin.file.path)]
        if not in_its_file:
            raise
        frame = in_its_file[-1]
        where = f"{Path(frame.filename).name}:{frame.lineno}"
        raise InputError(f"{where}: {frame.name}() raised {type(error).__name__}: {error}. Mend it.") from error
