"""The contents of a work folder before a simulation starts."""

import contextlib
import copy
import filecmp
import fnmatch
import glob
import os
from collections.abc import Collection, Iterator, Mapping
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
from swarmdist.record import journal


class Staging:
    """The templates, copies and links that each attempt gets. All are keyed by their path in the work folder."""

    def __init__(
        self, settings: CommandSettings, definitions: Definitions, results: Collection[str], written: Collection[str]
    ) -> None:
        """`results` are the files that outputs are read from, and `written` the logs and a protocol's input."""
        self.directory = user_files.absolute(settings.directory, ".")
        self._results = {os.path.normpath(name) for name in results}
        self._result_patterns = [name.replace("**/", "*") for name in self._results if glob.has_magic(name)]
        # What a trial run left in the study's folder must never be read as a simulation's own, nor written through.
        self.withheld = self._results | {os.path.normpath(name) for name in written}
        self.templates: dict[str, TemplateFile] = {}
        self.copies: dict[str, Path] = {}
        self.links: dict[str, Path] = {}
        self.scripts: dict[str, Path] = {}  # the programs that are run from a copy
        self.companions: dict[str, Path] = {}  # what those need beside them
        self.outside: set[Path] = set()  # named by a path that leaves the study's folder, or compiled programs
        self.unlisted: dict[str, str] = {}  # why each file that no key lists is brought along
        self.snapshots: dict[Path, Path] = {}  # by original: the copy that was put aside when the run began
        self.edit_watch = EditWatch()
        self._bare: set[Path] = set()  # the files that simulations may reach without a copy in between
        self._link_members: dict[str, Path] = {}  # `links`, with all that is in the folders among them

        for key in ("templates", "files", "links", "bare_links"):
            for index, pattern in enumerate(getattr(settings, key)):
                with at(key, index):
                    for name, path in user_files.expand(self.directory, pattern).items():
                        self._add_listed(key, name, path, definitions)
        for name, path in self.links.items():
            self._link_members |= user_files.members(name, path)

    # Choosing the files

    def _add_listed(self, key: str, name: str, path: Path, definitions: Definitions) -> None:
        if key == "templates":
            self.templates[name] = TemplateFile(path, definitions)
        elif key == "files":
            self.copy(name, path)
        elif key == "links":
            self.links[name] = path
        else:
            self.links[name] = path
            self._bare.update(user_files.walk(path))

    def copy(self, name: str, path: Path, why: str | None = None) -> None:
        """Give each attempt a copy of a file or folder. `why` is the reason for one that no key lists."""
        for place, member in user_files.members(name, path).items():
            if self._is_result(place) or place in self.templates:
                continue
            first = self.copies.setdefault(place, member)
            if first != member and member.is_file():
                raise InputError(f"{member} and {first} would both be '{place}'. Rename one.")
            if why:
                self.unlisted[place] = why

    def add_script(self, name: str, path: Path) -> None:
        """Have a script run from a copy in the work folder, since it may take the folder it lies in for the case's."""
        name = os.path.normpath(name)
        self.scripts[name] = path
        self.unlisted[name] = "the command names it"
        for place, member in self._files_beside(path):
            if not self.holds(place) and place not in self.scripts:
                self.companions[place] = member
                self.unlisted[place] = f"{path.name} refers to it"

    def _files_beside(self, script: Path) -> Iterator[tuple[str, Path]]:
        """Yield the place and the path of all that a script refers to, except for folders that results go into."""
        for companion in sorted(scripts.companions(script)):
            name = str(companion.relative_to(self.directory))
            if not any(Path(result).is_relative_to(name) for result in self._results):
                yield from user_files.members(name, companion).items()

    def _is_result(self, name: str) -> bool:
        return name in self._results or any(fnmatch.fnmatchcase(name, pattern) for pattern in self._result_patterns)

    def holds(self, name: str) -> bool:
        """Return whether the folder will have this file, or is to get it from the simulator."""
        name = os.path.normpath(name)
        is_linked = any(Path(name).is_relative_to(link) for link in self.links)
        return is_linked or name in self.templates or name in self.copies or name in self._results

    def copied(self) -> dict[str, Path]:
        """Return the originals of the files and folders that an attempt gets a copy of."""
        return self._brought(self.companions | self.scripts | self.copies)

    def linked(self) -> dict[str, Path]:
        """Return the originals of what an attempt gets a link to.

        A linked folder becomes a real one full of links, so that what the simulator adds to it stays in the attempt.
        """
        copied = self.copied()
        return {name: path for name, path in self._brought(self._link_members).items() if name not in copied}

    def _brought(self, paths: dict[str, Path]) -> dict[str, Path]:
        """Leave out the files that the attempt itself is to write."""
        return {
            name: path
            for name, path in paths.items()
            if name not in self.withheld and name not in self.templates and not self._is_result(name)
        }

    # For a run

    def snapshot(self, folder: Path) -> Self:
        """Return this staging with its files put aside in `folder`, so that no simulation reaches an original.

        Only programs and bare links are used where they are. Those, and the copies that simulations share, are watched.
        """
        linked = {path for path in self.linked().values() if path.is_file()}
        outside_data = {path for path in self.outside if not scripts.is_code(path)}
        copied = {path for path in self.copied().values() if not path.is_dir()}
        to_put_aside = ((linked | outside_data) - self._bare) | copied
        if to_put_aside:
            _make_private_folder(folder)
        snapshots = {}
        for index, path in enumerate(sorted(to_put_aside)):
            snapshots[path] = _put_aside(path, folder / str(index), with_siblings=path in outside_data)

        shared = linked | self.outside
        staging = copy.copy(self)
        staging.snapshots = snapshots
        staging.edit_watch = EditWatch(
            in_place=shared - to_put_aside, copies={path: snapshots[path] for path in shared & to_put_aside}
        )
        return staging

    def source(self, path: Path) -> Path:
        """Return the file that simulations get in place of one of the user's."""
        return self.snapshots.get(path, path)

    def shipped(self) -> frozenset[Path]:
        """Return the files that a node needs."""
        originals = [*self.copied().values(), *self.outside, *self.linked().values()]
        return frozenset(self.source(path) for path in originals)

    def describe(self) -> dict[str, Any]:
        """Return the digests of all input files, for the simulator's fingerprint."""
        files = self._digests(self.copies)
        files |= self._digests({path.name: path for path in (*self.outside, *self.scripts.values())})
        files |= {name: tree_digest(path) for name, path in self.links.items()}
        templates = {name: digest(template.data) for name, template in self.templates.items()}
        described = {"templates": templates, "files": files}
        if state := self._digests(self._brought(self.companions)):
            described["state"] = state
        return described

    def _digests(self, paths: Mapping[str, Path]) -> dict[str, str]:
        return {name: file_digest(self.source(path)) for name, path in paths.items() if self.source(path).is_file()}

    # For an attempt

    def fill(self, folder: Path, scope: Scope, workplace: Workplace) -> None:
        """Make an attempt's folder, with all its files."""
        copied = self.copied()
        linked = self.linked()
        folder.mkdir(parents=True)
        parents = {Path(name).parent for name in (*self.templates, *copied, *linked)}
        for parent in parents - {Path()}:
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

    def is_input(self, folder: Path, name: str) -> bool:
        """Return whether a file in an attempt's folder is a deck, or a copy that is as it came."""
        original = self.copied().get(name)
        return name in self.templates or bool(original and filecmp.cmp(self.source(original), folder / name))

    def provenance(self, folder: Path, workplace: Workplace) -> Provenance:
        """Return which of the copies that no key lists an attempt has rewritten, and which it left as they came."""
        provenance = Provenance()
        copied = self.copied()
        for name in self.unlisted.keys() & copied.keys():
            before = stamp(workplace.locate(self.source(copied[name])))
            after = stamp(folder / name)
            if after == before:
                provenance.inherited.add(name)
            elif after is not None:
                provenance.rewritten.add(name)
        return provenance

    def link_to_originals(self, folder: Path) -> None:
        """Have a kept folder's links lead to the user's files, since the run's copies go when it ends."""
        for name, original in self.linked().items():
            link = folder / name
            with contextlib.suppress(OSError):  # the simulator has removed or replaced it
                if journal.INPUTS in link.readlink().parts:  # of this start, or of the one that submitted its job
                    link.unlink()
                    link.symlink_to(original)


def _make_private_folder(folder: Path) -> None:
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir()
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
