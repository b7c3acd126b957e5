"""Decoding of text files as people, Windows and spreadsheets save them."""

import codecs
import io
from pathlib import Path

from swarmdist.errors import InputError

SAMPLE_BYTES = 1 << 20

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949"]


def detect_encoding(sample: bytes) -> tuple[str, int]:
    """The encoding of a file that begins with `sample`, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding, len(mark)
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return ("utf-16-le" if odd > even else "utf-16-be"), 0
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return _code_page(sample), 0
    return "utf-8", 0


def _code_page(sample: bytes) -> str:
    # Western text has its accented letters scattered among plain ones, too few for statistics to tell code pages
    # apart. Only runs of them point to another script.
    high = bytes(byte >= 0x80 for byte in sample[:65536])
    if b"\1\1\1" not in high:
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=["cp1252", *_OTHER_CODE_PAGES]).best()
    return guess.encoding if guess else "cp1252"


def open_text(path: Path) -> io.TextIOWrapper:
    """Open `path` for reading in its own encoding, with every line ending turned into a newline."""
    raw = path.open("rb")
    encoding, mark = detect_encoding(raw.read(SAMPLE_BYTES))
    raw.seek(mark)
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
        with path.open("rb") as raw:
            encoding, mark = detect_encoding(raw.read(4096))
            size = raw.seek(0, io.SEEK_END)
            raw.seek(max(mark, (size - 8192) // 4 * 4))
            text = raw.read().decode(encoding, errors="replace")
    except OSError:
        return ""
    return "\n".join([line.rstrip()[:300] for line in text.splitlines() if line.strip()][-lines:])
