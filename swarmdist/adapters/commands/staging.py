"""The contents of a work folder before a simulation starts."""

import contextlib
import copy
import fnmatch
import glob
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any, Self

from swarmdist.adapters.commands.settings import CommandSettings
from swarmdist.adapters.commands.template import TemplateFile
from swarmdist.adapters.files import scripts, user_files
from swarmdist.adapters.files.edit_watch import EditWatch
from swarmdist.adapters.files.fingerprints import digest, file_digest, tree_digest
from swarmdist.errors import InputError, at
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Scope
from swarmdist.problem.simulator import Provenance, Workplace, stamp


class Staging:
    """Templates, copies and links, each by its path in the folder."""

    def __init__(
        self, settings: CommandSettings, definitions: Definitions, results: Collection[str], written: Collection[str]
    ) -> None:
        """`results` are the files that outputs are read from, and `written` the logs and a protocol's input."""
        self.directory = user_files.absolute(settings.directory, ".")
        self._results = {os.path.normpath(name) for name in results}
        self._patterns = [name.replace("**/", "*") for name in self._results if glob.has_magic(name)]
        # What a trial run left in the study's folder must never be read as a simulation's own, nor written through.
        self.withheld = self._results | {os.path.normpath(name) for name in written}
        self.templates: dict[str, TemplateFile] = {}
        self.copies: dict[str, Path] = {}
        self.links: dict[str, Path] = {}
        self.scripts: dict[str, Path] = {}  # the programs that are run from a copy
        self.companions: dict[str, Path] = {}  # what those need beside them
        self.outside: set[Path] = set()  # named by a path that leaves the study's folder, or compiled programs
        self._bare: set[Path] = set()  # the files that simulations may reach without a copy in between
        self.unlisted: dict[str, str] = {}  # why each is brought along
        self._snapshots: dict[Path, Path] = {}
        self.edit_watch = EditWatch()
        for key in ("templates", "files", "links", "bare_links"):
            for index, pattern in enumerate(getattr(settings, key)):
                with at(key, index):
                    for name, path in user_files.expand(self.directory, pattern).items():
                        if key == "templates":
                            self.templates[name] = TemplateFile(path, definitions)
                        elif key == "files":
                            self.copy(name, path)
                        else:
                            self.links[name] = path
                        if key == "bare_links":
                            self._bare.update(user_files.walk(path))
        self._linked = {
            name: member for top, path in self.links.items() for name, member in user_files.members(top, path).items()
        }

    def copy(self, name: str, path: Path, why: str | None = None) -> None:
        """`why` is the reason for a file that no key lists."""
        for place, member in user_files.members(name, path).items():
            if not self._is_result(place) and place not in self.templates:
                if self.copies.setdefault(place, member) != member and member.is_file():
                    raise InputError(f"{member} and {self.copies[place]} would both be '{place}'. Rename one.")
                if why:
                    self.unlisted[place] = why

    def _is_result(self, name: str) -> bool:
        return name in self._results or any(fnmatch.fnmatchcase(name, pattern) for pattern in self._patterns)

    def add_script(self, name: str, path: Path) -> None:
        """Have a script run from the work folder, where it may take its own place for the case's."""
        name = os.path.normpath(name)
        self.scripts[name], self.unlisted[name] = path, "the command names it"
        for companion in sorted(scripts.companions(path)):
            top = str(companion.relative_to(self.directory))
            if not any(Path(result).is_relative_to(top) for result in self._results):
                for place, member in user_files.members(top, companion).items():
                    if not self.holds(place) and place not in self.scripts:
                        self.companions[place], self.unlisted[place] = member, f"{path.name} refers to it"

    def holds(self, name: str) -> bool:
        """Whether the folder will have this file, or is to get it from the simulator."""
        name = os.path.normpath(name)
        linked = any(Path(name).is_relative_to(link) for link in self.links)
        return linked or name in self.templates or name in self.copies or name in self._results

    def copied(self) -> dict[str, Path]:
        """The originals of the files and folders that an attempt gets a copy of."""
        return self._brought(self.companions | self.scripts | self.copies)

    def linked(self) -> dict[str, Path]:
        """A linked folder is a real one of links, so that what the simulator adds to it stays in the attempt."""
        copied = self.copied()
        return {name: path for name, path in self._brought(self._linked).items() if name not in copied}

    def _brought(self, paths: dict[str, Path]) -> dict[str, Path]:
        return {
            name: path
            for name, path in paths.items()
            if name not in self.withheld and name not in self.templates and not self._is_result(name)
        }

    def snapshot(self, folder: Path) -> Self:
        """This staging with its files put aside in `folder`, so that no simulation reaches an original.

        Only programs and bare links are used where they are. Those, and the copies that simulations share, are watched.
        """
        linked = {path for path in self.linked().values() if path.is_file()}
        outside_data = {path for path in self.outside if not scripts.is_code(path)}
        shared = (linked | outside_data) - self._bare
        copied = {path for path in self.copied().values() if not path.is_dir()}
        staging = copy.copy(self)
        staging._snapshots = {}
        if shared or copied:
            _make_private_folder(folder)
        for index, path in enumerate(sorted(shared | copied)):
            staging._snapshots[path] = _put_aside(path, folder / str(index), with_siblings=path in outside_data)
        in_place = (linked | self.outside) - staging._snapshots.keys()
        copies = {path: staging._snapshots[path] for path in (linked | self.outside) - in_place}
        staging.edit_watch = EditWatch(in_place, copies)
        return staging

    def source(self, path: Path) -> Path:
        """The file that simulations get for one of the user's."""
        return self._snapshots.get(path, path)

    def link_to_originals(self, folder: Path) -> None:
        """Have a kept folder's links lead to the user's files, since the run's copies go when it ends."""
        for name, original in self.linked().items():
            link = folder / name
            with contextlib.suppress(OSError):  # the simulator has removed or replaced it
                if link.readlink() == self._snapshots.get(original):
                    link.unlink()
                    link.symlink_to(original)

    def shipped(self) -> frozenset[Path]:
        return frozenset(map(self.source, (*self.copied().values(), *self.outside, *self.linked().values())))

    def describe(self) -> dict[str, Any]:
        def digests(paths: dict[str, Path]) -> dict[str, str]:
            return {name: file_digest(self.source(path)) for name, path in paths.items() if self.source(path).is_file()}

        files = digests(self.copies) | digests({path.name: path for path in (*self.outside, *self.scripts.values())})
        files |= {name: tree_digest(path) for name, path in self.links.items()}
        state = digests(self._brought(self.companions))
        templates = {name: digest(template.data) for name, template in self.templates.items()}
        return {"templates": templates, "files": files, **({"state": state} if state else {})}

    def fill(self, folder: Path, scope: Scope, workplace: Workplace) -> None:
        copied, linked = self.copied(), self.linked()
        folder.mkdir(parents=True)
        for parent in {Path(name).parent for name in (*self.templates, *copied, *linked)} - {Path()}:
            (folder / parent).mkdir(parents=True, exist_ok=True)
        for name, path in (copied | linked).items():
            source = workplace.locate(self.source(path))
            if source.is_dir():
                (folder / name).mkdir(exist_ok=True)
            elif name in linked:
                (folder / name).symlink_to(source)
            else:
                user_files.copy_writable(source, folder / name)
        for name, template in self.templates.items():
            template.write(folder / name, scope)

    def provenance(self, folder: Path, workplace: Workplace) -> Provenance:
        """What became of the copies that no key lists."""
        provenance, copied = Provenance(), self.copied()
        for name in self.unlisted.keys() & copied.keys():
            now = stamp(folder / name)
            if now == stamp(workplace.locate(self.source(copied[name]))):
                provenance.inherited.add(name)
            elif now is not None:
                provenance.rewritten.add(name)
        return provenance


def _make_private_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another run folder.") from None


def _put_aside(path: Path, place: Path, with_siblings: bool) -> Path:
    """Make a read-only copy of a file in a new folder. It may have links to its siblings, for a deck's includes."""
    try:
        place.mkdir()
        if with_siblings:
            for sibling in set(path.parent.iterdir()) - {path}:
                (place / sibling.name).symlink_to(sibling)
        return user_files.copy_read_only(path, place / path.name)
    except user_files.TooLargeError as error:
        raise InputError(
            f"{path} is too large to copy to {place.parent}: {error}. Make room. Or, if the simulator never writes to "
            "it, list it under 'bare_links', which links to the original."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be copied to {place.parent} ({error.strerror}). Check both.") from None
