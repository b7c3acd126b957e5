"""One step of an external simulation: finding its program, and judging how it ended."""

import os
import re
import shutil
import signal
from collections.abc import Callable, Sequence
from pathlib import Path

from swarmdist.adapters.commands.log_watch import LogWatch
from swarmdist.adapters.commands.settings import Step
from swarmdist.adapters.commands.staging import Staging
from swarmdist.adapters.commands.template import PLACEHOLDER, Template
from swarmdist.adapters.files import scripts, user_files
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError, Place, at, shorten
from swarmdist.problem.definitions import Definitions
from swarmdist.problem.expression import Scope
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.scanning import scan

_STARRED = re.compile(r"\{\{\s*\*([^{}\n]*)\}\}")  # a word that stands for an argument for each element


class Program:
    """A step, ready to run. Words of its command that name files beside the study bring those files along."""

    def __init__(self, step: Step, place: Place, first: bool, staging: Staging, definitions: Definitions) -> None:
        self.step, self.place, self._staging = step, place, staging
        self.data: set[str] = set()  # the unlisted files that it is the first to name, other than code
        self.text = " ".join(step.command)  # with that of its scripts
        self.warnings: list[Diagnostic] = []
        self._first = first
        self.name = Path(step.command[0]).name
        with at(*place, "command"):
            self._split = {i: own for i, word in enumerate(step.command) if i and (own := _STARRED.fullmatch(word))}
            texts = [
                f"{{{{{self._split[i][1]}}}}}" if i in self._split else word for i, word in enumerate(step.command)
            ]
            self.words = [Template(text, definitions) for text in texts]
            self._doubt_vectors()
            self._located = {i: path for i, word in enumerate(step.command) if (path := self._bring(word, i == 0))}
            program = step.command[0]
            self._in_folder = staging.holds(program) or os.path.normpath(program) in staging.scripts
            self._on_node = 0 not in self._located and not self._in_folder and not self.words[0].placeholders
            if self._on_node and os.sep in program and not Path(program).is_absolute():
                if first:
                    raise user_files.missing(user_files.absolute(staging.directory, program), program)
                self._on_node = False  # an earlier step may build it
        if step.stdin and not staging.holds(step.stdin):
            path = user_files.absolute(staging.directory, step.stdin)
            if path.is_file() and path.is_relative_to(staging.directory):
                name = str(path.relative_to(staging.directory))  # an absolute name would lead back to the original
                self.step = step.model_copy(update={"stdin": name})
                self._copy(name, path)
            elif first:
                raise InputError(f"'{step.stdin}' is not among the templates or files. Add it.", (*place, "stdin"))

    def _doubt_vectors(self) -> None:
        for index, (word, template) in enumerate(zip(self.step.command, self.words, strict=True)):
            alone = PLACEHOLDER.fullmatch(word) if index not in self._split else None
            if (
                alone
                and template.placeholders
                and (spot := template.placeholders[0]).size > 1
                and not spot.format.width
            ):
                text = (
                    f"{word} reaches {self.name} as one argument of {spot.size} values. For an argument each, write "
                    f'{{{{ *{alone["body"].strip()} }}}}. If one is meant, end it with a space: "{word} ".'
                )
                self.warnings.append(Diagnostic(Topic.VECTOR_ARGUMENT, text, word))

    def _bring(self, word: str, is_program: bool) -> Path | None:
        """Stage the file that a word names. Returns it if the word must become its full path."""
        staging = self._staging
        path = user_files.absolute(staging.directory, word) if len(word) < 256 and word[:1] != "~" else None
        if path is None or not os.path.isfile(path):  # noqa: PTH113 (never raises)
            return None
        inside = user_files.stays_inside(word)
        text = scripts.text_of(path) if os.access(path, os.R_OK) and scripts.is_code(path) else ""
        self.text += f"\n{text}"
        if not inside and scripts.moves_to_own_folder(text):
            warning = (
                f"{path} is run where it is, and changes to its own folder, which all simulations then share with the "
                f"originals. List it under 'files', and name it as ./{path.name}."
            )
            self.warnings.append(Diagnostic(Topic.SCRIPT_MOVES, warning, str(path)))
        if Path(word).is_absolute():
            return None
        if is_program:
            if os.sep not in word and not os.access(path, os.X_OK) and shutil.which(word):
                return None
            _check_runnable(path)
        if staging.holds(word):
            return None
        if not inside or (is_program and not text):  # a compiled program may look for its libraries beside it
            staging.outside.add(path)
            return path
        if is_program:
            staging.add_script(word, path)
        else:
            self._copy(word, path)
        return None

    def _copy(self, name: str, path: Path) -> None:
        self._staging.copy(name, path, "the command names it")
        if not scripts.is_code(path):
            self.data.add(os.path.normpath(name))

    def require(self, search_path: str | None) -> None:
        program = self.step.command[0]
        if self._on_node and not shutil.which(os.path.expanduser(program), path=search_path):  # noqa: PTH111
            hint = " Give each argument as its own item." if " " in program else ""
            raise InputError(
                f"there is no program '{program}' on the PATH or beside the study. Install it, or give its path.{hint}",
                ("simulator", *self.place, "command"),
            )

    def argv(self, scope: Scope, folder: Path, locate: Callable[[Path], Path]) -> list[str]:
        """`locate` says where a simulation finds one of the user's files."""
        argv = [word.fill(scope) for word in self.words]
        for index, path in self._located.items():
            argv[index] = str(locate(path))
        program = self.words[0].fill(scope)
        built = not self._first and ".." not in program and os.sep in program and os.path.isfile(folder / program)  # noqa: PTH113
        if self._in_folder or built or self._staging.holds(program):  # what a step has built outranks an old build
            argv[0] = str(folder / program)
        elif 0 not in self._located:
            argv[0] = os.path.expanduser(program)  # noqa: PTH111
        for index in sorted(self._split, reverse=True):
            argv[index : index + 1] = self.words[index].placeholders[0].each(scope)
        return argv

    def watch(self, logs: Sequence[Path]) -> Callable[[], bool]:
        """Says whether the running step has printed that it fails."""
        return LogWatch(self.step.fail_pattern, logs, lambda: self.printed(logs)) if self.step.fail_pattern else bool

    def printed(self, logs: Sequence[Path]) -> str | None:
        """The failure that its logs tell of."""
        if self.step.fail_pattern:
            pattern = re.compile(self.step.fail_pattern, re.MULTILINE)
            for log in logs:
                try:
                    for hit in scan(log, pattern):
                        return f"{self.name} printed '{shorten(hit.line()[1], 120)}'"
                except ReadError as error:
                    return f"{log.name} cannot be searched for 'fail_pattern': {error}"
        return None

    def fault(self, code: int, logs: Sequence[Path]) -> str | None:
        """Why the step failed, if it did."""
        if cause := self.printed(logs):
            return cause
        if code in (self.step.ok_exit_codes or (0,)):
            return None
        if code < 0:
            return f"{self.name} was ended by signal {-code} ({signal.strsignal(-code)})"
        return f"{self.name} exited with code {code}"


def _check_runnable(path: Path) -> None:
    if not os.access(path, os.X_OK):
        raise InputError(f"'{path.name}' is not executable. Run chmod +x on it, or put its interpreter first.")
    with path.open("rb") as stream:
        first_line = stream.readline(256)
    if first_line.startswith(b"#!") and first_line.endswith(b"\r\n"):
        raise InputError(f"'{path.name}' has Windows line endings, which break its #! line. Save it with Unix ones.")
