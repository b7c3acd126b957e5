"""The files of a checkpoint: finding them, handing them on, and keeping a copy where a node's death cannot reach it."""

import os
import shutil
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from swarmdist.backends.clock import Looks
from swarmdist.problem.simulator import Simulator, attempt_folder, stamp

_QUIET_SECONDS = 1.0  # without a write, after which the solver is taken to have finished its checkpoint

Stamps = dict[str, tuple[int, int] | None]  # by name: each file's size and time of change


def copy_folder(work: Path, attempt: int) -> Path:
    """Where the run folder has the latest checkpoint of an attempt that runs on a node's own disk."""
    return work / f".swarmdist-checkpoint-{attempt:06d}"


def copy_looks() -> Looks:
    """The times at which to look for a new checkpoint."""
    return Looks(share=0.25, most_seconds=60.0)


def matching(folder: Path, patterns: Iterable[str]) -> list[str]:
    """The names of the files that match, and of all in the folders that do. A link to an input is none."""
    found = set()
    for pattern in patterns:
        for match in folder.glob(pattern):
            members = match.rglob("*") if match.is_dir() else [match]
            found |= {path for path in members if path.is_file() and path.resolve().is_relative_to(folder.resolve())}
    return sorted(str(path.relative_to(folder)) for path in found)


def left_by(simulator: Simulator, work: Path, attempt: int) -> tuple[Path, tuple[str, ...]] | None:
    """The folder and the names of the checkpoint that an attempt has left in the run folder, if it has."""
    for folder in (attempt_folder(work, attempt), copy_folder(work, attempt)):
        names = [name for name in matching(folder, simulator.restart) if not simulator.is_input(folder, name)]
        if names:
            return folder, tuple(names)
    return None


def copy(names: Iterable[str], source: Path, target: Path) -> None:
    """Copy files with their times, by which a solver may tell its latest. Nothing is written through a link."""
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (target / name).unlink(missing_ok=True)
        shutil.copy2(source / name, target / name)


def stamps_of(folder: Path, patterns: Sequence[str]) -> Stamps:
    return {name: stamp(folder / name) for name in matching(folder, patterns)}


def finished_since(known: Stamps, folder: Path, patterns: Sequence[str]) -> Stamps:
    """The stamps of a running attempt's checkpoint, if that is new and is not being written. Otherwise none."""
    stamps = stamps_of(folder, patterns)
    if not stamps or stamps == known:
        return {}
    written_at = max(known[1] if known else 0 for known in stamps.values()) / 1e9
    time.sleep(min(max(written_at + _QUIET_SECONDS - time.time(), 0.0), _QUIET_SECONDS))
    return stamps if stamps_of(folder, patterns) == stamps else {}


def draft_of(target: Path) -> Path:
    return target.with_name(f"{target.name}.draft")


def replace_with_draft(target: Path) -> None:
    """Put a copy that is whole in the place of the last."""
    former = target.with_name(f"{target.name}.former")
    if os.path.lexists(target):
        target.rename(former)
    draft_of(target).rename(target)
    shutil.rmtree(former, ignore_errors=True)


def remove_copy(work: Path, attempt: int) -> None:
    target = copy_folder(work, attempt)
    for folder in (target, draft_of(target)):
        shutil.rmtree(folder, ignore_errors=True)
