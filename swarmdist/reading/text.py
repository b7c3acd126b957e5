"""Decoding of text files as people, Windows and spreadsheets save them."""

import codecs
import io
import os
from collections.abc import Sequence
from pathlib import Path

from swarmdist.errors import InputError

SAMPLE_BYTES = 1 << 20  # at the start of a file, from which its encoding is told

CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949")
# These decode a byte-order mark as a character, and add none when they encode.
LITERAL_ENCODINGS = ("ascii", "utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", *CODE_PAGES)
_ENCODINGS = ("utf-8-sig", "utf-16", "utf-32", *LITERAL_ENCODINGS)

_TAIL_SAMPLE_BYTES = 4096
_TAIL_BYTES = 8192
_TAIL_LINE_CHARACTERS = 300
_WIDEST_UNIT = 4  # bytes, in UTF-32


def detect_encoding(data: bytes, among: Sequence[str] = _ENCODINGS) -> str:
    """The name of the codec for a file that begins with `data`."""
    import chardet

    encoding = chardet.detect(data, include_encodings=among, max_bytes=SAMPLE_BYTES, compat_names=False)["encoding"]
    # chardet names none for a log with control characters, such as colours. ASCII is a part of UTF-8.
    if encoding is None or encoding == "ascii":
        return "utf-8"
    return encoding


def open_text(path: Path, encoding: str | None = None) -> io.TextIOWrapper:
    """Open `path` for reading, by default in its own encoding, with every line ending turned into a newline."""
    raw = path.open("rb")
    size = os.fstat(raw.fileno()).st_size or SAMPLE_BYTES  # a buffer of the full size is slow to get
    encoding = encoding or detect_encoding(raw.read(min(size, SAMPLE_BYTES)))
    raw.seek(0)
    return io.TextIOWrapper(raw, encoding=encoding, errors="replace")


def read_text(path: Path, limit: int | None = None) -> str:
    """The text of a file that the user named. `limit` is the most bytes accepted."""
    try:
        if limit is not None and path.stat().st_size > limit:
            raise InputError(f"{path}: the file is larger than {limit // 2**20} MiB. Is it the right one?")
        with open_text(path) as stream:
            return stream.read()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def tail(path: Path, lines: int = 15) -> str:
    """The last non-empty lines of a log, whatever its size. Empty if there is no such file."""
    try:
        text = _end_of(path)
    except OSError:
        return ""
    filled = [line.rstrip()[:_TAIL_LINE_CHARACTERS] for line in text.splitlines() if line.strip()]
    return "\n".join(filled[-lines:])


def _end_of(path: Path) -> str:
    with path.open("rb") as raw:
        sample = raw.read(_TAIL_SAMPLE_BYTES)
        if not sample:
            return ""
        decoder = codecs.getincrementaldecoder(detect_encoding(sample))("replace")
        start = max(raw.seek(0, io.SEEK_END) - _TAIL_BYTES, 0)
        start -= start % _WIDEST_UNIT
        if start:
            decoder.decode(sample[:_WIDEST_UNIT])  # from which it learns the byte order
        raw.seek(start)
        return decoder.decode(raw.read(), final=True)
