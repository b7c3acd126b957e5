"""The contents of a work folder before a simulation starts."""

import os
import shutil
from collections.abc import Collection
from pathlib import Path

from swarmdist.adapters import user_files
from swarmdist.adapters.command import Command
from swarmdist.adapters.identity import digest, file_digest, tree_digest
from swarmdist.adapters.template import TemplateFile
from swarmdist.errors import InputError, at
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Scope
from swarmdist.problem.simulator import Site


class Staging:
    """Templates, copies and links, each by its path in the folder."""

    def __init__(self, settings: Command, definitions: Definitions, results: Collection[str]) -> None:
        self.directory = user_files.absolute(settings.directory, ".")
        # A result left in the study's folder by a trial run must never be read as a simulation's own.
        self._results = {os.path.normpath(name) for name in results}
        self.templates: dict[str, TemplateFile] = {}
        self.copies: dict[str, Path] = {}
        self.links: dict[str, Path] = {}
        self.outside: set[Path] = set()  # used where they are, and shipped
        for key in ("templates", "files", "links"):
            for index, pattern in enumerate(getattr(settings, key)):
                with at(key, index):
                    for name, path in user_files.expand(self.directory, pattern).items():
                        if key == "templates":
                            self.templates[name] = TemplateFile(path, definitions)
                        elif key == "files":
                            self.copy(name, path)
                        else:
                            self._link(name, path)

    def copy(self, name: str, path: Path) -> None:
        for member in user_files.walk(path):
            place = os.path.normpath(Path(name, member.relative_to(path)))
            if place not in self._results and place not in self.templates:
                self.copies[place] = member

    def _link(self, name: str, path: Path) -> None:
        for other in (*self.templates, *self.copies, *self._results):
            if Path(other).is_relative_to(name):
                raise InputError(f"writing '{other}' would change the linked original. List '{name}' under 'files'.")
        self.links[name] = path

    def holds(self, name: str) -> bool:
        """Whether the folder will have this file, or is to get it from the simulator."""
        name = os.path.normpath(name)
        linked = any(Path(name).is_relative_to(link) for link in self.links)
        return linked or name in self.templates or name in self.copies or name in self._results

    def originals(self) -> frozenset[Path]:
        linked = (member for path in self.links.values() for member in user_files.walk(path))
        return frozenset([*self.copies.values(), *self.outside, *linked])

    def describe(self) -> dict[str, dict[str, str]]:
        files = {name: file_digest(path) for name, path in self.copies.items() if path.is_file()}
        files |= {path.name: file_digest(path) for path in self.outside}
        files |= {name: tree_digest(path) for name, path in self.links.items()}
        return {"templates": {name: digest(t.data) for name, t in self.templates.items()}, "files": files}

    def fill(self, folder: Path, scope: Scope, site: Site) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        for parent in {Path(name).parent for name in (".", *self.templates, *self.copies, *self.links)}:
            (folder / parent).mkdir(parents=True, exist_ok=True)
        for name, path in self.copies.items():
            source = site.locate(path)
            if source.is_dir():
                (folder / name).mkdir(exist_ok=True)
            else:
                shutil.copy(source, folder / name)
        for name, path in self.links.items():
            (folder / name).symlink_to(site.locate(path))
        for name, template in self.templates.items():
            template.write(folder / name, scope)
