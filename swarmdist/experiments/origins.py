"""Whether the runs in a bench's folder were made by today's code."""

import functools
from collections.abc import Iterator
from pathlib import Path

import swarmdist
from swarmdist.adapters.files.fingerprints import digest
from swarmdist.experiments.plan import BenchLayout
from swarmdist.experiments.results import BenchJournal


@functools.cache
def _source_digest() -> str:
    return digest(b"".join(path.read_bytes() for path in sorted(Path(swarmdist.__file__).parent.rglob("*.py"))))


def release() -> str:
    """Our version, which an install from git shares with other commits, and a fingerprint of our code."""
    return f"{swarmdist.__version__}+{_source_digest()[:8]}"


def doubts(layout: BenchLayout, stored: BenchJournal, folder: Path) -> Iterator[str]:
    before = {name: own for earlier in stored.layouts for name, own in earlier.digests.items()}
    for name, own in layout.digests.items():
        if before.get(name, own) != own:
            yield f"The {name} has changed since its runs in {folder} were made, so those no longer count."
    keys = {cell.key for cell in layout.cells}
    others = [own for (key, seed), own in stored.releases.items() if key in keys and seed < layout.seeds]
    if others := [own for own in others if own != release()]:
        made_by = f"swarmdist {others[0]}" if others[0] else "an older swarmdist, which did not notice edits"
        yield (
            f"{len(others):,} of the runs in {folder} were made by {made_by}, and this is {release()}. They still "
            "count. For figures of this version alone, use a new folder."
        )
