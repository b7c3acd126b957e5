"""Running an attempt on its node's own disk, where the run folder can be seen too."""

import contextlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from swarmdist.backends import checkpoints
from swarmdist.problem.simulator import Simulator, Workplace

_WAKE_SECONDS = 0.5


class ScratchError(OSError):
    """A pool's scratch folder cannot be used on this node."""


def scratch_root(stated: str) -> Path:
    """A pool's `scratch` on this node, with variables such as $TMPDIR filled in. It is made if need be."""
    root = Path(os.path.expandvars(stated)).expanduser()
    if "$" in str(root) or not root.is_absolute():
        raise ScratchError(f"the pool's scratch is '{root}' here, which is no full path. Is a variable not set?")
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ScratchError(f"the pool's scratch, {root}, cannot be made ({error.strerror})") from None
    return root


@contextlib.contextmanager
def on_scratch(simulator: Simulator, attempt: int, workplace: Workplace) -> Iterator[Workplace]:
    """Yield a workplace on the scratch disk. Checkpoints go to the run folder meanwhile, and the whole folder after."""
    assert workplace.scratch and workplace.work
    own = Path(tempfile.mkdtemp(prefix="swarmdist-", dir=scratch_root(workplace.scratch)))
    local = replace(workplace, work=own, scratch=None)
    folder = local.folder(attempt)
    done = threading.Event()
    copier = threading.Thread(
        target=_keep_copying,
        args=(folder, simulator.restart, checkpoints.copy_folder(workplace.work, attempt), done),
        daemon=True,
    )
    copier.start()
    try:
        yield local
    finally:
        done.set()
        copier.join()
        if folder.exists():
            _bring_home(folder, workplace.folder(attempt))
        shutil.rmtree(own, ignore_errors=True)


def _keep_copying(folder: Path, patterns: Sequence[str], target: Path, done: threading.Event) -> None:
    looks = checkpoints.copy_looks()
    copied: checkpoints.Stamps = {}
    while patterns and not done.wait(_WAKE_SECONDS):
        with contextlib.suppress(OSError):  # the solver has removed a file meanwhile, and the next look will do
            if looks.is_due() and (stamps := checkpoints.finished_since(copied, folder, patterns)):
                draft = checkpoints.draft_of(target)
                shutil.rmtree(draft, ignore_errors=True)
                checkpoints.copy(stamps, folder, draft)
                if checkpoints.stamps_of(folder, patterns) == stamps:
                    checkpoints.replace_with_draft(target)
                    copied = stamps


def _bring_home(folder: Path, target: Path) -> None:
    """It gets its name only once it is whole: a job may be killed at any moment."""
    draft = target.with_name(f".swarmdist-{target.name}")
    try:
        shutil.copytree(folder, draft, symlinks=True, ignore=_pipes_and_sockets)
        draft.rename(target)
    except OSError as error:
        shutil.rmtree(draft, ignore_errors=True)
        raise ScratchError(f"its files could not be brought to {target} ({error}). They stay in {folder}") from None


def _pipes_and_sockets(folder: str, names: list[str]) -> list[str]:
    return [name for name in names if Path(folder, name).is_fifo() or Path(folder, name).is_socket()]
