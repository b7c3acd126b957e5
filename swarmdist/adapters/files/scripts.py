"""What a script needs from the folder that it lies in, as far as its text shows."""

import ast
import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from swarmdist.adapters.files import user_files

_LONGEST_SCRIPT = 2**20
_SUFFIXES = ".awk .bash .csh .gp .jl .jq .js .lua .m .pl .py .r .rb .sed .sh .tcl .zsh"
_ITS_PATH = r"\$0|\$\{0|BASH_SOURCE|__file__|argv\[0\]|FindBin"  # how sh, Python and Perl ask where a script lies
_MOVE_TO_ITS_FOLDER = re.compile(rf"\b(?:cd|pushd|chdir)\b.*(?:{_ITS_PATH})")
_REDIRECTION = re.compile(r"""(?<![>=-])>\s*["']?([\w./-]+)""")
_COMMENT = re.compile(r"(?m)^\s*#.*")
_RELATIVE_PATH = re.compile(r"[\w.+-]+(?:/[\w.+-]+)*")
_LONGEST_NAME = 250  # a longer one would be an error of the system


def text_of(path: Path) -> str:
    """Return the text of a script. It is empty for a compiled program, and for what is too large to be a script."""
    with path.open("rb") as stream:
        data = stream.read(_LONGEST_SCRIPT)
    if b"\0" in data or len(data) == _LONGEST_SCRIPT:
        return ""
    return data.decode(errors="replace")


def is_code(path: Path) -> bool:
    """Return whether a file is a program or a script, which no simulation would have left behind."""
    return path.suffix.lower() in _SUFFIXES.split() or os.access(path, os.X_OK) or text_of(path).startswith("#!")


def moves_to_its_folder(text: str) -> bool:
    """Return whether a script makes the folder that it lies in the current one, as with `cd ${0%/*}`."""
    return bool(_MOVE_TO_ITS_FOLDER.search(text))


def redirected_to(text: str) -> set[str]:
    """Return the files that a shell script writes with `>`."""
    return {os.path.normpath(name) for name in _REDIRECTION.findall(text)}


def imported_by(script: Path) -> set[Path]:
    """Return the modules beside a Python file that it imports, itself or through each other."""
    found: set[Path] = set()
    unread = [script]
    while unread:
        for name in _imports(unread.pop()):
            new = _files_of_module(script.parent, name) - found
            found |= new
            unread.extend(new)
    return found


def _files_of_module(folder: Path, name: str) -> set[Path]:
    """Return the file of a module in `folder`, or all the files of a package there."""
    package = folder / name
    candidates = user_files.walk(package) if package.is_dir() else [folder / f"{name}.py"]
    return {path for path in candidates if path.suffix == ".py" and path.is_file()}


def _imports(script: Path) -> Iterator[str]:
    """Yield the top-level names that a file imports. A file that is not Python has none."""
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(script.read_bytes())):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    yield alias.name.partition(".")[0]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def companions(script: Path) -> set[Path]:
    """Return what a script imports, and the files and folders beside it that it finds by way of its own path."""
    found: set[Path] = set()
    _add_companions(script, found)
    return found - {script}


def _add_companions(script: Path, found: set[Path]) -> None:
    text = text_of(script)
    if "import" in text:
        found |= imported_by(script)
    for path in _named_beside(script, text):
        if path not in found:
            found.add(path)
            if path.is_file() and is_code(path):
                _add_companions(path, found)


def _named_beside(script: Path, text: str) -> Iterator[Path]:
    """Yield what a script names below its folder, if it asks where it lies."""
    code = _COMMENT.sub("", text)
    if not re.search(_ITS_PATH, code):
        return
    for word in _RELATIVE_PATH.findall(code):
        without_first_part = word.partition("/")[2]  # which may be a variable, as in $HERE/helper.sh
        for name in (word, without_first_part):
            path = user_files.absolute(script.parent, name[:_LONGEST_NAME])
            if script.parent in path.parents and os.path.exists(path):  # noqa: PTH110 (never raises)
                yield path
