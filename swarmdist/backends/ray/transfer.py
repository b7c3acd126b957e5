"""Sending files between machines a chunk at a time, with no second copy on either disk."""

import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

CHUNK_BYTES = 8 * 2**20
_ENTRY_BYTES = 256  # what a piece counts for beside its data, so that a chunk of tiny files ends too


class Piece(NamedTuple):
    """A folder, a link, or the next part of a file."""

    name: str
    mode: int
    data: bytes = b""  # of a link, its target
    changed_at: int | None = None  # of a file, in its last piece. By that a solver may tell its latest checkpoint


Chunk = list[Piece]


def _pieces(path: Path, name: str, follow_links: bool) -> Iterator[Piece]:
    status = path.stat(follow_symlinks=follow_links)
    mode = status.st_mode
    if stat.S_ISDIR(mode):
        yield Piece(name, mode)
    elif stat.S_ISLNK(mode):
        yield Piece(name, mode, bytes(path.readlink()))
    elif stat.S_ISREG(mode):
        with path.open("rb") as stream:
            data = stream.read(CHUNK_BYTES)
            while len(data) == CHUNK_BYTES:
                yield Piece(name, mode, data)
                data = stream.read(CHUNK_BYTES)
            yield Piece(name, mode, data, status.st_mtime_ns)


def chunks_of(members: Iterable[tuple[Path, str]], follow_links: bool) -> Iterator[Chunk]:
    """Yield the contents of some paths, each under the name that is paired with it."""
    chunk: Chunk = []
    size = 0
    for path, name in members:
        for piece in _pieces(path, name, follow_links):
            chunk.append(piece)
            size += len(piece.data) + _ENTRY_BYTES
            if size >= CHUNK_BYTES:
                yield chunk
                chunk = []
                size = 0
    if chunk:
        yield chunk


def unpack(chunk: Chunk, folder: Path) -> None:
    """Add the next chunk to a folder that began empty. Nothing is written outside it."""
    for piece in chunk:
        target = folder / piece.name
        if not target.resolve().is_relative_to(folder.resolve()):
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        if stat.S_ISDIR(piece.mode):
            target.mkdir(exist_ok=True)
        elif stat.S_ISLNK(piece.mode):
            target.symlink_to(piece.data.decode(errors="surrogateescape"))
        else:
            with target.open("ab") as stream:
                stream.write(piece.data)
            if piece.changed_at is not None:
                os.utime(target, ns=(piece.changed_at, piece.changed_at))
                target.chmod(piece.mode & 0o777 | 0o400)
