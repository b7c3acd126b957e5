"""One step of an external simulation: finding its program, and judging how it ended."""

import itertools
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
from swarmdist.reading.text import CODE_PAGES

_STARRED = re.compile(r"\{\{\s*\*([^{}\n]*)\}\}")  # a word that stands for an argument for each element
_LONGEST_FILE_NAME = 255


class Program:
    """A step, ready to run. Words of its command that name files beside the study bring those files along."""

    def __init__(self, step: Step, place: Place, is_first: bool, staging: Staging, definitions: Definitions) -> None:
        """`place` is that of the step among the simulator's keys, for messages."""
        self.step = step
        self.place = place
        self.name = Path(step.command[0]).name
        self.text = " ".join(step.command)  # the text of its scripts is added
        self.data_files: set[str] = set()  # the unlisted files that it is the first to name, other than code
        self.warnings: list[Diagnostic] = []
        self.doubts: list[Diagnostic] = []
        self.words: list[Template] = []
        self._staging = staging
        self._is_first = is_first
        self._starred: list[int] = []  # the indices of the words that become an argument for each element
        self._full_paths: dict[int, Path] = {}  # by the index of its word: each file that is used where it is
        with at(*place, "command"):
            self._parse_words(definitions)
            self._doubt_vectors()
            for index, word in enumerate(step.command):
                self._bring(index, word)
            program = step.command[0]
            self._is_in_folder = staging.holds(program) or os.path.normpath(program) in staging.scripts
            self._is_installed = self._must_be_installed()
        self._bring_stdin()

    # Preparing

    def _parse_words(self, definitions: Definitions) -> None:
        for index, word in enumerate(self.step.command):
            starred = _STARRED.fullmatch(word)
            if starred and index > 0:
                self._starred.append(index)
                word = "{{" + starred[1] + "}}"
            self.words.append(Template(word, definitions))

    def _doubt_vectors(self) -> None:
        """Note each word that is a vector and nothing else, and so becomes one argument with spaces in it."""
        for index, word in enumerate(self.step.command):
            match = PLACEHOLDER.fullmatch(word)
            placeholders = self.words[index].placeholders
            if index in self._starred or not match or not placeholders:
                continue
            placeholder = placeholders[0]
            if placeholder.size > 1 and not placeholder.format.width:
                text = (
                    f"{word} reaches {self.name} as one argument of {placeholder.size} values. For an argument each, "
                    f'write {{{{ *{match["body"].strip()} }}}}. If one is meant, end it with a space: "{word} ".'
                )
                self.doubts.append(Diagnostic(Topic.VECTOR_ARGUMENT, text, match["body"].strip()))

    def _bring(self, index: int, word: str) -> None:
        """Stage the file that a word of the command names, if it names one."""
        path = self._file_named(word)
        if path is None:
            return
        is_program = index == 0
        is_inside = user_files.stays_inside(word)
        script = _script_text(path)
        self.text += f"\n{script}"
        if not is_inside and scripts.moves_to_its_folder(script):
            self._warn_of_moving(path)
        if Path(word).is_absolute():
            return
        if is_program:
            if _is_namesake_of_installed_program(word, path):
                return
            _check_runnable(path)
        if self._staging.holds(word):
            return
        is_compiled = is_program and not script  # it may look for its libraries beside it
        if is_compiled or not is_inside:
            self._staging.outside.add(path)
            self._full_paths[index] = path
        elif is_program:
            self._staging.add_script(word, path)
        else:
            self._copy(word, path)

    def _file_named(self, word: str) -> Path | None:
        if len(word) > _LONGEST_FILE_NAME or word.startswith("~"):
            return None
        path = user_files.absolute(self._staging.directory, word)
        return path if os.path.isfile(path) else None  # noqa: PTH113 (never raises)

    def _warn_of_moving(self, script: Path) -> None:
        text = (
            f"{script} is run where it is, and changes to its own folder, which all simulations then share with the "
            f"originals. List it under 'files', and name it as ./{script.name}."
        )
        self.warnings.append(Diagnostic(Topic.SCRIPT_MOVES, text, str(script)))

    def _copy(self, name: str, path: Path) -> None:
        self._staging.copy(name, path, "the command names it")
        if not scripts.is_code(path):
            self.data_files.add(os.path.normpath(name))

    def _must_be_installed(self) -> bool:
        """Return whether the program is to be found on each node, and is not brought there."""
        program = self.step.command[0]
        if 0 in self._full_paths or self._is_in_folder or self.words[0].placeholders:
            return False
        if os.sep not in program or Path(program).is_absolute():
            return True
        if self._is_first:
            raise user_files.missing(user_files.absolute(self._staging.directory, program), program)
        return False  # an earlier step may build it

    def _bring_stdin(self) -> None:
        stdin = self.step.stdin
        if not stdin or self._staging.holds(stdin):
            return
        directory = self._staging.directory
        path = user_files.absolute(directory, stdin)
        if path.is_file() and path.is_relative_to(directory):
            name = str(path.relative_to(directory))  # an absolute name would lead back to the original
            self.step = self.step.model_copy(update={"stdin": name})
            self._copy(name, path)
        elif self._is_first:
            raise InputError(f"'{stdin}' is not among the templates or files. Add it.", (*self.place, "stdin"))

    def require(self, search_path: str | None) -> None:
        """Raise `InputError` if the program should be installed on this machine, and is not."""
        program = self.step.command[0]
        if self._is_installed and not shutil.which(os.path.expanduser(program), path=search_path):  # noqa: PTH111
            hint = " Give each argument as its own item." if " " in program else ""
            raise InputError(
                f"there is no program '{program}' on the PATH or beside the study. Install it, or give its path.{hint}",
                ("simulator", *self.place, "command"),
            )

    # Running

    def argv(self, scope: Scope, folder: Path, locate: Callable[[Path], Path]) -> list[str]:
        """Return the command line of one attempt. `locate` says where a simulation finds one of the user's files."""
        argv = [word.fill(scope) for word in self.words]
        program = argv[0]
        for index, path in self._full_paths.items():
            argv[index] = str(locate(path))
        # What an earlier step has built outranks an old build beside the study.
        if self._is_in_folder or self._was_built(program, folder) or self._staging.holds(program):
            argv[0] = str(folder / program)
        elif 0 not in self._full_paths:
            argv[0] = os.path.expanduser(program)  # noqa: PTH111
        for index in reversed(self._starred):
            argv[index : index + 1] = self.words[index].placeholders[0].each(scope)
        return argv

    def _was_built(self, program: str, folder: Path) -> bool:
        """Return whether an earlier step has left the program in the attempt's folder."""
        if self._is_first or ".." in program or os.sep not in program:
            return False
        return os.path.isfile(folder / program)  # noqa: PTH113 (never raises)

    def watch(self, logs: Sequence[Path]) -> LogWatch:
        """Return a watch for the running step's `fail_pattern`."""
        return LogWatch(self.step.fail_pattern, logs, lambda: self.printed_failure(logs))

    def printed_failure(self, logs: Sequence[Path]) -> str | None:
        """Return a cause that quotes the first line to match `fail_pattern`, or None if there is no such line."""
        if not self.step.fail_pattern:
            return None
        pattern = re.compile(self.step.fail_pattern, re.MULTILINE)
        encodings: list[str | None] = [None]
        if not pattern.pattern.isascii():  # one word of a log is too little to tell a code page by
            encodings += ["utf-8", *CODE_PAGES]
        for log, encoding in itertools.product(logs, encodings):
            try:
                for hit in scan(log, pattern, encoding):
                    return f"{self.name} printed '{shorten(hit.line()[1], 120)}'"
            except ReadError as error:
                return f"{log.name} cannot be searched for 'fail_pattern': {error}"
        return None

    def fault(self, code: int, logs: Sequence[Path]) -> str | None:
        """Return why a step that exited with `code` has failed, or None if it has not."""
        if cause := self.printed_failure(logs):
            return cause
        if code in (self.step.ok_exit_codes or (0,)):
            return None
        if code < 0:
            return f"{self.name} was ended by signal {-code} ({signal.strsignal(-code)})"
        return f"{self.name} exited with code {code}"


def _script_text(path: Path) -> str:
    """Return the text of a file that is a script, and nothing for any other."""
    if os.access(path, os.R_OK) and scripts.is_code(path):
        return scripts.text_of(path)
    return ""


def _is_namesake_of_installed_program(word: str, path: Path) -> bool:
    """Return whether a file beside the study only happens to be called as a program on the PATH is."""
    return os.sep not in word and not os.access(path, os.X_OK) and shutil.which(word) is not None


def _check_runnable(path: Path) -> None:
    if not os.access(path, os.X_OK):
        raise InputError(f"'{path.name}' is not executable. Run chmod +x on it, or put its interpreter first.")
    with path.open("rb") as stream:
        first_line = stream.readline(256)
    if first_line.startswith(b"#!") and first_line.endswith(b"\r\n"):
        raise InputError(f"'{path.name}' has Windows line endings, which break its #! line. Save it with Unix ones.")
