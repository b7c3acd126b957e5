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
_OWN_PLACE = r"\$0|\$\{0|BASH_SOURCE|__file__|argv\[0\]|FindBin"


def text_of(path: Path) -> str:
    """The text of a script. Empty for a compiled program, and for what is too large to be one."""
    with path.open("rb") as stream:
        data = stream.read(_LONGEST_SCRIPT)
    return "" if b"\0" in data or len(data) == _LONGEST_SCRIPT else data.decode(errors="replace")


def is_code(path: Path) -> bool:
    """Whether a file is a program or a script, which no simulation would have left behind."""
    return path.suffix.lower() in _SUFFIXES.split() or os.access(path, os.X_OK) or text_of(path).startswith("#!")


def moves_to_own_folder(text: str) -> bool:
    return bool(re.search(rf"\b(?:cd|pushd|chdir)\b.*(?:{_OWN_PLACE})", text))


def redirected_to(text: str) -> set[str]:
    """The files that a shell script writes by redirection."""
    return {os.path.normpath(name) for name in re.findall(r"""(?<![>=-])>\s*["']?([\w./-]+)""", text)}


def imported_by(script: Path, root: Path | None = None, seen: set[Path] | None = None) -> set[Path]:
    """The modules beside a Python file that it imports, at any remove."""
    root, seen = root or script.parent, set() if seen is None else seen
    for name in _imports(script):
        package = root / name
        found = user_files.walk(package) if package.is_dir() else [root / f"{name}.py"]
        for path in (path for path in found if path.suffix == ".py" and path.is_file() and path not in seen):
            seen.add(path)
            imported_by(path, root, seen)
    return seen


def _imports(script: Path) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(script.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def companions(script: Path, seen: set[Path] | None = None) -> set[Path]:
    """What a script imports and, if it looks up its own place, the files and folders beside it that it names."""
    seen, text = set() if seen is None else seen, text_of(script)
    seen |= imported_by(script) if "import" in text else set()
    code = re.sub(r"(?m)^\s*#.*", "", text)
    for word in re.findall(r"[\w.+-]+(?:/[\w.+-]+)*", code) if re.search(_OWN_PLACE, code) else ():
        for name in (word, word.partition("/")[2]):  # the first part may be a variable, as in $HERE/helper.sh
            path = user_files.absolute(script.parent, name[:250])
            if script.parent in path.parents and path not in seen and os.path.exists(path):  # noqa: PTH110
                seen.add(path)
                if path.is_file() and is_code(path):
                    companions(path, seen)
    return seen - {script}
