"""Telling a binary file from text, and naming its format. A binary file is never searched as text."""

import io
import re
from pathlib import Path

from swarmdist.reading.numbers import ReadError
from swarmdist.reading.workbook import is_workbook

HDF5 = "HDF5"
NETCDF = "NetCDF"
MAT = "MAT"
_UNKNOWN = "unknown"

_SAMPLE_BYTES = 8192
_SIGNATURES = {
    b"\x89HDF\r\n\x1a\n": HDF5,
    b"CDF\x01": NETCDF,
    b"CDF\x02": NETCDF,
    b"CDF\x05": "NetCDF's 64-bit data",
    b"MATLAB 5.0 MAT": MAT,
    b"MATLAB 7.3 MAT": HDF5,
    b"\x93NUMPY": "NumPy",
    b"\x1f\x8b": "gzip",
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"PK\x03\x04": "zip",
    b"SQLite format 3": "SQLite",
    b"PAR1\x15": "Parquet",
    b"%PDF-": "PDF",
    b"\x89PNG": "PNG",
    b"\x80\x04\x95": "pickle",
    b"\x80\x05\x95": "pickle",
}
# Logs have bells, backspaces, form feeds and colours, and some Fortran pads its texts with NUL.
_CONTROLS = re.compile(r"[\x00-\x06\x0e-\x19\x1c-\x1f]+")
_PADDING = re.compile(r"(?<=[ -~\n])\x00+(?=[ \t\r\n]|[ -~]{4})|^\x00+(?=\r?\n)")
_CHARACTERS_PER_CONTROL = 500  # text has more than so many for each run of control characters


def format_of(path: Path) -> str | None:
    """The name of a binary file's format, or None for text. A header in words may stand before its numbers."""
    with path.open("rb") as stream:
        samples = [stream.read(_SAMPLE_BYTES)]
        if len(samples[0]) == _SAMPLE_BYTES:
            size = stream.seek(0, io.SEEK_END)
            stream.seek((size - _SAMPLE_BYTES) // 4 * 4)
            samples.append(stream.read())
    for signature, name in _SIGNATURES.items():
        if samples[0].startswith(signature):
            return name
    return _UNKNOWN if any(map(_is_binary, samples)) else None


def refusal(path: Path, format_name: str) -> ReadError:
    if is_workbook(path):
        return ReadError("it is a workbook", fix='Read one of its columns with csv = "heading"')
    name = f"{format_name} file" if format_name != _UNKNOWN else f"{path.suffix} file".lstrip()
    fix = "Have the simulator write text, or add a step that converts it to text, NumPy, HDF5, NetCDF, MAT or VTK"
    return ReadError(f"it is a binary {name}, and is not searched as text", fix=fix)


def _is_binary(sample: bytes) -> bool:
    """Whether some bytes are text neither with one byte for a character, nor with two or four."""
    if not _has_many_controls(sample.decode("latin-1")):
        return False
    wide = (sample.decode(encoding, "replace") for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"))
    return not any(map(_is_mostly_ascii_text, wide))


def _has_many_controls(text: str) -> bool:
    runs = len(_CONTROLS.findall(_PADDING.sub("", text)))
    return runs > 1 and runs * _CHARACTERS_PER_CONTROL > len(text)


def _is_mostly_ascii_text(text: str) -> bool:
    return not _has_many_controls(text) and 3 * len(re.findall(r"[ -~\n]", text)) > len(text)
