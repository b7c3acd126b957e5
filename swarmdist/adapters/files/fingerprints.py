"""Fingerprints of files, by which a changed problem is recognised."""

import hashlib
from pathlib import Path

from swarmdist.adapters.files.user_files import walk

_WHOLE_FILE_BYTES = 256 * 2**20
_SAMPLES, _SAMPLE_BYTES = 256, 2**16


def digest(data: bytes | str) -> str:
    return hashlib.sha256(data if isinstance(data, bytes) else data.encode(errors="replace")).hexdigest()[:16]


def file_digest(path: Path) -> str:
    """A fingerprint of a file's content. A very large file is sampled."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if size <= _WHOLE_FILE_BYTES:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
        samples = [str(size).encode()]
        for index in range(_SAMPLES):
            stream.seek((size - _SAMPLE_BYTES) * index // (_SAMPLES - 1))
            samples.append(stream.read(_SAMPLE_BYTES))
    return digest(b"".join(samples))


def tree_digest(path: Path) -> str:
    """A fingerprint of a file, or of all the files in a folder."""
    return digest("".join(file_digest(file) for file in walk(path) if file.is_file()))
