"""Fingerprints of files, by which a changed problem is recognised. Stored runs rest on their values."""

import hashlib
from pathlib import Path

from swarmdist.adapters.files.user_files import walk

_WHOLE_FILE_BYTES = 256 * 2**20
_SAMPLES = 256  # spread evenly over a larger file
_SAMPLE_BYTES = 2**16
_DIGITS = 16


def digest(data: bytes | str) -> str:
    """Return a short fingerprint of some bytes or text."""
    if not isinstance(data, bytes):
        data = data.encode(errors="replace")
    return hashlib.sha256(data).hexdigest()[:_DIGITS]


def file_digest(path: Path) -> str:
    """Return a fingerprint of a file's content. A very large file is sampled."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if size <= _WHOLE_FILE_BYTES:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:_DIGITS]
        samples = [str(size).encode()]
        for index in range(_SAMPLES):
            stream.seek((size - _SAMPLE_BYTES) * index // (_SAMPLES - 1))
            samples.append(stream.read(_SAMPLE_BYTES))
    return digest(b"".join(samples))


def tree_digest(path: Path) -> str:
    """Return a fingerprint of a file, or of all the files in a folder."""
    return digest("".join(file_digest(file) for file in walk(path) if file.is_file()))
