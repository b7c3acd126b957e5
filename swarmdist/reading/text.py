"""Decoding of text files as people, Windows and spreadsheets save them."""

import codecs
import io
import os
import re
from collections.abc import Iterable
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
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949"]


def detect_encoding(sample: bytes, expected: Iterable[str] = ()) -> tuple[str, int]:
    """The encoding of a file that begins with `sample`, and the length of its byte-order mark.

    Nothing in a file marks its code page, so words that are `expected` in it settle which one it is.
    """
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding, len(mark)
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return ("utf-16-le" if odd > even else "utf-16-be"), 0
    as_utf8 = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    faults = as_utf8.count("\N{REPLACEMENT CHARACTER}")
    accents = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - faults
    # A stray byte does not make UTF-8 something else.
    return "utf-8" if 3 * faults <= accents else _code_page(sample, expected), 0


def _code_page(sample: bytes, expected: Iterable[str]) -> str:
    if words := {word.casefold() for text in expected for word in re.findall(r"\w+", text) if not word.isascii()}:
        texts = {page: sample.decode(page, "replace").casefold() for page in _CODE_PAGES}
        found = {page: sum(word in text for word in words) for page, text in texts.items()}
        if any(found.values()):
            return max(found, key=found.__getitem__)
    # Western text has its accented letters scattered among plain ones, too few for statistics to tell code pages
    # apart. Only runs of them point to another script.
    high = bytes(byte >= 0x80 for byte in sample[:65536])
    if b"\1\1\1" not in high:
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def open_text(path: Path, expected: Iterable[str] = ()) -> io.TextIOWrapper:
    """Open `path` for reading in its own encoding, with every line ending turned into a newline."""
    raw = path.open("rb")
    encoding, mark = detect_encoding(
        raw.read(min(SAMPLE_BYTES, os.fstat(raw.fileno()).st_size or SAMPLE_BYTES)), expected
    )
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
