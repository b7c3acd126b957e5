"""Whether the runs in a bench's folder were made by today's code."""

import functools
from collections.abc import Iterator
from pathlib import Path

import swarmdist
from swarmdist.adapters.files.fingerprints import digest
from swarmdist.experiments.bench_journal import BenchJournal
from swarmdist.experiments.layout import BenchLayout


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(swarmdist.__file__).parent.rglob("*.py"))
    return digest(b"".join(path.read_bytes() for path in sources))


def release() -> str:
    """Our version, which an install from git shares with other commits, and a fingerprint of our code."""
    return f"{swarmdist.__version__}+{_source_digest()[:8]}"


def staleness_warnings(layout: BenchLayout, stored: BenchJournal, folder: Path) -> Iterator[str]:
    """Warnings of problems and algorithms that have been edited, and of runs that another release made."""
    last_digests: dict[str, str] = {}
    for earlier in stored.layouts:
        last_digests |= earlier.digests
    for name, present in layout.digests.items():
        if last_digests.get(name, present) != present:
            yield f"The {name} has changed since its runs in {folder} were made, so those no longer count."

    keys = {cell.key for cell in layout.cells}
    makers = [maker for (key, seed), maker in stored.releases.items() if key in keys and seed < layout.seeds]
    others = [maker for maker in makers if maker != release()]
    if others:
        made_by = f"swarmdist {others[0]}" if others[0] else "an older swarmdist, which did not notice edits"
        yield (
            f"{len(others):,} of the runs in {folder} were made by {made_by}, and this is {release()}. They still "
            "count. For figures of this version alone, use a new folder."
        )
